//! Files and folders, through cap-std.
//!
//! Invariant: every path that a script gives is resolved by cap-std against an open folder, so
//! `..`, absolute paths and symbolic links cannot leave it. Only regular files are ever opened: a
//! FIFO or a device could block the host for ever.

mod access;
mod denial;
mod dir;
mod draft;
mod file;
mod footprint;
mod handle;
mod listing;
mod path;
mod permit;
mod replace;
pub(crate) mod source;
pub(super) mod split;
mod stream;

use std::io;
use std::path::Path;

use cap_fs_ext::OpenOptionsSyncExt;
use cap_std::fs::OpenOptions;

#[cfg(feature = "manifest")]
pub(crate) use access::copy as copy_access;
#[cfg(feature = "manifest")]
pub(crate) use denial::denied_places;
pub use dir::{Dir, Metadata};
#[cfg(feature = "tooling")]
pub use draft::discard_drafts;
pub use file::File;
#[cfg(feature = "manifest")]
pub(crate) use footprint::{entries_on_the_way, resolve};
#[cfg(feature = "tooling")]
pub use replace::replace_file;
pub use source::{Folder, read_source};

/// Links on the way along one path, beyond which it is taken for a loop.
const MAX_LINKS: usize = 40;
/// No system takes a longer path, and a script's huge string must not be copied into a message.
const MAX_PATH_BYTES: usize = 4096;
/// What a string takes in a script's list, beside its own bytes.
const BYTES_PER_STRING: usize = 96;

fn link_loop() -> io::Error {
    io::Error::other("its symbolic links form a loop")
}

/// Opens a regular file, and nothing else, without ever waiting.
fn open_regular(
    folder: &cap_std::fs::Dir,
    path: &Path,
    options: &mut OpenOptions,
) -> io::Result<cap_std::fs::File> {
    // Merely opening a device can have effects, so look first. The second look, at what was really
    // opened, closes the race with another process.
    if let Ok(metadata) = folder.metadata(path) {
        ensure_regular(&metadata)?;
    }
    let file = folder.open_with(path, options.nonblock(true))?;
    ensure_regular(&file.metadata()?)?;
    Ok(file)
}

fn ensure_regular(metadata: &cap_std::fs::Metadata) -> io::Result<()> {
    if metadata.is_file() {
        Ok(())
    } else if metadata.is_dir() {
        Err(io::Error::other("it is a folder"))
    } else {
        Err(io::Error::other("it is a special file, such as a FIFO, a socket or a device"))
    }
}

/// The cause of an I/O error, in the same words on every system where we know them.
pub(crate) fn cause(error: &io::Error) -> String {
    match error.kind() {
        io::ErrorKind::NotFound => "there is no such file or folder",
        _ if path::is_escape(error) => "the path leads outside the folder",
        io::ErrorKind::PermissionDenied => "permission is denied",
        io::ErrorKind::IsADirectory => "it is a folder",
        io::ErrorKind::NotADirectory => "a file is where a folder is needed",
        io::ErrorKind::DirectoryNotEmpty => "the folder is not empty",
        io::ErrorKind::AlreadyExists => "something of that name is already there",
        _ => return error.to_string(),
    }
    .to_owned()
}

/// Runs one operation of a script on `path`, and words its failure as "cannot `verb` `path`: why".
fn attempt<T>(
    verb: &str,
    path: &str,
    operation: impl FnOnce(&Path) -> anyhow::Result<T>,
) -> anyhow::Result<T> {
    anyhow::ensure!(
        path.len() <= MAX_PATH_BYTES,
        "cannot {verb} a path of more than {MAX_PATH_BYTES} bytes"
    );
    operation(Path::new(path)).map_err(|error| {
        let why = error.downcast_ref().map_or_else(|| error.to_string(), cause);
        anyhow::anyhow!("cannot {verb} `{path}`: {why}")
    })
}
