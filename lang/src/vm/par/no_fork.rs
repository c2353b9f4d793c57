//! Takes the place of the module `fork` without the feature `threads`. No offer is ever forked, so
//! the code of a `par` claims every call back and the branches run in order.

use std::convert::Infallible;

use crate::store::resource::{SharedLoan, ThreadScope};
use crate::store::{Environment, Fault, Heap, State};
use crate::vm::Failure;
use crate::vm::run::{Cursor, EntryFrame, Run};

/// A pool of threads. In this build there can be none.
#[derive(Clone)]
pub struct Workers(Infallible);

impl Workers {
    pub fn scope(&self, _: &[SharedLoan<'_>], _: &mut dyn FnMut(&dyn ThreadScope)) {
        match self.0 {}
    }
}

#[derive(Default)]
pub(in crate::vm) struct Forking {}

#[derive(Default)]
pub(super) struct Forks {}

impl Forks {
    pub fn is_empty(&self) -> bool {
        true
    }
}

impl Forking {
    pub fn set_workers(&mut self, _: Option<Workers>) {}

    #[inline(always)]
    pub fn workers(&self) -> Option<&Workers> {
        None
    }

    pub fn outer_depth(&self) -> usize {
        0
    }

    pub fn is_in_group(&self) -> bool {
        false
    }

    pub fn is_due(&mut self, _: &Heap) -> bool {
        false
    }

    pub fn offers_ended_from(&mut self, _position: usize) {}

    pub fn stop_branches(&self, _: &Fault) {}

    pub fn abort_forks(&mut self, _: &mut Heap, _: &Fault) {}
}

impl Run<'_> {
    pub(in crate::vm) fn heartbeat(
        &mut self,
        _: &mut Heap,
        _: &Environment<'_>,
        _: Option<Cursor>,
    ) -> Result<(), Fault> {
        Ok(())
    }

    pub(in crate::vm) fn join(
        &mut self,
        _: &mut State,
        _: &Environment<'_>,
        _: EntryFrame,
        _: Cursor,
    ) -> Result<(), Box<Failure>> {
        unreachable!("nothing was forked, so there is nothing to join")
    }

    pub(super) fn discard_forks(&mut self, _: &mut Heap, _: &Environment<'_>, _: Forks) {}
}
