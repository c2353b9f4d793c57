//! Writes rows, so that `csv::decode` and spreadsheets read the same cells back.
//!
//! The csv crate's writer has one rule of quoting for all cells. Here a cell also gets quotes where a
//! reader would take it for a blank row, for `sep=` or for another delimiter.

use std::collections::HashMap;

use lozenge_lang::store::{Fault, Heap, Mapping, Payload, Type, Word};

use super::Format;
use super::cell::MAX_WRAPPERS;
use super::records::DELIMITERS;
use crate::data::Error;
use crate::search::{Side, skip};

struct Writer<'h> {
    heap: &'h Heap,
    format: &'h Format,
    out: String,
    /// The cells of the current row so far, and whether all have been blank.
    cells: usize,
    is_blank: bool,
}

pub fn rows(
    heap: &Heap,
    format: &Format,
    rows: Word,
    ty: &Type,
) -> Result<Result<String, String>, Fault> {
    let mut writer = Writer { heap, format, out: String::new(), cells: 0, is_blank: true };
    match writer.all(rows, ty) {
        Ok(()) => Ok(Ok(writer.out)),
        Err(Error::Fault(fault)) => Err(fault),
        Err(Error::Mismatch { message, .. }) => {
            heap.meter.charge_text(&message).map(|()| Err(message))
        }
    }
}

impl<'h> Writer<'h> {
    fn all(&mut self, rows: Word, ty: &Type) -> Result<(), Error> {
        let (heap, rows) = (self.heap, self.heap.list(rows));
        self.write(if self.format.for_excel { "\u{feff}" } else { "" })?;
        match (ty, ty.mapping()) {
            (Type::List(cell), _) => rows.iter().try_for_each(|row| {
                self.row(|this| {
                    heap.list(row).iter().try_for_each(|value| this.cell(value, cell, 0))
                })
            }),
            (Type::Map(pair), _) if matches!(pair[0], Type::String) => {
                let keys = self.keys(rows.iter())?;
                if !keys.is_empty() {
                    self.row(|this| {
                        keys.iter().try_for_each(|&key| this.cell(key, &Type::String, 0))
                    })?;
                }
                rows.iter().try_for_each(|row| {
                    self.row(|this| {
                        keys.iter().try_for_each(|&key| match heap.map_get(row, key)? {
                            Some(value) => this.cell(value, &pair[1], 0),
                            None => Ok(this.text("", false)?),
                        })
                    })
                })
            }
            (_, Some(Mapping::Struct(payload @ (Payload::Named(_) | Payload::Tuple(_))))) => {
                if let Payload::Named(names) = payload {
                    self.row(|this| {
                        Ok(names.iter().try_for_each(|name| this.text(name, true))?)
                    })?;
                }
                rows.iter().try_for_each(|row| {
                    self.row(|this| {
                        let mut fields = heap.record(row).fields().enumerate();
                        fields.try_for_each(|(index, value)| {
                            this.cell(value, &heap.part_type(ty, 0, index)?, 0)
                        })
                    })
                })
            }
            _ => {
                let wanted = "a struct, a `Map<String, _>`, a tuple or a `List`";
                Err(Error::at(0, format!("a row can be {wanted}, but not a `{ty}`")))
            }
        }
    }

    /// The keys of all the maps, in the order in which they first occur.
    fn keys(&self, rows: impl Iterator<Item = Word>) -> Result<Vec<Word>, Fault> {
        let (heap, mut keys, mut seen) = (self.heap, Vec::new(), HashMap::new());
        for row in rows {
            heap.meter.charge(1)?;
            for (key, _) in heap.map(row).iter() {
                heap.meter.charge(2 + heap.str(key).len() as u64 / 16)?;
                heap.ensure(96 * keys.len())?;
                seen.entry(heap.str(key)).or_insert_with(|| keys.push(key));
            }
        }
        Ok(keys)
    }

    fn write(&mut self, text: &str) -> Result<(), Fault> {
        self.heap.write(&mut self.out, text)
    }

    fn row(&mut self, cells: impl FnOnce(&mut Self) -> Result<(), Error>) -> Result<(), Error> {
        let start = self.out.len();
        self.heap.meter.charge(2)?;
        (self.cells, self.is_blank) = (0, true);
        cells(self)?;
        // Without the quotes it would be skipped as an empty line.
        if self.is_blank {
            self.heap.grow_string(&mut self.out, 2)?;
            self.out.insert_str(start, "\"\"");
        }
        Ok(self.write(if self.format.for_excel { "\r\n" } else { "\n" })?)
    }

    fn cell(&mut self, value: Word, ty: &Type, depth: usize) -> Result<(), Error> {
        let heap = self.heap;
        heap.meter.charge(1)?;
        let unfit = || Error::at(0, format!("a cell cannot hold a `{ty}`"));
        match (ty, ty.mapping()) {
            _ if depth == MAX_WRAPPERS => return Err(unfit()),
            (Type::String, _) => self.text(heap.str(value), true)?,
            (Type::Data, _) => self.cell(heap.data(value).0, heap.data(value).1, depth + 1)?,
            #[cfg(feature = "time")]
            (Type::Host(name), _)
                if let ("time::Date", Some(format)) = (&**name, &self.format.date_format) =>
            {
                let date: &jiff::civil::Date = crate::plain::Plain::of(heap, value);
                let text =
                    crate::time::format(heap, *date, format)?.map_err(|why| Error::at(0, why))?;
                self.text(&text, true)?
            }
            (Type::Host(_), _) => self.text(&heap.show_opaque(value)?, !ty.is_text())?,
            (Type::Int | Type::Float | Type::Bool, _) => {
                let mut text = String::new();
                heap.meter.charge(1)?;
                heap.display(&mut text, value, ty)?;
                self.text(
                    &if self.format.decimal_comma { text.replace('.', ",") } else { text },
                    false,
                )?
            }
            (_, Some(Mapping::Option(_) | Mapping::Json)) if !value.is_key() => {
                self.text("", false)?
            }
            (_, Some(Mapping::Option(_) | Mapping::Json | Mapping::Struct(Payload::Newtype))) => {
                self.cell(
                    heap.field(value, 0),
                    &heap.part_type(ty, heap.tag(value), 0)?,
                    depth + 1,
                )?
            }
            (_, Some(Mapping::Enum(definition)))
                if definition.payload(heap.tag(value)).is_empty() =>
            {
                self.text(definition.variant_name(heap.tag(value)), false)?
            }
            _ => return Err(unfit()),
        }
        Ok(())
    }

    /// Writes one cell. It gets quotes for any of the usual delimiters, so that the right one is found.
    fn text(&mut self, text: &str, may_be_formula: bool) -> Result<(), Fault> {
        let (heap, delimiter) = (self.heap, self.format.usual_delimiter());
        heap.meter.charge(1)?;
        if self.cells > 0 {
            self.write(char::from(delimiter).encode_utf8(&mut [0; 4]))?;
        }
        let start = skip(heap, text, Side::Start, char::is_whitespace)?;
        let is_first = self.cells == 0;
        let mut is_quoted = is_first && (text.starts_with("sep=") || text.starts_with('\u{feff}'))
            || start.is_empty() && !text.is_empty();
        let is_special = |byte: &u8| {
            matches!(byte, b'"' | b'\r' | b'\n')
                || *byte == delimiter
                || DELIMITERS.contains(byte) && !(*byte == b',' && self.format.decimal_comma)
        };
        for piece in heap.meter.chunks(text.as_bytes()) {
            is_quoted |= piece?.iter().any(is_special);
        }
        (self.cells, self.is_blank) = (self.cells + 1, self.is_blank && text.is_empty());
        let is_guarded = may_be_formula && !self.format.keep_formulas && is_formula(start);
        is_quoted |= is_guarded && delimiter == b'\'';
        self.write(["", "'", "\"", "\"'"][2 * usize::from(is_quoted) + usize::from(is_guarded)])?;
        for piece in heap.meter.pieces(text) {
            for run in piece?.split_inclusive('"') {
                heap.meter.charge(1)?;
                self.write(run)?;
                self.write(if run.ends_with('"') { "\"" } else { "" })?;
            }
        }
        self.write(if is_quoted { "\"" } else { "" })
    }
}

/// Whether a spreadsheet would run this text. A number with a sign is only a number.
fn is_formula(text: &str) -> bool {
    let is_number = |rest: &str| {
        rest.len() < 64
            && rest.bytes().all(|byte| byte.is_ascii_digit() || matches!(byte, b'.' | b','))
    };
    match text.strip_prefix(['+', '-']) {
        Some(rest) => !is_number(rest),
        None => text.starts_with(['=', '@', '＝', '＋', '－', '＠']),
    }
}
