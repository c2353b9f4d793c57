//! Sees that a forked branch and the code beside it do not both use one resource, unless both only
//! read it.
//!
//! A resource that leaves is missed at home, but a loan and a `sync` resource are within reach of
//! both sides, and two resources that were made from one may share its state. So each side notes its
//! uses, by [family](super::lineage::Lineage::family), and the second of two that conflict fails.

use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

use hashbrown::HashMap;

use super::{Object, ResourceKey, Resources};
use crate::store::Fault;

/// For each family that a forked branch can reach, how each side has used it since the fork.
pub struct RaceDetector(HashMap<u64, AtomicU8>);

/// The number is the position of a side's bits.
#[derive(Clone, Copy)]
pub(super) enum Side {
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
        // Most uses are like an earlier one, and then no thread has to write.
        let seen = Some(uses.load(Relaxed)).filter(|seen| seen & own != 0);
        let seen = seen.unwrap_or_else(|| uses.fetch_or(own, Relaxed));
        let others = seen >> (Side::Branch as u8 - side as u8);
        others & if changes { READ | CHANGED } else { CHANGED } != 0
    }
}

impl Resources {
    /// Begins to detector the resources of a branch that is being forked, if it has any.
    pub fn start_race_detection(&mut self, branch: &mut Resources) -> Option<Arc<RaceDetector>> {
        if branch.is_empty() {
            return None;
        }
        let lineages = branch.slots.values().filter_map(|slot| slot.lineage.as_ref());
        let detector =
            Arc::new(RaceDetector(lineages.map(|it| (it.family(), AtomicU8::new(0))).collect()));
        // To each earlier fork, the branch is on the same side as the code that it comes from.
        branch
            .detectors
            .extend(self.detectors.iter().cloned().chain([(detector.clone(), Side::Branch)]));
        self.detectors.push((detector.clone(), Side::Parent));
        Some(detector)
    }

    pub fn stop_race_detection(&mut self, detector: &Arc<RaceDetector>) {
        self.detectors.retain(|(other, _)| !Arc::ptr_eq(other, detector));
    }

    /// Comes before each use of a resource by a host function. It fails if the use is a race.
    #[inline(always)]
    pub fn note_use(&self, key: ResourceKey, changes: bool) -> Result<(), Fault> {
        if self.detectors.is_empty() { Ok(()) } else { self.check_for_race(key, changes) }
    }

    #[inline(never)]
    fn check_for_race(&self, key: ResourceKey, changes: bool) -> Result<(), Fault> {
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
