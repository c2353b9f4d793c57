//! Loads modules: parses the entry script and everything that it imports, depth first, and reports
//! import cycles.
//!
//! Invariant: the units are in topological order, each after all that it imports.

use std::sync::Arc;

use foldhash::HashMap;
use typed_arena::Arena;

use super::MAX_DIAGNOSTICS;
use super::budget::Budget;
use super::source_limit::{SourceLimit, too_much};
use crate::check::Request;
use crate::diagnostic::{Code, Diagnostic};
use crate::hir::{Link, ModuleId, Name, Offer};
use crate::source::{Source, SourceId, Sources, Span};
use crate::stack::grow;
use crate::syntax::{self, Parsed, ast};

/// The most files that one script may import, directly or not.
const MAX_MODULES: usize = 4096;
/// How many of the `use`s that led to a file are labelled in an error.
const MAX_STEPS: usize = 8;

/// One parsed file.
pub(super) struct Unit<'a> {
    pub path: String,
    pub source: SourceId,
    pub file: &'a ast::File,
    pub is_entry: bool,
    pub imports: Vec<Import<'a>>,
    /// The offers that it can name, each with its module unless that could not be loaded.
    pub links: Vec<(ast::Name, Option<ModuleId>)>,
    /// Present if it is itself an offer. The functions are still to be filled in.
    pub offered: Option<Link>,
}

/// One leaf of a `use`.
pub(super) struct Import<'a> {
    /// The module that a prefix of the path names, and the length of that prefix.
    pub file: Option<(ModuleId, usize)>,
    pub path: Vec<&'a ast::Name>,
    /// The name that it binds; `None` for `*`.
    pub name: Option<&'a ast::Name>,
    pub public: bool,
    /// The last few `use`s that led from the entry script to the file that holds this one.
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
    /// The units that are offers.
    offers: Vec<ModuleId>,
    files: usize,
    source_limit: SourceLimit,
    /// The bytes that the imports of all the files take.
    import_bytes: usize,
    /// Nothing more is loaded or parsed once the limit has been passed.
    is_past_limit: bool,
    units: Vec<Unit<'a>>,
    diagnostics: Vec<Diagnostic>,
}

/// Returns the parsed files, the errors that prevent checking them, and the budget for doing so.
pub(super) fn load<'a>(
    request: &Request<'_>,
    trees: &'a Arena<ast::File>,
    sources: &mut Sources,
) -> (Vec<Unit<'a>>, Vec<Diagnostic>, Budget) {
    let mut walk = Walk {
        request,
        trees,
        sources,
        known: HashMap::default(),
        chain: Vec::new(),
        offers: Vec::new(),
        files: 0,
        source_limit: SourceLimit::for_memory(request.memory),
        import_bytes: 0,
        is_past_limit: false,
        units: Vec::new(),
        diagnostics: Vec::new(),
    };
    for entry in request.entries {
        walk.unit(String::new(), entry.clone());
    }
    let allowance = walk.source_limit.allowance().saturating_sub(walk.import_bytes);
    let budget = Budget::new(walk.sources, allowance, walk.source_limit.tree_bytes());
    (walk.units, walk.diagnostics, budget)
}

impl<'a> Walk<'_, 'a> {
    fn unit(&mut self, path: String, text: Arc<Source>) -> ModuleId {
        let source = self.sources.add(text.clone());
        let parsed = self.parse(&text.text, source);
        parsed.diagnostics.into_iter().for_each(|diagnostic| self.report(diagnostic));
        let file = &*self.trees.alloc(parsed.file);
        let links = self.links(&file.statements);
        let mut imports = imports_of(&file.statements);
        for import in &mut imports {
            if links.iter().any(|(name, _)| name.text == import.path[0].text) {
                continue;
            }
            import.file = self.find_file(&import.path);
            if import.file.is_none() {
                import.chain = self.last_steps(0);
            }
        }
        let is_entry = path.is_empty();
        self.units.push(Unit { is_entry, path, source, file, imports, links, offered: None });
        ModuleId(self.units.len() as u32 - 1)
    }

    /// Loads the offer for each `needs mod` among the statements.
    fn links(&mut self, statements: &[ast::Stmt]) -> Vec<(ast::Name, Option<ModuleId>)> {
        let link = |statement: &ast::Stmt| {
            let ast::StmtKind::Link(name) = &statement.kind else { return None };
            let text = &name.text;
            let refuse = |message| Diagnostic::error(Code::Grant, name.span, message);
            let found = match self.request.loader.link(text) {
                _ if text.is_empty() => return None,
                Ok(Some(offer)) => Ok(self.offer(text, offer, Some(name.span))),
                Ok(None) => Err(refuse(format!("this script has no link to a plugin `{text}`")).with_help(format!(
                    "in a manifest, give this plugin `links: [{text}]`, and if it is a package list that under \
                     `requires` too; in Rust, compile it with `CompileOptions::links`"
                ))),
                Err(cause) => Err(refuse(format!("cannot link to `{text}`: {cause}"))),
            };
            Some((name.clone(), found.map_err(|refusal| self.report(refusal)).ok()))
        };
        statements.iter().filter_map(link).collect()
    }

    /// Loads an offer once. Its functions are left out unless the script may ask for it itself, so
    /// that the methods of a type which another offer mentions give no authority.
    fn offer(&mut self, name: &str, mut offer: Arc<Offer>, span: Option<Span>) -> ModuleId {
        for &module in &self.offers {
            if let Some(known) = &mut self.units[module.0 as usize].offered
                && *known.name == *name
                && known.offer.has_same_types(&offer)
            {
                known.span = known.span.or(span);
                return module;
            }
        }
        let own =
            self.request.loader.link(name).ok().flatten().filter(|it| it.has_same_types(&offer));
        let has_functions = own.map(|own| offer = own).is_some() || span.is_some();
        let mention = |(name, offer): &(Name, Arc<Offer>)| {
            let module = grow(|| self.offer(name, offer.clone(), None));
            (ast::Name { text: name.to_string(), span: Span::default() }, Some(module))
        };
        let links = offer.mentions.iter().map(mention).collect();
        let text = if has_functions { &offer.text } else { &offer.text[..offer.types_end] };
        let path = if has_functions { name.into() } else { format!("<{name}>") };
        let module = self.unit(path, Arc::new(Source::builtin(format!("<{name}>"), text)));
        let link = Link { name: name.into(), span, offer, module, functions: Vec::new() };
        let unit = &mut self.units[module.0 as usize];
        (unit.links, unit.offered) = (links, Some(link));
        self.offers.push(module);
        module
    }

    fn parse(&mut self, text: &str, source: SourceId) -> Parsed {
        if self.is_past_limit {
            return Parsed::default();
        }
        self.parse_within_limit(text, source).unwrap_or_else(|refusal| {
            self.is_past_limit = true;
            Parsed { diagnostics: vec![refusal], ..Parsed::default() }
        })
    }

    fn parse_within_limit(&mut self, text: &str, source: SourceId) -> Result<Parsed, Diagnostic> {
        // The parser has a better message for a text that is simply too long.
        if text.len() <= syntax::MAX_SOURCE_BYTES {
            self.source_limit.charge(text, source)?;
        }
        let parsed = syntax::parse(text, source);
        for statement in &parsed.file.statements {
            self.import_bytes = self.import_bytes.saturating_add(import_bytes(statement));
            if self.import_bytes > self.source_limit.allowance() {
                return Err(too_much(statement.span));
            }
        }
        Ok(parsed)
    }

    fn report(&mut self, diagnostic: Diagnostic) {
        if self.diagnostics.len() < MAX_DIAGNOSTICS {
            self.diagnostics.push(diagnostic.abridged());
        }
    }

    /// The last few `use`s of the import chain, from this depth on.
    fn last_steps(&self, depth: usize) -> Vec<Span> {
        let first = depth.max(self.chain.len().saturating_sub(MAX_STEPS));
        self.chain[first..].iter().map(|(_, span)| *span).collect()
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
        if self.is_past_limit {
            return Found::Failed;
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
        self.report(with_chain(Diagnostic::error(code, span, message), &self.last_steps(0)));
        Found::Failed
    }

    fn report_cycle(&mut self, depth: usize, span: Span) {
        let cycle = &self.chain[depth..];
        let names: Vec<&str> = cycle.iter().chain(cycle.first()).map(|(path, _)| &**path).collect();
        let diagnostic =
            Diagnostic::error(Code::Name, span, format!("import cycle: {}", names.join(" -> ")))
                .saying("this closes the cycle")
                .with_help("move what these modules share into one that imports none of them");
        self.report(with_chain(diagnostic, &self.last_steps(depth)));
    }
}

/// Labels the `use`s by which the checker came to a file.
pub(super) fn with_chain(diagnostic: Diagnostic, chain: &[Span]) -> Diagnostic {
    chain.iter().fold(diagnostic, |diagnostic, &span| diagnostic.with_label(span, "imported here"))
}

/// The most bytes that the imports of a statement take. Each leaf of a `use` has its whole path, and
/// each prefix of that path is tried as the name of a file.
pub(super) fn import_bytes(statement: &ast::Stmt) -> usize {
    let ast::StmtKind::Use(tree) = &statement.kind else { return 0 };
    let (mut total, mut todo) = (0usize, vec![(tree, 0, 0)]);
    while let Some((tree, names, text)) = todo.pop() {
        let names: usize = names + tree.path.len();
        let text = text + tree.path.iter().map(|name| name.text.len() + 2).sum::<usize>();
        match &tree.kind {
            ast::UseKind::Group(members) => todo.extend(members.iter().map(|it| (it, names, text))),
            _ => total = total.saturating_add(names.saturating_mul(size_of::<&ast::Name>() + text)),
        }
    }
    total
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
