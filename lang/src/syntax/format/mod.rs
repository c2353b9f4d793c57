//! Lays out source text in one style, which is rustfmt's.
//!
//! Only spaces, line breaks and optional punctuation change: no parenthesis or brace is added or
//! taken away, and literals keep their spelling. Invariant: a result is given only after it has
//! been parsed again, found to hold the same comments, and found to be its own format.

mod anchor;
mod control;
mod expression;
mod item;
mod layout;
mod sequence;
mod types;

use std::collections::BTreeSet;

use pretty::Arena;

use super::ast::Name;
use super::{Parsed, parse};
use crate::diagnostic::{Code, Diagnostic};
use crate::source::{SourceId, Span};
use anchor::Gaps;
use layout::{Layout, WIDTH};

/// Moving or pinning a comment can change the layout once more.
const MAX_PASSES: usize = 6;

/// The text in the standard layout, with the line ending of its first line. Text with a syntax
/// error has no layout, and gives its errors.
pub fn format(text: &str, source: SourceId) -> Result<String, Vec<Diagnostic>> {
    // As when a script is read, a CR alone ends a line only in a text that has no LF.
    if text.contains('\r') && !text.contains('\n') {
        return Ok(format(&text.replace('\r', "\n"), source)?.replace('\n', "\r"));
    }
    let mut parsed = parse(text, source);
    if !parsed.diagnostics.is_empty() {
        return Err(parsed.diagnostics);
    }
    let comments = comment_words(text, &parsed);
    let mut current = text.to_string();
    for _ in 0..MAX_PASSES {
        let Some(next) = lay_out(&current, &parsed, source) else { break };
        let next = with_line_endings_of(&current, next);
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

/// None if the comments cannot be kept in their places.
fn lay_out(text: &str, parsed: &Parsed, source: SourceId) -> Option<String> {
    let (mut placed, mut pinned) = (parsed.comments.clone(), Vec::new());
    for _ in 0..MAX_PASSES {
        let arena = Arena::new();
        let mut printer = Printer { arena: &arena, source: text, comments: &placed };
        let laid_out = printer.file(&parsed.file).render(WIDTH);
        if parsed.comments.is_empty() || laid_out == text {
            return Some(laid_out);
        }
        let printed =
            Some(parse(&laid_out, source).comments).filter(|it| it.len() == placed.len())?;
        let gaps = Gaps::new((text, &parsed.comments), (&laid_out, &printed));
        let drifted = placed.iter().zip(printed).filter(|&(&old, new)| !gaps.is_in_place(old, new));
        // The comments of one gap are pinned together, which keeps their order.
        let odd: BTreeSet<usize> = drifted.map(|(&old, _)| gaps.of_old(old)).collect();
        if odd.is_empty() {
            pinned.sort();
            return Some(gaps.with_comments(&pinned));
        }
        pinned.extend(placed.extract_if(.., |comment| odd.contains(&gaps.of_old(*comment))));
    }
    None
}

fn with_line_endings_of(text: &str, laid_out: String) -> String {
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
