//! Moves bytes between a script and the world, within the script's limits.
//!
//! Invariant: room is reserved before a buffer grows, and the meter is consulted between chunks,
//! so neither a huge file nor an endless response gets past a limit.

use std::io::{self, Read};

use anyhow::anyhow;

use super::text::{DecodeError, Encoding};
use crate::Context;

/// The fuel for asking the operating system anything.
pub(super) const FUEL_PER_OPERATION: u64 = 200;
/// How many bytes one unit of fuel moves.
const BYTES_PER_FUEL: usize = 16;
/// The most that is moved between two looks at the meter.
pub(super) const CHUNK_BYTES: usize = 256 * 1024;

pub(super) fn fuel_to_move(bytes: usize) -> u64 {
    bytes.div_ceil(BYTES_PER_FUEL) as u64
}

pub(super) fn charge_bytes(context: Context<'_>, bytes: usize) -> anyhow::Result<()> {
    Ok(context.charge(fuel_to_move(bytes))?)
}

/// Reads to the end. `expected` is only a hint: a file may grow, and a server may lie.
pub(super) fn read_all(
    mut reader: impl Read,
    expected: u64,
    context: Context<'_>,
) -> anyhow::Result<Vec<u8>> {
    let expected = usize::try_from(expected).unwrap_or(usize::MAX);
    context.reserve(expected)?;
    let mut bytes = Vec::new();
    bytes.try_reserve_exact(expected).map_err(io::Error::from)?;
    // Each chunk is filled whole, so the fuel does not depend on how the bytes happen to arrive.
    loop {
        let read = reader.by_ref().take(CHUNK_BYTES as u64).read_to_end(&mut bytes)?;
        charge_bytes(context, read)?;
        context.reserve(bytes.len())?;
        if read < CHUNK_BYTES {
            return Ok(bytes);
        }
    }
}

/// Writes in pieces of at most `piece_bytes`, and pays for each first.
#[cfg(feature = "fs")]
pub(super) fn write_all(
    mut writer: impl io::Write,
    bytes: &[u8],
    piece_bytes: usize,
    context: Context<'_>,
) -> anyhow::Result<()> {
    bytes.chunks(piece_bytes).try_for_each(|piece| {
        charge_bytes(context, piece.len())?;
        Ok(writer.write_all(piece)?)
    })
}

/// Decodes bytes without a byte-order mark, once there is room for the text beside them.
pub(super) fn decode_as(
    encoding: Encoding,
    bytes: Vec<u8>,
    context: Context<'_>,
) -> anyhow::Result<Result<String, DecodeError>> {
    if encoding != Encoding::Utf8 {
        // Two bytes of UTF-16 make at most three of UTF-8.
        context.reserve(bytes.len() + bytes.len() / 2 * 3)?;
    }
    Ok(encoding.decode(bytes, || context.charge(0))?)
}

/// Decodes a whole file or response.
pub(super) fn decode(mut bytes: Vec<u8>, context: Context<'_>) -> anyhow::Result<String> {
    let (encoding, mark_length) = Encoding::detect(&bytes)?;
    bytes.drain(..mark_length);
    decode_as(encoding, bytes, context)?.map_err(|error| anyhow!("{error} (line {})", error.line()))
}
