//! Explains `moved`: what was moved and where, or why it cannot be moved.

use super::super::finding::{Blame, NotOwned, Role};
use super::super::names::{Kind, NameId};
use super::super::tree::closure_in_place;
use super::Explainer;
use crate::diagnostic::{Code, Diagnostic};
use crate::hir::{ExprId, ExprKind, FnKind, TyKind, VarId, VarKind};
use crate::source::Span;

impl Explainer<'_> {
    pub fn used_after_move(
        &self,
        span: Span,
        name: NameId,
        moved: NameId,
        by: ExprId,
    ) -> Diagnostic {
        let (user, what) = (self.owner(name), self.noun(moved));
        let message = match name == moved {
            true => format!("{user} is used after it was moved"),
            false => format!("{user} reaches {what}, which was moved"),
        };
        let (label, help) = match self.program[by].kind {
            ExprKind::Closure(_) if self.names[moved].depth == 0 => {
                ("moved into this closure", "leave out the `move`, so that the closure shares it")
            }
            ExprKind::Closure(_) => (
                "moved into this closure",
                "to share it with the closure, leave out the `move`, and declare it no further in than whatever keeps the closure",
            ),
            ExprKind::Move(_) => (
                "moved here",
                "use it before it is moved, or use the value of the `move` expression instead",
            ),
            _ => (
                "moved here, because the function has a `move` parameter",
                "use it before it is moved",
            ),
        };
        let diagnostic = Diagnostic::error(Code::Moved, span, message).saying("used here");
        self.chain(diagnostic, None, &name.into(), moved)
            .with_label(self.program[by].span, label)
            .with_help(help)
    }

    pub fn moved_while_held(&self, span: Span, moved: NameId, holder: ExprId) -> Diagnostic {
        let message = format!(
            "{} is moved while {} still needs it",
            self.owner(moved),
            self.held(holder, moved)
        );
        let diagnostic = Diagnostic::error(Code::Moved, span, message).saying("moved here");
        let diagnostic = diagnostic
            .with_label(self.program[holder].span, "this has been evaluated, and is still in use");
        let start = closure_in_place(self.program, holder).map(|_| holder);
        self.chain(diagnostic, start, &self.qualifiers[holder], moved)
            .with_help("finish with it first and move it in a later statement; if both values are to be kept, they have to share it, without a `move`")
    }

    fn held(&self, holder: ExprId, moved: NameId) -> String {
        Some(self.quoted(Some(holder), "an earlier operand"))
            .filter(|quoted| *quoted != self.owner(moved))
            .unwrap_or("an earlier operand".to_string())
    }

    pub fn moved_in_loop(&self, span: Span, moved: NameId, around: ExprId) -> Diagnostic {
        let what = self.owner(moved);
        let keyword = self.program[around].span;
        if !matches!(self.program[around].kind, ExprKind::Loop(_) | ExprKind::For { .. }) {
            let message = format!("{what} is moved in a guard that may be tried more than once");
            return Diagnostic::error(Code::Moved, span, message)
                .saying("moved here")
                .with_note("a guard that fails is tried again on the next alternative that matches")
                .with_help(format!("move {what} in the body of the arm"));
        }
        Diagnostic::error(
            Code::Moved,
            span,
            format!("{what} is moved inside a loop, so it is gone in the next iteration"),
        )
        .saying("moved here")
        .with_label(self.names[moved].span, "declared outside of the loop")
        .with_label(Span { end: keyword.start + 1, ..keyword }, "the loop may run again")
        .with_help(format!("for a new one each time, declare {what} inside the loop; otherwise `break` after moving it"))
    }

    pub fn moved_from_entry_point(&self, span: Span, moved: NameId, keeper: NameId) -> Diagnostic {
        let what = self.owner(moved);
        let message = match self.names[keeper].kind {
            Kind::Host => {
                format!("{what} cannot be moved, because a handler that the host keeps reaches it")
            }
            Kind::Function(_) => format!(
                "{what} cannot be moved, because {} reaches it and may be called later",
                self.owner(keeper)
            ),
            _ => format!(
                "{what} cannot be moved, because {} is `pub` and may be used later",
                self.owner(keeper)
            ),
        };
        let diagnostic = Diagnostic::error(Code::Moved, span, message).saying("moved here");
        self.chain(diagnostic, None, &keeper.into(), moved)
            .with_help("leave it in place: it is dropped with the instance")
    }

    pub fn not_owned(&self, span: Span, blame: Blame, why: NotOwned) -> Diagnostic {
        let holds_resource = |ty| self.program.types.holds(ty).resource;
        let is_resource = blame.value.is_some_and(|value| match self.program.type_of(value) {
            TyKind::Fn(function) if blame.trial => {
                function.params.iter().any(|&(_, ty)| holds_resource(ty))
            }
            _ => holds_resource(self.program[value].ty),
        });
        let dropped = "leave this out: a resource is closed when the last list, struct or variable that holds it is dropped";
        let mut diagnostic = match why {
            NotOwned::SharedArgument => {
                let message = format!(
                    "{} moves its argument, but here it would be given one that is shared",
                    self.callee(blame.value)
                );
                Diagnostic::error(Code::Moved, span, message).with_help(if is_resource {
                    dropped
                } else {
                    "call it yourself, on a value that you own"
                })
            }
            NotOwned::Expression => {
                let message = format!(
                    "{} cannot be moved, because something else may still hold it",
                    self.quoted(blame.value, "this value")
                );
                let help = if is_resource {
                    dropped
                } else {
                    "only a newly made value, or the `let` that it was first bound to, can be moved"
                };
                Diagnostic::error(Code::Moved, span, message).with_help(help)
            }
            NotOwned::Var(var) => {
                self.variable_not_owned(span, var, is_resource.then_some(dropped))
            }
        };
        if let (Role::Argument(callee, _), false) = (blame.role, blame.trial) {
            diagnostic = diagnostic
                .with_note(format!("{} has a `move` parameter", self.callee(Some(callee))));
        }
        diagnostic
    }

    fn variable_not_owned(&self, span: Span, var: VarId, dropped: Option<&str>) -> Diagnostic {
        let declared = &self.program[var];
        let (word, name) = (&declared.name, &self.names[NameId::of_var(var)]);
        let in_closure = declared
            .function
            .is_some_and(|function| self.program[function].kind == FnKind::Closure);
        let or_dropped = |help: String| dropped.map_or(help, str::to_string);
        let (reason, label, help) = match declared.kind {
            _ if name.owned => ("this function may run more than once", "declared outside of this function", "move it where it is declared, or pass it in as a `move` parameter".to_string()),
            _ if declared.mutable => ("it is a `let mut` variable", "declared `mut` here", or_dropped("declare it without `mut`, or capture it in a `move` closure".to_string())),
            VarKind::Needs => ("the host has only granted it", "granted here", or_dropped("use it without `move`".to_string())),
            VarKind::Param(_) if in_closure || declared.is_lent() => ("it is only lent for this call", "the caller still holds this", or_dropped("use it without `move`".to_string())),
            VarKind::Param(_) => ("the caller still holds it", "this is shared with the caller", format!("declare it as `move {word}`, so that the caller has to move it")),
            _ => ("something else may still hold it", "this is not a newly made value, but a part of one or another name for one", or_dropped("only a newly made value, or the `let` that it was first bound to, can be moved".to_string())),
        };
        let message = format!("`{word}` cannot be moved, because {reason}");
        Diagnostic::error(Code::Moved, span, message)
            .with_label(declared.span, label)
            .with_help(help)
    }
}
