//! One error or warning, as data and as text.

use std::fmt::{self, Write};
use std::sync::Arc;

use lozenge_lang::diagnostic::{self as lang, Label};
use lozenge_lang::source::{Sources, Span};

/// Whether a [`Diagnostic`] stops the script.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Severity {
    /// The script was refused, or failed.
    Error,
    /// The script may run, but probably does not do what its author meant.
    Warning,
}

/// What went wrong, where and why, with a fix if one is known. It prints with its source snippet.
///
/// ```
/// let error = lozenge::Engine::new().compile("a.loz", "let count = 1;\nprint(cuont);").unwrap_err();
/// let diagnostic = &error.diagnostics()[0];
/// assert_eq!((diagnostic.code(), diagnostic.file()), ("name", Some("a.loz")));
/// assert_eq!((diagnostic.line(), diagnostic.column()), (Some(2), Some(7)));
/// assert_eq!(diagnostic.help(), Some("did you mean `count`?"));
/// ```
#[derive(Clone)]
pub struct Diagnostic {
    pub(crate) inner: lang::Diagnostic,
    pub(crate) sources: Arc<Sources>,
}

/// A place in a source that has a part in a [`Diagnostic`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Place<'a> {
    /// The name that the source was given.
    pub file: &'a str,
    /// From 1.
    pub line: u32,
    /// From 1, in characters.
    pub column: u32,
    /// What happens there. It may be empty.
    pub message: &'a str,
}

impl Diagnostic {
    #[doc(hidden)]
    pub fn from_lang(diagnostic: lang::Diagnostic, sources: &Sources) -> Diagnostic {
        Diagnostic { inner: diagnostic, sources: Arc::new(sources.clone()) }
    }

    pub(crate) fn all(diagnostics: Vec<lang::Diagnostic>, sources: &Sources) -> Vec<Diagnostic> {
        let sources = Arc::new(sources.clone());
        diagnostics
            .into_iter()
            .map(|inner| Diagnostic { inner, sources: sources.clone() })
            .collect()
    }

    #[doc(hidden)]
    pub fn as_lang(&self) -> (&lang::Diagnostic, &Sources) {
        (&self.inner, &self.sources)
    }

    /// Whether it is an error or a warning.
    pub fn severity(&self) -> Severity {
        if self.inner.is_error() { Severity::Error } else { Severity::Warning }
    }

    /// The kind, such as `overlap` or `fuel`. Codes are stable; messages are not.
    pub fn code(&self) -> &'static str {
        self.inner.code.name()
    }

    /// What went wrong, in one sentence.
    pub fn message(&self) -> &str {
        &self.inner.message
    }

    /// The name of the source to blame, if any is.
    pub fn file(&self) -> Option<&str> {
        Some(self.primary()?.file)
    }

    /// The line to blame, from 1.
    pub fn line(&self) -> Option<u32> {
        Some(self.primary()?.line)
    }

    /// The column to blame, from 1, in characters.
    pub fn column(&self) -> Option<u32> {
        Some(self.primary()?.column)
    }

    /// Further places, such as each step by which a name reaches a value.
    pub fn related(&self) -> impl Iterator<Item = Place<'_>> {
        let in_user_source = |label: &&Label| !self.sources.get(label.span.source).builtin;
        self.inner.labels.iter().filter(in_user_source).map(|it| self.place(it.span, &it.message))
    }

    /// Further remarks. After a failure while running, they hold the script's backtrace.
    pub fn notes(&self) -> &[String] {
        &self.inner.notes
    }

    /// A way to mend it.
    pub fn help(&self) -> Option<&str> {
        self.inner.help.as_deref()
    }

    /// The text that `Display` gives, coloured for a terminal if `colour` is set.
    pub fn render(&self, colour: bool) -> String {
        self.inner.render(&self.sources, colour)
    }

    /// One line of JSON: an object with `severity`, `code`, `message`, `file`, `line`, `column`,
    /// `help`, `notes` and `related`. What is unknown is `null`.
    pub fn to_json(&self) -> String {
        let severity = if self.inner.is_error() { "error" } else { "warning" };
        let notes: Vec<String> = self.notes().iter().map(|note| quoted(note)).collect();
        let related = self.related().map(|place| {
            format!("{{\"message\":{},{}}}", quoted(place.message), json_place(Some(place)))
        });
        format!(
            "{{\"severity\":\"{severity}\",\"code\":\"{}\",\"message\":{},{},\"help\":{},\
             \"notes\":[{}],\"related\":[{}]}}",
            self.code(),
            quoted(self.message()),
            json_place(self.primary()),
            self.help().map_or("null".into(), quoted),
            notes.join(","),
            related.collect::<Vec<_>>().join(","),
        )
    }

    fn primary(&self) -> Option<Place<'_>> {
        self.inner.primary.as_ref().map(|label| self.place(label.span, &label.message))
    }

    fn place<'a>(&'a self, span: Span, message: &'a str) -> Place<'a> {
        let source = self.sources.get(span.source);
        let position = source.position(span.start);
        Place { file: &source.name, line: position.line, column: position.column, message }
    }
}

fn json_place(place: Option<Place<'_>>) -> String {
    match place {
        Some(Place { file, line, column, .. }) => {
            format!("\"file\":{},\"line\":{line},\"column\":{column}", quoted(file))
        }
        None => "\"file\":null,\"line\":null,\"column\":null".into(),
    }
}

/// A JSON string. Beyond what JSON demands, it escapes all that could end a line or drive a terminal.
fn quoted(text: &str) -> String {
    let mut json = String::from('"');
    for character in text.chars() {
        match character {
            '"' | '\\' => json.extend(['\\', character]),
            '\n' => json.push_str("\\n"),
            _ if character.is_control() || matches!(character, '\u{2028}' | '\u{2029}') => {
                let _ = write!(json, "\\u{:04x}", u32::from(character));
            }
            _ => json.push(character),
        }
    }
    json + "\""
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.render(false))
    }
}

impl fmt::Debug for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
