//! The language server's side of the protocol: its phases, what it may assume of an editor, and
//! messages that are odd or many.

use serde_json::{Value, json};

use crate::client::Client;
use crate::project::Project;

const URI: &str = "untitled:1";

fn start(capabilities: Value) -> (Project, Client) {
    let project = Project::new(&[]);
    let client = Client::with_capabilities(project.command("lsp"), capabilities);
    (project, client)
}

fn at(line: usize, start: usize, end: usize) -> Value {
    json!({ "start": { "line": line, "character": start }, "end": { "line": line, "character": end } })
}

#[test]
fn an_editor_gets_only_what_it_can_take() {
    let hover = json!({ "contentFormat": ["plaintext"] });
    let (_project, mut client) = start(json!({ "textDocument": { "hover": hover } }));
    client.open(URI, "fn f(a: Int) {}\nf(1);\nstruct P { x: Int }");
    let help = client.ask("signatureHelp", URI, (1, 2));
    assert_eq!(help["signatures"][0]["parameters"], json!([{ "label": "a: Int" }]));
    let field = json!({ "uri": URI, "range": at(2, 11, 17) });
    let symbols = client.ask("documentSymbol", URI, (0, 0));
    assert_eq!(
        symbols[2],
        json!({ "name": "x", "kind": 8, "location": field, "containerName": "P" })
    );
    for list in [symbols, client.ask("completion", URI, (1, 0))] {
        assert!(list.as_array().unwrap().iter().all(|it| it["kind"].as_u64().unwrap() <= 18));
    }
    let contents = &client.ask("hover", URI, (1, 0))["contents"];
    assert_eq!(contents["kind"], "plaintext");
    assert!(contents["value"].as_str().unwrap().starts_with("f: fn("), "{contents}");
}

#[test]
fn an_editor_that_can_watch_files_is_asked_to() {
    let watching = json!({ "didChangeWatchedFiles": { "dynamicRegistration": true } });
    let (_project, mut client) = start(json!({ "workspace": watching }));
    let request = client.read_raw();
    assert_eq!(request["method"], "client/registerCapability");
    assert_eq!(request["params"]["registrations"][0]["method"], "workspace/didChangeWatchedFiles");
    client.send_raw(&[json!({ "id": request["id"], "result": null }).to_string().as_bytes()]);
    client.stop();
}

#[test]
fn a_request_out_of_its_phase_is_invalid() {
    let (_project, mut client) = start(json!({}));
    let mut code =
        |method| client.request(method, json!({})).response_result.err().map(|it| it.code);
    assert_eq!(code("initialize"), Some(-32600));
    assert_eq!(code("shutdown"), None);
    assert_eq!([code("textDocument/hover"), code("shutdown")], [Some(-32600); 2]);
    client.exit();
}

#[test]
fn no_message_ends_the_server() {
    let (_project, mut client) = start(json!({}));
    for (body, id, code) in [
        ("{", Value::Null, -32700),
        ("[]", Value::Null, -32600),
        (r#"{"id": 7}"#, json!(7), -32600),
        (r#"{"id": 1.5, "method": "shutdown"}"#, json!(1.5), -32600),
    ] {
        client.send_raw(&[body.as_bytes()]);
        let response = client.read_raw();
        assert_eq!((&response["id"], &response["error"]["code"]), (&id, &json!(code)), "{body}");
    }
    client.stop();
}

#[test]
fn what_is_no_character_keeps_its_width_and_is_never_overwritten() {
    let (_project, mut client) = start(json!({}));
    for odd in [&br"\ud83d"[..], br"\ude00", b"\xe9"] {
        let start =
            br#"{"method": "textDocument/didOpen", "params": {"textDocument": {"version": 0,
            "uri": "untitled:1", "languageId": "lozenge", "text": "print( \"\\\\\ud83d\ude00"#;
        client.send_raw(&[&[start, odd, br#"\" + zz);"}}}"#].concat()]);
        assert_eq!(client.diagnostics(URI)[0]["range"], at(0, 17, 19));
        assert_eq!(client.ask("formatting", URI, (0, 0)), Value::Null);
    }
    client.open(URI, "\"😀\" + zz;");
    client.change(URI, json!({ "range": at(0, 2, 3), "text": "" }));
    assert_eq!(client.diagnostics(URI)[0]["range"], at(0, 6, 8));
}

/// The server cannot get past an answer that is too long for the pipe until the client reads, so
/// what the client sends meanwhile has to wait.
#[test]
fn edits_that_are_waiting_are_checked_together_and_requests_between_them_in_their_turn() {
    let (_project, mut client) = start(json!({}));
    client.open(URI, "");
    let long = "x".repeat(2 << 20);
    let change = |version: usize| {
        let changes = json!([{ "text": format!("let v{version} = 1;") }]);
        let params = json!({ "textDocument": { "uri": URI, "version": version }, "contentChanges": changes });
        json!({ "method": "textDocument/didChange", "params": params })
    };
    let symbols = |id: usize| {
        let params = json!({ "textDocument": { "uri": URI } });
        json!({ "id": id, "method": "textDocument/documentSymbol", "params": params })
    };
    let mut messages = vec![json!({ "id": 1, "method": long })];
    messages.extend((1..=20).map(change).chain([symbols(2), symbols(3)]));
    messages.push(json!({ "method": "$/cancelRequest", "params": { "id": 3 } }));
    messages.extend((21..=40).map(change));
    // This cannot be written until the server has taken in all before it.
    messages.push(json!({ "method": "$/padding", "params": [long] }));
    let bodies: Vec<String> = messages.iter().map(Value::to_string).collect();
    client.send_raw(&bodies.iter().map(String::as_bytes).collect::<Vec<_>>());
    assert_eq!(client.read_raw()["id"], 1);
    assert_eq!(client.read_raw()["result"][0]["name"], "v20");
    assert_eq!(client.read_raw()["error"]["code"], -32800);
    assert_eq!(client.read_raw()["params"]["version"], 40);
}
