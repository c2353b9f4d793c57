//! Detects a race at run time: a forked branch and its parent both use one resource, and at least
//! one of them changes it. The checker rules this out, so it is a second line of defence.
//!
//! A resource that moves to a branch is missing from the parent, so using it there fails anyway.
//! But both sides can reach a loan or a `sync` resource, and two resources that were made from one
//! may share state. So each side records its uses for each *family* of resources, which are those
//! with a common first ancestor. The second of two conflicting uses fails.

use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

use hashbrown::HashMap;

use crate::store::Fault;
use crate::store::resource::{Object, ResourceKey, Resources};

/// For each family that a forked branch can reach, how each side has used it since the fork.
pub struct RaceDetector(HashMap<u64, AtomicU8>);

/// The detector of each fork that a resource table takes part in, and which side of it that is.
pub(in crate::store) type RaceDetectors = Vec<(Arc<RaceDetector>, Side)>;

/// The discriminant is the position of that side's two bits in a [`RaceDetector`].
#[derive(Clone, Copy)]
pub(in crate::store) enum Side {
    Parent = 0,
    Branch = 2,
}

const READ: u8 = 0b01;
const CHANGED: u8 = 0b10;

impl RaceDetector {
    /// Notes a use, and tells whether it conflicts with one of the other side's.
    fn conflicts(&self, family: u64, side: Side, changes: bool) -> bool {
        let Some(uses) = self.0.get(&family) else { return false };
        let own = (if changes { CHANGED } else { READ }) << side as u8;
        // Most uses repeat an earlier one. Loading first spares those a write to shared memory.
        let seen = Some(uses.load(Relaxed)).filter(|seen| seen & own != 0);
        let seen = seen.unwrap_or_else(|| uses.fetch_or(own, Relaxed));
        let others = seen >> (Side::Branch as u8 - side as u8);
        others & if changes { READ | CHANGED } else { CHANGED } != 0
    }
}

impl Resources {
    /// Begins to record the uses on both sides of a fork. Gives `None` if the branch has no
    /// resources.
    pub fn start_race_detection(&mut self, branch: &mut Resources) -> Option<Arc<RaceDetector>> {
        if branch.is_empty() {
            return None;
        }
        let lineages = branch.slots.values().filter_map(|slot| slot.lineage.as_ref());
        let detector =
            Arc::new(RaceDetector(lineages.map(|it| (it.family(), AtomicU8::new(0))).collect()));
        // For each earlier fork, the new branch is on the same side as its parent.
        branch
            .detectors
            .extend(self.detectors.iter().cloned().chain([(detector.clone(), Side::Branch)]));
        self.detectors.push((detector.clone(), Side::Parent));
        Some(detector)
    }

    pub fn stop_race_detection(&mut self, detector: &Arc<RaceDetector>) {
        self.detectors.retain(|(other, _)| !Arc::ptr_eq(other, detector));
    }

    /// Notes a use, and fails if it is a race.
    pub(in crate::store) fn check_for_race(
        &self,
        key: ResourceKey,
        changes: bool,
    ) -> Result<(), Fault> {
        let Some(slot) = self.slots.get(key) else { return Ok(()) };
        let is_shared = matches!(&slot.object, Ok(Object::Sync(it)) if Arc::strong_count(it) > 1);
        let conflicts = slot.lineage.as_ref().is_some_and(|lineage| {
            self.detectors
                .iter()
                .any(|(detector, side)| detector.conflicts(lineage.family(), *side, changes))
        });
        if slot.is_forked || changes && is_shared || conflicts {
            return Err(Fault::race(format_args!("`{}`", slot.type_name)));
        }
        Ok(())
    }
}
