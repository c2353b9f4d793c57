//! Calls a plugin's function for a script.
//!
//! Invariant: each object among the arguments is checked out of the store while the plugin runs, and
//! so is the root of each part. So even a careless signature cannot give a plugin two ways to one object that it may change.

#![allow(unsafe_code)]

use std::any::Any;
use std::ffi::c_void;

use lozenge_lang::store::part::Part;
use lozenge_lang::store::resource::{LoanGuard, ResourceKey};
use lozenge_lang::store::{Call, Environment, Fault, Heap, Native, Word};

use super::frame::{Caller, Running};
use super::handler::Borrowed;
use super::key::KeyCode;
use super::object::{Foreign, ResourceType};
use super::part::{self, Found, Whole};
use super::table::Data;
use crate::convert::types::Passing;
use crate::declare::checkout::{Checkout, TableAccess, guarded_loan};
use crate::declare::invoke::within_limit;
use crate::declare::part::checkout::rival_views;
use crate::declare::resource::{unavailable, wrong_type};
use crate::native::abi;
use crate::native::interface::{CheckedFunction, Form, Signature};
use crate::native::wire::{self, Arena};
use crate::{Error, Result};

pub(super) struct Function {
    pub code: abi::Code,
    pub data: Data,
    pub keys: KeyCode,
    pub checked: CheckedFunction,
    pub resources: &'static [ResourceType],
    pub is_loose: bool,
    pub is_shortcut: bool,
    pub is_reentrant: bool,
    /// For a shortcut that puts an element in a collection, the one that gives its length.
    pub length: Option<Native>,
}

impl Function {
    pub fn into_native(self) -> Native {
        Native::new(move |call| self.call(call))
    }

    fn call(&self, call: &mut Call<'_>) -> Result<Word, Fault> {
        let CheckedFunction { signature, made_from, .. } = &self.checked;
        let (found, held) = Default::default();
        let mut holds = Holds { found, held, env: call.env, resources: self.resources };
        let roots = made_from.iter().filter_map(|&at| {
            let word = object_in(call.heap(), call.args[at], &signature.parameters[at])?;
            call.heap().root_resource(word)
        });
        let made_from = roots.collect();
        let mut running = Running::new(Caller::Script(call), signature, self.resources, made_from);
        (running.is_loose, running.is_shortcut) = (self.is_loose, self.is_shortcut);
        running.tracked.code = self.keys;
        running.borrowed = self.is_reentrant.then(Borrowed::default);
        let mut arena = Arena::default();
        let result = match arguments(signature, &mut running, &mut holds, &mut arena) {
            Ok(arguments) => {
                holds.hand_over();
                running.borrowed.iter_mut().for_each(|it| it.viewed.extend(holds.viewed()));
                // SAFETY: the arguments are those of the plugin's own signature, and the arena and
                // the holds keep all that they point to until it returns.
                running.run(self.data, |call| unsafe { (self.code)(call, arguments.as_ptr()) })
            }
            Err(error) => running.finish(Err(error)),
        };
        let grew = holds.release(call.heap_mut());
        let word = result?;
        let room = if grew { within_limit(call.heap_mut()) } else { Ok(()) };
        let room = room.and_then(|()| self.limit_growth(call, &arena));
        call.heap_mut().or_release(room, &[word]).map(|()| word)
    }

    /// As for a field of the application's, one call from the host cannot grow a collection by more
    /// than the memory limit.
    fn limit_growth(&self, call: &mut Call<'_>, arguments: &Arena) -> Result<(), Fault> {
        let Some(length) = &self.length else { return Ok(()) };
        let (added, limit) = (arguments.bytes(), call.heap().memory_limit());
        if call.heap().meter.note_given(added) > limit
            && added.saturating_mul(length.call(call)?.as_int() as usize) > limit
        {
            return Err(call.heap().out_of_memory());
        }
        Ok(())
    }
}

/// The argument itself, or for an `Option` of a resource what is in it.
fn object_in(heap: &Heap, word: Word, form: &Form) -> Option<Word> {
    if matches!(form, Form::Container(..)) && form.object().is_some() {
        heap.option(word)
    } else {
        Some(word)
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
        let word = running.caller.script()?.args[position];
        arguments.push(match form {
            _ if let Some((name, passing)) = form.object() => {
                let heap = running.caller.heap();
                let Some(word) = object_in(heap, word, form) else {
                    arguments.push(arena.items(abi::OPTION, Vec::new()));
                    continue;
                };
                let (ty, pointer) = holds.hold(heap, word, name, passing)?;
                if let Some(borrowed) = &mut running.borrowed {
                    let root = heap.part(word).map_or(word, |part| part.root.into());
                    borrowed.origins.push((position, (ty.name, pointer), root));
                }
                if position == 0 {
                    running.tracked.whole = Some(Whole { word, ty, pointer, passing });
                }
                let kind = if passing == Passing::Owned { abi::OWNED } else { abi::BORROWED };
                let object = arena.object(kind, ty.name, pointer);
                if let Form::Object(..) = form {
                    object
                } else {
                    arena.items(abi::OPTION, vec![object])
                }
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
    /// It comes first, so that it is dropped while the roots are still held.
    found: Found,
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
    ) -> Result<(&'static ResourceType, *mut c_void)> {
        let Some(Part { root, path }) = heap.part(word).cloned() else {
            return self.hold_whole(heap, word, name, passing);
        };
        if passing == Passing::Owned {
            return Err(Error::host(format!("this `{name}` is a part, and cannot be moved")));
        }
        heap.meter.charge(path.route.steps as u64)?;
        let steps = part::steps(&path).unwrap_or_default();
        let ends = steps.first().zip(steps.last()).filter(|(_, last)| last.part.name == name);
        let (first, last) = ends.ok_or_else(|| wrong_type(name))?;
        let access = if path.route.is_exclusive { Passing::Exclusive } else { passing };
        let key = heap.resource(root.into());
        let is_rival = |it: &Hold<'_>| {
            Some(it.key) == key && (it.passing, access) != (Passing::View, Passing::View)
        };
        if passing == Passing::View && self.held.iter().any(is_rival) {
            return Err(rival_views(name));
        }
        let (_, root) = self.hold_whole(heap, root.into(), first.whole.name, access)?;
        // SAFETY: the root is this plugin's, has that type, and is held with that access until
        // `release` has dropped `found`. The argument keeps its path alive for the whole call.
        let pointer = unsafe { self.found.follow(root, &steps, access == Passing::Exclusive) }?;
        Ok((last.part, pointer))
    }

    fn hold_whole(
        &mut self,
        heap: &mut Heap,
        word: Word,
        name: &str,
        passing: Passing,
    ) -> Result<(&'static ResourceType, *mut c_void)> {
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
                Checkout::begin(resources, key, name, exclusive, false).or_else(|error| {
                    Checkout::viewed_further_out(self.env, key).filter(|_| !exclusive).ok_or(error)
                })?
            };
            self.held.push(Hold { key, passing, checkout, guard: None });
        }
        let Hold { checkout, guard, .. } = &mut self.held[at];
        let borrow = checkout.borrow(name, exclusive, &mut TableAccess::Unavailable, |loan| {
            guarded_loan(self.env, loan, exclusive, guard)
        });
        let object = borrow?.into_view();
        let is_ours = |foreign: &&Foreign| foreign.is(name, self.resources);
        let foreign = object.downcast_ref().filter(is_ours).ok_or_else(|| wrong_type(name))?;
        Ok((foreign.ty, foreign.pointer))
    }

    /// The objects that are out of their slots, but are only viewed.
    fn viewed(&self) -> impl Iterator<Item = (ResourceKey, Foreign)> {
        self.held.iter().filter(|hold| hold.passing == Passing::View).filter_map(|hold| {
            let object: &Foreign = hold.checkout.taken(hold.key)?.get().downcast_ref()?;
            Some((hold.key, object.alias()))
        })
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

    /// Puts the objects back, and tells whether one has grown.
    fn release(self, heap: &mut Heap) -> bool {
        drop(self.found);
        let weigh: fn(&dyn Any) -> _ = |object| object.downcast_ref().map(Foreign::weight);
        let mut grew = false;
        for Hold { passing, checkout, .. } in self.held {
            grew |=
                checkout.end(&mut heap.resources, (passing == Passing::Exclusive).then_some(weigh));
        }
        grew
    }
}
