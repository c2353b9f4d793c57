//! Fills in the fields and the arguments that a script may leave out. That is what lets a host add
//! one without breaking the scripts that were written before.

use super::Checker;
use crate::hir::{AdtId, ExprId, ExprKind, FnId, Ty, TyKind, VariantId};
use crate::source::Span;
use crate::syntax::ast;

/// The function that gives a struct's left-out fields their values.
const DEFAULT: &str = "default";

/// The empty span after `whole`, for a node that the script did not write.
fn after(whole: Span) -> Span {
    Span { start: whole.end, ..whole }
}

impl Checker<'_> {
    fn is_option(&self, ty: Ty) -> bool {
        matches!(self.program[ty], TyKind::Adt(AdtId::OPTION, _))
    }

    /// The `None` that stands for something of type `ty` that `whole` leaves out.
    pub(super) fn absent(&mut self, ty: Ty, whole: Span) -> ExprId {
        let none = ExprKind::Make { variant: VariantId::NONE, fields: Vec::new(), base: None };
        self.add(none, ty, after(whole))
    }

    /// How many arguments a call may leave out: the host's trailing `Option` parameters.
    pub(super) fn optional_arguments(&self, callee: ExprId) -> usize {
        let ExprKind::Function(id) = self.program[callee].kind else { return 0 };
        let function = &self.program[id];
        if function.declaration.is_none() || function.is_built_in {
            return 0;
        }
        let params = function.params.iter().rev().map(|param| &self.program[param.var]);
        params.take_while(|var| self.is_option(var.ty) && !var.is_lent()).count()
    }

    /// Whether it is an `Option` field of one of the host's types.
    pub(super) fn is_optional_field(&self, variant: VariantId, position: usize) -> bool {
        let variant = &self.program[variant];
        self.program[variant.adt].module.is_none() && self.is_option(variant.fields[position].ty)
    }

    /// The `default()` of the struct whose type is `ty`. That of a script's own struct counts only
    /// if it was `asked` for with `..`.
    pub(super) fn default_function(&mut self, ty: Ty, asked: bool, span: Span) -> Option<FnId> {
        let TyKind::Adt(adt, _) = self.kind(ty) else { return None };
        if !self.program[adt].is_struct || self.program[adt].module.is_some() && !asked {
            return None;
        }
        let id = self.find_method(ty, &ast::Name { text: DEFAULT.into(), span })?;
        let function = &self.program[id];
        (function.params.is_empty() && (asked || function.declaration.is_some())).then_some(id)
    }

    /// The value from which the struct literal at `span` takes the fields that it leaves out.
    pub(super) fn default_value(&mut self, ty: Ty, asked: bool, span: Span) -> Option<ExprId> {
        let function = self.default_function(ty, asked, span)?;
        let value = self.call_with(function, Vec::new(), after(span), after(span));
        Some(self.coerce(value, ty))
    }
}
