//! Lowers `for` loops, with loop fusion for the common iterator adapters.
//!
//! The library's adapters, such as `rev` and `enumerate`, return lists. Where a loop runs directly
//! over one of them, that list is not made: the loop counts or walks as the adapter would.

use super::builder::Exit;
use super::call::Given;
use super::place::Slot;
use super::{Destination, Lowering, Operand};
use crate::compile::Instruction::*;
use crate::compile::body::{Class, Label, Variable};
use crate::compile::inline::direct_callee;
use crate::hir::{BinaryOp, ExprId, ExprKind, FnId, PatternId, Ty, TyKind};
use crate::library::LangItem;

const ZERO: Operand = Operand::Constant(0);
const ONE: Operand = Operand::Constant(1);

/// One `for` loop.
#[derive(Clone, Copy)]
pub struct ForLoop {
    pub expr: ExprId,
    pub pattern: PatternId,
    pub body: ExprId,
    pub exit: Exit,
    /// Under `enumerate`, the number of the next iteration.
    pub number: Option<Variable>,
}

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

impl<'p> Lowering<'p> {
    /// If the expression calls a lang item, returns that function, which item it is, and the
    /// arguments. Without the optimiser it returns nothing, so that no adapter is fused.
    fn lang_item_call(&self, id: ExprId) -> Option<(FnId, LangItem, &'p [ExprId])> {
        let ExprKind::Call { callee, ref args, .. } = self.source[id].kind else { return None };
        let function = direct_callee(self.source, callee).filter(|_| self.options.optimise)?;
        Some((function, self.source[function].lang_item()?, args))
    }

    /// An expression without the calls that only turn it into something to loop over.
    fn unwrapped(&self, mut id: ExprId) -> ExprId {
        while let Some((_, LangItem::Iter | LangItem::ToList, &[receiver])) =
            self.lang_item_call(id)
            && let TyKind::List(_) | TyKind::Range | TyKind::Map(..) | TyKind::Set(_) =
                self.source.type_of(receiver)
        {
            id = receiver;
        }
        id
    }

    pub(super) fn for_loop(&mut self, mut source: ExprId, mut the_loop: ForLoop) {
        while let Some((function, item, args @ &[receiver, ..])) = self.lang_item_call(source) {
            match (item, self.source.type_of(receiver)) {
                _ if self.unwrapped(source) != source => {}
                (LangItem::Enumerate, _) if the_loop.number.is_none() => {
                    the_loop.number = Some(self.copy(ZERO, Class::Scalar));
                }
                (LangItem::Rev, _) if self.source[self.unwrapped(receiver)].ty == Ty::RANGE => {
                    return self.range_backwards(self.unwrapped(receiver), the_loop);
                }
                (LangItem::Rev, &TyKind::List(element)) => {
                    return self.list_backwards(receiver, element, the_loop);
                }
                (LangItem::StepBy, _) => {
                    return self.at(self.source[source].span, |this| {
                        this.range_by(function, receiver, args[1], the_loop)
                    });
                }
                (LangItem::Keys, &TyKind::Map(key, _)) => {
                    return self.entries(receiver, Some(key), None, the_loop);
                }
                (LangItem::Values, &TyKind::Map(_, value)) => {
                    return self.entries(receiver, None, Some(value), the_loop);
                }
                _ => break,
            }
            source = receiver;
        }
        self.plain_loop(source, the_loop);
    }

    fn plain_loop(&mut self, source: ExprId, the_loop: ForLoop) {
        let done = the_loop.exit.label;
        match (&self.source[source].kind, self.source.type_of(source)) {
            (&ExprKind::Range { start, end, inclusive }, _) => {
                let bounds = (self.value(start), self.value(end));
                let stepping = if inclusive { Stepping::Through } else { Stepping::Until };
                self.count(bounds, stepping, done, |this, n| this.run_body(the_loop, n));
            }
            (_, TyKind::Range) => {
                let range = self.loaded(source);
                let bounds = self.inclusive_bounds(range, done);
                self.count(bounds, Stepping::Through, done, |this, n| this.run_body(the_loop, n));
            }
            (_, TyKind::Bytes) => {
                let bytes = self.loaded(source);
                let length = self.compute(Class::Scalar, |dst| Length { dst, a: bytes });
                self.count(
                    (ZERO, Operand::Variable(length)),
                    Stepping::Until,
                    done,
                    |this, index| {
                        let byte = this.get(Slot::Byte(bytes, index), Class::Scalar);
                        this.run_body(the_loop, byte);
                    },
                );
            }
            (_, &TyKind::List(element)) => {
                let (list, position, top) =
                    (self.loaded(source), self.copy(ZERO, Class::Scalar), self.label());
                self.place_label(top);
                let next = |dst| NextOrJump { dst, list, position, target: done };
                let element = self.compute(self.class(element), next);
                self.run_body(the_loop, element);
                self.jump(top);
            }
            (_, &TyKind::Set(member)) => self.entries(source, Some(member), None, the_loop),
            (_, &TyKind::Map(key, value)) => self.entries(source, Some(key), Some(value), the_loop),
            _ => self.lower_to(source, Destination::Discard),
        }
    }

    fn run_body(&mut self, the_loop: ForLoop, element: Variable) {
        let mut element = Operand::Variable(element);
        if let Some(next) = the_loop.number {
            let parts = [self.copy(Operand::Variable(next), Class::Scalar), self.load(element)];
            self.run(AddInt { dst: next, a: next, value: 1 });
            element = self.record(0, &parts);
        }
        self.iteration(the_loop.expr, the_loop.exit, |this| {
            this.bind(the_loop.pattern, element, None);
            this.lower_to(the_loop.body, Destination::Discard);
        });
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

    fn range_backwards(&mut self, range: ExprId, the_loop: ForLoop) {
        let range = self.loaded(range);
        let bounds = self.inclusive_bounds(range, the_loop.exit.label);
        self.count_down(bounds, the_loop.exit.label, |this, n| this.run_body(the_loop, n));
    }

    fn list_backwards(&mut self, list: ExprId, element: Ty, the_loop: ForLoop) {
        let list = self.loaded(list);
        let length = Operand::Variable(self.compute(Class::Scalar, |dst| ListLength { dst, list }));
        let last = self.arithmetic(BinaryOp::Subtract, Ty::INT, length, ONE);
        self.count_down((ZERO, last), the_loop.exit.label, |this, index| {
            let element = this.get(Slot::Element(list, index), this.class(element));
            this.run_body(the_loop, element);
        });
    }

    fn range_by(&mut self, step_by: FnId, range: ExprId, step: ExprId, the_loop: ForLoop) {
        let (range, step, positive) = (self.loaded(range), self.value(step), self.label());
        self.compare(BinaryOp::Less, Ty::INT, (ZERO, step), true, positive);
        // The step is not positive, so call the library's function, which panics with its message.
        let given = vec![Given::Value(Operand::Variable(range)), Given::Value(step)];
        self.invoke(step_by, &[], given, Class::Boxed, Destination::Discard);
        self.run(Unreachable {});
        self.place_label(positive);
        let (bounds, stepping) =
            (self.inclusive_bounds(range, the_loop.exit.label), Stepping::By(self.load(step)));
        self.count(bounds, stepping, the_loop.exit.label, |this, n| this.run_body(the_loop, n));
    }

    /// Walks a map or a set, for its keys, its values, or both as pairs.
    fn entries(&mut self, map: ExprId, key: Option<Ty>, value: Option<Ty>, the_loop: ForLoop) {
        let (map, position, top) = (self.loaded(map), self.copy(ZERO, Class::Scalar), self.label());
        self.place_label(top);
        self.run(SeekOrJump { map, position, target: the_loop.exit.label });
        let key = key.map(|ty| {
            self.compute(self.class(ty), |dst| GetKey { dst, map, position, own: false })
        });
        let value = value.map(|ty| self.get(Slot::Entry(map, position), self.class(ty)));
        let parts: Vec<Variable> = key.into_iter().chain(value).collect();
        let element =
            if let [only] = parts[..] { Operand::Variable(only) } else { self.record(0, &parts) };
        self.run(AddInt { dst: position, a: position, value: 1 });
        let element = self.load(element);
        self.run_body(the_loop, element);
        self.jump(top);
    }
}
