//! How the code uses a variable, which decides whether a copy or a `move` would mend an error.
//!
//! These answers only choose a help. They go by the text of the source, and can miss an alias.

use super::super::names::{Kind, NameId};
use super::super::set::{Member, Qualifier};
use super::super::tree::{closure_in_place, named_function};
use super::Explainer;
use crate::hir::{ExprId, ExprKind, FnKind, VarId};
use crate::source::Span;

/// The last use of a variable.
pub struct LastUse {
    pub is_in_closure: bool,
    /// A `move` on it, or on its closure, leaves no use behind.
    pub can_move: bool,
}

impl Explainer<'_> {
    /// Whether the value of `expr`, which has this qualifier, has code that is seen to change `name`.
    pub fn changes(&self, expr: Option<ExprId>, qualifier: &Qualifier, name: NameId) -> bool {
        let (program, Some(var)) = (self.program, self.var_of(name)) else { return false };
        let written =
            expr.and_then(|it| closure_in_place(program, it).or(named_function(program, it)));
        let mut code: Vec<Span> = written.map(|it| program[it].span).into_iter().collect();
        for user in self.names.saturate(qualifier.names(), |_| false) {
            let cause = self.cause(user, Member::Name(name));
            code.extend(cause.map(|cause| match self.names[user].kind {
                Kind::Function(function) => program[function].span,
                _ => cause,
            }));
        }
        code.sort();
        program.exprs.values().any(|expr| match expr.kind {
            ExprKind::Assign { place, .. } | ExprKind::Lend(place) => {
                let before = &code[..code.partition_point(|span| *span <= expr.span)];
                self.root_of(place) == Some(var)
                    && before.last().is_some_and(|span| span.contains(expr.span))
            }
            _ => false,
        })
    }

    /// The variable that a place starts from.
    pub fn root_of(&self, mut place: ExprId) -> Option<VarId> {
        loop {
            match self.program[place].kind {
                ExprKind::Var(var) => return Some(var),
                ExprKind::Lend(base)
                | ExprKind::Deref(base)
                | ExprKind::Field { base, .. }
                | ExprKind::Index { base, .. } => place = base,
                _ => return None,
            }
        }
    }

    /// Finds the last use of a local, which `code` would have to move into the value that it makes.
    pub fn last_use(&self, var: VarId, code: Span) -> Option<LastUse> {
        let (program, declared) = (self.program, &self.program[var]);
        let uses =
            program.exprs.values().filter(|it| matches!(it.kind, ExprKind::Var(it) if it == var));
        let uses: Vec<Span> = uses.map(|expr| expr.span).collect();
        let around = |span: Span| {
            let mut inner = program.functions.values().filter(|it| it.parent == declared.function);
            inner.find(|it| it.span.contains(span) && !it.span.contains(declared.span))
        };
        let stored = uses.iter().copied().filter(|&span| code.contains(span)).max()?;
        let closure = around(stored);
        let moved = closure.map_or(stored, |closure| closure.span);
        let repeats = program.exprs.values().any(|expr| {
            matches!(expr.kind, ExprKind::Loop(_) | ExprKind::For { .. })
                && expr.span.contains(moved)
                && !expr.span.contains(declared.span)
        });
        let can_move = !repeats
            && code.contains(moved)
            && closure.is_none_or(|closure| closure.kind == FnKind::Closure)
            && uses.iter().all(|&span| span.start < code.start || moved.contains(span));
        Some(LastUse { is_in_closure: closure.is_some(), can_move })
    }
}
