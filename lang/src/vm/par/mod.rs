//! Runs `par` and `par_map`: fork-join parallelism with lazy task creation.
//!
//! The code of a `par` *offers* its right side, runs its left side, and then claims the right side
//! back and runs that too. A `par_map` offers all its elements and claims them one by one. An offer
//! is only an entry in a vector, so with no thread to spare the branches run in order at little
//! cost.
//!
//! Otherwise the module `fork` may *fork* work that is still on offer to another thread. The code
//! then finds that it cannot claim that work back, and *joins* the branch instead. An async call
//! is never forked, but the module `strands` may take over its offers while it waits.
//!
//! Invariant: a script cannot tell whether a branch was forked. Output and failures are taken in
//! the order of the branches, and every branch runs to its end unless a failure is fatal.

#[cfg_attr(not(feature = "threads"), path = "no_fork.rs")]
mod fork;
mod offers;
mod strands;

// This is `Workers` and, with threads, the trait and the type that a pool needs.
pub use fork::*;
use offers::Offer;
pub use strands::StrandId;
pub(super) use strands::{Blocked, Strands};

/// What one machine knows of the `par`s that it is running.
#[derive(Default)]
pub(super) struct Par {
    /// The open offers, the innermost last.
    offers: Vec<Offer>,
    pub forking: Forking,
}

impl Par {
    /// Whether the machine has open offers, or shares its limits with other machines.
    #[inline]
    pub fn is_active(&self) -> bool {
        !self.offers.is_empty() || self.forking.is_in_group()
    }

    /// Whether strands have taken over any of the open offers.
    pub fn has_handed_over(&self) -> bool {
        self.offers.iter().any(|offer| offer.handed_over.is_some())
    }

    pub fn open_offers(&self) -> usize {
        self.offers.len()
    }
}
