//! Lays out lists of things, and places the comments among them.
//!
//! Invariant: a line comment is always followed by a line break, so it can swallow no code.

use super::Printer;
use super::layout::{Layout, WIDTH};
use crate::source::Span;

/// One member of a list, with the comments that belong to it.
#[derive(Clone, Copy)]
pub(super) struct Member<'a> {
    /// An empty line stood before it, or before its comments.
    spaced: bool,
    commented: bool,
    /// The comments before it, and the member itself.
    body: Layout<'a>,
    /// The comments after it and its comma.
    after: Layout<'a>,
}

pub(super) struct Members<'a> {
    list: Vec<Member<'a>>,
    /// The comments after the last member's line, and whether an empty line stands before them.
    closing: Option<(bool, Layout<'a>)>,
}

impl Members<'_> {
    fn commented(&self) -> bool {
        self.closing.is_some() || self.list.iter().any(|member| member.commented)
    }
}

/// How a list with commas may be broken.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Style {
    /// One member to a line.
    Plain,
    /// As `Plain`, with spaces inside the brackets when they are on one line.
    Padded,
    /// As `Padded`, but the last member is `..` or `..base`, which takes no comma.
    OpenEnded,
    /// As `Plain`, but one member keeps its comma.
    Tuple,
    /// As many members to a line as fit.
    Filled,
    /// The last member may open on the first line, as in `f(a, |x| {`.
    Hugging,
}

impl<'a> Printer<'a> {
    pub(super) fn has_comment_before(&self, offset: u32) -> bool {
        self.comments.first().is_some_and(|comment| comment.start < offset)
    }

    pub(super) fn take_comment(&mut self, before: u32) -> Option<Span> {
        self.has_comment_before(before).then(|| self.comments.split_off_first().copied())?
    }

    fn line_breaks_before(&self, offset: u32) -> usize {
        let before = self.source[..offset as usize].bytes().rev();
        before.take_while(u8::is_ascii_whitespace).filter(|&byte| byte == b'\n').count()
    }

    fn line_breaks_after(&self, offset: u32) -> usize {
        let after = self.source[offset as usize..].bytes();
        after.take_while(u8::is_ascii_whitespace).filter(|&byte| byte == b'\n').count()
    }

    fn comment(&self, before: Layout<'a>, comment: Span) -> Layout<'a> {
        match &self.source[comment.range()] {
            text if text.starts_with("/*") => before + Layout::verbatim(self.arena, text),
            text => before.remark(text),
        }
    }

    /// `all`, and the space or the line breaks that followed `comment`.
    fn gap_after(&self, all: Layout<'a>, comment: Span) -> Layout<'a> {
        match self.line_breaks_after(comment.end) {
            0 if self.source[comment.range()].starts_with("/*") => all + " ",
            0 | 1 => all.newline(),
            _ => all.blank_line(),
        }
    }

    /// The comments before `offset`, each with the gap after it.
    pub(super) fn leading(&mut self, offset: u32) -> Layout<'a> {
        let mut all = self.nothing();
        while let Some(comment) = self.take_comment(offset) {
            all = self.gap_after(self.comment(all, comment), comment);
        }
        all
    }

    /// The comments up to `next` that stand inside what ends at `end`, or after it on its line.
    pub(super) fn trailing(&mut self, end: u32, next: u32) -> Layout<'a> {
        let mut all = self.nothing();
        let mut previous = end;
        let mut line_ended = false;
        while let Some(&comment) = self.comments.first().filter(|comment| comment.start < next) {
            if comment.start >= end {
                let between = &self.source[previous.max(end) as usize..comment.start as usize];
                let introduces_next = between.contains([',', ';'])
                    && self.source[comment.end as usize..].starts_with(' ')
                    && self.line_breaks_after(comment.end) == 0;
                if line_ended || between.contains('\n') || introduces_next {
                    break;
                }
            }
            self.take_comment(next);
            all = self.comment(if line_ended { all.newline() } else { all + " " }, comment);
            line_ended = !self.source[comment.range()].starts_with("/*");
            previous = comment.end;
        }
        all
    }

    /// Lays out each of `items`, which stand in brackets that close at `end`.
    pub(super) fn members<T>(
        &mut self,
        items: impl IntoIterator<Item = T>,
        end: u32,
        span: impl Fn(&T) -> Span,
        mut lay_out: impl FnMut(&mut Self, T) -> Layout<'a>,
    ) -> Members<'a> {
        let mut items = items.into_iter().peekable();
        let mut list = Vec::new();
        while let Some(item) = items.next() {
            let own = span(&item);
            let next = items.peek().map_or(end, |next| span(next).start);
            let first = self.comments.first().map_or(own.start, |first| first.start.min(own.start));
            let before = self.leading(own.start);
            let body = before + lay_out(self, item);
            let after = self.trailing(own.end, next);
            let (spaced, commented) =
                (self.line_breaks_before(first) > 1, before.width + after.width > 0);
            list.push(Member { spaced, commented, body, after });
        }
        Members { list, closing: self.closing(end) }
    }

    fn closing(&mut self, end: u32) -> Option<(bool, Layout<'a>)> {
        let mut previous = self.take_comment(end)?;
        let spaced = self.line_breaks_before(previous.start) > 1;
        let mut all = self.comment(self.nothing(), previous);
        while let Some(comment) = self.take_comment(end) {
            all = self.comment(self.gap_after(all, previous), comment);
            previous = comment;
        }
        Some((spaced, all))
    }

    /// The members one below the other, with the empty lines that the author left. None if empty.
    pub(super) fn lines(&self, members: Members<'a>) -> Option<Layout<'a>> {
        let lines = members.list.iter().map(|member| (member.spaced, member.body + member.after));
        let below = |all: Layout<'a>, spaced| if spaced { all.blank_line() } else { all.newline() };
        lines.chain(members.closing).fold(None, |all, (spaced, line)| {
            Some(all.map_or(line, |all| below(all, spaced) + line))
        })
    }

    /// The members in braces, each on its own line.
    pub(super) fn braced_lines(&self, members: Members<'a>) -> Layout<'a> {
        match self.lines(members) {
            Some(lines) => {
                (self.text("{") + (self.nothing().newline() + lines).indent()).newline() + "}"
            }
            None => self.text("{}"),
        }
    }

    /// The members between `brackets` with commas, on one line if they fit.
    pub(super) fn commas(
        &self,
        brackets: [&'a str; 2],
        style: Style,
        members: Members<'a>,
    ) -> Layout<'a> {
        let [open, close] = brackets.map(|bracket| self.text(bracket));
        let Some((last, others)) = members.list.split_last() else {
            let Some((_, comments)) = members.closing else { return open + close };
            return ((open + (self.nothing().line_or("") + comments).indent()).line_or("") + close)
                .group();
        };
        let padding = if matches!(style, Style::Padded | Style::OpenEnded) { " " } else { "" };
        let filled = style == Style::Filled && !members.commented();
        let mut inside = self.nothing().line_or(padding);
        for (index, member) in others.iter().enumerate() {
            inside = inside + member.body + "," + member.after;
            let next = &members.list[index + 1];
            inside = match filled {
                true => inside + self.nothing().line_or(" ").group(),
                false if next.spaced && next.commented => inside.blank_line(),
                false => inside.line_or(" "),
            };
        }
        inside = match style {
            Style::OpenEnded => inside + last.body,
            Style::Tuple if others.is_empty() => inside + last.body + ",",
            _ => (inside + last.body).if_broken(","),
        } + last.after;
        if let Some((_, comments)) = members.closing {
            inside = inside.newline() + comments;
        }
        let broken = ((open + inside.indent()).line_or(padding) + close).group();
        let before_last = others.iter().fold(open, |all, member| all + member.body + ", ");
        if style != Style::Hugging || members.commented() || before_last.is_multiline() {
            return broken;
        }
        let hugging = before_last.unbroken() + last.body + close;
        let needed = hugging.lead();
        hugging.or(broken, move |column, _| column + needed <= WIDTH)
    }
}
