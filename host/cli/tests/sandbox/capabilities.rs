//! `Env`, `Clock`, `Random` and `Log`.

use crate::project::{Outcome, Project};

fn project(capability: &str, script: &str) -> Project {
    let manifest = format!(
        "version: 1\ncapabilities:\n  it: {capability}\nplugins:\n  p: {{script: p.loz, grants: {{it: it}}}}"
    );
    Project::new(&[("lozenge.yaml", &manifest), ("p.loz", script)])
}

#[test]
fn env_gives_only_the_listed_names() {
    let script =
        r#"needs it: &Env; for name in ["SHOWN", "UNSET", "HIDDEN"] { print(it.get(name)); }"#;
    let project = project("{type: env, allow: [SHOWN, UNSET]}", script);
    let mut command = project.command("run lozenge.yaml");
    let ran = Outcome::of(command.env("SHOWN", "é").env("HIDDEN", "secret").env_remove("UNSET"));
    let expected = [
        r#"Ok("é")"#,
        r#"Err("the variable `UNSET` is not set")"#,
        r#"Err("the variable `HIDDEN` is not granted")"#,
    ];
    assert_eq!(ran.printed(), expected);
}

#[test]
fn a_clock_runs_unless_it_is_fixed() {
    let script = "needs it: Clock; print((it.now(), it.elapsed()));";
    let fixed = project("{type: clock, time: 2001-09-09T01:46:40Z}", script);
    assert_eq!(fixed.run("run lozenge.yaml").printed(), ["(1000000000.0, 0.0)"]);
    let script = "needs it: &Clock; while it.elapsed() == 0.0 {} print(it.now() > 1.7e9);";
    assert_eq!(project("{type: clock}", script).run("run lozenge.yaml").printed(), ["true"]);
}

#[test]
fn random_numbers_repeat_only_with_a_seed() {
    let script = "needs it: Random;
        let mut seen = [false, false, false];
        for _ in 0..200 { seen[it.int(-1, 2)? + 1] = true; let x = it.float(); assert(x >= 0.0 && x < 1.0); }
        assert(seen == [true, true, true] && it.int(1, 1).is_err());
        print((it.float(), it.bool()));";
    let twice = |capability| {
        let project = project(capability, script);
        [(); 2].map(|()| project.run("run lozenge.yaml").printed().concat())
    };
    let ([seeded, again], [unseeded, other]) =
        (twice("{type: random, seed: 7}"), twice("{type: random}"));
    assert_eq!(seeded, again);
    assert_ne!(unseeded, other);
}

#[test]
fn a_log_record_is_one_line_and_never_among_json_diagnostics() {
    let project = project("{type: log}", r#"needs it: Log; it.info("a\nb"); it.error("c");"#);
    let expected = "[INFO it] a\\nb\n[ERROR it] c\n";
    assert_eq!(project.text("run lozenge.yaml").stderr, expected);
    assert_eq!(project.run("run lozenge.yaml").printed(), expected.lines().collect::<Vec<_>>());
}
