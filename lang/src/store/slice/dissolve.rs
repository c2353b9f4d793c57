//! Turns slices back into plain entries, and releases what no slice shows any more.
//!
//! Most of this also runs while an entry is being freed. So it makes no entry, checks no limit on
//! memory, and leaves what it releases on the work list of [`crate::store::free`].

use std::ops::Range;

use compact_str::CompactString;
use smallvec::SmallVec;

use super::{FEW_SLICES, Kind, Slice, TRACKED_SLICES, Undo};
use crate::store::memory::Pay;
use crate::store::object::{Contents, wrong_kind};
use crate::store::{Fault, Heap, Key, List, Map, Meter, Object, Text, Word};

/// The slices of a buffer get copies once they show less than one part in this many of it.
const LEAST_SHOWN: usize = 4;

impl Heap {
    /// Makes an entry plain, by copying it or the other slices of its buffer, whichever is less.
    #[inline(never)]
    pub(crate) fn make_plain(&mut self, key: Key) -> Result<(), Fault> {
        while self.is_slice(key) {
            let next = self.next_to_copy(key);
            if !self.slice(next).is_frozen() {
                self.make_room(self.flat_footprint(self.slice(next)))?;
            }
            if self.is_slice(key) && self.as_slice(next).is_some() {
                let detached = self.detach(next, true);
                self.free_dying();
                detached?;
            }
        }
        Ok(())
    }

    fn next_to_copy(&self, key: Key) -> Key {
        let slice = self.slice(key);
        if slice.is_frozen() || !self.can_take_over(slice) {
            return key;
        }
        let others = || self.slices_of(slice.buffer).filter(|other| other.0 != key);
        let are_smaller = self.shared(slice.buffer).shown <= 2 * slice.len;
        // The memory for a frozen slice's copy is charged already.
        let frozen = others().take(FEW_SLICES).find(|other| other.1.is_frozen());
        frozen.or_else(|| others().next().filter(|_| are_smaller)).map_or(key, |other| other.0)
    }

    /// Gives a slice a copy of its own, for which there must be memory. Only the deadline can stop
    /// this, and the fuel too if it `pays`.
    fn detach(&mut self, key: Key, pays: bool) -> Result<(), Fault> {
        let made = self.slice_mut(key).undo.as_mut().and_then(|undo| undo.copy.take());
        let pay = |bytes| match pays {
            true => self.meter.charge_bytes(bytes),
            false if bytes < Meter::CHUNK => Ok(()),
            false => self.meter.poll(),
        };
        let copy = made.map_or_else(|| self.copy_of(self.slice(key), &pay), Ok)?;
        let copy = self.retain_children(copy)?;
        self.memory.buffers += copy.footprint();
        let mut old = std::mem::replace(self.object_mut(key), copy);
        self.withdraw(key, &mut old);
        self.disown_children(old, 0);
        Ok(())
    }

    /// A plain object with the contents of a slice, whose children are not retained.
    pub(in crate::store) fn flatten(&self, slice: &Slice) -> Object {
        self.copy_of(slice, &|_| Ok(()))
            .unwrap_or_else(|_| crate::internal::broken("memory that was charged is not there"))
    }

    fn copy_of(&self, slice: &Slice, pay: Pay<'_>) -> Result<Object, Fault> {
        let (part, len) = (slice.part(), slice.len);
        let mut copy = match self.contents(self.shared(slice.buffer).whole) {
            Contents::List(list) => {
                let words = self.copy_paying(&list.words()[part], len, pay)?;
                Object::List(List { words, start: 0, keys: list.holds_keys() })
            }
            Contents::Map(map) => Object::Map(Box::new(self.copy_table(map, pay)?)),
            Contents::Text(text) if slice.kind == Kind::Text => {
                let mut copy =
                    CompactString::try_with_capacity(len).map_err(|_| self.out_of_memory())?;
                let mut rest = &text[part];
                while !rest.is_empty() {
                    let (piece, after) = rest.split_at(rest.floor_char_boundary(2 * Meter::CHUNK));
                    pay(piece.len())?;
                    copy.push_str(piece);
                    rest = after;
                }
                Object::Text(Text::new(copy))
            }
            Contents::Text(text) => {
                Object::Bytes(self.copy_paying(&text.as_bytes()[part], len, pay)?)
            }
            Contents::Bytes(bytes) => Object::Bytes(self.copy_paying(&bytes[part], len, pay)?),
            Contents::Other(_) => wrong_kind("buffer"),
        };
        if let Some(undo) = &slice.undo {
            self.roll_back(&mut copy, slice.start, undo, |_| {});
        }
        Ok(copy)
    }

    /// Undoes the logged changes in a list that begins at position `start` of the whole, or in a map.
    /// No count changes: `displaced` is given what the object no longer holds.
    fn roll_back(
        &self,
        object: &mut Object,
        start: usize,
        undo: &Undo,
        mut displaced: impl FnMut(Word),
    ) {
        match object {
            Object::List(list) => {
                for (&position, &(_, old)) in &undo.replaced {
                    displaced(list.replace(position - start, old));
                }
            }
            Object::Map(map) => self.roll_back_map(map, undo, &mut |(key, value)| {
                displaced(key);
                displaced(value);
            }),
            _ => wrong_kind("container"),
        }
    }

    fn roll_back_map(&self, map: &mut Map, undo: &Undo, displaced: &mut dyn FnMut((Word, Word))) {
        for at in undo.end..map.pairs.len() {
            if map.has_pair_at(at) {
                displaced(map.take(at, self.hash_any(map.digest_at(at))));
            }
        }
        for (&at, &(key, value)) in &undo.replaced {
            map.restore(at, key, value).into_iter().for_each(&mut *displaced);
        }
        undo.links.iter().for_each(|&link| map.restore_link(link));
    }

    /// If an object that has left the slot `key` is a slice, removes it from its buffer. It still owns
    /// the buffer.
    pub(in crate::store) fn withdraw(&mut self, key: Key, object: &mut Object) {
        let Object::Slice(slice) = object else { return };
        // Reserved memory was never allocated, so it must not count as freed.
        self.memory.buffers -= slice.undo.as_mut().map_or(0, |it| std::mem::take(&mut it.reserved));
        let buffer = self.shared_mut(slice.buffer);
        buffer.slices.remove(&key);
        buffer.shown -= slice.len;
        self.review(slice.buffer);
        self.release_hidden(slice.buffer, slice.part());
    }

    /// Ends the sharing of a buffer if it has only one slice, or holds too much for those that it has.
    pub(in crate::store) fn review(&mut self, key: Key) {
        let Some(Object::Buffer(buffer)) = self.slots.get(key).map(|entry| &entry.object) else {
            return;
        };
        let Some(&first) = buffer.slices.first().filter(|_| !buffer.is_busy) else { return };
        let is_wasteful = buffer.kind != Kind::Map
            && buffer.shown < self.length(buffer.whole.into()) / LEAST_SHOWN;
        let is_alone = buffer.slices.len() == 1 && self.can_take_over(self.slice(first));
        if !is_wasteful && !is_alone && self.slices_of(key).any(|(_, slice)| !slice.is_frozen()) {
            return;
        }
        if !self.has_time_for(self.object(buffer.whole).footprint()) {
            return self.review_later(key);
        }
        self.retain_key(key);
        self.shared_mut(key).is_busy = true;
        while let Some(slice) = self.next_to_leave(key) {
            if self.shared(key).slices.len() == 1 && self.can_take_over(self.slice(slice)) {
                self.take_over(slice);
                break;
            }
            // Copying a small part was paid for when the whole was made, but a frozen slice may be large.
            _ = self
                .meter
                .charge_bytes(self.slice(slice).undo.as_ref().map_or(0, |it| it.reserved));
            if self.detach(slice, false).is_err() {
                if self.meter.poll().is_err() {
                    self.review_later(key);
                }
                break;
            }
        }
        self.shared_mut(key).is_busy = false;
        self.disown(key);
    }

    /// The frozen slices of a buffer go first, so that the one which is being changed takes the whole
    /// over. A copy of that one would, for a while, give a second owner to an element that the running
    /// code has entered.
    fn next_to_leave(&self, buffer: Key) -> Option<Key> {
        let frozen = self.slices_of(buffer).take(FEW_SLICES).find(|it| it.1.is_frozen());
        frozen.or_else(|| self.slices_of(buffer).next()).map(|it| it.0)
    }

    /// A string and bytes have no room for a gap at their start.
    fn can_take_over(&self, slice: &Slice) -> bool {
        let kind = self.shared(slice.buffer).kind;
        kind == slice.kind && (kind == Kind::List || slice.start == 0)
    }

    /// Moves the whole into the entry of the only slice.
    fn take_over(&mut self, key: Key) {
        let Object::Slice(slice) = std::mem::replace(self.object_mut(key), Object::VACANT) else {
            wrong_kind("slice")
        };
        let buffer = self.shared_mut(slice.buffer);
        buffer.slices.clear();
        let whole = buffer.whole;
        let mut object = std::mem::replace(self.object_mut(whole), Object::List(List::default()));
        let mut hidden = Vec::new();
        match &mut object {
            Object::List(list) => {
                if list.keys {
                    hidden =
                        [&list.words()[..slice.start], &list.words()[slice.part().end..]].concat();
                }
                list.words.truncate(list.start + slice.part().end);
                list.start += slice.start;
            }
            Object::Text(text) => text.truncate(slice.len),
            Object::Bytes(bytes) => bytes.truncate(slice.len),
            _ => {}
        }
        if let Some(undo) = &slice.undo {
            let displaced = |value: Word| hidden.extend(value.key().map(Key::to_bits));
            self.roll_back(&mut object, slice.start, undo, displaced);
        }
        *self.object_mut(key) = object;
        self.trim(key);
        self.memory.buffers -= slice.footprint();
        self.disown_words(hidden);
        self.disown(slice.buffer);
    }

    /// Releases the elements in that part of a buffer's whole that no slice shows.
    pub(super) fn release_hidden(&mut self, key: Key, part: Range<usize>) {
        let buffer = self.shared(key);
        let whole = buffer.whole;
        if buffer.kind != Kind::List
            || part.is_empty()
            || !(1..=TRACKED_SLICES).contains(&buffer.slices.len())
            || !self.list(whole.into()).holds_keys()
        {
            return;
        }
        let mut slices: SmallVec<[&Slice; FEW_SLICES]> =
            self.slices_of(key).map(|it| it.1).collect();
        let shows_all = |slice: &&Slice| {
            !slice.is_frozen() && slice.start <= part.start && part.end <= slice.part().end
        };
        if slices.iter().any(shows_all) {
            return;
        }
        slices.sort_unstable_by_key(|slice| slice.start);
        let (mut gaps, mut covered) = (Vec::new(), part.start);
        for slice in &slices {
            gaps.push(covered..slice.start.min(part.end));
            covered = covered.max(slice.part().end);
            let replaced = slice.undo.iter().flat_map(|undo| undo.replaced.range(part.clone()));
            let hidden = replaced.filter(|(at, _)| !slices.iter().any(|it| it.shows(**at)));
            gaps.extend(hidden.map(|(&at, _)| at..at + 1));
        }
        gaps.push(covered..part.end);
        drop(slices);
        let (words, mut hidden) = (self.unique_list(whole).words_mut(), Vec::new());
        for gap in gaps.into_iter().filter(|gap| !gap.is_empty()) {
            hidden.extend_from_slice(&words[gap.clone()]);
            words[gap].fill(0);
        }
        self.disown_words(hidden);
    }

    /// Releases words that were stored among keys.
    fn disown_words(&mut self, words: Vec<u64>) {
        if !words.is_empty() {
            self.disown_uncharged(Object::List(List { words, start: 0, keys: true }));
        }
    }
}
