//! Retries a failed guard with the remaining alternatives of its arm's or-patterns, by
//! backtracking.
//!
//! The pattern and the guard are lowered once, as the body of a loop, so the code stays linear in
//! the size of the pattern however many ways it can match. The or-patterns are numbered from 1,
//! outermost and leftmost first. In each iteration one of them, the *pivot*, advances to its next
//! matching alternative. Those before it repeat their choices, and those after it start again from
//! their first alternative.

use foldhash::HashMap;

use super::place::Slot;
use super::{Lowering, Operand};
use crate::compile::body::{Action, Class, Label, Variable};
use crate::hir::{BinaryOp, ExprId, PatternId, Ty};

/// The choices of up to this many or-patterns are in registers. Any more are all in a record.
const MAX_CHOICES: usize = 4;

const ZERO: Operand = Operand::Constant(0);

/// The state of the loop of one arm.
pub(super) struct Retry {
    /// Where each or-pattern keeps the position of its current alternative.
    choices: HashMap<PatternId, Slot>,
    /// How many of the or-patterns have been lowered so far.
    numbered: u64,
    /// The number of the or-pattern that advances in this iteration. It is 0 in the first.
    pivot: Variable,
    /// The number of the last or-pattern that this iteration has entered, which is the pivot of the
    /// next.
    latest: Variable,
    /// The value that `latest` had when this iteration reached the pivot.
    before_pivot: Variable,
    top: Label,
    next_iteration: Label,
}

/// One or-pattern of a retry loop.
#[derive(Clone, Copy)]
pub(super) struct Choice {
    number: Operand,
    position: Slot,
    pivot: Variable,
    latest: Variable,
    before_pivot: Variable,
    next_iteration: Label,
}

impl Lowering<'_> {
    /// Opens the retry loop, unless there is no or-pattern to retry.
    pub(super) fn begin_retry(&mut self, patterns: Vec<PatternId>) -> Option<Retry> {
        if patterns.is_empty() {
            return None;
        }
        let record = (patterns.len() > MAX_CHOICES).then(|| {
            let dst = self.variable(Class::Boxed);
            self.add(Action::Make { dst, tag: 0, length: patterns.len() as u32 });
            dst
        });
        let slot = |(field, pattern)| match record {
            Some(record) => (pattern, Slot::Field(record, field)),
            None => (pattern, Slot::Variable(self.copy(ZERO, Class::Scalar))),
        };
        let choices = (0..).zip(patterns).map(slot).collect();
        let [pivot, latest, before_pivot] = [ZERO; 3].map(|zero| self.copy(zero, Class::Scalar));
        let (top, next_iteration) = (self.label(), self.label());
        self.place_label(top);
        Some(Retry { choices, numbered: 0, pivot, latest, before_pivot, top, next_iteration })
    }

    /// Closes the loop by testing the guard. The code jumps to `failed` once no alternative is
    /// left.
    pub(super) fn end_retry(&mut self, retry: Retry, guard: ExprId, failed: Label) {
        let holds = self.label();
        self.branch(guard, true, holds);
        self.place_label(retry.next_iteration);
        self.test(Operand::Variable(retry.latest), false, failed);
        self.assign(retry.pivot, Operand::Variable(retry.latest));
        self.assign(retry.latest, ZERO);
        self.jump(retry.top);
        self.place_label(holds);
    }

    /// If the or-pattern is one that is retried, emits the code that chooses its first alternative
    /// for this iteration.
    pub(super) fn begin_choice(&mut self, retry: &mut Retry, id: PatternId) -> Option<Choice> {
        let position = *retry.choices.get(&id)?;
        retry.numbered += 1;
        let Retry { pivot, latest, before_pivot, next_iteration, .. } = *retry;
        let number = Operand::Constant(retry.numbered);
        let (operands, done) = ((Operand::Variable(pivot), number), self.label());
        self.compare(BinaryOp::Greater, Ty::INT, operands, true, done);
        self.choose(
            |this, afresh| this.compare(BinaryOp::Equal, Ty::INT, operands, false, afresh),
            |this, ()| {
                this.assign(before_pivot, Operand::Variable(latest));
                let current = Operand::Variable(this.get(position, Class::Scalar));
                let next = this.arithmetic(BinaryOp::Add, Ty::INT, current, Operand::Constant(1));
                this.set(position, next, Class::Scalar);
            },
            |this| this.set(position, ZERO, Class::Scalar),
        );
        self.place_label(done);
        Some(Choice { number, position, pivot, latest, before_pivot, next_iteration })
    }

    /// Selects the alternative at `index`, or jumps to `next` if an earlier iteration has already
    /// gone past it.
    pub(super) fn take_choice(&mut self, choice: Choice, index: usize, next: Label) {
        let first = Operand::Variable(self.get(choice.position, Class::Scalar));
        let index = Operand::Constant(index as u64);
        self.compare(BinaryOp::Greater, Ty::INT, (first, index), true, next);
        self.set(choice.position, index, Class::Scalar);
        self.assign(choice.latest, choice.number);
    }

    /// Emits the code that runs when no alternative is left. If this or-pattern is the pivot, the
    /// one before it becomes the next pivot. Otherwise it has not matched at all, and the arm
    /// fails.
    pub(super) fn end_choice(&mut self, choice: Choice, failed: Label) {
        let operands = (Operand::Variable(choice.pivot), choice.number);
        self.compare(BinaryOp::Equal, Ty::INT, operands, false, failed);
        self.assign(choice.latest, Operand::Variable(choice.before_pivot));
        self.jump(choice.next_iteration);
    }
}
