//! The threads that `par` and `par_map` run on: a rayon pool, the host's or one of our own.

use std::sync::{Arc, LazyLock, OnceLock};

use lozenge_lang::store::resource::{ScopedTask, SharedGuard, SharedLoan, ThreadScope};
use lozenge_lang::vm::{Task, Threads, Workers};
use rayon::{Scope, ThreadPool, ThreadPoolBuilder};

use crate::EngineBuilder;

/// A call keeps no more branches than this busy at once.
const MAX_THREADS: usize = 256;

struct HostPool(Arc<ThreadPool>);

impl Threads for HostPool {
    fn count(&self) -> usize {
        self.0.current_num_threads()
    }

    fn spawn(&self, task: Task) {
        self.0.spawn(task);
    }

    fn scope(&self, loans: &[SharedLoan<'_>], body: &mut dyn FnMut(&dyn ThreadScope)) {
        self.0.in_place_scope(|scope| body(&Scoped { scope, loans }));
    }
}

/// Its threads start when a script first has work for them.
struct OwnPool {
    /// Counting the thread that calls the script. Without it, one for each core.
    threads: Option<usize>,
    /// `None` inside if there is no core to spare, or the system refused the threads.
    pool: OnceLock<Option<ThreadPool>>,
}

impl OwnPool {
    fn workers(threads: Option<usize>) -> Workers {
        Workers::new(OwnPool { threads, pool: OnceLock::new() })
    }

    fn pool(&self) -> Option<&ThreadPool> {
        let start = || {
            let threads = self
                .threads
                .or_else(|| std::thread::available_parallelism().ok().map(usize::from))?;
            let builder = ThreadPoolBuilder::new().thread_name(|index| format!("lozenge-{index}"));
            (threads > 1).then(|| builder.num_threads(threads.min(MAX_THREADS) - 1).build().ok())?
        };
        self.pool.get_or_init(start).as_ref()
    }
}

impl Threads for OwnPool {
    fn count(&self) -> usize {
        self.pool().map_or(0, ThreadPool::current_num_threads)
    }

    fn spawn(&self, task: Task) {
        if let Some(pool) = self.pool() {
            pool.spawn(task);
        }
    }

    fn scope(&self, loans: &[SharedLoan<'_>], body: &mut dyn FnMut(&dyn ThreadScope)) {
        let pool = self.pool().expect("there is a pool if the count is not zero");
        pool.in_place_scope(|scope| body(&Scoped { scope, loans }));
    }
}

/// The threads of one call that has lent something to them.
struct Scoped<'a, 'scope, 'loan> {
    scope: &'a Scope<'scope>,
    loans: &'scope [SharedLoan<'loan>],
}

impl ThreadScope for Scoped<'_, '_, '_> {
    fn try_borrow(&self, index: usize, exclusive: bool) -> Option<SharedGuard<'_>> {
        self.loans.get(index)?.try_borrow(exclusive)
    }

    fn spawn(&self, task: ScopedTask) {
        let loans = self.loans;
        self.scope.spawn(move |scope| task(&Scoped { scope, loans }));
    }
}

/// The pool of every engine that chooses none.
pub(super) fn shared() -> Workers {
    static SHARED: LazyLock<Workers> = LazyLock::new(|| OwnPool::workers(None));
    SHARED.clone()
}

impl EngineBuilder {
    /// How many threads `par` may use, the caller's among them: with 0 or 1 its branches run in
    /// order. By default all engines share a pool that has one for each core.
    pub fn threads(mut self, threads: usize) -> EngineBuilder {
        self.settings.workers = (threads > 1).then(|| OwnPool::workers(Some(threads)));
        self
    }

    /// Runs the branches of `par` on this pool, beside the thread that calls the script. A call that
    /// lends a borrow waits for the tasks that it gave the pool, as a rayon scope does.
    pub fn thread_pool(mut self, pool: Arc<ThreadPool>) -> EngineBuilder {
        self.settings.workers = Some(Workers::new(HostPool(pool)));
        self
    }

    /// Forks every branch of a `par` that can be forked, however small. This is for tests.
    #[doc(hidden)]
    pub fn force_forks(mut self) -> EngineBuilder {
        self.settings.workers = Some(self.settings.workers.unwrap_or_else(shared).forced());
        self
    }
}
