//! Changes in place: `let p = &mut place`, `match &mut place`, `for x in &mut xs`, `entry` and their
//! kin. Each is desugared to ordinary places, as [`LentName`] describes.
//!
//! | Module | Job |
//! |---|---|
//! | `places` | prepares a place, so that it can be written more than once |
//! | `bindings` | gives each name of a pattern its place |
//! | `accessors` | `get_mut`, `entry`, `iter_mut`, and the methods that may follow them |
//! | `loops` | goes through the elements of a lent collection |
//! | `expand` | replaces each use of a lent name, once all types are known |
//! | `split` | lends the fields that a closure uses beside another loan |
//!
//! There is no type of references. So `&mut place` and an accessor give an [`Access`], which the
//! code around them must take. One that nothing takes is an error.

mod accessors;
mod bindings;
mod expand;
mod loops;
mod places;
mod split;

use foldhash::{HashMap, HashSet};

use super::Checker;
use crate::diagnostic::{Code, Diagnostic};
use crate::hir::{ExprId, ExprKind, FnId, LentName, PatternId, Stmt, Ty, VarId};
use crate::source::Span;
use crate::syntax::ast;
pub(super) use bindings::{Choices, Scrutinee};
use loops::Elements;

/// A way to a place that is not complete. Each `prelude` has to run first.
enum Access {
    /// `&mut place`.
    Lent(ExprId),
    /// `value` is an `Option` or a `Result`. If it has a payload, that is a copy of `place`.
    Optional {
        prelude: Vec<Stmt>,
        value: ExprId,
        place: ExprId,
    },
    /// `place` is a key of a map, which may be missing.
    Entry {
        prelude: Vec<Stmt>,
        place: ExprId,
    },
    Elements(Elements),
}

#[derive(Default)]
pub(super) struct Lending {
    /// By the placeholder that stands for each in the tree.
    accesses: HashMap<ExprId, Access>,
    /// The blocks whose value is a place, and whose statements make sure that it exists.
    prepared: HashSet<ExprId>,
    /// The names that a pattern took from a lent name. Each is a copy, unless the code changes it.
    candidates: HashMap<VarId, LentName>,
    /// The lent names that have `mut`. In Rust, to assign to one points it at another place.
    declared_mut: HashSet<VarId>,
    /// The or-patterns that must bind no lent name, since their alternatives share one body.
    undivided: Vec<PatternId>,
    /// The placeholders for the values of `or_default`, whose types were not known yet.
    defaults: Vec<ExprId>,
    /// The calls that may have to be split, each with the function that it is in.
    may_split: Vec<(ExprId, Option<FnId>)>,
}

/// The place of a node that no text stands for.
fn start_of(span: Span) -> Span {
    Span { end: span.start, ..span }
}

impl<'a> Checker<'a> {
    /// `&mut operand`, other than as the argument for a `&mut` parameter.
    pub(super) fn lent_operand(
        &mut self,
        operand: &'a ast::Expr,
        hint: Option<Ty>,
        span: Span,
    ) -> ExprId {
        let place = self.infer(operand, None);
        if hint == Some(Ty::ERROR) {
            return self.mistake(vec![place], span);
        }
        self.offer(Access::Lent(place), span)
    }

    fn offer(&mut self, access: Access, span: Span) -> ExprId {
        let placeholder = self.mistake(Vec::new(), span);
        self.hold(size_of::<Access>());
        self.lending.accesses.insert(placeholder, access);
        placeholder
    }

    /// Reports what could be judged only once all the code had been seen.
    pub(super) fn finish_lending(&mut self) {
        self.fill_defaults();
        self.refuse_undivided_patterns();
        let branches = self.values_of_branches();
        for (placeholder, access) in std::mem::take(&mut self.lending.accesses) {
            let (message, help) = match access {
                Access::Lent(_) if branches.contains(&placeholder) => (
                    "a name stands for one place, so a branch cannot choose it",
                    "put the change in a function or a closure with a `&mut` parameter, and call that in each branch",
                ),
                Access::Lent(place) => (
                    "`&mut` can only be the argument for a `&mut` parameter, or follow `let .. =`, `match` or `for .. in`",
                    self.lending_help(place),
                ),
                Access::Optional { .. } => (
                    "this gives a place that may be missing, which cannot be kept as a value",
                    "take it apart at once with `if let Some(x) =`, `match` or `let .. else`, or follow it with `.unwrap()` or `?`",
                ),
                Access::Entry { .. } => (
                    "an entry of a map cannot be kept as a value",
                    "follow it with `.or_insert(value)`, `.or_insert_with(|| value)` or `.or_default()`",
                ),
                Access::Elements(_) => (
                    "these elements are lent one at a time, so only a loop can go through them",
                    "write `for x in` before it; `enumerate`, `zip`, `rev`, `skip`, `take`, `step_by` and, last, `filter` may follow `iter_mut()`; to pick one element of a list, use `find`, `min_by_key` or `max_by_key`",
                ),
            };
            let diagnostic = Diagnostic::error(Code::Type, self.span(placeholder), message);
            self.report(diagnostic.with_help(help));
        }
    }

    /// The expressions that give an `if` or a `match` its value, if there is an error to explain.
    fn values_of_branches(&self) -> HashSet<ExprId> {
        let (program, mut values) = (&self.program, HashSet::default());
        let mut note = |branch: ExprId| match program[branch].kind {
            ExprKind::Block { tail: Some(tail), .. } => values.insert(tail),
            _ => values.insert(branch),
        };
        for expr in program.exprs.values().take_while(|_| !self.lending.accesses.is_empty()) {
            match expr.kind {
                ExprKind::If { then, otherwise, .. } => _ = [then, otherwise].map(&mut note),
                ExprKind::Match { ref arms, .. } => arms.iter().for_each(|arm| _ = note(arm.body)),
                _ => {}
            }
        }
        values
    }

    /// Rewrites a program that has no error, and whose types are final.
    pub(super) fn desugar_lending(&mut self) {
        self.expand_lent_names();
        self.split_calls();
    }
}
