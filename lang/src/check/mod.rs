//! Decides whether a script may run.
//!
//! The first pass, `plain`, resolves names and infers types without qualifiers. The second,
//! [`qualifiers`], runs only if the first found nothing, and works out what each value can reach.
//! If neither found an error, [`warnings`] looks for code that does not do what it says.
//!
//! Invariant: only this module can make a [`Checked`], so unchecked code cannot be compiled. It
//! reads no file and prints nothing: further modules come through a [`Loader`].

mod offer;
mod plain;
pub mod qualifiers;
pub mod warnings;

use std::sync::Arc;

use crate::diagnostic::Diagnostic;
use crate::hir;
use crate::library::Library;
use crate::source::Source;
use qualifiers::Qualifiers;

/// Finds the modules that a script imports.
pub trait Loader {
    /// The source of `lib::text`, given as `["lib", "text"]`; `None` if there is no such module.
    /// An error says why one that exists cannot be read.
    fn load(&self, path: &[&str]) -> Result<Option<Source>, String>;

    /// What the script that `needs mod name` stands for offers, in the same way.
    fn link(&self, _name: &str) -> Result<Option<Arc<hir::Offer>>, String> {
        Ok(None)
    }
}

/// The loader of a script that stands alone.
pub struct NoModules;

impl Loader for NoModules {
    fn load(&self, _: &[&str]) -> Result<Option<Source>, String> {
        Ok(None)
    }
}

/// What to check.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub library: &'a Library,
    pub loader: &'a dyn Loader,
    /// The entry script, or the lines of a session so far.
    pub entries: &'a [Arc<Source>],
    /// Each entry sees all that the earlier ones declared and may declare a name again, and its
    /// last expression is kept as [`hir::Module::answer`].
    pub session: bool,
    /// The entries that failed while running. What they did still counts, but later entries do not
    /// see their names, which may have no value.
    pub failed: &'a [usize],
    /// Go on after a syntax error, as an editor wants. The syntax errors alone are reported.
    pub tolerant: bool,
    /// The memory limit that the script will run under, which also bounds its source and the
    /// memory that checking it takes.
    pub memory: usize,
    pub qualifiers: qualifiers::Options,
}

/// The memory limit of a script for which nobody has chosen one.
pub const DEFAULT_MEMORY: usize = 1 << 30;

impl<'a> Request<'a> {
    pub fn new(library: &'a Library, loader: &'a dyn Loader, entries: &'a [Arc<Source>]) -> Self {
        let qualifiers = qualifiers::Options::default();
        Request {
            library,
            loader,
            entries,
            session: false,
            failed: &[],
            tolerant: false,
            memory: DEFAULT_MEMORY,
            qualifiers,
        }
    }
}

/// All that the checker learnt, whatever its verdict.
#[derive(Clone)]
pub struct Analysis {
    pub program: hir::Program,
    /// Present if the first pass found no error.
    pub qualifiers: Option<Qualifiers>,
    pub diagnostics: Vec<Diagnostic>,
}

/// A program that the checker accepted.
#[derive(Clone)]
pub struct Checked {
    program: hir::Program,
    qualifiers: Qualifiers,
    warnings: Vec<Diagnostic>,
}

pub fn check(request: Request<'_>) -> Analysis {
    contained(|| {
        let mut analysis = second_pass(plain::check(&request), request.qualifiers);
        // What one line of a session leaves unused, the next may use.
        if !request.session && !analysis.has_errors() {
            analysis.diagnostics.extend(warnings::check(&analysis.program, request.library));
        }
        analysis
    })
}

/// Checks every declaration of a library from position `first` on, used or not, bodies included.
pub fn check_library(library: &Library, first: usize) -> Analysis {
    contained(|| second_pass(plain::check_library(library, first), qualifiers::Options::default()))
}

/// A bug in the checker leaves an empty program, with one error whose code is `internal`.
fn contained(check: impl FnOnce() -> Analysis) -> Analysis {
    crate::internal::contain(check).unwrap_or_else(|bug| Analysis {
        program: hir::Program::default(),
        qualifiers: None,
        diagnostics: vec![Diagnostic::unplaced(bug.code(), bug.message())],
    })
}

fn second_pass(
    plain::Typed { program, mut diagnostics, memory_left }: plain::Typed,
    options: qualifiers::Options,
) -> Analysis {
    let mut qualifiers = None;
    if !diagnostics.iter().any(Diagnostic::is_error) {
        let options = qualifiers::Options { memory: options.memory.min(memory_left), ..options };
        let (facts, found) = qualifiers::check(&program, options);
        qualifiers = Some(facts);
        diagnostics.extend(found);
    }
    Analysis { program, qualifiers, diagnostics }
}

impl Analysis {
    pub fn has_errors(&self) -> bool {
        self.diagnostics.iter().any(Diagnostic::is_error)
    }

    /// The accepted program, or this analysis back if it holds an error.
    pub fn accept(self) -> Result<Checked, Box<Analysis>> {
        if self.has_errors() { Err(Box::new(self)) } else { self.accept_despite_qualifiers() }
    }

    /// Ignores the second pass's verdict, so that tests can show that the audit sees real breaches.
    #[doc(hidden)]
    pub fn accept_despite_qualifiers(self) -> Result<Checked, Box<Analysis>> {
        match self {
            Analysis { program, qualifiers: Some(qualifiers), diagnostics: mut warnings } => {
                warnings.retain(|diagnostic| !diagnostic.is_error());
                Ok(Checked { program, qualifiers, warnings })
            }
            refused => Err(Box::new(refused)),
        }
    }
}

impl Checked {
    pub fn program(&self) -> &hir::Program {
        &self.program
    }

    pub fn qualifiers(&self) -> &Qualifiers {
        &self.qualifiers
    }

    pub fn warnings(&self) -> &[Diagnostic] {
        &self.warnings
    }

    /// What other scripts can use of this one through a link.
    pub fn offer(&self) -> hir::Offer {
        offer::make(&self.program, &self.qualifiers)
    }

    /// A copy of the program after a rewrite that keeps its meaning, such as the audit's, and what
    /// the rewrite returned.
    pub(crate) fn rewritten<R>(
        &self,
        rewrite: impl FnOnce(&mut hir::Program) -> R,
    ) -> (Checked, R) {
        let mut copy = self.clone();
        let result = rewrite(&mut copy.program);
        (copy, result)
    }
}
