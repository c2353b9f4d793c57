//! Warnings in each command, with and without `--deny-warnings`.

use crate::project::{Project, assert_says};

const SCRIPT: &str = "print(\"ran\");\nlet spare = 1;\nfn test_it() {}\n";
const MANIFEST: &str = "version: 1\nplugins:\n  p: { script: p.loz }\n";

fn project() -> Project {
    Project::new(&[("p.loz", SCRIPT), ("lozenge.yaml", MANIFEST), ("clean.loz", "print(1);")])
}

#[test]
fn a_warning_stops_nothing_unless_it_is_denied() {
    let project = project();
    for (command, printed) in [("check", ""), ("run", "ran\n"), ("test", "1 passed")] {
        for file in ["p.loz", "lozenge.yaml"] {
            let allowed = project.text(&format!("{command} {file}"));
            assert_eq!(
                (allowed.status, allowed.stderr.matches("warning[unused]").count()),
                (Some(0), 1)
            );
            assert_says(allowed.stdout, printed);
            let denied = project.text(&format!("{command} {file} --deny-warnings"));
            assert_eq!((denied.status, &*denied.stdout), (Some(3), ""), "{command} {file}");
            assert_says(&denied.stderr, "error[unused]");
            assert_says(&denied.stderr, "`--deny-warnings` makes this an error");
        }
    }
    assert_eq!(project.text("run clean.loz --deny-warnings").printed(), ["1"]);
}

#[test]
fn json_gives_the_severity() {
    for (flag, status, severity) in [("", 0, "warning"), ("--deny-warnings", 3, "error")] {
        let outcome = project().run(&format!("check p.loz {flag}"));
        assert_says(outcome.only(status, "unused p.loz:2"), "begin its name with `_`");
        assert_eq!(outcome.diagnostics()[0]["severity"], severity);
    }
}

#[test]
fn a_grant_that_is_not_needed_is_denied_too() {
    project().run("run clean.loz --grant time=clock --deny-warnings").only(3, "grant");
}

#[test]
fn the_repl_has_no_warnings() {
    let input = "let mut spare = 1;\nspare += 1;\nfn later() {}\n\"1\".parse::<Int>();\n2";
    assert_eq!(project().fed("repl", input).printed(), ["2: Int"]);
}
