//! Measures how long after its deadline a call returns, for `docs/performance.md`. Run it with
//! `cargo bench -p lozenge-tests --bench deadline [-- NAME..]`, on a machine that is otherwise idle.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use lozenge::{Engine, Grants, Limits, Script, Store};

const MEBIBYTES: [usize; 3] = [64, 256, 1024];
/// The deadlines are spread evenly up to a millisecond and a half for each mebibyte, so that they
/// strike in different phases of a script.
const DEADLINES: u32 = 6;

fn lateness(engine: &Engine, script: &Script, memory: usize, time: Duration) -> Result<Duration> {
    let mut store = Store::new(engine);
    store.set_limits(Limits::default().with_memory(memory).with_time(time));
    let began = Instant::now();
    match store.instantiate(script, Grants::new().with("n", memory as i64 / 128)) {
        Err(error) if error.code() == "timeout" => Ok(began.elapsed().saturating_sub(time)),
        Err(error) => Err(error.into()),
        Ok(_) => bail!("the script came to an end"),
    }
}

fn main() -> Result<()> {
    let only: Vec<_> = std::env::args().skip(1).filter(|arg| arg != "--bench").collect();
    let engine = Engine::new();
    let titles = MEBIBYTES.map(|size| format!(" {size} MiB |")).concat();
    println!("| Latest return, ms |{titles}\n|---|{}", "--:|".repeat(MEBIBYTES.len()));
    for line in include_str!("scripts.txt").lines().filter(|line| !line.starts_with('#')) {
        let (name, source) = line.split_once(": ").context("a line has no name")?;
        if !only.is_empty() && !only.iter().any(|wanted| wanted == name) {
            continue;
        }
        let script = engine.compile(name, &format!("needs n: Int; {source}"))?;
        let mut row = format!("| {name} |");
        for size in MEBIBYTES {
            let mut latest = Duration::ZERO;
            for step in 1..=DEADLINES {
                let time = Duration::from_micros(1500 * size as u64) * step / DEADLINES;
                latest = latest.max(lateness(&engine, &script, size << 20, time)?);
            }
            row += &format!(" {} |", latest.as_millis());
        }
        println!("{row}");
    }
    Ok(())
}
