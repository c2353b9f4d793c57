//! Cover: each location that a value reaches belongs to a name of its claim, or is new.
//!
//! That can be tested exactly as long as the claim's names cannot come to reach more than they did
//! when they were bound. Otherwise the claim is *open*, and a location that it does not account for
//! is accepted, unless its owner is still in scope and the claim leaves that owner out.

use super::history::{Location, Locations, Snapshot, Time};
use super::plan::{Binding, Claim, Roots, Shown};
use super::{Auditor, breach};
use crate::hir::VarKind;
use crate::store::Fault;

/// The locations that a claim's names do not account for.
pub(super) struct Remainder {
    /// Sorted, so that a breach is reported in the same way on each run.
    pub locations: Vec<Location>,
    pub is_open: bool,
}

impl Auditor<'_> {
    pub(super) fn remainder(
        &self,
        found: impl IntoIterator<Item = Location>,
        claim: &Claim,
    ) -> Remainder {
        let mut remainder = Remainder { locations: Vec::from_iter(found), is_open: claim.open };
        for &(var, with_cell) in &claim.names {
            // A region may hold names that are bound later in its block.
            let Some(held) = self.history.snapshot(self.scope(), var) else {
                remainder.is_open = true;
                continue;
            };
            remainder.is_open |= !held.is_final;
            let cell = held.cell.filter(|_| with_cell);
            remainder.locations.retain(|it| Some(*it) != cell && !held.locations.contains(it));
        }
        remainder.locations.sort_unstable();
        remainder
    }

    pub(super) fn bind(&mut self, binding: &Binding) -> Result<(), Fault> {
        let (scope, now) = (self.scope(), self.history.tick());
        let var = &self.plan.program[binding.var];
        let (locations, has_factory) = self.reach_and_has_factory(binding.value);
        let cell = binding.cell.and_then(|root| self.locate(root));
        let mut made = match &binding.claim {
            Some(claim) => self.cover_binding(binding, claim, &locations)?,
            // Grants are separate from all that the script makes, even if they overlap each other.
            None if var.kind == VarKind::Needs => Vec::from_iter(locations.iter().copied()),
            None => Vec::new(),
        };
        if let Some(cell) = cell {
            let facts = self.history.see(cell);
            (facts.plain, facts.is_lent) = (binding.value.is_none(), var.is_lent());
            made.push(cell);
        }
        for location in made {
            self.history.see(location).owner = Some((scope, binding.var));
        }
        let mut is_final =
            !(var.mutable || var.is_lent() || has_factory) || binding.value.is_none();
        for &location in locations.iter().chain(&cell) {
            let facts = self.history.see(location);
            facts.name.get_or_insert_with(|| var.name.clone());
            is_final &= facts.plain;
        }
        self.note_lent(binding, cell, now);
        self.history.bind(scope, binding.var, Snapshot { locations, cell, is_final });
        Ok(())
    }

    /// Tests the claim of a binding, and returns the locations that the variable becomes the owner
    /// of.
    fn cover_binding(
        &mut self,
        binding: &Binding,
        claim: &Claim,
        found: &Locations,
    ) -> Result<Vec<Location>, Fault> {
        let begun = binding.begin.and_then(|probe| self.history.begun(self.scope(), probe));
        self.cover_by_webs(binding, &claim.webs, found)?;
        let Remainder { locations, is_open } = self.remainder(found.iter().copied(), claim);
        for &location in &locations {
            let is_exact = !is_open && !self.history.see(location).is_lent;
            if !self.is_new(location, begun) && (is_exact || self.has_owner_in_scope(location)) {
                let subject = format!("`{}`", self.plan.program[binding.var].name);
                return Err(self.uncovered(&subject, location));
            }
        }
        Ok(if is_open { Vec::new() } else { locations })
    }

    /// A claim with a web is open, since the web grows. But no cell belongs to two webs.
    fn cover_by_webs(
        &mut self,
        binding: &Binding,
        webs: &[usize],
        found: &Locations,
    ) -> Result<(), Fault> {
        let mut is_in_another = |location: &&Location| {
            let owners = &mut self.history.see(**location).webs;
            if owners.is_empty() {
                owners.extend_from_slice(webs);
            }
            !owners.iter().any(|web| webs.contains(web))
        };
        let cells = found.iter().filter(|it| !webs.is_empty() && matches!(it, Location::Cell(_)));
        match cells.filter(&mut is_in_another).min() {
            Some(&location) => {
                let subject = format!("`{}`", self.plan.program[binding.var].name);
                Err(self.uncovered(&subject, location))
            }
            None => Ok(()),
        }
    }

    pub(super) fn cover_result(
        &mut self,
        function: &str,
        value: Shown,
        claim: &Claim,
    ) -> Result<(), Fault> {
        let begun = self.history.called(self.scope()).filter(|_| claim.fresh);
        let found = self.reach_of(Some(value));
        self.cover(found, claim, begun, || format!("the result of {function}"))
    }

    /// Tests a closed claim. Locations that were first seen at or after `begun` are new.
    pub(super) fn cover(
        &mut self,
        found: impl IntoIterator<Item = Location>,
        claim: &Claim,
        begun: Option<Time>,
        subject: impl FnOnce() -> String,
    ) -> Result<(), Fault> {
        let Remainder { locations, is_open } = self.remainder(found, claim);
        let is_left_out = |&location: &Location| {
            !is_open && !self.history.see(location).is_lent && !self.is_new(location, begun)
        };
        match locations.into_iter().find(is_left_out) {
            Some(location) => Err(self.uncovered(&subject(), location)),
            None => Ok(()),
        }
    }

    /// Handles a move: the variable's locations that no other name accounts for count as new again.
    pub(super) fn note_move(&mut self, variable: &Roots, claim: &Claim) {
        let (now, found) = (self.history.tick(), self.reach(variable));
        for location in self.remainder(found, claim).locations {
            let facts = self.history.see(location);
            (facts.since, facts.owner) = (now, None);
        }
    }

    fn is_new(&mut self, location: Location, begun: Option<Time>) -> bool {
        begun.is_some_and(|begun| self.history.see(location).since >= begun)
    }

    fn has_owner_in_scope(&mut self, location: Location) -> bool {
        self.history.see(location).owner.is_some_and(|(scope, owner)| {
            let has_ended = self.plan.ends.get(&owner).is_some_and(|&end| end <= self.probed.id);
            !has_ended && self.history.encloses(scope, self.scope())
        })
    }

    fn uncovered(&mut self, subject: &str, location: Location) -> Fault {
        let location = self.describe(location);
        breach("cover", format!("{subject} reaches {location}, which its qualifier leaves out"))
    }
}
