//! The limits that keep a short source from costing much time or memory, here or in a later phase.
//!
//! Invariant: the first limit that is reached is the last error. From then on all types fit, and
//! no further expression is looked at.

use super::Checker;
use crate::diagnostic::{Code, Diagnostic};
use crate::hir::{Ty, TyKind};
use crate::source::{Sources, Span};

/// The most nodes that a type may have when written out.
const MAX_TYPE_SIZE: u32 = 10_000;
/// Twice the nesting that the parser allows, so any type that can be written fits.
const MAX_TYPE_DEPTH: u32 = 512;
/// Steps of work on types and patterns that any program may take, and more for each byte of it.
const BASE_WORK: i64 = 3_000_000;
const WORK_PER_BYTE: i64 = 20;
/// Each expression takes some hundred bytes on its way to bytecode. Ordinary code has fewer than
/// this many in its first mebibyte, and so only text that was made to be dense is refused.
const BASE_EXPRESSIONS: usize = 220_000;
const BASE_BYTES: usize = 1 << 20;
const BYTES_PER_FURTHER_EXPRESSION: usize = 2;
const MAX_EXPRESSIONS: usize = 4_000_000;
/// A function or closure takes as much as this many expressions.
const FUNCTION_WEIGHT: usize = 3;

pub(super) struct Budget {
    work_left: i64,
    expressions: usize,
    pub exhausted: bool,
    /// What to blame if a limit is reached now.
    pub place: Span,
}

impl Budget {
    pub fn for_sources(sources: &Sources) -> Budget {
        let bytes: usize = sources.iter().map(|(_, source)| source.text.len()).sum();
        let further = bytes.saturating_sub(BASE_BYTES) / BYTES_PER_FURTHER_EXPRESSION;
        Budget {
            work_left: BASE_WORK + WORK_PER_BYTE * bytes as i64,
            expressions: (BASE_EXPRESSIONS + further).min(MAX_EXPRESSIONS),
            exhausted: false,
            place: Span::default(),
        }
    }
}

impl Checker<'_> {
    /// Pays for some steps, and says whether the checker may go on.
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
            let message = format!(
                "this program has more than the {} expressions that its length allows",
                self.budget.expressions
            );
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
                .push(Diagnostic::error(Code::Limit, self.budget.place, message).with_help(help));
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
