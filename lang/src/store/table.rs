//! The layout of a map or a set: a hash table that keeps the order of insertion.
//!
//! The pairs are stored in a vector in that order, and a table of buckets with open addressing
//! finds their positions. Removing a pair leaves a hole, and the map is rebuilt when the vector is
//! full or is mostly holes. So when a map grows, and what that costs, depend only on the operations
//! and never on the random hashes.

use std::cell::Cell;
use std::collections::TryReserveError;

use super::digest::Digest;
use super::hash::NEIGHBOURS;
use super::memory::{block, with_capacity};
use super::{Key, Word};

const EMPTY: u32 = 0;
/// The tombstone of a removed pair, which a search goes past. As a position it is beyond every
/// pair.
const REMOVED: u32 = u32::MAX;
/// The step from one probed bucket to the next. Consecutive integers have consecutive buckets, so
/// it steps over a run of those. It is odd, so that probing visits every bucket.
const STRIDE: usize = NEIGHBOURS as usize + 1;
const NOWHERE: u32 = u32::MAX;

#[derive(Clone, Copy, Debug)]
pub(super) struct Pair {
    key: u64,
    value: u64,
}

/// A bucket, and what it holds.
#[derive(Clone, Copy, Debug)]
pub(super) struct Link {
    bucket: u32,
    content: u32,
}

/// A position is valid until the next insertion or removal.
#[derive(Debug, Default)]
pub struct Map {
    pub(super) pairs: Vec<Pair>,
    /// There are two buckets for each pair that there is room for. In each, the low bits hold a
    /// position plus one. The other bits hold part of the hash, which rules out most wrong pairs
    /// without reading them.
    pub(super) buckets: Vec<u32>,
    /// One for each pair, once a key has been an entry of the heap.
    pub(super) digests: Vec<Digest>,
    /// A bit for each position, once there is a hole.
    pub(super) holes: Vec<u64>,
    pub(super) len: usize,
    /// All pairs before this are holes.
    pub(super) first: usize,
    /// Caches the position that was last found, since most writes follow a read of their key. It is
    /// never a hole.
    pub(super) recent: Cell<u32>,
    pub(super) keyed_keys: bool,
    pub(super) keyed_values: bool,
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

    #[inline(always)]
    pub(super) fn has_pair_at(&self, position: usize) -> bool {
        self.holes.get(position / 64).is_none_or(|holes| holes >> (position % 64) & 1 == 0)
    }

    /// The first position from `position` on that holds a pair.
    #[inline]
    pub fn next_from(&self, position: usize) -> Option<usize> {
        let at = position.max(self.first);
        let at = if self.has_pair_at(at) { at } else { self.end_of_holes(at) };
        (at < self.pairs.len()).then_some(at)
    }

    /// The first position after a hole that is no hole. It reads 64 positions at a time.
    #[inline(never)]
    fn end_of_holes(&self, hole: usize) -> usize {
        let mut word = hole / 64;
        let mut bits = self.holes[word] | ((1 << (hole % 64)) - 1);
        while bits == u64::MAX {
            word += 1;
            bits = self.holes.get(word).copied().unwrap_or(0);
        }
        64 * word + bits.trailing_ones() as usize
    }

    pub fn positions(&self) -> impl DoubleEndedIterator<Item = usize> {
        (self.first..self.pairs.len()).filter(|&at| self.has_pair_at(at))
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = (Word, Word)> {
        self.positions().map(|at| (self.key_at(at), self.value_at(at)))
    }

    #[inline(always)]
    pub fn key_at(&self, position: usize) -> Word {
        Word::from_stored(self.pairs[position].key, self.keyed_keys)
    }

    #[inline(always)]
    pub fn value_at(&self, position: usize) -> Word {
        Word::from_stored(self.pairs[position].value, self.keyed_values)
    }

    #[inline(always)]
    pub(super) fn digest_at(&self, position: usize) -> Digest {
        match self.digests.get(position) {
            Some(&digest) => digest,
            None => Digest::of_scalar(self.pairs[position].key),
        }
    }

    /// Takes `value`, and returns what the map owned there.
    #[inline(always)]
    pub fn replace_value_at(&mut self, position: usize, value: Word) -> Word {
        let word = self.admit(value);
        let old = std::mem::replace(&mut self.pairs[position].value, word);
        Word::from_stored(old, self.keyed_values)
    }

    /// The word to store for a value: see [`Word::from_stored`].
    #[inline(always)]
    fn admit(&mut self, value: Word) -> u64 {
        if self.keyed_values {
            return value.word_among_keys();
        }
        if value.is_key() {
            self.begin_keyed_values();
        }
        value.bits()
    }

    #[cold]
    fn begin_keyed_values(&mut self) {
        self.keyed_values = true;
        self.pairs.iter_mut().for_each(|it| it.value = Word::scalar(it.value).word_among_keys());
    }

    /// The positions of the pairs whose keys may have this hash. A tombstone gives a position
    /// beyond every pair.
    #[inline(always)]
    pub(super) fn probe(&self, hash: u64) -> impl Iterator<Item = usize> {
        let mask = self.buckets.len().wrapping_sub(1);
        let mut at = hash as usize;
        std::iter::from_fn(move || {
            loop {
                let bucket = *self.buckets.get(at & mask).filter(|&&bucket| bucket != EMPTY)?;
                at = at.wrapping_add(STRIDE);
                if (bucket ^ (hash >> 32) as u32) as usize <= mask {
                    return Some((bucket as usize & mask).wrapping_sub(1));
                }
            }
        })
    }

    #[inline(always)]
    pub(super) fn has_scalar_at(&self, position: usize, bits: u64) -> bool {
        self.pairs.get(position).is_some_and(|pair| pair.key == bits)
    }

    #[inline(always)]
    pub(super) fn has_digest_at(&self, position: usize, digest: Digest) -> bool {
        self.digests.get(position) == Some(&digest)
    }

    /// The first bucket in the probe sequence of a hash that passes the test. There must be one.
    #[inline(always)]
    fn bucket(buckets: &[u32], hash: u64, test: impl Fn(u32) -> bool) -> usize {
        let mask = buckets.len() - 1;
        let mut at = hash as usize & mask;
        while !test(buckets[at]) {
            at = (at + STRIDE) & mask;
        }
        at
    }

    /// Enters in the buckets the position of a key that is new.
    #[inline(always)]
    pub(super) fn link(buckets: &mut [u32], hash: u64, position: usize) {
        let mark = (hash >> 32) as u32 & !(buckets.len() as u32 - 1) | (position as u32 + 1);
        buckets[Map::bucket(buckets, hash, |bucket| matches!(bucket, EMPTY | REMOVED))] = mark;
    }

    #[inline(always)]
    pub(super) fn capacity(&self) -> usize {
        self.buckets.len() / 2
    }

    /// Whether the key can be added without a rebuild.
    #[inline(always)]
    pub(super) fn has_room_for(&self, key: Word) -> bool {
        self.pairs.len() < self.capacity() && (self.keyed_keys || !key.is_key())
    }

    /// Adds a pair, and takes its key and its value. The key must be new, and there must be room.
    #[inline(always)]
    pub(super) fn push(&mut self, key: Word, digest: Digest, hash: u64, value: Word) {
        Map::link(&mut self.buckets, hash, self.pairs.len());
        let value = self.admit(value);
        self.pairs.push(Pair { key: key.bits(), value });
        if self.keyed_keys {
            self.digests.push(digest);
        }
        self.len += 1;
    }

    /// Leaves a hole, and gives the key and the value that the map owned there.
    pub(super) fn take(&mut self, position: usize, hash: u64) -> (Word, Word) {
        let link = self.link_to(position, hash);
        self.buckets[link.bucket as usize] = REMOVED;
        if self.holes.is_empty() {
            self.holes = vec![0; self.capacity().div_ceil(64)];
        }
        self.holes[position / 64] |= 1 << (position % 64);
        self.recent.set(NOWHERE);
        self.len -= 1;
        self.first = self.next_from(0).unwrap_or(self.pairs.len());
        (self.key_at(position), self.value_at(position))
    }

    /// The bucket that leads to a position, given the hash of its key.
    pub(super) fn link_to(&self, position: usize, hash: u64) -> Link {
        let mask = self.buckets.len() - 1;
        let bucket = Map::bucket(&self.buckets, hash, |it| it as usize & mask == position + 1);
        Link { bucket: bucket as u32, content: self.buckets[bucket] }
    }

    /// Puts back what a bucket once held. Each pair that was added since must have been taken out.
    pub(super) fn restore_link(&mut self, link: Link) {
        self.buckets[link.bucket as usize] = link.content;
    }

    /// Puts back the key and the value that a position once had, and gives those that it has now. If
    /// it has none, the pair cannot be found until [`Map::restore_link`].
    pub(super) fn restore(
        &mut self,
        position: usize,
        key: Word,
        value: Word,
    ) -> Option<(Word, Word)> {
        let (now, was_there) =
            ((self.key_at(position), self.value_at(position)), self.has_pair_at(position));
        self.pairs[position] = Pair { key: key.bits(), value: self.admit(value) };
        if !was_there {
            self.holes[position / 64] &= !(1 << (position % 64));
            self.first = self.first.min(position);
            self.len += 1;
        }
        was_there.then_some(now)
    }

    /// Allocates room for as many pairs as the buckets serve.
    pub(super) fn reserve(&mut self) -> Result<(), TryReserveError> {
        self.reserve_for(self.capacity())
    }

    fn reserve_for(&mut self, capacity: usize) -> Result<(), TryReserveError> {
        self.pairs.try_reserve_exact(capacity - self.pairs.len())?;
        let digests = if self.keyed_keys { capacity - self.digests.len() } else { 0 };
        self.digests.try_reserve_exact(digests)
    }

    /// Takes over the pairs of a map without holes. This map's buckets must already point to their
    /// positions.
    pub(super) fn take_pairs_of(&mut self, old: &mut Map) -> Result<(), TryReserveError> {
        old.reserve_for(self.capacity())?;
        std::mem::swap(&mut self.pairs, &mut old.pairs);
        std::mem::swap(&mut self.digests, &mut old.digests);
        Ok(())
    }

    /// A copy with the same positions and capacity. Its keys and values are not retained.
    pub(super) fn duplicate(&self) -> Map {
        let (pairs, digests) = (with_capacity(&self.pairs), with_capacity(&self.digests));
        self.with_parts(pairs, self.buckets.clone(), digests)
    }

    /// A map like this one, made of copies of its large parts.
    pub(super) fn with_parts(
        &self,
        pairs: Vec<Pair>,
        buckets: Vec<u32>,
        digests: Vec<Digest>,
    ) -> Map {
        let (holes, recent) = (self.holes.clone(), self.recent.clone());
        Map { pairs, buckets, digests, holes, recent, ..*self }
    }

    /// Replaces each key of the heap that the map owns.
    pub(super) fn relink(&mut self, mut link: impl FnMut(Key) -> Key) {
        let mut word = |value: Word| value.key().map_or(value.bits(), |key| link(key).to_bits());
        for at in self.first..self.pairs.len() {
            if self.has_pair_at(at) {
                self.pairs[at] =
                    Pair { key: word(self.key_at(at)), value: word(self.value_at(at)) };
            }
        }
    }

    pub(super) fn footprint(&self) -> usize {
        Map::footprint_for(self.capacity(), self.keyed_keys)
    }

    pub(super) fn footprint_for(capacity: usize, keyed_keys: bool) -> usize {
        let digest = if keyed_keys { size_of::<Digest>() } else { 0 };
        let parts = [size_of::<Pair>(), 2 * size_of::<u32>(), digest];
        let parts = parts.map(|bytes| block(capacity.saturating_mul(bytes)));
        parts.into_iter().fold(block(size_of::<Map>()) + capacity / 8, usize::saturating_add)
    }
}
