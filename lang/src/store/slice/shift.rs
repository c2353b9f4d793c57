//! Inserts and removes near either end of a slice of a list, in time that depends only on the distance
//! from that end.

use super::{FEW_SLICES, ITEMS_PER_USE};
use crate::store::{Fault, Heap, Key, Word};

impl Heap {
    /// Inserts a borrowed value in a list that has one owner, unless that is plain or had better be.
    /// Tells whether it has.
    pub(in crate::store) fn insert_shared(
        &mut self,
        key: Key,
        index: usize,
        value: Word,
    ) -> Result<bool, Fault> {
        let Some(end) = self.near_end(key, index) else { return Ok(false) };
        if end > 0 {
            self.list_push(&mut key.into(), self.retain(value))?;
        } else if !self.prepend(key, value)? {
            return Ok(false);
        }
        self.shift(key, end, index).map(|()| true)
    }

    /// Moves an element that is about to be removed from a slice to its end, if that is near. Gives the
    /// index that the element then has.
    pub(in crate::store) fn shift_to_end(
        &mut self,
        key: Key,
        index: usize,
    ) -> Result<usize, Fault> {
        let Some(end) = self.near_end(key, index) else { return Ok(index) };
        let end = end.saturating_sub(1);
        self.shift(key, index, end).map(|()| end)
    }

    /// Zero or the length, if the entry is a slice and the index is near that.
    #[inline]
    fn near_end(&self, key: Key, index: usize) -> Option<usize> {
        let len = self.as_slice(key)?.len;
        [0, len].into_iter().find(|end| end.abs_diff(index) <= len / ITEMS_PER_USE)
    }

    /// Moves an element to another index, and those in between by one.
    fn shift(&mut self, key: Key, from: usize, to: usize) -> Result<(), Fault> {
        let (first, distance) = (from.min(to), from.abs_diff(to));
        if distance == 0 {
            return Ok(());
        }
        for index in first..=first + distance {
            self.meter.charge(1)?;
            self.open_element(key, index)?;
        }
        let (list, at) = self.locate_element(key, first);
        let moved = &mut self.unique_list(list).words_mut()[at..=at + distance];
        if from < to {
            moved.rotate_left(1)
        } else {
            moved.rotate_right(1)
        }
        Ok(())
    }

    /// Puts a borrowed value before the first element of a slice, if its buffer has room there.
    fn prepend(&mut self, key: Key, value: Word) -> Result<bool, Fault> {
        let others = self.freeze_others(key)?;
        let Some(slice) = self.as_slice(key) else { return Ok(false) };
        if slice.start == 0 {
            self.uncover_front(slice.buffer);
        }
        let (whole, part) = (self.locate_element(key, 0).0, self.slice(key).part());
        let Some(position) = part.start.checked_sub(1) else { return Ok(false) };
        self.log_element(&others, whole, position);
        let value = self.retain(value);
        let old = self.unique_list(whole).replace(position, value);
        self.set_part(key, position..part.end);
        self.release(old);
        Ok(true)
    }

    /// Makes some of the room before a buffer's whole a part of it that no slice shows. That changes the
    /// positions in each undo log, so it takes as much room as makes up for the work.
    fn uncover_front(&mut self, buffer: Key) {
        debug_assert!(self.shared(buffer).slices.len() <= FEW_SLICES);
        let logs = self.slices_of(buffer).filter_map(|(_, slice)| slice.undo.as_ref());
        let wanted = 1 + logs.map(|undo| undo.replaced.len()).sum::<usize>();
        let list = self.unique_list(self.shared(buffer).whole);
        let room = wanted.min(list.start);
        list.start -= room;
        list.words_mut()[..room].fill(0);
        for key in self.shared(buffer).slices.clone() {
            let slice = self.slice_mut(key);
            slice.start += room;
            if let Some(undo) = &mut slice.undo {
                undo.replaced = undo.replaced.iter().map(|(at, &old)| (at + room, old)).collect();
            }
        }
    }
}
