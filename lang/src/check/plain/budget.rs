//! The limits that keep a short source from costing much time or memory, here or in a later phase.
//!
//! Invariant: the first limit that is reached is the last error reported. From then on all types
//! unify, and no further expression is checked.

use super::Checker;
use crate::diagnostic::{Code, Diagnostic};
use crate::hir::{Ty, TyKind};
use crate::source::{Sources, Span};

/// The most nodes that a type may have when written out.
const MAX_TYPE_SIZE: u32 = 10_000;
/// Twice the nesting that the parser allows, so any type that can be written fits.
const MAX_TYPE_DEPTH: u32 = 512;
/// The steps of work on types and patterns that any program may take. Each byte of source adds
/// `WORK_PER_BYTE`.
const BASE_WORK: i64 = 3_000_000;
const WORK_PER_BYTE: i64 = 20;
/// Each expression takes a few hundred bytes on its way to bytecode. A file of the largest size has
/// fewer than this if it is ordinary code.
const MAX_EXPRESSIONS: usize = 4_000_000;
/// A function or a closure counts as this many expressions.
const FUNCTION_WEIGHT: usize = 8;

pub(super) struct Budget {
    work_left: i64,
    expressions: usize,
    pub exhausted: bool,
    /// The location to report if a limit is reached now.
    pub span: Span,
}

impl Budget {
    pub fn for_sources(sources: &Sources) -> Budget {
        let bytes: usize = sources.iter().map(|(_, source)| source.text.len()).sum();
        Budget {
            work_left: BASE_WORK + WORK_PER_BYTE * bytes as i64,
            expressions: MAX_EXPRESSIONS,
            exhausted: false,
            span: Span::default(),
        }
    }
}

impl Checker<'_> {
    /// Charges `steps` to the budget, and returns whether checking may continue.
    pub(super) fn work(&mut self, steps: usize) -> bool {
        self.budget.work_left -= steps as i64;
        if self.budget.work_left < 0 {
            self.exhaust(
                "this program takes too much work to check",
                "make its types and patterns simpler",
            );
        }
        !self.budget.exhausted
    }

    /// Whether the program may have one more expression.
    pub(super) fn has_room(&mut self) -> bool {
        let size = self.program.exprs.len() + FUNCTION_WEIGHT * self.program.functions.len();
        if size > self.budget.expressions && !self.budget.exhausted {
            let message =
                format!("this program has more than {} expressions", self.budget.expressions);
            self.exhaust(
                &message,
                "keep large data in a file or a string, and decode it while running",
            );
        }
        !self.budget.exhausted
    }

    fn exhaust(&mut self, message: &str, help: &str) {
        if !std::mem::replace(&mut self.budget.exhausted, true) {
            self.diagnostics
                .push(Diagnostic::error(Code::Limit, self.budget.span, message).with_help(help));
        }
    }

    pub(super) fn intern(&mut self, kind: TyKind) -> Ty {
        let ty = self.program.types.intern(kind);
        if self.program.types.size(ty) <= MAX_TYPE_SIZE
            && self.program.types.depth(ty) <= MAX_TYPE_DEPTH
        {
            return ty;
        }
        let message =
            format!("this type has more than {MAX_TYPE_SIZE} parts or {MAX_TYPE_DEPTH} levels");
        self.exhaust(&message, "give a part of it a name with `struct` or `enum`");
        Ty::ERROR
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::check::plain::load::load;
    use crate::check::{NoModules, Request};
    use crate::library::Library;
    use crate::source::Source;

    /// The codes of the errors in `text`, under a limit of 100 expressions. The real limit takes
    /// gigabytes to reach.
    fn codes(text: &str) -> Vec<Code> {
        let (library, trees) = (Library::core(), typed_arena::Arena::new());
        let entries = [Arc::new(Source::new("script.loz", text))];
        let mut checker = Checker::new(&library, &trees);
        let (units, _) = load(
            &Request::new(&library, &NoModules, &entries),
            &trees,
            &mut checker.program.sources,
        );
        checker.budget.expressions = 100;
        checker.module(&units[0], None, false);
        checker.finish().1.iter().map(|diagnostic| diagnostic.code).collect()
    }

    #[test]
    fn expressions_and_closures_are_counted() {
        assert_eq!(codes(&"1;".repeat(100)), []);
        assert_eq!(codes(&"1;".repeat(200)), [Code::Limit]);
        assert_eq!(codes(&"|| 1;".repeat(10)), []);
        assert_eq!(codes(&"|| 1;".repeat(12)), [Code::Limit]);
    }
}
