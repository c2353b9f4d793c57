//! `lozenge run`: checks everything, then runs each top level and its `main`.

use std::cell::RefCell;
use std::collections::HashSet;
use std::path::{Path, PathBuf};

use anyhow::ensure;
use clap::Args;
use lozenge::manifest::{Loader, Plugins};
use lozenge::{Diagnostic, EngineBuilder, Error, Store};

use crate::grant::GrantOptions;
use crate::input::{ensure_readable, is_manifest, named_or_here};
use crate::options::{EngineOptions, LimitOptions, LockOptions, WarningOptions};
use crate::report::{Reporter, Status};
use crate::{output, watch};

#[derive(Args)]
pub struct Arguments {
    /// A script, a manifest (.yaml), or `-` for a script on standard input [default: lozenge.yaml]
    file: Option<PathBuf>,
    #[command(flatten)]
    grants: GrantOptions,
    /// Keep running, and reload a manifest's plugins when their files are saved
    #[arg(long)]
    watch: bool,
    /// Write diagnostics as JSON, one object a line
    #[arg(long)]
    json: bool,
    /// Confirm the checker's promises on the running program (slow)
    #[arg(long)]
    audit: bool,
    /// Threads for `par` and `par_map` [default: one for each core]
    #[arg(long, value_name = "N")]
    threads: Option<usize>,
    #[command(flatten)]
    warnings: WarningOptions,
    #[command(flatten)]
    lock: LockOptions,
    #[command(flatten)]
    engine: EngineOptions,
    #[command(flatten)]
    limits: LimitOptions,
}

pub fn run(arguments: &Arguments) -> anyhow::Result<Status> {
    let reporter = Reporter::new(arguments.json);
    output::show_logs(reporter);
    let file = &named_or_here(arguments.file.as_deref())?;
    let mut builder = arguments.engine.builder()?.audit(arguments.audit);
    if let Some(threads) = arguments.threads {
        builder = builder.threads(threads);
    }
    if !is_manifest(file) {
        return run_script(arguments, file, builder, reporter);
    }
    arguments.grants.ensure_none()?;
    ensure_readable(file)?;
    arguments.limits.limit_patience();
    let flags = arguments.limits.clone();
    let loader = arguments.engine.loader(builder).limits(move |limits| flags.over(limits));
    let loader = loader.locked(arguments.lock.locked);
    let runner = Runner { arguments, file, loader, reporter, failed: RefCell::default() };
    if arguments.watch {
        Ok(watch::watch(&runner, file))
    } else {
        Ok(runner.run_all(&mut runner.load()?))
    }
}

fn run_script(
    arguments: &Arguments,
    file: &Path,
    builder: EngineBuilder,
    reporter: Reporter,
) -> anyhow::Result<Status> {
    ensure!(!arguments.watch, "`--watch` is for a manifest; `lozenge new` writes one");
    arguments.lock.ensure_none()?;
    let engine = builder.capabilities().build()?;
    let mut store = Store::new(&engine);
    arguments.limits.prepare(&mut store);
    let grants = arguments.grants.open(&mut store)?;
    let script = arguments.limits.compile(&engine, file)?;
    arguments.warnings.report(&arguments.grants.warnings(&script), reporter)?;
    let ran = store.instantiate(&script, grants).and_then(|instance| instance.run_main(&mut store));
    Ok(conclude(ran.map_err(|error| arguments.grants.advise(&script, error)), reporter))
}

fn conclude(ran: Result<(), Error>, reporter: Reporter) -> Status {
    match ran {
        Ok(()) => Status::Success,
        // The script was cut short, but whoever closed the pipe has no wish to hear of it.
        Err(error) if error.code() == "host" && output::is_closed() => Status::Failed,
        Err(error) => reporter.error(&error),
    }
}

/// Runs the plugins of the manifest that the command line names.
pub struct Runner<'a> {
    arguments: &'a Arguments,
    file: &'a Path,
    loader: Loader,
    pub reporter: Reporter,
    /// The plugins whose latest run has failed, and whose state is therefore not saved.
    failed: RefCell<HashSet<String>>,
}

impl Runner<'_> {
    /// Checks and opens the manifest. Nothing runs yet.
    pub fn load(&self) -> Result<Plugins, Error> {
        let manifest = self.loader.load(self.file)?;
        self.review(manifest.warnings())?;
        let mut plugins = manifest.open()?;
        for name in names(&plugins) {
            plugins.store(&name)?.set_output(output::Output);
            plugins.store(&name)?.set_error_output(output::ErrorOutput);
        }
        Ok(plugins)
    }

    /// Reports the warnings, or refuses them.
    pub fn review(&self, warnings: &[Diagnostic]) -> Result<(), Error> {
        self.arguments.warnings.report(warnings, self.reporter)
    }

    /// Reports the packages that are refused, and runs the other plugins.
    pub fn run_all(&self, plugins: &mut Plugins) -> Status {
        let refused = self.reporter.refused(plugins.manifest(), Status::Failed);
        let statuses = names(plugins).into_iter().map(|name| self.run_one(plugins, &name));
        statuses.fold(refused, Status::max)
    }

    /// Saves the plugins that it may have changed through its links, and then the plugin itself.
    fn save(&self, plugins: &mut Plugins, name: &str) -> Result<(), Error> {
        let manifest = plugins.manifest();
        let plugin = manifest.plugins().iter().filter(|plugin| plugin.name() == name);
        let linked = plugin.flat_map(|plugin| manifest.linked_from(plugin)).map(|it| it.name());
        let linked: Vec<String> =
            linked.filter(|it| !self.failed.borrow().contains(*it)).map(Into::into).collect();
        linked.iter().try_for_each(|linked| plugins.save(linked))?;
        plugins.save(name)
    }

    /// Runs the plugin's top level unless it has run, and then its `main`. If that succeeds, it saves
    /// the plugin's state.
    pub fn run_one(&self, plugins: &mut Plugins, name: &str) -> Status {
        let started = plugins.start(name);
        self.reporter.diagnostics(&plugins.take_state_warnings());
        let ran = started.and_then(|instance| instance.run_main(plugins.store(name)?));
        let ran = ran.and_then(|()| self.save(plugins, name));
        match ran {
            Ok(()) => self.failed.borrow_mut().remove(name),
            Err(_) => self.failed.borrow_mut().insert(name.into()),
        };
        self.reporter.diagnostics(&plugins.take_state_warnings());
        let status = conclude(ran, self.reporter);
        if status != Status::Success && !output::is_closed() {
            self.reporter.note(&format!("the plugin `{name}` failed"));
        }
        output::flush();
        status
    }
}

pub fn names(plugins: &Plugins) -> Vec<String> {
    plugins.manifest().plugins().iter().map(|plugin| plugin.name().to_owned()).collect()
}
