//! Lowers arithmetic, comparisons and assignments.

use super::place::{Place, Slot};
use super::{Lowering, Operand, UNIT};
use crate::compile::Instruction::{self, *};
use crate::compile::body::{Class, Label, Variable};
use crate::compile::program::Divisor;
use crate::hir::{BinaryOp, ExprId, ExprKind, Ty, UnaryOp};
use crate::stack;

/// The most operands of `s = s + a + b + ..` that are appended to `s` in place.
const MAX_APPENDED: usize = 16;

impl Operand {
    /// The constant, if it is an integer that fits in an instruction.
    fn small<T: TryFrom<i64>>(self) -> Option<T> {
        match self {
            Operand::Constant(bits) => T::try_from(bits as i64).ok(),
            Operand::Variable(_) => None,
        }
    }
}

/// Constant folding: the result of an operation on two constants, or `None` if it would fail or is
/// not one that is folded.
fn fold(op: BinaryOp, ty: Ty, a: u64, b: u64) -> Option<u64> {
    let ((m, n), (x, y)) = ((a as i64, b as i64), (f64::from_bits(a), f64::from_bits(b)));
    match (op, ty == Ty::FLOAT) {
        (BinaryOp::Add, false) => m.checked_add(n).map(|it| it as u64),
        (BinaryOp::Subtract, false) => m.checked_sub(n).map(|it| it as u64),
        (BinaryOp::Multiply, false) => m.checked_mul(n).map(|it| it as u64),
        (BinaryOp::Divide, false) => m.checked_div(n).map(|it| it as u64),
        (BinaryOp::ShiftLeft, false) => (b < 64).then(|| a << b),
        (BinaryOp::Add, true) => Some((x + y).to_bits()),
        (BinaryOp::Subtract, true) => Some((x - y).to_bits()),
        (BinaryOp::Multiply, true) => Some((x * y).to_bits()),
        (BinaryOp::Divide, true) => Some((x / y).to_bits()),
        _ => None,
    }
}

fn instruction_for(
    op: BinaryOp,
    ty: Ty,
    dst: Variable,
    a: Variable,
    b: Variable,
) -> Instruction<Variable> {
    match (op, ty == Ty::FLOAT) {
        (BinaryOp::Add, false) => Add { dst, a, b },
        (BinaryOp::Subtract, false) => Subtract { dst, a, b },
        (BinaryOp::Multiply, false) => Multiply { dst, a, b },
        (BinaryOp::Divide, false) => Divide { dst, a, b },
        (BinaryOp::Remainder, false) => Remainder { dst, a, b },
        (BinaryOp::Add, true) => AddFloat { dst, a, b },
        (BinaryOp::Subtract, true) => SubtractFloat { dst, a, b },
        (BinaryOp::Multiply, true) => MultiplyFloat { dst, a, b },
        (BinaryOp::Divide, true) => DivideFloat { dst, a, b },
        (BinaryOp::Remainder, true) => RemainderFloat { dst, a, b },
        (BinaryOp::BitAnd, _) => And { dst, a, b },
        (BinaryOp::BitOr, _) => Or { dst, a, b },
        (BinaryOp::BitXor, _) => Xor { dst, a, b },
        (BinaryOp::ShiftLeft, _) => ShiftLeft { dst, a, b },
        (BinaryOp::ShiftRight, _) => ShiftRight { dst, a, b },
        _ => unreachable!("a comparison is lowered as a branch"),
    }
}

/// If `op value` adds or subtracts a small constant, the signed amount that it adds.
fn step_of<T: TryFrom<i64>>(op: BinaryOp, value: Operand) -> Option<T> {
    // An overflow message tells `+` from `-` by the sign of the step, so a negative constant cannot
    // use this form.
    let size = value.small::<i64>().filter(|&size| size >= 0)?;
    match op {
        BinaryOp::Add => T::try_from(size).ok(),
        BinaryOp::Subtract => T::try_from(-size).ok(),
        _ => None,
    }
}

impl Lowering<'_> {
    pub(super) fn unary(&mut self, op: UnaryOp, operand: ExprId) -> Operand {
        let (ty, value) = (self.source[operand].ty, self.value(operand));
        match (op, value) {
            (UnaryOp::Not, _) => {
                let ones = Operand::Constant(if ty == Ty::BOOL { 1 } else { u64::MAX });
                self.arithmetic(BinaryOp::BitXor, Ty::INT, value, ones)
            }
            (_, Operand::Constant(bits)) if ty == Ty::FLOAT => {
                Operand::Constant((-f64::from_bits(bits)).to_bits())
            }
            (_, Operand::Constant(bits)) if bits as i64 != i64::MIN => {
                Operand::Constant(bits.wrapping_neg())
            }
            _ => {
                let a = self.load(value);
                let negate =
                    |dst| if ty == Ty::FLOAT { NegateFloat { dst, a } } else { Negate { dst, a } };
                Operand::Variable(self.compute(Class::Scalar, negate))
            }
        }
    }

    pub(super) fn binary(&mut self, op: BinaryOp, left: ExprId, right: ExprId) -> Operand {
        let (ty, a, b) = (self.source[left].ty, self.value(left), self.value(right));
        if ty != Ty::STRING {
            return self.arithmetic(op, ty, a, b);
        }
        let (string, text) = (self.copy(a, Class::Boxed), self.load(b));
        self.run(Append { string, text });
        Operand::Variable(string)
    }

    pub(super) fn arithmetic(
        &mut self,
        op: BinaryOp,
        ty: Ty,
        mut left: Operand,
        mut right: Operand,
    ) -> Operand {
        if let (Operand::Constant(a), Operand::Constant(b)) = (left, right)
            && let Some(folded) = fold(op, ty, a, b)
        {
            return Operand::Constant(folded);
        }
        if ty == Ty::INT
            && matches!((op, left), (BinaryOp::Add | BinaryOp::Multiply, Operand::Constant(_)))
        {
            (left, right) = (right, left);
        }
        let (dst, a) = (self.variable(Class::Scalar), self.load(left));
        let with_constant =
            (ty == Ty::INT).then(|| self.with_constant(op, dst, a, right)).flatten();
        let instruction =
            with_constant.unwrap_or_else(|| instruction_for(op, ty, dst, a, self.load(right)));
        self.run(instruction);
        Operand::Variable(dst)
    }

    fn with_constant(
        &mut self,
        op: BinaryOp,
        dst: Variable,
        a: Variable,
        b: Operand,
    ) -> Option<Instruction<Variable>> {
        match op {
            BinaryOp::Multiply => Some(MultiplyInt { dst, a, value: b.small()? }),
            BinaryOp::Divide | BinaryOp::Remainder if self.options.optimise => {
                let divisor = self.program.divisors.len() as u32;
                self.program.divisors.push(Divisor::new(b.small()?)?);
                Some(if op == BinaryOp::Divide {
                    DivideBy { dst, a, divisor }
                } else {
                    RemainderBy { dst, a, divisor }
                })
            }
            _ => Some(AddInt { dst, a, value: step_of(op, b)? }),
        }
    }

    /// Jumps to `target` if `(a op b) == when`, for values of a resolved type.
    pub(super) fn compare(
        &mut self,
        op: BinaryOp,
        ty: Ty,
        (a, b): (Operand, Operand),
        when: bool,
        target: Label,
    ) {
        use BinaryOp::{Equal as Same, Greater, GreaterOrEqual, LessOrEqual, NotEqual};
        match op {
            NotEqual => return self.compare(Same, ty, (a, b), !when, target),
            Greater => return self.compare(BinaryOp::Less, ty, (b, a), when, target),
            GreaterOrEqual => return self.compare(LessOrEqual, ty, (b, a), when, target),
            _ => {}
        }
        let class = self.resolved_class(ty);
        // A variant without fields is just its tag, so comparing words is enough to test equality
        // with one.
        let has_tag =
            class == Class::Boxed && [a, b].iter().any(|it| matches!(it, Operand::Constant(_)));
        if class == Class::Scalar && ty != Ty::FLOAT || op == Same && has_tag {
            return self.compare_words(op, a, b, when, target);
        }
        let (a, b) = (self.load(a), self.load(b));
        let instruction = match (op, ty) {
            (Same, Ty::FLOAT) => JumpIfEqualFloat { a, b, when, target },
            (LessOrEqual, Ty::FLOAT) => JumpIfAtMostFloat { a, b, when, target },
            (_, Ty::FLOAT) => JumpIfLessFloat { a, b, when, target },
            (Same, Ty::STRING) => JumpIfEqualString { a, b, when, target },
            _ => {
                let (ty, boxed) = (self.description(ty), class == Class::Boxed);
                let holds = self.compute(Class::Scalar, |dst| match op {
                    Same => Equal { dst, a, b, ty, boxed },
                    _ => Less { dst, a, b, ty, boxed, or_equal: op == LessOrEqual },
                });
                return self.test(Operand::Variable(holds), when, target);
            }
        };
        self.run(instruction);
    }

    /// Jumps to `target` if a `Bool` is `when`.
    pub(super) fn test(&mut self, value: Operand, when: bool, target: Label) {
        self.compare_words(BinaryOp::Equal, value, Operand::Constant(0), !when, target);
    }

    /// Jumps to `target` if `(left op right) == when`, comparing the words as integers. `op` must
    /// be `==`, `<` or `<=`.
    fn compare_words(
        &mut self,
        op: BinaryOp,
        left: Operand,
        right: Operand,
        when: bool,
        target: Label,
    ) {
        if let (Operand::Constant(a), Operand::Constant(b)) = (left, right) {
            let holds = if a == b {
                op != BinaryOp::Less
            } else {
                op != BinaryOp::Equal && (a as i64) < b as i64
            };
            if holds == when {
                self.jump(target);
            }
            return;
        }
        let next = |operand: Operand| operand.small::<i16>()?.checked_add(1);
        let (is_equal, is_less) = (op == BinaryOp::Equal, op == BinaryOp::Less);
        let instruction = if let Some(value) = right.small().filter(|_| is_equal) {
            JumpIfEqualInt { a: self.load(left), value, target }
        } else if let Some(value) = left.small().filter(|_| is_equal) {
            JumpIfEqualInt { a: self.load(right), value, target }
        } else if is_equal {
            JumpIfEqual { a: self.load(left), b: self.load(right), target }
        } else if let Some(value) = if is_less { right.small() } else { next(right) } {
            JumpIfLessInt { a: self.load(left), value, target }
        } else if let Some(value) = if is_less { next(left) } else { left.small() } {
            JumpIfAtLeastInt { a: self.load(right), value, target }
        } else if is_less {
            JumpIfLess { a: self.load(left), b: self.load(right), target }
        } else {
            JumpIfAtMost { a: self.load(left), b: self.load(right), target }
        };
        self.run(instruction.inverse(target).filter(|_| !when).unwrap_or(instruction));
    }

    pub(super) fn assignment(
        &mut self,
        target: ExprId,
        op: Option<BinaryOp>,
        value: ExprId,
    ) -> Operand {
        let ty = self.source[target].ty;
        if let Some(appended) = self.appended_to(target, value).filter(|_| op.is_none()) {
            self.extend(target, &appended);
            return UNIT;
        }
        let (value, place) = (self.value(value), self.place(target));
        match op {
            None => self.store(&place, value),
            Some(_) if ty == Ty::STRING => self.append(&place, &[value]),
            Some(op) => self.change(&place, |this, slot| this.update_slot(slot, op, ty, value)),
        }
        UNIT
    }

    fn update_slot(&mut self, slot: Slot, op: BinaryOp, ty: Ty, value: Operand) {
        if let Slot::Field(record, field) = slot {
            if let Some(value) = step_of(op, value).filter(|_| ty == Ty::INT) {
                return self.run(AddIntToField { record, value, field });
            }
            if op == BinaryOp::Add || (op, ty) == (BinaryOp::Subtract, Ty::INT) {
                let src = self.load(value);
                return self.run(match (op, ty) {
                    (_, Ty::FLOAT) => AddFloatToField { record, src, field },
                    (BinaryOp::Add, _) => AddToField { record, src, field },
                    _ => SubtractFromField { record, src, field },
                });
            }
        }
        let old = Operand::Variable(self.get(slot, Class::Scalar));
        let new = self.arithmetic(op, ty, old, value);
        self.set(slot, new, Class::Scalar);
    }

    pub(super) fn append(&mut self, place: &Place, texts: &[Operand]) {
        let texts: Vec<Variable> = texts.iter().map(|&text| self.load(text)).collect();
        self.change_inside(place, |this, string| {
            texts.into_iter().for_each(|text| this.run(Append { string, text }));
        });
    }

    /// For `s = s + a + b`, the strings `a` and `b`.
    fn appended_to(&self, target: ExprId, mut sum: ExprId) -> Option<Vec<ExprId>> {
        let mut appended = Vec::new();
        while let ExprKind::Binary(BinaryOp::Add, left, right) = self.source[sum].kind
            && self.source[sum].ty == Ty::STRING
            && appended.len() < MAX_APPENDED
        {
            appended.insert(0, right);
            sum = left;
        }
        (!appended.is_empty() && self.is_same_place(target, sum)).then_some(appended)
    }

    /// Lowers `s = s + a + b` by appending to `s` in place, whatever kind of place it is.
    fn extend(&mut self, target: ExprId, appended: &[ExprId]) {
        let place = self.place(target);
        // Evaluating the operands may change the place, but the sum must start from its earlier
        // value. So that value is saved, and restored unless the operands have no effects.
        let before = self.read_place(&place);
        let texts: Vec<Operand> = appended.iter().map(|&text| self.value(text)).collect();
        if !appended.iter().all(|&text| self.has_no_effect(text)) {
            self.store(&place, Operand::Variable(before));
        }
        self.append(&place, &texts);
    }

    /// Whether two expressions name one place, whatever is evaluated between them.
    fn is_same_place(&self, a: ExprId, b: ExprId) -> bool {
        let is_fixed = |id: ExprId| match self.source[id].kind {
            ExprKind::Var(var) => !self.source[var].mutable && !self.source[var].is_lent(),
            _ => false,
        };
        match (&self.source[a].kind, &self.source[b].kind) {
            (ExprKind::Var(a), ExprKind::Var(b)) => a == b,
            (&ExprKind::Deref(a), &ExprKind::Deref(b)) => is_fixed(a) && self.is_same_place(a, b),
            (
                &ExprKind::Field { base: a, index: m, .. },
                &ExprKind::Field { base: b, index: n, .. },
            ) => m == n && stack::grow(|| self.is_same_place(a, b)),
            (&ExprKind::Index { base: a, index: m }, &ExprKind::Index { base: b, index: n }) => {
                let is_same_index = match (&self.source[m].kind, &self.source[n].kind) {
                    (ExprKind::Literal(m), ExprKind::Literal(n)) => m == n,
                    _ => is_fixed(m) && self.is_same_place(m, n),
                };
                is_same_index && stack::grow(|| self.is_same_place(a, b))
            }
            _ => false,
        }
    }

    /// Whether the expression is a literal or a variable, and so certainly has no effect.
    fn has_no_effect(&self, id: ExprId) -> bool {
        matches!(self.source[id].kind, ExprKind::Literal(_) | ExprKind::Var(_))
    }
}
