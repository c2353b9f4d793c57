//! The threads that branches may be forked to. The embedding supplies them.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::store::resource::{SharedLoan, ThreadScope};

pub type Task = Box<dyn FnOnce() + Send>;

/// A pool of threads.
pub trait Threads: Send + Sync {
    /// How many tasks it can run at once, beside the thread that calls the script.
    fn count(&self) -> usize;

    /// Runs the task at some later time. The caller never waits for a task that has not begun.
    fn spawn(&self, task: Task);

    /// Runs `body` on this thread with a scope whose tasks may use the loans, and then waits for
    /// those tasks. It is called only if the count is not zero.
    fn scope(&self, shared: &[SharedLoan<'_>], body: &mut dyn FnMut(&dyn ThreadScope));
}

/// A pool, with the count of its threads that run branches. Stores that share it clone it.
#[derive(Clone)]
pub struct Workers {
    threads: Arc<dyn Threads>,
    busy: Arc<AtomicUsize>,
    pub(super) forced: bool,
}

impl Workers {
    pub fn new(threads: impl Threads + 'static) -> Workers {
        Workers { threads: Arc::new(threads), busy: Arc::default(), forced: false }
    }

    /// The same pool, forking every branch that can be, whatever that costs. This is for tests.
    pub fn forced(self) -> Workers {
        Workers { forced: true, ..self }
    }

    pub(super) fn has_idle(&self) -> bool {
        self.busy.load(Relaxed) < self.threads.count()
    }

    pub(super) fn has_threads(&self) -> bool {
        self.threads.count() > 0
    }

    /// See [`Threads::scope`].
    pub fn scope(&self, loans: &[SharedLoan<'_>], body: &mut dyn FnMut(&dyn ThreadScope)) {
        self.threads.scope(loans, body);
    }

    /// Gives the pool a task. If the call has a scope, every task is spawned in it, because any
    /// task may come to run a branch that uses a loan.
    pub(super) fn spawn(
        &self,
        scope: Option<&dyn ThreadScope>,
        task: impl FnOnce(Option<&dyn ThreadScope>) + Send + 'static,
    ) {
        let busy = self.busy.clone();
        busy.fetch_add(1, Relaxed);
        let task = move |scope: Option<&dyn ThreadScope>| {
            task(scope);
            busy.fetch_sub(1, Relaxed);
        };
        match scope {
            Some(scope) => scope.spawn(Box::new(move |scope| task(Some(scope)))),
            None => self.threads.spawn(Box::new(move || task(None))),
        }
    }
}
