//! Reduces a line to its *form*: its text, with a type in place of each expression that only computes
//! with immutable plain data.
//!
//! The checker sees no more than the type of such an expression. So two lines of one form, whose
//! other words mean the same, add the same links between names and ask for the same checks.

use std::cmp::Reverse;
use std::ops::Range;

use lozenge_lang::hir::{Expr, ExprKind, Literal, Module, Program, Ty};

use super::summary::{identity, named};

#[derive(PartialEq, Eq, Hash)]
pub(super) struct Form {
    /// The pieces of the text that stay, with a type between each and the next.
    pieces: Vec<String>,
}

impl Form {
    /// Also gives the parts of the text that were replaced, in order. The line's own variables must
    /// be immutable plain data, since their names are replaced too.
    pub fn of(program: &Program, line: &Module) -> (Form, Vec<Range<usize>>) {
        let exprs = program.exprs.values().filter(|expr| expr.span.source == line.source);
        let (inert, active): (Vec<_>, Vec<_>) = exprs.partition(|expr| is_inert(program, expr));
        let mut active: Vec<_> = active.iter().map(|expr| expr.span.range()).collect();
        active.sort_by_key(|range| range.start);
        // Going by the text, and not by the tree, is right also for a node that the checker has
        // made up and given the place of another.
        let holds_active = |outer: &Range<usize>| {
            let later = &active[active.partition_point(|it| it.start < outer.start)..];
            later.iter().take_while(|it| it.start < outer.end).any(|it| it.end <= outer.end)
        };
        let values = inert.iter().filter(|expr| !matches!(expr.kind, ExprKind::Function(_)));
        let names = named(line).map(|var| (program[var].span.range(), program[var].ty));
        let mut holes: Vec<_> = values.map(|it| (it.span.range(), it.ty)).chain(names).collect();
        holes.sort_by_key(|(range, _)| (range.start, Reverse(range.end)));

        let text = &program.sources.get(line.source).text;
        let (mut pieces, mut replaced, mut end) = (Vec::new(), Vec::new(), 0);
        for (range, ty) in holes {
            if range.start >= end && !holds_active(&range) {
                pieces.extend([text[end..range.start].to_owned(), identity(program, ty)]);
                end = range.end;
                replaced.push(range);
            }
        }
        pieces.push(text[end..].to_owned());
        (Form { pieces }, replaced)
    }
}

/// Whether a node, apart from its operands, uses no location and has no say in which code runs.
fn is_inert(program: &Program, expr: &Expr) -> bool {
    let is_data = program.is_data(expr.ty) && expr.ty != Ty::NEVER;
    match expr.kind {
        ExprKind::Function(id) => program[id].declaration.is_some(),
        ExprKind::Var(var) => is_data && !program[var].mutable && !program[var].is_lent(),
        // `&&`, `||` and `while` are written with these.
        ExprKind::Literal(Literal::Bool(_)) => false,
        ExprKind::Tuple(ref parts) => is_data && !parts.is_empty(),
        ExprKind::Literal(_)
        | ExprKind::Format(_)
        | ExprKind::Coerce(_)
        | ExprKind::Call { .. }
        | ExprKind::Make { .. }
        | ExprKind::List(_)
        | ExprKind::Map(_)
        | ExprKind::Range { .. }
        | ExprKind::Field { .. }
        | ExprKind::Index { .. }
        | ExprKind::Unary(..)
        | ExprKind::Binary(..)
        | ExprKind::Cast(_) => is_data,
        _ => false,
    }
}
