//! Deep-copies values between a parent's heap and the heap of a forked branch. An entry that is
//! reached twice is copied once, so sharing and cycles are preserved.
//!
//! Invariant: importing the content of a cell cannot fail, so that the cell is never left empty.
//! The caller has made sure beforehand that there is memory for it.

use crate::store::memory::SLOT;
use crate::store::{Cell, Heap, Key, Object, Word};

/// The heap that values are imported from, and a record of the entries that have been imported.
pub(crate) trait ImportSource {
    /// The key in the new heap of an entry that is there already.
    fn known(&self, key: Key) -> Option<Key>;

    /// The entry's object. Its children are still keys of the old heap.
    fn fetch(&mut self, key: Key, destination: &mut Heap) -> Object;

    /// Notes that the entry `key` of the old heap is now `here` in the new one.
    fn imported(&mut self, key: Key, here: Key);
}

impl Object {
    /// Replaces each key that the object owns.
    fn relink(&mut self, mut link: impl FnMut(Key) -> Key) {
        let mut value = |value: Word| value.key().map_or(value, |key| link(key).into());
        match self {
            Object::Small { .. } | Object::Large { .. } => {
                for index in 0..self.as_record().map_or(0, |record| record.len()) {
                    self.words_mut()[index] = value(self.field(index)).bits();
                }
            }
            Object::List(list) if list.keys => {
                for word in list.words_mut() {
                    *word = value(Word::from_stored(*word, true)).bits();
                }
            }
            Object::Map(map) if map.holds_keys() => map.relink(link),
            Object::Cell(cell) => cell.value = value(cell.value),
            Object::Data { value: content, description } => {
                *content = value(*content);
                *description = link(*description);
            }
            _ => {}
        }
    }
}

impl Heap {
    /// An empty heap in which hashes of this one stay valid.
    pub(crate) fn sibling(&self) -> Heap {
        let mut sibling = Heap::new();
        sibling.seed = self.seed;
        sibling.meter = self.meter.fork();
        sibling
    }

    /// The bytes that a copy of the entry would take, its slot included.
    pub(crate) fn weight(&self, key: Key) -> usize {
        SLOT + self.object(key).footprint()
    }

    /// Takes the object out of a heap that is about to be dropped whole, whatever still owns it.
    pub(crate) fn extract(&mut self, key: Key) -> Object {
        std::mem::replace(self.object_mut(key), VACANT)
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
            object.relink(|child| match stand_in {
                Some(stand_in) => self.retain(stand_in).as_key(),
                None if goes_on(self) => self.admit(child, source, &mut unlinked),
                None => stand_in.insert(self.occupy(VACANT)).as_key(),
            });
            *self.object_mut(here) = object;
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
        let object = source.fetch(key, self);
        self.memory.buffers += object.footprint();
        self.has_cells |= matches!(object, Object::Cell(_));
        let is_leaf = matches!(object, Object::Text(_) | Object::Small { mask: 0, .. });
        let here = self.occupy(object).as_key();
        source.imported(key, here);
        if !is_leaf {
            unlinked.push(here);
        }
        here
    }
}

const VACANT: Object = Object::Cell(Cell::new(Word::UNIT));
