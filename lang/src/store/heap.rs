//! The heap: a slotmap of entries, managed by reference counting, with copy-on-write for plain
//! data.
//!
//! [`Heap::retain`] adds an owner to an entry, and [`Heap::release`] removes one. When the last
//! owner goes, the entry is freed at once, by [`super::free`]. The counts are not atomic, because a
//! heap belongs to one thread.
//!
//! Assigning plain data only adds an owner. Whoever wants to change it calls [`Heap::unique`]
//! first, which makes a shallow copy if there is another owner. That gives scripts value semantics.
//! Of a large value it makes a [slice](super::slice) instead, which puts the copy off.
//!
//! Invariant: keys are generational, so a key that outlives its entry fails to resolve.

use std::ops::Range;
use std::sync::Arc;

use slotmap::SlotMap;

use super::free::Freeing;
use super::memory::Memory;
use super::object::wrong_kind;
use super::relocate::Patience;
use super::resource::{ResourceKey, Resources};
use super::slice::Kind;
use super::trace::Traces;
use super::{Cell, Contents, Entry, Fault, Key, Meter, Object, Opaque, Type, Word};

/// Every value of one store that is not a scalar.
pub struct Heap {
    pub(crate) slots: SlotMap<Key, Entry>,
    pub meter: Meter,
    pub error_output: super::call::ErrorOutput,
    pub resources: Resources,
    pub(super) memory: Memory,
    pub(super) seed: u64,
    /// Whether a cell was ever made. Without one there can be no cycle.
    pub(super) has_cells: bool,
    /// Whether a part of a `sync` type was ever made. Only such a part can be on both sides of a `par`.
    pub(crate) has_sync_parts: bool,
    /// How many lists and maps are now shared by slices.
    pub(super) shared_containers: usize,
    /// The latest string of each ASCII character. These keys own nothing, and may be stale.
    pub(super) characters: Option<Box<[Key; 128]>>,
    pub(super) freeing: Freeing,
    pub(super) patience: Patience,
    pub(super) traces: Traces,
}

impl Default for Heap {
    fn default() -> Heap {
        Heap::new()
    }
}

impl Heap {
    /// An empty heap without limits.
    pub fn new() -> Heap {
        Heap {
            slots: SlotMap::with_key(),
            meter: Meter::default(),
            error_output: Default::default(),
            resources: Resources::default(),
            memory: Memory::unlimited(),
            seed: super::hash::seed(),
            has_cells: false,
            has_sync_parts: false,
            shared_containers: 0,
            characters: None,
            freeing: Freeing::default(),
            patience: Patience::default(),
            traces: Traces::default(),
        }
    }

    /// The number of live entries.
    pub fn len(&self) -> usize {
        self.slots.len()
    }

    pub fn is_empty(&self) -> bool {
        self.slots.is_empty()
    }

    pub fn contains(&self, key: Key) -> bool {
        self.slots.contains_key(key)
    }

    /// Every live entry. Vacant slots are visited too, so this takes time in proportion to the most
    /// entries that the heap ever had.
    pub fn iter(&self) -> impl Iterator<Item = (Key, &Object)> {
        self.slots.iter().map(|(key, entry)| (key, &entry.object))
    }

    #[inline(always)]
    pub(crate) fn entry(&self, key: Key) -> &Entry {
        self.slots.get(key).unwrap_or_else(|| wrong_kind("entry"))
    }

    #[inline(always)]
    pub fn object(&self, key: Key) -> &Object {
        &self.entry(key).object
    }

    #[inline(always)]
    pub(crate) fn object_mut(&mut self, key: Key) -> &mut Object {
        &mut self.slots.get_mut(key).unwrap_or_else(|| wrong_kind("entry")).object
    }

    /// The reference count of an entry, which is the number of its owners.
    #[inline(always)]
    pub fn count(&self, key: Key) -> u64 {
        self.entry(key).count.get()
    }

    /// Visits each key that an entry owns.
    pub fn children(&self, key: Key, visit: impl FnMut(Key)) {
        self.object(key).for_each_child(visit);
    }

    /// Visits each key that a script sees in an entry. For a slice, those are not the keys that it owns.
    pub fn parts(&self, key: Key, mut visit: impl FnMut(Key)) {
        let mut value = |value: Word| value.key().into_iter().for_each(&mut visit);
        match self.contents(key) {
            Contents::List(list) if list.holds_keys() => list.iter().for_each(value),
            Contents::Map(map) if map.holds_keys() => map.iter().for_each(|pair| {
                value(pair.0);
                value(pair.1);
            }),
            Contents::Other(object) => object.for_each_child(visit),
            _ => {}
        }
    }

    /// Whether a traversal by [`Heap::parts`] can meet an entry twice. Two slices may show an entry that
    /// has only their buffer for an owner.
    #[inline]
    pub fn may_recur(&self, key: Key) -> bool {
        self.count(key) > 1 || self.shared_containers > 0
    }

    #[inline(always)]
    pub fn contents(&self, key: Key) -> Contents<'_> {
        self.contents_of(self.object(key))
    }

    #[inline(always)]
    pub(super) fn contents_of<'h>(&'h self, object: &'h Object) -> Contents<'h> {
        match object {
            Object::List(list) => Contents::List(list.elements()),
            Object::Map(map) => Contents::Map(map),
            Object::Text(text) => Contents::Text(text),
            Object::Bytes(bytes) => Contents::Bytes(bytes),
            Object::Slice(slice) => self.slice_contents(slice),
            other => Contents::Other(other),
        }
    }

    /// Whether an entry is one that has a [`Heap::length`].
    #[inline]
    pub(super) fn is_collection(&self, value: Word) -> bool {
        use Object::*;
        matches!(self.object(value.as_key()), List(_) | Map(_) | Text(_) | Bytes(_) | Slice(_))
    }

    /// The length of a list, a map, a set, a string or bytes.
    #[inline(always)]
    pub fn length(&self, value: Word) -> usize {
        match self.object(value.as_key()) {
            Object::Text(text) => text.len(),
            Object::Bytes(bytes) => bytes.len(),
            Object::Map(map) => map.len(),
            Object::List(list) => list.len(),
            Object::Slice(slice) => self.slice_length(slice),
            _ => wrong_kind("collection"),
        }
    }

    /// A new list, string or bytes of the items in `part`, which must be in bounds. It fails inside a
    /// character.
    pub fn part_of(&mut self, whole: Word, part: Range<usize>) -> Result<Word, Fault> {
        match self.kind(whole.as_key()) {
            Kind::Text => self.string_slice(whole, part),
            Kind::Bytes => self.bytes_slice(whole, part),
            Kind::List => self.list_slice(whole, part),
            Kind::Map => wrong_kind("sequence"),
        }
    }

    /// Increments the reference count, which makes an owned value of a borrowed one.
    #[inline(always)]
    pub fn retain(&self, value: Word) -> Word {
        if let Some(key) = value.key() {
            self.retain_key(key);
        }
        value
    }

    #[inline(always)]
    pub fn retain_key(&self, key: Key) {
        self.entry(key).count.update(|count| count + 1);
    }

    /// Decrements the reference count of an owned value, and frees it at zero. This cannot fail and
    /// costs no fuel, because making the value paid for freeing it.
    #[inline(always)]
    pub fn release(&mut self, value: Word) {
        if let Some(key) = value.key() {
            self.release_key(key);
        }
    }

    #[inline(always)]
    pub fn release_key(&mut self, key: Key) {
        if self.drop_owner(key) {
            self.free(key);
        }
    }

    pub fn release_all(&mut self, values: &[Word]) {
        values.iter().for_each(|&value| self.release(value));
    }

    /// Returns `result`, after releasing `owned` if it is a failure.
    #[inline(always)]
    pub fn or_release<T>(&mut self, result: Result<T, Fault>, owned: &[Word]) -> Result<T, Fault> {
        if result.is_err() {
            self.release_all(owned);
        }
        result
    }

    /// Puts an owned value in a place, and releases what was there.
    #[inline(always)]
    pub fn replace(&mut self, place: &mut Word, value: Word) {
        self.release(std::mem::replace(place, value));
    }

    /// Decrements the reference count, and tells whether it has reached zero.
    #[inline(always)]
    pub(super) fn drop_owner(&self, key: Key) -> bool {
        let count = &self.entry(key).count;
        count.update(|count| count - 1);
        count.get() == 0
    }

    /// Drops an object that has left its slot, and refunds its memory. Its children must have been
    /// released already.
    #[inline]
    pub(super) fn discard(&mut self, object: Object) {
        self.note_freed(object.footprint());
        match object {
            Object::Resource(resource) => self.resources.release(resource),
            Object::Buffer(buffer) => self.shared_containers -= usize::from(buffer.is_container()),
            _ => {}
        }
    }

    /// Adds an object, for which [`Heap::make_slot`] or [`Heap::make_room`] has just made room.
    #[inline(always)]
    pub(crate) fn occupy(&mut self, object: Object) -> Word {
        self.slots.insert(Entry { count: 1.into(), object }).into()
    }

    /// Charges for an object and adds it. It takes the object's children.
    #[inline]
    pub(super) fn adopt(&mut self, object: Object) -> Result<Word, Fault> {
        let bytes = object.footprint();
        match self.make_slot().and_then(|()| self.make_room(bytes)) {
            Ok(()) => {
                self.memory.buffers += bytes;
                Ok(self.occupy(object))
            }
            Err(fault) => {
                self.reject(object);
                Err(fault)
            }
        }
    }

    /// Copy-on-write: takes an owned key, and returns one whose entry has no other owner. That is
    /// the same key, or else that of a shallow copy or a slice. After a failure the caller still owns
    /// `key`.
    #[inline(always)]
    pub fn unique(&mut self, key: Key) -> Result<Key, Fault> {
        if self.count(key) == 1 { Ok(key) } else { self.copy_on_write(key) }
    }

    /// Makes `place` the only owner of its entry.
    #[inline(always)]
    pub fn make_unique(&mut self, place: &mut Word) -> Result<Key, Fault> {
        let key = self.unique(place.as_key())?;
        *place = key.into();
        Ok(key)
    }

    #[cold]
    #[inline(never)]
    fn copy_on_write(&mut self, key: Key) -> Result<Key, Fault> {
        // The other owner may be a buffer that there was no time to free. The caller may then have
        // entered this entry, and must not be given a copy.
        if self.has_backlog() {
            self.meter.poll()?;
        }
        self.meter.charge(1)?;
        let copy = match self.object(key) {
            &Object::Small { len, mask, tag, words } => {
                self.adopt_copy(Object::Small { len, mask, tag, words })
            }
            Object::Large { tag, len, words } => {
                self.meter.charge(words.len() as u64 / 8)?;
                self.adopt_copy(Object::Large { tag: *tag, len: *len, words: words.clone() })
            }
            _ if self.kind(key) == Kind::Map => self.copy_map(key),
            _ => self.part_of(key.into(), 0..self.length(key.into())),
        }?;
        self.release_key(key);
        Ok(copy.as_key())
    }

    /// Adds an object whose children are borrowed, and retains each of them.
    pub(super) fn adopt_copy(&mut self, object: Object) -> Result<Word, Fault> {
        object.for_each_child(|child| self.retain_key(child));
        self.adopt(object)
    }

    /// Retains the children of a copy of a list or a map. If the deadline stops that, the copy is dropped,
    /// and the caller must see to [`Heap::free_dying`].
    pub(super) fn retain_children(&mut self, mut copy: Object) -> Result<Object, Fault> {
        let extent = copy.extent();
        for start in (0..extent).step_by(Meter::CHUNK) {
            if start > 0
                && let Err(fault) = self.meter.poll()
            {
                match &mut copy {
                    Object::Map(map) => map.pairs.truncate(start),
                    Object::List(list) => list.words.truncate(list.start + start),
                    _ => wrong_kind("container"),
                }
                self.disown_uncharged(copy);
                return Err(fault);
            }
            copy.for_children_in(start..extent.min(start + Meter::CHUNK), |it| self.retain_key(it));
        }
        Ok(copy)
    }

    /// Takes `value`.
    #[inline]
    pub fn new_cell(&mut self, value: Word) -> Result<Word, Fault> {
        let slot = self.make_slot();
        self.or_release(slot, &[value])?;
        self.has_cells = true;
        Ok(self.occupy(Object::Cell(Cell::new(value))))
    }

    #[inline(always)]
    pub fn cell(&self, cell: Word) -> &Cell {
        let Object::Cell(cell) = self.object(cell.as_key()) else { wrong_kind("cell") };
        cell
    }

    #[inline(always)]
    pub fn cell_mut(&mut self, cell: Word) -> &mut Cell {
        let Object::Cell(cell) = self.object_mut(cell.as_key()) else { wrong_kind("cell") };
        cell
    }

    /// A description as a value, to pass as a hidden argument or to box a value with.
    pub fn new_type(&mut self, ty: Type) -> Result<Word, Fault> {
        self.adopt(Object::Type(ty))
    }

    #[inline]
    pub fn description(&self, description: Word) -> &Type {
        let Object::Type(ty) = self.object(description.as_key()) else { wrong_kind("description") };
        ty
    }

    /// Boxes a value as `Data`. It takes both arguments.
    pub fn new_data(&mut self, value: Word, description: Word) -> Result<Word, Fault> {
        if matches!(self.description(description), Type::Data) {
            self.release(description);
            return Ok(value);
        }
        self.adopt(Object::Data { value, description: description.as_key() })
    }

    /// What a `Data` holds, and its type, which is never `Data`.
    pub fn data(&self, data: Word) -> (Word, &Type) {
        let &Object::Data { value, description } = self.object(data.as_key()) else {
            wrong_kind("box")
        };
        (value, self.description(description.into()))
    }

    pub fn new_opaque(&mut self, opaque: Arc<dyn Opaque>) -> Result<Word, Fault> {
        self.adopt(Object::Opaque(opaque))
    }

    pub fn opaque(&self, value: Word) -> &Arc<dyn Opaque> {
        let Object::Opaque(opaque) = self.object(value.as_key()) else { wrong_kind("host value") };
        opaque
    }

    /// Takes the resource: it is released with the entry, or at once if this fails.
    #[inline]
    pub fn new_resource(&mut self, resource: ResourceKey) -> Result<Word, Fault> {
        self.adopt(Object::Resource(resource))
    }

    #[inline]
    pub fn resource(&self, value: Word) -> Option<ResourceKey> {
        match self.slots.get(value.key()?)?.object {
            Object::Resource(resource) => Some(resource),
            _ => None,
        }
    }
}
