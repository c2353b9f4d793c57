//! Turns refusals into diagnostics: what is wrong, the chain of names that makes it so, and a fix.
//!
//! Invariant: a message uses only names that the author wrote. Regions and other hidden names are
//! described by the code that made them.
//!
//! A help must lead to a program that is accepted and still does what the author meant. So a copy is
//! offered only where no change would be lost, and a `move` only where no use would be left behind.

mod chain;
mod cover;
mod escape;
mod exclusive;
mod fields;
mod handlers;
mod loans;
mod moved;
mod overlap;
mod parts;
mod uses;
mod webs;
mod words;

use std::cell::RefCell;

use foldhash::{HashMap, HashSet};

use super::finding::{Blame, Mistake, Refusal, Role};
use super::limits::{Limit, MAX_TYPE_DEPTH, MAX_TYPE_SIZE};
use super::names::Kind;
use super::names::{NameId, Names};
use super::set::Member;
use super::set::Qualifier;
use super::walk::Checker;
use crate::diagnostic::{Code, Diagnostic};
use crate::hir::{ExprId, Program, Table};
use crate::source::{SourceId, Span};

/// The most errors that are explained, since each explanation searches the reachability graph.
pub const MAX_ERRORS: usize = 200;

#[derive(Clone, Copy)]
struct Explainer<'a> {
    program: &'a Program,
    names: &'a Names,
    qualifiers: &'a Table<ExprId, Qualifier>,
    kept: &'a HashMap<NameId, Vec<(NameId, Span)>>,
    /// The locals that more than one expression tries to store in something that outlives them.
    stored_twice: &'a HashSet<NameId>,
    links: &'a [(NameId, Span)],
    runs_handlers: bool,
    /// The source that the current error is in.
    source: SourceId,
    /// For each word that the current error has used, the declarations that it stood for.
    meanings: &'a RefCell<HashMap<String, HashSet<Span>>>,
}

impl Checker<'_> {
    /// The diagnostics, in source order. One mistake often fails several checks on the same line,
    /// so only the first refusal of each line is reported.
    pub fn explain(&self, refusals: Vec<Refusal>) -> Vec<Diagnostic> {
        if let Some((limit, span)) = self.budget.passed {
            return vec![past_limit(limit, span)];
        }
        let Checker { program, names, qualifiers, kept, .. } = self;
        let (stored_twice, source) = (&stored_twice(&refusals), SourceId::default());
        let meanings = &RefCell::default();
        let explainer = Explainer {
            program,
            names,
            qualifiers,
            kept,
            stored_twice,
            links: &self.webs.links,
            runs_handlers: self.runs_handlers,
            source,
            meanings,
        };
        let mut placed: Vec<_> =
            refusals.into_iter().map(|refusal| (explainer.place(refusal.blame), refusal)).collect();
        let mut lines = HashSet::default();
        placed.retain(|(span, _)| lines.insert((span.source, explainer.line(*span))));
        placed.sort_by_key(|(span, _)| *span);
        placed.truncate(MAX_ERRORS);
        placed
            .into_iter()
            .map(|(span, refusal)| {
                Explainer { source: span.source, ..explainer }.diagnostic(span, refusal)
            })
            .collect()
    }
}

fn stored_twice(refusals: &[Refusal]) -> HashSet<NameId> {
    let mut first = HashMap::default();
    let again = refusals.iter().filter_map(|refusal| {
        let Mistake::Stuck { culprit: Member::Name(name), .. } = refusal.mistake else {
            return None;
        };
        let value = refusal.blame.value?;
        (*first.entry(name).or_insert(value) != value).then_some(name)
    });
    again.collect()
}

fn past_limit(limit: Limit, span: Span) -> Diagnostic {
    let wrap = "wrap a part of it in a struct, whose fields do not count";
    let (message, help) = match limit {
        Limit::TypeSize => {
            (format!("the type of this has more than {MAX_TYPE_SIZE} tracked parts"), wrap)
        }
        Limit::TypeDepth => {
            (format!("the type of this nests more than {MAX_TYPE_DEPTH} levels deep"), wrap)
        }
        Limit::Walks => (
            "what the values in this code reach keeps changing as it is worked out".to_string(),
            "write the type of each variable that is assigned here, with a qualifier such as `^{name}` on its tracked parts",
        ),
        Limit::Memory => (
            "working out what these values reach takes too much memory".to_string(),
            "gather the variables that this code uses into a few lists or structs, or raise the memory limit",
        ),
        Limit::Work => (
            "working out what these values reach takes too long".to_string(),
            "split this code into functions, or write the types of the variables that it passes values through",
        ),
    };
    Diagnostic::error(Code::Limit, span, message).with_help(help)
}

impl Explainer<'_> {
    fn diagnostic(&self, span: Span, refusal: Refusal) -> Diagnostic {
        self.meanings.borrow_mut().clear();
        let explain = || {
            self.with_web_advice(
                self.refusal(span, refusal.clone()),
                refusal.blame,
                &refusal.mistake,
            )
        };
        let mut diagnostic = explain();
        // Only now is it known which words stand for several names, and so need telling apart.
        if self.meanings.borrow().values().any(|declarations| declarations.len() > 1) {
            diagnostic = explain();
        }
        if self.runs_handlers
            && let Some(help) = self.handler_help(&refusal.mistake)
        {
            diagnostic = diagnostic.with_help(help);
        }
        self.tidy(diagnostic).abridged()
    }

    fn refusal(&self, span: Span, Refusal { blame, mistake }: Refusal) -> Diagnostic {
        let is_arbitrary =
            |member: Member| member.name().is_some_and(|it| self.names[it].kind == Kind::Arbitrary);
        match mistake {
            Mistake::NotCovered { from, .. } | Mistake::Stuck { from, .. }
                if is_arbitrary(from) =>
            {
                self.depends_on_itself(span, blame)
            }
            Mistake::LoanBroken { name, by, used } => self.loan_broken(span, name, by, used),
            Mistake::LoanOutlived(var) => self.loan_outlived(span, var),
            Mistake::Stuck { culprit: Member::Name(name), .. }
            | Mistake::CellOutlives { culprit: name, .. }
                if let Some(var) = self.loan_of(name) =>
            {
                self.loan_outlived(span, var)
            }
            Mistake::NotCovered { from, culprit, allowed } => {
                self.not_covered(span, blame, from, culprit, &allowed)
            }
            Mistake::Incomparable => self.incomparable(span, blame),
            Mistake::ForgottenArgument(variant, index) => {
                self.forgotten_argument(span, variant, index)
            }
            Mistake::Miswritten(mistake) => cover::miswritten(span, mistake),
            Mistake::Overlap { fresh, other, permitted, witness } => {
                let witness = self.nearest(&fresh.qualifier, &other.qualifier, &permitted, witness);
                self.overlap(span, blame, [&fresh, &other], witness)
            }
            Mistake::LentWithinReach { root, place, other, witness } => {
                self.lent_within_reach(span, blame, (&root, &place), other.as_ref(), witness)
            }
            Mistake::Knot(witness, knot) if knot.owner == NameId::HOST => {
                self.handler_knot(span, witness.0)
            }
            Mistake::Knot(witness, knot) => self.knot(span, witness, knot),
            Mistake::Race { sides, witness } => self.race(span, sides, witness),
            Mistake::Stuck { from, culprit, region } => {
                self.stuck(span, blame, from, culprit, region)
            }
            Mistake::CellOutlives { culprit, region } => {
                self.cell_outlives(span, blame, culprit, region)
            }
            Mistake::Linked { separate, other } => self.linked(span, separate, other),
            Mistake::LentCellReturned(cell) => self.lent_cell_returned(span, blame, cell),
            Mistake::NotOwned(why) => self.not_owned(span, blame, why),
            Mistake::UsedAfterMove { name, moved, by } => {
                self.used_after_move(span, name, moved, by)
            }
            Mistake::MovedWhileHeld { moved, holder } => self.moved_while_held(span, moved, holder),
            Mistake::MovedInLoop { moved, around } => self.moved_in_loop(span, moved, around),
            Mistake::MovedFromEntryPoint { moved, keeper } => {
                self.moved_from_entry_point(span, moved, keeper)
            }
        }
    }

    /// The span to report: that of the offending value if it starts on the same line as the code
    /// that rejects it, and otherwise that of the rejecting code.
    fn place(&self, blame: Blame) -> Span {
        let objector = match blame.role {
            Role::Call(callee) | Role::Argument(callee, _) | Role::Bound(callee, _) => {
                self.program[callee].span
            }
            _ => blame.span,
        };
        let value = blame.value.map(|value| self.program[value].span);
        let value = value.filter(|&value| {
            value.source == objector.source && self.line(value) == self.line(objector)
        });
        value.unwrap_or(objector)
    }

    fn line(&self, span: Span) -> usize {
        self.program
            .sources
            .get(span.source)
            .line_starts()
            .partition_point(|&start| start <= span.start)
    }

    /// Cuts each label to its first line, and removes duplicates and labels outside the author's
    /// own code.
    fn tidy(&self, mut diagnostic: Diagnostic) -> Diagnostic {
        for label in diagnostic.primary.iter_mut().chain(&mut diagnostic.labels) {
            let first_line =
                self.program.sources.text(label.span).lines().next().unwrap_or_default();
            label.span.end = label.span.start + first_line.trim_end().len() as u32;
        }
        let mut seen = HashSet::default();
        diagnostic.labels.retain(|label| self.is_authors(label.span) && seen.insert(label.clone()));
        if let Some(primary) =
            diagnostic.primary.as_mut().filter(|primary| primary.message.is_empty())
            && let Some(at) = diagnostic.labels.iter().position(|label| label.span == primary.span)
        {
            *primary = diagnostic.labels.remove(at);
        }
        // Nested underlines are hard to read, so a primary span that contains a label is cut to its
        // first word.
        if let Some(primary) =
            diagnostic.primary.as_mut().filter(|primary| primary.message.is_empty())
        {
            let inside = diagnostic
                .labels
                .iter()
                .map(|label| label.span)
                .filter(|&span| primary.span.contains(span));
            if let Some(first) =
                inside.map(|span| span.start).min().filter(|&first| first > primary.span.start)
            {
                let before = self.program.sources.text(Span { end: first, ..primary.span });
                primary.span.end =
                    primary.span.start + before.split(' ').next().unwrap_or(before).len() as u32;
            }
        }
        diagnostic
    }
}
