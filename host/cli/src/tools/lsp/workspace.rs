//! The documents that are open in the editor, and what the checker makes of each.
//!
//! Invariant: a document's analysis is dropped whenever it or a module that it imports changes, and
//! an open module is read from the editor, not from the disk.

use std::cell::OnceCell;
use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};

use gen_lsp_types as lsp;
use lozenge::capability::{Folder, read_source};
use lozenge::manifest::script_of_package;
use lozenge::tooling::Analysis;
use lozenge::{CompileOptions, Engine, Module, ModuleLoader, Place};

use super::{convert, uri};
use crate::input::{MANIFEST_NAMES, PACKAGE_FILE, is_manifest};
use crate::links::Links;
use crate::options::EngineOptions;

/// How many folders above a module its entry script is looked for.
const MAX_MODULE_DEPTH: usize = 4;

struct Document {
    uri: lsp::Uri,
    path: Option<PathBuf>,
    /// The folder in which its imports are found. That depends on other files on the disk.
    root: OnceCell<Option<PathBuf>>,
    /// The plugins that it may link to, as they are on the disk, once it has asked for one.
    links: OnceCell<Links>,
    text: String,
    version: i32,
    analysis: Option<Analysis>,
    /// The files that it imports, or tried to.
    imports: Vec<PathBuf>,
    published: bool,
}

impl Document {
    fn invalidate(&mut self) {
        (self.analysis, self.published) = (None, false);
    }
}

pub struct Workspace {
    options: EngineOptions,
    /// For a script that no manifest stands above.
    engine: Engine,
    engines: HashMap<PathBuf, Engine>,
    documents: BTreeMap<String, Document>,
    /// What the author should be told outside of any file.
    pub complaints: Vec<String>,
}

/// An open document with its analysis.
pub struct File<'a> {
    pub analysis: &'a Analysis,
    pub text: &'a str,
    pub uri: &'a lsp::Uri,
    documents: &'a BTreeMap<String, Document>,
}

impl File<'_> {
    /// Whether the place lies in this document, and not in a module.
    pub fn holds(&self, place: Place<'_>) -> bool {
        self.uri_of(place) == *self.uri
    }

    /// An open file keeps the spelling that the editor gave its URI.
    fn uri_of(&self, place: Place<'_>) -> lsp::Uri {
        let path = Path::new(place.file);
        let mut documents = self.documents.values();
        let open = documents.find(|it| it.path.as_deref() == Some(path) || it.uri.0 == place.file);
        open.map_or_else(|| uri::of(path), |open| open.uri.clone())
    }

    pub fn location(&self, place: Place<'_>) -> lsp::Location {
        lsp::Location { uri: self.uri_of(place), range: convert::range(place) }
    }
}

impl Workspace {
    pub fn new(options: EngineOptions) -> anyhow::Result<Workspace> {
        let (engine, engines, documents) = (options.engine()?, HashMap::new(), BTreeMap::new());
        Ok(Workspace { options, engine, engines, documents, complaints: Vec::new() })
    }

    pub fn open(&mut self, item: lsp::TextDocumentItem) {
        let path = uri::path(&item.uri);
        if path.as_deref().is_some_and(is_manifest) {
            return;
        }
        self.invalidate_importers(path.as_deref());
        let document = Document {
            root: OnceCell::new(),
            links: OnceCell::new(),
            uri: item.uri,
            path,
            text: item.text,
            version: item.version,
            analysis: None,
            imports: Vec::new(),
            published: false,
        };
        self.documents.insert(document.uri.0.clone(), document);
    }

    pub fn change(&mut self, params: lsp::DidChangeTextDocumentParams) {
        use lsp::TextDocumentContentChangeEvent::*;
        let uri = params.text_document.text_document_identifier.uri;
        let Some(document) = self.documents.get_mut(&uri.0) else { return };
        for change in params.content_changes {
            match change {
                TextDocumentContentChangeWholeDocument(whole) => document.text = whole.text,
                TextDocumentContentChangePartial(part) => {
                    convert::edit(&mut document.text, part.range, &part.text)
                }
            }
        }
        document.version = params.text_document.version;
        document.invalidate();
        let path = document.path.clone();
        self.invalidate_importers(path.as_deref());
    }

    pub fn close(&mut self, uri: &lsp::Uri) {
        let path = self.documents.remove(&uri.0).and_then(|document| document.path);
        self.invalidate_importers(path.as_deref());
    }

    fn invalidate_importers(&mut self, path: Option<&Path>) {
        let imports = |it: &Document| it.imports.iter().any(|import| Some(&**import) == path);
        self.documents.values_mut().filter(|it| imports(it)).for_each(Document::invalidate);
    }

    /// A manifest, a definitions file or a module that is not open may have changed.
    pub fn forget_disk(&mut self) {
        match self.options.engine() {
            Ok(engine) => self.engine = engine,
            Err(error) => self.complaints.push(format!("{error:#}")),
        }
        self.engines.clear();
        for document in self.documents.values_mut() {
            document.root.take();
            document.links.take();
            document.invalidate();
        }
    }

    /// A document whose diagnostics are out of date, with its version.
    pub fn next_unpublished(&self) -> Option<(lsp::Uri, i32)> {
        let stale = self.documents.values().find(|document| !document.published)?;
        Some((stale.uri.clone(), stale.version))
    }

    pub fn mark_published(&mut self, uri: &lsp::Uri) {
        self.documents.get_mut(&uri.0).into_iter().for_each(|document| document.published = true);
    }

    /// None if the document is not open.
    pub fn checked(&mut self, uri: &lsp::Uri) -> Option<File<'_>> {
        if self.documents.get(&uri.0)?.analysis.is_none() {
            self.analyse(uri)?;
        }
        let document = self.documents.get(&uri.0)?;
        let analysis = document.analysis.as_ref()?;
        let (text, uri) = (&document.text, &document.uri);
        Some(File { analysis, text, uri, documents: &self.documents })
    }

    fn analyse(&mut self, uri: &lsp::Uri) -> Option<()> {
        let path = self.documents.get(&uri.0)?.path.clone();
        let engine = self.engine_for(path.as_deref());
        let document = self.documents.get(&uri.0)?;
        let name = path.map_or(uri.0.clone(), |path| path.display().to_string());
        let root = document.root.get_or_init(|| {
            let path = document.path.as_deref()?;
            package_root(path, &mut self.complaints).or_else(|| import_root(path))
        });
        let disk = root.as_ref().map(|root| (root.as_path(), Folder::new(root)));
        let modules = OpenModules { disk, documents: &self.documents };
        let options = CompileOptions::new().modules(&modules);
        let analyse = |links: Option<&Links>| {
            let links = links.map(Links::pairs).unwrap_or_default();
            Analysis::new(&engine, &name, &as_run(&document.text), options.links(&links))
        };
        let mut analysis = analyse(document.links.get());
        if document.links.get().is_none() && Links::are_missed(analysis.diagnostics()) {
            let find = |path| document.links.get_or_init(|| Links::of(&engine, path));
            analysis = analyse(document.path.as_deref().map(find));
        }
        let imports = modules.disk.map_or(Vec::new(), |(_, folder)| folder.requested());
        let document = self.documents.get_mut(&uri.0)?;
        (document.analysis, document.imports) = (Some(analysis), imports);
        Some(())
    }

    /// The nearest manifest above a script names the definitions that it is checked against. A package
    /// may bring a manifest for trying it out, which is passed over if it names none.
    fn engine_for(&mut self, script: Option<&Path>) -> Engine {
        for folder in script.into_iter().flat_map(|script| script.ancestors().skip(1)) {
            let mut candidates = MANIFEST_NAMES.into_iter().map(|name| folder.join(name));
            let Some(manifest) = candidates.find(|path| path.is_file()) else { continue };
            let engine = self.engine_of(manifest);
            if !folder.join(PACKAGE_FILE).is_file()
                || engine.definitions() != self.engine.definitions()
            {
                return engine;
            }
        }
        self.engine.clone()
    }

    fn engine_of(&mut self, manifest: PathBuf) -> Engine {
        let engine = self.engines.entry(manifest).or_insert_with_key(|manifest| {
            let loader = self.options.builder().map(|builder| self.options.loader(builder));
            loader.and_then(|loader| Ok(loader.engine(manifest)?)).unwrap_or_else(|error| {
                self.complaints.push(format!("{error:#}"));
                self.engine.clone()
            })
        });
        engine.clone()
    }
}

/// A text that means what `run` would take the document for, and has all in the same positions. For
/// the editor a byte-order mark counts as one column.
fn as_run(text: &str) -> String {
    let text = match text.strip_prefix('\u{feff}') {
        Some(rest) if rest.starts_with("#!") && !rest.starts_with("#![") => {
            format!("// {}", &rest["#!".len()..])
        }
        Some(rest) => format!(" {rest}"),
        None => text.into(),
    };
    if text.contains('\n') { text } else { text.replace('\r', "\n") }
}

/// The folder of the entry script of the package that holds `script`, if that folder holds it too.
fn package_root(script: &Path, complaints: &mut Vec<String>) -> Option<PathBuf> {
    let package = script.ancestors().skip(1).find(|folder| folder.join(PACKAGE_FILE).is_file())?;
    let entry = script_of_package(package).map_err(|error| complaints.push(error.to_string()));
    Some(entry.ok()?.parent().filter(|root| script.starts_with(root))?.into())
}

/// Imports start at the entry script's folder. For `lib/text.loz` that is the folder above `lib`,
/// if a script there imports from `lib`.
fn import_root(script: &Path) -> Option<PathBuf> {
    let own = script.parent()?;
    let is_imported_from_above = |folder: &&Path| {
        let (Some(above), Some(name)) = (folder.parent(), folder.file_name()) else { return false };
        let imports = ["use ", "use crate::"].map(|start| format!("{start}{}::", name.display()));
        let siblings = above.read_dir().into_iter().flatten().flatten().map(|entry| entry.path());
        siblings
            .filter(|path| path.extension().is_some_and(|ending| ending == "loz") && path.is_file())
            .filter_map(|path| read_source(path).ok())
            .any(|text| imports.iter().any(|import| text.contains(import)))
    };
    let imported = own.ancestors().take(MAX_MODULE_DEPTH).find(is_imported_from_above);
    Some(imported.and_then(Path::parent).unwrap_or(own).into())
}

struct OpenModules<'a> {
    disk: Option<(&'a Path, Folder)>,
    documents: &'a BTreeMap<String, Document>,
}

impl ModuleLoader for OpenModules<'_> {
    fn load(&self, path: &[&str]) -> Result<Option<Module>, String> {
        let Some((root, folder)) = &self.disk else { return Ok(None) };
        // The folder is asked in any case, since it keeps the list of imports.
        let saved = folder.load(path);
        let file = root.join(path.iter().collect::<PathBuf>()).with_extension("loz");
        match self.documents.values().find(|document| document.path.as_ref() == Some(&file)) {
            Some(open) => Ok(Some(Module::new(file.display().to_string(), as_run(&open.text)))),
            None => saved,
        }
    }
}
