//! Decides which plugins may run. Loading, enabling and reloading all check a plugin here.
//!
//! Invariant: what is wrong with a package leaves out that package and those that require it, and
//! never reaches the manifest's own report.

use std::path::{Path, PathBuf};

use lozenge_lang::diagnostic::{Code, Diagnostic};
use lozenge_lang::syntax::MAX_SOURCE_BYTES;

use super::entry::{Located, PluginEntry};
use super::order::order;
use super::package::Package;
use super::report::Report;
use super::roster::{LeftOut, Roster};
use super::{Manifest, Plugin, config, grants, links, requirements, separation, shell, yaml};
use crate::capability::Folder;
use crate::capability::fs::source::{Unread, read_inside, read_regular};
use crate::{CompileOptions, Engine, Script};

impl Manifest {
    /// Checks the plugins in the order of starting.
    pub(super) fn admit_all(&mut self, entries: &[PluginEntry], report: &mut Report) {
        self.roster = Roster::expecting(entries);
        let order = order(&entries.iter().collect::<Vec<_>>());
        for cycle in &order.cycles {
            for (step, &at) in cycle.iter().enumerate() {
                let others = cycle[step + 1..].iter().chain(&cycle[..step]);
                let mut own = self.report_on(&entries[at]);
                own.add(requirements::cycle(&entries[at], others.map(|&it| &*entries[it].name)));
                self.refuse(LeftOut::refused(entries[at].clone(), &own), report);
            }
        }
        for entry in order.sequence.into_iter().map(|at| entries[at].clone()) {
            if !entry.settings.enabled {
                self.roster.leave_out(LeftOut::disabled(entry));
                continue;
            }
            let mut own = self.report_on(&entry);
            let checked = self.check(entry, &mut own).and_then(|plugin| {
                separation::check_defaults(self, &plugin, entries, &mut own);
                plugin.unless_refused(&own)
            });
            match checked {
                Ok(plugin) => {
                    report.extend(own.diagnostics());
                    self.roster.add(plugin);
                }
                Err(refused) => self.refuse(*refused, report),
            }
        }
        self.roster.rearrange();
    }

    fn refuse(&mut self, refused: LeftOut, report: &mut Report) {
        let is_own_fault = refused.entry.package().is_none() && refused.blame.is_none();
        if let Some(refusal) = refused.refusal().filter(|_| is_own_fault) {
            report.extend(refusal.diagnostics());
        }
        self.roster.leave_out(refused);
    }

    /// A report that can point into the manifest and the plugin's package, and that already has the
    /// mistakes of that package.
    pub(super) fn report_on(&self, entry: &PluginEntry) -> Report {
        entry.package().map_or_else(|| self.report.anew(), |package| package.report.clone())
    }

    /// Checks one plugin's requirements, script, grants and `config`. If only the last two are wrong
    /// there is still a plugin, so the report has the last word.
    pub(super) fn check(
        &self,
        entry: PluginEntry,
        report: &mut Report,
    ) -> Result<Plugin, Box<LeftOut>> {
        let mut blame = None;
        if !report.has_errors() {
            requirements::check_host(&entry, &self.engine, report);
            blame = requirements::check_plugins(&entry, &self.roster, report);
        }
        if report.has_errors() {
            return Err(Box::new(LeftOut { blame, ..LeftOut::refused(entry, report) }));
        }
        let plugin = self.check_alone(entry, report)?;
        #[cfg(feature = "lock")]
        self.lock.iter().for_each(|lock| lock.check(self, &plugin, report));
        Ok(plugin)
    }

    /// As [`Manifest::check`], without its requirements and the lock.
    pub(super) fn check_alone(
        &self,
        entry: PluginEntry,
        report: &mut Report,
    ) -> Result<Plugin, Box<LeftOut>> {
        let (script, files) = self.compile(&entry, report);
        let Some(script) = script else {
            return Err(Box::new(LeftOut { files, ..LeftOut::refused(entry, report) }));
        };
        report.extend(script.warnings());
        let grants = grants::check(self, &entry, &script, report);
        let config = config::read(&entry, &script, report);
        let links = links::resolve(self, &entry, &script, report);
        let plugin = Plugin { entry, script, grants, links, config, loaded: files.len(), files };
        links::check(self, &plugin, &plugin, report);
        Ok(plugin)
    }

    /// The plugin's script unless it is refused, and all the files that were asked for.
    pub(super) fn compile(
        &self,
        entry: &PluginEntry,
        report: &mut Report,
    ) -> (Option<Script>, Vec<PathBuf>) {
        compile(&self.engine, entry, |name| Some(&self.roster.enabled(name)?.script), report)
    }
}

/// As [`Manifest::compile`]. `required` gives the script of another plugin.
pub(super) fn compile<'a>(
    engine: &Engine,
    entry: &PluginEntry,
    required: impl Fn(&str) -> Option<&'a Script>,
    report: &mut Report,
) -> (Option<Script>, Vec<PathBuf>) {
    let path = &entry.script().path;
    let modules = Folder::beside(path);
    let links: Vec<_> =
        entry.requirements().filter_map(|it| Some((&*it.name, required(&it.name)?))).collect();
    let script = text_of(entry.script(), read_script(entry), report).and_then(|text| {
        let options = CompileOptions::new().modules(&modules).links(&links);
        let (name, options) =
            (path.display().to_string(), options.memory(entry.settings.limits.memory));
        let compiled = engine.compile_with_options(&name, &text, options);
        compiled.map_err(|refusal| report.extend(refusal.diagnostics())).ok()
    });
    let files = std::iter::once(path.clone()).chain(modules.requested());
    (script, files.chain(entry.package().map(Package::file)).collect())
}

impl Plugin {
    pub(super) fn unless_refused(self, report: &Report) -> Result<Plugin, Box<LeftOut>> {
        if !report.has_errors() {
            return Ok(self);
        }
        Err(Box::new(LeftOut { files: self.files, ..LeftOut::refused(self.entry, report) }))
    }
}

impl LeftOut {
    fn refused(entry: PluginEntry, report: &Report) -> LeftOut {
        let files = entry.package().map(Package::file).into_iter().collect();
        LeftOut { entry, refusal: Some(report.refusal()), blame: None, files }
    }
}

/// A package's script is found without leaving its folder. So are the modules beside it, since
/// every link on the way to it has then been seen to stay inside.
pub(super) fn read_script(entry: &PluginEntry) -> Result<String, Unread> {
    match entry.package() {
        Some(package) => read_inside(&package.folder, &package.inner_script, MAX_SOURCE_BYTES),
        None => read_regular(&entry.script().path, MAX_SOURCE_BYTES),
    }
}

/// A file that cannot be opened is the mistake of whoever names it, and one that is not text is its
/// own.
pub(super) fn text_of(
    located: &Located,
    read: Result<String, Unread>,
    report: &mut Report,
) -> Option<String> {
    let path = &located.path;
    match read {
        Ok(text) => return Some(text),
        Err(unread @ Unread::Io(_)) => {
            report.add(with_path_advice(yaml::error(located.span, unread.describe(path)), path));
        }
        Err(unread) => report.extend(unread.into_error(path, Code::Syntax).diagnostics()),
    }
    None
}

fn with_path_advice(unread: Diagnostic, path: &Path) -> Diagnostic {
    let unexpanded = path.iter().find_map(|name| shell::advice(name.to_str()?, path));
    if let Some(advice) = unexpanded {
        return unread.with_help(advice);
    }
    if cfg!(not(windows)) && path.to_string_lossy().contains('\\') {
        return unread.with_help("write paths with `/`, which works on every system");
    }
    unread.with_note("paths are relative to the file that gives them")
}
