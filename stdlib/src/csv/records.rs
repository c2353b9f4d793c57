//! Cuts a text into records, and finds its delimiter.

use std::cell::RefCell;

use csv_core::{ReadRecordResult, Reader, ReaderBuilder};
use lozenge_lang::store::{Fault, Heap, Meter};

use crate::data::Error;

/// The delimiters that are found without being named.
pub const DELIMITERS: [u8; 3] = [b',', b';', b'\t'];
/// How many records at the top are searched for the delimiter and the header.
pub const TOP_RECORDS: usize = 30;

thread_local! {
    /// Making a parser takes as long as reading hundreds of cells, so one is kept for each delimiter.
    static PARSERS: RefCell<Vec<(u8, Box<Reader>)>> = const { RefCell::new(Vec::new()) };
}

/// Reads the records of a text. It holds a position but no borrow, so values can be made between them.
pub struct Records {
    parser: Option<Box<Reader>>,
    pub delimiter: u8,
    /// Where the latest record starts and ends in the text.
    pub start: usize,
    pub end: usize,
    cells: String,
    ends: Vec<usize>,
    len: usize,
    /// The parser's output, which is not yet known to be text.
    buffer: Vec<u8>,
}

/// What a record's quotes are like. The parser accepts any, and would misread some in silence.
#[derive(PartialEq)]
pub enum Quotes {
    Sound,
    /// The text ends inside them.
    Open,
    /// The cell goes on after them.
    Stray,
}

impl Records {
    pub fn new(delimiter: u8, start: usize) -> Records {
        let kept = PARSERS.with_borrow_mut(|parsers| {
            Some(parsers.swap_remove(parsers.iter().position(|it| it.0 == delimiter)?).1)
        });
        let mut parser =
            kept.unwrap_or_else(|| ReaderBuilder::new().delimiter(delimiter).build().into());
        parser.reset();
        // The parser would skip a byte order mark in its first input.
        parser.read_record(b"\n", &mut [0], &mut [0]);
        let (cells, ends, buffer) = Default::default();
        Records { parser: Some(parser), delimiter, start, end: start, cells, ends, len: 0, buffer }
    }

    /// Reads the next record, if there is one. Empty lines are none.
    pub fn next(&mut self, heap: &Heap, text: &str) -> Result<Option<Quotes>, Fault> {
        let Some(parser) = &mut self.parser else { return Ok(None) };
        let (text, mut written) = (text.as_bytes(), 0);
        while matches!(text.get(self.end), Some(b'\r' | b'\n')) {
            heap.meter.charge(1)?;
            self.end += 1;
        }
        (self.start, self.len) = (self.end, 0);
        loop {
            let piece = &text[self.end..text.len().min(self.end + Meter::CHUNK)];
            let (result, read, bytes, cells) =
                parser.read_record(piece, &mut self.buffer[written..], &mut self.ends[self.len..]);
            (self.end, written, self.len) = (self.end + read, written + bytes, self.len + cells);
            heap.meter.charge((2 + read / 8 + cells) as u64)?;
            match result {
                ReadRecordResult::InputEmpty => {}
                ReadRecordResult::OutputFull => enlarge(heap, &mut self.buffer)?,
                ReadRecordResult::OutputEndsFull => enlarge(heap, &mut self.ends)?,
                ReadRecordResult::Record => break,
                ReadRecordResult::End => return Ok(None),
            }
        }
        self.cells.clear();
        let cells = str::from_utf8(&self.buffer[..written]).expect("only ASCII has been taken out");
        heap.write(&mut self.cells, cells)?;
        let raw = &text[self.start..self.end];
        match memchr::memchr(b'"', raw) {
            Some(_) => self.quotes(heap, raw).map(Some),
            None => Ok(Some(Quotes::Sound)),
        }
    }

    /// Holds the cells against the text that they were read from.
    fn quotes(&self, heap: &Heap, raw: &[u8]) -> Result<Quotes, Fault> {
        let mut at = 0;
        for cell in self.cells() {
            heap.meter.charge(1)?;
            if raw.get(at) != Some(&b'"') {
                at += cell.len() + 1;
                continue;
            }
            loop {
                let Some(next) = memchr::memchr(b'"', &raw[at + 1..]) else {
                    return Ok(Quotes::Open);
                };
                heap.meter.charge(1)?;
                at += next + 2;
                match raw.get(at) {
                    Some(b'"') => {}
                    Some(&byte) if !matches!(byte, b'\r' | b'\n') && byte != self.delimiter => {
                        return Ok(Quotes::Stray);
                    }
                    _ => break,
                }
            }
            at += 1;
        }
        Ok(Quotes::Sound)
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn cell(&self, index: usize) -> &str {
        &self.cells[index.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[index]]
    }

    pub fn cells(&self) -> impl Iterator<Item = &str> {
        (0..self.len).map(|index| self.cell(index))
    }

    /// Whether it is a spreadsheet's empty row. One that has `""` for its first cell alone is meant.
    pub fn is_blank(&self, text: &str) -> bool {
        let is_meant = || {
            let rest = text[self.start..self.end].strip_prefix("\"\"");
            rest.is_some_and(|rest| !rest.contains('"'))
        };
        self.cells.trim_start().is_empty() && !is_meant()
    }
}

impl Drop for Records {
    fn drop(&mut self) {
        let parser = self.parser.take().map(|parser| (self.delimiter, parser));
        _ = PARSERS.try_with(|parsers| parsers.borrow_mut().extend(parser));
    }
}

fn enlarge<T: Copy + Default>(heap: &Heap, buffer: &mut Vec<T>) -> Result<(), Fault> {
    let more = buffer.len().clamp(32, Meter::CHUNK);
    heap.grow(buffer, more)?;
    buffer.resize(buffer.len() + more, T::default());
    Ok(())
}

impl Quotes {
    /// `at` is the start of the record.
    pub fn check(self, at: usize) -> Result<(), Error> {
        match self {
            Quotes::Sound => Ok(()),
            Quotes::Open => Err(Error::at(at, "a quote is never closed")),
            Quotes::Stray => Err(Error::at(
                at,
                "a cell goes on after its closing quote; inside quotes, a quote is written `\"\"`",
            )),
        }
    }
}

/// The delimiter that cuts most of the top lines into equal numbers of cells, if there is one.
/// A comma is passed over if it may be a decimal one and another delimiter will do.
pub fn find_delimiter(
    heap: &Heap,
    text: &str,
    start: usize,
    decimal_comma: bool,
) -> Result<Option<u8>, Error> {
    let top = &text.as_bytes()[start..text.len().min(start + Meter::CHUNK)];
    let (mut lines, mut line) = (Vec::new(), [0_usize; DELIMITERS.len()]);
    let (mut is_quoted, mut previous) = (false, b'\n');
    for &byte in top.iter().chain(b"\n") {
        let (is_end, may_open) = (matches!(byte, b'\r' | b'\n'), b"\r\n\",;\t".contains(&previous));
        if byte == b'"' && (is_quoted || may_open) {
            is_quoted = !is_quoted;
        } else if let Some(index) = DELIMITERS.iter().position(|&it| it == byte && !is_quoted) {
            line[index] += 1;
        } else if is_end && !is_quoted && !matches!(previous, b'\r' | b'\n') {
            lines.push(std::mem::take(&mut line));
        }
        heap.meter.charge(1)?;
        if lines.len() == TOP_RECORDS {
            break;
        }
        previous = byte;
    }
    let score = |index: usize| {
        let alike = |count: usize| lines.iter().filter(|line| line[index] == count).count();
        let counts = lines.iter().map(|line| line[index]).filter(|&count| count > 0);
        let most = counts.map(alike).max().unwrap_or(0);
        // One cell with a `;` in it does not make a file of a single column into one of two.
        let reaches_the_end = most > 1 && lines.last().is_some_and(|last| last[index] > 0);
        if 2 * most > lines.len() || reaches_the_end { most } else { 0 }
    };
    let mut scores = [0, 1, 2].map(score);
    if decimal_comma && scores[1] + scores[2] > 0 {
        scores[0] = 0;
    }
    let best = scores.into_iter().max().unwrap_or(0);
    let mut leaders = DELIMITERS.into_iter().zip(scores).filter(|it| it.1 == best && best > 0);
    match (leaders.next(), leaders.next()) {
        (Some((one, _)), Some((other, _))) => {
            let [one, other] = [one, other].map(char::from);
            let message = format!(
                "either {one:?} or {other:?} could be between the cells; \
                 say which with `csv::Format::new().delimiter(..)`"
            );
            Err(Error::at(start, message))
        }
        (leader, _) => Ok(leader.map(|it| it.0)),
    }
}
