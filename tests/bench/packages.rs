//! Times the loading of more and more packages, each of which requires the two before it. Run it with
//! `cargo bench -p lozenge-tests --bench packages`.

use std::path::Path;
use std::time::Duration;

use anyhow::{Result, ensure};
use cpu_time::ProcessTime;
use lozenge::manifest::Manifest;

const RUNS: usize = 7;
const MANIFEST: &str = "
version: 1
discover: [mods]
defaults: { grants: { log: log, out: out } }
capabilities:
  log: { type: log }
  out: { type: dir, path: out, access: write, create: true, shared: true }
";
const SCRIPT: &str = r#"
needs log: &Log;
needs out: Dir;
needs config: Int;
let mut total = config;
pub fn add(amount: Int) -> Result<()> {
    total += amount;
    log.info("added");
    out.write("total.txt", f"{total}")
}
"#;

/// Names sort against the order of starting. If `is_broken`, the start of the chain is missing.
fn write(folder: &Path, count: usize, is_broken: bool) -> Result<()> {
    std::fs::write(folder.join("lozenge.yaml"), MANIFEST)?;
    for index in 0..count {
        let required = (index + 1..=index + 2).filter(|&it| it < count || is_broken);
        let required: Vec<_> = required.map(|it| format!("p{it:05}: ^1.0")).collect();
        let package = folder.join(format!("mods/p{index:05}"));
        let description = format!(
            "version: 1\nname: p{index:05}\nrelease: 1.2.0\nconfig: 1\nrequires: {{ {} }}\n",
            required.join(", ")
        );
        std::fs::create_dir_all(&package)?;
        std::fs::write(package.join("plugin.yaml"), description)?;
        std::fs::write(package.join("main.loz"), SCRIPT)?;
    }
    Ok(())
}

/// The least processor time to load them, and then to open and start them.
fn time(count: usize, is_broken: bool) -> Result<[Duration; 2]> {
    let folder = tempfile::tempdir()?;
    write(folder.path(), count, is_broken)?;
    let mut least = [Duration::MAX; 2];
    for _ in 0..RUNS {
        let began = ProcessTime::now();
        let manifest = Manifest::load(folder.path().join("lozenge.yaml"))?;
        let loaded = began.elapsed();
        ensure!(manifest.left_out().len() == if is_broken { count } else { 0 });
        let mut plugins = manifest.open()?;
        ensure!(plugins.start_all().is_empty());
        least = [least[0].min(loaded), least[1].min(began.elapsed() - loaded)];
    }
    Ok(least)
}

fn main() -> Result<()> {
    println!("| Packages | Load, µs each | Open and start, µs each | Refuse all, µs each |");
    println!("|--:|--:|--:|--:|");
    for count in [50, 500] {
        let ([load, start], [refuse, _]) = (time(count, false)?, time(count, true)?);
        let [load, start, refuse] = [load, start, refuse].map(|it| it.as_micros() / count as u128);
        println!("| {count} | {load} | {start} | {refuse} |");
    }
    Ok(())
}
