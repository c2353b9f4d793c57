//! Enables, disables and reloads one plugin while the others run.
//!
//! Invariant: the plugin gets every check that loading makes, and one that is refused changes nothing
//! for those that run.

use std::collections::HashSet;
use std::sync::Arc;

use lozenge_lang::diagnostic::Code;

use super::created::Created;
use super::entry::{Origin, PluginEntry};
use super::package::Package;
use super::plugins::{Runtime, State, start_required};
use super::report::Report;
use super::roster::LeftOut;
use super::yaml::error;
use super::{Manifest, Plugin, Plugins, links, requirements, separation};
use crate::{Diagnostic, Error, Reload};

impl Plugins {
    /// Checks and opens a plugin that is not enabled or was refused, from its files as they are now.
    /// Those that it requires must be enabled. It gets new resources, and starts at its first use.
    pub fn enable(&mut self, plugin: &str) -> Result<(), Error> {
        self.enable_reviewed(plugin, |_| Ok(()))
    }

    /// As [`Plugins::enable`]. `review` sees the warnings about the script, and may refuse it.
    #[doc(hidden)]
    pub fn enable_reviewed(
        &mut self,
        plugin: &str,
        review: impl FnOnce(&[Diagnostic]) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let roster = &self.manifest.roster;
        let Some(left_out) = roster.left_out(plugin).filter(|_| roster.enabled(plugin).is_none())
        else {
            return roster.find(plugin).map(drop);
        };
        let mut entry = left_out.entry.clone();
        entry.settings.enabled = true;
        let rank = entry.rank;
        let (plugin, mut report) = self.manifest.check_again(entry).map_err(|refused| {
            let error = refused.error();
            self.manifest.roster.recall(rank);
            self.manifest.roster.leave_out(*refused);
            self.manifest.roster.rearrange();
            error
        })?;
        review(report.diagnostics())?;
        let mut created = Created::default();
        self.check_shares(&plugin)?;
        let runtime = self.runtimes.add(&self.manifest.engine, &plugin);
        let opened = self.manifest.open_late(&plugin, runtime, &mut created, &mut report);
        opened
            .and_then(|()| runtime.check_grants(&plugin))
            .inspect_err(|_| self.runtimes.remove(&plugin))?;
        created.keep();
        self.manifest.roster.add(plugin);
        self.manifest.roster.recall(rank);
        Ok(())
    }

    /// Stops the plugin and those that require it, and drops their state and their resources.
    /// It gives the names of all that it has stopped, in the order of starting.
    pub fn disable(&mut self, plugin: &str) -> Result<Vec<String>, Error> {
        let roster = &mut self.manifest.roster;
        if roster.enabled(plugin).is_none() && roster.left_out(plugin).is_some() {
            return Ok(Vec::new());
        }
        let stopped: Vec<&Plugin> =
            std::iter::once(roster.find(plugin)?).chain(roster.requiring(plugin)).collect();
        stopped.iter().rev().for_each(|plugin| self.runtimes.remove(plugin));
        let names = stopped.iter().map(|plugin| plugin.name().into()).collect();
        let ranks: HashSet<usize> = stopped.iter().map(|plugin| plugin.entry.rank).collect();
        roster.disable(&ranks);
        Ok(names)
    }

    /// Reads the plugin's script and `plugin.yaml` again, and checks them as loading did. If they are
    /// refused, the old script keeps running; otherwise [`Store::reload`](crate::Store::reload) says
    /// what became of its variables. A plugin that was not running is started, and has none.
    pub fn reload(&mut self, plugin: &str) -> Result<Option<Reload>, Error> {
        self.reload_reviewed(plugin, |_| Ok(()))
    }

    /// As [`Plugins::reload`]. `review` sees the warnings about the new script, and may refuse it.
    #[doc(hidden)]
    pub fn reload_reviewed(
        &mut self,
        plugin: &str,
        review: impl FnOnce(&[Diagnostic]) -> Result<(), Error>,
    ) -> Result<Option<Reload>, Error> {
        let manifest = &mut self.manifest;
        let checked = manifest.check_again(manifest.roster.find(plugin)?.entry.clone());
        // Whoever watches the files must also see a change to those that only the new text imports.
        let files = checked.as_ref().map_or_else(|refused| &refused.files, |(new, _)| &new.files);
        if let Some(Plugin { files: known, .. }) = manifest.roster.enabled_mut(plugin) {
            let added: Vec<_> = files.iter().filter(|it| !known.contains(it)).cloned().collect();
            known.extend(added);
        }
        let (new, mut report) = checked.map_err(|refused| refused.error())?;
        review(report.diagnostics())?;
        self.check_shares(&new)?;

        let manifest = &mut self.manifest;
        let mut created = Created::default();
        let runtime = Runtime::of(&mut self.runtimes, &new);
        manifest.open_late(&new, runtime, &mut created, &mut report)?;
        created.keep();
        let mut reload = None;
        if let State::Running(instance) = runtime.state {
            start_required(&manifest.roster, &mut self.runtimes, &new.entry)?;
            let runtime = Runtime::linked(&manifest.roster, &mut self.runtimes, &new);
            let report = runtime.store.reload(instance, &new.script, runtime.grants(&new))?;
            runtime.lasting.iter_mut().for_each(|lasting| lasting.note_reload(&report));
            reload = Some(report);
        } else {
            runtime.state = State::Waiting;
        }
        manifest.roster.replace(new);
        for runtime in self.runtimes.each.values_mut() {
            if let State::Blocked(..) = runtime.state {
                runtime.state = State::Waiting;
            }
        }
        self.start(plugin).map(|_| reload)
    }

    /// Fails if the plugin has come to link to one that was given a store of its own.
    fn check_shares(&self, plugin: &Plugin) -> Result<(), Error> {
        let Some(apart) = plugin.links().find(|it| !self.runtimes.shares(it)) else {
            return Ok(());
        };
        let message =
            format!("`{}` now links to `{apart}`, which was opened without links", plugin.name());
        Err(Error::new(Code::Manifest, message).with_help("load the manifest again"))
    }
}

impl Manifest {
    /// The plugin as its files are now, with its warnings.
    fn check_again(&self, entry: PluginEntry) -> Result<(Plugin, Report), Box<LeftOut>> {
        let entry = self.read_again(entry);
        let mut report = self.report_on(&entry);
        let plugin = self.check(entry, &mut report)?;
        let name = plugin.name();
        let dependants = self.roster.requiring(name);
        let closing = plugin.entry.requirements().find_map(|requirement| {
            dependants.iter().copied().chain([&plugin]).find(|it| it.name() == requirement.name)
        });
        if let Some(closing) = closing {
            report.add(requirements::cycle(&plugin.entry, chain_to(name, closing, &dependants)));
        }
        for dependant in dependants {
            let mut theirs = self.report_on(&dependant.entry);
            for requirement in dependant.entry.requirements().filter(|it| it.name == name) {
                let required = &plugin.entry;
                requirements::check_release(&dependant.entry, requirement, required, &mut theirs);
            }
            report.extend(theirs.diagnostics());
        }
        links::check_users(self, &plugin, &mut report);
        separation::check(self, Some(&plugin), &mut report);
        Ok((plugin.unless_refused(&report)?, report))
    }

    fn read_again(&self, entry: PluginEntry) -> PluginEntry {
        let Some(old) = entry.package().filter(|old| !old.is_repeated) else { return entry };
        let mut package = Package::read(&old.folder, &self.report);
        if package.is_named && package.name != entry.name {
            let message = format!("the plugin `{}` now has another name", entry.name);
            package
                .report
                .add(error(package.name_span, message).with_help("load the manifest again"));
        }
        PluginEntry { origin: Origin::Package(Arc::new(package)), ..entry }
    }

    /// Opens what a plugin gets after the others have been opened.
    fn open_late(
        &mut self,
        plugin: &Plugin,
        runtime: &mut Runtime,
        created: &mut Created,
        report: &mut Report,
    ) -> Result<(), Error> {
        let known = runtime.handles.len();
        runtime.open(plugin, &mut self.capabilities, created, report)?;
        if runtime.handles.len() > known {
            separation::check(self, Some(plugin), report);
        }
        report.verdict()
    }
}

/// The plugins through which `first` requires the one called `last`, without that one.
fn chain_to<'a>(
    last: &str,
    first: &'a Plugin,
    dependants: &[&'a Plugin],
) -> impl Iterator<Item = &'a str> + Clone {
    let mut chain: Vec<&Plugin> = Vec::from_iter((first.name() != last).then_some(first));
    // A plugin comes after all that it requires, so going backwards meets each next one in turn.
    for &plugin in dependants.iter().rev() {
        let requires = |it: &&Plugin| it.entry.requirements().any(|it| it.name == plugin.name());
        chain.extend(chain.last().is_some_and(requires).then_some(plugin));
    }
    chain.into_iter().map(Plugin::name)
}
