//! Turns source text into a syntax tree.
//!
//! `grammar.pest` matches one top-level statement at a time, `tree` copies the match out of pest,
//! `build` makes the [`ast`] from the copy, and `mistake` and `rust_hints` write the messages for errors.
//!
//! Invariant: parsing takes linear time and gives a tree for any text. What is missing or
//! unreadable becomes an error node, so that the editor can still work in a half-typed file.

pub mod ast;
mod build;
#[cfg(feature = "format")]
mod format;
mod mistake;
mod rust_hints;
mod tree;

#[cfg(feature = "format")]
pub use format::format;

use crate::diagnostic::{Code, Diagnostic};
use crate::source::{SourceId, Span};
use build::Builder;
use mistake::Mistakes;
use tree::{Node, Rule, Tree};

/// The longest source text, in bytes.
pub const MAX_SOURCE_BYTES: usize = 16 << 20;
/// How deeply brackets, and the conditions of `if` and the like, may nest.
pub const MAX_NESTING: usize = 256;
/// The greatest depth of an expression. Chains of operators, calls and `else if` count as depth.
pub const MAX_DEPTH: usize = 2048;
/// Parsing stops after this many errors, since by then the text is hardly a script.
pub const MAX_ERRORS: usize = 50;

/// The result of parsing one text. There is a tree even where there are errors.
#[derive(Debug, Default)]
pub struct Parsed {
    pub file: ast::File,
    /// Every comment in order, with doc comments and a `#!` line.
    pub comments: Vec<Span>,
    pub diagnostics: Vec<Diagnostic>,
    /// The first error is that the text ends too soon, so more lines could complete it.
    pub unfinished: bool,
}

/// Parses a whole text. Spans are byte offsets into `text`.
pub fn parse(text: &str, source: SourceId) -> Parsed {
    let (mut statements, mut tail) = (Vec::new(), None);
    let parsed = parse_each(Rule::top, text, source, |builder, root| {
        tail = builder.statements(root, &mut statements).or(tail.take());
    });
    Parsed { file: ast::File { statements, tail, ..parsed.file }, ..parsed }
}

/// Parses a file of library declarations into its items and its comments, or gives its errors.
pub(crate) fn parse_library(
    text: &str,
    source: SourceId,
) -> Result<(Vec<ast::LibraryItem>, Vec<Span>), Vec<Diagnostic>> {
    let mut items = Vec::new();
    let parsed = parse_each(Rule::library_item, text, source, |builder, root| {
        items.extend(root.children().filter_map(|node| builder.library_item(node)));
    });
    if parsed.diagnostics.is_empty() {
        Ok((items, parsed.comments))
    } else {
        Err(parsed.diagnostics)
    }
}

/// Matches `rule` again and again until the text ends, and passes each match to `build`. The file in
/// the result has only its span.
fn parse_each(
    rule: Rule,
    text: &str,
    source: SourceId,
    mut build: impl FnMut(&mut Builder, Node),
) -> Parsed {
    if text.len() > MAX_SOURCE_BYTES {
        let message = format!("this source is larger than {} MiB", MAX_SOURCE_BYTES >> 20);
        let error = Diagnostic::error(Code::Limit, Span::new(source, 0, 0), message)
            .with_help("split it into modules, or read large data from a file");
        return Parsed { diagnostics: vec![error], ..Parsed::default() };
    }
    let mut tree = Tree::new(text, source);
    let mut mistakes = Mistakes::new(text, source);
    while !mistakes.is_final() && tree.read(rule) {
        mistakes.begin(&tree);
        if !mistakes.is_final() {
            build(&mut Builder::new(&tree, &mut mistakes), tree.root());
        }
        mistakes.finish(&tree);
    }
    let file = ast::File { span: Span::new(source, 0, text.len()), ..ast::File::default() };
    let unfinished = mistakes.unfinished;
    Parsed { file, comments: tree.comments, diagnostics: mistakes.reported, unfinished }
}

/// A signature from its generics or its parameters on. Its `fn` and its name may each be left out.
pub fn without_function_name(signature: &str) -> &str {
    let mut tree = Tree::new(signature, SourceId::default());
    let is_read = signature.len() <= MAX_SOURCE_BYTES && tree.read(Rule::signature_prefix);
    if is_read && tree.too_deep.is_none() {
        &signature[tree.root().after as usize..]
    } else {
        signature
    }
}

/// A call whose `)` is still to come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OpenCall {
    /// The offset of its `(`.
    pub parenthesis: usize,
    /// The position of the argument that is being written, from 0.
    pub argument: usize,
}

/// The innermost call that is open at the end of `text`.
pub fn open_call(text: &str) -> Option<OpenCall> {
    let mut tree = Tree::new(text, SourceId::default());
    while text.len() <= MAX_SOURCE_BYTES && tree.read(Rule::top) {}
    if tree.too_deep.is_some() {
        return None;
    }
    let at_end = tree.errors.iter().filter(|found| found.matched.start as usize == text.len());
    let call = at_end
        .filter(|found| found.matched.rule == Rule::missing_paren)
        .map(|found| tree.node(found.parent))
        .find(|parent| parent.rule == Rule::arguments)?;
    let finished = call.children().filter(|argument| (argument.after as usize) < text.len());
    Some(OpenCall { parenthesis: call.start as usize, argument: finished.count() })
}

#[cfg(test)]
mod tests;
