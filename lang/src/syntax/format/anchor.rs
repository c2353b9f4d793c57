//! Keeps each comment between the tokens that it was written between.
//!
//! The printer knows the usual places for a comment, and lets any other drift to the next usual one.
//! Such a comment is *pinned*: the text is laid out without it, and it is then put back.

use super::layout::INDENT;
use crate::source::Span;

/// What a text and its layout have in common, which is all but spaces, comments and optional
/// punctuation. A place between two such bytes is a *gap*, and has the same number in both.
pub(super) struct Gaps<'a> {
    old: &'a str,
    new: &'a str,
    /// The two offsets of each common byte.
    common: Vec<(u32, u32)>,
}

impl<'a> Gaps<'a> {
    pub fn new(old: (&'a str, &[Span]), new: (&'a str, &[Span])) -> Gaps<'a> {
        let mut laid_out = code(new.0, new.1).peekable();
        let common = code(old.0, old.1).filter_map(|(old_offset, byte)| {
            // The printer drops several kinds of punctuation, but adds only commas.
            laid_out.next_if(|&(_, new)| new == b',' && byte != b',');
            laid_out
                .next_if(|&(_, new)| new == byte)
                .map(|(new_offset, _)| (old_offset, new_offset))
        });
        Gaps { old: old.0, new: new.0, common: common.collect() }
    }

    pub fn of_old(&self, comment: Span) -> usize {
        self.common.partition_point(|&(old, _)| old < comment.start)
    }

    /// Whether the printer has put the comment where it belongs. Across the end of a line it may
    /// follow a separator, or let an operator go to the start of the next line.
    pub fn is_in_place(&self, old: Span, new: Span) -> bool {
        let (from, to) = (self.of_old(old), self.common.partition_point(|it| it.1 < new.start));
        let passed = &self.common[from.min(to)..from.max(to)];
        let allowed: &[u8] = if from < to { b",;" } else { b"+-*/%&|^<>=!." };
        let is_allowed =
            |&(at, _): &(u32, u32)| allowed.contains(&self.old.as_bytes()[at as usize]);
        from == to || passed.len() <= 2 && passed.iter().all(is_allowed) && self.ends_line(from)
    }

    fn ends_line(&self, gap: usize) -> bool {
        let start = gap.checked_sub(1).map_or(0, |before| self.common[before].0 as usize);
        let end = self.common.get(gap).map_or(self.old.len(), |after| after.0 as usize);
        self.old.as_bytes()[start..end].contains(&b'\n')
    }

    /// The layout with the pinned comments of the old text put back.
    pub fn with_comments(&self, pinned: &[Span]) -> String {
        let (mut text, mut copied, mut indentation) = (String::new(), 0, 0);
        for group in pinned.chunk_by(|&a, &b| self.of_old(a) == self.of_old(b)) {
            let before = self.of_old(group[0]).checked_sub(1);
            let at = before.map_or(0, |before| self.common[before].1 as usize + 1);
            let passed = &self.new[copied..at];
            if let Some((_, line)) = passed.rsplit_once('\n') {
                indentation = line.len() - line.trim_start_matches(' ').len();
            }
            text += passed;
            let rest = self.new[at..].trim_start_matches(' ');
            let deeper = if rest.starts_with([')', ']', '{', '}']) { 0 } else { INDENT };
            let line_break = format!("\n{}", " ".repeat(indentation + deeper));
            let mut has_ended_line = false;
            for comment in group {
                let own_line = self.old[..comment.start as usize].trim_end_matches([' ', '\t']);
                if has_ended_line || own_line.ends_with('\n') {
                    text += &line_break;
                } else if !text.ends_with(['(', '[']) {
                    text.push(' ');
                }
                text += &self.old[comment.range()];
                has_ended_line = !self.old[comment.range()].starts_with("/*");
            }
            if has_ended_line && !rest.starts_with('\n') {
                text += &line_break;
            } else if !rest.starts_with(['\n', ',', ';', ')', ']']) {
                text.push(' ');
            }
            copied = self.new.len() - rest.len();
        }
        text + &self.new[copied..]
    }
}

/// The offset and the value of each byte that is neither space nor part of a comment.
fn code(text: &str, comments: &[Span]) -> impl Iterator<Item = (u32, u8)> {
    let mut comments = comments.iter().peekable();
    (0..).zip(text.bytes()).filter(move |&(offset, byte)| {
        while comments.next_if(|comment| comment.end <= offset).is_some() {}
        let is_comment = comments.peek().is_some_and(|comment| comment.start <= offset);
        !is_comment && !matches!(byte, b' ' | b'\t'..=b'\r')
    })
}
