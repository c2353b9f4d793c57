//! Liveness analysis: splits a body into basic blocks, and finds the owned variables that are live
//! on entry to each.
//!
//! It works one variable at a time, walking backwards from each use until it meets a definition.
//! Unlike iterating over bit sets, this takes time in proportion to the size of the result.

use std::ops::Range;

use super::body::{Action, Body, Step, Variable};
use super::borrow::Ownership;
use super::operand::Role;

/// The limit on the total size of the live sets of one body, which bounds the compiler's memory. It
/// allows a hundred variables to be live through forty thousand blocks.
const MAX_LIVE: usize = 4_000_000;

/// A basic block: steps that run one after another, under one landing pad.
#[derive(Default)]
pub struct Block {
    pub steps: Range<usize>,
    /// Control may fall through to the next block.
    pub falls: bool,
    pub target: Option<usize>,
    pub landing_pad: Option<usize>,
    pub predecessors: Vec<usize>,
    /// The owned variables that are live on entry, in ascending order.
    pub live: Vec<Variable>,
}

/// The owned variable that a use of `variable` keeps alive.
#[inline]
pub fn owner(ownerships: &[Ownership], variable: Variable) -> Option<Variable> {
    match ownerships[variable.index()] {
        Ownership::Unowned => None,
        Ownership::Owned => Some(variable),
        Ownership::BorrowedFrom(owner) => Some(owner),
    }
}

/// The blocks of a body with their live sets, or `None` if those would exceed [`MAX_LIVE`].
pub fn blocks(body: &Body, ownerships: &[Ownership]) -> Option<Vec<Block>> {
    let mut room = MAX_LIVE;
    let mut blocks = split(body);
    let (mut needs, mut definitions) = (Vec::new(), Vec::new());
    let mut defined_in = vec![usize::MAX; body.variables.len()];
    for (index, block) in blocks.iter().enumerate() {
        for step in &body.steps[block.steps.clone()] {
            let mut defined = None;
            step.visit(|variable, role| match owner(ownerships, variable) {
                Some(owner) if role == Role::Define => {
                    defined = Some(owner).filter(|&it| it == variable)
                }
                Some(owner) if defined_in[owner.index()] != index => needs.push((owner, index)),
                _ => {}
            });
            if let Some(variable) = defined {
                defined_in[variable.index()] = index;
                definitions.push((variable, index));
            }
        }
    }
    needs.sort_unstable();
    definitions.sort_unstable();
    // Propagate each variable backwards from the blocks that use it, stopping at those that define
    // it.
    for group in needs.chunk_by(|a, b| a.0 == b.0) {
        let variable = group[0].0;
        let mut todo: Vec<usize> = group.iter().map(|need| need.1).collect();
        while let Some(index) = todo.pop() {
            let block = &mut blocks[index];
            if block.live.last() != Some(&variable) {
                room = room.checked_sub(1)?;
                block.live.push(variable);
                let passes =
                    |&&before: &&usize| definitions.binary_search(&(variable, before)).is_err();
                todo.extend(block.predecessors.iter().filter(passes));
            }
        }
    }
    Some(blocks)
}

fn split(body: &Body) -> Vec<Block> {
    let is_label = |step: &Step| matches!(step.action, Action::Label(_));
    let mut blocks: Vec<Block> = Vec::new();
    let mut block_of = vec![0; body.labels as usize];
    let together = |before: &Step, after: &Step| {
        let branches = before.ends_block() || before.target().is_some();
        !branches
            && !is_label(after)
            && (is_label(before) || before.landing_pad == after.landing_pad)
    };
    for steps in body.steps.chunk_by(together) {
        let start = blocks.last().map_or(0, |block| block.steps.end);
        if let Action::Label(label) = steps[0].action {
            block_of[label as usize] = blocks.len();
        }
        blocks.push(Block { steps: start..start + steps.len(), ..Block::default() });
    }
    for index in 0..blocks.len() {
        let last = &body.steps[blocks[index].steps.end - 1];
        let falls = !last.ends_block() && index + 1 < blocks.len();
        let target = last.target().map(|label| block_of[label as usize]);
        let landing_pad =
            last.landing_pad.filter(|_| !is_label(last)).map(|label| block_of[label as usize]);
        (blocks[index].falls, blocks[index].target, blocks[index].landing_pad) =
            (falls, target, landing_pad);
        for successor in falls.then_some(index + 1).into_iter().chain(target).chain(landing_pad) {
            blocks[successor].predecessors.push(index);
        }
    }
    blocks
}
