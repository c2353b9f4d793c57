//! `lozenge lsp`: the language server. Only this module knows the protocol.
//!
//! Invariant: every answer is about the text as it stood when the question was asked. Diagnostics
//! are worked out and published only while no message is waiting, so a burst of keystrokes is
//! checked once.

mod client;
mod convert;
mod requests;
mod transport;
mod uri;
mod workspace;

use std::panic::{AssertUnwindSafe, catch_unwind};

use clap::Args;
use gen_lsp_types as lsp;
use lsp_server::{ErrorCode, Message, Notification, Request, Response};
use serde::Deserialize;
use serde_json::{Value, from_value, json};

use crate::options::EngineOptions;
use crate::report::Status;
use client::Client;
use transport::{Inbox, Incoming, send};
use workspace::Workspace;

/// Scripts, definitions files and manifests.
const WATCHED_FILES: &str = "**/*.{loz,lozd,yaml,yml}";

#[derive(Args)]
pub struct Arguments {
    /// Accepted because some editors pass it; no other transport exists
    #[arg(long, hide = true)]
    stdio: bool,
    #[command(flatten)]
    engine: EngineOptions,
}

pub fn serve(arguments: Arguments) -> anyhow::Result<Status> {
    let workspace = Workspace::new(arguments.engine)?;
    let (inbox, client) = (Inbox::of_standard_input(), Client::default());
    Server { inbox, client, workspace, phase: Phase::Starting }.run()
}

fn capabilities() -> Value {
    const INCREMENTAL: u8 = 2;
    json!({
        "serverInfo": { "name": "lozenge", "version": env!("CARGO_PKG_VERSION") },
        "capabilities": {
            "textDocumentSync": { "openClose": true, "change": INCREMENTAL, "save": true },
            "hoverProvider": true,
            "definitionProvider": true,
            "completionProvider": { "triggerCharacters": [".", ":"] },
            "signatureHelpProvider": { "triggerCharacters": ["(", ","] },
            "documentSymbolProvider": true,
            "documentFormattingProvider": true,
        },
    })
}

struct Server {
    inbox: Inbox,
    client: Client,
    workspace: Workspace,
    phase: Phase,
}

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    /// `initialize` is still to come.
    Starting,
    Running,
    /// `shutdown` has come, and only `exit` may follow.
    Stopping,
}

/// The parameters of any message about one document.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct About {
    text_document: lsp::TextDocumentIdentifier,
    #[serde(default)]
    position: lsp::Position,
}

impl Server {
    /// As the protocol asks, the status tells whether `shutdown` came before the end.
    fn run(mut self) -> anyhow::Result<Status> {
        while let Some(incoming) = self.inbox.next()? {
            match incoming {
                Incoming::Message(Message::Request(request)) => self.answer(request)?,
                Incoming::Message(Message::Notification(it)) if it.method == "exit" => break,
                Incoming::Message(Message::Notification(it)) if self.phase == Phase::Running => {
                    if let Err(error) = self.take_note(it) {
                        let complaint = format!("cannot read a notification: {error}");
                        self.workspace.complaints.push(complaint);
                    }
                }
                Incoming::Message(_) => {}
                Incoming::Malformed { id, code, cause } => {
                    send(json!({ "id": id, "error": { "code": code as i32, "message": cause } }))?
                }
            }
            self.publish(true)?;
        }
        Ok(if self.phase == Phase::Stopping { Status::Success } else { Status::Failed })
    }

    fn answer(&mut self, request: Request) -> anyhow::Result<()> {
        let id = request.id.clone();
        let refuse = |code: ErrorCode, message: &str| {
            Response::new_err(id.clone(), code as i32, message.into())
        };
        send(match (self.phase, request.method.as_str()) {
            (Phase::Starting, "initialize") => {
                (self.client, self.phase) = (Client::new(&request.params), Phase::Running);
                Response::new_ok(request.id, capabilities())
            }
            (Phase::Starting, _) => {
                refuse(ErrorCode::ServerNotInitialized, "`initialize` must come first")
            }
            (Phase::Running, "initialize") => {
                refuse(ErrorCode::InvalidRequest, "`initialize` may come only once")
            }
            (Phase::Running, "shutdown") => {
                self.publish(false)?;
                self.phase = Phase::Stopping;
                Response::new_ok(request.id, ())
            }
            (Phase::Running, _) if self.inbox.cancels(&id) => {
                refuse(ErrorCode::RequestCanceled, "the request was cancelled")
            }
            (Phase::Running, _) => self.respond(request),
            (Phase::Stopping, _) => refuse(ErrorCode::InvalidRequest, "the server has shut down"),
        })
    }

    fn respond(&mut self, Request { id, method, params }: Request) -> Response {
        let refuse = |code: ErrorCode, message| Response::new_err(id.clone(), code as i32, message);
        let Some(handler) = requests::handler(&method) else {
            return refuse(ErrorCode::MethodNotFound, format!("`{method}` is not supported"));
        };
        let About { text_document, position } = match from_value(params) {
            Ok(about) => about,
            Err(error) => return refuse(ErrorCode::InvalidParams, error.to_string()),
        };
        // One bad answer must not cost the author the whole server.
        let answer = catch_unwind(AssertUnwindSafe(|| {
            let file = self.workspace.checked(&text_document.uri);
            file.map(|file| handler(&file, position, self.client))
        }));
        match answer {
            Ok(answer) => Response::new_ok(id, answer),
            Err(_) => refuse(ErrorCode::InternalError, format!("`{method}` met a bug in Lozenge")),
        }
    }

    fn take_note(&mut self, Notification { method, params }: Notification) -> anyhow::Result<()> {
        match method.as_str() {
            "initialized" if self.client.watches_files => watch_files()?,
            "textDocument/didOpen" => {
                self.workspace
                    .open(from_value::<lsp::DidOpenTextDocumentParams>(params)?.text_document);
            }
            "textDocument/didChange" => self.workspace.change(from_value(params)?),
            "textDocument/didClose" => {
                let uri = from_value::<About>(params)?.text_document.uri;
                self.workspace.close(&uri);
                notify(
                    "textDocument/publishDiagnostics",
                    json!({ "uri": uri, "diagnostics": [] }),
                )?;
            }
            "textDocument/didSave" | "workspace/didChangeWatchedFiles" => {
                self.workspace.forget_disk()
            }
            _ => {}
        }
        Ok(())
    }

    /// If it `yields`, it stops as soon as a message is waiting, which may outdate what it has found.
    fn publish(&mut self, yields: bool) -> anyhow::Result<()> {
        while let Some((uri, version)) = self.workspace.next_unpublished() {
            if yields && !self.inbox.is_empty() {
                return Ok(());
            }
            let found = catch_unwind(AssertUnwindSafe(|| {
                self.workspace.checked(&uri).map(|file| requests::diagnostics(&file))
            }));
            if yields && !self.inbox.is_empty() {
                return Ok(());
            }
            self.workspace.mark_published(&uri);
            let diagnostics = found.ok().flatten().unwrap_or_default();
            let params = lsp::PublishDiagnosticsParams { uri, version: Some(version), diagnostics };
            notify("textDocument/publishDiagnostics", params)?;
        }
        for message in std::mem::take(&mut self.workspace.complaints) {
            const WARNING: u8 = 2;
            notify("window/showMessage", json!({ "type": WARNING, "message": message }))?;
        }
        Ok(())
    }
}

fn notify(method: &str, params: impl serde::Serialize) -> anyhow::Result<()> {
    send(Notification::new(method.into(), params))
}

/// Asks the editor to tell of changes to files that are not open in it.
fn watch_files() -> anyhow::Result<()> {
    const METHOD: &str = "workspace/didChangeWatchedFiles";
    let options = json!({ "watchers": [{ "globPattern": WATCHED_FILES }] });
    let registration = json!({ "id": METHOD, "method": METHOD, "registerOptions": options });
    let params = json!({ "registrations": [registration] });
    send(Request::new(METHOD.to_owned().into(), "client/registerCapability".into(), params))
}
