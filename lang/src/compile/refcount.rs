//! Reference-count insertion, in the manner of Perceus: a value is moved at its last use, cloned at
//! its other uses, and dropped as soon as it is no longer live.
//!
//! Dropping early is what leaves a value with a single reference, so that it can be changed in
//! place. Unlike Perceus, this pass does no reuse analysis: an instruction that changes a value
//! tests its count at run time.
//!
//! Invariant: afterwards, each owned variable is moved or dropped exactly once on every path from a
//! definition to a `Return`.

use foldhash::HashMap;
use smallvec::SmallVec;

use super::Instruction;
use super::body::{Action, Body, Class, Label, Step, Variable};
use super::borrow::Ownership;
use super::liveness::{self, Block, owner};
use super::operand::Role;

/// More drops than this at one point become a single `DropAll`. Otherwise the code of a function
/// would grow with the number of its variables times the number of its exits.
pub const FEW_DROPS: usize = 4;

/// The input gives its room back as the output grows, so that a huge body is not held twice.
const MOST_SPARE_STEPS: usize = 1 << 15;

/// For each landing pad, the owned variables that are live when it begins.
pub type LiveAtLandingPads = HashMap<Label, Vec<Variable>>;

/// Inserts the moves, clones and drops of one body.
///
/// Returns `None` if the body is too large, or if an owned variable is live on entry without being
/// a parameter. No real execution uses a variable before its definition, but optimisation can leave
/// a path on which it seems to.
pub fn insert(body: &mut Body, ownerships: &[Ownership]) -> Option<LiveAtLandingPads> {
    let blocks = liveness::blocks(body, ownerships)?;
    let is_parameter = |variable: &Variable| variable.index() < body.parameters.len();
    if !blocks[0].live.iter().all(is_parameter) {
        return None;
    }
    let mut kept = LiveAtLandingPads::default();
    for landing_pad in blocks.iter().filter_map(|block| block.landing_pad) {
        if let Action::Label(label) = body.steps[blocks[landing_pad].steps.start].action {
            kept.entry(label).or_insert_with(|| blocks[landing_pad].live.clone());
        }
    }
    let mut steps = std::mem::take(&mut body.steps);
    let unused = (0..body.parameters.len() as u32).map(Variable).filter(|parameter| {
        ownerships[parameter.index()] == Ownership::Owned && !blocks[0].live.contains(parameter)
    });
    let first = steps[0].beside(Action::Removed);
    body.steps.extend(unused.map(|src| Step { landing_pad: None, ..first.beside(drop_of(src)) }));
    let entry_drops = vec![Vec::new(); blocks.len()];
    let mut inserter =
        Inserter { body, ownerships, blocks: &blocks, live: Vec::new(), entry_drops };
    steps.reverse();
    (0..blocks.len()).for_each(|index| inserter.insert_in_block(index, &mut steps));
    Some(kept)
}

fn drop_of(src: Variable) -> Action {
    Action::Run(Instruction::Drop { src })
}

/// Adds a drop for each of `variables`, which are in ascending order. `steps` is being built
/// backwards, so the variable that was declared last is dropped first.
fn add_drops(steps: &mut Vec<Step>, beside: &Step, variables: Vec<Variable>) {
    if variables.len() <= FEW_DROPS {
        return steps.extend(variables.into_iter().map(|it| beside.beside(drop_of(it))));
    }
    let arguments = variables.into_iter().rev().map(|variable| (variable, Role::Take)).collect();
    steps.push(Step { arguments, ..beside.beside(Action::Run(Instruction::DropAll { shape: 0 })) });
}

struct Inserter<'a> {
    /// The output. The steps of each block are appended in reverse, and then turned round.
    body: &'a mut Body,
    ownerships: &'a [Ownership],
    blocks: &'a [Block],
    /// The owned variables that are live after the current step, in ascending order.
    live: Vec<Variable>,
    /// For each block whose only predecessor is a forward branch, the variables that it must drop
    /// on entry.
    entry_drops: Vec<Vec<Variable>>,
}

impl Inserter<'_> {
    /// Moves one block to the output. `steps` holds it and all later ones, in reverse.
    fn insert_in_block(&mut self, index: usize, steps: &mut Vec<Step>) {
        let block = &self.blocks[index];
        let later = steps.len() - block.steps.len();
        steps[later..].reverse();
        let start = self.body.steps.len();
        self.live.clear();
        for successor in block
            .falls
            .then_some(index + 1)
            .into_iter()
            .chain(block.target)
            .chain(block.landing_pad)
        {
            self.blocks[successor].live.iter().for_each(|&variable| self.need(variable));
        }
        if let Some(last) = steps.last_mut() {
            self.insert_on_edges(index, last);
        }
        while steps.len() > later
            && let Some(step) = steps.pop()
        {
            if steps.capacity() - steps.len() > MOST_SPARE_STEPS {
                steps.shrink_to_fit();
            }
            if matches!(step.action, Action::Label(_)) {
                let entry_drops = std::mem::take(&mut self.entry_drops[index]);
                add_drops(&mut self.body.steps, &step, entry_drops);
            }
            self.insert_at_step(step);
        }
        self.body.steps[start..].reverse();
    }

    fn need(&mut self, variable: Variable) {
        if let Err(position) = self.live.binary_search(&variable) {
            self.live.insert(position, variable);
        }
    }

    fn is_live(&self, variable: Variable) -> bool {
        self.live.binary_search(&variable).is_ok()
    }

    fn is_owned(&self, variable: Variable) -> bool {
        self.ownerships[variable.index()] == Ownership::Owned
    }

    /// Adds drops on each edge out of a block, for the variables that are live only on its other
    /// edges.
    fn insert_on_edges(&mut self, index: usize, last: &mut Step) {
        let (blocks, ownerships) = (self.blocks, self.ownerships);
        let block = &blocks[index];
        if block.target.is_some() {
            last.visit(|variable, _| {
                owner(ownerships, variable).into_iter().for_each(|it| self.need(it))
            });
        }
        let unneeded = |by: usize| {
            let needed = &blocks[by].live;
            self.live
                .iter()
                .copied()
                .filter(move |variable| needed.binary_search(variable).is_err())
        };
        if block.falls {
            add_drops(&mut self.body.steps, last, unneeded(index + 1).collect());
        }
        let Some(target) = block.target else { return };
        // A branch defines its result only if it does not jump.
        let defined = last.defined();
        let dropped = unneeded(target).filter(|&variable| Some(variable) != defined);
        if target > index && blocks[target].predecessors.len() == 1 {
            self.entry_drops[target] = dropped.collect();
        } else {
            last.arguments = dropped.rev().map(|variable| (variable, Role::Take)).collect();
        }
    }

    fn insert_at_step(&mut self, mut step: Step) {
        let ownerships = self.ownerships;
        // The arguments of a branch are the drops for its taken edge, not operands, so set them
        // aside.
        let exit_drops = step.target().map(|_| std::mem::take(&mut step.arguments));
        let defined = step.defined().filter(|&variable| self.is_owned(variable));
        let mut operands: SmallVec<[(Variable, bool); 8]> = SmallVec::new();
        step.visit(|variable, role| {
            if let Some(owner) = owner(ownerships, variable).filter(|_| role != Role::Define) {
                operands.push((owner, role == Role::Take && owner == variable));
            }
        });
        let clones = self.choose_moves(&mut step, &mut operands);

        let mut dying: SmallVec<[Variable; 8]> =
            operands.iter().filter(|it| !it.1).map(|it| it.0).collect();
        dying
            .extend(defined.filter(|_| {
                !matches!(step.action, Action::Unset { .. } | Action::Constant { .. })
            }));
        dying.sort_unstable();
        dying.dedup();
        dying.retain(|&mut variable| !self.is_live(variable) && !step.ends_block());
        self.body.steps.extend(dying.into_iter().map(|it| step.beside(drop_of(it))));

        self.live.retain(|&variable| Some(variable) != defined);
        operands.into_iter().for_each(|(variable, _)| self.need(variable));
        if let Action::Run(instruction) = &mut step.action
            && defined.is_some()
        {
            *instruction = instruction.cloning().unwrap_or(*instruction);
        }
        step.arguments = exit_drops.unwrap_or(step.arguments);
        let before: SmallVec<[Step; 2]> = clones.into_iter().map(|it| step.beside(it)).collect();
        self.body.steps.push(step);
        self.body.steps.extend(before);
    }

    /// Lets the step move each operand that is at its last use, and gives it a clone of any other
    /// that it consumes. Returns the steps that make the clones, and updates `operands` to say
    /// which were moved.
    fn choose_moves(
        &mut self,
        step: &mut Step,
        operands: &mut [(Variable, bool)],
    ) -> SmallVec<[Action; 2]> {
        for index in 0..operands.len() {
            let (variable, wanted) = operands[index];
            let is_sole = || operands.iter().filter(|other| other.0 == variable).count() == 1;
            operands[index].1 = wanted && !self.is_live(variable) && is_sole();
        }
        let mut clones = SmallVec::new();
        if let Action::Assign { dst, src } = step.action {
            step.action = Action::Run(match self.body.class(src) {
                Class::Scalar => Instruction::Copy { dst, src },
                _ if operands.contains(&(src, true)) => Instruction::Move { dst, src },
                _ => self.clone_of(dst, src),
            });
            return clones;
        }
        step.rename(|src, role| {
            let class = self.body.class(src);
            if role != Role::Take || class == Class::Scalar || operands.contains(&(src, true)) {
                return src;
            }
            let dst = self.body.variable(class);
            clones.push(Action::Run(self.clone_of(dst, src)));
            dst
        });
        clones
    }

    fn clone_of(&self, dst: Variable, src: Variable) -> Instruction<Variable> {
        match self.body.class(src) {
            Class::Generic => Instruction::CloneGeneric { dst, src },
            _ => Instruction::Clone { dst, src },
        }
    }
}
