//! Says how to change a value that a pattern has bound. Such a value is a copy, so `mut` alone would
//! be accepted and lose the change.

use super::Checker;
use crate::hir::{ExprId, ExprKind, PatternId, TyKind, VarId};

/// What a pattern is matched against.
#[derive(Clone, Copy)]
pub(super) enum Origin {
    Value(ExprId),
    /// Each element of this, in a `for`.
    Element(ExprId),
}

pub(super) struct Binding {
    pattern: PatternId,
    origin: Origin,
}

impl Checker<'_> {
    pub(super) fn note_binding(&mut self, pattern: PatternId, origin: Origin) {
        self.context.bindings.push(Binding { pattern, origin });
    }

    /// The help for a change to a variable of a pattern, which is not `mut`.
    pub(super) fn copy_help(&self, var: VarId) -> String {
        let (name, span) = (&self.program[var].name, self.program[var].span);
        let bindings = if self.wants_diagnostics() { &self.context.bindings[..] } else { &[] };
        let binding = bindings.iter().rfind(|it| self.program[it.pattern].span.contains(span));
        let general = format!(
            "`{name}` is a copy: write `mut {name}`, change it, and then store it back where it came from"
        );
        match binding {
            Some(&Binding { origin: Origin::Element(source), .. }) if self.is_place(source) => {
                let whole = self.quote(self.span(source), "xs");
                match self.program[self.head(self.program[source].ty)] {
                    TyKind::List(_) => format!(
                        "`{name}` is a copy: to change the elements, loop over `&mut {whole}`"
                    ),
                    TyKind::Map(..) => format!(
                        "`{name}` is a copy: to change the values, loop over `&mut {whole}`; a key cannot be changed"
                    ),
                    _ => general,
                }
            }
            Some(&Binding { origin: Origin::Value(value), .. }) if self.is_place(value) => {
                let whole = self.quote(self.span(value), "place");
                format!("`{name}` is a copy: to change the original, match on `&mut {whole}`")
            }
            Some(&Binding { origin: Origin::Value(value) | Origin::Element(value), .. })
                if self.has_no_original(value) =>
            {
                format!("write `mut {name}` in the pattern")
            }
            _ => general,
        }
    }

    fn is_place(&self, mut expr: ExprId) -> bool {
        while let ExprKind::Field { base, .. } | ExprKind::Index { base, .. } =
            self.program[expr].kind
        {
            expr = base;
        }
        matches!(self.program[expr].kind, ExprKind::Var(_) | ExprKind::Deref(_))
    }

    /// Whether the value is written out here, so that nothing else is meant to see it change.
    fn has_no_original(&self, expr: ExprId) -> bool {
        match &self.program[expr].kind {
            ExprKind::Tuple(parts) | ExprKind::List(parts) => {
                !parts.iter().any(|&part| self.is_place(part))
            }
            kind => matches!(kind, ExprKind::Range { .. } | ExprKind::Literal(_)),
        }
    }
}
