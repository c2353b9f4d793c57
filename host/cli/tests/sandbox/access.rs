//! Owners, permissions and what may not be written.

use std::fs::{self, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
use std::os::unix::process::CommandExt;
use std::process::Command;

use crate::project::{Outcome, Project, assert_says};

const NOBODY: u32 = 65534;
/// Each way to give `data/a` the content `print(1);` and a line feed. `fmt` gets it from [`OLD`].
const WAYS: [&str; 4] = [
    r#"data.write("a", "print(1);\n")?;"#,
    r#"data.with_file("a", |file| file.write("print(1);\n"))??;"#,
    r#"data.create("a")?.write("print(1);\n")?;"#,
    "fmt",
];
const OLD: &str = "print( 1 ) ;  ";
const NEW: &str = "print(1);\n";

/// A project in which an ordinary user works, even if the tests run as root.
struct Account {
    project: Project,
    is_root: bool,
}

impl Account {
    fn new(files: &[(&str, &str)]) -> Account {
        let project = Project::new(files);
        let is_root = project.path("").metadata().unwrap().uid() == 0;
        let account = Account { project, is_root };
        if is_root {
            // The build folder may be closed to other users.
            let (built, copy) = (env!("CARGO_BIN_EXE_lozenge"), account.project.path("lozenge"));
            if fs::hard_link(built, &copy).is_err() {
                assert!(Command::new("cp").arg(built).arg(&copy).status().unwrap().success());
            }
            for name in files.iter().map(|(name, _)| *name).chain(["", "data"]) {
                chown(account.project.path(name), Some(NOBODY), Some(NOBODY)).unwrap();
            }
        }
        account
    }

    fn run(&self, way: &str) -> Outcome {
        let arguments = arguments(&self.project, way);
        if !self.is_root {
            return Outcome::of(&mut self.project.command(arguments));
        }
        chmod(&self.project, "main.loz", 0o644);
        let mut command = Command::new(self.project.path("lozenge"));
        command.args(arguments.split(' ')).current_dir(self.project.path(""));
        Outcome::of(command.uid(NOBODY).gid(NOBODY))
    }
}

fn arguments(project: &Project, way: &str) -> &'static str {
    project.write("main.loz", format!("needs data: Dir; {way}"));
    if way == "fmt" { "fmt data/a --json" } else { "run main.loz --grant data=dir:data --json" }
}

fn chmod(project: &Project, name: &str, mode: u32) {
    fs::set_permissions(project.path(name), Permissions::from_mode(mode)).unwrap();
}

/// The owner, the group, the mode and the extended attributes of `data/a`.
fn access(project: &Project) -> impl PartialEq + std::fmt::Debug + use<> {
    let (path, mut attributes) = (project.path("data/a"), Vec::new());
    for name in xattr::list(&path).into_iter().flatten() {
        attributes.push((name.clone(), xattr::get(&path, name).unwrap()));
    }
    attributes.sort();
    let metadata = path.metadata().unwrap();
    (metadata.uid(), metadata.gid(), metadata.mode(), attributes)
}

/// Linux's form of an ACL that lets the owner and one more user read and write, but not the group.
fn acl() -> Vec<u8> {
    let entries: [(u16, u16, u32); 5] =
        [(1, 6, !0), (2, 6, 1234), (4, 0, !0), (16, 6, !0), (32, 0, !0)];
    let entries = entries.into_iter().flat_map(|(tag, bits, id)| {
        [&tag.to_le_bytes()[..], &bits.to_le_bytes(), &id.to_le_bytes()].concat()
    });
    2u32.to_le_bytes().into_iter().chain(entries).collect()
}

#[test]
fn a_replaced_file_keeps_its_owner_mode_and_attributes() {
    // Each does as much as the file system and the user allow.
    let preparations: [fn(&Project); 4] = [
        |project| drop(chown(project.path("data/a"), Some(1234), Some(4321))),
        |project| drop(xattr::set(project.path("data/a"), "user.origin", b"here")),
        |project| drop(xattr::set(project.path("data/a"), "system.posix_acl_access", &acl())),
        |project| drop(xattr::set(project.path("data"), "system.posix_acl_default", &acl())),
    ];
    for way in WAYS {
        for (prepare, is_linked) in
            preparations.into_iter().flat_map(|it| [(it, false), (it, true)])
        {
            let project = Project::new(&[("data/a", OLD)]);
            chmod(&project, "data/a", 0o640);
            prepare(&project);
            if is_linked {
                fs::hard_link(project.path("data/a"), project.path("other")).unwrap();
            }
            let before = access(&project);
            project.text(arguments(&project, way)).printed();
            assert_eq!((access(&project), project.read("data/a")), (before, NEW.into()), "{way}");
            assert!(!is_linked || project.read("other") == OLD);
        }
    }
}

#[test]
fn a_scripts_content_never_runs_as_another_user() {
    for way in WAYS {
        let project = Project::new(&[("data/a", OLD)]);
        chmod(&project, "data/a", 0o4700);
        project.text(arguments(&project, way)).printed();
        let mode = project.path("data/a").metadata().unwrap().mode() & 0o7777;
        assert_eq!(mode, if way == "fmt" { 0o4700 } else { 0o700 }, "{way}");
    }
}

#[test]
fn a_file_that_may_not_be_written_is_not_replaced() {
    for way in WAYS {
        let account = Account::new(&[("data/a", OLD)]);
        // Others may write it, but its owner may not.
        chmod(&account.project, "data/a", 0o466);
        assert_says(account.run(way).stderr.to_lowercase(), "denied");
        assert_eq!(account.project.read("data/a"), OLD);
    }
}

#[test]
fn a_file_that_cannot_be_renamed_over_is_written_in_place() {
    for way in WAYS {
        for is_folder_closed in [true, false] {
            let account = Account::new(&[("data/a", OLD)]);
            let project = &account.project;
            chmod(project, "data/a", 0o666);
            if is_folder_closed {
                chmod(project, "data", 0o555);
            } else if account.is_root {
                chown(project.path("data/a"), Some(1234), Some(4321)).unwrap();
            }
            let before = access(project);
            let failed = account.run(
                r#"data.with_file("a", |file| { file.write("x").unwrap(); assert(false); })?;"#,
            );
            assert_eq!((failed.status, project.read("data/a")), (Some(1), OLD.into()));
            account.run(way).printed();
            assert_eq!((access(project), project.read("data/a")), (before, NEW.into()), "{way}");
            assert_eq!(project.names("data"), ["a"]);
            chmod(project, "data", 0o755);
        }
    }
}

#[test]
fn a_folder_that_takes_no_new_file_is_named() {
    let account = Account::new(&[("data/fixed/", "")]);
    chmod(&account.project, "data/fixed", 0o555);
    assert_eq!(
        account.run(r#"print(data.write("fixed/new", ""));"#).printed(),
        [
            r#"Err("cannot write `fixed/new`: no file can be made in the folder `fixed`: permission is denied")"#
        ]
    );
}

#[test]
fn a_folder_that_cannot_be_read_is_never_taken_for_empty() {
    let account = Account::new(&[
        ("data/a", ""),
        ("data/locked/", ""),
        ("data/locked/b", ""),
        ("data/z", ""),
    ]);
    chmod(&account.project, "data/locked", 0o000);
    let ran = account.run(
        r#"print(data.walk_readable()?); print(data.walk()); print(data.try_exists("locked/b"));"#,
    );
    let unseen = account.run(r#"print(data.exists("locked/b"));"#);
    chmod(&account.project, "data/locked", 0o755);
    let expected = [
        r#"(["a", "z"], #{"locked": "cannot list `locked`: permission is denied"})"#,
        r#"Err("cannot list `locked`: permission is denied; `walk_readable` goes on past such a folder")"#,
        r#"Err("cannot look for `locked/b`: permission is denied")"#,
    ];
    assert_eq!(ran.printed(), expected);
    assert_eq!(unseen.printed(), ["false"]);
}
