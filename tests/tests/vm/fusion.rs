//! Random chains of adapters give the same with the optimiser, which fuses them, as without it.

use fastrand::Rng;
use lozenge::Engine;

use crate::{engines, load};

const SEEDS: u64 = 6;
const CHAINS: usize = 25;

const SOURCES: &[&str] = &[
    "xs",
    "xs.cloned()",
    "(0..xs.len())",
    "(-1..=xs.len()).step_by(2)",
    "m.iter()",
    "m.keys()",
    "m.values()",
    "text.bytes()",
    "text.chars()",
    "text.char_indices()",
    "text.lines()",
    "text.split_whitespace()",
    r#"text.split(" ")"#,
    r#"text.split("")"#,
    r#"text.rsplit("\n")"#,
    r#"text.rsplit("")"#,
];

/// `$` stands for another chain.
const ADAPTERS: &[&str] = &[
    "enumerate()",
    "enumerate()",
    "rev()",
    "rev()",
    "skip(1)",
    "skip(k)",
    "skip_while(|x| { tested += 1; tested % 4 != 0 && f\"{x}\".len() != 9 / k })",
    "take(k)",
    "windows(k)",
    "chunks(k)",
    "zip($.to_list())",
    "zip($.to_list())",
];

const CONSUMERS: &[&str] = &["map(|x| x)", "map(|x| x)", "first()", "last()", "get(k)", "count()"];

fn chain(random: &mut Rng, adapters: usize) -> String {
    let mut text = random.choice(SOURCES).unwrap().to_string();
    for _ in 0..random.usize(..=adapters) {
        let adapter = random.choice(ADAPTERS).unwrap();
        text += &format!(".{}", adapter.replace('$', &chain(random, adapters / 3)));
    }
    text
}

#[test]
fn a_fused_chain_gives_what_its_lists_would() {
    let engines = engines(Engine::builder());
    for seed in 0..SEEDS {
        let mut random = Rng::with_seed(seed);
        let chains: Vec<String> = (0..CHAINS)
            .map(|_| format!("{}.{}", chain(&mut random, 6), random.choice(CONSUMERS).unwrap()))
            .collect();
        let function = |(at, chain)| {
            format!(
                r#"pub fn chain{at}(n: Int, k: Int) -> String {{
                    let (xs, text) = ((0..n).map(|i| [i]), "é  b\r\n\n".repeat(n)[..n / 2 * 8]);
                    let m = xs.enumerate().to_map();
                    let mut tested = 0;
                    let result = {chain};
                    f"{{result}} {{tested}}"
                }}
                "#
            )
        };
        let source: String = chains.iter().enumerate().map(function).collect();
        let mut loaded = engines.each_ref().map(|engine| load(engine, &source).unwrap());
        for (at, chain) in chains.iter().enumerate() {
            for input in [(0, 1), (3, -1), (3, 0), (5, 2), (4, i64::MAX), (32, 3), (67, 1)] {
                let [fused, plain] = loaded.each_mut().map(|(store, instance)| {
                    let result = instance.call::<String>(store, &format!("chain{at}"), input);
                    result.map_err(|error| error.to_string())
                });
                assert_eq!(fused, plain, "{chain} for {input:?}");
            }
        }
        for (mut store, instance) in loaded {
            store.remove(instance).unwrap();
            assert_eq!(store.live_objects(), 0);
        }
    }
}
