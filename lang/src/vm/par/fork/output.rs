//! Keeps what forked branches print in the order of the branches.
//!
//! A branch prints to a buffer, which its parent writes out at the join. All the buffers of a call
//! share a small allowance. When that is used up, a branch blocks until its *turn*, which comes when
//! its parent begins to wait for it. The parent then lends it its own output, to write through to.
//!
//! Invariant: printing never counts against the memory limit, as it does not on one thread. The
//! earliest branch that is running always gets its turn, so the call goes on.

use std::io::{self, Write};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use super::group::ForkGroup;
use crate::store::Meter;

/// How long a blocked branch goes without looking at the limits.
const PATIENCE: Duration = Duration::from_millis(10);

pub(super) type Output = Box<dyn Write + Send>;

/// How many more bytes the branches of a call may buffer.
pub(super) struct Allowance(AtomicUsize);

impl Allowance {
    /// At first it is one part in this many of the memory limit.
    const SHARE: usize = 32;
    const MAX_BYTES: usize = 64 << 20;

    pub fn beside(memory_limit: usize) -> Allowance {
        Allowance(AtomicUsize::new((memory_limit / Allowance::SHARE).min(Allowance::MAX_BYTES)))
    }

    fn take(&self, bytes: usize) -> bool {
        self.0.fetch_update(Relaxed, Relaxed, |left| left.checked_sub(bytes)).is_ok()
    }

    fn give_back(&self, bytes: usize) {
        self.0.fetch_add(bytes, Relaxed);
    }
}

/// The output of one branch. The branch and its parent each hold a clone.
#[derive(Clone)]
pub(super) struct BranchOutput(Arc<Shared>);

struct Shared {
    group: Arc<ForkGroup>,
    buffer: Mutex<Buffer>,
    turn_came: Condvar,
}

struct Buffer {
    text: Vec<u8>,
    /// The parent's output, during the branch's turn.
    lent: Option<Output>,
    /// The call was stopped while the branch was blocked. All later text is dropped, so that what is
    /// shown has no gap.
    is_closed: bool,
    /// Watches the deadline and the cancellation flag.
    meter: Meter,
}

impl BranchOutput {
    pub fn new(group: Arc<ForkGroup>, meter: Meter) -> BranchOutput {
        let buffer = Mutex::new(Buffer { text: Vec::new(), lent: None, is_closed: false, meter });
        BranchOutput(Arc::new(Shared { group, buffer, turn_came: Condvar::new() }))
    }

    fn buffer(&self) -> MutexGuard<'_, Buffer> {
        self.0.buffer.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Gives the branch its turn for as long as `wait` takes, and then writes what it has left.
    pub fn turn<T>(&self, output: &mut Output, wait: impl FnOnce() -> T) -> (T, io::Result<()>) {
        self.buffer().lent = Some(std::mem::replace(output, Box::new(io::sink())));
        self.0.turn_came.notify_one();
        let ended = wait();
        let mut buffer = self.buffer();
        *output = buffer.lent.take().expect("only the parent takes its output back");
        (ended, self.drain(&mut buffer.text, output))
    }

    fn drain(&self, text: &mut Vec<u8>, output: &mut Output) -> io::Result<()> {
        let text = std::mem::take(text);
        let written = output.write_all(&text);
        self.0.group.output.give_back(text.len());
        written
    }
}

impl Write for BranchOutput {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let Shared { group, turn_came, .. } = &*self.0;
        let mut guard = self.buffer();
        while !guard.is_closed {
            let buffer = &mut *guard;
            if group.output.take(bytes.len()) {
                buffer.text.extend_from_slice(bytes);
                break;
            }
            if let Some(output) = &mut buffer.lent {
                self.drain(&mut buffer.text, output)?;
                output.write_all(bytes)?;
                break;
            }
            if let Err(fault) = buffer.meter.poll() {
                group.stop(&fault);
            }
            if group.is_stopped() {
                buffer.is_closed = true;
                break;
            }
            guard =
                turn_came.wait_timeout(guard, PATIENCE).unwrap_or_else(PoisonError::into_inner).0;
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
