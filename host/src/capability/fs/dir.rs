//! The `Dir` capability: one directory tree.

use std::io;
use std::path::Path;

use anyhow::{anyhow, ensure};
use cap_std::fs::OpenOptions;

use super::file::{File, Permit};
use super::{attempt, cause, listing, open_regular, replace};
use crate::capability::clock::seconds_since_1970;
use crate::capability::transfer::{self, FUEL_PER_OPERATION};
use crate::{Callback, Context, Footprint, View};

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
    folder: cap_std::fs::Dir,
    /// The checker already keeps a view from writing. This holds even if it has a bug.
    writable: bool,
    /// That of the whole grant, for the folders inside it too.
    footprint: Footprint,
    permit: Permit,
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
        Ok(Dir { folder, writable: true, footprint, permit: Permit::first() })
    }

    /// Opens an existing folder whose changing methods all fail. Grant it as a view, and a script
    /// that wants to change it is refused before it runs.
    pub fn read_only(path: impl AsRef<Path>) -> anyhow::Result<Dir> {
        Ok(Dir { writable: false, ..Dir::new(path)? })
    }

    fn look<T>(
        &self,
        (verb, path): (&str, &str),
        context: Context<'_>,
        operation: impl FnOnce(&Path) -> anyhow::Result<T>,
    ) -> anyhow::Result<T> {
        context.charge(FUEL_PER_OPERATION)?;
        attempt(verb, path, operation)
    }

    fn change<T>(
        &self,
        what: (&str, &str),
        context: Context<'_>,
        operation: impl FnOnce(&Path) -> anyhow::Result<T>,
    ) -> anyhow::Result<T> {
        self.look(what, context, |path| {
            ensure!(self.writable, "the folder was granted only for reading");
            operation(path)
        })
    }

    fn contents(&self, path: &Path, context: Context<'_>) -> anyhow::Result<Vec<u8>> {
        let file = open_regular(&self.folder, path, OpenOptions::new().read(true))?;
        transfer::read_all(&file, file.metadata()?.len(), context)
    }

    fn inside(&self, path: &str, writable: bool, context: Context<'_>) -> anyhow::Result<Dir> {
        self.look(("open the folder", path), context, |path| {
            let permit = self.permit.another()?;
            let folder = self.folder.open_dir(path)?;
            Ok(Dir { folder, writable, footprint: self.footprint.clone(), permit })
        })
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
        self.look(("read", path), context, |path| {
            transfer::decode(self.contents(path, context)?, context)
        })
    }

    /// The bytes of a file.
    fn read_bytes(&self, context: Context<'_>, path: &str) -> anyhow::Result<Vec<u8>> {
        self.look(("read", path), context, |path| self.contents(path, context))
    }

    /// Whether the path names something inside this folder.
    fn exists(&self, context: Context<'_>, path: &str) -> bool {
        self.look(("find", path), context, |path| Ok(self.folder.exists(path))).unwrap_or(false)
    }

    /// The names of all that is directly in this folder, sorted.
    fn list(&self, context: Context<'_>) -> anyhow::Result<Vec<String>> {
        listing::list(&self.folder, context)
    }

    /// The paths of all files in and below this folder, sorted, with `/` between their parts.
    fn walk(&self, context: Context<'_>) -> anyhow::Result<Vec<String>> {
        listing::walk(&self.folder, context)
    }

    /// The size, kind and age of a file or a folder.
    fn metadata(&self, context: Context<'_>, path: &str) -> anyhow::Result<Metadata> {
        self.look(("find", path), context, |path| {
            let metadata = self.folder.metadata(path)?;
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
        self.change(("write", path), context, |path| {
            replace::whole(&self.folder, path, bytes, context)
        })
    }

    /// Creates a folder and those above it. One that is already there is fine.
    fn create_dir(&mut self, context: Context<'_>, path: &str) -> anyhow::Result<()> {
        self.change(("create the folder", path), context, |path| {
            // One at a time, since each is resolved from the top and a long path takes a while.
            let mut above = std::path::PathBuf::new();
            for part in path.components() {
                context.charge(FUEL_PER_OPERATION)?;
                above.push(part);
                match self.folder.metadata(&above) {
                    Ok(metadata) if metadata.is_dir() => {}
                    Err(error) if error.kind() != io::ErrorKind::NotFound => Err(error)?,
                    _ => self.folder.create_dir(&above)?,
                }
            }
            Ok(())
        })
    }

    /// Removes a file, a link or an empty folder.
    fn remove(&mut self, context: Context<'_>, path: &str) -> anyhow::Result<()> {
        self.change(("remove", path), context, |path| {
            if self.folder.symlink_metadata(path)?.is_dir() {
                Ok(self.folder.remove_dir(path)?)
            } else {
                Ok(self.folder.remove_file(path)?)
            }
        })
    }

    /// Moves a file or a folder within this one, replacing a file at `to`.
    fn rename(&mut self, context: Context<'_>, from: &str, to: &str) -> anyhow::Result<()> {
        self.change(("rename", from), context, |from| Ok(self.folder.symlink_metadata(from)?))?;
        self.change(("rename to", to), context, |to| {
            Ok(self.folder.rename(from, &self.folder, to)?)
        })
    }

    /// A folder inside this one.
    fn sub(&mut self, context: Context<'_>, path: &str) -> anyhow::Result<Dir> {
        self.inside(path, self.writable, context)
    }

    /// Opens a file that exists, to read it from its start or to add to its end.
    fn open(&mut self, context: Context<'_>, path: &str) -> anyhow::Result<File> {
        self.look(("open", path), context, |path| {
            Ok(File::open(&self.folder, path, self.writable, self.permit.another()?)?)
        })
    }

    /// Creates a file, or empties one that exists.
    fn create(&mut self, context: Context<'_>, path: &str) -> anyhow::Result<File> {
        self.change(("create", path), context, |path| {
            Ok(File::create(&self.folder, path, self.permit.another()?)?)
        })
    }

    /// Creates or empties a file, lends it to `body`, and closes it.
    fn with_file<A>(
        &mut self,
        context: Context<'_>,
        path: &str,
        body: Callback<'_, (&mut File,), A>,
    ) -> anyhow::Result<A> {
        let mut file = self.create(context, path)?;
        Ok(body.call((&mut file,))?)
    }
}
