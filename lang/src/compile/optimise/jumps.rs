//! Simplifies control flow: jump threading, folding of branches on constants, and removal of
//! unreachable code.

use crate::compile::Instruction::{self, Jump, JumpIfEqualInt, JumpIfNotEqualInt};
use crate::compile::body::{Action, Body, Label, Step, Variable};
use crate::compile::operand::Role;

/// The most labels and jumps that one lookahead follows, which keeps the pass linear.
const MAX_LOOKAHEAD: usize = 16;

pub fn simplify(body: &mut Body) {
    resolve_constant_branches(body);
    tidy(body);
}

/// Removes jumps to other jumps and to the next step, and the code that this makes unreachable.
pub fn tidy(body: &mut Body) {
    thread_jumps(body);
    remove_unreachable(body);
    remove_redundant_jumps(body);
}

/// Removes what control never reaches, and the labels that nothing jumps to.
pub fn remove_unreachable(body: &mut Body) {
    let mut wanted = vec![false; body.labels as usize];
    let mut reached = true;
    body.steps.retain(|step| {
        if let Action::Label(label) = step.action {
            reached |= wanted[label as usize];
            return reached;
        }
        let kept = reached && !matches!(step.action, Action::Removed);
        if kept {
            step.target()
                .into_iter()
                .chain(step.landing_pad)
                .for_each(|it| wanted[it as usize] = true);
            reached = !step.ends_block();
        }
        kept
    });
    body.steps.retain(|step| !matches!(step.action, Action::Label(it) if !wanted[it as usize]));
}

/// Looks ahead through labels and forward jumps, without ever entering a loop.
struct Lookahead<'b> {
    steps: &'b [Step],
    positions: Vec<usize>,
    is_top: Vec<bool>,
}

impl<'b> Lookahead<'b> {
    fn new(body: &'b Body) -> Lookahead<'b> {
        let mut is_top = vec![false; body.steps.len()];
        body.loops().into_iter().for_each(|(top, _)| is_top[top] = true);
        Lookahead { steps: &body.steps, positions: body.label_positions(), is_top }
    }

    /// Returns the first step from `position` on that does real work, and the last label that was
    /// jumped to on the way there.
    fn follow(&self, mut position: usize) -> (usize, Option<Label>) {
        let mut last = None;
        for _ in 0..MAX_LOOKAHEAD {
            match self.steps.get(position).map(|step| step.action) {
                Some(Action::Label(_)) if !self.is_top[position] => position += 1,
                Some(Action::Run(Jump { target })) if self.is_forward(position, target) => {
                    (position, last) = (self.positions[target as usize], Some(target));
                }
                _ => break,
            }
        }
        (position, last)
    }

    fn is_forward(&self, position: usize, target: Label) -> bool {
        self.positions[target as usize] > position
    }

    /// If the step is a forward branch that compares a variable with an integer: the variable, a
    /// function that says whether a given value takes the branch, and the target.
    fn test(&self, position: usize) -> Option<(Variable, impl Fn(u64) -> bool, Label)> {
        let (a, value, when, target) = match self.steps.get(position)?.instruction()? {
            JumpIfEqualInt { a, value, target } => (a, value, true, target),
            JumpIfNotEqualInt { a, value, target } => (a, value, false, target),
            _ => return None,
        };
        let jumps = move |bits: u64| (bits as i64 == i64::from(value)) == when;
        self.is_forward(position, target).then_some((a, jumps, target))
    }
}

/// Resolves the branches whose outcome is known. A test of a variable that only ever holds one
/// constant is folded. An assignment of a constant that leads straight to a test of it is threaded
/// to the test's outcome.
fn resolve_constant_branches(body: &mut Body) {
    let constants = sole_constants(body);
    let lookahead = Lookahead::new(body);
    let mut labels = body.labels;
    let mut after: Vec<Option<Action>> = vec![None; body.steps.len()];
    let mut decided = Vec::new();
    for (position, step) in body.steps.iter().enumerate() {
        if let Some((a, jumps, target)) = lookahead.test(position)
            && let Some(bits) = constants[a.index()]
        {
            let jump = Action::Run(Jump { target });
            decided.push((position, if jumps(bits) { jump } else { Action::Removed }));
        } else if let Action::Constant { dst, bits } = step.action
            && constants[dst.index()].is_none()
            && let (test, _) = lookahead.follow(position + 1)
            && let Some((a, jumps, mut target)) = lookahead.test(test)
            && a == dst
        {
            if !jumps(bits) {
                let label = after[test].get_or_insert_with(|| {
                    labels += 1;
                    Action::Label(labels - 1)
                });
                target = if let Action::Label(label) = *label { label } else { continue };
            }
            after[position] = Some(Action::Run(Jump { target }));
        }
    }
    body.labels = labels;
    decided.into_iter().for_each(|(position, action)| body.steps[position].action = action);
    if after.iter().any(Option::is_some) {
        for (step, action) in std::mem::take(&mut body.steps).into_iter().zip(after) {
            let added = action.map(|action| step.beside(action));
            body.steps.push(step);
            body.steps.extend(added);
        }
    }
}

/// For each variable that only ever has one constant value, that value.
pub(super) fn sole_constants(body: &Body) -> Vec<Option<u64>> {
    let mut constants = vec![None; body.variables.len()];
    let mut written = vec![false; body.variables.len()];
    written[..body.parameters.len()].fill(true);
    for step in &body.steps {
        step.visit(|variable, role| {
            if matches!(role, Role::Define | Role::Change) {
                let is_first = !std::mem::replace(&mut written[variable.index()], true);
                constants[variable.index()] = match step.action {
                    Action::Constant { bits, .. } if is_first => Some(bits),
                    _ => None,
                };
            }
        });
    }
    constants
}

/// Redirects a jump to a jump to the final target.
fn thread_jumps(body: &mut Body) {
    let lookahead = Lookahead::new(body);
    let shorter = |(position, step): (usize, &Step)| {
        let target = step.target().filter(|&target| lookahead.is_forward(position, target))?;
        Some((position, lookahead.follow(lookahead.positions[target as usize]).1?))
    };
    let changes: Vec<_> = body.steps.iter().enumerate().filter_map(shorter).collect();
    for (position, label) in changes {
        if let Action::Run(instruction) = &mut body.steps[position].action {
            instruction.target_mut().into_iter().for_each(|target| *target = label);
        }
    }
}

/// Removes a jump to the next step, and turns a branch over a jump into the opposite branch.
fn remove_redundant_jumps(body: &mut Body) {
    let leads_to = |steps: &[Step], target: Label| {
        let mut labels = steps.iter().take(MAX_LOOKAHEAD).map_while(|step| match step.action {
            Action::Label(label) => Some(label),
            _ => None,
        });
        labels.any(|label| label == target)
    };
    for position in 0..body.steps.len() {
        let Some(Jump { target }) = body.steps[position].instruction() else { continue };
        let (before, rest) = body.steps.split_at_mut(position);
        if leads_to(&rest[1..], target) {
            rest[0].action = Action::Removed;
        } else if let Some(previous) = before.last_mut()
            && previous.target().is_some_and(|over| leads_to(&rest[1..], over))
            && let Some(inverse) =
                previous.instruction().and_then(|it| Instruction::inverse(it, target))
        {
            previous.action = Action::Run(inverse);
            rest[0].action = Action::Removed;
        }
    }
    remove_unreachable(body);
}
