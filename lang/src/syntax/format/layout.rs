//! Documents for Wadler's pretty-printing algorithm, from the `pretty` crate, that also know their
//! own width.
//!
//! `pretty` can try one layout and fall back on another, but nested tries take exponential time.
//! With the widths at hand each choice is one comparison, so laying out is linear.

use std::ops::Add;

use pretty::{Arena, Doc, DocAllocator, DocBuilder, RefDoc};

/// The number of columns that a line should fit in.
pub(super) const WIDTH: usize = 100;
pub(super) const INDENT: usize = 4;
/// The width of what cannot stand on one line.
const UNBOUNDED: usize = usize::MAX / 4;

#[derive(Clone, Copy)]
pub(super) struct Layout<'a> {
    arena: &'a Arena<'a>,
    doc: RefDoc<'a>,
    /// Its width on one line.
    pub width: usize,
    /// The width of its first line if it breaks at all, where it is known to be able to.
    lead: Option<usize>,
}

impl<'a> Layout<'a> {
    fn new(doc: DocBuilder<'a, Arena<'a>>, width: usize, lead: Option<usize>) -> Self {
        Layout { arena: doc.0, doc: doc.into_doc(), width: width.min(UNBOUNDED), lead }
    }

    fn builder(self) -> DocBuilder<'a, Arena<'a>> {
        DocBuilder(self.arena, self.doc.into())
    }

    pub fn text(arena: &'a Arena<'a>, text: &'a str) -> Self {
        Layout::new(arena.text(text), text.chars().count(), None)
    }

    /// Text whose later lines keep their own indentation.
    pub fn verbatim(arena: &'a Arena<'a>, text: &'a str) -> Self {
        let mut lines = text.split('\n').map(|line| Layout::text(arena, line));
        let first = lines.next().unwrap_or(Layout::text(arena, ""));
        let all = lines.fold(first, |all, line| all.newline() + line);
        Layout::new(all.builder().nest(-(UNBOUNDED as isize)), all.width, all.lead)
    }

    /// Appends text that does not count towards the width of its line, and ends that line.
    pub fn remark(self, text: &'a str) -> Self {
        let arena = self.arena;
        let unmeasured = arena.alloc(Doc::RenderLen(0, arena.alloc(Doc::BorrowedText(text))));
        let never_flat = arena.nil().flat_alt(arena.fail());
        self + Layout::new(never_flat.append(unmeasured), UNBOUNDED, Some(0))
    }

    pub fn newline(self) -> Self {
        self + Layout::new(self.arena.hardline(), UNBOUNDED, Some(0))
    }

    /// Ends the line and leaves an empty one, with no indentation on it.
    pub fn blank_line(self) -> Self {
        self.remark("\n").newline()
    }

    /// Appends a line break if the group around it breaks, and otherwise `flat`.
    pub fn line_or(self, flat: &'a str) -> Self {
        let arena = self.arena;
        self + Layout::new(arena.hardline().flat_alt(arena.text(flat)), flat.len(), Some(0))
    }

    /// Appends `text` only if the group around it breaks.
    pub fn if_broken(self, text: &'a str) -> Self {
        self + Layout::new(self.arena.text(text).flat_alt(self.arena.nil()), 0, None)
    }

    pub fn group(self) -> Self {
        Layout::new(self.builder().group(), self.width, self.lead)
    }

    pub fn indent(self) -> Self {
        Layout::new(self.builder().nest(INDENT as isize), self.width, self.lead)
    }

    /// Promises that it will be placed only where it fits on one line.
    pub fn unbroken(self) -> Self {
        Layout { lead: None, ..self }
    }

    pub fn is_multiline(self) -> bool {
        self.width == UNBOUNDED
    }

    /// The least room that it needs on its first line.
    pub fn lead(self) -> usize {
        self.lead.unwrap_or(self.width)
    }

    /// This layout where `prefer(column, indentation)` holds, and elsewhere `other`.
    pub fn or(self, other: Self, prefer: impl Fn(usize, usize) -> bool + Copy + 'a) -> Self {
        let (arena, first, second) = (self.arena, self.doc, other.doc);
        let choice = arena.column(move |column| {
            let choose =
                move |indentation| if prefer(column, indentation) { first } else { second };
            arena.nesting(choose).into_doc()
        });
        Layout::new(choice, self.width, self.lead)
    }

    pub fn render(self, width: usize) -> String {
        self.doc.pretty(width).to_string()
    }
}

impl<'a> Add for Layout<'a> {
    type Output = Self;

    fn add(self, next: Self) -> Self {
        let lead = self.lead.or(next.lead.map(|lead| (self.width + lead).min(UNBOUNDED)));
        Layout::new(self.builder().append(next.doc), self.width + next.width, lead)
    }
}

impl<'a> Add<&'a str> for Layout<'a> {
    type Output = Self;

    fn add(self, next: &'a str) -> Self {
        self + Layout::text(self.arena, next)
    }
}
