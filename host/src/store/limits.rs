//! How much a script may spend.

use std::time::Duration;

/// The limits of one [`Store`](crate::Store). Fuel and time count for each call from the host.
///
/// ```
/// use lozenge::{Engine, Grants, Limits, Store};
///
/// let engine = Engine::new();
/// let mut store = Store::new(&engine);
/// store.set_limits(Limits::default().with_fuel(10_000));
/// let spin = engine.compile("spin.loz", "loop {}")?;
/// assert_eq!(store.instantiate(&spin, Grants::new()).unwrap_err().code(), "fuel");
/// # Ok::<(), lozenge::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// Units of work, the same count on every run. Unlimited by default.
    pub fuel: Option<u64>,
    /// Time on the clock, waiting for the host included. Unlimited by default.
    pub time: Option<Duration>,
    /// Bytes that the whole store may hold. 1 GiB by default.
    pub memory: usize,
    /// Script calls in progress at once. 100,000 by default.
    pub depth: usize,
    /// Async functions that the branches of a `par` may wait for at once, under `call_async`. It is 1
    /// by default, and more than [`Limits::MAX_WAITS`] counts as that.
    pub waits: usize,
}

impl Default for Limits {
    fn default() -> Limits {
        Limits {
            fuel: None,
            time: None,
            memory: lozenge_lang::check::DEFAULT_MEMORY,
            depth: 100_000,
            waits: 1,
        }
    }
}

impl Limits {
    /// The most that [`Limits::waits`] can allow.
    pub const MAX_WAITS: usize = 1024;

    /// Sets [`Limits::fuel`].
    pub fn with_fuel(self, fuel: u64) -> Limits {
        Limits { fuel: Some(fuel), ..self }
    }

    /// Sets [`Limits::time`].
    pub fn with_time(self, time: Duration) -> Limits {
        Limits { time: Some(time), ..self }
    }

    /// Sets [`Limits::memory`].
    pub fn with_memory(self, bytes: usize) -> Limits {
        Limits { memory: bytes, ..self }
    }

    /// Sets [`Limits::depth`].
    pub fn with_depth(self, depth: usize) -> Limits {
        Limits { depth, ..self }
    }

    /// Sets [`Limits::waits`].
    pub fn with_waits(self, waits: usize) -> Limits {
        Limits { waits, ..self }
    }
}
