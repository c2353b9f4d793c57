//! `lozenge lock`: records the plugins as they are, and says how they have changed.
//!
//! Invariant: the old lock stays unless every plugin is accepted and the old lock could be compared.

use std::path::PathBuf;

use anyhow::ensure;
use clap::Args;
use lozenge::manifest::Lock;
use lozenge::tooling::neutralise;

use super::print_line;
use crate::input::{is_manifest, named_or_here};
use crate::options::EngineOptions;
use crate::report::{Reporter, Status};

#[derive(Args)]
pub struct Arguments {
    /// A manifest (.yaml) [default: lozenge.yaml]
    file: Option<PathBuf>,
    /// Write diagnostics as JSON, one object a line
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    engine: EngineOptions,
}

pub fn lock(arguments: &Arguments) -> anyhow::Result<Status> {
    let reporter = Reporter::new(arguments.json);
    let file = &named_or_here(arguments.file.as_deref())?;
    ensure!(is_manifest(file), "only a manifest has a lock; `lozenge new` writes one");
    let manifest = arguments.engine.manifest(file)?;
    let path = Lock::path_for(file);
    let shown = path.display().to_string();
    if reporter.refused(&manifest, Status::Refused) == Status::Refused {
        let advice = "mend what is refused, or give it `enabled: false`";
        reporter.note(&format!("`{shown}` was not written: {advice}"));
        return Ok(Status::Refused);
    }
    reporter.diagnostics(manifest.warnings());
    let old = path.exists().then(|| Lock::read(&path)).transpose()?;
    let new = Lock::of(&manifest)?;
    if old.as_ref() == Some(&new) {
        print_line(&neutralise(&format!("`{shown}` is up to date")));
        return Ok(Status::Success);
    }
    new.write(&path)?;
    for change in old.unwrap_or_default().changes(&new) {
        let plugin = change.plugin().escape_debug();
        print_line(&format!("{plugin}: {change}"));
    }
    print_line(&neutralise(&format!("wrote `{shown}`")));
    Ok(Status::Success)
}
