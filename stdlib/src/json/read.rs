//! The tokens of JSON. A reader holds a position but no borrow, so values can be made between tokens.

use lozenge_lang::store::{CompactString, Fault, Heap, JsonKind, Meter, Type, Word};

use crate::data::{self, Error, Source, shown, whole_number};
use crate::float::pay_for_rounding;
use crate::search::{Side, skip};

/// No number needs more, and Rust's parsers cannot be stopped at a deadline.
const MAX_NUMBER: usize = 4096;

/// Whether a byte must be escaped in a string.
pub fn is_special(byte: u8) -> bool {
    byte < 0x20 || byte == b'"' || byte == b'\\'
}

pub fn decode(heap: &mut Heap, source: Word, ty: &Type) -> Result<Result<Word, String>, Fault> {
    let at = if heap.str(source).starts_with('\u{feff}') { '\u{feff}'.len_utf8() } else { 0 };
    let mut reader = Reader { heap, source, at };
    let whole = data::decode(&mut reader, ty).and_then(|value| {
        let end = reader.peek().and_then(|next| match next {
            None => Ok(value),
            Some(_) => Err(reader.expected("the end of the text")),
        });
        end.inspect_err(|_| reader.heap.release(value))
    });
    whole.map(Ok).or_else(|error| error.explain(heap, heap.str(source)).map(Err))
}

struct Reader<'h> {
    heap: &'h mut Heap,
    source: Word,
    at: usize,
}

impl Reader<'_> {
    #[inline(always)]
    fn rest(&self) -> &str {
        &self.heap.str(self.source)[self.at..]
    }

    /// Skips white space, and gives the first byte of the next token.
    fn peek(&mut self) -> Result<Option<u8>, Error> {
        let rest = self.rest();
        self.heap.meter.charge(1)?;
        if let Some(byte) = rest.bytes().next().filter(|&byte| byte > b' ') {
            return Ok(Some(byte));
        }
        let token = skip(self.heap, rest, Side::Start, |c| matches!(c, ' ' | '\t' | '\n' | '\r'))?;
        let (skipped, byte) = (rest.len() - token.len(), token.bytes().next());
        self.at += skipped;
        Ok(byte)
    }

    fn eat(&mut self, token: &str) -> Result<bool, Error> {
        let found = self.peek()?.is_some() && self.rest().starts_with(token);
        self.at += if found { token.len() } else { 0 };
        Ok(found)
    }

    fn expect(&mut self, token: &str, wanted: &str) -> Result<(), Error> {
        if self.eat(token)? { Ok(()) } else { Err(self.expected(wanted)) }
    }

    fn next_item(&mut self, has_begun: &mut bool, close: &str) -> Result<bool, Error> {
        if self.eat(close)? {
            return Ok(false);
        }
        if std::mem::replace(has_begun, true) && !self.eat(",")? {
            return Err(self.expected(&format!("`,` or `{close}`")));
        }
        self.peek().map(|_| true)
    }

    /// The text of a number.
    fn digits(&mut self, wanted: &str) -> Result<CompactString, Error> {
        if !matches!(self.peek()?, Some(b'-' | b'0'..=b'9')) {
            return Err(self.expected(wanted));
        }
        let belongs = |byte: &u8| matches!(byte, b'0'..=b'9' | b'-' | b'+' | b'.' | b'e' | b'E');
        let len = self.rest().bytes().take(MAX_NUMBER + 1).take_while(belongs).count();
        self.heap.meter.charge(len as u64)?;
        let text = CompactString::new(&self.rest()[..len]);
        pay_for_rounding(self.heap, &text)?;
        if len > MAX_NUMBER {
            return Err(Error::at(self.at, format!("a number may have {MAX_NUMBER} characters")));
        } else if !is_number(&text) {
            return Err(Error::at(self.at, format!("`{text}` is not a number")));
        }
        self.at += len;
        Ok(text)
    }

    fn quoted(&mut self, wanted: &str) -> Result<CompactString, Error> {
        self.expect("\"", wanted)?;
        let (opening, mut out) = (self.at - 1, String::new());
        loop {
            let rest = self.rest();
            let piece = &rest[..rest.floor_char_boundary(Meter::CHUNK)];
            let plain = &piece[..piece.bytes().position(is_special).unwrap_or(piece.len())];
            let next = rest.as_bytes().get(plain.len()).copied();
            self.heap.meter.charge(1 + plain.len() as u64 / 8)?;
            if out.is_empty() && next == Some(b'"') {
                let whole = self.heap.copy_str(plain)?;
                self.at += whole.len() + 1;
                return Ok(whole);
            }
            self.heap.write(&mut out, plain)?;
            self.at += plain.len();
            match next {
                None => return Err(Error::at(opening, "this string is never closed")),
                Some(b'"') => {
                    self.at += 1;
                    return Ok(out.into());
                }
                Some(b'\\') => {
                    let escaped = self.escape()?;
                    self.heap.write(&mut out, escaped.encode_utf8(&mut [0; 4]))?;
                }
                Some(..0x20) => {
                    return Err(Error::at(self.at, "a control character must be escaped"));
                }
                Some(_) => {}
            }
        }
    }

    fn escape(&mut self) -> Result<char, Error> {
        let simple = match self.rest().as_bytes().get(1) {
            Some(&byte @ (b'"' | b'\\' | b'/')) => char::from(byte),
            Some(b'b') => '\u{8}',
            Some(b'f') => '\u{c}',
            Some(b'n') => '\n',
            Some(b'r') => '\r',
            Some(b't') => '\t',
            _ => return self.unicode_escape(),
        };
        self.at += 2;
        Ok(simple)
    }

    fn unicode_escape(&mut self) -> Result<char, Error> {
        let unit = |from: usize| {
            let digits = self.rest().get(from..from + 6)?.strip_prefix("\\u")?;
            u16::from_str_radix(digits, 16).ok().filter(|_| !digits.starts_with('+'))
        };
        let first = unit(0).ok_or_else(|| Error::at(self.at, "this is not an escape of JSON"))?;
        let decoded = char::decode_utf16([first].into_iter().chain(unit(6))).next();
        let half = || Error::at(self.at, "this escape is half of a surrogate pair");
        let character = decoded.and_then(Result::ok).ok_or_else(half)?;
        self.at += 6 * character.len_utf16();
        Ok(character)
    }
}

impl Source for Reader<'_> {
    type Mark = usize;
    /// Whether an item has been read.
    type Items = bool;

    fn heap(&mut self) -> &mut Heap {
        self.heap
    }

    fn at(&self) -> usize {
        self.at
    }

    fn mark(&self) -> usize {
        self.at
    }

    fn seek(&mut self, mark: usize) {
        self.at = mark;
    }

    fn kind(&mut self) -> Result<JsonKind, Error> {
        Ok(match self.peek()? {
            Some(b'n') => JsonKind::Null,
            Some(b't' | b'f') => JsonKind::Bool,
            Some(b'"') => JsonKind::String,
            Some(b'[') => JsonKind::Array,
            Some(b'{') => JsonKind::Object,
            _ => JsonKind::Int,
        })
    }

    fn expected(&self, wanted: &str) -> Error {
        let rest = self.rest();
        let found = match rest.chars().next() {
            None => "the end of the text".to_owned(),
            Some('"') => "a string".to_owned(),
            Some('[') => "an array".to_owned(),
            Some('{') => "an object".to_owned(),
            Some('-' | '0'..='9') => "a number".to_owned(),
            Some(other) => {
                match ["null", "true", "false"].iter().find(|it| rest.starts_with(*it)) {
                    Some(word) => format!("`{word}`"),
                    None => format!("`{}`", other.escape_debug()),
                }
            }
        };
        Error::at(self.at, format!("expected {wanted}, found {found}"))
    }

    fn null(&mut self) -> Result<bool, Error> {
        self.eat("null")
    }

    fn boolean(&mut self) -> Result<bool, Error> {
        Ok(self.eat("true")? || self.expect("false", "`true` or `false`").map(|()| false)?)
    }

    fn integer(&mut self) -> Result<i64, Error> {
        let (at, text) = (self.at, self.digits("an integer")?);
        let integer = text.parse().or_else(|_| whole_number(&text));
        integer.map_err(|why| Error::at(at, format!("{} {why}", shown(&text))))
    }

    fn float(&mut self) -> Result<f64, Error> {
        let (at, text) = (self.at, self.digits("a number")?);
        let finite = text.parse().ok().filter(|x: &f64| x.is_finite());
        finite.ok_or_else(|| Error::at(at, format!("{} is too large", shown(&text))))
    }

    fn number(&mut self) -> Result<(JsonKind, Word), Error> {
        let start = self.at;
        if let Ok(integer) = self.digits("a value")?.parse() {
            return Ok((JsonKind::Int, Word::int(integer)));
        }
        self.at = start;
        Ok((JsonKind::Float, Word::float(self.float()?)))
    }

    fn name(&mut self, wanted: &str) -> Result<CompactString, Error> {
        self.quoted(wanted)
    }

    /// No other type can hold all the digits of a whole number that is too large for an `Int`.
    fn string(&mut self) -> Result<CompactString, Error> {
        let start = self.at;
        if self.rest().starts_with(|first| matches!(first, '-' | '0'..='9')) {
            let text = self.digits("a string")?;
            if text.parse::<i64>().is_err() && !text.contains(['.', 'e', 'E']) {
                return Ok(text);
            }
            self.at = start;
        }
        self.quoted("a string")
    }

    fn open(&mut self, kind: JsonKind) -> Result<bool, Error> {
        let (open, wanted) =
            if kind == JsonKind::Array { ("[", "an array") } else { ("{", "an object") };
        self.expect(open, wanted).map(|()| false)
    }

    fn next_element(&mut self, has_begun: &mut bool) -> Result<bool, Error> {
        self.next_item(has_begun, "]")
    }

    fn next_member(
        &mut self,
        has_begun: &mut bool,
    ) -> Result<Option<(CompactString, usize)>, Error> {
        if !self.next_item(has_begun, "}")? {
            return Ok(None);
        }
        let (at, name) = (self.at, self.quoted("the name of a member")?);
        self.expect(":", "`:`").map(|()| Some((name, at)))
    }

    fn skip_scalar(&mut self) -> Result<(), Error> {
        match self.kind()? {
            JsonKind::String => self.quoted("a string").map(drop),
            JsonKind::Bool => self.boolean().map(drop),
            JsonKind::Null => self.expect("null", "a value"),
            _ => self.digits("a value").map(drop),
        }
    }
}

/// JSON's grammar is stricter than Rust's: no leading zero, and digits on both sides of a point.
fn is_number(text: &str) -> bool {
    let digits = |part: &str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit());
    let unsigned = text.strip_prefix('-').unwrap_or(text);
    let (mantissa, exponent) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, "0"));
    digits(whole)
        && (whole == "0" || !whole.starts_with('0'))
        && digits(fraction)
        && digits(exponent.strip_prefix(['+', '-']).unwrap_or(exponent))
}
