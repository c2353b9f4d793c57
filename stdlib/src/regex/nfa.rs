//! What the two searches that follow the NFA itself have in common.

use std::ops::Range;

use lozenge_lang::store::Fault;
use regex_automata::nfa::thompson::{NFA, State};
use regex_automata::util::primitives::StateID;

use super::work::{STEPS_PER_ASSERTION, STEPS_PER_VISIT, Work};

/// Where each group starts and ends, in two *slots*. The first group is the whole match.
#[derive(Default)]
pub struct Slots(pub Vec<usize>);

impl Slots {
    const UNSET: usize = usize::MAX;

    pub fn reset(&mut self, groups: usize) {
        self.0.clear();
        self.0.resize(2 * groups, Slots::UNSET);
    }

    /// The span of a group, if there is such a group and it took part in the match.
    pub fn group(&self, index: usize) -> Option<Range<usize>> {
        let &[start, end] = self.0.as_chunks().0.get(index)?;
        (start != Slots::UNSET && end != Slots::UNSET).then_some(start..end)
    }
}

enum Task {
    /// Go on from this state at this position.
    Explore(StateID, usize),
    /// Give a slot its earlier value.
    Restore(usize, usize),
}

/// A depth-first walk of the NFA, in the order of the pattern's preferences.
#[derive(Default)]
pub struct Walk {
    tasks: Vec<Task>,
}

impl Walk {
    pub fn memory_usage(&self) -> usize {
        self.tasks.capacity() * size_of::<Task>()
    }

    pub fn begin(&mut self) {
        self.tasks.clear();
    }

    /// Goes back to the last alternative that has not been tried, and gives its state and position.
    #[inline(always)]
    pub fn back(&mut self, slots: &mut Slots) -> Option<(StateID, usize)> {
        loop {
            match self.tasks.pop()? {
                Task::Explore(state, at) => return Some((state, at)),
                Task::Restore(slot, earlier) => slots.0[slot] = earlier,
            }
        }
    }

    /// The preferred successor of a state that reads no byte. Any others are left for `back`.
    #[inline(always)]
    pub fn pass(
        &mut self,
        work: &mut Work<'_>,
        (nfa, state): (&NFA, &State),
        (text, at): (&[u8], usize),
        slots: &mut Slots,
    ) -> Result<Option<StateID>, Fault> {
        Ok(match *state {
            State::Look { look, next } => {
                work.add(STEPS_PER_ASSERTION)?;
                nfa.look_matcher().matches(look, text, at).then_some(next)
            }
            State::BinaryUnion { alt1, alt2 } => {
                self.push(work, Task::Explore(alt2, at))?;
                Some(alt1)
            }
            State::Union { ref alternates } => {
                work.add(STEPS_PER_VISIT * alternates.len())?;
                for &later in alternates.iter().skip(1).rev() {
                    self.push(work, Task::Explore(later, at))?;
                }
                alternates.first().copied()
            }
            State::Capture { next, slot, .. } => {
                if let Some(value) = slots.0.get_mut(slot.as_usize()) {
                    self.push(work, Task::Restore(slot.as_usize(), std::mem::replace(value, at)))?;
                }
                Some(next)
            }
            _ => None,
        })
    }

    #[inline(always)]
    fn push(&mut self, work: &Work<'_>, task: Task) -> Result<(), Fault> {
        work.heap.grow(&mut self.tasks, 1).map(|()| self.tasks.push(task))
    }
}

/// Where a state that reads a byte goes on this one.
#[inline(always)]
pub fn advance(work: &mut Work<'_>, state: &State, byte: u8) -> Result<Option<StateID>, Fault> {
    Ok(match state {
        State::ByteRange { trans } => trans.matches_byte(byte).then_some(trans.next),
        State::Sparse(ranges) => {
            // The ranges are tried in order, and all those of ASCII come first.
            work.add(if byte.is_ascii() { 0 } else { ranges.transitions.len() / 4 })?;
            ranges.matches_byte(byte)
        }
        State::Dense(table) => table.matches_byte(byte),
        _ => None,
    })
}
