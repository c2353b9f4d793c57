//! What a constructor is told beside its options.

use std::path::{Path, PathBuf};

/// The circumstances in which a native capability is opened.
#[derive(Clone, Debug)]
pub struct Grant {
    pub(super) folder: PathBuf,
    pub(super) read_only: bool,
}

impl Grant {
    /// Full access, with paths relative to `folder`.
    pub fn new(folder: impl Into<PathBuf>) -> Grant {
        Grant { folder: folder.into(), read_only: false }
    }

    /// Says that scripts will get only a view, as with a manifest's `access: read`.
    pub fn read_only(self) -> Grant {
        Grant { read_only: true, ..self }
    }

    /// Whether scripts will get only a view.
    pub fn is_read_only(&self) -> bool {
        self.read_only
    }

    /// Makes a path relative to the manifest, as all of its paths are.
    pub fn path(&self, path: impl AsRef<Path>) -> PathBuf {
        self.folder.join(path)
    }
}
