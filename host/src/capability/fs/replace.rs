//! Replaces a file whole or not at all: the new content goes to a [`Draft`] beside it, which is
//! then renamed. A reader never sees half of it, and a failure or a spent limit loses nothing.
//!
//! Invariant: only a file that may be written is replaced, and its access stays as it was. Where a
//! rename cannot keep that, the finished draft is copied over the file instead.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use cap_fs_ext::{FollowSymlinks, MetadataExt, OpenOptionsFollowExt};
use cap_std::fs::{Dir, Metadata, OpenOptions};

use super::draft::{Draft, uninterrupted};
use super::{access, open_regular, path};

/// The new content of a file. Dropping it leaves the file as it was.
pub(super) struct Replacement {
    folder: Arc<Dir>,
    /// The file's name in that folder. It is no link.
    name: PathBuf,
    old: Option<Metadata>,
    draft: Draft,
    is_in_place: bool,
}

impl Replacement {
    /// Begins to replace the file that `path` leads to, which need not exist.
    pub fn begin(root: &Arc<Dir>, path: &Path) -> io::Result<Replacement> {
        let (target, old) = path::file_to_write(root, path)?;
        let parent = target.parent().filter(|parent| !parent.as_os_str().is_empty());
        let folder = match parent {
            Some(parent) => Arc::new(root.open_dir(parent)?),
            None => root.clone(),
        };
        let name = PathBuf::from(target.file_name().unwrap_or_default());
        let old_file = old.as_ref().map(|_| open_writable(&folder, &name)).transpose()?;
        let may_be_in_place = old.as_ref().is_some_and(|old| old.nlink() <= 1);
        let (draft, is_in_place) = match Draft::new(&folder, old.is_some()) {
            Ok(draft) => match old_file.map_or(Ok(()), |old| access::copy(&old, &draft.file)) {
                Ok(()) => (draft, false),
                Err(_) if may_be_in_place => (draft, true),
                Err(_) => return Err(hard_linked()),
            },
            Err(error) if is_refusal(&error) => {
                let elsewhere = may_be_in_place.then(draft_elsewhere).and_then(Result::ok);
                (elsewhere.ok_or_else(|| closed_folder(parent, &error))?, true)
            }
            Err(error) => return Err(error),
        };
        Ok(Replacement { folder, name, old, draft, is_in_place })
    }

    /// The file as it was at the beginning, if there was one.
    pub fn old(&self) -> Option<&Metadata> {
        self.old.as_ref()
    }

    /// Takes the new content.
    pub fn draft(&self) -> &File {
        &self.draft.file
    }

    /// Has the file itself changed, so that those who hold it open get the new content. A file with
    /// hard links never is.
    pub fn prefer_in_place(&mut self) {
        self.is_in_place |= self.old().is_some_and(|old| old.nlink() <= 1);
    }

    /// Puts the new content in the file's place. If the name now leads to another file than it did,
    /// this gives the one that was displaced.
    pub fn finish(self) -> io::Result<Option<Metadata>> {
        if !self.is_in_place {
            match self.draft.rename(&self.name) {
                // A file that is mounted by itself, as into a container, cannot be renamed over.
                Err(error)
                    if self.old.is_some()
                        && (error.kind() == ErrorKind::ResourceBusy || is_refusal(&error)) => {}
                renamed => return renamed.map(|()| self.old),
            }
        }
        let file = open_regular(&self.folder, &self.name, exactly().write(true))?;
        if file.metadata()?.nlink() > 1 {
            return Err(hard_linked());
        }
        uninterrupted(|| overwrite(&file.into_std(), self.draft()))?;
        Ok(None)
    }
}

fn exactly() -> OpenOptions {
    OpenOptions::new().follow(FollowSymlinks::No).clone()
}

/// Opens the file if the system lets this process write it. A rename would not ask.
fn open_writable(folder: &Dir, name: &Path) -> io::Result<File> {
    let opened = match open_regular(folder, name, exactly().write(true)) {
        // The system looks at the permissions before it sees that the program is running.
        Err(error) if error.kind() == ErrorKind::ExecutableFileBusy => {
            open_regular(folder, name, exactly().read(true))
        }
        opened => opened,
    };
    Ok(opened?.into_std())
}

fn is_refusal(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::PermissionDenied | ErrorKind::ReadOnlyFilesystem)
}

fn draft_elsewhere() -> io::Result<Draft> {
    let folder = Dir::open_ambient_dir(std::env::temp_dir(), cap_std::ambient_authority())?;
    Draft::new(&Arc::new(folder), true)
}

fn closed_folder(folder: Option<&Path>, error: &io::Error) -> io::Error {
    let (folder, cause) = (folder.unwrap_or(Path::new(".")).display(), super::cause(error));
    io::Error::other(format!("no file can be made in the folder `{folder}`: {cause}"))
}

fn hard_linked() -> io::Error {
    io::Error::other(
        "it has other names (hard links), and no new file with the same owner and permissions can \
         take its place",
    )
}

/// The part beyond the old end is written first. Only that needs more room, and it can be taken
/// back, so a full disk leaves the old content.
fn overwrite(file: &File, content: &File) -> io::Result<()> {
    let copy = |start: u64, end: u64| {
        let (mut from, mut to) = (content, file);
        from.seek(SeekFrom::Start(start))?;
        to.seek(SeekFrom::Start(start))?;
        io::copy(&mut from.take(end - start), &mut to)
    };
    access::drop_privileges(file)?;
    let (old_length, new_length) = (file.metadata()?.len(), content.metadata()?.len());
    if new_length > old_length {
        copy(old_length, new_length).inspect_err(|_| drop(file.set_len(old_length)))?;
    }
    copy(0, old_length.min(new_length))?;
    file.set_len(new_length)
}

/// Creates a file or gives it new content, as `Dir.write` does: whole or not at all, through any link, and with the
/// same owner and permissions. Unlike that, it waits for the disk.
#[cfg(feature = "tooling")]
pub fn replace_file(path: &Path, bytes: &[u8]) -> io::Result<()> {
    use std::io::Write;

    let path = super::footprint::resolve(path)?;
    let permissions = path.metadata().ok().map(|old| old.permissions());
    let (parent, name) = path.parent().zip(path.file_name()).ok_or(ErrorKind::IsADirectory)?;
    let folder = Arc::new(Dir::open_ambient_dir(parent, cap_std::ambient_authority())?);
    let replacement = Replacement::begin(&folder, name.as_ref())?;
    replacement.draft().write_all(bytes)?;
    replacement.draft().sync_all()?;
    replacement.finish()?;
    // The content is the user's own, so it keeps the special bits of its mode too.
    if let Some(permissions) = permissions
        && path.metadata()?.permissions() != permissions
    {
        std::fs::set_permissions(&path, permissions)?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    #[test]
    fn content_of_any_length_is_put_in_place() {
        for content in ["", "new", "content that is longer"] {
            let (mut file, mut draft) =
                (tempfile::tempfile().unwrap(), tempfile::tempfile().unwrap());
            file.write_all(b"old content").unwrap();
            draft.write_all(content.as_bytes()).unwrap();
            overwrite(&file, &draft).unwrap();
            file.rewind().unwrap();
            assert_eq!(io::read_to_string(file).unwrap(), content);
        }
    }
}
