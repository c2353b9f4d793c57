//! Errors and warnings as data: what, where, why, and a fix if one is known.

mod render;

pub use render::neutralise;

use std::borrow::Cow;

use crate::source::Span;

/// The most labels that are shown for one diagnostic.
const MAX_LABELS: usize = 24;

macro_rules! codes {
    ($($(#[$doc:meta])* $variant:ident = $name:literal,)*) => {
        /// The kind of a diagnostic. The names are stable: hosts and scripts match on them.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub enum Code { $($(#[$doc])* $variant,)* }

        impl Code {
            pub const ALL: &[Code] = &[$(Code::$variant,)*];

            pub fn name(self) -> &'static str {
                match self { $(Code::$variant => $name,)* }
            }
        }
    };
}

codes! {
    Syntax = "syntax",
    Name = "name",
    Type = "type",
    /// A match is not exhaustive.
    Pattern = "pattern",
    Immutable = "immutable",
    Uninitialized = "uninitialized",
    /// Two things that must be separate may reach the same name.
    Overlap = "overlap",
    /// A value would outlive a name that it reaches.
    Escape = "escape",
    /// A value reaches more than a written qualifier allows.
    Qualifier = "qualifier",
    /// A value is used after it was moved, or cannot be moved here.
    Moved = "moved",
    Grant = "grant",
    Manifest = "manifest",
    Native = "native",
    /// The source is past a stated size or depth.
    Limit = "limit",
    Arithmetic = "arithmetic",
    Index = "index",
    Panic = "panic",
    /// A `?` failed at the top level.
    Error = "error",
    Host = "host",
    Fuel = "fuel",
    Memory = "memory",
    Depth = "depth",
    Timeout = "timeout",
    /// A handle is gone, or belongs to another store.
    Stale = "stale",
    /// State cannot be saved, restored or copied.
    State = "state",
    /// The audit saw a promise broken, which is a bug in the checker.
    Audit = "audit",
    /// An invariant of the checker, the compiler or the machine is broken, which is a bug.
    Internal = "internal",
    /// A `Result` is dropped, or a computed value is not used. This code and those below it are
    /// warnings.
    UnusedResult = "unused_result",
    /// A change is never read, as when it is made to a copy.
    LostChange = "lost_change",
    /// An operand is copied before a later operand changes the original.
    StaleRead = "stale_read",
    Unused = "unused",
    Unreachable = "unreachable",
    Deprecated = "deprecated",
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Severity {
    Error,
    Warning,
}

/// A remark on one place in the source.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Label {
    pub span: Span,
    pub message: String,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Diagnostic {
    pub severity: Severity,
    pub code: Code,
    pub message: String,
    /// The location that the diagnostic is about. Its message may be empty.
    pub primary: Option<Label>,
    /// Further locations, such as each step by which a name reaches a value.
    pub labels: Vec<Label>,
    pub notes: Vec<String>,
    pub help: Option<String>,
}

impl Diagnostic {
    pub fn error(code: Code, span: Span, message: impl Into<String>) -> Diagnostic {
        let primary = Some(Label { span, message: String::new() });
        Diagnostic { primary, ..Diagnostic::unplaced(code, message) }
    }

    /// An error without a source location.
    pub fn unplaced(code: Code, message: impl Into<String>) -> Diagnostic {
        Diagnostic {
            severity: Severity::Error,
            code,
            message: message.into(),
            primary: None,
            labels: Vec::new(),
            notes: Vec::new(),
            help: None,
        }
    }

    pub fn warning(code: Code, span: Span, message: impl Into<String>) -> Diagnostic {
        Diagnostic { severity: Severity::Warning, ..Diagnostic::error(code, span, message) }
    }

    pub fn span(&self) -> Option<Span> {
        self.primary.as_ref().map(|label| label.span)
    }

    pub fn is_error(&self) -> bool {
        self.severity == Severity::Error
    }

    /// Sets the message of the primary label.
    pub fn saying(mut self, message: impl Into<String>) -> Diagnostic {
        if let Some(primary) = &mut self.primary {
            primary.message = message.into();
        }
        self
    }

    pub fn with_label(mut self, span: Span, message: impl Into<String>) -> Diagnostic {
        self.labels.push(Label { span, message: message.into() });
        self
    }

    pub fn with_note(mut self, note: impl Into<String>) -> Diagnostic {
        self.notes.push(note.into());
        self
    }

    pub fn with_help(mut self, help: impl Into<String>) -> Diagnostic {
        self.help = Some(help.into());
        self
    }

    /// The same, with no text longer than anyone would read and no more labels than are shown. A
    /// source can make hundreds of errors quote one very long name.
    pub(crate) fn abridged(mut self) -> Diagnostic {
        const MAX_TEXT: usize = 2048;
        self.labels.truncate(MAX_LABELS);
        self.labels.shrink_to_fit();
        let labels = self.primary.iter_mut().chain(&mut self.labels).map(|it| &mut it.message);
        for text in labels.chain(&mut self.notes).chain(&mut self.help).chain([&mut self.message]) {
            if let Cow::Owned(short) = cut(text, MAX_TEXT) {
                *text = short;
            }
        }
        self
    }

    /// Suggests the candidate that `misspelt` most resembles, if any comes close.
    pub fn suggesting<'a>(
        self,
        misspelt: &str,
        known: impl IntoIterator<Item = &'a str>,
    ) -> Diagnostic {
        match closest(misspelt, known) {
            Some(name) => self.with_help(format!("did you mean `{name}`?")),
            None => self,
        }
    }
}

/// A name as a message quotes it: whole, unless it is absurdly long.
pub(crate) fn shortened(name: &str) -> Cow<'_, str> {
    const MAX_NAME: usize = 256;
    cut(name, MAX_NAME)
}

/// The text, or so many of its bytes and an ellipsis.
fn cut(text: &str, most: usize) -> Cow<'_, str> {
    match text.len() <= most {
        true => Cow::Borrowed(text),
        false => Cow::Owned(format!("{}…", &text[..text.floor_char_boundary(most)])),
    }
}

/// The candidate with the smallest edit distance from `misspelt`, ignoring case, if any is close
/// enough.
pub fn closest<'a>(misspelt: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    /// Edit distance takes time in the product of the two lengths, so very long names get no
    /// suggestion.
    const MAX_LENGTH: usize = 64;
    if misspelt.len() > MAX_LENGTH {
        return None;
    }
    let allowed = (misspelt.len() + 1) / 3;
    let lower = misspelt.to_lowercase();
    known
        .into_iter()
        .filter(|name| *name != misspelt && name.len().abs_diff(misspelt.len()) <= allowed)
        .map(|name| (strsim::osa_distance(&lower, &name.to_lowercase()), name))
        .filter(|(distance, _)| *distance <= allowed)
        .min()
        .map(|(_, name)| name)
}
