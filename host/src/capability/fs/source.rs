//! Reads scripts, modules and manifests from disk.
//!
//! Invariant: an import opens only a regular `.loz` file in or below the entry script's folder,
//! or that of the file that it links to, and no read goes past its size limit.

use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use cap_std::fs::{Dir, OpenOptions};
use lozenge_lang::diagnostic::{Code, Diagnostic};
use lozenge_lang::source::{Source, Sources, Span};
use lozenge_lang::syntax::MAX_SOURCE_BYTES;

use super::path::{explain_escape, is_escape};
use super::{MAX_LINKS, cause, open_regular};
use crate::capability::text::{DecodeError, decode_source};
use crate::{Engine, EngineBuilder, Error, Module, ModuleLoader, Script};

const HOW_TO_MEND: &str = "save the file as UTF-8";

/// Why a file gave no text.
#[derive(Debug)]
pub(crate) enum Unread {
    Io(io::Error),
    /// It has more than this many bytes.
    TooLarge(usize),
    NotText(DecodeError),
}

impl From<io::Error> for Unread {
    fn from(error: io::Error) -> Unread {
        Unread::Io(error)
    }
}

impl Unread {
    /// A whole sentence, for where no snippet of the file can be shown.
    pub fn describe(&self, path: &Path) -> String {
        let path = path.display();
        match self {
            Unread::Io(error) => format!("cannot read `{path}`: {}", cause(error)),
            Unread::TooLarge(limit) => format!("`{path}` is larger than {} MiB", limit >> 20),
            Unread::NotText(error) => {
                format!("{path}:{}:{}: {error}; {HOW_TO_MEND}", error.line(), error.column())
            }
        }
    }

    /// `code` is for content that is not text.
    pub fn into_error(self, path: &Path, code: Code) -> Error {
        let mut sources = Sources::default();
        let mut end_of = |text: String, length: usize| {
            let (start, end) = (text.len() - length, text.len());
            Span::new(sources.add(Source::new(path.display().to_string(), text)), start, end)
        };
        let diagnostic = match &self {
            Unread::Io(_) => Diagnostic::unplaced(Code::Host, self.describe(path)),
            Unread::TooLarge(_) => {
                Diagnostic::error(Code::Limit, end_of(String::new(), 0), self.describe(path))
            }
            Unread::NotText(error) => {
                let mark = char::REPLACEMENT_CHARACTER;
                let span = end_of(format!("{}{mark}", error.text_before()), mark.len_utf8());
                Diagnostic::error(code, span, error.to_string()).with_help(HOW_TO_MEND)
            }
        };
        Error::from_lang(vec![diagnostic], &sources)
    }
}

fn read_text(file: impl Read, limit: usize) -> Result<String, Unread> {
    let mut bytes = Vec::new();
    file.take(limit as u64 + 1).read_to_end(&mut bytes)?;
    if bytes.len() > limit {
        return Err(Unread::TooLarge(limit));
    }
    decode_source(bytes).map_err(Unread::NotText)
}

/// Reads a file that a manifest names, or a manifest. A FIFO there must not block the host.
#[cfg(feature = "manifest")]
pub(crate) fn read_regular(path: &Path, limit: usize) -> Result<String, Unread> {
    use cap_fs_ext::OpenOptionsSyncExt;
    super::ensure_regular(&cap_std::fs::Metadata::from_just_metadata(path.metadata()?))?;
    let mut options = OpenOptions::new();
    options.read(true).nonblock(true);
    read_text(
        cap_std::fs::File::open_ambient_with(path, &options, cap_std::ambient_authority())?,
        limit,
    )
}

/// The text of a script as people save it: see [`decode_source`]. The path may be a pipe.
pub fn read_source(path: impl AsRef<Path>) -> Result<String, Error> {
    let path = path.as_ref();
    let file = std::fs::File::open(path).map_err(Unread::Io);
    let text = file.and_then(|file| read_text(file, MAX_SOURCE_BYTES));
    text.map_err(|unread| unread.into_error(path, Code::Syntax))
}

/// As [`read_source`], for a script that is not in a file. Errors call it `name`.
#[cfg(feature = "tooling")]
pub fn read_source_from(name: &str, reader: impl Read) -> Result<String, Error> {
    read_text(reader, MAX_SOURCE_BYTES)
        .map_err(|unread| unread.into_error(name.as_ref(), Code::Syntax))
}

/// Finds `use lib::text;` in `lib/text.loz` below one folder, which no link leads out of.
#[derive(Debug)]
pub struct Folder {
    /// The folders to look in, in order.
    roots: Vec<PathBuf>,
    requested: Mutex<Vec<PathBuf>>,
}

impl Folder {
    /// The modules in and below `root`. Nothing is opened until a script imports something.
    pub fn new(root: impl Into<PathBuf>) -> Folder {
        Folder { roots: vec![root.into()], requested: Mutex::default() }
    }

    /// The modules in and below the folder that holds `script`. If that is a symbolic link, a module
    /// that is not beside the link is looked for beside the file that it leads to.
    pub fn beside(script: impl AsRef<Path>) -> Folder {
        let folder_of = |file: &Path| file.parent().unwrap_or(Path::new("")).to_owned();
        let follow = |link: &PathBuf| Some(folder_of(link).join(link.read_link().ok()?));
        let script = script.as_ref();
        let files = std::iter::successors(Some(script.to_owned()), follow).take(MAX_LINKS + 1);
        let mut roots = vec![folder_of(script)];
        roots.extend(files.last().as_deref().map(folder_of));
        roots.dedup();
        Folder { roots, requested: Mutex::default() }
    }

    /// Each file that an import has asked for, whether or not it was there.
    pub fn requested(&self) -> Vec<PathBuf> {
        self.requested.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    fn load_from(&self, root: &Path, relative: &Path) -> Result<Option<Module>, String> {
        let shown = root.join(relative);
        self.requested.lock().unwrap_or_else(PoisonError::into_inner).push(shown.clone());
        match read_inside(root, relative, MAX_SOURCE_BYTES) {
            Ok(text) => Ok(Some(Module::new(shown.display().to_string(), text))),
            Err(Unread::Io(error))
                if matches!(
                    error.kind(),
                    io::ErrorKind::NotFound | io::ErrorKind::NotADirectory
                ) =>
            {
                Ok(None)
            }
            Err(unread) => Err(unread.describe(&shown)),
        }
    }
}

/// Reads a regular file in or below `root`, which no link leads out of.
pub(crate) fn read_inside(root: &Path, relative: &Path, limit: usize) -> Result<String, Unread> {
    // Joining `.` makes an empty root the current folder.
    let root = Dir::open_ambient_dir(root.join("."), cap_std::ambient_authority())?;
    match open_regular(&root, relative, OpenOptions::new().read(true)) {
        Err(error) if is_escape(&error) => Err(explain_escape(&root, relative, error).into()),
        file => read_text(file?, limit),
    }
}

impl ModuleLoader for Folder {
    fn load(&self, path: &[&str]) -> Result<Option<Module>, String> {
        let relative = path.iter().collect::<PathBuf>().with_extension("loz");
        self.roots.iter().find_map(|root| self.load_from(root, &relative).transpose()).transpose()
    }
}

impl Engine {
    /// Checks and compiles the script at `path`, with the modules in the [`Folder`] beside it.
    pub fn compile_file(&self, path: impl AsRef<Path>) -> Result<Script, Error> {
        let path = path.as_ref();
        self.compile_with(&path.display().to_string(), &read_source(path)?, &Folder::beside(path))
    }
}

impl EngineBuilder {
    /// Like [`EngineBuilder::definitions`], from a file.
    pub fn definitions_file(self, path: impl AsRef<Path>) -> Result<EngineBuilder, Error> {
        let path = path.as_ref();
        Ok(self.definitions(&path.display().to_string(), &read_source(path)?))
    }
}
