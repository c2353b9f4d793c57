//! A quick run of the random programs. `docs/testing.md` has the command for a long one.

use lozenge_tests::random::{Tally, Tester, generate};

const SEEDS: u64 = 150;

#[test]
fn accepted_programs_keep_the_promises_and_run_alike_in_every_way() {
    let (tester, mut tally) = (Tester::default(), Tally::default());
    for seed in 0..SEEDS {
        tester.test(seed, &mut tally);
        if let Some(finding) = tally.findings.first() {
            panic!("{finding}");
        }
    }
    assert!(tally.unsettled.is_empty(), "{tally}");
    let (refused, breaches) = tally.all_refused();
    assert!(tally.accepted * 4 >= tally.programs(), "too few are accepted: {tally}");
    assert!(refused * 4 >= tally.programs(), "too few are refused: {tally}");
    assert!(breaches * 4 >= refused, "the audit sees too little: {tally}");
    assert!(tally.failed * 4 <= tally.accepted, "too many stop early: {tally}");
}

#[test]
fn a_seed_decides_its_program() {
    assert_eq!(generate(7).source(), generate(7).source());
    assert_ne!(generate(7).source(), generate(8).source());
}

#[test]
fn shrinking_keeps_what_is_interesting_and_drops_most_of_the_rest() {
    let has_par = |source: &str| source.contains("par(||");
    let program = (0..).map(generate).find(|it| has_par(it.source()) && it.parts() > 100).unwrap();
    let shrunk = program.shrink(|smaller| has_par(smaller.source()));
    assert!(has_par(shrunk.source()));
    assert!(shrunk.parts() < 10, "{}", shrunk.source());
}
