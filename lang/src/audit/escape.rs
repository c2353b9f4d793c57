//! No escape: nothing that outlives a call reaches what was lent for that call.
//!
//! When a function ends, it tests that it has not kept a `fresh` parameter. Some locations exist
//! only for one call: a `CanThrow`, a loan from the host, and the cell of a `&mut` parameter. Each
//! is recorded as a [`LentLocation`], and the caller tests that nothing reaches it after the call.

use super::history::{LentLocation, Location, Time};
use super::plan::{Binding, Epilogue, Shown};
use super::{Auditor, breach};
use crate::hir::{AdtId, TyKind, VarKind};
use crate::store::resource::Absent;
use crate::store::{Fault, Word};

const PROMISE: &str = "the promise of no escape";

impl Auditor<'_> {
    /// Records the location, if there is one, that was lent to a parameter that was bound at `now`.
    pub(super) fn note_lent(&mut self, binding: &Binding, cell: Option<Location>, now: Time) {
        let var = &self.plan.program[binding.var];
        let lent = match (var.kind, cell) {
            (_, Some(Location::Cell(entry))) if var.is_lent() => {
                Some((Location::Cell(entry), entry))
            }
            (VarKind::Param(_), _)
                if matches!(self.plan.program[var.ty], TyKind::Resource { .. }) =>
            {
                let value = binding.value.map(|shown| self.argument(shown)).unwrap_or_default();
                let location =
                    self.lent_location(value).filter(|&it| self.history.see(it).since == now);
                location.zip(value.key())
            }
            _ => None,
        };
        if let Some((location, entry)) = lent {
            self.history.lent.push(LentLocation {
                location,
                entry,
                name: var.name.clone(),
                since: now,
                line: self.probed.line,
            });
        }
    }

    /// The location of a capability that lasts for one call.
    fn lent_location(&self, capability: Word) -> Option<Location> {
        let (heap, entry) = (self.probed.heap, capability.key()?);
        match heap.root_resource(capability) {
            Some(key) => (heap.resources.get(key).err() == Some(Absent::Lent))
                .then_some(Location::Resource(key)),
            None => Some(Location::Cell(entry)),
        }
    }

    /// Tests that nothing still reaches a location that was lent since the probe `begin`.
    pub(super) fn check_lent(&mut self, begin: u32) -> Result<(), Fault> {
        let Some(begun) = self.history.begun(self.scope(), begin) else { return Ok(()) };
        let first = self.history.lent.partition_point(|lent| lent.since < begun);
        let is_own = |lent: &mut LentLocation| lent.line == self.probed.line;
        let mut ended: Vec<_> = self.history.lent.extract_if(first.., is_own).collect();
        // A loan from the host that is still active belongs to an enclosing call, and was only
        // first seen during this one.
        ended.retain(|lent| match lent.location {
            Location::Resource(key) => {
                self.probed.heap.resources.get(key).err() == Some(Absent::Gone)
            }
            _ => true,
        });
        // Usually the entry has been freed, so the heap need not be traversed.
        ended.retain(|lent| {
            self.probed.heap.contains(lent.entry) || self.history.see(lent.location).is_source
        });
        if ended.is_empty() {
            return Ok(());
        }
        let live = self.reach_of_everything();
        match ended.iter().find(|lent| live.contains(&lent.location)) {
            Some(lent) => Err(breach(
                PROMISE,
                format!("`{}` can still be reached after the call that it was lent for", lent.name),
            )),
            None => Ok(()),
        }
    }

    pub(super) fn leave(&mut self, epilogue: &Epilogue) -> Result<(), Fault> {
        if epilogue.tried.is_some_and(|tried| !self.is_failure(tried)) {
            return Ok(());
        }
        if let Some((value, claim)) = &epilogue.result {
            self.cover_result(&epilogue.function, *value, claim)?;
        }
        let state = self.reach(&epilogue.state);
        for (var, permitted) in &epilogue.lent {
            let given = self.history.snapshot(self.scope(), *var);
            let kept = given.into_iter().flat_map(|given| given.locations.intersection(&state));
            let kept = self.remainder(kept.copied(), permitted);
            if !kept.is_open && !kept.locations.is_empty() {
                let (function, name) = (&epilogue.function, &self.plan.program[*var].name);
                return Err(breach(PROMISE, format!("{function} has kept its parameter `{name}`")));
            }
        }
        Ok(())
    }

    /// Whether the operand of a `?` is `None` or an `Err`.
    fn is_failure(&self, tried: Shown) -> bool {
        let (Shown::Value { ty, .. } | Shown::Cell { content: ty, .. }) = tried;
        let is_option = matches!(self.plan.program[ty], TyKind::Adt(AdtId::OPTION, _));
        self.probed.heap.tag(self.argument(tried))
            != if is_option { Word::SOME_TAG } else { Word::OK_TAG }
    }
}
