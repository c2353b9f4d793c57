//! The host's handlers, as a Rust plugin keeps and runs them.
//!
//! Invariant: each [`Kept`] has one count of its `lz_handler`, and gives it up when it is dropped.

#![allow(unsafe_code)]

use std::fmt;
use std::sync::Arc;

use lozenge_lang::store::resource::Lender;
use lozenge_lang::store::{Heap, Word};

use super::call::{receive, with_arguments};
use super::host::Host;
use crate::native::abi;
use crate::native::interface::Signature;
use crate::store::remote_handler::RemoteHandler;
use crate::{Instance, Result};

pub(super) struct Kept {
    handler: *const abi::Handler,
    signature: Arc<Signature>,
}

// SAFETY: the header lets a plugin hold a handler on any thread.
unsafe impl Send for Kept {}
// SAFETY: as for `Send`, and the handler never changes.
unsafe impl Sync for Kept {}

impl Kept {
    /// # Safety
    /// The handler is among the arguments of a running call.
    pub unsafe fn new(handler: *const abi::Handler, signature: Arc<Signature>) -> Kept {
        // SAFETY: the caller's promise.
        unsafe { ((*(*handler).host).keep)(handler) };
        Kept { handler, signature }
    }
}

impl Drop for Kept {
    fn drop(&mut self) {
        // SAFETY: by the invariant.
        unsafe { ((*(*self.handler).host).drop)(self.handler) }
    }
}

impl fmt::Debug for Kept {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.signature.name)
    }
}

impl RemoteHandler for Kept {
    fn instance(&self) -> Option<Instance> {
        // SAFETY: by the invariant.
        unsafe { (*self.handler).instance }.label().map(Instance::labelled)
    }

    fn is_stale(&self) -> bool {
        // SAFETY: by the invariant.
        unsafe { ((*(*self.handler).host).is_stale)(self.handler) != 0 }
    }

    fn run(
        &self,
        heap: &mut Heap,
        loans: &dyn Lender,
        words: &[Word],
        origins: &[Option<usize>],
    ) -> Result<Result<Word>> {
        let Signature { parameters, result, .. } = &*self.signature;
        Host::with_running(|host| {
            with_arguments(host, heap, &[], Some(loans), words, parameters, |heap, arguments| {
                for (argument, origin) in arguments.iter_mut().zip(origins) {
                    if argument.kind == abi::BORROWED {
                        argument.length = origin.map_or(0, |position| position + 1);
                    }
                }
                // SAFETY: the values last for this closure, and the invariant.
                unsafe {
                    host.run(self.handler, arguments, |item| receive(heap, &[], item, result))
                }
            })
        })
    }
}
