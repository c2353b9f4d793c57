//! Gives back the memory of vacant slots, by moving the entries to a new slotmap.
//!
//! A slotmap never shrinks, so one call that made a million values would hold their slots for good.
//! Moving an entry changes its key. That is possible only between calls, when the caller can list
//! every key outside the heap.
//!
//! Invariant: nothing moves unless the reference counts prove that the list is complete.

use slotmap::SlotMap;

use super::memory::SLOT;
use super::{Heap, Key, Word};

/// Fewer slots than this are not worth giving back.
const LEAST_SLOTS: usize = 1 << 12;
/// The heap is sparse if less than one slot in this many is in use.
const SPARSE: usize = 8;
/// The most calls in a row that may leave the heap sparse before it is shrunk.
const MOST_PATIENCE: u32 = 63;

/// Calls a function on each owned value outside the heap, and puts the result in its place.
pub type Roots<'a> = &'a mut dyn FnMut(&mut dyn FnMut(Word) -> Word);

/// A host that makes the same large call again and again should not have to grow the heap each time.
/// So each shrinking doubles the number of calls to wait for the next.
#[derive(Default)]
pub(super) struct Patience {
    waited: u32,
    limit: u32,
}

impl Heap {
    /// Whether most of many slots are vacant.
    #[inline(always)]
    pub fn is_sparse(&self) -> bool {
        self.slots.capacity() > LEAST_SLOTS && self.slots.len() < self.most_slots() / SPARSE
    }

    /// Notes that a call has left the heap sparse, and tells whether it is time to shrink it.
    pub fn is_due_to_shrink(&mut self) -> bool {
        let Patience { waited, limit } = &mut self.patience;
        *waited += 1;
        if waited <= limit {
            return false;
        }
        (*waited, *limit) = (0, (2 * *limit + 1).min(MOST_PATIENCE));
        true
    }

    /// Moves all entries to as few slots as they need. Every borrowed value is invalid afterwards.
    #[cold]
    pub fn shrink(&mut self, roots: Roots<'_>) {
        if self.has_backlog() || !self.has_time_for(self.most_slots() * SLOT) {
            return;
        }
        let (mut counted, mut found) = (0, 0);
        for entry in self.slots.values() {
            counted += entry.count.get();
            entry.object.for_each_child(|_| found += 1);
        }
        roots(&mut |value| {
            found += u64::from(value.is_key());
            value
        });
        if counted != found {
            return;
        }
        let fewer = SlotMap::with_capacity_and_key(self.slots.len());
        let old = std::mem::replace(&mut self.slots, fewer);
        // The pairs of old and new keys, in the order of the old slots.
        let moves: Vec<(Key, Key)> =
            old.into_iter().map(|(key, entry)| (key, self.slots.insert(entry))).collect();
        let moved = |key: Key| moves[moves.partition_point(|it| it.0.index() < key.index())].1;
        for entry in self.slots.values_mut() {
            Heap::forget_slices(&mut entry.object);
            Heap::relink_slices(&mut entry.object, moved);
            entry.object.relink(moved);
        }
        moves.iter().for_each(|&(_, key)| self.enlist_moved(key));
        roots(&mut |value| value.key().map_or(value, |key| moved(key).into()));
        self.forget_vacant_slots();
    }
}
