//! The file in which one plugin's state is kept.
//!
//! Invariant: the file is never changed in place. A complete draft that is on the disk is renamed over
//! it, so however a save ends, the file has the old state or the new one. One process at a time holds it.

use std::fs::{self, File, Metadata, OpenOptions, TryLockError};
use std::io::{self, BufWriter, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, SystemTime};

use crate::capability::fs::{cause, copy_access, resolve};
use crate::capability::text;
use crate::{Diagnostic, Error, Snapshot};

/// How long to wait for another process to let go of the file.
const PATIENCE: Duration = Duration::from_secs(2);
/// A file may have this many bytes for each of the plugin's memory limit, and never fewer in all than
/// `LEAST_BYTES`.
const BYTES_PER_BYTE: u64 = 16;
const LEAST_BYTES: u64 = 16 << 20;
/// A snapshot with more parts and bytes than this is not indented.
const MOST_INDENTED: usize = 50_000;

/// The length and the age of a file, by which a change to it is noticed.
type Stamp = (u64, Option<SystemTime>);

fn stamp(file: &Metadata) -> Stamp {
    (file.len(), file.modified().ok())
}

pub(super) struct StateFile {
    /// As the manifest gives it, for messages.
    shown: PathBuf,
    /// Where its links lead.
    path: PathBuf,
    /// That of the file as it was last read or written.
    stamp: Option<Stamp>,
    /// The system unlocks it when it is closed, or when the process ends in any way.
    _lock: File,
}

fn failure(verb: &str, shown: &Path, why: impl std::fmt::Display) -> Diagnostic {
    let message = format!("cannot {verb} the state file `{}`: {why}", shown.display());
    Diagnostic::new(crate::ErrorKind::State, message)
}

/// The path whose name is that of `path` between these two.
fn beside(path: &Path, before: &str, after: &str) -> PathBuf {
    let parts = [before.as_ref(), path.file_name().unwrap_or_default(), after.as_ref()];
    path.with_file_name(parts.into_iter().collect::<std::ffi::OsString>())
}

/// The draft of a state file, its lock, and the first name under which an old one is kept.
pub(super) fn companions(path: &Path) -> [PathBuf; 3] {
    [beside(path, ".", ".new"), beside(path, ".", ".lock"), beside(path, "", ".old")]
}

fn most_bytes(memory: usize) -> u64 {
    (memory as u64).saturating_mul(BYTES_PER_BYTE).max(LEAST_BYTES)
}

fn too_large(memory: usize) -> io::Error {
    let most = most_bytes(memory);
    io::Error::other(format!("it is larger than the {most} bytes that the memory limit allows"))
}

/// What the system knows of the regular file at `path`, if anything is there.
fn find(path: &Path) -> io::Result<Option<Metadata>> {
    match path.metadata() {
        Ok(found) if found.is_file() => Ok(Some(found)),
        Ok(found) if found.is_dir() => Err(ErrorKind::IsADirectory.into()),
        Ok(_) => Err(io::Error::other("it is a special file, such as a FIFO or a device")),
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        Err(error) => Err(error),
    }
}

impl StateFile {
    /// Makes the file's folder, and takes the lock.
    pub(super) fn hold(shown: &Path) -> Result<StateFile, Error> {
        let failed = |error| Error::from(vec![failure("open", shown, cause(&error))]);
        let path = resolve(shown).map_err(failed)?;
        find(&path).and_then(|_| create_folders(&path)).map_err(failed)?;
        // The lock is a file of its own, since a save gives the state's name to another file.
        let [_, lock, _] = companions(&path);
        let lock = match find(&lock).map_err(failed)? {
            Some(_) => File::open(lock),
            None => OpenOptions::new().append(true).create(true).open(lock),
        };
        let (lock, began) = (lock.map_err(failed)?, Instant::now());
        loop {
            match lock.try_lock() {
                Err(TryLockError::WouldBlock) if began.elapsed() < PATIENCE => {
                    std::thread::sleep(Duration::from_millis(10));
                }
                Err(TryLockError::WouldBlock) => {
                    let busy = failure("open", shown, "another process or plugin is using it");
                    let help = "let that one end first, or give each a `state` of its own";
                    return Err(vec![busy.with_help(help)].into());
                }
                Err(TryLockError::Error(error)) if error.kind() != ErrorKind::Unsupported => {
                    return Err(failed(error));
                }
                _ => return Ok(StateFile { shown: shown.into(), path, stamp: None, _lock: lock }),
            }
        }
    }

    pub(super) fn shown(&self) -> &Path {
        &self.shown
    }

    /// The saved state of a plugin with that memory limit, unless there is no file yet.
    pub(super) fn read(&mut self, memory: usize) -> Result<Option<Snapshot>, Error> {
        let unread = |error| Error::from(vec![failure("read", &self.shown, cause(&error))]);
        let Some(found) = find(&self.path).map_err(unread)? else { return Ok(None) };
        if found.len() > most_bytes(memory) {
            return Err(unread(too_large(memory)));
        }
        let mut bytes = Vec::new();
        let file = File::open(&self.path).map_err(unread)?;
        file.take(most_bytes(memory)).read_to_end(&mut bytes).map_err(unread)?;
        let snapshot = parse(bytes).map_err(|why| {
            let help = match why.contains("`checksum`") {
                true => "if you have edited it on purpose, remove its `checksum`; otherwise bring back a copy",
                false => "mend it or bring back a copy, or move it away to start the plugin afresh",
            };
            let damaged = failure("read", &self.shown, why).with_note("the file is left as it is");
            Error::from(vec![damaged.with_help(help)])
        })?;
        self.stamp = Some(stamp(&found));
        Ok(Some(snapshot))
    }

    /// Whether something else has written the file since it was last read or saved.
    pub(super) fn has_changed(&self) -> bool {
        find(&self.path).ok().flatten().is_some_and(|now| Some(stamp(&now)) != self.stamp)
    }

    /// Replaces the file. If it `keeps_old`, this gives the name that the old file now has.
    pub(super) fn write(
        &mut self,
        snapshot: &Snapshot,
        memory: usize,
        keeps_old: bool,
    ) -> Result<Option<PathBuf>, Error> {
        // Under the lock one name will do, so killed saves leave at most one draft.
        let [draft, ..] = companions(&self.path);
        let replaced = find(&self.path).and_then(|old| {
            let written = write_draft(&draft, old.is_some().then_some(&self.path), snapshot)?;
            if written.len() > most_bytes(memory) {
                return Err(too_large(memory));
            }
            let kept = (keeps_old && old.is_some()).then(|| keep(&self.path)).transpose()?;
            fs::rename(&draft, &self.path)?;
            self.stamp = Some(stamp(&written));
            Ok(kept)
        });
        let kept = replaced.map_err(|error| {
            // A draft that stays is removed by the next save.
            let _ = fs::remove_file(&draft);
            let unsaved = failure("save", &self.shown, cause(&error));
            Error::from(vec![unsaved.with_note("the file is left as it is")])
        })?;
        let unsure =
            |error| Error::from(vec![failure("finish saving", &self.shown, cause(&error))]);
        sync_folder_of(&self.path).map_err(unsure)?;
        Ok(kept)
    }
}

fn parse(bytes: Vec<u8>) -> Result<Snapshot, String> {
    let text = text::decode_source(bytes).map_err(|why| format!("{why} (line {})", why.line()))?;
    if text.trim().is_empty() {
        return Err("it is empty".into());
    }
    serde_json::from_str(&text).map_err(|error| match error.classify() {
        serde_json::error::Category::Eof => format!("it is cut short, at line {}", error.line()),
        serde_json::error::Category::Syntax => format!("it is not JSON: {error}"),
        // serde repeats a string of the wrong type, however long that is.
        _ => error.to_string().chars().take(400).collect(),
    })
}

/// Writes a new file that has the access of the `old` one, and waits until it is on the disk.
fn write_draft(draft: &Path, old: Option<&PathBuf>, snapshot: &Snapshot) -> io::Result<Metadata> {
    // If one that is there cannot be removed, creating it fails.
    let _ = fs::remove_file(draft);
    let mut options = OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(
        &mut options,
        if old.is_some() { 0o600 } else { 0o666 },
    );
    let file = options.write(true).create_new(true).open(draft)?;
    if let Some(old) = old.map(File::open).transpose()? {
        // Only root can give a file away, so the file of another owner keeps just its mode.
        copy_access(&old, &file)
            .or_else(|_| file.set_permissions(old.metadata()?.permissions()))?;
    }
    let mut writer = BufWriter::with_capacity(1 << 16, &file);
    match snapshot.size() <= MOST_INDENTED {
        true => serde_json::to_writer_pretty(&mut writer, snapshot)?,
        false => serde_json::to_writer(&mut writer, snapshot)?,
    }
    writer.write_all(b"\n")?;
    writer.flush()?;
    file.sync_all()?;
    file.metadata()
}

/// Gives the file a second name that nothing has yet, and returns that name.
fn keep(path: &Path) -> io::Result<PathBuf> {
    let suffixes = std::iter::once(".old".into()).chain((2_u64..).map(|n| format!(".old{n}")));
    let mut names = suffixes.map(|suffix: String| beside(path, "", &suffix));
    let free = names.find(|name| name.symlink_metadata().is_err()).unwrap_or_default();
    // Some file systems have no hard links.
    fs::hard_link(path, &free).or_else(|_| {
        let mut copy = File::create_new(&free)?;
        io::copy(&mut File::open(path)?, &mut copy)
            .and_then(|_| copy.sync_all())
            .inspect_err(|_| drop(fs::remove_file(&free)))
    })?;
    sync_folder_of(path)?;
    Ok(free.file_name().unwrap_or_default().into())
}

/// Makes the folders above a file, so that they too are on the disk.
fn create_folders(file: &Path) -> io::Result<()> {
    let missing: Vec<&Path> = file.ancestors().skip(1).take_while(|it| !it.exists()).collect();
    missing.first().map_or(Ok(()), fs::create_dir_all)?;
    missing.into_iter().try_for_each(sync_folder_of)
}

/// Waits until the name is on the disk. Windows, and some file systems, have no way to.
fn sync_folder_of(path: &Path) -> io::Result<()> {
    use ErrorKind::{InvalidInput, PermissionDenied, Unsupported};
    let Some(folder) = path.parent().filter(|_| cfg!(unix)) else { return Ok(()) };
    match File::open(folder).and_then(|folder| folder.sync_all()) {
        Err(error) if matches!(error.kind(), InvalidInput | PermissionDenied | Unsupported) => {
            Ok(())
        }
        synced => synced,
    }
}
