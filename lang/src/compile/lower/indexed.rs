//! Gives the length and any element of a [`Sequence`] that can be indexed, without walking it. So
//! skipping in such a sequence, or reversing it, costs nothing.

use super::place::Slot;
use super::sequence::{Sequence, Source};
use super::{Lowering, Operand};
use crate::compile::Instruction::{Length, ListLength, Slice};
use crate::compile::body::{Class, Variable};
use crate::hir::BinaryOp::{self, Add, Divide, Multiply, Subtract};
use crate::hir::Ty;

const ONE: Operand = Operand::Constant(1);

impl Lowering<'_> {
    pub(super) fn is_indexed(&self, sequence: Sequence) -> bool {
        match sequence.source {
            Source::List { .. }
            | Source::Bytes { .. }
            | Source::Runs { .. }
            | Source::Reversed { .. } => true,
            Source::Skipped { inner, .. } => self.is_indexed(self.inner(inner)),
            _ => false,
        }
    }

    /// The windows or the chunks of a list, for a positive size.
    pub(super) fn runs(&mut self, list: Variable, size: Operand, overlap: bool) -> Source {
        // Any larger size gives the same runs, and could make the arithmetic overflow.
        let length = self.list_length(list);
        let largest = self.int(Add, length, ONE);
        Source::Runs { list, size: self.least(size, largest), overlap }
    }

    pub(super) fn length_of(&mut self, sequence: Sequence) -> Operand {
        match sequence.source {
            Source::List { list, .. } => self.list_length(list),
            Source::Bytes { bytes, .. } => {
                Operand::Variable(self.compute(Class::Scalar, |dst| Length { dst, a: bytes }))
            }
            Source::Runs { list, size, overlap } => {
                let (length, more) = (self.list_length(list), self.int(Subtract, size, ONE));
                if overlap {
                    return self.int(Subtract, length, more);
                }
                let rounded = self.int(Add, length, more);
                self.int(Divide, rounded, size)
            }
            Source::Skipped { inner, count } => {
                let length = self.length_of(self.inner(inner));
                let skipped = self.least(count, length);
                self.int(Subtract, length, skipped)
            }
            Source::Reversed { last, .. } => self.int(Add, last, ONE),
            _ => unreachable!("the sequence can be indexed"),
        }
    }

    pub(super) fn last_index(&mut self, sequence: Sequence) -> Operand {
        let length = self.length_of(sequence);
        self.int(Subtract, length, ONE)
    }

    /// The element at an index, which must be in bounds.
    pub(super) fn element_at(&mut self, sequence: Sequence, index: Variable) -> Variable {
        let mut at = Operand::Variable(index);
        if let Source::List { backwards: true, .. } | Source::Bytes { backwards: true, .. } =
            sequence.source
        {
            let last = self.last_index(sequence);
            at = self.int(Subtract, last, at);
        }
        let element = match sequence.source {
            Source::List { list, class, .. } => {
                let at = self.load(at);
                self.get(Slot::Element(list, at), class)
            }
            Source::Bytes { bytes, .. } => {
                let at = self.load(at);
                self.get(Slot::Byte(bytes, at), Class::Scalar)
            }
            Source::Runs { list, size, overlap } => {
                let start = if overlap { at } else { self.int(Multiply, at, size) };
                let mut end = self.int(Add, start, size);
                if !overlap {
                    let length = self.list_length(list);
                    end = self.least(end, length);
                }
                let (start, end) = (self.load(start), self.load(end));
                self.compute(Class::Boxed, |dst| Slice {
                    dst,
                    a: list,
                    start,
                    end,
                    inclusive: false,
                })
            }
            Source::Skipped { inner, count } => {
                let at = self.int(Add, at, count);
                let at = self.load(at);
                self.element_at(self.inner(inner), at)
            }
            Source::Reversed { inner, last } => {
                let at = self.int(Subtract, last, at);
                let at = self.load(at);
                self.element_at(self.inner(inner), at)
            }
            _ => unreachable!("the sequence can be indexed"),
        };
        if sequence.is_numbered { self.tuple(&[index, element]) } else { element }
    }

    fn list_length(&mut self, list: Variable) -> Operand {
        Operand::Variable(self.compute(Class::Scalar, |dst| ListLength { dst, list }))
    }

    fn int(&mut self, op: BinaryOp, left: Operand, right: Operand) -> Operand {
        self.arithmetic(op, Ty::INT, left, right)
    }

    fn least(&mut self, left: Operand, right: Operand) -> Operand {
        self.gather(Class::Scalar, |this, destination| {
            this.choose(
                |this, target| this.compare(BinaryOp::Less, Ty::INT, (left, right), false, target),
                |this, ()| this.deliver(left, destination),
                |this| this.deliver(right, destination),
            );
        })
    }
}
