//! What a folder holds, in an order that is the same on every system.

use std::path::{Path, PathBuf};

use cap_std::fs::{Dir, DirEntry};

use super::attempt;
use crate::Context;
use crate::capability::transfer::FUEL_PER_OPERATION;

const FUEL_PER_ENTRY: u64 = 50;
/// What a name takes in a script's list, beside its own bytes.
const BYTES_PER_ENTRY: usize = 96;

pub(super) fn list(folder: &Dir, context: Context<'_>) -> anyhow::Result<Vec<String>> {
    let mut names = Vec::new();
    Visit { folder, context, held: 0 }.entries(Path::new(""), |name, _| {
        names.push(portable(&name));
        Ok(())
    })?;
    names.sort_unstable();
    Ok(names)
}

/// Links to folders are not followed, so a loop of links ends and no folder is listed twice. Only
/// what `read` could open is listed: no special file, and no link that dangles or leads outside.
pub(super) fn walk(folder: &Dir, context: Context<'_>) -> anyhow::Result<Vec<String>> {
    let mut visit = Visit { folder, context, held: 0 };
    let (mut files, mut pending) = (Vec::new(), vec![PathBuf::new()]);
    while let Some(inner) = pending.pop() {
        visit.entries(&inner, |path, entry| {
            let kind = entry.file_type()?;
            if kind.is_dir() {
                pending.push(path);
            } else if kind.is_file() || folder.is_file(&path) {
                files.push(portable(&path));
            }
            Ok(())
        })?;
    }
    files.sort_unstable();
    Ok(files)
}

/// A name that is not Unicode gets a replacement character. Reading it then fails, which is better
/// than leaving a file out in silence.
fn portable(path: &Path) -> String {
    path.iter().map(|part| part.to_string_lossy()).collect::<Vec<_>>().join("/")
}

struct Visit<'a> {
    folder: &'a Dir,
    context: Context<'a>,
    /// The memory that the paths seen so far take.
    held: usize,
}

impl Visit<'_> {
    fn entries(
        &mut self,
        inner: &Path,
        mut each: impl FnMut(PathBuf, DirEntry) -> std::io::Result<()>,
    ) -> anyhow::Result<()> {
        self.context.charge(FUEL_PER_OPERATION)?;
        let opened = if inner.as_os_str().is_empty() { Path::new(".") } else { inner };
        attempt("list", &portable(opened), |_| {
            for entry in self.folder.read_dir(opened)? {
                let entry = entry?;
                let path = inner.join(entry.file_name());
                self.held += BYTES_PER_ENTRY + path.as_os_str().len();
                self.context.charge(FUEL_PER_ENTRY)?;
                self.context.reserve(self.held)?;
                each(path, entry)?;
            }
            Ok(())
        })
    }
}
