//! The intermediate representation (IR) of a routine, between the typed tree and bytecode: a linear
//! list of three-address steps over any number of variables. It is not in SSA form.
//!
//! Until [`super::refcount`] has run, a variable simply has a value, and no step touches a
//! reference count.
//!
//! A step may have a *landing pad*: the label of the code that runs if a failure or a `throw`
//! unwinds through that step.
//!
//! Invariants, which let most passes compare positions instead of building a control-flow graph:
//!
//! - Loops nest, and the only backward jump is the last step of a loop.
//! - A loop is entered only at its top, and a landing pad comes after the steps that it covers.
//! - A variable that is first defined inside a loop is defined again in each iteration.

use super::operand::Role;
use super::{Instruction, Passing, SourceLocation};
use crate::hir::{FnId, Name};
use crate::source::Span;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Variable(pub u32);

/// A jump's `target` is a label until the code is laid out, and a position in the code afterwards.
pub type Label = u32;

/// How a variable's word is to be read, as far as its type tells.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Class {
    Scalar,
    /// The key of a heap value, or the small tag of a variant without fields. The variable may
    /// borrow the value instead of owning it.
    Boxed,
    /// A value of a type parameter or of `Top`. Only the register's ownership flag tells whether
    /// the word is a key, so the variable must own its value.
    Generic,
}

#[derive(Clone, Copy)]
pub struct VariableInfo {
    pub class: Class,
    /// The variable's value is written back to a `&mut` place even after a failure, so it must hold
    /// a value at all times.
    pub written_back: bool,
}

#[derive(Clone, Copy, Debug)]
pub enum Action {
    /// An ordinary instruction. Where its final form indexes a table of the program, this form
    /// indexes the matching table of [`super::lower::Tables`].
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
    /// Makes a record of the step's arguments, padded with zeros to `length` fields.
    Make {
        dst: Variable,
        tag: u32,
        length: u32,
    },
    /// Makes a function value of `length` fields: the instance, the step's arguments, and then
    /// zeros.
    Close {
        dst: Variable,
        body: u32,
        length: u32,
    },
    /// Marks a variable as the result of one branching expression. It comes before all the branches
    /// that define the variable, and tells scalar replacement that those definitions belong
    /// together.
    Result(Variable),
    /// Defines `dst` without giving it a value. Scalar replacement adds this for a field of a split
    /// record that only some variants have, so that `dst` is defined on every path. `tag` is the
    /// variable that holds the record's tag.
    Unset {
        dst: Variable,
        tag: Variable,
    },
    /// Keeps the variable alive until here, and emits no code.
    Keep(Variable),
    /// A deleted step. It keeps its position until [`Body::close_gaps`] is called.
    Removed,
}

#[derive(Clone, Debug)]
pub struct Step {
    pub action: Action,
    /// The operands that do not fit in an instruction. For a branch, these are the variables to
    /// drop when it is taken.
    pub arguments: Box<[(Variable, Role)]>,
    pub origin: SourceLocation,
    pub landing_pad: Option<Label>,
}

#[derive(Default)]
pub struct Body {
    /// The name for backtraces. An adapter has none.
    pub name: Name,
    pub span: Span,
    pub function: Option<FnId>,
    /// How each parameter is passed. The parameters are the first variables of the body.
    pub parameters: Vec<Passing>,
    /// Only direct calls and the host can call this body, so borrow inference may change how it
    /// takes its arguments.
    pub direct: bool,
    pub variables: Vec<VariableInfo>,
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
        self.variables.push(VariableInfo { class, written_back: false });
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

    /// The position of each label among the steps, or `usize::MAX` for a label that was removed.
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
    /// A new step with the same source location and landing pad as this one.
    pub fn beside(&self, action: Action) -> Step {
        Step {
            action,
            arguments: Box::default(),
            origin: self.origin,
            landing_pad: self.landing_pad,
        }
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

    /// The variable that the step defines, if any.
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

/// The most variables that one instruction names.
const MAX_OPERANDS: usize = 4;

/// Visiting and renaming operands. `map` expands to an arm for each instruction, so it is
/// instantiated just twice, in functions that are never inlined, and all passes share those.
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
