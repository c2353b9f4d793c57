//! Writes YAML in block style, which readers of both YAML 1.1 and 1.2 take for the same data.
//!
//! serde_yaml's writer does not: it leaves `no`, `12:30` and the key `<<` without quotes. It also
//! writes a whole scalar in one step, which neither pays fuel nor meets a deadline.

use lozenge_lang::store::{Fault, Heap, Type, Word};

use super::is_keyword;
use crate::data::{self, Sink};

/// A key on one line with its value may have 1,024 characters, and an escape makes six of one byte.
const MAX_SIMPLE_KEY: usize = 160;
/// A longer text is put in quotes without a look at it.
const MAX_UNQUOTED: usize = 1 << 16;

/// What the next value follows on its line.
#[derive(Clone, Copy, PartialEq)]
enum After {
    Nothing,
    Dash,
    Key,
}

struct Writer<'h> {
    heap: &'h Heap,
    out: String,
    after: After,
    /// That of the latest item.
    depth: usize,
}

pub fn encode(heap: &Heap, data: Word) -> Result<String, Fault> {
    let mut writer = Writer { heap, out: String::new(), after: After::Nothing, depth: 0 };
    data::encode(heap, data, &mut writer)?;
    writer.write("\n").map(|()| writer.out)
}

/// Whether it can stand in a text as it is. YAML 1.1 takes some of the others for line breaks.
fn is_printable(character: char) -> bool {
    !character.is_control()
        && !matches!(character, '\u{2028}' | '\u{2029}' | '\u{feff}' | '\u{fffe}' | '\u{ffff}')
}

fn is_plain(text: &str) -> bool {
    text.starts_with(|c: char| c.is_alphabetic() || c == '/' || c == '_')
        && text.chars().all(|c| c.is_alphanumeric() || " _-./:,()@+='".contains(c))
        && !text.ends_with([' ', ':'])
        && !text.contains(": ")
        && !is_keyword(text)
}

/// Whether a `|` block would keep the text exactly.
fn fits_a_block(text: &str) -> bool {
    let body = text.strip_suffix('\n').unwrap_or(text);
    text.contains('\n')
        && !text.starts_with([' ', '\n'])
        && !body.ends_with('\n')
        && body.split('\n').all(|line| !line.ends_with(' ') && line.chars().all(is_printable))
}

impl Writer<'_> {
    fn write(&mut self, text: &str) -> Result<(), Fault> {
        self.heap.write(&mut self.out, text)
    }

    /// Writes the start of a value on the current line.
    fn value(&mut self, text: &str) -> Result<(), Fault> {
        self.write(if self.after == After::Nothing { "" } else { " " })?;
        self.write(text)
    }

    fn new_line(&mut self, indentation: usize) -> Result<(), Fault> {
        self.heap.meter.charge(1 + indentation as u64)?;
        self.write("\n")?;
        (0..indentation).try_for_each(|_| self.write("  "))
    }

    fn on_one_line(&mut self, text: &str) -> Result<(), Fault> {
        if text.len() <= MAX_UNQUOTED
            && self.heap.meter.charge_text(text).map(|()| is_plain(text))?
        {
            return self.write(text);
        }
        self.write("\"")?;
        for piece in self.heap.meter.pieces(text) {
            let mut rest = piece?;
            self.heap.meter.charge(rest.len() as u64 / 8)?;
            let is_escaped = |&(_, c): &(usize, char)| !is_printable(c) || c == '"' || c == '\\';
            while let Some((at, character)) = rest.char_indices().find(is_escaped) {
                self.heap.meter.charge(2)?;
                self.write(&rest[..at])?;
                match character {
                    '"' | '\\' | '\n' | '\r' | '\t' => {
                        self.write(&character.escape_default().to_string())
                    }
                    _ => self.write(&format!("\\u{:04x}", u32::from(character))),
                }?;
                rest = &rest[at + character.len_utf8()..];
            }
            self.write(rest)?;
        }
        self.write("\"")
    }
}

impl Sink for Writer<'_> {
    fn null(&mut self) -> Result<(), Fault> {
        self.value("null")
    }

    fn scalar(&mut self, value: Word, ty: &Type) -> Result<(), Fault> {
        let mut text = String::new();
        self.heap.display(&mut text, value, ty)?;
        match (ty, text.as_str()) {
            (Type::Host(name), _) if matches!(&**name, "time::Date" | "time::Timestamp") => {
                self.value(&text)
            }
            (Type::Host(_), _) => self.string(&text),
            (_, "NaN") => self.value(".nan"),
            (_, "inf") => self.value(".inf"),
            (_, "-inf") => self.value("-.inf"),
            // YAML 1.1 wants a point, and a sign in the exponent.
            (Type::Float, _) if let Some((digits, exponent)) = text.split_once('e') => {
                let point = if digits.contains('.') { "" } else { ".0" };
                let sign = if exponent.starts_with('-') { "" } else { "+" };
                self.value(&format!("{digits}{point}e{sign}{exponent}"))
            }
            _ => self.value(&text),
        }
    }

    fn string(&mut self, text: &str) -> Result<(), Fault> {
        let may_be_block = self.depth > 0 && text.len() <= MAX_UNQUOTED;
        if !may_be_block || !self.heap.meter.charge_text(text).map(|()| fits_a_block(text))? {
            self.value("")?;
            return self.on_one_line(text);
        }
        self.value(if text.ends_with('\n') { "|" } else { "|-" })?;
        text.lines().try_for_each(|line| {
            self.new_line(if line.is_empty() { 0 } else { self.depth })?;
            self.write(line)
        })
    }

    fn open(&mut self, _: bool) -> Result<(), Fault> {
        Ok(())
    }

    fn item(&mut self, is_object: bool, is_first: bool, depth: usize) -> Result<(), Fault> {
        match self.after {
            After::Nothing | After::Dash if is_first => self.value("")?,
            _ => self.new_line(depth - 1)?,
        }
        (self.after, self.depth) = (if is_object { After::Key } else { After::Dash }, depth);
        self.write(if is_object { "" } else { "-" })
    }

    fn name(&mut self, name: &str) -> Result<(), Fault> {
        let is_long = name.len() > MAX_SIMPLE_KEY;
        self.write(if is_long { "? " } else { "" })?;
        self.on_one_line(name)?;
        if is_long {
            self.new_line(self.depth - 1)?;
        }
        self.write(":")
    }

    fn close(&mut self, is_object: bool, is_empty: bool, _: usize) -> Result<(), Fault> {
        if is_empty { self.value(if is_object { "{}" } else { "[]" }) } else { Ok(()) }
    }
}
