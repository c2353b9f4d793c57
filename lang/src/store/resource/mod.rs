//! The table of resources: the host's objects that scripts hold as capabilities.
//!
//! A slot lives exactly as long as the heap entry that names it. Its object may go earlier: when
//! the host revokes it, when it is moved to a `move` parameter, or when a loan that it was made
//! from ends.
//!
//! A *loan* is a borrow that the host lends for one call. It has a slot but no object in it, from
//! [`Resources::begin_loan`] until [`Resources::end_loan`].
//!
//! Invariant: an object is either in its slot or checked out to one host function. That serves as
//! its borrow flag. If the checker ever let two exclusive borrows through, the second would find
//! the slot empty and get an error.

mod footprint;
mod lender;
mod lineage;
mod reach;
mod shared_loan;
mod uses;

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use hashbrown::HashSet;
use slotmap::SlotMap;

use super::fork::RaceDetectors;
pub use footprint::{Footprint, Piece};
pub use lender::{Lender, LoanGuard, LoanId};
use lineage::Lineage;
pub use reach::Reach;
pub use shared_loan::{ScopedTask, SharedGuard, SharedLoan, ThreadScope};

slotmap::new_key_type! {
    /// Identifies a resource within one store.
    pub struct ResourceKey;
}

/// A host object that the store owns.
pub enum Object {
    Exclusive(Box<dyn Any + Send>),
    /// Of a `sync` type. The count is above one only while branches of a `par` share it.
    Sync(Arc<dyn Any + Send + Sync>),
}

impl Object {
    #[inline]
    pub fn get(&self) -> &dyn Any {
        match self {
            Object::Exclusive(object) => &**object,
            Object::Sync(object) => &**object,
        }
    }

    /// Fails while another thread has a view of the object.
    #[inline]
    pub fn get_mut(&mut self) -> Option<&mut dyn Any> {
        match self {
            Object::Exclusive(object) => Some(&mut **object),
            Object::Sync(object) => Some(Arc::get_mut(object)?),
        }
    }
}

/// Why a slot has no object. It is as wide as a pointer, so that a `Result<Object, Absent>` is
/// copied in whole words.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(usize)]
pub enum Absent {
    /// It is a loan: see [`Resources::loan_id`].
    Lent,
    /// A host function has checked it out, or a branch of a `par` has it.
    InUse,
    /// It was revoked or moved, or its loan has ended.
    Gone,
}

/// What is known of a resource as it enters the store.
pub struct ResourceInfo {
    pub type_name: &'static str,
    /// The memory that the object holds.
    pub bytes: usize,
    pub footprint: Footprint,
}

pub(super) struct Slot {
    pub object: Result<Object, Absent>,
    pub type_name: &'static str,
    pub bytes: usize,
    /// It is created only when it is needed, so that a plain loan allocates nothing.
    pub lineage: Option<Arc<Lineage>>,
    /// See [`LoanId::Shared`].
    pub shared_index: Option<u8>,
    /// Whether the object has moved to a forked branch.
    pub is_forked: bool,
}

/// The resource table of one heap.
#[derive(Default)]
pub struct Resources {
    pub(super) slots: SlotMap<ResourceKey, Slot>,
    /// The resources that were made from a loan, and must not outlive it.
    from_loans: HashSet<ResourceKey>,
    /// The resources of which a field is lent.
    lending: HashSet<ResourceKey>,
    pub(super) detectors: RaceDetectors,
    /// The memory of all the slots and their objects.
    pub(super) bytes: usize,
}

impl Resources {
    /// What a resource costs besides its object: its slot, and the record of where it came from.
    pub const OVERHEAD: usize = size_of::<Slot>() + size_of::<Lineage>();

    /// Adds an object, which reaches all that `made_from` do.
    pub fn insert(
        &mut self,
        object: Object,
        info: ResourceInfo,
        made_from: &[ResourceKey],
    ) -> ResourceKey {
        let parents = made_from.iter().filter_map(|&parent| self.lineage(parent)).collect();
        self.admit(Ok(object), info, parents)
    }

    /// Adds a slot for a borrow that the [`Lender`] holds, until [`Resources::end_loan`].
    #[inline]
    pub fn begin_loan(&mut self, info: ResourceInfo) -> ResourceKey {
        self.admit(Err(Absent::Lent), info, Vec::new())
    }

    /// Ends a loan: its slot becomes stale, and all that was made from it is dropped, the newest
    /// first.
    #[inline]
    pub fn end_loan(&mut self, key: ResourceKey) {
        let Some(slot) = self.slots.get_mut(key) else { return };
        slot.object = Err(Absent::Gone);
        if let Some(loan) = slot.lineage.clone() {
            self.drop_made_from(&loan);
        }
    }

    /// Drops all that was made from a loan, which goes on.
    pub fn interrupt_loan(&mut self, key: ResourceKey) {
        if let Some(loan) = self.slots.get(key).and_then(|slot| slot.lineage.clone()) {
            // They are stale from now on, and must not overlap what is lent next.
            for dropped in self.drop_made_from(&loan) {
                self.slots[dropped].lineage.take().into_iter().for_each(Lineage::retire);
            }
        }
    }

    /// Whether any resource that was made from a loan is still there.
    #[inline]
    pub fn has_any_from_loans(&self) -> bool {
        !self.from_loans.is_empty()
    }

    /// Gives an interrupted loan the footprint of the object that is lent now.
    pub fn set_footprint_of_loan(&mut self, key: ResourceKey, footprint: Footprint) {
        if let Some(slot) = self.slots.get_mut(key) {
            slot.lineage =
                (!footprint.is_empty()).then(|| Lineage::new(Vec::new(), footprint, true));
        }
    }

    #[cold]
    fn drop_made_from(&mut self, loan: &Arc<Lineage>) -> Vec<ResourceKey> {
        let lineages = self
            .from_loans
            .iter()
            .filter_map(|&key| Some((key, self.slots[key].lineage.as_ref()?)));
        let dropped = lineage::descendants(loan, lineages);
        for &key in &dropped {
            self.from_loans.remove(&key);
            discard(self.take(key));
        }
        dropped
    }

    #[inline]
    fn admit(
        &mut self,
        object: Result<Object, Absent>,
        ResourceInfo { type_name, bytes, footprint }: ResourceInfo,
        parents: Vec<Arc<Lineage>>,
    ) -> ResourceKey {
        let lent = matches!(object, Err(Absent::Lent));
        let lineage = (!parents.is_empty() || !footprint.is_empty())
            .then(|| Lineage::new(parents, footprint, lent));
        let (shared_index, is_forked) = (None, false);
        self.add_slot(Slot { object, type_name, bytes, lineage, shared_index, is_forked })
    }

    #[inline]
    pub(super) fn add_slot(&mut self, slot: Slot) -> ResourceKey {
        self.bytes += Self::OVERHEAD + slot.bytes;
        let from_loan = slot.object.is_ok() && slot.lineage.as_ref().is_some_and(|it| it.on_loan());
        let key = self.slots.insert(slot);
        if from_loan {
            self.from_loans.insert(key);
        }
        key
    }

    /// The resource's node in the graph of what was made from what. It is created if need be.
    pub(super) fn lineage(&mut self, key: ResourceKey) -> Option<Arc<Lineage>> {
        let slot = self.slots.get_mut(key)?;
        let lent = matches!(slot.object, Err(Absent::Lent));
        let first = || Lineage::new(Vec::new(), Footprint::default(), lent);
        Some(slot.lineage.get_or_insert_with(first).clone())
    }

    /// Frees a slot and drops its object. The heap calls this when the last value goes.
    pub fn release(&mut self, key: ResourceKey) {
        let Some(slot) = self.slots.remove(key) else { return };
        self.bytes -= Self::OVERHEAD + slot.bytes;
        if let Some(lineage) = slot.lineage {
            self.from_loans.remove(&key);
            lineage.retire();
        }
        if slot.object.is_ok() {
            discard(slot.object);
        }
    }

    /// Takes the object out until [`Resources::check_in`] returns it.
    #[inline]
    pub fn check_out(&mut self, key: ResourceKey) -> Result<Object, Absent> {
        let slot = self.slots.get_mut(key).ok_or(Absent::Gone)?;
        match slot.object {
            Ok(_) => std::mem::replace(&mut slot.object, Err(Absent::InUse)),
            Err(absent) => Err(absent),
        }
    }

    /// Puts a checked-out object back. `bytes` is the memory that it holds now, if that may have
    /// changed. Tells whether it has grown.
    #[inline]
    pub fn check_in(&mut self, key: ResourceKey, object: Object, bytes: Option<usize>) -> bool {
        match self.slots.get_mut(key) {
            Some(slot) if matches!(slot.object, Err(Absent::InUse)) => {
                slot.object = Ok(object);
                bytes.is_some_and(|bytes| self.reweigh(key, bytes))
            }
            _ => {
                discard(Ok(object));
                false
            }
        }
    }

    /// Notes the memory that an object holds now, and tells whether it has grown.
    #[inline]
    pub fn reweigh(&mut self, key: ResourceKey, bytes: usize) -> bool {
        let Some(slot) = self.slots.get_mut(key) else { return false };
        let before = std::mem::replace(&mut slot.bytes, bytes);
        self.bytes = self.bytes - before + bytes;
        bytes > before
    }

    /// Moves the object out. Whatever still names the slot then finds it gone.
    pub fn take(&mut self, key: ResourceKey) -> Result<Object, Absent> {
        let object = self.check_out(key)?;
        let slot = &mut self.slots[key];
        slot.object = Err(Absent::Gone);
        self.bytes -= std::mem::take(&mut slot.bytes);
        Ok(object)
    }

    #[inline]
    pub fn get(&self, key: ResourceKey) -> Result<&Object, Absent> {
        self.slots.get(key).ok_or(Absent::Gone)?.object.as_ref().map_err(|absent| *absent)
    }

    #[inline]
    pub fn get_mut(&mut self, key: ResourceKey) -> Result<&mut Object, Absent> {
        self.slots.get_mut(key).ok_or(Absent::Gone)?.object.as_mut().map_err(|absent| *absent)
    }

    /// The name that scripts know the resource's type by.
    pub fn type_name(&self, key: ResourceKey) -> &'static str {
        self.slots.get(key).map_or("resource", |slot| slot.type_name)
    }

    /// The resource's own footprint, without those of what it was made from.
    pub fn footprint(&self, key: ResourceKey) -> Footprint {
        let lineage = self.slots.get(key).and_then(|slot| slot.lineage.as_ref());
        lineage.map(|lineage| lineage.links().footprint.clone()).unwrap_or_default()
    }

    /// Adds to `reach` this resource, all that it was made from, and all their footprints.
    pub fn reach(&self, key: ResourceKey, reach: &mut Reach) {
        if let Some(slot) = self.slots.get(key) {
            reach.add_resource(key, slot.lineage.as_ref());
        }
    }

    /// Adds to `reach` all that this resource was made from, but not the resource itself. An
    /// ancestor that has been released, and that nothing else was made from, is left out too.
    pub fn reach_of_sources(&self, key: ResourceKey, reach: &mut Reach) {
        let mut pending: Vec<_> =
            self.slots.get(key).and_then(|it| it.lineage.clone()).into_iter().collect();
        while let Some(node) = pending.pop() {
            for parent in &node.links().parents {
                match Arc::strong_count(parent) {
                    1 => pending.push(parent.clone()),
                    _ => reach.add_lineage(parent),
                }
            }
        }
    }

    /// Whether a resource that still exists was made from this one, directly or not.
    pub fn has_descendants(&self, key: ResourceKey) -> bool {
        let lineage = self.slots.get(key).and_then(|slot| slot.lineage.as_ref());
        lineage.is_some_and(|lineage| Arc::strong_count(lineage) > 1)
    }

    /// Whether `reach` holds this very resource, or something that was made from it.
    pub fn is_in(&self, key: ResourceKey, reach: &Reach) -> bool {
        self.slots.get(key).is_some_and(|slot| reach.has_resource(key, slot.lineage.as_ref()))
    }

    /// Whether the resource can overlap nothing but itself.
    #[inline]
    pub fn is_solitary(&self, key: ResourceKey) -> bool {
        self.slots.get(key).is_none_or(|slot| slot.lineage.is_none())
    }

    /// The memory that the resources hold.
    #[inline]
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// The part of [`Resources::bytes`] that is one resource's.
    pub fn bytes_of(&self, key: ResourceKey) -> usize {
        self.slots.get(key).map_or(0, |slot| slot.bytes)
    }

    pub fn len(&self) -> usize {
        self.slots.len()
    }

    pub fn is_empty(&self) -> bool {
        self.slots.is_empty()
    }
}

impl Drop for Resources {
    fn drop(&mut self) {
        // What was made from another resource goes first, as it would at the end of a block.
        let mut slots: Vec<Slot> = self.slots.drain().map(|(_, slot)| slot).collect();
        slots.sort_by_key(|slot| slot.lineage.as_ref().map_or(0, |lineage| lineage.depth()));
        slots.into_iter().rev().for_each(|slot| discard(slot.object));
    }
}

/// Drops an object, which runs the host's `Drop`. The heap is half-way through freeing, so a panic
/// must not unwind from here. The panic hook has already reported it.
pub(super) fn discard(object: Result<Object, Absent>) {
    let _ = catch_unwind(AssertUnwindSafe(|| drop(object)));
}

#[cfg(test)]
mod tests;
