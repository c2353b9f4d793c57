//! The `hex` module.

use hex::FromHexError;
use lozenge_lang::library::Library;
use lozenge_lang::store::{Fault, Heap};

use crate::declare::natives;
use crate::text_form::unexpected;

/// Digits in a piece.
const PIECE: usize = 512;

pub fn declare(library: &mut Library) {
    natives! { library, Module("hex");
        /// Two small hexadecimal digits for each byte.
        fn encode(bytes: Bytes) -> String => read |heap: &Heap, bytes: &[u8]| encode(heap, bytes)?;
        /// Reads two digits for each byte, in either case.
        fn decode(text: String) -> Result<Bytes> => read |heap: &Heap, text: &str| decode(heap, text)?;
    }
}

fn encode(heap: &Heap, bytes: &[u8]) -> Result<String, Fault> {
    let (mut text, mut buffer) = (String::new(), [0; PIECE]);
    heap.grow_string(&mut text, 2 * bytes.len())?;
    for piece in bytes.chunks(PIECE / 2) {
        heap.meter.charge(1 + piece.len() as u64 / 8)?;
        let digits = &mut buffer[..2 * piece.len()];
        hex::encode_to_slice(piece, digits).expect("there are two digits for each byte");
        text += str::from_utf8(digits).expect("digits are ASCII");
    }
    Ok(text)
}

fn decode(heap: &Heap, text: &str) -> Result<Result<Vec<u8>, String>, Fault> {
    let (mut bytes, mut buffer) = (Vec::new(), [0; PIECE / 2]);
    heap.grow(&mut bytes, text.len() / 2)?;
    for piece in text.as_bytes().chunks(PIECE) {
        heap.meter.charge(1 + piece.len() as u64 / 8)?;
        let (start, decoded) = (2 * bytes.len(), &mut buffer[..piece.len() / 2]);
        let (offset, why) = match hex::decode_to_slice(piece, decoded) {
            Ok(()) => {
                bytes.extend_from_slice(decoded);
                continue;
            }
            Err(FromHexError::InvalidHexCharacter { index, .. }) => (index, NO_DIGIT),
            Err(_) => match piece.iter().position(|byte| !byte.is_ascii_hexdigit()) {
                Some(index) => (index, NO_DIGIT),
                None => (piece.len() - 1, "a byte needs two digits"),
            },
        };
        return Ok(Err(unexpected(heap, text, start + offset, why)?));
    }
    Ok(Ok(bytes))
}

const NO_DIGIT: &str = "it is no hexadecimal digit";
