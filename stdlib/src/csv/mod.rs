//! The `csv` module, on the csv crate's parser.
//!
//! | Module | Does |
//! |---|---|
//! | `records` | cuts a text into records, and finds its delimiter |
//! | `header` | finds the header, and which column each field reads |
//! | `cell` | reads one cell as a type |
//! | `read` | makes rows of those, from a whole text or from one batch of a stream |
//! | `write` | writes rows |
//!
//! Invariant: a cell is never retyped, dropped or moved to another column without an `Err`.

mod cell;
mod header;
mod read;
mod records;
mod write;

use std::fmt;
use std::sync::Arc;

use lozenge_lang::diagnostic::Code;
use lozenge_lang::library::{ImplTarget, Library, Owner};
use lozenge_lang::store::{Fault, Heap, Type, Word};

use crate::declare::{Owned, count, natives};
use crate::plain::{Held, Plain};
use crate::text_form::quoted;

#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Format {
    /// Without one it is found in the text, and written as a comma.
    delimiter: Option<u8>,
    decimal_comma: bool,
    date_format: Option<Arc<str>>,
    skip_lines: usize,
    keep_formulas: bool,
    for_excel: bool,
    /// Between two batches of a stream, how many lines have been read.
    lines_read: usize,
    /// Between two batches of a stream, the header once it is known.
    header: Option<Arc<header::Header>>,
}

impl Plain for Format {
    const NAME: &'static str = "csv::Format";

    fn show(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (f.debug_struct("Format").field("delimiter", &self.delimiter.map(char::from)))
            .field("decimal_comma", &self.decimal_comma)
            .finish_non_exhaustive()
    }

    fn memory(&self) -> usize {
        self.date_format.as_deref().map_or(0, str::len)
            + self.header.as_ref().map_or(0, |header| header.memory())
    }
}

pub fn declare(library: &mut Library) {
    crate::extensions::declare_script(library, "csv", include_str!("csv.loz"));
    Format::declare(
        library,
        "How a file differs from the usual. Each setting gives a changed copy.",
    );
    natives! { library, Impl(Owner::new(Format::NAME, "impl csv::Format", ImplTarget::Named));
        /// The format that the functions of the module use.
        fn new() -> csv::Format => read |_heap: &Heap| Held(Format::default());
        /// With this between the cells. It fails unless that is a tab, a space or one ASCII
        /// punctuation mark other than `"`.
        fn delimiter(self, delimiter: String) -> csv::Format => read |format: &Format, text: &str|
            Held(Format { delimiter: Some(delimiter(text)?), ..format.clone() });
        /// With numbers such as `1,5`, and `;` between the cells unless another delimiter is set or found.
        fn decimal_comma(self) -> csv::Format => read |format: &Format|
            Held(Format { decimal_comma: true, ..format.clone() });
        /// With each `time::Date` in a `strftime` format, such as `%d/%m/%Y`.
        fn date_format(self, format: String) -> csv::Format => read |heap: &Heap, format: &Format, text: &str| {
            // Using a format this long is an `Err`, so the rest of it does not matter.
            let text = &text[..text.floor_char_boundary(2048)];
            heap.meter.charge_bytes(text.len())?;
            Held(Format { date_format: Some(text.into()), ..format.clone() })
        };
        /// Reading leaves out this many lines at the top.
        fn skip_lines(self, lines: Int) -> csv::Format => read |format: &Format, lines: i64|
            Held(Format { skip_lines: count(lines, "the number of lines")?, ..format.clone() });
        /// Writing leaves a text such as `=A1+1` as it is, for a spreadsheet to run.
        fn keep_formulas(self) -> csv::Format => read |format: &Format|
            Held(Format { keep_formulas: true, ..format.clone() });
        /// Writing begins with a byte order mark, by which Excel knows UTF-8, and ends lines with `\r\n`.
        fn for_excel(self) -> csv::Format => read |format: &Format|
            Held(Format { for_excel: true, ..format.clone() });
        /// As `csv::decode`.
        fn decode<T <: Data>(self, text: String) -> Result<List<T>> => edit |heap, format, text: Word, ty: Type| {
            let format = Format::of(heap, *format).clone();
            read::whole(heap, format, text, &ty)?.map(Owned)
        };
        /// As `csv::encode`.
        fn encode<T <: Data>(self, rows: List<T>) -> Result<String> =>
            read |heap: &Heap, format: &Format, rows: Word, ty: &Type| write::rows(heap, format, rows, ty)?;
        fn batch<T <: Data>(self, text: String, is_last: Bool) -> (List<Result<T>>, Option<(csv::Format, String)>) =>
            edit |heap, format, text: Word, is_last: bool, ty: Type| {
                let format = Format::of(heap, *format).clone();
                Owned(read::batch(heap, format, text, is_last, &ty)?)
            };
    }
}

fn delimiter(text: &str) -> Result<u8, Fault> {
    match *text.as_bytes() {
        [byte] if byte.is_ascii_punctuation() && byte != b'"' || matches!(byte, b'\t' | b' ') => {
            Ok(byte)
        }
        _ => Err(Fault::new(Code::Panic, format!("{} cannot be a delimiter", quoted(text)))),
    }
}

impl Format {
    fn usual_delimiter(&self) -> u8 {
        self.delimiter.unwrap_or(if self.decimal_comma { b';' } else { b',' })
    }
}
