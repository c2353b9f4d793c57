//! The form that a routine has between the typed tree and bytecode: a list of steps over any
//! number of variables.
//!
//! Until [`super::ownership`] has run, a variable simply has a value, and no step counts holders.
//!
//! Invariants, which let most passes look at positions instead of at a graph:
//!
//! - Every jump goes forward but the last step of a loop, and loops nest.
//! - A loop is entered only at its top, and a handler comes after the steps that it covers.
//! - A variable that is first defined inside a loop is defined anew in each turn.

use super::operand::Role;
use super::{Instruction, Passing, SourceLocation};
use crate::hir::{FnId, Name};
use crate::source::Span;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Variable(pub u32);

/// What a jump's `target` is until the code is laid out.
pub type Label = u32;

/// What a variable's type says about its word.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Class {
    Scalar,
    /// A key, or else the small tag of a variant without fields. It can be borrowed.
    Boxed,
    /// A type parameter or `Top`. Only the register's flag tells, so it must own its value.
    Generic,
}

#[derive(Clone, Copy)]
pub struct Facts {
    pub class: Class,
    /// Its value is written back even after a failure, so it must hold one at all times.
    pub observed: bool,
}

#[derive(Clone, Copy, Debug)]
pub enum Action {
    /// Where the bytecode indexes a table, this indexes one of [`super::lower::Unit`].
    Run(Instruction<Variable>),
    Label(Label),
    Constant {
        dst: Variable,
        bits: u64,
    },
    Assign {
        dst: Variable,
        src: Variable,
    },
    /// A record of the step's arguments, padded with zeros to `length`.
    Make {
        dst: Variable,
        tag: u32,
        length: u32,
    },
    /// A function value of `length` fields: the instance, the step's arguments, and zeros.
    Close {
        dst: Variable,
        body: u32,
        length: u32,
    },
    /// Comes before all the branches that define the result of one expression.
    Result(Variable),
    /// `dst` is a field of a record that was split, and has a value only for some values of `tag`.
    Unset {
        dst: Variable,
        tag: Variable,
    },
    /// The variable must live until here.
    Keep(Variable),
    /// Stands for a step until the pass that removed it closes the gaps.
    Removed,
}

#[derive(Clone, Debug)]
pub struct Step {
    pub action: Action,
    /// The operands that do not fit in an instruction. For a branch, what to drop if it jumps.
    pub arguments: Box<[(Variable, Role)]>,
    pub origin: SourceLocation,
    pub handler: Option<Label>,
}

#[derive(Default)]
pub struct Body {
    /// Empty for an adapter.
    pub name: Name,
    pub span: Span,
    pub function: Option<FnId>,
    /// The first variables.
    pub parameters: Vec<Passing>,
    /// Only direct calls and the host reach it, so it may choose how it takes its arguments.
    pub direct: bool,
    pub variables: Vec<Facts>,
    pub labels: u32,
    pub steps: Vec<Step>,
}

impl Variable {
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

impl Body {
    pub fn variable(&mut self, class: Class) -> Variable {
        self.variables.push(Facts { class, observed: false });
        Variable(self.variables.len() as u32 - 1)
    }

    pub fn label(&mut self) -> Label {
        self.labels += 1;
        self.labels - 1
    }

    pub fn class(&self, variable: Variable) -> Class {
        self.variables[variable.index()].class
    }

    pub fn close_gaps(&mut self) {
        self.steps.retain(|step| !matches!(step.action, Action::Removed));
    }

    /// The position of each label that is still there.
    pub fn label_positions(&self) -> Vec<usize> {
        let mut positions = vec![usize::MAX; self.labels as usize];
        for (position, step) in self.steps.iter().enumerate() {
            if let Action::Label(label) = step.action {
                positions[label as usize] = position;
            }
        }
        positions
    }

    /// The positions of the top and the last step of each loop, in the order of their tops.
    pub fn loops(&self) -> Vec<(usize, usize)> {
        let mut tops = vec![usize::MAX; self.labels as usize];
        let mut loops = Vec::new();
        for (position, step) in self.steps.iter().enumerate() {
            if let Action::Label(label) = step.action {
                tops[label as usize] = position;
            } else if let Some(target) = step.target()
                && tops[target as usize] < position
            {
                loops.push((tops[target as usize], position));
            }
        }
        loops.sort_unstable();
        loops
    }
}

impl Step {
    /// Another step for the same piece of source.
    pub fn beside(&self, action: Action) -> Step {
        Step { action, arguments: Box::default(), origin: self.origin, handler: self.handler }
    }

    #[inline]
    pub fn instruction(&self) -> Option<Instruction<Variable>> {
        match self.action {
            Action::Run(instruction) => Some(instruction),
            _ => None,
        }
    }

    #[inline]
    pub fn target(&self) -> Option<Label> {
        self.instruction()?.target()
    }

    pub fn ends_block(&self) -> bool {
        self.instruction().is_some_and(Instruction::ends_block)
    }

    /// The variable that it defines.
    pub fn defined(&self) -> Option<Variable> {
        let mut defined = None;
        self.visit(|variable, role| {
            defined = defined.or((role == Role::Define).then_some(variable))
        });
        defined
    }

    #[inline]
    pub fn visit(&self, mut visit: impl FnMut(Variable, Role)) {
        let (operands, count) = self.action.operands();
        operands[..count].iter().for_each(|&(variable, role)| visit(variable, role));
        self.arguments.iter().for_each(|&(variable, role)| visit(variable, role));
    }

    pub fn rename(&mut self, mut rename: impl FnMut(Variable, Role) -> Variable) {
        self.action = self.action.renamed(&mut rename);
        self.arguments.iter_mut().for_each(|(variable, role)| *variable = rename(*variable, *role));
    }
}

/// No instruction names more variables.
const MAX_OPERANDS: usize = 4;

/// `map` has an arm for each instruction, so all the passes share these two copies of it.
impl Action {
    #[inline(never)]
    fn operands(&self) -> ([(Variable, Role); MAX_OPERANDS], usize) {
        let (mut operands, mut count) = ([(Variable(0), Role::Read); MAX_OPERANDS], 0);
        self.map(|variable, role| {
            operands[count] = (variable, role);
            count += 1;
            variable
        });
        (operands, count)
    }

    #[inline(never)]
    fn renamed(self, rename: &mut dyn FnMut(Variable, Role) -> Variable) -> Action {
        self.map(rename)
    }

    #[inline]
    fn map(self, mut map: impl FnMut(Variable, Role) -> Variable) -> Action {
        match self {
            Action::Run(instruction) => Action::Run(instruction.map(map)),
            Action::Constant { dst, bits } => {
                Action::Constant { dst: map(dst, Role::Define), bits }
            }
            Action::Assign { dst, src } => {
                Action::Assign { dst: map(dst, Role::Define), src: map(src, Role::Take) }
            }
            Action::Make { dst, tag, length } => {
                Action::Make { dst: map(dst, Role::Define), tag, length }
            }
            Action::Close { dst, body, length } => {
                Action::Close { dst: map(dst, Role::Define), body, length }
            }
            Action::Unset { dst, tag } => Action::Unset { dst: map(dst, Role::Define), tag },
            Action::Keep(variable) => Action::Keep(map(variable, Role::Read)),
            Action::Label(_) | Action::Result(_) | Action::Removed => self,
        }
    }
}
