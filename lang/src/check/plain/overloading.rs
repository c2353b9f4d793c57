//! Arithmetic operators on structs, enums, opaque values and `Bytes`.
//!
//! Such an operator is a function, which is chosen by its left operand and then by its right. It is
//! desugared to a call here, so no later pass knows of it.

use super::Checker;
use super::methods::Owner;
use crate::diagnostic::{Code, Diagnostic};
use crate::hir::{AdtId, ExprId, ExprKind, FnId, FnTy, Mode, Stmt, Ty, TyKind};
use crate::library::OPERATOR_METHODS;
use crate::source::Span;
use crate::syntax::ast;

/// One use of an operator that a type can define.
#[derive(Clone, Copy)]
pub(super) struct Operator {
    symbol: &'static str,
    /// The name of the method by which a script defines it.
    method: &'static str,
    operands: usize,
    span: Span,
}

impl Operator {
    pub fn binary(op: ast::BinaryOp, span: Span) -> Option<Operator> {
        Operator::written(op.symbol(), 2, span)
    }

    fn written(symbol: &str, operands: usize, span: Span) -> Option<Operator> {
        let mut all = OPERATOR_METHODS.into_iter();
        let (method, symbol, _) = all.find(|it| (it.1, it.2) == (symbol, operands))?;
        Some(Operator { symbol, method, operands, span })
    }

    /// The `-` at the start of `whole`.
    pub fn negation(whole: Span) -> Operator {
        let span = Span { end: whole.start + 1, ..whole };
        Operator::written("-", 1, span).expect("a type can define the negation")
    }

    fn signature(self, ty: &str) -> String {
        let other = if self.operands == 2 { format!(", other: {ty}") } else { String::new() };
        format!("fn {}(self{other}) -> {ty}", self.method)
    }
}

impl<'a> Checker<'a> {
    /// Whether the type is of a kind that can define operators.
    pub(super) fn can_overload(&self, ty: Ty) -> bool {
        matches!(self.program[ty], TyKind::Adt(..) | TyKind::Opaque(_) | TyKind::Bytes)
    }

    /// The functions that the type has for the operator. A script's method hides the host's.
    pub(super) fn overloads(&mut self, operator: Operator, ty: Ty) -> Vec<FnId> {
        let Some(owner) = Owner::of(&self.program, ty) else { return Vec::new() };
        let name = ast::Name { text: operator.method.into(), span: operator.span };
        let is_written = self.context.module().is_some()
            && self.can_overload(ty)
            && self.methods.contains_key(&(owner.clone(), operator.method.into()));
        let mut found: Vec<FnId> =
            is_written.then(|| self.find_method(ty, &name)).flatten().into_iter().collect();
        found.retain(|&id| {
            let first = self.program[id].params.first();
            first.is_some_and(|first| &*self.program[first.var].name == "self")
        });
        if let Owner::Library(owner) = owner {
            let positions = self.library.operators(&owner, operator.symbol);
            found.extend(positions.into_iter().filter_map(|at| self.library_function(at)));
        }
        found.retain(|&id| {
            let params = &self.program[id].params;
            params.len() == operator.operands && params.iter().all(|it| it.mode == Mode::Value)
        });
        found
    }

    /// The type to expect of the right operand, if there is only one that it can have.
    pub(super) fn right_hint(&self, overloads: &[FnId]) -> Option<Ty> {
        let &[only] = overloads else { return None };
        let ty = self.program[self.program[only].params[1].var].ty;
        (self.program[only].declaration.is_none() && !self.program.types.has_params(ty))
            .then_some(ty)
    }

    /// The call that `left op right` stands for, if one of `own`, which are the left operand's
    /// overloads, or one that the host gave the right operand's type takes these two.
    pub(super) fn overloaded(
        &mut self,
        operator: Operator,
        own: &[FnId],
        [left, right]: [ExprId; 2],
        span: Span,
    ) -> Option<ExprId> {
        let mut candidates = own.to_vec();
        let right_type = self.ty(right);
        if self.can_overload(right_type) && self.ty(left) != right_type {
            let is_unknown = self.is_unknown(self.program[left].ty);
            let theirs = self.overloads(operator, right_type).into_iter();
            candidates
                .extend(theirs.filter(|&id| is_unknown || self.program[id].declaration.is_some()));
        }
        candidates.retain(|&id| self.takes(id, &[left, right]));
        if candidates.len() > 1 {
            if [left, right].map(|operand| self.known_type(operand)).contains(&Ty::ERROR) {
                return Some(self.mistake(vec![left, right], span));
            }
            candidates.retain(|&id| self.takes(id, &[left, right]));
        }
        Some(self.call_with(*candidates.first()?, vec![left, right], operator.span, span))
    }

    /// Whether the operands could be the function's arguments.
    fn takes(&mut self, function: FnId, operands: &[ExprId]) -> bool {
        let generics = self.program[function].generics.clone();
        let args: Vec<Ty> = generics.iter().map(|_| self.fresh()).collect();
        operands.iter().enumerate().all(|(position, &operand)| {
            let declared = self.program[self.program[function].params[position].var].ty;
            let (found, wanted) = (self.ty(operand), self.substitute(declared, &generics, &args));
            matches!(found, Ty::NEVER | Ty::ERROR)
                || matches!(wanted, Ty::DATA | Ty::TOP)
                || self.could_unify(found, wanted)
                || self.could_unify(self.program.upper_bound(found), wanted)
        })
    }

    /// The call that `-operand` stands for, if its type defines that.
    pub(super) fn negated(&mut self, operand: ExprId, span: Span) -> Option<ExprId> {
        let (operator, ty) = (Operator::negation(span), self.ty(operand));
        let function = *self.can_overload(ty).then(|| self.overloads(operator, ty))?.first()?;
        Some(self.call_with(function, vec![operand], operator.span, span))
    }

    /// Calls a function with as many arguments as it has parameters, which have been inferred.
    pub(super) fn call_with(
        &mut self,
        function: FnId,
        arguments: Vec<ExprId>,
        name: Span,
        span: Span,
    ) -> ExprId {
        let callee = self.function_expression(function, name);
        let TyKind::Fn(declared) = self.kind(self.program[callee].ty) else {
            return self.mistake(arguments, span);
        };
        let type_args = self.type_arguments(&declared.generics, &[], span);
        let FnTy { params, result, .. } = self.specialize(&declared, &type_args.types);
        let args = arguments.into_iter().zip(params).map(|(it, (_, ty))| self.coerce(it, ty));
        let args = args.collect();
        self.require_bounds(&declared.generics, &type_args.types, span);
        self.add(ExprKind::Call { callee, type_args, args }, result, span)
    }

    /// Reports that no overload takes these operands, if one of them has any. `own` are those of
    /// the left one.
    pub(super) fn report_no_overload(
        &mut self,
        operator: Operator,
        own: &[FnId],
        [left, right]: [ExprId; 2],
    ) -> bool {
        let (left_ty, right_ty) = (self.ty(left), self.ty(right));
        let (owner, overloads) = match left_ty {
            Ty::INT | Ty::FLOAT if own.is_empty() && self.can_overload(right_ty) => {
                (right_ty, self.overloads(operator, right_ty))
            }
            _ => (left_ty, own.to_vec()),
        };
        if overloads.is_empty() {
            return false;
        }
        let owner = self.show(owner);
        let [left_type, right_type] = [left, right].map(|it| self.show(self.program[it].ty));
        let message =
            format!("there is no `{}` for `{left_type}` and `{right_type}`", operator.symbol);
        let shown = |&id: &FnId| {
            let params = self.program[id].params.clone().into_iter();
            let types: Vec<_> = params.map(|it| self.show(self.program[it.var].ty)).collect();
            types.join(&format!(" {} ", operator.symbol))
        };
        let known: Vec<String> = overloads.iter().map(shown).collect();
        let help = format!("`{owner}` has {}", super::listing(known.iter().map(|it| &**it)));
        let diagnostic = Diagnostic::error(Code::Type, operator.span, message)
            .with_label(self.span(right), format!("this is `{right_type}`"));
        self.report(diagnostic.with_help(help));
        true
    }

    /// How a script could give its own type, or one of the host's, the operator that is written `symbol` at `span`.
    pub(super) fn overloading_help(&mut self, ty: Ty, symbol: &str, span: Span) -> Option<String> {
        match self.program[ty] {
            TyKind::Adt(AdtId::OPTION | AdtId::RESULT, _) => return None,
            TyKind::Adt(adt, _) if !self.program[adt].is_iter => {}
            TyKind::Opaque(_) => {}
            _ => return None,
        }
        let is_binary = span.range().len() <= "+=".len() && {
            let text = self.program.sources.text(span);
            text.trim_end_matches('=') == symbol
        };
        let operator = match ast::BinaryOp::from_symbol(symbol)? {
            ast::BinaryOp::Subtract if !is_binary => Operator::negation(span),
            op => Operator::binary(op, span)?,
        };
        let signature = operator.signature(&self.show(ty));
        Some(format!("to define `{symbol}`, give the type a method `{signature}`"))
    }

    /// Turns the call `operator(place, value)` into
    /// `{ let v = value; let i = index; place[i] = operator(place[i], v); }`. As with the built-in
    /// operators, the value is evaluated first, and each index of the place only once.
    pub(super) fn assign_result(&mut self, place: ExprId, call: ExprId, span: Span) -> ExprId {
        let ExprKind::Call { args, .. } = &self.program[call].kind else { return call };
        let mut statements = Vec::new();
        let value = self.evaluate_once(args[1], &mut statements);
        if let ExprKind::Call { args, .. } = &mut self.program[call].kind {
            args[1] = value;
        }
        statements.extend(self.take_preparation(place));
        let target = self.second_use(place, &mut statements);
        let value = self.coerce(call, self.program[place].ty);
        let assignment = ExprKind::Assign { place: target, op: None, value };
        statements.push(Stmt::Expr(self.add(assignment, Ty::UNIT, span)));
        self.add(ExprKind::Block { statements, tail: None }, Ty::UNIT, span)
    }

    /// Binds `value` in `statements`, and gives the variable. What cannot change needs no binding.
    fn evaluate_once(&mut self, value: ExprId, statements: &mut Vec<Stmt>) -> ExprId {
        if self.is_fixed(value) {
            return value;
        }
        let span = self.span(value);
        let (pattern, variable) = self.temporary(self.program[value].ty, false, span);
        statements.push(Stmt::Let { pattern, written: None, value, otherwise: None, span });
        variable
    }

    /// A copy of a place. Both then use variables for whatever the place had to evaluate.
    fn second_use(&mut self, place: ExprId, statements: &mut Vec<Stmt>) -> ExprId {
        let once = |checker: &mut Self, operand, statements: &mut Vec<Stmt>| {
            let variable = checker.evaluate_once(operand, statements);
            (variable, checker.program.exprs.push(checker.program[variable].clone()))
        };
        let mut copy = self.program[place].clone();
        match copy.kind {
            ExprKind::Var(_) => {}
            ExprKind::Field { base, index, variant } => {
                let base = crate::stack::grow(|| self.second_use(base, statements));
                copy.kind = ExprKind::Field { base, index, variant };
            }
            ExprKind::Index { base, index } => {
                let second = crate::stack::grow(|| self.second_use(base, statements));
                let (index, again) = once(self, index, statements);
                self.program[place].kind = ExprKind::Index { base, index };
                copy.kind = ExprKind::Index { base: second, index: again };
            }
            ExprKind::Deref(cell) => {
                let (cell, again) = once(self, cell, statements);
                self.program[place].kind = ExprKind::Deref(cell);
                copy.kind = ExprKind::Deref(again);
            }
            ExprKind::HostPlace { getter, setter, receiver, key } => {
                let (receiver, again) = once(self, receiver, statements);
                let (key, second) = key.map(|key| once(self, key, statements)).unzip();
                self.program[place].kind = ExprKind::HostPlace { getter, setter, receiver, key };
                copy.kind = ExprKind::HostPlace { getter, setter, receiver: again, key: second };
            }
            // It is no place, which has been reported.
            _ => return self.mistake(Vec::new(), copy.span),
        }
        self.program.exprs.push(copy)
    }
}
