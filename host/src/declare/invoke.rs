//! Calls a blocking host function for a script.
//!
//! All of this is inlined into one native function for each host function, where the parameter types
//! are constants. So a call of `|a: i64, b: i64| a + b` comes down to little more than the addition.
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
use lozenge_lang::store::resource::{Absent, Lender, LoanGuard, Object, ResourceKey};
use lozenge_lang::store::{self, Call, Fault, Heap, Native, NoReentry, Operands, Word};
use smallvec::SmallVec;

use super::function::{Binding, Body};
use super::parameter::{Input, Parameter, Source};
use super::resource::unavailable;
use super::scope::{Access, Deferred, Scope};
use crate::convert::Site;
use crate::convert::types::{Kind, Passing, Sought};
use crate::loan::Borrow;
use crate::{Error, IntoScript, Result, Type, Writer};

/// A function or a closure that scripts can call: it takes up to ten [`Parameter`]s, and its result
/// is [`IntoScript`]. A closure must have the types of its parameters written.
///
/// `Marker` only keeps the implementations apart, and is always inferred.
#[diagnostic::on_unimplemented(
    message = "scripts cannot call this function",
    note = "it must be `Fn + Send + Sync + 'static`, with `lozenge::Parameter`s and an owned \
            `lozenge::IntoScript` result; an `async fn` is added by `async_function`"
)]
pub trait HostFn<Marker>: Send + Sync + 'static {
    #[doc(hidden)]
    fn into_body(self) -> Body;
}

/// The Rust parameters of a function. They come by a type, so that each test of them is a constant.
pub(super) trait Parameters<const N: usize> {
    const TYPES: &'static [Type; N];
    /// The script runs while the function does, so nothing can be borrowed from the heap.
    const DETACHED: bool = Type::any_holds(Self::TYPES, Sought::Callback);
    const HAS_SCOPE: bool = Self::DETACHED || Type::any_holds(Self::TYPES, Sought::Scoped);
    /// It borrows one resource and nothing else from the store, so that can be changed in place.
    const ALONE: bool = !Self::HAS_SCOPE && borrowed(Self::TYPES) == 1;
    /// Whether it can be a [`Native::Direct`], if its result can.
    const DIRECT: bool =
        !Self::HAS_SCOPE && !Type::any_holds(Self::TYPES, Sought::Open) && N <= Operands::MAX;
}

/// How many of the parameters may borrow from the store.
const fn borrowed(types: &[Type]) -> usize {
    let [first, rest @ ..] = types else { return 0 };
    matches!(first.0, Kind::Resource(..) | Kind::String | Kind::Bytes) as usize + borrowed(rest)
}

/// How a function holds one of its resource arguments. The explicit tag lets the optimiser follow
/// each kind on its own.
#[repr(usize)]
enum Hold {
    Nothing,
    /// It can stay in the store, since nothing else changes that meanwhile.
    InPlace(ResourceKey),
    Stored(ResourceKey, Object),
    /// See [`Invocation::lent`].
    Lent,
    /// A second view of what an earlier parameter holds.
    Same,
}

/// One call in progress, of a function with the `N` Rust parameters `S`.
pub(super) struct Invocation<'a, 'c, S, const N: usize> {
    pub(super) call: &'a mut Call<'c>,
    binding: &'a Binding,
    deferred: &'a Deferred,
    /// [`Invocation::check_in`] ends each hold, so a parameter that can have none costs nothing.
    holds: ManuallyDrop<[Hold; N]>,
    /// The loans lie apart, so that the optimiser can keep all the rest in registers.
    lent: &'a mut [Option<LoanGuard<'c>>; N],
    parameters: PhantomData<S>,
}

impl<'c, S: Parameters<N>, const N: usize> Invocation<'_, 'c, S, N> {
    /// The position in the script's call of the Rust parameter at `index`.
    #[inline(always)]
    fn position(index: usize) -> usize {
        S::TYPES[..index].iter().filter(|ty| !matches!(ty.0, Kind::Context)).count()
    }

    #[inline(always)]
    pub(super) fn word(&self, index: usize) -> Word {
        match S::TYPES[index].0 {
            Kind::Context => Word::UNIT,
            _ => self.call.args[Self::position(index)],
        }
    }

    /// A type of the signature, with this call's type arguments.
    pub(super) fn instantiate(
        &self,
        template: impl FnOnce(&Binding) -> &store::Type,
    ) -> Result<store::Type> {
        let arguments = (0..self.call.types.len()).map(|at| self.call.type_argument(at).clone());
        Ok(template(self.binding).substitute(&arguments.collect::<Vec<_>>())?)
    }

    #[inline(always)]
    pub(super) fn prepare<P: Parameter<M>, M>(&mut self, index: usize) -> Result<P::Storage> {
        let word = self.word(index);
        let own_type;
        let expected = if const { P::TYPE.is_open() } {
            own_type = self.instantiate(|binding| &binding.parameters[Self::position(index)])?;
            Some(&own_type)
        } else {
            None
        };
        let context =
            if const { P::TYPE.has_handler() } { self.call.loans.context() } else { None };
        let roots = context.and_then(<dyn Any>::downcast_ref);
        let site = Site {
            roots,
            generics: S::HAS_SCOPE.then_some(&self.deferred.generics),
            ..Site::default()
        };
        let heap = &mut self.call.state.heap;
        let storage =
            P::prepare(Input { heap, site: &site, word, expected, detached: S::DETACHED });
        if let Some(roots) = roots {
            roots.charge_for_handlers(heap)?;
        }
        storage.map_err(|error| misfit(error, "in a call of", &self.binding.name))
    }

    #[inline(always)]
    fn check_out(&mut self, index: usize) -> Result<()> {
        let Kind::Resource(ty, passing @ (Passing::View | Passing::Exclusive)) = S::TYPES[index].0
        else {
            return Ok(());
        };
        let (word, loans): (_, &'c dyn Lender) = (self.word(index), self.call.loans);
        let heap = self.call.heap_mut();
        let key = heap.resource(word).unwrap_or_default();
        let (resources, is_view) = (&mut heap.resources, passing == Passing::View);
        resources.note_use(key, !is_view)?;
        let hold = match resources.get(key) {
            Ok(_) if S::ALONE || is_view && !S::DETACHED => Ok(Hold::InPlace(key)),
            Ok(_) => resources.check_out(key).map(|object| Hold::Stored(key, object)),
            Err(Absent::Lent) => {
                let held = resources.hold(loans, key, !is_view);
                let hold = if held.is_some() { Ok(Hold::Lent) } else { Err(Absent::InUse) };
                std::mem::forget(std::mem::replace(&mut self.lent[index], held));
                hold
            }
            Err(absent) => Err(absent),
        };
        let hold = match hold {
            Ok(hold) => hold,
            Err(Absent::InUse) if is_view && self.has_earlier_view(index, word) => Hold::Same,
            Err(why) => return Err(unavailable(ty.name, why)),
        };
        // There was no hold before, so there is nothing to drop.
        std::mem::forget(std::mem::replace(&mut self.holds[index], hold));
        Ok(())
    }

    #[inline(always)]
    fn has_earlier_view(&self, index: usize, word: Word) -> bool {
        let is_view = |at: &usize| matches!(S::TYPES[*at].0, Kind::Resource(_, Passing::View));
        (0..index).filter(is_view).any(|at| self.word(at) == word)
    }

    /// Tells whether the resource has grown.
    #[inline(always)]
    fn check_in(&mut self, index: usize) -> bool {
        let Kind::Resource(ty, passing) = S::TYPES[index].0 else { return false };
        let weigh = ty.weigh.filter(|_| passing == Passing::Exclusive);
        let resources = &mut self.call.state.heap.resources;
        match std::mem::replace(&mut self.holds[index], Hold::Nothing) {
            Hold::InPlace(key) => {
                let bytes = weigh.and_then(|weigh| weigh(resources.get(key).ok()?.get()));
                return bytes.is_some_and(|bytes| resources.reweigh(key, bytes));
            }
            Hold::Stored(key, object) => {
                let bytes = weigh.and_then(|weigh| weigh(object.get()));
                return resources.check_in(key, object, bytes);
            }
            Hold::Lent => match self.lent[index].take() {
                Some(LoanGuard::View(view)) => drop(view),
                Some(LoanGuard::Exclusive(object)) => drop(object),
                other => drop(other),
            },
            empty @ (Hold::Nothing | Hold::Same) => std::mem::forget(empty),
        }
        false
    }

    /// Runs the function on the sources of its arguments.
    #[inline(always)]
    fn run<R>(&mut self, function: impl FnOnce(&mut [Source<'_>; N]) -> Result<R>) -> Result<R> {
        let mut words = [Word::UNIT; N];
        for (index, word) in words.iter_mut().enumerate() {
            *word = self.word(index);
        }
        let reentry;
        let changes = |ty: &Type| matches!(ty.0, Kind::Resource(_, Passing::Exclusive));
        let (access, mut resources) = if S::DETACHED {
            reentry = RefCell::new(&mut *self.call);
            (Some(Access::Reentrant(&reentry)), None)
        } else if S::ALONE && S::TYPES.iter().any(changes) {
            (None, Some(&mut self.call.state.heap.resources))
        } else {
            (Some(Access::Shared(self.call.heap())), None)
        };
        let scope = access.map(|access| Scope { access, deferred: self.deferred });
        let mut sources =
            [const { Source { word: Word::UNIT, borrow: None, scope: None, separate: 0 } }; N];
        for (index, (hold, lent)) in self.holds.iter_mut().zip(&mut *self.lent).enumerate() {
            let borrow = match S::TYPES[index].0 {
                Kind::Resource(_, Passing::View) => match hold {
                    Hold::InPlace(key) => scope
                        .and_then(Scope::shared_heap)
                        .and_then(|heap| heap.resources.get(*key).ok())
                        .map(Object::get),
                    Hold::Stored(_, object) => Some(object.get()),
                    Hold::Lent => lent.as_ref().map(LoanGuard::get),
                    Hold::Same => sources[..index].iter().find_map(|it| match it.borrow {
                        Some(Borrow::View(view)) if it.word == words[index] => Some(view),
                        _ => None,
                    }),
                    Hold::Nothing => None,
                }
                .map(Borrow::View),
                Kind::Resource(_, Passing::Exclusive) => match hold {
                    Hold::Stored(_, object) => object.get_mut(),
                    Hold::InPlace(key) => {
                        resources.take().and_then(|it| it.get_mut(*key).ok()?.get_mut())
                    }
                    Hold::Lent => lent.as_mut().and_then(LoanGuard::get_mut),
                    _ => None,
                }
                .map(Borrow::Exclusive),
                _ => None,
            };
            let separate = match S::TYPES[index].0 {
                Kind::Callback(..) => self.binding.separate[Self::position(index)],
                _ => 0,
            };
            sources[index] = Source { word: words[index], borrow, scope, separate };
        }
        function(&mut sources)
    }

    /// The resources that a resource in the result reaches.
    pub(super) fn made_from(&self) -> SmallVec<[ResourceKey; 2]> {
        let resource = |&position: &usize| self.call.heap().resource(self.call.args[position]);
        self.binding.made_from.iter().filter_map(resource).collect()
    }

    #[inline(always)]
    fn give<R: IntoScript>(&mut self, result: R) -> Result<Word> {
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
        let generics = S::HAS_SCOPE.then_some(&self.deferred.generics);
        let site = Site { made_from, generics, ..Site::default() };
        give(self.call.heap_mut(), &site, expected, result, &self.binding.name)
    }
}

#[cold]
#[inline(never)]
fn misfit(error: Error, place: &str, function: &str) -> Error {
    error.converting(format_args!("{place} `{function}`"), Code::Host)
}

/// Converts the result of the host function `name`, which has just returned.
#[inline(always)]
pub(super) fn give<R: IntoScript>(
    heap: &mut Heap,
    site: &Site<'_>,
    expected: Option<&store::Type>,
    result: R,
    name: &str,
) -> Result<Word> {
    // Nothing could interrupt the function while it ran.
    if heap.meter.deadline().is_some() || heap.meter.cancel_flag().load(Ordering::Relaxed) {
        heap.meter.poll()?;
    }
    Writer::convert(heap, site, expected, result).map_err(|error| misfit(error, "in", name))
}

/// Fails if a resource has grown to the memory limit.
pub(crate) fn within_limit(heap: &mut Heap) -> Result<(), Fault> {
    heap.make_room(1)
}

/// The frame of every call: it stops panics, and puts all that was taken out of the store back.
#[inline(always)]
pub(super) fn invoke<S: Parameters<N>, const N: usize>(
    call: &mut Call<'_>,
    binding: &Binding,
    body: impl FnOnce(&mut Invocation<'_, '_, S, N>) -> Result<Word, Fault>,
) -> Result<Word, Fault> {
    // It is still empty at the end unless the function has a scope.
    let deferred = ManuallyDrop::new(Deferred::default());
    let holds = ManuallyDrop::new([const { Hold::Nothing }; N]);
    let lent = &mut ManuallyDrop::new(std::array::from_fn(|_| None));
    let mut invocation =
        Invocation { call, binding, deferred: &deferred, holds, lent, parameters: PhantomData };
    let result = catch_unwind(AssertUnwindSafe(|| body(&mut invocation)));
    let result =
        result.unwrap_or_else(|payload| Err(Error::panicked(&binding.name, payload).into_fault()));
    let mut grew = false;
    for index in 0..N {
        grew |= invocation.check_in(index);
    }
    if S::HAS_SCOPE || grew { conclude(call.heap_mut(), deferred, grew, result) } else { result }
}

/// Overrules the function's result if it spent a limit, or a callback of it failed.
fn conclude(
    heap: &mut Heap,
    deferred: ManuallyDrop<Deferred>,
    grew: bool,
    result: Result<Word, Fault>,
) -> Result<Word, Fault> {
    let Deferred { failure, generics } = ManuallyDrop::into_inner(deferred);
    generics.release(heap);
    let verdict =
        failure.into_inner().map_or_else(|| if grew { within_limit(heap) } else { Ok(()) }, Err);
    heap.or_release(verdict, result.as_ref().ok().copied().as_slice())?;
    result
}

/// Whether the Rust type alone tells a key from a scalar.
const fn is_plain(ty: &Type) -> bool {
    !ty.is_open() && !Type::any_holds(&[*ty], Sought::Scoped)
}

macro_rules! host_fn {
    ($($P:ident $M:ident $index:tt)*) => {
        impl<$($P: Parameter<$M>, $M),*> Parameters<{ count!($($index)*) }> for fn($($P, $M),*) {
            const TYPES: &'static [Type; count!($($index)*)] = &[$($P::TYPE),*];
        }

        impl<F, R, $($P, $M),*> HostFn<fn($($P, $M),*) -> R> for F
        where
            F: Fn($($P),*) -> R + for<'a> Fn($($P::Item<'a>),*) -> R + Send + Sync + 'static,
            R: IntoScript + 'static,
            $($P: Parameter<$M> + 'static, $M: 'static,)*
        {
            fn into_body(self) -> Body {
                /// Picks the second of the two `Fn` bounds.
                #[inline(always)]
                fn apply<R, $($P),*>(function: &impl Fn($($P),*) -> R, _items: ($($P,)*)) -> R {
                    function($(_items.$index),*)
                }

                #[inline(always)]
                fn run<F, R, $($P: Parameter<$M>, $M),*>(function: &F, binding: &Binding, call: &mut Call<'_>) -> Result<Word, Fault>
                where
                    F: for<'a> Fn($($P::Item<'a>),*) -> R,
                    R: IntoScript,
                {
                    invoke::<fn($($P, $M),*), { count!($($index)*) }>(call, binding, #[inline(always)] |invocation| {
                        let _storage = &mut ($(invocation.prepare::<$P, $M>($index).map_err(Error::into_fault)?,)*);
                        $(invocation.check_out($index).map_err(Error::into_fault)?;)*
                        let result = invocation.run(#[inline(always)] |_sources| {
                            let items = ($($P::item(&mut _storage.$index, std::mem::take(&mut _sources[$index]))?,)*);
                            Ok(apply::<R, $($P::Item<'_>),*>(function, items))
                        });
                        result.and_then(|result| invocation.give(result)).map_err(Error::into_fault)
                    })
                }

                let function = Arc::new(self);
                let bind = move |binding: Binding| -> Native {
                    let function = function.clone();
                    if const { !<fn($($P, $M),*)>::DIRECT || !is_plain(&R::TYPE) } {
                        return Native::new(move |call| run::<F, R, $($P, $M),*>(&function, &binding, call));
                    }
                    Native::Direct {
                        boxed: R::TYPE.is_boxed(),
                        code: Arc::new(move |state, loans, _operands| {
                            let args = &mut [$(_operands.get($index, const { $P::TYPE.is_boxed() })),*];
                            let call = &mut Call { state, args, types: &[], loans, vm: &mut NoReentry };
                            run::<F, R, $($P, $M),*>(&function, &binding, call).map(Word::bits)
                        }),
                    }
                };
                Body { parameters: &const { [$($P::TYPE),*] }, result: R::TYPE, is_async: false, bind: Arc::new(bind) }
            }
        }
    };
}

for_each_arity!(host_fn);
