//! The lock: each plugin as the operator last approved it.
//!
//! Invariant: the same plugins give the same lock, wherever their folder lies and however their
//! files are encoded or their lines end.

mod change;
mod file;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use lozenge_lang::diagnostic::Code;
use lozenge_lang::source::Span;
use sha2::{Digest, Sha256};

pub use change::Change;

use super::report::Report;
use super::yaml::error;
use super::{Manifest, Plugin};
use crate::Error;
use crate::script::link_name;
use crate::tooling::{Analysis, Reached};

/// For each plugin its release, a hash of its sources, and what each of its entry points reaches. It
/// displays as the text of a `lozenge.lock`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Lock {
    plugins: BTreeMap<String, Locked>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
struct Locked {
    release: Option<String>,
    sources: String,
    /// By entry point.
    reach: BTreeMap<String, Reach>,
}

type Reach = BTreeMap<Target, Access>;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Target {
    /// By its name in the manifest, which the plugin cannot choose.
    Capability(String),
    /// By its type, since the name of a parameter means nothing to the host.
    Argument(String),
    /// By the name of the plugin behind it.
    Link(String),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
enum Access {
    Read,
    Change,
}

impl Lock {
    /// The plugins of a manifest as they are now. That includes each one that is not enabled but
    /// could be, and none that is refused.
    pub fn of(manifest: &Manifest) -> Result<Lock, Error> {
        let mut plugins = BTreeMap::new();
        let disabled = manifest.left_out().iter().filter(|it| it.refusal().is_none());
        let disabled = disabled.filter_map(|plugin| {
            let mut report = manifest.report_on(&plugin.entry);
            let checked = manifest.check_alone(plugin.entry.clone(), &mut report);
            checked.and_then(|plugin| plugin.unless_refused(&report)).ok()
        });
        for plugin in disabled.chain(manifest.plugins().iter().cloned()) {
            plugins.insert(plugin.name().into(), Locked::of(manifest, &plugin)?);
        }
        Ok(Lock { plugins })
    }

    /// Where the manifest at that path has its lock: `lozenge.lock` for `lozenge.yaml`.
    pub fn path_for(manifest: impl AsRef<Path>) -> PathBuf {
        super::lock_path(manifest.as_ref())
    }

    /// The lock of a manifest that must have one.
    pub(super) fn required_by(manifest: &Path) -> Result<Lock, Error> {
        let path = Lock::path_for(manifest);
        if path.is_file() {
            return Lock::read(path);
        }
        let missing = Error::new(Code::Manifest, format!("there is no lock `{}`", path.display()));
        Err(missing.with_help("write one with `lozenge lock`"))
    }

    /// Refuses a plugin that is not as the lock has it.
    pub(super) fn check(&self, manifest: &Manifest, plugin: &Plugin, report: &mut Report) {
        /// The changes that widen the reach come first, so those are the last to be left out.
        const MAX_NOTES: usize = 50;
        let (name, old) = (plugin.name(), self.plugins.get(plugin.name()));
        let new = match Locked::of(manifest, plugin) {
            Ok(new) if Some(&new) == old => return,
            Ok(new) => new,
            Err(error) => return report.extend(error.diagnostics()),
        };
        let lock = Lock::path_for(&manifest.files[0]);
        let how = if old.is_some() { "differs from" } else { "is not in" };
        let message = format!("the plugin `{name}` {how} `{}`", lock.display());
        let mut refusal = error(plugin.entry.span(), message)
            .with_help("if you accept it as it is now, run `lozenge lock`");
        let changes = change::between(name, old, &new);
        refusal.notes.extend(changes.iter().take(MAX_NOTES).map(Change::to_string));
        if changes.len() > MAX_NOTES {
            refusal.notes.push(format!("there are {} more changes", changes.len() - MAX_NOTES));
        }
        report.add(refusal);
    }

    /// Warns of each plugin that only the lock has.
    pub(super) fn check_none_is_gone(&self, manifest: &Manifest, report: &mut Report) {
        let roster = &manifest.roster;
        let is_gone =
            |name: &&String| roster.enabled(name).is_none() && roster.left_out(name).is_none();
        for name in self.plugins.keys().filter(is_gone) {
            let message =
                format!("the lock has the plugin `{}`, which is gone", super::yaml::one_line(name));
            report.warn(Code::Manifest, Span::default(), message);
        }
    }
}

impl Locked {
    fn of(manifest: &Manifest, plugin: &Plugin) -> Result<Locked, Error> {
        let analysis = Analysis::of_script(&manifest.engine, &plugin.script);
        // An empty answer must not pass for a script that reaches nothing.
        if analysis.has_errors() {
            return Err(analysis.diagnostics().to_vec().into());
        }
        let mut reach: BTreeMap<String, Reach> = BTreeMap::new();
        for point in analysis.entry_points() {
            let targets = reach.entry(point.name).or_default();
            for reached in point.reaches {
                let access = if reached.is_read_only { Access::Read } else { Access::Change };
                let holder = manifest.holder(plugin, reached.holder.as_deref());
                if let Some(target) = target(holder.unwrap_or(plugin), reached) {
                    let widest = targets.entry(target).or_insert(access);
                    *widest = access.max(*widest);
                }
            }
        }
        let release = plugin.entry.package().and_then(|package| package.release.as_ref());
        Ok(Locked { release: release.map(ToString::to_string), sources: digest(plugin), reach })
    }
}

/// An optional need that is not granted reaches nothing.
fn target(plugin: &Plugin, reached: Reached) -> Option<Target> {
    if !reached.is_granted {
        return Some(Target::Argument(reached.type_text.replace('&', "")));
    }
    if let Some(linked) =
        plugin.links().find(|it| reached.is_link() && link_name(it) == reached.name)
    {
        return Some(Target::Link(linked.into()));
    }
    if let Some((_, capability)) = plugin.grants().find(|(name, _)| *name == reached.name) {
        return Some(Target::Capability(capability.into()));
    }
    let mut needs = plugin.script.needs().iter();
    let is_absent = needs.any(|need| need.name() == reached.name && need.is_optional());
    (!is_absent).then_some(Target::Capability(reached.name))
}

/// This hashes the very texts that were checked, which are decoded and have their line endings
/// unified. A module counts under the path that imports it.
fn digest(plugin: &Plugin) -> String {
    let interface = plugin.script.interface();
    let modules =
        interface.modules.values().map(|it| (&*it.path, interface.sources.get(it.source)));
    let mut texts: Vec<(&str, &str)> =
        modules.filter(|(_, source)| !source.builtin).map(|(path, it)| (path, &*it.text)).collect();
    texts.extend(plugin.entry.package().map(|it| (super::package::PACKAGE_FILE, it.text())));
    texts.sort_unstable();
    let mut hasher = Sha256::new();
    for part in texts.into_iter().flat_map(|(path, text)| [path, text]) {
        hasher.update((part.len() as u64).to_le_bytes());
        hasher.update(part);
    }
    let hex: String = hasher.finalize().iter().map(|byte| format!("{byte:02x}")).collect();
    format!("sha256:{hex}")
}
