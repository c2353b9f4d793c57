//! Where `print` writes.

use std::io::{self, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};

/// The host's writer, whose panics must not unwind through the VM.
pub(super) struct Guarded<W>(pub(super) W);

fn guard<T>(host_code: impl FnOnce() -> io::Result<T>) -> io::Result<T> {
    catch_unwind(AssertUnwindSafe(host_code))
        .unwrap_or_else(|_| Err(io::Error::other("it panicked")))
}

impl<W: Write> Write for Guarded<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        guard(|| self.0.write(bytes))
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
