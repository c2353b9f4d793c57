//! Calls a blocking host function for a script.
//!
//! All of this is inlined into one native function for each host function, where the parameter types
//! are constants. So a call of `|a: i64, b: i64| a + b` comes down to little more than the addition.
//!
//! Invariant: each resource that is checked out is checked in again, also after a panic.

use std::any::Any;
use std::cell::{Ref, RefCell, RefMut};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use lozenge_lang::diagnostic::Code;
use lozenge_lang::store::resource::{Absent, Lender, Object, ResourceKey};
use lozenge_lang::store::{self, Call, Fault, Heap, Native, Value as Word};
use smallvec::SmallVec;

use super::function::{Binding, Body};
use super::generic::Generics;
use super::parameter::{Input, Parameter, Source};
use super::resource::unavailable;
use crate::convert::Site;
use crate::convert::types::{Kind, Passing};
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

/// The script's call of a function that has callbacks, through which they run.
pub(crate) trait Reentry {
    /// Does nothing if the call is in use further out.
    fn enter(&self, code: &mut dyn FnMut(&mut Call<'_>));
}

impl Reentry for RefCell<&mut Call<'_>> {
    fn enter(&self, code: &mut dyn FnMut(&mut Call<'_>)) {
        if let Ok(mut call) = self.try_borrow_mut() {
            code(&mut call);
        }
    }
}

#[derive(Clone, Copy)]
enum Access<'a> {
    Shared(&'a Heap),
    Reentrant(&'a dyn Reentry),
}

/// What one call of a host function leaves to be seen to when it returns.
#[derive(Default)]
pub(crate) struct Aftermath {
    /// A spent limit or a failed callback, which ends the call whatever the function returns.
    failure: RefCell<Option<Fault>>,
    pub(crate) generics: Generics,
}

/// A running host function's way to the store.
#[derive(Clone, Copy)]
pub(crate) struct Scope<'a> {
    access: Access<'a>,
    pub(crate) aftermath: &'a Aftermath,
}

impl<'a> Scope<'a> {
    #[inline(always)]
    pub(crate) fn shared_heap(self) -> Option<&'a Heap> {
        match self.access {
            Access::Shared(heap) => Some(heap),
            Access::Reentrant(_) => None,
        }
    }

    pub(crate) fn with_heap<R>(self, code: impl FnOnce(&Heap) -> R) -> Result<R> {
        match self.shared_heap() {
            Some(heap) => Ok(code(heap)),
            None => self.with_call(|call| code(call.heap())),
        }
    }

    pub(crate) fn with_call<R>(self, code: impl FnOnce(&mut Call<'_>) -> R) -> Result<R> {
        let (mut code, mut result) = (Some(code), None);
        if let Access::Reentrant(reentry) = self.access {
            reentry.enter(&mut |call| result = code.take().map(|code| code(call)));
        }
        result.ok_or_else(|| Error::host("a function's callbacks cannot be used inside each other"))
    }

    /// Fails if the call is already bound to fail.
    pub(crate) fn check(self) -> Result<()> {
        match &*self.aftermath.failure.borrow() {
            Some(fault) => Err(Error::new(fault.code(), fault.message())),
            None => Ok(()),
        }
    }

    /// Makes the call fail with `fault` when the function returns, and tells the function so.
    #[cold]
    pub(crate) fn fail(self, fault: Fault) -> Error {
        let error = Error::new(fault.code(), fault.message());
        self.aftermath.failure.borrow_mut().get_or_insert(fault);
        error
    }
}

/// How a function holds one of its resource arguments.
enum Hold<'l> {
    Nothing,
    Stored(ResourceKey, Object),
    LentView(Ref<'l, dyn Any>),
    Lent(RefMut<'l, dyn Any>),
    /// A second view of what that earlier parameter holds.
    Same(usize),
}

/// One call in progress, of a function with `N` Rust parameters.
pub(super) struct Invocation<'a, 'c, const N: usize> {
    pub(super) call: &'a mut Call<'c>,
    binding: &'a Binding,
    types: &'static [Type; N],
    aftermath: &'a Aftermath,
    holds: [Hold<'c>; N],
    detached: bool,
}

impl<'c, const N: usize> Invocation<'_, 'c, N> {
    /// The position in the script's call of the Rust parameter at `index`.
    #[inline(always)]
    fn position(&self, index: usize) -> usize {
        self.types[..index].iter().filter(|ty| !matches!(ty.0, Kind::Context)).count()
    }

    #[inline(always)]
    pub(super) fn word(&self, index: usize) -> Word {
        match self.types[index].0 {
            Kind::Context => Word::UNIT,
            _ => self.call.args[self.position(index)],
        }
    }

    /// The script's type for this call, if the Rust type needs it.
    #[inline(always)]
    pub(super) fn expected(
        &self,
        open: bool,
        template: impl FnOnce(&Binding) -> &store::Type,
    ) -> Result<Option<store::Type>> {
        if !open {
            return Ok(None);
        }
        let arguments = (0..self.call.types.len()).map(|at| self.call.type_argument(at).clone());
        Ok(Some(template(self.binding).substitute(&arguments.collect::<Vec<_>>())?))
    }

    #[inline(always)]
    pub(super) fn prepare<P: Parameter<M>, M>(&mut self, index: usize) -> Result<P::Storage> {
        let (word, position) = (self.word(index), self.position(index));
        let expected = self.expected(const { P::TYPE.is_open() }, |it| &it.parameters[position])?;
        let context =
            if const { P::TYPE.has_handler() } { self.call.loans.context() } else { None };
        let site = Site {
            roots: context.and_then(<dyn Any>::downcast_ref),
            generics: Some(&self.aftermath.generics),
            ..Site::default()
        };
        let (heap, expected) = (&mut self.call.state.heap, expected.as_ref());
        let storage =
            P::prepare(Input { heap, site: &site, word, expected, detached: self.detached });
        site.roots.map_or(Ok(()), |roots| roots.charge_for_handlers(heap))?;
        storage.map_err(|error| {
            error.converting(format_args!("in a call of `{}`", self.binding.name), Code::Host)
        })
    }

    #[inline(always)]
    fn check_out(&mut self, index: usize) -> Result<()> {
        let Kind::Resource(ty, passing @ (Passing::View | Passing::Exclusive)) =
            self.types[index].0
        else {
            return Ok(());
        };
        let (word, loans): (_, &'c dyn Lender) = (self.word(index), self.call.loans);
        let heap = self.call.heap_mut();
        let key = heap.resource(word).unwrap_or_default();
        let hold = match (heap.resources.check_out(key), passing) {
            (Ok(object), _) => Ok(Hold::Stored(key, object)),
            (Err(Absent::Lent), Passing::View) => {
                loans.view(key).map(Hold::LentView).ok_or(Absent::InUse)
            }
            (Err(Absent::Lent), _) => loans.exclusive(key).map(Hold::Lent).ok_or(Absent::InUse),
            (Err(Absent::InUse), Passing::View) => {
                self.earlier_view(index, word).ok_or(Absent::InUse)
            }
            (Err(why), _) => Err(why),
        };
        self.holds[index] = hold.map_err(|why| unavailable(ty.name, why))?;
        Ok(())
    }

    #[inline(always)]
    fn earlier_view(&self, index: usize, word: Word) -> Option<Hold<'c>> {
        let is_view = |at: &usize| matches!(self.types[*at].0, Kind::Resource(_, Passing::View));
        (0..index).filter(is_view).find(|&at| self.word(at) == word).map(Hold::Same)
    }

    /// Tells whether the resource has grown.
    #[inline(always)]
    fn check_in(&mut self, index: usize) -> bool {
        if let Kind::Resource(ty, passing) = self.types[index].0
            && let Hold::Stored(key, object) =
                std::mem::replace(&mut self.holds[index], Hold::Nothing)
        {
            let bytes = (passing == Passing::Exclusive).then(|| (ty.weigh)(object.get()));
            return self.call.heap_mut().resources.check_in(key, object, bytes);
        }
        false
    }

    /// Runs the function on the sources of its arguments.
    #[inline(always)]
    fn run<R>(&mut self, function: impl FnOnce([Source<'_>; N]) -> Result<R>) -> Result<R> {
        let words: [Word; N] = std::array::from_fn(|index| self.word(index));
        let mut borrows: [Option<Borrow<'_>>; N] = [const { None }; N];
        for (index, hold) in self.holds.iter_mut().enumerate() {
            borrows[index] = match (self.types[index].0, hold) {
                (Kind::Resource(_, Passing::View), Hold::Stored(_, object)) => {
                    Some(Borrow::View(object.get()))
                }
                (Kind::Resource(_, Passing::View), Hold::LentView(view)) => {
                    Some(Borrow::View(&**view))
                }
                (Kind::Resource(_, Passing::View), Hold::Same(earlier)) => {
                    match borrows[*earlier] {
                        Some(Borrow::View(view)) => Some(Borrow::View(view)),
                        _ => None,
                    }
                }
                (Kind::Resource(..), Hold::Stored(_, object)) => {
                    object.get_mut().map(Borrow::Exclusive)
                }
                (Kind::Resource(..), Hold::Lent(object)) => Some(Borrow::Exclusive(&mut **object)),
                _ => None,
            };
        }
        let reentry;
        let access = if self.detached {
            reentry = RefCell::new(&mut *self.call);
            Access::Reentrant(&reentry)
        } else {
            Access::Shared(self.call.heap())
        };
        let scope = Some(Scope { access, aftermath: self.aftermath });
        function(std::array::from_fn(|at| Source {
            word: words[at],
            borrow: borrows[at].take(),
            scope,
        }))
    }

    /// The resources that a resource in the result reaches.
    #[inline(always)]
    pub(super) fn made_from(&self, wanted: bool) -> SmallVec<[ResourceKey; 2]> {
        if !wanted {
            return SmallVec::new();
        }
        let resource = |&position: &usize| self.call.heap().resource(self.call.args[position]);
        self.binding.made_from.iter().filter_map(resource).collect()
    }

    #[inline(always)]
    fn give<R: IntoScript>(&mut self, result: R) -> Result<Word> {
        let expected = self.expected(const { R::TYPE.is_open() }, |it| &it.result)?;
        let made_from = self.made_from(const { R::TYPE.has_resource() });
        let generics = Some(&self.aftermath.generics);
        let site = Site { made_from: &made_from, generics, ..Site::default() };
        give(self.call.heap_mut(), &site, expected.as_ref(), result, &self.binding.name)
    }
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
    heap.meter.poll()?;
    let word = Writer::convert(heap, site, expected, result);
    word.map_err(|error| error.converting(format_args!("in `{name}`"), Code::Host))
}

/// Fails if a resource has grown to the memory limit.
pub(crate) fn within_limit(heap: &mut Heap) -> Result<(), Fault> {
    heap.make_room(1)
}

/// The frame of every call: it stops panics, and puts all that was taken out of the store back.
#[inline(always)]
pub(super) fn invoke<const N: usize>(
    call: &mut Call<'_>,
    binding: &Binding,
    types: &'static [Type; N],
    is_async: bool,
    body: impl FnOnce(&mut Invocation<'_, '_, N>) -> Result<Result<Word, Fault>>,
) -> Result<Word, Fault> {
    let aftermath = Aftermath::default();
    let detached = is_async || types.iter().any(|ty| matches!(ty.0, Kind::Callback(..)));
    let holds = [const { Hold::Nothing }; N];
    let mut invocation =
        Invocation { call, binding, types, aftermath: &aftermath, holds, detached };
    let outcome = catch_unwind(AssertUnwindSafe(|| body(&mut invocation)));
    let mut grew = false;
    for index in 0..N {
        grew |= invocation.check_in(index);
    }
    drop(invocation);
    aftermath.generics.release(call.heap_mut());
    let result = match outcome {
        Ok(Ok(result)) => result,
        Ok(Err(error)) => Err(error.into_fault()),
        Err(payload) => Err(Error::panicked(&binding.name, payload).into_fault()),
    };
    let failure = aftermath.failure.into_inner().map_or(Ok(()), Err);
    match failure.and_then(|()| if grew { within_limit(call.heap_mut()) } else { Ok(()) }) {
        Ok(()) => result,
        Err(fault) => {
            call.heap_mut().release_all(result.ok().as_slice());
            Err(fault)
        }
    }
}

macro_rules! host_fn {
    ($($P:ident $M:ident $index:tt)*) => {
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

                let function = Arc::new(self);
                let bind = move |binding: Binding| -> Native {
                    let function = function.clone();
                    Arc::new(move |call| {
                        invoke(call, &binding, &const { [$($P::TYPE),*] }, false, |invocation| {
                            let _storage = &mut ($(invocation.prepare::<$P, $M>($index)?,)*);
                            $(invocation.check_out($index)?;)*
                            let result = invocation.run(|mut _sources| {
                                let items = ($($P::item(&mut _storage.$index, std::mem::take(&mut _sources[$index]))?,)*);
                                Ok(apply::<R, $($P::Item<'_>),*>(&*function, items))
                            })?;
                            invocation.give(result).map(Ok)
                        })
                    })
                };
                Body { parameters: &const { [$($P::TYPE),*] }, result: R::TYPE, is_async: false, bind: Arc::new(bind) }
            }
        }
    };
}

for_each_arity!(host_fn);
