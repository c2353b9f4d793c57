//! Who may use a file: its owner, its group, its mode and its extended attributes, which on Linux
//! include its ACL.

pub(crate) use system::{copy, drop_privileges, narrow};

#[cfg(unix)]
mod system {
    use std::ffi::OsString;
    use std::fs::{File, Permissions};
    use std::io;
    use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};

    use xattr::FileExt;

    /// The bits of a mode that say who may read, write and execute.
    const ORDINARY_BITS: u32 = 0o777;
    /// The bits with which a program runs as its owner or its group.
    const SET_ID_BITS: u32 = 0o6000;
    /// The attributes that vouch for a file's content, or give it privileges.
    const OF_THE_CONTENT: [&str; 3] = ["security.capability", "security.evm", "security.ima"];

    /// Gives `new` exactly the access that `old` has, or fails. A script's content must never
    /// become a set-user-id program, so privileges are left out.
    pub fn copy(old: &File, new: &File) -> io::Result<()> {
        let (wanted, given) = (old.metadata()?, new.metadata()?);
        if (wanted.uid(), wanted.gid()) != (given.uid(), given.gid()) {
            fchown(new, Some(wanted.uid()), Some(wanted.gid()))?;
        }
        let names = attributes(old)?;
        // A new file inherits its folder's default ACL, which may admit more than the old one did.
        for name in attributes(new)?.iter().filter(|name| !names.contains(name)) {
            // The system's own labels cannot be removed.
            let is_label = ["security.", "com.apple."]
                .iter()
                .any(|space| name.as_encoded_bytes().starts_with(space.as_bytes()));
            if !is_label {
                new.remove_xattr(name)?;
            }
        }
        for name in &names {
            if let Some(value) = old.get_xattr(name)?
                && new.get_xattr(name)?.as_ref() != Some(&value)
            {
                new.set_xattr(name, &value)?;
            }
        }
        // Some file systems have one mode for all files, and refuse to set any.
        if new.metadata()?.mode() & ORDINARY_BITS == wanted.mode() & ORDINARY_BITS {
            return Ok(());
        }
        new.set_permissions(Permissions::from_mode(wanted.mode() & ORDINARY_BITS))
    }

    fn attributes(file: &File) -> io::Result<Vec<OsString>> {
        let is_unsupported = |error: &io::Error| {
            error.kind() == io::ErrorKind::Unsupported
                || error.raw_os_error() == Some(rustix::io::Errno::NOTSUP.raw_os_error())
        };
        match file.list_xattr() {
            Ok(names) => {
                Ok(names.filter(|it| OF_THE_CONTENT.iter().all(|own| it != own)).collect())
            }
            Err(error) if is_unsupported(&error) => Ok(Vec::new()),
            Err(error) => Err(error),
        }
    }

    /// Keeps the new copy of `source` from a group or from others that may not read the source.
    pub fn narrow(copy: &File, source: &File) -> io::Result<()> {
        let mode = copy.metadata()?.mode() & ORDINARY_BITS;
        let readers = source.metadata()?.mode() & 0o044;
        // Each bit for reading becomes all three of its class.
        let allowed = 0o700 | readers | readers >> 1 | readers >> 2;
        if mode & allowed == mode {
            return Ok(());
        }
        copy.set_permissions(Permissions::from_mode(mode & allowed))
    }

    /// For a file that gets new content in place.
    pub fn drop_privileges(file: &File) -> io::Result<()> {
        let mode = file.metadata()?.mode();
        if mode & SET_ID_BITS != 0 {
            // Only the owner and root may do this. When anyone else writes, the system does it.
            let _ = file.set_permissions(Permissions::from_mode(mode & ORDINARY_BITS));
        }
        Ok(())
    }
}

/// A new file has the ACL that its folder hands down, and no program runs as its owner.
#[cfg(not(unix))]
mod system {
    use std::fs::File;
    use std::io;

    pub fn copy(_: &File, _: &File) -> io::Result<()> {
        Ok(())
    }

    pub fn narrow(_: &File, _: &File) -> io::Result<()> {
        Ok(())
    }

    pub fn drop_privileges(_: &File) -> io::Result<()> {
        Ok(())
    }
}
