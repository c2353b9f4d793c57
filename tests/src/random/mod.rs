//! Random programs: well typed, dense in aliases, and with enough plain work to test the compiler.
//!
//! [`generate`] makes the program of a seed, from the grammar in `rules.txt`. [`Tester`] checks it,
//! runs it in every way, and shrinks it if anything is wrong.

mod function;
mod gauge;
mod generate;
mod rules;
mod scope;
mod tree;
mod trial;
mod types;

pub use gauge::Gauge;
pub use generate::generate;
pub use tree::Program;
pub use trial::{Defect, Finding, Tally, Tester};
