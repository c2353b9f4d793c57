//! Parses source text.

pub mod ast;

use crate::diagnostic::{Code, Diagnostic};
use crate::source::{SourceId, Span};

/// The longest source text, in bytes.
pub const MAX_SOURCE_BYTES: usize = 1 << 20;
/// How deeply brackets may nest.
pub const MAX_NESTING: usize = 256;
/// The greatest depth of a syntax tree. Chains of operators, calls and `else if` count as depth.
pub const MAX_DEPTH: usize = 2048;

/// The result of parsing one text. There is a tree even where there are errors.
#[derive(Debug, Default)]
pub struct Parsed {
    pub file: ast::File,
    /// Every comment in order, with doc comments and a `#!` line.
    pub comments: Vec<Span>,
    pub diagnostics: Vec<Diagnostic>,
}

/// Parses a whole text. Spans are byte offsets into `text`.
pub fn parse(text: &str, source: SourceId) -> Parsed {
    let span = Span::new(source, 0, text.len());
    let error = Diagnostic::error(Code::Syntax, span, "the parser has not landed yet");
    Parsed { diagnostics: vec![error], ..Parsed::default() }
}
