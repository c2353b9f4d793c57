//! The plugins of a manifest while they run.
//!
//! Invariant: each plugin has limits of its own, so whatever one of them does or spends, the
//! others go on. A plugin's top level runs only once those that it requires have run theirs.

use std::collections::BTreeMap;

use super::config::CONFIG;
use super::entry::PluginEntry;
use super::roster::Roster;
use super::runtimes::Runtimes;
use super::state::Lasting;
use super::{Manifest, Plugin};
use crate::{
    AnyHandle, Arguments, Diagnostic, Engine, Error, ErrorKind, FromScript, Grants, Instance, Step,
    Store,
};

/// The plugins of a [`Manifest`], called by name. Each starts at its first use, or by
/// [`Plugins::start`].
pub struct Plugins {
    pub(super) manifest: Manifest,
    pub(super) runtimes: Runtimes,
}

pub(super) struct Runtime {
    pub store: Store,
    /// By the capability's name in the manifest, with whether it is read-only.
    pub handles: BTreeMap<String, (AnyHandle, bool)>,
    /// The instances behind its links, when it was last started or reloaded.
    pub links: Vec<(String, Instance)>,
    pub state: State,
    /// Present while a plugin that has `state` runs.
    pub lasting: Option<Lasting>,
}

pub(super) enum State {
    Waiting,
    Running(Instance),
    /// The top level failed. Running it again unasked would repeat its effects.
    Failed(Vec<Diagnostic>),
    /// It requires the plugin of this name, directly or not, which has failed.
    Blocked(String, ErrorKind),
}

impl Runtime {
    pub fn new(engine: &Engine, plugin: &Plugin) -> Runtime {
        let mut store = Store::new(engine);
        store.set_limits(plugin.limits());
        Runtime {
            store,
            handles: BTreeMap::new(),
            links: Vec::new(),
            state: State::Waiting,
            lasting: None,
        }
    }

    pub fn grants(&self, plugin: &Plugin) -> Grants {
        let links =
            self.links.iter().fold(Grants::new(), |grants, (name, it)| grants.link(name, *it));
        let config =
            plugin.config.iter().fold(links, |grants, config| grants.with(CONFIG, config.clone()));
        plugin.grants().fold(config, |grants, (name, capability)| match self.handles[capability] {
            (handle, true) => grants.view(name, handle),
            (handle, false) => grants.with(name, handle),
        })
    }

    fn run_top_level(&mut self, plugin: &Plugin) -> Result<Instance, Error> {
        let grants = self.grants(plugin);
        let start = |store: &mut Store| store.instantiate(&plugin.script, grants);
        let started = match &plugin.entry.settings.state {
            None => start(&mut self.store),
            Some(file) => {
                Lasting::start(plugin, file, &mut self.store, start).map(|(it, lasting)| {
                    self.lasting = Some(lasting);
                    it
                })
            }
        };
        self.state = match &started {
            Ok(instance) => State::Running(*instance),
            Err(error) => State::Failed(error.diagnostics().to_vec()),
        };
        started
    }
}

/// Starts a plugin whose requirements have all been tried.
fn start_alone(
    roster: &Roster,
    runtimes: &mut Runtimes,
    plugin: &Plugin,
) -> Result<Instance, Error> {
    match &Runtime::of(runtimes, plugin).state {
        State::Running(instance) => return Ok(*instance),
        State::Failed(why) => return Err(why.clone().into()),
        State::Waiting | State::Blocked(..) => {}
    }
    let Some((failed, kind)) = failed_requirement(roster, runtimes, &plugin.entry) else {
        return Runtime::linked(roster, runtimes, plugin).run_top_level(plugin);
    };
    let error = not_started(&plugin.entry, &failed, kind);
    Runtime::of(runtimes, plugin).state = State::Blocked(failed, kind);
    Err(error)
}

fn failed_requirement(
    roster: &Roster,
    runtimes: &Runtimes,
    entry: &PluginEntry,
) -> Option<(String, ErrorKind)> {
    let mut required = entry.requirements().filter_map(|it| roster.enabled(&it.name));
    required.find_map(|required| match &runtimes.each[&required.entry.rank].state {
        State::Failed(why) => Some((required.name().into(), why[0].kind())),
        State::Blocked(failed, kind) => Some((failed.clone(), *kind)),
        State::Waiting | State::Running(_) => None,
    })
}

fn not_started(entry: &PluginEntry, failed: &str, kind: ErrorKind) -> Error {
    let message =
        format!("the plugin `{}` cannot start, because `{failed}` has failed", entry.name);
    vec![Diagnostic::new(kind, message).with_note("it requires that plugin")].into()
}

/// Starts all that `entry` requires. It fails if one of them does.
pub(super) fn start_required(
    roster: &Roster,
    runtimes: &mut Runtimes,
    entry: &PluginEntry,
) -> Result<(), Error> {
    let is_waiting = |it: &Plugin| matches!(runtimes.each[&it.entry.rank].state, State::Waiting);
    for required in roster.required_by(entry, is_waiting) {
        // Its state keeps the error, for whoever uses that plugin.
        let _ = start_alone(roster, runtimes, required);
    }
    let failed = failed_requirement(roster, runtimes, entry);
    failed.map_or(Ok(()), |(failed, kind)| Err(not_started(entry, &failed, kind)))
}

impl Plugins {
    /// What was loaded, with each plugin as it was last reloaded, enabled or disabled.
    pub fn manifest(&self) -> &Manifest {
        &self.manifest
    }

    /// Runs the plugin's top level unless it has run, and before that those of the plugins that it
    /// requires. If one has failed, so does every later use of the plugin, until that one is reloaded.
    /// A plugin with `state` then gets its saved values.
    pub fn start(&mut self, plugin: &str) -> Result<Instance, Error> {
        let (roster, runtimes) = (&self.manifest.roster, &mut self.runtimes);
        let plugin = roster.find(plugin)?;
        if let State::Waiting = Runtime::of(runtimes, plugin).state {
            // `start_alone` gives this error too, and remembers it.
            let _ = start_required(roster, runtimes, &plugin.entry);
        }
        start_alone(roster, runtimes, plugin)
    }

    /// Starts every plugin in order, and gives the name and error of each that failed.
    #[must_use]
    pub fn start_all(&mut self) -> Vec<(String, Error)> {
        let (roster, runtimes) = (&self.manifest.roster, &mut self.runtimes);
        let failure = |plugin: &Plugin| {
            Some((plugin.name().into(), start_alone(roster, runtimes, plugin).err()?))
        };
        roster.plugins().iter().filter_map(failure).collect()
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

    /// As [`Plugins::call`], in the way of [`Instance::call_async`]. A top level that has yet to run
    /// cannot wait.
    pub async fn call_async<R: FromScript>(
        &mut self,
        plugin: &str,
        function: &str,
        arguments: impl Arguments,
    ) -> Result<R, Error> {
        self.start(plugin)?.call_async(self.store(plugin)?, function, arguments).await
    }

    /// Starts a [task](crate::Task) in a plugin, as [`Instance::start`] does. Resume it in
    /// [the store](Plugins::store) of the same plugin.
    pub fn start_task<P: FromScript, R: FromScript>(
        &mut self,
        plugin: &str,
        function: &str,
        arguments: impl Arguments,
    ) -> Result<Step<P, R>, Error> {
        self.start(plugin)?.start(self.store(plugin)?, function, arguments)
    }

    /// Whether the plugin is enabled, and has a `pub fn` of that name.
    pub fn has(&self, plugin: &str, function: &str) -> bool {
        self.manifest.roster.enabled(plugin).is_some_and(|it| it.script.has_function(function))
    }

    /// The enabled plugins that have a `pub fn` of that name, in the order of starting. Loop over them
    /// to lend each a `&mut`, which [`Plugins::call_all`] cannot clone.
    pub fn having(&self, function: &str) -> Vec<String> {
        let plugins = self.manifest.plugins().iter();
        plugins.filter(|it| it.script.has_function(function)).map(|it| it.name().into()).collect()
    }

    /// Calls the function in each plugin that [has it](Plugins::having), and gives each one's name
    /// and result. The failure of one does not stop the others.
    #[must_use]
    pub fn call_all<R: FromScript>(
        &mut self,
        function: &str,
        arguments: impl Arguments + Clone,
    ) -> Vec<(String, Result<R, Error>)> {
        let plugins = self.having(function);
        let call = |plugin: String| {
            let result = self.call(&plugin, function, arguments.clone());
            (plugin, result)
        };
        plugins.into_iter().map(call).collect()
    }

    /// The plugin's store: to set its output or limits, cancel it, or use the [`Instance`] that
    /// [`Plugins::start`] gives.
    ///
    /// Plugins with links share a store, which then has this one's limits and output. Cancelling it
    /// stops the call of whichever of them is running.
    pub fn store(&mut self, plugin: &str) -> Result<&mut Store, Error> {
        Ok(&mut Runtime::of(&mut self.runtimes, self.manifest.roster.find(plugin)?).store)
    }
}

impl std::fmt::Debug for Plugins {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Plugins").field("manifest", &self.manifest).finish_non_exhaustive()
    }
}
