//! Each rule of the manifest, through the command line.

use crate::project::{Project, assert_says};

const MANIFEST: &str = "\
version: 1
capabilities:
  notes: { type: dir, path: notes }
  reports: { type: dir, path: out/new, access: write, create: true }
plugins:
  first:
    script: plugins/first.loz
  copy:
    script: plugins/copy.loz
    grants: { input: notes, output: reports }
    config:
      name: a.txt
    limits: { fuel: 1000000, memory: 64 MB, time: 60 s, depth: 100 }
";

const COPY: &str = "\
struct Config { name: String, times: Option<Int> }
needs config: Config;
needs input: &Dir;
needs output: Dir;
output.write(config.name, input.read(config.name)?.repeat(config.times.unwrap_or(1)))?;
fn main() { print(\"copied\"); }
";

fn project() -> Project {
    Project::new(&[
        ("lozenge.yaml", MANIFEST),
        ("notes/a.txt", "text"),
        ("plugins/first.loz", "print(\"first\");"),
        ("plugins/copy.loz", COPY),
    ])
}

/// Runs the manifest with one edit, which must be refused before anything runs or is created.
#[track_caller]
fn refused(project: &Project, (from, to): (&str, &str), expected: &str) -> String {
    assert!(MANIFEST.contains(from));
    let ran = project.manifest(&MANIFEST.replace(from, to));
    assert!(ran.stdout.is_empty() && !project.path("out/new").exists(), "{ran:?}");
    ran.only(3, expected)
}

#[test]
fn plugins_run_in_order_with_paths_relative_to_the_manifest() {
    let project = project();
    assert!(project.run("check lozenge.yaml").printed().is_empty());
    assert!(!project.path("out").exists());
    let mut elsewhere = project.command("run ../lozenge.yaml");
    let ran = crate::project::Outcome::of(elsewhere.current_dir(project.path("notes")));
    assert_eq!(ran.printed(), ["first", "copied"]);
    assert_eq!(project.read("out/new/a.txt"), "text");
}

#[test]
fn each_mistake_gets_one_error_at_its_line() {
    let cases = [
        ("version: 1", "version: 2", "manifest", 1, "version: 1"),
        ("version: 1\n", "", "manifest", 1, "`version` is missing"),
        ("plugins:", "plugin:", "manifest", 5, "did you mean `plugins`?"),
        ("script: plugins/first", "scirpt: plugins/first", "manifest", 7, "did you mean `script`?"),
        ("access:", "acess:", "manifest", 4, "did you mean `access`?"),
        ("create: true", "shard: true", "manifest", 4, "did you mean `shared`?"),
        ("type: dir, path: notes", "typ: dir, path: notes", "manifest", 3, "did you mean `type`?"),
        ("type: dir, path: notes", "type: dirs, path: notes", "manifest", 3, "did you mean `dir`?"),
        ("type: dir, path: notes", "type: dir", "manifest", 3, "`path` is missing"),
        ("type: dir, path: notes", "type: log, path: notes", "manifest", 3, "unknown key `path`"),
        ("type: dir, path: notes", "type: http, allow: [x.test]", "manifest", 3, "http://"),
        ("access: write", "access: rw", "manifest", 4, "`read`, `write`"),
        ("create: true", "create: yes", "manifest", 4, "`true` or `false`"),
        ("path: out/new", "path: ~/new", "manifest", 4, "not expanded"),
        ("path: notes", "path: gone", "manifest", 3, "does not exist"),
        ("path: notes", "path: notes/a.txt", "manifest", 3, "a file"),
        ("first.loz", "gone.loz", "manifest", 7, "no such file"),
        ("plugins/first", "plugins\\first", "manifest", 7, "`/`"),
        ("  copy:", "  first:", "manifest", 8, "repeated"),
        ("    config:", "\tconfig:", "manifest", 11, "tab"),
        ("input: notes", "input: note", "manifest", 10, "did you mean `notes`?"),
        ("64 MB", "64 bananas", "manifest", 13, "not a size"),
        ("60 s", "60", "manifest", 13, "no unit"),
        ("fuel: 1000000", "fuel: ", "manifest", 13, "nothing"),
        ("name: a.txt", "nmae: a.txt", "manifest", 12, "did you mean `name`?"),
        ("name: a.txt", "times: 2", "manifest", 11, "`name` is missing"),
        ("name: a.txt", "name: a\n      times: two", "manifest", 13, "whole number"),
        ("    config:\n      name: a.txt\n", "", "grant", 8, "`config: Config`"),
        ("input: notes, ", "", "grant", 10, "`input: &Dir`"),
        ("input: notes", "inptu: notes", "grant", 10, "did you mean `input`?"),
        ("access: write", "access: read", "grant", 10, "may only be read"),
        ("type: dir, path: notes", "type: clock", "grant", 10, "is a `Clock`"),
        ("input: notes", "input: reports", "overlap", 10, "both are granted `reports`"),
        ("path: notes", "path: .", "overlap", 10, "overlap"),
        ("version: 1", "version: 1\nnatives: [{path: x}]", "native", 2, "--allow-native"),
    ];
    let project = project();
    for (from, to, code, line, cause) in cases {
        assert_says(refused(&project, (from, to), &format!("{code} lozenge.yaml:{line}")), cause);
    }
}

#[test]
fn a_refused_script_stops_every_plugin_before_it_starts() {
    let project = project();
    project.write("plugins/copy.loz", format!("{COPY}print(nothing);"));
    refused(&project, ("", ""), "name plugins/copy.loz:7");
    project.write("plugins/copy.loz", b"// one\n// caf\xe9\n");
    assert_says(refused(&project, ("", ""), "syntax plugins/copy.loz:2"), "legacy code page");
}

#[test]
fn all_mistakes_are_reported_together() {
    let ran = project()
        .manifest(&MANIFEST.replace("first.loz", "gone.loz").replace("name: a.txt", "name: []"));
    let lines: Vec<_> = ran.diagnostics().iter().map(|it| it["line"].as_u64().unwrap()).collect();
    assert_eq!(lines, [7, 12]);
}

#[test]
fn what_is_given_and_not_needed_is_a_warning() {
    let project = project();
    for extra in ["grants: { spare: notes }", "config: 1"] {
        let ran =
            project.manifest(&MANIFEST.replace("first.loz", &format!("first.loz\n    {extra}")));
        let [warning] = &ran.diagnostics()[..] else { panic!("{ran:?}") };
        assert_eq!(
            (ran.status, &warning["severity"], &warning["line"]),
            (Some(0), &"warning".into(), &8.into())
        );
    }
}

#[test]
fn config_takes_every_shape_of_plain_data() {
    let script = "
        enum Shape { Dot, Circle(Float), Line(Int, Int), Box { w: Int } }
        struct Config { version: String, big: Int, shapes: List<Shape>, by_id: Map<Int, (Bool, String)>, next: Option<Config> }
        needs config: Config;
        print(config);";
    let manifest = "
version: 1
plugins:
  p:
    script: p.loz
    config:
      version: 1.10
      big: 1_000
      shapes: [Dot, {Circle: 2}, {Line: [1, 2]}, {Box: {w: 3}}]
      by_id: {7: [true, no]}
      next: ~";
    let expected = r#"Config { version: "1.10", big: 1000, shapes: [Dot, Circle(2.0), Line(1, 2), Box { w: 3 }], by_id: #{7: (true, "no")}, next: None }"#;
    assert_eq!(Project::new(&[("p.loz", script)]).manifest(manifest).printed(), [expected]);
}

#[test]
fn one_plugins_failure_does_not_stop_the_rest() {
    let project = project();
    let greedy = MANIFEST.replace("first.loz", "first.loz\n    limits: { fuel: 1000 }");
    project.write("plugins/first.loz", "loop {}");
    let ran = project.manifest(&greedy);
    ran.only(1, "fuel plugins/first.loz:1");
    assert_eq!(ran.stdout, "copied\n");
    project
        .run("run lozenge.yaml --fuel unlimited --time 300ms")
        .only(1, "timeout plugins/first.loz:1");
}

#[test]
fn a_plugin_has_less_memory_than_a_script_by_default() {
    let project = project();
    project.write("plugins/first.loz", "let _ = \"x\".repeat(300000000);");
    project.run("run lozenge.yaml").only(1, "memory plugins/first.loz:1");
}

#[test]
fn a_disabled_plugin_is_not_loaded() {
    let ran = project().manifest(&MANIFEST.replace("first.loz", "gone.loz\n    enabled: false"));
    assert_eq!(ran.printed(), ["copied"]);
}

#[test]
fn plugins_overlap_only_to_read_or_when_shared() {
    let project =
        Project::new(&[("p.loz", "needs it: &Dir;"), ("data/inner/", ""), ("other/", "")]);
    let run = |one: &str, two: &str, second_gets: &str| {
        project.manifest(&format!(
            "version: 1\ncapabilities:\n  one: {{type: dir, path: {one}}}\n  two: {{type: dir, path: {two}}}\n\
             plugins:\n  a: {{script: p.loz, grants: {{it: one}}}}\n  b: {{script: p.loz, grants: {{it: {second_gets}}}}}"
        ))
    };
    let (write, shared) = ("data, access: write", "data, access: write, shared: true");
    run("data", "data/inner", "two").printed();
    run(write, "other", "two").printed();
    run(shared, "other", "one").printed();
    run(shared, "data/inner, shared: true", "two").printed();
    run(write, "other", "one").only(3, "overlap lozenge.yaml:7");
    run(shared, "data/inner", "two").only(3, "overlap lozenge.yaml:7");
    run("new/a, access: write, create: true", "other/../new, create: true", "two")
        .only(3, "overlap lozenge.yaml:7");
    #[cfg(unix)]
    {
        project.link("other/link", "../data/inner");
        run(write, "other/link", "two").only(3, "overlap lozenge.yaml:7");
    }
}

#[test]
fn no_plugin_can_write_what_the_manifest_loads() {
    let project = Project::new(&[
        ("writer.loz", "needs it: Dir;"),
        ("code/other.loz", "use lib::util;"),
        ("code/lib/util.loz", ""),
        ("code/data/", ""),
    ]);
    let run = |path: &str, other: &str| {
        project.manifest(&format!(
            "version: 1\ncapabilities:\n  it: {{type: dir, path: {path}, access: write, shared: true}}\n\
             plugins:\n  writer: {{script: writer.loz, grants: {{it: it}}}}\n  other: {{script: {other}}}"
        ))
    };
    run("code/data", "code/other.loz").printed();
    for (path, file) in [(".", "lozenge.yaml"), ("code", "other.loz"), ("code/lib", "util.loz")] {
        assert_says(run(path, "code/other.loz").only(3, "overlap lozenge.yaml:5"), file);
    }
    #[cfg(unix)]
    {
        // The script itself is out of reach, but a link on the way to it could be replaced.
        project.link("code/data/link.loz", "../lib/util.loz");
        project.link("indirect.loz", "code/data/link.loz");
        assert_says(
            run("code/data", "indirect.loz").only(3, "overlap lozenge.yaml:5"),
            "indirect.loz",
        );
    }
}

#[test]
#[cfg(unix)]
fn a_fifo_in_a_manifest_blocks_nothing() {
    let project = project();
    project.fifo("fifo");
    assert_says(
        refused(&project, ("plugins/first.loz", "fifo"), "manifest lozenge.yaml:7"),
        "special file",
    );
    refused(&project, ("path: notes", "path: fifo"), "manifest lozenge.yaml:3");
}

#[test]
fn the_size_limit_is_exact() {
    let project = project();
    let padded = |size: usize| format!("{MANIFEST}{}", "#".repeat(size - MANIFEST.len()));
    assert_eq!(project.manifest(&padded(1 << 20)).printed(), ["first", "copied"]);
    project.manifest(&padded((1 << 20) + 1)).only(3, "limit lozenge.yaml:1");
}

/// Runs a plugin that prints its `config`.
fn with_config(ty: &str, config: &str) -> crate::project::Outcome {
    let project = Project::new(&[("p.loz", &format!("needs config: {ty}; print([config]);"))]);
    project
        .manifest(&format!("version: 1\nplugins:\n  p:\n    script: p.loz\n    config: {config}"))
}

#[test]
fn config_is_read_however_it_is_spelt() {
    for (ty, config, expected) in [
        ("(Int, Float, String)", "[08, 09, 007]", r#"[(8, 9.0, "007")]"#),
        ("Map<String, Int>", "{1: 1, 0x1: 2}", r#"[#{"1": 1, "0x1": 2}]"#),
        ("Map<(Int, Int), Int>", "[[[1, 2], 3]]", "[#{(1, 2): 3}]"),
        ("String", r#""\ud83d\ude00""#, r#"["😀"]"#),
        ("Int", "1\n\t\n", "[1]"),
    ] {
        assert_eq!(with_config(ty, config).printed(), [expected]);
    }
}

#[test]
fn config_loses_no_entry_to_another_spelling_of_its_key() {
    for (key, config) in [
        ("Int", "{1: a, 0x1: b}"),
        ("Int", "{'8': a, 08: b}"),
        ("Int", "{1_000: a, +1000: b}"),
        ("Bool", "{true: a, True: b}"),
        ("Option<Int>", "{~: a, null: b}"),
        ("(Int, Int)", "[[[1, 2], a], [[1, 2], b]]"),
    ] {
        let ran = with_config(&format!("Map<{key}, String>"), config);
        assert_says(ran.only(3, "manifest lozenge.yaml:5"), "is repeated");
    }
}

#[test]
fn a_clock_stands_at_the_time_that_its_offset_gives() {
    let ran = Project::new(&[("p.loz", "needs c: Clock; print(c.now());")]).manifest(
        "version: 1\ncapabilities: {c: {type: clock, time: 2030-01-31T12:00:00.000+02:00}}\n\
         plugins: {p: {script: p.loz, grants: {c: c}}}",
    );
    assert_eq!(ran.printed(), ["1896084000.0"]);
}

#[test]
fn an_optional_need_is_none_unless_the_manifest_grants_it() {
    let project = project();
    project.write("plugins/first.loz", "needs extra: Option<&Dir>; print(extra.is_some());");
    let script = "    script: plugins/first.loz\n";
    let granting = format!("{script}    grants: {{ extra: notes }}\n");
    assert_eq!(project.manifest(MANIFEST).printed()[0], "false");
    assert_eq!(project.manifest(&MANIFEST.replace(script, &granting)).printed()[0], "true");

    project.write("plugins/first.loz", "needs extra: Option<Dir>;");
    let refusal = project.manifest(&MANIFEST.replace(script, &granting));
    assert_says(format!("{refusal:?}"), "needs extra: Option<&Dir>;");
}
