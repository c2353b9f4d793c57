//! The benchmark of fuel has a case for every function, and each case runs.

use std::collections::BTreeSet;
use std::time::Duration;

use lozenge_tests::fuel::{World, cases};

#[test]
fn every_built_in_and_capability_method_has_a_case() {
    let world = World::new(0, 0).unwrap();
    let functions = world.engine.library().expanded().functions().iter();
    let declared: BTreeSet<_> = functions.map(|it| (it.scope(), it.name())).collect();
    let cases = cases().unwrap();
    let calls = cases.iter().filter(|case| case.scope != "operators");
    let measured: BTreeSet<_> = calls.map(|case| (&*case.scope, &*case.name)).collect();
    let missing: Vec<_> = declared.difference(&measured).collect();
    assert!(missing.is_empty(), "add the worst input of {missing:?} to tests/bench/fuel/cases.txt");
    let unknown: Vec<_> = measured.difference(&declared).collect();
    assert!(unknown.is_empty(), "there is no function for the cases {unknown:?}");
}

#[test]
fn every_case_runs() {
    let world = World::new(64 << 20, 1 << 12).unwrap();
    let mut failures = Vec::new();
    for case in cases().unwrap() {
        let ended = world.start(&case.source(1)).and_then(|mut running| {
            match running.repeat(1, Duration::from_secs(600)) {
                Err(error) if case.panics && error.code() == "panic" => Ok(()),
                Ok(()) if case.panics => anyhow::bail!("it does not panic"),
                ended => Ok(ended?),
            }
        });
        failures.extend(ended.err().map(|error| format!("{}: {error}", case.title())));
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}
