//! Refuses the tags and anchors that serde_yaml would misread in silence.
//!
//! serde_yaml shows neither of them, and a `!` or a `&` may as well stand in a text or a comment. So
//! its own scanner is asked: `@` can begin no token, and does no harm anywhere else.

use std::collections::HashMap;

use lozenge_lang::diagnostic::{Code, Diagnostic};
use serde::de::IgnoredAny;

use super::error;
use super::parse::{Document, Work};

/// The standard tags whose values are read as they are meant.
const KNOWN_TAGS: &[&str] = &[
    "str",
    "int",
    "float",
    "bool",
    "null",
    "seq",
    "map",
    "set",
    "omap",
    "pairs",
    "merge",
    "timestamp",
];
/// The bytes that may be scanned in all. Each repeated anchor costs a few scans of the text.
const MAX_SCANNED_BYTES: usize = 32 << 20;

/// What looks like a tag, an anchor or an alias.
#[derive(Clone, Copy)]
struct Word<'a> {
    offset: usize,
    /// What follows the `!`, `&` or `*`.
    name: &'a str,
}

struct Scanner<'a> {
    document: Document<'a>,
    scanned: usize,
}

pub(super) fn check(document: Document<'_>) -> Result<(), Diagnostic> {
    let mut scanner = Scanner { document, scanned: 0 };
    scanner.check_tags()?;
    let anchors = scanner.words('&')?;
    scanner.check_anchor_names(&anchors)?;
    scanner.check_repeated_anchors(&anchors)
}

impl<'a> Scanner<'a> {
    fn check_tags(&mut self) -> Result<(), Diagnostic> {
        let text = self.document.text;
        let is_known = |tag: &Word| {
            let in_full = || text[tag.offset..].strip_prefix("!<tag:yaml.org,2002:");
            let names =
                |rest: &str, name| rest.strip_prefix(name).is_some_and(|it| it.starts_with('>'));
            match tag.name.strip_prefix('!') {
                Some(name) => KNOWN_TAGS.contains(&name),
                None => in_full().is_some_and(|rest| KNOWN_TAGS.iter().any(|&it| names(rest, it))),
            }
        };
        let is_directive = |tag: &Word| text[..tag.offset].ends_with("%TAG ");
        let unknown =
            self.words('!')?.into_iter().filter(|tag| !is_known(tag) && !is_directive(tag));
        let Some(tag) = self.first_token(unknown)? else { return Ok(()) };
        let help = match tag.name {
            "!binary" => "give `Bytes` as a text, or as a list of numbers such as `[104, 105]`",
            _ => "leave it out, or quote a text that begins with `!`",
        };
        let message = format!("this file takes no tags such as `!{}`", tag.name);
        Err(error(self.document.at(tag.offset), message).with_help(help))
    }

    /// The scanner ends a name at the first other character, and gives the rest to the value.
    fn check_anchor_names(&mut self, anchors: &[Word<'a>]) -> Result<(), Diagnostic> {
        let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'-');
        let odd = anchors.iter().copied().filter(|anchor| !anchor.name.bytes().all(is_plain));
        let Some(anchor) = self.first_token(odd)? else { return Ok(()) };
        let message = format!("`{}` cannot be the name of an anchor", anchor.name);
        Err(error(self.document.at(anchor.offset), message).with_help(
            "use only ASCII letters, digits, `-` and `_`, or quote a text that begins with `&`",
        ))
    }

    /// serde_yaml gives an anchor that repeats a name the same number as the next anchor, so an
    /// alias of the one would get the value of the other.
    fn check_repeated_anchors(&mut self, anchors: &[Word<'a>]) -> Result<(), Diagnostic> {
        let (mut firsts, mut is_repeated) = (HashMap::new(), vec![false; anchors.len()]);
        for (index, anchor) in anchors.iter().enumerate() {
            (self.document.pay)(Work::Name(anchor.name.len()))?;
            let first = *firsts.entry(anchor.name).or_insert(index);
            if first != index {
                (is_repeated[first], is_repeated[index]) = (true, true);
            }
        }
        let repeated = |start: usize| {
            let marked = anchors.iter().zip(&is_repeated);
            marked
                .filter(move |(it, is_repeated)| **is_repeated && it.offset >= start)
                .map(|it| *it.0)
        };
        let aliases = if is_repeated.contains(&true) { self.words('*')? } else { Vec::new() };
        let from = |start: usize| anchors.iter().copied().filter(move |it| it.offset >= start);
        let (mut defined, mut start) = (HashMap::new(), 0);
        while let Some(anchor) = self.first_token(repeated(start))? {
            start = anchor.offset + 1;
            let Some(first) = defined.insert(anchor.name, anchor.offset) else { continue };
            let next = self.first_token(from(start).filter(|it| it.name == anchor.name))?;
            let scope = start..next.map_or(usize::MAX, |next| next.offset);
            let aliases = aliases.iter().copied().filter(|alias| {
                scope.contains(&alias.offset) && alias.name.split(':').next() == Some(anchor.name)
            });
            if self.first_token(aliases)?.is_some() && self.first_token(from(start))?.is_some() {
                let message = format!("the anchor `{}` is defined again", anchor.name);
                return Err(error(self.document.at(anchor.offset), message)
                    .with_label(self.document.at(first), "it is already defined here")
                    .with_help("give each anchor a name of its own"));
            }
        }
        Ok(())
    }

    /// Each `indicator` that stands where a token could begin.
    fn words(&self, indicator: char) -> Result<Vec<Word<'a>>, Diagnostic> {
        /// Bounds the work on a text without any space. No longer name is a known one.
        const LONGEST: usize = 1024;
        let text = self.document.text;
        let ends_word = |c: char| c.is_whitespace() || "[]{},".contains(c);
        let words = text.match_indices(indicator).filter_map(|(offset, _)| {
            let before = text[..offset].chars().next_back();
            if before.is_some_and(|c| !ends_word(c) && c != ':' && c != '?') {
                return None;
            }
            let rest = &text[offset + 1..text.floor_char_boundary(offset + LONGEST)];
            Some(Word { offset, name: rest.split(ends_word).next()? })
        });
        let paid = |word: Word<'a>| {
            // It is held in two vectors and a map, which grow by doubling.
            (self.document.pay)(Work::Text(6 * size_of::<Word>()))?;
            (self.document.pay)(Work::Name(word.name.len())).map(|()| word)
        };
        words.map(paid).collect()
    }

    /// The first of the words that is a token, and no part of a text or a comment.
    fn first_token(
        &mut self,
        words: impl Iterator<Item = Word<'a>>,
    ) -> Result<Option<Word<'a>>, Diagnostic> {
        let words: Vec<Word> = words.collect();
        let Some(first) = words.first() else { return Ok(None) };
        self.scanned += self.document.text.len();
        if self.scanned > MAX_SCANNED_BYTES {
            let message = "too many anchors share their names";
            return Err(Diagnostic::error(Code::Limit, self.document.at(first.offset), message)
                .with_help("give each anchor a name of its own"));
        }
        (self.document.pay)(Work::Scan)?;
        let mut text = self.document.text.as_bytes().to_vec();
        words.iter().for_each(|word| text[word.offset] = b'@');
        let failure = serde_yaml::from_slice::<IgnoredAny>(&text).err();
        let offset = failure.and_then(|failure| failure.location()).map(|place| place.index());
        Ok(words.into_iter().find(|word| Some(word.offset) == offset))
    }
}
