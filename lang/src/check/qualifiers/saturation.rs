//! Answers questions about the saturation `q*` once the graph of names is final.
//!
//! A saturation can contain most of the program, and nearly every call asks about one, so
//! saturations are never built. Only a few of their names matter, the *landmarks*. Tarjan's
//! algorithm finds the strongly connected components of the graph on demand. Each component gets a
//! summary of the landmarks that it reaches, which lists them if there are few.

use foldhash::{HashMap, HashSet};
use smallvec::SmallVec;

use super::knots::Knots;
use super::limits::Budget;
use super::memory::{Charge, table_bytes};
use super::names::{NameId, Names};
use super::set::Qualifier;

/// How many landmarks a component lists before it only points to other components.
const MAX_LISTED: usize = 16;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Landmark {
    /// A name with locations of its own.
    Root,
    /// A parameter that is declared to overlap names that it does not reach.
    Loose,
    /// A name that is moved somewhere.
    Moved,
}

const LANDMARKS: [Landmark; 3] = [Landmark::Root, Landmark::Loose, Landmark::Moved];

/// The landmarks of one kind that a component reaches.
#[derive(Clone, Default)]
struct Summary {
    /// Sorted.
    listed: SmallVec<[NameId; 4]>,
    /// The components whose summaries have the remaining landmarks.
    further: SmallVec<[u32; 4]>,
    /// The smallest id, the largest id and the greatest scope depth among all the landmarks. These
    /// let a search skip the component.
    extent: Option<(NameId, NameId, u32)>,
}

const UNSEEN: u32 = u32::MAX;

pub struct Saturation<'a> {
    pub names: &'a mut Names,
    pub budget: &'a mut Budget,
    pub knots: Knots,
    moved: HashSet<NameId>,
    /// For each name, its component, or `UNSEEN` if no query has visited it.
    component: Vec<u32>,
    summaries: Vec<[Summary; 3]>,
    /// Caches whether a component reaches a landmark, for the queries that needed a search.
    known: HashMap<(NameId, u32), bool>,
    summaries_charge: Charge,
    known_charge: Charge,
}

impl<'a> Saturation<'a> {
    pub fn new(
        names: &'a mut Names,
        budget: &'a mut Budget,
        moved: HashSet<NameId>,
    ) -> Saturation<'a> {
        let component = vec![UNSEEN; names.len()];
        Saturation {
            names,
            budget,
            knots: Knots::default(),
            moved,
            component,
            summaries: Vec::new(),
            known: HashMap::default(),
            summaries_charge: Charge::default(),
            known_charge: Charge::default(),
        }
    }

    fn is_landmark(&self, id: NameId, kind: Landmark) -> bool {
        let name = &self.names[id];
        match kind {
            Landmark::Root => name.is_root(),
            Landmark::Loose => name.assumptions.as_ref().is_some_and(|it| !it.overlaps.is_empty()),
            Landmark::Moved => self.moved.contains(&id),
        }
    }

    /// The strongly connected component of a name. This is Tarjan's algorithm, with an explicit
    /// stack.
    pub fn component_of(&mut self, start: NameId) -> u32 {
        if self.component[start.index()] != UNSEEN {
            return self.component[start.index()];
        }
        // Tarjan's stack: the visited names that have no component yet, and the position of each.
        let mut open = vec![start];
        let mut position: HashMap<NameId, usize> = [(start, 0)].into_iter().collect();
        // The depth-first path. For each name on it: its position, its next edge, and its low link.
        let mut path = vec![(0, 0, 0)];
        while let Some((at, edge, least)) = path.last_mut() {
            if let Some(next) = self.names[open[*at]].member(*edge) {
                *edge += 1;
                let Some(next) = next.name().filter(|next| self.component[next.index()] == UNSEEN)
                else {
                    continue;
                };
                match position.get(&next) {
                    Some(&earlier) => *least = earlier.min(*least),
                    None => {
                        position.insert(next, open.len());
                        path.push((open.len(), 0, open.len()));
                        open.push(next);
                    }
                }
                continue;
            }
            let (at, least) = (*at, *least);
            path.pop();
            match path.last_mut() {
                Some((.., outer)) if least < at => *outer = least.min(*outer),
                _ => {
                    self.add_component(&open[at..]);
                    open.truncate(at);
                }
            }
        }
        self.component[start.index()]
    }

    fn add_component(&mut self, members: &[NameId]) {
        let id = self.summaries.len() as u32;
        members.iter().for_each(|member| self.component[member.index()] = id);
        let next = members.iter().flat_map(|&member| self.names[member].reaches());
        let mut next: SmallVec<[u32; 8]> =
            next.map(|name| self.component[name.index()]).filter(|&next| next != id).collect();
        next.sort_unstable();
        next.dedup();
        let summaries = LANDMARKS.map(|kind| self.summarise(members, &next, kind));
        self.summaries_charge.add(summaries.iter().map(Summary::bytes).sum());
        self.summaries.push(summaries);
    }

    fn summarise(&self, members: &[NameId], next: &[u32], kind: Landmark) -> Summary {
        let listed =
            members.iter().copied().filter(|&member| self.is_landmark(member, kind)).collect();
        let mut summary = Summary { listed, ..Summary::default() };
        let own = summary.listed.iter().map(|&name| (name, name, self.names[name].depth));
        let inherited =
            next.iter().filter_map(|&next| self.summaries[next as usize][kind as usize].extent);
        summary.extent =
            own.chain(inherited).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1), a.2.max(b.2)));
        for &next in next {
            let other = &self.summaries[next as usize][kind as usize];
            if summary.listed.len()
                + summary.further.len()
                + other.listed.len()
                + other.further.len()
                <= MAX_LISTED
            {
                summary.listed.extend_from_slice(&other.listed);
                summary.further.extend_from_slice(&other.further);
                summary.tidy();
            } else {
                summary.further.push(next);
            }
        }
        summary.tidy();
        summary
    }

    fn components(&mut self, qualifier: &Qualifier) -> SmallVec<[u32; 8]> {
        self.budget.spend(qualifier.len());
        qualifier.names().map(|name| self.component_of(name)).collect()
    }

    /// Whether the name reaches any location at all.
    pub fn has_roots(&mut self, name: NameId) -> bool {
        let component = self.component_of(name);
        self.summaries[component as usize][Landmark::Root as usize].extent.is_some()
    }

    /// Whether the qualifier's roots can be listed without a search.
    pub fn has_few_roots(&mut self, qualifier: &Qualifier) -> bool {
        let components = self.components(qualifier);
        components.len() <= MAX_LISTED
            && components.iter().all(|&component| {
                let summary = &self.summaries[component as usize][Landmark::Root as usize];
                summary.further.is_empty() && summary.listed.len() <= MAX_LISTED
            })
    }

    /// The landmarks in the saturation, sorted.
    pub fn landmarks(&mut self, qualifier: &Qualifier, kind: Landmark) -> SmallVec<[NameId; 4]> {
        let mut todo = self.components(qualifier);
        let mut seen = HashSet::default();
        let mut found = SmallVec::new();
        while let Some(component) = todo.pop() {
            let summary = &self.summaries[component as usize][kind as usize];
            if self.budget.spend(1 + summary.listed.len() + summary.further.len()) {
                found.extend_from_slice(&summary.listed);
                todo.extend(summary.further.iter().copied().filter(|&next| seen.insert(next)));
            }
        }
        found.sort_unstable();
        found.dedup();
        found
    }

    /// Whether the saturation holds a landmark of that kind.
    pub fn reaches(&mut self, qualifier: &Qualifier, landmark: NameId, kind: Landmark) -> bool {
        let depth = self.names[landmark].depth;
        let starts = self.components(qualifier);
        let mut todo = starts.clone();
        let mut searched = HashSet::default();
        while let Some(component) = todo.pop() {
            let summary = &self.summaries[component as usize][kind as usize];
            let is_possible = |(least, greatest, deepest)| {
                (least..=greatest).contains(&landmark) && depth <= deepest
            };
            if !summary.extent.is_some_and(is_possible) {
                continue;
            }
            let known = self.known.get(&(landmark, component)).copied();
            if known == Some(true) || summary.listed.binary_search(&landmark).is_ok() {
                if let ([start], false) = (&starts[..], searched.is_empty()) {
                    self.known.insert((landmark, *start), true);
                }
                return true;
            }
            if known.is_none()
                && !summary.further.is_empty()
                && searched.insert(component)
                && self.budget.spend(8 + summary.further.len())
            {
                todo.extend_from_slice(&summary.further);
            }
        }
        self.known.extend(searched.into_iter().map(|component| ((landmark, component), false)));
        self.known_charge.set(table_bytes::<((NameId, u32), bool)>(self.known.capacity()));
        false
    }
}

impl Summary {
    fn bytes(&self) -> usize {
        size_of::<Summary>() + size_of::<u32>() * (self.listed.capacity() + self.further.capacity())
    }

    fn tidy(&mut self) {
        self.listed.sort_unstable();
        self.listed.dedup();
        self.further.sort_unstable();
        self.further.dedup();
    }
}
