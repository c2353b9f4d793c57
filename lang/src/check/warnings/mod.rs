//! The third pass: finds code that may run, but does not do what it seems to say.
//!
//! `walk` goes over the program once, and records a `trace` of what it reads, changes and calls.
//! Each kind of warning has a module that searches that trace. None of them knows about qualifiers.
//!
//! Invariant: a false alarm is worse than a missed warning. A search that is unsure, or has spent
//! its budget, reports nothing.

mod deprecated;
mod effects;
mod entry_points;
mod lost_change;
mod place;
mod stale_read;
mod trace;
mod unreachable;
mod unused;
mod unused_result;
mod walk;

use crate::diagnostic::Diagnostic;
use crate::hir::{ExprId, ExprKind, FnId, Function, Program};
use crate::library::Library;
use crate::source::Span;

/// The most warnings that are reported. Rendering each one costs a pass over the source text.
pub const MAX_WARNINGS: usize = 100;

/// The warnings about a program that has no errors, in the order of its text.
pub fn check(program: &Program, library: &Library) -> Vec<Diagnostic> {
    let trace = walk::trace(program);
    let effects = effects::Effects::of(program, &trace);
    let mut warnings = Warnings::default();
    // The kinds that are likeliest to be bugs come first, so that they are the ones shown if there
    // are too many.
    unused_result::check(program, &trace, &effects, &mut warnings);
    lost_change::check(program, &trace, &effects, &mut warnings);
    stale_read::check(program, &trace, &mut warnings);
    unreachable::check(program, &trace, &mut warnings);
    entry_points::check(program, &library.entry_points, &mut warnings);
    deprecated::check(program, &mut warnings);
    unused::check(program, &trace, &mut warnings);
    warnings.finish()
}

#[derive(Default)]
struct Warnings {
    found: Vec<Diagnostic>,
    left_out: usize,
}

impl Warnings {
    fn add(&mut self, warning: impl FnOnce() -> Diagnostic) {
        if self.found.len() < MAX_WARNINGS {
            self.found.push(warning());
        } else {
            self.left_out += 1;
        }
    }

    fn finish(mut self) -> Vec<Diagnostic> {
        self.found.sort_by_key(Diagnostic::span);
        // An arm is there once for each of its alternatives, if those lend names.
        self.found.dedup();
        if let (Some(last), 1..) = (self.found.last_mut(), self.left_out) {
            let all = MAX_WARNINGS + self.left_out;
            last.notes.push(format!("only {MAX_WARNINGS} of the {all} warnings are shown"));
        }
        self.found
    }
}

/// The steps that one search may still take. It keeps the search linear in the program.
struct Budget(usize);

impl Budget {
    fn for_program(program: &Program) -> Budget {
        const BASE: usize = 100_000;
        const PER_NODE: usize = 32;
        Budget(BASE + PER_NODE * (program.exprs.len() + program.patterns.len()))
    }

    /// Charges `steps` to the budget, and returns whether any is left.
    fn spend(&mut self, steps: usize) -> bool {
        self.0 = self.0.saturating_sub(steps);
        self.0 > 0
    }
}

/// Whether the name begins with `_`, which turns off warnings about it.
fn is_silenced(name: &str) -> bool {
    name.starts_with('_')
}

/// Whether to look for warnings in a function. Those of the library are inspected only when the
/// library itself is being checked.
fn is_inspected(program: &Program, function: FnId) -> bool {
    program[function].module.is_some() || program.verify_library
}

/// The built-in function that an expression calls.
fn built_in_called(program: &Program, expr: ExprId) -> Option<&Function> {
    let ExprKind::Call { callee, .. } = program[expr].kind else { return None };
    let ExprKind::Function(function) = program[callee].kind else { return None };
    Some(&program[function]).filter(|function| function.is_built_in)
}

/// The source under a span in backticks, or `fallback` if it is too long for a message.
fn quote(program: &Program, span: Span, fallback: &str) -> String {
    program.sources.excerpt(span).map_or(fallback.into(), |text| format!("`{text}`"))
}
