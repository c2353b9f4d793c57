//! Reads and writes the protocol's messages.
//!
//! Invariant: reading never waits for the server, so the server can see all that is waiting. No
//! content of a message ends the session: only a broken header does, after which nothing is certain.

use std::collections::VecDeque;
use std::io::{self, BufRead, Read, Write};
use std::sync::mpsc::{Receiver, channel};

use anyhow::Context;
use lsp_server::{ErrorCode, Message, RequestId};
use serde_json::{Value, json};

/// Stands for half of a surrogate pair, or a byte that is no UTF-8, which an editor's buffer can
/// hold and a Rust string cannot. It is as wide as they are, and no real text has it.
pub const NO_CHARACTER: char = '\u{ffff}';

pub enum Incoming {
    Message(Message),
    /// What could not be read, with its id if that could.
    Malformed {
        id: Value,
        code: ErrorCode,
        cause: String,
    },
}

pub struct Inbox {
    receiver: Receiver<anyhow::Result<Incoming>>,
    waiting: VecDeque<anyhow::Result<Incoming>>,
}

impl Inbox {
    pub fn of_standard_input() -> Inbox {
        let (sender, receiver) = channel();
        std::thread::spawn(move || {
            let mut input = io::stdin().lock();
            while let Some(body) = read_body(&mut input).transpose() {
                let is_broken = body.is_err();
                if sender.send(body.map(|body| parse(&body))).is_err() || is_broken {
                    break;
                }
            }
        });
        Inbox { receiver, waiting: VecDeque::new() }
    }

    /// Waits for a message. There is none once the input has ended.
    pub fn next(&mut self) -> anyhow::Result<Option<Incoming>> {
        self.waiting.pop_front().or_else(|| self.receiver.recv().ok()).transpose()
    }

    pub fn is_empty(&mut self) -> bool {
        self.waiting.extend(self.receiver.try_iter());
        self.waiting.is_empty()
    }

    /// Whether a waiting message takes this request back.
    pub fn cancels(&mut self, id: &RequestId) -> bool {
        let id = json!(id);
        !self.is_empty()
            && self.waiting.iter().any(|incoming| {
                matches!(incoming, Ok(Incoming::Message(Message::Notification(it)))
                    if it.method == "$/cancelRequest" && it.params["id"] == id)
            })
    }
}

/// Sends a request, a response or a notification.
pub fn send(message: impl serde::Serialize) -> anyhow::Result<()> {
    let mut message = serde_json::to_value(message)?;
    message["jsonrpc"] = "2.0".into();
    let (body, mut output) = (message.to_string(), io::stdout().lock());
    write!(output, "Content-Length: {}\r\n\r\n{body}", body.len())?;
    Ok(output.flush()?)
}

fn read_body(input: &mut impl BufRead) -> anyhow::Result<Option<Vec<u8>>> {
    let mut length = None;
    loop {
        let mut line = String::new();
        if input.read_line(&mut line).context("cannot read a header")? == 0 {
            return Ok(None);
        }
        match line.split_once(':') {
            Some((name, value)) if name.eq_ignore_ascii_case("Content-Length") => {
                length = value.trim().parse::<u64>().ok();
            }
            None if line.trim().is_empty() => break,
            _ => {}
        }
    }
    let length = length.context("a message has no valid `Content-Length` header")?;
    let mut body = Vec::new();
    input.take(length).read_to_end(&mut body)?;
    Ok((body.len() as u64 == length).then_some(body))
}

fn parse(body: &[u8]) -> Incoming {
    let value = serde_json::from_slice(body).or_else(|_| serde_json::from_str(&mended(body)));
    let value: Value = match value {
        Ok(value) => value,
        Err(cause) => {
            let (code, cause) = (ErrorCode::ParseError, cause.to_string());
            return Incoming::Malformed { id: Value::Null, code, cause };
        }
    };
    let id = value["id"].clone();
    let is_response = value.get("result").or(value.get("error")).is_some();
    match serde_json::from_value(value) {
        // A request whose id is unfit would pass for a notification, and never be answered.
        Ok(Message::Notification(_)) if !id.is_null() => {}
        Ok(message) => return Incoming::Message(message),
        Err(_) if is_response => {
            return Incoming::Message(lsp_server::Response::new_ok(0.into(), ()).into());
        }
        Err(_) => {}
    }
    let cause = "a request needs a `method`, and an `id` that is a text or a 32-bit number".into();
    Incoming::Malformed { id, code: ErrorCode::InvalidRequest, cause }
}

/// The JSON text, with [`NO_CHARACTER`] for all that is no character.
fn mended(body: &[u8]) -> String {
    let mut text = String::new();
    for chunk in body.utf8_chunks() {
        text += chunk.valid();
        text.extend(chunk.invalid().iter().map(|_| NO_CHARACTER));
    }
    let unit = |text: &str| u16::from_str_radix(text.strip_prefix("\\u")?.get(..4)?, 16).ok();
    let (mut result, mut rest) = (String::new(), text.as_str());
    while let Some(start) = rest.find('\\') {
        result += &rest[..start];
        rest = &rest[start..];
        let length = match (unit(rest), rest.get(6..).and_then(unit)) {
            (Some(0xd800..0xdc00), Some(0xdc00..0xe000)) => 12,
            (Some(0xd800..0xe000), _) => {
                result.push(NO_CHARACTER);
                rest = &rest[6..];
                continue;
            }
            _ => rest.ceil_char_boundary(2),
        };
        result += &rest[..length];
        rest = &rest[length..];
    }
    result + rest
}
