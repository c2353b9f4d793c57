//! Tells when files have been saved.
//!
//! It looks each file up by its path several times a second. The system's notices would be about one
//! file or folder, and miss that a link or a folder on the way to it has been replaced, that a
//! missing folder has appeared, or that another machine has written to a shared disk.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::Metadata;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::Read;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, SystemTime};

use lozenge::tooling::MAX_SOURCE_BYTES;

use crate::input::PACKAGE_FILE;

/// The shortest pause between two looks. A save is over when two of them agree.
const PAUSE: Duration = Duration::from_millis(100);
/// How many times as long as a look the pause is at least, so that many files cost little.
const PAUSE_PER_LOOK: u32 = 20;
/// How long a file that is shorter than before, or gone, may take to get the rest of its text.
const PATIENCE: Duration = Duration::from_millis(600);
/// One file that never rests holds up the others no longer than this.
const LONGEST_WAIT: Duration = Duration::from_secs(3);
/// Some file systems keep times so coarsely that two writes this close can leave the same stamp.
const COARSEST_TIME: Duration = Duration::from_secs(3);
/// The most entries of a folder that are looked at. A granted folder may have millions.
const MAX_ENTRIES: usize = 10_000;

#[derive(Default)]
pub struct Files(BTreeMap<PathBuf, File>);

/// What has happened to the files.
#[derive(Default)]
pub struct Changes {
    pub saved: BTreeSet<PathBuf>,
    /// These have lost all their text. That is how many saves begin, so it does not count as one.
    pub emptied: Vec<PathBuf>,
}

impl Files {
    /// Adds files that were read at some moment after `read_after`.
    pub fn follow<'a>(&mut self, paths: impl Iterator<Item = &'a Path>, read_after: SystemTime) {
        for path in paths {
            self.0.entry(path.to_owned()).or_insert_with(|| File::new(path, read_after));
        }
    }

    /// Blocks until some files have changed, and have come to rest.
    pub fn wait(&mut self) -> Changes {
        let (mut pause, mut calm_at) = (PAUSE, Instant::now());
        loop {
            std::thread::sleep(pause);
            let now = Instant::now();
            self.0.iter_mut().for_each(|(path, file)| file.look(path, now));
            pause = PAUSE.max(now.elapsed() * PAUSE_PER_LOOK).min(PATIENCE);
            if !self.0.values().any(File::has_changed) {
                calm_at = now;
            } else if self.0.values().all(|it| it.is_at_rest(now)) || now - calm_at > LONGEST_WAIT {
                return self.take_changes();
            }
        }
    }

    fn take_changes(&mut self) -> Changes {
        let mut changes = Changes::default();
        for (path, file) in self.0.iter_mut().filter(|(_, file)| file.has_changed()) {
            if file.is_emptied() {
                file.is_known_to_be_empty = true;
                changes.emptied.push(path.clone());
            } else {
                file.loaded = Some(file.content);
                changes.saved.insert(path.clone());
            }
        }
        changes
    }
}

struct File {
    stamp: Option<Stamp>,
    stamped_at: Instant,
    content: Content,
    changed_at: Instant,
    /// What was last loaded from it. That is unknown if it was written while being loaded.
    loaded: Option<Content>,
    has_had_text: bool,
    is_known_to_be_empty: bool,
}

impl File {
    fn new(path: &Path, read_after: SystemTime) -> File {
        let (stamp, content, now) = (Stamp::of(path), Content::of(path), Instant::now());
        let written = stamp.as_ref().and_then(|stamp| stamp.modified);
        let is_newer = written.is_some_and(|time| read_after < time && time <= SystemTime::now());
        File {
            stamp,
            stamped_at: now,
            content,
            changed_at: now,
            loaded: (!is_newer || matches!(content, Content::Folder(_) | Content::Other))
                .then_some(content),
            has_had_text: content.length() > 0,
            is_known_to_be_empty: false,
        }
    }

    fn look(&mut self, path: &Path, now: Instant) {
        let stamp = Stamp::of(path);
        if stamp != self.stamp {
            (self.stamp, self.stamped_at) = (stamp, now);
        }
        // A folder's stamp does not show that a folder in it has become a package.
        if now - self.stamped_at > COARSEST_TIME && !matches!(self.content, Content::Folder(_)) {
            return;
        }
        let content = Content::of(path);
        if content != self.content {
            (self.content, self.changed_at, self.is_known_to_be_empty) = (content, now, false);
            self.has_had_text |= content.length() > 0;
        }
    }

    fn has_changed(&self) -> bool {
        self.loaded != Some(self.content) && !self.is_known_to_be_empty
    }

    fn is_emptied(&self) -> bool {
        self.has_had_text && matches!(self.content, Content::Bytes { length: 0, .. })
    }

    fn is_at_rest(&self, now: Instant) -> bool {
        let is_shorter = self.loaded.is_some_and(|loaded| self.content.length() < loaded.length());
        !self.has_changed() || now - self.changed_at >= if is_shorter { PATIENCE } else { PAUSE }
    }
}

/// What tells cheaply that the content may have changed.
#[derive(PartialEq)]
struct Stamp {
    length: u64,
    modified: Option<SystemTime>,
    identity: Identity,
}

impl Stamp {
    fn of(path: &Path) -> Option<Stamp> {
        let it = path.metadata().ok()?;
        Some(Stamp { length: it.len(), modified: it.modified().ok(), identity: identity(&it) })
    }
}

/// Tells a file from a copy that has taken its place, and has kept its time of modification.
#[cfg(unix)]
type Identity = (u64, u64, i64, i64);
#[cfg(not(unix))]
type Identity = Option<SystemTime>;

#[cfg(unix)]
fn identity(metadata: &Metadata) -> Identity {
    use std::os::unix::fs::MetadataExt;
    (metadata.dev(), metadata.ino(), metadata.ctime(), metadata.ctime_nsec())
}

#[cfg(not(unix))]
fn identity(metadata: &Metadata) -> Identity {
    metadata.created().ok()
}

#[derive(Clone, Copy, PartialEq)]
enum Content {
    Missing,
    /// A digest of the names of the packages in it.
    Folder(u64),
    /// Something that cannot be read.
    Other,
    Bytes {
        length: usize,
        digest: u64,
    },
}

impl Content {
    fn of(path: &Path) -> Content {
        let Ok(metadata) = path.metadata() else { return Content::Missing };
        let (mut bytes, mut hasher) = (Vec::new(), DefaultHasher::new());
        if let Ok(entries) = path.read_dir() {
            let entries = entries.take(MAX_ENTRIES).flatten();
            let folders = entries.filter(|it| it.file_type().is_ok_and(|it| !it.is_file()));
            let packages = folders.filter(|it| it.path().join(PACKAGE_FILE).exists());
            packages.map(|it| it.file_name()).collect::<BTreeSet<_>>().hash(&mut hasher);
            return Content::Folder(hasher.finish());
        }
        let mut read =
            || std::fs::File::open(path)?.take(MAX_SOURCE_BYTES as u64 + 1).read_to_end(&mut bytes);
        if !metadata.is_file() || read().is_err() {
            return Content::Other;
        }
        bytes.hash(&mut hasher);
        Content::Bytes { length: bytes.len(), digest: hasher.finish() }
    }

    fn length(self) -> usize {
        match self {
            Content::Bytes { length, .. } => length,
            _ => 0,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn half_of_a_file_is_given_longer_to_come_to_rest() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("p.loz");
        std::fs::write(&path, "one; two;").unwrap();
        let mut file = File::new(&path, SystemTime::now());
        let now = Instant::now();
        for (text, rest) in [("one;", PATIENCE), ("one; three;", PAUSE)] {
            std::fs::write(&path, text).unwrap();
            file.look(&path, now);
            assert!(file.has_changed() && file.is_at_rest(now + rest), "{text}");
            assert!(!file.is_at_rest(now + rest / 2), "{text}");
        }
    }

    #[test]
    fn a_file_that_was_written_while_it_was_loaded_has_changed() {
        let file = tempfile::NamedTempFile::new().unwrap();
        assert!(File::new(file.path(), SystemTime::UNIX_EPOCH).has_changed());
    }
}
