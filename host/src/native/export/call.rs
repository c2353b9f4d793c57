//! Runs a Rust plugin's functions and constructors for the host.
//!
//! Invariant: the heap of a call ends with it. An object that stays the host's is only lent to that
//! heap, or is taken out again before it goes.

#![allow(unsafe_code)]

use std::any::Any;
use std::cell::{Ref, RefMut};
use std::ptr::NonNull;

use lozenge_lang::store::resource::{Absent, Lender};
use lozenge_lang::store::{self, Call, Environment, Fault, Heap, Native, Reenter, State, Word};
use lozenge_lang::vm::Label;

use super::host::Host;
use super::object::{self, Exported, Outbound};
use super::{Constructor, Step};
use crate::convert::types::Passing;
use crate::declare::resource::unavailable;
use crate::loan::{Borrow, Loan, LoanSlots, Loans};
use crate::native::codec::{self, Codec};
use crate::native::interface::{CheckedFunction, Form};
use crate::native::wire::{self, Arena, Content, Item};
use crate::native::{Grant, abi};
use crate::{AnyResource, Error, Footprint, Result};

/// The `data` of a function.
pub(super) struct Function {
    pub code: Native,
    pub checked: CheckedFunction,
}

/// The `data` of a constructor.
pub(super) struct Maker {
    pub constructor: Constructor,
    pub options: store::Type,
}

/// Makes a heap with no memory limit. The script has already paid for the arguments, so its limits
/// are imposed only after they have been copied in.
pub(super) fn unlimited() -> State {
    let mut state = State::default();
    state.heap.set_memory_limit(usize::MAX);
    state
}

/// Hands a call's result to the host.
pub(super) fn give(
    host: &Host<'_>,
    heap: &mut Heap,
    types: &[store::Type],
    mut outbound: Outbound,
    result: Word,
    form: &Form,
) -> Result<()> {
    // The limit is lifted to send the result. Converting it would count each part at its size in
    // Rust, which is more than it will cost the script.
    heap.set_memory_limit(usize::MAX);
    let mut arena = Arena::default();
    let result = Codec { heap, types, side: &mut outbound }.send(result, form, &mut arena)?;
    outbound.hand_over();
    // SAFETY: the codec made the value, and the arena is still there.
    unsafe { host.give(result) }
}

pub(super) unsafe extern "C" fn function(
    call: *mut abi::Call,
    arguments: *const abi::Value,
) -> abi::Status {
    // SAFETY: the host passes a running call, with the `data` of this row and the arguments that
    // its signature asks for. The objects among them are this plugin's, under the header's rules.
    unsafe {
        let function = &*(*call).data.cast::<Function>();
        let signature = &function.checked.signature;
        Host::serve(call, &signature.name, |host| {
            let items = Item::all(arguments, (*call).count)?;
            let objects =
                items.iter().zip(&signature.parameters).map(|(item, form)| claim(item, form));
            function.serve(host, items, objects.collect())
        })
    }
}

/// An object among the arguments.
enum Claim<'a> {
    Moved(Box<Exported>),
    Changed(&'a mut Option<AnyResource>),
    Lent(Borrow<'a>, &'static str),
}

/// # Safety
/// The item is an argument of that form from the host, and the call outlasts `'a`.
unsafe fn claim<'a>(item: &'a Item, form: &'static Form) -> Option<Claim<'a>> {
    let (name, passing) = form.object()?;
    let item = if let Content::Option(payload) = item.content().ok()? { payload? } else { item };
    let exclusive = passing != Passing::View;
    // SAFETY: the pointer is one that this plugin made. The host forgets a moved object, lets
    // nothing else use one that may be changed, and lets nothing change one that is viewed.
    unsafe {
        match item.content().ok()? {
            Content::Owned(_, pointer) => Some(Claim::Moved(Box::from_raw(pointer.cast()))),
            Content::Borrowed(_, pointer) => {
                if exclusive && let Exported::Owned(owned) = &mut *pointer.cast() {
                    return Some(Claim::Changed(owned));
                }
                Some(Claim::Lent(Exported::borrow(pointer.cast(), exclusive)?, name))
            }
            _ => None,
        }
    }
}

/// The arguments of a call, in its heap.
struct Arguments<'a> {
    words: Vec<Word>,
    loan_slots: LoanSlots,
    loans: Loans<'a>,
    /// The resources to put back after the call. Meanwhile they are in the heap, so that it measures
    /// their memory again when the function has changed them.
    changed: Vec<(Word, &'a mut Option<AnyResource>)>,
}

impl<'a> Arguments<'a> {
    fn enter(&mut self, heap: &mut Heap, claim: Claim<'a>) -> Result<Word> {
        let gone = || unavailable("object", Absent::Gone);
        match claim {
            Claim::Moved(object) => match *object {
                Exported::Owned(Some(resource)) => Ok(resource.enter(heap, &[])?),
                _ => Err(gone()),
            },
            Claim::Changed(place) => {
                let word = place.take().ok_or_else(gone)?.enter(heap, &[])?;
                self.changed.push((word, place));
                Ok(word)
            }
            Claim::Lent(mut borrow, type_name) => {
                let footprint = |_: &dyn Any| Footprint::default();
                let briefly = match &mut borrow {
                    Borrow::View(object) => Borrow::View(*object),
                    Borrow::Exclusive(object) => Borrow::Exclusive(*object),
                };
                let (word, key, _) =
                    self.loan_slots.begin(heap, Loan { borrow: briefly, type_name, footprint })?;
                self.loans.add(key, Loan { borrow, type_name, footprint });
                Ok(word)
            }
        }
    }
}

impl Function {
    fn serve<'a>(
        &self,
        host: &Host<'_>,
        items: &'a [Item],
        claims: Vec<Option<Claim<'a>>>,
    ) -> Result<()> {
        let mut state = unlimited();
        let (loan_slots, loans) = (LoanSlots::default(), Loans::new(None));
        let mut arguments = Arguments { words: Vec::new(), loan_slots, loans, changed: Vec::new() };
        // Only the host knows the real type arguments. On this side each of them is `Data`, so a
        // value carries its own description.
        let types = vec![store::Type::Data; self.checked.described];
        let mut bridge =
            Bridge { host, parameters: &self.checked.signature.parameters, types: &types };
        let result = self.run(&mut state, &mut bridge, &mut arguments, items.iter().zip(claims));
        for (word, place) in arguments.changed {
            *place = codec::withdraw(&mut state.heap, word).ok();
        }
        let (heap, mut result) = (&mut state.heap, result?);
        if self.checked.changes_self {
            result = heap.new_record(0, &[arguments.words[0], result])?;
        }
        let form = &self.checked.signature.result;
        give(host, heap, &types, Outbound::for_result(items), result, form)
    }

    fn run<'a>(
        &self,
        state: &mut State,
        bridge: &mut Bridge<'_>,
        arguments: &mut Arguments<'a>,
        given: impl Iterator<Item = (&'a Item, Option<Claim<'a>>)>,
    ) -> Result<Word> {
        let heap = &mut state.heap;
        for ((item, claim), form) in given.zip(bridge.parameters) {
            let word = match claim {
                Some(claim) if matches!(form, Form::Object(..)) => arguments.enter(heap, claim)?,
                Some(claim) => {
                    let object = arguments.enter(heap, claim)?;
                    heap.new_record(Word::SOME_TAG, &[object])?
                }
                None => receive(heap, bridge.types, item, form)?,
            };
            arguments.words.push(word);
        }
        let types = bridge.types.iter().map(|ty| heap.new_type(ty.clone()));
        let types = &types.collect::<Result<Vec<_>, _>>()?;
        bridge.host.impose_limits(heap);
        let env = &Environment { loans: Some(&arguments.loans), ..Environment::default() };
        let args = &mut arguments.words;
        Ok(self.code.call(&mut Call { state, args, types, env, vm: bridge })?)
    }
}

/// Stands in for the VM, and sends a function's callbacks on to the host.
struct Bridge<'a> {
    host: &'a Host<'a>,
    parameters: &'a [Form],
    types: &'a [store::Type],
}

/// Keeps the borrows that are lent to a callback from being used otherwise.
#[derive(Default)]
struct Guards<'l> {
    views: Vec<Ref<'l, dyn Any>>,
    exclusive: Vec<RefMut<'l, dyn Any>>,
}

impl<'l> Guards<'l> {
    /// Gives `None` if the word is not a loan.
    fn lend(
        &mut self,
        heap: &Heap,
        loans: &'l dyn Lender,
        word: Word,
        passing: Passing,
    ) -> Option<Exported> {
        let key = heap.resource(word)?;
        let is_exclusive = passing != Passing::View;
        let object = if is_exclusive {
            NonNull::from(&mut **self.exclusive.push_mut(loans.exclusive(key)?))
        } else {
            NonNull::from(&**self.views.push_mut(loans.view(key)?))
        };
        Some(Exported::Lent {
            object,
            is_exclusive,
            footprint: Footprint(heap.resources.footprint(key)),
        })
    }
}

/// Copies a value of the host's into the plugin's heap.
pub(super) fn receive(
    heap: &mut Heap,
    types: &[store::Type],
    item: &Item,
    form: &Form,
) -> Result<Word> {
    Codec { heap, types, side: &mut Outbound::default() }.receive(item, form)
}

/// Lays out the borrowed arguments of a callback or a handler, and has `call` hand them to the host.
/// They keep to the header until it returns.
pub(super) fn with_arguments<R>(
    host: &Host<'_>,
    heap: &mut Heap,
    types: &[store::Type],
    loans: Option<&dyn Lender>,
    words: &[Word],
    parameters: &[Form],
    call: impl FnOnce(&mut Heap, &mut [abi::Value]) -> Result<R>,
) -> Result<R> {
    heap.set_memory_limit(usize::MAX);
    let (mut guards, mut outbound, mut arena) =
        (Guards::default(), Outbound::default(), Arena::default());
    let arguments = words.iter().zip(parameters).map(|(&word, form)| match form {
        Form::Object(name, passing)
            if let Some(lent) = loans.and_then(|it| guards.lend(heap, it, word, *passing)) =>
        {
            Ok(outbound.add(lent, name, &mut arena))
        }
        _ => Codec { heap, types, side: &mut outbound }.send(word, form, &mut arena),
    });
    let result = arguments.collect::<Result<Vec<_>>>().and_then(|mut arguments| {
        outbound.hand_over();
        call(heap, &mut arguments)
    });
    host.impose_limits(heap);
    result
}

impl Reenter for Bridge<'_> {
    fn call(
        &mut self,
        state: &mut State,
        env: &Environment<'_>,
        function: Word,
        args: &mut [Word],
    ) -> Result<Word, Fault> {
        let (Bridge { host, types, .. }, heap, position) =
            (&*self, &mut state.heap, function.bits());
        let result = match self.parameters.get(position as usize) {
            Some(Form::Callback(parameters, result)) => {
                with_arguments(host, heap, types, env.loans, args, parameters, |heap, arguments| {
                    // SAFETY: the values last for this closure.
                    unsafe {
                        host.invoke(position, arguments, |it| receive(heap, types, it, result))
                    }
                })
            }
            _ => Err(Error::host("this is not one of the function's callbacks")),
        };
        heap.release_all(args);
        result.map_err(Error::into_fault)
    }

    fn caller(&self) -> Option<Label> {
        self.host.caller()
    }

    fn can_suspend(&self) -> bool {
        false
    }
}

/// Runs one step of a constructor, and has `deliver` hand what it made to the host.
///
/// # Safety
/// The host has just passed `call` and `grant` to a row that has a [`Maker`].
unsafe fn construct<R>(
    call: *mut abi::Call,
    grant: *const abi::Grant,
    step: fn(&Constructor) -> &Step<R>,
    deliver: impl FnOnce(&Host<'_>, R) -> Result<()>,
) -> abi::Status {
    // SAFETY: the caller's promise.
    unsafe {
        let Maker { constructor, options } = &*(*call).data.cast::<Maker>();
        Host::serve(call, &constructor.name, |host| {
            let mut heap = unlimited().heap;
            let options = receive(
                &mut heap,
                &[],
                Item::one((*grant).options)?,
                &Form::Plain(options.clone()),
            )?;
            let folder = wire::path(wire::c_bytes((*grant).folder));
            let grant = Grant { folder, read_only: (*grant).read_only != 0 };
            deliver(host, step(constructor)(&heap, options, &grant)?)
        })
    }
}

pub(super) unsafe extern "C" fn plan(
    call: *mut abi::Call,
    grant: *const abi::Grant,
    sink: *mut abi::Footprint,
) -> abi::Status {
    // SAFETY: these are the host's arguments.
    unsafe {
        construct(
            call,
            grant,
            |it| &it.plan,
            |_, footprint| {
                object::report(&footprint, sink);
                Ok(())
            },
        )
    }
}

pub(super) unsafe extern "C" fn open(
    call: *mut abi::Call,
    grant: *const abi::Grant,
) -> abi::Status {
    let deliver = |host: &Host<'_>, resource: AnyResource| {
        let (name, mut outbound, mut arena) =
            (resource.type_name, Outbound::default(), Arena::default());
        let object = outbound.add(Exported::Owned(Some(resource)), name, &mut arena);
        outbound.hand_over();
        // SAFETY: the arena, which has the type's name, is still there.
        unsafe { host.give(object) }
    };
    // SAFETY: these are the host's arguments.
    unsafe { construct(call, grant, |it| &it.open, deliver) }
}
