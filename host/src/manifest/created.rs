//! Takes back what opening a manifest's capabilities has created, if the manifest is then refused.
//!
//! Invariant: only what appeared while a capability was being opened, at a place that its factory
//! named, is removed. A folder that has since gained anything else stays.

use std::io;
use std::path::{Path, PathBuf};

/// Files and folders, each after the folder that holds it. Dropping this removes them.
#[derive(Default)]
pub(super) struct Created(Vec<PathBuf>);

impl Created {
    /// Runs `open`, and notes what it makes at `places`, on the way to them and below them.
    pub fn during<T>(&mut self, places: &[PathBuf], open: impl FnOnce() -> T) -> T {
        let mut missing: Vec<&Path> =
            places.iter().flat_map(|place| missing_on_the_way(place)).collect();
        missing.sort_unstable();
        missing.dedup();
        let opened = open();
        for path in missing.into_iter().filter(|path| path.symlink_metadata().is_ok()) {
            self.0.push(path.to_owned());
            if places.iter().any(|place| place == path) {
                self.add_contents(path);
            }
        }
        opened
    }

    fn add_contents(&mut self, place: &Path) {
        let mut pending = vec![place.to_owned()];
        while let Some(path) = pending.pop() {
            if path.symlink_metadata().is_ok_and(|metadata| metadata.is_dir()) {
                for entry in path.read_dir().into_iter().flatten().flatten() {
                    self.0.push(entry.path());
                    pending.push(entry.path());
                }
            }
        }
    }

    /// Leaves everything in place.
    pub fn keep(mut self) {
        self.0.clear();
    }
}

impl Drop for Created {
    fn drop(&mut self) {
        for path in self.0.iter().rev() {
            // The refusal is what has to be reported, whether or not all of this succeeds.
            let _ = std::fs::remove_file(path).or_else(|_| std::fs::remove_dir(path));
        }
    }
}

/// `path` and the folders above it, up to the first that exists.
pub(super) fn missing_on_the_way(path: &Path) -> impl Iterator<Item = &Path> {
    let is_missing = |path: &&Path| {
        path.symlink_metadata().is_err_and(|error| error.kind() == io::ErrorKind::NotFound)
    };
    path.ancestors().take_while(is_missing)
}
