//! Wakes a waiting call when its time is up or it is cancelled.
//!
//! Executors have no timer in common, so one thread keeps the deadlines of the whole process. It
//! starts when a call with a time limit first waits, and ends when it has been idle for a while.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::task::Waker;
use std::time::{Duration, Instant};

/// How long the thread stays without a deadline to keep.
const LINGER: Duration = Duration::from_secs(1);

struct Clock {
    /// The number tells apart alarms for one instant.
    alarms: BTreeMap<(Instant, u64), Waker>,
    alarms_made: u64,
    is_running: bool,
}

static CLOCK: Mutex<Clock> =
    Mutex::new(Clock { alarms: BTreeMap::new(), alarms_made: 0, is_running: false });
static EARLIER: Condvar = Condvar::new();

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn keep_time() {
    let mut clock = lock(&CLOCK);
    loop {
        let next = clock.alarms.first_key_value().map(|(&(deadline, _), _)| deadline);
        let wait = next.map_or(LINGER, |next| next.saturating_duration_since(Instant::now()));
        if wait.is_zero() {
            let due = clock.alarms.pop_first();
            // A waker may run the task on the spot, and the task may set an alarm.
            drop(clock);
            due.into_iter().for_each(|(_, waker)| waker.wake());
            clock = lock(&CLOCK);
            continue;
        }
        clock = EARLIER.wait_timeout(clock, wait).unwrap_or_else(PoisonError::into_inner).0;
        if next.is_none() && clock.alarms.is_empty() {
            clock.is_running = false;
            return;
        }
    }
}

/// Wakes a task at a deadline, unless it is dropped first.
pub(crate) struct Alarm {
    deadline: Option<Instant>,
    number: Option<u64>,
}

impl Alarm {
    pub(crate) fn new(deadline: Option<Instant>) -> Alarm {
        Alarm { deadline, number: None }
    }

    pub(crate) fn set(&mut self, waker: &Waker) {
        let Some(deadline) = self.deadline else { return };
        let mut clock = lock(&CLOCK);
        clock.alarms_made += 1;
        let key = (deadline, *self.number.get_or_insert(clock.alarms_made));
        let replaced = clock.alarms.insert(key, waker.clone());
        if !clock.is_running {
            clock.is_running = std::thread::Builder::new()
                .name("lozenge-deadlines".into())
                .spawn(keep_time)
                .is_ok();
        } else if replaced.is_none() && clock.alarms.keys().next() == Some(&key) {
            EARLIER.notify_one();
        }
        let is_kept = clock.is_running;
        drop(clock);
        if !is_kept {
            // Without a thread, the only way to keep the deadline is to look again and again.
            waker.wake_by_ref();
        }
    }
}

impl Drop for Alarm {
    fn drop(&mut self) {
        // The waker is dropped after the lock is released, since that may drop a task with an
        // alarm.
        let _waker =
            self.deadline.zip(self.number).and_then(|key| lock(&CLOCK).alarms.remove(&key));
    }
}

/// Holds the waker of the task whose call is waiting, for a [`Canceller`] to wake.
#[derive(Default)]
pub(super) struct WakerSlot(Mutex<Option<Waker>>);

impl WakerSlot {
    pub(super) fn set(&self, waker: &Waker) {
        let _earlier = lock(&self.0).replace(waker.clone());
    }

    /// The slot must be emptied when the wait ends. A waker keeps its task alive, and the task owns
    /// the store that owns this slot.
    pub(super) fn take(&self) -> Option<Waker> {
        lock(&self.0).take()
    }
}

/// Stops the calls of one [`Store`](crate::Store) from another thread.
///
/// ```
/// use lozenge::{Engine, Grants, Store};
///
/// let engine = Engine::new();
/// let spin = engine.compile("spin.loz", "loop {}")?;
/// let mut store = Store::new(&engine);
/// let canceller = store.canceller();
///
/// let worker = std::thread::spawn(move || store.instantiate(&spin, Grants::new()));
/// while !worker.is_finished() {
///     canceller.cancel();
/// }
/// assert_eq!(worker.join().unwrap().unwrap_err().code(), "timeout");
/// # Ok::<(), lozenge::Error>(())
/// ```
#[derive(Clone)]
pub struct Canceller {
    pub(super) cancelled: Arc<AtomicBool>,
    pub(super) waker: Arc<WakerSlot>,
}

impl Canceller {
    /// Makes the call that is running fail with `timeout`. Later calls are not affected.
    pub fn cancel(&self) {
        self.cancelled.store(true, Ordering::Relaxed);
        self.waker.take().into_iter().for_each(Waker::wake);
    }
}

impl fmt::Debug for Canceller {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Canceller").finish_non_exhaustive()
    }
}
