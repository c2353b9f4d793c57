//! Hashes of map keys.
//!
//! The seed is random, and the same for all heaps of a process, so a map can be copied from one to
//! another with its hashes. A value's hash is the sum, over its parts, of the part mixed with the
//! path that leads to it. That needs no recursion, and ignores the order of a map's pairs.

use std::hash::{BuildHasher, Hasher, RandomState};
use std::sync::OnceLock;

use foldhash::quality::FixedState;
use smallvec::SmallVec;

use super::digest::Digest;
use super::{Contents, Fault, Heap, Key, Object, Text, Word};

/// Runs of this many consecutive integers get consecutive hashes. Ids and indices are most often
/// used in order, and a large map then has one cache miss for the whole run.
pub(super) const NEIGHBOURS: u64 = 8;

/// Hashing is paid for as copying one byte in this many.
const HASHED_PER_COPIED: usize = 16;

pub(super) fn seed() -> u64 {
    static SEED: OnceLock<u64> = OnceLock::new();
    *SEED.get_or_init(|| RandomState::new().hash_one(0))
}

/// A container whose parts are being hashed.
struct Level {
    container: Key,
    next: usize,
    path: u64,
}

impl Heap {
    #[inline(always)]
    fn mix(&self, path: u64, word: u64) -> u64 {
        fn fold(a: u64, b: u64) -> u64 {
            let product = u128::from(a) * u128::from(b);
            product as u64 ^ (product >> 64) as u64
        }
        // These are digits of pi and of the golden ratio: any odd words with mixed bits would do.
        fold(fold(word ^ self.seed, 0x243f_6a88_85a3_08d3) ^ path, 0x9e37_79b9_7f4a_7c15)
    }

    #[inline(always)]
    pub(super) fn hash_scalar(&self, bits: u64) -> u64 {
        self.mix(0, bits / NEIGHBOURS).wrapping_add(bits % NEIGHBOURS)
    }

    /// The hash of a key that lives in the heap.
    #[inline(always)]
    pub(super) fn hash_digest(&self, Digest([first, second]): Digest) -> u64 {
        self.mix(second, first)
    }

    #[inline(always)]
    pub(super) fn hash_any(&self, digest: Digest) -> u64 {
        digest.scalar().map_or_else(|| self.hash_digest(digest), |bits| self.hash_scalar(bits))
    }

    #[inline]
    pub(super) fn digest_text(&self, text: &Text) -> Result<Digest, Fault> {
        // A long string pays each time, so the fuel does not depend on which have cached their hash.
        self.meter.charge_bytes(text.len() / HASHED_PER_COPIED)?;
        if !text.digest.get().is_known() {
            text.digest.set(self.digest_str(text)?);
        }
        Ok(text.digest.get())
    }

    /// The digest of a slice, which has no room to keep it, and so pays each time.
    pub(super) fn digest_sliced(&self, text: &str) -> Result<Digest, Fault> {
        self.meter.charge_bytes(text.len())?;
        self.digest_str(text)
    }

    #[inline]
    fn digest_str(&self, text: &str) -> Result<Digest, Fault> {
        match Digest::of_whole(text.as_bytes()) {
            Some(whole) => Ok(whole),
            None => self.hash_bytes(text.as_bytes()).map(Digest::of_hash),
        }
    }

    /// The caller has paid, so this only watches the clock.
    fn hash_bytes(&self, bytes: &[u8]) -> Result<u64, Fault> {
        let mut hasher = FixedState::with_seed(self.seed).build_hasher();
        for (index, chunk) in bytes.chunks(1 << 20).enumerate() {
            if index > 0 {
                self.meter.poll()?;
            }
            hasher.write(chunk);
        }
        Ok(hasher.finish())
    }

    /// A hash that agrees with [`Heap::same`].
    pub fn hash(&self, value: Word) -> Result<u64, Fault> {
        // Equal values always take the same path here, so this shortcut need not agree with the
        // general one.
        if let Some(&Object::Small { len, mask: 0, tag, ref words }) =
            value.key().map(|key| self.object(key))
        {
            let words = words[..len.into()].iter();
            return Ok(words.fold(tag.into(), |path, &word| self.mix(path, word)));
        }
        let mut levels = SmallVec::<[Level; 4]>::new();
        let mut sum = self.hash_part(value, 0, &mut levels)?;
        while let Some(level) = levels.last_mut() {
            self.meter.charge(1)?;
            let Some((step, part)) = self.next_part(level) else {
                levels.pop();
                continue;
            };
            let path = self.mix(level.path, step);
            sum = sum.wrapping_add(self.hash_part(part, path, &mut levels)?);
        }
        Ok(sum)
    }

    /// What `value` itself adds to the sum. Its parts are left to a new level.
    fn hash_part(
        &self,
        value: Word,
        path: u64,
        levels: &mut SmallVec<[Level; 4]>,
    ) -> Result<u64, Fault> {
        let Some(container) = value.key() else { return Ok(self.mix(path, value.bits())) };
        let object = self.object(container);
        let own = match (object, self.contents_of(object)) {
            (Object::Text(text), _) => self.hash_digest(self.digest_text(text)?),
            (_, Contents::Text(text)) => self.hash_digest(self.digest_sliced(text)?),
            (_, Contents::Bytes(bytes)) => {
                self.meter.charge_bytes(bytes.len())?;
                self.hash_bytes(bytes)?
            }
            (Object::Opaque(opaque), _) => {
                let mut hasher = FixedState::with_seed(self.seed).build_hasher();
                self.meter.charge_bytes(opaque.compared_bytes())?;
                opaque.hash(&mut hasher);
                hasher.finish()
            }
            _ => {
                self.ensure_depth(levels.len())?;
                levels.push(Level { container, next: 0, path });
                !object.as_record().map_or(0, |record| u64::from(record.tag))
            }
        };
        Ok(self.mix(path, own))
    }

    /// The next part of a container, and the step that leads to it.
    fn next_part(&self, level: &mut Level) -> Option<(u64, Word)> {
        let index = level.next;
        level.next += 1;
        let part = match self.contents(level.container) {
            Contents::List(list) => list.get(index)?,
            Contents::Map(map) => {
                let position = map.next_from(index)?;
                level.next = position + 1;
                return Some((self.hash_any(map.digest_at(position)), map.value_at(position)));
            }
            Contents::Other(Object::Data { value, .. }) if index == 0 => *value,
            Contents::Other(object) => {
                object.as_record().filter(|it| index < it.len())?.field(index)
            }
            Contents::Text(_) | Contents::Bytes(_) => return None,
        };
        Some((index as u64, part))
    }
}
