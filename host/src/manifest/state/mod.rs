//! Restores and saves the plugins that have `state:`.
//!
//! Invariant: a save never destroys a saved value that the plugin could not take. The file that has it
//! is kept beside the new one, and a warning says so. A plugin whose file cannot be read does not run.

mod file;

use std::collections::{BTreeSet, HashMap};
use std::path::PathBuf;

use lozenge_lang::diagnostic as lang;

use super::entry::{Located, PluginEntry};
use super::plugins::{Runtime, State};
use super::report::Report;
use super::yaml::error;
use super::{Plugin, Plugins};
use crate::capability::fs::resolve;
use crate::{CarryOver, Diagnostic, Error, ErrorKind, Instance, Reload, Severity, Snapshot, Store};
use file::StateFile;

/// The state files of all plugins, enabled or not, and the files that saving makes beside them. It is
/// a mistake for two plugins to have one.
pub(super) fn files(entries: &[PluginEntry], report: &mut Report) -> Vec<PathBuf> {
    let mut owners: HashMap<PathBuf, (&str, &Located)> = HashMap::new();
    let states = entries.iter().filter_map(|it| Some((&*it.name, it.settings.state.as_ref()?)));
    let mut files = Vec::new();
    for (name, state) in states {
        // A path that cannot be resolved fails its plugin when that starts.
        let place = resolve(&state.path).unwrap_or_else(|_| state.path.clone());
        files.extend([state.path.clone()].into_iter().chain(file::companions(&place)));
        if let Some((first, theirs)) = owners.insert(place, (name, state)).filter(|it| it.0 != name)
        {
            let message = format!("the plugins `{first}` and `{name}` have one state file");
            report.add(
                lang::Diagnostic::error(lang::Code::Overlap, state.span, message)
                    .with_label(theirs.span, format!("`{first}` keeps its state here"))
                    .with_help("give each a file of its own"),
            );
        }
    }
    files
}

/// Fails unless the text of a `state:` can name a file.
pub(super) fn check_path(written: &str, state: &Located) -> Result<(), lang::Diagnostic> {
    if matches!(written.rsplit(std::path::is_separator).next(), Some("" | "." | "..")) {
        let mistake = error(state.span, "`state` names a file, and not a folder");
        return Err(mistake.with_help("write a path such as `state/plugin.json`"));
    }
    super::shell::advice(written, &state.path)
        .map_or(Ok(()), |advice| Err(error(state.span, advice)))
}

/// The state file of a plugin that runs.
pub(super) struct Lasting {
    plugin: String,
    file: StateFile,
    /// The variables that the file holds, and those that it names as left out.
    saved: BTreeSet<String>,
    left_out: BTreeSet<String>,
    /// The file has values that the plugin has not.
    has_more: bool,
    warnings: Vec<Diagnostic>,
}

impl Lasting {
    /// Runs a plugin's top level by `start`, and restores its state. The file is read first, so that a
    /// plugin whose state is damaged has no effects.
    pub(super) fn start(
        plugin: &Plugin,
        state: &Located,
        store: &mut Store,
        start: impl FnOnce(&mut Store) -> Result<Instance, Error>,
    ) -> Result<(Instance, Lasting), Error> {
        let mut file = StateFile::hold(&state.path)?;
        let snapshot = file.read(store.limits().memory)?;
        let instance = start(store)?;
        store.set_carry_over(CarryOver::ByName);
        let (plugin, (saved, left_out, warnings)) = (plugin.name().into(), Default::default());
        let mut lasting = Lasting { plugin, file, saved, left_out, has_more: false, warnings };
        let Some(snapshot) = snapshot else { return Ok((instance, lasting)) };
        lasting.note_contents(&snapshot);
        let report = store.restore(instance, &snapshot).map_err(|error| {
            // The instance has the top level's values, which must not be taken for the saved ones.
            let _ = store.remove(instance);
            lasting.about(error, "restoring")
        })?;
        for (name, reason) in report.reasons() {
            if lasting.is_lost(name, report.kept()) {
                lasting.has_more = true;
                let plugin = &lasting.plugin;
                lasting.warn(format!("`{plugin}` did not get the saved `{name}` back: {reason}"));
            }
        }
        Ok((instance, lasting))
    }

    fn note_contents(&mut self, snapshot: &Snapshot) {
        self.saved = snapshot.variables().map(Into::into).collect();
        self.left_out = snapshot.left_out().map(|(name, _)| name.into()).collect();
    }

    /// Whether a dropped variable or field is in the file. A name that is also `kept` has only lost an
    /// earlier variable that it shadows.
    fn is_lost(&self, dropped: &str, kept: &[String]) -> bool {
        let variable = dropped.split(['.', '[']).next().unwrap_or(dropped);
        (self.saved.contains(variable) || self.saved.contains(dropped))
            && kept.binary_search_by(|name| name.as_str().cmp(dropped)).is_err()
    }

    pub(super) fn note_reload(&mut self, reload: &Reload) {
        self.has_more |= reload.dropped().iter().any(|name| self.is_lost(name, reload.kept()));
    }

    fn save(&mut self, store: &mut Store, instance: Instance) -> Result<(), Error> {
        let snapshot = store.snapshot(instance).map_err(|error| self.about(error, "saving"))?;
        let variables: BTreeSet<&str> = snapshot.variables().collect();
        let loses = self.has_more || self.saved.iter().any(|name| !variables.contains(&**name));
        let why = match self.file.has_changed() {
            true => Some("was changed while the plugin ran"),
            false => loses.then_some("had values that the new one lacks"),
        };
        let kept = self.file.write(&snapshot, store.limits().memory, why.is_some())?;
        for (name, reason) in snapshot.left_out() {
            if !self.left_out.contains(name) {
                self.warn(format!(
                    "the variable `{name}` of `{}` is not saved: {reason}",
                    self.plugin
                ));
            }
        }
        if let Some((kept, why)) = kept.zip(why) {
            let (file, kept) = (self.file.shown().display(), kept.display());
            self.warn(format!(
                "the old state file `{file}` {why}, so it is kept beside it as `{kept}`"
            ));
        }
        self.note_contents(&snapshot);
        self.has_more = false;
        Ok(())
    }

    fn about(&self, error: Error, doing: &str) -> Error {
        let file = self.file.shown().display();
        error.edit(|it| {
            it.notes.push(format!("{doing} `{file}` failed, and the file is left as it is"))
        })
    }

    fn warn(&mut self, message: String) {
        self.warnings
            .push(Diagnostic::new(ErrorKind::State, message).with_severity(Severity::Warning));
    }
}

impl Runtime {
    fn save(&mut self) -> Result<(), Error> {
        match (&mut self.lasting, &self.state) {
            (Some(lasting), State::Running(instance)) => lasting.save(&mut self.store, *instance),
            _ => Ok(()),
        }
    }
}

impl Plugins {
    /// Writes the plugin's state to its file, whole or not at all, and waits for the disk. It does
    /// nothing for a plugin that has no `state`, has not started, or has failed to.
    ///
    /// Nothing else saves: not dropping the plugins, nor [disabling](Plugins::disable) one.
    pub fn save(&mut self, plugin: &str) -> Result<(), Error> {
        Runtime::of(&mut self.runtimes, self.manifest.roster.find(plugin)?).save()
    }

    /// Saves every plugin in order, and gives the name and error of each for which that failed.
    #[must_use]
    pub fn save_all(&mut self) -> Vec<(String, Error)> {
        let failure = |plugin: &Plugin| {
            Some((plugin.name().into(), Runtime::of(&mut self.runtimes, plugin).save().err()?))
        };
        self.manifest.roster.plugins().iter().filter_map(failure).collect()
    }

    /// Takes what starting and saving have had to tell since the last call: each saved value that did
    /// not come back, each variable that cannot be saved, and each old file that was kept.
    #[must_use]
    pub fn take_state_warnings(&mut self) -> Vec<Diagnostic> {
        let all = self.runtimes.each.values_mut().filter_map(|runtime| runtime.lasting.as_mut());
        all.flat_map(|lasting| lasting.warnings.drain(..)).collect()
    }
}
