//! Puts a new script in the place of a running one, and carries its state over.
//!
//! Invariant: nothing of the old script changes until it is certain that the reload succeeds.

use std::collections::BTreeSet;

use lozenge_lang::vm::InstanceKey;

use super::Store;
use super::load::Predecessor;
use super::state::{Place, Survey, Variable};
use crate::{Grants, Instance, Result, Script};

/// Which values [`Store::reload`] carries over to the new script.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum CarryOver {
    /// Each `let mut` of plain data whose name and whose type's whole shape are unchanged.
    #[default]
    SameShape,
    /// All that [`Store::restore`] would: also `Ref`s, and values whose fields and variants match by
    /// name. Opaque values carry over even if they cannot be saved.
    ByName,
}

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
    /// data, or are shadowed by a later one. With [`CarryOver::ByName`], also the paths to fields
    /// that are gone.
    pub fn dropped(&self) -> &[String] {
        &self.dropped
    }
}

impl Store {
    /// Chooses which values each reload from now on carries over.
    pub fn set_carry_over(&mut self, rule: CarryOver) {
        self.carry_over = rule;
    }

    /// Puts a new script in the place of an instance, which stays a valid key.
    ///
    /// If the grants are refused or the new top level fails, the old script goes on as it was.
    /// Otherwise each `let mut` of plain data keeps its value where the name and the type's whole
    /// shape still match, and the old script's handlers become `stale`. [`Store::set_carry_over`] can
    /// have more kept.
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
        let report = self.carry_over(old, new).inspect_err(|_| self.discard(new))?;
        if !self.fits_without(old) {
            self.discard(new);
            let note = "with the variables that carry over, the new script would be over the limit";
            let error = crate::Error::from(self.heap().out_of_memory());
            return Err(error.edit(|diagnostic| diagnostic.notes.push(note.into())));
        }
        self.relink(old, new)?;
        self.instances[instance.id] = new;
        self.discard(old);
        Ok(report)
    }

    fn carry_over(&mut self, old: InstanceKey, new: InstanceKey) -> Result<Reload> {
        let (Survey { plain, others }, successors) = (self.survey(old), self.survey(new).plain);
        let (mut kept, mut rest) = (Vec::new(), Vec::new());
        for variable in plain {
            let successor = successors.binary_search_by(|it| it.name.cmp(&variable.name));
            if let Ok(Variable { place: Place::Global(var), ty, .. }) =
                successor.map(|position| &successors[position])
                && matches!(variable.place, Place::Global(_))
                && variable.ty.same_shape(ty)
            {
                self.machine.set_global(new, *var, self.heap().retain(variable.value));
                kept.push(variable.name);
            } else {
                rest.push(variable);
            }
        }
        let dropped: BTreeSet<String> = match self.carry_over {
            CarryOver::SameShape => rest
                .into_iter()
                .map(|it| it.name)
                .chain(others.into_iter().map(|it| it.0))
                .collect(),
            CarryOver::ByName => {
                let report = self.migrate(Survey { plain: rest, others }, new)?;
                kept.extend_from_slice(report.kept());
                kept.sort();
                report.dropped().iter().cloned().collect()
            }
        };
        Ok(Reload { kept, dropped: dropped.into_iter().collect() })
    }

    /// Whether the store would keep to its memory limit if this instance were removed.
    fn fits_without(&mut self, instance: InstanceKey) -> bool {
        if self.memory_used() <= self.limits.memory {
            return true;
        }
        self.collect();
        let handlers = self.inspector().handlers_of(instance);
        let (in_tasks, task_bytes) = self.machine.view().weight_of_tasks(instance);
        let values = self.machine.view().globals(instance).chain(handlers).chain(in_tasks);
        let freed = self.heap().held_only_by(values) + task_bytes;
        self.memory_used().saturating_sub(freed) <= self.limits.memory
    }
}
