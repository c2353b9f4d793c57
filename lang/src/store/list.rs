//! Lists of untagged words, with cheap changes at both ends.

use std::ops::Range;

use super::memory::{MOST_ROOM, block};
use super::object::wrong_kind;
use super::slice::Kind;
use super::{Contents, Fault, Heap, Key, Meter, Object, Word};

const WORD: usize = size_of::<u64>();
/// Popping gives no room back while there is at most this much to spare, so that a stack which grows
/// and shrinks a little keeps its buffer.
const SPARE_WORDS: usize = 512;

/// The elements of a list or of a slice, to read.
#[derive(Clone, Copy)]
pub struct Elements<'h> {
    words: &'h [u64],
    keys: bool,
}

impl<'h> Elements<'h> {
    #[inline(always)]
    pub fn len(self) -> usize {
        self.words.len()
    }

    pub fn is_empty(self) -> bool {
        self.words.is_empty()
    }

    /// Whether elements may be keys: see [`Word::from_stored`].
    pub fn holds_keys(self) -> bool {
        self.keys
    }

    #[inline(always)]
    pub fn words(self) -> &'h [u64] {
        self.words
    }

    #[inline(always)]
    pub fn get(self, index: usize) -> Option<Word> {
        self.words.get(index).map(|&word| Word::from_stored(word, self.keys))
    }

    #[inline]
    pub fn iter(self) -> impl DoubleEndedIterator<Item = Word> + ExactSizeIterator {
        self.words.iter().map(move |&word| Word::from_stored(word, self.keys))
    }

    pub(super) fn part(self, part: Range<usize>) -> Elements<'h> {
        Elements { words: &self.words[part], ..self }
    }
}

/// Its methods never allocate: growing goes through the [`Heap`], which charges for it.
#[derive(Debug, Default)]
pub struct List {
    /// The elements are `words[start..]`. Taking from the front only moves `start`.
    pub(crate) words: Vec<u64>,
    pub(crate) start: usize,
    /// Whether elements may be keys: see [`Word::from_stored`].
    pub(crate) keys: bool,
}

impl List {
    #[inline(always)]
    pub fn len(&self) -> usize {
        self.words.len() - self.start
    }

    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    #[inline(always)]
    pub fn elements(&self) -> Elements<'_> {
        Elements { words: self.words(), keys: self.keys }
    }

    /// Whether so many elements have gone that [`Heap::trim_list`] is due.
    #[inline(always)]
    pub fn has_room_to_spare(&self) -> bool {
        self.words.capacity() > MOST_ROOM * self.len() + SPARE_WORDS
    }

    #[inline(always)]
    pub fn words(&self) -> &[u64] {
        &self.words[self.start..]
    }

    /// The elements, to reorder them or to write scalars over scalars.
    #[inline(always)]
    pub fn words_mut(&mut self) -> &mut [u64] {
        &mut self.words[self.start..]
    }

    /// The word to store for `value`.
    #[inline(always)]
    pub fn admit(&mut self, value: Word) -> u64 {
        if self.keys {
            return value.word_among_keys();
        }
        if value.is_key() {
            self.begin_keys();
        }
        value.bits()
    }

    #[cold]
    fn begin_keys(&mut self) {
        self.words.iter_mut().for_each(|word| *word = Word::scalar(*word).word_among_keys());
        self.keys = true;
    }

    /// Takes `value`, and returns what the list owned at `index`, which must be in bounds.
    #[inline(always)]
    pub fn replace(&mut self, index: usize, value: Word) -> Word {
        let word = self.admit(value);
        Word::from_stored(std::mem::replace(&mut self.words_mut()[index], word), self.keys)
    }

    /// The result is owned.
    #[inline(always)]
    pub fn pop(&mut self) -> Option<Word> {
        if self.is_empty() {
            return None;
        }
        self.words.pop().map(|word| Word::from_stored(word, self.keys))
    }

    /// Closes the gap from the nearer end. The result is owned.
    fn remove(&mut self, index: usize) -> Word {
        let value = Word::from_stored(self.words()[index], self.keys);
        if index < self.len() / 2 {
            self.words_mut().copy_within(..index, 1);
            self.start += 1;
        } else {
            self.words.remove(self.start + index);
        }
        value
    }

    #[inline]
    pub(super) fn footprint(&self) -> usize {
        block(self.words.capacity() * WORD)
    }
}

impl Heap {
    #[inline]
    pub fn new_list(&mut self, capacity: usize) -> Result<Word, Fault> {
        let words = self.buffer(capacity)?;
        self.adopt(Object::List(List { words, start: 0, keys: false }))
    }

    /// Takes the elements.
    pub fn new_list_of(&mut self, elements: &[Word]) -> Result<Word, Fault> {
        let words = self.buffer(elements.len());
        let mut list = List { words: self.or_release(words, elements)?, start: 0, keys: false };
        for &element in elements {
            let word = list.admit(element);
            list.words.push(word);
        }
        self.adopt(Object::List(list))
    }

    /// A list of scalars.
    pub fn new_list_of_scalars(&mut self, words: Vec<u64>) -> Result<Word, Fault> {
        self.adopt(Object::List(List { words, start: 0, keys: false }))
    }

    /// `[element; count]`. The element is borrowed.
    pub fn new_list_filled(&mut self, element: Word, count: usize) -> Result<Word, Fault> {
        let mut words = self.buffer(count)?;
        while words.len() < count {
            let more = (count - words.len()).min(Meter::CHUNK);
            self.meter.charge_bytes(more * WORD)?;
            words.resize(words.len() + more, element.bits());
        }
        if let Some(key) = element.key() {
            self.entry(key).count.update(|owners| owners + count as u64);
        }
        self.adopt(Object::List(List { words, start: 0, keys: element.is_key() }))
    }

    /// An empty vector of that capacity, after checking that there is memory for it as an entry.
    #[inline]
    pub fn buffer<T>(&mut self, capacity: usize) -> Result<Vec<T>, Fault> {
        let mut buffer = Vec::new();
        if capacity != 0 {
            self.make_room(block(capacity.saturating_mul(size_of::<T>())))?;
            buffer.try_reserve_exact(capacity).map_err(|_| self.out_of_memory())?;
        }
        Ok(buffer)
    }

    #[inline(always)]
    pub fn list(&self, list: Word) -> Elements<'_> {
        let Contents::List(list) = self.contents(list.as_key()) else { wrong_kind("list") };
        list
    }

    /// The borrowed element at `index`, if there is one. This counts as a use of a slice.
    pub fn list_get(&mut self, list: Word, index: usize) -> Option<Word> {
        self.count_uses(list.as_key(), 1);
        match self.object(list.as_key()) {
            Object::Slice(slice) => self.slice_element(slice, index),
            _ => self.list(list).get(index),
        }
    }

    /// A list that is known to have one owner, and to be no slice.
    #[inline(always)]
    pub fn unique_list(&mut self, list: Key) -> &mut List {
        let Object::List(list) = self.object_mut(list) else { wrong_kind("list") };
        list
    }

    /// The list that `place` owns, copied first if it is shared.
    #[inline(always)]
    pub fn list_mut(&mut self, place: &mut Word) -> Result<&mut List, Fault> {
        let key = self.make_unique(place)?;
        if self.is_slice(key) {
            self.make_plain(key)?;
        }
        Ok(self.unique_list(key))
    }

    /// Takes `value`.
    #[inline(always)]
    pub fn list_push(&mut self, place: &mut Word, value: Word) -> Result<(), Fault> {
        if let Some(entry) = self.slots.get_mut(place.as_key())
            && entry.count.get() == 1
            && let Object::List(list) = &mut entry.object
            && list.words.len() < list.words.capacity()
        {
            let word = list.admit(value);
            list.words.push(word);
            return Ok(());
        }
        self.grow_and_push(place, value)
    }

    #[inline(never)]
    fn grow_and_push(&mut self, place: &mut Word, value: Word) -> Result<(), Fault> {
        let pushed = self.push_borrowed(place, value);
        self.release(value);
        pushed
    }

    fn push_borrowed(&mut self, place: &mut Word, value: Word) -> Result<(), Fault> {
        let key = self.make_unique(place)?;
        if self.has_successor(key) {
            let (whole, position) = self.open_element(key, self.length(*place))?;
            if whole != key {
                let value = self.retain(value);
                let old = self.unique_list(whole).replace(position, value);
                self.widen(key);
                self.release(old);
                return Ok(());
            }
        }
        self.append_with(place, 1, value, |heap, place| {
            heap.list_reserve(place, 1)?;
            let value = heap.retain(value);
            let list = heap.unique_list(place.as_key());
            let word = list.admit(value);
            list.words.push(word);
            Ok(())
        })
    }

    /// Takes out the element at `index`, which must be in bounds. The result is owned.
    #[inline]
    pub fn list_remove(&mut self, place: &mut Word, index: usize) -> Result<Word, Fault> {
        if let Some(entry) = self.slots.get_mut(place.as_key())
            && entry.count.get() == 1
            && let Object::List(list) = &mut entry.object
        {
            self.meter.charge_bytes(index.min(list.len() - index) * WORD)?;
            let value = list.remove(index);
            if list.has_room_to_spare() {
                self.trim_list(place.as_key());
            }
            return Ok(value);
        }
        self.remove_from_shared(place, index)
    }

    #[inline(never)]
    fn remove_from_shared(&mut self, place: &mut Word, index: usize) -> Result<Word, Fault> {
        let (len, key) = (self.length(*place), self.make_unique(place)?);
        let index = self.shift_to_end(key, index)?;
        if (index == 0 || index + 1 == len) && self.stays_shared(key, 1)? {
            let value = self.retain(self.list(*place).get(index).unwrap_or_default());
            self.narrow(key, if index == 0 { 1..len } else { 0..index });
            return Ok(value);
        }
        self.list_mut(place)?;
        self.list_remove(place, index)
    }

    /// Gives back the room that a list has to spare.
    #[cold]
    #[inline(never)]
    pub fn trim_list(&mut self, list: Key) {
        self.trim(list);
    }

    /// Makes the list unique, with room for `more` elements at its end.
    pub fn list_reserve(&mut self, place: &mut Word, more: usize) -> Result<(), Fault> {
        let list = self.list_mut(place)?;
        if more > list.words.capacity() - list.words.len() && list.start > list.len() {
            list.words.drain(..std::mem::take(&mut list.start));
        }
        let (used, capacity, paid) = (list.words.len(), list.words.capacity(), list.footprint());
        if more <= capacity - used {
            return Ok(());
        }
        let capacity = self.next_capacity(capacity, used.saturating_add(more), WORD, paid);
        self.make_room(block(capacity.saturating_mul(WORD)) - paid)?;
        let list = self.unique_list(place.as_key());
        let reserved = list.words.try_reserve_exact(capacity - used);
        self.memory.buffers += list.footprint() - paid;
        reserved.map_err(|_| self.out_of_memory())
    }

    /// Takes `value`, and opens a gap for it from the nearer end. `index` is at most the length.
    pub fn list_insert(
        &mut self,
        place: &mut Word,
        index: usize,
        value: Word,
    ) -> Result<(), Fault> {
        let len = self.length(*place);
        if index == len {
            return self.list_push(place, value);
        }
        let inserted =
            self.make_unique(place).and_then(|key| self.insert_shared(key, index, value));
        if self.or_release(inserted, &[value])? {
            self.release(value);
            return Ok(());
        }
        let at_front = index < len / 2;
        let ready = self.meter.charge_bytes(index.min(len - index) * WORD).and_then(|()| {
            if at_front { self.reserve_front(place) } else { self.list_reserve(place, 1) }
        });
        self.or_release(ready, &[value])?;
        let list = self.unique_list(place.as_key());
        let word = list.admit(value);
        if at_front {
            list.start -= 1;
            list.words_mut().copy_within(1..=index, 0);
            list.words_mut()[index] = word;
        } else {
            list.words.insert(list.start + index, word);
        }
        Ok(())
    }

    /// Makes the list unique, with room before its first element.
    fn reserve_front(&mut self, place: &mut Word) -> Result<(), Fault> {
        let list = self.list_mut(place)?;
        if list.start == 0 {
            let len = list.len();
            let gap = len / 2 + 1;
            self.meter.charge_bytes(len * WORD)?;
            self.list_reserve(place, gap)?;
            let list = self.unique_list(place.as_key());
            list.words.resize(len + gap, 0);
            list.words.copy_within(..len, gap);
            list.start = gap;
        }
        Ok(())
    }

    /// Appends a part of `from`, which is borrowed and may be the same list.
    pub fn list_extend(
        &mut self,
        place: &mut Word,
        from: Word,
        part: Range<usize>,
    ) -> Result<(), Fault> {
        // With `from` retained, a list that is appended to itself is shared, and so is copied
        // first.
        self.retain(from);
        let extended = self.extend_with(place, from, part);
        self.release(from);
        extended
    }

    fn extend_with(
        &mut self,
        place: &mut Word,
        from: Word,
        mut part: Range<usize>,
    ) -> Result<(), Fault> {
        while self.has_successor(place.as_key())
            && Heap::is_worth_sharing(Kind::List, self.length(*place), part.len())
            && let Some(element) = part.next().and_then(|index| self.list_get(from, index))
        {
            self.meter.charge(1)?;
            self.push_borrowed(place, element)?;
        }
        self.append_with(place, part.len(), from, |heap, place| {
            heap.list_reserve(place, part.len())?;
            part.clone().step_by(Meter::CHUNK).try_for_each(|start| {
                heap.extend_by_chunk(
                    place.as_key(),
                    from,
                    start..part.end.min(start + Meter::CHUNK),
                )
            })
        })
    }

    fn extend_by_chunk(&mut self, to: Key, from: Word, part: Range<usize>) -> Result<(), Fault> {
        self.meter.charge_bytes(part.len() * WORD)?;
        // The elements of a slice may lie in the very list that is extended.
        let copy = self.copy_sliced_part(from.as_key(), part.clone());
        let mut target = std::mem::take(self.unique_list(to));
        let source = copy.as_ref().map_or_else(|| self.list(from).part(part), List::elements);
        if source.keys || target.keys {
            for element in source.iter() {
                let word = target.admit(self.retain(element));
                target.words.push(word);
            }
        } else {
            target.words.extend_from_slice(source.words);
        }
        *self.unique_list(to) = target;
        Ok(())
    }

    /// A new list of the elements in `part`, which must be in bounds.
    pub fn list_slice(&mut self, list: Word, part: Range<usize>) -> Result<Word, Fault> {
        if let Some(slice) = self.share(list.as_key(), Kind::List, part.clone())? {
            return Ok(slice);
        }
        let mut slice = self.new_list(part.len())?;
        let extended = self.list_extend(&mut slice, list, part);
        self.or_release(extended, &[slice]).map(|()| slice)
    }

    /// Releases the elements from `len` on. The deadline can stop it half way.
    pub fn list_truncate(&mut self, place: &mut Word, len: usize) -> Result<(), Fault> {
        if len >= self.length(*place) {
            return Ok(());
        }
        if len == 0 || self.count(place.as_key()) > 1 {
            let kept = self.list_slice(*place, 0..len)?;
            self.replace(place, kept);
            return Ok(());
        }
        if self.stays_shared(place.as_key(), 1)? {
            self.narrow(place.as_key(), 0..len);
            return Ok(());
        }
        let list = self.unique_list(place.as_key());
        let (keys, end) = (list.keys, list.start + len);
        loop {
            let length = self.unique_list(place.as_key()).words.len();
            let next = if keys { end.max(length.saturating_sub(Meter::CHUNK)) } else { end };
            for index in if keys { next..length } else { 0..0 } {
                let word = self.unique_list(place.as_key()).words[index];
                self.release(Word::from_stored(word, true));
            }
            self.unique_list(place.as_key()).words.truncate(next);
            if next == end {
                self.trim(place.as_key());
                return Ok(());
            }
            self.meter.poll()?;
        }
    }

    /// The positions that `start..end` or `start..=end` selects among `len` items.
    pub fn bounds(
        start: i64,
        end: i64,
        inclusive: bool,
        len: usize,
    ) -> Result<Range<usize>, Fault> {
        let past = i128::from(end) + i128::from(inclusive);
        if 0 <= start && i128::from(start) <= past && past <= len as i128 {
            return Ok(start as usize..past as usize);
        }
        let dots = if inclusive { "..=" } else { ".." };
        let message = if i128::from(start) > past && (0..=len as i128).contains(&start.into()) {
            format!("the range {start}{dots}{end} starts after its end")
        } else {
            format!("the range {start}{dots}{end} is out of bounds: the length is {len}")
        };
        Err(Fault::new(crate::diagnostic::Code::Index, message))
    }
}
