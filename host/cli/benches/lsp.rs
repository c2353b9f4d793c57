//! How long `lozenge lsp` takes to answer after an edit of a 2,000-line file, measured from outside.
//!
//! Run it with `cargo bench -p lozenge-cli --bench lsp`.

#[expect(dead_code, reason = "the tests of the protocol use the rest of it")]
#[path = "../tests/tools/client.rs"]
mod client;

use std::process::Command;
use std::time::Instant;

use client::Client;
use serde_json::json;

const LINES: usize = 2000;
const EDITS: usize = 41;
const URI: &str = "untitled:bench";

/// One part of the file. Each copy has its number in the place of `#`.
const PART: &str = r#"
/// An order.
struct Order# {
    name: String,
    prices: List<Int>,
}

fn report#(orders: List<Order#>, seen: Ref<Int>) -> String {
    let mut lines = [];
    for order in orders.filter(|order| !order.prices.is_empty()) {
        let total = order.prices.fold(0, |sum, price| sum + price);
        match order.name.split_once(" ") {
            Some((first, _)) if total > 100 => lines.push(f"{first:>10} {total}"),
            _ => *seen += 1,
        }
    }
    lines.join("\n")
}

print(report#([Order# { name: "a b", prices: [1, 2] }], Ref(0)));
"#;

fn main() {
    let copies = (0..LINES / PART.lines().count()).map(|copy| PART.replace('#', &copy.to_string()));
    let text: String = copies.chain(["let names = [\"a\"];\n".into()]).collect();
    let line = text.lines().count();
    let mut command = Command::new(env!("CARGO_BIN_EXE_lozenge"));
    command.arg("lsp");
    let mut client = Client::start(command);
    assert_eq!(client.open(URI, &text), json!([]));

    println!("{line} lines; milliseconds from an edit to the answer");
    for (question, typed, column) in [
        ("diagnostics", "names.len();", 0),
        ("hover", "names.len();", 2),
        ("definition", "names.len();", 2),
        ("completion", "names.", 6),
        ("signatureHelp", "names.join(", 11),
    ] {
        let range = json!({ "start": { "line": line, "character": 0 }, "end": { "line": line + 1, "character": 0 } });
        let mut times = [0.0; EDITS].map(|_| {
            let started = Instant::now();
            client.change(URI, json!({ "range": range, "text": typed }));
            let answer = match question {
                "diagnostics" => client.diagnostics(URI),
                _ => client.ask(question, URI, (line, column)),
            };
            assert!(!answer.is_null());
            started.elapsed().as_secs_f64() * 1000.0
        });
        times.sort_by(f64::total_cmp);
        println!("{question:<14} median {:5.1}   worst {:5.1}", times[EDITS / 2], times[EDITS - 1]);
    }
    client.stop();
}
