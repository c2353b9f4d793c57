//! Frees an entry whose reference count has reached zero, and then all that only it owned.
//!
//! Children are put on a work list and not freed by recursion, so a chain of any length is safe.
//!
//! Freeing costs no fuel, since making a value paid for it, but freeing millions of entries takes
//! long. So once a call is well past its deadline, the remaining work is put in a *backlog*, where
//! it still counts as memory. The next call or the next cycle collection finishes it.

use std::time::Instant;

use slotmap::basic::IntoIter;

use super::memory::SLOT;
use super::{Entry, Heap, Key, Meter, Object};

/// A work list with more capacity than this is freed after use, since its memory is not charged.
const KEPT_WORK_LIST: usize = 1024;
/// Returning a buffer this large to the system takes about a millisecond, and cannot be
/// interrupted.
const LARGE_BUFFER: usize = 8 << 20;

#[derive(Default)]
pub(super) struct Freeing {
    /// The work list of entries whose count is zero. It is empty between calls of [`Heap::free`],
    /// and is kept only for its capacity.
    dying: Vec<Key>,
    /// How many entries were freed since the clock was last read.
    steps: usize,
    backlog: Vec<Leftover>,
}

/// One piece of work in the backlog.
enum Leftover {
    /// A work list.
    Entries(Vec<Key>),
    /// An object that has left its slot, and still owns its children from that position on.
    Children(Object, usize),
    /// The entries of a joined branch's heap, which own nothing in this one, and the bytes that are
    /// charged for them.
    Foreign(IntoIter<Key, Entry>, usize),
    /// A shared buffer that may hold too much for its slices, if it is still there.
    Review(Key),
}

impl Heap {
    /// Frees an entry that has no owner, and all that only it owned. Fields are freed in order.
    #[inline(never)]
    pub(crate) fn free(&mut self, mut key: Key) {
        loop {
            match *self.object(key) {
                Object::Small { mut mask, words, .. } => {
                    while mask != 0 {
                        let last = mask.ilog2();
                        mask ^= 1 << last;
                        let child = Key::from_bits(words[last as usize]);
                        if self.drop_owner(child) {
                            self.freeing.dying.push(child);
                        }
                    }
                    // A small record owns nothing more, so its drop glue is worth skipping.
                    std::mem::forget(self.slots.remove(key));
                }
                Object::Text(ref text) if text.footprint() == 0 => {
                    std::mem::forget(self.slots.remove(key));
                }
                Object::Part(_) => self.free_part(key),
                _ => self.free_other(key),
            }
            let Some(next) = self.freeing.dying.pop() else { break };
            if !self.may_clean_up(1) {
                return self.put_off(next);
            }
            key = next;
        }
        if self.freeing.dying.capacity() > KEPT_WORK_LIST {
            self.freeing.dying = Vec::new();
        }
    }

    /// Most parts last for one statement, so they skip the work that a large object needs.
    #[inline(never)]
    fn free_part(&mut self, key: Key) {
        if let Some(Entry { object: Object::Part(part), .. }) = self.slots.remove(key) {
            self.disown(part.root);
            self.note_freed(part.path.footprint());
        }
    }

    #[inline(never)]
    fn free_other(&mut self, key: Key) {
        if let Some(Entry { mut object, .. }) = self.slots.remove(key) {
            if let Object::Slice(_) = object {
                self.withdraw(key, &mut object);
            }
            self.disown_children(object, 0);
        }
    }

    /// Releases an object's children from position `start` on, and then drops it. Those that lose
    /// their last owner go on the work list.
    #[inline(always)]
    pub(super) fn disown_children(&mut self, object: Object, mut start: usize) {
        let (first, extent) = (self.freeing.dying.len(), object.extent());
        while start < extent {
            let end = extent.min(start + Meter::CLEANUP_STEPS);
            if !self.may_clean_up(end - start) {
                return self.freeing.backlog.push(Leftover::Children(object, start));
            }
            object.for_children_in(start..end, |child| {
                if self.drop_owner(child) {
                    self.freeing.dying.push(child);
                }
            });
            start = end;
        }
        self.freeing.dying[first..].reverse();
        if !self.has_time_for(object.footprint()) {
            return self.freeing.backlog.push(Leftover::Children(object, extent));
        }
        self.discard(object);
    }

    /// Releases all that an object owns, when there was no memory to give it a slot.
    #[cold]
    pub(super) fn reject(&mut self, object: Object) {
        self.disown_uncharged(object);
        self.free_dying();
    }

    /// As [`Heap::disown_children`], for an object that was never charged for.
    #[inline(never)]
    pub(super) fn disown_uncharged(&mut self, object: Object) {
        self.memory.buffers += object.footprint();
        self.disown_children(object, 0);
    }

    /// Removes one owner of an entry, which goes on the work list if that was its last.
    pub(super) fn disown(&mut self, key: Key) {
        if self.drop_owner(key) {
            self.freeing.dying.push(key);
        }
    }

    pub(super) fn review_later(&mut self, buffer: Key) {
        self.freeing.backlog.push(Leftover::Review(buffer));
    }

    /// Frees what is on the work list.
    pub(super) fn free_dying(&mut self) {
        if let Some(key) = self.freeing.dying.pop() {
            self.free(key);
        }
    }

    /// Takes the entries of a branch's heap, to which nothing refers any more, and drops them.
    pub(crate) fn dispose_of(&mut self, branch: &mut Heap) {
        let (bytes, room) = (branch.len() * SLOT, branch.slots.capacity() * SLOT);
        self.memory.buffers += bytes;
        let entries = std::mem::take(&mut branch.slots).into_iter();
        if self.has_time_for(room) {
            self.drop_foreign(entries, bytes);
        } else {
            self.freeing.backlog.push(Leftover::Foreign(entries, bytes));
        }
        self.free_backlog();
    }

    fn drop_foreign(&mut self, mut entries: IntoIter<Key, Entry>, bytes: usize) {
        while entries.by_ref().take(Meter::CLEANUP_STEPS).count() == Meter::CLEANUP_STEPS {
            if !self.may_clean_up(Meter::CLEANUP_STEPS) {
                return self.freeing.backlog.push(Leftover::Foreign(entries, bytes));
            }
        }
        self.memory.buffers -= bytes;
    }

    /// Whether there is time to free or scan a buffer of that size, which cannot be interrupted.
    #[inline(always)]
    pub(super) fn has_time_for(&self, bytes: usize) -> bool {
        bytes < LARGE_BUFFER || self.meter.poll().is_ok()
    }

    /// Whether there is time for that many more steps.
    #[inline(always)]
    pub(super) fn may_clean_up(&mut self, steps: usize) -> bool {
        self.meter.may_clean_up(&mut self.freeing.steps, steps)
    }

    #[cold]
    fn put_off(&mut self, next: Key) {
        self.freeing.dying.push(next);
        self.freeing.backlog.push(Leftover::Entries(std::mem::take(&mut self.freeing.dying)));
    }

    #[inline(always)]
    pub fn has_backlog(&self) -> bool {
        !self.freeing.backlog.is_empty()
    }

    /// Works on the backlog between two calls, and stops at `until` at the latest.
    #[cold]
    pub fn catch_up(&mut self, until: Option<Instant>) {
        self.meter.begin_cleanup(until);
        self.free_backlog();
    }

    pub(super) fn free_backlog(&mut self) {
        while self.has_backlog()
            && self.meter.poll().is_ok()
            && let Some(leftover) = self.freeing.backlog.pop()
        {
            match leftover {
                Leftover::Entries(keys) => self.freeing.dying = keys,
                Leftover::Children(object, start) => self.disown_children(object, start),
                Leftover::Foreign(entries, bytes) => self.drop_foreign(entries, bytes),
                Leftover::Review(buffer) => self.review(buffer),
            }
            self.free_dying();
        }
    }
}
