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

const LAZY_SOURCES: &[&str] = &[
    "xs.lazy()",
    "xs.lazy().rev()",
    "(0..n).lazy()",
    "(1..=n).lazy().rev()",
    "xs.enumerate().to_map().lazy()",
    r#""ab".repeat(n).chars().lazy()"#,
    "shared",
    "Iter::from_fn(|| if tick(log) < 9 * n { Some([n]) } else { None })",
];

/// Each function notes its calls in `log`, so that their order counts. `$` stands for another chain.
const LAZY_ADAPTERS: &[&str] = &[
    "map(|x| (x, tick(log)))",
    "map(|x| { own += 1; [x] })",
    "map(same)",
    "map(|x| 60 / (tick(log) - 7 * k))",
    "inspect(|x| log.push(f\"{x}\"))",
    "filter(|x| tick(log) % 3 != 0)",
    "filter_map(|x| Some((x, [0].get(tick(log) % 2)?)))",
    "flat_map(|x| [x; tick(log) % 3])",
    "map(|x| [x, x]).flatten()",
    "map_while(|x| if tick(log) % 11 != 0 { Some(x) } else { None })",
    "take_while(|x| tick(log) % 13 != 0)",
    "skip_while(|x| tick(log) % 3 != 0)",
    "scan([k], |all, x| { all.push(tick(log)); if all.len() < 6 { Some((all, x)) } else { None } })",
    "enumerate()",
    "take(k)",
    "take(3)",
    "skip(k)",
    "step_by(k)",
    "zip($)",
    "zip(xs)",
    "zip(k..4)",
    "peekable()",
    "fuse()",
    "rev()",
];

const LAZY_CONSUMERS: &[&str] = &[
    "$.to_list()",
    "$.count()",
    "$.next()",
    "$.last()",
    "$.nth(k)",
    "$.max()",
    "$.min_by_key(|x| tick(log) % 4)",
    "$.position(|x| tick(log) % 5 == 0)",
    "$.all(|x| tick(log) % 5 != 0)",
    "$.reduce(|a, b| if tick(log) % 2 == 0 { a } else { b })",
    "{ for x in $ { if tick(log) % 4 == 0 { continue; } if tick(log) % 9 == 0 { break; } own += 1; } }",
];

fn lazy_chain(random: &mut Rng, adapters: usize) -> String {
    let mut text = random.choice(LAZY_SOURCES).unwrap().to_string();
    for _ in 0..random.usize(..=adapters) {
        let adapter = random.choice(LAZY_ADAPTERS).unwrap();
        text += &format!(".{}", adapter.replace('$', &lazy_chain(random, adapters / 3)));
    }
    text
}

#[test]
fn a_fused_lazy_chain_does_what_its_iterators_would() {
    let engines = engines(Engine::builder());
    let mut random = Rng::with_seed(0);
    for _ in 0..SEEDS as usize * CHAINS {
        let consumer = random.choice(LAZY_CONSUMERS).unwrap();
        let chain = consumer.replace('$', &lazy_chain(&mut random, 5));
        let source = format!(
            r#"let log: Ref<List<String>> = Ref([]);
            fn tick(log: Ref<List<String>>) -> Int {{ log.push("tick"); log.len() }}
            fn same<A>(x: A) -> A {{ x }}
            pub fn take_log() -> List<String> {{ mem::replace(&mut *log, []) }}
            pub fn run(n: Int, k: Int) -> String {{
                let xs = (0..n).map(|i| [i]);
                let shared = xs.lazy().inspect(|x| log.push("shared"));
                let mut own = 0;
                let result = {chain};
                f"{{result}} {{own}} {{shared.next()}}"
            }}"#
        );
        let mut loaded = engines.each_ref().map(|it| load(it, &source).expect(&source));
        for input in [(0, 1), (3, -1), (3, 0), (5, 2), (4, i64::MAX / 8), (12, 3), (12, 1)] {
            let [fused, plain] = loaded.each_mut().map(|(store, instance)| {
                let result = instance.call::<String>(store, "run", input);
                let log = instance.call::<Vec<String>>(store, "take_log", ()).unwrap();
                (result.map_err(|error| error.to_string()), log)
            });
            assert_eq!(fused, plain, "{chain} for {input:?}");
        }
        for (mut store, instance) in loaded {
            store.remove(instance).unwrap();
            assert_eq!(store.live_objects(), 0, "{chain}");
        }
    }
}
