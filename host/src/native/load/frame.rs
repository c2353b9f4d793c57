//! What the host does for a plugin while one of its functions runs: the functions of `lz_host`.
//!
//! Invariant: only the first failure counts. After it nothing more of the script runs, and the call
//! fails with it whatever the plugin returns.

#![allow(unsafe_code)]

use std::cell::RefCell;
use std::ffi::c_char;
use std::panic::{AssertUnwindSafe, catch_unwind};

use lozenge_lang::diagnostic::Code;
use lozenge_lang::store::resource::ResourceKey;
use lozenge_lang::store::{self, Call, Environment, Fault, Heap, Word};

use super::object::{Foreign, ResourceType};
use super::table::Data;
use super::tracked::Tracked;
use crate::convert::dynamic::write_loose;
use crate::convert::types::Passing;
use crate::loan::{Borrow, Loan, LoanSlots, Loans};
use crate::native::abi;
use crate::native::codec::{Codec, gather};
use crate::native::interface::{Form, Signature};
use crate::native::wire::{self, Arena, Content, Item};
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
    pub tracked: Tracked,
    /// What an object in the result reaches.
    made_from: Vec<ResourceKey>,
    /// What the plugin has returned. The frame owns it.
    result: Option<Word>,
    failure: Option<Fault>,
    /// Whether the failure is the plugin's own, from `lz_fail`.
    gave_reason: bool,
    /// What the latest callback returned.
    answer: Arena,
}

/// An object that the plugin lends to a callback.
struct Lent {
    key: ResourceKey,
    passing: Passing,
    object: Foreign,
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
        let types = match &caller {
            Caller::Script(call) => {
                (0..call.types.len()).map(|at| call.type_argument(at).clone()).collect()
            }
            Caller::Host(_) => Vec::new(),
        };
        Running {
            types,
            made_from,
            caller,
            is_loose: false,
            is_shortcut: false,
            signature,
            tracked: Tracked::new(resources),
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
        let public =
            abi::Call { host: &HOST, data: data.0, count: self.signature.parameters.len() };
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
        running.finish(if status == abi::OK { Ok(()) } else { Err(silent()) })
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
                write_loose(self.caller.heap(), &gather(result)?, &ty)?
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
        if arguments.len() != parameters.len() {
            let (given, wanted) = (arguments.len(), parameters.len());
            return Err(Error::host(format!(
                "it gave {given} arguments to a callback of {wanted}"
            )));
        }
        if self.failure.is_some() {
            return Ok(wire::UNIT);
        }
        let mut loan_slots = LoanSlots::default();
        let function = self.caller.script()?.args[position];
        let answer = self.run_callback(function, arguments, parameters, &mut loan_slots);
        loan_slots.end(self.caller.heap());
        let Some(answer) = answer? else { return Ok(wire::UNIT) };
        let mut arena = Arena::default();
        let sent = self.codec().send(answer, result, &mut arena);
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
        let (mut words, mut lent) = (Vec::new(), Vec::new());
        for (item, form) in arguments.iter().zip(parameters) {
            let word = self.callback_argument(item, form, loan_slots, &mut lent);
            words.push(word.inspect_err(|_| self.caller.heap().release_all(&words))?);
        }
        let call = self.caller.script()?;
        let mut loans = Loans::new(call.env.loans);
        lent.iter_mut()
            .for_each(|Lent { key, passing, object }| loans.add(*key, loan(object, *passing)));
        let env = Environment { loans: Some(&loans), ..*call.env };
        let answer = call.vm.call(call.state, &env, function, &mut words);
        Ok(answer.map_err(|fault| self.failure = Some(fault)).ok())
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

static HOST: abi::Host = abi::Host {
    size: size_of::<abi::Host>() as u32,
    revision: abi::REVISION,
    give,
    fail,
    invoke,
    charge,
    reserve,
    memory_left,
    nanoseconds_left,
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
