//! Times `par` with two threads against one, and prints the table of `docs/performance.md`.
//! Run it with `cargo bench -p lozenge-tests --bench parallel`, on a machine that is otherwise idle.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use lozenge::{Engine, Grants, Store};

const RUNS: usize = 21;

/// The function of `workloads.loz`, and what it stands for.
const WORKLOADS: [(&str, &str); 6] = [
    ("two_sides", "one `par` of two long computations"),
    ("map", "`par_map` over 200,000 uneven computations"),
    ("recursion", "a recursion that splits unevenly, 200,000 times"),
    ("sort", "a merge sort of 500,000 integers that splits down to one"),
    ("tiny", "a million `par`s of one addition each"),
    ("large_table", "500,000 nested `par`s that all read one table of as many rows"),
];

/// The result of one call in a new store, and the time on the clock that it took.
fn time(engine: &Engine, function: &str) -> Result<(i64, Duration)> {
    let script = engine.compile("workloads.loz", include_str!("workloads.loz"))?;
    let mut store = Store::new(engine);
    let instance = store.instantiate(&script, Grants::new())?;
    let began = Instant::now();
    Ok((instance.call(&mut store, function, ())?, began.elapsed()))
}

fn main() -> Result<()> {
    let (one, two) = (Engine::builder().threads(1).build()?, Engine::builder().threads(2).build()?);
    println!("| Work | One thread, ms | Two threads, ms | Speed-up |\n|---|--:|--:|--:|");
    for (function, title) in WORKLOADS {
        let (mut alone, mut together) = (Duration::MAX, Duration::MAX);
        for _ in 0..RUNS {
            let (in_order, forked) = (time(&one, function)?, time(&two, function)?);
            ensure!(in_order.0 == forked.0, "`{function}` gives another result with threads");
            (alone, together) = (alone.min(in_order.1), together.min(forked.1));
        }
        let speed_up = alone.div_duration_f64(together);
        println!("| {title} | {} | {} | {speed_up:.2} |", alone.as_millis(), together.as_millis());
    }
    Ok(())
}
