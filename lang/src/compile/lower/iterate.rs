//! Lowers loops over a [`Sequence`]: those of `for`, and those that make a list of one after all.

use super::builder::Exit;
use super::call::Given;
use super::place::Slot;
use super::sequence::{Sequence, Source, Split};
use super::{Destination, Lowering, Operand};
use crate::compile::Instruction::*;
use crate::compile::body::{Class, Label, Variable};
use crate::hir::{BinaryOp, ExprId, PatternId, Ty};

const ZERO: Operand = Operand::Constant(0);
const ONE: Operand = Operand::Constant(1);
/// A loop over the parts of a text splits off this many at a time.
const PARTS_AT_ONCE: u64 = 32;

/// Adds the body of a loop, given its element.
pub type Each<'a, 'p> = &'a mut dyn FnMut(&mut Lowering<'p>, Variable);

/// How a counter goes from its start to its end.
#[derive(Clone, Copy, PartialEq)]
enum Stepping {
    /// By one, stopping before the end.
    Until,
    /// By one, including the end.
    Through,
    /// By a positive step, including the end.
    By(Variable),
}

/// A position between two characters of a string, which moves towards `end`.
#[derive(Clone, Copy)]
struct TextCursor {
    string: Variable,
    position: Variable,
    end: Operand,
    backwards: bool,
}

impl<'p> Lowering<'p> {
    /// Lowers the loop `expr`. The caller must place the label of `exit` after it.
    pub(super) fn for_loop(
        &mut self,
        expr: ExprId,
        (pattern, source, body): (PatternId, ExprId, ExprId),
        exit: Exit,
    ) {
        let sequence = self.sequence(source);
        self.walk(sequence, exit.label, &mut |this, element| {
            this.iteration(expr, exit, |this| {
                this.bind(pattern, Operand::Variable(element), None);
                this.lower_to(body, Destination::Discard);
            });
        });
    }

    /// Makes a list of the elements of a sequence, up to the index `last` unless that is negative.
    pub(super) fn list_of(&mut self, sequence: Sequence, last: Option<Operand>) -> Variable {
        if let Sequence { source: Source::Parts(split), is_numbered: false } = sequence {
            return self.split(split, last.as_slice());
        }
        let list = self.compute(Class::Boxed, |dst| NewList { dst, capacity: 0 });
        let (left, done) = (last.map(|last| self.copy(last, Class::Scalar)), self.label());
        self.walk(sequence, done, &mut |this, src| {
            this.run(Push { list, src });
            if let Some(left) = left {
                this.run(JumpIfEqualInt { a: left, value: 0, target: done });
                let one = this.load(ONE);
                this.run(WrappingSubtract { dst: left, a: left, b: one });
            }
        });
        self.place_label(done);
        list
    }

    /// How many elements at the start of a sequence pass a test.
    pub(super) fn count_while(&mut self, sequence: Sequence, test: &Given) -> Operand {
        let (count, done) = (self.copy(ZERO, Class::Scalar), self.label());
        self.walk(sequence, done, &mut |this, element| {
            let passes = this.call_test(test, element);
            this.test(passes, false, done);
            this.run(AddInt { dst: count, a: count, value: 1 });
        });
        self.place_label(done);
        Operand::Variable(count)
    }

    /// Emits a loop whose body `each` adds. The caller must place `done` after it.
    pub(super) fn walk(&mut self, sequence: Sequence, done: Label, each: Each<'_, 'p>) {
        let next = sequence.is_numbered.then(|| self.copy(ZERO, Class::Scalar));
        self.walk_source(sequence.source, done, &mut |this, element| {
            let Some(next) = next else { return each(this, element) };
            let number = this.copy(Operand::Variable(next), Class::Scalar);
            this.run(AddInt { dst: next, a: next, value: 1 });
            let pair = this.tuple(&[number, element]);
            each(this, pair);
        });
    }

    fn walk_source(&mut self, source: Source, done: Label, each: Each<'_, 'p>) {
        match source {
            Source::Numbers { start, end, inclusive } => {
                let stepping = if inclusive { Stepping::Through } else { Stepping::Until };
                self.count((start, end), stepping, done, each);
            }
            Source::Range { range, backwards } => {
                let bounds = self.inclusive_bounds(range, done);
                match backwards {
                    true => self.count_down(bounds, done, each),
                    false => self.count(bounds, Stepping::Through, done, each),
                }
            }
            Source::Steps { range, step } => {
                let bounds = self.inclusive_bounds(range, done);
                let stepping = Stepping::By(self.load(step));
                self.count(bounds, stepping, done, each);
            }
            Source::Bytes { bytes, backwards } => {
                self.indexes(Source::Bytes { bytes, backwards: false }, backwards, done, each);
            }
            Source::List { list, class, backwards: true } => {
                self.indexes(Source::List { list, class, backwards: false }, true, done, each);
            }
            Source::List { list, class, backwards: false } => {
                let (position, top) = (self.copy(ZERO, Class::Scalar), self.label());
                self.place_label(top);
                let next = |dst| NextOrJump { dst, list, position, target: done };
                let element = self.compute(class, next);
                each(self, element);
                self.jump(top);
            }
            Source::Characters { string, has_positions, backwards } => {
                let (cursor, top) = (self.begin_characters(string, backwards), self.label());
                self.place_label(top);
                let element = self.next_character(cursor, has_positions, done);
                each(self, element);
                self.jump(top);
            }
            Source::Parts(split) => self.parts(split, done, each),
            Source::Skipped { inner, count } if !self.is_indexed(source.into()) => {
                let left = self.copy(count, Class::Scalar);
                self.walk(self.inner(inner), done, &mut |this, element| {
                    this.choose(
                        |this, target| this.run(JumpIfEqualInt { a: left, value: 0, target }),
                        |this, ()| this.run(AddInt { dst: left, a: left, value: -1 }),
                        |this| each(this, element),
                    );
                });
            }
            Source::Runs { .. } | Source::Skipped { .. } | Source::Reversed { .. } => {
                self.indexes(source, false, done, each);
            }
            Source::Zipped { left, right } => {
                self.pairs(self.inner(left), self.inner(right), done, each)
            }
            Source::Entries { map, key, value, .. } => self.entries(map, key, value, done, each),
            Source::Stepped { step, class } => self.steps((step, class), done, each),
            Source::Staged { inner, stage } => self.staged((inner, stage), done, each),
            Source::Unreachable => {}
        }
    }

    pub(super) fn tuple(&mut self, parts: &[Variable]) -> Variable {
        let record = self.record(0, parts);
        self.load(record)
    }

    /// Walks a source that can be indexed.
    fn indexes(&mut self, source: Source, backwards: bool, done: Label, each: Each<'_, 'p>) {
        let each = |this: &mut Self, index| {
            let element = this.element_at(source.into(), index);
            each(this, element);
        };
        if backwards {
            let last = self.last_index(source.into());
            self.count_down((ZERO, last), done, each);
        } else {
            let length = self.length_of(source.into());
            self.count((ZERO, length), Stepping::Until, done, each);
        }
    }

    /// Walks the left sequence, and takes one element of the right one for each.
    fn pairs(&mut self, left: Sequence, right: Sequence, done: Label, each: Each<'_, 'p>) {
        let mut pair = |this: &mut Self, parts: [Variable; 2]| {
            let pair = this.tuple(&parts);
            each(this, pair);
        };
        if let Source::Characters { string, has_positions, backwards } = right.source {
            let cursor = self.begin_characters(string, backwards);
            return self.walk(left, done, &mut |this, first| {
                let second = this.next_character(cursor, has_positions, done);
                pair(this, [first, second]);
            });
        }
        let (index, length) = (self.copy(ZERO, Class::Scalar), self.length_of(right));
        self.walk(left, done, &mut |this, first| {
            this.compare(BinaryOp::Less, Ty::INT, (Operand::Variable(index), length), false, done);
            let at = this.copy(Operand::Variable(index), Class::Scalar);
            let second = this.element_at(right, at);
            this.run(AddInt { dst: index, a: index, value: 1 });
            pair(this, [first, second]);
        });
    }

    /// Walks the parts of a text in batches, so that a loop which ends early has not split all of it.
    fn parts(&mut self, split: Split, done: Label, each: Each<'_, 'p>) {
        let batch = self.copy(Operand::Constant(PARTS_AT_ONCE), Class::Scalar);
        if let Some(a) = split.separator {
            // The empty separator would match again at the start of each batch.
            let (length, target) =
                (self.compute(Class::Scalar, |dst| Length { dst, a }), self.label());
            self.test(Operand::Variable(length), true, target);
            self.assign(batch, Operand::Constant(i64::MAX as u64));
            self.place_label(target);
        }
        let (batch, text) =
            (Operand::Variable(batch), self.copy(Operand::Variable(split.text), Class::Boxed));
        let (refill, top) = (self.label(), self.label());
        self.place_label(refill);
        let last = self.arithmetic(BinaryOp::Subtract, Ty::INT, batch, ONE);
        let list = self.split(Split { text, ..split }, &[last, ONE]);
        let position = self.copy(ZERO, Class::Scalar);
        self.place_label(top);
        let part =
            self.compute(Class::Boxed, |dst| NextOrJump { dst, list, position, target: done });
        let rest = self.label();
        self.compare(BinaryOp::Less, Ty::INT, (batch, Operand::Variable(position)), true, rest);
        each(self, part);
        self.jump(top);
        self.place_label(rest);
        self.assign(text, Operand::Variable(part));
        self.jump(refill);
    }

    /// The first and last numbers of a range value. It jumps to `empty` if there can be no last.
    fn inclusive_bounds(&mut self, range: Variable, empty: Label) -> (Operand, Operand) {
        let [start, end, inclusive] =
            [0, 1, 2].map(|it| Operand::Variable(self.field(range, it, Class::Scalar)));
        let last = self.gather(Class::Scalar, |this, destination| {
            this.choose(
                |this, target| this.test(inclusive, false, target),
                |this, ()| this.deliver(end, destination),
                |this| {
                    this.compare(BinaryOp::Less, Ty::INT, (start, end), false, empty);
                    let last = this.arithmetic(BinaryOp::Subtract, Ty::INT, end, ONE);
                    this.deliver(last, destination);
                },
            );
        });
        (start, last)
    }

    fn count(
        &mut self,
        (start, end): (Operand, Operand),
        stepping: Stepping,
        empty: Label,
        each: impl FnOnce(&mut Self, Variable),
    ) {
        let (counter, limit, target) =
            (self.copy(start, Class::Scalar), self.load(end), self.label());
        let within =
            if stepping == Stepping::Until { BinaryOp::Less } else { BinaryOp::LessOrEqual };
        let bounds = match start {
            Operand::Constant(_) => (start, end),
            Operand::Variable(_) => (Operand::Variable(counter), Operand::Variable(limit)),
        };
        self.compare(within, Ty::INT, bounds, false, empty);
        self.place_label(target);
        let number = self.copy(Operand::Variable(counter), Class::Scalar);
        each(self, number);
        self.run(match stepping {
            Stepping::Until => CountUntil { counter, limit, target },
            Stepping::Through => CountThrough { counter, limit, target },
            Stepping::By(step) => CountBy { counter, limit, step, target },
        });
    }

    /// Counts from `last` down to `first`. The instructions only count up, so it counts through the
    /// bitwise complements of the numbers, whose order is the reverse.
    fn count_down(
        &mut self,
        (first, last): (Operand, Operand),
        empty: Label,
        each: impl FnOnce(&mut Self, Variable),
    ) {
        let complement = |this: &mut Self, n| {
            this.arithmetic(BinaryOp::BitXor, Ty::INT, n, Operand::Constant(u64::MAX))
        };
        let bounds = (complement(self, last), complement(self, first));
        self.count(bounds, Stepping::Through, empty, |this, n| {
            let n = complement(this, Operand::Variable(n));
            let n = this.load(n);
            each(this, n);
        });
    }

    fn begin_characters(&mut self, string: Variable, backwards: bool) -> TextCursor {
        let length =
            Operand::Variable(self.compute(Class::Scalar, |dst| Length { dst, a: string }));
        let (first, end) = if backwards { (length, ZERO) } else { (ZERO, length) };
        TextCursor { string, position: self.copy(first, Class::Scalar), end, backwards }
    }

    /// The next character, with the byte at which it starts if `has_positions`. At the end of the string
    /// it jumps to `done`.
    fn next_character(&mut self, cursor: TextCursor, has_positions: bool, done: Label) -> Variable {
        let TextCursor { string, position, end, backwards } = cursor;
        self.compare(BinaryOp::Equal, Ty::INT, (Operand::Variable(position), end), true, done);
        let character =
            self.compute(Class::Boxed, |dst| Character { dst, string, position, backwards });
        let size = self.compute(Class::Scalar, |dst| Length { dst, a: character });
        if backwards {
            self.run(Subtract { dst: position, a: position, b: size });
        }
        let start = self.copy(Operand::Variable(position), Class::Scalar);
        if !backwards {
            self.run(Add { dst: position, a: position, b: size });
        }
        if has_positions { self.tuple(&[start, character]) } else { character }
    }

    /// Walks a map or a set, for its keys, its values, or both as pairs.
    fn entries(
        &mut self,
        map: Variable,
        key: Option<Class>,
        value: Option<Class>,
        done: Label,
        each: impl FnOnce(&mut Self, Variable),
    ) {
        let (position, top) = (self.copy(ZERO, Class::Scalar), self.label());
        self.place_label(top);
        self.run(SeekOrJump { map, position, target: done });
        let key = key.map(|it| self.compute(it, |dst| GetKey { dst, map, position, own: false }));
        let value = value.map(|class| self.get(Slot::Entry(map, position), class));
        let parts: Vec<Variable> = key.into_iter().chain(value).collect();
        let element = if let [only] = parts[..] { only } else { self.tuple(&parts) };
        self.run(AddInt { dst: position, a: position, value: 1 });
        each(self, element);
        self.jump(top);
    }
}
