//! Compares patterns, guards and the order of evaluation with a model, on seeded random programs.
//!
//! The other random programs compare the ways of running with each other, so they cannot see a
//! mistake that all of those share. The model shares no code with the compiler.

mod generate;
mod model;
mod tree;

use lozenge::{Engine, Limits};
use lozenge_tests::run::{Engines, Way, run};

const DEFAULT_SEEDS: u64 = 300;

#[test]
fn programs_print_what_the_model_prints() {
    let seeds = std::env::var("EVALUATION_SEEDS").map_or(DEFAULT_SEEDS, |it| it.parse().unwrap());
    let engines = Engines::new(Engine::builder());
    let mut retries = 0;
    for seed in 0..seeds {
        let program = generate::program(seed);
        let (source, expected) = (program.to_string(), model::run(&program));
        retries += expected.retries;
        for way in [Way::Optimised, Way::Unoptimised] {
            let (engine, context) = (engines.get(way), format!("seed {seed}, {way:?}:\n{source}"));
            let script = engine.compile("random.loz", &source);
            let script = script.unwrap_or_else(|refusal| panic!("{context}\n{refusal}"));
            let outcome = run(engine, &script, Limits::default(), []);
            assert!(outcome.failure.is_none(), "{context}\n{outcome:?}");
            assert_eq!(outcome.output.lines().collect::<Vec<_>>(), expected.lines, "{context}");
            assert_eq!(outcome.leaked, 0, "{context}");
        }
    }
    assert!(retries >= seeds, "only {retries} guards were tried on a second alternative");
}
