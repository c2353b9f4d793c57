//! The `base64` module.

use base64::engine::general_purpose::{self as engines, GeneralPurpose};
use base64::{DecodeError, Engine};
use lozenge_lang::library::Library;
use lozenge_lang::store::{Fault, Heap, Meter};

use crate::declare::natives;
use crate::text_form::unexpected;

pub fn declare(library: &mut Library) {
    natives! { library, Module("base64");
        /// The standard form, with padding and on one line.
        fn encode(bytes: Bytes) -> String => read |heap: &Heap, bytes: &[u8]|
            encode(heap, bytes, &engines::STANDARD)?;
        /// Reads the standard form. Padding may be left out, and white space is skipped.
        fn decode(text: String) -> Result<Bytes> => read |heap: &Heap, text: &str|
            decode(heap, text, [&engines::STANDARD_NO_PAD, &engines::STANDARD_PAD_INDIFFERENT])?;
        /// The form for URLs, file names and JSON Web Tokens: with `-` and `_`, and without padding.
        fn encode_url(bytes: Bytes) -> String => read |heap: &Heap, bytes: &[u8]|
            encode(heap, bytes, &engines::URL_SAFE_NO_PAD)?;
        /// As `decode`, for the form for URLs.
        fn decode_url(text: String) -> Result<Bytes> => read |heap: &Heap, text: &str|
            decode(heap, text, [&engines::URL_SAFE_NO_PAD, &engines::URL_SAFE_PAD_INDIFFERENT])?;
    }
}

/// Bytes in a piece, which are whole groups of three.
const PIECE: usize = 3 << 10;

fn encode(heap: &Heap, bytes: &[u8], engine: &GeneralPurpose) -> Result<String, Fault> {
    let mut text = String::new();
    heap.grow_string(&mut text, bytes.len().div_ceil(3) * 4)?;
    for piece in bytes.chunks(PIECE) {
        heap.meter.charge(1 + piece.len() as u64 / 16)?;
        engine.encode_string(piece, &mut text);
    }
    Ok(text)
}

/// The engine for each piece but the last, which refuses padding, and the one for the last.
type Engines<'a> = [&'a GeneralPurpose; 2];

fn decode(heap: &Heap, text: &str, engines: Engines) -> Result<Result<Vec<u8>, String>, Fault> {
    if let Ok(bytes) = decode_bare(heap, text.as_bytes(), engines)? {
        return Ok(Ok(bytes));
    }
    let mut bare = Vec::new();
    heap.grow(&mut bare, text.len())?;
    for piece in heap.meter.chunks(text.as_bytes()) {
        bare.extend(piece?.iter().filter(|byte| !byte.is_ascii_whitespace()));
    }
    heap.ensure(2 * text.len())?;
    let (start, error) = match decode_bare(heap, &bare, engines)? {
        Ok(bytes) => return Ok(Ok(bytes)),
        Err(failure) => failure,
    };
    let (offset, why) = match error {
        DecodeError::InvalidByte(offset, b'-' | b'_') => (offset, "`decode_url` reads that form"),
        DecodeError::InvalidByte(offset, b'+' | b'/') => (offset, "`decode` reads that form"),
        DecodeError::InvalidByte(offset, _) => (offset, "it is not base64"),
        DecodeError::InvalidLastSymbol { offset, .. } => (offset, "the text seems to be cut short"),
        DecodeError::InvalidLength(_) => {
            return Ok(Err(format!("the text is cut short at byte {}", text.len())));
        }
        DecodeError::InvalidPadding => {
            (bare[start..].iter().position(|&byte| byte == b'=').unwrap_or(0), "it pads too early")
        }
    };
    let (mut wanted, mut at) = (start + offset, 0);
    for piece in heap.meter.chunks(text.as_bytes()) {
        for byte in piece? {
            if !byte.is_ascii_whitespace() {
                let Some(fewer) = wanted.checked_sub(1) else {
                    return Ok(Err(unexpected(heap, text, at, why)?));
                };
                wanted = fewer;
            }
            at += 1;
        }
    }
    Ok(Err(format!("the text is cut short at byte {at}")))
}

/// A failure comes with the start of the piece that its offsets count from.
fn decode_bare(
    heap: &Heap,
    text: &[u8],
    [inner, last]: Engines,
) -> Result<Result<Vec<u8>, (usize, DecodeError)>, Fault> {
    let mut bytes = Vec::new();
    heap.grow(&mut bytes, text.len().div_ceil(4) * 3)?;
    for (start, piece) in (0..).step_by(Meter::CHUNK).zip(text.chunks(Meter::CHUNK)) {
        heap.meter.charge(1 + piece.len() as u64 / 16)?;
        let engine = if start + piece.len() < text.len() { inner } else { last };
        if let Err(error) = engine.decode_vec(piece, &mut bytes) {
            return Ok(Err((start, error)));
        }
    }
    Ok(Ok(bytes))
}
