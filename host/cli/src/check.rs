//! `lozenge check`: every check of `run`, with nothing run or created.

use std::path::{Path, PathBuf};

use clap::Args;
use lozenge::tooling::{Analysis, neutralise};
use lozenge::{Engine, Script, Store};

use crate::grant::GrantOptions;
use crate::input::{ensure_readable, is_manifest, named_or_here};
use crate::options::{EngineOptions, LockOptions, WarningOptions};
use crate::output;
use crate::report::{Reporter, Status};

#[derive(Args)]
pub struct Arguments {
    /// A script, a manifest (.yaml), or `-` for a script on standard input [default: lozenge.yaml]
    file: Option<PathBuf>,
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
    lock: LockOptions,
    #[command(flatten)]
    engine: EngineOptions,
}

pub fn check(arguments: &Arguments) -> anyhow::Result<Status> {
    let reporter = Reporter::new(arguments.json);
    let file = &named_or_here(arguments.file.as_deref())?;
    if is_manifest(file) {
        check_manifest(arguments, file, reporter)
    } else {
        check_script(arguments, file, reporter)
    }
}

fn check_manifest(
    arguments: &Arguments,
    file: &Path,
    reporter: Reporter,
) -> anyhow::Result<Status> {
    arguments.grants.ensure_none()?;
    ensure_readable(file)?;
    let loader = arguments.engine.loader(arguments.engine.builder()?);
    let manifest = loader.locked(arguments.lock.locked).load(file)?;
    let status = reporter.refused(&manifest, Status::Refused);
    arguments.warnings.report(manifest.warnings(), reporter)?;
    for plugin in manifest.plugins().iter().filter(|_| arguments.types) {
        print_line(&format!("// {}", plugin.name()));
        print_types(manifest.engine(), plugin.script());
    }
    Ok(status)
}

fn check_script(arguments: &Arguments, file: &Path, reporter: Reporter) -> anyhow::Result<Status> {
    arguments.lock.ensure_none()?;
    let (engine, script) = arguments.engine.compile(file)?;
    let mut store = Store::new(&engine);
    let grants = arguments.grants.open(&mut store)?;
    let script = script?;
    arguments.warnings.report(&arguments.grants.warnings(&script), reporter)?;
    // Without any grant, the question is only whether the script is right in itself.
    if !arguments.grants.is_empty() {
        store
            .check_grants(&script, grants)
            .map_err(|error| arguments.grants.advise(&script, error))?;
    }
    if arguments.types {
        print_types(&engine, &script);
    }
    Ok(Status::Success)
}

/// `name: type` for the entry script's variables and functions, as they stand in its text.
fn print_types(engine: &Engine, script: &Script) {
    let types = Analysis::of_script(engine, script).types();
    types.into_iter().for_each(|(name, ty)| print_line(&format!("{name}: {ty}")));
}

fn print_line(line: &str) {
    output::print(&format!("{}\n", neutralise(line)));
}
