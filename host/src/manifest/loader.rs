//! Takes a manifest through every check, in an order in which each step can trust the one before:
//! the YAML, its keys, libraries and definitions, capabilities, packages, scripts, and then separation.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use lozenge_lang::diagnostic::Code;
use lozenge_lang::syntax::MAX_SOURCE_BYTES;

use super::admission::text_of;
use super::discover::{Discovered, discover};
use super::document::{self, CapabilityEntry, Document, MAX_MANIFEST_BYTES};
use super::factory::{self, Factory, Planned};
use super::reader::parse_file;
use super::report::Report;
use super::roster::Roster;
use super::{Capability, Manifest, Options, builtin, lock_path, separation, yaml};
use crate::capability::fs::source::read_regular;
use crate::{Engine, EngineBuilder, Error, Limits};

/// Loads manifests with an application's own types.
#[derive(Clone)]
pub struct Loader {
    pub(super) builder: EngineBuilder,
    pub(super) factories: BTreeMap<String, Factory>,
    pub(super) allow_native: bool,
    stand_in: bool,
    #[cfg(feature = "lock")]
    locked: bool,
    limits: Arc<dyn Fn(Limits) -> Limits + Send + Sync>,
}

impl Loader {
    /// Scripts may use what `builder` has, and the built-in capabilities.
    pub fn new(builder: EngineBuilder) -> Loader {
        let (builder, factories) = (builder.capabilities(), builtin::factories());
        Loader {
            builder,
            factories,
            allow_native: false,
            stand_in: false,
            #[cfg(feature = "lock")]
            locked: false,
            limits: Arc::new(|limits| limits),
        }
    }

    /// Lets manifests say `type: name`, in place of a built-in type if it has that name. The
    /// factory is called while the manifest is checked, so it must change nothing.
    pub fn capability(
        mut self,
        name: &str,
        factory: impl Fn(&Options<'_>) -> anyhow::Result<Capability> + Send + Sync + 'static,
    ) -> Loader {
        self.factories.insert(name.into(), Arc::new(factory));
        self
    }

    /// Whether to open the libraries under `natives`. They run outside the sandbox, already while
    /// the manifest loads. By default a manifest that has any is refused.
    pub fn allow_native(self, allow_native: bool) -> Loader {
        Loader { allow_native, ..self }
    }

    /// Has the last word on each plugin's limits, given those that the manifest asks for.
    pub fn limits(self, decide: impl Fn(Limits) -> Limits + Send + Sync + 'static) -> Loader {
        Loader { limits: Arc::new(decide), ..self }
    }

    /// For a tool that checks the manifest of another application: the `definitions` key is read,
    /// and stands in for that application's types. The application itself ignores the key.
    pub fn use_definitions(self, stand_in: bool) -> Loader {
        Loader { stand_in, ..self }
    }

    /// Whether to refuse each plugin that differs from the manifest's [`Lock`](super::Lock), also when
    /// it is later enabled or reloaded. A lock that is missing or damaged refuses the manifest.
    #[cfg(feature = "lock")]
    pub fn locked(self, locked: bool) -> Loader {
        Loader { locked, ..self }
    }

    /// Checks the manifest at `path` and all that it names. The error holds every mistake found.
    /// A package that is refused is no error here, but is among [`Manifest::left_out`].
    pub fn load(&self, path: impl AsRef<Path>) -> Result<Manifest, Error> {
        let path = path.as_ref();
        let folder = path.parent().unwrap_or(Path::new(""));
        let (document, mut report) = read_document(path, folder)?;
        let mut files = vec![path.to_owned()];
        let loader = self.extended(&document, &mut files, &mut report);
        report.verdict()?;
        let engine = loader.builder.clone().build()?;
        let capabilities: Vec<Planned> = (document.capabilities.iter())
            .filter_map(|entry| loader.plan(entry, folder, &engine, &mut report))
            .collect();
        files.extend(capabilities.iter().flat_map(|planned| planned.files.iter().cloned()));
        let Discovered { mut entries, outlying } = discover(&document, &mut report);
        for entry in &mut entries {
            entry.settings.limits = (self.limits)(entry.settings.limits);
        }
        #[cfg(feature = "lock")]
        files.extend(self.locked.then(|| lock_path(path)));
        files.extend(document.discover.into_iter().map(|place| place.path));
        let states = super::state::files(&entries, &mut report);
        let mut manifest = Manifest {
            engine,
            files,
            guarded: outlying.into_iter().chain([lock_path(path)]).chain(states).collect(),
            capabilities,
            default_grants: document.default_grants,
            roster: Roster::default(),
            #[cfg(feature = "lock")]
            lock: self.locked.then(|| super::Lock::required_by(path).map(Arc::new)).transpose()?,
            report: report.anew(),
        };
        manifest.admit_all(&entries, &mut report);
        #[cfg(feature = "lock")]
        manifest.lock.iter().for_each(|lock| lock.check_none_is_gone(&manifest, &mut report));
        separation::check(&manifest, None, &mut report);
        report.verdict()?;
        manifest.report = report;
        Ok(manifest)
    }

    /// The engine that the manifest at `path` gives its scripts, whatever is wrong with those. An
    /// editor needs it most when something is.
    pub fn engine(&self, path: impl AsRef<Path>) -> Result<Engine, Error> {
        let path = path.as_ref();
        let (document, mut report) = read_document(path, path.parent().unwrap_or(Path::new("")))?;
        let loader = self.extended(&document, &mut Vec::new(), &mut report);
        report.verdict()?;
        loader.builder.build()
    }

    /// This loader with the document's native libraries and definitions.
    fn extended(
        &self,
        document: &Document,
        files: &mut Vec<PathBuf>,
        report: &mut Report,
    ) -> Loader {
        let mut loader = self.clone();
        for entry in &document.natives {
            files.extend(report.take(loader.load_native(entry)));
        }
        for located in document.definitions.iter().filter(|_| self.stand_in) {
            let read = read_regular(&located.path, MAX_SOURCE_BYTES);
            if let Some(text) = text_of(located, read, report) {
                let name = located.path.display().to_string();
                loader.builder = loader.builder.definitions(&name, &text);
                files.push(located.path.clone());
            }
        }
        loader
    }

    fn plan(
        &self,
        entry: &CapabilityEntry,
        folder: &Path,
        engine: &Engine,
        report: &mut Report,
    ) -> Option<Planned> {
        let (kind, span) = (entry.kind.name(), entry.kind.span);
        if let Some(factory) = self.factories.get(kind) {
            return report.take(factory::plan(entry, factory, folder));
        }
        let known: Vec<&str> = self.factories.keys().map(String::as_str).collect();
        let is_misspelt = lozenge_lang::diagnostic::closest(kind, known.iter().copied()).is_some();
        if is_misspelt || !(self.stand_in && has_definitions(engine)) {
            report.add(yaml::unknown("capability type", kind, span, &known));
            return None;
        }
        let absent = format!("only the application that defines `type: {kind}` can open it");
        let open = move || Err(anyhow::anyhow!("{absent}"));
        let type_name = (engine.library().types().iter())
            .find(|declared| declared.name.eq_ignore_ascii_case(&kind.replace(['_', '-'], "")))
            .map(|declared| declared.name.to_string());
        if type_name.is_none() {
            let message =
                format!("no defined type is named like `{kind}`, so any need is taken to fit");
            report.warn(Code::Manifest, span, message);
        }
        let capability = Capability { type_name, ..Capability::of_type(kind, open) };
        Some(Planned {
            name: entry.name.clone(),
            kind: kind.into(),
            shared: entry.shared,
            capability,
            places: Vec::new(),
            files: Vec::new(),
        })
    }
}

impl std::fmt::Debug for Loader {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let mut debug = formatter.debug_struct("Loader");
        debug.field("types", &self.factories.keys()).field("allow_native", &self.allow_native);
        debug.finish_non_exhaustive()
    }
}

fn has_definitions(engine: &Engine) -> bool {
    let mut functions = engine.library().functions().iter();
    functions.any(|function| matches!(function.body, lozenge_lang::library::Body::Absent))
}

fn read_document(path: &Path, folder: &Path) -> Result<(Document, Report), Error> {
    let (root, mut report) = parse_file(path, MAX_MANIFEST_BYTES)?;
    let document = document::read(&root, folder, &mut report);
    report.verdict()?;
    Ok((document, report))
}
