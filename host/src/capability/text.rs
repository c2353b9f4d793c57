//! Turns the bytes of a file into text: the one place that scripts, modules, manifests and
//! `Dir.read` all go through.
//!
//! Invariant: an encoding is used only if the file marks it, or is UTF-8. Nothing is guessed, and
//! no byte is replaced: what is ambiguous is a [`DecodeError`] that names the cause.

use std::convert::Infallible;
use std::fmt;

/// How many bytes [`Encoding::detect`] looks at.
pub(crate) const SAMPLE_BYTES: usize = 128;
/// How many bytes are decoded between two chances to stop.
const STEP_BYTES: usize = 2 << 20;

type Decoded = Result<String, DecodeError>;

/// The text of `bytes`: UTF-8 with or without a byte-order mark, or UTF-16 with one.
///
/// ```
/// use lozenge::capability::text::decode;
///
/// assert_eq!(decode(b"\xff\xfeh\0i\0".to_vec()).unwrap(), "hi");
/// let legacy = decode(b"one\ncaf\xe9".to_vec()).unwrap_err();
/// assert_eq!((legacy.line(), legacy.column()), (2, 4));
/// ```
pub fn decode(mut bytes: Vec<u8>) -> Result<String, DecodeError> {
    let (encoding, mark_length) = Encoding::detect(&bytes)?;
    bytes.drain(..mark_length);
    let Ok(decoded) = encoding.decode(bytes, || Ok::<(), Infallible>(()));
    decoded
}

/// Like [`decode`], for a script or a manifest: every line ends in `\n`, so that a string literal
/// of several lines means the same whichever system saved it.
pub fn decode_source(bytes: Vec<u8>) -> Result<String, DecodeError> {
    let unify = |error: DecodeError| DecodeError { before: with_line_feeds(error.before), ..error };
    decode(bytes).map(with_line_feeds).map_err(unify)
}

fn with_line_feeds(text: String) -> String {
    match (text.contains('\r'), text.contains('\n')) {
        (false, _) => text,
        (true, true) => text.replace("\r\n", "\n"),
        (true, false) => text.replace('\r', "\n"),
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Encoding {
    Utf8,
    Utf16 { big_endian: bool },
}

impl Encoding {
    /// The encoding of the file that begins with `start`, and the length of its byte-order mark.
    pub(crate) fn detect(start: &[u8]) -> Result<(Encoding, usize), DecodeError> {
        let refuse = |cause| Err(DecodeError { cause, before: String::new() });
        match start {
            [0xef, 0xbb, 0xbf, ..] => Ok((Encoding::Utf8, 3)),
            [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => refuse(Cause::Utf32),
            [0xff, 0xfe, ..] => Ok((Encoding::Utf16 { big_endian: false }, 2)),
            [0xfe, 0xff, ..] => Ok((Encoding::Utf16 { big_endian: true }, 2)),
            _ if resembles_utf16(start) => refuse(Cause::UnmarkedUtf16),
            _ => Ok((Encoding::Utf8, 0)),
        }
    }

    /// Decodes bytes that carry no byte-order mark, in steps, unless `proceed` fails between two.
    pub(crate) fn decode<E>(
        self,
        bytes: Vec<u8>,
        proceed: impl Fn() -> Result<(), E>,
    ) -> Result<Decoded, E> {
        match self {
            Encoding::Utf8 => decode_utf8(bytes, proceed),
            Encoding::Utf16 { big_endian } => decode_utf16(&bytes, big_endian, proceed),
        }
    }
}

/// Latin text in UTF-16 is also valid UTF-8, with a zero in every other byte.
fn resembles_utf16(start: &[u8]) -> bool {
    const FEWEST_UNITS: usize = 4;
    let units = start[..start.len().min(SAMPLE_BYTES)].as_chunks::<2>().0;
    let is_text = |byte: u8| byte >= b' ' || byte.is_ascii_whitespace();
    let mostly_zero = |high: usize| {
        let latin = units.iter().filter(|unit| unit[high] == 0 && is_text(unit[1 - high]));
        latin.count() * 4 >= units.len() * 3
    };
    units.len() >= FEWEST_UNITS && (mostly_zero(0) || mostly_zero(1))
}

fn decode_utf8<E>(mut bytes: Vec<u8>, proceed: impl Fn() -> Result<(), E>) -> Result<Decoded, E> {
    // Only the whole can become a string without a copy.
    if bytes.len() <= STEP_BYTES {
        match String::from_utf8(bytes) {
            Ok(text) => return Ok(Ok(text)),
            Err(error) => bytes = error.into_bytes(),
        }
    }
    let mut text = String::with_capacity(bytes.len());
    while text.len() < bytes.len() {
        proceed()?;
        let piece = &bytes[text.len()..bytes.len().min(text.len() + STEP_BYTES)];
        match str::from_utf8(piece) {
            Ok(valid) => text.push_str(valid),
            // The end of the piece may have cut a character in two, so the next piece decides.
            Err(problem) if problem.valid_up_to() > 0 => {
                text.extend(str::from_utf8(&piece[..problem.valid_up_to()]));
            }
            Err(problem) => {
                let cause = if bytes.iter().take(SAMPLE_BYTES).any(|&byte| byte == 0) {
                    Cause::Binary
                } else if problem.error_len().is_none() && piece.len() > 1 {
                    Cause::CutShort
                } else {
                    Cause::CodePage(piece[0])
                };
                return Ok(Err(DecodeError { cause, before: text }));
            }
        }
    }
    Ok(Ok(text))
}

fn decode_utf16<E>(
    bytes: &[u8],
    big_endian: bool,
    proceed: impl Fn() -> Result<(), E>,
) -> Result<Decoded, E> {
    let (units, odd_byte) = bytes.as_chunks::<2>();
    let join = if big_endian { u16::from_be_bytes } else { u16::from_le_bytes };
    let mut text = String::with_capacity(units.len());
    for (count, character) in (1..).zip(char::decode_utf16(units.iter().copied().map(join))) {
        if count % (STEP_BYTES / 2) == 0 {
            proceed()?;
        }
        match character {
            Ok(character) => text.push(character),
            Err(_) => return Ok(Err(DecodeError { cause: Cause::BrokenUtf16, before: text })),
        }
    }
    Ok(match odd_byte {
        [] => Ok(text),
        _ => Err(DecodeError { cause: Cause::CutShort, before: text }),
    })
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Cause {
    CodePage(u8),
    Binary,
    CutShort,
    BrokenUtf16,
    UnmarkedUtf16,
    Utf32,
}

/// Why some bytes are not text, and where they stop being so.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DecodeError {
    cause: Cause,
    before: String,
}

impl DecodeError {
    /// The line of the first byte that is not text, from 1.
    pub fn line(&self) -> usize {
        memchr::memchr_iter(self.line_end(), self.before.as_bytes()).count() + 1
    }

    /// The column of that byte in characters, from 1.
    pub fn column(&self) -> usize {
        self.before.rsplit(char::from(self.line_end())).next().unwrap_or_default().chars().count()
            + 1
    }

    fn line_end(&self) -> u8 {
        memchr::memchr(b'\n', self.before.as_bytes()).map_or(b'\r', |_| b'\n')
    }

    /// The text up to that byte.
    pub fn text_before(&self) -> &str {
        &self.before
    }
}

impl fmt::Display for DecodeError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.cause {
            Cause::CodePage(byte) => write!(
                formatter,
                "the byte 0x{byte:02X} is not UTF-8: the text seems to be in a legacy code page, \
                 such as Windows-1252"
            ),
            Cause::Binary => formatter.write_str("the content is binary data, not UTF-8 text"),
            Cause::CutShort => formatter.write_str("the text ends in the middle of a character"),
            Cause::BrokenUtf16 => {
                formatter.write_str("the text is marked as UTF-16, but has half a surrogate pair")
            }
            Cause::UnmarkedUtf16 => {
                formatter.write_str("the text seems to be UTF-16 without a byte-order mark")
            }
            Cause::Utf32 => formatter.write_str("the text is UTF-32, not UTF-8 or UTF-16"),
        }
    }
}

impl std::error::Error for DecodeError {}

#[cfg(test)]
mod tests {
    use super::*;

    const SAMPLE: &str = "café\n𝄞 two";

    fn utf16(text: &str, split: fn(u16) -> [u8; 2]) -> Vec<u8> {
        text.encode_utf16().flat_map(split).collect()
    }

    fn cause(bytes: &[u8]) -> Cause {
        decode(bytes.to_vec()).unwrap_err().cause
    }

    #[test]
    fn every_marked_encoding_gives_the_same_text() {
        let marked = format!("\u{feff}{SAMPLE}");
        let forms = [
            SAMPLE.into(),
            marked.clone().into_bytes(),
            utf16(&marked, u16::to_le_bytes),
            utf16(&marked, u16::to_be_bytes),
        ];
        for bytes in forms {
            assert_eq!(decode(bytes).unwrap(), SAMPLE);
        }
    }

    #[test]
    fn each_ambiguous_form_has_its_own_cause() {
        assert_eq!(cause(b"caf\xe9 au lait"), Cause::CodePage(0xe9));
        assert_eq!(cause(b"caf\xe9"), Cause::CodePage(0xe9));
        assert_eq!(cause(b"a \xe2\x82"), Cause::CutShort);
        assert_eq!(cause(b"\x89PNG\r\n\x1a\n\0\0"), Cause::Binary);
        assert_eq!(cause(&utf16("print(1);", u16::to_le_bytes)), Cause::UnmarkedUtf16);
        assert_eq!(cause(&utf16("print(1);", u16::to_be_bytes)), Cause::UnmarkedUtf16);
        assert_eq!(cause(b"\xff\xfe\0\0a\0\0\0"), Cause::Utf32);
        assert_eq!(cause(b"\xff\xfea\0b"), Cause::CutShort);
        assert_eq!(cause(b"\xff\xfe\x00\xd8a\0"), Cause::BrokenUtf16);
    }

    #[test]
    fn a_bad_byte_has_its_place_whatever_ends_the_lines() {
        for bytes in [&b"a\nb\ncaf\xe9 "[..], b"a\r\nb\r\ncaf\xe9 ", b"a\rb\rcaf\xe9 "] {
            let error = decode(bytes.to_vec()).unwrap_err();
            assert_eq!((error.line(), error.column()), (3, 4));
            assert_eq!(decode_source(bytes.to_vec()).unwrap_err().text_before(), "a\nb\ncaf");
        }
    }

    #[test]
    fn a_long_text_is_decoded_in_steps_that_may_cut_a_character() {
        let text = format!("a{}\n", "𝄞".repeat(STEP_BYTES / 2));
        let forms = [
            (Encoding::Utf8, text.clone().into_bytes()),
            (Encoding::Utf16 { big_endian: true }, utf16(&text, u16::to_be_bytes)),
        ];
        for (encoding, bytes) in forms {
            assert!(encoding.decode(bytes.clone(), || Ok::<(), ()>(())) == Ok(Ok(text.clone())));
            assert!(encoding.decode(bytes, || Err(())).is_err());
        }
        let broken = decode([text.as_bytes(), b"\xe9 "].concat()).unwrap_err();
        assert_eq!((broken.cause, broken.line(), broken.column()), (Cause::CodePage(0xe9), 2, 1));
    }

    #[test]
    fn a_zero_byte_is_still_text() {
        assert_eq!(decode(b"one\0two\0three\0".to_vec()).unwrap(), "one\0two\0three\0");
    }

    #[test]
    fn only_sources_have_their_line_ends_changed() {
        assert_eq!(decode(b"a\r\nb".to_vec()).unwrap(), "a\r\nb");
        assert_eq!(decode_source(b"a\r\nb".to_vec()).unwrap(), "a\nb");
        assert_eq!(decode_source(b"a\rb\r".to_vec()).unwrap(), "a\nb\n");
    }
}
