//! Forks branches of `par` and `par_map` to other threads, and joins them again.
//!
//! It is compiled only with the feature `threads`. Otherwise `no_fork.rs` takes its place.
//!
//! A forked branch runs on a machine of its own, with its own heap. The machine that forked it is
//! its *parent*. The cells, resources and variables that the branch reaches move to its heap, and
//! the plain data that it reads is copied there. All of that comes back when the parent joins it.
//!
//! | Module | Does |
//! |---|---|
//! | `schedule` | decides when a fork is worth its cost, by heartbeat scheduling |
//! | `captures` | finds everything that a branch can reach |
//! | `launch` | forks the branch |
//! | `transfer` | moves the captures to the branch's machine, and back |
//! | `branch` | runs a forked branch |
//! | `join` | waits for branches, and takes their results in order |
//! | `output` | keeps what the branches print in order, in bounded memory |
//! | `group` | queues the branches of one call, and keeps the limits that they share |
//! | `workers` | is the interface to the host's pool of threads |
//!
//! Invariants:
//!
//! - No two threads ever touch one heap, so values need no lock and no atomic reference count.
//! - The checker proves that the parent never needs what has moved to a branch. If the checker is
//!   wrong, the call fails: what has moved is marked in the parent, and what is marked never moves.

mod branch;
mod captures;
mod group;
mod join;
mod launch;
mod output;
mod schedule;
mod transfer;
mod workers;

use std::sync::Arc;

use crate::store::{Fault, Heap};
use group::{BranchId, CopyBack, ForkGroup};
use output::BranchOutput;
use schedule::Schedule;
use transfer::Transfer;
pub use workers::{Task, Threads, Workers};

/// The state of forking in one machine.
#[derive(Default)]
pub(in crate::vm) struct Forking {
    workers: Option<Workers>,
    /// For the machine of a branch, how many calls were running in its ancestors at the fork.
    outer_depth: usize,
    /// For the machine of a branch, the branches that it descends from, and then itself.
    lineage: Vec<BranchId>,
    schedule: Schedule,
    /// Present in a branch, and in the store's own machine while it has forks to join.
    group: Option<Arc<ForkGroup>>,
    /// How much of this machine's fuel has been added to the group's total.
    reported_fuel: u64,
    /// Present in a branch whose changes must be copied back even if time runs out.
    copy_back: Option<CopyBack>,
    /// How many forks this machine has yet to join. A branch counts itself too, so that it never
    /// leaves its group.
    unjoined: usize,
}

/// What has been forked from one offer.
#[derive(Default)]
pub(in crate::vm::par) struct Forks {
    /// Each fork takes the later half of what is left, so these are in the reverse order of calls.
    branches: Vec<Fork>,
    /// The offer cannot be forked, and is not looked at again.
    is_pinned: bool,
}

/// What the parent keeps of a branch until it joins it.
struct Fork {
    id: BranchId,
    transfer: Transfer,
    printed: BranchOutput,
}

impl Forks {
    pub fn is_empty(&self) -> bool {
        self.branches.is_empty()
    }
}

impl Forking {
    pub fn set_workers(&mut self, workers: Option<Workers>) {
        self.workers = workers;
    }

    /// The pool, unless it has no thread to offer.
    #[inline(always)]
    pub fn workers(&self) -> Option<&Workers> {
        self.workers.as_ref().filter(|workers| workers.has_threads())
    }

    /// The calls in other machines that count against this one's depth limit.
    pub fn outer_depth(&self) -> usize {
        self.outer_depth
    }

    #[inline]
    pub fn is_in_group(&self) -> bool {
        self.group.is_some()
    }

    /// Notes that the offers from this position on have ended.
    pub fn offers_ended_from(&mut self, position: usize) {
        self.schedule.forget_from(position);
    }

    /// Makes every branch of the call fail with `fatal` at its next heartbeat.
    pub fn stop_branches(&self, fatal: &Fault) {
        self.group.iter().for_each(|group| group.stop(fatal));
    }

    /// Stops every branch after a bug, and drops them with all that they have.
    pub fn abort_forks(&mut self, heap: &mut Heap, bug: &Fault) {
        if let Some(group) = self.group.take() {
            group.abort_forks(bug);
            heap.stop_sharing_memory();
        }
    }
}
