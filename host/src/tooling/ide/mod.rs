//! Answers questions about a place in a checked source, for the editor and the REPL.
//!
//! Invariant: it only reads an [`Analysis`], which may be full of errors. It knows byte offsets and
//! plain text, and no protocol.

mod complete;
mod describe;
mod target;

use std::ops::Range;

use lozenge_lang::check::Analysis;
use lozenge_lang::hir::{ModuleId, Program};
use lozenge_lang::library::Library;
use lozenge_lang::source::{SourceId, Span};
use lozenge_lang::syntax::ast::{StmtKind, UseKind, UseTree};

pub use complete::{Completion, CompletionKind};
pub use describe::Signature;

pub(super) struct Ide<'a> {
    analysis: &'a Analysis,
    program: &'a Program,
    library: &'a Library,
    source: SourceId,
    text: &'a str,
}

fn is_word(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}

impl<'a> Ide<'a> {
    /// For the entry script, or the latest line of a session.
    pub fn of_entry(analysis: &'a Analysis, library: &'a Library) -> Option<Ide<'a>> {
        let program = &analysis.program;
        let (source, library) = (program.entry()?.source, library.expanded());
        Some(Ide { analysis, program, library, source, text: &program.sources.get(source).text })
    }

    /// The word that `offset` touches. It is empty if there is none.
    pub fn word_at(&self, offset: usize) -> Range<usize> {
        let (before, after) = self.text.split_at(self.text.floor_char_boundary(offset));
        before.trim_end_matches(is_word).len()
            ..self.text.len() - after.trim_start_matches(is_word).len()
    }

    fn span(&self, range: Range<usize>) -> Span {
        Span::new(self.source, range.start, range.end)
    }

    /// The `a::b` of `a::b::c`, where `c` begins at `offset`.
    fn path_before(&self, offset: usize) -> Option<&'a str> {
        let before = self.text[..offset].strip_suffix("::")?;
        let path = &before[before.trim_end_matches(|c| is_word(c) || c == ':').len()..];
        Some(path.trim_start_matches(':'))
    }

    /// Each name that a `use` or a link brings into scope, with its whole path.
    fn imports(&self) -> Vec<(String, String)> {
        let mut imports = Vec::new();
        for module in self.program.modules.values().filter(|module| module.path.is_empty()) {
            let text = &self.program.sources.get(module.source).text;
            for statement in lozenge_lang::syntax::parse(text, module.source).file.statements {
                match statement.kind {
                    StmtKind::Use(tree) => add_imports(&tree, &[], &mut imports),
                    StmtKind::Link(name) => imports.push((name.text.clone(), name.text)),
                    _ => {}
                }
            }
        }
        imports
    }

    /// `path` with its first name replaced by what that was imported as.
    fn expand(&self, path: &str) -> String {
        let (first, rest) = path.split_at(path.find("::").unwrap_or(path.len()));
        let import = self.imports().into_iter().rev().find(|(name, _)| name == first);
        import.map_or(path.into(), |(_, whole)| whole + rest)
    }

    fn module(&self, path: &str) -> Option<ModuleId> {
        let mut modules = self.program.modules.iter();
        modules.find(|(_, module)| !path.is_empty() && &*module.path == path).map(|(id, _)| id)
    }
}

fn add_imports(tree: &UseTree, prefix: &[&str], imports: &mut Vec<(String, String)>) {
    let names = tree.path.iter().map(|name| name.text.as_str()).filter(|name| *name != "self");
    let path: Vec<&str> = prefix.iter().copied().chain(names).collect();
    match &tree.kind {
        UseKind::Single { alias } => {
            let name = alias.as_ref().map(|alias| alias.text.as_str()).or(path.last().copied());
            imports.extend(name.map(|name| (name.into(), path.join("::"))));
        }
        UseKind::Group(members) => {
            members.iter().for_each(|tree| add_imports(tree, &path, imports))
        }
        UseKind::Glob => {}
    }
}
