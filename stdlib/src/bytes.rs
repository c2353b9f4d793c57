//! The native methods of `Bytes`, and the conversions to and from it.

use lozenge_lang::diagnostic::Code;
use lozenge_lang::library::{Library, Owner};
use lozenge_lang::store::{Elements, Fault, Heap, Meter, Word};

use crate::declare::{Owned, count, gather, natives};
use crate::search::{ends_with, find, starts_with};

pub fn declare(library: &mut Library) {
    natives! { library, Impl(Owner::STRING);
        /// The bytes of its UTF-8 form.
        fn as_bytes(self) -> Bytes => edit |heap, text|
            Owned(heap.bytes_slice(*text, 0..heap.length(*text))?);
        /// The text that the bytes encode, or where they stop being UTF-8.
        fn from_utf8(bytes: Bytes) -> Result<String> => read |heap: &Heap, bytes: &[u8]|
            decode(heap, bytes, None)?;
        /// The text that the bytes encode, with `�` for whatever is not UTF-8.
        fn from_utf8_lossy(bytes: Bytes) -> String => read |heap: &Heap, bytes: &[u8]|
            decode(heap, bytes, Some("\u{fffd}"))?.unwrap_or_default();
    }
    natives! { library, Impl(Owner::BYTES);
        /// The bytes with these values, each from 0 to 255.
        fn from(values: List<Int>) -> Bytes => read |heap: &Heap, values: Elements|
            gather(heap, values.iter().map(|value| byte(value.as_int())))?;
        /// The value of each byte.
        fn to_list(self) -> List<Int> => edit |heap, bytes| {
            let mut words = heap.buffer(heap.bytes(*bytes).len())?;
            for chunk in heap.bytes(*bytes).chunks(Meter::CHUNK) {
                heap.meter.charge(chunk.len() as u64)?;
                words.extend(chunk.iter().map(|&byte| u64::from(byte)));
            }
            Owned(heap.new_list_of_scalars(words)?)
        };
        /// Whether it begins with `prefix`.
        fn starts_with(self, prefix: Bytes) -> Bool => read |heap: &Heap, bytes: &[u8], prefix: &[u8]|
            starts_with(heap, bytes, prefix)?;
        /// Whether it ends with `suffix`.
        fn ends_with(self, suffix: Bytes) -> Bool => read |heap: &Heap, bytes: &[u8], suffix: &[u8]|
            ends_with(heap, bytes, suffix)?;
        /// Where `pattern` first occurs.
        fn find_bytes(self, pattern: Bytes) -> Option<Int> =>
            read |heap: &Heap, bytes: &[u8], pattern: &[u8]| find(heap, bytes, pattern)?;
        /// Appends a byte, from 0 to 255.
        fn push(&mut self, byte: Int) => edit |heap, bytes, value: i64|
            heap.push_bytes(bytes, &[byte(value)?])?;
        /// Removes the last byte.
        fn pop(&mut self) -> Option<Int> => edit |heap, bytes| {
            let last = heap.bytes(*bytes).last().copied();
            heap.truncate_text(bytes, heap.length(*bytes).saturating_sub(1))?;
            last.map(i64::from)
        };
        /// Appends `more`.
        fn extend(&mut self, more: Bytes) => edit |heap, bytes, more: Word|
            heap.append_bytes(bytes, more)?;
        /// Keeps at most the first `len` bytes.
        fn truncate(&mut self, len: Int) => edit |heap, bytes, len: i64|
            heap.truncate_text(bytes, count(len, "a length")?)?;
    }
}

fn byte(value: i64) -> Result<u8, Fault> {
    let message = |_| format!("a byte must be from 0 to 255, but is {value}");
    u8::try_from(value).map_err(message).map_err(|message| Fault::new(Code::Arithmetic, message))
}

fn decode(
    heap: &Heap,
    bytes: &[u8],
    replacement: Option<&str>,
) -> Result<Result<String, String>, Fault> {
    let (mut out, mut at) = (String::new(), 0);
    heap.grow_string(&mut out, bytes.len())?;
    while at < bytes.len() {
        let end = bytes.len().min(at + Meter::CHUNK);
        let Some(chunk) = bytes[at..end].utf8_chunks().next() else { break };
        heap.meter.charge(1 + chunk.valid().len() as u64 / 8)?;
        heap.write(&mut out, chunk.valid())?;
        at += chunk.valid().len();
        // A character that the end of the piece cut in two is read again with the next piece.
        if chunk.invalid().is_empty() || at + chunk.invalid().len() == end && end < bytes.len() {
            continue;
        }
        let Some(replacement) = replacement else {
            return Ok(Err(format!("the bytes are not UTF-8 from index {at}")));
        };
        heap.write(&mut out, replacement)?;
        at += chunk.invalid().len();
    }
    Ok(Ok(out))
}
