//! Finds, adds and removes the pairs of maps and sets, within the limits.
//!
//! Keys need no description: two are the same if they have the same structure and the same bits.
//! For floats that is equality in their total order, so a NaN can be found again.
//!
//! Invariant: a rebuild can be stopped at the deadline, which leaves the map as it was.

use super::digest::Digest;
use super::memory::Pay;
use super::object::wrong_kind;
use super::slice::Kind;
use super::table::Pair;
use super::{Contents, Fault, Heap, Key, Map, Meter, Object, Word};

/// The most pairs that a map can have: a bucket has 32 bits, and there are two for each pair.
const MAX_PAIRS: usize = 1 << 30;
/// Fewer holes than this are not worth a rebuild.
const TOLERATED_HOLES: usize = 16;

impl Heap {
    /// An empty map or set.
    pub fn new_map(&mut self) -> Result<Word, Fault> {
        self.adopt(Object::Map(Box::default()))
    }

    #[inline(always)]
    pub fn map(&self, map: Word) -> &Map {
        match self.object(map.as_key()) {
            Object::Map(map) => map,
            other => self.sliced_map(other),
        }
    }

    #[cold]
    #[inline(never)]
    fn sliced_map<'h>(&'h self, object: &'h Object) -> &'h Map {
        let Contents::Map(map) = self.contents_of(object) else { wrong_kind("map") };
        map
    }

    /// A map that is known to have one owner, and to be no slice. Making a map unique keeps its positions.
    #[inline(always)]
    pub fn unique_map(&mut self, map: Key) -> &mut Map {
        let Object::Map(map) = self.object_mut(map) else { wrong_kind("map") };
        map
    }

    /// As [`Map::next_from`], for a traversal that may stop early. It pays for the holes that it
    /// skips, which one of the whole map need not do.
    #[inline]
    pub fn map_seek(&self, map: &Map, position: usize) -> Result<Option<usize>, Fault> {
        const HOLES_PER_UNIT: usize = 1024;
        let next = map.next_from(position);
        let holes = next.unwrap_or(map.pairs.len()).saturating_sub(position.max(map.first));
        if holes >= HOLES_PER_UNIT {
            self.meter.charge((holes / HOLES_PER_UNIT) as u64)?;
        }
        Ok(next)
    }

    /// The position of `key` in the map.
    #[inline(always)]
    pub fn map_find(&self, map: Word, key: Word) -> Result<Option<usize>, Fault> {
        let map = self.map(map);
        let found = match key.key() {
            None => self.find_scalar(map, key.bits()),
            Some(entry) => match self.whole_digest(entry) {
                Some(digest) => self.find_whole(map, digest),
                None => self.find_entry(map, key)?.1,
            },
        };
        Ok(found.inspect(|&at| map.recent.set(at as u32)))
    }

    #[inline(always)]
    pub fn map_get(&self, map: Word, key: Word) -> Result<Option<Word>, Fault> {
        Ok(self.map_find(map, key)?.map(|position| self.map(map).value_at(position)))
    }

    /// The digest of a short string that has been a key before.
    #[inline(always)]
    fn whole_digest(&self, entry: Key) -> Option<Digest> {
        let Object::Text(text) = self.object(entry) else { return None };
        Some(text.digest.get()).filter(|digest| digest.is_whole())
    }

    #[inline(always)]
    fn find_scalar(&self, map: &Map, bits: u64) -> Option<usize> {
        map.probe(self.hash_scalar(bits)).find(|&at| map.has_scalar_at(at, bits))
    }

    #[inline(always)]
    fn find_whole(&self, map: &Map, digest: Digest) -> Option<usize> {
        map.probe(self.hash_digest(digest)).find(|&at| map.has_digest_at(at, digest))
    }

    /// The digest of a key that lives in the heap, and its position if it is there.
    #[inline(never)]
    fn find_entry(&self, map: &Map, key: Word) -> Result<(Digest, Option<usize>), Fault> {
        let (digest, text) = match self.object(key.as_key()) {
            Object::Text(text) => (self.digest_text(text)?, Some(&**text)),
            Object::Slice(_) if self.kind(key.as_key()) == Kind::Text => {
                (self.digest_sliced(self.str(key))?, Some(self.str(key)))
            }
            _ => (Digest::of_hash(self.hash(key)?), None),
        };
        for at in map.probe(self.hash_digest(digest)).filter(|&at| map.has_digest_at(at, digest)) {
            let other = map.key_at(at);
            let is_same = match text {
                Some(_) if digest.is_whole() || other == key => true,
                Some(text) => self.equal_bytes(self.str(other).as_bytes(), text.as_bytes())?,
                None => self.same(other, key)?,
            };
            if is_same {
                return Ok((digest, Some(at)));
            }
        }
        Ok((digest, None))
    }

    /// The positions of the pairs whose keys have this digest.
    pub(super) fn candidates(&self, map: &Map, digest: Digest) -> impl Iterator<Item = usize> {
        let has_it = move |&at: &usize| at < map.pairs.len() && map.digest_at(at) == digest;
        map.probe(self.hash_any(digest)).filter(has_it)
    }

    /// The position of `key`, if it is known without a search, and the map can be changed as it is.
    #[inline(always)]
    pub fn map_recall(&self, map: Key, key: Word) -> Option<usize> {
        let entry = self.entry(map);
        let (is_unique, Object::Map(map)) = (entry.count.get() == 1, &entry.object) else {
            return None;
        };
        let at = map.recent.get() as usize;
        let is_there = match key.key() {
            None => map.has_scalar_at(at, key.bits()),
            Some(entry) => self.whole_digest(entry).is_some_and(|it| map.has_digest_at(at, it)),
        };
        (is_unique && is_there).then_some(at)
    }

    /// Borrows `key`, takes `value`, and returns the value that the map owned for that key.
    #[inline]
    pub fn map_insert(
        &mut self,
        place: &mut Word,
        key: Word,
        value: Word,
    ) -> Result<Option<Word>, Fault> {
        let found = self.make_unique(place).and_then(|_| match self.map(*place) {
            map if key.is_key() => self.find_entry(map, key),
            map => Ok((Digest::of_scalar(key.bits()), self.find_scalar(map, key.bits()))),
        });
        let (digest, position) = self.or_release(found, &[value])?;
        let map = place.as_key();
        let opened = match position.is_some() || self.map(*place).has_room_for(key) {
            true => self.open_pair(map, position),
            false => self.rebuild_map(map, key.is_key()).map(|()| map),
        };
        let map = self.or_release(opened, &[value])?;
        if let Some(position) = position {
            return Ok(Some(self.unique_map(map).replace_value_at(position, value)));
        }
        let (key, hash) = (self.retain(key), self.hash_any(digest));
        self.unique_map(map).push(key, digest, hash, value);
        Ok(None)
    }

    /// Borrows `key`, and returns the value that the map owned for it.
    pub fn map_remove(&mut self, place: &mut Word, key: Word) -> Result<Option<Word>, Fault> {
        let Some(mut position) = self.map_find(*place, key)? else { return Ok(None) };
        let unique = self.make_unique(place)?;
        let map = self.map(*place);
        let hash = self.hash_any(map.digest_at(position));
        let is_sparse = map.pairs.len() > 4 * map.len + TOLERATED_HOLES;
        // Shrinking is skipped if it needs more memory than is left, so that a removal cannot fail.
        if is_sparse && map.footprint() <= self.memory_left() {
            position = map.positions().take_while(|&at| at < position).count();
            self.rebuild_map(unique, false)?;
        }
        let map = self.open_pair(unique, Some(position))?;
        let (key, value) = self.unique_map(map).take(position, hash);
        self.release(key);
        Ok(Some(value))
    }

    /// Closes the holes, and leaves room for at least half as many pairs again.
    #[inline(never)]
    fn rebuild_map(&mut self, key: Key, for_entry: bool) -> Result<(), Fault> {
        self.make_plain(key)?;
        let &Map { len, keyed_keys, keyed_values, .. } = self.map(key.into());
        let capacity = (len + len / 2 + 1).next_power_of_two().max(4);
        let is_keyed = keyed_keys || for_entry;
        if capacity > MAX_PAIRS {
            return Err(self.out_of_memory());
        }
        self.make_room(Map::footprint_for(capacity, is_keyed))?;
        let buckets = vec![0; 2 * capacity];
        let mut new = Map { buckets, len, keyed_keys: is_keyed, keyed_values, ..Map::default() };
        let old = self.map(key.into());
        // Vectors that need no rearranging are grown in place, which touches fewer pages.
        let keeps_pairs = old.pairs.len() == len && is_keyed == keyed_keys;
        if !keeps_pairs {
            new.reserve().map_err(|_| self.out_of_memory())?;
        }
        self.meter.charge_bytes((old.pairs.len() - old.first) * size_of::<Pair>())?;
        for (position, at) in old.positions().enumerate() {
            if position % Meter::CHUNK == Meter::CHUNK - 1 {
                self.meter.poll()?;
            }
            let digest = old.digest_at(at);
            Map::link(&mut new.buckets, self.hash_any(digest), position);
            if !keeps_pairs {
                new.pairs.push(old.pairs[at]);
                new.digests.extend(is_keyed.then_some(digest));
            }
        }
        let old = self.unique_map(key);
        let paid = old.footprint();
        if keeps_pairs && new.take_pairs_of(old).is_err() {
            return Err(self.out_of_memory());
        }
        self.memory.buffers = self.memory.buffers - paid + new.footprint();
        *self.unique_map(key) = new;
        Ok(())
    }

    /// A copy or a slice, with the same positions.
    pub(super) fn copy_map(&mut self, key: Key) -> Result<Word, Fault> {
        if let Some(slice) = self.share(key, Kind::Map, 0..self.length(key.into()))? {
            return Ok(slice);
        }
        self.make_room(self.map(key.into()).footprint())?;
        let copy =
            self.copy_table(self.map(key.into()), &|bytes| self.meter.charge_bytes(bytes))?;
        let copy = self.retain_children(Object::Map(Box::new(copy)));
        self.free_dying();
        self.adopt(copy?)
    }

    /// A copy with the same positions, for which there must be memory. Its keys and values are not
    /// retained.
    pub(super) fn copy_table(&self, map: &Map, pay: Pay<'_>) -> Result<Map, Fault> {
        let capacity = map.capacity();
        let pairs = self.copy_paying(&map.pairs, capacity, pay)?;
        let digests =
            self.copy_paying(&map.digests, if map.keyed_keys { capacity } else { 0 }, pay)?;
        Ok(map.with_parts(pairs, self.copy_paying(&map.buckets, map.buckets.len(), pay)?, digests))
    }
}
