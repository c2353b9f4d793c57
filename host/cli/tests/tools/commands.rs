//! `reach`, `test`, `new` and `completions`.

use serde_json::{Value, json};

use crate::project::{Outcome, Project, assert_says};

const PLUGIN: &str = r#"
needs notes: &Dir;
needs out: Dir;
assert(false);
fn save(text: String) { out.write("a", text).unwrap(); }
fn main() { save(notes.read("a").unwrap()); }
pub fn count() -> Int { notes.list().unwrap().len() }
pub fn peek(other: &Dir) -> Bool { other.exists("a") }
pub let later = || save("");
"#;
const MANIFEST: &str = "version: 1
capabilities:
  diary: { type: dir, path: notes }
  reports: { type: dir, path: out, access: write, create: true }
plugins:
  copier: { script: code/p.loz, grants: { notes: diary, out: reports } }
";

fn plugin() -> Project {
    Project::new(&[("code/p.loz", PLUGIN), ("lozenge.yaml", MANIFEST), ("notes/", "")])
}

#[test]
fn reach_tables_each_entry_point_and_creates_nothing() {
    let project = plugin();
    assert_eq!(
        project.text("reach lozenge.yaml").printed(),
        [
            "PLUGIN  ENTRY POINT  REACHES      TO      FROM",
            "copier  (top level)  out: Dir     change  reports",
            "copier  main         notes: &Dir  read    diary",
            "copier  main         out: Dir     change  reports",
            "copier  count        notes: &Dir  read    diary",
            "copier  peek         other: &Dir  read    (argument)",
            "copier  later        out: Dir     change  reports",
        ]
    );
    assert!(!project.path("out").exists());
}

#[test]
fn reach_has_formats_for_programs_and_pictures() {
    let project = plugin();
    let report: Value = serde_json::from_str(&project.run("reach code/p.loz").stdout).unwrap();
    let notes = json!({ "name": "notes", "type": "&Dir", "access": "read", "from": "grant", "capability": null });
    let count =
        json!({ "plugin": null, "script": "code/p.loz", "entry": "count", "reaches": [notes] });
    assert_eq!((&report["version"], &report["entries"][2]), (&json!(1), &count));
    let picture = project.text("reach lozenge.yaml --format mermaid").stdout;
    assert_eq!(picture.matches("[(\"reports: Dir\")]").count(), 1);
    assert_says(picture, "entry2 -.->|read| resource1");
    project.write("code/p.loz", "nope();");
    project.run("reach code/p.loz").only(3, "name code/p.loz:1");
}

const TESTS: &str = r#"
let mut runs = 0;
fn main() { panic("not a test"); }
fn test_first() { print("quiet"); runs += 1; assert_eq(runs, 1); }
fn test_second() { runs += 1; assert_eq(runs, 1); }
fn test_sides() { print("loud"); assert_eq([1, 2], [1, 3]); }
fn test_result() -> Result<()> { Err("no luck") }
fn test_spin() { loop {} }
"#;

#[test]
fn each_test_gets_a_new_instance_and_failures_show_why() {
    let outcome = Project::new(&[("t.loz", TESTS)]).text("test t.loz --fuel 10000");
    assert_eq!(outcome.status, Some(1));
    let expected = [
        "running 5 tests",
        "test test_second ... ok",
        "test test_sides ... FAILED",
        "loud",
        "[1, 2] is not equal to [1, 3]",
        "t.loz:6:",
        "no luck",
        "error[fuel]",
        "FAILED. 2 passed; 3 failed",
    ];
    expected.iter().for_each(|said| assert_says(&outcome.stdout, said));
    assert!(!outcome.stdout.contains("quiet\n"));
}

#[test]
fn tests_can_be_filtered_and_need_their_grants() {
    let project =
        Project::new(&[("t.loz", TESTS), ("g.loz", "needs d: &Dir;\nfn test_a() { d.list(); }")]);
    let filtered = project.text("test t.loz first --no-capture").printed().join("\n");
    assert_says(&filtered, "quiet\n");
    assert_says(&filtered, "ok. 1 passed; 0 failed; 4 filtered out");
    assert_eq!(project.text("test g.loz").status, Some(3));
    assert_says(project.text("test g.loz --grant d=view:.").stdout, "1 passed");
}

#[test]
fn a_plugin_that_only_its_application_can_run_does_not_stop_the_tests_of_others() {
    let plugins = "plugins: { a: { script: a.loz }, b: { script: b.loz } }";
    let project = Project::new(&[
        ("lozenge.yaml", &format!("version: 1\ndefinitions: app.lozd\n{plugins}")),
        ("app.lozd", "// lozenge definitions 1\nfn beep();"),
        ("a.loz", "fn test_a() { beep(); }"),
        ("b.loz", "fn test_b() {}"),
    ]);
    assert_says(project.text("test").stdout, "1 passed; 1 failed");
}

#[test]
fn a_new_plugin_runs_passes_its_test_and_is_formatted() {
    let project = Project::new(&[]);
    for name in ["hello", "2:é#", "host", &"é".repeat(100)] {
        project.text(&format!("new {name}")).printed();
        assert_eq!(project.text(&format!("run {name}/lozenge.yaml")).printed(), ["Hello, world!"]);
    }
    let inside = |command| Outcome::of(project.command(command).current_dir(project.path("hello")));
    assert_eq!(inside("run").printed(), ["Hello, world!"]);
    assert!(inside("check --deny-warnings").printed().is_empty());
    assert_says(inside("test").stdout, "test hello::test_greeting ... ok");
    assert_says(inside("reach").stdout, "hello   uptime       clock: Option<Clock>");
    assert_says(project.text("test hello/main.loz").stderr, "lozenge test hello");
    project.text("fmt --check hello").printed();
    project.write("hello/main.loz", "mine");
    assert_eq!(
        (project.text("new hello").status, project.read("hello/main.loz").as_str()),
        (Some(2), "mine")
    );
}

#[test]
fn a_new_package_runs_where_it_is_dropped() {
    let project = Project::new(&[("lozenge.yaml", "version: 1\ndiscover: [mods]")]);
    project.text("new mods/hello").printed();
    assert_eq!(project.text("run").printed(), ["Hello, stranger!"]);
}

#[test]
fn completions_know_the_commands() {
    for shell in ["bash", "zsh", "fish", "powershell"] {
        assert_says(Project::new(&[]).text(&format!("completions {shell}")).stdout, "allow-native");
    }
}
