//! What the host does for a plugin while one of its functions runs: the functions of `lz_host`.
//!
//! Invariant: only the first failure counts. After it nothing more of the script runs, and the call
//! fails with it whatever the plugin returns.

#![allow(unsafe_code)]

use std::cell::RefCell;
use std::ffi::c_char;
use std::panic::{AssertUnwindSafe, catch_unwind};

use lozenge_lang::diagnostic::Code;
use lozenge_lang::store::resource::{Lender, ResourceKey};
use lozenge_lang::store::{self, Call, Environment, Fault, Heap, Word};

use super::handler::{self, Borrowed};
use super::object::{Foreign, ResourceType};
use super::table::Data;
use super::tracked::Tracked;
use crate::convert::types::Passing;
use crate::loan::{Borrow, Loan, LoanSlots, Loans};
use crate::native::abi;
use crate::native::codec::Codec;
use crate::native::interface::{Form, Signature};
use crate::native::wire::{self, Arena, Content, Item};
use crate::store::roots::Roots;
use crate::{Error, Result};

/// Who is calling the plugin.
pub(super) enum Caller<'a, 'c> {
    Script(&'a mut Call<'c>),
    /// It calls a constructor or steps an iterator. Those have no arguments, and so no callbacks.
    Host(&'a mut Heap),
}

impl<'c> Caller<'_, 'c> {
    pub fn heap(&mut self) -> &mut Heap {
        match self {
            Caller::Script(call) => call.heap_mut(),
            Caller::Host(heap) => heap,
        }
    }

    pub fn script(&mut self) -> Result<&mut Call<'c>> {
        match self {
            Caller::Script(call) => Ok(call),
            Caller::Host(_) => Err(Error::host("this call has no arguments")),
        }
    }
}

/// One call of a plugin's code.
pub(super) struct Running<'a, 'c> {
    pub caller: Caller<'a, 'c>,
    /// Whether the function has the flag `LZ_LOOSE`.
    pub is_loose: bool,
    pub is_shortcut: bool,
    signature: &'a Signature,
    types: Vec<store::Type>,
    pub tracked: Tracked<'c>,
    /// Present if the function is reentrant.
    pub borrowed: Option<Borrowed>,
    /// What an object in the result reaches.
    made_from: Vec<ResourceKey>,
    /// What the plugin has returned. The frame owns it.
    result: Option<Word>,
    pub failure: Option<Fault>,
    /// That of the latest handler that has failed.
    pub handler_failure: Option<Error>,
    /// Whether the failure is the plugin's own, from `lz_fail`.
    gave_reason: bool,
    /// What the latest callback or handler returned.
    pub answer: Arena,
}

/// An object that the plugin lends to a callback or a handler.
pub(super) struct Lent {
    pub key: ResourceKey,
    pub passing: Passing,
    pub object: Foreign,
}

pub(super) fn lend_all<'a>(lent: &'a mut [Lent], outer: Option<&'a dyn Lender>) -> Loans<'a> {
    let mut loans = Loans::new(outer);
    for Lent { key, passing, object } in lent {
        loans.add(*key, loan(object, *passing));
    }
    loans
}

fn loan(object: &mut Foreign, passing: Passing) -> Loan<'_> {
    let type_name = object.ty.name;
    let borrow =
        if passing == Passing::View { Borrow::View(object) } else { Borrow::Exclusive(object) };
    Loan { borrow, type_name, footprint: Foreign::footprint_of }
}

impl<'a, 'c> Running<'a, 'c> {
    pub fn new(
        caller: Caller<'a, 'c>,
        signature: &'a Signature,
        resources: &'static [ResourceType],
        made_from: Vec<ResourceKey>,
    ) -> Running<'a, 'c> {
        let (types, roots) = match &caller {
            Caller::Script(call) => {
                let types = (0..call.types.len()).map(|at| call.type_argument(at).clone());
                (types.collect(), Roots::of(call.env))
            }
            Caller::Host(_) => (Vec::new(), None),
        };
        Running {
            types,
            made_from,
            caller,
            is_loose: false,
            is_shortcut: false,
            signature,
            tracked: Tracked::new(resources, roots),
            borrowed: None,
            handler_failure: None,
            result: None,
            failure: None,
            gave_reason: false,
            answer: Arena::default(),
        }
    }

    pub fn codec(&mut self) -> Codec<'_> {
        Codec { heap: self.caller.heap(), types: &self.types, side: &mut self.tracked }
    }

    /// Runs the plugin's code, and gives its result.
    pub fn run(
        self,
        data: Data,
        code: impl FnOnce(*mut abi::Call) -> abi::Status,
    ) -> Result<Word, Fault> {
        let caller = abi::Instance::of(match &self.caller {
            Caller::Script(call) => call.vm.caller(),
            Caller::Host(_) => None,
        });
        let count = self.signature.parameters.len();
        let public = abi::Call { host: &HOST, data: data.0, count, caller };
        let mut frame = Frame { public, running: RefCell::new(self) };
        let status = code((&raw mut frame).cast());
        let silent = || Error::host("it failed, and gave no reason");
        let mut running = frame.running.into_inner();
        if status == abi::MISSING && running.is_shortcut {
            running.failure = Some(match running.failure.take() {
                Some(fault) if !running.gave_reason => fault,
                Some(reason) => Fault::new(Code::Index, reason.to_string()),
                None => Fault::new(Code::Index, "there is no such element"),
            });
        }
        if status == abi::HANDLER_FAILED {
            running.pass_on_failure();
        }
        running.finish(if status == abi::OK { Ok(()) } else { Err(silent()) })
    }

    /// Fails as the latest handler did. A Rust plugin also says which failure it means, since it may
    /// have run more handlers after that one.
    fn pass_on_failure(&mut self) {
        let Some(error) = self.handler_failure.take() else { return };
        let is_meant =
            |it: &Fault| self.gave_reason && it.message().ends_with(&error.first().message);
        if self.failure.as_ref().is_none_or(is_meant) {
            let what = format_args!("in `{}`", self.signature.name);
            self.failure = Some(error.converting(what, Code::Host).into_fault());
        }
    }

    pub fn finish(mut self, outcome: Result<()>) -> Result<Word, Fault> {
        let is_unit = matches!(self.signature.result, Form::Plain(store::Type::Unit));
        let word = self.result.take().or(is_unit.then_some(Word::UNIT));
        // Nothing could interrupt the plugin while it ran.
        self.attempt(|running| Ok(running.caller.heap().meter.poll()?));
        self.attempt(|_| outcome);
        self.attempt(|_| word.map(drop).ok_or_else(|| Error::host("it returned no result")));
        if let (Some(_), Caller::Script(call)) = (&self.failure, &mut self.caller) {
            call.vm.note_host_frame(&self.signature.name);
        }
        let heap = self.caller.heap();
        self.tracked.release(heap);
        heap.or_release(self.failure.map_or(Ok(()), Err), word.as_slice())?;
        Ok(word.unwrap_or(Word::UNIT))
    }

    /// Runs one request of the plugin, and records its error unless there is an earlier one.
    fn attempt(&mut self, step: impl FnOnce(&mut Self) -> Result<()>) -> abi::Status {
        let outcome = catch_unwind(AssertUnwindSafe(|| step(self)));
        let name = &self.signature.name;
        if let Err(error) = outcome.unwrap_or_else(|payload| Err(Error::panicked(name, payload))) {
            let error =
                error.converting(format_args!("in the native function `{name}`"), Code::Host);
            self.failure.get_or_insert_with(|| error.into_fault());
        }
        self.tracked.drop_unclaimed();
        if self.failure.is_none() { abi::OK } else { abi::FAILED }
    }

    fn give(&mut self, result: &Item) -> Result<()> {
        self.tracked.admit(self.caller.heap(), std::slice::from_ref(result), &self.made_from)?;
        let signature = self.signature;
        let word = match &signature.result {
            Form::Plain(ty) if self.is_loose => {
                let ty = ty.substitute(&self.types)?;
                self.codec().receive_data(result, &ty, &[], true)?
            }
            form => self.codec().receive(result, form)?,
        };
        self.caller.heap().release_all(self.result.replace(word).as_slice());
        Ok(())
    }

    fn fail(&mut self, message: &[u8]) -> Result<()> {
        // A plugin that stopped at the deadline may not know that this was why.
        self.caller.heap().meter.poll()?;
        self.gave_reason |= self.failure.is_none();
        self.failure
            .get_or_insert_with(|| Fault::new(Code::Host, String::from_utf8_lossy(message)));
        Ok(())
    }

    fn invoke(&mut self, callback: &Item, arguments: &[Item]) -> Result<abi::Value> {
        self.tracked.admit(self.caller.heap(), arguments, &[])?;
        let signature = self.signature;
        let position = match callback.content()? {
            Content::Callback(position) => position as usize,
            _ => usize::MAX,
        };
        let Some(Form::Callback(parameters, result)) = signature.parameters.get(position) else {
            return Err(Error::host("it invoked something that is not one of its callbacks"));
        };
        if !self.may_call("callback", arguments, parameters)? {
            return Ok(wire::UNIT);
        }
        let mut loan_slots = LoanSlots::default();
        let function = self.caller.script()?.args[position];
        let answer = self.run_callback(function, arguments, parameters, &mut loan_slots);
        loan_slots.end(self.caller.heap());
        answer?.map_or(Ok(wire::UNIT), |answer| self.answer(answer, result))
    }

    /// Fails for a wrong number of arguments, and gives `false` if the call has failed already.
    pub fn may_call(&self, what: &str, arguments: &[Item], parameters: &[Form]) -> Result<bool> {
        let (given, wanted) = (arguments.len(), parameters.len());
        if given != wanted {
            return Err(Error::host(format!("it gave {given} arguments to a {what} of {wanted}")));
        }
        Ok(self.failure.is_none())
    }

    /// Takes what a callback or a handler has returned, and lays it out for the plugin.
    pub fn answer(&mut self, answer: Word, form: &Form) -> Result<abi::Value> {
        let mut arena = Arena::default();
        let sent = self.codec().send(answer, form, &mut arena);
        self.caller.heap().release(answer);
        self.answer = arena;
        sent
    }

    /// Gives `None` if the script failed. That may be a `throw`, which must go on as it is.
    fn run_callback(
        &mut self,
        function: Word,
        arguments: &[Item],
        parameters: &[Form],
        loan_slots: &mut LoanSlots,
    ) -> Result<Option<Word>> {
        let (mut words, mut lent) = self.call_arguments(arguments, parameters, loan_slots)?;
        let call = self.caller.script()?;
        let loans = lend_all(&mut lent, call.env.loans);
        let env = Environment { loans: Some(&loans), ..*call.env };
        let answer = call.vm.call(call.state, &env, function, &mut words);
        Ok(answer.map_err(|fault| self.failure = Some(fault)).ok())
    }

    /// The owned arguments for a callback or a handler, and the objects among them that are lent.
    pub fn call_arguments(
        &mut self,
        arguments: &[Item],
        parameters: &[Form],
        loan_slots: &mut LoanSlots,
    ) -> Result<(Vec<Word>, Vec<Lent>)> {
        let (mut words, mut lent) = (Vec::new(), Vec::new());
        for (item, form) in arguments.iter().zip(parameters) {
            let word = self.callback_argument(item, form, loan_slots, &mut lent);
            words.push(word.inspect_err(|_| self.caller.heap().release_all(&words))?);
        }
        Ok((words, lent))
    }

    fn callback_argument(
        &mut self,
        item: &Item,
        form: &Form,
        loan_slots: &mut LoanSlots,
        lent: &mut Vec<Lent>,
    ) -> Result<Word> {
        match (item.content()?, form) {
            (Content::Borrowed(name, pointer), &Form::Object(ref wanted, passing))
                if name == &**wanted && passing != Passing::Owned =>
            {
                let mut object = Foreign::new(self.tracked.resources, name, pointer, false)?;
                // A view is identified by its address, and `object` is about to move. So the loan
                // is begun as an exclusive one, whatever its passing.
                let (word, key, _) =
                    loan_slots.begin(self.caller.heap(), loan(&mut object, Passing::Exclusive))?;
                lent.push(Lent { key, passing, object });
                Ok(word)
            }
            _ => self.codec().receive(item, form),
        }
    }
}

/// The plugin has a pointer to the first field.
#[repr(C)]
struct Frame<'a, 'c> {
    public: abi::Call,
    running: RefCell<Running<'a, 'c>>,
}

pub(super) static HOST: abi::Host = abi::Host {
    size: size_of::<abi::Host>() as u32,
    revision: abi::REVISION,
    give,
    fail,
    invoke,
    charge,
    reserve,
    memory_left,
    nanoseconds_left,
    keep: handler::keep,
    drop: handler::drop,
    is_stale: handler::is_stale,
    run,
};

/// Gives `None` if the call is waiting for one of its callbacks, and so cannot be used.
///
/// # Safety
/// `call` is the pointer that [`Running::run`] gave to code that is still running on this thread.
unsafe fn with<R>(call: *mut abi::Call, code: impl FnOnce(&mut Running<'_, '_>) -> R) -> Option<R> {
    // SAFETY: the caller's promise.
    let running = unsafe { &(*call.cast::<Frame<'_, '_>>()).running };
    Some(code(&mut *running.try_borrow_mut().ok()?))
}

/// # Safety
/// As for [`with`].
unsafe fn step(
    call: *mut abi::Call,
    step: impl FnOnce(&mut Running<'_, '_>) -> Result<()>,
) -> abi::Status {
    // SAFETY: the caller's promise.
    unsafe { with(call, |running| running.attempt(step)) }.unwrap_or(abi::FAILED)
}

unsafe extern "C" fn give(call: *mut abi::Call, result: *const abi::Value) -> abi::Status {
    // SAFETY: the plugin passes its running call, and a value that keeps to the header.
    unsafe { step(call, |running| running.give(Item::one(result)?)) }
}

unsafe extern "C" fn fail(
    call: *mut abi::Call,
    message: *const c_char,
    length: usize,
) -> abi::Status {
    // SAFETY: the plugin passes its running call, and a message of that length.
    unsafe { step(call, |running| running.fail(wire::slice(message.cast(), length)?)) }
}

unsafe extern "C" fn invoke(
    call: *mut abi::Call,
    callback: *const abi::Value,
    arguments: *const abi::Value,
    count: usize,
    result: *mut abi::Value,
) -> abi::Status {
    let mut answer = wire::UNIT;
    // SAFETY: the plugin passes its running call, values that keep to the header, and null or room
    // for the result. That is written last, since it may be the place of an argument.
    unsafe {
        let status = step(call, |running| {
            answer = running.invoke(Item::one(callback)?, Item::all(arguments, count)?)?;
            Ok(())
        });
        if !result.is_null() {
            result.write(answer);
        }
        status
    }
}

unsafe extern "C" fn run(
    call: *mut abi::Call,
    handler: *const abi::Handler,
    arguments: *const abi::Value,
    count: usize,
    result: *mut abi::Value,
) -> abi::Status {
    let mut outcome = (abi::OK, wire::UNIT);
    // SAFETY: as in `invoke`, and the handler is one that the plugin was given or has kept.
    unsafe {
        let status = step(call, |running| {
            outcome = running.run_handler(handler::share(handler), Item::all(arguments, count)?)?;
            Ok(())
        });
        if !result.is_null() {
            result.write(outcome.1);
        }
        if status == abi::OK { outcome.0 } else { status }
    }
}

unsafe extern "C" fn charge(call: *mut abi::Call, fuel: u64) -> abi::Status {
    let charge = |running: &mut Running<'_, '_>| {
        let meter = &running.caller.heap().meter;
        Ok(meter.charge(fuel).and_then(|()| meter.poll())?)
    };
    // SAFETY: the plugin passes its running call.
    unsafe { step(call, charge) }
}

unsafe extern "C" fn reserve(call: *mut abi::Call, bytes: usize) -> abi::Status {
    // SAFETY: the plugin passes its running call.
    unsafe { step(call, |running| Ok(running.caller.heap().ensure(bytes)?)) }
}

unsafe extern "C" fn memory_left(call: *mut abi::Call) -> usize {
    // SAFETY: the plugin passes its running call.
    unsafe { with(call, |running| running.caller.heap().memory_left()) }.unwrap_or(0)
}

unsafe extern "C" fn nanoseconds_left(call: *mut abi::Call) -> u64 {
    // SAFETY: the plugin passes its running call.
    let left = unsafe { with(call, |running| running.caller.heap().meter.time_left()) };
    left.flatten().and_then(|left| left.as_nanos().try_into().ok()).unwrap_or(u64::MAX)
}
