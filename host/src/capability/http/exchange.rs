//! One request and its response, on a thread of their own.
//!
//! The client cannot be interrupted while it waits for a name, a connection or a silent server. So
//! the script's thread waits for this one instead, and watches the call's limits meanwhile. If it
//! gives up, this thread ends with the next bytes that come, or at the request's timeout.

use std::io::{self, Cursor, Read};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::time::Duration;

use ureq::http::{self, HeaderValue, header, response};

use crate::Context;

/// How long a cancellation can go unseen.
const PATIENCE: Duration = Duration::from_millis(10);
const PIECE_BYTES: usize = 64 * 1024;

/// The body of a response, as it arrives.
pub(super) struct Incoming<'a> {
    pieces: Receiver<io::Result<Vec<u8>>>,
    piece: Cursor<Vec<u8>>,
    context: Context<'a>,
}

/// Sends the request, and waits for the head of the response. A redirect's body is not read.
pub(super) fn send<'a>(
    agent: ureq::Agent,
    request: http::Request<Option<String>>,
    context: Context<'a>,
) -> anyhow::Result<(response::Parts, Incoming<'a>)> {
    let ((send_head, head), (send_piece, pieces)) = (mpsc::channel(), mpsc::sync_channel(1));
    std::thread::Builder::new().name("lozenge-http".into()).spawn(move || {
        let answer = match request.into_parts() {
            (head, Some(body)) => agent.run(http::Request::from_parts(head, body)),
            (head, None) => agent.run(http::Request::from_parts(head, ())),
        };
        match answer.map(http::Response::into_parts) {
            Ok((head, body)) => {
                let is_final = redirection(&head).is_none();
                if send_head.send(Ok(head)).is_ok() && is_final {
                    forward(body.into_reader(), &send_piece);
                }
            }
            Err(error) => _ = send_head.send(Err(error)),
        }
    })?;
    Ok((wait(&head, context)??, Incoming { pieces, piece: Cursor::default(), context }))
}

/// Where a response says to go instead, if it does.
pub(super) fn redirection(head: &response::Parts) -> Option<&HeaderValue> {
    let is_redirect = matches!(head.status.as_u16(), 301 | 302 | 303 | 307 | 308);
    head.headers.get(header::LOCATION).filter(|_| is_redirect)
}

/// An empty piece marks the end, so a body that was cut short never passes for a whole one.
fn forward(mut body: impl Read, pieces: &SyncSender<io::Result<Vec<u8>>>) {
    let mut buffer = vec![0; PIECE_BYTES];
    loop {
        let piece = body.read(&mut buffer).map(|length| buffer[..length].to_vec());
        let goes_on = match &piece {
            Ok(bytes) => !bytes.is_empty(),
            Err(error) => error.kind() == io::ErrorKind::Interrupted,
        };
        if pieces.send(piece).is_err() || !goes_on {
            return;
        }
    }
}

fn wait<T>(messages: &Receiver<T>, context: Context<'_>) -> io::Result<T> {
    loop {
        context.charge(0).map_err(io::Error::other)?;
        match messages.recv_timeout(PATIENCE) {
            Ok(message) => return Ok(message),
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return Err(io::ErrorKind::UnexpectedEof.into()),
        }
    }
}

impl Read for Incoming<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.piece.position() == self.piece.get_ref().len() as u64 {
            self.piece = Cursor::new(wait(&self.pieces, self.context)??);
        }
        self.piece.read(buffer)
    }
}
