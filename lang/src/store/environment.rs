//! What the host provides for the length of one call.
//!
//! The machine passes an [`Environment`] down to every native function and callback. All of it
//! lives on the Rust stack of the host's call, so a suspended call is given a new one to resume.

use super::HandlerTable;
use super::resource::{Lender, ThreadScope};

/// The parts are independent of each other, and the default has none of them.
#[derive(Clone, Copy, Default)]
pub struct Environment<'a> {
    /// The borrows that the host has lent, which only the calling thread may use.
    pub loans: Option<&'a dyn Lender>,
    /// Where a host function puts a function value that it wants to keep. A forked branch has no
    /// such table, so code that may call such a function is never forked.
    pub handlers: Option<&'a HandlerTable>,
    /// Present if the host has lent borrows that other threads may use.
    pub threads: Option<&'a dyn ThreadScope>,
}
