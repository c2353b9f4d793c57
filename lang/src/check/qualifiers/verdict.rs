//! Decides the checks that the walks recorded, on the final graph of names.

use foldhash::HashMap;

use super::cover::{Absorb, Cover};
use super::finding::{Check, Finding, Mistake, Refusal};
use super::readers::Readers;
use super::saturation::Saturation;
use super::set::{Member, Qualifier};
use super::touch::Touches;
use super::walk::Checker;
use super::{exclusive, moves};

/// The most names that the cached [`Cover`]s hold together, beyond a few for each name of the graph.
const MAX_CACHED: usize = 1 << 19;

struct Judge<'a> {
    graph: Saturation<'a>,
    readers: Readers<'a>,
    touches: Touches<'a>,
    /// One [`Cover`] for each target, so that checks with the same target share its cache.
    covers: HashMap<Qualifier, Cover>,
    /// How many names those hold together.
    cached: usize,
}

impl Checker<'_> {
    pub fn judge(&mut self, findings: Vec<Finding>) -> Vec<Refusal> {
        let moved = self.moved_names.values().flatten().copied().collect();
        let mut judge = Judge {
            graph: Saturation::new(&mut self.names, &mut self.budget, moved),
            readers: Readers::new(self.program, &self.functions),
            touches: Touches::new(self.program, &self.functions),
            covers: HashMap::default(),
            cached: 0,
        };
        let flows = std::mem::take(&mut self.flows);
        judge.graph.find_knots(flows, self.program, &self.constructors, self.runs_handlers);
        let mut refusals =
            moves::check(self.program, &mut judge.graph, &self.qualifiers, &self.moved_names);
        for finding in &findings {
            if !judge.graph.budget.spend(0) {
                break;
            }
            let (blame, check) = (finding.blame, &finding.check);
            judge.graph.budget.at = blame.span;
            let mistake = judge.mistake(check).map(|mistake| judge.with_true_cause(mistake));
            refusals.extend(mistake.map(|mistake| Refusal { blame, mistake }));
        }
        refusals.extend(exclusive::check(
            &mut judge.touches,
            &mut judge.graph,
            &self.qualifiers,
            &self.splits.cells,
        ));
        refusals
    }
}

impl Judge<'_> {
    fn mistake(&mut self, check: &Check) -> Option<Mistake> {
        match check {
            Check::Refuse(mistake) => Some(mistake.clone()),
            Check::Readers(sides) => self.readers.race(*sides, &mut self.graph),
            Check::Cover { value, parts, allowed } => {
                let mut gap = self.gap(value, allowed)?;
                if let Some(parts) = parts {
                    gap = self.gap(parts, allowed)?;
                }
                Some(Mistake::NotCovered { from: gap.0, culprit: gap.1, allowed: allowed.clone() })
            }
            Check::Separate(arguments) => arguments.overlap(&mut self.graph),
            Check::Lend(loans) => loans.within_reach(&mut self.touches, &mut self.graph),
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
        if self.cached > MAX_CACHED + 4 * self.graph.names.len() {
            self.covers.clear();
            self.cached = 0;
        }
        let cover = self.covers.entry(allowed.clone()).or_insert_with(|| {
            let cover = Cover::new(allowed, Absorb::All);
            self.cached += cover.size();
            cover
        });
        self.cached -= cover.size();
        let gap = value.members().find_map(|member| {
            if member.name().is_some_and(|name| !self.graph.has_roots(name)) {
                return None;
            }
            Some((member, cover.gap(member, self.graph.names, self.graph.budget)?))
        });
        self.cached += cover.size();
        gap
    }
}
