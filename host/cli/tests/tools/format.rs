//! What `lozenge fmt` does to files.

use crate::project::{Project, assert_says};

const UNTIDY: &str = "let a = 1;\nprint( \"é\" ) ;";
const TIDY: &str = "let a = 1;\nprint(\"é\");\n";

#[test]
fn check_changes_nothing_and_a_folder_is_searched() {
    let project =
        Project::new(&[("a/b.loz", UNTIDY), ("a/c.txt", UNTIDY), (".hidden/d.loz", UNTIDY)]);
    let checked = project.text("fmt --check .");
    assert_eq!((checked.status, project.read("a/b.loz").as_str()), (Some(1), UNTIDY));
    assert_says(checked.stdout, "b.loz:2: not formatted");
    assert!(project.text("fmt .").printed().is_empty());
    assert_eq!(
        ["a/b.loz", "a/c.txt", ".hidden/d.loz"].map(|name| project.read(name)),
        [TIDY, UNTIDY, UNTIDY]
    );
    assert!(project.text("fmt --check a").printed().is_empty());
}

#[test]
fn a_bad_file_is_left_alone_and_the_others_are_formatted() {
    let project = Project::new(&[("bad.loz", "print( 1"), ("good.loz", UNTIDY)]);
    project.run("fmt bad.loz good.loz").only(3, "syntax bad.loz:1");
    assert_eq!([project.read("bad.loz"), project.read("good.loz")], ["print( 1", TIDY]);
    project.run("fmt missing.loz").only(2, "usage");
    project.write("legacy.loz", b"print( \"\xe9\" );");
    project.run("fmt legacy.loz").only(3, "syntax legacy.loz:1");
}

#[test]
fn a_file_keeps_its_encoding() {
    let encodings: [fn(&str) -> Vec<u8>; 3] = [
        |text| format!("\u{feff}{}", text.replace('\n', "\r\n")).into_bytes(),
        |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_be_bytes).collect(),
    ];
    let project = Project::new(&[]);
    for encode in encodings {
        project.write("a.loz", encode(UNTIDY));
        project.text("fmt a.loz").printed();
        assert_eq!(std::fs::read(project.path("a.loz")).unwrap(), encode(TIDY));
    }
}

#[test]
#[cfg(unix)]
fn a_link_stays_a_link_and_a_script_stays_executable() {
    use std::os::unix::fs::PermissionsExt;
    let project = Project::new(&[("real.loz", UNTIDY)]);
    std::fs::set_permissions(project.path("real.loz"), PermissionsExt::from_mode(0o755)).unwrap();
    project.link("link.loz", "real.loz");
    project.text("fmt link.loz").printed();
    assert!(project.path("link.loz").is_symlink());
    assert_eq!(project.read("real.loz"), TIDY);
    assert_eq!(project.path("real.loz").metadata().unwrap().permissions().mode() & 0o777, 0o755);
}

#[test]
fn a_dash_means_the_standard_streams() {
    assert_eq!(Project::new(&[]).fed("fmt -", UNTIDY).stdout, TIDY);
}
