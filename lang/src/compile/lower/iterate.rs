//! Lowers loops over a [`Sequence`]: those of `for`, and those that make a list of one after all.

use super::builder::Exit;
use super::place::Slot;
use super::sequence::{Sequence, Source};
use super::{Destination, Lowering, Operand};
use crate::compile::Instruction::*;
use crate::compile::body::{Class, Label, Variable};
use crate::hir::{BinaryOp, ExprId, PatternId, Ty};

const ZERO: Operand = Operand::Constant(0);
const ONE: Operand = Operand::Constant(1);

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

impl Lowering<'_> {
    /// Lowers the loop `expr`. The caller must place the label of `exit` after it.
    pub(super) fn for_loop(
        &mut self,
        expr: ExprId,
        (pattern, source, body): (PatternId, ExprId, ExprId),
        exit: Exit,
    ) {
        let sequence = self.sequence(source);
        self.walk(sequence, exit.label, |this, element| {
            this.iteration(expr, exit, |this| {
                this.bind(pattern, Operand::Variable(element), None);
                this.lower_to(body, Destination::Discard);
            });
        });
    }

    /// Makes a list of the elements of a sequence, up to the index `last` unless that is negative.
    pub(super) fn list_of(&mut self, sequence: Sequence, last: Option<Operand>) -> Variable {
        let list = self.compute(Class::Boxed, |dst| NewList { dst, capacity: 0 });
        let (left, done) = (last.map(|last| self.copy(last, Class::Scalar)), self.label());
        self.walk(sequence, done, |this, src| {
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

    /// Emits a loop whose body `each` adds. The caller must place `done` after it.
    fn walk(&mut self, sequence: Sequence, done: Label, each: impl FnOnce(&mut Self, Variable)) {
        let next = sequence.is_numbered.then(|| self.copy(ZERO, Class::Scalar));
        self.walk_source(sequence.source, done, |this, element| {
            let Some(next) = next else { return each(this, element) };
            let number = this.copy(Operand::Variable(next), Class::Scalar);
            this.run(AddInt { dst: next, a: next, value: 1 });
            let pair = this.tuple(&[number, element]);
            each(this, pair);
        });
    }

    fn walk_source(&mut self, source: Source, done: Label, each: impl FnOnce(&mut Self, Variable)) {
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
                let length = self.compute(Class::Scalar, |dst| Length { dst, a: bytes });
                self.indexes(length, backwards, done, |this, index| {
                    let byte = this.get(Slot::Byte(bytes, index), Class::Scalar);
                    each(this, byte);
                });
            }
            Source::List { list, class, backwards: true } => {
                let length = self.compute(Class::Scalar, |dst| ListLength { dst, list });
                self.indexes(length, true, done, |this, index| {
                    let element = this.get(Slot::Element(list, index), class);
                    each(this, element);
                });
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
                self.characters(string, backwards, done, |this, start, character| {
                    let element =
                        if has_positions { this.tuple(&[start, character]) } else { character };
                    each(this, element);
                });
            }
            Source::Entries { map, key, value, .. } => self.entries(map, key, value, done, each),
            Source::Unreachable => {}
        }
    }

    fn tuple(&mut self, parts: &[Variable]) -> Variable {
        let record = self.record(0, parts);
        self.load(record)
    }

    fn indexes(
        &mut self,
        length: Variable,
        backwards: bool,
        done: Label,
        each: impl FnOnce(&mut Self, Variable),
    ) {
        let length = Operand::Variable(length);
        if !backwards {
            return self.count((ZERO, length), Stepping::Until, done, each);
        }
        let last = self.arithmetic(BinaryOp::Subtract, Ty::INT, length, ONE);
        self.count_down((ZERO, last), done, each);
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

    /// Walks a string. `each` is given the byte at which a character starts, and the character.
    fn characters(
        &mut self,
        string: Variable,
        backwards: bool,
        done: Label,
        each: impl FnOnce(&mut Self, Variable, Variable),
    ) {
        let length =
            Operand::Variable(self.compute(Class::Scalar, |dst| Length { dst, a: string }));
        let (first, end) = if backwards { (length, ZERO) } else { (ZERO, length) };
        let (position, top) = (self.copy(first, Class::Scalar), self.label());
        self.place_label(top);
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
        each(self, start, character);
        self.jump(top);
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
