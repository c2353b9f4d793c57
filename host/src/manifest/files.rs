//! Finds the files that a manifest depends on, whether or not it is accepted.

use std::env::consts::{DLL_PREFIX, DLL_SUFFIX};
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use lozenge_lang::source::Source;

use super::admission::read_script;
use super::discover::discover;
use super::document::{self, MAX_MANIFEST_BYTES};
use super::entry::PluginEntry;
use super::package::Package;
use super::reader::parse_file;
use super::report::Report;
use crate::capability::Folder;
use crate::{CompileOptions, Engine, Error};

/// The paths to watch while the manifest at `path` is refused: its own, and those of its lock and of the packages,
/// scripts, modules, definitions, libraries and folders that it names, whether or not they exist.
pub fn files_named_by(path: impl AsRef<Path>) -> Vec<PathBuf> {
    let path = path.as_ref();
    let folder = path.parent().unwrap_or(Path::new(""));
    let mut files = vec![path.to_owned(), super::lock_path(path)];
    let Ok((root, mut unheard)) = parse_file(path, MAX_MANIFEST_BYTES) else { return files };
    let document = document::read(&root, folder, &mut unheard);
    files.extend(document.natives.iter().flat_map(|native| spellings(&native.library.path)));
    files.extend(document.definitions.iter().chain(&document.discover).map(|it| it.path.clone()));
    let granted = document.capabilities.iter().filter_map(|it| it.options.get("path")?.text().ok());
    files.extend(granted.map(|granted| folder.join(granted)));
    let entries = discover(&document, &mut unheard).entries;
    files.extend(entries.iter().filter_map(PluginEntry::package).map(Package::file));
    files.extend(entries.iter().filter(|it| it.settings.enabled).flat_map(script_and_modules));
    files
}

/// The entry script of the package in `folder`, or the mistakes in its `plugin.yaml`.
pub fn script_of_package(folder: impl AsRef<Path>) -> Result<PathBuf, Error> {
    let package = Package::read(folder.as_ref(), &Report::new(Source::new("", "")));
    package.report.verdict().map(|()| package.script.path)
}

/// The path of a library with and without the platform's prefix and suffix.
fn spellings(path: &Path) -> [PathBuf; 4] {
    let name = path.file_name().unwrap_or_default();
    [("", ""), (DLL_PREFIX, ""), ("", DLL_SUFFIX), (DLL_PREFIX, DLL_SUFFIX)].map(
        |(prefix, suffix)| {
            path.with_file_name(OsString::from_iter([prefix.as_ref(), name, suffix.as_ref()]))
        },
    )
}

fn script_and_modules(entry: &PluginEntry) -> Vec<PathBuf> {
    let path = &entry.script().path;
    let modules = Folder::beside(path);
    if let Ok(text) = read_script(entry) {
        // Imports are looked for before any name is, so the engine and its verdict do not matter.
        let options = CompileOptions::new().modules(&modules).memory(entry.settings.limits.memory);
        Engine::new().check(&[Source::new("", text).into()], options, None, false);
    }
    std::iter::once(path.clone()).chain(modules.requested()).collect()
}
