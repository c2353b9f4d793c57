//! The limits that keep a short source from costing much time or memory, here or in a later phase.
//!
//! Invariant: the first limit that is reached is the last error reported. From then on all types
//! unify, and no further expression is checked.

use foldhash::HashSet;

use super::Checker;
use crate::diagnostic::{Code, Diagnostic};
use crate::hir::{FnId, Ty, TyKind};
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
/// The stack that it takes to check one item in the middle of another, as when an alias names a
/// later one.
pub(super) const BYTES_PER_OPEN_ITEM: usize = 4096;

/// What it takes to compile the capture of one variable by one closure.
const BYTES_PER_CAPTURE: usize = 256;

/// What the typed tree takes to hold a name.
pub(super) fn name_bytes(name: &str) -> usize {
    name.len() + 32
}

pub(super) struct Budget {
    /// The bytes that the pass may hold.
    allowance: usize,
    /// The bytes of the syntax trees.
    tree_bytes: usize,
    /// The bytes that it holds outside the tables that [`Checker::held`] measures.
    other_bytes: usize,
    /// Each closure, with the declaration of each outside local that it or a closure inside it uses.
    captures: HashSet<(FnId, Span)>,
    work_left: i64,
    expressions: usize,
    pub exhausted: bool,
    /// The location to report if a limit is reached now.
    pub span: Span,
}

impl Budget {
    pub fn new(sources: &Sources, allowance: usize, tree_bytes: usize) -> Budget {
        let bytes: usize = sources.iter().map(|(_, source)| source.text.len()).sum();
        Budget {
            allowance,
            tree_bytes,
            other_bytes: 0,
            captures: HashSet::default(),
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
        self.has_memory()
    }

    fn held(&self) -> usize {
        let deferred = size_of_val(&*self.obligations) + size_of_val(&*self.instantiations);
        let tables = self.program.bytes() + self.states.bytes() + self.inference.bytes();
        self.budget.other_bytes.saturating_add(tables + deferred + self.budget.tree_bytes)
    }

    /// Whether checking may continue, as far as memory and the earlier limits go.
    pub(super) fn has_memory(&mut self) -> bool {
        if self.held() > self.budget.allowance {
            self.exhaust(
                "this program takes too much memory to check",
                "make its types and patterns smaller, or raise the memory limit",
            );
        }
        !self.budget.exhausted
    }

    /// Charges for memory that is about to be taken, and returns whether checking may continue.
    pub(super) fn hold(&mut self, bytes: usize) -> bool {
        self.budget.other_bytes = self.budget.other_bytes.saturating_add(bytes);
        self.has_memory()
    }

    /// As [`Checker::hold`], for memory that the caller charges later or frees at once.
    pub(super) fn could_hold(&mut self, bytes: usize) -> bool {
        let may_go_on = self.hold(bytes);
        self.release(bytes);
        may_go_on
    }

    pub(super) fn release(&mut self, bytes: usize) {
        self.budget.other_bytes = self.budget.other_bytes.saturating_sub(bytes);
    }

    /// Charges for the use of a local that `owner` declares. Every closure between there and here
    /// captures it, so nested closures can take far more to compile than their size suggests.
    pub(super) fn charge_captures(&mut self, declared: Span, owner: Option<FnId>) {
        let mut function = self.context.function;
        while let Some(closure) = function.filter(|_| function != owner)
            && self.budget.captures.insert((closure, declared))
            && self.hold(BYTES_PER_CAPTURE)
        {
            function = self.program[closure].parent;
        }
    }

    /// The bytes that the next pass may hold beside the program.
    pub(super) fn memory_left(&self) -> usize {
        self.budget.allowance.saturating_sub(self.program.bytes() + self.budget.other_bytes)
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
        self.has_memory()
    }

    fn exhaust(&mut self, message: &str, help: &str) {
        if !std::mem::replace(&mut self.budget.exhausted, true) {
            self.diagnostics
                .push(Diagnostic::error(Code::Limit, self.budget.span, message).with_help(help));
        }
    }

    pub(super) fn intern(&mut self, kind: TyKind) -> Ty {
        let ty = self.program.types.intern(kind);
        self.has_memory();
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

    /// The codes of the errors in `text`, under a budget that is lowered to be within easy reach.
    fn codes(text: &str, lower: impl FnOnce(&mut Budget)) -> Vec<Code> {
        let (library, trees) = (Library::core(), typed_arena::Arena::new());
        let entries = [Arc::new(Source::new("script.loz", text))];
        let mut checker = Checker::new(&library, &trees);
        let (units, ..) = load(
            &Request::new(&library, &NoModules, &entries),
            &trees,
            &mut checker.program.sources,
        );
        lower(&mut checker.budget);
        checker.module(&units[0], None, false);
        checker.finish().diagnostics.iter().map(|diagnostic| diagnostic.code).collect()
    }

    #[test]
    fn a_mistake_is_never_accepted_for_want_of_memory() {
        let text = "struct Pair<A> { left: A, right: Option<A> }
            type Flags = (Bool, Bool, Pair<Int>);
            impl<A> Pair<A> { fn left(self) -> A { self.left } }
            fn pick(flags: Flags) -> fn() -> Int {
                use Option::*;
                let (_, .., pair @ Pair { left, .. }) = flags;
                match flags { (true | false, true, _) => || left, (true, ..) => || pair.left() }
            }";
        let outcomes = (0..400).map(|step| codes(text, |budget| budget.allowance = step * 64));
        let mut outcomes: Vec<Vec<Code>> = outcomes.collect();
        outcomes.dedup();
        assert_eq!(outcomes, [[Code::Limit], [Code::Pattern]]);
    }

    #[test]
    fn expressions_and_closures_are_counted() {
        let codes = |text: &str| codes(text, |budget| budget.expressions = 100);
        assert_eq!(codes(&"1;".repeat(100)), []);
        assert_eq!(codes(&"1;".repeat(200)), [Code::Limit]);
        assert_eq!(codes(&"|| 1;".repeat(10)), []);
        assert_eq!(codes(&"|| 1;".repeat(12)), [Code::Limit]);
    }
}
