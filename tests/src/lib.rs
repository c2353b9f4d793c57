//! What the tests that cross crates share: script cases, random programs, and ways to run one script.

pub mod case;
pub mod fuel;
pub mod manual;
pub mod random;
pub mod run;
