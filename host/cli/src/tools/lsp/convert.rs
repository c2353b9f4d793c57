//! Translates places: bytes and paths on our side, UTF-16 units and URIs on the editor's.

use std::path::{Path, PathBuf};

use gen_lsp_types::{Position, Range, Uri};
use lozenge_lang::source::{Source, Span};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, percent_encode};

const ESCAPED: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'/').remove(b'.').remove(b'-').remove(b'_').remove(b'~').remove(b':');

pub fn utf16_length(text: &str) -> u32 {
    text.encode_utf16().count() as u32
}

fn position(source: &Source, offset: u32) -> Position {
    let offset = source.text.floor_char_boundary(offset as usize);
    let line = source.line_starts().partition_point(|&start| start as usize <= offset) - 1;
    let character = utf16_length(&source.text[source.line_starts()[line] as usize..offset]);
    Position { line: line as u32, character }
}

pub fn range(source: &Source, span: Span) -> Range {
    Range { start: position(source, span.start), end: position(source, span.end) }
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
