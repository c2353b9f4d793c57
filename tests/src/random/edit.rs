//! Changes the text of a program at the places that its typed tree gives.

use std::ops::Range;

use lozenge_lang::hir::{ExprKind, Program};
use lozenge_lang::source::Span;

use super::outline::{is_authors, parts, uses};
use super::synthesis::ERASE;
use crate::case::Case;

/// Text that takes the place of a span.
pub type Edit = (Span, String);

/// The function that probes call. The checker and the audit both hold its arguments apart.
const PROBE: &str = "fn probe_(a: Top^fresh, b: Top^fresh) {}\n";

/// The case with the edits made, but for any that lies inside an earlier one. `program` is its tree.
pub fn apply(case: &Case, program: &Program, mut edits: Vec<Edit>) -> Case {
    edits.sort_by_key(|(span, _)| (span.start, span.start != span.end, u32::MAX - span.end));
    let mut edited = case.clone();
    for (name, text) in &mut edited.files {
        let (mut new, mut done) = (String::new(), 0);
        for (span, replacement) in &edits {
            let is_here = program.sources.get(span.source).name == *name;
            if is_here && span.start as usize >= done {
                new.extend([&text[done..span.start as usize], replacement]);
                done = span.end as usize;
            }
        }
        *text = new + &text[done..];
    }
    with_helpers(edited)
}

/// Adds the functions that new code calls to each file that lacks them.
pub fn with_helpers(mut case: Case) -> Case {
    for (_, text) in &mut case.files {
        for (call, helper) in [("probe_(", PROBE), ("erase_(", ERASE)] {
            if text.contains(call) && !text.contains(&format!("fn {call}")) {
                *text += helper;
            }
        }
    }
    case
}

/// The span, grown over the brackets that it opens or closes only half of.
pub fn balanced(program: &Program, span: Span) -> Span {
    let text = program.sources.get(span.source).text.as_bytes();
    let Range { mut start, mut end } = span.range();
    let (mut depth, mut least) = (0, 0);
    for byte in &text[start..end] {
        depth += i32::from(*byte == b'(') - i32::from(*byte == b')');
        least = least.min(depth);
    }
    for _ in least..0 {
        start -= usize::from(text[..start].ends_with(b"("));
    }
    for _ in least..depth {
        end += usize::from(text[end..].starts_with(b")"));
    }
    Span::new(span.source, start, end)
}

/// Takes parts out of one program.
pub struct Remover<'a> {
    program: &'a Program,
    parts: Vec<Span>,
}

impl<'a> Remover<'a> {
    pub fn new(program: &'a Program) -> Remover<'a> {
        Remover { program, parts: parts(program) }
    }

    /// The innermost statement or item that holds the start of the span.
    pub fn part_at(&self, span: Span) -> Option<Span> {
        let start = Span { end: span.start + 1, ..span };
        self.parts
            .iter()
            .copied()
            .filter(|it| it.contains(start))
            .min_by_key(|it| it.end - it.start)
    }

    /// The edits that remove these parts, and each part that uses a name which they declare.
    pub fn removing(&self, mut gone: Vec<Span>) -> Vec<Edit> {
        let (uses, mut next) = (uses(self.program), 0);
        while let Some(&part) = gone.get(next) {
            next += 1;
            for &(used, _) in uses.iter().filter(|(_, declared)| part.contains(*declared)) {
                if !gone.iter().any(|part| part.contains(used)) {
                    gone.extend(self.part_at(used));
                }
            }
        }
        gone.into_iter().map(|part| (self.with_punctuation(part), String::new())).collect()
    }

    fn with_punctuation(&self, part: Span) -> Span {
        let part = balanced(self.program, part);
        let text = &self.program.sources.get(part.source).text;
        let (mut before, mut after) = (&text[..part.start as usize], &text[part.end as usize..]);
        while let (Some(opened), Some(closed)) = (before.strip_suffix('('), after.strip_prefix(')'))
        {
            (before, after) = (opened, closed);
        }
        let before = before.strip_suffix("pub ").unwrap_or(before);
        let after = after.strip_prefix(';').unwrap_or(after);
        let after = after.strip_prefix('\n').unwrap_or(after);
        Span::new(part.source, before.len(), text.len() - after.len())
    }

    /// Each way to make the program a little smaller: without a part or a written qualifier, or with
    /// an expression replaced by one of the same type inside it.
    pub fn reductions(&self) -> Vec<Vec<Edit>> {
        let program = self.program;
        let mut parts = self.parts.clone();
        parts.sort_by_key(|part| std::cmp::Reverse(part.end - part.start));
        let mut reductions: Vec<_> = parts.iter().map(|&part| self.removing(vec![part])).collect();
        let exprs = || program.exprs.values().filter(|expr| is_authors(program, expr.span));
        for outer in exprs().filter(|expr| !matches!(expr.kind, ExprKind::Block { .. })) {
            let inside = exprs().filter(|it| it.ty == outer.ty && it.span != outer.span);
            for inner in inside.filter(|inner| outer.span.contains(inner.span)) {
                let text = program.sources.text(balanced(program, inner.span));
                reductions.push(vec![(balanced(program, outer.span), text.to_owned())]);
            }
        }
        let qualifiers = program.written.values().flat_map(|written| &written.qualifier);
        let qualifiers = qualifiers.filter(|qualifier| is_authors(program, qualifier.span));
        reductions.extend(qualifiers.map(|qualifier| vec![(qualifier.span, String::new())]));
        reductions
    }
}
