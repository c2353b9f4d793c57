//! Makes rows of a type from a whole text, or from one batch of the lines of a stream.

use std::sync::Arc;

use lozenge_lang::store::{CompactString, Fault, Heap, IntoValue, Mapping, Payload, Type, Word};

use super::Format;
use super::cell::Cell;
use super::header::{self, Fields, Header};
use super::records::{DELIMITERS, Quotes, Records, find_delimiter};
use crate::data::{Error, shown};
use crate::declare::fill;
use crate::plain::Held;

/// Of a row in a stream. One quote that is never closed would otherwise take in all that follows.
const MAX_OPEN_BYTES: usize = 1 << 20;

/// What a row becomes.
enum Shape {
    Struct(Vec<Cell>),
    Map(Cell),
    Tuple(Vec<Cell>),
    List(Cell),
}

struct Reader<'h> {
    heap: &'h mut Heap,
    source: Word,
    format: Format,
    shape: Shape,
    records: Records,
    /// For maps, the names of the header as owned strings.
    keys: Vec<Word>,
    /// The owned cells of the row that is being made.
    cells: Vec<Word>,
}

/// Counts lines on from the last place that was asked for.
struct Lines {
    at: usize,
    before: usize,
}

pub fn whole(
    heap: &mut Heap,
    format: Format,
    source: Word,
    ty: &Type,
) -> Result<Result<Word, String>, Fault> {
    let mut rows = heap.new_list(0)?;
    let read = Reader::new(heap, format, source, ty).and_then(|mut reader| {
        while let Some(quotes) = reader.next()? {
            quotes.check(reader.records.start)?;
            if let Some(row) = reader.row()? {
                reader.heap.list_push(&mut rows, row)?;
            }
        }
        Ok(())
    });
    let Err(error) = read else { return Ok(Ok(rows)) };
    heap.release(rows);
    Lines { at: 0, before: 0 }.explain(heap, source, error).map(Err)
}

/// Gives the result of each whole row and, unless the stream has ended or cannot go on, the format for
/// the next batch with the text that is left for it.
pub fn batch(
    heap: &mut Heap,
    format: Format,
    source: Word,
    is_last: bool,
    ty: &Type,
) -> Result<Word, Fault> {
    let (rows, mut next) = (heap.new_list(0)?, None);
    let rows = fill(heap, rows, |heap, rows| {
        let mut lines = Lines { at: 0, before: format.lines_read };
        let error = match Reader::new(heap, format, source, ty) {
            Ok(mut reader) => return reader.batch(rows, &mut lines, is_last).map(|it| next = it),
            Err(error) => error,
        };
        lines.push(heap, source, rows, Err(error))
    })?;
    (rows, next).into_value(heap)
}

impl Lines {
    /// How many lines end before a byte, with `\n`, `\r\n` or `\r`.
    fn before(&mut self, heap: &Heap, text: &str, at: usize) -> Result<usize, Fault> {
        let bytes = text.as_bytes();
        for piece in heap.meter.chunks(&bytes[self.at..at.max(self.at)]) {
            let piece = piece?;
            let ends = memchr::memchr2_iter(b'\r', b'\n', piece).map(|end| self.at + end);
            self.before += ends.filter(|&end| !bytes[end..].starts_with(b"\r\n")).count();
            self.at += piece.len();
        }
        Ok(self.before)
    }

    /// Appends a row's result to a list.
    fn push(
        &mut self,
        heap: &mut Heap,
        source: Word,
        rows: &mut Word,
        row: Result<Word, Error>,
    ) -> Result<(), Fault> {
        let row = match row {
            Ok(row) => Ok(row),
            Err(error) => Err(self.explain(heap, source, error)?.into_value(heap)?),
        };
        let row = heap.new_result(row)?;
        heap.list_push(rows, row)
    }

    fn explain(&mut self, heap: &Heap, source: Word, error: Error) -> Result<String, Fault> {
        match error {
            Error::Fault(fault) => Err(fault),
            Error::Mismatch { message, at, path } => {
                heap.meter.charge_text(&message)?;
                let line = self.before(heap, heap.str(source), at)? + 1;
                Ok(format!("line {line}{}: {message}", path.concat()))
            }
        }
    }
}

impl Shape {
    fn of(heap: &Heap, format: &Format, ty: &Type) -> Result<Shape, Error> {
        let cell = |index| {
            let part = heap.part_type(ty, 0, index)?;
            let unfit = || Error::at(0, format!("a cell cannot hold a `{part}`"));
            Cell::of(heap, format, &part, 0)?.ok_or_else(unfit)
        };
        let cells = |count| (0..count).map(cell).collect::<Result<_, _>>();
        match (ty, ty.mapping()) {
            (Type::List(_), _) => cell(0).map(Shape::List),
            (Type::Map(pair), _) if matches!(pair[0], Type::String) => cell(1).map(Shape::Map),
            (_, Some(Mapping::Struct(Payload::Named(names)))) => {
                cells(names.count()).map(Shape::Struct)
            }
            (_, Some(Mapping::Struct(Payload::Tuple(count)))) => cells(count).map(Shape::Tuple),
            _ => {
                let wanted = "a struct, a `Map<String, _>`, a tuple or a `List`";
                Err(Error::at(0, format!("a row can be {wanted}, but not a `{ty}`")))
            }
        }
    }
}

fn counted(cells: usize) -> String {
    format!("{cells} cell{}", if cells == 1 { "" } else { "s" })
}

/// Where the records begin: after a byte order mark, the lines to skip, and Excel's `sep=;`.
fn preamble(heap: &Heap, format: &mut Format, text: &str) -> Result<usize, Fault> {
    let is_first = format.lines_read == 0;
    let mut rest = text.strip_prefix('\u{feff}').filter(|_| is_first).unwrap_or(text);
    if let (true, [b's', b'e', b'p', b'=', delimiter, b'\r' | b'\n', ..]) =
        (is_first, rest.as_bytes())
    {
        format.delimiter =
            format.delimiter.or(super::delimiter(&rest[4..5]).ok().map(|_| *delimiter));
        format.skip_lines = format.skip_lines.max(1);
    }
    while format.skip_lines > 0 && !rest.is_empty() {
        let end = memchr::memchr2(b'\r', b'\n', rest.as_bytes()).unwrap_or(rest.len());
        heap.meter.charge(1 + end as u64 / 16)?;
        rest = rest[end..].strip_prefix("\r\n").or(rest.get(end + 1..)).unwrap_or_default();
        format.skip_lines -= 1;
    }
    Ok(text.len() - rest.len())
}

impl<'h> Reader<'h> {
    /// Reads up to the first row, and notes the delimiter and the header in the format.
    fn new(
        heap: &'h mut Heap,
        mut format: Format,
        source: Word,
        ty: &Type,
    ) -> Result<Reader<'h>, Error> {
        heap.meter.charge(20)?;
        let (shape, text) = (Shape::of(heap, &format, ty)?, heap.str(source));
        // Its names would match those of fields, and each cell would keep its zeros.
        let wants_header =
            matches!(shape, Shape::Struct(_) | Shape::Map(_)) && format.header.is_none();
        if wants_header && matches!(text.as_bytes(), [_, 0, _, 0, ..] | [0, _, 0, _, ..]) {
            return Err(Error::at(
                0,
                "the text seems to be UTF-16 without a byte order mark; save it as UTF-8",
            ));
        }
        let start = preamble(heap, &mut format, text)?;
        let records = match ty.mapping() {
            Some(Mapping::Struct(Payload::Named(names))) if format.header.is_none() => {
                let delimiters = match format.delimiter {
                    None if format.decimal_comma => b";\t,",
                    None => &DELIMITERS,
                    Some(_) => format.delimiter.as_slice(),
                };
                let found =
                    Fields::new(heap, ty, names)?.find_header(heap, text, start, delimiters)?;
                let (header, records) = found.unzip();
                format.header = header.map(Arc::new);
                records.unwrap_or_else(|| Records::new(format.usual_delimiter(), text.len()))
            }
            _ => {
                let delimiter = match format.delimiter {
                    None => find_delimiter(heap, text, start, format.decimal_comma)?,
                    given => given,
                };
                let mut records =
                    Records::new(delimiter.unwrap_or(format.usual_delimiter()), start);
                if matches!(shape, Shape::Map(_)) && format.header.is_none() {
                    format.header = header::first(heap, text, &mut records)?.map(Arc::new);
                }
                records
            }
        };
        if records.end < text.len() || format.header.is_some() {
            format.delimiter = Some(records.delimiter);
        }
        let header = format.header.clone().filter(|_| matches!(shape, Shape::Map(_)));
        let (keys, cells) = Default::default();
        let mut reader = Reader { heap, source, format, shape, records, keys, cells };
        for name in header.iter().flat_map(|header| &header.names) {
            reader.heap.meter.charge(1)?;
            reader.keys.push(reader.heap.new_string(name)?);
        }
        Ok(reader)
    }

    fn next(&mut self) -> Result<Option<Quotes>, Fault> {
        self.records.next(self.heap, self.heap.str(self.source))
    }

    fn batch(
        &mut self,
        rows: &mut Word,
        lines: &mut Lines,
        is_last: bool,
    ) -> Result<Option<(Held<Format>, CompactString)>, Fault> {
        while let Some(quotes) = self.next()? {
            let (start, is_open) = (self.records.start, quotes == Quotes::Open);
            if is_open && !is_last && self.records.end - start <= MAX_OPEN_BYTES {
                break;
            }
            if let Some(row) = quotes.check(start).and_then(|()| self.row()).transpose() {
                lines.push(self.heap, self.source, rows, row)?;
            }
            if is_open {
                return Ok(None);
            }
        }
        if is_last {
            return Ok(None);
        }
        let (text, start) = (self.heap.str(self.source), self.records.start);
        self.format.lines_read = lines.before(self.heap, text, start)?;
        Ok(Some((Held(self.format.clone()), self.heap.copy_str(&text[start..])?)))
    }

    /// The latest record as an owned row, unless it is none.
    fn row(&mut self) -> Result<Option<Word>, Error> {
        let is_text = matches!(self.shape, Shape::List(Cell::String));
        if !is_text && self.records.is_blank(self.heap.str(self.source)) {
            return Ok(None);
        }
        match (&self.format.header, &self.shape) {
            (Some(header), _) if header.is_repeated_by(&self.records) => return Ok(None),
            (Some(header), _) => self.check_width(header)?,
            (None, Shape::Tuple(cells)) if cells.len() != self.records.len() => {
                let message =
                    format!("expected {}, found {}", counted(cells.len()), self.records.len());
                return Err(Error::at(self.records.start, message));
            }
            (None, _) => {}
        }
        let read = self.read_cells().and_then(|()| Ok(self.assemble()?));
        self.heap.release_all(&self.cells);
        self.cells.clear();
        read.map(Some)
    }

    fn check_width(&self, header: &Header) -> Result<(), Error> {
        let (records, named) = (&self.records, header.names.len());
        let is_spare_empty = || (named..records.len()).all(|it| records.cell(it).trim().is_empty());
        if (named..=header.width).contains(&records.len()) && is_spare_empty() {
            return Ok(());
        }
        let help = match self.shape {
            _ if records.len() < named => "",
            Shape::Map(_) if named == 1 => {
                "; if that is a title, use `csv::Format::new().skip_lines(..)`"
            }
            _ => "; a cell that holds the delimiter needs quotes",
        };
        let message =
            format!("the row has {}, but the header names {named}{help}", counted(records.len()));
        Err(Error::at(records.start, message))
    }

    fn read_cells(&mut self) -> Result<(), Error> {
        let header = self.format.header.as_deref();
        let is_spaced = header.is_some_and(|header| header.is_spaced);
        let count = match &self.shape {
            Shape::Struct(cells) | Shape::Tuple(cells) => cells.len(),
            Shape::Map(_) => self.keys.len(),
            Shape::List(_) => self.records.len(),
        };
        self.heap.grow(&mut self.cells, count)?;
        for index in 0..count {
            self.heap.meter.charge(2)?;
            let (cell, column) = match &self.shape {
                Shape::Struct(cells) => (&cells[index], header.and_then(|it| it.columns[index])),
                Shape::Tuple(cells) => (&cells[index], Some(index)),
                Shape::Map(cell) | Shape::List(cell) => (cell, Some(index)),
            };
            let Some(column) = column else {
                self.cells.push(Word::NONE);
                continue;
            };
            let typed = self.records.cell(column);
            let value = match typed.strip_prefix(' ').filter(|_| is_spaced && column > 0) {
                Some(text) if text.starts_with('"') => {
                    Err("a space stands before the quote".into())
                }
                text => cell.read(self.heap, &self.format, text.unwrap_or(typed))?,
            };
            self.cells.push(value.map_err(|why| {
                Error::at(self.records.start, why).within(match header {
                    Some(header) => {
                        format!(", column `{}`", shown(&header.names[column]).escape_debug())
                    }
                    None => format!(", column {}", column + 1),
                })
            })?);
        }
        Ok(())
    }

    /// Makes the row, and leaves in `cells` whatever is still to be released.
    fn assemble(&mut self) -> Result<Word, Fault> {
        let row = match self.shape {
            Shape::Struct(_) | Shape::Tuple(_) => self.heap.new_record(0, &self.cells),
            Shape::List(_) => self.heap.new_list_of(&self.cells),
            Shape::Map(_) => {
                let map = self.heap.new_map()?;
                let filled = fill(self.heap, map, |heap, map| {
                    self.keys.iter().zip(&self.cells).try_for_each(|(&key, &value)| {
                        heap.meter.charge(1)?;
                        heap.map_insert(map, key, heap.retain(value)).map(drop)
                    })
                });
                return filled.map(|map| map.0);
            }
        };
        self.cells.clear();
        row
    }
}

impl Drop for Reader<'_> {
    fn drop(&mut self) {
        self.heap.release_all(&self.keys);
    }
}
