//! Calls a plugin's function for a script.
//!
//! Invariant: each object among the arguments is checked out of the store while the plugin runs.
//! So even a careless signature cannot give a plugin two ways to one object that it may change.

#![allow(unsafe_code)]

use std::any::Any;

use std::ffi::c_void;

use lozenge_lang::store::resource::{Absent, Lender, LoanGuard, Object, ResourceKey};
use lozenge_lang::store::{Call, Fault, Heap, Native, Word};

use super::frame::Running;
use super::object::{Foreign, ResourceType};
use super::table::Data;
use crate::Result;
use crate::convert::types::Passing;
use crate::declare::resource::{unavailable, wrong_type};
use crate::native::abi;
use crate::native::interface::{CheckedFunction, Form, Signature};
use crate::native::wire::{self, Arena};

struct Function {
    code: unsafe extern "C" fn(*mut abi::Call, *const abi::Value) -> abi::Status,
    data: Data,
    checked: CheckedFunction,
    resources: &'static [ResourceType],
}

pub(super) fn native(
    row: &abi::Function,
    checked: CheckedFunction,
    resources: &'static [ResourceType],
) -> Result<Native, String> {
    let code =
        row.call.ok_or_else(|| format!("`{}` has no code to call", checked.signature.name))?;
    let function = Function { code, data: Data(row.data), checked, resources };
    Ok(Native::new(move |call| function.call(call)))
}

impl Function {
    fn call(&self, call: &mut Call<'_>) -> Result<Word, Fault> {
        let CheckedFunction { signature, made_from, .. } = &self.checked;
        let mut holds = Holds { held: Vec::new(), loans: call.loans, resources: self.resources };
        let mut running = Running::new(call, signature, self.resources, made_from);
        let mut arena = Arena::default();
        let result = match arguments(signature, &mut running, &mut holds, &mut arena) {
            Ok(arguments) => {
                holds.hand_over();
                // SAFETY: the arguments are those of the plugin's own signature, and the arena and
                // the holds keep all that they point to until it returns.
                running.run(self.data, |call| unsafe { (self.code)(call, arguments.as_ptr()) })
            }
            Err(error) => running.finish(Err(error)),
        };
        let heap = call.heap_mut();
        holds.release(heap);
        let word = result?;
        // The call may have changed how much memory an object holds.
        let room = heap.make_room(0);
        heap.or_release(room, &[word]).map(|()| word)
    }
}

fn arguments(
    signature: &Signature,
    running: &mut Running<'_, '_>,
    holds: &mut Holds<'_>,
    arena: &mut Arena,
) -> Result<Vec<abi::Value>> {
    let mut arguments = Vec::with_capacity(signature.parameters.len());
    for (position, form) in signature.parameters.iter().enumerate() {
        let word = running.call.args[position];
        arguments.push(match form {
            Form::Object(name, passing) => {
                let (ty, pointer) = holds.hold(running.call.heap_mut(), word, name, *passing)?;
                let kind = if *passing == Passing::Owned { abi::OWNED } else { abi::BORROWED };
                arena.object(kind, ty, pointer)
            }
            Form::Callback(..) => {
                wire::scalar(abi::CALLBACK, abi::Content { handle: position as u64 })
            }
            _ => running.codec().send(word, form, arena)?,
        });
    }
    Ok(arguments)
}

enum Hold<'l> {
    Stored(Object),
    Lent(LoanGuard<'l>),
}

impl Hold<'_> {
    /// Gives `None` if another thread has a view of an object that is to be changed.
    fn foreign(&mut self, passing: Passing) -> Option<&Foreign> {
        match (self, passing) {
            (Hold::Stored(object), Passing::View) => object.get().downcast_ref(),
            (Hold::Stored(object), _) => object.get_mut()?.downcast_ref(),
            (Hold::Lent(object), _) => object.get().downcast_ref(),
        }
    }
}

/// The objects among the arguments of one call.
struct Holds<'l> {
    held: Vec<(ResourceKey, Passing, Hold<'l>)>,
    loans: &'l dyn Lender,
    resources: &'static [ResourceType],
}

impl<'l> Holds<'l> {
    fn hold(
        &mut self,
        heap: &mut Heap,
        word: Word,
        name: &str,
        passing: Passing,
    ) -> Result<(&'static str, *mut c_void)> {
        let key = heap.resource(word).unwrap_or_default();
        let is_twin =
            |(held, how, _): &(_, _, _)| (*held, *how, passing) == (key, Passing::View, *how);
        let at = self.held.iter().position(is_twin).unwrap_or(self.held.len());
        if at == self.held.len() {
            heap.resources.note_use(key, passing != Passing::View)?;
            let hold = self.check_out(heap, key, passing).map_err(|why| unavailable(name, why))?;
            self.held.push((key, passing, hold));
        }
        // A host can grant an object of another plugin whose type has the same name.
        let is_ours = |foreign: &&Foreign| {
            foreign.ty.name == name
                && self.resources.as_ptr_range().contains(&&raw const *foreign.ty)
        };
        let foreign =
            self.held[at].2.foreign(passing).filter(is_ours).ok_or_else(|| wrong_type(name))?;
        Ok((foreign.ty.name, foreign.pointer))
    }

    fn check_out(
        &self,
        heap: &mut Heap,
        key: ResourceKey,
        passing: Passing,
    ) -> Result<Hold<'l>, Absent> {
        if passing == Passing::Owned {
            return heap.resources.take(key).map(Hold::Stored);
        }
        match heap.resources.check_out(key) {
            Err(Absent::Lent) => {
                let held = heap.resources.hold(self.loans, key, passing != Passing::View);
                held.map(Hold::Lent).ok_or(Absent::InUse)
            }
            stored => stored.map(Hold::Stored),
        }
    }

    /// Records that the `move` arguments have moved to the plugin, which must now drop them.
    fn hand_over(&mut self) {
        for (_, _, hold) in self.held.extract_if(.., |(_, passing, _)| *passing == Passing::Owned) {
            if let Hold::Stored(mut object) = hold
                && let Some(foreign) = object.get_mut().and_then(<dyn Any>::downcast_mut::<Foreign>)
            {
                foreign.disown();
            }
        }
    }

    fn release(self, heap: &mut Heap) {
        for (key, passing, hold) in self.held {
            if let Hold::Stored(mut object) = hold {
                let changed = object.get_mut().filter(|_| passing == Passing::Exclusive);
                let bytes = changed.and_then(|object| object.downcast_ref()).map(Foreign::weight);
                heap.resources.check_in(key, object, bytes);
            }
        }
    }
}
