//! The native methods of `String` that search, split and build. Positions count bytes.

use std::fmt::Display;

use lozenge_lang::library::{ImplTarget, Library, Owner, Text};
use lozenge_lang::store::{Fault, Heap, Meter, Type, Word};

use crate::declare::{Demand, Owned, Part, Str, count, gather, natives, position};
use crate::search::Side::{self, End, Start};
use crate::search::{between, ends_with, find, matches, rfind, skip, starts_with};

const STRING_LIST: Owner =
    Owner::new("List", "impl List<String>", ImplTarget::Instance(Text::Borrowed("List<String>")));

pub fn declare(library: &mut Library) {
    searching(library);
    splitting(library);
    trimming(library);
    building(library);
    parsing(library);
}

fn searching(library: &mut Library) {
    natives! { library, Impl(Owner::STRING);
        /// Whether `pattern` occurs in it.
        fn contains(self, pattern: String) -> Bool => read |heap: &Heap, text: &str, pattern: &str|
            find(heap, text.as_bytes(), pattern.as_bytes())?.is_some();
        /// Whether it begins with `prefix`.
        fn starts_with(self, prefix: String) -> Bool => read |heap: &Heap, text: &str, prefix: &str|
            starts_with(heap, text.as_bytes(), prefix.as_bytes())?;
        /// Whether it ends with `suffix`.
        fn ends_with(self, suffix: String) -> Bool => read |heap: &Heap, text: &str, suffix: &str|
            ends_with(heap, text.as_bytes(), suffix.as_bytes())?;
        /// The byte at which `pattern` first occurs.
        fn find(self, pattern: String) -> Option<Int> => read |heap: &Heap, text: &str, pattern: &str|
            find(heap, text.as_bytes(), pattern.as_bytes())?;
        /// The byte at which `pattern` last occurs.
        fn rfind(self, pattern: String) -> Option<Int> => read |heap: &Heap, text: &str, pattern: &str|
            rfind(heap, text.as_bytes(), pattern.as_bytes())?;
        /// Each occurrence of `pattern`, with the byte at which it starts.
        fn match_indices(self, pattern: String) -> List<(Int, String)> =>
            read |heap: &Heap, text: &str, pattern: Str| {
                let placed = |at: std::ops::Range<usize>| (at.start, pattern.part(&pattern));
                gather(heap, matches(heap, text, &pattern, Start).map(|at| at.map(placed)))?
            };
        /// Whether `index` is the start of a character, or the end of the string.
        fn is_char_boundary(self, index: Int) -> Bool => read |text: &str, index: i64|
            usize::try_from(index).is_ok_and(|index| text.is_char_boundary(index));
        /// The nearest start of a character that is not after `index`.
        fn floor_char_boundary(self, index: Int) -> Int => read |text: &str, index: i64|
            text.floor_char_boundary(count(index, "an index")?);
    }
}

fn splitting(library: &mut Library) {
    natives! { library, Impl(Owner::STRING);
        /// The parts between the occurrences of `separator`.
        fn split(self, separator: String) -> List<String> =>
            read |heap: &Heap, text: Str, separator: &str, demand: Demand|
                split(heap, text, separator, Start, usize::MAX, demand)?;
        /// As `split`, from the end.
        fn rsplit(self, separator: String) -> List<String> =>
            read |heap: &Heap, text: Str, separator: &str, demand: Demand|
                split(heap, text, separator, End, usize::MAX, demand)?;
        /// As `split`, into at most `n` parts.
        fn splitn(self, n: Int, separator: String) -> List<String> =>
            read |heap: &Heap, text: Str, n: i64, separator: &str|
                split(heap, text, separator, Start, count(n, "the number of parts")?, Demand::ALL)?;
        /// As `rsplit`, into at most `n` parts.
        fn rsplitn(self, n: Int, separator: String) -> List<String> =>
            read |heap: &Heap, text: Str, n: i64, separator: &str|
                split(heap, text, separator, End, count(n, "the number of parts")?, Demand::ALL)?;
        /// The parts before and after the first `separator`.
        fn split_once(self, separator: String) -> Option<(String, String)> =>
            read |heap: &Heap, text: Str, separator: &str| split_once(heap, text, separator, Start)?;
        /// The parts before and after the last `separator`.
        fn rsplit_once(self, separator: String) -> Option<(String, String)> =>
            read |heap: &Heap, text: Str, separator: &str| split_once(heap, text, separator, End)?;
        /// The words between runs of white space.
        fn split_whitespace(self) -> List<String> => read |heap: &Heap, text: Str, demand: Demand|
            words(heap, text, char::is_whitespace, demand)?;
        /// The words between runs of ASCII white space.
        fn split_ascii_whitespace(self) -> List<String> => read |heap: &Heap, text: Str, demand: Demand|
            words(heap, text, |c| c.is_ascii_whitespace(), demand)?;
        /// The lines, without their `\n` or `\r\n`.
        fn lines(self) -> List<String> => read |heap: &Heap, text: Str, demand: Demand|
            lines(heap, text, demand)?;
    }
}

fn trimming(library: &mut Library) {
    natives! { library, Impl(Owner::STRING);
        /// Without white space at either end.
        fn trim(self) -> String => read |heap: &Heap, text: Str| {
            let rest = skip(heap, &text, Start, char::is_whitespace)?;
            text.part(skip(heap, rest, End, char::is_whitespace)?)
        };
        /// Without white space at the start.
        fn trim_start(self) -> String => read |heap: &Heap, text: Str|
            text.part(skip(heap, &text, Start, char::is_whitespace)?);
        /// Without white space at the end.
        fn trim_end(self) -> String => read |heap: &Heap, text: Str|
            text.part(skip(heap, &text, End, char::is_whitespace)?);
        /// Without any repeats of `pattern` at the start.
        fn trim_start_matches(self, pattern: String) -> String =>
            read |heap: &Heap, text: Str, pattern: &str| text.part(strip_all(heap, &text, pattern, Start)?);
        /// Without any repeats of `pattern` at the end.
        fn trim_end_matches(self, pattern: String) -> String =>
            read |heap: &Heap, text: Str, pattern: &str| text.part(strip_all(heap, &text, pattern, End)?);
        /// What follows `prefix`, if it begins so.
        fn strip_prefix(self, prefix: String) -> Option<String> =>
            read |heap: &Heap, text: Str, prefix: &str|
                strip(heap, &text, prefix, Start)?.map(|rest| text.part(rest));
        /// What precedes `suffix`, if it ends so.
        fn strip_suffix(self, suffix: String) -> Option<String> =>
            read |heap: &Heap, text: Str, suffix: &str|
                strip(heap, &text, suffix, End)?.map(|rest| text.part(rest));
    }
}

fn building(library: &mut Library) {
    natives! { library, Impl(Owner::STRING);
        /// The string `n` times over.
        fn repeat(self, n: Int) -> String => edit |heap, text, n: i64|
            repeat(heap, *text, count(n, "the number of repeats")?)?;
        /// With each `from` replaced by `to`.
        fn replace(self, from: String, to: String) -> String =>
            read |heap: &Heap, text: &str, from: &str, to: &str| replace(heap, text, from, to, usize::MAX)?;
        /// With the first `n` of `from` replaced by `to`.
        fn replacen(self, from: String, to: String, n: Int) -> String =>
            read |heap: &Heap, text: &str, from: &str, to: &str, n: i64|
                replace(heap, text, from, to, count(n, "the number of replacements")?)?;
        /// Removes the last character.
        fn pop(&mut self) -> Option<String> => edit |heap, text| {
            let last = heap.str(*text).char_indices().next_back();
            heap.truncate_text(text, last.map_or(0, |(at, _)| at))?;
            last.map(|(_, character)| character)
        };
        /// Keeps at most the first `len` bytes. It fails inside a character.
        fn truncate(&mut self, len: Int) => edit |heap, text, len: i64|
            heap.truncate_text(text, count(len, "a length")?)?;
        fn character_at(self, index: Int) -> String => read |text: &str, index: i64| {
            let at = position(index, text.len())?;
            Heap::check_boundary(text, at)?;
            text[at..].chars().next().ok_or_else(|| Fault::out_of_bounds(index, text.len()))?
        };
    }
    natives! { library, Impl(STRING_LIST);
        /// The strings, with `separator` between each two.
        fn join(self, separator: String) -> String => edit |heap, list, separator: Word|
            join(heap, *list, separator)?;
    }
}

fn parsing(library: &mut Library) {
    natives! { library, Impl(Owner::STRING);
        /// Reads a whole number in decimal. White space is not allowed: `trim` first.
        fn parse_int(self) -> Result<Int> => read |heap: &Heap, text: &str|
            parse(heap, text, str::parse::<i64>)?;
        /// Reads a number such as `1`, `-2.5e3` or `inf`.
        fn parse_float(self) -> Result<Float> => read |heap: &Heap, text: &str|
            parse(heap, text, str::parse::<f64>)?;
        /// Reads `true` or `false`.
        fn parse_bool(self) -> Result<Bool> => read |heap: &Heap, text: &str|
            parse(heap, text, str::parse::<bool>)?;
        /// Reads an `Int`, a `Float`, a `Bool` or a `String`: `text.parse::<Int>()`.
        fn parse<T <: Data>(self) -> Result<T> => read |heap: &Heap, text: Word, ty: &Type|
            parse_as(heap, text, ty)?.map(Owned);
    }
}

/// Runs one of Rust's parsers, and keeps its message.
pub fn parse<T, E: Display>(
    heap: &Heap,
    text: &str,
    parser: impl FnOnce(&str) -> Result<T, E>,
) -> Result<Result<T, String>, Fault> {
    // A parser cannot be stopped at the deadline, and no number needs this many digits.
    if text.len() > Meter::CHUNK {
        return Ok(Err("the text is too long to be parsed".to_owned()));
    }
    heap.meter.charge(text.len() as u64 / 2)?;
    crate::float::pay_for_rounding(heap, text)?;
    Ok(parser(text).map_err(|error| error.to_string()))
}

fn parse_as(heap: &Heap, string: Word, ty: &Type) -> Result<Result<Word, String>, Fault> {
    let text = heap.str(string);
    match ty {
        Type::Int => parse(heap, text, |text| text.parse().map(Word::int)),
        Type::Float => parse(heap, text, |text| text.parse().map(Word::float)),
        Type::Bool => parse(heap, text, |text| text.parse().map(Word::bool)),
        Type::String => Ok(Ok(heap.retain(string))),
        _ => {
            let message = format!("`parse` reads an `Int`, a `Float` or a `Bool`, not a `{ty}`");
            heap.meter.charge_text(&message).map(|()| Err(message))
        }
    }
}

/// Splits into at most `most` parts, and gives those that are demanded.
fn split(
    heap: &Heap,
    text: Str,
    separator: &str,
    from: Side,
    most: usize,
    demand: Demand,
) -> Result<Vec<Part>, Fault> {
    let separators = matches(heap, &text, separator, from).take(most.saturating_sub(1));
    text.demanded(heap, between(&text, separators, from).take(most), from, demand)
}

fn split_once(
    heap: &Heap,
    text: Str,
    separator: &str,
    from: Side,
) -> Result<Option<(Part, Part)>, Fault> {
    let found = matches(heap, &text, separator, from).next().transpose()?;
    Ok(found.map(|at| (text.part(&text[..at.start]), text.part(&text[at.end..]))))
}

fn words(
    heap: &Heap,
    text: Str,
    is_space: impl Fn(char) -> bool,
    demand: Demand,
) -> Result<Vec<Part>, Fault> {
    let mut rest = text.text;
    let mut next = || {
        let word = skip(heap, rest, Start, &is_space)?;
        rest = skip(heap, word, Start, |c| !is_space(c))?;
        Ok(Some(&word[..word.len() - rest.len()]).filter(|word| !word.is_empty()))
    };
    text.demanded(heap, std::iter::from_fn(|| next().transpose()), Start, demand)
}

fn lines(heap: &Heap, text: Str, demand: Demand) -> Result<Vec<Part>, Fault> {
    let with_return = |mut end: std::ops::Range<usize>| {
        end.start -= usize::from(text[..end.start].ends_with('\r'));
        end
    };
    let ends = matches(heap, &text, "\n", Start).map(|end| end.map(with_return));
    // The empty part after the last line break is no line.
    let end = text.as_bytes().as_ptr_range().end;
    let lines =
        between(&text, ends, Start).filter(|line| !matches!(line, Ok(it) if it.as_ptr() == end));
    text.demanded(heap, lines, Start, demand)
}

fn strip<'a>(
    heap: &Heap,
    text: &'a str,
    pattern: &str,
    from: Side,
) -> Result<Option<&'a str>, Fault> {
    let (whole, part) = (text.as_bytes(), pattern.as_bytes());
    Ok(match from {
        Start => starts_with(heap, whole, part)?.then(|| &text[part.len()..]),
        End => ends_with(heap, whole, part)?.then(|| &text[..whole.len() - part.len()]),
    })
}

fn strip_all<'a>(
    heap: &Heap,
    mut text: &'a str,
    pattern: &str,
    from: Side,
) -> Result<&'a str, Fault> {
    while let Some(rest) = strip(heap, text, pattern, from)?.filter(|_| !pattern.is_empty()) {
        heap.meter.charge(1)?;
        text = rest;
    }
    Ok(text)
}

fn replace(heap: &Heap, text: &str, from: &str, to: &str, most: usize) -> Result<String, Fault> {
    let mut out = String::new();
    let kept = between(text, matches(heap, text, from, Start).take(most), Start);
    for (index, part) in kept.enumerate() {
        heap.meter.charge(2)?;
        heap.write(&mut out, if index == 0 { "" } else { to })?;
        heap.write(&mut out, part?)?;
    }
    Ok(out)
}

/// An empty string that can take `len` bytes without growing.
fn string_for(heap: &mut Heap, len: usize) -> Result<String, Fault> {
    heap.make_room(len)?;
    let mut out = String::new();
    heap.grow_string(&mut out, len).map(|()| out)
}

fn repeat(heap: &mut Heap, text: Word, times: usize) -> Result<String, Fault> {
    let len = heap.str(text).len().saturating_mul(times);
    let mut out = string_for(heap, len)?;
    let text = heap.str(text);
    let many = (text.len() < Meter::CHUNK)
        .then(|| text.repeat(times.min(Meter::CHUNK / (text.len() + 1))));
    let unit = many.as_deref().unwrap_or(text);
    while out.len() < len {
        let missing = len - out.len();
        heap.write(&mut out, &unit[..unit.len().min(missing)])?;
    }
    Ok(out)
}

fn join(heap: &mut Heap, list: Word, separator: Word) -> Result<String, Fault> {
    let mut len = heap.str(separator).len().saturating_mul(heap.list(list).len().saturating_sub(1));
    for part in heap.list(list).iter() {
        heap.meter.charge(1)?;
        len = len.saturating_add(heap.str(part).len());
    }
    let mut out = string_for(heap, len)?;
    let separator = heap.str(separator);
    for (index, part) in heap.list(list).iter().enumerate() {
        heap.meter.charge(1)?;
        if index > 0 {
            heap.write(&mut out, separator)?;
        }
        heap.write(&mut out, heap.str(part))?;
    }
    Ok(out)
}
