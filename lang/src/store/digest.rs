//! A digest is two words that summarise a map's key, so that a lookup seldom has to read the key
//! from the heap. It holds a short string whole, and otherwise a hash.

/// Equal keys have equal digests. The lowest byte of the second word says what the rest is.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Digest(pub [u64; 2]);

const LONGEST_WHOLE: usize = 15;
/// Any kind between these two marks a whole string, and is its length plus one.
const UNKNOWN: u8 = 0;
const HASHED: u8 = 0xfe;
const SCALAR: u8 = 0xff;

impl Digest {
    #[inline(always)]
    pub fn of_scalar(bits: u64) -> Digest {
        Digest([bits, SCALAR.into()])
    }

    #[inline(always)]
    pub fn of_hash(hash: u64) -> Digest {
        Digest([hash, HASHED.into()])
    }

    /// The digest that holds all of a short string. It is read in overlapping pieces, to avoid a
    /// loop.
    #[inline]
    pub fn of_whole(text: &[u8]) -> Option<Digest> {
        let (head, tail) = match (
            text.first_chunk().zip(text.last_chunk()),
            text.first_chunk().zip(text.last_chunk()),
        ) {
            _ if text.len() > LONGEST_WHOLE => return None,
            (Some((&head, &tail)), _) => (u64::from_le_bytes(head), u64::from_le_bytes(tail) >> 8),
            (_, Some((&head, &tail))) => {
                (u32::from_le_bytes(head).into(), u32::from_le_bytes(tail).into())
            }
            _ => (text.iter().fold(0, |word, &byte| word << 8 | u64::from(byte)), 0),
        };
        Some(Digest([head, tail << 8 | (text.len() as u64 + 1)]))
    }

    #[inline(always)]
    fn kind(self) -> u8 {
        self.0[1] as u8
    }

    /// The default is the digest of no key.
    #[inline(always)]
    pub fn is_known(self) -> bool {
        self.kind() != UNKNOWN
    }

    /// Whether it holds all of a string, so that no other key has it.
    #[inline(always)]
    pub fn is_whole(self) -> bool {
        (UNKNOWN + 1..HASHED).contains(&self.kind())
    }

    #[inline(always)]
    pub fn scalar(self) -> Option<u64> {
        (self.kind() == SCALAR).then_some(self.0[0])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_byte_and_the_length_of_a_short_string_count() {
        let mut texts = Vec::new();
        for len in 0..=LONGEST_WHOLE {
            texts.push(vec![0; len]);
            texts.extend((0..len).map(|at| (0..len).map(|it| u8::from(it == at)).collect()));
        }
        let digests = texts.iter().map(|text| Digest::of_whole(text).unwrap());
        assert!(digests.clone().all(Digest::is_whole));
        let distinct: std::collections::HashSet<_> = digests.map(|digest| digest.0).collect();
        assert_eq!(distinct.len(), texts.len());
        assert_eq!(Digest::of_whole(&[0; LONGEST_WHOLE + 1]), None);
    }
}
