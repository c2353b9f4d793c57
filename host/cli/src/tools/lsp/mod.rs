//! `lozenge lsp`: the language server. Only this module knows the protocol.
//!
//! Invariant: every answer is about the latest text. Diagnostics are published once no message is
//! waiting, so a burst of keystrokes is checked once.

mod convert;
mod requests;
mod workspace;

use std::panic::{AssertUnwindSafe, catch_unwind};

use clap::Args;
use gen_lsp_types as lsp;
use lsp_server::{Connection, ErrorCode, Message, Notification, Request, Response};
use serde::Deserialize;
use serde_json::{Value, from_value, json};

use crate::options::EngineOptions;
use crate::report::Status;
use workspace::Workspace;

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
    let (connection, threads) = Connection::stdio();
    let (id, _) = connection.initialize_start()?;
    connection.initialize_finish(id, capabilities())?;
    let status = Server { connection, workspace }.run()?;
    threads.join()?;
    Ok(status)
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
    connection: Connection,
    workspace: Workspace,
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
        let mut status = Status::Failed;
        while let Ok(message) = self.connection.receiver.recv() {
            match message {
                Message::Request(request) if request.method == "shutdown" => {
                    status = Status::Success;
                    self.connection.sender.send(Response::new_ok(request.id, ()).into())?;
                }
                Message::Request(request) => {
                    let response = self.respond(request);
                    self.connection.sender.send(response.into())?;
                }
                Message::Notification(notification) if notification.method == "exit" => break,
                Message::Notification(notification) => {
                    if let Err(error) = self.take_note(notification) {
                        self.workspace
                            .complaints
                            .push(format!("cannot read a notification: {error}"));
                    }
                }
                Message::Response(_) => {}
            }
            if self.connection.receiver.is_empty() {
                self.publish()?;
            }
        }
        Ok(status)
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
            self.workspace.checked(&text_document.uri).map(|file| handler(&file, position))
        }));
        match answer {
            Ok(answer) => Response::new_ok(id, answer),
            Err(_) => refuse(ErrorCode::InternalError, format!("`{method}` met a bug in Lozenge")),
        }
    }

    fn take_note(&mut self, Notification { method, params }: Notification) -> anyhow::Result<()> {
        match method.as_str() {
            "textDocument/didOpen" => {
                self.workspace
                    .open(from_value::<lsp::DidOpenTextDocumentParams>(params)?.text_document);
            }
            "textDocument/didChange" => self.workspace.change(from_value(params)?),
            "textDocument/didClose" => {
                let uri = from_value::<About>(params)?.text_document.uri;
                self.workspace.close(&uri);
                self.notify(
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

    fn publish(&mut self) -> anyhow::Result<()> {
        for (uri, version) in self.workspace.take_unpublished() {
            let found = catch_unwind(AssertUnwindSafe(|| {
                self.workspace.checked(&uri).map(|file| requests::diagnostics(&file))
            }));
            let diagnostics = found.ok().flatten().unwrap_or_default();
            let params = lsp::PublishDiagnosticsParams { uri, version: Some(version), diagnostics };
            self.notify("textDocument/publishDiagnostics", params)?;
        }
        for message in std::mem::take(&mut self.workspace.complaints) {
            const WARNING: u8 = 2;
            self.notify("window/showMessage", json!({ "type": WARNING, "message": message }))?;
        }
        Ok(())
    }

    fn notify(&self, method: &str, params: impl serde::Serialize) -> anyhow::Result<()> {
        Ok(self.connection.sender.send(Notification::new(method.into(), params).into())?)
    }
}
