//! The language server. In these scripts `$` marks the cursor.

use serde_json::{Value, json};

use crate::client::Client;
use crate::project::{Project, assert_says};

const UTIL: &str = "/// Twice `n`.\npub fn double(n: Int) -> Int { n * 2 }\nfn hidden() {}\n";
const PRELUDE: &str = "use lib::util as u;
/// A place.
struct P { x: Int, label: String }
impl P { fn new(x: Int) -> P { P { x, label: \"\" } } fn shift(&mut self, by: Int, é: Int) {} }
enum Shape { Dot, Circle(Float) }
";

struct Editor {
    project: Project,
    client: Client,
}

impl Editor {
    fn new(files: &[(&str, &str)]) -> Editor {
        let project = Project::new(&[&[("lib/util.loz", UTIL)], files].concat());
        Editor { client: Client::start(project.command("lsp")), project }
    }

    fn uri(&self, name: &str) -> String {
        let path = self.project.path(name).display().to_string().replace('\\', "/");
        let path = path.replace(' ', "%20").replace('\'', "%27").replace('é', "%C3%A9");
        format!("file:///{}", path.trim_start_matches('/'))
    }

    fn open(&mut self, name: &str, text: &str) -> Value {
        self.client.open(&self.uri(name), text)
    }

    fn ask(&mut self, question: &str, marked: &str) -> Value {
        let marked = format!("{PRELUDE}{marked}");
        let before = marked.split('$').next().unwrap();
        let column = before.rsplit('\n').next().unwrap().encode_utf16().count();
        self.open("main.loz", &marked.replace('$', ""));
        self.client.ask(question, &self.uri("main.loz"), (before.matches('\n').count(), column))
    }
}

fn labels(list: &Value, key: &str) -> Vec<String> {
    list.as_array().unwrap().iter().map(|item| item[key].as_str().unwrap().into()).collect()
}

fn range(line: usize, start: usize, end: usize) -> Value {
    json!({ "start": { "line": line, "character": start }, "end": { "line": line, "character": end } })
}

#[test]
fn diagnostics_follow_edits_beyond_ascii() {
    let mut editor = Editor::new(&[]);
    let found = editor.open("main.loz", "let é = 1;\r\nprint(\"😀字\" + nope);\r\n");
    assert_eq!((&found[0]["code"], &found[0]["range"]), (&json!("name"), &range(1, 14, 18)));
    let uri = editor.uri("main.loz");
    editor.client.change(&uri, json!({ "range": range(1, 14, 18), "text": "f\"{é}\"" }));
    assert_eq!(editor.client.diagnostics(&uri), json!([]));
    assert!(editor.client.request("textDocument/rename", json!({})).response_result.is_err());
    assert!(editor.client.request("textDocument/hover", json!(1)).response_result.is_err());
    assert_eq!(editor.client.ask("hover", &uri, (99, 99)), Value::Null);
    assert_eq!(editor.client.open("untitled:1", "1 +")[0]["code"], "syntax");
    editor.client.stop();
}

#[test]
fn a_warning_is_shown_in_its_own_file_alone() {
    let mut editor = Editor::new(&[]);
    let found = editor.open("main.loz", "use lib::util;\nlet spare = util::double(1);");
    assert_eq!(labels(&found, "code"), ["unused"]);
    assert_eq!((&found[0]["severity"], &found[0]["tags"]), (&json!(2), &json!([1])));
    assert_eq!(found[0]["range"], range(1, 4, 9));
    assert_eq!(editor.open("lib/util.loz", UTIL)[0]["range"], range(2, 3, 9));
}

#[test]
fn a_chain_is_related_information() {
    let text =
        "fn f(a: Ref<Int>^fresh, b: Ref<Int>^fresh) {}\nlet x = Ref(1);\nlet y = x;\nf(x, y);";
    let found = &Editor::new(&[]).open("main.loz", text)[0];
    assert_eq!(found["code"], "overlap");
    let related = found["relatedInformation"].as_array().unwrap();
    assert!(related.iter().any(|step| step["location"]["range"]["start"]["line"] == 2), "{found}");
}

#[test]
fn an_unsaved_module_counts_and_finds_its_own_imports() {
    let main = "use lib::util;\nprint(util::double(1));";
    let mut editor = Editor::new(&[("main.loz", main), ("lib/base.loz", "pub let one = 1;")]);
    assert_eq!(editor.open("main.loz", main), json!([]));
    assert_eq!(
        editor.open("lib/util.loz", "use lib::base;\npub let other = base::one;"),
        json!([])
    );
    assert_says(editor.client.diagnostics(&editor.uri("main.loz")).to_string(), "double");
}

#[test]
fn the_nearest_manifest_gives_the_definitions() {
    let definitions = "// lozenge definitions 1\nresource World;\nimpl World {\n    /// Adds.\n    fn award(self, points: Int);\n}\n";
    let manifest = "version: 1\ndefinitions: [app.lozd]\nplugins: { p: { script: main.loz } }";
    let mut editor = Editor::new(&[("app.lozd", definitions), ("lozenge.yaml", manifest)]);
    assert_says(editor.ask("hover", "fn f(w: World) { w.aw$ard(1); }").to_string(), "Adds.");
}

#[test]
fn a_script_of_a_package_has_its_imports_and_the_application_s_definitions() {
    let mut editor = Editor::new(&[
        ("app.lozd", "// lozenge definitions 1\nresource World;\n"),
        ("lozenge.yaml", "version: 1\ndefinitions: app.lozd\ndiscover: mods"),
        ("mods/shop/lozenge.yaml", "version: 1\ndiscover: plugin.yaml"),
        ("mods/shop/plugin.yaml", "version: 1\nname: shop\nscript: src/shop.loz"),
        ("mods/shop/src/prices.loz", "pub fn base() -> Int { 1 }"),
    ]);
    let module = "use prices;\npub fn sell(_world: World) -> Int { prices::base() }";
    assert_eq!(editor.open("mods/shop/src/deep/sale.loz", module), json!([]));
}

#[test]
fn a_link_is_found_through_the_manifest() {
    let mut editor = Editor::new(&[
        (
            "lozenge.yaml",
            "version: 1\nplugins:\n  main: { script: main.loz, links: [bank] }\n  bank: { script: bank.loz }",
        ),
        ("bank.loz", "needs ungranted: Dir;\n/// Pays in.\npub fn deposit(coins: Int) {}"),
    ]);
    let script = "needs mod bank; bank::depo$sit(1);";
    assert_says(editor.ask("hover", script).to_string(), "Pays in.");
    let place = editor.ask("definition", script);
    assert_eq!(
        (&place["uri"], &place["range"]),
        (&json!(editor.uri("bank.loz")), &range(2, 7, 14))
    );
    assert_eq!(
        labels(&editor.open("main.loz", "needs mod bank; bank::deposit(1.5);"), "code"),
        ["type"]
    );
}

#[test]
fn hover_shows_types_reach_and_docs() {
    let mut editor = Editor::new(&[]);
    for (marked, expected) in [
        ("let a = Ref(1); let b = a; let g = || *b; $g();", "(fn() -> Int)^b"),
        ("let a = Ref(1); let b = a; let g$ = || *b;", "Reaches `a`, `b`"),
        ("print(\"😀\"); u::dou$ble(1);", "Twice `n`."),
        ("use lib::util::{dou$ble};", "Twice `n`."),
        ("fn f(p: $P) {}", "A place."),
        ("P::new(1).la$bel;", "label: String"),
        ("let s = Shape::Cir$cle(1.0);", "Shape::Circle(Float)"),
        ("[1].l$en();", "fn len("),
        ("math::P$I;", "3.14"),
        ("/// Mine.\nneeds d: &Dir; d$.list();", "Mine."),
        ("let n = 1; print(f\"{$n}\"); 1 +", "let n: Int"),
    ] {
        let hover = editor.ask("hover", marked);
        assert_says(hover["contents"]["value"].as_str().expect(marked), expected);
    }
}

#[test]
fn definitions_are_found_across_modules() {
    let mut editor = Editor::new(&[]);
    for (marked, file, expected) in [
        ("u::dou$ble(1);", "lib/util.loz", range(1, 7, 13)),
        ("$u::double(1);", "lib/util.loz", range(0, 0, 0)),
        ("let a = 1; let a = $a; a;", "main.loz", range(5, 4, 5)),
        ("let mut p = P::new(1); p.sh$ift(1, 2);", "main.loz", range(3, 55, 60)),
        ("let P { lab$el: l, .. } = P::new(1);", "main.loz", range(2, 19, 24)),
        ("$P::new(1);", "main.loz", range(2, 7, 8)),
    ] {
        let location = json!({ "uri": editor.uri(file), "range": expected });
        assert_eq!(editor.ask("definition", marked), location, "{marked}");
    }
    assert_eq!(editor.ask("definition", "pri$nt(1);"), Value::Null);
}

#[test]
fn completion_works_in_half_typed_code() {
    let mut editor = Editor::new(&[]);
    for (marked, offered, withheld) in [
        ("fn f(p: P) {\n    p.$\n    let b = 1;\n}", "label shift x", "new len"),
        ("fn f(p: Ref<P>) {\n    print(p.label.tr$", "trim len", "x map"),
        ("let xs = [1];\nxs.$\nprint(1);", "push map", "trim"),
        ("for p in [P::new(1)] { if p.$ }", "x", "push"),
        ("[P::new(1)].map(|p| p.$", "x", "push"),
        ("(1.0 + 2.0).$", "sqrt", "push"),
        ("(1, \"a\").$", "0 1", "2"),
        ("needs d: &Dir;\nd.$", "read list", "write"),
        ("u::$", "double", "hidden"),
        ("let s = Shape::$", "Dot Circle", "x"),
        ("P::$", "new", "x"),
        ("print(math::$)", "PI sqrt", "encode"),
        (
            "fn g(other: Int) {}\nfn f(arg: Int) { { let gone = 1; } let kept = 1; $ let late = 1; }",
            "arg kept g print u P let",
            "other gone late",
        ),
    ] {
        let names = labels(&editor.ask("completion", marked), "label");
        let has = |name: &str| names.iter().any(|known| known == name);
        assert!(
            offered.split(' ').all(has) && !withheld.split(' ').any(has),
            "{marked}: {names:?}"
        );
    }
}

#[test]
fn signature_help_marks_the_argument() {
    let mut editor = Editor::new(&[]);
    for (marked, label, active) in [
        ("u::double($", "double(n: Int) -> Int", "n: Int"),
        ("let mut p = P::new(1); p.shift(u::double(1), $);", "shift(by: Int, é: Int)", "é: Int"),
        ("fn a() {}\npub fn b() { u::double($) }", "double(n: Int) -> Int", "n: Int"),
        ("Shape::Circle($)", "Circle(Float)", "Float"),
        ("let g = |a: Int, b: Bool| a; g(1, tr$", "g(Int, Bool) -> Int", "Bool"),
    ] {
        let help = editor.ask("signatureHelp", marked);
        let signature = &help["signatures"][0];
        assert_eq!(signature["label"], label, "{marked}");
        let parameter =
            &signature["parameters"][help["activeParameter"].as_u64().unwrap() as usize];
        let [start, end] = [0, 1].map(|side| parameter["label"][side].as_u64().unwrap() as usize);
        assert_eq!(
            String::from_utf16_lossy(&label.encode_utf16().collect::<Vec<_>>()[start..end]),
            active
        );
    }
}

#[test]
fn symbols_survive_a_syntax_error() {
    let symbols = Editor::new(&[]).ask("documentSymbol", "fn f() { x. }\nlet n = 1;$");
    assert_eq!(labels(&symbols, "name"), ["P", "impl P", "Shape", "f", "n"]);
    assert_eq!(labels(&symbols[1]["children"], "name"), ["new", "shift"]);
}

#[test]
fn formatting_edits_only_what_changes() {
    let mut editor = Editor::new(&[]);
    let uri = editor.uri("main.loz");
    editor.open("main.loz", "print(1);\nprint( \"é\" );\nprint(3);\n");
    let edit = &editor.client.ask("formatting", &uri, (0, 0))[0];
    assert_eq!(
        (&edit["range"]["start"]["line"], &edit["newText"]),
        (&json!(1), &json!("print(\"é\");\n"))
    );
    editor.open("main.loz", "print( 1");
    assert_eq!(editor.client.ask("formatting", &uri, (0, 0)), Value::Null);
}

#[test]
fn every_question_has_an_answer_while_a_script_is_typed() {
    let mut editor = Editor::new(&[]);
    let (uri, mut text) = (editor.uri("main.loz"), String::new());
    editor.open("main.loz", "");
    let script = "struct É { a: Ref<Int>^{} }\nimpl É { fn m(self) {} }\nfor (é, _) in [(É { a: Ref(1) }, 2)] { é.m(); f\"{math::PI}\"; }";
    for typed in script.chars() {
        text.push(typed);
        editor.client.change(&uri, json!({ "text": text }));
        for question in ["hover", "definition", "completion", "signatureHelp", "documentSymbol"] {
            // An answer that is an error makes this fail.
            editor.client.ask(question, &uri, (text.matches('\n').count(), usize::from(u16::MAX)));
        }
    }
    editor.client.stop();
}

#[test]
fn a_module_finds_its_imports_once_its_importer_is_saved() {
    let mut editor = Editor::new(&[]);
    let text = "use lib::util;\npub let two = util::double(1);";
    assert_eq!(editor.open("lib/a.loz", text)[0]["code"], "name");
    editor.project.write("main.loz", "use lib::a;");
    let saved = json!({ "textDocument": { "uri": editor.uri("main.loz") } });
    editor.client.notify("textDocument/didSave", saved);
    assert_eq!(editor.client.diagnostics(&editor.uri("lib/a.loz")), json!([]));
}

#[test]
fn any_line_ending_and_a_byte_order_mark_keep_the_positions_right() {
    let mut editor = Editor::new(&[]);
    let uri = editor.uri("main.loz");
    for (text, line, column) in [
        ("// note\rprint(zz);\r", 1, 6),
        ("print(1);\rprint(2);\r\nprint(zz);\n", 2, 6),
        ("\u{feff}print(zz);", 0, 7),
        ("\u{feff}#!/bin/lozenge\nprint(zz);", 1, 6),
    ] {
        let place = range(line, column, column + 2);
        assert_eq!(editor.open("main.loz", text)[0]["range"], place, "{text:?}");
        editor.client.change(&uri, json!({ "range": place, "text": "1" }));
        assert_eq!(editor.client.diagnostics(&uri), json!([]), "{text:?}");
    }
    editor.open("main.loz", "\u{feff}let _n=1;");
    let symbols = editor.client.ask("documentSymbol", &uri, (0, 0));
    assert_eq!(symbols[0]["selectionRange"], range(0, 5, 7));
    let edit = json!([{ "range": range(0, 0, 10), "newText": "\u{feff}let _n = 1;\n" }]);
    assert_eq!(editor.client.ask("formatting", &uri, (0, 0)), edit);
}
