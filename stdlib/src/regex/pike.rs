//! A Pike VM, which follows every way through the NFA at once. It is the slowest search, but it
//! takes any pattern and any text. The crate has one too, which cannot be stopped or paid for.

use std::ops::Range;

use lozenge_lang::store::Fault;
use regex_automata::nfa::thompson::{NFA, State};
use regex_automata::util::primitives::StateID;

use super::nfa::{Slots, Walk, advance};
use super::program::Program;
use super::work::{STEPS_PER_VISIT, Work};

/// The ways that have come as far as one position, the most preferred first.
#[derive(Default)]
struct Threads {
    states: Vec<StateID>,
    /// The slots of each thread, one after the other.
    slots: Vec<usize>,
}

#[derive(Default)]
pub struct PikeVm {
    current: Threads,
    next: Threads,
    walk: Walk,
    /// The slots of the way that is being followed.
    slots: Slots,
    /// For each state, the last round in which it was visited. A round is the work at one position.
    visited: Vec<u64>,
    round: u64,
}

impl Threads {
    fn clear(&mut self) {
        self.states.clear();
        self.slots.clear();
    }

    fn memory_usage(&self) -> usize {
        self.states.capacity() * size_of::<StateID>() + self.slots.capacity() * size_of::<usize>()
    }
}

impl PikeVm {
    pub fn memory_usage(&self) -> usize {
        let words = self.visited.capacity() + self.slots.0.capacity();
        let threads = self.current.memory_usage() + self.next.memory_usage();
        words * size_of::<u64>() + threads + self.walk.memory_usage()
    }

    /// Finds the leftmost match within `span`, or if `is_anchored` at its start. It fills in as many
    /// groups as `found` has.
    pub fn search(
        &mut self,
        work: &mut Work<'_>,
        program: &Program,
        (text, span): (&str, Range<usize>),
        is_anchored: bool,
        found: &mut Slots,
    ) -> Result<bool, Fault> {
        let (nfa, bytes, width) = (&program.nfa, text.as_bytes(), found.0.len());
        self.prepare(work, nfa)?;
        let is_anchored = is_anchored || nfa.is_always_start_anchored();
        let (mut at, mut is_found) = (span.start, false);
        loop {
            let may_start = !is_found && (!is_anchored || at == span.start);
            if self.next.states.is_empty() {
                if !may_start {
                    return Ok(is_found);
                }
                if let Some(prefilter) = program.prefilter.as_ref().filter(|_| !is_anchored) {
                    let Some(next) = prefilter.skip(work, &bytes[..span.end], at)? else { break };
                    (at, self.round) = (next, self.round + 1);
                }
            }
            if may_start && text.is_char_boundary(at) {
                self.slots.reset(width / 2);
                self.follow(work, nfa, nfa.start_anchored(), (bytes, at))?;
            }
            std::mem::swap(&mut self.current, &mut self.next);
            self.next.clear();
            self.round += 1;
            work.add(STEPS_PER_VISIT * (1 + self.current.states.len()))?;
            for thread in 0..self.current.states.len() {
                let state = nfa.state(self.current.states[thread]);
                let slots = &self.current.slots[thread * width..][..width];
                if let State::Match { .. } = state {
                    found.0.copy_from_slice(slots);
                    is_found = true;
                    break;
                }
                if at < span.end
                    && let Some(next) = advance(work, state, bytes[at])?
                {
                    self.slots.0.copy_from_slice(slots);
                    self.follow(work, nfa, next, (bytes, at + 1))?;
                }
            }
            if at == span.end {
                break;
            }
            at += 1;
        }
        Ok(is_found)
    }

    fn prepare(&mut self, work: &mut Work<'_>, nfa: &NFA) -> Result<(), Fault> {
        if self.visited.is_empty() {
            // Ordinary patterns round down to nothing, and so cost the same in every search.
            work.add(nfa.states().len() / 4096 * 4096)?;
            work.heap.grow(&mut self.visited, nfa.states().len())?;
            self.visited.resize(nfa.states().len(), 0);
        }
        self.next.clear();
        self.walk.begin();
        self.round += 1;
        Ok(())
    }

    /// Adds to `next` a thread for each state that can be reached from `start` without reading.
    #[inline(always)]
    fn follow(
        &mut self,
        work: &mut Work<'_>,
        nfa: &NFA,
        start: StateID,
        place: (&[u8], usize),
    ) -> Result<(), Fault> {
        let PikeVm { next: threads, walk, slots, visited, round, .. } = self;
        work.add(slots.0.len())?;
        let mut next = Some(start);
        while let Some(id) = next.take().or_else(|| Some(walk.back(slots)?.0)) {
            work.add(STEPS_PER_VISIT)?;
            if std::mem::replace(&mut visited[id.as_usize()], *round) == *round {
                continue;
            }
            let state = nfa.state(id);
            if state.is_epsilon() {
                next = walk.pass(work, (nfa, state), place, slots)?;
            } else {
                work.add(slots.0.len())?;
                work.heap.grow(&mut threads.states, 1)?;
                work.heap.grow(&mut threads.slots, slots.0.len())?;
                threads.states.push(id);
                threads.slots.extend_from_slice(&slots.0);
            }
        }
        Ok(())
    }
}
