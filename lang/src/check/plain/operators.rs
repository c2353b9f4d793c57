//! Unary and binary operators, assignments and casts.

use super::Checker;
use super::expr::without_parentheses;
use super::finish::Obligation;
use super::methods::Owner;
use super::overloading::Operator;
use crate::diagnostic::{Code, Diagnostic};
use crate::hir::{BinaryOp, ExprId, ExprKind, PatternId, PatternKind, Stmt, Ty, TyKind, UnaryOp};
use crate::source::Span;
use crate::stack::grow;
use crate::syntax::ast;

/// The types that an operation works on.
#[derive(Clone, Copy)]
pub(super) enum Operand {
    Int,
    Number,
    NumberOrString,
    IntOrBool,
    Castable,
}

impl Operand {
    fn describe(self) -> &'static str {
        match self {
            Operand::Int => "`Int`",
            Operand::Number => "`Int` and `Float`",
            Operand::NumberOrString => "`Int`, `Float` and `String`",
            Operand::IntOrBool => "`Int` and `Bool`",
            Operand::Castable => "`Int`, `Float`, `Bool` and enums without payloads",
        }
    }
}

/// What a binary operator turns out to be, once its right operand is known.
enum Operation {
    /// The right operand, and the type that it has in common with the left one.
    BuiltIn(ExprId, Ty),
    /// The call of the function that defines the operator, or a mistake.
    Overloaded(ExprId),
}

/// The typed operator, and the types that it accepts. A comparison has `None`, since it accepts any
/// plain data.
fn operator(op: ast::BinaryOp) -> (BinaryOp, Option<Operand>) {
    use ast::BinaryOp as Syntax;
    match op {
        Syntax::Add => (BinaryOp::Add, Some(Operand::NumberOrString)),
        Syntax::Subtract => (BinaryOp::Subtract, Some(Operand::Number)),
        Syntax::Multiply => (BinaryOp::Multiply, Some(Operand::Number)),
        Syntax::Divide => (BinaryOp::Divide, Some(Operand::Number)),
        Syntax::Remainder => (BinaryOp::Remainder, Some(Operand::Number)),
        Syntax::BitAnd | Syntax::And => (BinaryOp::BitAnd, Some(Operand::IntOrBool)),
        Syntax::BitOr | Syntax::Or => (BinaryOp::BitOr, Some(Operand::IntOrBool)),
        Syntax::BitXor => (BinaryOp::BitXor, Some(Operand::IntOrBool)),
        Syntax::ShiftLeft => (BinaryOp::ShiftLeft, Some(Operand::Int)),
        Syntax::ShiftRight => (BinaryOp::ShiftRight, Some(Operand::Int)),
        Syntax::Equal => (BinaryOp::Equal, None),
        Syntax::NotEqual => (BinaryOp::NotEqual, None),
        Syntax::Less => (BinaryOp::Less, None),
        Syntax::LessEqual => (BinaryOp::LessOrEqual, None),
        Syntax::Greater => (BinaryOp::Greater, None),
        Syntax::GreaterEqual => (BinaryOp::GreaterOrEqual, None),
    }
}

impl<'a> Checker<'a> {
    pub(super) fn require_operand(
        &mut self,
        ty: Ty,
        operand: Operand,
        what: &'static str,
        span: Span,
    ) {
        if self.is_unknown(ty) {
            self.obligations.push(Obligation::Operand { ty, operand, what, span });
        } else {
            self.check_operand(ty, operand, what, span);
        }
    }

    pub(super) fn check_operand(
        &mut self,
        ty: Ty,
        operand: Operand,
        what: &str,
        span: Span,
    ) -> bool {
        let ty = self.shallow(ty);
        let works = match (&self.program[ty], operand) {
            (TyKind::Int | TyKind::Never | TyKind::Error, _) => true,
            (TyKind::Float, Operand::Number | Operand::NumberOrString | Operand::Castable) => true,
            (TyKind::String, Operand::NumberOrString)
            | (TyKind::Bool, Operand::IntOrBool | Operand::Castable) => true,
            (TyKind::Adt(adt, _), Operand::Castable) => {
                let adt = &self.program[*adt];
                !adt.is_struct
                    && adt.variants.iter().all(|&variant| self.program[variant].fields.is_empty())
            }
            _ => false,
        };
        if !works {
            let help = self.overloading_help(ty, what, span);
            let what = if what.contains(' ') { what.to_owned() } else { format!("`{what}`") };
            let message =
                format!("{what} works on {}, not on `{}`", operand.describe(), self.show(ty));
            let mut diagnostic = Diagnostic::error(Code::Type, span, message);
            let hint = super::rust_hints::for_operand(&self.program[ty], operand);
            let hint = hint.or_else(|| match Owner::of(&self.program, ty)? {
                Owner::Library(name) => super::rust_hints::for_library_operand(&name),
                Owner::Script(_) => None,
            });
            diagnostic.help = hint.map(str::to_owned).or(help);
            self.report(diagnostic);
        }
        works
    }

    /// Infers an operand of arithmetic. If its type is a type parameter that is bounded by a
    /// primitive type or by one that can define operators, it is coerced to that bound.
    fn arithmetic_operand(&mut self, operand: &'a ast::Expr) -> ExprId {
        let operand = self.infer(operand, None);
        let ty = self.ty(operand);
        match self.program.upper_bound(ty) {
            bound @ (Ty::INT | Ty::FLOAT | Ty::STRING | Ty::BOOL) => self.coerce(operand, bound),
            bound if self.can_overload(bound) => self.coerce(operand, bound),
            _ => operand,
        }
    }

    pub(super) fn unary(
        &mut self,
        op: ast::UnaryOp,
        operand: &'a ast::Expr,
        hint: Option<Ty>,
        span: Span,
    ) -> ExprId {
        let (checked, allowed) = match op {
            ast::UnaryOp::Negate => (UnaryOp::Negate, Operand::Number),
            ast::UnaryOp::Not => (UnaryOp::Not, Operand::IntOrBool),
            ast::UnaryOp::Deref => return self.dereference(operand, span),
            ast::UnaryOp::View => return self.view(operand, hint, span),
            ast::UnaryOp::Move => {
                let value = self.infer(operand, hint);
                return self.add(ExprKind::Move(value), self.program[value].ty, span);
            }
            ast::UnaryOp::Lend => return self.lent_operand(operand, hint, span),
        };
        let operand = self.arithmetic_operand(operand);
        if checked == UnaryOp::Negate
            && let Some(call) = self.negated(operand, span)
        {
            return call;
        }
        let ty = self.ty(operand);
        self.require_operand(ty, allowed, op.symbol(), span);
        self.add(ExprKind::Unary(checked, operand), ty, span)
    }

    /// Checks `&e`. It makes a view of a capability, and leaves any other value unchanged.
    fn view(&mut self, operand: &'a ast::Expr, hint: Option<Ty>, span: Span) -> ExprId {
        let value = self.infer(operand, hint);
        let ty = self.ty(value);
        match self.program[ty] {
            TyKind::Resource { id, view: false } if hint != Some(ty) => {
                let view = self.intern(TyKind::Resource { id, view: true });
                self.add(ExprKind::Coerce(value), view, span)
            }
            _ => value,
        }
    }

    pub(super) fn binary(
        &mut self,
        op: ast::BinaryOp,
        op_span: Span,
        left: &'a ast::Expr,
        right: &'a ast::Expr,
        span: Span,
    ) -> ExprId {
        if let ast::BinaryOp::And | ast::BinaryOp::Or = op {
            let (left, right) = (self.check(left, Ty::BOOL), self.check(right, Ty::BOOL));
            let kind = if op == ast::BinaryOp::And {
                ExprKind::And(left, right)
            } else {
                ExprKind::Or(left, right)
            };
            return self.add(kind, Ty::BOOL, span);
        }
        let left = self.arithmetic_operand(left);
        let (right, ty) = match self.operation(op, op_span, left, right, span) {
            Operation::BuiltIn(right, ty) => (right, ty),
            Operation::Overloaded(call) => return call,
        };
        let result = if op.is_comparison() { Ty::BOOL } else { ty };
        self.add(ExprKind::Binary(operator(op).0, left, right), result, span)
    }

    /// Checks the right operand against the left one.
    fn operation(
        &mut self,
        op: ast::BinaryOp,
        op_span: Span,
        left: ExprId,
        right: &'a ast::Expr,
        span: Span,
    ) -> Operation {
        let ty = match self.ty(left) {
            Ty::NEVER => self.fresh(),
            ty => ty,
        };
        let (overloadable, is_unknown) = (Operator::binary(op, op_span), self.is_unknown(ty));
        let mut own = Vec::new();
        let hint = match (operator(op).1, overloadable) {
            (None, _) => {
                self.require_data(ty, op_span, "only plain data can be compared");
                Some(ty)
            }
            (_, Some(overloadable)) if self.can_overload(ty) => {
                own = self.overloads(overloadable, ty);
                self.right_hint(&own)
            }
            (Some(operand), _)
                if !is_unknown && !self.check_operand(ty, operand, op.symbol(), op_span) =>
            {
                return Operation::BuiltIn(self.infer(right, Some(Ty::ERROR)), Ty::ERROR);
            }
            _ => Some(ty),
        };
        let right = self.infer(right, hint);
        if let Some(overloadable) = overloadable.filter(|_| ty != Ty::ERROR) {
            // Inferring the right operand may have decided the type of the left one.
            let known = self.shallow(ty);
            if is_unknown && self.can_overload(known) {
                own = self.overloads(overloadable, known);
            }
            if let Some(call) = self.overloaded(overloadable, &own, [left, right], span) {
                return Operation::Overloaded(call);
            }
            if self.report_no_overload(overloadable, &own, [left, right]) {
                return Operation::Overloaded(self.mistake(vec![left, right], span));
            }
        }
        match operator(op).1 {
            Some(operand) if is_unknown => self.obligations.push(Obligation::Operand {
                ty,
                operand,
                what: op.symbol(),
                span: op_span,
            }),
            Some(operand)
                if self.can_overload(ty)
                    && !self.check_operand(ty, operand, op.symbol(), op_span) =>
            {
                return Operation::BuiltIn(right, Ty::ERROR);
            }
            _ => {}
        }
        if let Some(right) = self.try_coerce(right, ty) {
            return Operation::BuiltIn(right, ty);
        }
        let mut diagnostic = self.mismatch(right, ty);
        let (left_type, right_type) = (self.show(ty), self.show(self.program[right].ty));
        diagnostic.message = format!(
            "`{}` needs the same type on both sides, not `{left_type}` and `{right_type}`",
            op.symbol()
        );
        if let (Ty::INT, Ty::FLOAT) = (self.shallow(ty), self.ty(right)) {
            diagnostic.help = self.conversion_help(left, Ty::FLOAT);
        }
        self.report(
            diagnostic
                .saying(format!("this is `{right_type}`"))
                .with_label(self.span(left), format!("this is `{left_type}`")),
        );
        Operation::BuiltIn(right, Ty::ERROR)
    }

    pub(super) fn assignment(
        &mut self,
        op: Option<ast::BinaryOp>,
        op_span: Span,
        target: &'a ast::Expr,
        value: &'a ast::Expr,
        span: Span,
    ) -> ExprId {
        if let (ast::ExprKind::Tuple(targets), None) = (&without_parentheses(target).kind, op) {
            return self.destructuring_assignment(targets, value, span);
        }
        let place = self.infer(target, None);
        if let Some(call) = op.is_none().then(|| self.json_assignment(place, value, span)).flatten()
        {
            return call;
        }
        match op {
            Some(_) => self.require_place(place),
            None => self.require_assignable(place),
        }
        let value = match op {
            Some(op) => match self.operation(op, op_span, place, value, span) {
                Operation::BuiltIn(value, _) => value,
                Operation::Overloaded(call) => return self.assign_result(place, call, span),
            },
            None => self.check(value, self.program[place].ty),
        };
        let op = op.map(|op| operator(op).0);
        let assignment = self.add(ExprKind::Assign { place, op, value }, Ty::UNIT, span);
        self.prepared_assignment(assignment)
    }

    /// Desugars `(a, b) = e` to `{ let (x, y) = e; a = x; b = y; }`.
    fn destructuring_assignment(
        &mut self,
        targets: &'a [ast::Expr],
        value: &'a ast::Expr,
        span: Span,
    ) -> ExprId {
        let mut assignments = Vec::new();
        let pattern = self.assignment_pattern(targets, value.span, &mut assignments);
        let value = self.check(value, self.program[pattern].ty);
        let binding = Stmt::Let { pattern, written: None, value, otherwise: None, span };
        let statements =
            std::iter::once(binding).chain(assignments.into_iter().map(Stmt::Expr)).collect();
        self.add(ExprKind::Block { statements, tail: None }, Ty::UNIT, span)
    }

    /// Builds the pattern of a destructuring assignment. Its temporaries are named after the source
    /// text at `span`, which is the whole value, in case an error mentions one.
    fn assignment_pattern(
        &mut self,
        targets: &'a [ast::Expr],
        span: Span,
        assignments: &mut Vec<ExprId>,
    ) -> PatternId {
        let mut parts = Vec::new();
        for target in targets {
            parts.push(match &without_parentheses(target).kind {
                ast::ExprKind::Tuple(inner) => {
                    grow(|| self.assignment_pattern(inner, span, assignments))
                }
                ast::ExprKind::Path(path)
                    if path.as_name().is_some_and(|name| name.text == "_") =>
                {
                    let ty = self.fresh();
                    self.add_pattern(PatternKind::Wildcard, ty, target.span)
                }
                _ => {
                    let place = self.infer(target, None);
                    self.require_assignable(place);
                    let (pattern, value) = self.temporary(self.program[place].ty, false, span);
                    let assignment = ExprKind::Assign { place, op: None, value };
                    let assignment = self.add(assignment, Ty::UNIT, target.span);
                    assignments.push(self.prepared_assignment(assignment));
                    pattern
                }
            });
        }
        let ty =
            self.intern(TyKind::Tuple(parts.iter().map(|&part| self.program[part].ty).collect()));
        self.add_pattern(PatternKind::Tuple(parts), ty, span)
    }

    pub(super) fn cast(
        &mut self,
        value: &'a ast::Expr,
        target: &'a ast::Type,
        span: Span,
    ) -> ExprId {
        let value = self.arithmetic_operand(value);
        let target = self.written(target);
        let (from, to) = (self.ty(value), self.program[target].ty);
        if ![Ty::INT, Ty::FLOAT, Ty::ERROR].contains(&to) {
            let message = format!("`as` converts to `Int` or `Float`, not to `{}`", self.show(to));
            let help = match to {
                Ty::STRING => "use `.to_string()`, or a format string such as `f\"{x}\"`",
                Ty::BOOL => "compare instead, as in `n != 0`",
                _ => "to state a type, write it in a `let`",
            };
            self.report(
                Diagnostic::error(Code::Type, self.program[target].span, message).with_help(help),
            );
            return self.mistake(vec![value], span);
        }
        self.require_operand(from, Operand::Castable, "as", span);
        self.add(ExprKind::Cast(value), to, span)
    }
}
