//! Reads one cell as a type. A `String` is the cell as it is typed, and any other type allows white
//! space around it.

use lozenge_lang::store::{Definition, Fault, Heap, JsonKind, Mapping, Payload, Type, Word};

use super::Format;
use crate::data::whole_number;
use crate::float::pay_for_rounding;
use crate::search::{Side, skip};
use crate::text_form::{ReadText, quoted, read_text, text_reader};

/// Ends the unwrapping of a type such as `struct Loop(Loop)`.
pub const MAX_WRAPPERS: usize = 32;
/// No number needs more, and Rust's parsers cannot be stopped at a deadline.
const MAX_NUMBER: usize = 1024;

/// How the cells of one column are read.
pub enum Cell {
    String,
    Int,
    Float,
    Bool,
    Text(ReadText),
    #[cfg(feature = "time")]
    Date(std::sync::Arc<str>),
    Variant(Type),
    /// A record of one field, with its tag.
    Wrapped(u32, Box<Cell>),
    Option(Box<Cell>),
}

type Read = Result<Result<Word, String>, Fault>;

impl Cell {
    /// It is `None` for a type that no cell can hold.
    #[cfg_attr(
        not(feature = "time"),
        expect(clippy::only_used_in_recursion, reason = "only dates depend on the format")
    )]
    pub fn of(
        heap: &Heap,
        format: &Format,
        ty: &Type,
        depth: usize,
    ) -> Result<Option<Cell>, Fault> {
        heap.meter.charge(2)?;
        let inner =
            |ty: &Type| Ok::<_, Fault>(Cell::of(heap, format, ty, depth + 1)?.map(Box::new));
        Ok(match (ty, ty.mapping()) {
            _ if depth == MAX_WRAPPERS => None,
            (Type::String, _) => Some(Cell::String),
            (Type::Int, _) => Some(Cell::Int),
            (Type::Float, _) => Some(Cell::Float),
            (Type::Bool, _) => Some(Cell::Bool),
            #[cfg(feature = "time")]
            (Type::Host(name), _) if &**name == "time::Date" && format.date_format.is_some() => {
                format.date_format.clone().map(Cell::Date)
            }
            (Type::Host(name), _) => text_reader(name).map(Cell::Text),
            (_, Some(Mapping::Option(payload))) => inner(payload)?.map(Cell::Option),
            (_, Some(Mapping::Json)) => {
                Some(Cell::Wrapped(JsonKind::String.tag(), Box::new(Cell::String)))
            }
            (_, Some(Mapping::Struct(Payload::Newtype))) => {
                inner(&heap.part_type(ty, 0, 0)?)?.map(|cell| Cell::Wrapped(0, cell))
            }
            (_, Some(Mapping::Enum(definition))) => {
                heap.meter.charge(definition.variants.len() as u64 / 4)?;
                ty.is_text_key().then(|| Cell::Variant(ty.clone()))
            }
            _ => None,
        })
    }

    /// The result is owned.
    #[inline]
    pub fn read(&self, heap: &mut Heap, format: &Format, typed: &str) -> Read {
        match self {
            Cell::String => heap.new_string(typed).map(Ok),
            _ => self.convert(heap, format, typed),
        }
    }

    fn convert(&self, heap: &mut Heap, format: &Format, typed: &str) -> Read {
        let text = trim(heap, typed)?;
        Ok(match self {
            Cell::Option(cell)
                if typed.is_empty() || text.is_empty() && !matches!(**cell, Cell::String) =>
            {
                Ok(Word::NONE)
            }
            Cell::Option(cell) | Cell::Wrapped(_, cell) => {
                let tag = if let Cell::Wrapped(tag, _) = self { *tag } else { Word::SOME_TAG };
                match cell.read(heap, format, typed)? {
                    Ok(value) => Ok(heap.new_record(tag, &[value])?),
                    failure => failure,
                }
            }
            Cell::String => Ok(heap.new_string(typed)?),
            _ if text.is_empty() => Err("the cell is empty, which only an `Option` allows".into()),
            Cell::Int | Cell::Float if text.len() > MAX_NUMBER => Err(expected("a number", text)),
            Cell::Int => text.parse().or_else(|_| odd_integer(format, text)).map(Word::int),
            Cell::Float => {
                pay_for_rounding(heap, text)?;
                float(format, text).map(Word::float)
            }
            Cell::Bool => boolean(text).map(Word::bool),
            Cell::Text(read) => read_text(heap, *read, text)?
                .map_err(|why| why.replace("`parse_format`", "`csv::Format::date_format`")),
            #[cfg(feature = "time")]
            Cell::Date(format) => {
                use lozenge_lang::store::IntoValue;
                heap.meter.charge(40 + format.len() as u64)?;
                match crate::time::parse::date_as(text, format) {
                    Ok(date) => Ok(crate::plain::Held(date).into_value(heap)?),
                    Err(why) => Err(why),
                }
            }
            Cell::Variant(ty) => variant(heap, ty.definition().expect("it is an enum"), text)?,
        })
    }
}

#[inline]
fn trim<'t>(heap: &Heap, text: &'t str) -> Result<&'t str, Fault> {
    if text.len() < 64 {
        return Ok(text.trim());
    }
    skip(heap, skip(heap, text, Side::Start, char::is_whitespace)?, Side::End, char::is_whitespace)
}

fn expected(wanted: &str, text: &str) -> String {
    format!("expected {wanted}, found {}", quoted(text))
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// `12.0` is whole. `12.000` may be twelve thousand, and `1.23457E+11` has been rounded.
fn odd_integer(format: &Format, text: &str) -> Result<i64, String> {
    let unsigned = text.strip_prefix(['-', '+']).unwrap_or(text);
    match unsigned.split_once(if format.decimal_comma { ',' } else { '.' }) {
        None if is_digits(unsigned) => Err(format!("{} is too large for an `Int`", quoted(text))),
        Some((whole, fraction))
            if is_digits(whole) && is_digits(fraction) && fraction.len() != 3 =>
        {
            whole_number(&text.replace(',', ".")).map_err(|why| format!("{} {why}", quoted(text)))
        }
        _ => Err(expected("an integer of plain digits", text)),
    }
}

fn float(format: &Format, text: &str) -> Result<f64, String> {
    let read = |text: &str| {
        let is_overflow = |x: &f64| x.is_infinite() && text.ends_with(|c: char| c.is_ascii_digit());
        text.parse().ok().filter(|x| !is_overflow(x))
    };
    let with_comma = || read(&text.replacen(',', ".", 1));
    if format.decimal_comma {
        let number = with_comma().filter(|_| !text.contains('.'));
        return number.ok_or_else(|| expected("a number with a decimal comma and no groups", text));
    }
    read(text).ok_or_else(|| match with_comma() {
        Some(_) => {
            expected("a number", text)
                + "; if that is a decimal comma, use `csv::Format::new().decimal_comma()`"
        }
        None => expected("a number without groups or a unit", text),
    })
}

fn boolean(text: &str) -> Result<bool, String> {
    let is_any = |words: [&str; 3]| words.iter().any(|word| word.eq_ignore_ascii_case(text));
    match (is_any(["true", "yes", "1"]), is_any(["false", "no", "0"])) {
        (false, false) => Err(expected("`true` or `false`", text)),
        (truth, _) => Ok(truth),
    }
}

fn variant(heap: &Heap, definition: &Definition, text: &str) -> Read {
    heap.meter.charge(definition.variants.len() as u64 / 2)?;
    let alike = || {
        let mut tags =
            (0..).zip(definition.variant_names()).filter(|it| it.1.eq_ignore_ascii_case(text));
        tags.next().filter(|_| tags.next().is_none()).map(|(tag, _)| tag)
    };
    Ok(definition.tag(text).or_else(alike).map(|tag| Word::scalar(tag.into())).ok_or_else(|| {
        let known = definition.variant_names().take(20).collect::<Vec<_>>().join("`, `");
        expected(&format!("one of `{known}`"), text)
    }))
}
