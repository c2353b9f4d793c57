//! The host, as a Rust plugin sees it during one call.
//!
//! Invariant: a [`Host`] is used only on the thread that got it, and only until the call returns.

#![allow(unsafe_code)]

use std::cell::Cell;
use std::marker::PhantomData;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr;
use std::time::{Duration, Instant};

use lozenge_lang::diagnostic::Code;
use lozenge_lang::store::{Fault, Heap};
use lozenge_lang::vm::Label;

use crate::native::abi;
use crate::native::wire::{self, Content, Item};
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

/// Marks an error as that of a handler, by being its source.
#[derive(Debug)]
struct OfHandler;

impl std::fmt::Display for OfHandler {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("a handler has failed")
    }
}

impl std::error::Error for OfHandler {}

pub(super) struct Host<'a> {
    call: *mut abi::Call,
    /// It is no reference, since the table of an older host is shorter.
    table: *const abi::Host,
    lasts: PhantomData<&'a abi::Call>,
}

impl Host<'_> {
    /// # Safety
    /// `call` is running on this thread, and goes on for as long as the result is used.
    unsafe fn of<'a>(call: *mut abi::Call) -> Host<'a> {
        // SAFETY: the caller's promise.
        Host { call, table: unsafe { (*call).host }, lasts: PhantomData }
    }

    /// Gives `code` the host of the call whose Rust code is running on this thread.
    pub fn with_running<R>(code: impl FnOnce(&Host<'_>) -> Result<R>) -> Result<R> {
        let call = RUNNING.get();
        if call.is_null() {
            return Err(Error::host("no function of the plugin is running on this thread"));
        }
        // SAFETY: the pointer is not null only while its call is running on this thread.
        code(&unsafe { Host::of(call) })
    }

    /// The instance whose code has made the call.
    pub fn caller(&self) -> Option<Label> {
        // SAFETY: the call is running, and has this field from revision 1 on.
        unsafe { if (*self.table).revision >= 1 { (*self.call).caller.label() } else { None } }
    }

    /// Runs the plugin's side of a call, and tells the host of its error or its panic.
    ///
    /// # Safety
    /// `call` is what the host has just passed, on this thread.
    pub unsafe fn serve(
        call: *mut abi::Call,
        name: &str,
        code: impl FnOnce(&Host<'_>) -> Result<()>,
    ) -> abi::Status {
        // SAFETY: the caller's promise.
        let host = unsafe { Host::of(call) };
        let outer = RUNNING.replace(call);
        let outcome = catch_unwind(AssertUnwindSafe(|| code(&host)));
        RUNNING.set(outer);
        match outcome.unwrap_or_else(|payload| Err(Error::panicked(name, payload))) {
            Ok(()) => abi::OK,
            Err(error) => host.fail(error.into_fault()),
        }
    }

    fn fail(&self, mut fault: Fault) -> abi::Status {
        // The ABI carries only text, so this includes the help.
        let message = fault.to_string();
        // SAFETY: the call is running, and the message has that length.
        let status = unsafe {
            if fault.code() == Code::Memory {
                // The plugin's heap had what the script has left, so this is the script's limit.
                ((*self.table).reserve)(self.call, usize::MAX);
            }
            ((*self.table).fail)(self.call, message.as_ptr().cast(), message.len())
        };
        match fault.take_source() {
            Some(source) if source.is::<OfHandler>() => abi::HANDLER_FAILED,
            _ if fault.code() == Code::Index => abi::MISSING,
            _ => status,
        }
    }

    /// Gives a heap of the plugin's the memory and the time that the script has left. Fuel is
    /// counted by the host alone.
    pub fn impose_limits(&self, heap: &mut Heap) {
        // SAFETY: the call is running.
        let (memory, time) = unsafe {
            (((*self.table).memory_left)(self.call), ((*self.table).nanoseconds_left)(self.call))
        };
        let time = (time < u64::MAX).then(|| Duration::from_nanos(time));
        heap.meter.start(None, time.and_then(|time| Instant::now().checked_add(time)));
        heap.set_memory_limit(heap.memory_used().saturating_add(memory));
    }

    /// # Safety
    /// The value keeps to the header.
    pub unsafe fn give(&self, result: abi::Value) -> Result<()> {
        // SAFETY: the call is running, and the caller's promise.
        let status = unsafe { ((*self.table).give)(self.call, &result) };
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
        // SAFETY: the call is running, and the caller's promise.
        let invoke = |result| unsafe {
            ((*self.table).invoke)(
                self.call,
                &callback,
                arguments.as_ptr(),
                arguments.len(),
                result,
            )
        };
        // SAFETY: that is how the host's `invoke` behaves.
        unsafe { reenter(invoke, read) }.flatten()
    }

    /// As [`Host::invoke`], for a handler. The inner error is the handler's own.
    ///
    /// # Safety
    /// The values keep to the header, and the plugin has kept the handler.
    pub unsafe fn run<R>(
        &self,
        handler: *const abi::Handler,
        arguments: &[abi::Value],
        read: impl FnOnce(&Item) -> Result<R>,
    ) -> Result<Result<R>> {
        // SAFETY: the call is running, and the caller's promise. A host that gives handlers has `run`.
        let run = |result| unsafe {
            ((*self.table).run)(self.call, handler, arguments.as_ptr(), arguments.len(), result)
        };
        // SAFETY: that is how the host's `run` behaves.
        unsafe { reenter(run, read) }
    }
}

/// Has the host run script code.
///
/// # Safety
/// `run` writes a value of the host's, which lasts until the next such call.
unsafe fn reenter<R>(
    run: impl FnOnce(*mut abi::Value) -> abi::Status,
    read: impl FnOnce(&Item) -> Result<R>,
) -> Result<Result<R>> {
    let mut result = wire::UNIT;
    // Meanwhile the host may drop some of the plugin's objects. What their destructors charge must
    // not go to this call.
    let running = RUNNING.replace(ptr::null_mut());
    let status = run(&raw mut result);
    RUNNING.set(running);
    if !matches!(status, abi::OK | abi::HANDLER_FAILED) {
        return Err(stopped().into());
    }
    // SAFETY: the caller's promise, and `read` cannot keep the value.
    let result = unsafe { Item::one(&result) }?;
    if status == abi::HANDLER_FAILED
        && let Content::Variant(code, message) = result.content()?
        && let Content::String(message) = message.content()?
    {
        let code = Code::ALL.iter().find(|it| it.name() == code).unwrap_or(&Code::Host);
        return Ok(Err(Fault::new(*code, message).with_source(OfHandler).into()));
    }
    Ok(read(result))
}
