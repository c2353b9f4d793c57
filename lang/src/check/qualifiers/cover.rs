//! Decides `p <: q` for qualifiers: the rules q-sub, q-var, q-qvar and q-self.
//!
//! A name is covered if the target lists it, if a name in the target absorbs it, or if it is not a
//! root and all that it reaches is covered. A name *absorbs* the members of its own qualifier when
//! it is known to stand for all of them, as a function does (q-self).
//!
//! The check is coinductive: a name that is met again while it is being checked counts as covered.
//! So functions that reach only each other reach nothing.

use std::collections::VecDeque;

use foldhash::HashSet;

use super::limits::Budget;
use super::names::{Facet, Kind, NameId, Names};
use super::set::{Member, Qualifier};

/// Which names of the target also cover the members of their own qualifiers.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Absorb {
    /// Functions, variables, regions and self-references.
    All,
    /// Only self-references, and never through this region. Otherwise an edge that a flow added on
    /// an earlier walk would make the same flow look unnecessary on this one.
    Beside(NameId),
}

/// Decides which names one target qualifier covers, and caches the positive answers.
pub struct Cover {
    has_fresh: bool,
    absorb: Absorb,
    covered: HashSet<NameId>,
    /// The covered names whose own members have not yet been added to `covered`, each with whether
    /// it was reached through a self-reference. A target may absorb most of the program, so they
    /// are expanded lazily.
    frontier: VecDeque<(NameId, bool)>,
    expanded: HashSet<(NameId, bool)>,
}

impl Cover {
    pub fn new(target: &Qualifier, absorb: Absorb) -> Cover {
        Cover {
            has_fresh: target.has_fresh(),
            absorb,
            covered: target.names().collect(),
            frontier: target.names().map(|name| (name, false)).collect(),
            expanded: HashSet::default(),
        }
    }

    /// How many names it has cached.
    pub fn size(&self) -> usize {
        self.covered.len() + self.frontier.len()
    }

    /// Returns `None` if `member` is covered, and otherwise the cause: `fresh`, or an uncovered
    /// root.
    pub fn gap(
        &mut self,
        member: Member,
        names: &mut Names,
        budget: &mut Budget,
    ) -> Option<Member> {
        let Member::Name(name) = member else {
            return (member != Member::Fresh || !self.has_fresh).then_some(member);
        };
        let mut effort = 8;
        loop {
            let gap = self.first_gap(name, names, budget)?;
            if self.frontier.is_empty() || budget.passed.is_some() {
                return Some(Member::Name(gap));
            }
            self.expand(effort, names, budget);
            effort *= 4;
        }
    }

    fn first_gap(
        &mut self,
        start: NameId,
        names: &mut Names,
        budget: &mut Budget,
    ) -> Option<NameId> {
        if self.covered.contains(&start) {
            return None;
        }
        let mut seen = HashSet::default();
        let mut todo = vec![start];
        while let Some(id) = todo.pop() {
            if !budget.spend(1) || self.covered.contains(&id) || !seen.insert(id) {
                continue;
            }
            let name = names.read(id, Facet::Set);
            if name
                .places()
                .iter()
                .any(|place| place.names().all(|name| self.covered.contains(&name)))
            {
                continue;
            }
            if name.is_root() {
                return Some(id);
            }
            todo.extend(name.reaches());
        }
        self.covered.extend(seen);
        None
    }

    fn expand(&mut self, effort: usize, names: &mut Names, budget: &mut Budget) {
        for _ in 0..effort {
            let Some((id, saturating)) = self.frontier.pop_front() else { return };
            let kind = names[id].kind;
            let saturating = saturating || kind == Kind::SelfReference;
            let absorbs = match self.absorb {
                Absorb::Beside(region) if region == id => false,
                // A call may replace a parameter by something that reaches less than its bound.
                _ if saturating => !kind.is_abstract(),
                Absorb::Beside(_) => false,
                Absorb::All => {
                    kind.is_region() || matches!(kind, Kind::Function(_) | Kind::Cell(_))
                }
            };
            if absorbs && self.expanded.insert((id, saturating)) {
                let name = names.read(id, Facet::Set);
                budget.spend(name.degree());
                self.covered.extend(name.reaches());
                self.frontier.extend(name.reaches().map(|member| (member, saturating)));
            }
        }
    }
}
