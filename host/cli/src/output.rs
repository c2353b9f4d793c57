//! Standard output, and the logger behind the `Log` capability.
//!
//! A file or a pipe gets exactly what scripts print, in large writes. A terminal gets each line at
//! once, with control characters made visible, so that a stranger's plugin cannot command it.

use std::io::{self, BufWriter, IsTerminal, Stdout, Write};
use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};

use lozenge::capability::Log;

use crate::report::Reporter;

const BUFFER_BYTES: usize = 64 * 1024;

struct Shared {
    buffer: BufWriter<Stdout>,
    is_terminal: bool,
    /// The reader has gone, as `head` does when it has seen enough.
    is_closed: bool,
}

fn shared() -> MutexGuard<'static, Shared> {
    static SHARED: LazyLock<Mutex<Shared>> = LazyLock::new(|| {
        let is_terminal = io::stdout().is_terminal();
        let capacity = if is_terminal { 0 } else { BUFFER_BYTES };
        let buffer = BufWriter::with_capacity(capacity, io::stdout());
        Mutex::new(Shared { buffer, is_terminal, is_closed: false })
    });
    SHARED.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Writes to standard output. Give it to `Store::set_output`.
pub struct Output;

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let shared = &mut *shared();
        let written = if shared.is_terminal {
            write_visibly(&mut shared.buffer, bytes)
        } else {
            shared.buffer.write_all(bytes)
        };
        shared.is_closed |= written.as_ref().is_err_and(is_broken_pipe);
        written.map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        shared().buffer.flush()
    }
}

fn write_visibly(terminal: &mut impl Write, bytes: &[u8]) -> io::Result<()> {
    let is_command = |character: char| character.is_control() && !"\n\r\t".contains(character);
    for chunk in bytes.utf8_chunks() {
        for piece in chunk.valid().split_inclusive(is_command) {
            let text = piece.trim_end_matches(is_command);
            write!(terminal, "{text}{}", piece[text.len()..].escape_default())?;
        }
        // A character may be split between two writes.
        terminal.write_all(chunk.invalid())?;
    }
    Ok(())
}

fn is_broken_pipe(error: &io::Error) -> bool {
    error.kind() == io::ErrorKind::BrokenPipe
}

/// Whether a script was stopped because nobody reads its output any more.
pub fn is_closed() -> bool {
    shared().is_closed
}

/// A failure leaves the bytes in the buffer, where [`finish`] meets it again and reports it.
pub fn flush() {
    let _ = Output.flush();
}

/// Writes what is left. A reader that has gone is no failure.
pub fn finish() -> io::Result<()> {
    Output.flush().or_else(|error| if is_broken_pipe(&error) { Ok(()) } else { Err(error) })
}

/// Shows the records of `Log` capabilities on standard error, or with `--json`, which reserves that
/// for diagnostics, on standard output.
pub fn show_logs(reporter: Reporter) {
    if log::set_logger(Box::leak(Box::new(Logger(reporter)))).is_ok() {
        log::set_max_level(log::LevelFilter::Debug);
    }
}

struct Logger(Reporter);

impl log::Log for Logger {
    fn enabled(&self, metadata: &log::Metadata<'_>) -> bool {
        metadata.target().starts_with(Log::TARGET_PREFIX)
    }

    fn log(&self, record: &log::Record<'_>) {
        let Some(name) = record.target().strip_prefix(Log::TARGET_PREFIX) else { return };
        let line = format!("[{} {name}] {}", record.level(), record.args());
        if self.0.is_json() {
            // A logger cannot fail, and `finish` reports a broken output.
            let _ = writeln!(Output, "{line}");
        } else {
            self.0.note(&line);
        }
    }

    fn flush(&self) {
        flush();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_terminal_gets_no_commands() {
        let mut terminal = Vec::new();
        write_visibly(&mut terminal, "é\t\x1b[2J\x07\u{9b}x\n".as_bytes()).unwrap();
        assert_eq!(String::from_utf8(terminal).unwrap(), "é\t\\u{1b}[2J\\u{7}\\u{9b}x\n");
    }
}
