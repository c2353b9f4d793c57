//! What a script's path leads to, and why it leads nowhere.

use std::io::{self, ErrorKind};
use std::path::{Component, Path, PathBuf};

use cap_std::fs::{Dir, Metadata};

use super::{MAX_LINKS, MAX_PATH_BYTES, ensure_regular};
use crate::capability::transfer::FUEL_PER_OPERATION;

/// The price of an operation on `path`, which the system resolves a part at a time.
pub(super) fn fuel_to_reach(path: &Path) -> u64 {
    const FUEL_PER_PART: u64 = 10;
    let bytes = path.as_os_str().as_encoded_bytes().iter().take(MAX_PATH_BYTES);
    let separators = bytes.filter(|&&byte| std::path::is_separator(byte.into())).count();
    FUEL_PER_OPERATION + FUEL_PER_PART * separators as u64
}

/// Whether cap-std refused to leave the folder. It reports that without a code of the system's.
pub(super) fn is_escape(error: &io::Error) -> bool {
    error.kind() == ErrorKind::PermissionDenied && error.raw_os_error().is_none()
}

/// Whether an error proves that a path names nothing inside the folder. Any other error, such as a
/// lack of descriptors or of permission, leaves that open.
pub(super) fn proves_absence(error: &io::Error) -> bool {
    use ErrorKind::{InvalidFilename, InvalidInput, NotADirectory, NotFound};
    #[cfg(unix)]
    let is_loop = error.raw_os_error() == Some(rustix::io::Errno::LOOP.raw_os_error());
    #[cfg(not(unix))]
    let is_loop = error.kind() == ErrorKind::TooManyLinks;
    matches!(error.kind(), NotFound | NotADirectory | InvalidInput | InvalidFilename)
        || is_loop
        || is_escape(error)
}

/// What `path` leads to, if anything.
pub(super) fn find(folder: &Dir, path: &Path) -> io::Result<Option<Metadata>> {
    // For a plain name this needs no descriptor, as following a link does. It overlooks a last `/`.
    let found = match folder.symlink_metadata(path) {
        Ok(found) if found.is_symlink() || names_folder(path) => folder.metadata(path),
        found => found,
    };
    match found {
        Err(error) if proves_absence(&error) => Ok(None),
        found => found.map(Some),
    }
}

/// As [`find`], but what lies in a folder that may not be searched counts as absent.
pub(super) fn find_permitted(folder: &Dir, path: &Path) -> io::Result<Option<Metadata>> {
    match find(folder, path) {
        Err(error) if error.kind() == ErrorKind::PermissionDenied => Ok(None),
        found => found,
    }
}

/// Whether the path can only name a folder, as `a/` and `a/.` can. Rust's `Path` hides that.
pub(super) fn names_folder(path: &Path) -> bool {
    let text = path.to_string_lossy();
    let last = text.rsplit(std::path::is_separator).next();
    !text.is_empty() && matches!(last, Some("" | "." | ".."))
}

pub(super) fn not_a_file_name() -> io::Error {
    io::Error::other("a path that ends in `/` or `/.` can only name a folder")
}

/// The path that writing to `path` reaches, whose last part is no link, and the file there if any.
/// As in a shell, a link that dangles leads to the file that it names.
pub(super) fn file_to_write(folder: &Dir, path: &Path) -> io::Result<(PathBuf, Option<Metadata>)> {
    let mut path = path.to_owned();
    for _ in 0..=MAX_LINKS {
        let found = if names_folder(&path) {
            folder.metadata(&path)
        } else {
            folder.symlink_metadata(&path)
        };
        let is_free = found.as_ref().is_err_and(|error| error.kind() == ErrorKind::NotFound);
        if is_free && names_folder(&path) {
            return Err(not_a_file_name());
        } else if is_free && !path.as_os_str().is_empty() {
            return Ok((path, None));
        }
        let found = found?;
        if !found.is_symlink() {
            return ensure_regular(&found).map(|()| (path, Some(found)));
        }
        let target = folder.read_link(&path)?;
        path.pop();
        path.push(target);
    }
    Err(super::link_loop())
}

/// An absolute path or link is refused even where it leads back inside, so the error must say that
/// this is the cause.
pub(super) fn explain_escape(folder: &Dir, path: &Path, escape: io::Error) -> io::Error {
    if path.has_root() {
        return io::Error::other(format!("{}, as every absolute path does", super::cause(&escape)));
    }
    let Some(link) = first_absolute_link(folder, path) else { return escape };
    let link = link.display();
    io::Error::other(format!(
        "the link `{link}` is absolute, and so counts as leading outside the folder"
    ))
}

fn first_absolute_link(folder: &Dir, path: &Path) -> Option<PathBuf> {
    /// Bounds the work that a failed operation adds.
    const MAX_STEPS: usize = 64;
    let (mut reached, mut rest) = (PathBuf::new(), path.to_owned());
    for _ in 0..MAX_STEPS {
        let mut parts = rest.components();
        let (part, mut after) = (parts.next()?, parts.as_path().to_owned());
        match part {
            Component::CurDir => {}
            Component::ParentDir if reached.pop() => {}
            Component::Normal(name) => match folder.read_link_contents(reached.join(name)) {
                Ok(target) if target.has_root() => return Some(reached.join(name)),
                Ok(target) => after = target.join(after),
                Err(_) => reached.push(name),
            },
            _ => return None,
        }
        rest = after;
    }
    None
}
