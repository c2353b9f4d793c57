//! One error or warning, as data and as text.

use std::fmt::{self, Write};
use std::sync::Arc;

use lozenge_lang::diagnostic::{self as lang, Label};
use lozenge_lang::source::Sources;
use lozenge_lang::store::{Heap, Word};
use lozenge_lang::vm;

use crate::{ErrorKind, Place};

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
    backtrace: Option<Arc<Backtrace>>,
}

/// The script's calls that led to a failure.
struct Backtrace {
    frames: Vec<vm::Frame>,
    /// How many calls were left out, and after how many of the frames.
    omitted: (usize, usize),
    error_trace: vm::ErrorTrace,
}

/// One call that was running when a script failed.
///
/// ```
/// let source = "fn half(n: Int) -> Int { n / (n - n) }\nhalf(4)";
/// let error = lozenge::Engine::new().eval::<i64>(source).unwrap_err();
/// let innermost = error.diagnostics()[0].frames().next().unwrap();
/// assert_eq!((innermost.function, innermost.place.text()), ("half", "n / (n - n)"));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Frame<'a> {
    /// The name of the function, as the printed backtrace shows it.
    pub function: &'a str,
    /// Where the function had got to.
    pub place: Place<'a>,
    /// How many calls a long backtrace has left out between the previous frame and this one.
    pub omitted_before: usize,
}

impl Diagnostic {
    /// An error that no place in any source is to blame for.
    ///
    /// ```
    /// use lozenge::{Diagnostic, Error, ErrorKind};
    ///
    /// let closed = Diagnostic::new(ErrorKind::Host, "the shop is closed").with_help("try at nine");
    /// assert_eq!(Error::from(vec![closed]).diagnostics()[0].help(), Some("try at nine"));
    /// ```
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Diagnostic {
        let unplaced = lang::Diagnostic::unplaced(kind.to_lang(), message);
        Diagnostic::from_lang(unplaced, &Sources::default())
    }

    #[doc(hidden)]
    pub fn from_lang(diagnostic: lang::Diagnostic, sources: &Sources) -> Diagnostic {
        Diagnostic { inner: diagnostic, sources: Arc::new(sources.clone()), backtrace: None }
    }

    pub(crate) fn all(diagnostics: Vec<lang::Diagnostic>, sources: &Sources) -> Vec<Diagnostic> {
        let sources = Arc::new(sources.clone());
        diagnostics
            .into_iter()
            .map(|inner| Diagnostic { inner, sources: sources.clone(), backtrace: None })
            .collect()
    }

    /// The frames must point into this diagnostic's sources.
    pub(crate) fn set_backtrace(&mut self, failure: vm::Failure) {
        let omitted = (failure.omitted, failure.omitted_after);
        let vm::Failure { frames, error_trace, .. } = failure;
        self.backtrace = Some(Arc::new(Backtrace { frames, omitted, error_trace }));
    }

    /// An error for an `Err` that a function has returned, with where that came from.
    pub(crate) fn of_returned_error(
        diagnostic: lang::Diagnostic,
        mut sources: Sources,
        heap: &Heap,
        error: Word,
    ) -> Diagnostic {
        let error_trace = vm::ErrorTrace::of(heap, heap.trace_id(error), &mut sources);
        let inner = error_trace.explain(diagnostic, &sources);
        let backtrace = Backtrace { frames: Vec::new(), omitted: (0, 0), error_trace };
        Diagnostic { inner, sources: Arc::new(sources), backtrace: Some(Arc::new(backtrace)) }
    }

    /// The same as an error, or as a warning.
    #[must_use]
    pub fn with_severity(mut self, severity: Severity) -> Diagnostic {
        self.inner.severity = match severity {
            Severity::Error => lang::Severity::Error,
            Severity::Warning => lang::Severity::Warning,
        };
        self
    }

    /// The same with one more remark.
    #[must_use]
    pub fn with_note(self, note: impl Into<String>) -> Diagnostic {
        Diagnostic { inner: self.inner.with_note(note), ..self }
    }

    /// The same with this way to mend it, in place of any other.
    #[must_use]
    pub fn with_help(self, help: impl Into<String>) -> Diagnostic {
        Diagnostic { inner: self.inner.with_help(help), ..self }
    }

    /// Whether it is an error or a warning.
    pub fn severity(&self) -> Severity {
        if self.inner.is_error() { Severity::Error } else { Severity::Warning }
    }

    /// The kind, such as `overlap` or `fuel`. Codes are stable; messages are not.
    pub fn code(&self) -> &'static str {
        self.inner.code.name()
    }

    /// The code as a value to match.
    pub fn kind(&self) -> ErrorKind {
        ErrorKind::of(self.inner.code)
    }

    /// What went wrong, in one sentence.
    pub fn message(&self) -> &str {
        &self.inner.message
    }

    /// The stretch of source to blame, if any is.
    pub fn place(&self) -> Option<Place<'_>> {
        self.inner.primary.as_ref().map(|label| self.labelled(label))
    }

    /// The name of the source to blame, if any is.
    pub fn file(&self) -> Option<&str> {
        Some(self.place()?.file)
    }

    /// The line to blame, from 1.
    pub fn line(&self) -> Option<u32> {
        Some(self.place()?.line)
    }

    /// The column to blame, from 1, in characters.
    pub fn column(&self) -> Option<u32> {
        Some(self.place()?.column)
    }

    /// Further places, such as each step by which a name reaches a value.
    pub fn related(&self) -> impl Iterator<Item = Place<'_>> {
        let in_user_source = |label: &&Label| !self.sources.get(label.span.source).builtin;
        self.inner.labels.iter().filter(in_user_source).map(|label| self.labelled(label))
    }

    /// After a failure while running, the script's calls that led to it, the innermost first.
    pub fn frames(&self) -> impl Iterator<Item = Frame<'_>> {
        self.backtrace.iter().flat_map(|it| self.listed(&it.frames, it.omitted))
    }

    /// For an `Err` that has ended a top level, `main` or a test: the place where it began, and then each
    /// `?` that passed it on.
    ///
    /// ```
    /// let source = "fn load() -> Result<Int> { Err(\"no\") }\nload()?";
    /// let error = lozenge::Engine::new().eval::<i64>(source).unwrap_err();
    /// let places: Vec<_> = error.diagnostics()[0].error_trace().map(|it| it.function).collect();
    /// assert_eq!(places, ["load", "<top level>"]);
    /// ```
    pub fn error_trace(&self) -> impl Iterator<Item = Frame<'_>> {
        let trace = self.backtrace.iter().map(|it| &it.error_trace);
        trace.flat_map(|it| self.listed(&it.frames, it.omitted))
    }

    fn listed<'a>(
        &'a self,
        frames: &'a [vm::Frame],
        (omitted, omitted_after): (usize, usize),
    ) -> impl Iterator<Item = Frame<'a>> {
        frames.iter().enumerate().map(move |(position, frame)| Frame {
            function: &frame.function,
            place: Place::new(&self.sources, frame.span, ""),
            omitted_before: if position == omitted_after { omitted } else { 0 },
        })
    }

    /// Further remarks. After a failure while running, they hold the script's backtrace as text.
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
            json_place(self.place()),
            self.help().map_or("null".into(), quoted),
            notes.join(","),
            related.collect::<Vec<_>>().join(","),
        )
    }

    fn labelled<'a>(&'a self, label: &'a Label) -> Place<'a> {
        Place::new(&self.sources, label.span, &label.message)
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
