//! What a folder holds, in an order that is the same on every system.
//!
//! Invariant: only drafts, what the grant denies, and what went away during the listing, are left out in silence.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use cap_std::fs::{Dir, DirEntry};

use super::denial::{Denial, Denied, Use};
use super::draft::is_draft;
use super::path::{find_permitted, fuel_to_reach, proves_absence};
use super::{BYTES_PER_STRING, attempt};
use crate::Context;

const FUEL_PER_ENTRY: u64 = 50;

pub(super) fn list(mut visit: Visit<'_>) -> anyhow::Result<Vec<String>> {
    let mut names = Vec::new();
    visit.entries(Path::new(""), visit.denial, |name, _, _| {
        names.push(portable(&name));
        Ok(())
    })?;
    names.sort_unstable();
    Ok(names)
}

/// The files in and below the folder. It fails if any folder cannot be read.
pub(super) fn walk(mut visit: Visit<'_>) -> anyhow::Result<Vec<String>> {
    visit.files(|_, error| {
        anyhow::bail!("{error}; `walk_readable` goes on past such a folder");
    })
}

/// The files that can be found, and the error of each folder inside that could not be read.
pub(super) fn walk_readable(
    mut visit: Visit<'_>,
) -> anyhow::Result<(Vec<String>, BTreeMap<String, String>)> {
    let mut unread = BTreeMap::new();
    let files = visit.files(|path, error| {
        unread.insert(path, error);
        Ok(())
    })?;
    Ok((files, unread))
}

/// A name that is not Unicode gets a replacement character. Reading it then fails, which is better
/// than leaving a file out in silence.
fn portable(path: &Path) -> String {
    path.iter().map(|part| part.to_string_lossy()).collect::<Vec<_>>().join("/")
}

pub(super) struct Visit<'a> {
    folder: &'a Dir,
    denial: Option<&'a Arc<Denial>>,
    context: Context<'a>,
    /// The memory that the paths seen so far take.
    held: usize,
}

impl<'a> Visit<'a> {
    pub fn new(folder: &'a Dir, denial: Option<&'a Arc<Denial>>, context: Context<'a>) -> Self {
        Visit { folder, denial, context, held: 0 }
    }

    /// Links to folders are not followed, so a loop of links ends and no folder is listed twice.
    /// Only what `read` could open is listed: no special file, and no link that dangles or leads
    /// outside. `unread` gets the path and the error of each folder that cannot be read.
    fn files(
        &mut self,
        mut unread: impl FnMut(String, String) -> anyhow::Result<()>,
    ) -> anyhow::Result<Vec<String>> {
        let Visit { folder, denial: whole, context, .. } = *self;
        let (mut files, mut pending) = (Vec::new(), vec![(PathBuf::new(), whole)]);
        while let Some((inner, denial)) = pending.pop() {
            let listed = self.entries(&inner, denial, |path, entry, below| {
                match kind(folder, &path, &entry)? {
                    Kind::Folder => pending.push((path, below)),
                    Kind::File => files.push(portable(&path)),
                    Kind::LinkToFile => {
                        match whole
                            .map(|it| it.check(folder, &path, Use::Look, context))
                            .transpose()
                        {
                            Err(error) if error.is::<Denied>() => {}
                            checked => checked.map(|_| files.push(portable(&path)))?,
                        }
                    }
                    Kind::Other => {}
                }
                Ok(())
            });
            match listed {
                Err(error) if !inner.as_os_str().is_empty() => {
                    let (path, error) = (portable(&inner), error.to_string());
                    // If the error is that of a spent limit, this gives it again.
                    self.hold(path.len() + error.len())?;
                    unread(path, error)?;
                }
                listed => listed?,
            }
        }
        files.sort_unstable();
        Ok(files)
    }

    /// `denial` is that of `inner`. `each` also gets that of the entry.
    fn entries(
        &mut self,
        inner: &Path,
        denial: Option<&'a Arc<Denial>>,
        mut each: impl FnMut(PathBuf, DirEntry, Option<&'a Arc<Denial>>) -> anyhow::Result<()>,
    ) -> anyhow::Result<()> {
        self.context.charge(fuel_to_reach(inner))?;
        let is_top = inner.as_os_str().is_empty();
        let opened = if is_top { Path::new(".") } else { inner };
        attempt("list", &portable(opened), |_| {
            let entries = match self.folder.read_dir(opened) {
                Err(error) if !is_top && has_vanished(&error) => return Ok(()),
                entries => entries?,
            };
            for entry in entries {
                let entry = entry?;
                let name = entry.file_name();
                let path = inner.join(&name);
                self.hold(path.as_os_str().len())?;
                let below = denial.map(|it| it.entry(self.folder, (inner, &name), self.context));
                let below = below.transpose()?.flatten();
                if !is_draft(&name) && !below.is_some_and(|it| it.is_whole()) {
                    each(path, entry, below)?;
                }
            }
            Ok(())
        })
    }

    /// Pays for one more entry, whose text has that many bytes.
    fn hold(&mut self, bytes: usize) -> crate::Result<()> {
        self.held += BYTES_PER_STRING + bytes;
        self.context.charge(FUEL_PER_ENTRY + bytes as u64 / 4)?;
        self.context.reserve(self.held)
    }
}

/// Whether a folder that has just been listed is gone, or has given way to something else. One
/// whose path is too long is still there.
fn has_vanished(error: &io::Error) -> bool {
    proves_absence(error) && error.kind() != io::ErrorKind::InvalidFilename
}

enum Kind {
    Folder,
    File,
    LinkToFile,
    Other,
}

fn kind(folder: &Dir, path: &Path, entry: &DirEntry) -> io::Result<Kind> {
    let mut kind = entry.file_type()?;
    // Some file systems do not tell the kind with the name.
    if kind == cap_std::fs::FileType::unknown() {
        kind = match entry.metadata() {
            Err(error) if has_vanished(&error) => return Ok(Kind::Other),
            metadata => metadata?.file_type(),
        };
    }
    let leads_to_file = || find_permitted(folder, path).map(|it| it.is_some_and(|it| it.is_file()));
    Ok(if kind.is_dir() {
        Kind::Folder
    } else if kind.is_file() {
        Kind::File
    } else if kind.is_symlink() && leads_to_file()? {
        Kind::LinkToFile
    } else {
        Kind::Other
    })
}
