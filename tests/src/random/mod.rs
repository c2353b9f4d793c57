//! Random programs, which look for holes in the checker and for faults in the compiler.
//!
//! A seed gives a program in one of four ways. [`Tester`] then removes the statements that are
//! refused, adds probes, runs what is left under the audit, and shrinks it if anything is wrong.
//!
//! | Module | Does |
//! |---|---|
//! | `synthesis` | declares generic functions and structs over random types, and uses them |
//! | `linked` | links objects to each other, with closures, loans and moves among them |
//! | `mutate` | splices and changes the script cases |
//! | `grammar` | expands templates of everyday code, with enough plain work to test the compiler |
//! | `probe` | asks the checker about every pair of values that a block can get at |
//! | `outline`, `edit` | find and change the parts of a program's text |
//! | `trial`, `tally` | put one program to every test, and count what came of it |

mod edit;
mod gauge;
mod grammar;
mod linked;
mod mutate;
mod outline;
mod probe;
mod synthesis;
mod tally;
mod trial;

pub use gauge::Gauge;
pub use tally::{Defect, Finding, Origin, Tally};
pub use trial::Tester;
