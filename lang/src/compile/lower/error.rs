//! Lowers `?` and the making of an `Err`, which keep its [error trace](crate::store::trace).
//!
//! To the optimiser the trace is one more field, a scalar. So a `Result` that is only looked into is still
//! not made, and a trace that nothing can show is not recorded.
//!
//! Invariant: no step that has to do with a trace runs unless there is an `Err`.

use super::scope::Binding;
use super::{Lowering, Operand, UNIT};
use crate::compile::Instruction::*;
use crate::compile::Piece;
use crate::compile::body::{Action, Class, Variable};
use crate::compile::operand::Role;
use crate::hir::{AdtId, ExprId, FormatSpec, Ty, TyKind, VariantId};
use crate::store::Word;
use crate::store::trace::TRACE_FIELD;

impl Lowering<'_> {
    /// Makes a struct or a variant of these fields.
    pub(super) fn variant(&mut self, variant: VariantId, fields: &[(u32, ExprId)]) -> Operand {
        let (VariantId::ERR, &[(_, payload)]) = (variant, fields) else {
            return self.make(self.source[variant].tag, fields);
        };
        let inherited = self.inherited_trace();
        let value = self.value(payload);
        let error = self.load_as(value, self.class(self.source[payload].ty));
        match inherited {
            Some(trace) => self.error(error, trace),
            None => self.new_error(error),
        }
    }

    /// A built-in method of `Result`, such as `map_err`, makes an `Err` only to pass on that of `self`.
    fn inherited_trace(&mut self) -> Option<Variable> {
        let function = self.current().function.map(|it| &self.source[it])?;
        let receiver = function.params.first().filter(|_| function.is_built_in)?.var;
        let TyKind::Adt(AdtId::RESULT, _) = self.source[self.source[receiver].ty] else {
            return None;
        };
        let storage = self.storage_of(Binding::Var(receiver));
        let result = self.read(storage, Class::Boxed);
        let result = self.load(result);
        Some(self.field(result, TRACE_FIELD, Class::Scalar))
    }

    /// An `Err` whose trace begins here.
    pub(super) fn new_error(&mut self, error: Variable) -> Operand {
        let trace = self.compute(Class::Scalar, |dst| BeginTrace { dst });
        self.error(error, trace)
    }

    /// The one record that is given more parts than its length, by which emission knows it.
    fn error(&mut self, error: Variable, trace: Variable) -> Operand {
        let dst = self.variable(Class::Boxed);
        let parts = vec![(error, Role::Take), (trace, Role::Take)];
        self.add_with(Action::Make { dst, tag: Word::ERR_TAG, length: 1 }, parts);
        Operand::Variable(dst)
    }

    /// The trace of the `Err` that this `?` passes on. A `?` in a built-in is no place of the script's.
    fn passed_trace(&mut self, result: Variable) -> Variable {
        let trace = self.field(result, TRACE_FIELD, Class::Scalar);
        if self.source.sources.get(self.builder.origin.span.source).builtin {
            return trace;
        }
        self.compute(Class::Scalar, |dst| ExtendTrace { dst, trace })
    }

    /// Lowers `operand?`.
    pub(super) fn question_mark(&mut self, operand: ExprId, class: Class) -> Variable {
        let (a, failed, done) = (self.loaded(operand), self.label(), self.label());
        let error = match self.source.type_of(operand) {
            TyKind::Adt(AdtId::RESULT, args) => Some(args[1]),
            _ => None,
        };
        self.run(match error {
            Some(_) => JumpUnlessTag { a, tag: Word::OK_TAG as u16, target: failed },
            None => JumpIfEqualInt { a, value: 0, target: failed },
        });
        let payload = self.field(a, 0, class);
        self.jump(done);
        self.place_label(failed);
        let trace = error.map(|_| self.passed_trace(a));
        let error = error.map(|ty| (self.field(a, 0, self.class(ty)), ty));
        if self.current().is_top_level {
            self.fail_top_level(error, trace);
        } else {
            let exit = self.current().exit;
            let result =
                error.zip(trace).map_or(UNIT, |((error, _), trace)| self.error(error, trace));
            self.deliver(result, exit.destination);
            self.leave(exit);
        }
        self.place_label(done);
        payload
    }

    fn fail_top_level(&mut self, error: Option<(Variable, Ty)>, trace: Option<Variable>) {
        let piece = match error {
            Some((value, ty)) if self.source.is_data(ty) => {
                let (ty, spec) = (self.description(ty), FormatSpec::default());
                Piece::Other { value, ty, spec, width: None, precision: None }
            }
            Some((_, ty)) => {
                Piece::Text(format!("`?` met an `Err` of `{}`", self.source.show(ty)).into())
            }
            None => Piece::Text("`?` met `None`".into()),
        };
        let message = self.join(&[piece]);
        let trace = trace.unwrap_or_else(|| self.load(UNIT));
        self.run(Fail { message, trace });
    }
}
