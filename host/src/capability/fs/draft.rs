//! A draft is a file under a temporary name, which holds new content until that is complete.
//!
//! Invariant: a draft is renamed or removed, unless the process is killed outright. One that is
//! left behind then is known by its name, and by the fact that nobody holds its lock.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, RwLock};

use cap_std::fs::{Dir, OpenOptions};

const PREFIX: &str = ".lozenge-";
const DIGITS: usize = 16;
const SUFFIX: &str = ".tmp";

/// The folder of each draft of this process, by the draft's name.
static LIVE: Mutex<BTreeMap<String, Arc<Dir>>> = Mutex::new(BTreeMap::new());
/// Locked for reading during each step that must not be left half done.
static GATE: RwLock<()> = RwLock::new(());

fn live() -> MutexGuard<'static, BTreeMap<String, Arc<Dir>>> {
    LIVE.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Runs a step for whose end [`discard_drafts`] waits. Such steps must not nest.
pub(super) fn uninterrupted<T>(step: impl FnOnce() -> T) -> T {
    let _open = GATE.read().unwrap_or_else(PoisonError::into_inner);
    step()
}

/// For a process that is about to end without unwinding, as on a signal: removes the drafts of all
/// the files that are being replaced, so that each keeps its old content.
///
/// From then on, any thread that goes to replace a file blocks for ever.
#[cfg(feature = "tooling")]
pub fn discard_drafts() {
    std::mem::forget(GATE.write());
    for (name, folder) in live().iter() {
        // One that cannot be removed is still never listed.
        let _ = folder.remove_file(name);
    }
}

pub(super) struct Draft {
    /// Open to read and to append.
    pub file: std::fs::File,
    folder: Arc<Dir>,
    name: String,
}

impl Draft {
    /// An empty draft. If it `is_private`, only its owner can open it. Otherwise it has the
    /// permissions of any new file in that folder.
    pub fn new(folder: &Arc<Dir>, is_private: bool) -> io::Result<Draft> {
        // A host may have seeded `fastrand`, so that two of its processes get the same numbers.
        let name = format!("{PREFIX}{:0DIGITS$x}{SUFFIX}", RandomState::new().hash_one(()));
        let mut options = OpenOptions::new();
        options.read(true).append(true).create_new(true);
        if is_private {
            #[cfg(unix)]
            cap_std::fs::OpenOptionsExt::mode(&mut options, 0o600);
        }
        uninterrupted(|| {
            let file = folder.open_with(&name, &options)?.into_std();
            // Where a file system has no locks, no draft is ever taken for abandoned.
            let _ = file.try_lock();
            live().insert(name.clone(), folder.clone());
            Ok(Draft { file, folder: folder.clone(), name })
        })
    }

    /// Gives the draft another name in its folder, in place of any file that has it.
    pub fn rename(&self, name: &Path) -> io::Result<()> {
        uninterrupted(|| {
            // The file's next user must not find it locked.
            let _ = self.file.unlock();
            self.folder.rename(&self.name, &self.folder, name)?;
            live().remove(&self.name);
            Ok(())
        })
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        if live().contains_key(&self.name) {
            // What made the draft useless is the failure to report, and not this one.
            let _ = self.folder.remove_file(&self.name);
            live().remove(&self.name);
        }
    }
}

pub(super) fn is_draft(name: &OsStr) -> bool {
    let number = name.to_str().and_then(|name| name.strip_prefix(PREFIX)?.strip_suffix(SUFFIX));
    number.is_some_and(|it| it.len() == DIGITS && it.bytes().all(|byte| byte.is_ascii_hexdigit()))
}

/// Removes a folder that scripts see as empty, along with any abandoned drafts that it holds.
pub(super) fn remove_folder(folder: &Dir, path: &Path) -> io::Result<()> {
    match folder.remove_dir(path) {
        Err(full) if full.kind() == io::ErrorKind::DirectoryNotEmpty => {
            remove_abandoned(folder, path).map_err(|_| full)?;
            folder.remove_dir(path)
        }
        removed => removed,
    }
}

/// Stops at the first entry that is anything else.
fn remove_abandoned(folder: &Dir, path: &Path) -> io::Result<()> {
    for entry in folder.read_dir(path)? {
        let name = entry?.file_name();
        if !is_draft(&name) {
            break;
        }
        let draft = path.join(name);
        let file = super::open_regular(folder, &draft, OpenOptions::new().read(true))?;
        file.into_std().try_lock()?;
        folder.remove_file(draft)?;
    }
    Ok(())
}
