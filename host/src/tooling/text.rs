//! What can be said of a source, or done to it, without checking it.

use std::borrow::Cow;

use lozenge_lang::diagnostic;
use lozenge_lang::source::{Source, SourceId, Sources};
use lozenge_lang::syntax;

use crate::{Error, Result};

/// The longest source that is parsed, in bytes.
pub const MAX_SOURCE_BYTES: usize = syntax::MAX_SOURCE_BYTES;

/// Whether a text parses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Syntax {
    /// It does.
    Valid,
    /// Its first mistake is that it ends too soon, so more lines could complete it.
    Unfinished,
    /// It has some other mistake.
    Invalid,
}

/// Parses a text, as a REPL does to tell whether its input has ended.
pub fn syntax(source: &str) -> Syntax {
    match syntax::parse(source, SourceId::default()) {
        parsed if parsed.diagnostics.is_empty() => Syntax::Valid,
        parsed if parsed.unfinished => Syntax::Unfinished,
        _ => Syntax::Invalid,
    }
}

/// The source in the standard layout, without any byte-order mark. It fails with the syntax errors,
/// which call the source `name`.
///
/// ```
/// assert_eq!(lozenge::tooling::format("a.loz", "let x=[1,2];")?, "let x = [1, 2];\n");
/// # Ok::<(), lozenge::Error>(())
/// ```
pub fn format(name: &str, source: &str) -> Result<String> {
    let mut sources = Sources::default();
    let id = sources.add(Source::new(name, source));
    syntax::format(&sources.get(id).text, id).map_err(|errors| Error::from_lang(errors, &sources))
}

/// The text with each character that could drive a terminal replaced, as in a rendered diagnostic.
pub fn neutralise(text: &str) -> Cow<'_, str> {
    diagnostic::neutralise(text)
}

/// The known word that a misspelt one most resembles, if any comes close.
pub fn closest<'a>(misspelt: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    diagnostic::closest(misspelt, known)
}
