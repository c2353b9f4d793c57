//! `--watch`.

use crate::project::{Project, assert_says};

const MANIFEST: &str = "version: 1\nplugins:\n  p: { script: p.loz }\n";

/// Saves as editors do: by renaming a new file over the old.
fn save(project: &Project, name: &str, text: &str) {
    project.write("draft", text);
    std::fs::rename(project.path("draft"), project.path(name)).unwrap();
}

fn script(version: &str) -> String {
    format!("let mut runs = 0;\nfn main() {{ runs += 1; print(f\"{version} run {{runs}}\"); }}\n")
}

#[test]
fn a_saved_script_is_reloaded_with_its_state_unless_it_is_refused() {
    let project = Project::new(&[
        ("lozenge.yaml", MANIFEST),
        ("p.loz", &(script("first") + "let mut gone = 1;")),
    ]);
    let watching = project.watch("");
    assert_says(watching.until("watching"), "first run 1");
    save(&project, "p.loz", &script("second"));
    assert_says(watching.until("second run 2"), "`gone`");
    save(&project, "p.loz", &format!("use lib::util;\n{}", script("third")));
    assert_says(watching.until("was not reloaded"), "error[name]");
    project.write("lib/util.loz", "");
    watching.until("third run 3");
    save(&project, "lib/util.loz", "// Changed.");
    watching.until("third run 4");
}

#[test]
fn a_saved_manifest_starts_the_plugins_anew_unless_it_is_refused() {
    let project = Project::new(&[
        ("lozenge.yaml", MANIFEST),
        ("p.loz", "panic(\"at first\");"),
        ("q.loz", "oops"),
    ]);
    let watching = project.watch("");
    assert_says(watching.until("watching"), "at first");
    save(&project, "p.loz", &script("p"));
    watching.until("p run 1");
    save(&project, "lozenge.yaml", &format!("{MANIFEST}  q: {{ script: q.loz }}"));
    watching.until("the manifest was not reloaded");
    save(&project, "q.loz", &script("q"));
    assert_says(watching.until("q run 1"), "p run 1");
}

#[test]
fn a_saved_script_shows_its_warnings_and_is_refused_if_they_are_denied() {
    for (flags, end, said) in [
        ("", "second run 2", "warning[unused]"),
        ("--deny-warnings", "not reloaded", "error[unused]"),
    ] {
        let project = Project::new(&[("lozenge.yaml", MANIFEST), ("p.loz", &script("first"))]);
        let watching = project.watch(flags);
        watching.until("watching");
        save(&project, "p.loz", &(script("second") + "let spare = 1;"));
        assert_says(watching.until(end), said);
    }
}
