//! Finds the groups of a short match by bounded backtracking, which is several times faster than
//! the Pike VM. It never tries a fork of the NFA twice at one position, so it is not exponential.

use std::ops::Range;

use lozenge_lang::store::Fault;
use regex_automata::nfa::thompson::{NFA, State};

use super::nfa::{Slots, Walk, advance};
use super::work::{STEPS_PER_VISIT, Work};

/// The most pairs of a fork and a position that a search may have to remember.
const MAX_PAIRS: usize = 1 << 16;
const BITS: usize = u64::BITS as usize;

pub struct Backtracker {
    /// For each state, how many forks come before it. A fork is a state with several successors.
    forks_before: Box<[u32]>,
    forks: usize,
}

#[derive(Default)]
pub struct Trail {
    walk: Walk,
    /// A bit for each fork at each position.
    tried: Vec<u64>,
}

impl Trail {
    pub fn memory_usage(&self) -> usize {
        self.walk.memory_usage() + self.tried.capacity() * size_of::<u64>()
    }
}

fn is_fork(state: &State) -> bool {
    matches!(state, State::Union { .. } | State::BinaryUnion { .. })
}

impl Backtracker {
    pub fn new(nfa: &NFA) -> Backtracker {
        let mut forks = 0;
        let count = |state| {
            let before = forks;
            forks += u32::from(is_fork(state));
            before
        };
        let forks_before = nfa.states().iter().map(count).collect();
        Backtracker { forks_before, forks: forks as usize }
    }

    pub fn memory_usage(&self) -> usize {
        size_of_val(&*self.forks_before)
    }

    /// Whether it takes a match of that many bytes.
    pub fn takes(&self, len: usize) -> bool {
        self.forks.max(1).saturating_mul(len + 1) <= MAX_PAIRS
    }

    /// Finds the preferred match that begins with `span` and lies within it.
    pub fn search(
        &self,
        work: &mut Work<'_>,
        (nfa, Trail { walk, tried }): (&NFA, &mut Trail),
        (text, span): (&[u8], Range<usize>),
        slots: &mut Slots,
    ) -> Result<bool, Fault> {
        tried.clear();
        tried.resize((self.forks * (span.len() + 1)).div_ceil(BITS), 0);
        work.add(tried.len() / 16)?;
        walk.begin();
        let mut next = Some((nfa.start_anchored(), span.start));
        while let Some((id, at)) = next.take().or_else(|| walk.back(slots)) {
            work.add(STEPS_PER_VISIT)?;
            let state = nfa.state(id);
            if is_fork(state) {
                let pair =
                    (at - span.start) * self.forks + self.forks_before[id.as_usize()] as usize;
                let (word, bit) = (&mut tried[pair / BITS], 1 << (pair % BITS));
                if *word & bit != 0 {
                    continue;
                }
                *word |= bit;
            }
            if let State::Match { .. } = state {
                return Ok(true);
            } else if state.is_epsilon() {
                next = walk.pass(work, (nfa, state), (text, at), slots)?.map(|next| (next, at));
            } else if at < span.end {
                next = advance(work, state, text[at])?.map(|next| (next, at + 1));
            }
        }
        Ok(false)
    }
}
