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
//! A function that borrows a resource is compiled twice. The copy with `PARTS` runs if an argument
//! is a part: it checks out the part's root, and follows its path. So other calls pay nothing for parts.
//!
//! An async function takes only the first step here: see [`super::suspend`].
//!
//! Invariant: each resource that is checked out is checked in again, also after a panic.

use std::any::Any;
use std::cell::RefCell;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::Ordering;

use lozenge_lang::diagnostic::Code;
use lozenge_lang::store::part::Path;
use lozenge_lang::store::resource::{Absent, LoanGuard, ResourceKey};
use lozenge_lang::store::{self, Call, Environment, Fault, Heap, Word};
use smallvec::SmallVec;

use super::checkout::{Checkout, TableAccess, guard_loan};
use super::convention::{HeapUse, Parameters};
use super::function::Binding;
use super::parameter::{Input, Parameter, Source};
use super::part::checkout::{follow, rival_views};
use super::resource::unavailable;
use super::scope::{Access, Deferred, Relender, Scope};
use super::viewed::Viewed;
use crate::convert::Site;
use crate::convert::types::{HostType, Kind, Passing, Sought};
use crate::loan::Borrow;
use crate::store::roots::Roots;
use crate::{Error, Instance, IntoScript, Result, Type, Writer};

/// The key of each borrowed resource, at its parameter's index. Gives `None` if one of them is a part,
/// and the call then needs the copy of its function that has `PARTS`. An optional one takes that
/// copy too.
#[inline(always)]
pub(super) fn whole_resources<S: Parameters<N>, const N: usize>(
    heap: &Heap,
    args: &[Word],
) -> Option<[ResourceKey; N]> {
    let mut keys = [ResourceKey::default(); N];
    for (index, key) in keys.iter_mut().enumerate() {
        if S::TYPES[index].optional_borrow().is_some() {
            return None;
        } else if borrowed_resource(&S::TYPES[index]).is_some() {
            *key = heap.resource(args[S::position(index)])?;
        }
    }
    Some(keys)
}

/// Runs `steps`, stops a panic in them, and puts back all that they took out of the store.
#[inline(always)]
pub(super) fn invoke<S: Parameters<N>, const N: usize, const PARTS: bool>(
    call: &mut Call<'_>,
    binding: &Binding,
    steps: impl FnOnce(&mut Invocation<'_, '_, S, N, PARTS>) -> Result<Word, Fault>,
) -> Result<Word, Fault> {
    // These three are emptied by hand below, and only as far as the types of the parameters call
    // for. Dropping them would test every element on every call, and keep them out of registers.
    let deferred = ManuallyDrop::new(Deferred::default());
    let checkouts = std::array::from_fn(|_| ManuallyDrop::new(None));
    let guards = &mut ManuallyDrop::new(std::array::from_fn(|_| None));

    let mut invocation = Invocation {
        call,
        binding,
        deferred: &deferred,
        checkouts,
        guards,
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
    if S::CONVENTION.can_defer {
        return enforce_limits(call, binding, ManuallyDrop::into_inner(deferred), grew, result);
    }
    // This is given only the heap, so that `call` needs no address.
    if grew { unless_full(&mut call.state.heap, result) } else { result }
}

/// Replaces the function's result by a failure if a resource has grown past the memory limit.
#[inline(never)]
fn unless_full(heap: &mut Heap, result: Result<Word, Fault>) -> Result<Word, Fault> {
    let verdict = within_limit(heap);
    heap.or_release(verdict, result.as_ref().ok().copied().as_slice())?;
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
    match failure.into_inner() {
        Some(fault) => {
            call.vm.note_host_frame(&binding.name);
            heap.release_all(result.ok().as_slice());
            Err(fault)
        }
        None if grew => unless_full(heap, result),
        None => result,
    }
}

/// A call in progress of a function with the `N` Rust parameters `S`. Each `index` counts those.
pub(super) struct Invocation<'a, 'c, S, const N: usize, const PARTS: bool> {
    pub(super) call: &'a mut Call<'c>,
    binding: &'a Binding,
    deferred: &'a Deferred,
    /// One for each borrowed resource. A second view of the same resource has none of its own.
    checkouts: [ManuallyDrop<Option<Checkout>>; N],
    /// One for each checkout that is a loan. A guard needs an address, so they are stored outside
    /// this struct, which the optimiser can then keep in registers.
    guards: &'a mut [Option<LoanGuard<'c>>; N],
    /// For each argument that is a part, its root.
    part_roots: [Option<Root>; N],
    types: PhantomData<S>,
}

/// The whole resource that is checked out for an argument, which is that resource or a part of it.
#[derive(Clone, Copy)]
struct Root {
    word: Word,
    /// It is borrowed exclusively, which even a view of a part may need.
    is_exclusive: bool,
    weigh: Option<fn(&dyn Any) -> Option<usize>>,
}

/// If a parameter borrows a resource, perhaps in an `Option`, gives the resource's type and whether it may be changed.
#[inline(always)]
pub(super) fn borrowed_resource(parameter: &Type) -> Option<(&'static HostType, bool)> {
    match parameter.as_required().0 {
        Kind::Resource(ty, Passing::View) => Some((ty, false)),
        Kind::Resource(ty, Passing::Exclusive) => Some((ty, true)),
        _ => None,
    }
}

impl<S: Parameters<N>, const N: usize, const PARTS: bool> Invocation<'_, '_, S, N, PARTS> {
    /// The script's argument for a parameter. It is borrowed. For an optional resource it is what
    /// the `Option` holds, or else no key.
    #[inline(always)]
    pub(super) fn word(&self, index: usize) -> Word {
        match S::TYPES[index].0 {
            Kind::Context { .. } => Word::UNIT,
            _ if S::TYPES[index].optional_borrow().is_some() => {
                self.call.heap().option(self.call.args[S::position(index)]).unwrap_or(Word::NONE)
            }
            _ => self.call.args[S::position(index)],
        }
    }

    /// Whether the parameter is an optional resource, and the script has given none.
    #[inline(always)]
    pub(super) fn is_absent(&self, index: usize) -> bool {
        S::TYPES[index].optional_borrow().is_some() && !self.word(index).is_key()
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

    /// Does nothing unless the parameter borrows a resource. `key` is that resource's, if it is known.
    #[inline(always)]
    pub(super) fn check_out(&mut self, index: usize, key: Option<ResourceKey>) -> Result<()> {
        let Some((ty, changes)) = borrowed_resource(&S::TYPES[index]) else { return Ok(()) };
        if self.is_absent(index) {
            return Ok(());
        }
        let heap = &self.call.state.heap;
        if PARTS && let Some(part) = heap.part(self.word(index)) {
            let route = &part.path.route;
            heap.meter.charge(route.steps as u64)?;
            self.part_roots[index] = Some(Root {
                word: part.root.into(),
                is_exclusive: changes || route.is_exclusive,
                weigh: route.weigh_root,
            });
        }
        let Root { word, is_exclusive: exclusive, .. } = self.root(index);
        if !changes && self.has_earlier_view(index, ty.name)? {
            return Ok(());
        }
        let key = key.or_else(|| heap.resource(word)).unwrap_or_default();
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

    /// For a part, this is right only once [`Invocation::check_out`] has seen it.
    #[inline(always)]
    fn root(&self, index: usize) -> Root {
        if PARTS && let Some(root) = self.part_roots[index] {
            return root;
        }
        let (weigh, is_exclusive) = match borrowed_resource(&S::TYPES[index]) {
            Some((ty, changes)) => (ty.weigh, changes),
            None => (None, false),
        };
        Root { word: self.word(index), is_exclusive, weigh }
    }

    /// Whether an earlier parameter is a view into the same resource as this one. It fails if either
    /// has to borrow the resource exclusively.
    #[inline(always)]
    fn has_earlier_view(&self, index: usize, type_name: &str) -> Result<bool> {
        let own = self.root(index);
        for at in 0..index {
            let other = self.root(at);
            if matches!(borrowed_resource(&S::TYPES[at]), Some((_, false)))
                && other.word.bits() == own.word.bits()
            {
                let are_rivals = PARTS && (own.is_exclusive || other.is_exclusive);
                return if are_rivals { Err(rival_views(type_name)) } else { Ok(true) };
            }
        }
        Ok(false)
    }

    /// Borrows the heap as the convention says, and runs `function` while it is borrowed.
    #[inline(always)]
    pub(super) fn with_sources<R>(
        &mut self,
        function: impl FnOnce(ArgumentSources<'_, '_, S, N, PARTS>) -> Result<R>,
    ) -> Result<R> {
        let (mut words, mut parts) = ([Word::UNIT; N], [None; N]);
        for index in 0..N {
            let Root { word, is_exclusive, .. } = self.root(index);
            words[index] = word;
            if PARTS && self.part_roots[index].is_some() {
                parts[index] = Some((self.word(index), is_exclusive));
            }
        }
        let env = self.call.env;
        let has_context = const { Type::any_holds(S::TYPES, Sought::Scoped) };
        let caller = if has_context { self.call.vm.caller().map(Instance::labelled) } else { None };
        let viewed = S::CONVENTION.is_reentrant.then(|| Viewed::new(env.loans));
        let (reentry, kept);
        let (access, table, parts) = match S::CONVENTION.heap_use {
            HeapUse::Shared => {
                let heap = self.call.heap();
                let parts = find_paths::<_, N, PARTS>(parts, |part| Some(&*heap.part(part)?.path));
                (Some(Access::Shared(heap)), TableAccess::Shared(&heap.resources), parts)
            }
            HeapUse::Exclusive => {
                let (finder, resources) = self.call.state.heap.parts_and_resources();
                let parts = find_paths::<_, N, PARTS>(parts, |it| Some(&*finder.find(it)?.path));
                (None, TableAccess::Exclusive(resources), parts)
            }
            // The script will run and may move its heap, so the paths cannot be borrowed from there.
            HeapUse::Detached => {
                let heap = self.call.heap();
                kept = find_paths::<Arc<Path>, N, PARTS>(parts, |it| {
                    Some(heap.part(it)?.path.clone())
                });
                let parts = kept.each_ref().map(|it| it.as_ref().map(|it| (&*it.0, it.1)));
                reentry = RefCell::new(&mut *self.call);
                (Some(Access::Reentrant(&reentry)), TableAccess::Unavailable, parts)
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
            parts,
            views: [None; N],
            viewed: viewed.as_ref(),
            caller,
            types: PhantomData,
        })
    }

    /// Ends the parameter's checkout if it has one, and tells whether the resource has grown.
    #[inline(always)]
    fn check_in(&mut self, index: usize) -> bool {
        if borrowed_resource(&S::TYPES[index]).is_none() {
            return false;
        }
        if let Some(Checkout::Lent(_)) = *self.checkouts[index] {
            if let Some(guard) = self.guards[index].take() {
                guard.release();
            }
            return false;
        }
        let Some(checkout) = self.checkouts[index].take() else { return false };
        let Root { is_exclusive, weigh, .. } = self.root(index);
        checkout.end(&mut self.call.state.heap.resources, weigh.filter(|_| is_exclusive))
    }

    /// The arguments that a resource in the result reaches.
    pub(super) fn made_from(&self) -> SmallVec<[ResourceKey; 2]> {
        let resource = |&position: &usize| {
            let mut visible = (0..N).filter(|&at| !matches!(S::TYPES[at].0, Kind::Context { .. }));
            let index = visible.nth(position)?;
            self.call.heap().root_resource(self.word(index))
        };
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

/// Replaces each part by its path, and keeps the flag beside it.
#[inline(always)]
fn find_paths<P, const N: usize, const PARTS: bool>(
    parts: [Option<(Word, bool)>; N],
    path_of: impl Fn(Word) -> Option<P>,
) -> [Option<(P, bool)>; N] {
    let mut paths = [const { None }; N];
    if PARTS {
        for index in 0..N {
            if let Some((part, flag)) = parts[index] {
                paths[index] = path_of(part).map(|path| (path, flag));
            }
        }
    }
    paths
}

/// Hands out what each argument is made from, in the order of the parameters.
pub(super) struct ArgumentSources<'a, 'c, S, const N: usize, const PARTS: bool> {
    env: &'c Environment<'c>,
    binding: &'a Binding,
    table: TableAccess<'a>,
    scope: Option<Scope<'a>>,
    /// The arguments, with each part replaced by its root.
    words: [Word; N],
    /// For each argument that is a part, its path and whether its root is borrowed exclusively.
    parts: [Option<(&'a Path, bool)>; N],
    /// Those of the parameters that are still to come, as are `guards`.
    checkouts: &'a mut [ManuallyDrop<Option<Checkout>>],
    guards: &'a mut [Option<LoanGuard<'c>>],
    /// The views of whole resources so far, for a second view into the same one to copy.
    views: [Option<&'a dyn Any>; N],
    caller: Option<Instance>,
    /// Present if the function is reentrant.
    viewed: Option<&'a Viewed<'a, N>>,
    types: PhantomData<S>,
}

impl<'a, S: Parameters<N>, const N: usize, const PARTS: bool> ArgumentSources<'a, '_, S, N, PARTS> {
    /// It must be called once for each `index`, in order. The caller writes those calls out and
    /// does not loop, so that the type of each parameter is a constant.
    #[inline(always)]
    pub(super) fn next(&mut self, index: usize) -> Result<Source<'a>> {
        let (word, env) = (self.words[index], self.env);
        let checkout = self.checkouts.split_off_first_mut().and_then(|it| it.as_mut());
        let guard = self.guards.split_off_first_mut();
        let taken = match checkout {
            Some(Checkout::Taken(key, _)) if S::CONVENTION.is_reentrant => Some(*key),
            _ => None,
        };
        let part = if PARTS { self.parts[index] } else { None };
        let mut borrow = None;
        if let Some((ty, changes)) = borrowed_resource(&S::TYPES[index]) {
            let exclusive = changes || matches!(part, Some((_, true)));
            let view_of_same = |at: usize| self.views[at].filter(|_| self.words[at] == word);
            borrow = match checkout {
                Some(checkout) => Some(checkout.borrow(
                    ty.name,
                    exclusive,
                    &mut self.table,
                    #[inline(always)]
                    |loan| guard_loan(env, loan, exclusive, guard?),
                )?),
                None => (0..index).find_map(view_of_same).map(Borrow::View),
            };
            if let Some(Borrow::View(view)) = borrow {
                self.views[index] = Some(view);
            }
            if PARTS && let Some((path, _)) = part {
                let root = borrow.ok_or_else(|| unavailable(ty.name, Absent::InUse))?;
                borrow = Some(follow(path, root, ty.name)?);
            }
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

/// Runs `code` in a function of its own, so that it takes no registers from the code around it.
#[inline(never)]
pub(crate) fn out_of_line<R>(code: impl FnOnce() -> R) -> R {
    code()
}
