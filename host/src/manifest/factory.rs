//! How a manifest's entry becomes a resource: first a plan that can be checked, and then the
//! resource itself.

use std::cell::{Cell, RefCell};
use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use lozenge_lang::diagnostic::{Diagnostic, closest};
use lozenge_lang::store::resource::Piece;
use serde::de::DeserializeOwned;

use super::document::{CAPABILITY_KEYS, CapabilityEntry};
use super::shell;
use super::yaml::{self, Node};
use crate::capability::fs::resolve;
use crate::{AnyResource, Footprint, Resource};

pub(super) type Factory = Arc<dyn Fn(&Options<'_>) -> anyhow::Result<Capability> + Send + Sync>;

/// What a factory makes of its options: enough to check a manifest, and a way to open the resource
/// once every check has passed.
#[derive(Clone)]
pub struct Capability {
    /// Unknown for a type that only the application knows, when a tool checks its manifest.
    pub(super) type_name: Option<String>,
    pub(super) footprint: Footprint,
    /// The places in its footprint that it can neither touch nor move.
    pub(super) denied: Vec<PathBuf>,
    pub(super) read_only: bool,
    pub(super) open: Arc<dyn Fn() -> anyhow::Result<AnyResource> + Send + Sync>,
}

impl Capability {
    /// `open` is called once for each plugin that is granted the capability. Creating a file or
    /// connecting to a server belongs in it, and not in the factory. If the manifest is refused
    /// after all, what it created is removed, provided that the factory named the place by
    /// [`Options::path`] or in [the footprint](Capability::with_footprint).
    pub fn new<R: Resource + Send + 'static>(
        open: impl Fn() -> anyhow::Result<R> + Send + Sync + 'static,
    ) -> Capability {
        Capability::of_type(R::NAME, move || open().map(AnyResource::new))
    }

    /// Like [`Capability::new`], for a resource type that is known only by its name in scripts.
    pub fn of_type(
        name: &str,
        open: impl Fn() -> anyhow::Result<AnyResource> + Send + Sync + 'static,
    ) -> Capability {
        let (type_name, footprint) = (Some(name.to_owned()), Footprint::default());
        Capability {
            type_name,
            footprint,
            denied: Vec::new(),
            read_only: false,
            open: Arc::new(open),
        }
    }

    /// Says what the resource will touch, so that an overlap is found before anything is opened.
    /// Without this it is found after opening, and still before any script runs.
    pub fn with_footprint(self, footprint: Footprint) -> Capability {
        Capability { footprint, ..self }
    }

    /// Admits only `needs name: &Type`. Plugins that only read may overlap.
    pub fn read_only(self) -> Capability {
        Capability { read_only: true, ..self }
    }

    /// The files and folders of its footprint.
    fn paths(&self) -> impl Iterator<Item = &Path> {
        self.footprint.0.pieces().filter_map(|piece| match piece {
            Piece::Path(path) => Some(path),
            _ => None,
        })
    }
}

impl fmt::Debug for Capability {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut debug = formatter.debug_struct("Capability");
        debug.field("type", &self.type_name).field("read_only", &self.read_only);
        debug.finish_non_exhaustive()
    }
}

/// A capability under its name in the manifest.
#[derive(Clone)]
pub(super) struct Planned {
    pub name: Node,
    /// Its `type`.
    pub kind: String,
    pub shared: bool,
    pub capability: Capability,
    /// Where opening it may create something.
    pub places: Vec<PathBuf>,
    /// The files that its factory has read, which no plugin may write.
    pub files: Vec<PathBuf>,
}

/// The keys of one entry of `capabilities`, other than `type` and `shared`.
#[derive(Debug)]
pub struct Options<'a> {
    name: &'a str,
    pub(super) node: &'a Node,
    folder: &'a Path,
    pub(super) parsed: Cell<bool>,
    /// Each path that the factory has asked for.
    paths: RefCell<Vec<PathBuf>>,
    files: RefCell<Vec<PathBuf>>,
}

impl Options<'_> {
    /// The capability's name in the manifest.
    pub fn name(&self) -> &str {
        self.name
    }

    /// Reads the options. A key that is no field of a struct is an error, and each error points at
    /// its line. If a factory never calls this, its type takes no options.
    pub fn parse<T: DeserializeOwned>(&self) -> anyhow::Result<T> {
        self.parsed.set(true);
        Ok(self.node.read().map_err(Placed)?)
    }

    /// Makes a path relative to the manifest, as all of its paths are.
    pub fn path(&self, path: impl AsRef<Path>) -> PathBuf {
        let path = self.folder.join(path);
        self.paths.borrow_mut().push(path.clone());
        path
    }

    /// The text of a file that is part of the configuration, by its path relative to the manifest.
    #[cfg(feature = "http")]
    pub(super) fn read(&self, path: &str, limit: usize) -> anyhow::Result<String> {
        let path = self.folder.join(path);
        let text = crate::capability::fs::source::read_regular(&path, limit).map_err(|unread| {
            let error = unread.into_error(&path, lozenge_lang::diagnostic::Code::Manifest);
            anyhow::Error::msg(error.first().message.clone())
        });
        self.files.borrow_mut().push(path);
        text
    }

    /// An error that points at the value of `key`. Any other error points at the capability.
    pub fn error(&self, key: &str, message: impl fmt::Display) -> anyhow::Error {
        let span = self.node.get(key).unwrap_or(self.node).span;
        Placed(yaml::error(span, format!("{message:#}"))).into()
    }
}

/// Carries a diagnostic, with its place in the manifest, through a factory's `anyhow::Result`.
#[derive(Debug)]
pub(super) struct Placed(pub(super) Diagnostic);

impl fmt::Display for Placed {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0.message)
    }
}

impl std::error::Error for Placed {}

pub(super) fn plan(
    entry: &CapabilityEntry,
    factory: &Factory,
    folder: &Path,
) -> Result<Planned, Diagnostic> {
    let (name, node) = (entry.name.name(), &entry.options);
    let options = Options {
        name,
        node,
        folder,
        parsed: Cell::new(false),
        paths: RefCell::default(),
        files: RefCell::default(),
    };
    let capability = factory(&options).map_err(|error| match error.downcast::<Placed>() {
        Ok(Placed(placed)) => with_common_keys(placed, node),
        Err(error) => yaml::error(entry.name.span, format!("the capability `{name}`: {error:#}")),
    })?;
    if !options.parsed.get()
        && let Some(unknown) = node.unknown_keys(CAPABILITY_KEYS).into_iter().next()
    {
        return Err(unknown);
    }
    for (_, value) in node.entries().unwrap_or_default() {
        if let Some(advice) = capability.paths().find_map(|path| shell::advice(value.name(), path))
        {
            return Err(yaml::error(value.span, advice));
        }
    }
    let mut places: Vec<_> = options.paths.take().iter().flat_map(|path| resolve(path)).collect();
    places.extend(capability.paths().map(Path::to_owned));
    let kind = entry.kind.name().into();
    Ok(Planned {
        name: entry.name.clone(),
        kind,
        shared: entry.shared,
        capability,
        places,
        files: options.files.take(),
    })
}

/// A factory does not know the keys that every capability has, so it cannot offer them.
fn with_common_keys(diagnostic: Diagnostic, options: &Node) -> Diagnostic {
    let mut keys = options.entries().unwrap_or_default().iter().map(|(key, _)| key);
    let Some(blamed) = keys.find(|key| {
        Some(key.span) == diagnostic.span() && diagnostic.message.starts_with("unknown key")
    }) else {
        return diagnostic;
    };
    let help = match (closest(blamed.name(), CAPABILITY_KEYS.iter().copied()), &diagnostic.help) {
        (Some(common), _) => format!("did you mean `{common}`?"),
        (None, Some(own)) if own.starts_with(yaml::ALL_KNOWN) => {
            format!("{own}, `{}`", CAPABILITY_KEYS.join("`, `"))
        }
        _ => return diagnostic,
    };
    diagnostic.with_help(help)
}
