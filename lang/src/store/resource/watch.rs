//! Sees that a forked branch and the code beside it do not both use one resource, unless both only
//! read it.
//!
//! A resource that leaves is missed at home, but a loan and a `sync` resource are within reach of
//! both sides, and two resources that were made from one may share its state. So each side notes its
//! uses, by [family](super::origin::Origin::family), and the second of two that conflict fails.

use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

use hashbrown::HashMap;

use super::{Object, ResourceKey, Resources};
use crate::store::Fault;

/// For each family that a forked branch can reach, how each side has used it since the fork.
pub struct Watch(HashMap<u64, AtomicU8>);

/// The number is the position of a side's bits.
#[derive(Clone, Copy)]
pub(super) enum Side {
    Home = 0,
    Branch = 2,
}

const READ: u8 = 0b01;
const CHANGED: u8 = 0b10;

impl Watch {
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
    /// Begins to watch the resources of a branch that is being forked, if it has any.
    pub fn watch(&mut self, branch: &mut Resources) -> Option<Arc<Watch>> {
        if branch.is_empty() {
            return None;
        }
        let origins = branch.slots.values().filter_map(|slot| slot.origin.as_ref());
        let watch = Arc::new(Watch(origins.map(|it| (it.family(), AtomicU8::new(0))).collect()));
        // To each earlier fork, the branch is on the same side as the code that it comes from.
        branch.watches.extend(self.watches.iter().cloned().chain([(watch.clone(), Side::Branch)]));
        self.watches.push((watch.clone(), Side::Home));
        Some(watch)
    }

    pub fn unwatch(&mut self, watch: &Arc<Watch>) {
        self.watches.retain(|(other, _)| !Arc::ptr_eq(other, watch));
    }

    /// Comes before each use of a resource by a host function. It fails if the use is a race.
    #[inline(always)]
    pub fn note_use(&self, key: ResourceKey, changes: bool) -> Result<(), Fault> {
        if self.watches.is_empty() { Ok(()) } else { self.note_watched_use(key, changes) }
    }

    #[inline(never)]
    fn note_watched_use(&self, key: ResourceKey, changes: bool) -> Result<(), Fault> {
        let Some(slot) = self.slots.get(key) else { return Ok(()) };
        let is_shared = matches!(&slot.object, Ok(Object::Sync(it)) if Arc::strong_count(it) > 1);
        let conflicts = slot.origin.as_ref().is_some_and(|origin| {
            self.watches
                .iter()
                .any(|(watch, side)| watch.conflicts(origin.family(), *side, changes))
        });
        if slot.has_left || changes && is_shared || conflicts {
            return Err(Fault::race(format_args!("`{}`", slot.type_name)));
        }
        Ok(())
    }
}
