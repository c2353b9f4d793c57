//! The files that the command line names.
//!
//! A file that cannot be opened is bad usage. What is wrong inside one is a refusal, with a place.

use std::fmt;
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow};
use lozenge::capability::{Folder, read_source};
use lozenge::tooling::read_source_from;

/// What diagnostics call a script that comes from standard input.
pub const STANDARD_INPUT: &str = "<stdin>";

/// What a manifest is called that is found without being named.
pub const MANIFEST_NAMES: [&str; 2] = ["lozenge.yaml", "lozenge.yml"];
/// The file that makes a folder a package.
pub const PACKAGE_FILE: &str = "plugin.yaml";

/// The context of an error that one file is to blame for.
#[derive(Debug)]
pub struct Unreadable(pub String);

impl fmt::Display for Unreadable {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "cannot read `{}`", self.0)
    }
}

/// Whether `path` is a manifest. Any other file is taken for a script.
pub fn is_manifest(path: &Path) -> bool {
    let extension = path.extension().unwrap_or_default();
    extension.eq_ignore_ascii_case("yaml") || extension.eq_ignore_ascii_case("yml")
}

/// The file that the command line names, or else the manifest in the current folder.
pub fn named_or_here(named: Option<&Path>) -> anyhow::Result<PathBuf> {
    let here =
        || MANIFEST_NAMES.map(Path::new).into_iter().find(|it| it.symlink_metadata().is_ok());
    named.or_else(here).map(Path::to_owned).context(
        "there is no `lozenge.yaml` here; name a script or a manifest, or begin with `lozenge new`",
    )
}

pub fn is_standard_input(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// Fails as bad usage unless `path` can be read.
pub fn ensure_readable(path: &Path) -> anyhow::Result<()> {
    let cannot_read = || Unreadable(path.display().to_string());
    let metadata = path.metadata().with_context(cannot_read)?;
    let tried = if metadata.is_file() {
        std::fs::File::open(path).map(drop).map_err(Into::into)
    } else if metadata.is_dir() {
        Err(anyhow!("it is a folder; name a script or a manifest"))
    } else if is_manifest(path) {
        Err(anyhow!("a manifest must be a regular file"))
    } else {
        // Opening a pipe to try it would use up its writer.
        Ok(())
    };
    tried.with_context(cannot_read)
}

/// The text of a script or a definitions file, however it was saved.
pub fn read_text(path: &Path) -> anyhow::Result<String> {
    ensure_readable(path)?;
    Ok(read_source(path)?)
}

/// The script that the command line names.
pub struct Entry {
    pub name: String,
    pub text: String,
    pub modules: Folder,
}

impl Entry {
    /// A script on standard input has its modules in the current folder.
    pub fn read(path: &Path) -> anyhow::Result<Entry> {
        Ok(if is_standard_input(path) {
            let text = read_source_from(STANDARD_INPUT, std::io::stdin())?;
            Entry { name: STANDARD_INPUT.into(), text, modules: Folder::new("") }
        } else {
            let name = path.display().to_string();
            Entry { name, text: read_text(path)?, modules: Folder::beside(path) }
        })
    }
}
