//! A forked branch: a machine of its own, and the work that it is to do.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::group::{BranchId, ForkGroup};
use super::output::BranchOutput;
use crate::store::{Environment, Heap, State, Word};
use crate::vm::run::{Run, Stop};
use crate::vm::{Failure, Machine};

/// The fuel that the code of a `par` spends on running its right side itself, beyond what it spends
/// on joining it. A forked branch is charged the same, so that the total does not depend on forks.
const SIDE_FUEL: u64 = 1;
/// The same for one element of a `par_map`: a call and a turn of the loop.
const ELEMENT_FUEL: u64 = 2;
/// The same for the jump over the landing pad, after a call that did not fail.
const SUCCESS_FUEL: u64 = 1;

pub(super) type BranchResult = Result<Word, Box<Failure>>;

pub(super) struct Branch {
    pub machine: Machine,
    pub function: Word,
    /// The list to map `function` over. Without one it is called once, with no argument.
    pub elements: Option<Word>,
    /// The function's result, or the list of them.
    pub ending: BranchResult,
    pub took: Duration,
}

impl Branch {
    /// Whether this is that branch, or one of its descendants.
    pub fn is_part_of(&self, branch: BranchId) -> bool {
        self.machine.stack.par.forking.lineage.contains(&branch)
    }

    pub fn run(&mut self, group: &ForkGroup, env: &Environment<'_>) {
        let began = Instant::now();
        let Machine { state, instances, stack, .. } = &mut self.machine;
        let mut run = Run::new(instances, stack);
        self.ending = group.report(0).map_err(Failure::new).and_then(|()| match self.elements {
            Some(elements) => run.map_elements(state, env, self.function, elements),
            None => run.call_in_branch(state, env, self.function, &mut [], SIDE_FUEL),
        });
        run.stack.shrink(&mut state.heap);
        if let Some(failure) = self.ending.as_ref().err().filter(|failure| failure.fault.is_fatal())
        {
            group.stop(&failure.fault);
        }
        if let Err(fault) = run.report_to_group(&mut state.heap) {
            match &mut self.ending {
                Err(failure) => failure.replace_fault(fault),
                ending => *ending = Err(Failure::new(fault)),
            }
        }
        self.took = began.elapsed();
    }
}

impl Run<'_> {
    fn call_in_branch(
        &mut self,
        state: &mut State,
        env: &Environment<'_>,
        function: Word,
        args: &mut [Word],
        fuel: u64,
    ) -> BranchResult {
        let found = state
            .heap
            .meter
            .charge(fuel)
            .and_then(|()| self.instances.routine_of(&state.heap, function));
        let (instance, routine) = state.heap.or_release(found, args).map_err(Failure::new)?;
        match self.run_routine(state, env, instance, routine, Some(function), args) {
            Stop::Ended(Ok(result)) => {
                state.heap.meter.charge(SUCCESS_FUEL).map(|()| result).map_err(Failure::new)
            }
            Stop::Ended(failure) => failure,
            Stop::Paused(..) => unreachable!("a branch never pauses"),
        }
    }

    /// Does what the compiled code of a `par_map` does. The elements are offered again, so that
    /// this branch can fork some of them in turn.
    fn map_elements(
        &mut self,
        state: &mut State,
        env: &Environment<'_>,
        function: Word,
        elements: Word,
    ) -> BranchResult {
        let results =
            self.offer_each(&mut state.heap, None, elements, function).map_err(Failure::new)?;
        let mut first_failure = None;
        loop {
            let claimed = self.claim_next();
            let is_due = self.stack.par.forking.is_due(&state.heap);
            let beaten = if is_due { self.heartbeat(&mut state.heap, env, None) } else { Ok(()) };
            let ending = match beaten.map(|()| claimed) {
                Ok(None) => break,
                Ok(Some(index)) => {
                    let element =
                        state.heap.retain(state.heap.list(elements).get(index).unwrap_or_default());
                    self.call_in_branch(state, env, function, &mut [element], ELEMENT_FUEL)
                }
                Err(fault) => Err(Failure::new(fault)),
            };
            match ending {
                Ok(result) => super::join::append(&mut state.heap, results, result),
                Err(failure) if failure.fault.is_fatal() => {
                    self.cancel_offers(state, env, 0, &failure.fault);
                    return Err(failure);
                }
                Err(failure) => first_failure = first_failure.or(Some(failure)),
            }
        }
        match (self.join_forks(state, env, Some(results)), first_failure) {
            (Err(later), _) if later.fault.is_fatal() => Err(later),
            (_, Some(failure)) | (Err(failure), None) => Err(failure),
            (Ok(_), None) => Ok(results),
        }
    }
}

/// A machine for a new branch, given the parent's heap, and the output that it prints to.
pub(super) fn new_machine(parent: &Heap, group: &Arc<ForkGroup>) -> (Machine, BranchOutput) {
    let printed = BranchOutput::new(group.clone(), parent.meter.fork());
    let mut heap = parent.sibling();
    heap.draw_on(group.memory.clone());
    (Machine::new(State { heap, output: Box::new(printed.clone()), held_output: None }), printed)
}
