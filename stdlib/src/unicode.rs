//! The native methods of `String` that look at characters. There is no type for one, so the
//! methods of Rust's `char` are here too: a test holds if there are characters and all pass it.

use lozenge_lang::library::{Library, Owner};
use lozenge_lang::store::{Fault, Heap, Meter, Word};

use crate::declare::{Owned, fill, gather, natives, radix};
use crate::search::{Side, skip};

pub fn declare(library: &mut Library) {
    characters(library);
    classes(library);
    cases(library);
}

fn characters(library: &mut Library) {
    natives! { library, Impl(Owner::STRING);
        /// The characters, each as a string.
        fn chars(self) -> List<String> => edit |heap, text| chars(heap, *text)?;
        /// The characters, each with the byte at which it starts.
        fn char_indices(self) -> List<(Int, String)> => read |heap: &Heap, text: &str|
            gather(heap, text.char_indices().map(Ok))?;
        /// The code point of each character.
        fn code_points(self) -> List<Int> => read |heap: &Heap, text: &str|
            gather(heap, text.chars().map(|c| Ok(u32::from(c))))?;
        /// The character with that code point, if there is one.
        fn from_code_point(code: Int) -> Option<String> => read |code: i64|
            u32::try_from(code).ok().and_then(char::from_u32);
        /// The value of a single digit in a base from 2 to 36.
        fn to_digit(self, radix: Int) -> Option<Int> => read |text: &str, base: i64| {
            let base = radix(base)?;
            text.parse::<char>().ok().and_then(|c| c.to_digit(base))
        };
        /// The digit for `n` in a base from 2 to 36.
        fn from_digit(n: Int, radix: Int) -> Option<String> => read |n: i64, base: i64| {
            let base = radix(base)?;
            u32::try_from(n).ok().and_then(|n| char::from_digit(n, base))
        };
    }
}

fn classes(library: &mut Library) {
    natives! { library, Impl(Owner::STRING);
        /// Whether all of it is ASCII, as the empty string is.
        fn is_ascii(self) -> Bool => read |heap: &Heap, text: &str|
            text.is_empty() || all(heap, text, |c| c.is_ascii())?;
        /// Whether it is one or more letters, of any script.
        fn is_alphabetic(self) -> Bool => read |heap: &Heap, text: &str|
            all(heap, text, char::is_alphabetic)?;
        /// Whether it is one or more numerals, of any script.
        fn is_numeric(self) -> Bool => read |heap: &Heap, text: &str| all(heap, text, char::is_numeric)?;
        /// Whether it is one or more letters or numerals, of any script.
        fn is_alphanumeric(self) -> Bool => read |heap: &Heap, text: &str|
            all(heap, text, char::is_alphanumeric)?;
        /// Whether it is one or more characters of white space.
        fn is_whitespace(self) -> Bool => read |heap: &Heap, text: &str|
            all(heap, text, char::is_whitespace)?;
        /// Whether it is one or more capital letters.
        fn is_uppercase(self) -> Bool => read |heap: &Heap, text: &str|
            all(heap, text, char::is_uppercase)?;
        /// Whether it is one or more small letters.
        fn is_lowercase(self) -> Bool => read |heap: &Heap, text: &str|
            all(heap, text, char::is_lowercase)?;
        /// Whether it is one or more control characters.
        fn is_control(self) -> Bool => read |heap: &Heap, text: &str| all(heap, text, char::is_control)?;
        /// Whether it is one or more digits in a base from 2 to 36.
        fn is_digit(self, radix: Int) -> Bool => read |heap: &Heap, text: &str, base: i64| {
            let base = radix(base)?;
            all(heap, text, |c| c.is_digit(base))?
        };
        /// Whether it is one or more of `0` to `9`.
        fn is_ascii_digit(self) -> Bool => read |heap: &Heap, text: &str|
            all(heap, text, |c| c.is_ascii_digit())?;
        /// Whether it is one or more hexadecimal digits.
        fn is_ascii_hexdigit(self) -> Bool => read |heap: &Heap, text: &str|
            all(heap, text, |c| c.is_ascii_hexdigit())?;
        /// Whether it is one or more ASCII letters.
        fn is_ascii_alphabetic(self) -> Bool => read |heap: &Heap, text: &str|
            all(heap, text, |c| c.is_ascii_alphabetic())?;
        /// Whether it is one or more ASCII letters or digits.
        fn is_ascii_alphanumeric(self) -> Bool => read |heap: &Heap, text: &str|
            all(heap, text, |c| c.is_ascii_alphanumeric())?;
        /// Whether it is one or more of `A` to `Z`.
        fn is_ascii_uppercase(self) -> Bool => read |heap: &Heap, text: &str|
            all(heap, text, |c| c.is_ascii_uppercase())?;
        /// Whether it is one or more of `a` to `z`.
        fn is_ascii_lowercase(self) -> Bool => read |heap: &Heap, text: &str|
            all(heap, text, |c| c.is_ascii_lowercase())?;
        /// Whether it is one or more ASCII punctuation marks.
        fn is_ascii_punctuation(self) -> Bool => read |heap: &Heap, text: &str|
            all(heap, text, |c| c.is_ascii_punctuation())?;
        /// Whether it is one or more characters of ASCII white space.
        fn is_ascii_whitespace(self) -> Bool => read |heap: &Heap, text: &str|
            all(heap, text, |c| c.is_ascii_whitespace())?;
    }
}

fn cases(library: &mut Library) {
    natives! { library, Impl(Owner::STRING);
        /// In capital letters.
        fn to_uppercase(self) -> String => read |heap: &Heap, text: &str|
            convert(heap, text, str::to_uppercase)?;
        /// In small letters.
        fn to_lowercase(self) -> String => read |heap: &Heap, text: &str|
            convert(heap, text, str::to_lowercase)?;
        /// With `a` to `z` as capitals.
        fn to_ascii_uppercase(self) -> String => read |heap: &Heap, text: &str|
            convert(heap, text, str::to_ascii_uppercase)?;
        /// With `A` to `Z` as small letters.
        fn to_ascii_lowercase(self) -> String => read |heap: &Heap, text: &str|
            convert(heap, text, str::to_ascii_lowercase)?;
        /// With quotes, backslashes and unprintable characters escaped.
        fn escape_debug(self) -> String => read |heap: &Heap, text: &str|
            convert(heap, text, |piece| piece.escape_debug().collect())?;
    }
}

fn chars(heap: &mut Heap, text: Word) -> Result<Owned, Fault> {
    let pieces = heap.meter.pieces(heap.str(text));
    let len = pieces.map(|piece| Ok(piece?.chars().count())).sum::<Result<usize, Fault>>()?;
    let list = heap.new_list(len)?;
    fill(heap, list, |heap, list| {
        let mut at = 0;
        while let Some(character) = heap.str(text)[at..].chars().next() {
            heap.meter.charge(1)?;
            at += character.len_utf8();
            let value = heap.new_character(character)?;
            heap.list_push(list, value)?;
        }
        Ok(())
    })
}

fn all(heap: &Heap, text: &str, test: impl Fn(char) -> bool) -> Result<bool, Fault> {
    Ok(!text.is_empty() && skip(heap, text, Side::Start, test)?.is_empty())
}

/// Converts a long text in pieces. They end at white space where there is some, because the small
/// form of a Greek sigma depends on whether it ends a word.
pub fn convert(heap: &Heap, mut text: &str, convert: fn(&str) -> String) -> Result<String, Fault> {
    let mut out = String::new();
    while !text.is_empty() {
        let mut end = text.floor_char_boundary(Meter::CHUNK / 4);
        if end < text.len() {
            end = text[..end].rfind([' ', '\n']).map_or(end, |space| space + 1);
        }
        heap.meter.charge_text(&text[..end])?;
        let converted = convert(&text[..end]);
        text = &text[end..];
        if out.is_empty() && text.is_empty() {
            return Ok(converted);
        }
        heap.write(&mut out, &converted)?;
    }
    Ok(out)
}
