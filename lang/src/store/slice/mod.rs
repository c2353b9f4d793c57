//! Slices: large lists, maps, strings and bytes that share one buffer, in place of copies.
//!
//! Taking a large part of a value, or changing a large value that has another owner, makes no copy.
//! The contents move to a hidden entry, the *whole* of a [`Buffer`], and the old entry and the new
//! one both become slices of it. A map's slice always covers all of it.
//!
//! - Appending to a slice that ends where the whole does extends the whole, which the others do not
//!   notice.
//! - Any other change is made in the whole too, but first *freezes* the other slices. A frozen slice
//!   keeps an undo log of what has been overwritten since.
//! - A slice that shows much less than the whole does neither of those, and gets a copy instead.
//! - When only one slice is left, it takes the whole over, and is a plain entry again.
//!
//! So keeping an old version of a value costs in proportion to the changes. A slice is slower to use
//! than a plain entry, so one that is used much gets its copy after all.
//!
//! | Module | Does |
//! |---|---|
//! | this one | makes slices and reads them |
//! | `change` | changes them |
//! | `shift` | inserts and removes near their ends |
//! | `dissolve` | turns them back into plain entries |
//!
//! Invariants:
//!
//! - A frozen slice never changes. The memory for its copy has been charged.
//! - A buffer holds nothing that none of its slices shows, so that a resource is dropped on time. The
//!   exception is a buffer of plain data, which alone may have more than [`TRACKED_SLICES`].
//! - The slices of a buffer show at least a quarter of it between them.
//! - Any allocation may free a slice, and so turn another into a plain entry.

mod change;
mod dissolve;
mod shift;

use std::cell::OnceCell;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use super::memory::{SLOT, block};
use super::object::{Contents, wrong_kind};
use super::table::Link;
use super::{Fault, Heap, Key, List, Object, Word};

/// The most slices that a change looks through.
const FEW_SLICES: usize = 8;
/// The most slices that are looked through for an element that none shows any more. It is enough for a
/// recursion that halves its list.
const TRACKED_SLICES: usize = 32;
/// A slice gets a copy of its own once it has been used, or has logged a change, for one item in this
/// many. The copy then costs about as much as the slower uses have.
const ITEMS_PER_USE: usize = 16;
/// The fuel for making a slice.
const SLICE_FUEL: u64 = 8;
/// What a slice takes in its buffer's set.
const SLICE_BYTES: usize = 32;
/// The search for cells and resources in a list gives up after this many steps for each element.
const STEPS_PER_ELEMENT: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Kind {
    List,
    Map,
    Text,
    Bytes,
}

#[derive(Debug)]
pub struct Slice {
    buffer: Key,
    start: usize,
    /// For a map, this is the length that it had when the slice was made.
    len: usize,
    /// Present once the slice is frozen.
    undo: Option<Box<Undo>>,
    uses: u32,
    /// The kind of the whole, except that a string can be sliced as bytes.
    kind: Kind,
}

/// How a frozen slice differs from the whole.
#[derive(Debug, Default)]
struct Undo {
    /// The owned key and value that the slice shows at each position that has changed in the whole. A
    /// list has `()` for the keys.
    replaced: BTreeMap<usize, (Word, Word)>,
    /// The buckets that led to those positions of a map.
    links: Vec<Link>,
    /// The length of a map, and its first unused position, when it was frozen.
    len: usize,
    end: usize,
    /// The bytes that have been charged for a copy.
    reserved: usize,
    /// That copy, once something has read the contents. It owns none of its children.
    copy: OnceCell<Object>,
}

/// Only its slices own it.
#[derive(Debug)]
pub struct Buffer {
    whole: Key,
    kind: Kind,
    slices: BTreeSet<Key>,
    /// The sum of the lengths of the slices.
    shown: usize,
    /// Something is working on the whole, so no slice may take it over.
    is_busy: bool,
    /// Whether the whole is free of cells and resources, if that is known.
    is_plain: Option<bool>,
}

impl Kind {
    /// Fewer items than this are quicker to copy than to share.
    #[inline(always)]
    pub(super) fn least_shared(self) -> usize {
        match self {
            Kind::List => 128,
            Kind::Map => 64,
            Kind::Text | Kind::Bytes => 1024,
        }
    }
}

impl Slice {
    fn part(&self) -> Range<usize> {
        self.start..self.start + self.len
    }

    fn is_frozen(&self) -> bool {
        self.undo.is_some()
    }

    /// The element that it shows in place of the one at that position of the whole.
    fn replacement(&self, position: usize) -> Option<Word> {
        Some(self.undo.as_ref()?.replaced.get(&position)?.1)
    }

    /// Whether it shows what the whole has at that position.
    fn shows(&self, position: usize) -> bool {
        self.part().contains(&position) && self.replacement(position).is_none()
    }

    pub(super) fn for_each_child(&self, mut visit: impl FnMut(Word)) {
        for &(key, value) in self.undo.iter().flat_map(|undo| undo.replaced.values()) {
            visit(key);
            visit(value);
        }
        visit(self.buffer.into());
    }

    /// Replaces each key in its undo log. Its buffer is left to [`Heap::relink_slices`].
    pub(super) fn relink(&mut self, mut link: impl FnMut(Word) -> Word) {
        if let Some(undo) = &mut self.undo {
            undo.copy.take();
            undo.replaced.values_mut().for_each(|pair| *pair = (link(pair.0), link(pair.1)));
        }
    }

    pub(super) fn footprint(&self) -> usize {
        SLICE_BYTES + self.undo.as_ref().map_or(0, |undo| undo.reserved)
    }
}

impl Buffer {
    /// What it takes outside its slot, with the first node of its set.
    pub(super) const FOOTPRINT: usize = 192;

    pub(super) fn whole(&self) -> Key {
        self.whole
    }

    /// Whether its slices can have parts that are entries.
    pub(super) fn is_container(&self) -> bool {
        matches!(self.kind, Kind::List | Kind::Map)
    }
}

impl Heap {
    #[inline(always)]
    pub(crate) fn is_slice(&self, key: Key) -> bool {
        matches!(self.object(key), Object::Slice(_))
    }

    /// Whether the entry is a slice of a list or of a map.
    pub(crate) fn is_sliced_container(&self, key: Key) -> bool {
        self.as_slice(key).is_some_and(|slice| self.shared(slice.buffer).is_container())
    }

    #[inline]
    pub(super) fn kind(&self, key: Key) -> Kind {
        match self.object(key) {
            Object::List(_) => Kind::List,
            Object::Map(_) => Kind::Map,
            Object::Text(_) => Kind::Text,
            Object::Bytes(_) => Kind::Bytes,
            Object::Slice(slice) => slice.kind,
            _ => wrong_kind("collection"),
        }
    }

    fn as_slice(&self, key: Key) -> Option<&Slice> {
        match &self.slots.get(key)?.object {
            Object::Slice(slice) => Some(slice),
            _ => None,
        }
    }

    fn slice(&self, key: Key) -> &Slice {
        self.as_slice(key).unwrap_or_else(|| wrong_kind("slice"))
    }

    fn slice_mut(&mut self, key: Key) -> &mut Slice {
        let Object::Slice(slice) = self.object_mut(key) else { wrong_kind("slice") };
        slice
    }

    fn shared(&self, buffer: Key) -> &Buffer {
        let Object::Buffer(buffer) = self.object(buffer) else { wrong_kind("buffer") };
        buffer
    }

    fn shared_mut(&mut self, buffer: Key) -> &mut Buffer {
        let Object::Buffer(buffer) = self.object_mut(buffer) else { wrong_kind("buffer") };
        buffer
    }

    fn whole_of(&self, slice: &Slice) -> Word {
        self.shared(slice.buffer).whole.into()
    }

    /// The slices of a buffer.
    fn slices_of(&self, buffer: Key) -> impl Iterator<Item = (Key, &Slice)> {
        self.shared(buffer).slices.iter().map(|&key| (key, self.slice(key)))
    }

    /// A new slice of that part of an entry, or `None` if it should be copied instead.
    #[inline]
    pub(super) fn share(
        &mut self,
        key: Key,
        kind: Kind,
        part: Range<usize>,
    ) -> Result<Option<Word>, Fault> {
        if part.len() < kind.least_shared() { Ok(None) } else { self.new_slice(key, kind, part) }
    }

    #[inline(never)]
    fn new_slice(
        &mut self,
        key: Key,
        kind: Kind,
        part: Range<usize>,
    ) -> Result<Option<Word>, Fault> {
        self.meter.charge(SLICE_FUEL)?;
        if self.as_slice(key).is_some_and(Slice::is_frozen) {
            self.make_plain(key)?;
        }
        self.make_room(3 * SLOT + Buffer::FOOTPRINT + 2 * SLICE_BYTES)?;
        if !self.is_slice(key) {
            self.begin_sharing(key);
        }
        let &Slice { buffer, start, .. } = self.slice(key);
        if !self.admits_slice(buffer, part.len())? {
            return Ok(None);
        }
        let (start, len) = (start + part.start, part.len());
        let slice = Slice { buffer, start, len, undo: None, uses: 0, kind };
        let slice = self.occupy(Object::Slice(slice));
        self.retain_key(buffer);
        self.enlist(slice.as_key());
        self.memory.buffers += SLICE_BYTES;
        self.count_slots();
        Ok(Some(slice))
    }

    /// Moves a plain entry's object into a new buffer, and makes the entry a slice of all of it.
    fn begin_sharing(&mut self, key: Key) {
        let (kind, len) = (self.kind(key), self.length(key.into()));
        let object = std::mem::replace(self.object_mut(key), Object::VACANT);
        let (whole, slices) = (self.occupy(object).as_key(), BTreeSet::new());
        let buffer = Buffer { whole, kind, slices, shown: 0, is_busy: false, is_plain: None };
        self.shared_containers += usize::from(buffer.is_container());
        let buffer = self.occupy(Object::Buffer(Box::new(buffer))).as_key();
        *self.object_mut(key) =
            Object::Slice(Slice { buffer, start: 0, len, undo: None, uses: 0, kind });
        self.enlist(key);
        self.memory.buffers += Buffer::FOOTPRINT + SLICE_BYTES;
    }

    /// Enters a slice in the set of its buffer.
    fn enlist(&mut self, key: Key) {
        let &Slice { buffer, len, .. } = self.slice(key);
        let buffer = self.shared_mut(buffer);
        buffer.slices.insert(key);
        buffer.shown += len;
    }

    /// Whether a buffer may get one more slice, of that length.
    fn admits_slice(&mut self, key: Key, len: usize) -> Result<bool, Fault> {
        let Buffer { whole, kind, ref slices, is_plain, .. } = *self.shared(key);
        let elements = match kind {
            Kind::Text | Kind::Bytes => return Ok(true),
            Kind::Map => return Ok(slices.len() < FEW_SLICES),
            Kind::List if slices.len() < TRACKED_SLICES => return Ok(true),
            Kind::List => self.list(whole.into()),
        };
        if let Some(is_plain) = is_plain.or((!elements.holds_keys()).then_some(true)) {
            return Ok(is_plain);
        }
        // The search must not cost far more than the copy that it may save.
        if len < elements.len() / ITEMS_PER_USE {
            return Ok(false);
        }
        let is_plain = self.holds_only_data(whole, elements.len() * STEPS_PER_ELEMENT)?;
        self.shared_mut(key).is_plain = Some(is_plain);
        Ok(is_plain)
    }

    /// Whether a search of that many steps shows that the entry reaches no cell and no resource.
    fn holds_only_data(&self, key: Key, mut steps: usize) -> Result<bool, Fault> {
        let mut pending = vec![key];
        while let Some(key) = pending.pop() {
            let object = self.object(key);
            let cost = 1 + object.extent();
            if cost > steps || matches!(object, Object::Cell(_) | Object::Resource(_)) {
                return Ok(false);
            }
            steps -= cost;
            self.meter.charge(cost as u64)?;
            object.for_each_child(|child| pending.push(child));
        }
        Ok(true)
    }

    /// The length of a slice. It reads no contents, and so makes no copy.
    #[inline(never)]
    pub(super) fn slice_length(&self, slice: &Slice) -> usize {
        match (slice.kind, &slice.undo) {
            (Kind::Map, Some(undo)) => undo.len,
            (Kind::Map, None) => self.map(self.whole_of(slice)).len(),
            _ => slice.len,
        }
    }

    /// What a slice shows. A frozen one that differs from the whole has to be copied for this, which
    /// the deadline cannot interrupt. If the fuel for it runs out, the meter's next check fails.
    #[inline(never)]
    pub(super) fn slice_contents<'h>(&'h self, slice: &'h Slice) -> Contents<'h> {
        if let Some(undo) = &slice.undo
            && (slice.kind == Kind::Map || !undo.replaced.is_empty())
        {
            let copy = undo.copy.get_or_init(|| {
                _ = self.meter.charge_bytes(undo.reserved);
                self.flatten(slice)
            });
            return self.contents_of(copy);
        }
        let part = slice.part();
        match self.contents(self.shared(slice.buffer).whole) {
            Contents::List(elements) => Contents::List(elements.part(part)),
            Contents::Text(text) if slice.kind == Kind::Text => Contents::Text(&text[part]),
            Contents::Text(text) => Contents::Bytes(&text.as_bytes()[part]),
            Contents::Bytes(bytes) => Contents::Bytes(&bytes[part]),
            map => map,
        }
    }

    /// One element of a slice of a list, borrowed. Even a frozen slice needs no copy for this.
    pub(super) fn slice_element(&self, slice: &Slice, index: usize) -> Option<Word> {
        let position = (index < slice.len).then(|| slice.start + index)?;
        slice.replacement(position).or_else(|| self.list(self.whole_of(slice)).get(position))
    }

    /// If the entry is a slice of a list, a copy of that part of it, which owns no element. Even a frozen
    /// slice needs no whole copy for this.
    pub(super) fn copy_sliced_part(&self, key: Key, part: Range<usize>) -> Option<List> {
        let slice = self.as_slice(key)?;
        let part = slice.start + part.start..slice.start + part.end;
        let source = self.list(self.whole_of(slice)).part(part.clone());
        let mut copy = List { words: source.words().to_vec(), start: 0, keys: source.holds_keys() };
        for (at, &(_, old)) in slice.undo.iter().flat_map(|undo| undo.replaced.range(part.clone()))
        {
            copy.replace(at - part.start, old);
        }
        Some(copy)
    }

    /// The bytes that a copy of a slice would hold outside its slot.
    pub(super) fn flat_footprint(&self, slice: &Slice) -> usize {
        match slice.kind {
            Kind::List => block(slice.len * size_of::<u64>()),
            Kind::Map => self.map(self.whole_of(slice)).footprint(),
            Kind::Text | Kind::Bytes => block(slice.len),
        }
    }

    /// Links an object that has come from another heap, or from another slot, to its buffer or its
    /// whole. A slice must then be entered in the buffer again, with [`Heap::enlist_moved`].
    pub(super) fn relink_slices(object: &mut Object, link: impl FnOnce(Key) -> Key) {
        match object {
            Object::Slice(slice) => slice.buffer = link(slice.buffer),
            Object::Buffer(buffer) => buffer.whole = link(buffer.whole),
            _ => {}
        }
    }

    /// Makes a buffer that is about to move forget its slices, since their keys will change.
    pub(super) fn forget_slices(object: &mut Object) {
        if let Object::Buffer(buffer) = object {
            buffer.slices.clear();
            buffer.shown = 0;
        }
    }

    /// If an entry that has moved is a slice, enters it in its buffer.
    pub(super) fn enlist_moved(&mut self, key: Key) {
        if self.is_slice(key) {
            self.enlist(key);
        }
    }
}
