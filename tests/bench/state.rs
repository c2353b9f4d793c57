//! Times saving, restoring and copying a plugin's state. Run it with
//! `cargo bench -p lozenge-tests --bench state`.

use std::time::{Duration, Instant};

use anyhow::Result;
use lozenge::{Engine, Grants, Snapshot, Store};

const RUNS: usize = 7;
const SCRIPT: &str = r#"
needs count: Int;
struct Hero { name: String, gold: Int, speed: Float, items: List<Int> }
let pattern = regex::Regex::new(r"^hero [0-9]+$")?;
let mut heroes = #{};
for n in 0..count {
    let name = f"hero {n}";
    assert(pattern.is_match(name));
    heroes[name] = Hero { name, gold: n, speed: n as Float / 3.0, items: [n, 1, 2] };
}
"#;

/// Prints the least time of several runs, and gives the last result.
fn time<T>(title: &str, mut work: impl FnMut() -> Result<T>) -> Result<T> {
    let mut least = Duration::MAX;
    for _ in 0..RUNS {
        let began = Instant::now();
        let _result = work()?;
        least = least.min(began.elapsed());
    }
    println!("  {title:<24}{least:>12.2?}");
    work()
}

fn main() -> Result<()> {
    let engine = Engine::new();
    let script = engine.compile("heroes.loz", SCRIPT)?;
    for count in [10, 100_000] {
        println!("{count} records");
        let grants = || Grants::new().with("count", count);
        let (plugin, mut store) = time("run the top level", || {
            let mut store = Store::new(&engine);
            Ok((store.instantiate(&script, grants())?, store))
        })?;
        let template = store.template(plugin)?;
        time("start from a template", || {
            let mut store = Store::new(&engine);
            Ok((store.instantiate_from(&template, grants())?, store))
        })?;
        let snapshot = time("take a snapshot", || Ok(store.snapshot(plugin)?))?;
        let text = time("write it as JSON", || Ok(serde_json::to_string(&snapshot)?))?;
        let read: Snapshot = time("read it", || Ok(serde_json::from_str(&text)?))?;
        time("restore it", || Ok(store.restore(plugin, &read)?))?;
        println!("  {} bytes of JSON for {} of memory", text.len(), store.memory_used());
    }
    Ok(())
}
