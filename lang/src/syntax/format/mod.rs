//! Lays out source text in one style, which is rustfmt's.
//!
//! Only spaces, line breaks and optional punctuation change: no parenthesis or brace is added or
//! taken away, and literals keep their spelling. Invariant: a result is given only after it has
//! been parsed again, found to hold the same comments, and found to be its own format.

mod control;
mod expression;
mod item;
mod layout;
mod sequence;
mod types;

use pretty::Arena;

use super::ast::Name;
use super::{Parsed, parse};
use crate::diagnostic::{Code, Diagnostic};
use crate::source::{SourceId, Span};
use layout::{Layout, WIDTH};

/// A comment in an odd place moves to the nearest usual one, which can change the layout once more.
const MAX_PASSES: usize = 6;

/// The text in the standard layout, with the line ending of its first line. Text with a syntax
/// error has no layout, and gives its errors.
pub fn format(text: &str, source: SourceId) -> Result<String, Vec<Diagnostic>> {
    let mut parsed = parse(text, source);
    if !parsed.diagnostics.is_empty() {
        return Err(parsed.diagnostics);
    }
    let comments = comment_words(text, &parsed);
    let mut current = text.to_string();
    for _ in 0..MAX_PASSES {
        let next = lay_out(&current, &parsed);
        if next == current {
            return Ok(next);
        }
        parsed = parse(&next, source);
        if !parsed.diagnostics.is_empty() || comment_words(&next, &parsed) != comments {
            break;
        }
        current = next;
    }
    let message = "this file cannot be formatted safely, so it was left as it is";
    Err(vec![Diagnostic::error(Code::Limit, Span::new(source, 0, 0), message)])
}

fn comment_words(text: &str, parsed: &Parsed) -> Vec<String> {
    parsed.comments.iter().map(|comment| text[comment.range()].replace('\r', "")).collect()
}

fn lay_out(text: &str, parsed: &Parsed) -> String {
    let arena = Arena::new();
    let mut printer = Printer { arena: &arena, source: text, comments: &parsed.comments };
    let laid_out = printer.file(&parsed.file).render(WIDTH);
    if !text.lines().next().is_some_and(|first| text[first.len()..].starts_with("\r\n")) {
        return laid_out;
    }
    let lines = laid_out.split_terminator('\n');
    lines.flat_map(|line| [line, if line.ends_with('\r') { "\n" } else { "\r\n" }]).collect()
}

/// Visits the tree in the order of the text, so that each comment is placed as it is passed.
struct Printer<'a> {
    arena: &'a Arena<'a>,
    source: &'a str,
    /// The comments that have not been placed yet.
    comments: &'a [Span],
}

impl<'a> Printer<'a> {
    fn text(&self, text: &'a str) -> Layout<'a> {
        Layout::text(self.arena, text)
    }

    fn nothing(&self) -> Layout<'a> {
        self.text("")
    }

    /// `text` if `condition` holds.
    fn when(&self, condition: bool, text: &'a str) -> Layout<'a> {
        self.text(if condition { text } else { "" })
    }

    fn name(&self, name: &Name) -> Layout<'a> {
        self.text(&self.source[name.span.range()])
    }

    /// A number, a string or a format string, as it was written.
    fn literal(&mut self, span: Span) -> Layout<'a> {
        let written = &self.source[span.range()];
        if let Some(number) = written.strip_prefix('-') {
            let digits = number.rsplit([' ', '\t', '\r', '\n', '/']).next().unwrap_or(number);
            return self.text("-") + digits;
        }
        while self.take_comment(span.end).is_some() {}
        Layout::verbatim(self.arena, written)
    }
}

#[cfg(test)]
mod tests;
