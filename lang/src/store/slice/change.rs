//! Changes a slice that has one owner, without changing what the other slices of its buffer show.
//!
//! Each function here may turn the slice into a plain entry instead, and also takes a plain entry.
//!
//! Invariant: overwriting a position for the second time cannot fail. The first time froze all other
//! slices, and a frozen slice has no offspring. So a `&mut` argument can always be written back.

use std::ops::Range;

use smallvec::SmallVec;

use super::{FEW_SLICES, ITEMS_PER_USE, Kind, STEPS_PER_ELEMENT, Slice, TRACKED_SLICES, Undo};
use crate::store::table::Link;
use crate::store::{Fault, Heap, Key, Object, Word};

type Few = SmallVec<[Key; FEW_SLICES]>;

impl Heap {
    /// Counts uses of a slice, and gives it a copy of its own once they are many.
    pub(crate) fn count_uses(&mut self, key: Key, uses: usize) {
        let Object::Slice(slice) = self.object_mut(key) else { return };
        slice.uses = slice.uses.saturating_add(uses.try_into().unwrap_or(u32::MAX));
        if slice.uses as usize > slice.len / ITEMS_PER_USE {
            slice.uses = 0;
            let slice = self.slice(key);
            if slice.is_frozen() || self.flat_footprint(slice) <= self.memory_left() {
                // The copy only saves time. A spent limit shows at the meter's next check.
                _ = self.make_plain(key);
            }
        }
    }

    /// Prepares an entry for a change of that many items, and tells whether it is still a slice. If
    /// so, it is not frozen.
    pub(in crate::store) fn stays_shared(&mut self, key: Key, items: usize) -> Result<bool, Fault> {
        self.count_uses(key, items);
        if self.as_slice(key).is_some_and(Slice::is_frozen) {
            self.make_plain(key)?;
        }
        Ok(self.is_slice(key))
    }

    /// Whether a value that has another owner should share its buffer in order to grow by `more`.
    #[inline(always)]
    pub(in crate::store) fn is_worth_sharing(kind: Kind, len: usize, more: usize) -> bool {
        len >= kind.least_shared() && more <= len / ITEMS_PER_USE
    }

    /// Whether the entry is a slice after which the whole goes on.
    pub(in crate::store) fn has_successor(&self, key: Key) -> bool {
        self.as_slice(key).is_some_and(|it| it.part().end < self.length(self.whole_of(it)))
    }

    /// Whether a slice shows so little of the whole that it should be copied rather than write there.
    /// Writing can cost as much time and memory as a copy of the whole.
    fn is_minor(&self, slice: &Slice) -> bool {
        let whole = self.length(self.whole_of(slice));
        slice.kind != Kind::Map && slice.len < whole - whole / 4
    }

    /// Lets `append` add `more` items to the list, string or bytes in `place`. It is given the place
    /// of a plain entry that has one owner. `source` must reach each entry that it adds.
    #[inline]
    pub(in crate::store) fn append_with(
        &mut self,
        place: &mut Word,
        more: usize,
        source: Word,
        append: impl FnOnce(&mut Heap, &mut Word) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        if more == 0 {
            return Ok(());
        }
        let key = self.make_unique(place)?;
        let mut whole =
            if self.is_slice(key) { self.begin_append(key, more, source)? } else { None };
        let appended = append(self, whole.as_mut().unwrap_or(place));
        if whole.is_some() {
            self.end_append(key);
        }
        appended
    }

    /// The whole, if a slice can grow in it. Otherwise the slice becomes a plain entry.
    #[inline(never)]
    fn begin_append(&mut self, key: Key, more: usize, source: Word) -> Result<Option<Word>, Fault> {
        if !self.stays_shared(key, more)? {
            return Ok(None);
        }
        let &Slice { buffer, kind, .. } = self.slice(key);
        if self.shared(buffer).slices.len() == 1 {
            let (whole, end) = (self.shared(buffer).whole, self.slice(key).part().end);
            match self.object_mut(whole) {
                Object::Text(text) if kind == Kind::Text => text.truncate(end),
                Object::Bytes(bytes) => bytes.truncate(end),
                _ => {}
            }
        }
        if self.has_successor(key)
            || self.shared(buffer).kind != kind
            || self.is_minor(self.slice(key))
            || !self.admits_items(buffer, more, source)?
        {
            return self.make_plain(key).map(|()| None);
        }
        let buffer = self.shared_mut(buffer);
        buffer.is_busy = true;
        Ok(Some(buffer.whole.into()))
    }

    /// Whether a buffer may get `more` items from `source`. One with many slices must stay plain data.
    fn admits_items(&mut self, key: Key, more: usize, source: Word) -> Result<bool, Fault> {
        let buffer = self.shared(key);
        let has_few = buffer.slices.len() <= TRACKED_SLICES;
        if let Some(source) = source.key()
            && (!has_few || buffer.is_plain == Some(true))
            && !self.holds_only_data(source, more * STEPS_PER_ELEMENT)?
        {
            if has_few {
                self.shared_mut(key).is_plain = None;
            }
            return Ok(has_few);
        }
        if !has_few {
            self.shared_mut(key).is_plain = Some(true);
        }
        Ok(true)
    }

    #[inline(never)]
    fn end_append(&mut self, key: Key) {
        let slice = self.slice(key);
        let (buffer, part) = (slice.buffer, slice.start..self.length(self.whole_of(slice)));
        self.set_part(key, part);
        self.shared_mut(buffer).is_busy = false;
        self.review(buffer);
        self.free_dying();
    }

    pub(super) fn set_part(&mut self, key: Key, part: Range<usize>) {
        let slice = self.slice_mut(key);
        let (buffer, old) = (slice.buffer, slice.len);
        (slice.start, slice.len) = (part.start, part.len());
        let buffer = self.shared_mut(buffer);
        buffer.shown = buffer.shown - old + part.len();
    }

    /// Makes a slice for which [`Heap::stays_shared`] holds show only a part of what it does now.
    pub(in crate::store) fn narrow(&mut self, key: Key, kept: Range<usize>) {
        let slice = self.slice(key);
        let (buffer, old) = (slice.buffer, slice.part());
        let new = old.start + kept.start..old.start + kept.end;
        self.set_part(key, new.clone());
        self.release_hidden(buffer, old.start..new.start);
        self.release_hidden(buffer, new.end..old.end);
        self.review(buffer);
        self.free_dying();
    }

    /// Makes a slice of a list one longer, after [`Heap::open_element`] has opened that element.
    pub(in crate::store) fn widen(&mut self, key: Key) {
        let part = self.slice(key).part();
        self.set_part(key, part.start..part.end + 1);
    }

    /// The plain list that holds an element of a list, and its index there.
    pub(crate) fn locate_element(&self, key: Key, index: usize) -> (Key, usize) {
        match self.as_slice(key) {
            Some(slice) => (self.shared(slice.buffer).whole, slice.start + index),
            None => (key, index),
        }
    }

    /// As [`Heap::locate_element`], for an element that is about to be overwritten.
    pub(crate) fn open_element(&mut self, key: Key, index: usize) -> Result<(Key, usize), Fault> {
        let others = self.freeze_others(key)?;
        let (list, position) = self.locate_element(key, index);
        self.log_element(&others, list, position);
        Ok((list, position))
    }

    /// Lets the frozen slices that show a position of their whole keep what is there.
    pub(super) fn log_element(&mut self, frozen: &[Key], list: Key, position: usize) {
        for &other in frozen {
            if self.slice(other).shows(position) {
                let old = self.retain(self.list(list.into()).get(position).unwrap_or_default());
                self.log(other, position, (Word::UNIT, old), None);
            }
        }
    }

    /// The plain map that holds the pairs of a map.
    pub fn locate_pairs(&self, key: Key) -> Key {
        self.as_slice(key).map_or(key, |slice| self.shared(slice.buffer).whole)
    }

    /// As [`Heap::locate_pairs`], for a map whose pair at `position` is about to be changed or removed.
    /// Without a position, a pair is about to be added.
    #[inline(always)]
    pub fn open_pair(&mut self, key: Key, position: Option<usize>) -> Result<Key, Fault> {
        if self.is_slice(key) { self.open_shared_pair(key, position) } else { Ok(key) }
    }

    #[inline(never)]
    fn open_shared_pair(&mut self, key: Key, position: Option<usize>) -> Result<Key, Fault> {
        let others = self.freeze_others(key)?;
        let whole = self.locate_pairs(key);
        let Some(position) = position else { return Ok(whole) };
        for other in others {
            let shows_it =
                |undo: &Undo| position < undo.end && !undo.replaced.contains_key(&position);
            if self.slice(other).undo.as_deref().is_some_and(shows_it) {
                let map = self.map(whole.into());
                let old = (self.retain(map.key_at(position)), self.retain(map.value_at(position)));
                let link = map.link_to(position, self.hash_any(map.digest_at(position)));
                self.log(other, position, old, Some(link));
            }
        }
        Ok(whole)
    }

    fn log(&mut self, key: Key, position: usize, old: (Word, Word), link: Option<Link>) {
        // A spent limit shows at the meter's next check.
        _ = self.meter.charge(2);
        if let Some(undo) = &mut self.slice_mut(key).undo {
            undo.replaced.insert(position, old);
            undo.links.extend(link);
        }
    }

    /// The other slices of an entry's buffer, of which there must be few.
    fn others(&self, key: Key) -> Few {
        let slices = self.as_slice(key).into_iter().flat_map(|it| &self.shared(it.buffer).slices);
        slices.copied().filter(|&other| other != key).collect()
    }

    /// Prepares for overwriting a part of an entry, and gives the slices that must log that.
    pub(super) fn freeze_others(&mut self, key: Key) -> Result<Few, Fault> {
        if !self.stays_shared(key, 1)? {
            return Ok(Few::new());
        }
        if self.shared(self.slice(key).buffer).slices.len() > FEW_SLICES {
            return self.make_plain(key).map(|()| Few::new());
        }
        let unfrozen = |heap: &Heap| {
            let mut others = heap.others(key);
            others.retain(|other| !heap.slice(*other).is_frozen());
            others
        };
        let bytes = unfrozen(self).iter().map(|&it| self.flat_footprint(self.slice(it))).sum();
        if bytes > 0 {
            if self.is_minor(self.slice(key)) {
                return self.make_plain(key).map(|()| Few::new());
            }
            self.make_room(bytes)?;
        }
        unfrozen(self).into_iter().for_each(|other| self.freeze(other));
        for other in self.others(key) {
            if self.as_slice(other).is_some_and(Slice::has_outgrown_log) {
                // This only saves time, as in `count_uses`.
                _ = self.make_plain(other);
            }
        }
        if let Some(slice) = self.as_slice(key) {
            self.shared_mut(slice.buffer).is_plain = None;
        }
        Ok(self.others(key))
    }

    fn freeze(&mut self, key: Key) {
        let slice = self.slice(key);
        let mut undo = Undo { reserved: self.flat_footprint(slice), ..Undo::default() };
        if slice.kind == Kind::Map {
            let map = self.map(self.whole_of(slice));
            (undo.len, undo.end) = (map.len(), map.pairs.len());
        }
        self.memory.buffers += undo.reserved;
        self.slice_mut(key).undo = Some(Box::new(undo));
    }
}

impl Slice {
    /// Whether a copy would serve it better than a longer undo log.
    fn has_outgrown_log(&self) -> bool {
        self.undo.as_ref().is_some_and(|undo| {
            undo.copy.get().is_some() || undo.replaced.len() > self.len / ITEMS_PER_USE
        })
    }
}
