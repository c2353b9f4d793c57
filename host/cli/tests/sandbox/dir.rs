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
