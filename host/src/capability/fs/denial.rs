//! The places in a folder that its `Dir` may not touch.
//!
//! Invariant: a path is followed here, link by link, before cap-std is given it, and no script can
//! move a link or a folder in between. A denied place and the folders above it are never moved, so
//! their paths keep their meaning.

use std::ffi::{OsStr, OsString};
use std::io::{self, ErrorKind};
use std::path::{Component, Path, PathBuf};
use std::sync::{Arc, PoisonError, RwLock, RwLockReadGuard, TryLockError};
use std::time::Duration;

use anyhow::{anyhow, bail, ensure};
use cap_fs_ext::MetadataExt;
use cap_std::fs::Dir;

use super::footprint::resolve;
use super::path::{fuel_to_reach, names_folder};
use super::{MAX_LINKS, cause, link_loop};
use crate::Context;

/// Held for reading from the check of a path to its use, and for writing by a move that could change
/// where a path leads. Only a grant that denies something takes it.
static MOVES: RwLock<()> = RwLock::new(());

/// What is denied in and below one folder.
#[derive(Clone, Debug, Default)]
pub(super) struct Denial {
    is_whole: bool,
    inside: Vec<(OsString, Arc<Denial>)>,
}

/// What an operation does to the last part of its path.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Use {
    /// It reads what the path leads to, or makes a folder there.
    Look,
    /// It puts a file where the path leads.
    Write,
    /// It moves, removes or replaces the name itself, even if that is a link.
    Move,
}

#[derive(Debug)]
pub(super) struct Denied;

impl std::fmt::Display for Denied {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str("the grant denies that place")
    }
}

impl std::error::Error for Denied {}

/// The places that are denied by denying `path` in `root`, which has no links: the path itself, and
/// where it leads if that is elsewhere in the folder.
pub(crate) fn denied_places(root: &Path, path: &Path) -> anyhow::Result<Vec<PathBuf>> {
    let shown = path.display();
    let stays = |part| matches!(part, Component::Normal(_) | Component::CurDir);
    ensure!(
        path.components().all(stays),
        "cannot deny `{shown}`: write a path inside the folder and relative to it, without `..`"
    );
    let text = path.to_string_lossy();
    ensure!(!text.contains(['*', '?']), "cannot deny `{shown}`: patterns are not expanded");
    ensure!(cfg!(windows) || !text.contains('\\'), "cannot deny `{shown}`: write paths with `/`");
    let written: PathBuf = root.join(path).components().collect();
    let real =
        resolve(&written).map_err(|why| anyhow!("cannot deny `{shown}`: {}", cause(&why)))?;
    ensure!(!root.starts_with(&real), "cannot deny `{shown}`: it is the whole folder");
    let is_elsewhere = real != written && real.starts_with(root);
    Ok(std::iter::once(written).chain(is_elsewhere.then_some(real)).collect())
}

pub(super) fn hold_still() -> RwLockReadGuard<'static, ()> {
    MOVES.read().unwrap_or_else(PoisonError::into_inner)
}

/// Makes it safe to move or remove what has these paths. If that could change where another path
/// leads, this waits until none is between its check and its use, or until the call's deadline.
pub(super) fn before_moving(
    folder: &Dir,
    paths: &[&str],
    context: Context<'_>,
) -> crate::Result<impl Sized + use<>> {
    let still = hold_still();
    let mut found = paths.iter().filter_map(|path| folder.symlink_metadata(path).ok());
    if found.all(|it| it.is_file()) {
        return Ok((Some(still), None));
    }
    drop(still);
    loop {
        match MOVES.try_write() {
            Ok(alone) => return Ok((None, Some(alone))),
            Err(TryLockError::Poisoned(alone)) => return Ok((None, Some(alone.into_inner()))),
            Err(TryLockError::WouldBlock) => std::thread::sleep(Duration::from_micros(100)),
        }
        context.charge(0)?;
    }
}

impl Denial {
    /// `path` is relative to the folder.
    pub fn add(&mut self, path: &Path) {
        let mut denial = self;
        for name in path {
            let known = denial.inside.iter().position(|(known, _)| known == name);
            let position = known.unwrap_or_else(|| {
                denial.inside.push((name.into(), Arc::default()));
                denial.inside.len() - 1
            });
            denial = Arc::make_mut(&mut denial.inside[position].1);
        }
        denial.is_whole = true;
    }

    pub fn is_whole(&self) -> bool {
        self.is_whole
    }

    /// What is denied of `name`, where this is the denial of the folder at `parent`. A file system may
    /// have other spellings for a name, so it is asked whether two are the same.
    pub fn entry(
        &self,
        folder: &Dir,
        (parent, name): (&Path, &OsStr),
        context: Context<'_>,
    ) -> anyhow::Result<Option<&Arc<Denial>>> {
        if let Some((_, denial)) = self.inside.iter().find(|(known, _)| known == name) {
            return Ok(Some(denial));
        }
        let identity = |name| -> anyhow::Result<_> {
            Ok(look_at(folder, &parent.join(name), context)?.map(|it| (it.dev(), it.ino())))
        };
        let lower = |name: &OsStr| name.to_string_lossy().to_lowercase();
        let own = if self.inside.is_empty() { None } else { identity(name)? };
        for (known, denial) in &self.inside {
            // If neither exists, there is no telling whether creating the one would create the other.
            if (own.is_some() || lower(known) == lower(name)) && identity(known)? == own {
                return Ok(Some(denial));
            }
        }
        Ok(None)
    }

    /// Fails with [`Denied`] if the way along `path` touches a denied place. Otherwise it gives what
    /// is denied below the place that the path leads to.
    pub fn check<'a>(
        self: &'a Arc<Self>,
        folder: &Dir,
        path: &Path,
        usage: Use,
        context: Context<'_>,
    ) -> anyhow::Result<Option<&'a Arc<Denial>>> {
        if self.inside.is_empty() {
            return Ok(None);
        }
        let below = self.follow(folder, path, usage != Use::Move, context)?;
        // Some systems follow a link that is written with a `/` at its end, and some do not.
        let is_ambiguous = usage == Use::Move && names_folder(path);
        let followed = if is_ambiguous { self.follow(folder, path, true, context)? } else { None };
        if usage != Use::Look && below.or(followed).is_some() {
            bail!("it holds a place that the grant denies");
        }
        Ok(below)
    }

    /// A path that leaves the folder is followed no further, since cap-std refuses it.
    fn follow<'a>(
        self: &'a Arc<Self>,
        folder: &Dir,
        path: &Path,
        follows_last: bool,
        context: Context<'_>,
    ) -> anyhow::Result<Option<&'a Arc<Denial>>> {
        let (mut reached, mut rest) = (PathBuf::new(), path.to_owned());
        // One for the folder itself, and one for each part of `reached`.
        let mut denials = vec![Some(self)];
        let mut links = 0;
        loop {
            let mut parts = rest.components();
            let here = denials.last().copied().flatten();
            let Some(part) = parts.next() else { return Ok(here) };
            let mut after = parts.as_path().to_owned();
            match part {
                Component::CurDir => {}
                Component::ParentDir if reached.pop() => drop(denials.pop()),
                Component::Normal(name) => {
                    let denial = here.map(|it| it.entry(folder, (&reached, name), context));
                    let denial = denial.transpose()?.flatten();
                    ensure!(!denial.is_some_and(|it| it.is_whole), Denied);
                    let entry = reached.join(name);
                    let is_link =
                        look_at(folder, &entry, context)?.is_some_and(|it| it.is_symlink());
                    if is_link && (follows_last || parts.next().is_some()) {
                        links += 1;
                        ensure!(links <= MAX_LINKS, link_loop());
                        after = folder.read_link_contents(&entry)?.join(after);
                    } else {
                        reached = entry;
                        denials.push(denial);
                    }
                }
                _ => return Ok(None),
            }
            rest = after;
        }
    }
}

/// What has that name, without following it. Any doubt is an error, so that no link is overlooked.
fn look_at(
    folder: &Dir,
    path: &Path,
    context: Context<'_>,
) -> anyhow::Result<Option<cap_std::fs::Metadata>> {
    context.charge(fuel_to_reach(path))?;
    let is_absent =
        |it: &io::Error| matches!(it.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory);
    match folder.symlink_metadata(path) {
        Err(error) if is_absent(&error) => Ok(None),
        found => Ok(Some(found?)),
    }
}
