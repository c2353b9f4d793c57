//! What the host provides for the length of one call.
//!
//! The machine passes an [`Environment`] down to every native function and callback. All of it
//! lives on the Rust stack of the host's call, so a suspended call is given a new one to resume.

use std::any::Any;

use super::HandlerTable;
use super::resource::{Lender, ThreadScope};

/// What the host keeps beside a machine.
pub trait HostStore: Any {
    /// Where a host function puts a function value that it wants to keep.
    fn handlers(&self) -> &HandlerTable;
}

/// The parts are independent of each other, and the default has none of them.
#[derive(Clone, Copy, Default)]
pub struct Environment<'a> {
    /// The borrows that the host has lent, which only the calling thread may use.
    pub loans: Option<&'a dyn Lender>,
    /// A forked branch has none, so code that may keep or run a handler is never forked.
    pub store: Option<&'a dyn HostStore>,
    /// Present if the host has lent borrows that other threads may use.
    pub threads: Option<&'a dyn ThreadScope>,
}
