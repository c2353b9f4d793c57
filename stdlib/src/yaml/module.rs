//! The `yaml` module.

use std::cell::Cell;

use lozenge_lang::diagnostic::{Code, Diagnostic};
use lozenge_lang::library::Library;
use lozenge_lang::source::SourceId;
use lozenge_lang::store::{Fault, Heap, Type, Word};

use super::parse::{Work, parse_paying};
use super::{Kind, Meaning, Node, write};
use crate::data::Error;
use crate::declare::{Owned, natives};
use crate::tree::source::{self, Scalars};

/// serde_yaml scans a whole text in one step, which these three keep short enough for a deadline.
const MAX_BYTES: usize = 1 << 20;
/// The characters that could begin or end a value.
const MAX_MARKS: usize = 200_000;
/// The scanner is slowest on these.
const MAX_BRACKETS: usize = 30_000;

pub fn declare(library: &mut Library) {
    crate::extensions::declare_script(
        library,
        "yaml",
        "/// Reads YAML of any shape. A whole number that has leading zeros, or is too large for an `Int`, stays a text.\n\
         fn parse(text: String) -> Result<json::Value> { yaml::decode(text) }",
    );
    natives! { library, Module("yaml");
        /// Reads one document as `json::decode` would read the same data. The type guides it, so `no`
        /// and `1.10` stay as they are for a `String`.
        fn decode<T <: Data>(text: String) -> Result<T> => edit |heap, text, ty: Type|
            source::decode(heap, *text, &ty, Scalars::Untyped, read)?.map(Owned);
        /// The value as `json::encode` would shape it, in block style. A text that could be taken for
        /// anything else gets quotes.
        fn encode(x: Data) -> String => read |heap: &Heap, x: Word| write::encode(heap, x)?;
    }
}

/// The tree, and the memory that it holds.
fn read(heap: &Heap, text: &str) -> Result<(Node, usize), Error> {
    if text.len() > MAX_BYTES {
        return Err(Error::at(MAX_BYTES, "the text is longer than 1 MiB"));
    }
    heap.meter.charge_text(text)?;
    let count = |marks: &str, most: usize| {
        let mut found =
            text.bytes().enumerate().filter(|(_, byte)| marks.as_bytes().contains(byte));
        let count = found.by_ref().take(most).count();
        let too_many =
            |(at, _)| Err(Error::at(at, format!("the text has more than {most} of `{marks}`")));
        found.next().map_or(Ok(count), too_many)
    };
    let marks = count(",:-?", MAX_MARKS)? + count("[{", MAX_BRACKETS)?;
    // Each mark can make two events, in a vector that grows by doubling.
    let (scan_bytes, scan_fuel) = (512 * marks + 6 * text.len(), 100 + 12 * marks + text.len() / 2);
    let (tree_bytes, fault) = (Cell::new(0), Cell::new(None::<Fault>));
    let pay = |work| {
        let (fuel, bytes) = match work {
            Work::Scan => (scan_fuel, 0),
            Work::Node => (24, 3 * size_of::<Node>()),
            Work::Text(bytes) => (bytes / 4, bytes),
            Work::Name(bytes) => (4 + bytes / 4, 0),
        };
        tree_bytes.update(|held| held + bytes);
        let paid = heap
            .meter
            .charge(fuel as u64)
            .and_then(|()| heap.ensure(scan_bytes + tree_bytes.get()));
        paid.map_err(|spent| {
            fault.set(Some(spent));
            Diagnostic::unplaced(Code::Limit, "a limit is spent")
        })
    };
    let tree = parse_paying(text, SourceId::default(), &pay);
    match (tree, fault.take()) {
        (_, Some(fault)) => Err(fault.into()),
        // The reader gives a mapping for it, but here it may as well be a list or an `Option`.
        (Ok(tree), _) if is_empty(text) => {
            let kind = Kind::Scalar { text: String::new(), meaning: Meaning::Null };
            Ok((Node { kind, ..tree }, 0))
        }
        (Ok(tree), _) => Ok((tree, tree_bytes.get())),
        (Err(mistake), _) => {
            let help = mistake.help.as_ref().map_or(String::new(), |help| format!(" ({help})"));
            let at = mistake.span().map_or(0, |span| span.start as usize);
            Err(Error::at(at, mistake.message + &help))
        }
    }
}

/// Whether it has only comments and white space.
fn is_empty(text: &str) -> bool {
    let mut lines = text.split(['\r', '\n', '\u{85}', '\u{2028}', '\u{2029}']);
    lines.all(|line| matches!(line.trim_ascii_start().as_bytes(), [] | [b'#', ..]))
}
