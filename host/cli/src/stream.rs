//! A standard stream whose reader may stall.
//!
//! Nothing portable can interrupt a write to a pipe or a terminal. So each stream has a thread that
//! writes for it, and whoever waits for that thread can stop waiting.
//!
//! Invariant: bytes stay queued until they are written, so to stop waiting loses none of them.

use std::io::{self, Write};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

/// When this much is queued, whoever has more should wait.
const CAPACITY: usize = 64 * 1024;
/// The most that a reader must take to show that it has not stalled.
const PIECE_BYTES: usize = 16 * 1024;
/// How long a wait goes without looking at the clock.
pub const TICK: Duration = Duration::from_millis(10);

/// When to stop waiting for a reader. The default is never.
#[derive(Clone, Copy, Default)]
pub struct Wait {
    pub deadline: Option<Instant>,
    /// How long the reader may go without taking anything.
    pub patience: Option<Duration>,
}

pub struct Stream {
    sink: Mutex<Box<dyn Write + Send>>,
    /// A regular file has no reader to wait for, and so needs no thread.
    is_file: bool,
    state: Mutex<State>,
    begun: Condvar,
    ended: Condvar,
}

#[derive(Default)]
struct State {
    queue: Vec<u8>,
    /// The queue is being written, until it is empty or a write fails.
    is_sending: bool,
    /// When the write that is under way began.
    writing_since: Option<Instant>,
    /// Why the latest sending ended early.
    failure: Option<io::Error>,
    has_thread: bool,
    is_sealed: bool,
}

impl Stream {
    pub fn new(sink: impl Write + Send + 'static, is_file: bool) -> Stream {
        let (state, begun, ended) = Default::default();
        Stream { sink: Mutex::new(Box::new(sink)), is_file, state, begun, ended }
    }

    /// Queues the bytes, however much is queued already.
    pub fn push(&self, bytes: &[u8]) {
        let mut state = self.state();
        while state.is_sealed {
            state = self.ended.wait(state).unwrap_or_else(PoisonError::into_inner);
        }
        state.queue.extend_from_slice(bytes);
    }

    /// Makes each later [`Stream::push`] block for ever, so that the queue can only shrink.
    pub fn seal(&self) {
        self.state().is_sealed = true;
    }

    /// Has the queue written, without waiting for that. It fails if the latest attempt did.
    pub fn send(&'static self) -> io::Result<()> {
        let state = self.state();
        let earlier = state.outcome();
        drop(self.begin_sending(state));
        earlier
    }

    /// As [`Stream::drain`], if the queue is full.
    pub fn make_room(&'static self, wait: impl FnOnce() -> Wait) -> io::Result<()> {
        let is_full = self.state().queue.len() >= CAPACITY;
        if is_full { self.drain(wait()) } else { Ok(()) }
    }

    pub fn is_drained(&self) -> bool {
        let state = self.state();
        state.queue.is_empty() && state.failure.is_none() && !state.is_sending
    }

    /// Waits until all that is queued is written. If it stops waiting, the error is `Interrupted`.
    pub fn drain(&'static self, wait: Wait) -> io::Result<()> {
        if self.is_drained() {
            return Ok(());
        }
        let mut state = self.begin_sending(self.state());
        while state.is_sending {
            let has_stalled = (state.writing_since.zip(wait.patience))
                .is_some_and(|(since, patience)| since.elapsed() >= patience && !self.is_file);
            if has_stalled || wait.deadline.is_some_and(|deadline| Instant::now() >= deadline) {
                return Err(io::ErrorKind::Interrupted.into());
            }
            state = self.ended.wait_timeout(state, TICK).unwrap_or_else(PoisonError::into_inner).0;
        }
        state.outcome()
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn begin_sending(
        &'static self,
        mut state: MutexGuard<'static, State>,
    ) -> MutexGuard<'static, State> {
        if std::mem::replace(&mut state.is_sending, true) {
            return state;
        }
        if !self.is_file && !state.has_thread {
            let thread = std::thread::Builder::new().name("lozenge-output".into());
            state.has_thread = thread.spawn(|| self.serve()).is_ok();
        }
        if !state.has_thread {
            return self.write_queue(state);
        }
        self.begun.notify_one();
        state
    }

    fn serve(&'static self) {
        let mut state = self.state();
        loop {
            let asked = self.begun.wait_while(state, |state| !state.is_sending);
            state = self.write_queue(asked.unwrap_or_else(PoisonError::into_inner));
        }
    }

    fn write_queue(
        &'static self,
        mut state: MutexGuard<'static, State>,
    ) -> MutexGuard<'static, State> {
        let most = if self.is_file { usize::MAX } else { PIECE_BYTES };
        loop {
            let piece = state.queue[..state.queue.len().min(most)].to_vec();
            state.writing_since = Some(Instant::now());
            drop(state);
            let (written, outcome) = self.write(&piece);
            state = self.state();
            state.queue.drain(..written);
            state.failure = outcome.err();
            if state.queue.is_empty() || state.failure.is_some() {
                (state.is_sending, state.writing_since) = (false, None);
                self.ended.notify_all();
                return state;
            }
        }
    }

    /// Also tells how many bytes were written before any failure.
    fn write(&self, piece: &[u8]) -> (usize, io::Result<()>) {
        let mut sink = self.sink.lock().unwrap_or_else(PoisonError::into_inner);
        let mut written = 0;
        while written < piece.len() {
            match sink.write(&piece[written..]) {
                Ok(0) => return (written, Err(io::ErrorKind::WriteZero.into())),
                Ok(more) => written += more,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return (written, Err(error)),
            }
        }
        (written, sink.flush())
    }
}

impl State {
    fn outcome(&self) -> io::Result<()> {
        self.failure.as_ref().map_or(Ok(()), |it| Err(io::Error::new(it.kind(), it.to_string())))
    }
}

#[cfg(test)]
mod tests {
    use std::io::Read;

    use super::*;

    #[test]
    fn a_wait_that_is_given_up_loses_nothing() {
        let (mut reader, writer) = io::pipe().unwrap();
        let stream = Box::leak(Box::new(Stream::new(writer, false)));
        let sent: Vec<u8> = (0..2_000_000).map(|n: u32| (n % 251) as u8).collect();
        stream.push(&sent);
        let impatient = Wait { patience: Some(Duration::ZERO), deadline: None };
        let late = Wait { patience: None, deadline: Some(Instant::now()) };
        for wait in [impatient, late] {
            assert_eq!(stream.drain(wait).unwrap_err().kind(), io::ErrorKind::Interrupted);
        }
        let mut received = vec![0; sent.len()];
        reader.read_exact(&mut received).unwrap();
        stream.drain(Wait::default()).unwrap();
        assert!(received == sent);
    }
}
