//! Walks call expressions, and holds the special cases for library functions whose signatures do
//! not say everything.

use super::calls::{Application, Form, Operand, TypeArgument, Waiver};
use super::finding::{Blame, Check, Role};
use super::set::{Member, Qualifier};
use super::tree::{closure_in_place, lends_from_resource, library_function, named_function};
use super::types::{Head, Qualified, Type};
use super::walk::Checker;
use super::written::Holes;
use crate::hir::{ExprId, ExprKind, FnId, Function, Mode, Ty, TyKind, TypeArgs};
use crate::library::core::Intrinsic;

impl Checker<'_> {
    pub fn call(
        &mut self,
        expr: ExprId,
        callee: ExprId,
        type_args: &TypeArgs,
        args: &[ExprId],
    ) -> Qualified {
        let program = self.program;
        let library = library_function(program, callee).filter(|it| !it.is_reentrant());
        let is_data = |expr: &ExprId| program.is_data(program[*expr].ty);
        let lent_count =
            args.iter().filter(|&&arg| matches!(program[arg].kind, ExprKind::Lend(_))).count();
        let readers = library.and_then(|function| self.readers(function, args));
        let is_plain = match lent_count {
            _ if readers.is_some() => false,
            0 => args.iter().all(is_data) || self.takes_only_data_callbacks(callee, args),
            1 => args.iter().all(is_data) && library.is_some(),
            _ => false,
        };
        if is_plain && is_data(&expr) && type_args.types.iter().all(|&ty| program.is_data(ty)) {
            // Only plain data goes in and out, so there are no qualifiers to check, and nothing
            // else can access a `&mut` argument during the call.
            match program[callee].kind {
                ExprKind::Function(function) => {
                    self.mention_function(function, program[callee].span)
                }
                _ => self.discard(callee),
            }
            args.iter().for_each(|&arg| self.discard(arg));
            return Qualified::data();
        }

        let waiver = match library {
            _ if readers.is_some() => Waiver::Separation,
            // The function could change the field through another argument, and that would be lost.
            _ if args.iter().any(|&arg| lends_from_resource(program, arg)) => Waiver::None,
            Some(function) if lent_count > 0 && !self.takes_code(function) => Waiver::Reentry,
            _ => Waiver::None,
        };
        let function = self.expr(callee, None);
        match self.upper_bound(&function.ty) {
            Type::Function(signature) if signature.has_new_result => self.new_results.insert(expr),
            _ => self.new_results.remove(&expr),
        };
        self.blaming(Blame::new(program[expr].span, Role::Call(callee), None), |this| {
            let operands = args.iter().copied().map(Operand::Expr).collect();
            let type_args = this.type_arguments(type_args);
            let result = this.apply(Application {
                callee: function,
                operands,
                form: Form::Call(callee),
                type_args,
                waiver,
            });
            if let Some(sides) = readers {
                this.note(Check::Readers(sides));
            }
            result
        })
    }

    pub fn type_arguments(&mut self, args: &TypeArgs) -> Vec<TypeArgument> {
        let mut arguments: Vec<_> =
            args.types.iter().map(|&ty| self.inferred_argument(ty)).collect();
        for (argument, &written) in arguments.iter_mut().rev().zip(args.written.iter().rev()) {
            let (ty, qualifier) = self.annotation(written, Holes::Region);
            *argument = TypeArgument::Written(ty, qualifier);
        }
        arguments
    }

    pub fn inferred_argument(&self, ty: Ty) -> TypeArgument {
        match ty {
            Ty::NEVER => TypeArgument::Written(Some(Type::Never), Some(Qualifier::empty())),
            _ if self.program.is_data(ty) => TypeArgument::Data,
            _ => TypeArgument::Inferred(None),
        }
    }

    /// For a call of `par` or `par_map`, the two functions that run in parallel, if both are known.
    /// They may then share what they only read, which the module `readers` checks.
    fn readers(&self, function: &Function, args: &[ExprId]) -> Option<[(ExprId, FnId); 2]> {
        let program = self.program;
        match (function.intrinsic()?, args) {
            (Intrinsic::Par, &[left, right]) => Some([
                (left, closure_in_place(program, left)?),
                (right, closure_in_place(program, right)?),
            ]),
            (Intrinsic::ParMap, &[items, work]) if program.is_data(program[items].ty) => Some(
                [(work, closure_in_place(program, work).or_else(|| named_function(program, work))?);
                    2],
            ),
            _ => None,
        }
    }

    /// Whether the callee is a library function and each tracked argument is a callback on plain
    /// data, passed for an `any` parameter. This is the case for `xs.map(|n| n + 1)` and most
    /// similar calls.
    fn takes_only_data_callbacks(&self, callee: ExprId, args: &[ExprId]) -> bool {
        let program = self.program;
        let Some(id) =
            named_function(program, callee).filter(|_| library_function(program, callee).is_some())
        else {
            return false;
        };
        let Type::Function(signature) = &self.names[self.names.of_function(id)].ty else {
            return false;
        };
        signature.params.iter().zip(args).all(|(param, &arg)| match program.type_of(arg) {
            TyKind::Fn(callback) => {
                param.mode == Mode::Value
                    && param.value.qualifier.is_only(Member::Any)
                    && program.is_data(callback.result)
                    && callback
                        .params
                        .iter()
                        .all(|&(mode, ty)| mode == Mode::Value && program.is_data(ty))
            }
            _ => program.is_data(program[arg].ty),
        })
    }

    /// Whether a library function is given something that it could call.
    fn takes_code(&self, function: &Function) -> bool {
        let program = self.program;
        let mut todo: Vec<Ty> = function.params.iter().map(|param| program[param.var].ty).collect();
        while let Some(ty) = todo.pop() {
            match &program[program.upper_bound(ty)] {
                TyKind::Fn(_) => return true,
                TyKind::Adt(adt, _) if self.layouts.is_opaque(Head::Adt(*adt)) => return true,
                kind => kind.each_child(|child| todo.push(child)),
            }
        }
        false
    }
}
