//! What the checker makes of a source, whether or not it accepts it.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use lozenge_lang::check;
use lozenge_lang::check::qualifiers::Binder;
use lozenge_lang::source::{Source, Span};

use super::ide::{Completion, Ide, Signature};
use crate::store::session::answer_type;
use crate::{CompileOptions, Diagnostic, Engine, Place, Script};

/// All that the checker has learnt about a script, which may be half written. It is several times
/// larger than a [`Script`].
///
/// An offset counts the bytes of [`Analysis::source`]. One that lies inside a character or past the
/// end is moved back.
pub struct Analysis {
    pub(super) checked: check::Analysis,
    diagnostics: Vec<Diagnostic>,
    engine: Engine,
}

/// What an editor shows for the word under the pointer.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Hover<'a> {
    /// The word.
    pub place: Place<'a>,
    /// Its declaration with its qualified type, what it reaches, and its doc comment.
    pub markdown: String,
}

impl Analysis {
    /// Checks a source as [`Engine::compile_with_options`] does, but goes on after a syntax error.
    pub fn new(engine: &Engine, name: &str, source: &str, options: CompileOptions<'_>) -> Analysis {
        let entry = [Arc::new(Source::new(name, source))];
        Analysis::from_checker(engine, engine.check(&entry, options, None, true))
    }

    /// Checks again a script that `engine` has compiled, from the sources that the script keeps.
    pub fn of_script(engine: &Engine, script: &Script) -> Analysis {
        Analysis::from_checker(engine, engine.check_again(script))
    }

    pub(crate) fn from_checker(engine: &Engine, checked: check::Analysis) -> Analysis {
        let diagnostics = Diagnostic::all(checked.diagnostics.clone(), &checked.program.sources);
        Analysis { checked, diagnostics, engine: engine.clone() }
    }

    /// The errors and warnings, those of imported modules among them.
    pub fn diagnostics(&self) -> &[Diagnostic] {
        &self.diagnostics
    }

    /// Whether any of them is an error.
    pub fn has_errors(&self) -> bool {
        self.checked.has_errors()
    }

    /// The text of the script, without any byte-order mark. It is empty if it was too large to check.
    pub fn source(&self) -> &str {
        let program = &self.checked.program;
        program.entry().map_or("", |entry| &program.sources.get(entry.source).text)
    }

    /// The bytes of the word that `offset` touches. The range is empty if there is none.
    pub fn word_at(&self, offset: usize) -> Range<usize> {
        self.ide().map_or(0..0, |ide| ide.word_at(offset))
    }

    /// Describes the name at `offset`.
    pub fn hover(&self, offset: usize) -> Option<Hover<'_>> {
        let (word, markdown) = self.ide()?.hover(offset)?;
        Some(Hover { place: self.place(word), markdown })
    }

    /// Where the name at `offset` is declared, unless it is a built-in or the host's.
    pub fn definition(&self, offset: usize) -> Option<Place<'_>> {
        let (sources, span) = self.ide()?.definition(offset)?;
        Some(Place::new(sources, span, ""))
    }

    /// All that could take the place of the word at `offset`, sorted by name, whatever that word
    /// begins with.
    pub fn completions(&self, offset: usize) -> Vec<Completion> {
        self.ide().map_or(Vec::new(), |ide| ide.completions(offset))
    }

    /// The signature of the call whose arguments `offset` is in.
    pub fn signature(&self, offset: usize) -> Option<Signature> {
        self.ide()?.signature(self.source().floor_char_boundary(offset))
    }

    /// Each top-level variable, function and method with its qualified type, in the order of the
    /// text. There are none if an error kept the checker from working the qualifiers out.
    pub fn types(&self) -> Vec<(String, String)> {
        let program = &self.checked.program;
        let Some(qualifiers) = &self.checked.qualifiers else { return Vec::new() };
        let mut names = Vec::new();
        for module in program.modules.values().filter(|module| module.path.is_empty()) {
            for &id in &module.vars {
                names.push((program[id].span, program[id].name.to_string(), Binder::Var(id)));
            }
            for &id in &module.functions {
                let function = &program[id];
                let name = match &function.owner {
                    Some(owner) => format!("{owner}::{}", function.name),
                    None => function.name.to_string(),
                };
                names.push((function.name_span, name, Binder::Function(id)));
            }
        }
        names.sort();
        names
            .into_iter()
            .map(|(_, name, binder)| (name, qualifiers.show(program, binder)))
            .collect()
    }

    /// For an accepted line of a [`Session`](super::Session) that ends in an expression, the
    /// qualified type of that expression.
    pub fn answer_type(&self) -> Option<String> {
        answer_type(&self.checked)
    }

    fn ide(&self) -> Option<Ide<'_>> {
        Ide::of_entry(&self.checked, self.engine.library())
    }

    fn place(&self, span: Span) -> Place<'_> {
        Place::new(&self.checked.program.sources, span, "")
    }
}

impl fmt::Debug for Analysis {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Analysis").field("diagnostics", &self.diagnostics).finish_non_exhaustive()
    }
}
