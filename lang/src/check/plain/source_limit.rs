//! Derives from the script's memory limit how much source may be parsed, and how much memory the
//! checker may then hold for it.
//!
//! Parsing takes a few hundred bytes for each name and operator, so a dense source can take
//! hundreds of times its own size before the checker has counted anything. That cost is therefore
//! estimated from the text. Strings and comments count like code: telling them apart would take a
//! second lexer, and a script could hide code wherever that disagreed with the parser.

use crate::diagnostic::{Code, Diagnostic};
use crate::source::{SourceId, Span};

/// How many bytes of the memory limit one unit of source costs. With 64 MiB, a mebibyte of ordinary
/// code just fits.
const BYTES_PER_UNIT: usize = 220;
/// A memory limit below this one still allows as much source as this one does.
const LEAST_MEMORY: usize = 64 << 20;
/// What the checker may hold for each unit. That is several times what ordinary code takes.
const ALLOWANCE_PER_UNIT: usize = 1024;
/// What the syntax tree takes for each unit.
const TREE_BYTES_PER_UNIT: usize = 160;
/// A text is held by its source, by the syntax tree and by the typed tree.
const COPIES_OF_TEXT: usize = 3;
/// A piece that costs nothing closes or introduces one that does. So each unit pays for a few such
/// pieces, and for no more than the deepest nesting can close in a row.
const FREE_PER_UNIT: usize = 2;
const MAX_FREE: usize = 2048;

/// What a script and all its modules have used so far.
#[derive(Clone, Copy)]
pub(super) struct SourceLimit {
    memory: usize,
    units: usize,
    text_bytes: usize,
}

impl SourceLimit {
    pub fn for_memory(bytes: usize) -> SourceLimit {
        SourceLimit { memory: bytes.max(LEAST_MEMORY), units: 0, text_bytes: 0 }
    }

    pub fn charge(&mut self, text: &str, source: SourceId) -> Result<(), Diagnostic> {
        self.text_bytes += COPIES_OF_TEXT * text.len();
        if self.text_bytes > self.most_held() {
            return Err(too_much(Span::new(source, 0, 0)));
        }
        let mut free = MAX_FREE;
        for (offset, mut units) in costs(text) {
            match units {
                0 if free > 0 => free -= 1,
                0 => units = 1,
                _ => free = MAX_FREE.min(free + FREE_PER_UNIT * units),
            }
            self.units += units;
            if self.units > self.memory / BYTES_PER_UNIT {
                return Err(too_much(Span::new(source, offset, offset)));
            }
        }
        Ok(())
    }

    /// The bytes that the two passes together may hold. A short source gets only a part of a large
    /// memory limit, since one that needs more has blown up.
    pub fn allowance(&self) -> usize {
        let for_size = LEAST_MEMORY.max(self.memory / 16) + ALLOWANCE_PER_UNIT * self.units;
        for_size.min(self.most_held().saturating_sub(self.text_bytes))
    }

    /// The bytes of the syntax trees, which live until the first pass ends.
    pub fn tree_bytes(&self) -> usize {
        TREE_BYTES_PER_UNIT * self.units
    }

    /// With a limit of 64 MiB, this keeps the whole process below 160 MiB.
    fn most_held(&self) -> usize {
        self.memory.saturating_add(self.memory / 2)
    }
}

/// The offset of each word and punctuation mark, with the units that it costs.
fn costs(text: &str) -> impl Iterator<Item = (usize, usize)> {
    let in_word = |byte: &u8| byte.is_ascii_alphanumeric() || *byte == b'_' || !byte.is_ascii();
    let mut offset = 0;
    text.as_bytes().chunk_by(move |one, next| in_word(one) && in_word(next)).filter_map(
        move |piece| {
            offset += piece.len();
            let units = match piece {
                b"let" | b"mut" | b"in" | b"else" | b"pub" => 0,
                // A function has its own frame, type and qualifiers. Nested closures cost the most.
                b"|" => 7,
                b"fn" => 3,
                // Each of these brings a type argument to infer.
                b"[" | b"None" | b"Some" | b"Ok" | b"Err" => 2,
                b")" | b"]" | b"}" | b";" | b":" | b"." => 0,
                [byte] if byte.is_ascii_whitespace() => return None,
                _ => 1,
            };
            Some((offset - piece.len(), units))
        },
    )
}

pub(super) fn too_much(span: Span) -> Diagnostic {
    let message = "from here on, there is too much source to check within the memory limit";
    Diagnostic::error(Code::Limit, span, message)
        .with_help("raise the memory limit, or read large data from a file")
}
