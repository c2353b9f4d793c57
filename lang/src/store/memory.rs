//! The one place where memory is charged.
//!
//! Buffers are charged at their capacity, with the allocator's overhead. Slots are paid for in
//! batches, so making and freeing a small entry touches no counter. The slotmap never shrinks, so
//! a slot that was once in use costs a quarter of its size for good: less would let the process
//! grow to twice the limit, and more would starve the call after one that ran out.
//!
//! The holes that freed buffers leave are not charged, and a script could arrange that nothing
//! fits them. So when they could take the process well past the limit, the buffers are packed.

use super::shared_limit::Share;
use super::{Entry, Fault, Heap, Key, Object};
use crate::diagnostic::Code;

/// The size of a slot, with its version.
pub(super) const SLOT: usize = size_of::<Entry>() + size_of::<u64>();
const _: () = assert!(SLOT <= 64);
/// The most slots that are paid for ahead of their use.
const MAX_BATCH: usize = 1024;
const VACANT_DISCOUNT: usize = 4;
/// A sweep must free one part in this many of the limit. Otherwise a script that is all but out of
/// memory would have the whole heap swept at every step.
const WORTHWHILE_SWEEP: usize = 64;
/// The most that one level of a work list takes, with its description.
const WORK_LEVEL: usize = 160;
/// Packing holds two copies of one part in this many of the limit, and moves no larger buffer.
const PACKING_BATCH: usize = 16;

#[derive(Default)]
pub(super) struct Memory {
    limit: usize,
    /// The footprints of all entries, and what the VM holds.
    pub(super) buffers: usize,
    /// The bytes of the buffers that were freed since the rest were last packed.
    pub(super) freed: usize,
    paid_slots: usize,
    most_slots: usize,
    /// Present while the limit is shared with the branches of a `par`.
    pub(super) share: Option<Share>,
}

impl Memory {
    pub(super) fn unlimited() -> Memory {
        Memory { limit: isize::MAX as usize, ..Memory::default() }
    }
}

/// What the allocator takes to hand out that many bytes.
#[inline]
pub(super) fn block(bytes: usize) -> usize {
    if bytes == 0 { 0 } else { bytes.max(16).saturating_add(23) & !15 }
}

/// A copy with the same spare room.
pub(super) fn with_capacity<T: Copy>(items: &Vec<T>) -> Vec<T> {
    let mut copy = Vec::with_capacity(items.capacity());
    copy.extend_from_slice(items);
    copy
}

impl Heap {
    pub fn set_memory_limit(&mut self, bytes: usize) {
        self.memory.limit = bytes.min(isize::MAX as usize);
        self.memory.paid_slots = self.slots_owed();
    }

    pub fn memory_limit(&self) -> usize {
        self.memory.limit
    }

    /// The bytes that count against the limit.
    pub fn memory_used(&self) -> usize {
        self.memory.buffers + self.slots_owed() * SLOT + self.resources.bytes()
    }

    pub fn memory_left(&self) -> usize {
        self.memory.limit.saturating_sub(self.memory_used()) + self.spare_memory()
    }

    fn slots_owed(&self) -> usize {
        self.slots.len().max(self.memory.most_slots / VACANT_DISCOUNT)
    }

    #[inline(always)]
    fn fits(&self, bytes: usize) -> bool {
        let held = self.memory.buffers + self.memory.paid_slots * SLOT + self.resources.bytes();
        bytes <= self.memory.limit.saturating_sub(held)
    }

    /// Sees that `bytes` more would fit, sweeping if they would not. It charges nothing.
    #[inline(always)]
    pub fn make_room(&mut self, bytes: usize) -> Result<(), Fault> {
        if !self.fits(bytes) {
            self.reclaim(bytes)?;
        }
        let Memory { limit, buffers, freed, most_slots, .. } = self.memory;
        let spread = freed.saturating_add(buffers + most_slots * SLOT + bytes);
        if freed > limit / 4 && spread > limit + limit / 2 {
            self.pack();
        }
        Ok(())
    }

    /// Allocates each buffer anew, which lets the allocator join the holes between them. The old
    /// ones are freed in batches, or each copy would just take the place of the one before.
    #[cold]
    #[inline(never)]
    fn pack(&mut self) {
        self.memory.freed = 0;
        let batch = self.memory.limit / PACKING_BATCH;
        let moves = |object: &Object| (1..=batch).contains(&object.footprint());
        let keys: Vec<Key> = self.iter().filter(|(_, it)| moves(it)).map(|(key, _)| key).collect();
        let (mut old, mut held) = (Vec::new(), 0);
        for key in keys {
            if self.meter.poll().is_err() {
                break;
            }
            let copy = self.duplicate(key);
            held += copy.footprint() + SLOT;
            old.push(std::mem::replace(self.object_mut(key), copy));
            if held > batch {
                (old, held) = (Vec::with_capacity(old.len()), 0);
            }
        }
    }

    /// Charges for memory that is held outside the heap, such as frames, until [`Heap::refund`].
    pub fn charge(&mut self, bytes: usize) -> Result<(), Fault> {
        self.make_room(bytes)?;
        self.memory.buffers += bytes;
        Ok(())
    }

    pub fn refund(&mut self, bytes: usize) {
        self.memory.buffers -= bytes;
    }

    /// Sees that a temporary buffer of that size would fit. It cannot sweep, so where there may be
    /// cycles it allows a little more, and leaves the verdict to whatever keeps the result.
    #[inline]
    pub fn ensure(&self, bytes: usize) -> Result<(), Fault> {
        let grace = if self.has_cells { self.memory.limit / 4 } else { 0 };
        if bytes <= self.memory_left() + grace { Ok(()) } else { Err(self.out_of_memory()) }
    }

    /// Grows a temporary buffer, within the limit, so that `more` items fit.
    #[inline]
    pub fn grow<T>(&self, buffer: &mut Vec<T>, more: usize) -> Result<(), Fault> {
        if more > buffer.capacity() - buffer.len() {
            let needed = buffer.len().saturating_add(more);
            let capacity = self.next_capacity(buffer.capacity(), needed, size_of::<T>(), 0);
            self.ensure(capacity.saturating_mul(size_of::<T>()))?;
            buffer.try_reserve_exact(capacity - buffer.len()).map_err(|_| self.out_of_memory())?;
        }
        Ok(())
    }

    /// Sees that a work list may get that deep. It may take half the limit beside the values.
    #[inline]
    pub fn ensure_depth(&self, levels: usize) -> Result<(), Fault> {
        if levels <= self.memory.limit / 2 / WORK_LEVEL {
            Ok(())
        } else {
            Err(self.out_of_memory())
        }
    }

    /// Twice the capacity, or an eighth more when twice would not fit beside the `paid` bytes.
    pub(super) fn next_capacity(
        &self,
        now: usize,
        needed: usize,
        item: usize,
        paid: usize,
    ) -> usize {
        let doubled = now.saturating_mul(2).max(4);
        let fits = doubled.saturating_mul(item) <= self.memory_left() / 2 + paid;
        needed.max(if fits { doubled } else { now + now / 8 })
    }

    /// Sees that one more entry can be added.
    #[inline(always)]
    pub(crate) fn make_slot(&mut self) -> Result<(), Fault> {
        if self.slots.len() < self.memory.paid_slots { Ok(()) } else { self.pay_for_slots() }
    }

    /// Counts the entries that were added without [`Heap::make_slot`].
    pub(super) fn count_slots(&mut self) {
        self.memory.paid_slots = self.memory.paid_slots.max(self.slots.len());
        self.memory.most_slots = self.memory.most_slots.max(self.memory.paid_slots);
    }

    #[cold]
    #[inline(never)]
    fn pay_for_slots(&mut self) -> Result<(), Fault> {
        self.memory.paid_slots = self.slots.len();
        self.make_room(SLOT)?;
        let batch = (self.slots.len() / 4).min(self.memory_left() / SLOT / 2).clamp(1, MAX_BATCH);
        self.slots.try_reserve(batch).map_err(|_| self.out_of_memory())?;
        self.memory.paid_slots = self.memory.paid_slots.max(self.slots.len() + batch);
        self.memory.most_slots = self.memory.most_slots.max(self.memory.paid_slots);
        Ok(())
    }

    #[cold]
    #[inline(never)]
    fn reclaim(&mut self, bytes: usize) -> Result<(), Fault> {
        if !self.secure(bytes) {
            let before = self.memory_used();
            if bytes <= self.memory.limit {
                self.collect();
            }
            let freed = before.saturating_sub(self.memory_used());
            if freed < self.memory.limit / WORTHWHILE_SWEEP || !self.secure(bytes) {
                // A sweep that was given up says nothing of the memory.
                return Err(self.meter.poll().err().unwrap_or_else(|| self.out_of_memory()));
            }
        }
        self.memory.paid_slots = self.slots_owed();
        Ok(())
    }

    #[cold]
    pub fn out_of_memory(&self) -> Fault {
        let message = match self.memory.limit {
            limit if limit == isize::MAX as usize => "the script ran out of memory".to_owned(),
            limit if limit >= 1 << 20 && limit.is_multiple_of(1 << 20) => {
                format!("the script needs more than its {} MiB of memory", limit >> 20)
            }
            limit => format!("the script needs more than its {limit} bytes of memory"),
        };
        Fault::new(Code::Memory, message)
    }
}
