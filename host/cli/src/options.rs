//! The flags that several commands share.

use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::Args;
use lozenge::manifest::{Loader, Manifest, parse_duration, parse_fuel, parse_size};
use lozenge::{
    CompileOptions, Diagnostic, Engine, EngineBuilder, Error, Limits, Script, Severity, Store,
};

use crate::input::{Entry, ensure_readable, read_text};
use crate::links::{Links, manifests_above};
use crate::output::{self, Output};
use crate::report::Reporter;

/// What scripts are checked against.
#[derive(Args, Clone, Default)]
pub struct EngineOptions {
    /// Check against an application's definitions file
    #[arg(long, value_name = "FILE")]
    pub definitions: Vec<PathBuf>,
    /// Load the manifest's native libraries, which run outside the sandbox
    #[arg(long)]
    pub allow_native: bool,
}

impl EngineOptions {
    /// The definitions, without the built-in capabilities.
    pub fn builder(&self) -> anyhow::Result<EngineBuilder> {
        self.definitions.iter().try_fold(Engine::builder(), |builder, path| {
            Ok(builder.definitions(&path.display().to_string(), &read_text(path)?))
        })
    }

    /// The engine for a script that no manifest names.
    pub fn engine(&self) -> anyhow::Result<Engine> {
        Ok(self.builder()?.capabilities().build()?)
    }

    /// Checks a single script, and gives the engine that did. One that is refused without definitions
    /// gets those of the nearest manifest above it that has any, as it does in an editor.
    pub fn compile(&self, path: &Path) -> anyhow::Result<(Engine, anyhow::Result<Script>)> {
        let engine = self.engine()?;
        let compiled = compile(&engine, path);
        if compiled.is_ok() || !self.definitions.is_empty() {
            return Ok((engine, compiled));
        }
        let loader = Loader::new(Engine::builder()).use_definitions(true);
        let mut engines = manifests_above(path).into_iter().filter_map(|it| loader.engine(it).ok());
        let Some(defined) = engines.find(|it| it.definitions() != engine.definitions()) else {
            return Ok((engine, compiled));
        };
        let compiled = compile(&defined, path);
        Ok((defined, compiled))
    }

    pub fn loader(&self, builder: EngineBuilder) -> Loader {
        Loader::new(builder).allow_native(self.allow_native).use_definitions(true)
    }

    /// Checks the manifest that the command line names.
    pub fn manifest(&self, path: &Path) -> anyhow::Result<Manifest> {
        ensure_readable(path)?;
        Ok(self.loader(self.builder()?).load(path)?)
    }
}

/// Whether a manifest's plugins must match its lock.
#[derive(Args, Clone, Copy)]
pub struct LockOptions {
    /// Refuse each plugin that differs from `lozenge.lock`
    #[arg(long)]
    pub locked: bool,
}

impl LockOptions {
    /// A script has no lock.
    pub fn ensure_none(self) -> anyhow::Result<()> {
        anyhow::ensure!(!self.locked, "`--locked` is for a manifest; `lozenge new` writes one");
        Ok(())
    }
}

/// Checks the script that the command line names, with the modules beside it.
fn compile(engine: &Engine, path: &Path) -> anyhow::Result<Script> {
    compile_with(engine, path, CompileOptions::new())
}

fn compile_with(
    engine: &Engine,
    path: &Path,
    options: CompileOptions<'_>,
) -> anyhow::Result<Script> {
    let Entry { name, text, modules } = Entry::read(path)?;
    let options = options.modules(&modules);
    match engine.compile_with_options(&name, &text, options) {
        Err(refusal) if Links::are_missed(refusal.diagnostics()) => {
            let links = Links::of(engine, path);
            Ok(engine.compile_with_options(&name, &text, options.links(&links.pairs()))?)
        }
        compiled => Ok(compiled?),
    }
}

/// What becomes of the warnings about a script or a manifest.
#[derive(Args, Clone, Copy)]
pub struct WarningOptions {
    /// Report warnings as errors, and run nothing if there are any
    #[arg(long)]
    deny_warnings: bool,
}

impl WarningOptions {
    /// Reports the warnings, or gives them as a refusal if they are denied.
    pub fn report(self, warnings: &[Diagnostic], reporter: Reporter) -> Result<(), Error> {
        if warnings.is_empty() || !self.deny_warnings {
            reporter.diagnostics(warnings);
            return Ok(());
        }
        let deny = |warning: &Diagnostic| {
            let error = warning.clone().with_severity(Severity::Error);
            error.with_note("`--deny-warnings` makes this an error")
        };
        Err(warnings.iter().map(deny).collect::<Vec<_>>().into())
    }
}

/// A limit that can be lifted. The alias keeps clap from reading the type as an optional value.
type Liftable<T> = Option<T>;

#[derive(Args, Clone, Default)]
#[command(next_help_heading = "Limits (these override a manifest's)")]
pub struct LimitOptions {
    /// Units of work for each call, or `unlimited` [default: unlimited]
    #[arg(long, value_name = "N", value_parser = parse_fuel)]
    fuel: Option<Liftable<u64>>,
    /// Time for each call, such as 200ms, or `unlimited` [default: unlimited; 10s in a manifest]
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    time: Option<Liftable<Duration>>,
    /// Memory, such as 16MiB [default: 1GiB; 256MiB in a manifest]
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    memory: Option<usize>,
    /// How deep calls may nest [default: 100000]
    #[arg(long, value_name = "N")]
    depth: Option<usize>,
}

impl LimitOptions {
    /// `limits`, with those that the command line gives in their place.
    pub fn over(&self, mut limits: Limits) -> Limits {
        limits.fuel = self.fuel.unwrap_or(limits.fuel);
        limits.time = self.time.unwrap_or(limits.time);
        limits.memory = self.memory.unwrap_or(limits.memory);
        limits.depth = self.depth.unwrap_or(limits.depth);
        limits
    }

    /// As [`compile`], with the bound on the source that `--memory` sets.
    pub fn compile(&self, engine: &Engine, path: &Path) -> anyhow::Result<Script> {
        let Some(memory) = self.memory else { return compile(engine, path) };
        compile_with(engine, path, CompileOptions::new().memory(memory))
    }

    /// Gives the store these limits, and standard output to print to.
    pub fn prepare(&self, store: &mut Store) {
        store.set_limits(self.over(store.limits()));
        store.set_output(Output);
        store.set_error_output(crate::output::ErrorOutput);
        self.limit_patience();
    }

    /// `--time` also bounds the wait for a reader to take what a call has left in the buffer.
    pub fn limit_patience(&self) {
        self.time.flatten().into_iter().for_each(output::limit_patience);
    }
}
