//! Def-use information: where each variable of a body is defined, used and written.

use std::ops::RangeInclusive;

use super::Passing;
use super::body::{Body, Variable};
use super::operand::Role;

#[derive(Clone, Copy, Default)]
pub struct Usage {
    /// How many steps define the variable. A parameter has one more definition, on entry.
    pub definitions: u32,
    pub uses: u32,
    /// The position of its first definition.
    pub first: u32,
    /// The last position at which it may be needed. A use inside a loop that began after its
    /// definition extends this to the end of that loop.
    pub last: u32,
    pub changed: bool,
    pub taken: bool,
}

pub struct Usages {
    all: Vec<Usage>,
    /// The position of each redefinition and each change in place, sorted by variable and then by
    /// position.
    writes: Vec<(Variable, u32)>,
}

impl Usage {
    /// Whether the variable keeps one value for its whole life.
    pub fn is_fixed(&self) -> bool {
        self.definitions == 1 && !self.changed
    }
}

impl Usages {
    pub fn of(body: &Body) -> Usages {
        let mut all = vec![Usage::default(); body.variables.len()];
        let mut writes = Vec::new();
        let mut loops = body.loops().into_iter().peekable();
        let mut open: Vec<(usize, usize)> = Vec::new();
        for (usage, &passing) in all.iter_mut().zip(&body.parameters) {
            usage.definitions = 1;
            if passing == Passing::InOut {
                (usage.uses, usage.last, usage.changed) = (1, body.steps.len() as u32, true);
            }
        }
        for (position, step) in body.steps.iter().enumerate() {
            open.extend(loops.next_if(|&(top, _)| top == position));
            step.visit(|variable, role| {
                let usage = &mut all[variable.index()];
                if role == Role::Change || role == Role::Define && usage.definitions > 0 {
                    writes.push((variable, position as u32));
                }
                if role == Role::Define && usage.definitions == 0 {
                    usage.first = position as u32;
                }
                usage.definitions += u32::from(role == Role::Define);
                usage.uses += u32::from(role != Role::Define);
                usage.changed |= role == Role::Change;
                usage.taken |= role == Role::Take;
                let outermost = open.partition_point(|&(top, _)| top < usage.first as usize);
                let until = open.get(outermost).map_or(position, |&(_, end)| end);
                usage.last = usage.last.max(until as u32);
            });
            open.pop_if(|&mut (_, end)| end == position);
        }
        writes.sort_unstable();
        Usages { all, writes }
    }

    pub fn is_written(&self, variable: Variable, within: RangeInclusive<u32>) -> bool {
        occurs(&self.writes, variable, within)
    }
}

/// Whether a sorted list pairs `variable` with one of these positions.
pub fn occurs(list: &[(Variable, u32)], variable: Variable, within: RangeInclusive<u32>) -> bool {
    let next = list.get(list.partition_point(|&entry| entry < (variable, *within.start())));
    next.is_some_and(|&entry| entry <= (variable, *within.end()))
}

impl std::ops::Index<Variable> for Usages {
    type Output = Usage;

    fn index(&self, variable: Variable) -> &Usage {
        &self.all[variable.index()]
    }
}

impl std::ops::IndexMut<Variable> for Usages {
    fn index_mut(&mut self, variable: Variable) -> &mut Usage {
        &mut self.all[variable.index()]
    }
}
