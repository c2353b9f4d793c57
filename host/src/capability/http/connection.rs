//! One connection to a server, with or without TLS.
//!
//! Invariant: nothing here blocks for longer than [`PATIENCE`] without a look at the [`Deadline`].

use std::io::{self, ErrorKind, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use rustls::{ClientConfig, ClientConnection};

use super::origin::Origin;
use crate::Context;

/// How long a cancellation can go unseen.
pub(super) const PATIENCE: Duration = Duration::from_millis(10);
const PIECE_BYTES: usize = 16 * 1024;

/// The end of a request's own time, or of the call's.
#[derive(Clone, Copy)]
pub(super) struct Deadline<'a> {
    context: Context<'a>,
    started: Instant,
    timeout: Duration,
}

impl<'a> Deadline<'a> {
    pub fn new(context: Context<'a>, timeout: Duration) -> Deadline<'a> {
        Deadline { context, started: Instant::now(), timeout }
    }

    pub fn check(self) -> io::Result<()> {
        self.context.charge(0).map_err(io::Error::other)?;
        if self.started.elapsed() >= self.timeout {
            let message = format!("it took longer than its timeout of {:?}", self.timeout);
            return Err(io::Error::new(ErrorKind::TimedOut, message));
        }
        Ok(())
    }

    fn time_left(self) -> Duration {
        let own = self.timeout.saturating_sub(self.started.elapsed());
        self.context.time_left().map_or(own, |call| own.min(call))
    }
}

/// Its reads and writes give [`ErrorKind::WouldBlock`] instead of waiting.
#[derive(Debug)]
pub(super) struct Connection {
    socket: TcpStream,
    tls: Option<Box<ClientConnection>>,
}

impl Connection {
    pub fn open(
        origin: &Origin,
        config: &Arc<ClientConfig>,
        deadline: Deadline<'_>,
    ) -> anyhow::Result<Connection> {
        let socket = connect(origin, deadline)?;
        socket.set_nodelay(true)?;
        socket.set_nonblocking(true)?;
        let mut connection = Connection { socket, tls: None };
        if origin.is_secure() {
            let name = origin.address().0.try_into()?;
            let mut tls = ClientConnection::new(config.clone(), name)?;
            while tls.is_handshaking() {
                deadline.check()?;
                match tls.complete_io(&mut connection.socket) {
                    Err(error) if must_wait(&error) => connection.pause(PATIENCE)?,
                    other => drop(other?),
                }
            }
            connection.tls = Some(Box::new(tls));
        }
        Ok(connection)
    }

    /// Adds what has arrived to `input`, and gives its length. Zero is the end.
    pub fn receive(&mut self, input: &mut Vec<u8>) -> io::Result<usize> {
        let mut piece = [0; PIECE_BYTES];
        let length = match &mut self.tls {
            None => self.socket.read(&mut piece)?,
            Some(tls) => match tls.reader().read(&mut piece) {
                Err(error) if must_wait(&error) => {
                    tls.read_tls(&mut self.socket)?;
                    tls.process_new_packets().map_err(io::Error::other)?;
                    tls.reader().read(&mut piece)?
                }
                other => other?,
            },
        };
        input.extend_from_slice(&piece[..length]);
        Ok(length)
    }

    /// Waits until bytes arrive, or for that long.
    pub fn pause(&self, longest: Duration) -> io::Result<()> {
        // Some systems refuse a timeout on a socket that has been closed, where nothing waits.
        if self.socket.set_read_timeout(Some(longest)).is_err() {
            return Ok(());
        }
        self.socket.set_nonblocking(false)?;
        let peeked = self.socket.peek(&mut [0]);
        self.socket.set_nonblocking(true)?;
        match peeked {
            Err(error) if !must_wait(&error) && error.kind() != ErrorKind::TimedOut => Err(error),
            _ => Ok(()),
        }
    }

    /// Whether the server has neither closed the connection nor said anything unasked.
    pub fn is_idle(&mut self) -> bool {
        self.receive(&mut Vec::new()).is_err_and(|error| must_wait(&error))
    }
}

impl Write for Connection {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.flush()?;
        match &mut self.tls {
            Some(tls) => tls.writer().write(bytes),
            None => self.socket.write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        while let Some(tls) = self.tls.as_mut().filter(|tls| tls.wants_write()) {
            tls.write_tls(&mut self.socket)?;
        }
        Ok(())
    }
}

pub(super) fn must_wait(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted)
}

/// Looking up a name and connecting cannot be interrupted, so they get a thread of their own. If
/// the script gives up, that thread sends nothing.
fn connect(origin: &Origin, deadline: Deadline<'_>) -> io::Result<TcpStream> {
    let (address, time) = (origin.address(), deadline.time_left().saturating_add(PATIENCE));
    let (sender, outcome) = mpsc::channel();
    let thread = std::thread::Builder::new().name("lozenge-http".into());
    deadline.check()?;
    thread.spawn(move || sender.send(try_each_address(&address, time)).is_ok())?;
    loop {
        let received = outcome.recv_timeout(PATIENCE);
        deadline.check()?;
        match received {
            Err(RecvTimeoutError::Timeout) => {}
            other => return other.map_err(io::Error::other)?,
        }
    }
}

/// An address that stays silent gets only its share of the time.
fn try_each_address(address: &(String, u16), time: Duration) -> io::Result<TcpStream> {
    let (started, addresses) = (Instant::now(), address.to_socket_addrs()?);
    let mut last = io::Error::other("the host has no address");
    for (untried, address) in (1..=addresses.len() as u32).rev().zip(addresses) {
        let share = time.saturating_sub(started.elapsed()) / untried;
        match TcpStream::connect_timeout(&address, share.max(PATIENCE)) {
            Ok(socket) => return Ok(socket),
            Err(error) => last = error,
        }
    }
    Err(last)
}
