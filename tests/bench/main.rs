//! Compares Lozenge with Lua 5.4, Luau, LuaJIT and Rust, and prints the tables of
//! `docs/performance.md`. Run it with `cargo bench -p lozenge-tests --bench compare`.

mod boundary;
mod process;
mod report;
mod workloads;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};

use boundary::Figures;
use workloads::{Engine, Language};

const USAGE: &str = "\
options, after `--`:
  --runs N         take the best of N runs of each measurement (5)
  --only A,B       run only these workloads; `boundary` names the second table
  --chart FILE     write the chart, to a path from the root of the repository
  --lozenge FILE   use this `lozenge` program instead of building one
  --peers FOLDER   use FOLDER/PEER/release/peers instead of building the peers";

/// The feature of the `peers` package, and the title. The report relies on this order.
const PEERS: [(&str, &str, Language); 4] = [
    ("lua54", "Lua 5.4", Language::Lua),
    ("luau", "Luau", Language::Lua),
    ("luajit", "LuaJIT", Language::Lua),
    ("native", "Rust", Language::Rust),
];

#[derive(Default)]
struct Options {
    runs: usize,
    only: Vec<String>,
    chart: Option<PathBuf>,
    lozenge: Option<PathBuf>,
    peers: Option<PathBuf>,
    /// This process is one whose memory is being measured.
    hold_instances: Option<usize>,
    hold_tasks: Option<usize>,
}

impl Options {
    fn parse() -> Result<Options> {
        let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
        let mut options = Options { runs: 5, ..Options::default() };
        // Cargo adds `--bench` of its own accord.
        let mut args = std::env::args().skip(1).filter(|arg| arg != "--bench");
        while let Some(flag) = args.next() {
            let value = args.next().context(USAGE)?;
            match &*flag {
                "--runs" => options.runs = value.parse::<usize>().context(USAGE)?.max(1),
                "--only" => options.only = value.split(',').map(String::from).collect(),
                "--chart" => options.chart = Some(root.join(value)),
                "--lozenge" => options.lozenge = Some(root.join(value)),
                "--peers" => options.peers = Some(root.join(value)),
                "--hold-instances" => options.hold_instances = Some(value.parse()?),
                "--hold-tasks" => options.hold_tasks = Some(value.parse()?),
                _ => bail!("there is no option `{flag}`\n{USAGE}"),
            }
        }
        let is_known =
            |name: &str| name == "boundary" || workloads::ALL.iter().any(|it| it.name == name);
        match options.only.iter().find(|name| !is_known(name)) {
            Some(name) => bail!("there is no workload `{name}`"),
            None => Ok(options),
        }
    }

    fn wants(&self, name: &str) -> bool {
        self.only.is_empty() || self.only.iter().any(|wanted| wanted == name)
    }

    fn engines(&self) -> Result<Vec<Engine>> {
        let program = self.lozenge.clone().map_or_else(process::build_lozenge, Ok)?;
        let mut engines = vec![Engine { title: "Lozenge", language: Language::Lozenge, program }];
        for (feature, title, language) in PEERS {
            engines.push(Engine {
                title,
                language,
                program: process::peer(feature, self.peers.as_deref())?,
            });
        }
        Ok(engines)
    }
}

/// What a peer's `embed` command prints: a name, a number and a unit on each line.
fn figures_of(peer: &Engine) -> Result<Figures> {
    let figure = |line: &str| match line.split('\t').collect::<Vec<_>>()[..] {
        [name, number, _] => Ok((name.into(), number.parse()?)),
        _ => bail!("{} printed `{line}`", peer.title),
    };
    process::run(&peer.program, &["embed"])?.output.lines().map(figure).collect()
}

/// The engines take turns, so that a slow spell of the machine does not fall on one of them alone.
fn best_figures(engines: &[Engine], runs: usize) -> Result<Vec<Figures>> {
    let mut all = vec![Figures::new(); engines.len()];
    for _ in 0..runs {
        for (engine, best) in engines.iter().zip(&mut all) {
            let is_ours = matches!(engine.language, Language::Lozenge);
            for (name, figure) in if is_ours { boundary::measure() } else { figures_of(engine) }? {
                let better = if name == "compile" { f64::max } else { f64::min };
                best.entry(name).and_modify(|it| *it = better(*it, figure)).or_insert(figure);
            }
        }
    }
    Ok(all)
}

fn main() -> Result<()> {
    let options = Options::parse()?;
    if let Some(count) = options.hold_instances {
        return boundary::hold_instances(count);
    }
    if let Some(count) = options.hold_tasks {
        return boundary::tasks::hold(count);
    }
    let engines = options.engines()?;
    println!("Measured on {}.\n", process::hardware());

    // A child's peak memory starts at its parent's, so these run while this process is small.
    let chosen: Vec<_> = workloads::ALL.iter().filter(|it| options.wants(it.name)).collect();
    if !chosen.is_empty() {
        let rows = workloads::measure(&engines, &chosen, options.runs)?;
        println!("{}", report::workloads(&engines, &rows));
        if let Some(file) = &options.chart {
            std::fs::write(file, report::chart(&engines, &rows))?;
        }
    }
    if options.wants("boundary") {
        eprintln!("running boundary");
        let figures = best_figures(&engines, options.runs)?;
        let start_up = workloads::least_seconds(&engines[0], "", 4 * options.runs)?;
        println!("{}", report::boundary(&engines, &figures, start_up));
    }
    Ok(())
}
