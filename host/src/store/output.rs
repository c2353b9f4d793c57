//! Where `print` and `eprint` write.

use std::io::{self, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use lozenge_lang::store::Meter;

use super::Store;

impl Store {
    /// Chooses where `eprint` and `dbg` write, which is otherwise where `print` does. All that
    /// [`Store::set_output`] says holds here too, but the branches of a `par` write in any order.
    pub fn set_error_output(&mut self, output: impl Write + Send + 'static) {
        let guarded = Guarded(output, Patience::beside(&self.heap().meter));
        self.heap_mut().error_output.0 = Some(Arc::new(Mutex::new(guarded)));
    }
}

/// The deadline and the cancellation flag of the running call, for whichever thread prints.
#[derive(Clone)]
pub(super) struct Patience(Arc<Mutex<Meter>>);

impl Patience {
    /// Has the flag of `meter`, and no deadline yet.
    pub(super) fn beside(meter: &Meter) -> Patience {
        let patience = Patience(Arc::new(Mutex::new(meter.fork())));
        patience.set_deadline(None);
        patience
    }

    pub(super) fn set_deadline(&self, deadline: Option<Instant>) {
        self.meter().start(None, deadline);
    }

    fn meter(&self) -> MutexGuard<'_, Meter> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The host's writer, whose panics must not unwind through the VM. A write that it interrupts is
/// tried again only while the call has time.
pub(super) struct Guarded<W>(pub(super) W, pub(super) Patience);

fn guard<T>(host_code: impl FnOnce() -> io::Result<T>) -> io::Result<T> {
    catch_unwind(AssertUnwindSafe(host_code))
        .unwrap_or_else(|_| Err(io::Error::other("it panicked")))
}

impl<W: Write> Write for Guarded<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = guard(|| self.0.write(bytes));
        if written.as_ref().is_err_and(|error| error.kind() == io::ErrorKind::Interrupted) {
            self.1.meter().poll().map_err(|fault| fault.report().to_output_error())?;
        }
        written
    }

    fn flush(&mut self) -> io::Result<()> {
        guard(|| self.0.flush())
    }
}

/// Gives each whole line to a function.
pub(super) struct Lines<F> {
    pub(super) print: F,
    pub(super) unfinished: Vec<u8>,
}

impl<F: FnMut(&str)> Write for Lines<F> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        for piece in bytes.split_inclusive(|&byte| byte == b'\n') {
            self.unfinished.extend(piece);
            if self.unfinished.pop_if(|last| *last == b'\n').is_some() {
                (self.print)(&String::from_utf8_lossy(&std::mem::take(&mut self.unfinished)));
            }
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
