//! Collects what is wrong with a manifest and its scripts, so that one load tells all of it.

use lozenge_lang::diagnostic::{self as lang, Code};
use lozenge_lang::source::{Source, SourceId, Sources, Span};

use super::yaml::{self, Node};
use crate::{Diagnostic, Error, Script};

/// The manifest is the first source of every diagnostic about it.
pub(super) const MANIFEST: SourceId = SourceId(0);
/// The `plugin.yaml` is the second source of a report on a package.
pub(super) const PACKAGE: SourceId = SourceId(1);
/// The most diagnostics that are kept. Nobody reads more, and showing one costs a pass over the text.
const MAX_DIAGNOSTICS: usize = 100;

#[derive(Clone)]
pub(super) struct Report {
    sources: Sources,
    diagnostics: Vec<Diagnostic>,
    errors: usize,
}

impl Report {
    pub fn new(manifest: Source) -> Report {
        let mut sources = Sources::default();
        sources.add(manifest);
        Report { sources, diagnostics: Vec::new(), errors: 0 }
    }

    /// An empty report on the same manifest.
    pub fn anew(&self) -> Report {
        Report { sources: self.sources.clone(), diagnostics: Vec::new(), errors: 0 }
    }

    /// An empty report on a package of the same manifest.
    pub fn with_package(&self, package: Source) -> Report {
        let mut report = self.anew();
        report.sources.add(package);
        report
    }

    /// The tree of one of its sources, or nothing once its error has been noted.
    pub fn parse(&mut self, source: SourceId) -> Option<Node> {
        self.take(yaml::parse(&self.sources.get(source).text, source))
    }

    #[cfg(feature = "lock")]
    pub fn sources(&self) -> &Sources {
        &self.sources
    }

    pub fn diagnostics(&self) -> &[Diagnostic] {
        &self.diagnostics
    }

    pub fn has_errors(&self) -> bool {
        self.errors > 0
    }

    pub fn is_full(&self) -> bool {
        self.errors >= MAX_DIAGNOSTICS
    }

    pub fn add(&mut self, diagnostic: lang::Diagnostic) {
        self.keep(Diagnostic::from_lang(diagnostic, &self.sources));
    }

    /// Adds a diagnostic about the manifest that also points at a place in a script.
    pub fn add_with(
        &mut self,
        diagnostic: lang::Diagnostic,
        script: &Script,
        span: Span,
        label: &str,
    ) {
        let mut sources = self.sources.clone();
        let source = sources.add(script.interface().sources.get(span.source).clone());
        self.keep(Diagnostic::from_lang(
            diagnostic.with_label(Span { source, ..span }, label),
            &sources,
        ));
    }

    pub fn extend(&mut self, diagnostics: &[Diagnostic]) {
        diagnostics.iter().cloned().for_each(|diagnostic| self.keep(diagnostic));
    }

    /// The value, or nothing once its error has been noted.
    pub fn take<T>(&mut self, result: Result<T, lang::Diagnostic>) -> Option<T> {
        result.map_err(|diagnostic| self.add(diagnostic)).ok()
    }

    pub fn warn(&mut self, code: Code, span: Span, message: String) {
        self.add(lang::Diagnostic::warning(code, span, message));
    }

    /// Fails if an error has been noted.
    pub fn verdict(&self) -> Result<(), Error> {
        if self.has_errors() { Err(self.refusal()) } else { Ok(()) }
    }

    pub fn refusal(&self) -> Error {
        self.diagnostics.clone().into()
    }

    fn keep(&mut self, diagnostic: Diagnostic) {
        let is_error = diagnostic.inner.is_error();
        let alike = if is_error { self.errors } else { self.diagnostics.len() - self.errors };
        // A mistake in an anchor that is used twice, or in a script that two plugins share, is found
        // twice but reported once.
        let repeats = |known: &Diagnostic| {
            known.message() == diagnostic.message()
                && known.inner.span() == diagnostic.inner.span()
                && known.file() == diagnostic.file()
        };
        if alike < MAX_DIAGNOSTICS && !self.diagnostics.iter().any(repeats) {
            self.errors += usize::from(is_error);
            self.diagnostics.push(diagnostic);
        }
    }
}
