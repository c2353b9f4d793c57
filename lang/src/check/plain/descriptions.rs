//! Checks that the run-time type descriptions that generic code receives are accurate.
//!
//! A type parameter whose bound is `Data` gets a description of its argument as a hidden parameter.
//! Any other type parameter is described as its bound. Decoders build values from these
//! descriptions, so a wrong one would produce a value of the wrong type.
//!
//! Invariant: a type that is described as its bound has all the values of that bound, and a
//! function value expects exactly the descriptions that its callers pass.

use super::Checker;
use crate::diagnostic::{Code, Diagnostic};
use crate::hir::{Ty, TyKind, TypeParamId};
use crate::source::Span;

/// An instantiation of a type parameter, which is checked once every type is known.
pub(super) enum Instantiation {
    /// `arg` was given for `param`, whose bound there is `bound`.
    Argument { arg: Ty, bound: Ty, param: TypeParamId, span: Span },
    /// A type argument changed the bound of a type parameter of a function type.
    Bound { original: TypeParamId, copy: TypeParamId, span: Span },
}

impl Checker<'_> {
    pub(super) fn check_descriptions(&mut self) {
        // After an error some types are unknown, so these checks would be unreliable.
        if self.diagnostics.iter().any(Diagnostic::is_error) {
            return;
        }
        for instantiation in std::mem::take(&mut self.instantiations) {
            match instantiation {
                Instantiation::Argument { arg, bound, param, span } => {
                    self.check_has_values(arg, bound, param, span)
                }
                Instantiation::Bound { original, copy, span } => {
                    self.check_same_descriptions(original, copy, span)
                }
            }
        }
    }

    /// Requires `arg` to have all the values of the bound that describes it. With a bound of plain
    /// data other than `Data`, only `Never` can fail this.
    fn check_has_values(&mut self, arg: Ty, bound: Ty, param: TypeParamId, span: Span) {
        let (arg, bound) = (self.resolve(arg), self.resolve(bound));
        let (program, widest) = (&self.program, self.program.upper_bound(bound));
        let may_be_data = program.is_data(bound) || matches!(program[bound], TyKind::Param(_));
        if program.upper_bound(arg) != Ty::NEVER
            || widest == Ty::NEVER
            || !may_be_data
            || program.is_described(param)
        {
            return;
        }
        let (name, bound) = (&program[param].name, program.show(bound));
        let refusal = Diagnostic::error(Code::Type, span, format!("`{name}` cannot be `Never`"))
            .with_label(program[param].span, "the bound is declared here")
            .with_note(format!("generic code may decode any `{bound}` as a `{name}`"))
            .with_help(format!("give `{bound}` for it"));
        self.report(refusal);
    }

    fn check_same_descriptions(&mut self, original: TypeParamId, copy: TypeParamId, span: Span) {
        let program = &self.program;
        if program.is_described(original) == program.is_described(copy) {
            return;
        }
        let (name, bound) = (&program[original].name, program.show(program[copy].bound));
        let message = format!("the bound of `{name}` cannot become `{bound}` here");
        let refusal = Diagnostic::error(Code::Type, span, message)
            .with_label(program[original].span, "the bound is declared here")
            .with_note(
                "a function whose type parameter is bounded by `Data` is called in another way",
            )
            .with_help(
                "write the bound itself in the function's type, in place of a type parameter",
            );
        self.report(refusal);
    }
}
