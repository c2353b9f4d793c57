//! The `url` module: percent-encoding, query strings, and URLs as browsers read them.

use std::fmt;

use lozenge_lang::library::{ImplTarget, Library, Owner};
use lozenge_lang::store::{Elements, Fault, Heap, Word};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode, utf8_percent_encode};
use url::{ParseError, Url, form_urlencoded};

use crate::declare::{gather, natives};
use crate::plain::{Held, Plain};
use crate::search::{Side, between, matches};
use crate::text_form::{pay_for_reading, quoted, unexpected};

/// Of a URL. Its parser cannot be stopped at a deadline.
const MAX_BYTES: usize = 1 << 16;

/// All but the characters that RFC 3986 calls unreserved.
const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

type Outcome<T> = Result<Result<T, String>, Fault>;

impl Plain for Url {
    const NAME: &'static str = "url::Url";

    fn show(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }

    fn memory(&self) -> usize {
        2 * self.as_str().len()
    }
}

pub fn declare(library: &mut Library) {
    natives! { library, Module("url");
        /// The text with a `%` escape for all but letters, digits and `-._~`, so that it can be any one
        /// part of a URL.
        fn encode(text: String) -> String => read |heap: &Heap, text: &str| {
            let mut out = String::new();
            encode(heap, &mut out, text, |piece| utf8_percent_encode(piece, RESERVED))?;
            out
        };
        /// Reads the `%` escapes, which must make UTF-8. A `+` stays as it is.
        fn decode(text: String) -> Result<String> => read |heap: &Heap, text: &str|
            decode(heap, text, text, b'+')?;
        /// A query string, or the body of a form: `a=1&b=two+words`.
        fn encode_query(pairs: List<(String, String)>) -> String => read |heap: &Heap, pairs: Elements|
            encode_query(heap, pairs)?;
        /// The names and values of a query string, with or without its `?`, in their order.
        fn decode_query(text: String) -> Result<List<(String, String)>> => read |heap: &Heap, text: &str|
            decode_query(heap, text)?;
    }
    Url::declare(
        library,
        "An absolute URL of at most 64 KiB, in the normal form of the WHATWG standard.",
    );
    natives! { library, Impl(Owner::new(Url::NAME, "impl url::Url", ImplTarget::Named));
        /// Reads an absolute URL.
        fn parse(text: String) -> Result<url::Url> => read |heap: &Heap, text: &str| {
            pay_for_reading(heap, text)?;
            parse(text, None).map(Held)
        };
        /// Where a link leads from this page. It may lead to any other server.
        fn join(self, link: String) -> Result<url::Url> => read |heap: &Heap, url: &Url, link: &str| {
            pay_for_reading(heap, link)?;
            changed(heap, url, |url| parse(link, Some(&url)))?
        };
        /// Such as `https`.
        fn scheme(self) -> String => read |heap: &Heap, url: &Url| heap.copy_str(url.scheme())?;
        /// The name or the address of the server, if there is one.
        fn host(self) -> Option<String> => read |heap: &Heap, url: &Url| copy(heap, url.host_str())?;
        /// The port, or else the usual one of the scheme.
        fn port(self) -> Option<Int> => read |url: &Url| url.port_or_known_default().map(i64::from);
        /// The name before the `@`, still encoded, or the empty string.
        fn username(self) -> String => read |heap: &Heap, url: &Url| heap.copy_str(url.username())?;
        /// The password before the `@`, still encoded.
        fn password(self) -> Option<String> => read |heap: &Heap, url: &Url| copy(heap, url.password())?;
        /// The scheme, the host, and the port if it is not the usual one.
        fn origin(self) -> String => read |heap: &Heap, url: &Url| {
            pay_for_reading(heap, url.as_str())?;
            origin(url)
        };
        /// The path, still encoded.
        fn path(self) -> String => read |heap: &Heap, url: &Url| heap.copy_str(url.path())?;
        /// The parts of the path between its slashes, decoded.
        fn path_segments(self) -> Result<List<String>> => read |heap: &Heap, url: &Url| {
            let segments = url.path_segments().into_iter().flatten();
            let decoded = gather(heap, segments.map(|it| decode(heap, url.as_str(), it, b'+')))?;
            decoded.into_iter().collect::<Result<Vec<_>, _>>()
        };
        /// What follows the `?`, still encoded.
        fn query(self) -> Option<String> => read |heap: &Heap, url: &Url| copy(heap, url.query())?;
        /// The query, as `url::decode_query` reads it.
        fn query_pairs(self) -> Result<List<(String, String)>> => read |heap: &Heap, url: &Url|
            decode_pairs(heap, url.as_str(), url.query().unwrap_or_default())?;
        /// What follows the `#`, still encoded.
        fn fragment(self) -> Option<String> => read |heap: &Heap, url: &Url| copy(heap, url.fragment())?;
        /// With one more part at the end of the path. A `/` in it is escaped, and `.` and `..` are refused.
        fn with_segment(self, segment: String) -> Result<url::Url> =>
            read |heap: &Heap, url: &Url, segment: &str| {
                pay_for_reading(heap, segment)?;
                changed(heap, url, |url| with_segment(url, segment))?
            };
        /// With these pairs in the place of its query.
        fn with_query(self, pairs: List<(String, String)>) -> Result<url::Url> =>
            read |heap: &Heap, url: &Url, pairs: Elements| {
                let query = encode_query(heap, pairs)?;
                changed(heap, url, |mut url| {
                    url.set_query(Some(bounded(&query)?).filter(|query| !query.is_empty()));
                    Ok(url)
                })?
            };
        /// With another fragment, or with none.
        fn with_fragment(self, fragment: Option<String>) -> Result<url::Url> =>
            read |heap: &Heap, url: &Url, fragment: Word| {
                let fragment = heap.option(fragment).map(|text| heap.str(text));
                pay_for_reading(heap, fragment.unwrap_or_default())?;
                changed(heap, url, |mut url| {
                    url.set_fragment(fragment.map(bounded).transpose()?);
                    Ok(url)
                })?
            };
    }
}

fn bounded(text: &str) -> Result<&str, String> {
    match text.len() {
        ..=MAX_BYTES => Ok(text),
        _ => {
            Err(format!("a URL may have at most {MAX_BYTES} bytes, and {} has more", quoted(text)))
        }
    }
}

pub fn parse(text: &str, base: Option<&Url>) -> Result<Url, String> {
    let url = Url::options().base_url(base).parse(bounded(text)?).map_err(|why| match why {
        ParseError::RelativeUrlWithoutBase => {
            format!("cannot read {} as a URL: it has no scheme, such as `https://`", quoted(text))
        }
        _ => format!("cannot read {} as a URL: {why}", quoted(text)),
    })?;
    bounded(url.as_str())?;
    Ok(url)
}

/// The crate would read the path of a `blob:` URL as a URL, once for each `blob:` in a row.
fn origin(url: &Url) -> String {
    if url.path().starts_with("blob:") { "null".into() } else { url.origin().ascii_serialization() }
}

fn changed(
    heap: &Heap,
    url: &Url,
    change: impl FnOnce(Url) -> Result<Url, String>,
) -> Outcome<Held<Url>> {
    pay_for_reading(heap, url.as_str())?;
    Ok(change(url.clone()).and_then(|url| bounded(url.as_str()).map(drop).map(|()| Held(url))))
}

/// The crate's own `push` would drop a tab, a line break or a `..` in silence.
fn with_segment(mut url: Url, segment: &str) -> Result<Url, String> {
    if matches!(bounded(segment)?, "." | "..") || url.cannot_be_a_base() {
        return Err(format!(
            "cannot add {} to the path of {}",
            quoted(segment),
            quoted(url.as_str())
        ));
    }
    let folder = url.path().strip_suffix('/').unwrap_or(url.path());
    url.set_path(&format!("{folder}/{}", utf8_percent_encode(segment, RESERVED)));
    Ok(url)
}

fn copy(heap: &Heap, part: Option<&str>) -> Result<Option<String>, Fault> {
    part.map(|part| heap.copy_str(part).map(String::from)).transpose()
}

fn encode<'t, I: Iterator<Item = &'t str>>(
    heap: &'t Heap,
    out: &mut String,
    text: &'t str,
    escape: impl Fn(&'t str) -> I,
) -> Result<(), Fault> {
    for piece in heap.meter.pieces(text) {
        let piece = piece?;
        heap.meter.charge(piece.len() as u64 / 4)?;
        escape(piece).try_for_each(|run| heap.write(out, run))?;
    }
    Ok(())
}

fn encode_query(heap: &Heap, pairs: Elements) -> Result<String, Fault> {
    let mut out = String::new();
    for (position, pair) in pairs.iter().enumerate() {
        heap.meter.charge(2)?;
        for (index, before) in [if position == 0 { "" } else { "&" }, "="].into_iter().enumerate() {
            heap.write(&mut out, before)?;
            let text = heap.str(heap.field(pair, index));
            encode(heap, &mut out, text, |piece| {
                form_urlencoded::byte_serialize(piece.as_bytes())
            })?;
        }
    }
    Ok(out)
}

/// Decodes `part`, which is a slice of `whole`. A `+` in it stands for `plus`.
fn decode(heap: &Heap, whole: &str, part: &str, plus: u8) -> Outcome<String> {
    let (mut out, mut rest) = (String::new(), part);
    heap.grow_string(&mut out, part.len())?;
    while !rest.is_empty() {
        let window = &rest[..rest.floor_char_boundary(256)];
        let plain = memchr::memchr2(b'%', b'+', window.as_bytes()).unwrap_or(window.len());
        heap.meter.charge(1)?;
        heap.write(&mut out, &rest[..plain])?;
        rest = &rest[plain..];
        if let Some(after) = rest.strip_prefix('+') {
            out.push(plus.into());
            rest = after;
        } else if rest.starts_with('%') {
            let character = match escaped_character(rest.as_bytes()) {
                Ok(character) => character,
                Err(why) => {
                    let at = rest.as_ptr().addr() - whole.as_ptr().addr();
                    return Ok(Err(unexpected(heap, whole, at, why)?));
                }
            };
            out.push(character);
            rest = &rest[3 * character.len_utf8()..];
        }
    }
    Ok(Ok(out))
}

/// The character whose escapes the text begins with.
fn escaped_character(text: &[u8]) -> Result<char, &'static str> {
    let is_escape = |it: &&[u8]| it[0] == b'%' && it[1..].iter().all(u8::is_ascii_hexdigit);
    let escapes = text.chunks_exact(3).take(4).take_while(is_escape).count();
    let mut bytes = [0; 4];
    bytes.iter_mut().zip(percent_decode(&text[..3 * escapes])).for_each(|(to, byte)| *to = byte);
    let first =
        bytes[..escapes].utf8_chunks().next().ok_or("two hexadecimal digits must follow")?;
    first.valid().chars().next().ok_or("these escapes are not UTF-8")
}

fn decode_query(heap: &Heap, text: &str) -> Outcome<Vec<(String, String)>> {
    decode_pairs(heap, text, text.strip_prefix('?').unwrap_or(text))
}

fn decode_pairs(heap: &Heap, whole: &str, query: &str) -> Outcome<Vec<(String, String)>> {
    /// Two blocks of memory, however short the texts are.
    const BYTES_PER_PAIR: usize = 128;
    let (mut pairs, mut bytes) = (Vec::new(), 0);
    for pair in between(query, matches(heap, query, "&", Side::Start), Side::Start) {
        let pair = pair?;
        heap.meter.charge(4)?;
        if pair.is_empty() {
            continue;
        }
        bytes += pair.len() + BYTES_PER_PAIR;
        heap.ensure(bytes)?;
        let (name, value) = pair.split_once('=').unwrap_or((pair, &pair[pair.len()..]));
        match (decode(heap, whole, name, b' ')?, decode(heap, whole, value, b' ')?) {
            (Ok(name), Ok(value)) => pairs.push((name, value)),
            (Err(why), _) | (_, Err(why)) => return Ok(Err(why)),
        }
    }
    Ok(Ok(pairs))
}
