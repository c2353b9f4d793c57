//! The tokens of JSON. A reader holds a position but no borrow, so values can be made between tokens.

use lozenge_lang::store::{CompactString, Fault, Heap, Meter, Word};

use crate::float::pay_for_rounding;
use crate::search::{Side, skip};

/// No number needs more, and Rust's parsers cannot be stopped at a deadline.
const MAX_NUMBER: usize = 4096;

pub enum Error {
    /// The text is wrong, which the script is told.
    Mismatch { message: String, at: usize, path: Vec<String> },
    /// A limit was spent.
    Fault(Fault),
}

impl From<Fault> for Error {
    fn from(fault: Fault) -> Error {
        Error::Fault(fault)
    }
}

impl Error {
    /// Adds a step to the front of the path.
    pub fn within(mut self, step: String) -> Error {
        if let Error::Mismatch { path, .. } = &mut self {
            path.push(step);
        }
        self
    }
}

/// Whether a byte must be escaped in a string.
pub fn is_special(byte: u8) -> bool {
    byte < 0x20 || byte == b'"' || byte == b'\\'
}

pub struct Reader<'h> {
    pub heap: &'h mut Heap,
    pub source: Word,
    pub at: usize,
}

impl Reader<'_> {
    #[inline(always)]
    fn rest(&self) -> &str {
        &self.heap.str(self.source)[self.at..]
    }

    pub fn error(&self, at: usize, message: impl Into<String>) -> Error {
        Error::Mismatch { message: message.into(), at, path: Vec::new() }
    }

    /// Says what was wanted at the next token, and what is there.
    pub fn expected(&self, wanted: &str) -> Error {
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
        self.error(self.at, format!("expected {wanted}, found {found}"))
    }

    /// Skips white space, and gives the first byte of the next token.
    pub fn peek(&mut self) -> Result<Option<u8>, Error> {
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

    pub fn eat(&mut self, token: &str) -> Result<bool, Error> {
        let found = self.peek()?.is_some() && self.rest().starts_with(token);
        self.at += if found { token.len() } else { 0 };
        Ok(found)
    }

    pub fn expect(&mut self, token: &str, wanted: &str) -> Result<(), Error> {
        if self.eat(token)? { Ok(()) } else { Err(self.expected(wanted)) }
    }

    pub fn boolean(&mut self) -> Result<bool, Error> {
        Ok(self.eat("true")? || self.expect("false", "`true` or `false`").map(|()| false)?)
    }

    /// The text of a number.
    pub fn number(&mut self, wanted: &str) -> Result<CompactString, Error> {
        if !matches!(self.peek()?, Some(b'-' | b'0'..=b'9')) {
            return Err(self.expected(wanted));
        }
        let belongs = |byte: &u8| matches!(byte, b'0'..=b'9' | b'-' | b'+' | b'.' | b'e' | b'E');
        let len = self.rest().bytes().take(MAX_NUMBER + 1).take_while(belongs).count();
        self.heap.meter.charge(len as u64)?;
        let text = CompactString::new(&self.rest()[..len]);
        pay_for_rounding(self.heap, &text)?;
        if len > MAX_NUMBER {
            return Err(self.error(self.at, format!("a number may have {MAX_NUMBER} characters")));
        } else if !is_number(&text) {
            return Err(self.error(self.at, format!("`{text}` is not a number")));
        }
        self.at += len;
        Ok(text)
    }

    pub fn string(&mut self, wanted: &str) -> Result<CompactString, Error> {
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
                None => return Err(self.error(opening, "this string is never closed")),
                Some(b'"') => {
                    self.at += 1;
                    return Ok(out.into());
                }
                Some(b'\\') => {
                    let escaped = self.escape()?;
                    self.heap.write(&mut out, escaped.encode_utf8(&mut [0; 4]))?;
                }
                Some(..0x20) => {
                    return Err(self.error(self.at, "a control character must be escaped"));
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
        let first = unit(0).ok_or_else(|| self.error(self.at, "this is not an escape of JSON"))?;
        let decoded = char::decode_utf16([first].into_iter().chain(unit(6))).next();
        let half = || self.error(self.at, "this escape is half of a surrogate pair");
        let character = decoded.and_then(Result::ok).ok_or_else(half)?;
        self.at += 6 * character.len_utf16();
        Ok(character)
    }

    /// The line and the column of a byte, both from 1.
    pub fn place(&self, at: usize) -> Result<(usize, usize), Fault> {
        let (mut line, mut column) = (1, 1);
        let before = &self.heap.str(self.source)[..at];
        for piece in self.heap.meter.pieces(before.strip_prefix('\u{feff}').unwrap_or(before)) {
            for character in piece?.chars() {
                (line, column) = if character == '\n' { (line + 1, 1) } else { (line, column + 1) };
            }
        }
        Ok((line, column))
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
