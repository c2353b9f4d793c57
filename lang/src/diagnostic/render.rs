//! Renders a diagnostic as text, with excerpts of the source.
//!
//! Invariant: whatever the spans and the sources hold, the result is short, and no text from the
//! user can send control sequences to a terminal.

use std::borrow::Cow;
use std::ops::Range;

use annotate_snippets::{Annotation, AnnotationKind, Group, Level, Renderer, Snippet};

use super::{Diagnostic, Label, MAX_LABELS, Severity, cut};
use crate::source::{Position, Source, SourceId, Sources};

/// Of a line that is longer than this many bytes, only the part around a label is shown.
const MAX_LINE: usize = 200;
/// How many bytes of such a line are shown on each side of a label, and of the label itself.
const WINDOW: usize = 50;
/// A span of more lines than this is marked on its first line alone.
const MAX_SPAN_LINES: usize = 6;
/// Labels that are more lines apart than this get excerpts of their own.
const MAX_GAP: usize = 3;
/// A message or a note is truncated to this many bytes.
const MAX_MESSAGE: usize = 8 << 10;

impl Diagnostic {
    /// The diagnostic as text, which begins `error[code]:` and has no final line break. Labels in
    /// built-in sources are left out.
    pub fn render(&self, sources: &Sources, colour: bool) -> String {
        let level = match self.severity {
            Severity::Error => Level::ERROR,
            Severity::Warning => Level::WARNING,
        };
        let mut group =
            Group::with_title(level.primary_title(tidy(&self.message)).id(self.code.name()));
        let mut corrections = Vec::new();
        for excerpt in excerpts(self.marks(sources)) {
            group = group.element(excerpt.snippet(&mut corrections));
        }
        let notes = self.notes.iter().map(|note| Level::NOTE.message(tidy(note)));
        let help = self.help.iter().map(|help| Level::HELP.message(tidy(help)));
        let renderer = if colour { Renderer::styled() } else { Renderer::plain() };
        let text = renderer.term_width(4 * MAX_LINE).render(&[group.elements(notes.chain(help))]);
        corrections.iter().fold(text, |text, [printed, place]| text.replacen(printed, place, 1))
    }

    fn marks<'a>(&'a self, sources: &'a Sources) -> Vec<Mark<'a>> {
        let primary = self.primary.iter().map(|label| (label, true));
        let labels = primary.chain(self.labels.iter().map(|label| (label, false)));
        let marks = labels.filter_map(|(label, primary)| {
            let (_, source) = sources.iter().nth(label.span.source.0 as usize)?;
            (!source.builtin).then(|| Mark::new(source, label, primary))
        });
        marks.take(MAX_LABELS).collect()
    }
}

/// Replaces control characters, and those that reorder text, with visible ones. Line feeds and tabs
/// stay.
pub fn neutralise(text: &str) -> Cow<'_, str> {
    if text.chars().all(|c| visible(c) == c) {
        return Cow::Borrowed(text);
    }
    text.replace("\r\n", "\n").chars().map(visible).collect()
}

fn visible(c: char) -> char {
    const CONTROL_PICTURES: u32 = 0x2400;
    match c {
        '\n' | '\t' => c,
        '\0'..='\x1f' => char::from_u32(CONTROL_PICTURES + c as u32).unwrap_or('\u{fffd}'),
        '\x7f'..='\u{9f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' => '\u{fffd}',
        _ => c,
    }
}

fn tidy(message: &str) -> String {
    neutralise(&cut(message, MAX_MESSAGE)).into_owned()
}

/// A label whose span has been clamped to character boundaries and to a size that can be shown.
struct Mark<'a> {
    id: SourceId,
    source: &'a Source,
    bytes: Range<usize>,
    /// The lines that it touches, counted from 0.
    lines: Range<usize>,
    message: &'a str,
    primary: bool,
}

impl<'a> Mark<'a> {
    fn new(source: &'a Source, label: &'a Label, primary: bool) -> Mark<'a> {
        let text = &source.text;
        let mut start = text.floor_char_boundary(label.span.start as usize);
        start -= usize::from(text[..start].ends_with('\r') && text[start..].starts_with('\n'));
        let end = text.ceil_char_boundary(label.span.end as usize).max(start);
        let mut bytes = start..start + text[start..end].trim_end().len();
        // The renderer widens an empty span to one byte, which could split a character. So widen it
        // here to a whole character.
        if bytes.is_empty() && !text[start..].starts_with(['\r', '\n']) {
            bytes.end = text.ceil_char_boundary(start + 1);
        }
        let line_of = |offset| source.line_starts().partition_point(|&at| at as usize <= offset);
        let mut lines = line_of(start) - 1..line_of(bytes.end);
        if lines.len() > MAX_SPAN_LINES || !are_short(source, lines.clone()) {
            lines.end = lines.start + 1;
            bytes.end = bytes.end.min(line(source, lines.start).end).max(start);
        }
        Mark { id: label.span.source, source, bytes, lines, message: &label.message, primary }
    }
}

/// The bytes of a line, without its line break.
fn line(source: &Source, index: usize) -> Range<usize> {
    let starts = source.line_starts();
    let start = starts[index] as usize;
    let end = starts.get(index + 1).map_or(source.text.len(), |&next| next as usize);
    start..start + source.text[start..end].trim_end_matches(['\r', '\n']).len()
}

fn are_short(source: &Source, mut lines: Range<usize>) -> bool {
    lines.all(|index| line(source, index).len() <= MAX_LINE)
}

/// Neighbouring lines of one source, with their marks.
struct Excerpt<'a> {
    lines: Range<usize>,
    marks: Vec<Mark<'a>>,
}

/// Groups nearby marks into excerpts. The excerpt with the primary label comes first.
fn excerpts(mut marks: Vec<Mark>) -> Vec<Excerpt> {
    marks.sort_by_key(|mark| (mark.id, mark.bytes.start));
    let mut excerpts: Vec<Excerpt> = Vec::new();
    for mark in marks {
        match excerpts.last_mut() {
            Some(last)
                if last.marks[0].id == mark.id
                    && mark.lines.start <= last.lines.end + MAX_GAP
                    && are_short(mark.source, last.lines.start..mark.lines.end) =>
            {
                last.lines.end = last.lines.end.max(mark.lines.end);
                last.marks.push(mark);
            }
            _ => excerpts.push(Excerpt { lines: mark.lines.clone(), marks: vec![mark] }),
        }
    }
    excerpts.sort_by_key(|excerpt| !excerpt.marks.iter().any(|mark| mark.primary));
    excerpts
}

impl Excerpt<'_> {
    /// The lines to show. If the start of a line is cut off, the renderer prints a wrong column. In
    /// that case the location that it will print and the true one are added to `corrections`.
    fn snippet(&self, corrections: &mut Vec<[String; 2]>) -> Snippet<'static, Annotation<'static>> {
        let lead = &self.marks[0];
        let (source, text) = (lead.source, &lead.source.text);
        let whole = line(source, self.lines.start).start..line(source, self.lines.end - 1).end;
        let mut shown = whole.clone();
        if !are_short(source, self.lines.clone()) {
            let from = lead.bytes.start.saturating_sub(WINDOW);
            let to = lead.bytes.end.min(lead.bytes.start + WINDOW) + WINDOW;
            shown.end = text.floor_char_boundary(to).min(whole.end);
            shown.start = text.floor_char_boundary(from).clamp(whole.start, shown.end);
        }
        let ellipsis = |cut| if cut { "…" } else { "" };
        let up_to = |offset: usize| {
            let kept = neutralise(&text[shown.start..offset.clamp(shown.start, shown.end)]);
            format!("{}{kept}", ellipsis(shown.start > whole.start))
        };
        let annotations = self.marks.iter().map(|mark| {
            let kind = if mark.primary { AnnotationKind::Primary } else { AnnotationKind::Context };
            let message = (!mark.message.is_empty()).then(|| tidy(mark.message));
            kind.span(up_to(mark.bytes.start).len()..up_to(mark.bytes.end).len()).label(message)
        });
        let name = tidy(&source.name).replace(['\n', '\t'], " ");
        if shown.start > whole.start {
            let Position { line, column } = source.position(lead.bytes.start as u32);
            let printed = up_to(lead.bytes.start).chars().count() as u32 + 1;
            corrections.push([printed, column].map(|column| format!("{name}:{line}:{column}\n")));
        }
        let lines = up_to(shown.end) + ellipsis(shown.end < whole.end) + "\n";
        Snippet::source(lines).path(name).line_start(self.lines.start + 1).annotations(annotations)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::diagnostic::Code;
    use crate::source::Span;

    fn sources(text: &str) -> Sources {
        let mut sources = Sources::default();
        sources.add(Source::new("a.loz", text));
        sources.add(Source::builtin("library", "fn secret();"));
        sources
    }

    fn span(start: usize, end: usize) -> Span {
        Span::new(SourceId(0), start, end)
    }

    #[test]
    fn shows_each_place_but_none_in_the_library() {
        let text = format!("let b = a;\r\n{}let c = a;\r\nf(é, b);\r\n", "\r\n".repeat(9));
        let error = Diagnostic::error(Code::Overlap, span(48, 49), "these may be the same")
            .saying("this one")
            .with_label(span(4, 5), "`b` reaches `a`")
            .with_label(span(34, 35), "so does `c`")
            .with_label(Span::new(SourceId(1), 0, 2), "declared here")
            .with_note("a note")
            .with_help("pass another");
        insta::assert_snapshot!(error.render(&sources(&text), false));
    }

    #[test]
    fn cuts_a_long_line_and_keeps_its_column() {
        let text = format!("{}oops{}", "é".repeat(50_000), "x".repeat(50_000));
        let shown = Diagnostic::error(Code::Name, span(100_000, 100_004), "no")
            .render(&sources(&text), false);
        assert!(shown.contains("a.loz:1:50001") && shown.contains("éoopsx"), "{shown}");
        assert!(shown.len() < 400, "{shown}");
    }

    #[test]
    fn users_text_cannot_steer_the_terminal() {
        let text = "\x1b[2J\u{9b}\u{202e}\rx";
        let error = Diagnostic::error(Code::Panic, span(0, 1), text).saying(text).with_note(text);
        let shown = error.with_help(text).render(&sources(text), false);
        assert!(!shown.contains(['\x1b', '\u{9b}', '\u{202e}', '\r']), "{shown:?}");
    }

    #[test]
    fn any_span_can_be_shown() {
        let long = format!("a\n{}\r\n", "字".repeat(70));
        for text in ["", "\n", "é\r\n\t字\u{301}\n\n\0x", &long] {
            let sources = sources(text);
            let offsets = || (0..16).chain(text.len().saturating_sub(3)..text.len() + 2);
            for (start, end) in offsets().flat_map(|start| offsets().map(move |end| (start, end))) {
                let error = Diagnostic::error(Code::Type, span(start, end), "no");
                let shown = error.with_label(span(end, end + 3), "here").render(&sources, false);
                assert!(shown.starts_with("error[type]: no\n"), "{shown}");
            }
        }
    }
}
