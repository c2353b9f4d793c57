//! Translates places: bytes on our side, lines and UTF-16 units on the editor's.
//!
//! For the editor a line ends at LF, at CRLF, and at a CR alone.

use gen_lsp_types::{Position, Range};
use lozenge::Place;

use super::transport::NO_CHARACTER;

pub fn utf16_length(text: &str) -> u32 {
    text.encode_utf16().count() as u32
}

/// The offset of the last byte of each line ending.
fn breaks(text: &str) -> impl Iterator<Item = usize> {
    let bytes = text.as_bytes();
    (0..bytes.len()).filter(|&at| bytes[at] == b'\n' || is_lone_return(bytes, at))
}

fn is_lone_return(bytes: &[u8], at: usize) -> bool {
    bytes[at] == b'\r' && bytes.get(at + 1) != Some(&b'\n')
}

/// The position of a byte that is known to lie on this line, which counts from 0.
fn position(text: &str, line: u32, offset: usize) -> Position {
    let before = &text[..text.floor_char_boundary(offset)];
    // The checker can end a span between a CR and its LF.
    let before = if text[before.len()..].starts_with('\n') {
        before.strip_suffix('\r').unwrap_or(before)
    } else {
        before
    };
    let start = before.rfind(['\n', '\r']).map_or(0, |at| at + 1);
    Position { line, character: utf16_length(&before[start..]) }
}

pub fn range(place: Place<'_>) -> Range {
    let (text, bytes) = (place.source(), place.range());
    let [start, end] =
        [(place.line, bytes.start), (place.end_line, bytes.end)].map(|(line, at)| {
            let returns = text[..at].match_indices('\r');
            let lone = returns.filter(|&(at, _)| is_lone_return(text.as_bytes(), at)).count();
            position(text, line - 1 + lone as u32, at)
        });
    Range { start, end }
}

/// A text with the offsets of its line breaks, to translate many ranges of bytes.
pub struct Lines<'a> {
    text: &'a str,
    breaks: Vec<usize>,
}

impl<'a> Lines<'a> {
    pub fn new(text: &'a str) -> Lines<'a> {
        Lines { text, breaks: breaks(text).collect() }
    }

    pub fn range(&self, bytes: std::ops::Range<usize>) -> Range {
        let [start, end] = [bytes.start, bytes.end].map(|offset| {
            position(self.text, self.breaks.partition_point(|&at| at < offset) as u32, offset)
        });
        Range { start, end }
    }
}

/// A position past the end of its line, or of the text, means that end.
pub fn offset(text: &str, position: Position) -> usize {
    locate(text, position).0
}

/// Also says whether the position is between the two units of the character at that offset.
fn locate(text: &str, position: Position) -> (usize, bool) {
    let start = match position.line.checked_sub(1) {
        Some(before) => breaks(text).nth(before as usize).map_or(text.len(), |at| at + 1),
        None => 0,
    };
    let mut units = 0;
    for (column, character) in text[start..].char_indices() {
        let is_end = matches!(character, '\n' | '\r');
        if is_end || units + character.len_utf16() > position.character as usize {
            return (start + column, !is_end && units < position.character as usize);
        }
        units += character.len_utf16();
    }
    (text.len(), false)
}

/// Makes an editor's edit. One that cuts a character in two leaves as many units as the editor has.
pub fn edit(text: &mut String, range: Range, new: &str) {
    for position in [range.start, range.end] {
        if let (at, true) = locate(text, position) {
            let end = text.ceil_char_boundary(at + 1);
            text.replace_range(at..end, &String::from_iter([NO_CHARACTER; 2]));
        }
    }
    let start = offset(text, range.start);
    text.replace_range(start..offset(text, range.end).max(start), new);
}
