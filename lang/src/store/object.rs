//! What a slot of the heap holds.

use std::any::Any;
use std::cmp::Ordering;
use std::fmt::Debug;
use std::hash::Hasher;
use std::ops::Range;
use std::sync::Arc;

use super::memory::block;
use super::part::Part;
use super::resource::ResourceKey;
use super::slice::{Buffer, Slice};
use super::{Elements, INLINE_FIELDS, Key, List, Map, Mark, Record, Text, Type, Word};

/// A heap object with its reference count. Together with the slotmap's version it fills 64 bytes.
#[derive(Debug)]
pub struct Entry {
    /// The number of owners. It is wide enough never to overflow.
    pub(crate) count: std::cell::Cell<u64>,
    pub(crate) object: Object,
}

/// The explicit representation keeps the test for a kind to one comparison of one byte.
#[derive(Debug)]
#[repr(u8)]
pub enum Object {
    /// A record whose fields fit in the slot. Bit `i` of `mask` is set if field `i` is a key.
    Small {
        len: u8,
        mask: u8,
        tag: u32,
        words: [u64; INLINE_FIELDS],
    },
    /// Any other record. `words` holds the `len` fields, and then the bits of their mask.
    Large {
        tag: u32,
        len: u32,
        words: Box<[u64]>,
    },
    List(List),
    Text(Text),
    Bytes(Vec<u8>),
    Map(Box<Map>),
    /// A list, a map, a string or bytes whose contents are in a buffer that others share.
    Slice(Slice),
    Buffer(Box<Buffer>),
    Cell(Cell),
    /// A value of type `Data`. `description` is the key of an [`Object::Type`].
    Data {
        value: Word,
        description: Key,
    },
    Type(Type),
    Opaque(Arc<dyn Opaque>),
    Resource(ResourceKey),
    Part(Part),
}

/// What an entry stands for, whether it is a slice or not.
#[derive(Clone, Copy)]
pub enum Contents<'h> {
    List(Elements<'h>),
    Map(&'h Map),
    Text(&'h str),
    Bytes(&'h [u8]),
    Other(&'h Object),
}

/// The content of a `Ref`, or of a variable that closures share.
#[derive(Debug)]
pub struct Cell {
    pub value: Word,
    pub mark: Mark,
    /// If this is the cell of a `&mut` parameter, how many offers of `par` were open when its call
    /// began. None of those may be forked with this cell, since the call would end while the branch
    /// still has it.
    pub offers: u32,
    /// How many forked branches have a copy of it. The copy in a branch counts itself.
    copies: u32,
}

impl Cell {
    #[inline(always)]
    pub const fn new(value: Word) -> Cell {
        Cell { value, mark: Mark::Clear, offers: 0, copies: 0 }
    }

    /// Notes that another heap has the same cell, which a change here would leave out of date.
    pub(crate) fn add_copy(&mut self) {
        (self.copies, self.mark) = (self.copies + 1, Mark::Copied);
    }

    pub(crate) fn remove_copy(&mut self) {
        self.copies -= 1;
        if self.copies == 0 && self.mark == Mark::Copied {
            self.mark = Mark::Clear;
        }
    }
}

/// An immutable value of the host's, which scripts treat as plain data. It prints as `Debug`.
pub trait Opaque: Any + Debug + Send + Sync {
    fn equals(&self, other: &dyn Opaque) -> bool;

    /// The order of two values, if they have one.
    fn compare(&self, other: &dyn Opaque) -> Option<Ordering>;

    /// Whether the type has an order, if only a partial one.
    fn has_order(&self) -> bool {
        true
    }

    /// Equal values must hash alike.
    fn hash(&self, hasher: &mut dyn Hasher);

    /// How many bytes comparing or hashing it reads, if those can be many.
    fn compared_bytes(&self) -> usize {
        0
    }

    /// The bytes that it holds. This must not change.
    fn size(&self) -> usize;

    /// The text that stands for it in a snapshot, if it can be saved.
    fn save(&self) -> Option<String> {
        None
    }
}

impl Object {
    /// Stands in a slot whose object is elsewhere for a moment.
    pub(super) const VACANT: Object = Object::Cell(Cell::new(Word::UNIT));

    #[inline(always)]
    pub fn as_record(&self) -> Option<Record<'_>> {
        match self {
            Object::Small { len, mask, tag, words } => {
                Some(Record::small(*tag, &words[..usize::from(*len)], *mask))
            }
            Object::Large { tag, len, words } => Some(Record::large(*tag, *len as usize, words)),
            _ => None,
        }
    }

    /// Visits each key that the object owns, as often as it owns it.
    #[inline]
    pub fn for_each_child(&self, visit: impl FnMut(Key)) {
        self.for_children_in(0..self.extent(), visit);
    }

    /// The number of positions that can hold children. Only lists and maps have more than one.
    #[inline]
    pub(super) fn extent(&self) -> usize {
        match self {
            Object::List(list) if list.keys => list.len(),
            Object::Map(map) if map.holds_keys() => map.pairs.len(),
            Object::Small { .. } | Object::Large { .. } | Object::Part(_) => 1,
            Object::Cell(_) | Object::Data { .. } | Object::Slice(_) | Object::Buffer(_) => 1,
            _ => 0,
        }
    }

    /// Visits the keys at some of those positions.
    #[inline]
    pub(super) fn for_children_in(&self, part: Range<usize>, mut visit: impl FnMut(Key)) {
        let mut value = |value: Word| value.key().into_iter().for_each(&mut visit);
        match self {
            Object::Small { .. } | Object::Large { .. } => {
                self.as_record().into_iter().flat_map(Record::fields).for_each(value);
            }
            Object::List(list) => {
                list.words()[part].iter().for_each(|&word| value(Word::from_stored(word, true)));
            }
            Object::Map(map) => part.filter(|&at| map.has_pair_at(at)).for_each(|at| {
                value(map.key_at(at));
                value(map.value_at(at));
            }),
            Object::Cell(cell) => value(cell.value),
            Object::Data { value: content, description } => {
                value(*content);
                value((*description).into());
            }
            Object::Slice(slice) => slice.for_each_child(value),
            Object::Buffer(buffer) => value(buffer.whole().into()),
            Object::Part(part) => value(part.root.into()),
            _ => {}
        }
    }

    /// Replaces each key that the object owns, but those of [`super::Heap::relink_slices`].
    pub(super) fn relink(&mut self, mut link: impl FnMut(Key) -> Key) {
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
            Object::Slice(slice) => slice.relink(value),
            Object::Part(part) => part.root = link(part.root),
            _ => {}
        }
    }

    /// The bytes that the object holds outside its slot.
    #[inline]
    pub(super) fn footprint(&self) -> usize {
        match self {
            Object::Large { words, .. } => block(size_of_val(&**words)),
            Object::List(list) => list.footprint(),
            Object::Text(text) => text.footprint(),
            Object::Bytes(bytes) => block(bytes.capacity()),
            Object::Map(map) => map.footprint(),
            Object::Slice(slice) => slice.footprint(),
            Object::Buffer(_) => Buffer::FOOTPRINT,
            Object::Type(ty) => ty.footprint(),
            Object::Part(part) => part.path.footprint(),
            Object::Opaque(opaque) => block(opaque.size().saturating_add(2 * size_of::<usize>())),
            Object::Small { .. } | Object::Cell(_) | Object::Data { .. } | Object::Resource(_) => 0,
        }
    }
}

/// The checker and the compiler rule this out, so it is a bug in one of them.
#[cold]
#[inline(never)]
#[track_caller]
pub(super) fn wrong_kind(expected: &str) -> ! {
    crate::internal::broken(format_args!(
        "a value is not the live {expected} that its type promises"
    ))
}
