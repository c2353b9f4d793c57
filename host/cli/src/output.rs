//! Standard output and standard error, and the logger behind the `Log` capability.
//!
//! A file or a pipe gets exactly what scripts print, in large writes. A terminal gets each line at
//! once, with control characters made visible, so that a stranger's plugin cannot command it.
//!
//! Invariant: the two streams keep their order, and a reader that stalls holds up no script beyond
//! its deadline.

use std::io::{self, IsTerminal, Write};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{LazyLock, OnceLock};
use std::time::{Duration, Instant};

use lozenge::capability::Log;
use lozenge::tooling::neutralise;

use crate::report::Reporter;
use crate::stream::{Stream, TICK, Wait};

/// How long a reader may take nothing, once there is a reason not to wait for it.
const GRACE: Duration = Duration::from_millis(500);
/// The most that a script's output takes at once. `print` gives no more, so it is never cut.
const MAX_WRITE_BYTES: usize = 64 * 1024;

static OUT: LazyLock<Stream> = LazyLock::new(|| Stream::new(io::stdout(), is_file(io::stdout())));
static ERR: LazyLock<Stream> = LazyLock::new(|| Stream::new(io::stderr(), is_file(io::stderr())));
static IS_TERMINAL: LazyLock<bool> = LazyLock::new(|| io::stdout().is_terminal());

/// The reader has gone, as `head` does when it has seen enough.
static IS_CLOSED: AtomicBool = AtomicBool::new(false);
/// A call has run out of time, and the readers have not caught up since.
static IS_OVERDUE: AtomicBool = AtomicBool::new(false);
/// Standard error is reserved for diagnostics.
static IS_JSON: AtomicBool = AtomicBool::new(false);
/// How long a reader may take nothing between calls, if that is limited.
static PATIENCE: OnceLock<Duration> = OnceLock::new();

#[cfg(unix)]
fn is_file(stream: impl std::os::fd::AsFd) -> bool {
    let file = stream.as_fd().try_clone_to_owned().map(std::fs::File::from);
    file.and_then(|file| file.metadata()).is_ok_and(|metadata| metadata.is_file())
}

#[cfg(not(unix))]
fn is_file<T>(_: T) -> bool {
    false
}

/// Standard output for scripts. Give it to `Store::set_output`.
pub struct Output;

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let bytes = &bytes[..bytes.len().min(MAX_WRITE_BYTES)];
        if !ERR.is_drained()
            && let Err(error) = ERR.drain(briefly())
            && is_stall(&error)
            && !IS_OVERDUE.load(Relaxed)
        {
            return Err(error);
        }
        let written = OUT.make_room(briefly).and_then(|()| push(bytes));
        if written.as_ref().is_err_and(is_broken_pipe) {
            IS_CLOSED.store(true, Relaxed);
        }
        written.map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        OUT.drain(between_calls())
    }
}

/// Where `eprint` writes, which is where the records of a `Log` go. Give it to `Store::set_error_output`.
pub struct ErrorOutput;

impl Write for ErrorOutput {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if IS_JSON.load(Relaxed) {
            return Output.write(bytes);
        }
        let bytes = &bytes[..bytes.len().min(MAX_WRITE_BYTES)];
        if let Err(error) = OUT.drain(briefly())
            && is_stall(&error)
        {
            return Err(error);
        }
        ERR.make_room(briefly)?;
        let mut visible = Vec::new();
        write_visibly(&mut visible, bytes)?;
        ERR.push(&visible);
        ERR.send().map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        ERR.drain(between_calls())
    }
}

/// The store looks at the call's deadline each time that the wait is interrupted.
fn briefly() -> Wait {
    Wait { deadline: Some(Instant::now() + TICK), patience: None }
}

fn push(bytes: &[u8]) -> io::Result<()> {
    if !*IS_TERMINAL {
        OUT.push(bytes);
        return Ok(());
    }
    let mut visible = Vec::new();
    write_visibly(&mut visible, bytes)?;
    OUT.push(&visible);
    OUT.send()
}

/// Writes the command's own text to standard output. [`finish`] reports a failure.
pub fn print(text: &str) {
    for piece in text.as_bytes().chunks(MAX_WRITE_BYTES) {
        let _ = ERR.drain(between_calls());
        match OUT.make_room(between_calls) {
            Err(error) if !is_stall(&error) => return,
            _ => drop(push(piece)),
        }
    }
}

/// Writes a line to standard error, after all that has been printed.
pub fn report(line: &str) {
    flush();
    ERR.push(format!("{line}\n").as_bytes());
    // If standard error is closed, there is nowhere left to say so.
    let _ = ERR.drain(between_calls());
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

/// Whether a wait ended because the reader was too slow.
pub fn is_stall(error: &io::Error) -> bool {
    error.kind() == io::ErrorKind::Interrupted
}

/// Whether a script was stopped because nobody reads its output any more.
pub fn is_closed() -> bool {
    IS_CLOSED.load(Relaxed)
}

/// From now on, no reader is waited for that has taken nothing for this long.
pub fn limit_patience(time: Duration) {
    PATIENCE.get_or_init(|| time.max(GRACE));
}

/// Tells that a call has run out of time, so that a stalled reader does not hold up the news.
pub fn hurry() {
    IS_OVERDUE.store(true, Relaxed);
}

fn between_calls() -> Wait {
    let patience = if IS_OVERDUE.load(Relaxed) { Some(GRACE) } else { PATIENCE.get().copied() };
    Wait { deadline: None, patience }
}

/// A failure leaves the bytes queued, where [`finish`] meets it again and reports it.
pub fn flush() {
    let drained = [&OUT, &ERR].map(|stream| stream.drain(between_calls()));
    if !drained.iter().any(|drained| drained.as_ref().is_err_and(is_stall)) {
        IS_OVERDUE.store(false, Relaxed);
    }
}

/// Writes what is left. A reader that has gone is no failure, and nor is a closed standard error.
pub fn finish() -> io::Result<()> {
    let printed = OUT.drain(between_calls());
    let reported = ERR.drain(between_calls());
    printed.or_else(|error| if is_broken_pipe(&error) { Ok(()) } else { Err(error) })?;
    reported.or_else(|error| if is_stall(&error) { Err(error) } else { Ok(()) })
}

/// Whether a timeout has been reported since the readers last caught up.
pub fn is_overdue() -> bool {
    IS_OVERDUE.load(Relaxed)
}

/// For the end of the process: writes what is left, and blocks any thread that has more.
pub fn seal() {
    OUT.seal();
    ERR.seal();
    // A reader that has stalled so far may be about to read, now that it has sent the signal.
    let _ = OUT.drain(Wait { deadline: Some(Instant::now() + GRACE), patience: None });
    for stream in [&OUT, &ERR] {
        let _ = stream.drain(Wait { deadline: None, patience: Some(GRACE) });
    }
}

/// Shows the records of `Log` capabilities on standard error, or with `--json`, which reserves that
/// for diagnostics, on standard output.
pub fn show_logs(reporter: Reporter) {
    IS_JSON.store(reporter.is_json(), Relaxed);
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
        let wait = Wait { deadline: Log::deadline(), patience: None };
        // A logger cannot fail. The call sees its own deadline, and `finish` reports a broken output.
        let goes_on = |waited: io::Result<()>| waited.as_ref().err().is_none_or(is_stall);
        if self.0.is_json() {
            if goes_on(OUT.make_room(|| wait)) {
                let _ = push(format!("{line}\n").as_bytes());
            }
        } else {
            let _ = OUT.drain(Wait { patience: is_overdue().then_some(GRACE), ..wait });
            if goes_on(ERR.make_room(|| wait)) {
                ERR.push(format!("{}\n", neutralise(&line)).as_bytes());
                let _ = ERR.send();
            }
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
