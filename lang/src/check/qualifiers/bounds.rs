//! Checks type arguments against their bounds: the premise of the rule t-tapp.
//!
//! A type's self-reference means the qualifier of the value that has the type. Whether a type fits
//! a bound therefore depends on that qualifier, and a call must check the bound under each
//! qualifier with which the body can receive a value of the type parameter. [`Inputs`] summarises
//! those ways, and both the call and the body use it.

use super::calls::{Call, Form};
use super::finding::{Blame, Role};
use super::memory::share;
use super::names::{Assumptions, Kind, NameId};
use super::set::{Member, Qualifier};
use super::substitute::{Position, Rewrite};
use super::types::{Origin, Qualified, Signature, Type, Variance};
use super::walk::Checker;
use crate::hir::Mode;
use crate::stack;

/// The ways in which a caller can supply values of one type parameter `A`, other than as the whole
/// argument for a parameter of that type.
#[derive(Default)]
struct Inputs {
    /// Inside an argument, as in `List<A>` or `fn() -> A`.
    in_arguments: bool,
    /// Through what the function returns, as in `-> fn(A)`.
    in_result: bool,
    /// In either of those ways, but with a qualifier other than `A`, as in `fn() -> A^fresh`.
    is_requalified: bool,
}

/// Finds the [`Inputs`] of the generic in one slot.
struct InputSearch {
    slot: usize,
    found: bool,
    is_requalified: bool,
}

impl InputSearch {
    /// `is_requalified` says that the value's true qualifier may not be the one that is written.
    fn value(&mut self, value: &Qualified, at: Position, is_requalified: bool) {
        stack::grow(|| match &value.ty {
            &Type::Param(member)
                if at.outer_slot(member) == Some(self.slot)
                    && at.variance != Variance::Covariant =>
            {
                self.found = true;
                self.is_requalified |= is_requalified || !value.qualifier.is_only(member);
            }
            Type::Ref(content) => self.value(content, at.then(Variance::Invariant), false),
            Type::Container(container) => {
                for part in &container.parts {
                    let at = at.under_binder().then(part.usage.variance);
                    self.value(&part.content, at, part.usage.requalified);
                }
            }
            Type::Function(signature) => {
                let at = at.under_binder();
                self.bounds(signature, at);
                for param in &signature.params {
                    let at = at.then(Variance::of_parameter(param.mode));
                    self.value(&param.value, at, param.mode == Mode::Move);
                }
                self.value(&signature.result, at, false);
            }
            _ => {}
        });
    }

    /// Searches the bounds. With `B <: A`, each value of `B` is also an `A`, and may have any
    /// qualifier.
    fn bounds(&mut self, signature: &Signature, at: Position) {
        for generic in &signature.generics {
            self.value(&generic.bound, at.then(Variance::Contravariant), true);
        }
    }
}

impl Signature {
    /// Whether the parameter takes one value whose type is the generic in `slot`.
    fn takes_whole(&self, index: usize, slot: usize) -> bool {
        let param = &self.params[index];
        param.mode != Mode::Lent
            && matches!(param.value.ty, Type::Param(member) if member.slot() == Some(slot))
    }

    fn inputs(&self, slot: usize) -> Inputs {
        let mut search = InputSearch { slot, found: false, is_requalified: false };
        search.bounds(self, Position::TOP);
        for (index, param) in self.params.iter().enumerate() {
            if !self.takes_whole(index, slot) {
                let at = Position::TOP.then(Variance::of_parameter(param.mode));
                search.value(&param.value, at, false);
            }
        }
        let in_arguments = std::mem::take(&mut search.found);
        search.value(&self.result, Position::TOP, false);
        Inputs { in_arguments, in_result: search.found, is_requalified: search.is_requalified }
    }
}

impl Checker<'_> {
    pub fn check_bounds(&mut self, call: &Call<'_>) {
        for (generic, slot) in call.signature.generics.iter().zip(call.signature.generic_slots()) {
            let is_unbounded = generic.bound.ty == Type::Top && generic.bound.qualifier.is_open();
            if is_unbounded || call.slots[slot].ty.is_data() {
                continue;
            }
            let mut blame = self.blame;
            if let (Form::Call(callee), Origin::Declared(param)) = (call.form, generic.origin) {
                let (role, value) = (Role::Bound(callee, param), call.party(slot).expr);
                blame = Blame { role, value, ..blame };
            }
            let (argument, bound) = (&call.slots[slot], generic.bound.open(&call.slots));
            self.blaming(blame, |this| {
                this.subtype(argument, &bound.ty);
                // The qualifier parameter can be written on any type, so the parts of the type
                // argument cannot be used as a tighter bound on it.
                if !bound.qualifier.is_open() {
                    this.require_within(&argument.qualifier, None, &bound.qualifier);
                }
                if !bound.ty.is_simple() && this.budget.spend(call.slots.len()) {
                    this.check_inputs(call, slot, &bound.ty);
                }
            });
        }
    }

    /// Checks the bound under the other qualifiers with which the body can receive a value of the
    /// type argument. It has already been checked under the type argument's own qualifier.
    fn check_inputs(&mut self, call: &Call<'_>, slot: usize, bound: &Type) {
        let (inputs, argument) = (call.signature.inputs(slot), &call.slots[slot]);
        // This is what the body adds to the self-reference: see `assumed_bound`.
        let added =
            if inputs.in_arguments { argument.qualifier.clone() } else { Qualifier::empty() };
        let can_narrow = !inputs.in_arguments && bound.has_latent_self();
        for (index, value) in &call.arguments {
            let param = &call.signature.params[*index];
            let is_own = param.mode == Mode::Value
                && param.value.qualifier.members().map(Member::slot).eq([Some(slot)]);
            if call.signature.takes_whole(*index, slot) && (!is_own || can_narrow) {
                self.subtype(
                    &Qualified::new(value.ty.clone(), value.qualifier.union(&added)),
                    bound,
                );
            }
        }
        if inputs.is_requalified || inputs.in_result && can_narrow {
            let within = (!inputs.is_requalified).then_some(&argument.qualifier);
            self.nested(|this| {
                let qualifier = added.with(Member::Name(this.arbitrary_value(within)));
                this.subtype(&Qualified::new(argument.ty.clone(), qualifier), bound);
            });
        }
    }

    /// Makes a hidden name in the current scope. It stands for an arbitrary value that reaches some
    /// part of `within`, or anything at all if that is `None`.
    pub fn arbitrary_value(&mut self, within: Option<&Qualifier>) -> NameId {
        let name = self.hidden(Kind::Arbitrary, self.scope.depth);
        let overlaps_outside = self.scope.depth;
        let assumptions = within
            .is_none()
            .then(|| share(Assumptions { overlaps_outside, ..Assumptions::default() }));
        self.names.set(name, |name| &mut name.assumptions, assumptions);
        self.names.define_as(name, within.unwrap_or(&Member::Any.into()), self.blame.span);
        name
    }

    /// What a body may assume of each value of the generic in `slot`, given the names of its
    /// parameters and generics.
    ///
    /// A value that arrives inside an argument is checked only under the qualifier of the whole
    /// type argument. So wherever the bound says that a function may return what the function
    /// itself reaches, it may also return what any other value of the type parameter reaches.
    pub fn assumed_bound(&mut self, signature: &Signature, names: &[NameId], slot: usize) -> Type {
        let bound = &signature.declared_at(slot).ty;
        if !bound.has_latent_self() || !self.budget.spend(names.len()) {
            return bound.clone();
        }
        let binders =
            std::iter::once(self.pending()).chain(names.iter().copied().map(Member::Name));
        match signature.close(&Qualified::never(), binders) {
            Type::Function(closed) if closed.inputs(slot).in_arguments => {
                bound.rewrite(Position::TOP, &mut BesideSelf(names[slot - 1]))
            }
            _ => bound.clone(),
        }
    }

    /// Converts a value to the bound of its type parameter. [`Checker::assumed_bound`] may have
    /// added generics next to the bound's self-reference. The value is made to reach those
    /// generics, so that the self-reference covers them again.
    pub fn used_as_bound(&mut self, value: &Qualified, bound: Type) -> Qualified {
        let (mut qualifier, mut ty) = (value.qualifier.clone(), self.resolve(&value.ty));
        while let Type::Param(generic @ Member::Name(name)) = ty {
            if bound.mentions(Position::TOP, &mut |member, _| member == generic)
                && !matches!(bound, Type::Param(_))
            {
                qualifier = qualifier.with(generic);
            }
            ty = self.resolve(&Type::Region(name));
        }
        Qualified::new(bound, qualifier)
    }
}

/// Adds a name to each qualifier that has a self-reference.
struct BesideSelf(NameId);

impl Rewrite for BesideSelf {
    fn affects(&self, member: Member, _: Position) -> bool {
        member.is_self_reference()
    }

    fn qualifier(&mut self, qualifier: &Qualifier, at: Position) -> Qualifier {
        let has_self = qualifier.members().any(Member::is_self_reference);
        match has_self && at.variance == Variance::Covariant {
            true => qualifier.clone().with(Member::Name(self.0)),
            false => qualifier.clone(),
        }
    }

    fn reference(&mut self, ty: &Type, _: Position) -> Type {
        ty.clone()
    }
}
