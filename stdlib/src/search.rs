//! Searches of strings and bytes that pay as they go, and so stop at a deadline.

use std::ops::Range;

use lozenge_lang::store::{Fault, Heap, Meter};
use memchr::memmem;

/// A long text is searched in windows of up to twice the needle's length, and the deadline is checked
/// only between them. So of a longer needle only this much is searched for, and the rest compared.
const MAX_NEEDLE: usize = 1 << 20;

/// Where `needle` first occurs.
#[inline]
pub fn find(heap: &Heap, haystack: &[u8], needle: &[u8]) -> Result<Option<usize>, Fault> {
    let step = Meter::CHUNK.max(needle.len().min(MAX_NEEDLE));
    let head = &needle[..needle.len().min(MAX_NEEDLE)];
    let mut start = 0;
    while start + needle.len() <= haystack.len() {
        let window = &haystack[start..haystack.len().min(start + step + head.len())];
        let found = match head {
            &[byte] => memchr::memchr(byte, window),
            _ => memmem::find(window, head),
        };
        heap.meter.charge_bytes(found.unwrap_or(window.len()) + head.len())?;
        match found.map(|at| start + at) {
            Some(at) if head.len() == needle.len() => return Ok(Some(at)),
            Some(at) if starts_with(heap, &haystack[at..], needle)? => return Ok(Some(at)),
            Some(at) => start = at + 1,
            None => start += step,
        }
    }
    Ok(None)
}

/// Where `needle` last occurs.
pub fn rfind(heap: &Heap, haystack: &[u8], needle: &[u8]) -> Result<Option<usize>, Fault> {
    let step = Meter::CHUNK.max(needle.len().min(MAX_NEEDLE));
    let tail = &needle[needle.len().saturating_sub(MAX_NEEDLE)..];
    let mut end = haystack.len();
    while end >= needle.len() {
        let start = end.saturating_sub(step + tail.len());
        let found = memmem::rfind(&haystack[start..end], tail).map(|at| start + at);
        heap.meter.charge_bytes(end - found.unwrap_or(start))?;
        match found.map(|at| at + tail.len()) {
            Some(past) if ends_with(heap, &haystack[..past], needle)? => {
                return Ok(Some(past - needle.len()));
            }
            Some(past) => end = past - 1,
            None => end = end.saturating_sub(step),
        }
    }
    Ok(None)
}

pub fn starts_with(heap: &Heap, whole: &[u8], prefix: &[u8]) -> Result<bool, Fault> {
    heap.equal_bytes(&whole[..prefix.len().min(whole.len())], prefix)
}

pub fn ends_with(heap: &Heap, whole: &[u8], suffix: &[u8]) -> Result<bool, Fault> {
    heap.equal_bytes(&whole[whole.len().saturating_sub(suffix.len())..], suffix)
}

#[derive(Clone, Copy, PartialEq)]
pub enum Side {
    Start,
    End,
}

/// The occurrences of `pattern` that do not overlap, from one side. As in Rust, an empty pattern
/// occurs at each end of each character.
pub fn matches<'a>(
    heap: &'a Heap,
    text: &'a str,
    pattern: &'a str,
    from: Side,
) -> impl Iterator<Item = Result<Range<usize>, Fault>> {
    let mut rest = Some(0..text.len());
    std::iter::from_fn(move || {
        let Range { start, end } = rest.take()?;
        let search = if from == Side::Start { find } else { rfind };
        let at = match search(heap, &text.as_bytes()[start..end], pattern.as_bytes()) {
            Ok(found) => start + found?,
            Err(fault) => return Some(Err(fault)),
        };
        rest = match (from, pattern.len()) {
            (_, 0) if start == end => None,
            (Side::Start, 0) => Some(text.ceil_char_boundary(at + 1)..end),
            (Side::End, 0) => Some(start..text.floor_char_boundary(at - 1)),
            (Side::Start, len) => Some(at + len..end),
            (Side::End, _) => Some(start..at),
        };
        Some(Ok(at..at + pattern.len()))
    })
}

/// The parts of `text` between `separators`, which come in order from one side.
pub fn between(
    text: &str,
    mut separators: impl Iterator<Item = Result<Range<usize>, Fault>>,
    from: Side,
) -> impl Iterator<Item = Result<&str, Fault>> {
    let mut rest = Some(0..text.len());
    std::iter::from_fn(move || {
        let Range { start, end } = rest.take()?;
        let Some(separator) = separators.next() else { return Some(Ok(&text[start..end])) };
        Some(separator.map(|separator| {
            let (before, after) = (start..separator.start, separator.end..end);
            let (part, left) = if from == Side::Start { (before, after) } else { (after, before) };
            rest = Some(left);
            &text[part]
        }))
    })
}

/// `text` without the characters at one side that pass `test`.
#[inline]
pub fn skip<'a>(
    heap: &Heap,
    mut text: &'a str,
    from: Side,
    test: impl Fn(char) -> bool,
) -> Result<&'a str, Fault> {
    loop {
        let (piece, left) = if from == Side::Start {
            let piece = &text[..text.floor_char_boundary(Meter::CHUNK)];
            (piece, piece.trim_start_matches(&test))
        } else {
            let piece = &text[text.floor_char_boundary(text.len().saturating_sub(Meter::CHUNK))..];
            (piece, piece.trim_end_matches(&test))
        };
        let skipped = piece.len() - left.len();
        heap.meter.charge(skipped as u64 / 2)?;
        text = if from == Side::Start { &text[skipped..] } else { &text[..text.len() - skipped] };
        if !left.is_empty() || text.is_empty() {
            return Ok(text);
        }
    }
}
