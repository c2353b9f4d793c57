//! What the host provides for the length of one call.
//!
//! The machine passes an [`Environment`] down to every native function and callback. All of it
//! lives on the Rust stack of the host's call, so a suspended call is given a new one to resume.

use std::any::Any;

use super::resource::{Lender, ThreadScope};
use super::{Call, Fault, HandlerTable, Heap, Word};
use crate::hir::FnId;
use crate::vm::InstanceKey;

/// What the host keeps beside a machine.
pub trait HostStore: Any {
    /// Where a host function puts a function value that it wants to keep.
    fn handlers(&self) -> &HandlerTable;

    /// Begins a call through a link, and gives the owned function value to call. `function` is the
    /// calling program's own id for it. The call's arguments are those that are resources, with `()`
    /// in the place of each other one.
    fn enter_link(&self, call: &mut Call<'_>, function: FnId) -> Result<Word, Fault>;

    /// Ends such a call, if it has returned.
    fn leave_link(&self, call: &mut Call<'_>) -> Result<(), Fault>;

    /// Tells whose code goes on, when the branches of a `par` take turns.
    fn switch_to(&self, heap: &mut Heap, instance: InstanceKey);

    /// The instances that one is linked to.
    fn links(&self, instance: InstanceKey) -> &[InstanceKey];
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
