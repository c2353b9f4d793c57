//! Records: tuples, structs, variants with fields, ranges and closures.

use super::object::wrong_kind;
use super::{Fault, Heap, Key, Object, Word};

/// A record of up to this many fields lies inside its slot.
pub const INLINE_FIELDS: usize = 5;

/// A view of a record of either size.
#[derive(Clone, Copy, Debug)]
pub struct Record<'h> {
    pub tag: u32,
    words: &'h [u64],
    /// The mask of the first 64 fields.
    mask: u64,
    later_masks: &'h [u64],
}

impl<'h> Record<'h> {
    #[inline(always)]
    pub(super) fn small(tag: u32, words: &'h [u64], mask: u8) -> Record<'h> {
        Record { tag, words, mask: mask.into(), later_masks: &[] }
    }

    #[inline(always)]
    pub(super) fn large(tag: u32, len: usize, words: &'h [u64]) -> Record<'h> {
        Record { tag, words: &words[..len], mask: words[len], later_masks: &words[len + 1..] }
    }

    #[inline(always)]
    pub fn len(self) -> usize {
        self.words.len()
    }

    pub fn is_empty(self) -> bool {
        self.words.is_empty()
    }

    #[inline(always)]
    pub fn field(self, index: usize) -> Word {
        let mask = if index < 64 { self.mask } else { self.later_masks[index / 64 - 1] };
        Word::from_parts(self.words[index], mask >> (index % 64) & 1 != 0)
    }

    #[inline]
    pub fn fields(self) -> impl DoubleEndedIterator<Item = Word> + ExactSizeIterator {
        (0..self.len()).map(move |index| self.field(index))
    }
}

impl Object {
    /// The fields of a record as bare words. The slice may go on past the last field.
    #[inline(always)]
    pub fn words(&self) -> &[u64] {
        match self {
            Object::Small { words, .. } => words,
            Object::Large { words, .. } => words,
            _ => wrong_kind("record"),
        }
    }

    /// As [`Object::words`], for writing a scalar over a scalar.
    #[inline(always)]
    pub fn words_mut(&mut self) -> &mut [u64] {
        match self {
            Object::Small { words, .. } => words,
            Object::Large { words, .. } => words,
            _ => wrong_kind("record"),
        }
    }

    #[inline(always)]
    pub fn field(&self, index: usize) -> Word {
        match self {
            Object::Small { mask, words, .. } => {
                Word::from_parts(words[index], mask >> index & 1 != 0)
            }
            Object::Large { len, words, .. } => {
                let mask = words[*len as usize + index / 64];
                Word::from_parts(words[index], mask >> (index % 64) & 1 != 0)
            }
            _ => wrong_kind("record"),
        }
    }

    /// Takes `value`, and returns what the field owned.
    #[inline(always)]
    pub fn replace_field(&mut self, index: usize, value: Word) -> Word {
        let old = self.field(index);
        let flips = old.is_key() != value.is_key();
        match self {
            Object::Small { mask, words, .. } => {
                words[index] = value.bits();
                *mask ^= u8::from(flips) << index;
            }
            Object::Large { len, words, .. } => {
                words[index] = value.bits();
                words[*len as usize + index / 64] ^= u64::from(flips) << (index % 64);
            }
            _ => wrong_kind("record"),
        }
        old
    }
}

impl Heap {
    /// Takes the fields. Without any, the result is the tag as a scalar.
    #[inline(always)]
    pub fn new_record(&mut self, tag: u32, fields: &[Word]) -> Result<Word, Fault> {
        self.new_record_with(tag, fields.len(), |index| fields[index])
    }

    /// As [`Heap::new_record`], asking once for each field, in order.
    #[inline(always)]
    pub fn new_record_with(
        &mut self,
        tag: u32,
        len: usize,
        mut field: impl FnMut(usize) -> Word,
    ) -> Result<Word, Fault> {
        if len == 0 {
            return Ok(Word::scalar(tag.into()));
        }
        if len > INLINE_FIELDS {
            return self.new_large_record(tag, len, &mut field);
        }
        if let Err(fault) = self.make_slot() {
            (0..len).for_each(|index| self.release(field(index)));
            return Err(fault);
        }
        let (mut words, mut mask) = ([0; INLINE_FIELDS], 0);
        for (index, word) in words.iter_mut().enumerate().take(len) {
            let value = field(index);
            *word = value.bits();
            mask |= u8::from(value.is_key()) << index;
        }
        Ok(self.occupy(Object::Small { len: len as u8, mask, tag, words }))
    }

    #[inline(never)]
    fn new_large_record(
        &mut self,
        tag: u32,
        len: usize,
        field: &mut dyn FnMut(usize) -> Word,
    ) -> Result<Word, Fault> {
        let mut words = vec![0; len + len.div_ceil(64)].into_boxed_slice();
        for index in 0..len {
            let value = field(index);
            words[index] = value.bits();
            words[len + index / 64] |= u64::from(value.is_key()) << (index % 64);
        }
        self.adopt(Object::Large { tag, len: len as u32, words })
    }

    /// Views a struct, a tuple or a variant, with or without fields.
    #[inline(always)]
    pub fn record(&self, value: Word) -> Record<'_> {
        match value.key() {
            Some(key) => self.object(key).as_record().unwrap_or_else(|| wrong_kind("record")),
            None => Record::small(value.bits() as u32, &[], 0),
        }
    }

    /// Which variant a value of an enum is.
    #[inline(always)]
    pub fn tag(&self, value: Word) -> u32 {
        match value.key().map(|key| self.object(key)) {
            None => value.bits() as u32,
            Some(Object::Small { tag, .. } | Object::Large { tag, .. }) => *tag,
            Some(_) => wrong_kind("record"),
        }
    }

    /// Changes the tag of a record, for all who hold it.
    pub(crate) fn set_tag(&mut self, record: Key, new: u32) {
        match self.object_mut(record) {
            Object::Small { tag, .. } | Object::Large { tag, .. } => *tag = new,
            _ => wrong_kind("record"),
        }
    }

    #[inline(always)]
    pub fn field(&self, record: Word, index: usize) -> Word {
        self.object(record.as_key()).field(index)
    }

    /// Takes `value`, and returns what the field owned. The record must have one owner.
    #[inline(always)]
    pub fn replace_field(&mut self, record: Key, index: usize, value: Word) -> Word {
        self.object_mut(record).replace_field(index, value)
    }

    /// Takes the payload.
    #[inline]
    pub fn new_option(&mut self, payload: Option<Word>) -> Result<Word, Fault> {
        payload.map_or(Ok(Word::NONE), |value| self.new_record(Word::SOME_TAG, &[value]))
    }

    #[inline]
    pub fn option(&self, option: Word) -> Option<Word> {
        option.is_key().then(|| self.field(option, 0))
    }

    /// Takes the payload.
    #[inline]
    pub fn new_result(&mut self, payload: Result<Word, Word>) -> Result<Word, Fault> {
        match payload {
            Ok(value) => self.new_record(Word::OK_TAG, &[value]),
            Err(error) => self.new_record(Word::ERR_TAG, &[error]),
        }
    }

    #[inline]
    pub fn result(&self, result: Word) -> Result<Word, Word> {
        let payload = self.field(result, 0);
        if self.tag(result) == Word::OK_TAG { Ok(payload) } else { Err(payload) }
    }

    pub fn new_range(&mut self, start: i64, end: i64, inclusive: bool) -> Result<Word, Fault> {
        self.new_record(0, &[Word::int(start), Word::int(end), Word::bool(inclusive)])
    }

    /// The start, the end, and whether the end is included.
    pub fn range(&self, range: Word) -> (i64, i64, bool) {
        let words = self.object(range.as_key()).words();
        (words[0] as i64, words[1] as i64, words[2] != 0)
    }
}
