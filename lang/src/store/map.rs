//! Maps and sets that keep the order of insertion.
//!
//! Pairs lie in a vector in that order, and an open-addressed table finds their positions. Removal
//! leaves a hole, and the map is rebuilt when the vector is full or is mostly holes. So when it
//! grows, and what it costs, depend on the operations alone and never on the random hashes; and a
//! rebuild can be stopped at the deadline, which leaves the map as it was.
//!
//! Keys need no description: two are the same if they have the same structure and the same bits.
//! For floats that is equality in their total order, so a NaN can be found again.

use super::memory::block;
use super::object::wrong_kind;
use super::{Fault, Heap, Key, Object, Value};

/// A bucket has 32 bits, and there are two for each pair.
const MAX_PAIRS: usize = 1 << 30;
/// Fewer holes than this are not worth a rebuild.
const TOLERATED_HOLES: usize = 16;
/// The hash of a hole, which no key has.
const HOLE: u64 = 0;

#[derive(Clone, Copy, Debug)]
struct Pair {
    hash: u64,
    key: u64,
    value: u64,
}

/// All of a string of up to 15 bytes, so that comparing with it needs no look at the heap.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Packed([u64; 2]);

impl Packed {
    /// Stands for a longer string, or for a hole. No string packs to it.
    const NONE: Packed = Packed([0, u64::MAX]);

    /// The lowest byte of the second word is the length. Pieces overlap, to need no loop.
    #[inline(always)]
    fn of(text: &[u8]) -> Option<Packed> {
        let len = text.len() as u64;
        let (head, tail) = match (
            text.first_chunk().zip(text.last_chunk()),
            text.first_chunk().zip(text.last_chunk()),
        ) {
            _ if len > 15 => return None,
            (Some((&head, &tail)), _) => (u64::from_le_bytes(head), u64::from_le_bytes(tail) >> 8),
            (_, Some((&head, &tail))) => {
                (u32::from_le_bytes(head).into(), u32::from_le_bytes(tail).into())
            }
            _ => (text.iter().fold(0, |word, &byte| word << 8 | u64::from(byte)), 0),
        };
        Some(Packed([head, tail << 8 | len]))
    }
}

/// A position is valid until the next insertion or removal.
#[derive(Debug, Default)]
pub struct Map {
    pairs: Vec<Pair>,
    /// Zero if empty. Otherwise the bits that index this table hold a position plus one, and the
    /// rest hold some of the hash, which saves most looks at a wrong pair.
    buckets: Vec<u32>,
    /// If the keys are strings, one for each pair that there is room for.
    packed: Vec<Packed>,
    len: usize,
    /// All pairs before this are holes.
    first: usize,
    keyed_keys: bool,
    keyed_values: bool,
}

impl Map {
    #[inline(always)]
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub(super) fn holds_keys(&self) -> bool {
        self.keyed_keys || self.keyed_values
    }

    /// The first position from `position` on that holds a pair.
    #[inline]
    pub fn next_from(&self, position: usize) -> Option<usize> {
        (position.max(self.first)..self.pairs.len()).find(|&at| self.pairs[at].hash != HOLE)
    }

    pub fn positions(&self) -> impl DoubleEndedIterator<Item = usize> {
        (self.first..self.pairs.len()).filter(|&at| self.pairs[at].hash != HOLE)
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = (Value, Value)> {
        self.positions().map(|at| (self.key_at(at), self.value_at(at)))
    }

    #[inline(always)]
    pub fn key_at(&self, position: usize) -> Value {
        Value::from_word(self.pairs[position].key, self.keyed_keys)
    }

    #[inline(always)]
    pub fn value_at(&self, position: usize) -> Value {
        Value::from_word(self.pairs[position].value, self.keyed_values)
    }

    pub(super) fn hash_at(&self, position: usize) -> u64 {
        self.pairs[position].hash
    }

    /// Takes `value`, and returns what the map owned there.
    #[inline(always)]
    pub fn replace_value_at(&mut self, position: usize, value: Value) -> Value {
        let word = admit(&mut self.pairs, &mut self.keyed_values, value, |pair| &mut pair.value);
        let old = std::mem::replace(&mut self.pairs[position].value, word);
        Value::from_word(old, self.keyed_values)
    }

    /// The positions of the pairs whose keys have this hash.
    #[inline(always)]
    pub(super) fn candidates(&self, hash: u64) -> impl Iterator<Item = usize> {
        let mask = self.buckets.len().wrapping_sub(1);
        let mut at = hash as usize;
        std::iter::from_fn(move || {
            loop {
                let bucket = *self.buckets.get(at & mask).filter(|&&bucket| bucket != 0)?;
                at = at.wrapping_add(1);
                let position = (bucket as usize & mask).wrapping_sub(1);
                if (bucket ^ (hash >> 32) as u32) as usize <= mask
                    && self.pairs[position].hash == hash
                {
                    return Some(position);
                }
            }
        })
    }

    /// Adds a pair whose key is new, and for which there is room.
    #[inline]
    fn push(&mut self, pair: Pair, may_have_holes: bool) {
        let mask = self.buckets.len() - 1;
        let is_free = |bucket: u32| {
            bucket == 0 || may_have_holes && self.pairs[(bucket as usize & mask) - 1].hash == HOLE
        };
        let mut at = pair.hash as usize & mask;
        while !is_free(self.buckets[at]) {
            at = (at + 1) & mask;
        }
        self.pairs.push(pair);
        self.buckets[at] = (pair.hash >> 32) as u32 & !(mask as u32) | self.pairs.len() as u32;
        self.len += 1;
    }

    #[inline]
    fn is_full(&self) -> bool {
        self.pairs.len() == self.buckets.len() / 2
    }

    /// A copy with the same positions and room, which owns none of its keys.
    pub(super) fn duplicate(&self) -> Map {
        let mut pairs = Vec::with_capacity(self.pairs.capacity());
        pairs.extend_from_slice(&self.pairs);
        Map { pairs, buckets: self.buckets.clone(), packed: self.packed.clone(), ..*self }
    }

    /// Replaces each key of the heap that the map owns.
    pub(super) fn relink(&mut self, mut link: impl FnMut(Key) -> Key) {
        for pair in self.pairs.iter_mut().filter(|pair| pair.hash != HOLE) {
            for (word, keyed) in
                [(&mut pair.key, self.keyed_keys), (&mut pair.value, self.keyed_values)]
            {
                *word =
                    Value::from_word(*word, keyed).key().map_or(*word, |key| link(key).to_bits());
            }
        }
    }

    pub(super) fn footprint(&self) -> usize {
        Map::footprint_for(self.buckets.len() / 2, !self.packed.is_empty())
    }

    fn footprint_for(capacity: usize, of_strings: bool) -> usize {
        let buckets = capacity.saturating_mul(2 * size_of::<u32>());
        let packed = if of_strings { size_of::<Packed>() } else { 0 };
        let pairs = capacity.saturating_mul(size_of::<Pair>() + packed);
        block(size_of::<Map>()).saturating_add(block(pairs)).saturating_add(block(buckets))
    }
}

/// The word to store for `value` in one column of the pairs: see [`Value::from_word`].
#[inline(always)]
fn admit(pairs: &mut [Pair], keys: &mut bool, value: Value, of: fn(&mut Pair) -> &mut u64) -> u64 {
    if value.is_key() && !*keys {
        *keys = true;
        pairs.iter_mut().map(of).for_each(|word| *word = Value::scalar(*word).word_among_keys());
    }
    if *keys { value.word_among_keys() } else { value.bits() }
}

impl Heap {
    /// An empty map or set.
    pub fn new_map(&mut self) -> Result<Value, Fault> {
        self.adopt(Object::Map(Box::default()))
    }

    #[inline(always)]
    pub fn map(&self, map: Value) -> &Map {
        let Object::Map(map) = self.object(map.as_key()) else { wrong_kind("map") };
        map
    }

    /// A map that is known to have one owner. Making a map unique keeps its positions.
    #[inline(always)]
    pub fn unique_map(&mut self, map: Key) -> &mut Map {
        let Object::Map(map) = self.object_mut(map) else { wrong_kind("map") };
        map
    }

    /// The position of `key` in the map.
    #[inline(always)]
    pub fn map_find(&self, map: Value, key: Value) -> Result<Option<usize>, Fault> {
        self.probe(self.map(map), key).map(|(_, position)| position)
    }

    #[inline(always)]
    pub fn map_get(&self, map: Value, key: Value) -> Result<Option<Value>, Fault> {
        let map = self.map(map);
        Ok(self.probe(map, key)?.1.map(|position| map.value_at(position)))
    }

    /// The position of `key` if it is there, and otherwise its hash.
    #[inline(always)]
    fn probe(&self, map: &Map, key: Value) -> Result<(u64, Option<usize>), Fault> {
        if key.is_key() {
            return self.probe_entry(map, key);
        }
        let hash = self.hash_scalar(key.bits());
        Ok((hash, map.candidates(hash).find(|&at| map.pairs[at].key == key.bits())))
    }

    fn probe_entry(&self, map: &Map, key: Value) -> Result<(u64, Option<usize>), Fault> {
        if let Object::Text(text) = self.object(key.as_key()) {
            if let Some(packed) = Packed::of(text.as_bytes()) {
                let is_at = |&at: &usize| map.packed.get(at) == Some(&packed);
                // The hash is wanted only for a key that is not there.
                if let Some(at) = Some(text.position.get() as usize).filter(is_at) {
                    return Ok((HOLE, Some(at)));
                }
                let hash = self.hash_text(text)?;
                let found = map.candidates(hash).find(is_at);
                return Ok((hash, found.inspect(|&at| text.position.set(at as u32))));
            }
            let hash = self.hash_text(text)?;
            for at in map.candidates(hash) {
                let other = map.key_at(at);
                if other == key || self.equal_bytes(self.str(other).as_bytes(), text.as_bytes())? {
                    return Ok((hash, Some(at)));
                }
            }
            return Ok((hash, None));
        }
        let hash = self.hash(key)?;
        for at in map.candidates(hash) {
            if self.same(map.key_at(at), key)? {
                return Ok((hash, Some(at)));
            }
        }
        Ok((hash, None))
    }

    /// Borrows `key`, takes `value`, and returns the value that the map owned for that key.
    #[inline]
    pub fn map_insert(
        &mut self,
        place: &mut Value,
        key: Value,
        value: Value,
    ) -> Result<Option<Value>, Fault> {
        let found = self.make_unique(place).and_then(|_| self.probe(self.map(*place), key));
        let (hash, position) = self.or_release(found, &[value])?;
        if let Some(position) = position {
            return Ok(Some(self.unique_map(place.as_key()).replace_value_at(position, value)));
        }
        let packed = match key.key().map(|key| self.object(key)) {
            Some(Object::Text(text)) => Some(Packed::of(text.as_bytes()).unwrap_or(Packed::NONE)),
            _ => None,
        };
        if self.map(*place).is_full() {
            let rebuilt = self.rebuild_map(place.as_key(), packed.is_some());
            self.or_release(rebuilt, &[value])?;
        }
        self.retain(key);
        let map = self.unique_map(place.as_key());
        let key = admit(&mut map.pairs, &mut map.keyed_keys, key, |pair| &mut pair.key);
        let value = admit(&mut map.pairs, &mut map.keyed_values, value, |pair| &mut pair.value);
        packed.into_iter().for_each(|packed| map.packed[map.pairs.len()] = packed);
        map.push(Pair { hash, key, value }, map.len != map.pairs.len());
        Ok(None)
    }

    /// Borrows `key`, and returns the value that the map owned for it.
    pub fn map_remove(&mut self, place: &mut Value, key: Value) -> Result<Option<Value>, Fault> {
        let Some(mut position) = self.map_find(*place, key)? else { return Ok(None) };
        let unique = self.make_unique(place)?;
        let map = self.map(*place);
        let is_sparse = map.pairs.len() > 4 * map.len + TOLERATED_HOLES;
        // Giving memory back must not fail for want of memory.
        if is_sparse && map.footprint() <= self.memory_left() {
            position = map.positions().take_while(|&at| at < position).count();
            self.rebuild_map(unique, !map.packed.is_empty())?;
        }
        let map = self.unique_map(unique);
        let (key, value) = (map.key_at(position), map.value_at(position));
        map.pairs[position].hash = HOLE;
        map.packed.get_mut(position).into_iter().for_each(|packed| *packed = Packed::NONE);
        map.len -= 1;
        map.first = map.next_from(0).unwrap_or(map.pairs.len());
        self.release(key);
        Ok(Some(value))
    }

    /// Closes the holes, and leaves room for at least half as many pairs again.
    #[inline(never)]
    fn rebuild_map(&mut self, key: Key, of_strings: bool) -> Result<(), Fault> {
        let len = self.map(key.into()).len;
        let mut new =
            self.map_with_capacity((len + len / 2 + 1).next_power_of_two().max(4), of_strings)?;
        let old = self.map(key.into());
        for chunk in self.meter.chunks(&old.pairs[old.first..]) {
            chunk?.iter().filter(|pair| pair.hash != HOLE).for_each(|&pair| new.push(pair, false));
        }
        let kept = old.positions().map_while(|at| old.packed.get(at));
        new.packed.iter_mut().zip(kept).for_each(|(new, old)| *new = *old);
        (new.keyed_keys, new.keyed_values) = (old.keyed_keys, old.keyed_values);
        self.memory.buffers = self.memory.buffers - old.footprint() + new.footprint();
        *self.unique_map(key) = new;
        Ok(())
    }

    fn map_with_capacity(&mut self, capacity: usize, of_strings: bool) -> Result<Map, Fault> {
        if capacity > MAX_PAIRS {
            return Err(self.out_of_memory());
        }
        self.make_room(Map::footprint_for(capacity, of_strings))?;
        let packed = vec![Packed::NONE; if of_strings { capacity } else { 0 }];
        Ok(Map {
            pairs: self.buffer(capacity)?,
            buckets: vec![0; 2 * capacity],
            packed,
            ..Map::default()
        })
    }

    /// A copy with the same positions.
    pub(super) fn copy_map(&mut self, key: Key) -> Result<Value, Fault> {
        let capacity = self.map(key.into()).buckets.len() / 2;
        self.make_room(self.map(key.into()).footprint())?;
        let mut pairs = self.buffer(capacity)?;
        let old = self.map(key.into());
        self.write_slice(&mut pairs, &old.pairs)?;
        let (buckets, packed) = (self.copy_slice(&old.buckets)?, self.copy_slice(&old.packed)?);
        let copy = Map { pairs, buckets, packed, ..*old };
        self.adopt_copy(Object::Map(Box::new(copy)))
    }
}
