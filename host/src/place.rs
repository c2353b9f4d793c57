//! A stretch of source text, as hosts and tools see it.

use std::fmt;
use std::ops::Range;

use lozenge_lang::source::{Sources, Span};

/// A stretch of a source, such as one that has a part in a [`Diagnostic`](crate::Diagnostic).
///
/// ```
/// let error = lozenge::Engine::new().compile("a.loz", "let é = 1;\nprint(cuont);").unwrap_err();
/// let place = error.diagnostics()[0].place().unwrap();
/// assert_eq!((place.line, place.column, place.end_line, place.end_column), (2, 7, 2, 12));
/// assert_eq!((place.range(), place.text()), (18..23, "cuont"));
/// ```
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct Place<'a> {
    /// The name that the source was given.
    pub file: &'a str,
    /// The line on which it begins, from 1.
    pub line: u32,
    /// The column at which it begins, from 1, in characters.
    pub column: u32,
    /// The line on which it ends.
    pub end_line: u32,
    /// The column just after its last character.
    pub end_column: u32,
    /// What happens there. It may be empty.
    pub message: &'a str,
    source: &'a str,
    bytes: (usize, usize),
}

impl<'a> Place<'a> {
    pub(crate) fn new(sources: &'a Sources, span: Span, message: &'a str) -> Place<'a> {
        let source = sources.get(span.source);
        let offsets = [span.start, span.end.max(span.start)];
        let [start, end] = offsets.map(|offset| source.position(offset));
        let bytes = offsets.map(|offset| source.text.floor_char_boundary(offset as usize)).into();
        Place {
            file: &source.name,
            line: start.line,
            column: start.column,
            end_line: end.line,
            end_column: end.column,
            message,
            source: &source.text,
            bytes,
        }
    }

    /// Its bytes in [`Place::source`].
    pub fn range(&self) -> Range<usize> {
        self.bytes.0..self.bytes.1
    }

    /// What is written there.
    pub fn text(&self) -> &'a str {
        &self.source[self.range()]
    }

    /// The whole text of the file, without any byte-order mark.
    pub fn source(&self) -> &'a str {
        self.source
    }
}

/// Two places are equal if they begin at the same line and column of a file, with the same message.
impl PartialEq for Place<'_> {
    fn eq(&self, other: &Self) -> bool {
        let key = |it: &Self| (it.file, it.line, it.column, it.message);
        key(self) == key(other)
    }
}

impl Eq for Place<'_> {}

impl fmt::Debug for Place<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Place")
            .field("file", &self.file)
            .field("line", &self.line)
            .field("column", &self.column)
            .field("end_line", &self.end_line)
            .field("end_column", &self.end_column)
            .field("message", &self.message)
            .finish_non_exhaustive()
    }
}
