//! What the tests that cross crates share: script cases, random programs, and ways to run one script.

pub mod case;
pub mod random;
pub mod run;

/// Runs the Rust examples of `lozenge explain`, since a binary has no doctests of its own.
#[cfg(doctest)]
#[doc = include_str!("../../host/cli/src/tools/explanations.md")]
struct Explanations;
