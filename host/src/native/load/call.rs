//! Calls a plugin's function for a script.
//!
//! Invariant: each object among the arguments is checked out of the store while the plugin runs.
//! So even a careless signature cannot give a plugin two ways to one object that it may change.

#![allow(unsafe_code)]

use std::any::Any;

use std::ffi::c_void;

use lozenge_lang::store::resource::{LoanGuard, ResourceKey};
use lozenge_lang::store::{Call, Environment, Fault, Heap, Native, Word};

use super::frame::Running;
use super::object::{Foreign, ResourceType};
use super::table::Data;
use crate::Result;
use crate::convert::types::Passing;
use crate::declare::checkout::{Checkout, TableAccess, guarded_loan};
use crate::declare::resource::{unavailable, wrong_type};
use crate::native::abi;
use crate::native::interface::{CheckedFunction, Form, Signature};
use crate::native::wire::{self, Arena};

struct Function {
    code: unsafe extern "C" fn(*mut abi::Call, *const abi::Value) -> abi::Status,
    data: Data,
    checked: CheckedFunction,
    resources: &'static [ResourceType],
    is_loose: bool,
}

pub(super) fn native(
    row: &abi::Function,
    checked: CheckedFunction,
    resources: &'static [ResourceType],
) -> Result<Native, String> {
    let code =
        row.call.ok_or_else(|| format!("`{}` has no code to call", checked.signature.name))?;
    let is_loose = row.flags & abi::LOOSE != 0;
    let function = Function { code, data: Data(row.data), checked, resources, is_loose };
    Ok(Native::new(move |call| function.call(call)))
}

impl Function {
    fn call(&self, call: &mut Call<'_>) -> Result<Word, Fault> {
        let CheckedFunction { signature, made_from, .. } = &self.checked;
        let mut holds = Holds { held: Vec::new(), env: call.env, resources: self.resources };
        let mut running = Running::new(call, signature, self.resources, made_from);
        running.is_loose = self.is_loose;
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

/// One object among the arguments.
struct Hold<'l> {
    key: ResourceKey,
    passing: Passing,
    checkout: Checkout,
    guard: Option<LoanGuard<'l>>,
}

/// The objects among the arguments of one call.
struct Holds<'l> {
    held: Vec<Hold<'l>>,
    env: &'l Environment<'l>,
    resources: &'static [ResourceType],
}

impl Holds<'_> {
    fn hold(
        &mut self,
        heap: &mut Heap,
        word: Word,
        name: &str,
        passing: Passing,
    ) -> Result<(&'static str, *mut c_void)> {
        let key = heap.resource(word).unwrap_or_default();
        let exclusive = passing != Passing::View;
        let is_twin = |it: &Hold<'_>| !exclusive && (it.key, it.passing) == (key, passing);
        let at = self.held.iter().position(is_twin).unwrap_or(self.held.len());
        if at == self.held.len() {
            let resources = &mut heap.resources;
            let checkout = if passing == Passing::Owned {
                resources.note_use(key, true)?;
                Checkout::Taken(key, resources.take(key).map_err(|why| unavailable(name, why))?)
            } else {
                Checkout::begin(resources, key, name, exclusive, false)?
            };
            self.held.push(Hold { key, passing, checkout, guard: None });
        }
        let Hold { checkout, guard, .. } = &mut self.held[at];
        let borrow = checkout.borrow(name, exclusive, &mut TableAccess::Unavailable, |loan| {
            guarded_loan(self.env, loan, exclusive, guard)
        });
        let object = borrow?.into_view();
        // A host can grant an object of another plugin whose type has the same name.
        let is_ours = |foreign: &&Foreign| {
            foreign.ty.name == name
                && self.resources.as_ptr_range().contains(&&raw const *foreign.ty)
        };
        let foreign = object.downcast_ref().filter(is_ours).ok_or_else(|| wrong_type(name))?;
        Ok((foreign.ty.name, foreign.pointer))
    }

    /// Records that the `move` arguments have moved to the plugin, which must now drop them.
    fn hand_over(&mut self) {
        for hold in self.held.extract_if(.., |hold| hold.passing == Passing::Owned) {
            if let Checkout::Taken(_, mut object) = hold.checkout
                && let Some(foreign) = object.get_mut().and_then(<dyn Any>::downcast_mut::<Foreign>)
            {
                foreign.disown();
            }
        }
    }

    fn release(self, heap: &mut Heap) {
        let weigh: fn(&dyn Any) -> _ = |object| object.downcast_ref().map(Foreign::weight);
        for Hold { passing, checkout, .. } in self.held {
            checkout.end(&mut heap.resources, (passing == Passing::Exclusive).then_some(weigh));
        }
    }
}
