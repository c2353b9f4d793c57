//! Takes a manifest through every check, in an order in which each step can trust the one before:
//! the YAML, its keys, libraries and definitions, capabilities, scripts, and then separation.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use lozenge_lang::diagnostic::{Code, Diagnostic};
use lozenge_lang::source::Source;
use lozenge_lang::syntax::MAX_SOURCE_BYTES;

use super::document::{self, CapabilityEntry, Document, Located, PluginEntry};
use super::factory::{self, Factory, Planned};
use super::report::{MANIFEST, Report};
use super::{
    Capability, Manifest, Options, Plugin, builtin, config, grants, separation, shell, yaml,
};
use crate::capability::Folder;
use crate::capability::fs::source::{Unread, read_regular};
use crate::{CompileOptions, Engine, EngineBuilder, Error, Limits};

const MAX_MANIFEST_BYTES: usize = 1 << 20;

/// Loads manifests with an application's own types.
#[derive(Clone)]
pub struct Loader {
    pub(super) builder: EngineBuilder,
    pub(super) factories: BTreeMap<String, Factory>,
    pub(super) allow_native: bool,
    stand_in: bool,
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

    /// Checks the manifest at `path` and all that it names. The error holds every mistake found.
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
        let plugins = (document.plugins.into_iter())
            .map(|entry| PluginEntry { limits: (self.limits)(entry.limits), ..entry })
            .filter_map(|entry| check_plugin(entry, &engine, &capabilities, &mut report).ok())
            .collect();
        let mut manifest = Manifest { engine, files, capabilities, plugins, report: report.anew() };
        separation::check(&manifest, &mut report);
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
            if let Some(text) = read_script(located, report) {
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
            shared: entry.shared,
            capability,
            places: Vec::new(),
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
    let text = read_regular(path, MAX_MANIFEST_BYTES)
        .map_err(|unread| unread.into_error(path, Code::Manifest))?;
    let mut report = Report::new(Source::new(path.display().to_string(), text));
    let root = report.take(yaml::parse(report.text(), MANIFEST)).ok_or_else(|| report.refusal())?;
    let document = document::read(&root, folder, &mut report);
    report.verdict()?;
    Ok((document, report))
}

/// A file that cannot be opened is the manifest's mistake, and one that is not text is its own.
fn read_script(located: &Located, report: &mut Report) -> Option<String> {
    let path = &located.path;
    match read_regular(path, MAX_SOURCE_BYTES) {
        Ok(text) => return Some(text),
        Err(unread @ Unread::Io(_)) => {
            report.add(with_path_advice(yaml::error(located.span, unread.describe(path)), path));
        }
        Err(unread) => report.extend(unread.into_error(path, Code::Syntax).diagnostics()),
    }
    None
}

fn with_path_advice(unread: Diagnostic, path: &Path) -> Diagnostic {
    let unexpanded = path.iter().find_map(|name| shell::advice(name.to_str()?, path));
    if let Some(advice) = unexpanded {
        return unread.with_help(advice);
    }
    if cfg!(not(windows)) && path.to_string_lossy().contains('\\') {
        return unread.with_help("write paths with `/`, which works on every system");
    }
    unread.with_note("paths are relative to the manifest")
}

/// Checks one plugin's script, grants and `config`. If the script is refused, this gives the files
/// whose change could mend it.
pub(super) fn check_plugin(
    entry: PluginEntry,
    engine: &Engine,
    capabilities: &[Planned],
    report: &mut Report,
) -> Result<Plugin, Vec<PathBuf>> {
    let path = &entry.script.path;
    let modules = Folder::beside(path);
    let compiled = read_script(&entry.script, report).and_then(|text| {
        let options = CompileOptions::new().modules(&modules).memory(entry.limits.memory);
        let compiled = engine.compile_with_options(&path.display().to_string(), &text, options);
        compiled.map_err(|refusal| report.extend(refusal.diagnostics())).ok()
    });
    let files = std::iter::once(path.clone()).chain(modules.requested()).collect();
    let Some(script) = compiled else { return Err(files) };
    report.extend(script.warnings());
    grants::check(&entry, &script, capabilities, report);
    let config = config::read(&entry, &script, report);
    Ok(Plugin { entry, script, config, files })
}
