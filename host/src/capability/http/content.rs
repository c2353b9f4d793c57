//! Decompresses the body of a response and turns it into text, as its headers describe it.
//!
//! Invariant: as for a file, no byte is replaced. What does not decode is an error.

use std::io::{self, Read};

use anyhow::{anyhow, bail};
use encoding_rs::{DecoderResult, Encoding, REPLACEMENT, UTF_8};
use flate2::read::{DeflateDecoder, MultiGzDecoder, ZlibDecoder};
use ureq_proto::http::{HeaderMap, header};

use crate::Context;
use crate::capability::{excerpt, transfer};

/// Compressed input may give no output at all, so it is paid for in pieces of this size.
const COMPRESSED_PIECE_BYTES: usize = 1024;

pub(super) fn decompressed(
    headers: &HeaderMap,
    mut bytes: Vec<u8>,
    context: Context<'_>,
) -> anyhow::Result<Vec<u8>> {
    let codings = headers.get_all(header::CONTENT_ENCODING).iter().flat_map(|it| it.to_str());
    for coding in codings.flat_map(|list| list.split(',')).rev() {
        // The answer to a `HEAD` has the headers of a body, but no body.
        if !bytes.is_empty() {
            bytes = decompress(&coding.trim().to_ascii_lowercase(), bytes, context)?;
        }
    }
    Ok(bytes)
}

pub(super) fn text(
    charset: Option<String>,
    bytes: Vec<u8>,
    context: Context<'_>,
) -> anyhow::Result<String> {
    // A byte-order mark overrules the header, as in a browser.
    let is_declared = !bytes.is_empty() && Encoding::for_bom(&bytes).is_none();
    let Some(label) = charset.filter(|_| is_declared) else {
        return transfer::decode(bytes, context);
    };
    let unsupported = || format!("the charset `{}` is not supported", excerpt(&label));
    match Encoding::for_label(label.as_bytes()) {
        // Browsers read this as Windows-1252, which would garble the UTF-8 that it often is.
        _ if label.ends_with("ascii") && Encoding::utf8_valid_up_to(&bytes) == bytes.len() => {
            transfer::decode(bytes, context)
        }
        Some(encoding) if encoding == UTF_8 => transfer::decode(bytes, context),
        Some(encoding) if encoding == REPLACEMENT => bail!(unsupported()),
        Some(encoding) => transcode(encoding, &bytes, context),
        // These would pass for UTF-8. Other unknown names, such as `utf8mb4`, usually are it.
        None if label.starts_with("utf-32") || label == "utf-7" => bail!(unsupported()),
        None => transfer::decode(bytes, context).map_err(|why| anyhow!("{}: {why}", unsupported())),
    }
}

/// The `charset` parameter of the content type, in lower case.
pub(super) fn charset(content_type: &str) -> Option<String> {
    content_type.split(';').skip(1).find_map(|parameter| {
        let (name, value) = parameter.split_once('=')?;
        let label = value.trim().trim_matches(['"', '\'']).to_ascii_lowercase();
        name.trim().eq_ignore_ascii_case("charset").then_some(label)
    })
}

fn transcode(
    encoding: &'static Encoding,
    bytes: &[u8],
    context: Context<'_>,
) -> anyhow::Result<String> {
    let (mut decoder, mut text) = (encoding.new_decoder_without_bom_handling(), String::new());
    let (mut piece, mut rest) = (String::with_capacity(transfer::CHUNK_BYTES), bytes);
    loop {
        piece.clear();
        let (result, read) = decoder.decode_to_string_without_replacement(rest, &mut piece, true);
        rest = &rest[read..];
        transfer::charge_bytes(context, read)?;
        context.reserve(bytes.len() + text.len() + piece.len())?;
        text.push_str(&piece);
        match result {
            DecoderResult::InputEmpty => return Ok(text),
            DecoderResult::OutputFull => {}
            DecoderResult::Malformed(..) => {
                let (name, line) =
                    (encoding.name(), memchr::memchr_iter(b'\n', text.as_bytes()).count() + 1);
                bail!("the body is declared as {name}, but is not (line {line})");
            }
        }
    }
}

fn decompress(coding: &str, bytes: Vec<u8>, context: Context<'_>) -> anyhow::Result<Vec<u8>> {
    let input = Compressed { rest: &bytes, context };
    let output = match coding {
        "gzip" | "x-gzip" => transfer::read_all(MultiGzDecoder::new(input), 0, context),
        "deflate" if has_zlib_header(&bytes) => {
            transfer::read_all(ZlibDecoder::new(input), 0, context)
        }
        "deflate" => transfer::read_all(DeflateDecoder::new(input), 0, context),
        "br" | "zstd" | "compress" | "x-compress" => {
            bail!("the body is compressed with `{coding}`: ask for `gzip` or `deflate` instead")
        }
        // Besides `identity`, servers write such things as `none` and `utf-8` here.
        _ => return Ok(bytes),
    };
    output.map_err(|why| anyhow!("the body cannot be decompressed as `{coding}`: {why}"))
}

/// `deflate` should have this header (RFC 1950), but some servers leave it out.
fn has_zlib_header(bytes: &[u8]) -> bool {
    let is_header =
        |&header: &[u8; 2]| header[0] & 0x0f == 8 && u16::from_be_bytes(header).is_multiple_of(31);
    bytes.first_chunk().is_some_and(is_header)
}

struct Compressed<'a> {
    rest: &'a [u8],
    context: Context<'a>,
}

impl Read for Compressed<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = (&mut self.rest).take(COMPRESSED_PIECE_BYTES as u64).read(buffer)?;
        self.context.charge(length as u64).map_err(io::Error::other)?;
        Ok(length)
    }
}
