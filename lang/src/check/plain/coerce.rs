//! Subtyping: coerces an expression to its expected type, and explains a mismatch.

use super::Checker;
use super::descriptions::Instantiation;
use super::finish::Obligation;
use crate::diagnostic::{Code, Diagnostic};
use crate::hir::{ExprId, ExprKind, FnTy, Mode, Ty, TyKind, TypeArgs, TypeParamId};
use crate::source::Span;
use crate::stack::grow;
use crate::syntax::ast;

/// What it takes to use a value of one type as another.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Fit {
    Same,
    /// Only the static type changes, and the representation stays the same.
    Widened,
    /// The value, or a parameter or result of it, becomes `Data`, which has a different
    /// representation.
    Boxed,
}

impl<'a> Checker<'a> {
    pub(super) fn check(&mut self, expr: &'a ast::Expr, wanted: Ty) -> ExprId {
        let expr = self.infer(expr, Some(wanted));
        self.coerce(expr, wanted)
    }

    pub(super) fn coerce(&mut self, expr: ExprId, wanted: Ty) -> ExprId {
        self.try_coerce(expr, wanted).unwrap_or_else(|| {
            let diagnostic = self.mismatch(expr, wanted);
            self.report(diagnostic);
            expr
        })
    }

    pub(super) fn try_coerce(&mut self, expr: ExprId, wanted: Ty) -> Option<ExprId> {
        let (found, wanted) = (self.ty(expr), self.shallow(wanted));
        if found == wanted || found == Ty::NEVER {
            return Some(expr);
        }
        let expr = match (&self.program[found], &self.program[wanted]) {
            (TyKind::Fn(given), TyKind::Fn(target))
                if !given.generics.is_empty() && target.generics.is_empty() =>
            {
                self.instantiate_value(expr, given.clone(), &[])
            }
            _ => expr,
        };
        let (found, span) = (self.ty(expr), self.blame(expr));
        Some(match self.speculate(|checker| checker.fit(found, wanted, span))? {
            Fit::Same => expr,
            Fit::Widened | Fit::Boxed => self.add(ExprKind::Coerce(expr), wanted, self.span(expr)),
        })
    }

    pub(super) fn fit(&mut self, found: Ty, wanted: Ty, span: Span) -> Option<Fit> {
        let (found, wanted) = (self.shallow(found), self.shallow(wanted));
        if found == wanted || found == Ty::ERROR || !self.work(1) {
            return self.unify(found, wanted).then_some(Fit::Same);
        }
        match (self.program[found].clone(), self.program[wanted].clone()) {
            (TyKind::Never, _) | (_, TyKind::Top) => Some(Fit::Widened),
            (_, TyKind::Data) => {
                self.require_data(found, span, "this must be plain data");
                Some(Fit::Boxed)
            }
            (TyKind::Resource { id, view: false }, TyKind::Resource { id: other, view: true })
                if id == other =>
            {
                Some(Fit::Widened)
            }
            (TyKind::Param(param), target)
                if !matches!(target, TyKind::Infer(_) | TyKind::Error) =>
            {
                let bound = self.program[param].bound;
                Some(grow(|| self.fit(bound, wanted, span))?.max(Fit::Widened))
            }
            (TyKind::Fn(given), TyKind::Fn(target)) => self.fit_function(given, target, span),
            _ => self.unify(found, wanted).then_some(Fit::Same),
        }
    }

    fn fit_function(&mut self, given: FnTy, target: FnTy, span: Span) -> Option<Fit> {
        let (given, target) = self.align(given, target)?;
        let mut worst = Fit::Same;
        for (&(mode, takes), &(_, gets)) in given.params.iter().zip(&target.params) {
            worst = worst.max(match mode {
                Mode::Lent => self.unify(gets, takes).then_some(Fit::Same)?,
                Mode::Value | Mode::Move => grow(|| self.fit(gets, takes, span))?,
            });
        }
        Some(worst.max(grow(|| self.fit(given.result, target.result, span))?))
    }

    /// A type argument for each type parameter. Those that are written go to the last parameters,
    /// and the others are new inference variables.
    pub(super) fn type_arguments(
        &mut self,
        generics: &[TypeParamId],
        written: &'a [ast::Type],
        span: Span,
    ) -> TypeArgs {
        let mut written: Vec<_> = written.iter().map(|ty| self.written_in_body(ty)).collect();
        if written.len() > generics.len() {
            let takes = super::count(generics.len(), "type argument");
            let place = self.program[written[generics.len()]].span;
            self.error(Code::Type, place, format!("`{}` takes {takes}", self.quote(span, "this")));
            written.clear();
        }
        let mut types: Vec<Ty> = (written.len()..generics.len()).map(|_| self.fresh()).collect();
        types.extend(written.iter().map(|&id| self.program[id].ty));
        TypeArgs { types, written }
    }

    /// Instantiates a polymorphic function value at one type.
    pub(super) fn instantiate_value(
        &mut self,
        function: ExprId,
        ty: FnTy,
        written: &'a [ast::Type],
    ) -> ExprId {
        let span = self.span(function);
        let type_args = self.type_arguments(&ty.generics, written, span);
        self.require_bounds(&ty.generics, &type_args.types, span);
        let special = self.specialize(&ty, &type_args.types);
        let ty = self.intern(TyKind::Fn(special));
        self.add(ExprKind::Instantiate { function, type_args }, ty, span)
    }

    /// Requires each type argument to be a subtype of its bound. An argument that is already known
    /// is checked at once, since that can determine the others. Any other is checked when inference
    /// ends.
    pub(super) fn require_bounds(&mut self, generics: &[TypeParamId], args: &[Ty], span: Span) {
        for (&param, &arg) in generics.iter().zip(args) {
            let declared = self.program[param].bound;
            if declared == Ty::DATA {
                self.require_data(arg, span, "this works only on plain data");
            } else if declared != Ty::TOP {
                let bound = self.substitute(declared, generics, args);
                self.instantiations.push(Instantiation::Argument { arg, bound, param, span });
                if self.is_unknown(arg) {
                    self.obligations.push(Obligation::Bound { arg, bound, param, span });
                } else {
                    self.check_bound(arg, bound, param, span);
                }
            }
        }
    }

    pub(super) fn check_bound(&mut self, arg: Ty, bound: Ty, param: TypeParamId, span: Span) {
        // Generic code uses a value at its bound without converting it, so a coercion that changes
        // the representation is not allowed.
        let unconverted = |fit: &Fit| *fit != Fit::Boxed;
        let mut fit = None;
        if self
            .speculate(|checker| {
                fit = checker.fit(arg, bound, span);
                fit.filter(unconverted)
            })
            .is_none()
        {
            let (arg, bound) = (self.show(arg), self.show_one(bound));
            let param = &self.program[param];
            let message = format!("`{}` must be {bound}, but here it is `{arg}`", param.name);
            let mut diagnostic = Diagnostic::error(Code::Type, span, message);
            if fit.is_some() {
                diagnostic = diagnostic.with_help("a type argument is never converted to `Data`: wrap the value in a closure, or give it a `let` of the bound's type");
            }
            self.report(diagnostic.with_label(param.span, "the bound is declared here"));
        }
    }

    /// The span to report for an expression's value. For a block, that is its last expression.
    pub(super) fn blame(&self, mut expr: ExprId) -> Span {
        while let ExprKind::Block { tail: Some(tail), .. } = self.program[expr].kind {
            expr = tail;
        }
        self.span(expr)
    }

    pub(super) fn mismatch(&mut self, expr: ExprId, wanted: Ty) -> Diagnostic {
        let found = self.program[expr].ty;
        let diagnostic = self.type_mismatch(self.blame(expr), found, wanted);
        match self.conversion_help(expr, wanted) {
            Some(help) => diagnostic.with_help(help),
            None => diagnostic,
        }
    }

    pub(super) fn type_mismatch(&mut self, span: Span, found: Ty, wanted: Ty) -> Diagnostic {
        let (found, wanted) = (self.show(found), self.show(wanted));
        let diagnostic =
            Diagnostic::error(Code::Type, span, format!("expected `{wanted}`, found `{found}`"));
        if found == wanted {
            diagnostic.with_note("these are two different types of the same name")
        } else if wanted == "_" || found == "_" {
            diagnostic.with_note(
                "a type cannot hold itself, nor leave the function whose type parameter it uses",
            )
        } else {
            diagnostic
        }
    }
}
