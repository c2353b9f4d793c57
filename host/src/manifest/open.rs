//! Opens the capabilities of plugins, and gives each plugin a store.
//!
//! Invariant: if opening fails, nothing that it has created is left.

use lozenge_lang::diagnostic::{Code, Diagnostic};

use super::created::Created;
use super::factory::Planned;
use super::plugins::{Runtime, State};
use super::report::Report;
use super::roster::Roster;
use super::runtimes::Runtimes;
use super::{Manifest, Plugin, Plugins, separation};
use crate::Error;

impl Manifest {
    /// Opens each plugin's capabilities, creating the folders that say `create: true`. No script
    /// runs yet. If this fails, it removes what it has created.
    pub fn open(self) -> Result<Plugins, Error> {
        self.ensure_any_can_run()?;
        self.open_all()
    }

    /// Definitions let a script be checked that cannot run. If none can, nothing is worth opening.
    fn ensure_any_can_run(&self) -> Result<(), Error> {
        let mut report = self.report.anew();
        if self.plugins().iter().all(|plugin| plugin.script.executable().is_err()) {
            let refusals = self.plugins().iter().filter_map(|it| it.script.executable().err());
            refusals.for_each(|refusal| report.extend(refusal.diagnostics()));
        }
        report.verdict()
    }

    fn open_all(mut self) -> Result<Plugins, Error> {
        let mut report = self.report.anew();
        // This is dropped after the resources, so their files are closed before they are removed.
        let mut created = Created::default();
        let mut runtimes = Runtimes::new(&self.engine, &self.roster);
        for plugin in self.roster.plugins() {
            let runtime = runtimes.add(&self.engine, plugin);
            runtime.open(plugin, &mut self.capabilities, &mut created, &mut report)?;
        }
        // Now the footprints are those of the real resources, whatever their factories foretold.
        separation::check(&self, None, &mut report);
        for plugin in self.plugins() {
            let runtime = Runtime::of(&mut runtimes, plugin);
            let Err(refusal) = runtime.check_grants(plugin) else { continue };
            match plugin.entry.package() {
                Some(_) => runtime.state = State::Failed(refusal.diagnostics().to_vec()),
                None => report.extend(refusal.diagnostics()),
            }
        }
        report.verdict()?;
        created.keep();
        Ok(Plugins { manifest: self, runtimes })
    }

    /// As [`Manifest::open`], for one plugin and those that it requires. Each call gives them new
    /// stores and newly opened capabilities, and compiles nothing, so it suits a thread or a request.
    /// Separation is not checked between these copies, which all hold the same grants. A copy neither
    /// reads nor writes a state file.
    pub fn open_only(&self, plugin: &str) -> Result<Plugins, Error> {
        let plugin = self.roster.find(plugin)?;
        self.ensure_any_can_run()?;
        let mut roster = Roster::default();
        let required = self.roster.required_by(&plugin.entry, |_| true);
        for mut plugin in required.into_iter().chain([plugin]).cloned() {
            plugin.entry.settings.state = None;
            roster.add(plugin);
        }
        let scripts = self.plugins().iter().flat_map(separation::unguarded_files);
        let part = Manifest {
            engine: self.engine.clone(),
            files: self.files.clone(),
            guarded: self.guarded.iter().chain(scripts).cloned().collect(),
            capabilities: self.capabilities.clone(),
            default_grants: self.default_grants.clone(),
            roster,
            #[cfg(feature = "lock")]
            lock: self.lock.clone(),
            report: self.report.anew(),
        };
        part.open_all()
    }
}

impl Runtime {
    /// Opens those of the plugin's capabilities that this store does not have yet.
    pub(super) fn open(
        &mut self,
        plugin: &Plugin,
        capabilities: &mut [Planned],
        created: &mut Created,
        report: &mut Report,
    ) -> Result<(), Error> {
        for planned in capabilities {
            let (name, capability) = (planned.name.name(), &mut planned.capability);
            if plugin.grants().all(|(_, granted)| granted != name)
                || self.handles.contains_key(name)
            {
                continue;
            }
            let resource = created.during(&planned.places, &*capability.open).map_err(|cause| {
                let message = format!("the capability `{name}`: {cause:#}");
                report.add(Diagnostic::error(Code::Manifest, planned.name.span, message));
                report.refusal()
            })?;
            capability.footprint = resource.footprint().and(capability.footprint.clone());
            let handle = self.store.insert_any(resource);
            self.handles.insert(name.to_owned(), (handle, capability.read_only));
        }
        Ok(())
    }

    pub(super) fn check_grants(&mut self, plugin: &Plugin) -> Result<(), Error> {
        self.store.check_needs(&plugin.script, self.grants(plugin), false)
    }
}
