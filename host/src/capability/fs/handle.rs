//! How a `Dir` holds on to its folder.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use cap_std::fs::Dir;

/// Windows lets nobody remove or rename a folder that cap-std holds open, and cap-std relies on
/// that. So there, a folder inside another is open only during an operation.
const HOLDING_LOCKS: bool = cfg!(windows);

#[derive(Debug)]
pub(super) enum Handle {
    Open(Arc<Dir>),
    /// A path in an open folder, which cap-std keeps it from leaving.
    Inside(Arc<Dir>, PathBuf),
}

impl Handle {
    /// The folder at `path` in `parent`.
    pub fn inside(parent: &Arc<Dir>, path: &Path) -> io::Result<Handle> {
        let opened = parent.open_dir(path)?;
        Ok(if HOLDING_LOCKS {
            Handle::Inside(parent.clone(), path.to_owned())
        } else {
            Handle::Open(Arc::new(opened))
        })
    }

    pub fn open(&self) -> io::Result<Arc<Dir>> {
        match self {
            Handle::Open(folder) => Ok(folder.clone()),
            Handle::Inside(parent, path) => parent.open_dir(path).map(Arc::new),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_folder_that_is_not_held_open_is_still_a_boundary() {
        let scratch = tempfile::tempdir().unwrap();
        let parent = Dir::open_ambient_dir(scratch.path(), cap_std::ambient_authority()).unwrap();
        parent.create_dir("inner").unwrap();
        parent.write("beside", "").unwrap();
        let parent = Arc::new(parent);
        let handle = Handle::Inside(parent.clone(), "inner".into());
        assert!(super::super::path::is_escape(
            &handle.open().unwrap().read("../beside").unwrap_err()
        ));
        parent.remove_dir("inner").unwrap();
        assert_eq!(handle.open().unwrap_err().kind(), io::ErrorKind::NotFound);
    }
}
