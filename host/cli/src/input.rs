//! The files that the command line names.
//!
//! A file that cannot be opened is bad usage. What is wrong inside one is a refusal, with a place.

use std::path::Path;

use anyhow::{Context, ensure};
use lozenge::capability::read_source;

/// Whether `path` is a manifest. Any other file is taken for a script.
pub fn is_manifest(path: &Path) -> bool {
    let extension = path.extension().unwrap_or_default();
    extension.eq_ignore_ascii_case("yaml") || extension.eq_ignore_ascii_case("yml")
}

/// Fails as bad usage unless `path` can be read.
pub fn ensure_readable(path: &Path) -> anyhow::Result<()> {
    let cannot_read = || format!("cannot read `{}`", path.display());
    let metadata = path.metadata().with_context(cannot_read)?;
    ensure!(!metadata.is_dir(), "{}: it is a folder; name a script or a manifest", cannot_read());
    // Opening a pipe to try it would use up its writer.
    if metadata.is_file() {
        std::fs::File::open(path).with_context(cannot_read)?;
    } else {
        ensure!(!is_manifest(path), "{}: a manifest must be a regular file", cannot_read());
    }
    Ok(())
}

/// The text of a script or a definitions file, however it was saved.
pub fn read_text(path: &Path) -> anyhow::Result<String> {
    ensure_readable(path)?;
    Ok(read_source(path)?)
}
