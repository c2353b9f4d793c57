//! The `Dir` capability: one directory tree.

use std::collections::BTreeMap;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context as _, anyhow, ensure};
use cap_std::fs::OpenOptions;

use super::denial::{self, Denial, Denied, Use, denied_places};
use super::file::{File, Open};
use super::footprint::resolve;
use super::handle::Handle;
use super::listing::Visit;
use super::path::{
    explain_escape, find, find_permitted, fuel_to_reach, is_escape, names_folder, not_a_file_name,
    proves_absence,
};
use super::permit::Permit;
use super::replace::Replacement;
use super::stream::{Chunks, Lines};
use super::{MAX_PATH_BYTES, access, attempt, cause, draft, listing, open_regular};
use crate::capability::transfer::{self, CHUNK_BYTES};
use crate::convert::system::seconds_since_1970;
use crate::declare::stream::Stream;
use crate::{Abort, Callback, Context, Footprint, View};

/// What changing a folder costs beside finding it. The system allocates, and writes its journal.
const FUEL_PER_CHANGE: u64 = 2000;

/// A directory tree, which no path can leave.
///
/// ```
/// use lozenge::capability::Dir;
/// use lozenge::{Engine, Grants, Store};
///
/// let folder = tempfile::tempdir()?;
/// let engine = Engine::builder().capabilities().build()?;
/// let script = engine.compile("note.loz", r#"needs out: Dir; out.write("a.txt", "hello")?;"#)?;
/// let mut store = Store::new(&engine);
/// let out = store.insert(Dir::new(folder.path())?);
/// store.instantiate(&script, Grants::new().with("out", out))?;
/// assert_eq!(std::fs::read_to_string(folder.path().join("a.txt"))?, "hello");
/// # anyhow::Ok(())
/// ```
#[derive(Debug)]
pub struct Dir {
    folder: Handle,
    /// The checker already keeps a view from writing. This holds even if it has a bug.
    writable: bool,
    /// That of the whole grant, for the folders inside it too.
    footprint: Footprint,
    permit: Permit,
    /// The real path of a folder that the host has opened.
    root: Option<PathBuf>,
    /// There is one, if only an empty one, for each folder of a grant that denies anything.
    denial: Option<Arc<Denial>>,
}

/// What `Dir.metadata` knows of a file or a folder.
#[derive(Clone, Debug, PartialEq, crate::Data)]
#[non_exhaustive]
pub struct Metadata {
    /// The length in bytes.
    pub size: u64,
    /// It is a regular file.
    pub is_file: bool,
    /// It is a folder.
    pub is_dir: bool,
    /// When it was last changed, in seconds since 1970.
    pub modified: f64,
}

impl Dir {
    /// Opens an existing folder for reading and writing.
    pub fn new(path: impl AsRef<Path>) -> anyhow::Result<Dir> {
        let path = path.as_ref();
        let opened = cap_std::fs::Dir::open_ambient_dir(path, cap_std::ambient_authority());
        let failed =
            |error| anyhow!("cannot open the folder `{}`: {}", path.display(), cause(&error));
        let (folder, footprint) = (opened.map_err(failed)?, Footprint::path(path).map_err(failed)?);
        let folder = Handle::Open(Arc::new(folder));
        let root = Some(resolve(path).map_err(failed)?);
        Ok(Dir { folder, writable: true, footprint, permit: Permit::first(), root, denial: None })
    }

    /// Opens an existing folder whose changing methods all fail. Grant it as a view, and a script
    /// that wants to change it is refused before it runs.
    pub fn read_only(path: impl AsRef<Path>) -> anyhow::Result<Dir> {
        Ok(Dir { writable: false, ..Dir::new(path)? })
    }

    /// Takes folders or files inside out of the grant. A script cannot see, read, change, create or
    /// move them, by any path, and they do not count when footprints are compared. They need not exist.
    pub fn deny(mut self, paths: impl IntoIterator<Item: AsRef<Path>>) -> anyhow::Result<Dir> {
        let root = self.root.as_ref().context("only a folder that the host has opened can deny")?;
        for path in paths {
            for place in denied_places(root, path.as_ref())? {
                Arc::make_mut(self.denial.get_or_insert_default()).add(place.strip_prefix(root)?);
                self.footprint.0.except(&place);
            }
        }
        Ok(self)
    }

    /// Every path of a script comes through here, or through `has`. `operation` also gets what is
    /// denied below the path. For a move, the caller has made [`Dir::before_moving`].
    fn reach<T>(
        &self,
        (verb, path): (&str, &str),
        usage: Use,
        context: Context<'_>,
        operation: impl FnOnce(&Arc<cap_std::fs::Dir>, &Path, Option<&Arc<Denial>>) -> anyhow::Result<T>,
    ) -> anyhow::Result<T> {
        context.charge(fuel_to_reach(Path::new(path)))?;
        let _still = (self.denial.is_some() && usage != Use::Move).then(denial::hold_still);
        attempt(verb, path, |path| {
            let folder = self.folder.open()?;
            let below = self.denial.as_ref().map(|it| it.check(&folder, path, usage, context));
            let done =
                below.transpose().and_then(|below| operation(&folder, path, below.flatten()));
            done.map_err(|error| match error.downcast::<io::Error>() {
                Ok(error) if is_escape(&error) => explain_escape(&folder, path, error).into(),
                Ok(error) => error.into(),
                Err(error) => error,
            })
        })
    }

    fn look<T>(
        &self,
        what: (&str, &str),
        context: Context<'_>,
        operation: impl FnOnce(&Arc<cap_std::fs::Dir>, &Path) -> anyhow::Result<T>,
    ) -> anyhow::Result<T> {
        self.reach(what, Use::Look, context, |folder, path, _| operation(folder, path))
    }

    fn change<T>(
        &self,
        what: (&str, &str),
        usage: Use,
        context: Context<'_>,
        operation: impl FnOnce(&Arc<cap_std::fs::Dir>, &Path) -> anyhow::Result<T>,
    ) -> anyhow::Result<T> {
        self.reach(what, usage, context, |folder, path, _| {
            ensure!(self.writable, "the folder was granted only for reading");
            context.charge(FUEL_PER_CHANGE + 2 * fuel_to_reach(path))?;
            operation(folder, path)
        })
    }

    fn before_moving(
        &self,
        paths: &[&str],
        context: Context<'_>,
    ) -> anyhow::Result<impl Sized + use<>> {
        let guarded = self.denial.as_ref().map(|_| self.folder.open()).transpose()?;
        Ok(guarded.map(|folder| denial::before_moving(&folder, paths, context)).transpose()?)
    }

    fn has(
        &self,
        path: &str,
        context: Context<'_>,
        find: fn(&cap_std::fs::Dir, &Path) -> io::Result<Option<cap_std::fs::Metadata>>,
    ) -> anyhow::Result<bool> {
        context.charge(fuel_to_reach(Path::new(path)))?;
        if path.len() > MAX_PATH_BYTES {
            return Ok(false);
        }
        let _still = self.denial.is_some().then(denial::hold_still);
        attempt("look for", path, |path| {
            let folder = match self.folder.open() {
                Err(error) if proves_absence(&error) => return Ok(false),
                folder => folder?,
            };
            match self.denial.as_ref().map(|it| it.check(&folder, path, Use::Look, context)) {
                Some(Err(error)) if error.is::<Denied>() => Ok(false),
                // Where the check could not follow the path, `find` says what that means.
                checked => Ok(find(&folder, path)?.is_some() && checked.transpose().map(|_| true)?),
            }
        })
    }

    fn listed<T>(
        &self,
        context: Context<'_>,
        list: fn(Visit<'_>) -> anyhow::Result<T>,
    ) -> anyhow::Result<T> {
        let folder = attempt("list", ".", |_| Ok(self.folder.open()?))?;
        let _still = self.denial.is_some().then(denial::hold_still);
        list(Visit::new(&folder, self.denial.as_ref(), context))
    }

    fn inside(&self, path: &str, writable: bool, context: Context<'_>) -> anyhow::Result<Dir> {
        self.reach(("open the folder", path), Use::Look, context, |parent, path, below| {
            let permit = self.permit.another()?;
            let denial = self.denial.as_ref().map(|_| below.cloned().unwrap_or_default());
            // If it were found by its path at each use, a link could later take its place.
            let folder = match denial {
                Some(_) => Handle::Open(Arc::new(parent.open_dir(path)?)),
                None => Handle::inside(parent, path)?,
            };
            let footprint = self.footprint.clone();
            Ok(Dir { folder, writable, footprint, permit, root: None, denial })
        })
    }

    /// Another value for this folder, whose footprint is the folder alone. It comes with the identities
    /// of the folder and of those above it.
    pub(super) fn half(&self, context: Context<'_>) -> anyhow::Result<(Dir, Vec<u128>)> {
        let folder = self.folder.open()?;
        let above = super::split::ancestry(&folder, context)?;
        let footprint = Footprint::tree(above.iter().rev().copied());
        let (folder, permit) = (Handle::Open(folder), self.permit.another()?);
        let (writable, denial) = (self.writable, self.denial.clone());
        Ok((Dir { folder, footprint, permit, writable, root: None, denial }, above))
    }

    /// Opens a file for an iterator, which holds one of the grant's descriptors.
    fn streamed(&self, path: &str, context: Context<'_>) -> anyhow::Result<Option<Open>> {
        self.look(("read", path), context, |folder, path| {
            Ok(File::open(folder, path, false, self.permit.another()?)?.into_open())
        })
    }

    fn copy_file(
        &self,
        source: &Dir,
        from: &str,
        to: &str,
        context: Context<'_>,
    ) -> anyhow::Result<()> {
        let file = source.look(("copy", from), context, |folder, from| {
            Ok(open_regular(folder, from, OpenOptions::new().read(true))?.into_std())
        })?;
        // The content is copied outside `change`, during which no folder of a grant with `deny` can move.
        let replacement = self.change(("copy to", to), Use::Write, context, begin_replacing)?;
        attempt("copy to", to, |_| {
            if replacement.old().is_none() {
                access::narrow(replacement.draft(), &file)?;
            }
            let mut chunk = Vec::new();
            while (&file).take(CHUNK_BYTES as u64).read_to_end(&mut chunk)? > 0 {
                transfer::charge_bytes(context, 2 * chunk.len())?;
                replacement.draft().write_all(&chunk)?;
                chunk.clear();
            }
            self.finish(replacement)
        })
    }

    fn finish(&self, replacement: Replacement) -> anyhow::Result<()> {
        replacement.finish()?.inspect(|displaced| self.permit.displace(displaced));
        Ok(())
    }
}

fn contents(
    folder: &cap_std::fs::Dir,
    path: &Path,
    context: Context<'_>,
) -> anyhow::Result<Vec<u8>> {
    let file = open_regular(folder, path, OpenOptions::new().read(true))?;
    transfer::read_all(&file, file.metadata()?.len(), context)
}

fn begin_replacing(folder: &Arc<cap_std::fs::Dir>, path: &Path) -> anyhow::Result<Replacement> {
    // The system would let root replace such a file.
    let is_read_only =
        |file: cap_std::fs::Metadata| file.is_file() && file.permissions().readonly();
    ensure!(!find(folder, path)?.is_some_and(is_read_only), "the file is read-only");
    Ok(Replacement::begin(folder, path)?)
}

fn create_folder(folder: &cap_std::fs::Dir, path: &Path) -> io::Result<()> {
    match folder.metadata(path) {
        Ok(metadata) if metadata.is_dir() => Ok(()),
        Err(error) if error.kind() != io::ErrorKind::NotFound => Err(error),
        // Another process may have made it since.
        _ => {
            folder.create_dir(path).or_else(|error| folder.is_dir(path).then_some(()).ok_or(error))
        }
    }
}

#[crate::resource(sync)]
impl Dir {
    #[lozenge(footprint)]
    fn footprint(&self) -> Footprint {
        self.footprint.clone()
    }

    /// The text of a file: UTF-8, or UTF-16 with a byte-order mark.
    fn read(&self, context: Context<'_>, path: &str) -> anyhow::Result<String> {
        self.look(("read", path), context, |folder, path| {
            transfer::decode(contents(folder, path, context)?, context)
        })
    }

    /// The lines of a text file, without their endings: LF, CR LF or CR.
    fn read_lines(&self, context: Context<'_>, path: &str) -> anyhow::Result<Vec<String>> {
        // The file is closed again at once, so it does not count against the grant.
        let file = self.look(("read", path), context, |folder, path| {
            Ok(File::open(folder, path, false, Permit::first())?)
        });
        file?.lines(context)
    }

    /// As `read_lines`, but one line at a time, so the file may have any size. A line that is not text
    /// is an `Err`.
    fn lines(&self, context: Context<'_>, path: &str) -> anyhow::Result<Stream<Lines>> {
        Ok(Stream(Lines(self.streamed(path, context)?)))
    }

    /// The bytes of a file, `size` at a time. Only the last chunk may be shorter.
    fn chunks(
        &self,
        context: Context<'_>,
        path: &str,
        size: i64,
    ) -> anyhow::Result<Stream<Chunks>> {
        let file = self.streamed(path, context)?;
        ensure!(
            size > 0,
            "cannot read `{path}`: a chunk must have at least 1 byte, and not {size}"
        );
        Ok(Stream(Chunks { file, size: size.unsigned_abs() }))
    }

    /// The bytes of a file.
    fn read_bytes(&self, context: Context<'_>, path: &str) -> anyhow::Result<Vec<u8>> {
        self.look(("read", path), context, |folder, path| contents(folder, path, context))
    }

    /// Whether the path names something inside this folder that may be looked at. If the system
    /// cannot look, as when it is out of descriptors, the call fails.
    fn exists(&self, context: Context<'_>, path: &str) -> Result<bool, Abort> {
        self.has(path, context, find_permitted)
            .map_err(|error| Abort::new(format!("{error}; `try_exists` gives this as an `Err`")))
    }

    /// Like `exists`, but gives an `Err` if the system cannot look or permission is denied.
    fn try_exists(&self, context: Context<'_>, path: &str) -> anyhow::Result<bool> {
        self.has(path, context, find)
    }

    /// The names of all that is directly in this folder, sorted.
    fn list(&self, context: Context<'_>) -> anyhow::Result<Vec<String>> {
        self.listed(context, listing::list)
    }

    /// The paths of all files in and below this folder, sorted, with `/` between their parts.
    fn walk(&self, context: Context<'_>) -> anyhow::Result<Vec<String>> {
        self.listed(context, listing::walk)
    }

    /// Like `walk`, but goes on past folders that cannot be read. It also gives their paths, each
    /// with its error.
    fn walk_readable(
        &self,
        context: Context<'_>,
    ) -> anyhow::Result<(Vec<String>, BTreeMap<String, String>)> {
        self.listed(context, listing::walk_readable)
    }

    /// The size, kind and age of a file or a folder.
    fn metadata(&self, context: Context<'_>, path: &str) -> anyhow::Result<Metadata> {
        self.look(("find", path), context, |folder, path| {
            let metadata = folder.metadata(path)?;
            let modified = seconds_since_1970(metadata.modified()?.into_std());
            let (is_file, is_dir) = (metadata.is_file(), metadata.is_dir());
            Ok(Metadata { size: metadata.len(), is_file, is_dir, modified })
        })
    }

    /// A read-only view of a folder inside this one.
    fn view(&self, context: Context<'_>, path: &str) -> anyhow::Result<View<Dir>> {
        self.inside(path, false, context).map(View)
    }

    /// Creates or replaces a file, whole or not at all.
    fn write(&mut self, context: Context<'_>, path: &str, text: &str) -> anyhow::Result<()> {
        self.write_bytes(context, path, text.as_bytes())
    }

    /// Like `write`, for bytes.
    fn write_bytes(
        &mut self,
        context: Context<'_>,
        path: &str,
        bytes: &[u8],
    ) -> anyhow::Result<()> {
        self.change(("write", path), Use::Write, context, |folder, path| {
            let replacement = begin_replacing(folder, path)?;
            transfer::write_all(replacement.draft(), bytes, CHUNK_BYTES, context)?;
            self.finish(replacement)
        })
    }

    /// Creates or replaces the file `to` with the content of `from`, whole or not at all.
    fn copy(&mut self, context: Context<'_>, from: &str, to: &str) -> anyhow::Result<()> {
        self.copy_file(self, from, to, context)
    }

    /// Like `copy`, for a file of another folder.
    fn copy_from(
        &mut self,
        context: Context<'_>,
        source: &Dir,
        from: &str,
        to: &str,
    ) -> anyhow::Result<()> {
        self.copy_file(source, from, to, context)
    }

    /// Creates a folder and those above it. One that is already there is fine.
    fn create_dir(&mut self, context: Context<'_>, path: &str) -> anyhow::Result<()> {
        self.change(("create the folder", path), Use::Look, context, |folder, path| {
            // One at a time, since each is resolved from the top and a long path takes a while.
            let mut above = std::path::PathBuf::new();
            for part in path.components() {
                above.push(part);
                context.charge(FUEL_PER_CHANGE + fuel_to_reach(&above))?;
                create_folder(folder, &above)?;
            }
            Ok(())
        })
    }

    /// Removes a file, a link or an empty folder.
    fn remove(&mut self, context: Context<'_>, path: &str) -> anyhow::Result<()> {
        let _moving = self.before_moving(&[path], context)?;
        self.change(("remove", path), Use::Move, context, |folder, path| {
            if folder.symlink_metadata(path)?.is_dir() {
                Ok(draft::remove_folder(folder, path)?)
            } else {
                Ok(folder.remove_file(path)?)
            }
        })
    }

    /// Moves a file or a folder within this one, replacing a file at `to`.
    fn rename(&mut self, context: Context<'_>, from: &str, to: &str) -> anyhow::Result<()> {
        let _moving = self.before_moving(&[from, to], context)?;
        let moved = self.change(("rename", from), Use::Move, context, |folder, from| {
            Ok(folder.symlink_metadata(from)?)
        })?;
        self.change(("rename to", to), Use::Move, context, |folder, to| {
            if names_folder(to) && !moved.is_dir() {
                return Err(not_a_file_name().into());
            }
            Ok(folder.rename(from, folder, to)?)
        })
    }

    /// A folder inside this one.
    fn sub(&mut self, context: Context<'_>, path: &str) -> anyhow::Result<Dir> {
        self.inside(path, self.writable, context)
    }

    /// Opens a file that exists, to read it from its start or to add to its end.
    fn open(&mut self, context: Context<'_>, path: &str) -> anyhow::Result<File> {
        self.look(("open", path), context, |folder, path| {
            Ok(File::open(folder, path, self.writable, self.permit.another()?)?)
        })
    }

    /// Creates a file, or empties one that exists.
    fn create(&mut self, context: Context<'_>, path: &str) -> anyhow::Result<File> {
        self.change(("create", path), Use::Write, context, |folder, path| {
            Ok(File::create(folder, path, self.permit.another()?)?)
        })
    }

    /// Lends `body` an empty file, which takes the place of the one at `path` when `body` returns
    /// or throws. If `body` fails, or one of its writes does, the old file stays.
    fn with_file<A>(
        &mut self,
        context: Context<'_>,
        path: &str,
        body: Callback<'_, (&mut File,), A>,
    ) -> anyhow::Result<A> {
        let (mut replacement, mut file) =
            self.change(("create", path), Use::Write, context, |folder, path| {
                let permit = self.permit.another()?;
                let replacement = begin_replacing(folder, path)?;
                let file = File::of_draft(replacement.draft(), path, permit)?;
                Ok((replacement, file))
            })?;
        let result = body.call((&mut file,));
        if body.has_thrown() || result.is_ok() && context.charge(0).is_ok() {
            // A `File` that the script opened earlier goes on reading and adding to this file.
            if replacement.old().is_some_and(|old| self.permit.is_anywhere_held(old)) {
                replacement.prefer_in_place();
            }
            file.ensure_whole()?;
            attempt("write", path, |_| self.finish(replacement))?;
        }
        Ok(result?)
    }
}
