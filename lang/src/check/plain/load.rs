//! Loads modules: parses the entry script and everything that it imports, depth first, and reports
//! import cycles.
//!
//! Invariant: the units are in topological order, each after all that it imports.

use std::sync::Arc;

use foldhash::HashMap;
use typed_arena::Arena;

use super::source_limit::SourceLimit;
use crate::check::Request;
use crate::diagnostic::{Code, Diagnostic};
use crate::hir::ModuleId;
use crate::source::{Source, SourceId, Sources, Span};
use crate::stack::grow;
use crate::syntax::{self, Parsed, ast};

/// The most files that one script may import, directly or not.
const MAX_MODULES: usize = 4096;

/// One parsed file.
pub(super) struct Unit<'a> {
    pub path: String,
    pub source: SourceId,
    pub file: &'a ast::File,
    pub is_entry: bool,
    pub imports: Vec<Import<'a>>,
}

/// One leaf of a `use`.
pub(super) struct Import<'a> {
    /// The module that a prefix of the path names, and the length of that prefix.
    pub file: Option<(ModuleId, usize)>,
    pub path: Vec<&'a ast::Name>,
    /// The name that it binds; `None` for `*`.
    pub name: Option<&'a ast::Name>,
    pub public: bool,
    /// The `use`s that led from the entry script to the file that holds this one.
    pub chain: Vec<Span>,
}

#[derive(Clone, Copy)]
enum Found {
    Missing,
    Failed,
    /// The module is still being loaded, at this depth of the import chain.
    Open(usize),
    Loaded(ModuleId),
}

struct Walk<'r, 'a> {
    request: &'r Request<'r>,
    trees: &'a Arena<ast::File>,
    sources: &'r mut Sources,
    known: HashMap<String, Found>,
    /// Each module being loaded, with the `use` that asked for it.
    chain: Vec<(String, Span)>,
    files: usize,
    /// How much more source may be parsed. It is `None` once the limit has been exceeded, and
    /// nothing is parsed after that.
    source_limit: Option<SourceLimit>,
    units: Vec<Unit<'a>>,
    diagnostics: Vec<Diagnostic>,
}

/// Returns the parsed files, and the errors that prevent checking them.
pub(super) fn load<'a>(
    request: &Request<'_>,
    trees: &'a Arena<ast::File>,
    sources: &mut Sources,
) -> (Vec<Unit<'a>>, Vec<Diagnostic>) {
    let (known, chain, units, diagnostics) = Default::default();
    let source_limit = Some(SourceLimit::for_memory(request.memory));
    let mut walk =
        Walk { request, trees, sources, known, chain, files: 0, source_limit, units, diagnostics };
    for entry in request.entries {
        walk.unit(String::new(), entry.clone());
    }
    (walk.units, walk.diagnostics)
}

impl<'a> Walk<'_, 'a> {
    fn unit(&mut self, path: String, text: Arc<Source>) -> ModuleId {
        let source = self.sources.add(text.clone());
        let parsed = self.parse(&text.text, source);
        self.diagnostics.extend(parsed.diagnostics);
        let file = &*self.trees.alloc(parsed.file);
        let mut imports = imports_of(&file.statements);
        for import in &mut imports {
            import.file = self.find_file(&import.path);
            if import.file.is_none() {
                import.chain = self.chain.iter().map(|(_, span)| *span).collect();
            }
        }
        self.units.push(Unit { is_entry: path.is_empty(), path, source, file, imports });
        ModuleId(self.units.len() as u32 - 1)
    }

    fn parse(&mut self, text: &str, source: SourceId) -> Parsed {
        let Some(source_limit) = &mut self.source_limit else { return Parsed::default() };
        // The parser has a better message for a text that is simply too long.
        if text.len() <= syntax::MAX_SOURCE_BYTES
            && let Err(refusal) = source_limit.charge(text, source)
        {
            self.source_limit = None;
            return Parsed { diagnostics: vec![refusal], ..Parsed::default() };
        }
        syntax::parse(text, source)
    }

    /// The file named by the longest prefix of the path.
    fn find_file(&mut self, path: &[&ast::Name]) -> Option<(ModuleId, usize)> {
        let names: Vec<&str> = path.iter().map(|name| &*name.text).collect();
        if names.iter().any(|name| matches!(*name, "" | "super" | "self")) {
            return None;
        }
        for length in (1..=names.len()).rev() {
            let span = path[0].span.to(path[length - 1].span);
            match self.find(&names[..length], span) {
                Found::Missing => {}
                Found::Failed => return None,
                Found::Loaded(module) => return Some((module, length)),
                Found::Open(depth) => {
                    self.report_cycle(depth, span);
                    return None;
                }
            }
        }
        None
    }

    fn find(&mut self, names: &[&str], span: Span) -> Found {
        let path = names.join("::");
        if let Some(&found) = self.known.get(&path) {
            return found;
        }
        let found = match self.request.loader.load(names) {
            Ok(None) => Found::Missing,
            Ok(Some(_)) if self.files == MAX_MODULES => self.fail(
                Code::Limit,
                span,
                format!("a script may import at most {MAX_MODULES} modules"),
            ),
            Ok(Some(source)) => {
                self.files += 1;
                self.known.insert(path.clone(), Found::Open(self.chain.len()));
                self.chain.push((path.clone(), span));
                let module = grow(|| self.unit(path.clone(), Arc::new(source)));
                self.chain.pop();
                Found::Loaded(module)
            }
            Err(cause) => {
                self.fail(Code::Name, span, format!("cannot load the module `{path}`: {cause}"))
            }
        };
        self.known.insert(path, found);
        found
    }

    fn fail(&mut self, code: Code, span: Span, message: String) -> Found {
        let chain: Vec<Span> = self.chain.iter().map(|(_, span)| *span).collect();
        self.diagnostics.push(with_chain(Diagnostic::error(code, span, message), &chain));
        Found::Failed
    }

    fn report_cycle(&mut self, depth: usize, span: Span) {
        let cycle = &self.chain[depth..];
        let names: Vec<&str> = cycle.iter().chain(cycle.first()).map(|(path, _)| &**path).collect();
        let diagnostic =
            Diagnostic::error(Code::Name, span, format!("import cycle: {}", names.join(" -> ")))
                .saying("this closes the cycle")
                .with_help("move what these modules share into one that imports none of them");
        let chain: Vec<Span> = cycle.iter().map(|(_, span)| *span).collect();
        self.diagnostics.push(with_chain(diagnostic, &chain));
    }
}

/// Labels the last few `use`s by which the checker came to a file.
pub(super) fn with_chain(diagnostic: Diagnostic, chain: &[Span]) -> Diagnostic {
    const MAX_STEPS: usize = 8;
    let shown = &chain[chain.len().saturating_sub(MAX_STEPS)..];
    shown.iter().fold(diagnostic, |diagnostic, &span| diagnostic.with_label(span, "imported here"))
}

/// The leaves of the `use`s among the statements, with no file looked up yet.
pub(super) fn imports_of(statements: &[ast::Stmt]) -> Vec<Import<'_>> {
    let mut imports = Vec::new();
    for statement in statements {
        if let ast::StmtKind::Use(tree) = &statement.kind {
            flatten(tree, Vec::new(), statement.public, &mut imports);
        }
    }
    imports
}

fn flatten<'a>(
    tree: &'a ast::UseTree,
    mut path: Vec<&'a ast::Name>,
    public: bool,
    out: &mut Vec<Import<'a>>,
) {
    // Every path starts at the entry script's folder, so a leading `crate` changes nothing. Nor
    // does a later `self`.
    let adds_nothing =
        |name: &ast::Name, first: bool| name.text == if first { "crate" } else { "self" };
    for name in &tree.path {
        if !adds_nothing(name, path.is_empty()) {
            path.push(name);
        }
    }
    let name = match &tree.kind {
        ast::UseKind::Group(members) => {
            return members
                .iter()
                .for_each(|member| grow(|| flatten(member, path.clone(), public, out)));
        }
        ast::UseKind::Single { alias } => alias.as_ref().or(path.last().copied()),
        ast::UseKind::Glob => None,
    };
    if !path.is_empty() {
        out.push(Import { file: None, path, name, public, chain: Vec::new() });
    }
}
