//! Packages and the lock, through the command line.

use crate::project::{Project, assert_says};

const MANIFEST: &str = "version: 1\ndiscover: [mods]\n";

fn add(project: &Project, name: &str, keys: &str, script: &str) {
    project.write(&format!("mods/{name}/main.loz"), script);
    project.write(&format!("mods/{name}/plugin.yaml"), format!("version: 1\nname: {name}\n{keys}"));
}

/// `shop` requires `bank`, and `toy` stands alone.
fn project(bank: &str) -> Project {
    let project = Project::new(&[("lozenge.yaml", MANIFEST)]);
    add(&project, "bank", "", bank);
    add(&project, "shop", "requires: { bank: '*' }", r#"print("shop"); fn test_shop() {}"#);
    let toy = r#"let mut n = 0; fn main() { n += 1; print(f"toy {n}"); } fn test_toy() {}"#;
    add(&project, "toy", "", toy);
    project
}

/// A block of the page that begins with a comment is the file that it names, and a `console` block
/// has commands with their output.
#[test]
fn the_manual_shows_what_happens() {
    let page = concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/plugins.md");
    let page = std::fs::read_to_string(page).unwrap().replace('\r', "");
    let (project, mut commands) = (Project::new(&[]), 0);
    for (language, text) in
        page.split("```").skip(1).step_by(2).filter_map(|it| it.split_once('\n'))
    {
        if language == "console" {
            for (command, printed) in text.split("$ lozenge ").filter_map(|it| it.split_once('\n'))
            {
                let ran = project.text(command);
                assert_eq!((ran.status, &*ran.stdout), (Some(0), printed), "{ran:?}");
                commands += 1;
            }
        } else if let Some(named) = text.strip_prefix("# ").or(text.strip_prefix("// ")) {
            project.write(named.lines().next().unwrap(), text);
        }
    }
    assert!(commands >= 3);
}

#[test]
fn a_refused_package_is_left_out_with_those_that_require_it() {
    let project = project("/// To keep the books.\nneeds books: Dir;\nneeds clock: Clock;");
    let ran = project.run("run");
    assert_eq!((ran.status, &*ran.stdout), (Some(1), "toy 1\n"));
    let [bank, _, shop] = &ran.diagnostics()[..] else { panic!("{ran:?}") };
    assert_eq!((&bank["code"], &shop["code"]), (&"grant".into(), &"manifest".into()));
    assert_says(bank["notes"].to_string(), "To keep the books.");
    for (command, status) in [("check", 3), ("reach", 3), ("lock", 3), ("test", 1)] {
        let ran = project.text(command);
        assert_eq!(ran.status, Some(status), "{command}");
        assert_says(ran.stderr, "the plugin `shop` is refused");
    }
    assert_says(project.text("test").stdout, "test toy::test_toy ... ok");
    assert_eq!(project.names(""), ["lozenge.yaml", "mods"]);

    let lines = bank["help"].as_str().unwrap().split_once('\n').unwrap().1;
    assert_eq!(project.manifest(&format!("{MANIFEST}{lines}")).printed(), ["shop", "toy 1"]);
}

#[test]
fn a_mistake_of_the_operator_refuses_everything() {
    for (manifest, line, expected) in [
        (format!("{MANIFEST}plugins: {{ shoop: {{}} }}"), 3, "did you mean `shop`?"),
        (format!("{MANIFEST}plugins: {{ shop: {{ grant: {{}} }} }}"), 3, "did you mean `grants`?"),
        (format!("{MANIFEST}defaults: {{ grants: {{ log: log }} }}"), 3, "unknown capability"),
        (format!("{MANIFEST}defaults: {{ limits: {{ time: 2 }} }}"), 3, "no unit"),
        (MANIFEST.replace("mods", "gone"), 2, "no such file or folder"),
        ("version: 1\nname: shop".into(), 2, "`discover: [plugin.yaml]`"),
    ] {
        let ran = project("").manifest(&manifest);
        assert_says(ran.only(3, &format!("manifest lozenge.yaml:{line}")), expected);
        assert_eq!(ran.stdout, "");
    }
}

#[test]
fn a_package_that_was_unpacked_or_saved_wrongly_is_pointed_out() {
    for file in
        ["mods/a/plugin.yml", "mods/a/plugin.yaml.txt", "mods/a/a/plugin.yaml", "mods/plugin.yaml"]
    {
        let project =
            Project::new(&[("lozenge.yaml", MANIFEST), (file, ""), ("mods/b/readme", "")]);
        assert_says(project.run("check").only(0, "manifest lozenge.yaml:2"), "is not loaded");
    }
}

#[test]
fn a_strangers_text_can_neither_drive_the_terminal_nor_add_a_line() {
    let forged = r#""\e[2J\u202e\nerror[grant]: forged""#;
    for keys in [
        "T: 1",
        "script: T",
        "release: T",
        "requires: { T: 1 }",
        "requires: { a: T }",
        "requires: T",
        "config: T",
        "config: { T: 1 }",
    ] {
        let project = Project::new(&[("lozenge.yaml", MANIFEST)]);
        add(&project, "a", &keys.replace('T', forged), "struct C { n: Int } needs config: C;");
        if cfg!(unix) {
            project.write("mods/\x1b[2J\nerror[grant]: forged/plugin.yaml", "version: 1\nname: b");
        }
        let said = project.text("check").stderr;
        assert!(!said.contains(['\x1b', '\u{202e}']), "{said}");
        assert!(!said.lines().any(|it| it.trim().starts_with("error[grant]: forged")), "{said}");
    }
}

#[test]
fn without_a_manifest_here_a_file_must_be_named() {
    let project = Project::new(&[("a.loz", "")]);
    for command in ["run", "check", "reach", "lock"] {
        assert_says(project.run(command).only(2, "usage"), "no `lozenge.yaml` here");
    }
    for command in ["run a.loz --locked", "check a.loz --locked", "lock a.loz"] {
        assert_says(project.run(command).only(2, "usage"), "manifest");
    }
}

#[test]
fn a_locked_run_leaves_out_what_has_changed_until_it_is_locked_again() {
    let project = project("needs notes: &Dir; pub fn peek() -> Bool { notes.exists(\"a\") }");
    let notes = "capabilities: { notes: { type: dir, path: notes, access: write, create: true } }";
    project.write(
        "lozenge.yaml",
        format!("{MANIFEST}{notes}\ndefaults: {{ grants: {{ notes: notes }} }}"),
    );
    assert_says(project.run("run --locked").only(3, "manifest"), "lozenge lock");
    project.run("lock").printed();
    assert_eq!(project.run("lock").printed(), ["`lozenge.lock` is up to date"]);
    assert_eq!(project.run("run --locked").printed(), ["shop", "toy 1"]);

    add(
        &project,
        "bank",
        "",
        "needs notes: Dir; pub fn peek() -> Bool { notes.remove(\"a\").is_ok() }",
    );
    let change = "`peek` could read `notes`, and can now change it";
    for (command, status, printed) in [("check --locked", 3, ""), ("run --locked", 1, "toy 1\n")] {
        let ran = project.text(command);
        assert_eq!((ran.status, &*ran.stdout), (Some(status), printed));
        assert_says(ran.stderr, change);
    }
    assert_eq!(project.run("lock").printed()[1], format!("bank: {change}"));
    std::fs::remove_dir_all(project.path("mods/toy")).unwrap();
    assert_says(
        project.run("check --locked").only(0, "manifest lozenge.yaml:1"),
        "`toy`, which is gone",
    );
}

#[test]
fn a_damaged_lock_is_not_overwritten() {
    let (project, damaged) = (project(""), "version: 1\nplugins:\n<<<<<<< HEAD\n  bank: {}\n");
    project.write("lozenge.lock", damaged);
    assert_says(project.text("lock").stderr, "restore the lock");
    assert_eq!((project.text("lock").status, &*project.read("lozenge.lock")), (Some(3), damaged));
}

#[cfg(unix)]
#[test]
fn a_lock_that_cannot_be_written_whole_leaves_the_old_one() {
    let project = project("");
    project.run("lock").printed();
    let old = project.read("lozenge.lock");
    let functions: String = (0..200).map(|it| format!("pub fn function_{it}() {{}}\n")).collect();
    add(&project, "bank", "", &functions);
    let mut limited = std::process::Command::new("sh");
    limited.args([
        "-c",
        r#"trap '' XFSZ; ulimit -f 1; exec "$0" lock"#,
        env!("CARGO_BIN_EXE_lozenge"),
    ]);
    let ran = crate::project::Outcome::of(limited.current_dir(project.path("")));
    assert_says(&ran.stderr, "cannot write `lozenge.lock`");
    assert_eq!((ran.status, project.read("lozenge.lock")), (Some(1), old));
    assert_eq!(project.names(""), ["lozenge.lock", "lozenge.yaml", "mods"]);
}

#[test]
fn watching_follows_packages_as_they_are_mended_added_and_removed() {
    let project = project("oops");
    let watching = project.watch("");
    assert_says(watching.until("watching"), "toy 1");
    project.write("mods/bank/main.loz", "// Mended.");
    assert!(!watching.until("loaded `shop`").contains("toy"));
    project.write("mods/toy/main.loz", project.read("mods/toy/main.loz") + " // Changed.");
    watching.until("toy 2");
    add(&project, "zoo", "config: 1", r#"needs config: Int; print(f"zoo {config}");"#);
    watching.until("zoo 1");
    project.write("mods/zoo/plugin.yaml", "version: 1\nname: zoo\nconfig: 22");
    watching.until("zoo 22");
    std::fs::rename(project.path("mods/bank"), project.path("bank")).unwrap();
    watching.until("there is no plugin of that name");
}

#[test]
fn the_commands_follow_a_link() {
    let project = project(r#"needs log: Log; pub fn pay() { log.info("paid"); print("paid"); }"#);
    add(
        &project,
        "shop",
        "requires: { bank: '*' }",
        "needs mod bank; fn main() { bank::pay(); } fn test_shop() { main(); }",
    );
    let rest = "capabilities: { journal: { type: log } }\nplugins: { shop: { links: any }, bank: { grants: { log: journal } } }";
    project.write("lozenge.yaml", format!("{MANIFEST}{rest}"));
    assert_eq!(project.text("run").stdout, "paid\ntoy 1\n");
    assert_says(project.text("test").stdout, "test shop::test_shop ... ok");
    let table = project.text("reach").stdout.split_whitespace().collect::<Vec<_>>().join(" ");
    assert_says(table, "shop main bank: mod change (link) shop main bank::log: Log read journal");
    assert_eq!(project.text("check mods/shop/main.loz").status, Some(0));
    assert_says(project.text("reach mods/shop/main.loz").stdout, "bank::log: Log");
    assert_says(project.text("run mods/shop/main.loz").stderr, "needs a link to `bank`");
}
