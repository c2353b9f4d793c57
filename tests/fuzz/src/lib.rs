//! The parts of `lozenge-tests` that the targets need. Depending on that crate would mean building
//! every feature with instrumentation, TLS included.

#[path = "../../src/random/gauge.rs"]
pub mod gauge;
#[path = "../../src/run.rs"]
pub mod run;
