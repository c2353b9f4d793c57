//! Tells when two paths lead into the same tree, however they are spelt.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::io;
use std::path::{Component, Path, PathBuf};

use crate::Footprint;

/// Links on the way along one path, beyond which it is taken for a loop.
const MAX_LINKS: usize = 40;

impl Footprint {
    /// The file or the directory tree at `path`, which need not exist yet. It meets the footprint
    /// of any path that leads to the same place, above it or below it.
    pub fn path(path: impl AsRef<Path>) -> io::Result<Footprint> {
        let resolved = resolve(path.as_ref())?;
        let mut downwards: Vec<&Path> = resolved.ancestors().collect();
        downwards.reverse();
        Ok(Footprint(Footprint::tree(downwards.into_iter().map(identity)).0.located(&resolved)))
    }
}

/// Where it can, this asks the system, which also knows about hard links and about file systems
/// that ignore case.
fn identity(resolved: &Path) -> u128 {
    #[cfg(unix)]
    if let Ok(metadata) = resolved.metadata() {
        use std::os::unix::fs::MetadataExt;
        return u128::from(metadata.dev()) << 64 | u128::from(metadata.ino());
    }
    let mut hasher = DefaultHasher::new();
    resolved.canonicalize().as_deref().unwrap_or(resolved).hash(&mut hasher);
    u128::from(u64::MAX) << 64 | u128::from(hasher.finish())
}

/// An absolute path to the same place, without links or `..`. The place need not exist yet.
pub(crate) fn resolve(path: &Path) -> io::Result<PathBuf> {
    Ok(Resolution::along(path)?.reached)
}

/// Each folder in which a name is looked up on the way along `path`. Whoever can change one of them
/// can change what `path` means.
#[cfg(feature = "manifest")]
pub(crate) fn folders_on_the_way(path: &Path) -> io::Result<Vec<PathBuf>> {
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
        self.searched.push(self.reached.clone());
        let entry = self.reached.join(name);
        match entry.symlink_metadata() {
            Ok(metadata) if metadata.is_symlink() => {
                self.links += 1;
                if self.links > MAX_LINKS {
                    return Err(io::Error::other("its symbolic links form a loop"));
                }
                return self.follow(&entry.read_link()?);
            }
            Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error),
            _ => self.reached = entry,
        }
        Ok(())
    }
}
