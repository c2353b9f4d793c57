//! What the tests that cross crates share: script cases, and ways to run one script.

pub mod case;
pub mod run;
