//! Counts the work of a search, and pays for it in small batches.

use lozenge_lang::store::{Fault, Heap};

/// A *step* is the work of moving a DFA over one byte.
const STEPS_PER_UNIT: usize = 16;
/// The steps that it takes to visit one state of an NFA.
pub const STEPS_PER_VISIT: usize = 2;
/// The steps that it takes to test an assertion, which may have to look a character up.
pub const STEPS_PER_ASSERTION: usize = 8;
/// The steps of learning that the price of compiling includes. That is all that a small pattern
/// needs, so its searches cost the same whatever its DFAs know already.
pub const FREE_LEARNING: usize = 4096 * STEPS_PER_UNIT;
const BATCH: usize = 1024 * STEPS_PER_UNIT;

pub struct Work<'h> {
    pub heap: &'h Heap,
    unpaid: usize,
}

impl<'h> Work<'h> {
    pub fn new(heap: &'h Heap) -> Work<'h> {
        Work { heap, unpaid: 0 }
    }

    #[inline(always)]
    pub fn add(&mut self, steps: usize) -> Result<(), Fault> {
        self.unpaid += steps;
        if self.unpaid < BATCH { Ok(()) } else { self.settle() }
    }

    pub fn settle(&mut self) -> Result<(), Fault> {
        self.heap.meter.charge((std::mem::take(&mut self.unpaid) / STEPS_PER_UNIT) as u64)
    }
}
