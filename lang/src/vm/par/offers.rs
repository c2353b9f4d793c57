//! What the instructions of `par` and `par_map` do.
//!
//! Invariant: an offer ends by the join or the last claim of the code that made it, or by a recall
//! as soon as a failure is fatal. Any other failure of a branch is held until the offer has ended.

use std::io::Write;
use std::ops::Range;

use super::branch::{Branch, BranchResult};
use super::group::BranchId;
use super::transfer::Transfer;
use crate::compile::{Instruction, Register};
use crate::store::resource::Lender;
use crate::store::{Fault, Heap, Key, State, Word};
use crate::vm::Failure;
use crate::vm::run::{Cursor, EntryFrame, Exit, Run};
use crate::vm::stack::Stack;

/// Calls of one function that have not begun. It owns its values.
pub(super) struct Offer {
    pub function: Word,
    pub work: Work,
    /// The calls that are neither claimed nor forked.
    pub open: Range<usize>,
    /// How many links the stack had, and how many callbacks were running.
    pub depth: usize,
    pub nesting: usize,
    /// The fuel that had been used when it was made.
    pub fuel_at_start: u64,
    /// It cannot be forked.
    pub is_pinned: bool,
    /// Each takes calls that come before those of the one before it.
    pub forks: Vec<(BranchId, Transfer)>,
}

#[derive(Clone, Copy)]
pub(super) enum Work {
    /// One call with no argument, while this function runs.
    Beside(Word),
    /// A call for each element of this list.
    Each(Word),
}

/// Adds to a list of results, which has one owner and was made with room for them all.
pub(super) fn append(heap: &mut Heap, results: Word, result: Word) {
    let list = heap.unique_list(results.as_key());
    let word = list.admit(result);
    list.words.push(word);
}

impl Run<'_> {
    /// Carries out one of the instructions of `par`, unless that takes a join.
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
                self.offer(heap, function, work, 1);
                return self.stop_for_heartbeat(heap);
            }
            Instruction::Reclaim { dst } => (dst, Word::bool(self.withdraw_unless_forked(heap))),
            Instruction::OfferEach { dst, elements, function } => {
                let (elements, function) = (r.entry(elements), r.entry(function));
                (dst, self.offer_each(heap, elements, function)?)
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

    fn offer(&mut self, heap: &Heap, function: Word, work: Work, calls: usize) {
        let (Work::Beside(held) | Work::Each(held)) = work;
        heap.retain(held);
        let (depth, nesting, fuel_at_start) =
            (self.stack.links.len(), self.stack.nesting, heap.meter.fuel_used());
        let (function, forks) = (heap.retain(function), Vec::new());
        self.stack.par.offers.push(Offer {
            function,
            work,
            open: 0..calls,
            depth,
            nesting,
            fuel_at_start,
            is_pinned: false,
            forks,
        });
    }

    /// Offers a call for each element, and gives the list for their results.
    pub(super) fn offer_each(
        &mut self,
        heap: &mut Heap,
        elements: Word,
        function: Word,
    ) -> Result<Word, Fault> {
        let calls = heap.list(elements).len();
        let results = heap.new_list(calls)?;
        self.offer(heap, function, Work::Each(elements), calls);
        Ok(results)
    }

    /// The position of the next element that is to be run here.
    pub(super) fn claim_next(&mut self) -> Option<usize> {
        self.stack.par.offers.last_mut().and_then(|offer| offer.open.next())
    }

    fn stop_for_heartbeat(&mut self, heap: &Heap) -> Result<(), Exit> {
        if self.stack.par.is_due(heap) { Err(Exit::Heartbeat) } else { Ok(()) }
    }

    fn withdraw_unless_forked(&mut self, heap: &mut Heap) -> bool {
        let is_unforked = self.stack.par.offers.last().is_some_and(|offer| offer.forks.is_empty());
        if is_unforked {
            self.withdraw(heap);
        }
        is_unforked
    }

    /// Ends the innermost offer, and gives its forks.
    fn withdraw(&mut self, heap: &mut Heap) -> Vec<(BranchId, Transfer)> {
        let par = &mut self.stack.par;
        let Offer { function, work, forks, .. } = par.offers.pop().expect("an offer is open");
        let (Work::Beside(held) | Work::Each(held)) = work;
        heap.release_all(&[function, held]);
        par.schedule.forget_from(par.offers.len());
        forks
    }

    /// Carries out the `Join` or `JoinEach` that was just fetched.
    pub(in crate::vm) fn join(
        &mut self,
        state: &mut State,
        loans: &dyn Lender,
        entry: EntryFrame,
        cursor: Cursor,
    ) -> Result<(), Box<Failure>> {
        let r = self.stack.registers.window(cursor.base);
        let (dst, results, failed) =
            match self.instances.running(cursor.instance).program.code[cursor.pc - 1] {
                Instruction::Join { dst, failed } => (Some(dst), None, failed),
                Instruction::JoinEach { results, failed } => (None, Some(r.entry(results)), failed),
                other => unreachable!("{other:?} is not an instruction of `par`"),
            };
        let result = match self.join_forks(state, loans, results) {
            Ok(result) => result,
            Err(failure) if failure.fault.is_fatal() => return Err(failure),
            Err(mut failure) => {
                self.trace(&mut failure, entry, cursor);
                self.stack.hold(cursor.base, failed, *failure);
                Word::UNIT
            }
        };
        dst.into_iter().for_each(|dst| self.stack.registers.window(cursor.base).put(dst, result));
        Ok(())
    }

    /// Ends the innermost offer by waiting for its forks in order. Their results go into `results`,
    /// or without that the one result is given. A fatal failure counts before the first failure.
    pub(super) fn join_forks(
        &mut self,
        state: &mut State,
        loans: &dyn Lender,
        results: Option<Word>,
    ) -> BranchResult {
        let mut outcome: BranchResult = Ok(Word::UNIT);
        for fork in self.withdraw(&mut state.heap).into_iter().rev() {
            let (ending, printed) = self.join_fork(&mut state.heap, loans, fork);
            let is_stopped = outcome.as_ref().is_err_and(|failure| failure.fault.is_fatal());
            let shown = if is_stopped { Ok(()) } else { state.output.write_all(&printed) };
            let shown = shown.map_err(|error| Failure::new(Fault::unwritable(error)));
            let ending = ending.and_then(|value| {
                let paid = state.heap.meter.settle().map_err(Failure::new).and(shown);
                paid.map(|()| value).inspect_err(|_| state.heap.release(value))
            });
            match (ending, results) {
                (Ok(share), Some(results)) => append_all(&mut state.heap, results, share),
                (Ok(result), None) => outcome = Ok(result),
                (Err(failure), _) if outcome.is_ok() || failure.fault.is_fatal() && !is_stopped => {
                    outcome = Err(failure)
                }
                (Err(_), _) => {}
            }
        }
        outcome
    }

    /// Stops every branch for a fatal failure, and ends the offers made at `depth` or deeper.
    pub(in crate::vm) fn cancel_offers(
        &mut self,
        state: &mut State,
        loans: &dyn Lender,
        depth: usize,
        fatal: &Fault,
    ) {
        self.stack.par.group.iter().for_each(|group| group.stop(fatal));
        while self.stack.par.offers.last().is_some_and(|offer| offer.depth >= depth) {
            for fork in self.withdraw(&mut state.heap) {
                let (ending, _) = self.join_fork(&mut state.heap, loans, fork);
                ending.into_iter().for_each(|value| state.heap.release(value));
            }
        }
    }

    /// Waits for a fork and takes back all that it had. It gives its ending, and what it printed.
    fn join_fork(
        &mut self,
        heap: &mut Heap,
        loans: &dyn Lender,
        (id, transfer): (BranchId, Transfer),
    ) -> (BranchResult, Vec<u8>) {
        let par = &mut self.stack.par;
        let group = par.group.clone().expect("a fork has a group");
        heap.return_slack();
        let Branch { mut machine, printed, mut ending, took, .. } =
            *group.wait_for(id, loans.crew());
        let copy_back = machine.stack.par.copy_back.take();
        // If that spends the fuel, whoever takes the ending finds out.
        _ = heap.meter.charge(machine.state.heap.meter.fuel_used());
        par.reported_fuel += machine.stack.par.reported_fuel;
        par.schedule.joined(&machine.stack.par.schedule, took);
        if let Err(failure) = &mut ending
            && let Some(token) = failure.fault.throw_target()
        {
            // Without an original its `attempt` has ended, and its key may name another one here.
            let token = transfer.original(Key::from_bits(token)).unwrap_or_default();
            failure.fault = Fault::throw(token.to_bits(), failure.fault.message());
        }
        let result = transfer.end(
            ending.as_ref().copied().unwrap_or_default(),
            (heap, self.instances),
            machine,
        );
        copy_back.into_iter().for_each(|mut copy_back| group.expect_back(&mut copy_back, 0));
        if ending.is_ok()
            && let Err(fault) = heap.meter.poll()
        {
            heap.release(result);
            ending = Err(Failure::new(fault));
        }
        let printed = printed.take();
        par.forks -= 1;
        if par.forks == 0 {
            par.group = None;
            heap.stop_sharing_memory();
        }
        (ending.map(|_| result), printed)
    }
}

/// Moves the elements of `share`, which it takes, to the end of `results`.
fn append_all(heap: &mut Heap, results: Word, share: Word) {
    for index in 0..heap.list(share).len() {
        let result = heap.retain(heap.list(share).get(index).unwrap_or_default());
        append(heap, results, result);
    }
    heap.release(share);
}

impl Stack {
    /// Keeps a branch's failure for later, unless `failed` says that an earlier branch failed.
    fn hold(&mut self, base: usize, failed: Register, failure: Failure) {
        if std::mem::replace(&mut self.registers.window(base)[failed], 1) == 0 {
            self.held.push(failure);
        }
    }
}
