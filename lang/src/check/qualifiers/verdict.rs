//! Decides the checks that the walks recorded, on the final graph of names.

use foldhash::HashMap;

use super::cover::{Absorb, Cover};
use super::finding::{Check, Finding, Mistake, Refusal, Root};
use super::moves;
use super::readers::Readers;
use super::saturation::Saturation;
use super::set::{Member, Qualifier};
use super::walk::Checker;

struct Judge<'a> {
    graph: Saturation<'a>,
    readers: Readers<'a>,
    /// One [`Cover`] for each target, so that checks with the same target share its cache.
    covers: HashMap<Qualifier, Cover>,
}

impl Checker<'_> {
    pub fn judge(&mut self, findings: Vec<Finding>) -> Vec<Refusal> {
        let moved = self.moved_names.values().flatten().copied().collect();
        let mut judge = Judge {
            graph: Saturation::new(&mut self.names, &mut self.budget, moved),
            readers: Readers::new(self.program, &self.functions),
            covers: HashMap::default(),
        };
        judge.graph.find_knots(std::mem::take(&mut self.flows), self.program, &self.constructors);
        let mut refusals =
            moves::check(self.program, &mut judge.graph, &self.qualifiers, &self.moved_names);
        for Finding { blame, check } in findings {
            judge.graph.budget.at = blame.span;
            let mistake = judge.mistake(check).map(|mistake| judge.with_true_cause(mistake));
            refusals.extend(mistake.map(|mistake| Refusal { blame, mistake }));
        }
        refusals
    }
}

impl Judge<'_> {
    fn mistake(&mut self, check: Check) -> Option<Mistake> {
        match check {
            Check::Refuse(mistake) => Some(mistake),
            Check::Readers(sides) => self.readers.race(sides, &mut self.graph),
            Check::Cover { value, parts, allowed } => {
                let mut gap = self.gap(&value, &allowed)?;
                if let Some(parts) = parts {
                    gap = self.gap(&parts, &allowed)?;
                }
                Some(Mistake::NotCovered { from: gap.0, culprit: gap.1, allowed })
            }
            Check::Separate { fresh, other, permitted } => {
                let witness = self.graph.overlap(&fresh.qualifier, &other.qualifier, &permitted)?;
                Some(Mistake::Overlap { fresh, other, permitted, witness })
            }
            Check::TwoCells { cell, place, other } => {
                let witness = self.graph.same_cell([&cell, &other.qualifier], &place.qualifier)?;
                let (root, other) = (Root::Ref(cell), Some(other));
                Some(Mistake::LentWithinReach { root, place, other, witness })
            }
            Check::Lend { root, place, others, check_content } => {
                let by_other = others.into_iter().find_map(|other| {
                    let (content, reached) = (&place.qualifier, &other.qualifier);
                    let witness = self.graph.reaches_root(&root, content, reached).or_else(
                        || match &root {
                            Root::Ref(cell) if check_content => {
                                self.graph.knot_on_cell(cell, content, reached)
                            }
                            _ => None,
                        },
                    )?;
                    Some((Some(other), witness))
                });
                let by_content = || {
                    Some((None, check_content.then(|| self.graph.holds_itself(&root, &place))??))
                };
                let (other, witness) = by_other.or_else(by_content)?;
                Some(Mistake::LentWithinReach { root, place, other, witness })
            }
        }
    }

    fn with_true_cause(&self, mistake: Mistake) -> Mistake {
        match mistake {
            Mistake::Overlap { witness, .. }
            | Mistake::LentWithinReach { witness, .. }
            | Mistake::Race { witness, .. } => self
                .graph
                .as_knot(witness)
                .map_or(mistake, |(witness, knot)| Mistake::Knot(witness, knot)),
            other => other,
        }
    }

    /// A member of `value` that is not covered, and the cause: `fresh`, or a root that it reaches.
    fn gap(&mut self, value: &Qualifier, allowed: &Qualifier) -> Option<(Member, Member)> {
        let cover =
            self.covers.entry(allowed.clone()).or_insert_with(|| Cover::new(allowed, Absorb::All));
        value.members().find_map(|member| {
            if member.name().is_some_and(|name| !self.graph.has_roots(name)) {
                return None;
            }
            Some((member, cover.gap(member, self.graph.names, self.graph.budget)?))
        })
    }
}
