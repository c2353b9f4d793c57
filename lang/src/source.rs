//! Source texts, and places in them.
//!
//! Invariant: a [`Span`] holds byte offsets into the text of its [`Source`], exactly as stored.

use std::sync::{Arc, OnceLock};

/// Identifies one text among the [`Sources`] of a program.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct SourceId(pub u32);

/// A range of bytes in one source.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Span {
    pub source: SourceId,
    pub start: u32,
    pub end: u32,
}

impl Span {
    pub fn new(source: SourceId, start: usize, end: usize) -> Span {
        Span { source, start: start as u32, end: end as u32 }
    }

    /// The smallest span that holds both.
    pub fn to(self, other: Span) -> Span {
        Span {
            source: self.source,
            start: self.start.min(other.start),
            end: self.end.max(other.end),
        }
    }

    pub fn contains(self, other: Span) -> bool {
        self.source == other.source && self.start <= other.start && other.end <= self.end
    }

    pub fn range(self) -> std::ops::Range<usize> {
        self.start as usize..self.end as usize
    }
}

/// A line and a column, both from 1. Columns count characters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position {
    pub line: u32,
    pub column: u32,
}

/// One named text: a script, a manifest, or the declaration of a built-in.
#[derive(Debug)]
pub struct Source {
    pub name: String,
    pub text: String,
    /// Declared by the library or the host. Diagnostics point at the user's own code instead.
    pub builtin: bool,
    line_starts: OnceLock<Vec<u32>>,
}

impl Source {
    /// A text that the user wrote. A leading byte-order mark is dropped.
    pub fn new(name: impl Into<String>, text: impl Into<String>) -> Source {
        let mut text = text.into();
        if text.starts_with('\u{feff}') {
            text.remove(0);
        }
        Source { name: name.into(), text, builtin: false, line_starts: OnceLock::new() }
    }

    /// The text of a library declaration.
    pub fn builtin(name: impl Into<String>, text: impl Into<String>) -> Source {
        Source { builtin: true, ..Source::new(name, text) }
    }

    /// The byte offset at which each line begins.
    pub fn line_starts(&self) -> &[u32] {
        self.line_starts.get_or_init(|| {
            let breaks = self.text.match_indices('\n').map(|(at, _)| at as u32 + 1);
            std::iter::once(0).chain(breaks).collect()
        })
    }

    pub fn position(&self, offset: u32) -> Position {
        let offset = self.text.floor_char_boundary(offset as usize);
        let starts = self.line_starts();
        let line = starts.partition_point(|&start| start as usize <= offset);
        let column = self.text[starts[line - 1] as usize..offset].chars().count() + 1;
        Position { line: line as u32, column: column as u32 }
    }
}

/// All the texts of one program. Cloning shares them.
#[derive(Clone, Debug, Default)]
pub struct Sources(Vec<Arc<Source>>);

impl Sources {
    pub fn add(&mut self, source: impl Into<Arc<Source>>) -> SourceId {
        self.0.push(source.into());
        SourceId(self.0.len() as u32 - 1)
    }

    pub fn get(&self, id: SourceId) -> &Arc<Source> {
        &self.0[id.0 as usize]
    }

    pub fn text(&self, span: Span) -> &str {
        self.get(span.source).text.get(span.range()).unwrap_or_default()
    }

    /// The text under a span, unless it is too long to quote in a message.
    pub fn excerpt(&self, span: Span) -> Option<&str> {
        const MAX_QUOTED: usize = 40;
        let text = self.text(span);
        (!text.is_empty() && text.len() <= MAX_QUOTED && !text.contains('\n')).then_some(text)
    }

    pub fn iter(&self) -> impl Iterator<Item = (SourceId, &Arc<Source>)> {
        (0..).map(SourceId).zip(&self.0)
    }
}
