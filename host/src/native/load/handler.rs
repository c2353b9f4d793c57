//! The handlers that a plugin keeps, and how its reentrant functions run them.
//!
//! Invariant: an `lz_handler` is the pointer of an `Arc<Kept>`. The arena of the call that gave it
//! has one count, and the plugin one for each `lz_keep`.

#![allow(unsafe_code)]

use std::ffi::c_void;
use std::sync::Arc;

use lozenge_lang::store::resource::ResourceKey;
use lozenge_lang::store::{Fault, Heap, Word};

use super::frame::{HOST, Lent, Running, lend_all};
use super::object::Foreign;
use crate::arguments::Summary;
use crate::convert::Site;
use crate::convert::types::Passing;
use crate::loan::LoanSlots;
use crate::native::abi;
use crate::native::interface::Signature;
use crate::native::wire::{self, Arena, Content, Item};
use crate::store::calls::{function_of, pay_for, run_function};
use crate::store::roots::Roots;
use crate::{Error, Handler, Instance, Reader, Result};

/// The plugin has a pointer to the first field.
#[repr(C)]
pub(super) struct Kept {
    public: abi::Handler,
    /// Its Rust types are not used.
    handler: Handler<()>,
    signature: Arc<Signature>,
}

// SAFETY: the one pointer in it is to a table that never changes.
unsafe impl Send for Kept {}
// SAFETY: as for `Send`.
unsafe impl Sync for Kept {}

/// Makes the `LZ_HANDLER` for a borrowed function.
pub(super) fn send(
    heap: &mut Heap,
    roots: Option<&Roots>,
    function: Word,
    signature: &Arc<Signature>,
    arena: &mut Arena,
) -> Result<abi::Value> {
    let site = Site { roots, ..Site::default() };
    let handler: Handler<()> = Reader::convert(heap, &site, None, function)?;
    roots.map_or(Ok(()), |roots| roots.handlers.charge(heap))?;
    let instance = abi::Instance::of(handler.instance().map(Instance::label));
    let public = abi::Handler { host: &HOST, instance };
    let kept = Arc::new(Kept { public, handler, signature: signature.clone() });
    let object = Arc::as_ptr(&kept).cast_mut().cast();
    arena.shared.push(kept);
    Ok(wire::scalar(abi::HANDLER, abi::Content { object }))
}

pub(super) unsafe extern "C" fn keep(handler: *const abi::Handler) {
    // SAFETY: by the invariant; the plugin passes a handler that it was given or has kept.
    unsafe { Arc::increment_strong_count(handler.cast::<Kept>()) }
}

pub(super) unsafe extern "C" fn drop(handler: *const abi::Handler) {
    // SAFETY: by the invariant; the plugin gives up a count that it has.
    unsafe { Arc::decrement_strong_count(handler.cast::<Kept>()) }
}

pub(super) unsafe extern "C" fn is_stale(handler: *const abi::Handler) -> u32 {
    // SAFETY: as in `keep`.
    unsafe { &*handler.cast::<Kept>() }.handler.is_stale().into()
}

/// A count of the host's own, since the plugin may drop a handler while it runs.
///
/// # Safety
/// Unless it is null, it is a handler that the plugin was given or has kept.
pub(super) unsafe fn share(handler: *const abi::Handler) -> Result<Arc<Kept>> {
    if handler.is_null() {
        return Err(Error::host("it ran a null handler"));
    }
    // SAFETY: the caller's promise, and the invariant.
    unsafe {
        keep(handler);
        Ok(Arc::from_raw(handler.cast()))
    }
}

/// What a reentrant function has borrowed, as its handlers meet it.
#[derive(Default)]
pub(super) struct Borrowed {
    /// The resources that it has taken out of their slots, but only views.
    pub viewed: Vec<(ResourceKey, Foreign)>,
    /// For each object among its arguments: the position, the type and the pointer, and the
    /// script's borrowed value for its root.
    pub origins: Vec<(usize, (&'static str, *mut c_void), Word)>,
}

impl Borrowed {
    fn origin(&self, item: &Item) -> Option<Word> {
        let Ok(Content::Borrowed(name, pointer)) = item.content() else { return None };
        let mut origins = self.origins.iter();
        origins.find(|it| it.1 == (name, pointer) || item.origin() == Some(it.0)).map(|it| it.2)
    }
}

impl Running<'_, '_> {
    /// Gives the handler's result, or with `LZ_HANDLER_FAILED` its error.
    pub(super) fn run_handler(
        &mut self,
        kept: Result<Arc<Kept>>,
        arguments: &[Item],
    ) -> Result<(abi::Status, abi::Value)> {
        self.tracked.admit(self.caller.heap(), arguments, &[])?;
        let kept = kept?;
        if self.borrowed.is_none() {
            return Err(Error::host("it ran a handler, but is not declared as `reentrant`"));
        }
        if !self.may_call("handler", arguments, &kept.signature.parameters)? {
            return Ok((abi::OK, wire::UNIT));
        }
        let mut loan_slots = LoanSlots::default();
        let outcome = self.lend_and_run(&kept, arguments, &mut loan_slots);
        loan_slots.end(self.caller.heap());
        let error = match outcome? {
            Ok(Ok(answer)) => return Ok((abi::OK, self.answer(answer, &kept.signature.result)?)),
            Ok(Err(error)) => error,
            Err(fault) => {
                self.failure = Some(fault);
                return Ok((abi::OK, wire::UNIT));
            }
        };
        self.failure = pay_for(self.caller.heap(), &error).err();
        self.answer = Arena::default();
        let message = self.answer.buffer(abi::STRING, error.first().message.clone().into());
        let report = self.answer.variant(error.code().into(), message);
        self.handler_failure = Some(error);
        Ok((abi::HANDLER_FAILED, report))
    }

    /// The outer error is a mistake of the plugin's, and the rest is as for [`run_function`].
    fn lend_and_run(
        &mut self,
        kept: &Kept,
        arguments: &[Item],
        loan_slots: &mut LoanSlots,
    ) -> Result<Result<Result<Word>, Fault>> {
        let function = match function_of(self.caller.script()?, &kept.handler) {
            Ok(function) => function,
            Err(stale) => return Ok(Ok(Err(stale))),
        };
        let parameters = &kept.signature.parameters;
        let (mut words, mut lent) = self.call_arguments(arguments, parameters, loan_slots)?;
        let (mut known, mut summary) = (words.clone(), Summary::default());
        let borrowed = self.borrowed.as_ref();
        for (position, (item, form)) in arguments.iter().zip(parameters).enumerate() {
            let is_lent = matches!(item.content(), Ok(Content::Borrowed(..))) && !form.is_plain();
            summary.lent |= u32::from(is_lent) << position;
            summary.suspect |= u32::from(!form.is_plain()) << position;
            if let Some(origin) = borrowed.filter(|_| is_lent).and_then(|it| it.origin(item)) {
                known[position] = origin;
            }
        }
        for (key, object) in borrowed.iter().flat_map(|it| &it.viewed) {
            lent.push(Lent { key: *key, passing: Passing::View, object: object.alias() });
        }
        let call = self.caller.script()?;
        let loans = lend_all(&mut lent, call.env.loans);
        Ok(run_function(call, function, &loans, &mut words, &known, summary))
    }
}
