//! The plugins of a manifest while they run.
//!
//! Invariant: each plugin has a store of its own, so whatever one of them does or spends, the
//! others go on. Every resource is opened before the first script runs.

use std::collections::BTreeMap;

use lozenge_lang::diagnostic::{Code, Diagnostic};
use lozenge_lang::source::Sources;

use super::config::CONFIG;
use super::created::Created;
use super::loader::check_plugin;
use super::report::Report;
use super::{Manifest, Plugin, separation};
use crate::{AnyHandle, Arguments, Error, FromScript, Grants, Instance, Reload, Store};

/// The plugins of a [`Manifest`], called by name. Each starts at its first use, or by
/// [`Plugins::start`].
pub struct Plugins {
    manifest: Manifest,
    /// One for each plugin of the manifest.
    runtimes: Vec<Runtime>,
}

struct Runtime {
    store: Store,
    /// By the capability's name in the manifest, with whether it is read-only.
    handles: BTreeMap<String, (AnyHandle, bool)>,
    state: State,
}

enum State {
    Waiting,
    Running(Instance),
    /// The top level failed. Running it again unasked would repeat its effects.
    Failed(Vec<crate::Diagnostic>),
}

impl Manifest {
    /// Opens each plugin's capabilities, creating the folders that say `create: true`. No script
    /// runs yet. If this fails, it removes what it has created.
    pub fn open(mut self) -> Result<Plugins, Error> {
        let mut report = self.report.anew();
        // Definitions let a script be checked that cannot run. If none can, nothing is worth opening.
        if self.plugins.iter().all(|plugin| plugin.script.executable().is_err()) {
            let refusals = self.plugins.iter().filter_map(|it| it.script.executable().err());
            refusals.for_each(|refusal| report.extend(refusal.diagnostics()));
            report.verdict()?;
        }
        // This is dropped after the resources, so their files are closed before they are removed.
        let mut created = Created::default();
        let positions = 0..self.plugins.len();
        let runtimes: Option<Vec<_>> =
            positions.map(|at| self.open_plugin(at, &mut created, &mut report)).collect();
        let mut runtimes = runtimes.ok_or_else(|| report.refusal())?;
        // Now the footprints are those of the real resources, whatever their factories foretold.
        separation::check(&self, &mut report);
        for (plugin, runtime) in self.plugins.iter().zip(&mut runtimes) {
            if let Err(refusal) = runtime.store.check_grants(&plugin.script, runtime.grants(plugin))
            {
                report.extend(refusal.diagnostics());
            }
        }
        report.verdict()?;
        created.keep();
        Ok(Plugins { manifest: self, runtimes })
    }

    fn open_plugin(
        &mut self,
        position: usize,
        created: &mut Created,
        report: &mut Report,
    ) -> Option<Runtime> {
        let plugin = &self.plugins[position];
        let mut store = Store::new(&self.engine);
        store.set_limits(plugin.limits());
        let mut handles = BTreeMap::new();
        for planned in &mut self.capabilities {
            let (name, capability) = (planned.name.name(), &mut planned.capability);
            if plugin.grants().any(|(_, granted)| granted == name) {
                let opened = created.during(&planned.places, &*capability.open);
                let resource = report.take(opened.map_err(|cause| {
                    let message = format!("the capability `{name}`: {cause:#}");
                    Diagnostic::error(Code::Manifest, planned.name.span, message)
                }))?;
                capability.footprint = resource.footprint().and(capability.footprint.clone());
                handles.insert(name.to_owned(), (store.insert_any(resource), capability.read_only));
            }
        }
        Some(Runtime { store, handles, state: State::Waiting })
    }
}

impl Runtime {
    fn grants(&self, plugin: &Plugin) -> Grants {
        let config = plugin
            .config
            .iter()
            .fold(Grants::new(), |grants, config| grants.with(CONFIG, config.clone()));
        plugin.grants().fold(config, |grants, (name, capability)| match self.handles[capability] {
            (handle, true) => grants.view(name, handle),
            (handle, false) => grants.with(name, handle),
        })
    }

    fn start(&mut self, plugin: &Plugin) -> Result<Instance, Error> {
        let started = match &self.state {
            State::Waiting => self.store.instantiate(&plugin.script, self.grants(plugin)),
            State::Running(instance) => return Ok(*instance),
            State::Failed(why) => return Err(why.clone().into()),
        };
        self.state = match &started {
            Ok(instance) => State::Running(*instance),
            Err(error) => State::Failed(error.diagnostics().to_vec()),
        };
        started
    }
}

impl Plugins {
    /// What was loaded, with each plugin as it was last reloaded.
    pub fn manifest(&self) -> &Manifest {
        &self.manifest
    }

    /// Runs the plugin's top level unless it has run. If that failed, so does every later use of
    /// the plugin, until it is reloaded.
    pub fn start(&mut self, plugin: &str) -> Result<Instance, Error> {
        let position = self.position(plugin)?;
        self.runtimes[position].start(&self.manifest.plugins[position])
    }

    /// Starts every plugin in the manifest's order, and gives the name and error of each that failed.
    #[must_use]
    pub fn start_all(&mut self) -> Vec<(String, Error)> {
        let all = self.manifest.plugins.iter().zip(&mut self.runtimes);
        all.filter_map(|(plugin, runtime)| {
            Some((plugin.name().into(), runtime.start(plugin).err()?))
        })
        .collect()
    }

    /// Calls a `pub fn` of a plugin, as [`Instance::call`] does.
    pub fn call<R: FromScript>(
        &mut self,
        plugin: &str,
        function: &str,
        arguments: impl Arguments,
    ) -> Result<R, Error> {
        self.start(plugin)?.call(self.store(plugin)?, function, arguments)
    }

    /// The plugin's store: to set its output or limits, cancel it, or use the [`Instance`] that
    /// [`Plugins::start`] gives.
    pub fn store(&mut self, plugin: &str) -> Result<&mut Store, Error> {
        let position = self.position(plugin)?;
        Ok(&mut self.runtimes[position].store)
    }

    /// Reads the plugin's script again and checks it as loading did. If it is refused, the old one
    /// keeps running; otherwise [`Store::reload`] says what became of the old one's variables. A
    /// plugin that was not running is started, and has none.
    pub fn reload(&mut self, plugin: &str) -> Result<Option<Reload>, Error> {
        self.reload_reviewed(plugin, |_| Ok(()))
    }

    /// As [`Plugins::reload`]. `review` sees the warnings about the new script, and may refuse it.
    #[doc(hidden)]
    pub fn reload_reviewed(
        &mut self,
        plugin: &str,
        review: impl FnOnce(&[crate::Diagnostic]) -> Result<(), Error>,
    ) -> Result<Option<Reload>, Error> {
        let position = self.position(plugin)?;
        let (new, report) = self.check_again(position)?;
        review(report.diagnostics())?;
        let runtime = &mut self.runtimes[position];
        let old = &mut self.manifest.plugins[position];
        if let State::Running(instance) = runtime.state {
            let reload = runtime.store.reload(instance, &new.script, runtime.grants(&new))?;
            *old = new;
            return Ok(Some(reload));
        }
        (*old, runtime.state) = (new, State::Waiting);
        runtime.start(old).map(|_| None)
    }

    fn check_again(&mut self, position: usize) -> Result<(Plugin, Report), Error> {
        let manifest = &mut self.manifest;
        let mut report = manifest.report.anew();
        let entry = manifest.plugins[position].entry.clone();
        let checked = check_plugin(entry, &manifest.engine, &manifest.capabilities, &mut report);
        if let Ok(plugin) = &checked {
            separation::check_reloaded(manifest, plugin, &mut report);
        }
        // Whoever watches the files must also see a change to those that only the new text imports.
        let files = checked.as_ref().map_or_else(|files| files, |plugin| &plugin.files);
        let known = &mut manifest.plugins[position].files;
        let added: Vec<_> = files.iter().filter(|file| !known.contains(file)).cloned().collect();
        known.extend(added);
        report.verdict()?;
        Ok((checked.map_err(|_| report.refusal())?, report))
    }

    fn position(&self, name: &str) -> Result<usize, Error> {
        let names = || self.manifest.plugins.iter().map(Plugin::name);
        names().position(|known| known == name).ok_or_else(|| {
            let message = format!("the manifest has no enabled plugin `{name}`");
            let unknown = Diagnostic::unplaced(Code::Name, message).suggesting(name, names());
            Error::from_lang(vec![unknown], &Sources::default())
        })
    }
}

impl std::fmt::Debug for Plugins {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Plugins").field("manifest", &self.manifest).finish_non_exhaustive()
    }
}
