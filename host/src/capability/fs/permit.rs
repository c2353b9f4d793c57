//! The files and folders that scripts hold open through one grant.

use std::io;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use cap_fs_ext::MetadataExt;
use cap_std::fs::Metadata;
use slotmap::{DefaultKey, SlotMap};

/// The descriptors are the whole process's, and a script must not use them up.
const MAX_OPEN: usize = 256;

#[derive(Debug, Default)]
struct Held {
    /// The device and the number of the file, if it is a file that is held.
    file: Option<(u64, u64)>,
    is_displaced: bool,
}

/// The right to hold one descriptor.
#[derive(Debug)]
pub(super) struct Permit {
    all: Arc<Mutex<SlotMap<DefaultKey, Held>>>,
    key: DefaultKey,
}

fn identity(file: &Metadata) -> Option<(u64, u64)> {
    Some((file.dev(), file.ino()))
}

impl Permit {
    /// That of the grant itself.
    pub fn first() -> Permit {
        let mut all = SlotMap::new();
        let key = all.insert(Held::default());
        Permit { all: Arc::new(Mutex::new(all)), key }
    }

    pub fn another(&self) -> io::Result<Permit> {
        let mut all = self.all();
        if all.len() > MAX_OPEN {
            return Err(io::Error::other(format!("{MAX_OPEN} files and folders are already open")));
        }
        Ok(Permit { all: self.all.clone(), key: all.insert(Held::default()) })
    }

    /// Notes which file this permit is used for.
    pub fn hold(&self, file: &Metadata) {
        self.all()[self.key].file = identity(file);
    }

    /// Whether any permit of the grant is used for `file`.
    pub fn is_anywhere_held(&self, file: &Metadata) -> bool {
        self.all().values().any(|held| held.file == identity(file))
    }

    /// Tells all who hold `file` that another has taken its name.
    pub fn displace(&self, file: &Metadata) {
        for held in self.all().values_mut() {
            held.is_displaced |= held.file == identity(file);
        }
    }

    pub fn is_displaced(&self) -> bool {
        self.all()[self.key].is_displaced
    }

    fn all(&self) -> MutexGuard<'_, SlotMap<DefaultKey, Held>> {
        self.all.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        self.all().remove(self.key);
    }
}
