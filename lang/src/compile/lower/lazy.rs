//! Lowers a [`Chain`] that is consumed where it is written to one loop, which makes no `Iter`.
//!
//! A real `Iter` *pulls* each item through its adapters. Here the loop of the origin *pushes* each item
//! through the code of the stages, and on to the consumer's.
//!
//! Invariant: the two call the same functions in the same order. So a stage that will want no more items
//! leaves the loop before the origin makes another, and no stage has work left when the origin ends.

use super::call::Given;
use super::iterate::Each;
use super::place::{Place, Slot};
use super::scope::ScopeId;
use super::sequence::{Inner, Sequence, Source};
use super::{Destination, Lowering, Operand, UNIT};
use crate::compile::Instruction::*;
use crate::compile::body::{Class, Label, Variable};
use crate::compile::chain::{self, Chain, Origin, SteppingLoop};
use crate::hir::{BinaryOp, ExprId, ExprKind, FnId, Ty, TyKind};
use crate::library::LangItem;
use crate::stack;
use crate::store::Word;

const ZERO: Operand = Operand::Constant(0);

/// A function that a stage calls in one place.
#[derive(Clone, Copy)]
pub enum Callback {
    Value(Variable),
    /// A closure that is inlined there, with the scope that it was written in.
    Written(FnId, ScopeId),
}

/// Where a `zip` takes its second items from.
#[derive(Clone, Copy)]
pub enum Second {
    Steps(Callback),
    List(Variable),
    /// A range that is written out, without its end.
    Numbers(Operand, Operand),
}

/// An adapter whose arguments have been evaluated. A class is that of the values that it makes.
#[derive(Clone, Copy)]
pub enum Stage {
    Map(Callback, Class),
    Inspect(Callback),
    Filter(Callback),
    TakeWhile(Callback),
    SkipWhile(Callback),
    FilterMap(Callback, Class),
    MapWhile(Callback, Class),
    Scan {
        initial: Operand,
        state: Class,
        callback: Callback,
        class: Class,
    },
    Flatten(Class),
    Enumerate,
    /// The count is not negative.
    Take(Operand),
    /// It leaves out `first` items, and then `gap` after each that it gives.
    Skip {
        first: Operand,
        gap: Operand,
    },
    Zip(Second, Class),
}

impl<'p> Lowering<'p> {
    /// Lowers the expression if it is a `for` over an `Iter`, or takes one item of a chain. Tells whether
    /// it has.
    pub(super) fn fuse_steps(&mut self, id: ExprId, destination: Destination) -> bool {
        if !self.plan.fuses_chains {
            return false;
        }
        if let Some(SteppingLoop { target, pattern, source, body }) =
            SteppingLoop::of(self.source, id)
        {
            let exit = self.exit_to(Destination::Discard);
            self.at(self.source[source].span, |this| {
                this.for_loop(target, (pattern, source, body), exit);
            });
            self.place_label(exit.label);
            self.deliver(UNIT, destination);
            return true;
        }
        let Some(chain) = chain::stepped_once(self.source, id) else { return false };
        let sequence = self.chain(chain);
        self.choose(
            |this, found| {
                let ended = this.label();
                this.walk(sequence, ended, &mut |this, item| {
                    let some = this.record(Word::SOME_TAG, &[item]);
                    this.deliver(some, destination);
                    this.jump(found);
                });
                this.place_label(ended);
            },
            |this, ()| this.deliver(ZERO, destination),
            |_| {},
        );
        true
    }

    /// Evaluates an `Iter` as far as the library's adapters would, and gives the sequence of its items.
    pub(super) fn chain(&mut self, id: ExprId) -> Sequence {
        let Chain { origin, stages } = Chain::of(self.source, id);
        let first = stages.first().and_then(|it| chain::lang_item_call(self.source, it.call));
        let mut sequence = stack::grow(|| self.origin(origin, first.map_or(id, |it| it.2[0])));
        for call in stages {
            for stage in self.evaluate_stage(call).into_iter().flatten() {
                sequence = Source::Staged { inner: self.push_inner(sequence), stage }.into();
            }
        }
        sequence
    }

    /// `iter` is the expression that the origin stands for.
    fn origin(&mut self, origin: Origin, iter: ExprId) -> Sequence {
        let item = self.source.item_type(self.source[iter].ty);
        let class = item.map_or(Class::Scalar, |item| self.class(item));
        match origin {
            Origin::Collection { collection, item, backwards } => {
                let mut sequence = self.sequence(collection);
                if backwards {
                    sequence = self.reversed(sequence, item).into();
                }
                let inner = self.nest(sequence, item);
                self.inner(inner)
            }
            Origin::Function(function) => {
                Source::Stepped { step: self.stage_callback(function), class }.into()
            }
            Origin::Value(iter) => self.passed_sequence(iter).unwrap_or_else(|| {
                Source::Stepped { step: self.step_function(iter), class }.into()
            }),
        }
    }

    /// Evaluates an `Iter`, and gives the function in its first field.
    fn step_function(&mut self, iter: ExprId) -> Callback {
        let iter = self.loaded(iter);
        Callback::Value(self.field(iter, 0, Class::Boxed))
    }

    fn stage_callback(&mut self, id: ExprId) -> Callback {
        match self.source[id].kind {
            ExprKind::Closure(closure) => Callback::Written(closure, self.scope),
            _ => Callback::Value(self.loaded(id)),
        }
    }

    fn evaluate_stage(&mut self, call: chain::Stage) -> [Option<Stage>; 2] {
        use LangItem::*;
        let class = self.class(call.item);
        if let (IterZip, Some(other)) = (call.adapter, call.operand) {
            let item = self.source.item_type(self.source[other].ty).unwrap_or(Ty::UNIT);
            return [Some(Stage::Zip(self.second(other), self.class(item))), None];
        }
        let operand = call.operand.map_or(ZERO, |it| self.value(it));
        if let IterTake | IterSkip | IterStepBy = call.adapter {
            // The library's function fails before it looks at its receiver, so any value will do.
            let least = u64::from(call.adapter == IterStepBy);
            self.require(call.function, call.call, (operand, least), |this| {
                this.compute(Class::Boxed, |dst| NewList { dst, capacity: 0 })
            });
        }
        let stage = match (call.adapter, call.callback.map(|it| self.stage_callback(it))) {
            (IterFlatMap, Some(it)) => {
                return [Some(Stage::Map(it, Class::Boxed)), Some(Stage::Flatten(class))];
            }
            (IterMap, Some(it)) => Stage::Map(it, class),
            (IterInspect, Some(it)) => Stage::Inspect(it),
            (IterFilter, Some(it)) => Stage::Filter(it),
            (IterTakeWhile, Some(it)) => Stage::TakeWhile(it),
            (IterSkipWhile, Some(it)) => Stage::SkipWhile(it),
            (IterFilterMap, Some(it)) => Stage::FilterMap(it, class),
            (IterMapWhile, Some(it)) => Stage::MapWhile(it, class),
            (IterScan, Some(callback)) => {
                let state = call.operand.map_or(Class::Scalar, |it| self.class(self.source[it].ty));
                Stage::Scan { initial: operand, state, callback, class }
            }
            (IterFlatten, _) => Stage::Flatten(class),
            (IterEnumerate, _) => Stage::Enumerate,
            (IterTake, _) => Stage::Take(operand),
            (IterSkip, _) => Stage::Skip { first: operand, gap: ZERO },
            (IterStepBy, _) => {
                let gap =
                    self.arithmetic(BinaryOp::Subtract, Ty::INT, operand, Operand::Constant(1));
                Stage::Skip { first: ZERO, gap }
            }
            _ => return [None, None],
        };
        [Some(stage), None]
    }

    fn second(&mut self, iter: ExprId) -> Second {
        match chain::collection_of(self.source, iter) {
            Some(it)
                if let ExprKind::Range { start, end, inclusive: false } = self.source[it].kind =>
            {
                Second::Numbers(self.value(start), self.value(end))
            }
            Some(it) if let TyKind::List(_) = self.source.type_of(it) => {
                Second::List(self.loaded(it))
            }
            _ => Second::Steps(self.step_function(iter)),
        }
    }

    fn apply(&mut self, callback: Callback, given: Vec<Given>, class: Class) -> Variable {
        let result = match callback {
            Callback::Value(it) => self.call_value(Operand::Variable(it), given, Vec::new(), class),
            Callback::Written(closure, scope) => self.gather(class, |this, to| {
                this.inline(closure, Some(scope), &[], given, class, to);
            }),
        };
        self.load(result)
    }

    fn apply_to(&mut self, callback: Callback, item: Variable, class: Class) -> Variable {
        self.apply(callback, vec![Given::Value(Operand::Variable(item))], class)
    }

    /// Jumps to `target` if the test gives `when` for the item.
    fn test_item(&mut self, test: Callback, item: Variable, when: bool, target: Label) {
        let passes = self.apply_to(test, item, Class::Scalar);
        self.test(Operand::Variable(passes), when, target);
    }

    /// The payload of an option. It jumps to `target` for `None`.
    fn payload(&mut self, option: Variable, class: Class, target: Label) -> Variable {
        self.run(JumpIfEqualInt { a: option, value: 0, target });
        self.field(option, 0, class)
    }

    /// Walks the items that a function gives, up to its first `None`.
    pub(super) fn steps(
        &mut self,
        (step, class): (Callback, Class),
        done: Label,
        each: Each<'_, 'p>,
    ) {
        let top = self.label();
        self.place_label(top);
        let option = self.apply(step, Vec::new(), Class::Boxed);
        let item = self.payload(option, class, done);
        each(self, item);
        self.jump(top);
    }

    /// Walks what a stage makes of the items of `inner`.
    pub(super) fn staged(
        &mut self,
        (inner, stage): (Inner, Stage),
        done: Label,
        each: Each<'_, 'p>,
    ) {
        let state = match stage {
            Stage::Scan { initial, state, .. } => Some((initial, state)),
            Stage::Take(first)
            | Stage::Skip { first, .. }
            | Stage::Zip(Second::Numbers(first, _), _) => Some((first, Class::Scalar)),
            Stage::SkipWhile(_) | Stage::Enumerate | Stage::Zip(Second::List(_), _) => {
                Some((ZERO, Class::Scalar))
            }
            _ => None,
        };
        let state = match state {
            Some((initial, class)) => self.copy(initial, class),
            None => self.variable(Class::Scalar),
        };
        let stop_if_none_left = |this: &mut Self| {
            if let Stage::Take(_) = stage {
                this.run(JumpIfEqualInt { a: state, value: 0, target: done });
            }
        };
        stop_if_none_left(self);
        stack::grow(|| {
            self.walk(self.inner(inner), done, &mut |this, item| {
                let next = this.label();
                this.pass_on(stage, (state, item), [next, done], each);
                this.place_label(next);
                stop_if_none_left(this);
            });
        });
    }

    /// Emits what a stage does with one item. It may go on to the `next` item, or be `done`.
    fn pass_on(
        &mut self,
        stage: Stage,
        (state, item): (Variable, Variable),
        [next, done]: [Label; 2],
        each: Each<'_, 'p>,
    ) {
        let count = |this: &mut Self, value| this.run(AddInt { dst: state, a: state, value });
        let result = match stage {
            Stage::Map(callback, class) => self.apply_to(callback, item, class),
            Stage::Inspect(callback) => {
                self.apply_to(callback, item, Class::Scalar);
                item
            }
            Stage::Filter(test) | Stage::TakeWhile(test) => {
                self.test_item(
                    test,
                    item,
                    false,
                    if let Stage::Filter(_) = stage { next } else { done },
                );
                item
            }
            Stage::SkipWhile(test) => {
                let begun = self.label();
                self.test(Operand::Variable(state), true, begun);
                self.test_item(test, item, true, next);
                self.assign(state, Operand::Constant(1));
                self.place_label(begun);
                item
            }
            Stage::FilterMap(callback, class) | Stage::MapWhile(callback, class) => {
                let option = self.apply_to(callback, item, Class::Boxed);
                self.payload(
                    option,
                    class,
                    if let Stage::FilterMap(..) = stage { next } else { done },
                )
            }
            Stage::Scan { state: kept, callback, class, .. } => {
                let place = Given::Place(Place::at(Slot::Variable(state), kept));
                let given = vec![place, Given::Value(Operand::Variable(item))];
                let option = self.apply(callback, given, Class::Boxed);
                self.payload(option, class, done)
            }
            Stage::Flatten(class) => {
                let elements = Source::List { list: item, class, backwards: false };
                return self.walk(elements.into(), next, each);
            }
            Stage::Enumerate => {
                let number = self.copy(Operand::Variable(state), Class::Scalar);
                count(self, 1);
                self.tuple(&[number, item])
            }
            Stage::Take(_) => {
                count(self, -1);
                item
            }
            Stage::Skip { gap, .. } => {
                count(self, -1);
                self.run(JumpIfAtLeastInt { a: state, value: 0, target: next });
                self.assign(state, gap);
                item
            }
            Stage::Zip(second, class) => {
                let second = match second {
                    Second::Steps(step) => {
                        let option = self.apply(step, Vec::new(), Class::Boxed);
                        self.payload(option, class, done)
                    }
                    Second::List(list) => self.compute(class, |dst| NextOrJump {
                        dst,
                        list,
                        position: state,
                        target: done,
                    }),
                    Second::Numbers(_, end) => {
                        self.compare(
                            BinaryOp::Less,
                            Ty::INT,
                            (Operand::Variable(state), end),
                            false,
                            done,
                        );
                        let number = self.copy(Operand::Variable(state), Class::Scalar);
                        count(self, 1);
                        number
                    }
                };
                self.tuple(&[item, second])
            }
        };
        each(self, result);
    }
}
