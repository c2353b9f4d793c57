//! Evaluates a list as a *sequence*, which can be walked without making the list. This is loop fusion.
//!
//! The library's adapters, such as `rev`, `keys` and `chars`, return lists. No list is made where one of
//! them is given to a `for` loop, or to an inlined function that only loops over it. Where only its
//! first elements are needed, as by `first` or `take`, only those are made. An `Iter` that is only walked
//! is a sequence too: see [`super::lazy`].
//!
//! Invariant: a sequence's operands are evaluated where the list would have been, and never change. So
//! walking it later, or twice, gives what the list would have held. That of an `Iter` is walked at most
//! once, where the `Iter` would have been stepped.

use super::call::Given;
use super::lazy::{Callback, Stage};
use super::place::{Place, Slot};
use super::scope::{Binding, Storage};
use super::{Destination, Lowering, Operand};
use crate::compile::Instruction::{self, Length};
use crate::compile::body::{Class, Variable};
use crate::compile::chain::{is_iter, lang_item_call};
use crate::hir::{BinaryOp, ExprId, ExprKind, FnId, PatternKind, Stmt, Ty, TyKind};
use crate::library::LangItem;
use crate::source::Span;
use crate::stack;

const ZERO: Operand = Operand::Constant(0);
/// The list of a sequence is made once it is built on this many others, which bounds the code for it.
const MAX_DEPTH: usize = 3;

#[derive(Clone, Copy)]
pub struct Sequence {
    pub source: Source,
    /// Whether each element is paired with its index, as by `enumerate`.
    pub is_numbered: bool,
}

/// A sequence that another is built on.
#[derive(Clone, Copy)]
pub struct Inner {
    index: usize,
    /// How many levels of sequences it has, itself included.
    depth: usize,
}

/// A call of a [`LangItem::Split`].
#[derive(Clone, Copy)]
pub struct Split {
    pub function: FnId,
    pub span: Span,
    pub text: Variable,
    pub separator: Option<Variable>,
}

/// Where the elements of a sequence come from.
#[derive(Clone, Copy)]
pub enum Source {
    /// A range that is written out.
    Numbers {
        start: Operand,
        end: Operand,
        inclusive: bool,
    },
    Range {
        range: Variable,
        backwards: bool,
    },
    /// The step is positive.
    Steps {
        range: Variable,
        step: Operand,
    },
    /// Bytes, or the UTF-8 form of a string.
    Bytes {
        bytes: Variable,
        backwards: bool,
    },
    Characters {
        string: Variable,
        has_positions: bool,
        backwards: bool,
    },
    List {
        list: Variable,
        class: Class,
        backwards: bool,
    },
    /// The keys of a map or a set, its values, or both as pairs.
    Entries {
        map: Variable,
        key: Option<Class>,
        value: Option<Class>,
        hides_tracked: bool,
    },
    Parts(Split),
    /// The windows or the chunks of a list. `size` is positive, and at most one more than its length.
    Runs {
        list: Variable,
        size: Operand,
        overlap: bool,
    },
    /// The count is not negative.
    Skipped {
        inner: Inner,
        count: Operand,
    },
    /// A sequence that can be indexed, backwards from the index `last`.
    Reversed {
        inner: Inner,
        last: Operand,
    },
    /// The right one can be indexed, or is the characters of a string.
    Zipped {
        left: Inner,
        right: Inner,
    },
    /// The items of an `Iter`, which `step` gives one by one.
    Stepped {
        step: Callback,
        class: Class,
    },
    /// What an adapter of `Iter` makes of a sequence.
    Staged {
        inner: Inner,
        stage: Stage,
    },
    /// Evaluating it does not end.
    Unreachable,
}

impl Sequence {
    /// Whether it holds a map for its keys, which would put off the drop of a resource that is removed
    /// from the map.
    fn hides_tracked(self) -> bool {
        matches!(self.source, Source::Entries { hides_tracked: true, .. })
    }
}

/// A fused call takes several times the steps of a plain one. So that a source full of them cannot make
/// the compiler's memory grow, only this many are fused. Ordinary code has far fewer.
pub(super) fn most_fusions(program: &crate::hir::Program) -> usize {
    4000 + program.exprs.len() / 100
}

impl From<Source> for Sequence {
    fn from(source: Source) -> Sequence {
        Sequence { source, is_numbered: false }
    }
}

impl<'p> Lowering<'p> {
    /// If the expression calls a lang item, returns that function, which item it is, and the
    /// arguments. Without the optimiser it returns nothing, so that no adapter is fused.
    fn lang_item_call(&self, id: ExprId) -> Option<(FnId, LangItem, &'p [ExprId])> {
        lang_item_call(self.source, id).filter(|_| self.options.optimise)
    }

    /// An expression without the calls that only turn it into something to loop over.
    fn unwrapped(&self, mut id: ExprId) -> ExprId {
        while let Some((_, LangItem::Iter | LangItem::ToList, &[receiver])) =
            self.lang_item_call(id)
            && let TyKind::List(_)
            | TyKind::Range
            | TyKind::Map(..)
            | TyKind::Set(_)
            | TyKind::Bytes = self.source.type_of(receiver)
        {
            id = receiver;
        }
        id
    }

    /// The sequence that a parameter of an inlined function stands for.
    pub(super) fn passed_sequence(&mut self, id: ExprId) -> Option<Sequence> {
        match self.source[id].kind {
            ExprKind::Var(var) if self.plan.vars[var].is_walked => {
                let Storage::Sequence(it) = self.storage_of(Binding::Var(var)) else { return None };
                Some(it)
            }
            _ => None,
        }
    }

    pub(super) fn inner(&self, inner: Inner) -> Sequence {
        self.inner_sequences[inner.index]
    }

    /// Keeps a sequence whose elements have that type, to build another on it.
    pub(super) fn nest(&mut self, mut sequence: Sequence, element: Ty) -> Inner {
        let mut depth = match sequence.source {
            Source::Skipped { inner, .. } | Source::Reversed { inner, .. } => inner.depth,
            Source::Zipped { left, right } => left.depth.max(right.depth),
            _ => 0,
        };
        if depth == MAX_DEPTH || sequence.hides_tracked() {
            (sequence, depth) = (self.made(sequence, self.class(element), false).into(), 0);
        }
        Inner { depth: depth + 1, ..self.push_inner(sequence) }
    }

    /// Keeps a sequence as it is, to build another on it.
    pub(super) fn push_inner(&mut self, sequence: Sequence) -> Inner {
        self.inner_sequences.push(sequence);
        Inner { index: self.inner_sequences.len() - 1, depth: 1 }
    }

    /// As [`Self::lang_item_call`], but without the adapters whose lists are better made.
    fn adapter_call(&mut self, id: ExprId) -> Option<(FnId, LangItem, &'p [ExprId])> {
        let call @ (_, item, args) = self.lang_item_call(id)?;
        // Some adapters leave elements out, and a resource in one of those must not be held.
        let is_data = self.source.is_data(self.source[id].ty);
        let is_fused = match item {
            LangItem::Zip | LangItem::Windows | LangItem::Chunks => is_data,
            // Skipping in a list that exists takes a slice of it.
            LangItem::Skip | LangItem::SkipWhile => {
                is_data && stack::grow(|| self.is_fusible(args[0]))
            }
            _ => true,
        };
        is_fused.then_some(call)
    }

    /// Whether the expression gives a list that need not be made.
    fn is_fusible(&mut self, id: ExprId) -> bool {
        use LangItem::*;
        let inner = self.unwrapped(id);
        let item = self.adapter_call(inner).map(|call| call.1);
        let is_adapter = inner != id && !matches!(self.source.type_of(inner), TyKind::List(_))
            || matches!(item, Some(Enumerate | Rev | StepBy | Keys | Values))
            || matches!(item, Some(Chars | CharIndices | Bytes | Split))
            || matches!(item, Some(Skip | SkipWhile | Zip | Windows | Chunks));
        if is_adapter && self.fusions_left > 0 {
            self.fusions_left -= 1;
            return true;
        }
        self.passed_sequence(inner).is_some()
    }

    /// Evaluates anything that `for` can loop over.
    pub(super) fn sequence(&mut self, id: ExprId) -> Sequence {
        if is_iter(self.source, id) {
            return self.chain(id);
        }
        let id = self.unwrapped(id);
        if let Some(sequence) = self.passed_sequence(id) {
            return sequence;
        }
        let Some((function, item, args @ &[receiver, ..])) = self.adapter_call(id) else {
            return self.plain_source(id).into();
        };
        let inner = |this: &mut Self| stack::grow(|| this.sequence(receiver));
        let span = self.source[id].span;
        Sequence::from(match (item, self.source.type_of(receiver)) {
            (LangItem::Enumerate, _) => {
                let sequence = inner(self);
                let source = match sequence.is_numbered {
                    true => self.made(sequence, Class::Boxed, false),
                    false => sequence.source,
                };
                return Sequence { source, is_numbered: true };
            }
            (LangItem::Rev, &TyKind::List(element)) => {
                let sequence = inner(self);
                self.reversed(sequence, element)
            }
            (LangItem::StepBy, _) => {
                let (range, step) = (self.loaded(receiver), self.value(args[1]));
                self.require(function, id, (step, 1), |_| range);
                Source::Steps { range, step }
            }
            (LangItem::Split, _) => {
                let (text, separator) =
                    (self.loaded(receiver), args.get(1).map(|&it| self.loaded(it)));
                Source::Parts(Split { function, span, text, separator })
            }
            (LangItem::Windows | LangItem::Chunks, _) => {
                let (list, size) = (self.loaded(receiver), self.value(args[1]));
                self.require(function, id, (size, 1), |_| list);
                self.runs(list, size, item == LangItem::Windows)
            }
            (LangItem::Skip, &TyKind::List(element)) => {
                let sequence = inner(self);
                let (inner, count) = (self.nest(sequence, element), self.value(args[1]));
                self.require(function, id, (count, 0), |this| {
                    this.list_of(this.inner(inner), None)
                });
                Source::Skipped { inner, count }
            }
            (LangItem::SkipWhile, &TyKind::List(element)) => {
                let sequence = inner(self);
                let (inner, test) =
                    (self.nest(sequence, element), self.function_argument(function, 1, args[1]));
                let count = self.at(span, |this| this.count_while(this.inner(inner), &test));
                Source::Skipped { inner, count }
            }
            (LangItem::Zip, &TyKind::List(element))
                if let &TyKind::List(other) = self.source.type_of(args[1]) =>
            {
                let left = inner(self);
                let left = self.nest(left, element);
                let mut right = stack::grow(|| self.sequence(args[1]));
                let is_text =
                    matches!(right.source, Source::Characters { .. }) && !right.is_numbered;
                if !is_text && !self.is_indexed(right) {
                    right = self.made(right, self.class(other), false).into();
                }
                Source::Zipped { left, right: self.nest(right, other) }
            }
            (LangItem::Keys, &TyKind::Map(key, value)) => Source::Entries {
                map: self.loaded(receiver),
                key: Some(self.class(key)),
                value: None,
                hides_tracked: !self.source.is_data(value),
            },
            (LangItem::Values, &TyKind::Map(_, value)) => {
                self.map_source(receiver, None, Some(value))
            }
            (LangItem::Chars | LangItem::CharIndices, _) => Source::Characters {
                string: self.loaded(receiver),
                has_positions: item == LangItem::CharIndices,
                backwards: false,
            },
            (LangItem::Bytes, _) => {
                Source::Bytes { bytes: self.loaded(receiver), backwards: false }
            }
            _ => self.plain_source(id),
        })
    }

    fn plain_source(&mut self, id: ExprId) -> Source {
        let backwards = false;
        match (&self.source[id].kind, self.source.type_of(id)) {
            (&ExprKind::Range { start, end, inclusive }, _) => {
                Source::Numbers { start: self.value(start), end: self.value(end), inclusive }
            }
            (_, TyKind::Range) => Source::Range { range: self.loaded(id), backwards },
            (_, TyKind::Bytes) => Source::Bytes { bytes: self.loaded(id), backwards },
            (_, &TyKind::List(element)) => {
                Source::List { list: self.loaded(id), class: self.class(element), backwards }
            }
            (_, &TyKind::Set(member)) => self.map_source(id, Some(member), None),
            (_, &TyKind::Map(key, value)) => self.map_source(id, Some(key), Some(value)),
            _ => {
                self.lower_to(id, Destination::Discard);
                Source::Unreachable
            }
        }
    }

    fn map_source(&mut self, map: ExprId, key: Option<Ty>, value: Option<Ty>) -> Source {
        let [key, value] = [key, value].map(|ty| ty.map(|ty| self.class(ty)));
        Source::Entries { map: self.loaded(map), key, value, hides_tracked: false }
    }

    /// If the argument of an adapter's `call` is less than `least`, calls the library's function after
    /// all, which fails with its message.
    pub(super) fn require(
        &mut self,
        function: FnId,
        call: ExprId,
        (argument, least): (Operand, u64),
        receiver: impl FnOnce(&mut Self) -> Variable,
    ) {
        if matches!(argument, Operand::Constant(it) if it as i64 >= least as i64) {
            return;
        }
        self.at(self.source[call].span, |this| {
            let valid = this.label();
            this.compare(
                BinaryOp::Less,
                Ty::INT,
                (argument, Operand::Constant(least)),
                false,
                valid,
            );
            let given =
                vec![Given::Value(Operand::Variable(receiver(this))), Given::Value(argument)];
            let types = this.type_arguments(call);
            this.invoke(function, &types, given, Class::Boxed, Destination::Discard);
            this.run(Instruction::Unreachable {});
            this.place_label(valid);
        });
    }

    fn type_arguments(&mut self, call: ExprId) -> Vec<Ty> {
        match &self.source[call].kind {
            ExprKind::Call { type_args, .. } => {
                type_args.types.iter().map(|&ty| self.resolve(ty)).collect()
            }
            _ => Vec::new(),
        }
    }

    /// Splits a text. `demand` has the arguments that the function does not declare.
    pub(super) fn split(&mut self, split: Split, demand: &[Operand]) -> Variable {
        let declared = [split.text].into_iter().chain(split.separator).map(Operand::Variable);
        let given = declared.chain(demand.iter().copied()).map(Given::Value).collect();
        let parts = self.at(split.span, |this| {
            this.gather(Class::Boxed, |this, to| {
                this.invoke(split.function, &[], given, Class::Boxed, to)
            })
        });
        self.load(parts)
    }

    /// Makes the list of a sequence, for an adapter that cannot be fused with it.
    fn made(&mut self, sequence: Sequence, class: Class, backwards: bool) -> Source {
        Source::List { list: self.list_of(sequence, None), class, backwards }
    }

    pub(super) fn reversed(
        &mut self,
        Sequence { mut source, is_numbered }: Sequence,
        element: Ty,
    ) -> Source {
        match &mut source {
            &mut Source::Numbers { start, end, inclusive } if !is_numbered => {
                let parts =
                    [start, end, Operand::Constant(inclusive.into())].map(|it| self.load(it));
                let range = self.record(0, &parts);
                return Source::Range { range: self.load(range), backwards: true };
            }
            Source::Range { backwards, .. }
            | Source::Bytes { backwards, .. }
            | Source::Characters { backwards, .. }
            | Source::List { backwards, .. }
                if !is_numbered =>
            {
                *backwards = !*backwards;
            }
            _ => {
                let sequence = Sequence { source, is_numbered };
                if !self.is_indexed(sequence) {
                    return self.made(sequence, self.class(element), true);
                }
                let inner = self.nest(sequence, element);
                return Source::Reversed { inner, last: self.last_index(self.inner(inner)) };
            }
        }
        source
    }

    /// Evaluates the argument for a parameter that is only walked.
    pub(super) fn walked_argument(&mut self, id: ExprId) -> Given {
        if !is_iter(self.source, id) && !self.is_fusible(id) {
            return Given::Value(self.value(id));
        }
        match self.sequence(id) {
            keys if keys.hides_tracked() => {
                Given::Value(Operand::Variable(self.list_of(keys, None)))
            }
            sequence => Given::Sequence(sequence),
        }
    }

    /// If the list is one that need not be made whole, evaluates it and then `index`. Gives a list that
    /// is right up to that index, and the index.
    fn prefix(&mut self, list: ExprId, index: Option<ExprId>) -> Option<(Variable, Operand)> {
        let sequence = self.is_fusible(list).then(|| self.sequence(list))?;
        let last = index.map_or(ZERO, |index| self.value(index));
        Some((self.list_of(sequence, Some(last)), last))
    }

    /// If `list[index]` needs no whole list, evaluates the two and gives the slot of the element.
    pub(super) fn fused_element(&mut self, list: ExprId, index: ExprId) -> Option<Slot> {
        if let Some((_, LangItem::Bytes, &[string])) = self.lang_item_call(list) {
            return Some(Slot::Byte(self.loaded(string), self.loaded(index)));
        }
        let (list, index) = self.prefix(list, Some(index))?;
        Some(Slot::Element(list, self.load(index)))
    }

    /// If the expression is a call of a method that needs only a part of its list, and the rest need not
    /// be made, lowers it. Tells whether it has.
    pub(super) fn fuse_call(&mut self, id: ExprId, destination: Destination) -> bool {
        let (call, temporary) = self.on_temporary(id).map_or((id, None), |it| (it.0, Some(it.1)));
        let Some((function, item, args @ &[receiver, ..])) = self.lang_item_call(call) else {
            return false;
        };
        let list = temporary.unwrap_or(receiver);
        let part = match (item, self.source.type_of(list)) {
            (LangItem::Count, _) => {
                let count = self.fused_count(list).map(Operand::Variable);
                return count.map(|count| self.deliver(count, destination)).is_some();
            }
            (LangItem::First | LangItem::UpTo, _) => self.prefix(list, args.get(1).copied()),
            (LangItem::Last, &TyKind::List(element)) if self.is_fusible(list) => {
                let sequence = self.sequence(list);
                let list = match sequence {
                    Sequence { source: Source::Parts(split), is_numbered: false } => {
                        self.split(split, &[])
                    }
                    _ => {
                        let reversed = self.reversed(sequence, element).into();
                        self.list_of(reversed, Some(ZERO))
                    }
                };
                Some((list, ZERO))
            }
            _ => None,
        };
        let Some((list, index)) = part else { return false };
        let receiver = match temporary {
            Some(_) => Given::Place(Place::at(Slot::Variable(list), Class::Boxed)),
            None => Given::Value(Operand::Variable(list)),
        };
        let given = [receiver, Given::Value(index)].into_iter().take(args.len()).collect();
        let types = self.type_arguments(call);
        self.invoke(function, &types, given, self.class(self.source[id].ty), destination);
        true
    }

    /// The checker turns `make().next()` into `{ let mut made = make(); made.next() }`. For a block of
    /// that form, this gives the call and `make()`.
    fn on_temporary(&self, id: ExprId) -> Option<(ExprId, ExprId)> {
        let source = self.source;
        if let ExprKind::Block { ref statements, tail: Some(call) } = source[id].kind
            && let [Stmt::Let { pattern, value, .. }] = statements[..]
            && let PatternKind::Bind { var, inner: None } = source[pattern].kind
            && let ExprKind::Lend(place) = source[*self.lang_item_call(call)?.2.first()?].kind
            && matches!(source[place].kind, ExprKind::Var(lent) if lent == var)
            && self.plan.vars[var].mentions == 1
        {
            return Some((call, value));
        }
        None
    }

    /// If the list is the keys, the values or the bytes of something, evaluates its length.
    fn fused_count(&mut self, list: ExprId) -> Option<Variable> {
        let list = self.unwrapped(list);
        let whole = match (self.lang_item_call(list), self.source.type_of(list)) {
            (Some((_, LangItem::Keys | LangItem::Values | LangItem::Bytes, &[whole])), _) => whole,
            (_, TyKind::Map(..) | TyKind::Set(_) | TyKind::Bytes) => list,
            _ => return None,
        };
        let a = self.loaded(whole);
        Some(self.compute(Class::Scalar, |dst| Length { dst, a }))
    }
}
