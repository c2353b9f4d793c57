//! Flags, exit statuses and output.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use crate::project::{Outcome, Project, assert_says};

#[test]
fn the_top_level_runs_and_then_main() {
    let ran = Project::new(&[]).script("fn main() { print(2); }\nprint(1);", "");
    assert_eq!(ran.printed(), ["1", "2"]);
}

#[test]
fn each_kind_of_ending_has_its_status() {
    let project = Project::new(&[("folder/", "")]);
    project.script("print(1);\npanic(\"no\");", "").only(1, "panic main.loz:2");
    assert_eq!(project.script("fn main() -> Result<()> { Err(\"no\") }", "").status, Some(1));
    project.script("print(1);\nprint(x);", "").only(3, "name main.loz:2");
    for usage in
        ["run missing.loz", "check missing.yaml", "run folder", "run main.loz --time 5", "run"]
    {
        project.run(usage).only(2, "usage");
    }
    assert_eq!(project.run("run missing.loz").diagnostics()[0]["file"], "missing.loz");
}

#[test]
fn a_diagnostic_in_text_has_its_code_place_and_snippet() {
    let project = Project::new(&[("main.loz", "let a = 1;\nprint(b);")]);
    let plain = project.text("run main.loz").stderr;
    assert!(plain.starts_with("error[name]:") && !plain.contains('\x1b'), "{plain}");
    assert_says(&plain, "main.loz:2:7");
    assert_says(&plain, "print(b);");
    assert_says(
        Outcome::of(project.command("run main.loz").env("CLICOLOR_FORCE", "1")).stderr,
        "\x1b[",
    );
}

#[test]
fn check_runs_nothing_and_needs_no_grants() {
    let script = "needs out: Dir;\nlet n = 1;\nlet file = out.create(\"a\")?;\nprint(n);";
    let project = Project::new(&[("main.loz", script), ("out/", "")]);
    assert!(project.run("check main.loz").printed().is_empty());
    assert!(project.run("check main.loz --grant out=dir:out").printed().is_empty());
    project.run("check main.loz --grant out=view:out").only(3, "grant main.loz:1");
    let types = project.run("check main.loz --types");
    let [out, n, file] = types.printed()[..] else { panic!("{types:?}") };
    assert!(out.starts_with("out: Dir") && n == "n: Int", "{types:?}");
    assert!(file.starts_with("file: File^") && file.contains("out"), "{file}");
    assert!(!project.path("out/a").exists());
}

#[test]
fn grants_are_held_against_needs() {
    let project = Project::new(&[("a/inner/", ""), ("b/", "")]);
    let run = |flags| project.script("needs a: Dir;\nneeds b: Dir;\nprint(1);", flags);
    assert_eq!(run("--grant a=dir:a --grant b=dir:b").printed(), ["1"]);
    assert_says(run("--grant a=dir:a").only(3, "grant main.loz:2"), "--grant b=dir:PATH");
    run("--grant a=dir:a --grant b=clock").only(3, "grant main.loz:2");
    assert_says(run("--grant a=dir:a --grant b=dir:gone").only(2, "usage"), "gone");
    assert_says(run("--grant a=dir:a --grant a=dir:b").only(2, "usage"), "twice");
    assert_says(run("--grant a=dir:a --grant b=dir:b --grant c=log").only(0, "grant"), "`c`");
    let nested = run("--grant a=dir:a --grant b=dir:a/inner");
    assert_eq!((nested.status, &nested.diagnostics()[0]["code"]), (Some(3), &"overlap".into()));
}

#[test]
fn each_limit_has_its_flag() {
    let project = Project::new(&[]);
    project.script("loop {}", "--fuel 1_000").only(1, "fuel main.loz:1");
    project.script("loop {}", "--time 20ms --fuel unlimited").only(1, "timeout main.loz:1");
    project.script("let _ = \"x\".repeat(2000000);", "--memory 1MiB").only(1, "memory main.loz:1");
    let recursive =
        "fn down(n: Int) -> Int { if n == 0 { 0 } else { down(n - 1) + 1 } } print(down(50));";
    project.script(recursive, "--depth 40").only(1, "depth main.loz:1");
    assert_eq!(project.script(recursive, "--depth 60 --threads 1 --audit").printed(), ["50"]);
}

#[test]
fn a_closed_pipe_ends_the_script_quietly() {
    let project = Project::new(&[("main.loz", "loop { print(\"again\"); }")]);
    let mut command = project.command("run main.loz");
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let first = BufReader::new(child.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    let ended = child.wait_with_output().unwrap();
    assert_eq!(
        (first.as_str(), ended.status.code(), &ended.stderr[..]),
        ("again", Some(1), &[][..])
    );
}

#[test]
#[cfg(target_os = "linux")]
fn output_that_cannot_be_written_is_a_failure() {
    let project = Project::new(&[("main.loz", "print(1);")]);
    let full = std::fs::File::options().write(true).open("/dev/full").unwrap();
    let ran = Outcome::of(project.command("run main.loz --json").stdout(full));
    assert_says(ran.only(1, "host"), "cannot write the output");
}

#[test]
fn modules_are_found_beside_the_entry_script() {
    let project = Project::new(&[
        ("app/main.loz", "use lib::text as t;\nprint(t::shout());"),
        ("app/lib/text.loz", "use util;\npub fn shout() -> String { util::word() + \"!\" }"),
        ("app/util.loz", "pub fn word() -> String { \"hi\" }"),
    ]);
    assert_eq!(project.run("run app/main.loz").printed(), ["hi!"]);
}

#[test]
#[cfg(unix)]
fn an_import_neither_leaves_the_folder_nor_waits_for_a_fifo() {
    let project = Project::new(&[("app/main.loz", "use util;"), ("outside.loz", "print(1);")]);
    project.link("app/util.loz", "../outside.loz");
    assert_says(
        project.run("run app/main.loz").only(3, "name app/main.loz:1"),
        "outside the folder",
    );
    std::fs::remove_file(project.path("app/util.loz")).unwrap();
    project.fifo("app/util.loz");
    assert_says(project.run("run app/main.loz").only(3, "name app/main.loz:1"), "special file");
}

#[test]
fn the_memory_limit_bounds_the_source_of_a_script_and_its_modules() {
    /// What 64 MiB allows, less the two words of `use big;` and the comment's two slashes.
    const WORDS: usize = (64 << 20) / 220 - 4;
    let project = Project::new(&[("big.loz", &format!("//{}", " a".repeat(WORDS)))]);
    project.script("use big;", "--memory 1MiB").printed();
    project.script("use big; ();", "--memory 64MiB").only(3, "limit big.loz:1");
    project
        .manifest("{version: 1, plugins: {p: {script: main.loz, limits: {memory: 65MiB}}}}")
        .printed();
    project.run("run lozenge.yaml --memory 64MiB").only(3, "limit big.loz:1");
}

#[test]
fn a_dash_is_a_script_on_standard_input() {
    let project = Project::new(&[("util.loz", "pub fn one() -> Int { 1 }")]);
    let fed = |arguments: &str, script: &[u8]| {
        project.write("input", script);
        let input = std::fs::File::open(project.path("input")).unwrap();
        Outcome::of(project.command(arguments).stdin(input))
    };
    for arguments in ["run -", "run - --memory 8MiB"] {
        assert_eq!(fed(arguments, b"\xef\xbb\xbfuse util;\rprint(util::one());").printed(), ["1"]);
    }
    assert_eq!(fed("check - --types", b"let n = 1; print(n);").printed(), ["n: Int"]);
    assert_eq!(fed("test -", b"fn test_it() { assert(false); }").status, Some(1));
    fed("check - --json", b"\nprint(x);").only(3, "name <stdin>:2");
    fed("run - --json", b"\r\r// caf\xe9\r").only(3, "syntax <stdin>:3");
}

#[test]
#[cfg(unix)]
fn a_script_that_is_a_link_finds_modules_beside_the_link_and_then_beside_itself() {
    let project = Project::new(&[
        ("app/main.loz", "use lib::own; use local;\nprint((own::name(), local::name()));"),
        ("app/lib/own.loz", "pub fn name() -> String { \"app\" }"),
        ("app/local.loz", "pub fn name() -> String { \"app\" }"),
        ("bin/local.loz", "pub fn name() -> String { \"bin\" }"),
    ]);
    project.link("middle.loz", "app/main.loz");
    project.link("bin/link.loz", "../middle.loz");
    assert_eq!(project.run("run middle.loz").printed(), [r#"("app", "app")"#]);
    assert_eq!(project.run("run bin/link.loz").printed(), [r#"("app", "bin")"#]);
    let manifest = "{version: 1, plugins: {p: {script: bin/link.loz}}}";
    assert_eq!(project.manifest(manifest).printed(), [r#"("app", "bin")"#]);
}

#[test]
fn a_variable_in_a_manifests_path_is_refused_unless_that_is_a_real_name() {
    let project = Project::new(&[("p.loz", "needs it: &Dir;"), ("$lib/", "")]);
    let run = |path: &str, script: &str| {
        project.manifest(&format!(
            "version: 1\ncapabilities: {{it: {{type: dir, path: '{path}', create: true}}}}\n\
             plugins: {{p: {{script: '{script}', grants: {{it: it}}}}}}"
        ))
    };
    for path in ["$HOME/x", "${HOME}/x", "%APPDATA%/x", "out/run-$USER", "~bob/x"] {
        assert_says(run(path, "p.loz").only(3, "manifest lozenge.yaml:2"), "is not expanded");
        assert_says(run("out", path).only(3, "manifest lozenge.yaml:3"), "is not expanded");
    }
    assert_eq!(project.names(""), ["$lib", "lozenge.yaml", "p.loz"]);
    for path in ["$lib/new", "100%", "costs/$5"] {
        run(path, "p.loz").printed();
        assert!(project.path(path).is_dir());
    }
}
