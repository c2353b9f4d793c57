//! Runs the pass, and runs it again with other choices if it refuses the program.
//!
//! Two choices accept some programs and refuse others, so neither can be made for all: which types
//! are [linked](super::linked), and whether [results are widened](super::observed_generics). The
//! first run has no linked type and widens nothing. Each run is sound by itself, and has the whole
//! of the limits.

use foldhash::HashSet;

use super::finding::{Mistake, Refusal};
use super::limits::Budget;
use super::linked::{Linked, Reason};
use super::memory::Meter;
use super::observed_generics::Widening;
use super::validate::{Inferred, Validator};
use super::walk::Checker;
use super::webs::Webs;
use super::{Options, Qualifiers};
use crate::diagnostic::Diagnostic;
use crate::hir::Program;

/// What one run assumes.
#[derive(Clone)]
struct Choices {
    linked: Linked,
    /// The least sure reason for which a type is linked.
    reason: Option<Reason>,
    widening: Widening,
}

const AS_WRITTEN: Widening = Widening::Withheld { matters: false };

/// How a run has refused the program.
#[derive(Clone, Copy)]
struct Score {
    /// How many lines it refuses.
    errors: usize,
    /// A value reaches something where nothing is admitted, as in a hole that no web fills.
    has_closed_hole: bool,
    /// A value cannot be stored or returned.
    has_escape: bool,
}

/// Checks a program in which the first pass found no error.
pub fn check(program: &Program, options: Options) -> (Qualifiers, Vec<Diagnostic>) {
    let mut choices = Choices { linked: Linked::default(), reason: None, widening: AS_WRITTEN };
    let mut untried = None;
    let mut best: Option<(Choices, Score)> = None;
    loop {
        let (checker, refusals) = run(program, options, &choices);
        // A program that has passed a limit is not checked again.
        if refusals.is_empty() || checker.budget.passed.is_some() {
            return conclude(checker, refusals);
        }
        let score = Score::of(program, &refusals);
        let is_best = best.as_ref().is_none_or(|(_, best)| score.is_better(*best, &choices));
        let (best_choices, best_score) = match &mut best {
            Some(best) if !is_best => best,
            best => best.insert((choices.clone(), score)),
        };
        if checker.widening.get() == (Widening::Withheld { matters: true }) {
            choices.widening = Widening::Applied;
            continue;
        }
        let untried = untried
            .get_or_insert_with(|| Linked::choices(program, &checker.webs.holes).into_iter());
        // A loan from a web is checked only when it runs, so that alone is no reason to make one.
        match untried.find(|it| it.0 != Reason::IsShared || best_score.has_escape) {
            Some((reason, linked)) => {
                choices = Choices { linked, reason: Some(reason), widening: AS_WRITTEN }
            }
            None if is_best => return conclude(checker, refusals),
            None => {
                // Only one run is held in memory at a time, so the best one has to be repeated.
                drop((checker, refusals));
                let (checker, refusals) = run(program, options, best_choices);
                return conclude(checker, refusals);
            }
        }
    }
}

impl Score {
    fn of(program: &Program, refusals: &[Refusal]) -> Score {
        let (mut lines, mut has_closed_hole, mut has_escape) = (HashSet::default(), false, false);
        for Refusal { blame, mistake } in refusals {
            let starts = program.sources.get(blame.span.source).line_starts();
            lines.insert((blame.span.source, starts.partition_point(|&it| it <= blame.span.start)));
            match mistake {
                Mistake::NotCovered { allowed, .. } => {
                    has_closed_hole |= allowed.is_empty();
                    has_escape = true;
                }
                Mistake::Stuck { .. } | Mistake::CellOutlives { .. } => has_escape = true,
                _ => {}
            }
        }
        Score { errors: lines.len(), has_closed_hole, has_escape }
    }

    /// Whether the errors of a run with these choices are more worth reporting than the `best` so far.
    fn is_better(self, best: Score, choices: &Choices) -> bool {
        match (choices.widening, choices.reason) {
            (Widening::Applied, _) => {
                self.errors <= best.errors && (best.has_closed_hole || !self.has_closed_hole)
            }
            // An error that a web mends is not worth reporting, however few there are.
            (_, Some(Reason::HoldsCells | Reason::HoldsFunctions))
                if best.has_closed_hole || best.has_escape && !self.has_escape =>
            {
                true
            }
            _ => self.errors < best.errors,
        }
    }
}

fn run<'p>(
    program: &'p Program,
    options: Options,
    choices: &Choices,
) -> (Checker<'p>, Vec<Refusal>) {
    let _meter = Meter::start(options.memory);
    let mut checker = Checker::new(program, Budget::new(program, options.base_steps));
    checker.widening.set(choices.widening);
    checker.webs = Webs::new(choices.linked.clone());
    checker.inferred = options.validate.then(Inferred::default);
    let findings = checker.solve();
    checker.add_exported_handlers();
    let refusals = checker.judge(findings);
    // The last charge may have come after the last step.
    checker.budget.spend(0);
    (checker, refusals)
}

fn conclude(checker: Checker<'_>, refusals: Vec<Refusal>) -> (Qualifiers, Vec<Diagnostic>) {
    let mut diagnostics = checker.explain(refusals);
    if let Some(inferred) = checker.inferred.as_ref().filter(|_| diagnostics.is_empty()) {
        let Checker { program, names, functions, .. } = &checker;
        diagnostics.extend(Validator { program, names, functions, inferred }.validate());
    }
    let results = checker.functions.map(|facts| {
        facts.result.as_ref().map(|result| result.qualifier.clone()).unwrap_or_default()
    });
    let moved = checker.moved_names.into_values().flatten().collect();
    let Checker { names, needs, constructors, runs_handlers, webs, .. } = checker;
    let cells_in_webs = webs.cells;
    let qualifiers =
        Qualifiers { names, results, needs, constructors, moved, cells_in_webs, runs_handlers };
    (qualifiers, diagnostics)
}
