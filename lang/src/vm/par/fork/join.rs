//! Joins forked branches: waits for each, and takes back its result, its output and its changes.

use std::io;

use super::branch::{Branch, BranchResult};
use super::output::Output;
use super::{Fork, Forks};
use crate::compile::Instruction;
use crate::internal;
use crate::store::{Environment, Fault, Heap, Key, State, Word};
use crate::vm::Failure;
use crate::vm::run::{Cursor, EntryFrame, Run};

impl Run<'_> {
    /// Carries out the `Join` or `JoinEach` that was just fetched.
    pub(in crate::vm) fn join(
        &mut self,
        state: &mut State,
        env: &Environment<'_>,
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
        let result = match self.join_forks(state, env, results) {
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

    /// Ends the innermost offer by waiting for its forks in order. For a `par_map` their results
    /// are appended to `results`, and for a `par` the one result is returned. If several fail, the
    /// first fatal failure wins, or else the first failure.
    pub(super) fn join_forks(
        &mut self,
        state: &mut State,
        env: &Environment<'_>,
        results: Option<Word>,
    ) -> BranchResult {
        let mut outcome: BranchResult = Ok(Word::UNIT);
        for fork in self.withdraw(&mut state.heap).branches.into_iter().rev() {
            let is_stopped = outcome.as_ref().is_err_and(|failure| failure.fault.is_fatal());
            let output = if is_stopped { &mut nowhere() } else { &mut state.output };
            let (ending, shown) = self.join_fork(&mut state.heap, output, env, fork);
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

    /// Waits for forks whose results nobody wants any more, and takes back what they had.
    pub(in crate::vm::par) fn discard_forks(
        &mut self,
        heap: &mut Heap,
        env: &Environment<'_>,
        forks: Forks,
    ) {
        for fork in forks.branches {
            let (ending, _) = self.join_fork(heap, &mut nowhere(), env, fork);
            ending.into_iter().for_each(|value| heap.release(value));
        }
    }

    /// Waits for one fork and takes back all that it had. Gives its result, and whether what it
    /// printed could be written to `output`.
    fn join_fork(
        &mut self,
        heap: &mut Heap,
        output: &mut Output,
        env: &Environment<'_>,
        Fork { id, transfer, printed }: Fork,
    ) -> (BranchResult, io::Result<()>) {
        let forking = &mut self.stack.par.forking;
        let group = forking.group.clone().expect("a fork has a group");
        heap.return_slack();
        let (ended, shown) = printed.turn(output, || group.wait_for(id, env.threads));
        let Branch { mut machine, mut ending, took, .. } =
            *ended.unwrap_or_else(|bug| internal::resume(bug));
        let copy_back = machine.stack.par.forking.copy_back.take();
        // If this goes over the fuel limit, the caller finds out when it next checks the meter.
        _ = heap.meter.charge(machine.state.heap.meter.fuel_used());
        forking.reported_fuel += machine.stack.par.forking.reported_fuel;
        forking.schedule.joined(&machine.stack.par.forking.schedule, took);
        if let Err(failure) = &mut ending
            && let Some(token) = failure.fault.throw_target()
        {
            // The token is a key of the branch's heap. If it has no original, its `attempt` has
            // ended, and the same key might name another `attempt` in the parent.
            let token = transfer.original(Key::from_bits(token)).unwrap_or_default();
            failure.replace_fault(Fault::throw(token.to_bits(), failure.fault.message()));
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
        forking.unjoined -= 1;
        if forking.unjoined == 0 {
            forking.group = None;
            heap.stop_sharing_memory();
        }
        (ending.map(|_| result), shown)
    }
}

fn nowhere() -> Output {
    Box::new(io::sink())
}

/// Appends the elements of the list `share` to `results`, and releases `share`.
fn append_all(heap: &mut Heap, results: Word, share: Word) {
    for index in 0..heap.list(share).len() {
        let result = heap.retain(heap.list(share).get(index).unwrap_or_default());
        append(heap, results, result);
    }
    heap.release(share);
}

/// Adds to a list of results, which has one owner and was made with room for them all.
pub(super) fn append(heap: &mut Heap, results: Word, result: Word) {
    let list = heap.unique_list(results.as_key());
    let word = list.admit(result);
    list.words.push(word);
}
