//! Strings and bytes.

use std::cell::Cell;
use std::ops::{Deref, Range};

use compact_str::CompactString;

use super::digest::Digest;
use super::memory::block;
use super::object::wrong_kind;
use super::slice::Kind;
use super::{Contents, Entry, Fault, Heap, Key, Meter, Object, Word};
use crate::diagnostic::Code;

/// A string of up to this many bytes lies inside its slot.
const INLINE_BYTES: usize = size_of::<CompactString>();

/// A string and its digest.
#[derive(Debug, Default)]
pub struct Text {
    text: CompactString,
    /// Unknown until it is first needed.
    pub(super) digest: Cell<Digest>,
}

impl Text {
    #[inline]
    pub(super) fn new(text: CompactString) -> Text {
        Text { text, digest: Cell::default() }
    }

    pub(super) fn truncate(&mut self, len: usize) {
        if len < self.len() {
            self.text.truncate(len);
            self.digest.take();
        }
    }

    /// Gives back most of the room that it does not use.
    pub(super) fn shrink(&mut self) {
        self.text.shrink_to(2 * self.len());
    }

    /// A copy that has the same capacity.
    pub(super) fn duplicate(&self) -> Text {
        let mut text = CompactString::with_capacity(self.text.capacity());
        text.push_str(&self.text);
        Text { text, digest: self.digest.clone() }
    }

    #[inline]
    pub(super) fn footprint(&self) -> usize {
        if self.text.is_heap_allocated() { block(self.text.capacity()) } else { 0 }
    }
}

impl Deref for Text {
    type Target = str;

    #[inline(always)]
    fn deref(&self) -> &str {
        &self.text
    }
}

impl Heap {
    #[inline(always)]
    pub fn str(&self, string: Word) -> &str {
        match self.object(string.as_key()) {
            Object::Text(text) => text,
            other => self.sliced_str(other),
        }
    }

    #[cold]
    #[inline(never)]
    fn sliced_str<'h>(&'h self, object: &'h Object) -> &'h str {
        let Contents::Text(text) = self.contents_of(object) else { wrong_kind("string") };
        text
    }

    #[inline]
    pub fn new_string(&mut self, text: &str) -> Result<Word, Fault> {
        if text.len() > INLINE_BYTES {
            self.make_room(block(text.len()))?;
        }
        let copy = self.copy_str(text)?;
        self.adopt_string(copy)
    }

    /// A string of one character. Equal ASCII characters share an entry, so a list of the characters
    /// of a text costs little more than its buffer.
    pub fn new_character(&mut self, character: char) -> Result<Word, Fault> {
        let mut buffer = [0; 4];
        let text = &*character.encode_utf8(&mut buffer);
        let latest = self.characters.as_ref().and_then(|keys| keys.get(character as usize));
        if let Some(&key) = latest
            && let Some(Entry { count, object: Object::Text(found) }) = self.slots.get(key)
            && count.get() > 0
            && found.as_bytes() == [character as u8]
        {
            return Ok(self.retain(key.into()));
        }
        let string = self.adopt_string(text)?;
        let keys = self.characters.get_or_insert_with(|| Box::new([Key::default(); 128]));
        keys.get_mut(character as usize).into_iter().for_each(|key| *key = string.as_key());
        Ok(string)
    }

    /// Makes a value of a `String` or a [`CompactString`] that was built within the limits.
    #[inline]
    pub fn adopt_string(&mut self, text: impl Into<CompactString>) -> Result<Word, Fault> {
        let text = Text::new(text.into());
        if text.text.is_heap_allocated() {
            return self.adopt(Object::Text(text));
        }
        self.make_slot()?;
        Ok(self.occupy(Object::Text(text)))
    }

    /// A copy of `text` that does not borrow the heap. Fuel is charged for it.
    #[inline]
    pub fn copy_str(&self, text: &str) -> Result<CompactString, Fault> {
        if text.len() <= INLINE_BYTES { Ok(CompactString::new(text)) } else { self.joined(&[text]) }
    }

    fn joined(&self, parts: &[&str]) -> Result<CompactString, Fault> {
        let len = parts.iter().map(|part| part.len()).sum();
        if len > INLINE_BYTES {
            self.ensure(len)?;
        }
        let mut text = CompactString::try_with_capacity(len).map_err(|_| self.out_of_memory())?;
        parts.iter().try_for_each(|part| self.copy_into(&mut text, part))?;
        Ok(text)
    }

    #[inline(always)]
    fn copy_into(&self, text: &mut CompactString, more: &str) -> Result<(), Fault> {
        if more.len() <= Meter::CHUNK {
            return self.meter.charge_bytes(more.len()).map(|()| text.push_str(more));
        }
        self.copy_in_pieces(text, more)
    }

    #[inline(never)]
    fn copy_in_pieces(&self, text: &mut CompactString, more: &str) -> Result<(), Fault> {
        let len = text.len();
        let copied =
            self.meter.pieces(more).try_for_each(|piece| piece.map(|it| text.push_str(it)));
        copied.inspect_err(|_| text.truncate(len))
    }

    /// Appends to a temporary buffer, paying for the work and keeping within the memory limit.
    #[inline(always)]
    pub fn write(&self, buffer: &mut String, text: &str) -> Result<(), Fault> {
        if text.len() <= (buffer.capacity() - buffer.len()).min(Meter::CHUNK) {
            return self.meter.charge_bytes(text.len()).map(|()| buffer.push_str(text));
        }
        self.grow_and_write(buffer, text)
    }

    #[inline(never)]
    fn grow_and_write(&self, buffer: &mut String, text: &str) -> Result<(), Fault> {
        self.grow_string(buffer, text.len())?;
        self.meter.pieces(text).try_for_each(|piece| piece.map(|piece| buffer.push_str(piece)))
    }

    /// Grows a temporary buffer, within the limit, so that `more` bytes fit.
    pub fn grow_string(&self, buffer: &mut String, more: usize) -> Result<(), Fault> {
        if more > buffer.capacity() - buffer.len() {
            let needed = buffer.len().saturating_add(more);
            let capacity = self.next_capacity(buffer.capacity(), needed.max(INLINE_BYTES), 1, 0);
            self.ensure(capacity)?;
            buffer.try_reserve_exact(capacity - buffer.len()).map_err(|_| self.out_of_memory())?;
        }
        Ok(())
    }

    /// A new string of two borrowed ones.
    #[inline]
    pub fn concat(&mut self, left: Word, right: Word) -> Result<Word, Fault> {
        let len = self.str(left).len() + self.str(right).len();
        if len > INLINE_BYTES {
            self.make_room(block(len))?;
        }
        let text = self.joined(&[self.str(left), self.str(right)])?;
        self.adopt_string(text)
    }

    /// `*place += more`. The string keeps its key if it has one owner.
    #[inline]
    pub fn append(&mut self, place: &mut Word, more: Word) -> Result<(), Fault> {
        if let Some([entry, other]) = self.slots.get_disjoint_mut([place.as_key(), more.as_key()])
            && entry.count.get() == 1
            && let (Object::Text(text), Object::Text(more)) = (&mut entry.object, &other.object)
            && more.len() <= (text.text.capacity() - text.len()).min(Meter::CHUNK)
        {
            self.meter.charge_bytes(more.len())?;
            text.text.push_str(more);
            text.digest.take();
            return Ok(());
        }
        self.grow_and_append(place, more)
    }

    #[inline(never)]
    fn grow_and_append(&mut self, place: &mut Word, more: Word) -> Result<(), Fault> {
        let (entry, len) = (self.entry(place.as_key()), self.str(more).len());
        let is_shared = *place == more || entry.count.get() > 1;
        let is_plain = matches!(entry.object, Object::Text(_));
        if (is_shared || !is_plain) && Heap::is_worth_appending(self.length(*place), len) {
            return self.append_in_buffer(place, more);
        }
        if is_shared {
            let joined = self.concat(*place, more)?;
            self.replace(place, joined);
            return Ok(());
        }
        self.edit_string(place, len, |heap, text| heap.copy_into(text, heap.str(more)))
    }

    /// Whether a string of `len` bytes that has another owner can grow by `more` without a copy.
    #[inline(always)]
    pub fn is_worth_appending(len: usize, more: usize) -> bool {
        Heap::is_worth_sharing(Kind::Text, len, more)
    }

    #[inline(never)]
    fn append_in_buffer(&mut self, place: &mut Word, more: Word) -> Result<(), Fault> {
        // `more` may lie in the same buffer.
        let more = self.copy_str(self.str(more))?;
        self.push_str(place, &more)
    }

    /// As [`Heap::append`], for text from outside the heap.
    #[inline]
    pub fn push_str(&mut self, place: &mut Word, more: &str) -> Result<(), Fault> {
        // Many strings may be made from one prefix, and those should have no room to spare.
        if self.count(place.as_key()) > 1 && self.has_successor(place.as_key()) && !more.is_empty()
        {
            self.make_room(block(self.length(*place) + more.len()))?;
            let joined = self.joined(&[self.str(*place), more])?;
            return self.adopt_string(joined).map(|joined| self.replace(place, joined));
        }
        self.append_with(place, more.len(), Word::UNIT, |heap, place| {
            heap.edit_string(place, more.len(), |heap, text| heap.copy_into(text, more))
        })
    }

    /// Keeps at most the first `len` bytes of a string or of bytes. It fails inside a character.
    pub fn truncate_text(&mut self, place: &mut Word, len: usize) -> Result<(), Fault> {
        let key = place.as_key();
        if len >= self.length(*place) {
            return Ok(());
        }
        if let Contents::Text(text) = self.contents(key) {
            Heap::check_boundary(text, len)?;
        }
        if self.count(key) > 1 {
            let kept = self.part_of(*place, 0..len)?;
            self.replace(place, kept);
        } else if self.stays_shared(key, 1)? {
            self.narrow(key, 0..len);
        } else {
            match self.object_mut(key) {
                Object::Text(text) => text.truncate(len),
                Object::Bytes(bytes) => bytes.truncate(len),
                _ => wrong_kind("string"),
            }
            self.trim(key);
        }
        Ok(())
    }

    /// Changes the string that `place` owns, which may grow by `more` bytes. Meanwhile its entry
    /// reads as empty.
    #[inline]
    fn edit_string<T>(
        &mut self,
        place: &mut Word,
        more: usize,
        edit: impl FnOnce(&Heap, &mut CompactString) -> Result<T, Fault>,
    ) -> Result<T, Fault> {
        let key = self.make_unique(place)?;
        let mut text = loop {
            match self.object_mut(key) {
                Object::Text(slot) => break std::mem::take(slot),
                Object::Slice(_) => self.make_plain(key)?,
                _ => wrong_kind("string"),
            }
        };
        let paid = text.footprint();
        let result = self.reserve_text(&mut text, more).and_then(|()| edit(self, &mut text.text));
        self.memory.buffers = self.memory.buffers - paid + text.footprint();
        text.digest.take();
        if let Object::Text(slot) = self.object_mut(key) {
            *slot = text;
        }
        result
    }

    #[inline]
    fn reserve_text(&mut self, text: &mut Text, more: usize) -> Result<(), Fault> {
        if more > text.text.capacity() - text.len() {
            let capacity = text.len().saturating_add(more.max(text.len() / 2));
            self.make_room(block(capacity).saturating_sub(text.footprint()))?;
            text.text.try_reserve(more).map_err(|_| self.out_of_memory())?;
        }
        Ok(())
    }

    /// A new string of the bytes in `part`, which must be in bounds. It fails inside a character.
    pub fn string_slice(&mut self, string: Word, part: Range<usize>) -> Result<Word, Fault> {
        let mut text = self.str(string);
        Heap::check_boundary(text, part.start)?;
        Heap::check_boundary(text, part.end)?;
        if part.len() > INLINE_BYTES {
            if let Some(slice) = self.share(string.as_key(), Kind::Text, part.clone())? {
                return Ok(slice);
            }
            self.make_room(block(part.len()))?;
            text = self.str(string);
        }
        let slice = self.copy_str(&text[part])?;
        self.adopt_string(slice)
    }

    /// Fails if byte `at`, which must be in bounds, is inside a character.
    #[inline]
    pub fn check_boundary(text: &str, at: usize) -> Result<(), Fault> {
        if text.is_char_boundary(at) {
            return Ok(());
        }
        let (start, end) = (text.floor_char_boundary(at), text.ceil_char_boundary(at));
        let inside = &text[start..end];
        let message = format!("byte {at} is inside the character {inside:?}, at {start}..{end}");
        Err(Fault::new(Code::Index, message))
    }

    /// The contents of bytes, or the UTF-8 form of a string.
    #[inline(always)]
    pub fn bytes(&self, bytes: Word) -> &[u8] {
        match self.object(bytes.as_key()) {
            Object::Bytes(bytes) => bytes,
            _ => self.other_bytes(bytes),
        }
    }

    #[inline(never)]
    fn other_bytes(&self, bytes: Word) -> &[u8] {
        match self.contents(bytes.as_key()) {
            Contents::Bytes(bytes) => bytes,
            Contents::Text(text) => text.as_bytes(),
            _ => wrong_kind("bytes"),
        }
    }

    pub fn new_bytes(&mut self, bytes: &[u8]) -> Result<Word, Fault> {
        self.make_room(block(bytes.len()))?;
        let copy = self.copy_slice(bytes)?;
        self.adopt_bytes(copy)
    }

    /// Makes a value of bytes that were built within the limits.
    pub fn adopt_bytes(&mut self, bytes: Vec<u8>) -> Result<Word, Fault> {
        self.adopt(Object::Bytes(bytes))
    }

    /// A copy of `items` that does not borrow the heap. Fuel is charged for it.
    pub fn copy_slice<T: Copy>(&self, items: &[T]) -> Result<Vec<T>, Fault> {
        let mut copy = Vec::new();
        self.write_slice(&mut copy, items).map(|()| copy)
    }

    /// As [`Heap::write`], for bytes or words.
    pub fn write_slice<T: Copy>(&self, buffer: &mut Vec<T>, items: &[T]) -> Result<(), Fault> {
        self.grow(buffer, items.len())?;
        self.meter.chunks(items).try_for_each(|chunk| chunk.map(|it| buffer.extend_from_slice(it)))
    }

    /// New bytes of that part of bytes or of a string, which must be in bounds.
    pub fn bytes_slice(&mut self, bytes: Word, part: Range<usize>) -> Result<Word, Fault> {
        if let Some(slice) = self.share(bytes.as_key(), Kind::Bytes, part.clone())? {
            return Ok(slice);
        }
        self.make_room(block(part.len()))?;
        let slice = self.copy_slice(&self.bytes(bytes)[part])?;
        self.adopt_bytes(slice)
    }

    /// Appends to the bytes that `place` owns.
    pub fn push_bytes(&mut self, place: &mut Word, more: &[u8]) -> Result<(), Fault> {
        self.append_with(place, more.len(), Word::UNIT, |heap, place| {
            heap.edit_bytes(place, more.len(), |heap, bytes| heap.write_slice(bytes, more))
        })
    }

    /// As [`Heap::append`], for bytes. `more` is borrowed, and may be the same value.
    pub fn append_bytes(&mut self, place: &mut Word, more: Word) -> Result<(), Fault> {
        let len = self.length(more);
        let is_plain = self.count(place.as_key()) == 1 && !self.is_slice(place.as_key());
        if *place == more || !is_plain && Heap::is_worth_appending(self.length(*place), len) {
            let more = self.copy_slice(self.bytes(more))?;
            return self.push_bytes(place, &more);
        }
        self.edit_bytes(place, len, |heap, bytes| heap.write_slice(bytes, heap.bytes(more)))
    }

    /// Changes the bytes that `place` owns, which may grow by `more`. Meanwhile their entry reads as
    /// empty.
    pub fn edit_bytes<T>(
        &mut self,
        place: &mut Word,
        more: usize,
        edit: impl FnOnce(&Heap, &mut Vec<u8>) -> Result<T, Fault>,
    ) -> Result<T, Fault> {
        let key = self.make_unique(place)?;
        if self.is_slice(key) {
            self.make_plain(key)?;
        }
        let Object::Bytes(slot) = self.object_mut(key) else { wrong_kind("bytes") };
        let mut bytes = std::mem::take(slot);
        let paid = block(bytes.capacity());
        let result = self.reserve_bytes(&mut bytes, more).and_then(|()| edit(self, &mut bytes));
        self.memory.buffers = self.memory.buffers - paid + block(bytes.capacity());
        *self.object_mut(key) = Object::Bytes(bytes);
        result
    }

    fn reserve_bytes(&mut self, bytes: &mut Vec<u8>, more: usize) -> Result<(), Fault> {
        if more > bytes.capacity() - bytes.len() {
            let (needed, paid) = (bytes.len().saturating_add(more), block(bytes.capacity()));
            let capacity = self.next_capacity(bytes.capacity(), needed, 1, paid);
            self.make_room(block(capacity) - paid)?;
            bytes.try_reserve_exact(capacity - bytes.len()).map_err(|_| self.out_of_memory())?;
        }
        Ok(())
    }
}
