//! Memory accounting: the one place where memory is charged against the limit.
//!
//! A buffer is charged at its capacity, plus the allocator's overhead. Slots are paid for in
//! batches, so making and freeing a small entry touches no counter.
//!
//! The slotmap cannot shrink during a call. So the heap is always charged for at least a quarter of the most
//! slots that it ever had. Charging less would let the process grow to twice the limit, and
//! charging more would leave no memory for the call after one that ran out.
//!
//! Cycles are collected at the limit, and before that whenever the memory in use has doubled. So the
//! time for collections is in proportion to allocation, and their garbage to what is live.
//!
//! Fragmentation is not charged, and a script could free its buffers so that nothing new fits the
//! holes. When the holes could take the process well past the limit, the heap is compacted: see
//! [`Heap::pack`].

use super::fork::Share;
use super::{Cell, Entry, Fault, Heap, Key, List, Meter, Object};
use crate::diagnostic::Code;

/// The size of a slot, with its version.
pub(super) const SLOT: usize = size_of::<Entry>() + size_of::<u64>();
const _: () = assert!(SLOT <= 64);
/// The most slots that are paid for ahead of their use.
const MAX_BATCH: usize = 1024;
/// The heap is charged for at least one in this many of the most slots that it ever had.
const VACANT_DISCOUNT: usize = 4;
/// A cycle collection counts as a success only if it frees one part in this many of the limit.
/// Otherwise a script that is almost out of memory would cause a collection at every allocation.
const WORTHWHILE_SWEEP: usize = 64;
/// The most bytes that one level of a work list takes, its type description included.
const WORK_LEVEL: usize = 160;
/// Compaction copies one part in this many of the limit at a time, and skips any larger buffer.
const PACKING_BATCH: usize = 16;
/// The least growth between two collections that are not caused by the limit.
const LEAST_GROWTH: usize = 512 << 10;
/// A buffer is cut down once it has room for this many times what it holds.
pub(super) const MOST_ROOM: usize = 4;
/// Room for this many more bytes is never given back.
const KEPT_ROOM: usize = 128;

/// Is told the size in bytes of each piece of a long copy, and may stop it.
pub(super) type Pay<'a> = &'a dyn Fn(usize) -> Result<(), Fault>;

#[derive(Default)]
pub(super) struct Memory {
    limit: usize,
    /// The bytes that other scripts hold, which do not count against this limit.
    exempt: usize,
    /// Cycles are collected when the heap's own memory would grow past this.
    next_collection: usize,
    /// Up to this many bytes can be in use without reaching either of those.
    ceiling: usize,
    /// The bytes that all entries hold outside their slots, and those that the VM has charged for.
    pub(super) buffers: usize,
    /// The bytes of the buffers that were freed since the rest were last packed.
    pub(super) freed: usize,
    /// The heap can have this many entries before more slots must be paid for.
    paid_slots: usize,
    /// The highest that `paid_slots` has been.
    most_slots: usize,
    /// Present while the limit is shared with the branches of a `par`.
    pub(super) share: Option<Share>,
}

impl Memory {
    pub(super) fn unlimited() -> Memory {
        let (limit, next_collection) = (isize::MAX as usize, LEAST_GROWTH);
        Memory { limit, next_collection, ceiling: next_collection, ..Memory::default() }
    }
}

/// About how much the allocator uses to hand out that many bytes.
#[inline]
pub(super) fn block(bytes: usize) -> usize {
    if bytes == 0 { 0 } else { bytes.max(16).saturating_add(23) & !15 }
}

/// A copy that has the same capacity.
pub(super) fn with_capacity<T: Copy>(items: &Vec<T>) -> Vec<T> {
    let mut copy = Vec::with_capacity(items.capacity());
    copy.extend_from_slice(items);
    copy
}

impl Heap {
    pub fn set_memory_limit(&mut self, bytes: usize) {
        self.memory.limit = bytes.min(isize::MAX as usize);
        self.memory.paid_slots = self.slots_owed();
        self.set_ceiling();
    }

    /// Says how much of the memory in use belongs to scripts that have limits of their own.
    pub fn set_exempt_memory(&mut self, bytes: usize) {
        self.memory.exempt = bytes;
        self.set_ceiling();
    }

    pub(super) fn set_ceiling(&mut self) {
        let collection = self.memory.next_collection.saturating_add(self.withheld_memory());
        self.memory.ceiling = (self.memory.limit + self.memory.exempt).min(collection);
    }

    /// The bytes in use that are not only set aside for other heaps.
    fn own_memory(&self) -> usize {
        self.memory_in_all() - self.withheld_memory()
    }

    /// When to collect next, if that many bytes are live. A collection also visits the vacant slots.
    fn collection_after(&self, live: usize) -> usize {
        live.saturating_add(live.max(self.memory.most_slots * SLOT / 2).max(LEAST_GROWTH))
    }

    /// Plans the next cycle collection, just after one.
    pub(super) fn plan_collection(&mut self, about_to_allocate: usize) {
        let live = self.own_memory().saturating_add(about_to_allocate);
        self.memory.next_collection = self.collection_after(live);
        self.set_ceiling();
    }

    /// Brings the next cycle collection forward, after much memory was freed.
    #[cold]
    fn advance_collection(&mut self) {
        let next = self.collection_after(self.own_memory());
        self.memory.next_collection = self.memory.next_collection.min(next);
        self.set_ceiling();
    }

    /// Refunds the memory of a buffer that has gone back to the allocator.
    #[inline]
    pub(super) fn note_freed(&mut self, bytes: usize) {
        self.memory.buffers -= bytes;
        self.memory.freed = self.memory.freed.saturating_add(bytes);
        if bytes >= LEAST_GROWTH {
            self.advance_collection();
        }
    }

    pub(super) fn most_slots(&self) -> usize {
        self.memory.most_slots
    }

    /// Stops charging for vacant slots, since there are none.
    pub(super) fn forget_vacant_slots(&mut self) {
        (self.memory.paid_slots, self.memory.most_slots) = (self.slots.len(), self.slots.len());
        self.advance_collection();
    }

    /// Gives back the room of a list, a string or bytes that has become much shorter than it was.
    pub(super) fn trim(&mut self, key: Key) {
        let is_wasteful = |room: usize, used: usize| room > MOST_ROOM * used + KEPT_ROOM;
        let object = self.object_mut(key);
        let paid = object.footprint();
        match object {
            Object::List(list) if is_wasteful(paid, size_of_val(list.words())) => {
                list.words.drain(..std::mem::take(&mut list.start));
                list.words.shrink_to(2 * list.words.len());
            }
            Object::Text(text) if is_wasteful(paid, text.len()) => text.shrink(),
            Object::Bytes(bytes) if is_wasteful(paid, bytes.len()) => {
                bytes.shrink_to(2 * bytes.len())
            }
            _ => return,
        }
        let freed = paid - object.footprint();
        self.note_freed(freed);
    }

    pub fn memory_limit(&self) -> usize {
        self.memory.limit
    }

    /// The bytes that count against the limit.
    pub fn memory_used(&self) -> usize {
        self.memory_in_all().saturating_sub(self.memory.exempt)
    }

    /// The same, with those that are exempt.
    pub fn memory_in_all(&self) -> usize {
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
        bytes <= self.memory.ceiling.saturating_sub(held)
    }

    /// Checks that `bytes` more would fit, and collects cycles if they would not or if that is due. It
    /// charges nothing.
    #[inline(always)]
    pub fn make_room(&mut self, bytes: usize) -> Result<(), Fault> {
        if !self.fits(bytes) {
            self.reclaim(bytes)?;
        }
        let Memory { limit, exempt, buffers, freed, most_slots, .. } = self.memory;
        let spread = freed.saturating_add(buffers + most_slots * SLOT + bytes);
        if freed > limit / 4 && spread.saturating_sub(exempt) > limit + limit / 2 {
            self.pack();
        }
        Ok(())
    }

    /// Compacts the heap by allocating each buffer anew, which lets the allocator join the holes
    /// between them. The old buffers are freed in batches. If each were freed at once, the next
    /// copy would only take its place.
    #[cold]
    #[inline(never)]
    fn pack(&mut self) {
        self.memory.freed = 0;
        let batch = self.memory.limit / PACKING_BATCH;
        let moves = |object: &Object| {
            !matches!(object, Object::Slice(_) | Object::Buffer(_))
                && (1..=batch).contains(&object.footprint())
        };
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

    /// A shallow copy of the entry's object, whose children are not retained. It has the same
    /// capacity, so that growing it costs the same fuel. The copy of a slice is a plain object.
    pub(crate) fn duplicate(&self, key: Key) -> Object {
        match self.object(key) {
            &Object::Small { len, mask, tag, words } => Object::Small { len, mask, tag, words },
            Object::Large { tag, len, words } => {
                Object::Large { tag: *tag, len: *len, words: words.clone() }
            }
            Object::List(list) => Object::List(List { words: with_capacity(&list.words), ..*list }),
            Object::Text(text) => Object::Text(text.duplicate()),
            Object::Bytes(bytes) => Object::Bytes(with_capacity(bytes)),
            Object::Map(map) => Object::Map(Box::new(map.duplicate())),
            Object::Slice(slice) => self.flatten(slice),
            Object::Buffer(_) => super::object::wrong_kind("value"),
            Object::Cell(cell) => Object::Cell(Cell::new(cell.value)),
            &Object::Data { value, description } => Object::Data { value, description },
            Object::Type(ty) => Object::Type(ty.clone()),
            Object::Opaque(opaque) => Object::Opaque(opaque.clone()),
            &Object::Resource(resource) => Object::Resource(resource),
            Object::Part(part) => Object::Part(part.clone()),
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

    /// Checks that a temporary buffer of that size would fit. It cannot collect cycles, since it
    /// has only a shared borrow. So if there may be cycles it allows a quarter more than the limit,
    /// and the exact check is made when the result enters the heap.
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

    /// A copy of `items` with that capacity, for which there must be memory.
    pub(super) fn copy_paying<T: Copy>(
        &self,
        items: &[T],
        capacity: usize,
        pay: Pay<'_>,
    ) -> Result<Vec<T>, Fault> {
        let mut copy = Vec::new();
        copy.try_reserve_exact(capacity).map_err(|_| self.out_of_memory())?;
        for chunk in items.chunks(Meter::CHUNK) {
            pay(size_of_val(chunk))?;
            copy.extend_from_slice(chunk);
        }
        Ok(copy)
    }

    /// Checks that a work list may get that deep. It is allowed half the limit, on top of the
    /// values.
    #[inline]
    pub fn ensure_depth(&self, levels: usize) -> Result<(), Fault> {
        if levels <= self.memory.limit / 2 / WORK_LEVEL {
            Ok(())
        } else {
            Err(self.out_of_memory())
        }
    }

    /// The capacity to grow a buffer to: twice what it is `now`, or an eighth more if memory is
    /// short, and at least what is `needed`. `item` is the size of an item, and `paid` is what the
    /// buffer is charged already.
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

    /// Makes sure that one more entry can be added.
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
                // These collections can come far more often than allocation pays for. A spent limit
                // shows at the meter's next check.
                _ = self.meter.charge(self.memory.most_slots as u64 / 2);
                self.collect();
            }
            let freed = before.saturating_sub(self.memory_used());
            if freed < self.memory.limit / WORTHWHILE_SWEEP || !self.secure(bytes) {
                // A collection that ran out of time proves nothing about memory, so report the
                // time.
                return Err(self.meter.poll().err().unwrap_or_else(|| self.out_of_memory()));
            }
            self.plan_collection(bytes);
        } else if self.own_memory().saturating_add(bytes) > self.memory.next_collection {
            self.collect();
            self.plan_collection(bytes);
        }
        self.memory.paid_slots = self.slots_owed();
        self.set_ceiling();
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
