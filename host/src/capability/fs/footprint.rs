//! Tells when two paths lead into the same tree, however they are spelt.

use std::cell::LazyCell;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io;
use std::path::{Component, Path, PathBuf};

use super::{MAX_LINKS, link_loop};
use crate::Footprint;

impl Footprint {
    /// The file or the directory tree at `path`, which need not exist yet. It meets the footprint
    /// of any path that leads to the same place, above it or below it.
    pub fn path(path: impl AsRef<Path>) -> io::Result<Footprint> {
        let resolved = resolve(path.as_ref())?;
        Ok(Footprint(tree(&resolved, ignores_case).0.located(&resolved)))
    }
}

/// `ignores_case` is asked about the last folder on the way that exists, if the answer matters.
fn tree(resolved: &Path, ignores_case: impl Fn(&Path) -> bool) -> Footprint {
    let mut places: Vec<_> = resolved.ancestors().map(|place| (place, identity(place))).collect();
    let existing = places.iter().find(|(_, identity)| identity.is_some()).map(|&(place, _)| place);
    let folds = LazyCell::new(|| existing.is_some_and(&ignores_case));
    places.reverse();
    Footprint::tree(places.into_iter().map(|(place, identity)| {
        // What does not exist yet is known only by its path.
        identity.unwrap_or_else(|| match place.to_str().map(str::to_lowercase) {
            Some(lower) if Path::new(&lower) != place && *folds => hash(lower.as_ref()),
            _ => hash(place),
        })
    }))
}

/// This asks the system, which also knows about hard links and about file systems that ignore case.
#[cfg(unix)]
fn identity(place: &Path) -> Option<u128> {
    use std::os::unix::fs::MetadataExt;
    let metadata = place.symlink_metadata().ok()?;
    Some(u128::from(metadata.dev()) << 64 | u128::from(metadata.ino()))
}

#[cfg(not(unix))]
fn identity(place: &Path) -> Option<u128> {
    place.canonicalize().ok().as_deref().map(hash)
}

fn hash(path: &Path) -> u128 {
    let mut hasher = DefaultHasher::new();
    path.hash(&mut hasher);
    u128::from(u64::MAX) << 64 | u128::from(hasher.finish())
}

/// Whether names in `folder` that differ only in case are the same name. Nothing may be created to
/// find out, so this looks for a name that is there under its other case. If the folder has none to
/// try, the one above it answers.
fn ignores_case(folder: &Path) -> bool {
    const MAX_TRIED: usize = 64;
    let answer = |folder: &Path| {
        folder.read_dir().ok()?.take(MAX_TRIED).find_map(|entry| {
            let name = entry.ok()?.file_name();
            let cases = [name.to_ascii_uppercase(), name.to_ascii_lowercase()];
            let other = cases.into_iter().find(|other| *other != name)?;
            Some(Some(identity(&folder.join(name))?) == identity(&folder.join(other)))
        })
    };
    folder.ancestors().find_map(answer).unwrap_or(false)
}

/// An absolute path to the same place, without links or `..`. The place need not exist yet.
pub(crate) fn resolve(path: &Path) -> io::Result<PathBuf> {
    Ok(Resolution::along(path)?.reached)
}

/// Each name that is looked up on the way along `path`, with its folder. Whoever can replace one of
/// them can change what `path` means.
#[cfg(feature = "manifest")]
pub(crate) fn entries_on_the_way(path: &Path) -> io::Result<Vec<PathBuf>> {
    Ok(Resolution::along(path)?.searched)
}

#[derive(Default)]
struct Resolution {
    reached: PathBuf,
    searched: Vec<PathBuf>,
    links: usize,
}

impl Resolution {
    fn along(path: &Path) -> io::Result<Resolution> {
        let mut resolution = Resolution::default();
        resolution.follow(&std::path::absolute(path)?)?;
        Ok(resolution)
    }

    fn follow(&mut self, path: &Path) -> io::Result<()> {
        for part in path.components() {
            match part {
                Component::CurDir => {}
                Component::ParentDir => drop(self.reached.pop()),
                Component::Prefix(_) | Component::RootDir => self.reached.push(part),
                Component::Normal(name) => self.enter(name.as_ref())?,
            }
        }
        Ok(())
    }

    fn enter(&mut self, name: &Path) -> io::Result<()> {
        let entry = self.reached.join(name);
        self.searched.push(entry.clone());
        match entry.symlink_metadata() {
            Ok(metadata) if metadata.is_symlink() => {
                self.links += 1;
                if self.links > MAX_LINKS {
                    return Err(link_loop());
                }
                return self.follow(&entry.read_link()?);
            }
            Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error),
            _ => self.reached = entry,
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_that_do_not_exist_yet_meet_where_case_is_ignored() {
        let scratch = tempfile::tempdir().unwrap();
        let meet = |one: &str, other: &str, ignores_case: bool| {
            let [one, other] =
                [one, other].map(|it| tree(&scratch.path().join(it), |_| ignores_case));
            one.meets(&other)
        };
        assert!(meet("Out", "out", true) && meet("ÉTÉ/a", "été", true));
        assert!(!meet("Out", "out", false) && !meet("Out/a", "out/b", true));
    }

    #[test]
    fn the_probe_agrees_with_the_file_system() {
        let scratch = tempfile::tempdir().unwrap();
        std::fs::create_dir(scratch.path().join("empty")).unwrap();
        let is_ignored = scratch.path().join("EMPTY").exists();
        assert_eq!(ignores_case(scratch.path()), is_ignored);
        assert_eq!(ignores_case(&scratch.path().join("empty")), is_ignored);
    }
}
