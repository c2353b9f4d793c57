//! The host's side: opens a library, and makes what it declares callable by scripts.
//!
//! Invariant: a library is opened once for each content and never closed, so its functions and
//! tables are valid for the rest of the process.

mod call;
mod constructor;
mod file;
mod frame;
mod function;
mod handler;
mod key;
mod object;
mod opaque;
mod part;
mod table;
mod tracked;

use std::fmt::{self, Display};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use lozenge_lang::diagnostic::Code;

pub(crate) use constructor::Constructor;
use file::{Image, Mapped};

use super::Grant;
use super::interface::Declarations;
use crate::{AnyResource, EngineBuilder, Error, Result, Value};

/// A native plugin that has been loaded. It is cheap to clone.
///
/// **Loading runs the library's code, with all the rights of the process.** Load only what you
/// would link into the application.
///
/// ```no_run
/// use lozenge::native::{Grant, Library};
/// use lozenge::{Engine, Grants, Store, Value};
///
/// let sqlite = Library::load("plugins/lozenge_sqlite")?;
/// let engine = Engine::builder().native(&sqlite).build()?;
/// let script = engine.compile("count.loz", r#"
///     needs db: Database;
///     print(db.value::<Int>("SELECT count(*) FROM notes", ())?);
/// "#)?;
///
/// let mut store = Store::new(&engine);
/// let options = Value::Record(vec![("path".into(), "notes.db".into())]);
/// let db = store.insert_any(sqlite.open("sqlite", &options, &Grant::new("."))?);
/// store.instantiate(&script, Grants::new().with("db", db))?;
/// # Ok::<(), lozenge::Error>(())
/// ```
#[derive(Clone)]
pub struct Library {
    path: PathBuf,
    plugin: Arc<Plugin>,
}

/// The checked declarations and the constructors of a library.
struct Plugin {
    declarations: Declarations,
    constructors: Vec<Arc<Constructor>>,
}

type Verdict = Result<Arc<Plugin>, String>;

/// Each library that was opened. A refused one stays mapped too, and is remembered so that an
/// editor's repeated checks do not map it again and again.
static OPENED: Mutex<Vec<(Mapped, Verdict)>> = Mutex::new(Vec::new());

impl Library {
    /// Loads the library at `path`, adding the platform's prefix and suffix if they are missing.
    /// Each error has the code `native`.
    pub fn load(path: impl AsRef<Path>) -> Result<Library> {
        Library::load_if(path.as_ref(), None)
    }

    /// As [`Library::load`], but nothing of the library runs unless the bytes that would be loaded
    /// have this SHA-256 digest, given in hexadecimal.
    pub fn load_verified(path: impl AsRef<Path>, sha256: &str) -> Result<Library> {
        Library::load_if(path.as_ref(), Some(sha256))
    }

    fn load_if(path: &Path, sha256: Option<&str>) -> Result<Library> {
        let path = file::locate(path).map_err(|why| refusal(path, why))?;
        let image = Image::read(&path).map_err(|why| refusal(&path, why))?;
        if let Some((expected, found)) = sha256.map(|expected| (expected, image.sha256()))
            && !expected.eq_ignore_ascii_case(&found)
        {
            let why = format!("its sha256 is {found}, and not {expected}");
            return Err(refusal(&path, why).with_help("if you trust this file, update the digest"));
        }
        let plugin = open_once(&image).map_err(|why| refusal(&path, why))?;
        Ok(Library { path, plugin })
    }

    /// The file that was loaded.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Makes a resource, as a manifest's `type: constructor` would. The options are a
    /// [`Value::Record`], or [`Value::Unit`] for none.
    pub fn open(&self, constructor: &str, options: &Value, grant: &Grant) -> Result<AnyResource> {
        let Some(found) = self.constructors().iter().find(|it| it.name() == constructor) else {
            let message = format!("`{}` has no constructor `{constructor}`", self.path.display());
            return Err(Error::new(Code::Native, message));
        };
        found.plan(options, grant)?;
        found.open(options, grant)
    }

    pub(crate) fn constructors(&self) -> &[Arc<Constructor>] {
        &self.plugin.constructors
    }
}

fn open_once(image: &Image) -> Verdict {
    let mut opened = OPENED.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some((_, known)) = opened.iter().find(|(mapped, _)| mapped.is(image)) {
        return known.clone();
    }
    let (mapped, entry) = image.open(opened.len())?;
    let missing = || "it has no entry symbol `lozenge_plugin`, so it is no Lozenge plugin".into();
    let plugin = entry.ok_or_else(missing).and_then(table::read).map(Arc::new);
    opened.push((mapped, plugin.clone()));
    plugin
}

fn refusal(path: &Path, why: impl Display) -> Error {
    Error::new(Code::Native, format!("cannot load the native library `{}`: {why}", path.display()))
}

impl fmt::Debug for Library {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Library").field("path", &self.path).finish_non_exhaustive()
    }
}

impl EngineBuilder {
    /// Adds the types and functions of a native plugin. If one of their names is taken, building
    /// fails with the code `native`.
    pub fn native(mut self, library: &Library) -> EngineBuilder {
        let Library { path, plugin } = library.clone();
        self.extensions.push(Arc::new(move |library| {
            plugin.declarations.add_to(library).map_err(|why| refusal(&path, why))
        }));
        self
    }
}
