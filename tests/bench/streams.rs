//! Reads a file of 1 GB through a view, under a memory limit of 16 MiB, beside the same work in Rust.
//! Run it with `cargo bench -p lozenge-tests --bench streams`.

use std::fs::File;
use std::io::{BufRead, BufReader, BufWriter, Read, Write};
use std::path::Path;
use std::time::Instant;

use anyhow::{Result, ensure};
use lozenge::capability::Dir;
use lozenge::{Engine, Grants, Limits, Store};

const FILE_BYTES: usize = 1_000_000_000;
const MEMORY: usize = 16 << 20;
const RUNS: usize = 3;
const CHUNK: u64 = 1 << 16;
const SCRIPT: &str = r#"
needs logs: &Dir;
pub fn lines() -> Int {
    let mut total = 0;
    for line in logs.lines("log").unwrap() { total += line.unwrap().len(); }
    total
}
pub fn chunks() -> Int {
    let mut total = 0;
    for chunk in logs.chunks("log", 1 << 16).unwrap() { total += chunk.unwrap().len(); }
    total
}
"#;

/// Lines of 40 to 120 bytes, as a server logs them.
fn write(path: &Path) -> Result<()> {
    let (mut file, mut written) = (BufWriter::new(File::create(path)?), 0);
    let mut random = fastrand::Rng::with_seed(1);
    while written < FILE_BYTES {
        let line =
            format!("2030-01-31T12:00:00Z 200 GET /articles/{}\n", "a".repeat(random.usize(..=80)));
        file.write_all(line.as_bytes())?;
        written += line.len();
    }
    Ok(file.flush()?)
}

fn lines(path: &Path) -> Result<usize> {
    BufReader::new(File::open(path)?).lines().map(|line| Ok(line?.len())).sum()
}

fn chunks(path: &Path) -> Result<usize> {
    let (file, mut total) = (File::open(path)?, 0);
    loop {
        match (&file).take(CHUNK).read_to_end(&mut Vec::with_capacity(CHUNK as usize))? {
            0 => return Ok(total),
            length => total += length,
        }
    }
}

fn main() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("log");
    write(&path)?;
    let engine = Engine::builder().capabilities().build()?;
    let mut store = Store::new(&engine);
    store.set_limits(Limits::default().with_memory(MEMORY));
    let logs = store.insert(Dir::read_only(folder.path())?);
    let script = engine.compile("streams.loz", SCRIPT)?;
    let plugin = store.instantiate(&script, Grants::new().view("logs", logs))?;
    for (name, in_rust) in [("lines", lines as fn(&Path) -> _), ("chunks", chunks)] {
        let (mut ours, mut theirs) = (f64::MAX, f64::MAX);
        for _ in 0..RUNS {
            let began = Instant::now();
            let expected = in_rust(&path)?;
            theirs = theirs.min(began.elapsed().as_secs_f64());
            let began = Instant::now();
            ensure!(plugin.call::<usize>(&mut store, name, ())? == expected, "`{name}` differs");
            ours = ours.min(began.elapsed().as_secs_f64());
        }
        println!(
            "{name:<8}{ours:>8.2} s, and {theirs:.2} s in Rust: {:.2} times as long",
            ours / theirs
        );
    }
    Ok(())
}
