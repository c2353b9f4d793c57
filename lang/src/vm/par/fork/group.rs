//! What the machines of one call share: a queue of forked branches, and the call's limits.
//!
//! This is work sharing through one queue, not work stealing with a deque for each thread. Forks
//! are rare enough for one lock to do, and the pool only supplies threads that drain the queue.
//!
//! Invariants:
//!
//! - A thread that waits for a branch helps by running that branch, or those that descend from it,
//!   if they are queued. So a call ends even if the pool never gives it a thread, unless the call
//!   has a [`ThreadScope`], which waits for its tasks.
//! - It runs no other branch. That rule is known as leapfrogging. A later branch could block until
//!   its turn to print, on top of the very frames that must go on for that turn to come.

use std::cell::Cell;
use std::collections::VecDeque;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, OnceLock, PoisonError};
use std::thread::{self, ThreadId};
use std::time::{Duration, Instant};

use super::Workers;
use super::branch::Branch;
use super::output::Allowance;
use crate::diagnostic::Code;
use crate::internal;
use crate::store::fork::SharedMemoryLimit;
use crate::store::resource::ThreadScope;
use crate::store::{Environment, Fault, FaultReport, Heap};

/// The most forks that a call may have at once. A waiting thread runs branches on top of each
/// other, so this also bounds the depth of its Rust stack.
const MAX_FORKS: usize = 256;
/// The time that copying one entry back from a branch can take where page faults are slow, as in a
/// virtual machine. Copying back cells and globals cannot be interrupted, so the branches are
/// stopped this much before the deadline for each entry that may have to come back.
const TIME_PER_RETURN: Duration = Duration::from_nanos(200);
/// Copying back may run this far past the deadline, so that only a huge heap makes a call end
/// early.
const RETURN_OVERTIME: Duration = Duration::from_millis(20);

thread_local! {
    /// Whether this thread is running a branch.
    static IS_IN_BRANCH: Cell<bool> = const { Cell::new(false) };
}

pub(super) struct ForkGroup {
    /// The thread that the host made the call on.
    caller: ThreadId,
    workers: Workers,
    queue: Mutex<Queue>,
    changed: Condvar,
    pub memory: Arc<SharedMemoryLimit>,
    pub output: Allowance,
    fuel_limit: Option<u64>,
    fuel_used: AtomicU64,
    deadline: Option<Instant>,
    /// The entries that may have to come back from the branches, however the call ends.
    returning: AtomicU32,
    /// The fatal failure, which stops every branch.
    stopped: OnceLock<FaultReport>,
}

/// An estimate of how many entries must be copied back from a branch that has taken over cells or
/// globals.
pub(super) struct CopyBack {
    /// How many entries have an original in the parent, and so need not be copied back.
    shared: usize,
    /// What this branch last added to [`ForkGroup::returning`].
    reported: u32,
}

impl CopyBack {
    pub fn beside(shared: usize) -> CopyBack {
        CopyBack { shared, reported: 0 }
    }
}

/// Names a branch from its fork to its join.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct BranchId(u64);

#[derive(Default)]
struct Queue {
    next_id: u64,
    /// How many branches are forked and not yet joined.
    forks: usize,
    /// The branches that threads with nothing else to do are waiting for.
    awaited: Vec<BranchId>,
    /// How many branches have begun and not ended.
    running: usize,
    queued: VecDeque<(BranchId, Box<Branch>)>,
    ended: Vec<(BranchId, Result<Box<Branch>, Fault>)>,
}

impl Queue {
    /// Whether a waiting thread would take a new branch that descends from those of `lineage`.
    fn has_taker(&self, lineage: &[BranchId]) -> bool {
        let is_idle = |&awaited: &BranchId| self.part_of(awaited).is_none();
        self.awaited.iter().filter(|awaited| lineage.contains(awaited)).any(is_idle)
    }

    /// The position of a queued branch that is this one, or descends from it.
    fn part_of(&self, id: BranchId) -> Option<usize> {
        self.queued.iter().position(|(_, branch)| branch.is_part_of(id))
    }
}

impl ForkGroup {
    /// A group for the call that is running in `heap`.
    pub fn new(workers: Workers, heap: &mut Heap) -> Arc<ForkGroup> {
        Arc::new(ForkGroup {
            caller: thread::current().id(),
            workers,
            queue: Mutex::default(),
            changed: Condvar::new(),
            memory: heap.share_memory(),
            fuel_limit: heap.meter.fuel_left().map(|left| left + heap.meter.fuel_used()),
            output: Allowance::beside(heap.memory_limit()),
            fuel_used: AtomicU64::new(0),
            deadline: heap.meter.deadline(),
            returning: AtomicU32::new(0),
            stopped: OnceLock::new(),
        })
    }

    fn queue(&self) -> MutexGuard<'_, Queue> {
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Whether a branch that a machine of this lineage forked now would be run at once.
    pub fn has_idle(&self, lineage: &[BranchId]) -> bool {
        let queue = self.queue();
        queue.forks < MAX_FORKS
            && (self.workers.forced || queue.has_taker(lineage) || self.workers.has_idle())
    }

    /// Queues a branch, and asks the pool for a thread unless a waiting one will take it.
    pub fn post(
        self: &Arc<ForkGroup>,
        mut branch: Box<Branch>,
        scope: Option<&dyn ThreadScope>,
    ) -> BranchId {
        let mut queue = self.queue();
        let id = BranchId(queue.next_id);
        queue.next_id += 1;
        queue.forks += 1;
        let lineage = &mut branch.machine.stack.par.forking.lineage;
        let has_taker = queue.has_taker(lineage);
        lineage.push(id);
        queue.queued.push_back((id, branch));
        drop(queue);
        self.changed.notify_all();
        if !has_taker && self.workers.has_idle() {
            let group = self.clone();
            self.workers.spawn(scope, move |scope| group.serve(scope));
        }
        id
    }

    fn serve(&self, scope: Option<&dyn ThreadScope>) {
        // A host function that waits for the pool may be given this task meanwhile. A branch must
        // not run on top of that function, so the queue is left to other threads.
        if IS_IN_BRANCH.get() || thread::current().id() == self.caller {
            return;
        }
        let mut queue = self.queue();
        while let Some(next) = queue.queued.pop_front() {
            queue = self.run(queue, next, scope);
        }
    }

    /// Runs a branch that has just been taken from the queue. The lock is released meanwhile.
    fn run<'t>(
        &'t self,
        mut queue: MutexGuard<'t, Queue>,
        (id, mut branch): (BranchId, Box<Branch>),
        scope: Option<&dyn ThreadScope>,
    ) -> MutexGuard<'t, Queue> {
        queue.running += 1;
        drop(queue);
        let env = Environment { threads: scope, ..Environment::default() };
        let was_in_branch = IS_IN_BRANCH.replace(true);
        let ended = internal::contain(|| crate::stack::grow(|| branch.run(self, &env)));
        IS_IN_BRANCH.set(was_in_branch);
        let ended = ended.inspect_err(|bug| self.stop(bug)).map(|()| branch);
        let mut queue = self.queue();
        queue.running -= 1;
        queue.ended.push((id, ended));
        self.changed.notify_all();
        queue
    }

    /// Stops every branch, and drops them all, since after a bug nobody will join them.
    pub fn abort_forks(&self, bug: &Fault) {
        self.stop(bug);
        let idle = self.changed.wait_while(self.queue(), |queue| queue.running > 0);
        let left = std::mem::take(&mut *idle.unwrap_or_else(PoisonError::into_inner));
        drop(left);
    }

    /// Waits for a branch to end, and gives it, or the bug that it met.
    pub fn wait_for(
        &self,
        id: BranchId,
        scope: Option<&dyn ThreadScope>,
    ) -> Result<Box<Branch>, Fault> {
        let mut queue = self.queue();
        loop {
            if let Some(at) = queue.ended.iter().position(|ended| ended.0 == id) {
                queue.forks -= 1;
                return queue.ended.swap_remove(at).1;
            }
            if let Some(next) = queue.part_of(id).and_then(|at| queue.queued.remove(at)) {
                queue = self.run(queue, next, scope);
            } else {
                queue.awaited.push(id);
                queue = self.changed.wait(queue).unwrap_or_else(PoisonError::into_inner);
                queue.awaited.retain(|&awaited| awaited != id);
            }
        }
    }

    /// Adds to the fuel that the group has used. Fails if this or another machine has spent a
    /// limit.
    pub fn report(&self, fuel: u64) -> Result<(), Fault> {
        let used = self.fuel_used.fetch_add(fuel, Relaxed).saturating_add(fuel);
        if let Some(limit) = self.fuel_limit.filter(|&limit| used > limit) {
            self.stop(&Fault::out_of_fuel(limit));
        }
        let early = (TIME_PER_RETURN * self.returning.load(Relaxed)).checked_sub(RETURN_OVERTIME);
        if let (Some(early), Some(deadline)) = (early, self.deadline)
            && Instant::now() + early >= deadline
        {
            self.stop(&Fault::out_of_time());
        }
        self.stopped.get().map_or(Ok(()), |report| Err(report.to_fault().into_fatal()))
    }

    /// Updates the estimate for a branch whose heap now has that many entries.
    pub fn expect_back(&self, copy_back: &mut CopyBack, entries: usize) {
        let entries = u32::try_from(entries.saturating_sub(copy_back.shared)).unwrap_or(u32::MAX);
        let before = std::mem::replace(&mut copy_back.reported, entries);
        self.returning.fetch_add(entries.wrapping_sub(before), Relaxed);
    }

    pub fn is_stopped(&self) -> bool {
        self.stopped.get().is_some()
    }

    /// Makes every branch stop with a fatal failure. Only the first such failure is kept.
    pub fn stop(&self, fault: &Fault) {
        // A branch's meter knows only the fuel that was left at the fork, so its message names the
        // wrong limit. A host's error with that code is about some other call, and stays as it is.
        let is_own_fuel = fault.code() == Code::Fuel && fault.original().is_none();
        let whole = self.fuel_limit.filter(|_| is_own_fuel).map(Fault::out_of_fuel);
        let fault = whole.as_ref().unwrap_or(fault);
        self.stopped.get_or_init(|| fault.report().clone());
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::resource::SharedLoan;
    use crate::vm::{Task, Threads};

    struct NoThreads;

    impl Threads for NoThreads {
        fn count(&self) -> usize {
            0
        }

        fn spawn(&self, _: Task) {}

        fn scope(&self, _: &[SharedLoan<'_>], _: &mut dyn FnMut(&dyn ThreadScope)) {}
    }

    #[test]
    fn branches_stop_when_their_changes_would_come_back_too_late() {
        let mut heap = Heap::new();
        heap.meter.start(None, Some(Instant::now() + Duration::from_secs(300)));
        let group = ForkGroup::new(Workers::new(NoThreads), &mut heap);
        let (mut one, mut other, huge) = (CopyBack::beside(0), CopyBack::beside(0), 1_000_000_000);
        group.expect_back(&mut CopyBack::beside(huge), huge);
        group.expect_back(&mut one, huge);
        group.expect_back(&mut one, 0);
        group.expect_back(&mut other, huge);
        assert!(group.report(0).is_ok());
        group.expect_back(&mut one, huge);
        assert_eq!(group.report(0).unwrap_err().code(), Code::Timeout);
    }
}
