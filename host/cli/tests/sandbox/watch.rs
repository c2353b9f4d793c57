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

#[test]
fn what_is_refused_at_the_start_runs_once_it_is_mended() {
    for (name, broken, mended) in [
        ("p.loz", "use m; print(x);", "use m; print(m::word);"),
        ("m.loz", "pub let word = ;", "pub let word = \"mended\";"),
        ("lozenge.yaml", "version: [", MANIFEST),
    ] {
        let project = Project::new(&[
            ("lozenge.yaml", MANIFEST),
            ("p.loz", "use m; print(m::word);"),
            ("m.loz", "pub let word = \"mended\";"),
        ]);
        project.write(name, broken);
        let watching = project.watch("");
        assert_says(watching.until("watching"), "error[");
        save(&project, name, mended);
        watching.until("mended");
    }
}

#[test]
fn what_a_manifest_names_may_be_made_afterwards() {
    let project = Project::new(&[("lozenge.yaml", MANIFEST), ("p.loz", "")]);
    let watching = project.watch("");
    watching.until("watching");
    let more = "  q: { script: new/q.loz, grants: { d: d } }\ncapabilities: { d: { type: dir, path: in } }";
    save(&project, "lozenge.yaml", &format!("{MANIFEST}{more}"));
    assert_says(watching.until("not reloaded"), "q.loz");
    project.write("new/q.loz", "needs d: &Dir; use lib::m; print((m::word, d.exists(\"a\")));");
    watching.until("error[name]");
    watching.until("not reloaded");
    project.write("new/lib/m.loz", "pub let word = \"found\";");
    assert_says(watching.until("not reloaded"), "does not exist");
    std::fs::create_dir(project.path("in")).unwrap();
    watching.until("found");
}

#[test]
#[cfg(unix)]
fn a_link_or_a_folder_on_the_way_to_a_script_may_be_replaced() {
    let project = Project::new(&[
        ("lozenge.yaml", &MANIFEST.replace("p.loz", "current/a/p.loz")),
        ("v1/a/p.loz", &script("first")),
        ("v2/a/p.loz", &script("second")),
        ("v3/a/p.loz", &format!("use lib::m; m::f();{}", script("third"))),
        ("v3/a/lib/m.loz", "pub fn f() {}"),
        ("other/m.loz", "pub fn f() { print(\"other module\"); }"),
    ]);
    let rename = |from, to| std::fs::rename(project.path(from), project.path(to)).unwrap();
    project.link("current", "v1");
    let watching = project.watch("");
    watching.until("watching");
    project.link("next", "v2");
    rename("next", "current");
    watching.until("second run 2");
    rename("v2", "old");
    rename("v3", "v2");
    watching.until("third run 3");
    rename("v2/a/lib", "old/lib");
    rename("other", "v2/a/lib");
    assert_says(watching.until("third run 4"), "other module");
}

#[test]
fn a_save_that_begins_by_emptying_the_file_loses_no_state() {
    let main = "use count;\nlet mut own = 0;\nfn main() { own += 1; print((own, count::next())); }";
    let count = "let mut n = 0; pub fn next() -> Int { n += 1; n }";
    let project =
        Project::new(&[("lozenge.yaml", MANIFEST), ("p.loz", main), ("count.loz", count)]);
    let watching = project.watch("");
    watching.until("watching");
    for (name, text, printed) in [("p.loz", main, "(2, 2)"), ("count.loz", count, "(3, 3)")] {
        project.write(name, "");
        watching.until("is empty");
        project.write(name, format!("{text}\n"));
        watching.until(printed);
    }
}
