//! Translates places: bytes and paths on our side, UTF-16 units and URIs on the editor's.

use std::path::{Path, PathBuf};

use gen_lsp_types::{Position, Range, Uri};
use lozenge::Place;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, percent_encode};

const ESCAPED: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'/').remove(b'.').remove(b'-').remove(b'_').remove(b'~').remove(b':');

pub fn utf16_length(text: &str) -> u32 {
    text.encode_utf16().count() as u32
}

/// The position of a byte that is known to lie on this line, which counts from 0.
fn position(text: &str, line: u32, offset: usize) -> Position {
    let start = text[..offset].rfind('\n').map_or(0, |at| at + 1);
    Position { line, character: utf16_length(&text[start..offset]) }
}

pub fn range(place: Place<'_>) -> Range {
    let (text, bytes) = (place.source(), place.range());
    Range {
        start: position(text, place.line - 1, bytes.start),
        end: position(text, place.end_line - 1, bytes.end),
    }
}

/// A text with the offsets of its line breaks, to translate many ranges of bytes.
pub struct Lines<'a> {
    text: &'a str,
    breaks: Vec<usize>,
}

impl<'a> Lines<'a> {
    pub fn new(text: &'a str) -> Lines<'a> {
        Lines { text, breaks: text.match_indices('\n').map(|(at, _)| at).collect() }
    }

    pub fn range(&self, bytes: std::ops::Range<usize>) -> Range {
        let [start, end] = [bytes.start, bytes.end].map(|offset| {
            let line = self.breaks.partition_point(|&at| at < offset);
            position(self.text, line as u32, self.text.floor_char_boundary(offset))
        });
        Range { start, end }
    }
}

/// A position past the end of its line, or of the text, means that end.
pub fn offset(text: &str, position: Position) -> usize {
    let start: usize = text.split_inclusive('\n').take(position.line as usize).map(str::len).sum();
    let line = text[start..].lines().next().unwrap_or_default();
    let mut units = 0;
    let column = line.find(|c: char| {
        units += c.len_utf16();
        units > position.character as usize
    });
    start + column.unwrap_or(line.len())
}

/// None for a buffer that is no file, such as one that was never saved.
pub fn path(uri: &Uri) -> Option<PathBuf> {
    let rest = uri.0.strip_prefix("file:")?;
    let rest = rest.strip_prefix("//localhost").or(rest.strip_prefix("//")).unwrap_or(rest);
    let decoded = percent_decode_str(rest).decode_utf8().ok()?;
    Some(if cfg!(windows) { decoded.trim_start_matches('/') } else { &decoded }.into())
}

pub fn uri(path: &Path) -> Uri {
    let path = path.to_string_lossy().replace(std::path::MAIN_SEPARATOR, "/");
    Uri(format!("file:///{}", percent_encode(path.trim_start_matches('/').as_bytes(), ESCAPED)))
}
