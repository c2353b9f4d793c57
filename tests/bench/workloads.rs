//! Whole programs, each run as a process of its own, and checked by what it prints.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};

use crate::process::{self, Usage};

#[derive(Clone, Copy, PartialEq)]
pub enum Group {
    /// One of the ten that the means are taken over. Every peer runs it.
    Main,
    /// The Lua engines run it too.
    Further,
    /// Only its growth is measured.
    Growth,
}

pub struct Workload {
    pub name: &'static str,
    pub group: Group,
    checksum: &'static str,
    /// The changes to its text that make the job ten times as large.
    tenfold: &'static [(&'static str, &'static str)],
}

const fn workload(
    name: &'static str,
    group: Group,
    checksum: &'static str,
    tenfold: &'static [(&'static str, &'static str)],
) -> Workload {
    Workload { name, group, checksum, tenfold }
}

pub const ALL: &[Workload] = &[
    // This is the nearest size, with eleven times the calls.
    workload("fib", Group::Main, "5702887", &[("fib(34)", "fib(39)")]),
    workload("loops", Group::Main, "2491553856", &[("run(4500)", "run(14230)")]),
    workload("nbody", Group::Main, "631567", &[("200000", "2000000")]),
    workload("sieve", Group::Main, "571659315694", &[("2000000", "20000000")]),
    workload("sort", Group::Main, "135276947", &[("700000", "7000000")]),
    workload("trees", Group::Main, "1160030763", &[("4096", "40960")]),
    workload(
        "closures",
        Group::Main,
        "1201354280972",
        &[("400000", "4000000"), ("..=1000 ", "..=10000 ")],
    ),
    workload("strings", Group::Main, "731419862", &[("..=50 ", "..=500 ")]),
    workload("wordfreq", Group::Main, "20330294215", &[("200000", "2000000")]),
    workload("entities", Group::Main, "18743957", &[("..=2000 ", "..=20000 ")]),
    workload("grid", Group::Further, "43971663", &[("..=3 ", "..=30 ")]),
    workload("intmap", Group::Further, "915778526", &[("150000", "1500000")]),
    workload("interpreter", Group::Further, "39929682", &[("8000", "80000")]),
    workload("lending", Group::Further, "1871425754", &[("1000000", "10000000")]),
    workload("append", Group::Growth, "7500000", &[("1000000", "10000000")]),
    workload("queue", Group::Growth, "7500000", &[("2000000", "20000000")]),
    workload("removals", Group::Growth, "1100000", &[("200000", "2000000")]),
];

#[derive(Clone, Copy, PartialEq)]
pub enum Language {
    Lozenge,
    Lua,
    Rust,
}

pub struct Engine {
    pub title: &'static str,
    pub language: Language,
    pub program: PathBuf,
}

/// The least that each engine used for one workload, if it runs that.
pub struct Row {
    pub workload: &'static Workload,
    pub usages: Vec<Option<Usage>>,
    /// Lozenge's time for ten times the job.
    pub tenfold_seconds: f64,
}

impl Workload {
    fn file(&self, language: Language) -> Option<PathBuf> {
        let extension = match (language, self.group) {
            (Language::Lozenge, _) | (Language::Rust, Group::Main) => "loz",
            (Language::Lua, Group::Main | Group::Further) => "lua",
            _ => return None,
        };
        Some(process::home().join("workloads").join(self.name).with_extension(extension))
    }

    fn run_on(&self, engine: &Engine) -> Result<Option<Usage>> {
        let Some(file) = self.file(engine.language) else { return Ok(None) };
        let usage = run_file(engine, &file)?;
        let (name, title, printed) = (self.name, engine.title, &usage.output);
        ensure!(
            printed == self.checksum,
            "{name} on {title} printed {printed}, not {}",
            self.checksum
        );
        Ok(Some(usage))
    }

    fn tenfold_text(&self) -> Result<String> {
        let mut text = std::fs::read_to_string(self.file(Language::Lozenge).unwrap_or_default())?;
        for (size, larger) in self.tenfold {
            ensure!(text.matches(size).count() == 1, "{} must say `{size}` once", self.name);
            text = text.replace(size, larger);
        }
        Ok(text)
    }
}

fn run_file(engine: &Engine, file: &Path) -> Result<Usage> {
    process::run(&engine.program, &["run", &file.to_string_lossy()])
}

/// The least time of some runs of a script.
pub fn least_seconds(lozenge: &Engine, text: &str, runs: usize) -> Result<f64> {
    let folder = tempfile::tempdir()?;
    let file = folder.path().join("script.loz");
    std::fs::write(&file, text)?;
    (0..runs).try_fold(f64::INFINITY, |least, _| Ok(least.min(run_file(lozenge, &file)?.seconds)))
}

/// The engines take turns, so that a slow spell of the machine hits them alike. Lozenge is first.
pub fn measure(
    engines: &[Engine],
    workloads: &[&'static Workload],
    runs: usize,
) -> Result<Vec<Row>> {
    let row = |&workload: &&'static Workload| {
        eprintln!("running {}", workload.name);
        let mut usages: Vec<Option<Usage>> = vec![None; engines.len()];
        for _ in 0..runs {
            for (engine, least) in engines.iter().zip(&mut usages) {
                let usage = workload.run_on(engine)?;
                *least = least
                    .take()
                    .into_iter()
                    .chain(usage)
                    .min_by(|a, b| a.seconds.total_cmp(&b.seconds));
            }
        }
        let tenfold_seconds =
            least_seconds(&engines[0], &workload.tenfold_text()?, runs.div_ceil(3))?;
        Ok(Row { workload, usages, tenfold_seconds })
    };
    workloads.iter().map(row).collect()
}
