//! Puts a new script in the place of a running one, and carries its state over.
//!
//! Invariant: nothing of the old script changes until it is certain that the reload succeeds.

use std::collections::{BTreeMap, BTreeSet};

use lozenge_lang::compile::Describer;
use lozenge_lang::hir::VarId;
use lozenge_lang::store::{self, Heap, Key, Object, Word};
use lozenge_lang::vm::InstanceKey;
use slotmap::SecondaryMap;

use super::Store;
use super::load::Predecessor;
use crate::script::interface::{Global, Interface};
use crate::{Grants, Instance, Result, Script};

/// What [`Store::reload`] did with the old script's state: its top-level `let mut` variables, and
/// the other top-level variables that hold a `Ref`, a resource that was not granted, or a closure
/// with state of its own. Those of a module are named `module::name`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Reload {
    kept: Vec<String>,
    dropped: Vec<String>,
}

impl Reload {
    /// The variables whose values carried over.
    pub fn kept(&self) -> &[String] {
        &self.kept
    }

    /// The variables whose values were dropped: they are gone, have another type, are not plain
    /// data, or are shadowed by a later one.
    pub fn dropped(&self) -> &[String] {
        &self.dropped
    }
}

impl Store {
    /// Puts a new script in the place of an instance, which stays a valid key.
    ///
    /// If the grants are refused or the new top level fails, the old script goes on as it was.
    /// Otherwise each `let mut` of plain data keeps its value where the name and the type's whole
    /// shape still match, and the old script's handlers become `stale`.
    ///
    /// The new top level has the whole memory limit, beside what the store holds already. If the
    /// store would be over its limit once the old script is gone, the reload fails with `memory`.
    ///
    /// ```
    /// use lozenge::{Engine, Grants, Store};
    ///
    /// let engine = Engine::new();
    /// let old = engine.compile("v1.loz", "let mut n = 0; pub fn next() -> Int { n += 1; n }")?;
    /// let new = engine.compile("v2.loz", "let mut n = 0; pub fn next() -> Int { n += 10; n }")?;
    /// let mut store = Store::new(&engine);
    /// let plugin = store.instantiate(&old, Grants::new())?;
    /// plugin.call::<i64>(&mut store, "next", ())?;
    ///
    /// assert_eq!(store.reload(plugin, &new, Grants::new())?.kept(), ["n"]);
    /// assert_eq!(plugin.call::<i64>(&mut store, "next", ())?, 11);
    /// # Ok::<(), lozenge::Error>(())
    /// ```
    pub fn reload(
        &mut self,
        instance: Instance,
        script: &Script,
        grants: Grants,
    ) -> Result<Reload> {
        let old = self.current(instance)?;
        let headroom = self.attempt(Store::headroom)?;
        let new = self.load(script, grants, Some(Predecessor { instance, headroom }))?;
        self.attempt(|store| store.replace(instance, old, new))
    }

    /// As [`Store::reload`], for a top level that calls async functions.
    pub async fn reload_async(
        &mut self,
        instance: Instance,
        script: &Script,
        grants: Grants,
    ) -> Result<Reload> {
        let old = self.current(instance)?;
        let headroom = self.attempt(Store::headroom)?;
        let new = self.load_async(script, grants, Some(Predecessor { instance, headroom })).await?;
        self.attempt(|store| store.replace(instance, old, new))
    }

    /// What the store holds beside the new script. Garbage would count too, so it goes first.
    fn headroom(&mut self) -> Result<usize> {
        self.collect();
        Ok(self.memory_used().min(self.limits.memory))
    }

    /// Carries the state over and removes the old script, or else removes the new one.
    fn replace(
        &mut self,
        instance: Instance,
        old: InstanceKey,
        new: InstanceKey,
    ) -> Result<Reload> {
        let report = self.carry_over(old, new);
        if !self.fits_without(old) {
            self.discard(new);
            let note = "with the variables that carry over, the new script would be over the limit";
            let error = crate::Error::from(self.heap().out_of_memory());
            return Err(error.edit(|diagnostic| diagnostic.notes.push(note.into())));
        }
        self.instances[instance.id] = new;
        self.discard(old);
        Ok(report)
    }

    fn carry_over(&mut self, old: InstanceKey, new: InstanceKey) -> Reload {
        let scripts = [old, new].map(|key| self.roots.scripts[key].clone());
        let [before, after] = scripts.each_ref().map(|it| carriable_variables(it.interface()));
        let (mut kept, mut carried) = (Vec::new(), BTreeSet::new());
        for (name, (var, shape)) in before {
            if let Some((successor, new_shape)) = after.get(&name)
                && shape.same_shape(new_shape)
                && let Some(word) = self.machine.global(old, var)
            {
                self.machine.set_global(new, *successor, self.heap().retain(word));
                kept.push(name);
                carried.insert(var);
            }
        }

        let (interface, value) = (scripts[0].interface(), |var| self.machine.global(old, var));
        let needs = scripts[0].needs().iter().filter_map(|need| value(need.var));
        let mut search = StateSearch::new(self.heap(), needs);
        let mut is_state = |var, global: &Global| {
            global.is_mutable
                || !interface.types().is_data(global.ty)
                    && value(var).is_some_and(|word| search.holds_state(word))
        };
        let dropped = variables(interface)
            .filter(|&(_, var, global)| !carried.contains(&var) && is_state(var, global));
        let dropped: BTreeSet<String> = dropped.map(|(name, ..)| name).collect();
        Reload { kept, dropped: dropped.into_iter().collect() }
    }

    /// Whether the store would keep to its memory limit if this instance were removed.
    fn fits_without(&mut self, instance: InstanceKey) -> bool {
        if self.memory_used() <= self.limits.memory {
            return true;
        }
        self.collect();
        let handlers = self.inspector().handlers_of(instance);
        let freed = self.heap().held_only_by(self.machine.view().globals(instance).chain(handlers));
        self.memory_used().saturating_sub(freed) <= self.limits.memory
    }
}

/// The top-level variables of all modules in their order, each with its name in a [`Reload`].
fn variables(interface: &Interface) -> impl Iterator<Item = (String, VarId, &Global)> {
    interface.modules.values().flat_map(move |module| {
        interface.globals_of(module).map(move |(var, global)| match &*module.path {
            "" => (global.name.to_string(), var, global),
            path => (format!("{path}::{}", global.name), var, global),
        })
    })
}

/// The `let mut` variables whose values can be carried over, with their types. Of two with one
/// name, the later counts.
fn carriable_variables(interface: &Interface) -> BTreeMap<String, (VarId, store::Type)> {
    let (describer, mut carriable) = (Describer::new(interface.types()), BTreeMap::new());
    for (name, var, global) in variables(interface).filter(|(.., global)| global.is_mutable) {
        if interface.types().is_data(global.ty) && !global.is_moved {
            carriable.insert(name, (var, describer.describe(global.ty, &[])));
        } else {
            carriable.remove(&name);
        }
    }
    carriable
}

/// Finds the values that hold a cell, or a resource other than those that the host granted.
struct StateSearch<'h> {
    heap: &'h Heap,
    /// The answer for each entry so far, so that one which many variables share is visited once.
    known: SecondaryMap<Key, bool>,
}

impl<'h> StateSearch<'h> {
    /// What the `needs` hold is the host's, and so counts as having no state.
    fn new(heap: &'h Heap, needs: impl Iterator<Item = Word>) -> StateSearch<'h> {
        let mut pending: Vec<Key> = needs.filter_map(Word::key).collect();
        let mut known = SecondaryMap::new();
        while let Some(key) = pending.pop() {
            if known.insert(key, false).is_none() {
                heap.parts(key, |child| pending.push(child));
            }
        }
        StateSearch { heap, known }
    }

    /// Every cycle runs through a cell, where the search stops.
    fn holds_state(&mut self, value: Word) -> bool {
        let Some(root) = value.key() else { return false };
        let mut pending = vec![root];
        while let Some(&key) = pending.last() {
            let (waiting, mut found) = (pending.len(), false);
            match self.heap.object(key) {
                _ if let Some(&known) = self.known.get(key) => found = known,
                Object::Cell(_) | Object::Resource(_) => found = true,
                _ => self.heap.parts(key, |child| match self.known.get(child) {
                    Some(&known) => found |= known,
                    None => pending.push(child),
                }),
            }
            if found || pending.len() == waiting {
                pending.truncate(waiting - 1);
                self.known.insert(key, found);
            }
        }
        self.known[root]
    }
}
