//! Finds the files that a manifest depends on, whether or not it is accepted.

use std::env::consts::{DLL_PREFIX, DLL_SUFFIX};
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use lozenge_lang::source::Source;
use lozenge_lang::syntax::MAX_SOURCE_BYTES;

use super::document::{self, Document, PluginEntry};
use super::report::{MANIFEST, Report};
use super::yaml;
use crate::capability::Folder;
use crate::capability::fs::source::read_regular;
use crate::{CompileOptions, Engine};

/// The paths to watch while the manifest at `path` is refused: its own, and those of the scripts,
/// modules, definitions, libraries and folders that it names, whether or not they exist.
pub fn files_named_by(path: impl AsRef<Path>) -> Vec<PathBuf> {
    let path = path.as_ref();
    let folder = path.parent().unwrap_or(Path::new(""));
    let document = read(path, folder).unwrap_or_default();
    let mut files = vec![path.to_owned()];
    files.extend(document.natives.iter().flat_map(|native| spellings(&native.library.path)));
    files.extend(document.definitions.into_iter().map(|located| located.path));
    let granted = document.capabilities.iter().filter_map(|it| it.options.get("path")?.text().ok());
    files.extend(granted.map(|granted| folder.join(granted)));
    files.extend(document.plugins.iter().flat_map(script_and_modules));
    files
}

fn read(path: &Path, folder: &Path) -> Option<Document> {
    let text = read_regular(path, MAX_SOURCE_BYTES).ok()?;
    let mut unheard = Report::new(Source::new("", text));
    let root = yaml::parse(unheard.text(), MANIFEST).ok()?;
    Some(document::read(&root, folder, &mut unheard))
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
    let path = &entry.script.path;
    let modules = Folder::beside(path);
    if let Ok(text) = read_regular(path, MAX_SOURCE_BYTES) {
        // Imports are looked for before any name is, so the engine and its verdict do not matter.
        let options = CompileOptions::new().modules(&modules).memory(entry.limits.memory);
        Engine::new().check(&[Source::new("", text).into()], options, None, false);
    }
    std::iter::once(path.clone()).chain(modules.requested()).collect()
}
