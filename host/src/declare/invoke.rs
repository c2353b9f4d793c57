//! One call of a host function by a script.
//!
//! [`invoke`] is the frame around every call. Inside it, [`super::host_fn`] takes these steps:
//!
//! | Step | Does |
//! |---|---|
//! | [`Invocation::prepare`] | copies or moves out of the heap each argument that is not borrowed |
//! | [`Invocation::check_out`] | secures each resource that is borrowed |
//! | [`Invocation::with_sources`] | borrows those resources, and runs the function |
//! | [`Invocation::convert_result`] | writes the result to the heap |
//!
//! An async function takes only the first step here: see [`super::suspend`].
//!
//! Invariant: each resource that is checked out is checked in again, also after a panic.

use std::any::Any;
use std::cell::RefCell;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::Ordering;

use lozenge_lang::diagnostic::Code;
use lozenge_lang::store::resource::{LoanGuard, ResourceKey};
use lozenge_lang::store::{self, Call, Environment, Fault, Heap, Word};
use smallvec::SmallVec;

use super::checkout::{Checkout, TableAccess, guarded_loan};
use super::convention::{HeapUse, Parameters};
use super::function::Binding;
use super::parameter::{Input, Parameter, Source};
use super::part::checkout::{PartCheckout, rival_views, root_of};
use super::scope::{Access, Deferred, Relender, Scope};
use super::viewed::Viewed;
use crate::convert::Site;
use crate::convert::types::{HostType, Kind, Passing, Sought};
use crate::loan::Borrow;
use crate::store::roots::Roots;
use crate::{Error, Instance, IntoScript, Result, Type, Writer};

/// Runs `steps`, stops a panic in them, and puts back all that they took out of the store.
#[inline(always)]
pub(super) fn invoke<S: Parameters<N>, const N: usize>(
    call: &mut Call<'_>,
    binding: &Binding,
    steps: impl FnOnce(&mut Invocation<'_, '_, S, N>) -> Result<Word, Fault>,
) -> Result<Word, Fault> {
    // These four are emptied by hand below, and only as far as the types of the parameters call
    // for. Dropping them would test every element on every call, and keep them out of registers.
    let deferred = ManuallyDrop::new(Deferred::default());
    let checkouts = std::array::from_fn(|_| ManuallyDrop::new(None));
    let guards = &mut ManuallyDrop::new(std::array::from_fn(|_| None));
    let parts = &mut ManuallyDrop::new(std::array::from_fn(|_| None));

    let mut invocation = Invocation {
        call,
        binding,
        deferred: &deferred,
        checkouts,
        guards,
        parts,
        part_roots: [None; N],
        types: PhantomData,
    };
    let result = catch_unwind(AssertUnwindSafe(|| steps(&mut invocation)));
    let result =
        result.unwrap_or_else(|payload| Err(Error::panicked(&binding.name, payload).into_fault()));
    let mut grew = false;
    for index in 0..N {
        grew |= invocation.check_in(index);
    }
    if S::CONVENTION.can_defer || grew {
        return enforce_limits(call, binding, ManuallyDrop::into_inner(deferred), grew, result);
    }
    result
}

/// Replaces the function's result by a failure if a callback of it failed, if it spent a limit
/// through its context, or if a resource `grew` past the memory limit.
fn enforce_limits(
    call: &mut Call<'_>,
    binding: &Binding,
    Deferred { failure, generics }: Deferred,
    grew: bool,
    result: Result<Word, Fault>,
) -> Result<Word, Fault> {
    let heap = &mut call.state.heap;
    generics.release(heap);
    let verdict = match failure.into_inner() {
        Some(fault) => {
            call.vm.note_host_frame(&binding.name);
            Err(fault)
        }
        None if grew => within_limit(heap),
        None => Ok(()),
    };
    heap.or_release(verdict, result.as_ref().ok().copied().as_slice())?;
    result
}

/// A call in progress of a function with the `N` Rust parameters `S`. Each `index` counts those.
pub(super) struct Invocation<'a, 'c, S, const N: usize> {
    pub(super) call: &'a mut Call<'c>,
    binding: &'a Binding,
    deferred: &'a Deferred,
    /// One for each borrowed resource. A second view of the same resource has none of its own.
    checkouts: [ManuallyDrop<Option<Checkout>>; N],
    /// One for each checkout that is a loan. A guard needs an address, so they are stored outside
    /// this struct, which the optimiser can then keep in registers.
    guards: &'a mut [Option<LoanGuard<'c>>; N],
    /// One for each argument that is a part, in place of a checkout. These need an address too.
    parts: &'a mut [Option<PartCheckout>; N],
    /// For each argument that is a part, its root.
    part_roots: [Option<Word>; N],
    types: PhantomData<S>,
}

/// If a parameter borrows a resource, gives the resource's type and whether it may be changed.
#[inline(always)]
pub(super) fn borrowed_resource(parameter: &Type) -> Option<(&'static HostType, bool)> {
    match parameter.0 {
        Kind::Resource(ty, Passing::View) => Some((ty, false)),
        Kind::Resource(ty, Passing::Exclusive) => Some((ty, true)),
        _ => None,
    }
}

impl<S: Parameters<N>, const N: usize> Invocation<'_, '_, S, N> {
    /// The script's argument for a parameter. It is borrowed.
    #[inline(always)]
    pub(super) fn word(&self, index: usize) -> Word {
        match S::TYPES[index].0 {
            Kind::Context { .. } => Word::UNIT,
            _ => self.call.args[S::position(index)],
        }
    }

    /// A type of the signature, with this call's type arguments in place of its parameters.
    pub(super) fn instantiate(
        &self,
        template: impl FnOnce(&Binding) -> &store::Type,
    ) -> Result<store::Type> {
        let arguments = (0..self.call.types.len()).map(|at| self.call.type_argument(at).clone());
        Ok(template(self.binding).substitute(&arguments.collect::<Vec<_>>())?)
    }

    /// Takes from the heap whatever the parameter needs to own.
    #[inline(always)]
    pub(super) fn prepare<P: Parameter<M>, M>(&mut self, index: usize) -> Result<P::Storage> {
        let word = self.word(index);
        let own_type;
        let expected = if const { P::TYPE.is_open() } {
            own_type = self.instantiate(|binding| &binding.parameters[S::position(index)])?;
            Some(&own_type)
        } else {
            None
        };
        let keeps = const { P::TYPE.has_handler() }
            || const { P::TYPE.holds(Sought::Record) } && self.binding.keeps_handlers;
        let handlers = if keeps { Roots::of(self.call.env) } else { None };
        let generics = S::CONVENTION.can_defer.then_some(&self.deferred.generics);
        let site = Site { roots: handlers, generics, ..Site::default() };
        let detached = matches!(S::CONVENTION.heap_use, HeapUse::Detached);
        let heap = &mut self.call.state.heap;
        let storage = P::prepare(Input { heap, site: &site, word, expected, detached });
        if let Some(roots) = handlers {
            roots.handlers.charge(heap)?;
        }
        storage.map_err(|error| self.binding.misfit_argument(error))
    }

    /// Does nothing unless the parameter borrows a resource.
    #[inline(always)]
    pub(super) fn check_out(&mut self, index: usize) -> Result<()> {
        let Some((ty, exclusive)) = borrowed_resource(&S::TYPES[index]) else { return Ok(()) };
        let word = self.word(index);
        let Some(key) = self.call.heap().resource(word) else {
            self.part_roots[index] = Some(root_of(self.call.heap(), word));
            let shares = !exclusive && self.has_earlier_view(index, ty.name)?;
            let (env, convention) = (self.call.env, (!shares).then_some(S::CONVENTION));
            let heap = self.call.heap_mut();
            let part = PartCheckout::begin(heap, env, word, ty.name, exclusive, convention)?;
            if shares && part.is_exclusive {
                return Err(rival_views(ty.name));
            }
            self.parts[index] = Some(part);
            return Ok(());
        };
        if !exclusive && self.has_earlier_view(index, ty.name)? {
            return Ok(());
        }
        let in_place = S::CONVENTION.borrows_in_place(exclusive);
        let resources = &mut self.call.state.heap.resources;
        let checkout = match Checkout::begin(resources, key, ty.name, exclusive, in_place) {
            Ok(checkout) => checkout,
            Err(error) if exclusive => return Err(error),
            Err(error) => Checkout::viewed_further_out(self.call.env, key).ok_or(error)?,
        };
        self.checkouts[index] = ManuallyDrop::new(Some(checkout));
        Ok(())
    }

    /// The argument, or its root if it is a part that has been checked out.
    #[inline(always)]
    fn whole(&self, index: usize) -> Word {
        self.part_roots[index].unwrap_or_else(|| self.word(index))
    }

    /// Whether an earlier parameter is a view into the same resource as this one. It fails if that
    /// one had to borrow the resource exclusively.
    #[inline(always)]
    fn has_earlier_view(&self, index: usize, type_name: &str) -> Result<bool> {
        let is_view = |at: &usize| matches!(S::TYPES[*at].0, Kind::Resource(_, Passing::View));
        let is_same = |at: &usize| self.whole(*at).bits() == self.whole(index).bits();
        match (0..index).filter(is_view).find(is_same) {
            Some(at) if self.parts[at].as_ref().is_some_and(|part| part.is_exclusive) => {
                Err(rival_views(type_name))
            }
            earlier => Ok(earlier.is_some()),
        }
    }

    /// Borrows the heap as the convention says, and runs `function` while it is borrowed.
    #[inline(always)]
    pub(super) fn with_sources<R>(
        &mut self,
        function: impl FnOnce(ArgumentSources<'_, '_, S, N>) -> Result<R>,
    ) -> Result<R> {
        let mut words = [Word::UNIT; N];
        for (index, word) in words.iter_mut().enumerate() {
            *word = self.whole(index);
        }
        let env = self.call.env;
        let has_context = const { Type::any_holds(S::TYPES, Sought::Scoped) };
        let caller = if has_context { self.call.vm.caller().map(Instance::labelled) } else { None };
        let viewed = S::CONVENTION.is_reentrant.then(|| Viewed::new(env.loans));
        let reentry;
        let (access, table) = match S::CONVENTION.heap_use {
            HeapUse::Shared => {
                let heap = self.call.heap();
                (Some(Access::Shared(heap)), TableAccess::Shared(&heap.resources))
            }
            HeapUse::Exclusive => {
                (None, TableAccess::Exclusive(&mut self.call.state.heap.resources))
            }
            HeapUse::Detached => {
                reentry = RefCell::new(&mut *self.call);
                (Some(Access::Reentrant(&reentry)), TableAccess::Unavailable)
            }
        };
        function(ArgumentSources {
            env,
            binding: self.binding,
            table,
            scope: access.map(|access| Scope { access, deferred: self.deferred }),
            words,
            checkouts: &mut self.checkouts,
            guards: self.guards,
            parts: self.parts,
            is_part: self.part_roots.map(|root| root.is_some()),
            views: [None; N],
            viewed: viewed.as_ref(),
            caller,
            types: PhantomData,
        })
    }

    /// Ends the parameter's checkout if it has one, and tells whether the resource has grown.
    #[inline(always)]
    fn check_in(&mut self, index: usize) -> bool {
        let Some((ty, exclusive)) = borrowed_resource(&S::TYPES[index]) else { return false };
        if self.part_roots[index].is_some() {
            let resources = &mut self.call.state.heap.resources;
            return PartCheckout::end(&mut self.parts[index], &mut self.guards[index], resources);
        }
        if let Some(Checkout::Lent(_)) = *self.checkouts[index]
            && let Some(guard) = self.guards[index].take()
        {
            guard.release();
        }
        let Some(checkout) = self.checkouts[index].take() else { return false };
        checkout.end(&mut self.call.state.heap.resources, ty.weigh.filter(|_| exclusive))
    }

    /// The arguments that a resource in the result reaches.
    pub(super) fn made_from(&self) -> SmallVec<[ResourceKey; 2]> {
        let resource = |&position: &usize| self.call.heap().root_resource(self.call.args[position]);
        self.binding.made_from.iter().filter_map(resource).collect()
    }

    #[inline(always)]
    pub(super) fn convert_result<R: IntoScript>(&mut self, result: R) -> Result<Word> {
        let (own_type, sources);
        let expected = if const { R::TYPE.is_open() } {
            own_type = self.instantiate(|binding| &binding.result)?;
            Some(&own_type)
        } else {
            None
        };
        let made_from: &[ResourceKey] = if const { R::TYPE.has_resource() } {
            sources = self.made_from();
            &sources
        } else {
            &[]
        };
        let generics = S::CONVENTION.can_defer.then_some(&self.deferred.generics);
        let site = Site { made_from, generics, ..Site::default() };
        write_result(self.call.heap_mut(), &site, expected, result, &self.binding.name)
    }
}

/// Hands out what each argument is made from, in the order of the parameters.
pub(super) struct ArgumentSources<'a, 'c, S, const N: usize> {
    env: &'c Environment<'c>,
    binding: &'a Binding,
    table: TableAccess<'a>,
    scope: Option<Scope<'a>>,
    /// The arguments, with each part replaced by its root.
    words: [Word; N],
    is_part: [bool; N],
    /// Those of the parameters that are still to come, as are `guards` and `parts`.
    checkouts: &'a mut [ManuallyDrop<Option<Checkout>>],
    guards: &'a mut [Option<LoanGuard<'c>>],
    parts: &'a mut [Option<PartCheckout>],
    /// The views of whole resources so far, for a second view into the same one to copy.
    views: [Option<&'a dyn Any>; N],
    caller: Option<Instance>,
    /// Present if the function is reentrant.
    viewed: Option<&'a Viewed<'a, N>>,
    types: PhantomData<S>,
}

impl<'a, S: Parameters<N>, const N: usize> ArgumentSources<'a, '_, S, N> {
    /// It must be called once for each `index`, in order. The caller writes those calls out and
    /// does not loop, so that the type of each parameter is a constant.
    #[inline(always)]
    pub(super) fn next(&mut self, index: usize) -> Result<Source<'a>> {
        let (word, env) = (self.words[index], self.env);
        let checkout = self.checkouts.split_off_first_mut().and_then(|it| it.as_mut());
        let guard = self.guards.split_off_first_mut();
        let part = self.parts.split_off_first_mut();
        let view_of_same = |at: usize| self.views[at].filter(|_| self.words[at] == word);
        let whole = || checkout.as_deref().or_else(|| part.as_deref()?.as_ref()?.root());
        let taken = match S::CONVENTION.is_reentrant.then(whole).flatten() {
            Some(Checkout::Taken(key, _)) => Some(*key),
            _ => None,
        };
        let borrow = match (borrowed_resource(&S::TYPES[index]), checkout) {
            (None, _) => None,
            (Some((ty, _)), None)
                if self.is_part[index]
                    && let Some(Some(part)) = part =>
            {
                let (table, shared) = (self.table.split_off(), (0..index).find_map(view_of_same));
                let (borrow, root) = part.borrow(ty.name, table, env, guard, shared)?;
                self.views[index] = root;
                self.share_with_handlers(index, &borrow, taken);
                return Ok(Source {
                    word,
                    borrow: Some(borrow),
                    scope: self.scope,
                    ..Source::default()
                });
            }
            (Some((ty, exclusive)), Some(checkout)) => Some(checkout.borrow(
                ty.name,
                exclusive,
                &mut self.table,
                #[inline(always)]
                |loan| guarded_loan(env, loan, exclusive, guard?),
            )?),
            (Some(_), None) => (0..index).find_map(view_of_same).map(Borrow::View),
        };
        if let Some(Borrow::View(view)) = borrow {
            self.views[index] = Some(view);
        }
        if let Some(borrow) = &borrow {
            self.share_with_handlers(index, borrow, taken);
        }
        let separate = match S::TYPES[index].0 {
            Kind::Callback(..) => self.binding.separate[S::position(index)],
            _ => 0,
        };
        let lender = self.viewed.map(|viewed| viewed as &dyn Relender);
        Ok(Source { word, borrow, scope: self.scope, separate, caller: self.caller, lender })
    }

    /// Does nothing unless the function is reentrant. `taken` is the argument's root, if that is out
    /// of its slot.
    #[inline(always)]
    fn share_with_handlers(&self, index: usize, borrow: &Borrow<'_>, taken: Option<ResourceKey>) {
        let Some(viewed) = self.viewed.filter(|_| S::CONVENTION.is_reentrant) else { return };
        viewed.note_origin(index, borrow.get(), self.words[index]);
        if let Some((key, root)) = taken.zip(self.views[index]) {
            viewed.add(index, key, root);
        }
    }
}

/// Converts the result of the host function `name`, which has just returned.
#[inline(always)]
pub(crate) fn write_result<R: IntoScript>(
    heap: &mut Heap,
    site: &Site<'_>,
    expected: Option<&store::Type>,
    result: R,
    name: &str,
) -> Result<Word> {
    // Nothing could interrupt the function while it ran, so the deadline is checked now.
    if heap.meter.deadline().is_some() || heap.meter.cancel_flag().load(Ordering::Relaxed) {
        heap.meter.poll()?;
    }
    Writer::convert(heap, site, expected, result).map_err(|error| misfit(error, name))
}

#[cold]
#[inline(never)]
fn misfit(error: Error, function: &str) -> Error {
    error.converting(format_args!("in `{function}`"), Code::Host)
}

/// Fails if a resource has grown to the memory limit.
pub(crate) fn within_limit(heap: &mut Heap) -> Result<(), Fault> {
    heap.make_room(1)
}
