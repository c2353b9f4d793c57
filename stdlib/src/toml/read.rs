//! Runs the parser a few statements at a time, so that it pays fuel and meets a deadline.

use std::borrow::Cow;

use lozenge_lang::source::{SourceId, Span};
use lozenge_lang::store::Heap;
use toml_parser::decoder::ScalarKind;
use toml_parser::lexer::TokenKind;
use toml_parser::parser::{Event, EventKind, RecursionGuard, ValidateWhitespace, parse_document};
use toml_parser::{Expected, ParseError, Raw, Source};

use super::MAX_DEPTH;
use super::tables::Tables;
use crate::data::{Error, shown};
use crate::float::pay_for_rounding;
use crate::tree::{Kind, Meaning, Node};

/// The parser cannot be stopped inside a string or a statement, which these two keep short enough.
const MAX_BYTES: usize = 16 << 20;
const MAX_TOKENS: usize = 1 << 21;
/// The parser is run at the first end of a statement after this many tokens.
const BATCH: usize = 4096;

/// The tree, and the memory that it holds.
pub fn read(heap: &Heap, text: &str) -> Result<(Node, usize), Error> {
    parse(heap, text).map_err(|error| pasted(text, error))
}

fn parse(heap: &Heap, text: &str) -> Result<(Node, usize), Error> {
    if text.len() > MAX_BYTES {
        return Err(Error::at(MAX_BYTES, "the text is longer than 16 MiB"));
    }
    heap.meter.charge(8)?;
    let (source, mut tables) = (Source::new(text), Tables::new(heap));
    let (mut tokens, mut depth) = (Vec::new(), 0_usize);
    for token in source.lex() {
        heap.meter.charge(1 + token.span().len() as u64 / 8)?;
        heap.grow(&mut tokens, 1)?;
        tokens.push(token);
        match token.kind() {
            TokenKind::LeftSquareBracket | TokenKind::LeftCurlyBracket => depth += 1,
            TokenKind::RightSquareBracket | TokenKind::RightCurlyBracket => {
                depth = depth.saturating_sub(1)
            }
            _ => {}
        }
        let is_between = token.kind() == TokenKind::Newline && depth == 0 && tokens.len() >= BATCH;
        // The brackets of a header are no nesting, and are at most two.
        let is_too_deep = depth > MAX_DEPTH + 2;
        if tokens.len() > MAX_TOKENS {
            let message = format!(
                "one value has more than {MAX_TOKENS} tokens, or a bracket is never closed"
            );
            return Err(Error::at(token.span().start(), message));
        } else if is_between || is_too_deep || token.kind() == TokenKind::Eof {
            tables.beside = size_of_val(&*tokens);
            let (mut built, mut mistake) = (Ok(()), None::<ParseError>);
            let mut receive = |event| {
                if built.is_ok() {
                    built = receive(heap, source, &mut tables, event);
                }
            };
            let mut validated = ValidateWhitespace::new(&mut receive, source);
            parse_document(
                &tokens,
                &mut RecursionGuard::new(&mut validated, 2 * MAX_DEPTH as u32),
                &mut mistake,
            );
            // After a mistake of syntax the events are guesses, and so is whatever they lead to.
            match (built, mistake.map(|mistake| explain(&mistake))) {
                (
                    Err(Error::Mismatch { at, .. }),
                    Some(error @ Error::Mismatch { at: wrong, .. }),
                ) if wrong <= at => {
                    return Err(error);
                }
                (Err(error), _) | (_, Some(error)) => return Err(error),
                (Ok(()), None) => tokens.clear(),
            }
        }
    }
    tables.finish()
}

/// Names a cause that came with pasting the text, where the parser's words would hide it.
fn pasted(text: &str, error: Error) -> Error {
    let Error::Mismatch { at, .. } = error else { return error };
    let at = text.floor_char_boundary(at);
    let line = &text[text[..at].rfind('\n').map_or(0, |end| end + 1)..];
    if line.starts_with("```") {
        Error::at(at, "a Markdown code fence is no part of TOML")
    } else if text[at..].starts_with('\u{a0}') || text[..at].ends_with('\u{a0}') {
        Error::at(at, "a no-break space stands for a plain one")
    } else if text[at..].starts_with(['“', '”', '„', '‘', '’']) {
        Error::at(at, "a typographic quote stands for a plain one")
    } else if is_after_windows_drive(&text[..at]) {
        Error::at(at, "a `\\` begins an escape; put a path of Windows in single quotes")
    } else {
        error
    }
}

/// Whether the text ends inside a string that begins as `"C:\` does, with a single backslash.
fn is_after_windows_drive(before: &str) -> bool {
    let string = before.rsplit_once('"').map_or("", |(_, string)| string);
    matches!(string.as_bytes(), [drive, b':', b'\\', rest @ ..]
        if drive.is_ascii_alphabetic() && !rest.starts_with(b"\\") && !rest.contains(&b'\n'))
}

fn explain(mistake: &ParseError) -> Error {
    let expected =
        mistake.expected().unwrap_or_default().iter().filter_map(|expected| match expected {
            Expected::Literal("\n") => Some("the end of the line".into()),
            Expected::Literal(text) => Some(format!("`{text}`")),
            Expected::Description(text) => Some(text.to_string()),
            _ => None,
        });
    let expected = expected.collect::<Vec<_>>().join(", ");
    let lead = if expected.is_empty() { "" } else { ", expected " };
    let at = mistake.unexpected().or(mistake.context()).map_or(0, |span| span.start());
    Error::at(at, format!("{}{lead}{expected}", mistake.description()))
}

fn receive(heap: &Heap, source: Source, tables: &mut Tables, event: Event) -> Result<(), Error> {
    heap.meter.charge(1 + event.span().len() as u64 / 4)?;
    let span = Span::new(SourceId::default(), event.span().start(), event.span().end());
    let node = |read: fn(&Heap, Raw, usize) -> Result<Kind, Error>, tables: &mut Tables| {
        tables.hold(event.span().len())?;
        let raw = source.get(event).expect("an event lies in its source");
        Ok::<_, Error>(Node { span, kind: read(heap, raw, event.span().start())? })
    };
    match event.kind() {
        EventKind::SimpleKey => node(key, tables).and_then(|key| tables.key(key)),
        EventKind::Scalar => node(scalar, tables).and_then(|scalar| tables.scalar(scalar)),
        EventKind::StdTableClose => tables.header(false),
        EventKind::ArrayTableClose => tables.header(true),
        EventKind::ArrayOpen => tables.open(span, false),
        EventKind::InlineTableOpen => tables.open(span, true),
        EventKind::ArrayClose | EventKind::InlineTableClose => tables.close(),
        _ => Ok(()),
    }
}

fn key(_: &Heap, raw: Raw, _: usize) -> Result<Kind, Error> {
    let (mut text, mut mistake) = (Cow::Borrowed(""), None);
    raw.decode_key(&mut text, &mut mistake);
    mistake.map_or(Ok(()), |mistake| Err(explain(&mistake)))?;
    Ok(Kind::Scalar { text: text.into(), meaning: Meaning::Quoted })
}

fn scalar(heap: &Heap, raw: Raw, at: usize) -> Result<Kind, Error> {
    let (mut text, mut mistake) = (Cow::Borrowed(""), None);
    let kind = raw.decode_scalar(&mut text, &mut mistake);
    mistake.map_or(Ok(()), |mistake| Err(explain(&mistake)))?;
    let wrong = |why: &str| Error::at(at, format!("{} {why}", shown(raw.as_str())));
    let meaning = match kind {
        // A line break in a string is `\n` however the file was saved.
        ScalarKind::String if raw.as_str().contains('\r') => {
            let saved = raw.as_str().replace("\r\n", "\n");
            let (source, mut plain) = (Source::new(&saved), Cow::Borrowed(""));
            let raw = source.lex().next().and_then(|token| source.get(token));
            raw.inspect(|raw| _ = raw.decode_scalar(&mut plain, &mut ()));
            text = plain.into_owned().into();
            Meaning::Quoted
        }
        ScalarKind::String => Meaning::Quoted,
        ScalarKind::Boolean(truth) => Meaning::Bool(truth),
        ScalarKind::DateTime => match text.parse::<toml_datetime::Datetime>() {
            Ok(_) => Meaning::Text,
            Err(why) => return Err(wrong(&format!("is no date or time: {why}"))),
        },
        ScalarKind::Integer(radix) => {
            let number = i64::from_str_radix(&text, radix.value());
            Meaning::Int(number.map_err(|_| wrong("is no integer of 64 bits"))?.into())
        }
        ScalarKind::Float => {
            pay_for_rounding(heap, &text)?;
            let number =
                text.parse().ok().filter(|x: &f64| !x.is_infinite() || text.ends_with("inf"));
            Meaning::Float(number.ok_or_else(|| wrong("is no float of 64 bits"))?)
        }
    };
    Ok(Kind::Scalar { text: text.into(), meaning })
}
