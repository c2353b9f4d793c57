//! Runs `par` and `par_map`, on several threads where that pays.
//!
//! The code of a `par` *offers* its right side, runs its left, and then claims the right back and
//! runs that too. A `par_map` offers its elements and claims them one by one. With no thread to
//! spare that is all that happens. Otherwise `schedule` may *fork* work that is still on offer: it
//! goes to a machine of its own, with the cells, resources and variables that it reaches and a copy
//! of the data that it reads, and all that comes back when the code *joins* it.
//!
//! | Module | Does |
//! |---|---|
//! | `offers` | the instructions: offer, claim, join, and holding a failure |
//! | `schedule` | decides whether a fork is worth its cost |
//! | `luggage` | finds all that a branch can reach |
//! | `journey` | moves that to the branch's machine, and back |
//! | `branch` | runs a forked branch |
//! | `team`, `workers` | the threads, and the limits that they share |
//!
//! Invariants:
//!
//! - No two threads ever touch one heap, so values need no lock and no atomic count.
//! - The checker says that the thread which stays never needs what has left. If it does all the same,
//!   the call fails: what has left is marked, and what is marked does not leave.
//! - A script cannot tell whether a branch was forked. Output and failures are taken in the order of
//!   the branches; every branch runs to its end, unless a failure is fatal.

mod branch;
mod captures;
mod group;
mod offers;
mod schedule;
mod transfer;
mod workers;

use std::sync::Arc;

use crate::store::{Fault, Heap};
use group::{CopyBack, ForkGroup};
use offers::Offer;
use schedule::Schedule;
pub use workers::{Task, Threads, Workers};

/// What one machine knows of the `par`s that it is running.
#[derive(Default)]
pub(super) struct Par {
    pub workers: Option<Workers>,
    /// How deep the calls were that led to this machine, if it runs a branch.
    pub outer_depth: usize,
    /// The innermost is last.
    offers: Vec<Offer>,
    schedule: Schedule,
    /// Present in a branch, and in the store's own machine while it has forks out.
    group: Option<Arc<ForkGroup>>,
    /// How much of this machine's fuel the team has been told of.
    reported_fuel: u64,
    /// Present in a branch whose changes must come back even if time runs out.
    copy_back: Option<CopyBack>,
    /// The forks that this machine has yet to join. A branch counts itself too.
    forks: usize,
}

impl Par {
    #[inline]
    pub fn is_active(&self) -> bool {
        !self.offers.is_empty() || self.group.is_some()
    }

    pub fn open_offers(&self) -> usize {
        self.offers.len()
    }

    /// Stops every branch after a bug, and drops them with all that they have.
    pub fn abort_forks(&mut self, heap: &mut Heap, bug: &Fault) {
        if let Some(group) = self.group.take() {
            group.abort_forks(bug);
            heap.stop_sharing_memory();
        }
    }
}
