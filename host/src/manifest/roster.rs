//! Which plugins of a manifest are enabled, and which are left out.
//!
//! Invariant: the enabled plugins are in the order of starting, and all that one of them requires
//! is among them.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::path::PathBuf;

use lozenge_lang::diagnostic::{Code, Diagnostic};
use lozenge_lang::source::Sources;

use super::Plugin;
use super::entry::PluginEntry;
use super::order::order;
use super::requirements::Blame;
use crate::Error;

/// A plugin that is refused or not enabled.
pub struct LeftOut {
    pub(super) entry: PluginEntry,
    pub(super) refusal: Option<Error>,
    pub(super) blame: Option<Blame>,
    pub(super) files: Vec<PathBuf>,
}

impl LeftOut {
    pub(super) fn disabled(entry: PluginEntry) -> LeftOut {
        LeftOut { entry, refusal: None, blame: None, files: Vec::new() }
    }

    /// A copy of its refusal.
    pub(super) fn error(&self) -> Error {
        self.refusal.iter().flat_map(Error::diagnostics).cloned().collect::<Vec<_>>().into()
    }

    /// Its name, or that of its folder if its `plugin.yaml` gives none that can be read.
    pub fn name(&self) -> &str {
        &self.entry.name
    }

    /// Why it is refused. There is no error if it is merely not enabled.
    pub fn refusal(&self) -> Option<&Error> {
        self.refusal.as_ref()
    }

    /// Whether it names that plugin among its requirements.
    pub fn requires(&self, plugin: &str) -> bool {
        self.entry.requirements().any(|requirement| requirement.name == plugin)
    }

    /// The files whose change could mend it.
    pub fn files(&self) -> &[PathBuf] {
        &self.files
    }
}

impl std::fmt::Debug for LeftOut {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let mut debug = formatter.debug_struct("LeftOut");
        debug.field("name", &self.name()).field("refusal", &self.refusal).finish_non_exhaustive()
    }
}

#[derive(Default)]
pub(super) struct Roster {
    plugins: Vec<Plugin>,
    left_out: Vec<LeftOut>,
    /// The positions in those two by name. A repeated name has that of the first.
    positions: [HashMap<String, usize>; 2],
    /// While the manifest loads, the names of all its plugins.
    expected: HashSet<String>,
}

impl Roster {
    pub fn expecting(entries: &[PluginEntry]) -> Roster {
        Roster { expected: entries.iter().map(|it| it.name.clone()).collect(), ..Roster::default() }
    }

    pub fn plugins(&self) -> &[Plugin] {
        &self.plugins
    }

    pub fn all_left_out(&self) -> &[LeftOut] {
        &self.left_out
    }

    pub fn enabled(&self, name: &str) -> Option<&Plugin> {
        Some(&self.plugins[*self.positions[0].get(name)?])
    }

    pub fn enabled_mut(&mut self, name: &str) -> Option<&mut Plugin> {
        Some(&mut self.plugins[*self.positions[0].get(name)?])
    }

    pub fn left_out(&self, name: &str) -> Option<&LeftOut> {
        Some(&self.left_out[*self.positions[1].get(name)?])
    }

    /// Whether a plugin of that name is still to be checked, which happens only behind a cycle.
    pub fn is_awaited(&self, name: &str) -> bool {
        self.expected.contains(name)
    }

    /// As [`Roster::enabled`], with an error that says why there is none.
    pub fn find(&self, name: &str) -> Result<&Plugin, Error> {
        self.enabled(name).ok_or_else(|| {
            if let Some(refused) = self.left_out(name).filter(|it| it.refusal.is_some()) {
                return refused.error();
            }
            let message = format!("the manifest has no enabled plugin `{name}`");
            let names = self.plugins.iter().map(Plugin::name);
            let unknown = Diagnostic::unplaced(Code::Name, message).suggesting(name, names);
            Error::from_lang(vec![unknown], &Sources::default())
        })
    }

    /// Puts it last, which is after all that it requires.
    pub fn add(&mut self, plugin: Plugin) {
        self.positions[0].insert(plugin.name().into(), self.plugins.len());
        self.plugins.push(plugin);
    }

    pub fn leave_out(&mut self, plugin: LeftOut) {
        self.positions[1].entry(plugin.name().into()).or_insert(self.left_out.len());
        self.left_out.push(plugin);
    }

    /// Puts a plugin in the place of the enabled one of its name.
    pub fn replace(&mut self, plugin: Plugin) {
        if let Some(old) = self.enabled_mut(&plugin.entry.name) {
            *old = plugin;
        }
        self.rearrange();
    }

    /// Forgets why the plugin of that rank was left out.
    pub fn recall(&mut self, rank: usize) {
        self.left_out.retain(|it| it.entry.rank != rank);
        self.rearrange();
    }

    /// Leaves out the plugins of these ranks.
    pub fn disable(&mut self, ranks: &HashSet<usize>) {
        let disabled = self.plugins.extract_if(.., |it| ranks.contains(&it.entry.rank));
        self.left_out.extend(disabled.map(|plugin| LeftOut::disabled(plugin.entry)));
        self.rearrange();
    }

    /// Restores the order, after plugins have come or gone or changed what they require.
    pub fn rearrange(&mut self) {
        let sequence = order(&self.plugins.iter().map(|it| &it.entry).collect::<Vec<_>>()).sequence;
        let Roster { plugins, mut left_out, .. } = std::mem::take(self);
        let mut plugins: Vec<_> = plugins.into_iter().map(Some).collect();
        sequence.into_iter().filter_map(|at| plugins[at].take()).for_each(|it| self.add(it));
        left_out.sort_by_key(|it| it.entry.rank);
        left_out.into_iter().for_each(|it| self.leave_out(it));
    }

    /// The enabled plugins that `entry` requires, directly or not, in the order of starting. Those
    /// that are not `wanted` are left out, and so is what only they lead to.
    pub fn required_by(
        &self,
        entry: &PluginEntry,
        wanted: impl Fn(&Plugin) -> bool,
    ) -> Vec<&Plugin> {
        let (mut found, mut pending) = (BTreeSet::new(), vec![entry]);
        while let Some(entry) = pending.pop() {
            for &at in entry.requirements().filter_map(|it| self.positions[0].get(&it.name)) {
                if wanted(&self.plugins[at]) && found.insert(at) {
                    pending.push(&self.plugins[at].entry);
                }
            }
        }
        found.into_iter().map(|at| &self.plugins[at]).collect()
    }

    /// The enabled plugins that require the one of that name, directly or not, in the order of
    /// starting.
    pub fn requiring(&self, name: &str) -> Vec<&Plugin> {
        let (mut names, mut found) = (HashSet::from([name]), Vec::new());
        for plugin in &self.plugins {
            if plugin.entry.requirements().any(|requirement| names.contains(&*requirement.name)) {
                names.insert(plugin.name());
                found.push(plugin);
            }
        }
        found
    }
}
