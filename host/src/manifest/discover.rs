//! Finds the packages in the folders under `discover`, and joins them to the operator's entries.
//!
//! Invariant: the result does not depend on the order in which the system lists a folder, and a
//! package never gets an entry that could be meant for another.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use lozenge_lang::diagnostic::Code;

use super::document::Document;
use super::entry::{Located, Origin, PluginEntry, Settings};
use super::package::{PACKAGE_FILE, Package};
use super::report::Report;
use super::shell;
use super::yaml::{error, one_line};
use crate::capability::fs::cause;

/// What people save in place of a `plugin.yaml`.
const NEAR_MISSES: [&str; 2] = ["plugin.yml", "plugin.yaml.txt"];

#[derive(Default)]
pub(super) struct Discovered {
    /// Every plugin, by rank: those with a `script` as the manifest has them, and then the packages
    /// by name.
    pub entries: Vec<PluginEntry>,
    /// The places outside the folders under `discover` where a package is found, or would be.
    pub outlying: Vec<PathBuf>,
}

/// Only the operator's mistakes go to the report.
pub(super) fn discover(document: &Document, report: &mut Report) -> Discovered {
    let mut search = Search { report, seen: HashSet::new(), packages: vec![], outlying: vec![] };
    document.discover.iter().for_each(|place| search.look_in(place));
    let Search { mut packages, outlying, .. } = search;
    packages.sort_by(|one, two| (&one.name, &one.folder).cmp(&(&two.name, &two.folder)));
    refuse_repeated(&mut packages, &document.plugins);
    check_additions(document, &packages, report);

    let additions: HashMap<&str, &Settings> =
        document.additions.iter().map(|(name, settings)| (name.name(), settings)).collect();
    let mut entries = document.plugins.clone();
    for package in packages {
        let settings = match additions.get(package.name.as_str()) {
            Some(&settings) => settings.clone(),
            None => Settings::unmentioned(document.default_limits),
        };
        let (name, rank) = (package.name.clone(), entries.len());
        entries.push(PluginEntry {
            name,
            rank,
            origin: Origin::Package(Arc::new(package)),
            settings,
        });
    }
    Discovered { entries, outlying }
}

struct Search<'a> {
    report: &'a mut Report,
    /// The real folders of the packages, so that one which is found twice counts once.
    seen: HashSet<PathBuf>,
    packages: Vec<Package>,
    outlying: Vec<PathBuf>,
}

impl Search<'_> {
    fn look_in(&mut self, place: &Located) {
        let path = &place.path;
        if let Some(folder) =
            path.parent().filter(|_| path.ends_with(PACKAGE_FILE) && path.is_file())
        {
            self.outlying.push(folder.join("."));
            return self.add(folder);
        }
        let listed = path.join(".").read_dir().and_then(|entries| {
            entries.map(|entry| Ok(path.join(entry?.file_name()))).collect::<Result<Vec<_>, _>>()
        });
        let mut folders = listed.unwrap_or_else(|failure| {
            let message =
                format!("cannot open the folder `{}`: {}", path.display(), cause(&failure));
            let advice = path.iter().find_map(|name| shell::advice(name.to_str()?, path));
            self.report.add(error(place.span, message).with_help(
                advice.unwrap_or("name a folder of packages, relative to the manifest".into()),
            ));
            Vec::new()
        });
        folders.sort();
        for folder in folders {
            // Whoever can write where a link leads could put a package there for the next run.
            if folder.is_symlink() && !folder.is_file() {
                self.outlying.push(folder.clone());
            }
            if is_there(&folder.join(PACKAGE_FILE)) {
                self.add(&folder);
            } else if let Some(file) = misplaced(&folder) {
                let message = format!(
                    "`{}` is not loaded: a package is a folder in here that holds a `{PACKAGE_FILE}`",
                    one_line(&file.to_string_lossy()),
                );
                self.report.warn(Code::Manifest, place.span, message);
            }
        }
    }

    fn add(&mut self, folder: &Path) {
        if self.seen.insert(folder.join(".").canonicalize().unwrap_or_else(|_| folder.into())) {
            self.packages.push(Package::read(folder, self.report));
        }
    }
}

/// A file in a folder that may not be searched counts, so that its package is refused and not
/// overlooked.
fn is_there(file: &Path) -> bool {
    use std::io::ErrorKind::PermissionDenied;
    file.symlink_metadata().err().is_none_or(|error| error.kind() == PermissionDenied)
}

/// The file that was meant to make `entry` a package, as after an archive is unpacked one level too
/// high or too deep.
fn misplaced(entry: &Path) -> Option<PathBuf> {
    const MAX_TRIED: usize = 8;
    if entry.ends_with(PACKAGE_FILE) {
        return Some(entry.into());
    }
    let inner = entry.read_dir().ok()?.take(MAX_TRIED).flatten();
    let nested = inner.map(|inner| inner.path().join(PACKAGE_FILE));
    NEAR_MISSES.map(|name| entry.join(name)).into_iter().chain(nested).find(|file| file.is_file())
}

/// All the packages of one name are refused, since any of them may be after the grants of another.
fn refuse_repeated(packages: &mut [Package], scripted: &[PluginEntry]) {
    let scripted: HashMap<&str, _> = scripted.iter().map(|it| (&*it.name, it.span())).collect();
    for alike in packages.chunk_by_mut(|one, two| one.name == two.name) {
        let first_two: Vec<PathBuf> = alike.iter().take(2).map(Package::file).collect();
        for package in alike {
            let (name, span) = (&package.name, package.name_span);
            let other = first_two.iter().find(|&file| *file != package.file());
            let repeated = match (scripted.get(name.as_str()), other) {
                (Some(&key), _) => error(span, format!("the name `{name}` is repeated"))
                    .with_label(key, "this plugin has it too, and a `script` of its own")
                    .with_help("rename that entry, or remove its `script` to add to the package"),
                (None, Some(other)) => {
                    let [own, other] =
                        [&package.file(), other].map(|file| one_line(&file.to_string_lossy()));
                    error(
                        span,
                        format!("the name `{name}` is repeated: `{own}` and `{other}` have it"),
                    )
                    .with_help("remove one of the two folders")
                }
                (None, None) => continue,
            };
            package.is_repeated = true;
            package.report.add(repeated);
        }
    }
}

fn check_additions(document: &Document, packages: &[Package], report: &mut Report) {
    let names: HashSet<&str> = packages.iter().map(|package| &*package.name).collect();
    // The entry may be meant for a package whose name could not be read.
    let is_certain = packages.iter().all(|package| package.is_named);
    for (key, _) in document.additions.iter().filter(|(key, _)| !names.contains(key.name())) {
        let name = key.name();
        let message = format!("`{name}` has no `script`, and no package of that name was found");
        if !is_certain {
            report.warn(Code::Manifest, key.span, message);
        } else if !report.is_full() {
            let unknown = error(key.span, message);
            report.add(match packages.iter().find(|package| package.folder.ends_with(name)) {
                Some(package) => unknown
                    .with_help(format!("the package in that folder is called `{}`", package.name)),
                None => unknown
                    .with_help("put the package in a folder under `discover`, or remove this entry")
                    .suggesting(name, packages.iter().map(|package| &*package.name)),
            });
        }
    }
}
