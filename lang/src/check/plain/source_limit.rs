//! Limits the amount of source, so that the memory that checking takes stays in proportion to the
//! script's memory limit.
//!
//! Checking takes a few hundred bytes for each name and operator, so a dense source can take
//! hundreds of times its own size before a store has charged anything. The cost is therefore
//! estimated from the text, before it is parsed. Strings and comments count like code: telling them
//! apart would take a second lexer, and a script could hide code wherever that disagreed with the
//! parser.

use crate::diagnostic::{Code, Diagnostic};
use crate::source::{SourceId, Span};

/// How many bytes of the memory limit one unit of source costs. With 64 MiB, a mebibyte of ordinary
/// code just fits, and the densest source that fits keeps the whole process just below 160 MiB.
const BYTES_PER_UNIT: usize = 220;
/// A memory limit below this one still allows as much source as this one does.
const LEAST_MEMORY: usize = 64 << 20;

/// The units that are left for a script and all its modules together.
pub(super) struct SourceLimit(usize);

impl SourceLimit {
    pub fn for_memory(bytes: usize) -> SourceLimit {
        SourceLimit(bytes.max(LEAST_MEMORY) / BYTES_PER_UNIT)
    }

    pub fn charge(&mut self, text: &str, source: SourceId) -> Result<(), Diagnostic> {
        for (offset, units) in costs(text) {
            self.0 = self.0.checked_sub(units).ok_or_else(|| too_much(source, offset))?;
        }
        Ok(())
    }
}

/// The offset of each word and punctuation mark, with the units that it costs.
fn costs(text: &str) -> impl Iterator<Item = (usize, usize)> {
    let in_word = |byte: &u8| byte.is_ascii_alphanumeric() || *byte == b'_' || !byte.is_ascii();
    let mut offset = 0;
    text.as_bytes().chunk_by(move |one, next| in_word(one) && in_word(next)).map(move |piece| {
        let units = match piece {
            b"let" | b"mut" | b"in" | b"else" | b"pub" => 0,
            // A function has its own frame, type and qualifiers. Nested closures cost the most.
            b"|" => 7,
            b"fn" => 3,
            // Each of these brings a type argument to infer.
            b"[" | b"None" | b"Some" | b"Ok" | b"Err" => 2,
            b")" | b"]" | b"}" | b";" | b":" | b"." => 0,
            [byte] if byte.is_ascii_whitespace() => 0,
            _ => 1,
        };
        offset += piece.len();
        (offset - piece.len(), units)
    })
}

fn too_much(source: SourceId, offset: usize) -> Diagnostic {
    let message = "from here on, there is too much source to check within the memory limit";
    Diagnostic::error(Code::Limit, Span::new(source, offset, offset), message)
        .with_help("raise the memory limit, or read large data from a file")
}
