//! Speaks to `lozenge lsp` over its standard streams, as an editor does.

use std::io::{BufRead, BufReader, Read, Write};
use std::process::{Child, ChildStdin, ChildStdout, Command, Stdio};

use lsp_server::{Message, Notification, Request, Response};
use serde_json::{Value, json};

pub struct Client {
    child: Child,
    input: ChildStdin,
    output: BufReader<ChildStdout>,
    /// Those that came while a response was awaited.
    pub notifications: Vec<Notification>,
}

impl Client {
    /// A client that can take all that the server has to give.
    pub fn start(command: Command) -> Client {
        let signature = json!({ "parameterInformation": { "labelOffsetSupport": true } });
        let document = json!({
            "signatureHelp": { "signatureInformation": signature },
            "documentSymbol": { "hierarchicalDocumentSymbolSupport": true },
        });
        Client::with_capabilities(command, json!({ "textDocument": document }))
    }

    pub fn with_capabilities(mut command: Command, capabilities: Value) -> Client {
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let (input, output) = (child.stdin.take().unwrap(), child.stdout.take().unwrap());
        let output = BufReader::new(output);
        let mut client = Client { child, input, output, notifications: Vec::new() };
        client
            .request("initialize", json!({ "capabilities": capabilities }))
            .response_result
            .unwrap();
        client.notify("initialized", json!({}));
        client
    }

    pub fn notify(&mut self, method: &str, params: Value) {
        Message::from(Notification::new(method.into(), params)).write(&mut self.input).unwrap();
    }

    pub fn request(&mut self, method: &str, params: Value) -> Response {
        Message::from(Request::new(1.into(), method.into(), params))
            .write(&mut self.input)
            .unwrap();
        loop {
            match self.read() {
                Message::Response(response) => return response,
                Message::Notification(notification) => self.notifications.push(notification),
                Message::Request(request) => panic!("{request:?}"),
            }
        }
    }

    /// Sends messages as they are, in one write.
    pub fn send_raw(&mut self, bodies: &[&[u8]]) {
        let header = |body: &[u8]| format!("Content-Length: {}\r\n\r\n", body.len()).into_bytes();
        let framed: Vec<_> = bodies.iter().flat_map(|body| [header(body), body.to_vec()]).collect();
        self.input.write_all(&framed.concat()).unwrap();
    }

    /// The next message, which may be one that has no type, such as a response without an id.
    pub fn read_raw(&mut self) -> Value {
        let mut header = String::new();
        while !header.ends_with("\r\n\r\n") {
            assert_ne!(self.output.read_line(&mut header).unwrap(), 0, "the server has ended");
        }
        let mut body = vec![0; header.trim().rsplit(' ').next().unwrap().parse().unwrap()];
        self.output.read_exact(&mut body).unwrap();
        serde_json::from_slice(&body).unwrap()
    }

    fn read(&mut self) -> Message {
        Message::read(&mut self.output).unwrap().expect("the server is still running")
    }

    /// Opens a document and gives its diagnostics.
    pub fn open(&mut self, uri: &str, text: &str) -> Value {
        let item = json!({ "uri": uri, "languageId": "lozenge", "version": 0, "text": text });
        self.notify("textDocument/didOpen", json!({ "textDocument": item }));
        self.diagnostics(uri)
    }

    pub fn change(&mut self, uri: &str, change: Value) {
        let document = json!({ "uri": uri, "version": 1 });
        self.notify(
            "textDocument/didChange",
            json!({ "textDocument": document, "contentChanges": [change] }),
        );
    }

    /// Waits for the next diagnostics of a document.
    pub fn diagnostics(&mut self, uri: &str) -> Value {
        loop {
            match self.read() {
                Message::Notification(sent) if sent.params["uri"] == uri => {
                    return sent.params["diagnostics"].clone();
                }
                Message::Notification(other) => self.notifications.push(other),
                other => panic!("{other:?}"),
            }
        }
    }

    /// The answer to `textDocument/{question}` at a line and a column, both from 0.
    pub fn ask(&mut self, question: &str, uri: &str, (line, character): (usize, usize)) -> Value {
        let position = json!({ "line": line, "character": character });
        let params = json!({ "textDocument": { "uri": uri }, "position": position });
        self.request(&format!("textDocument/{question}"), params).response_result.unwrap()
    }

    pub fn stop(mut self) {
        self.request("shutdown", Value::Null).response_result.unwrap();
        self.exit();
    }

    pub fn exit(mut self) {
        self.notify("exit", Value::Null);
        assert!(self.child.wait().unwrap().success());
    }
}
