//! Respells the valid YAML that serde_yaml's scanner refuses: a tab on a line that holds nothing
//! else or only a comment, and a character that is escaped as a surrogate pair, as in JSON.
//!
//! Invariant: the text keeps its length, so each place in it is the same place in the original.

use std::borrow::Cow;

/// Takes the place of the `\u` of each half of a pair. The scanner lets it pass, and makes it a NUL
/// exactly where it would have read the escape.
const MASK: &str = "\\0";

pub(super) struct Repaired {
    pub text: String,
    has_masks: bool,
}

impl Repaired {
    pub fn new(text: &str) -> Repaired {
        let mut text = without_idle_tabs(text);
        // Text that already looks masked could not be told apart afterwards.
        let masked = match pairs(&text, MASK).next() {
            Some(_) => Vec::new(),
            None => pairs(&text, "\\u").filter(|&(at, ..)| !is_escaped(&text, at)).collect(),
        };
        for &(start, end, _) in &masked {
            text.replace_range(start..end, &text[start..end].replace("\\u", MASK));
        }
        Repaired { text, has_masks: !masked.is_empty() }
    }

    /// What the original says, given a scalar of the repaired text.
    pub fn restore<'a>(&self, scalar: &'a str) -> Cow<'a, str> {
        if !self.has_masks {
            return scalar.into();
        }
        let decoded = replace_pairs(scalar, "\0", |_, character| character.into());
        replace_pairs(&decoded, MASK, |written, _| written.replace(MASK, "\\u")).into()
    }
}

/// Whether a backslash stands before `offset` that is not itself escaped.
fn is_escaped(text: &str, offset: usize) -> bool {
    text[..offset].bytes().rev().take_while(|&byte| byte == b'\\').count() % 2 == 1
}

/// The start, the end and the character of each surrogate pair whose halves begin with `lead`.
fn pairs<'a>(text: &'a str, lead: &'a str) -> impl Iterator<Item = (usize, usize, char)> + 'a {
    let half = lead.len() + 4;
    let unit =
        move |at: usize| u16::from_str_radix(text.get(at..at + half)?.strip_prefix(lead)?, 16).ok();
    text.match_indices(lead).filter_map(move |(start, _)| {
        let character = char::decode_utf16([unit(start)?, unit(start + half)?]).next()?.ok()?;
        (character.len_utf16() == 2).then_some((start, start + 2 * half, character))
    })
}

fn replace_pairs(text: &str, lead: &str, replace: impl Fn(&str, char) -> String) -> String {
    let (mut result, mut copied) = (String::new(), 0);
    for (start, end, character) in pairs(text, lead) {
        result += &text[copied..start];
        result += &replace(&text[start..end], character);
        copied = end;
    }
    result + &text[copied..]
}

/// Makes spaces of the tabs that begin a blank line or a comment, unless a `|` or `>` scalar could
/// take that line for its content.
fn without_idle_tabs(text: &str) -> String {
    let mut result = String::with_capacity(text.len());
    // The least indentation of the content of a block scalar that may be open here.
    let mut block: Option<usize> = None;
    // A block scalar has begun, and its next line will decide its indentation.
    let mut is_undecided = false;
    for line in text.split_inclusive('\n') {
        let rest = line.trim_start_matches([' ', '\t']);
        let width = line.len() - rest.len();
        let spaces = line.len() - line.trim_start_matches(' ').len();
        let is_blank = rest.trim_end_matches(['\r', '\n']).is_empty();
        let is_idle = is_blank || rest.starts_with('#');
        let may_be_content =
            is_undecided || block.is_some_and(|least| spaces >= least || width > least);
        let would_be_content = !is_blank && block == Some(width);
        if is_idle && !may_be_content && !would_be_content {
            result.extend(std::iter::repeat_n(' ', width));
            result += rest;
        } else {
            result += line;
        }
        if !is_blank {
            let continued = block.filter(|&least| spaces >= least);
            block = continued.or((is_undecided && spaces > 0).then_some(spaces));
            let header = block_header(rest);
            is_undecided = header.is_some();
            // A digit gives the indentation, counted from that of a parent which is not known here.
            if header.is_some_and(|header| header.contains(|c: char| c.is_ascii_digit())) {
                block = Some(1);
            }
        }
    }
    result
}

/// The word, such as `|` or `>-`, by which the line may open a block scalar.
fn block_header(line: &str) -> Option<&str> {
    let mut words = line.split_whitespace().peekable();
    while let Some(word) = words.next() {
        let is_header = word.strip_prefix(['|', '>']).is_some_and(|indicators| {
            indicators.bytes().all(|byte| matches!(byte, b'+' | b'-' | b'1'..=b'9'))
        });
        if is_header && words.peek().is_none_or(|next| next.starts_with('#')) {
            return Some(word);
        }
    }
    None
}
