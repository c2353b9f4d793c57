//! The word that stands for a value in registers, fields and lists.

slotmap::new_key_type! {
    /// Names an entry of the heap.
    pub struct Key;
}

impl Key {
    /// The key as a word, which is never less than 2³².
    #[inline(always)]
    pub fn to_bits(self) -> u64 {
        self.0.as_ffi()
    }

    /// The number of its slot.
    #[inline(always)]
    pub(super) fn index(self) -> usize {
        self.to_bits() as u32 as usize
    }

    #[inline(always)]
    pub fn from_bits(bits: u64) -> Key {
        Key(slotmap::KeyData::from_ffi(bits))
    }
}

/// A scalar, or the key of an entry. `==` compares the words, not what they refer to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Word {
    bits: u64,
    kind: Kind,
}

/// It is 64 bits wide. A byte would be written alone and then copied together with its padding,
/// which defeats the processor's store forwarding.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[repr(u64)]
enum Kind {
    #[default]
    Scalar,
    Key,
}

impl Word {
    pub const UNIT: Word = Word::scalar(0);
    pub const NONE: Word = Word::scalar(0);
    pub const SOME_TAG: u32 = 1;
    pub const OK_TAG: u32 = 0;
    pub const ERR_TAG: u32 = 1;

    #[inline(always)]
    pub const fn from_parts(bits: u64, is_key: bool) -> Word {
        Word { bits, kind: if is_key { Kind::Key } else { Kind::Scalar } }
    }

    #[inline(always)]
    pub const fn scalar(bits: u64) -> Word {
        Word::from_parts(bits, false)
    }

    #[inline(always)]
    pub const fn int(n: i64) -> Word {
        Word::scalar(n as u64)
    }

    #[inline(always)]
    pub const fn float(x: f64) -> Word {
        Word::scalar(x.to_bits())
    }

    #[inline(always)]
    pub const fn bool(b: bool) -> Word {
        Word::scalar(b as u64)
    }

    #[inline(always)]
    pub const fn bits(self) -> u64 {
        self.bits
    }

    #[inline(always)]
    pub const fn is_key(self) -> bool {
        matches!(self.kind, Kind::Key)
    }

    #[inline(always)]
    pub fn key(self) -> Option<Key> {
        self.is_key().then(|| self.as_key())
    }

    /// The key of a value whose type is known to live in the heap.
    #[inline(always)]
    pub fn as_key(self) -> Key {
        Key::from_bits(self.bits)
    }

    #[inline(always)]
    pub const fn as_int(self) -> i64 {
        self.bits as i64
    }

    #[inline(always)]
    pub const fn as_float(self) -> f64 {
        f64::from_bits(self.bits)
    }

    #[inline(always)]
    pub const fn as_bool(self) -> bool {
        self.bits != 0
    }

    /// Makes a word of bare bits, given only whether their type has heap values. Collections and
    /// untagged registers store values so. This is unambiguous: the only scalars that share a type
    /// with keys are the tags of variants, which are less than 2³², and no key is.
    #[inline(always)]
    pub const fn from_stored(word: u64, keys: bool) -> Word {
        Word::from_parts(word, keys && word > LARGEST_TAG)
    }

    /// The bits to store in a collection that holds keys. A large scalar gets there only as a
    /// `Top`, which nothing can inspect, so it is truncated to keep it from being read as a key.
    #[inline(always)]
    pub const fn word_among_keys(self) -> u64 {
        if self.is_key() { self.bits } else { self.bits & LARGEST_TAG }
    }
}

const LARGEST_TAG: u64 = u32::MAX as u64;

impl From<Key> for Word {
    #[inline(always)]
    fn from(key: Key) -> Word {
        Word::from_parts(key.to_bits(), true)
    }
}
