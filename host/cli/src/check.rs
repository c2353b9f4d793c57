//! `lozenge check`: every check of `run`, with nothing run or created.

use std::path::PathBuf;

use clap::Args;
use lozenge::tooling::{Analysis, neutralise};
use lozenge::{Engine, Script, Store};

use crate::grant::GrantOptions;
use crate::input::is_manifest;
use crate::options::{EngineOptions, WarningOptions, compile};
use crate::output;
use crate::report::{Reporter, Status};

#[derive(Args)]
pub struct Arguments {
    /// A script, a manifest (.yaml), or `-` for a script on standard input
    file: PathBuf,
    /// Print each top-level name with its qualified type
    #[arg(long)]
    types: bool,
    /// Write diagnostics as JSON, one object a line
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    grants: GrantOptions,
    #[command(flatten)]
    warnings: WarningOptions,
    #[command(flatten)]
    engine: EngineOptions,
}

pub fn check(arguments: &Arguments) -> anyhow::Result<Status> {
    let reporter = Reporter::new(arguments.json);
    let lines = if is_manifest(&arguments.file) {
        check_manifest(arguments, reporter)?
    } else {
        check_script(arguments, reporter)?
    };
    lines.iter().for_each(|line| output::print(&format!("{}\n", neutralise(line))));
    Ok(Status::Success)
}

fn check_manifest(arguments: &Arguments, reporter: Reporter) -> anyhow::Result<Vec<String>> {
    arguments.grants.ensure_none()?;
    let manifest = arguments.engine.manifest(&arguments.file)?;
    arguments.warnings.report(manifest.warnings(), reporter)?;
    let mut lines = Vec::new();
    for plugin in manifest.plugins().iter().filter(|_| arguments.types) {
        lines.push(format!("// {}", plugin.name()));
        lines.extend(types(manifest.engine(), plugin.script()));
    }
    Ok(lines)
}

fn check_script(arguments: &Arguments, reporter: Reporter) -> anyhow::Result<Vec<String>> {
    let engine = arguments.engine.engine()?;
    let mut store = Store::new(&engine);
    let grants = arguments.grants.open(&mut store)?;
    let script = compile(&engine, &arguments.file)?;
    arguments.warnings.report(&arguments.grants.warnings(&script), reporter)?;
    // Without any grant, the question is only whether the script is right in itself.
    if !arguments.grants.is_empty() {
        store
            .check_grants(&script, grants)
            .map_err(|error| arguments.grants.advise(&script, error))?;
    }
    Ok(if arguments.types { types(&engine, &script) } else { Vec::new() })
}

/// `name: type` for the entry script's variables and functions, as they stand in its text.
fn types(engine: &Engine, script: &Script) -> Vec<String> {
    let types = Analysis::of_script(engine, script).types();
    types.into_iter().map(|(name, ty)| format!("{name}: {ty}")).collect()
}
