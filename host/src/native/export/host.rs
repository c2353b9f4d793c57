//! The host, as a Rust plugin sees it during one call.
//!
//! Invariant: a [`Host`] is used only on the thread that got it, and only until the call returns.

#![allow(unsafe_code)]

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr;
use std::time::{Duration, Instant};

use lozenge_lang::diagnostic::Code;
use lozenge_lang::store::{Fault, Heap};

use crate::native::abi;
use crate::native::wire::{self, Item};
use crate::{Error, Result};

thread_local! {
    /// The call whose Rust code is running on this thread, or null.
    static RUNNING: Cell<*mut abi::Call> = const { Cell::new(ptr::null_mut()) };
}

/// In a native plugin, pays for work on behalf of the script that called it, as
/// [`Context::charge`](crate::Context::charge) does. It fails if the fuel or the time is spent, or
/// the call was cancelled; the call then fails whatever the plugin returns.
///
/// It is for code that cannot be handed a `Context`, such as the progress hook of a C library.
/// Where no call of the plugin is running on this thread, it does nothing.
pub fn charge(fuel: u64) -> Result<()> {
    Ok(relay(fuel)?)
}

/// Charges the meter of the script whose call is running on this thread, if there is one.
pub(super) fn relay(fuel: u64) -> Result<(), Fault> {
    let call = RUNNING.get();
    // SAFETY: the pointer is not null only while its call is running on this thread.
    if call.is_null() || unsafe { ((*(*call).host).charge)(call, fuel) } == abi::OK {
        return Ok(());
    }
    Err(stopped())
}

/// A placeholder failure. The host knows the real reason, and reports that instead.
fn stopped() -> Fault {
    Fault::new(Code::Host, "the script has failed, or has spent a limit")
}

pub(super) struct Host<'a> {
    call: *mut abi::Call,
    table: &'a abi::Host,
}

impl Host<'_> {
    /// Runs the plugin's side of a call, and tells the host of its error or its panic.
    ///
    /// # Safety
    /// `call` is what the host has just passed, on this thread.
    pub unsafe fn serve(
        call: *mut abi::Call,
        name: &str,
        code: impl FnOnce(&Host<'_>) -> Result<()>,
    ) -> abi::Status {
        // SAFETY: the caller's promise. The host has refused the plugin if its table is shorter.
        let host = Host { call, table: unsafe { &*(*call).host } };
        let outer = RUNNING.replace(call);
        let outcome = catch_unwind(AssertUnwindSafe(|| code(&host)));
        RUNNING.set(outer);
        match outcome.unwrap_or_else(|payload| Err(Error::panicked(name, payload))) {
            Ok(()) => abi::OK,
            Err(error) => host.fail(&error.into_fault()),
        }
    }

    fn fail(&self, fault: &Fault) -> abi::Status {
        // The ABI carries only text, so this includes the help.
        let message = fault.to_string();
        // SAFETY: the call is running, and the message has that length.
        let status = unsafe {
            if fault.code() == Code::Memory {
                // The plugin's heap had what the script has left, so this is the script's limit.
                (self.table.reserve)(self.call, usize::MAX);
            }
            (self.table.fail)(self.call, message.as_ptr().cast(), message.len())
        };
        if fault.code() == Code::Index { abi::MISSING } else { status }
    }

    /// Gives a heap of the plugin's the memory and the time that the script has left. Fuel is
    /// counted by the host alone.
    pub fn impose_limits(&self, heap: &mut Heap) {
        // SAFETY: the call is running.
        let (memory, time) = unsafe {
            ((self.table.memory_left)(self.call), (self.table.nanoseconds_left)(self.call))
        };
        let time = (time < u64::MAX).then(|| Duration::from_nanos(time));
        heap.meter.start(None, time.and_then(|time| Instant::now().checked_add(time)));
        heap.set_memory_limit(heap.memory_used().saturating_add(memory));
    }

    /// # Safety
    /// The value keeps to the header.
    pub unsafe fn give(&self, result: abi::Value) -> Result<()> {
        // SAFETY: the call is running, and the caller's promise.
        let status = unsafe { (self.table.give)(self.call, &result) };
        if status == abi::OK { Ok(()) } else { Err(stopped().into()) }
    }

    /// Runs the callback at that position among the arguments, and has `read` convert its result.
    ///
    /// # Safety
    /// The values keep to the header.
    pub unsafe fn invoke<R>(
        &self,
        position: u64,
        arguments: &[abi::Value],
        read: impl FnOnce(&Item) -> Result<R>,
    ) -> Result<R> {
        let callback = wire::scalar(abi::CALLBACK, abi::Content { handle: position });
        let mut result = wire::UNIT;
        // During the callback the host may drop some of the plugin's objects. What their destructors
        // charge must not go to this call.
        let running = RUNNING.replace(ptr::null_mut());
        // SAFETY: the call is running, and the caller's promise.
        let status = unsafe {
            (self.table.invoke)(
                self.call,
                &callback,
                arguments.as_ptr(),
                arguments.len(),
                &mut result,
            )
        };
        RUNNING.set(running);
        if status != abi::OK {
            return Err(stopped().into());
        }
        // SAFETY: the host's value lasts until the next callback, and `read` cannot keep it.
        read(unsafe { Item::one(&result) }?)
    }
}
