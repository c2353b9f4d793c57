//! Bounds on the work of the pass, so that no source can make it slow or large.

use super::memory;
use crate::hir::{Program, Ty};
use crate::source::Span;

/// How many nodes a tracked type may have when written out. Plain data inside it counts as one.
pub const MAX_TYPE_SIZE: u32 = 4096;
/// How deeply a tracked type may nest. It also bounds the recursion of comparing or dropping one.
pub const MAX_TYPE_DEPTH: u32 = 256;

/// The steps that any program may take, and the steps that each of its expressions adds. Ordinary
/// code takes at most a few dozen for each expression.
pub const BASE_STEPS: u64 = 20_000_000;
const STEPS_PER_EXPRESSION: u64 = 100;

/// The walks that a unit of any program may take. Ordinary code takes a handful.
const BASE_WALKS: usize = 64;

/// How often one unit may be walked. A value that is assigned backwards through a chain of
/// variables advances by one assignment on each walk, so the limit grows with the number of
/// expressions.
pub fn max_walks(program: &Program) -> usize {
    BASE_WALKS + program.exprs.len()
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Limit {
    TypeSize,
    TypeDepth,
    Work,
    Walks,
    Memory,
}

pub struct Budget {
    left: u64,
    /// The code that is being worked on.
    pub at: Span,
    /// The first limit that was exceeded. From then on, every loop of the pass stops early.
    pub passed: Option<(Limit, Span)>,
    /// The size and the depth of each plain type.
    measures: Vec<(u32, u32)>,
}

impl Budget {
    pub fn new(program: &Program, base_steps: u64) -> Budget {
        let mut measures: Vec<(u32, u32)> = Vec::new();
        for ty in program.types.ids() {
            let (mut size, mut depth) = (1u32, 0);
            if !program.is_data(ty) {
                program[ty].each_child(|child| {
                    let (child_size, child_depth) = measures[child.0 as usize];
                    (size, depth) = (size.saturating_add(child_size), depth.max(child_depth + 1));
                });
            }
            measures.push((size, depth));
        }
        let left = base_steps.saturating_add(STEPS_PER_EXPRESSION * program.exprs.len() as u64);
        Budget { left, at: Span::default(), passed: None, measures }
    }

    /// Charges the steps to the budget, and returns whether the work may go on. It may not once
    /// the steps or the memory are spent.
    pub fn spend(&mut self, steps: usize) -> bool {
        match self.left.checked_sub(steps as u64) {
            Some(left) => self.left = left,
            None => self.pass(Limit::Work),
        }
        if memory::is_spent() {
            self.pass(Limit::Memory);
        }
        self.passed.is_none()
    }

    /// Charges for handling a value of this type, which takes a few traversals of it.
    pub fn spend_on_type(&mut self, ty: Ty) -> bool {
        let (size, depth) = self.measures[ty.0 as usize];
        if size > MAX_TYPE_SIZE {
            self.pass(Limit::TypeSize);
        } else if depth > MAX_TYPE_DEPTH {
            self.pass(Limit::TypeDepth);
        }
        self.spend(size as usize * 4)
    }

    pub fn pass(&mut self, limit: Limit) {
        self.passed.get_or_insert((limit, self.at));
    }
}
