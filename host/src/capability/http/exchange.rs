//! One request and its response, on one connection. ureq-proto writes and parses the messages.
//!
//! Sending and receiving take turns, since a server may answer before it has read the request.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read, Write};
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use ureq_proto::BodyMode;
use ureq_proto::client::state::{RecvBody, RecvResponse};
use ureq_proto::client::{Call, RecvBodyResult, RecvResponseResult, SendRequestResult};
use ureq_proto::http::response;

use super::connection::{Connection, Deadline, PATIENCE, must_wait};
use super::request::Request;

/// The most of a response that is held before it can be parsed.
const MAX_HEAD_BYTES: usize = 64 * 1024;
/// Room for any one line of a request's head.
const LINE_BYTES: usize = 64 * 1024;
/// How long to wait before offering a full socket more.
const WRITE_PAUSE: Duration = Duration::from_millis(1);

/// As a [`Read`], it gives the body of the response.
pub(super) struct Exchange<'a> {
    connection: Connection,
    deadline: Deadline<'a>,
    unsent_head: VecDeque<u8>,
    unsent_body: &'a [u8],
    upload: Upload,
    /// What has been received and not yet parsed.
    input: Vec<u8>,
    has_heard: bool,
    is_closed: bool,
    download: Download,
}

#[derive(Clone, Copy, PartialEq)]
enum Upload {
    Running,
    Complete,
    Abandoned,
}

enum Download {
    Body(Box<Call<RecvBody>>),
    Stopped { may_reuse: bool },
}

impl<'a> Exchange<'a> {
    pub fn new(connection: Connection, deadline: Deadline<'a>) -> Exchange<'a> {
        Exchange {
            connection,
            deadline,
            unsent_head: VecDeque::new(),
            unsent_body: &[],
            upload: Upload::Running,
            input: Vec::new(),
            has_heard: false,
            is_closed: false,
            download: Download::Stopped { may_reuse: false },
        }
    }

    /// Sends the request until the head of the response has come.
    pub fn begin(&mut self, request: &Request<'a>) -> anyhow::Result<response::Parts> {
        let mut call = self.queue(request)?;
        let head = loop {
            let (used, response) = call.try_response(&self.input, false)?;
            self.input.drain(..used);
            match response {
                Some(response) => break response.into_parts().0,
                None if used > 0 => {}
                None if self.is_closed => {
                    bail!("the server closed the connection without an answer")
                }
                None => self.advance()?,
            }
        };
        // Only a server that has accepted the request wants the rest of it.
        if self.upload == Upload::Running && !head.status.is_success() {
            self.upload = Upload::Abandoned;
        }
        let stopped = |must_close: bool| Download::Stopped { may_reuse: !must_close };
        self.download = match call.proceed().context("the response has no head")? {
            RecvResponseResult::RecvBody(call) => Download::Body(Box::new(call)),
            RecvResponseResult::Redirect(call) => stopped(call.must_close_connection()),
            RecvResponseResult::Cleanup(call) => stopped(call.must_close_connection()),
        };
        Ok(head)
    }

    /// Whether the server closed the connection without a byte in answer.
    pub fn ended_in_silence(&self) -> bool {
        self.is_closed && !self.has_heard
    }

    pub fn into_reusable(self) -> Option<Connection> {
        let is_done = matches!(self.download, Download::Stopped { may_reuse: true });
        let is_clean = self.upload == Upload::Complete && self.input.is_empty() && !self.is_closed;
        (is_done && is_clean).then_some(self.connection)
    }

    fn queue(&mut self, request: &Request<'a>) -> anyhow::Result<Call<RecvResponse>> {
        let mut call = Call::new(request.head())?;
        if let Some(body) = request.body {
            call.force_send_body();
            self.unsent_body = body;
        }
        let (mut call, mut lines) = (call.proceed(), vec![0; LINE_BYTES]);
        while !call.can_proceed() {
            let length = call.write(&mut lines)?;
            self.unsent_head.extend(&lines[..length]);
        }
        let awaiting = match call.proceed()? {
            Some(SendRequestResult::RecvResponse(call)) => Some(call),
            Some(SendRequestResult::SendBody(mut call)) => {
                call.consume_direct_write(self.unsent_body.len())?;
                call.proceed()
            }
            Some(SendRequestResult::Await100(_)) | None => None,
        };
        awaiting.context("the request cannot be written")
    }

    /// Sends a piece and receives one. If neither can move, it waits for a moment.
    fn advance(&mut self) -> io::Result<()> {
        self.deadline.check()?;
        if self.input.len() > MAX_HEAD_BYTES {
            let message = format!("the response has more than {MAX_HEAD_BYTES} bytes of headers");
            return Err(io::Error::other(message));
        }
        let has_sent = self.upload == Upload::Running && self.send_piece();
        let received = match self.connection.receive(&mut self.input) {
            Err(error) if must_wait(&error) && has_sent => return Ok(()),
            Err(error) if must_wait(&error) => {
                let longest = if self.upload == Upload::Running { WRITE_PAUSE } else { PATIENCE };
                match self.connection.pause(longest) {
                    Ok(()) => return Ok(()),
                    Err(error) => Err(error),
                }
            }
            other => other,
        };
        match received {
            Ok(1..) => self.has_heard = true,
            Err(error) if !is_hang_up(&error) => return Err(error),
            _ => self.is_closed = true,
        }
        Ok(())
    }

    /// Gives whether anything moved. A failure only ends the upload: an answer may be waiting.
    fn send_piece(&mut self) -> bool {
        let sent = if !self.unsent_head.is_empty() {
            let written = self.connection.write(self.unsent_head.make_contiguous());
            written.map(|length| drop(self.unsent_head.drain(..length)))
        } else if !self.unsent_body.is_empty() {
            let written = self.connection.write(self.unsent_body);
            written.map(|length| self.unsent_body = &self.unsent_body[length..])
        } else {
            self.connection.flush().map(|()| self.upload = Upload::Complete)
        };
        if sent.as_ref().is_err_and(|error| !must_wait(error)) {
            self.upload = Upload::Abandoned;
        }
        sent.is_ok()
    }

    /// Parses what has arrived of the body, which may be nothing.
    fn parse_body(&mut self, buffer: &mut [u8]) -> anyhow::Result<usize> {
        let Download::Body(call) = &mut self.download else { return Ok(0) };
        let (used, length) = call.read(&self.input, buffer)?;
        self.input.drain(..used);
        let ends_at_close = call.body_mode() == BodyMode::CloseDelimited;
        if call.can_proceed() && !ends_at_close {
            self.end_body();
        } else if used == 0 && self.is_closed {
            let is_whole = ends_at_close || call.is_ended_chunked();
            ensure!(is_whole, "the server closed the connection in the middle of the body");
            self.end_body();
        } else if used == 0 {
            self.advance()?;
        }
        Ok(length)
    }

    fn end_body(&mut self) {
        let stopped = Download::Stopped { may_reuse: false };
        if let Download::Body(call) = std::mem::replace(&mut self.download, stopped)
            && let Some(RecvBodyResult::Cleanup(call)) = call.proceed()
        {
            self.download = Download::Stopped { may_reuse: !call.must_close_connection() };
        }
    }
}

impl Read for Exchange<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if buffer.is_empty() {
            return Ok(0);
        }
        while matches!(self.download, Download::Body(_)) {
            if let length @ 1.. = self.parse_body(buffer).map_err(io::Error::other)? {
                return Ok(length);
            }
        }
        while self.upload == Upload::Running && !self.is_closed {
            self.advance()?;
        }
        Ok(0)
    }
}

fn is_hang_up(error: &io::Error) -> bool {
    use ErrorKind::{BrokenPipe, ConnectionAborted, ConnectionReset, UnexpectedEof};
    matches!(error.kind(), BrokenPipe | ConnectionAborted | ConnectionReset | UnexpectedEof)
}
