//! Lowers patterns and `match`, to tests that are tried arm by arm. No decision tree is built, but
//! a `match` with many arms begins with a dispatch on the tag.
//!
//! A pattern is first tested and taken apart. Its names are bound only once all of it has matched.

use foldhash::HashSet;

use super::retry::Retry;
use super::{Destination, Lowering, Operand};
use crate::compile::Instruction::*;
use crate::compile::body::{Class, Label, Variable};
use crate::hir::{
    Arm, BinaryOp, ExprId, Literal, PatternId, PatternKind, Ty, TyKind, VarId, VariantId,
};
use crate::stack;

/// A `match` with at least this many leading arms that each test one tag or integer dispatches on
/// that first. A smaller one tests its arms in turn.
const MIN_DISPATCHED: usize = 4;
/// The most names of one pattern that wait in registers until all of it has matched.
const MAX_PENDING: usize = 32;

/// The bindings that a pattern has produced so far.
struct Found {
    names: Vec<(VarId, Operand)>,
    /// No other alternative of an or-pattern can bind these names again, so they may be declared
    /// early.
    are_final: bool,
    /// The loop that the pattern is in, if its guard may be tried on several alternatives.
    retry: Option<Retry>,
}

impl Lowering<'_> {
    /// Matches a pattern and binds its names, jumping to `failed` if it does not match. Without
    /// that label, the pattern must be known to match.
    pub(super) fn bind(&mut self, pattern: PatternId, value: Operand, failed: Option<Label>) {
        self.test_head(pattern, value, failed);
        self.bind_parts(pattern, value, failed, None);
    }

    /// As `bind`, once the outermost tag or number has been tested. It hands `retry` back.
    fn bind_parts(
        &mut self,
        pattern: PatternId,
        value: Operand,
        failed: Option<Label>,
        retry: Option<Retry>,
    ) -> Option<Retry> {
        let mut found = Found { names: Vec::new(), are_final: true, retry };
        self.take_parts(pattern, value, failed, &mut found);
        found.names.into_iter().for_each(|(var, value)| self.declare(var, value));
        found.retry
    }

    fn take_apart(
        &mut self,
        pattern: PatternId,
        value: Operand,
        failed: Option<Label>,
        found: &mut Found,
    ) {
        self.test_head(pattern, value, failed);
        stack::grow(|| self.take_parts(pattern, value, failed, found));
    }

    fn test_head(&mut self, id: PatternId, value: Operand, failed: Option<Label>) {
        let (pattern, Some(failed)) = (&self.source[id], failed) else { return };
        let mut require = |op, literal: &Literal| {
            let literal = self.literal(literal);
            self.compare(op, pattern.ty, (value, literal), false, failed);
        };
        match pattern.kind {
            PatternKind::Literal(ref literal) => require(BinaryOp::Equal, literal),
            PatternKind::Range { ref start, ref end, inclusive } => {
                start.iter().for_each(|start| require(BinaryOp::GreaterOrEqual, start));
                let below = if inclusive { BinaryOp::LessOrEqual } else { BinaryOp::Less };
                end.iter().for_each(|end| require(below, end));
            }
            PatternKind::Variant { variant, .. } => self.test_variant(variant, value, failed),
            _ => {}
        }
    }

    /// Fails unless the value is this variant. The checker keeps other code from changing the enum
    /// that a lent name lies in, except through a `Ref` that its own content reaches.
    pub(super) fn require_variant(&mut self, id: VariantId, value: Variable) {
        self.choose(
            |this, other| this.test_variant(id, Operand::Variable(value), other),
            |_, ()| {},
            |this| this.run(FailInOut {}),
        );
    }

    fn test_variant(&mut self, id: VariantId, value: Operand, target: Label) {
        let (source, variant) = (self.source, &self.source[id]);
        let tag = |id: VariantId| Operand::Constant(source[id].tag.into());
        match source[variant.adt].variants[..] {
            [_] => {}
            _ if variant.fields.is_empty() => {
                self.compare(BinaryOp::Equal, Ty::INT, (value, tag(id)), false, target)
            }
            // If the only other variant has no fields, as with `Some` and `None`, comparing words
            // tells them apart without reading the heap.
            [other, _] | [_, other] if source[other].fields.is_empty() => {
                self.compare(BinaryOp::Equal, Ty::INT, (value, tag(other)), true, target);
            }
            _ => match (self.load(value), u16::try_from(variant.tag)) {
                (a, Ok(tag)) => self.run(JumpUnlessTag { a, tag, target }),
                (a, Err(_)) => {
                    let actual =
                        Operand::Variable(self.compute(Class::Scalar, |dst| Tag { dst, a }));
                    self.compare(BinaryOp::Equal, Ty::INT, (actual, tag(id)), false, target);
                }
            },
        }
    }

    fn take_parts(
        &mut self,
        id: PatternId,
        value: Operand,
        failed: Option<Label>,
        found: &mut Found,
    ) {
        match self.source[id].kind {
            PatternKind::Wildcard | PatternKind::Literal(_) | PatternKind::Range { .. } => {}
            PatternKind::Bind { var, inner } => {
                if found.are_final && found.names.len() >= MAX_PENDING {
                    self.declare(var, value);
                } else {
                    found.names.push((var, value));
                }
                inner.into_iter().for_each(|inner| self.take_apart(inner, value, failed, found));
            }
            PatternKind::Tuple(ref parts) => {
                self.take_fields((0..).zip(parts.iter().copied()), value, failed, found);
            }
            PatternKind::Variant { ref fields, .. } => {
                self.take_fields(fields.iter().copied(), value, failed, found);
            }
            PatternKind::List { ref before, rest, ref after } => {
                let list = self.load(value);
                self.take_list(list, (before, rest, after), failed, found);
            }
            PatternKind::Or(ref alternatives) => {
                self.take_any(id, alternatives, value, failed, found)
            }
        }
    }

    fn take_fields(
        &mut self,
        fields: impl Iterator<Item = (u32, PatternId)>,
        record: Operand,
        failed: Option<Label>,
        found: &mut Found,
    ) {
        let source = self.source;
        for (index, field) in
            fields.filter(|field| !matches!(source[field.1].kind, PatternKind::Wildcard))
        {
            let record = self.load(record);
            let part = self.field(record, index, self.class(source[field].ty));
            self.take_apart(field, Operand::Variable(part), failed, found);
        }
    }

    fn take_list(
        &mut self,
        list: Variable,
        (before, rest, after): (&[PatternId], Option<PatternId>, &[PatternId]),
        failed: Option<Label>,
        found: &mut Found,
    ) {
        let number = |n: usize| Operand::Constant(n as u64);
        let length = Operand::Variable(self.compute(Class::Scalar, |dst| ListLength { dst, list }));
        let fits = if rest.is_some() { BinaryOp::GreaterOrEqual } else { BinaryOp::Equal };
        let least = number(before.len() + after.len());
        failed
            .into_iter()
            .for_each(|failed| self.compare(fits, Ty::INT, (length, least), false, failed));
        for (position, &element) in before.iter().chain(after).enumerate() {
            let index = match position < before.len() {
                true => number(position),
                false => self.arithmetic(
                    BinaryOp::Subtract,
                    Ty::INT,
                    length,
                    number(before.len() + after.len() - position),
                ),
            };
            let index = self.load(index);
            let part = self.compute(self.class(self.source[element].ty), |dst| GetIndex {
                dst,
                list,
                index,
            });
            self.take_apart(element, Operand::Variable(part), failed, found);
        }
        if let Some(rest) =
            rest.filter(|&rest| !matches!(self.source[rest].kind, PatternKind::Wildcard))
        {
            let end = self.arithmetic(BinaryOp::Subtract, Ty::INT, length, number(after.len()));
            let (start, end) = (self.load(number(before.len())), self.load(end));
            let part = self.compute(Class::Boxed, |dst| Slice {
                dst,
                a: list,
                start,
                end,
                inclusive: false,
            });
            self.take_apart(rest, Operand::Variable(part), failed, found);
        }
    }

    fn take_any(
        &mut self,
        id: PatternId,
        alternatives: &[PatternId],
        value: Operand,
        failed: Option<Label>,
        found: &mut Found,
    ) {
        let vars = self.source.bound_by(id);
        let shared: Vec<Variable> =
            vars.iter().map(|&var| self.variable(self.class(self.source[var].ty))).collect();
        let matched = self.label();
        let choice = found.retry.as_mut().and_then(|retry| self.begin_choice(retry, id));
        for (position, &alternative) in alternatives.iter().enumerate() {
            let next = self.label();
            let mut own = Found { names: Vec::new(), are_final: false, retry: found.retry.take() };
            let is_last = position + 1 == alternatives.len() && choice.is_none();
            choice.into_iter().for_each(|choice| self.take_choice(choice, position, next));
            self.take_apart(
                alternative,
                value,
                if is_last { failed } else { Some(next) },
                &mut own,
            );
            found.retry = own.retry;
            for (var, value) in own.names {
                let dst = vars.iter().position(|&it| it == var).map(|position| shared[position]);
                dst.into_iter().for_each(|dst| self.assign(dst, value));
            }
            self.jump(matched);
            self.place_label(next);
        }
        if let Some((choice, failed)) = choice.zip(failed) {
            self.end_choice(choice, failed);
        }
        self.place_label(matched);
        found.names.extend(vars.into_iter().zip(shared.into_iter().map(Operand::Variable)));
    }

    pub(super) fn match_arms(&mut self, scrutinee: ExprId, arms: &[Arm], destination: Destination) {
        let (value, done) = (self.value(scrutinee), self.label());
        let starts: Vec<Label> = (0..=arms.len()).map(|_| self.label()).collect();
        let heads = self.dispatch(value, self.source[scrutinee].ty, arms, &starts);
        for (position, arm) in arms.iter().enumerate() {
            let next = starts[position + 1];
            self.place_label(starts[position]);
            self.in_block(|this| {
                // The match is exhaustive, so a last arm without a guard needs no tests.
                let failed =
                    Some(next).filter(|_| position + 1 < arms.len() || arm.guard.is_some());
                this.test_head(arm.pattern, value, failed);
                heads.get(position).into_iter().for_each(|&head| this.place_label(head));
                let retry = this.begin_retry(this.source.retried_patterns(arm));
                match (this.bind_parts(arm.pattern, value, failed, retry), arm.guard) {
                    (Some(retry), Some(guard)) => this.end_retry(retry, guard, next),
                    (None, Some(guard)) => this.branch(guard, false, next),
                    (_, None) => {}
                }
                this.lower_to(arm.body, destination);
            });
            self.jump(done);
        }
        self.place_label(starts[arms.len()]);
        self.run(Unreachable {});
        self.place_label(done);
    }

    /// If the leading arms each test one tag or integer, emits a jump to just after the test of the
    /// first arm that can match. Returns the label to place after each arm's test.
    fn dispatch(&mut self, value: Operand, ty: Ty, arms: &[Arm], starts: &[Label]) -> Vec<Label> {
        let wanted = |arm: &Arm| match self.source[arm.pattern].kind {
            PatternKind::Variant { variant, .. } => i16::try_from(self.source[variant].tag).ok(),
            PatternKind::Literal(Literal::Int(n)) => i16::try_from(n).ok(),
            _ => None,
        };
        let cases: Vec<i16> = arms.iter().map_while(wanted).collect();
        if cases.len() < MIN_DISPATCHED || !self.options.optimise {
            return Vec::new();
        }
        let mut a = self.load(value);
        if matches!(self.source[ty], TyKind::Adt(..)) && self.class(ty) == Class::Boxed {
            a = self.compute(Class::Scalar, |dst| Tag { dst, a });
        }
        let (heads, mut seen): (Vec<Label>, _) =
            (cases.iter().map(|_| self.label()).collect(), HashSet::default());
        for (&value, &target) in cases.iter().zip(&heads).filter(|case| seen.insert(*case.0)) {
            self.run(JumpIfEqualInt { a, value, target });
        }
        self.jump(starts[cases.len()]);
        heads
    }
}
