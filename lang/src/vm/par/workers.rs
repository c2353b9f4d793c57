//! The threads that branches may be forked to. The embedding supplies them.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::store::resource::{SharedLoan, ThreadScope};

pub type Task = Box<dyn FnOnce() + Send>;

/// A pool of threads.
pub trait Threads: Send + Sync {
    /// How many tasks it can run at once, beside the thread that calls the script.
    fn count(&self) -> usize;

    /// Runs the task some time. Nothing waits for one that has not begun.
    fn spawn(&self, task: Task);

    /// Runs `body` on this thread, with a crew whose tasks may use the shared, and waits for those.
    /// It is called only if the count is not zero.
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

    pub fn threads(&self) -> &dyn Threads {
        &*self.threads
    }

    /// All the tasks of a call that has a crew belong to that, since any may run any branch.
    pub(super) fn spawn(
        &self,
        crew: Option<&dyn ThreadScope>,
        task: impl FnOnce(Option<&dyn ThreadScope>) + Send + 'static,
    ) {
        let busy = self.busy.clone();
        busy.fetch_add(1, Relaxed);
        let task = move |crew: Option<&dyn ThreadScope>| {
            task(crew);
            busy.fetch_sub(1, Relaxed);
        };
        match crew {
            Some(crew) => crew.spawn(Box::new(move |crew| task(Some(crew)))),
            None => self.threads.spawn(Box::new(move || task(None))),
        }
    }
}
