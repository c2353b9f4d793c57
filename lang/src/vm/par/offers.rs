//! The instructions of `par` and `par_map` that make offers and claim them back.
//!
//! Invariant: an offer ends when the code that made it claims or joins the last of its calls, or as
//! soon as a failure is fatal. Any other failure of a branch is held until the offer has ended, so
//! that the other branches still run.

use std::ops::Range;

use super::fork::Forks;
use super::strands::HandedOver;
use crate::compile::{Instruction, Register};
use crate::store::{Environment, Fault, Heap, State, Word};
use crate::vm::Failure;
use crate::vm::run::{Cursor, Exit, Run};
use crate::vm::stack::Stack;

/// Calls of one function that have not begun, and that another thread could make. It owns the
/// function and the value in `work`.
pub(super) struct Offer {
    pub function: Word,
    pub work: Work,
    /// The calls that are neither claimed nor forked.
    pub open: Range<usize>,
    /// How many links the stack had when the offer was made.
    pub depth: usize,
    /// The frame that made it, unless a forked branch began with it.
    pub frame: Option<Cursor>,
    /// How many callbacks were running then.
    pub nesting: usize,
    /// How much fuel had been used then.
    pub fuel_at_start: u64,
    pub forks: Forks,
    /// Present once strands make the calls that were open.
    pub handed_over: Option<Box<HandedOver>>,
}

#[derive(Clone, Copy)]
pub(super) enum Work {
    /// For `par`: one call with no argument. The value is the left side, which runs meanwhile.
    Beside(Word),
    /// For `par_map`: a call for each element of this list.
    Each(Word),
}

impl Run<'_> {
    /// Carries out an instruction of `par`. One that must wait for a branch gives [`Exit::Join`].
    pub(in crate::vm) fn operate_par(
        &mut self,
        heap: &mut Heap,
        cursor: &Cursor,
        instruction: &Instruction,
    ) -> Result<(), Exit> {
        let r = self.stack.registers.window(cursor.base);
        let (dst, value) = match *instruction {
            Instruction::Offer { left, right } => {
                let (function, work) = (r.entry(right), Work::Beside(r.entry(left)));
                self.offer(heap, self.frame_at(cursor, instruction), function, work, 1);
                return self.stop_for_heartbeat(heap);
            }
            Instruction::Reclaim { dst } => (dst, Word::bool(self.withdraw_unless_forked(heap))),
            Instruction::OfferEach { dst, elements, function } => {
                let (elements, function) = (r.entry(elements), r.entry(function));
                (
                    dst,
                    self.offer_each(heap, self.frame_at(cursor, instruction), elements, function)?,
                )
            }
            Instruction::ClaimNext { dst } => {
                let claimed = Word::bool(self.claim_next().is_some());
                self.stack.registers.window(cursor.base).put(dst, claimed);
                return self.stop_for_heartbeat(heap);
            }
            Instruction::JoinEach { .. } if self.withdraw_unless_forked(heap) => return Ok(()),
            Instruction::Hold { failed } => {
                let failure =
                    self.stack.unwinding.take_if(|it| !it.fault.is_fatal()).ok_or(Exit::Unwind)?;
                self.stack.hold(cursor.base, failed, *failure);
                return Ok(());
            }
            Instruction::RaiseHeld {} => {
                self.stack.unwinding = self.stack.held.pop().map(Box::new);
                return Err(Exit::Unwind);
            }
            _ => return Err(Exit::Join),
        };
        self.stack.registers.window(cursor.base).put(dst, value);
        Ok(())
    }

    /// The running frame. Its cursor does not follow the dispatch loop, so the instruction gives the
    /// position.
    fn frame_at(&self, cursor: &Cursor, instruction: &Instruction) -> Option<Cursor> {
        let at =
            self.instances.running(cursor.instance).program.code.element_offset(instruction)?;
        Some(Cursor { pc: at + 1, ..*cursor })
    }

    fn offer(
        &mut self,
        heap: &Heap,
        frame: Option<Cursor>,
        function: Word,
        work: Work,
        calls: usize,
    ) {
        let (Work::Beside(held) | Work::Each(held)) = work;
        heap.retain(held);
        let (depth, nesting, fuel_at_start) =
            (self.stack.links.len(), self.stack.nesting, heap.meter.fuel_used());
        let (function, forks) = (heap.retain(function), Forks::default());
        self.stack.par.offers.push(Offer {
            function,
            work,
            open: 0..calls,
            depth,
            frame,
            nesting,
            fuel_at_start,
            forks,
            handed_over: None,
        });
    }

    /// Offers a call for each element, and gives the list for their results.
    pub(super) fn offer_each(
        &mut self,
        heap: &mut Heap,
        frame: Option<Cursor>,
        elements: Word,
        function: Word,
    ) -> Result<Word, Fault> {
        let calls = heap.list(elements).len();
        let results = heap.new_list(calls)?;
        self.offer(heap, frame, function, Work::Each(elements), calls);
        Ok(results)
    }

    /// Takes the next element off the innermost offer, to be run here, and gives its position.
    pub(super) fn claim_next(&mut self) -> Option<usize> {
        self.stack.par.offers.last_mut().filter(|it| it.handed_over.is_none())?.open.next()
    }

    fn stop_for_heartbeat(&mut self, heap: &Heap) -> Result<(), Exit> {
        if self.stack.par.forking.is_due(heap) { Err(Exit::Heartbeat) } else { Ok(()) }
    }

    fn withdraw_unless_forked(&mut self, heap: &mut Heap) -> bool {
        let innermost = self.stack.par.offers.last();
        let is_unforked =
            innermost.is_some_and(|it| it.forks.is_empty() && it.handed_over.is_none());
        if is_unforked {
            self.withdraw(heap);
        }
        is_unforked
    }

    /// Ends the innermost offer, and gives its forks.
    pub(super) fn withdraw(&mut self, heap: &mut Heap) -> Forks {
        let par = &mut self.stack.par;
        let Offer { function, work, forks, .. } = par.offers.pop().expect("an offer is open");
        let (Work::Beside(held) | Work::Each(held)) = work;
        heap.release_all(&[function, held]);
        par.forking.offers_ended_from(par.offers.len());
        forks
    }

    /// Stops every branch for a fatal failure, and ends the offers made at `depth` or deeper.
    pub(in crate::vm) fn cancel_offers(
        &mut self,
        state: &mut State,
        env: &Environment<'_>,
        depth: usize,
        fatal: &Fault,
    ) {
        self.stack.par.forking.stop_branches(fatal);
        while self.stack.par.offers.last().is_some_and(|offer| offer.depth >= depth) {
            let forks = self.withdraw(&mut state.heap);
            self.discard_forks(&mut state.heap, env, forks);
        }
    }
}

impl Stack {
    /// Keeps a branch's failure for later and sets the register `failed`. If that was set already,
    /// an earlier branch has failed, and this failure is dropped.
    pub(super) fn hold(&mut self, base: usize, failed: Register, failure: Failure) {
        if std::mem::replace(&mut self.registers.window(base)[failed], 1) == 0 {
            self.held.push(failure);
        }
    }
}
