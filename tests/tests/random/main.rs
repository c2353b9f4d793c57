//! A quick run of the random programs. `docs/testing.md` has the command for a long one.

use std::sync::LazyLock;

use lozenge_tests::case::Case;
use lozenge_tests::random::{Origin, Tally, Tester};

const SEEDS: u64 = 600;

static TESTER: LazyLock<Tester> = LazyLock::new(Tester::default);

#[test]
fn accepted_programs_keep_the_promises_and_run_alike_in_every_way() {
    let mut tally = Tally::default();
    for seed in 0..SEEDS {
        TESTER.test(seed, &mut tally);
        if let Some(finding) = tally.findings.first() {
            panic!("{finding}");
        }
    }
    assert!(tally.unsettled.is_empty(), "{tally}");
    let (accepted, (refused, breaches), (asked, separate)) =
        (tally.all_accepted(), tally.all_refused(), tally.pairs);
    assert_eq!(tally.accepted.len(), 4, "an origin gives no program: {tally}");
    assert!(accepted * 4 >= SEEDS * 3, "too few are accepted: {tally}");
    assert!(refused * 4 >= tally.programs(), "too few are refused: {tally}");
    assert!(breaches * 4 >= refused, "the audit sees too little: {tally}");
    assert!(tally.failed * 10 <= accepted, "too many stop early: {tally}");
    assert!(separate >= 4 * accepted && asked >= 2 * separate, "too little is probed: {tally}");
}

#[test]
fn a_seed_decides_its_program() {
    for origin in [Origin::Declarations, Origin::Linked, Origin::Mutation, Origin::Grammar] {
        let mut seeds = (0..).filter(|&seed| Origin::of(seed) == origin);
        let [first, second] = [(); 2].map(|()| seeds.next().unwrap());
        assert_eq!(TESTER.generate(first).text(), TESTER.generate(first).text());
        assert_ne!(TESTER.generate(first).text(), TESTER.generate(second).text());
    }
}

#[test]
fn the_grammar_writes_each_way_to_lend() {
    let seeds = (0..).filter(|&seed| Origin::of(seed) == Origin::Grammar).take(400);
    let text: String = seeds.map(|seed| TESTER.generate(seed).text().to_string()).collect();
    let forms = [
        "in &mut",
        ".iter_mut()",
        ".values_mut()",
        "= &mut",
        "match &mut",
        ".get_mut(",
        ".or_insert(",
        "(&mut [",
        ".0, &mut",
        ".0, ||",
        ".hooks.len()",
    ];
    assert_eq!(forms.into_iter().filter(|form| !text.contains(form)).collect::<Vec<_>>(), [""; 0]);
}

#[test]
fn shrinking_keeps_what_is_interesting_and_drops_the_rest() {
    let source = "let a = Ref(0);\nlet b: Ref<Int>^a = a;\nlet c = Ref(1);\n\
        fn spare() { print(*c); }\npar(|| { spare(); }, || (if true { b } else { c }));\n";
    let engine = lozenge::Engine::new();
    let is_interesting = |case: &Case| {
        let has_both = ["par(", "let b"].iter().all(|text| case.source().contains(text));
        has_both && engine.analyse("case.loz", case.source(), case, false).qualifiers.is_some()
    };
    let shrunk = TESTER.shrink(Case::of_files(source.into(), Vec::new()), is_interesting);
    let words: Vec<_> = shrunk.source().split_whitespace().collect();
    assert_eq!(words.join(" "), "let a = Ref(0); let b: Ref<Int> = a; par(|| { }, || (b));");
}
