//! The set of things that some values reach, for judging overlap.

use std::sync::Arc;

use hashbrown::HashSet;

use super::ResourceKey;
use super::footprint::{Id, Part};
use super::lineage::Lineage;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Identity {
    /// A resource that has no lineage node yet.
    Slot(ResourceKey),
    Lineage(usize),
    /// A cell or a variable, numbered by whoever walks the heap.
    Location(u128),
}

/// Resources, cells and footprints. It is valid until the store next changes.
#[derive(Default)]
pub struct Reach {
    identities: HashSet<Identity>,
    parts: Vec<Part>,
    /// The tips of those parts that have no exceptions, and the other parts.
    tips: HashSet<Id>,
    partial: Vec<Part>,
}

impl Reach {
    /// Adds a cell or a variable, and tells whether it is new here.
    pub fn add_location(&mut self, location: u128) -> bool {
        self.identities.insert(Identity::Location(location))
    }

    pub(super) fn add_resource(&mut self, key: ResourceKey, lineage: Option<&Arc<Lineage>>) {
        match lineage {
            Some(lineage) => self.add_lineage(lineage),
            None => _ = self.identities.insert(Identity::Slot(key)),
        }
    }

    pub(super) fn add_lineage(&mut self, lineage: &Arc<Lineage>) {
        let mut pending = vec![lineage.clone()];
        while let Some(node) = pending.pop() {
            if self.identities.insert(Identity::Lineage(node.address())) {
                let links = node.links();
                pending.extend(links.parents.iter().cloned());
                for part in &links.footprint.parts {
                    match part.exceptions {
                        None => _ = self.tips.insert(part.tip.clone()),
                        Some(_) => self.partial.push(part.clone()),
                    }
                }
                self.parts.extend(links.footprint.parts.iter().cloned());
            }
        }
    }

    pub(super) fn has_resource(&self, key: ResourceKey, lineage: Option<&Arc<Lineage>>) -> bool {
        let identity =
            lineage.map_or(Identity::Slot(key), |node| Identity::Lineage(node.address()));
        self.identities.contains(&identity)
    }

    pub fn is_empty(&self) -> bool {
        self.identities.is_empty()
    }

    pub fn overlaps(&self, other: &Reach) -> bool {
        self.overlaps_outside(other, &Reach::default())
    }

    /// Whether the two have something in common that `allowed` does not reach.
    pub fn overlaps_outside(&self, other: &Reach, allowed: &Reach) -> bool {
        let lies_in = |inner: &Reach, outer: &Reach| {
            inner.parts.iter().any(|part| {
                outer.holds(part, Part::lies_within) && !allowed.holds(part, Part::is_covered_by)
            })
        };
        self.identities.intersection(&other.identities).any(|it| !allowed.identities.contains(it))
            || lies_in(self, other)
            || lies_in(other, self)
    }

    /// Whether `other` reaches all that this does.
    pub fn is_within(&self, other: &Reach) -> bool {
        self.identities.is_subset(&other.identities)
    }

    /// `relation` decides for a part of this that has exceptions.
    fn holds(&self, part: &Part, relation: fn(&Part, &Part) -> bool) -> bool {
        part.path().any(|id| self.tips.contains(id))
            || self.partial.iter().any(|it| relation(part, it))
    }
}
