//! `unreachable`: a statement that control cannot get to, or a `match` arm that earlier arms cover.
//!
//! Arms are compared in pairs, and for whole variants. That is cheaper than the usefulness
//! algorithm of the first pass, and misses an arm that only several nested patterns together cover.

use foldhash::HashSet;

use super::trace::{DeadCode, Trace};
use super::{Budget, Warnings, built_in_called, quote};
use crate::diagnostic::{Code, Diagnostic};
use crate::hir::{AdtId, Arm, ExprId, ExprKind, Literal, PatternId, PatternKind, Program, Ty};
use crate::stack;

/// How many of the preceding arms each arm is compared with.
const MAX_COMPARED: usize = 64;

pub fn check(program: &Program, trace: &Trace, warnings: &mut Warnings) {
    for &DeadCode { span, cause } in &trace.dead_code {
        warnings.add(|| {
            Diagnostic::warning(Code::Unreachable, span, "this code can never run")
                .with_label(cause, "control never gets past this")
                .with_help("remove it, or move it before that statement")
        });
    }
    let mut search = Search { program, budget: Budget::for_program(program) };
    trace.matches.iter().for_each(|&expr| search.arms(expr, warnings));
}

struct Search<'p> {
    program: &'p Program,
    budget: Budget,
}

impl Search<'_> {
    fn arms(&mut self, expr: ExprId, warnings: &mut Warnings) {
        let program = self.program;
        let ExprKind::Match { arms, .. } = &program[expr].kind else { return };
        let mut earlier: Vec<PatternId> = Vec::new();
        let (mut cases, mut is_complete) = (HashSet::default(), false);
        for arm in arms {
            let mut recent = earlier.iter().rev().take(MAX_COMPARED).copied();
            let cover = recent.find(|&it| self.covers(it, Some(arm.pattern)));
            if (cover.is_some() || is_complete) && !is_deliberate(program, expr, arm) {
                warnings.add(|| warning(program, arm, cover));
            } else if arm.guard.is_none() {
                earlier.push(arm.pattern);
                is_complete |= self.completes(arm.pattern, &mut cases);
            }
        }
    }

    /// Adds to `cases` the variants or `Bool` values that the pattern matches completely. Returns
    /// whether every case is now covered.
    fn completes(&mut self, pattern: PatternId, cases: &mut HashSet<u32>) -> bool {
        let program = self.program;
        let (case, count) = match &program[pattern].kind {
            PatternKind::Or(all) => {
                return all.iter().any(|&it| stack::grow(|| self.completes(it, cases)));
            }
            &PatternKind::Literal(Literal::Bool(truth)) => (truth.into(), 2),
            PatternKind::Variant { variant, fields } => {
                let adt = program[*variant].adt;
                // An enum of the host may gain variants, and a last wildcard is there for those.
                let is_closed =
                    program[adt].module.is_some() || [AdtId::OPTION, AdtId::RESULT].contains(&adt);
                if !is_closed || !fields.iter().all(|field| self.covers(field.1, None)) {
                    return false;
                }
                (program[*variant].tag, program[adt].variants.len())
            }
            _ => return self.covers(pattern, None),
        };
        cases.insert(case);
        cases.len() == count
    }

    /// Whether `wide` certainly matches every value that `narrow` does. `None` stands for a
    /// wildcard.
    fn covers(&mut self, wide: PatternId, narrow: Option<PatternId>) -> bool {
        self.budget.spend(1) && stack::grow(|| self.compare(wide, narrow))
    }

    fn compare(&mut self, wide: PatternId, narrow: Option<PatternId>) -> bool {
        use PatternKind::*;
        let program = self.program;
        match (&program[wide].kind, narrow.map_or(&Wildcard, |it| &program[it].kind)) {
            (Wildcard | Bind { inner: None, .. }, _) => true,
            (Bind { inner: Some(inner), .. }, _) => self.covers(*inner, narrow),
            (_, Bind { inner, .. }) => self.covers(wide, *inner),
            (_, Or(all)) => all.iter().all(|&it| self.covers(wide, Some(it))),
            (Or(all), _) => all.iter().any(|&it| self.covers(it, narrow)),
            (Tuple(parts), Wildcard) => parts.iter().all(|&it| self.covers(it, None)),
            (Tuple(parts), Tuple(others)) => self.cover_each(parts.iter().zip(others)),
            (Variant { variant, fields }, Wildcard) => {
                program[program[*variant].adt].variants.len() == 1
                    && fields.iter().all(|field| self.covers(field.1, None))
            }
            (Variant { variant, fields }, Variant { variant: other, fields: others }) => {
                let other_at = |index| others.iter().find(|it| it.0 == index).map(|it| it.1);
                variant == other
                    && fields.iter().all(|&(index, field)| {
                        self.budget.spend(others.len()) && self.covers(field, other_at(index))
                    })
            }
            (List { before, rest, after }, List { before: first, rest: more, after: last }) => {
                let (fits, last) = match (rest, more) {
                    (None, None) => (before.len() == first.len(), first),
                    (Some(_), None) => (before.len() + after.len() <= first.len(), first),
                    (Some(_), Some(_)) => {
                        (before.len() <= first.len() && after.len() <= last.len(), last)
                    }
                    (None, Some(_)) => return false,
                };
                let ends = after.iter().rev().zip(last.iter().rev());
                fits && self.cover_each(before.iter().zip(first).chain(ends))
            }
            (Literal(literal), Literal(other)) => literal == other,
            (wide, narrow) => (wide.interval().zip(narrow.interval()))
                .is_some_and(|(wide, narrow)| wide.0 <= narrow.0 && narrow.1 <= wide.1),
        }
    }

    fn cover_each<'a>(
        &mut self,
        mut pairs: impl Iterator<Item = (&'a PatternId, &'a PatternId)>,
    ) -> bool {
        pairs.all(|(&wide, &narrow)| self.covers(wide, Some(narrow)))
    }
}

/// Whether the arm is the implicit `else` of an `if let` or a `while let`, or a wildcard that only
/// panics.
fn is_deliberate(program: &Program, whole: ExprId, arm: &Arm) -> bool {
    program[arm.pattern].span == program[whole].span
        || matches!(program[arm.pattern].kind, PatternKind::Wildcard)
            && built_in_called(program, arm.body).is_some_and(|it| it.result == Ty::NEVER)
}

fn warning(program: &Program, arm: &Arm, cover: Option<PatternId>) -> Diagnostic {
    let span = program[arm.pattern].span;
    let warning = Diagnostic::warning(Code::Unreachable, span, "this arm can never be taken");
    let Some(cover) = cover.map(|cover| &program[cover]) else {
        return warning.saying("the arms before it match every value").with_help("remove it");
    };
    let label = match cover.kind {
        PatternKind::Bind { inner: None, .. } => {
            format!(
                "{} is a new variable, and matches every value",
                quote(program, cover.span, "this")
            )
        }
        _ => "this matches all that it would".into(),
    };
    warning.with_label(cover.span, label).with_help("remove it, or move it before that arm")
}
