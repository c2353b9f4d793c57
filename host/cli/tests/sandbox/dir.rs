//! `Dir` and `File`.

use crate::project::{Outcome, Project, assert_says};
use crate::saved::utf16;

fn project() -> Project {
    Project::new(&[("data/", ""), ("secret.txt", "secret")])
}

fn run(project: &Project, script: &str, flags: &str) -> Outcome {
    project.script(&format!("needs data: Dir; {script}"), &format!("--grant data=dir:data {flags}"))
}

#[test]
fn every_method_does_its_job() {
    let script = r#"
        data.create_dir("b/c")?;
        data.create_dir("b")?;
        data.write("b/c/é.txt", "old")?;
        data.write("b/c/é.txt", "new")?;
        data.write("z", "")?;
        data.rename("z", "a")?;
        data.write_bytes("copy", data.read_bytes("b/c/é.txt")?)?;
        print((data.list()?, data.walk()?));
        print((data.exists("a"), data.exists("z"), data.read("copy")?));
        let about = data.metadata("copy")?;
        print((about.size, about.is_file, data.metadata("b")?.is_dir, about.modified > 1e9));
        print(data.view("b")?.read("c/é.txt")?);
        print(data.remove("b"));
        data.sub("b/c")?.remove("é.txt")?;
        data.remove("b/c")?;
        print((data.view("b")?.list()?, data.read("b")));
    "#;
    let expected = [
        r#"(["a", "b", "copy"], ["a", "b/c/é.txt", "copy"])"#,
        r#"(true, false, "new")"#,
        "(3, true, true, true)",
        "new",
        r#"Err("cannot remove `b`: the folder is not empty")"#,
        r#"([], Err("cannot read `b`: it is a folder"))"#,
    ];
    assert_eq!(run(&project(), script, "").printed(), expected);
}

#[test]
fn a_file_is_read_from_its_start_and_written_at_its_end() {
    let script = r#"
        let new = data.create("a")?;
        new.write("one\r\n\ntwo\n")?;
        new.close()?;
        let file = data.open("a")?;
        print((file.read_line()?, file.read_line()?));
        file.write("three")?;
        print((file.read_all()?, file.read_line()?));
        print(data.create("a")?.read_all());
    "#;
    let expected = [r#"(Some("one"), Some(""))"#, r#"("two\nthree", None)"#, r#"Ok("")"#];
    assert_eq!(run(&project(), script, "").printed(), expected);
}

#[test]
fn a_view_of_a_folder_cannot_write() {
    let refused = run(&project(), r#"data.view(".")?.write("a", "");"#, "");
    assert_eq!(refused.status, Some(3));
}

#[test]
fn text_is_read_as_people_save_it() {
    let project = project();
    // In UTF-16, `Ċ` and `ਅ` each hold the byte of a line feed.
    let text = "Ċé\r\nਅ𝄞";
    project.write("data/bom", format!("\u{feff}{text}"));
    project.write("data/big", utf16(text, u16::to_be_bytes));
    project.write("data/little", utf16(text, u16::to_le_bytes));
    let script = r#"for name in data.list()? {
        let file = data.open(name)?;
        print((data.read(name)?, file.read_line()?, file.read_line()?, file.read_line()?));
    }"#;
    assert_eq!(
        run(&project, script, "").printed(),
        [r#"("Ċé\r\nਅ𝄞", Some("Ċé"), Some("ਅ𝄞"), None)"#; 3]
    );
    project.write("data/legacy", b"one\ncaf\xe9\n");
    let message = run(&project, r#"data.read("legacy")?;"#, "").only(1, "error main.loz:1");
    assert_says(&message, "legacy code page");
    assert_says(&message, "line 2");
    assert_says(
        run(&project, r#"data.open("big")?.write("x")?;"#, "").only(1, "error main.loz:1"),
        "not UTF-8",
    );
}

#[test]
#[cfg(unix)]
fn no_method_leaves_the_folder() {
    let project = project();
    project.write("data/inside", "x");
    project.link("data/up", "..");
    project.link("data/link", "../secret.txt");
    project.link("data/absolute", project.path("secret.txt"));
    project.link("data/dangling", "../made.txt");
    let absolute = project.path("secret.txt").display().to_string();
    let script = format!(
        r#"
        for path in ["../secret.txt", "up/secret.txt", "link", "absolute", "dangling", "{absolute}"] {{
            assert(!data.exists(path) && data.metadata(path).is_err());
            assert(data.read(path).is_err() && data.read_bytes(path).is_err());
            assert(data.open(path).is_err() && data.create(path).is_err());
            assert(data.write(path, "x").is_err() && data.with_file(path, |file| 1).is_err());
            assert(data.create_dir(path).is_err());
        }}
        for path in ["..", "up", "up/made", "/"] {{
            assert(data.sub(path).is_err() && data.view(path).is_err());
        }}
        for path in ["../secret.txt", "up/secret.txt", "{absolute}"] {{
            assert(data.remove(path).is_err());
            assert(data.rename(path, "taken").is_err() && data.rename("inside", path).is_err());
        }}
        data.create_dir("inner")?;
        print(data.sub("inner")?.read("../inside"));
        print(data.walk()?);"#
    );
    let expected =
        [r#"Err("cannot read `../inside`: the path leads outside the folder")"#, r#"["inside"]"#];
    assert_eq!(run(&project, &script, "").printed(), expected);
    assert_eq!(project.read("secret.txt"), "secret");
    assert!(!project.path("made.txt").exists());
}

#[test]
fn a_hard_link_is_never_written_through() {
    let project = project();
    for name in ["a", "b", "c"] {
        std::fs::hard_link(project.path("secret.txt"), project.path("data").join(name)).unwrap();
    }
    let script = r#"
        data.write("a", "new")?;
        data.create("b")?.write("new")?;
        print((data.read("a")?, data.read("b")?, data.open("c")?.write("more").is_err()));"#;
    assert_eq!(run(&project, script, "").printed(), [r#"("new", "new", true)"#]);
    assert_eq!(project.read("secret.txt"), "secret");
}

#[test]
#[cfg(unix)]
fn special_files_and_loops_of_links_block_nothing() {
    let project = project();
    project.write("data/real", "x");
    project.fifo("data/fifo");
    project.link("data/loop", ".");
    project.link("data/alias", "real");
    let script = r#"
        assert(data.open("fifo").is_err() && data.create("fifo").is_err());
        assert(data.write("fifo", "x").is_err() && data.sub("fifo").is_err());
        assert(data.read_bytes("fifo").is_err() && data.read("fifo").is_err());
        data.write("alias", "through")?;
        print((data.walk()?, data.read("real")?));"#;
    assert_eq!(run(&project, script, "").printed(), [r#"(["alias", "real"], "through")"#]);
}

#[test]
#[cfg(unix)]
fn a_replaced_file_keeps_its_permissions() {
    use std::os::unix::fs::PermissionsExt;
    let project = project();
    project.write("data/a", "old");
    std::fs::set_permissions(project.path("data/a"), PermissionsExt::from_mode(0o4600)).unwrap();
    run(&project, r#"data.write("a", "new")?;"#, "").printed();
    assert_eq!(project.path("data/a").metadata().unwrap().permissions().mode() & 0o7777, 0o600);
}

#[test]
fn a_write_that_is_cut_short_changes_nothing() {
    let project = project();
    project.write("data/a", "old");
    let script = "let text = \"x\".repeat(1000000);\ndata.write(\"a\", text)?;";
    // Enough to make the text, and not to write it: find the least fuel that gets to the write.
    let cut_short =
        (1..100).map(|step| run(&project, script, &format!("--fuel {}", step * 30_000)));
    let cut_short = cut_short.into_iter().find(|ran| ran.diagnostics()[0]["line"] == 2).unwrap();
    cut_short.only(1, "fuel main.loz:2");
    assert_eq!(project.read("data/a"), "old");
    assert_eq!(project.path("data").read_dir().unwrap().count(), 1);
}

#[test]
fn a_file_larger_than_the_memory_limit_is_not_read() {
    let project = project();
    std::fs::File::create(project.path("data/huge")).unwrap().set_len(64 << 20).unwrap();
    for read in [
        "read(\"huge\")",
        "read_bytes(\"huge\")",
        "open(\"huge\")?.read_all()",
        "open(\"huge\")?.read_line()",
    ] {
        run(&project, &format!("let _ = data.{read};"), "--memory 1MiB")
            .only(1, "memory main.loz:1");
    }
}

#[test]
fn open_files_are_counted_and_given_back() {
    let script = r#"
        data.write("a", "")?;
        for _ in 0..1000 { data.open("a")?; }
        let mut files = [];
        while let Ok(file) = data.open("a") { files.push(move file); }
        print(files.len());"#;
    assert_eq!(run(&project(), script, "").printed(), ["256"]);
}

#[test]
fn processes_that_add_to_one_file_lose_nothing() {
    let script = r#"needs data: Dir; let log = data.open("log")?; for _ in 0..20000 { log.write("0123456789\n")?; }"#;
    let project = Project::new(&[("main.loz", script), ("data/log", "")]);
    let both =
        [(); 2].map(|()| project.command("run main.loz --grant data=dir:data").spawn().unwrap());
    for mut child in both {
        assert!(child.wait().unwrap().success());
    }
    assert!(project.read("data/log") == "0123456789\n".repeat(40000));
}

#[test]
fn with_file_replaces_when_its_closure_returns_or_throws() {
    let script = r#"
        print(data.with_file("a", |file| { file.write("one").unwrap(); file.read_all() })?);
        print(data.read("a")?);
        let _ = data.with_file("a", |file| { file.write("two")?; "x".parse_int() })?;
        print(data.read("a")?);
        print(attempt(|t| data.with_file("a", |file| { if file.write("three").is_ok() { t.throw("out"); } })));
        print(data.read("a")?);"#;
    let expected = [r#"Ok("one")"#, "one", "two", r#"Err("out")"#, "three"];
    assert_eq!(run(&project(), script, "").printed(), expected);
}

#[test]
fn with_file_leaves_the_old_file_after_a_failure_or_a_spent_limit() {
    let project = project();
    project.write("data/old", "old");
    for (ending, flags, code) in [
        ("assert(false);", "", "panic"),
        ("while true {}", "--fuel 100000", "fuel"),
        ("while true {}", "--time 100ms", "timeout"),
        ("let _ = \"x\".repeat(9000000);", "--memory 1MiB", "memory"),
    ] {
        for name in ["old", "new"] {
            let script = format!(
                r#"data.with_file("{name}", |file| {{ file.write("half").unwrap(); {ending} }})?;"#
            );
            run(&project, &script, flags).only(1, &format!("{code} main.loz:1"));
            assert_eq!(project.names("data"), ["old"]);
            assert_eq!(project.read("data/old"), "old");
        }
    }
}

#[test]
fn an_open_file_loses_no_write_to_a_replacement() {
    let script = r#"
        let log = data.create("a")?;
        data.with_file("a", |file| file.write("head "))??;
        log.write("tail")?;
        print(data.read("a")?);
        data.write("a", "other")?;
        print((log.write("lost"), log.read_all()?, data.read("a")?));"#;
    let refused = r#"(Err("cannot write `a`: it has been replaced since it was opened"), "head tail", "other")"#;
    assert_eq!(run(&project(), script, "").printed(), ["head tail", refused]);
}

#[test]
#[cfg(unix)]
fn a_link_that_dangles_leads_to_the_file_that_it_names() {
    let project = project();
    project.write("data/in/keep", "");
    for name in ["a", "b", "c"] {
        project.link(&format!("data/in/{name}"), format!("../{name}.next"));
        project.link(&format!("data/{name}.next"), format!("{name}.txt"));
    }
    project.link("data/loop", "loop");
    let script = r#"
        data.write("in/a", "1")?;
        data.create("in/b")?.write("2")?;
        data.with_file("in/c", |file| file.write("3"))??;
        print((data.write("loop", "").is_err(), data.exists("loop")));"#;
    assert_eq!(run(&project, script, "").printed(), ["(true, false)"]);
    assert_eq!(
        ["a", "b", "c"].map(|name| project.read(&format!("data/{name}.txt"))),
        ["1", "2", "3"]
    );
    assert!(
        ["in/a", "in/b", "in/c", "a.next", "loop"]
            .iter()
            .all(|it| project.path("data").join(it).is_symlink())
    );
}

#[test]
fn a_path_that_ends_in_a_slash_names_no_file() {
    let project = project();
    project.write("data/a", "old");
    let script = r#"
        for path in ["new/", "new/.", "a/", "a/.", ""] {
            assert(data.write(path, "x").is_err() && data.create(path).is_err());
            assert(data.with_file(path, |file| 1).is_err() && data.rename("a", path).is_err());
            assert(!data.exists(path) && data.read(path).is_err() && data.open(path).is_err());
            assert(data.remove(path).is_err() && data.rename(path, "b").is_err());
        }
        print(data.write("new/", "x"));
        data.create_dir("b/")?;
        data.rename("b/", "c/")?;
        print((data.exists("c/"), data.write("c/", "x")));"#;
    let expected = [
        r#"Err("cannot write `new/`: a path that ends in `/` or `/.` can only name a folder")"#,
        r#"(true, Err("cannot write `c/`: it is a folder"))"#,
    ];
    assert_eq!(run(&project, script, "").printed(), expected);
    assert_eq!(project.names("data"), ["a", "c"]);
    assert_eq!(project.read("data/a"), "old");
}

#[test]
#[cfg(unix)]
fn an_absolute_link_is_named_as_the_cause() {
    let project = project();
    project.write("data/in/a", "");
    project.link("data/in/absolute", project.path("data/in"));
    project.link("data/relative", "in/absolute");
    let script = r#"
        print(data.read("in/absolute/a"));
        print(data.write("relative", ""));
        print(data.sub("in/../relative").is_err());
        print(data.metadata("in/../relative/a"));"#;
    let ran = run(&project, script, "");
    assert_eq!(ran.stdout.matches("the link `in/absolute` is absolute").count(), 3, "{ran:?}");
}

#[test]
fn a_folder_that_vanishes_fails_no_walk() {
    let script = r#"needs data: &Dir; for _ in 0..300 { assert(data.walk()?.len() == 20); }"#;
    let project = Project::new(&[("main.loz", script)]);
    (0..20).for_each(|n| project.write(&format!("data/{n}/file"), ""));
    let mut child = project.command("run main.loz --grant data=view:data").spawn().unwrap();
    while child.try_wait().unwrap().is_none() {
        std::fs::create_dir_all(project.path("data/brief/inner")).unwrap();
        std::fs::remove_dir_all(project.path("data/brief")).unwrap();
    }
    assert!(child.wait().unwrap().success());
}

#[test]
fn a_line_ends_in_lf_cr_or_both() {
    let project = project();
    // Some ending of these lies across the edge of the reader's buffer, in each encoding.
    let long = "\r\n".repeat(9000);
    let text = format!("a\rഠ\r\r\n\n\u{10d}\r\n{long}x{long}b\r");
    project.write("data/plain", &text);
    project.write("data/big", utf16(&text, u16::to_be_bytes));
    project.write("data/little", utf16(&text, u16::to_le_bytes));
    let script = r#"for name in data.list()? {
        let file = data.open(name)?;
        let mut lines = [];
        while let Some(line) = file.read_line()? { lines.push(line); }
        assert(lines == data.view(".")?.read_lines(name)?);
        print((lines.len(), lines.filter(|line| line != "")));
    }"#;
    assert_eq!(run(&project, script, "").printed(), [r#"(18006, ["a", "ഠ", "č", "x", "b"])"#; 3]);
}
