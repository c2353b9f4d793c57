//! Replaces a file whole or not at all: the new content goes to a file beside it, which is then
//! renamed. A reader never sees half of it, and a failure or a spent limit loses nothing.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use cap_std::fs::{Dir, OpenOptions, Permissions};

use super::ensure_regular;
use crate::Context;
use crate::capability::transfer::{CHUNK_BYTES, charge_bytes};

pub(super) fn whole(
    folder: &Dir,
    path: &Path,
    bytes: &[u8],
    context: Context<'_>,
) -> anyhow::Result<()> {
    let (target, permissions) = target(folder, path)?;
    let draft = target.with_file_name(format!(".lozenge-{:016x}.tmp", fastrand::u64(..)));
    let mut file = folder.open_with(&draft, OpenOptions::new().write(true).create_new(true))?;
    let finish = || {
        if let Some(permissions) = permissions {
            file.set_permissions(permissions)?;
        }
        write_all(&mut file, bytes, context)?;
        drop(file);
        Ok(folder.rename(&draft, folder, &target)?)
    };
    // The first failure is the one to report, whether or not the draft can be removed.
    finish().inspect_err(|_| drop(folder.remove_file(&draft)))
}

pub(super) fn write_all(
    file: &mut impl Write,
    bytes: &[u8],
    context: Context<'_>,
) -> anyhow::Result<()> {
    for chunk in bytes.chunks(CHUNK_BYTES) {
        charge_bytes(context, chunk.len())?;
        file.write_all(chunk)?;
    }
    Ok(())
}

/// The file that `path` leads to through links, and the permissions that its new content inherits.
fn target(folder: &Dir, path: &Path) -> io::Result<(PathBuf, Option<Permissions>)> {
    let metadata = match folder.metadata(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok((path.into(), None)),
        found => found?,
    };
    ensure_regular(&metadata)?;
    if metadata.permissions().readonly() {
        return Err(io::Error::other("the file is read-only"));
    }
    Ok((folder.canonicalize(path)?, Some(without_special_bits(metadata.permissions()))))
}

/// A script's content must never become a set-user-id program.
#[cfg(unix)]
fn without_special_bits(permissions: Permissions) -> Permissions {
    use cap_std::fs::PermissionsExt;
    Permissions::from_mode(permissions.mode() & 0o777)
}

#[cfg(not(unix))]
fn without_special_bits(permissions: Permissions) -> Permissions {
    permissions
}
