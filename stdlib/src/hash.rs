//! The `hash` module: digests, message authentication codes and checksums.

use std::cmp::Ordering;
use std::fmt;
use std::hash::Hash;

use hmac::digest::common::BlockSizeUser;
use hmac::{EagerHash, Hmac, KeyInit, Mac};
use lozenge_lang::library::{ImplTarget, Library, Owner};
use lozenge_lang::store::{Fault, Heap, IntoValue, Word};
use md5::Md5;
use sha1::Sha1;
use sha2::{Digest, Sha256, Sha512};
use subtle::{Choice, ConstantTimeEq};

use crate::declare::natives;
use crate::plain::{Held, Plain};

/// What the blocks cost that a digest takes however short its input is.
const FUEL: u64 = 16;

pub fn declare(library: &mut Library) {
    natives! { library, Module("hash");
        /// The SHA-256 digest, of 32 bytes.
        fn sha256(bytes: Bytes) -> Bytes => read |heap: &Heap, bytes: &[u8]|
            whole(heap, Hasher::Sha256(Sha256::new()), bytes)?;
        /// The SHA-512 digest, of 64 bytes.
        fn sha512(bytes: Bytes) -> Bytes => read |heap: &Heap, bytes: &[u8]|
            whole(heap, Hasher::Sha512(Sha512::new()), bytes)?;
        /// The SHA-1 digest, of 20 bytes. It is for old protocols: collisions can be made.
        fn sha1(bytes: Bytes) -> Bytes => read |heap: &Heap, bytes: &[u8]|
            whole(heap, Hasher::Sha1(Sha1::new()), bytes)?;
        /// The MD5 digest, of 16 bytes. It is for old protocols: collisions can be made.
        fn md5(bytes: Bytes) -> Bytes => read |heap: &Heap, bytes: &[u8]|
            whole(heap, Hasher::Md5(Md5::new()), bytes)?;
        /// The CRC-32 checksum of zip, gzip and PNG.
        fn crc32(bytes: Bytes) -> Int => read |heap: &Heap, bytes: &[u8]| {
            let mut checksum = crc32fast::Hasher::new();
            heap.meter.chunks(bytes).try_for_each(|piece| piece.map(|it| checksum.update(it)))?;
            checksum.finalize()
        };
        /// The HMAC with SHA-256. Check one with `equal`.
        fn hmac_sha256(key: Bytes, message: Bytes) -> Bytes => read |heap: &Heap, key: &[u8], message: &[u8]|
            whole(heap, Hasher::HmacSha256(keyed(heap, key)?), message)?;
        /// The HMAC with SHA-512.
        fn hmac_sha512(key: Bytes, message: Bytes) -> Bytes => read |heap: &Heap, key: &[u8], message: &[u8]|
            whole(heap, Hasher::HmacSha512(keyed(heap, key)?), message)?;
        /// The HMAC with SHA-1.
        fn hmac_sha1(key: Bytes, message: Bytes) -> Bytes => read |heap: &Heap, key: &[u8], message: &[u8]|
            whole(heap, Hasher::HmacSha1(keyed(heap, key)?), message)?;
        /// Whether the two are equal, in a time and for fuel that depend only on their lengths.
        fn equal(left: Bytes, right: Bytes) -> Bool => read |heap: &Heap, left: &[u8], right: &[u8]|
            equal(heap, left, right)?;
    }
    Hasher::declare(library, "A digest that is fed piece by piece. A copy goes on by itself.");
    natives! { library, Impl(Owner::new(Hasher::NAME, "impl hash::Hasher", ImplTarget::Named));
        /// Begins a SHA-256 digest.
        fn sha256() -> hash::Hasher => read |_heap: &Heap| Held(Hasher::Sha256(Sha256::new()));
        /// Begins a SHA-512 digest.
        fn sha512() -> hash::Hasher => read |_heap: &Heap| Held(Hasher::Sha512(Sha512::new()));
        /// Begins a SHA-1 digest.
        fn sha1() -> hash::Hasher => read |_heap: &Heap| Held(Hasher::Sha1(Sha1::new()));
        /// Begins an MD5 digest.
        fn md5() -> hash::Hasher => read |_heap: &Heap| Held(Hasher::Md5(Md5::new()));
        /// Begins a CRC-32 checksum, which ends as four bytes, the most significant first.
        fn crc32() -> hash::Hasher => read |_heap: &Heap| Held(Hasher::Crc32(crc32fast::Hasher::new()));
        /// Begins an HMAC with SHA-256.
        fn hmac_sha256(key: Bytes) -> hash::Hasher => read |heap: &Heap, key: &[u8]|
            Held(Hasher::HmacSha256(keyed(heap, key)?));
        /// Begins an HMAC with SHA-512.
        fn hmac_sha512(key: Bytes) -> hash::Hasher => read |heap: &Heap, key: &[u8]|
            Held(Hasher::HmacSha512(keyed(heap, key)?));
        /// Begins an HMAC with SHA-1.
        fn hmac_sha1(key: Bytes) -> hash::Hasher => read |heap: &Heap, key: &[u8]|
            Held(Hasher::HmacSha1(keyed(heap, key)?));
        /// Feeds it the next piece.
        fn update(&mut self, bytes: Bytes) => edit |heap, this, bytes: Word| {
            let mut hasher = Hasher::of(heap, *this).clone();
            heap.meter.charge(4)?;
            hasher.update(heap, heap.bytes(bytes))?;
            let fed = Held(hasher).into_value(heap)?;
            heap.replace(this, fed)
        };
        /// The digest of all the pieces so far.
        fn finish(self) -> Bytes => read |heap: &Heap, hasher: &Hasher| whole(heap, hasher.clone(), &[])?;
    }
}

#[derive(Clone)]
enum Hasher {
    Sha256(Sha256),
    Sha512(Sha512),
    Sha1(Sha1),
    Md5(Md5),
    Crc32(crc32fast::Hasher),
    HmacSha256(Hmac<Sha256>),
    HmacSha512(Hmac<Sha512>),
    HmacSha1(Hmac<Sha1>),
}

impl Hasher {
    fn update(&mut self, heap: &Heap, bytes: &[u8]) -> Result<(), Fault> {
        for piece in heap.meter.chunks(bytes) {
            let piece = piece?;
            match self {
                Hasher::Sha256(state) => state.update(piece),
                Hasher::Sha512(state) => state.update(piece),
                Hasher::Sha1(state) => state.update(piece),
                Hasher::Md5(state) => state.update(piece),
                Hasher::Crc32(state) => state.update(piece),
                Hasher::HmacSha256(state) => state.update(piece),
                Hasher::HmacSha512(state) => state.update(piece),
                Hasher::HmacSha1(state) => state.update(piece),
            }
        }
        Ok(())
    }

    fn finish(self) -> Vec<u8> {
        match self {
            Hasher::Sha256(state) => state.finalize().to_vec(),
            Hasher::Sha512(state) => state.finalize().to_vec(),
            Hasher::Sha1(state) => state.finalize().to_vec(),
            Hasher::Md5(state) => state.finalize().to_vec(),
            Hasher::Crc32(state) => state.finalize().to_be_bytes().to_vec(),
            Hasher::HmacSha256(state) => state.finalize().into_bytes().to_vec(),
            Hasher::HmacSha512(state) => state.finalize().into_bytes().to_vec(),
            Hasher::HmacSha1(state) => state.finalize().into_bytes().to_vec(),
        }
    }
}

/// Two hashers compare as the digests that they would give.
impl Ord for Hasher {
    fn cmp(&self, other: &Hasher) -> Ordering {
        self.clone().finish().cmp(&other.clone().finish())
    }
}

impl PartialOrd for Hasher {
    fn partial_cmp(&self, other: &Hasher) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Hasher {
    fn eq(&self, other: &Hasher) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Hasher {}

impl Hash for Hasher {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        state.write(&self.clone().finish());
    }
}

impl Plain for Hasher {
    const NAME: &'static str = "hash::Hasher";

    /// It may hold a key, so it shows nothing.
    fn show(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Hasher")
    }

    fn compared_bytes(&self) -> usize {
        16 << 10
    }
}

fn whole(heap: &Heap, mut hasher: Hasher, bytes: &[u8]) -> Result<Vec<u8>, Fault> {
    heap.meter.charge(FUEL)?;
    hasher.update(heap, bytes)?;
    Ok(hasher.finish())
}

/// HMAC replaces a key that is longer than a block by its digest. That is done here, in pieces.
fn keyed<D: EagerHash + Digest>(heap: &Heap, key: &[u8]) -> Result<Hmac<D>, Fault> {
    heap.meter.charge(FUEL)?;
    let keyed = if key.len() > <D as BlockSizeUser>::block_size() {
        let mut digest = D::new();
        heap.meter.chunks(key).try_for_each(|it| it.map(|it| Digest::update(&mut digest, it)))?;
        Hmac::new_from_slice(&digest.finalize())
    } else {
        Hmac::new_from_slice(key)
    };
    Ok(keyed.expect("HMAC takes a key of any length"))
}

fn equal(heap: &Heap, left: &[u8], right: &[u8]) -> Result<bool, Fault> {
    const PIECE: usize = 4096;
    if left.len() != right.len() {
        return Ok(false);
    }
    let mut same = Choice::from(1);
    for (left, right) in left.chunks(PIECE).zip(right.chunks(PIECE)) {
        heap.meter.charge(1 + left.len() as u64 / 8)?;
        same &= left.ct_eq(right);
    }
    Ok(same.into())
}
