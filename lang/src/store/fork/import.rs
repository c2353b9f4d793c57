//! Deep-copies values between a parent's heap and the heap of a forked branch. An entry that is
//! reached twice is copied once, so sharing and cycles are preserved. A slice goes to the branch as a
//! plain entry, and comes back with its buffer.
//!
//! Invariant: importing the content of a cell cannot fail, so that the cell is never left empty.
//! The caller has made sure beforehand that there is memory for it.

use crate::store::memory::SLOT;
use crate::store::{Heap, Key, Object, Word};

/// The heap that values are imported from, and a record of the entries that have been imported.
pub(crate) trait ImportSource {
    /// The key in the new heap of an entry that is there already.
    fn known(&self, key: Key) -> Option<Key>;

    /// The entry's object. Its children are still keys of the old heap.
    fn fetch(&mut self, key: Key, destination: &mut Heap) -> Object;

    /// Notes that the entry `key` of the old heap is now `here` in the new one.
    fn imported(&mut self, key: Key, here: Key);
}

impl Heap {
    /// An empty heap in which hashes of this one stay valid.
    pub(crate) fn sibling(&self) -> Heap {
        let mut sibling = Heap::new();
        sibling.seed = self.seed;
        sibling.error_output = self.error_output.clone();
        sibling.traces = self.traces.share();
        sibling.meter = self.meter.fork();
        sibling
    }

    /// The bytes that a copy of the entry would take, its slot included.
    pub(crate) fn weight(&self, key: Key) -> usize {
        SLOT + match self.object(key) {
            Object::Slice(slice) => self.flat_footprint(slice),
            object => object.footprint(),
        }
    }

    /// Takes the object out of a heap that is about to be dropped whole, whatever still owns it.
    pub(crate) fn extract(&mut self, key: Key) -> Object {
        std::mem::replace(self.object_mut(key), Object::VACANT)
    }

    /// Brings a value of another heap here, with all that it holds. The result is owned.
    pub(crate) fn import(&mut self, value: Word, source: &mut impl ImportSource) -> Word {
        self.import_while(value, source, |_| true)
    }

    /// As [`Heap::import`], but once the time is up, placeholders stand in for the remaining
    /// entries. So the caller must poll the meter afterwards, and if that fails may only release
    /// the result.
    pub(crate) fn import_in_time(&mut self, value: Word, source: &mut impl ImportSource) -> Word {
        self.import_while(value, source, |heap| heap.may_clean_up(1))
    }

    fn import_while(
        &mut self,
        value: Word,
        source: &mut impl ImportSource,
        goes_on: impl Fn(&mut Heap) -> bool,
    ) -> Word {
        let Some(key) = value.key() else { return value };
        let (mut unlinked, mut stand_in) = (Vec::new(), None);
        let root = self.admit(key, source, &mut unlinked);
        while let Some(here) = unlinked.pop() {
            let mut object = self.extract(here);
            Heap::relink_slices(&mut object, |child| self.admit(child, source, &mut unlinked));
            object.relink(|child| match stand_in {
                Some(stand_in) => self.retain(stand_in).as_key(),
                None if goes_on(self) => self.admit(child, source, &mut unlinked),
                None => stand_in.insert(self.occupy(Object::VACANT)).as_key(),
            });
            *self.object_mut(here) = object;
            self.enlist_moved(here);
        }
        self.count_slots();
        root.into()
    }

    /// Imports one entry without its children, and adds it to `unlinked` if it may have any.
    fn admit(&mut self, key: Key, source: &mut impl ImportSource, unlinked: &mut Vec<Key>) -> Key {
        if let Some(here) = source.known(key) {
            self.retain_key(here);
            return here;
        }
        let mut object = source.fetch(key, self);
        Heap::forget_slices(&mut object);
        self.memory.buffers += object.footprint();
        self.has_cells |= matches!(object, Object::Cell(_));
        let is_leaf = matches!(object, Object::Text(_) | Object::Small { mask: 0, .. });
        let here = self.occupy(object).as_key();
        if let Object::Buffer(buffer) = self.object(here) {
            self.shared_containers += usize::from(buffer.is_container());
            // Some of its slices may stay behind.
            self.review_later(here);
        }
        source.imported(key, here);
        if !is_leaf {
            unlinked.push(here);
        }
        here
    }
}
