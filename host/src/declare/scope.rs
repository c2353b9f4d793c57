//! How a running host function reaches the store, through its `Context`, `Calls` or `Callback`s.

use std::any::Any;
use std::cell::RefCell;

use lozenge_lang::store::resource::Lender;
use lozenge_lang::store::{Call, Fault, Heap, Word};

use super::generic::Generics;
use crate::{Error, Result};

/// The call of a host function that takes callbacks, which they need in order to run. It is a trait
/// so that [`Scope`] need not name the call's lifetime.
pub(crate) trait Reentry {
    /// Runs `code` with the call, or does nothing if another callback is already using it.
    fn enter(&self, code: &mut dyn FnMut(&mut Call<'_>));
}

impl Reentry for RefCell<&mut Call<'_>> {
    fn enter(&self, code: &mut dyn FnMut(&mut Call<'_>)) {
        if let Ok(mut call) = self.try_borrow_mut() {
            code(&mut call);
        }
    }
}

/// What a reentrant function has borrowed, for the handlers that it calls.
pub(crate) trait Relender: Lender {
    /// The script's borrowed value for an object, if it is one of the function's arguments.
    fn origin(&self, object: &dyn Any) -> Option<Word>;
}

#[derive(Clone, Copy)]
pub(super) enum Access<'a> {
    Shared(&'a Heap),
    Reentrant(&'a dyn Reentry),
}

/// What has to be done when a host function returns.
#[derive(Default)]
pub(crate) struct Deferred {
    /// A spent limit or a failed callback, which ends the call whatever the function returns.
    pub(super) failure: RefCell<Option<Fault>>,
    pub(crate) generics: Generics,
}

/// A running host function's access to the store.
#[derive(Clone, Copy)]
pub(crate) struct Scope<'a> {
    pub(super) access: Access<'a>,
    pub(crate) deferred: &'a Deferred,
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
        match &*self.deferred.failure.borrow() {
            Some(fault) => Err(fault.report().to_fault().into()),
            None => Ok(()),
        }
    }

    /// Makes the call fail with `fault` when the function returns, and tells the function so.
    #[cold]
    pub(crate) fn fail(self, fault: Fault) -> Error {
        let error = fault.report().to_fault().into();
        self.deferred.failure.borrow_mut().get_or_insert(fault);
        error
    }
}
