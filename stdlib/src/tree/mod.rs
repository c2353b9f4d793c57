//! A YAML or TOML document as a tree whose nodes know their place in the text.
//!
//! Invariant: a [`Node`] is bounded in depth, and no mapping in it repeats a key.

#[cfg(any(feature = "toml", feature = "yaml"))]
pub(crate) mod source;

use lozenge_lang::diagnostic::{Code, Diagnostic, neutralise};
use lozenge_lang::source::Span;

#[derive(Clone, Debug)]
pub struct Node {
    /// A scalar's own text. A collection has the place of its key, or else of its first item.
    pub span: Span,
    pub kind: Kind,
}

#[derive(Clone, Debug)]
pub enum Kind {
    /// The text is kept as written, so that `1.10` can still become the string `"1.10"`.
    Scalar {
        text: String,
        meaning: Meaning,
    },
    List(Vec<Node>),
    Map(Vec<(Node, Node)>),
}

/// What a scalar means by YAML's own rules, which apply where no type says otherwise.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Meaning {
    Null,
    Bool(bool),
    Int(i128),
    Float(f64),
    Text,
    /// A text in quotes, which is never a merge key or a number with leading zeros.
    Quoted,
}

/// An error at `span`.
pub fn error(span: Span, message: impl Into<String>) -> Diagnostic {
    Diagnostic::error(Code::Manifest, span, message)
}

/// Begins the help that lists every name that is known.
pub const ALL_KNOWN: &str = "expected one of";

/// An error for a name that is not among the `known`, with the likely one or else all of them.
pub fn unknown(what: &str, name: &str, span: Span, known: &[&str]) -> Diagnostic {
    let unknown = error(span, format!("unknown {what} `{}`", one_line(name)));
    let unknown = unknown.suggesting(name, known.iter().copied());
    match (&unknown.help, known) {
        (Some(_), _) | (_, []) => unknown,
        (None, _) => unknown.with_help(format!("{ALL_KNOWN} `{}`", known.join("`, `"))),
    }
}

/// An error for a key that means the same as the one at `first`.
pub fn repeated(key: &Node, first: Span) -> Diagnostic {
    let message = match key.meaning() {
        Some(_) => format!("the key `{}` is repeated", one_line(key.name())),
        None => "this key is repeated".into(),
    };
    error(key.span, message).with_label(first, "it is first given here")
}

/// The start of `text` on one line, so that it cannot pass for a further line of the message.
pub fn one_line(text: &str) -> String {
    const MAX_BYTES: usize = 400;
    let start = &text[..text.floor_char_boundary(MAX_BYTES)];
    let line = start.split_whitespace().collect::<Vec<_>>().join(" ");
    format!("{}{}", neutralise(&line), if start.len() < text.len() { "…" } else { "" })
}

impl Node {
    pub fn meaning(&self) -> Option<Meaning> {
        match self.kind {
            Kind::Scalar { meaning, .. } => Some(meaning),
            _ => None,
        }
    }

    pub fn is_null(&self) -> bool {
        self.meaning() == Some(Meaning::Null)
    }

    /// The text of a key, which is always a scalar.
    pub fn name(&self) -> &str {
        match &self.kind {
            Kind::Scalar { text, .. } => text,
            _ => "",
        }
    }

    /// The text of any scalar but a null.
    pub fn text(&self) -> Result<&str, Diagnostic> {
        match &self.kind {
            Kind::Scalar { text, .. } if !self.is_null() => Ok(text),
            _ => Err(self.mismatch("text")),
        }
    }

    pub fn boolean(&self) -> Result<bool, Diagnostic> {
        match self.meaning() {
            Some(Meaning::Bool(value)) => Ok(value),
            _ => Err(self.mismatch("`true` or `false`")),
        }
    }

    /// A whole number, which may have `_` between its digits as in a script. Leading zeros leave it
    /// decimal, as in YAML 1.2.
    pub fn integer(&self) -> Result<i128, Diagnostic> {
        let separated = || self.name().replace('_', "").parse().ok();
        match self.meaning() {
            Some(Meaning::Int(value)) => Some(value),
            Some(Meaning::Text) if self.has_leading_zero() => separated(),
            Some(Meaning::Text | Meaning::Quoted) if self.name().contains('_') => separated(),
            _ => None,
        }
        .ok_or_else(|| self.mismatch("a whole number"))
    }

    /// serde_yaml takes such a number for a text.
    fn has_leading_zero(&self) -> bool {
        let unsigned = self.name().trim_start_matches(['+', '-']);
        unsigned.len() > 1 && unsigned.starts_with('0')
    }

    pub fn float(&self) -> Result<f64, Diagnostic> {
        match self.meaning() {
            Some(Meaning::Float(value)) => Ok(value),
            _ => self.integer().map(|value| value as f64).map_err(|_| self.mismatch("a number")),
        }
    }

    /// The items of a list. A key with nothing after it has none.
    pub fn items(&self) -> Result<&[Node], Diagnostic> {
        match &self.kind {
            Kind::List(items) => Ok(items),
            _ if self.is_null() => Ok(&[]),
            Kind::Scalar { text, .. } => {
                Err(self.mismatch("a list").with_help(format!("write `[{}]`", one_line(text))))
            }
            Kind::Map(_) => Err(self.mismatch("a list")),
        }
    }

    /// The keys and values of a mapping. A key with nothing after it has none.
    pub fn entries(&self) -> Result<&[(Node, Node)], Diagnostic> {
        match &self.kind {
            Kind::Map(entries) => Ok(entries),
            _ if self.is_null() => Ok(&[]),
            Kind::Scalar { text, .. } if text.contains(':') => Err(self
                .mismatch("`key: value` pairs")
                .with_help("YAML needs a space after the `:` of a key")),
            _ => Err(self.mismatch("`key: value` pairs")),
        }
    }

    pub fn get(&self, name: &str) -> Option<&Node> {
        let Kind::Map(entries) = &self.kind else { return None };
        entries.iter().find(|(key, _)| key.name() == name).map(|(_, value)| value)
    }

    /// An error for each key of this mapping that is not `known`.
    pub fn unknown_keys(&self, known: &[&str]) -> Vec<Diagnostic> {
        let keys = self.entries().unwrap_or_default().iter().map(|(key, _)| key);
        keys.filter(|key| !known.contains(&key.name()))
            .map(|key| {
                let unknown = unknown("key", key.name(), key.span, known);
                match key.name().split_once(':') {
                    Some((name, value)) => unknown
                        .with_help(format!("write `{}`", one_line(&format!("{name}: {value}")))),
                    None => unknown,
                }
            })
            .collect()
    }

    pub fn mismatch(&self, expected: &str) -> Diagnostic {
        /// A longer scalar is shown by the snippet, and would only drown the message.
        const LONGEST_QUOTED: usize = 60;
        let found = match &self.kind {
            Kind::List(_) => "a list".into(),
            Kind::Map(_) => "a mapping".into(),
            Kind::Scalar { meaning: Meaning::Null, .. } => "nothing".into(),
            Kind::Scalar { text, .. } if text.len() > LONGEST_QUOTED => "a long text".into(),
            Kind::Scalar { text, meaning: Meaning::Text | Meaning::Quoted } => {
                format!("the text `{}`", one_line(text))
            }
            Kind::Scalar { text, .. } => format!("`{text}`"),
        };
        error(self.span, format!("expected {expected}, found {found}"))
    }
}
