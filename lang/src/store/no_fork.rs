//! Takes the place of the module `fork` without the feature `threads`. No branch is ever forked,
//! so a heap shares its memory limit with no other, and no use of a resource can be a race.

use super::resource::{ResourceKey, Resources};
use super::{Fault, Heap};

pub(super) enum Share {}

pub(super) type RaceDetectors = [(); 0];

impl Heap {
    #[inline]
    pub(super) fn spare_memory(&self) -> usize {
        0
    }

    pub(super) fn withheld_memory(&self) -> usize {
        0
    }

    pub(super) fn secure(&mut self, bytes: usize) -> bool {
        self.memory_used().saturating_add(bytes) <= self.memory_limit()
    }
}

impl Resources {
    pub(super) fn check_for_race(&self, _: ResourceKey, _changes: bool) -> Result<(), Fault> {
        Ok(())
    }
}
