//! Adds steps to the routine that is being lowered.

use foldhash::HashMap;

use super::scope::{Binding, ScopeId};
use super::{ConstantKey, Destination, Lowering, Operand};
use crate::compile::body::{Action, Body, Class, Label, Step, Variable};
use crate::compile::operand::Role;
use crate::compile::{Constant, Instruction, SourceLocation};
use crate::hir::{ExprId, Name, VarId};
use crate::source::Span;

/// Jumps and calls spend fuel. Straight-line code gets a `Pay` instruction after about this many
/// steps, so that the limits are looked at within it.
const STEPS_PER_PAYMENT: usize = 256;

/// The routine that is being lowered.
#[derive(Default)]
pub struct Builder {
    pub body: Body,
    pub origin: SourceLocation,
    pub landing_pad: Option<Label>,
    pub loops: Vec<Loop>,
    /// What must happen when the open blocks end, in the order of declaration.
    pub cleanups: Vec<Cleanup>,
    /// The variables in registers or in the spill record that are now lent through `&mut`, the
    /// latest last.
    pub lent: Vec<(ScopeId, Binding)>,
    /// The names that it captures. They follow the instance in its function value.
    pub captures: Vec<(ScopeId, Binding)>,
    /// The field of the function value that holds each capture.
    pub capture_fields: HashMap<(ScopeId, Binding), u32>,
    /// The top-level variables that are kept in registers while this top level runs.
    pub promoted: Vec<VarId>,
    /// How many named variables of the open blocks are in registers.
    pub locals: usize,
    /// The spill record, which holds the variables that get no register, and its number of fields.
    pub spill: Option<(Variable, u32)>,
    /// Whether the innermost block already has a cleanup for its fields of the spill record.
    pub block_has_spilled: bool,
    /// How many steps the body had when the last `Pay` was added.
    pub paid: usize,
}

/// Where a `break` or a `return` leads.
#[derive(Clone, Copy)]
pub struct Exit {
    pub destination: Destination,
    pub label: Label,
    /// How many cleanups belong to outer blocks, which this exit does not leave.
    pub cleanups: usize,
}

pub struct Loop {
    pub expr: ExprId,
    pub exit: Exit,
    pub next_iteration: Label,
}

#[derive(Clone, Copy)]
pub enum Cleanup {
    /// Keeps a resource alive to the end of its block even if nothing uses it, so that it can serve
    /// as a guard, as in Rust.
    Keep(Variable),
    /// Releases the fields of the spill record from this index on.
    Clear(u32),
}

impl Lowering<'_> {
    pub(super) fn add(&mut self, action: Action) {
        self.add_with(action, Vec::new());
    }

    pub(super) fn add_with(&mut self, action: Action, arguments: Vec<(Variable, Role)>) {
        let Builder { body, origin, landing_pad, .. } = &mut self.builder;
        body.steps.push(Step {
            action,
            arguments: arguments.into(),
            origin: *origin,
            landing_pad: *landing_pad,
        });
    }

    pub(super) fn run(&mut self, instruction: Instruction<Variable>) {
        self.add(Action::Run(instruction));
    }

    /// Adds an instruction that defines a new variable, and returns that variable.
    pub(super) fn compute(
        &mut self,
        class: Class,
        instruction: impl FnOnce(Variable) -> Instruction<Variable>,
    ) -> Variable {
        let dst = self.variable(class);
        self.run(instruction(dst));
        dst
    }

    pub(super) fn variable(&mut self, class: Class) -> Variable {
        self.builder.body.variable(class)
    }

    pub(super) fn place_label(&mut self, label: Label) {
        self.add(Action::Label(label));
    }

    pub(super) fn jump(&mut self, target: Label) {
        self.run(Instruction::Jump { target });
    }

    /// Runs `lower`, with `span` as the source location of the steps that it adds.
    pub(super) fn at<T>(&mut self, span: Span, lower: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.builder.origin.span, span);
        let result = lower(self);
        self.builder.origin.span = outer;
        result
    }

    /// Adds a `Pay` if one is due. It is called only between expressions, where no place is partly
    /// lent, so that running out of fuel there is safe.
    pub(super) fn pay_if_due(&mut self) {
        if self.builder.body.steps.len() > self.builder.paid + STEPS_PER_PAYMENT {
            self.run(Instruction::Pay {});
            self.builder.paid = self.builder.body.steps.len();
        }
    }

    pub(super) fn assign(&mut self, dst: Variable, value: Operand) {
        self.add(match value {
            Operand::Variable(src) => Action::Assign { dst, src },
            Operand::Constant(bits) => Action::Constant { dst, bits },
        });
    }

    /// Copies the value into a new variable.
    pub(super) fn copy(&mut self, value: Operand, class: Class) -> Variable {
        let dst = self.variable(class);
        self.assign(dst, value);
        dst
    }

    /// A variable that holds the value. It may be an existing one, so the caller must not change
    /// it.
    pub(super) fn load(&mut self, value: Operand) -> Variable {
        match value {
            Operand::Variable(variable) => variable,
            Operand::Constant(_) => self.copy(value, Class::Scalar),
        }
    }

    /// As `load`, but the variable has exactly the given class.
    pub(super) fn load_as(&mut self, value: Operand, class: Class) -> Variable {
        match value {
            Operand::Variable(variable) if self.builder.body.class(variable) == class => variable,
            _ => self.copy(value, class),
        }
    }

    pub(super) fn constant(
        &mut self,
        key: ConstantKey,
        make: impl FnOnce(&Self) -> Constant,
    ) -> Variable {
        let index = match self.constants.get(&key) {
            Some(&index) => index,
            None => {
                let (index, constant) = (self.program.constants.len() as u32, make(self));
                self.program.constants.push(constant);
                self.constants.insert(key, index);
                index
            }
        };
        self.compute(Class::Boxed, |dst| Instruction::LoadConstant { dst, own: false, index })
    }

    pub(super) fn string(&mut self, text: &Name) -> Variable {
        self.constant(ConstantKey::String(text.clone()), |_| Constant::String(text.clone()))
    }

    /// Makes a struct, a tuple or a variant. One without fields is just its tag.
    pub(super) fn record(&mut self, tag: u32, parts: &[Variable]) -> Operand {
        if parts.is_empty() {
            return Operand::Constant(tag.into());
        }
        let (dst, length) = (self.variable(Class::Boxed), parts.len() as u32);
        self.add_with(
            Action::Make { dst, tag, length },
            parts.iter().map(|&it| (it, Role::Take)).collect(),
        );
        Operand::Variable(dst)
    }

    pub(super) fn field(&mut self, record: Variable, field: u32, class: Class) -> Variable {
        self.compute(class, |dst| Instruction::GetField { dst, record, field })
    }

    pub(super) fn deliver(&mut self, value: Operand, destination: Destination) {
        match destination {
            Destination::Discard => {}
            Destination::Variable(dst) => self.assign(dst, value),
            Destination::Return => {
                let instruction = match value {
                    Operand::Constant(bits) if i32::try_from(bits as i64).is_ok() => {
                        Instruction::ReturnInt { value: bits as i32 }
                    }
                    _ => match self.load(value) {
                        src if self.builder.body.class(src) == Class::Scalar => {
                            Instruction::Return { src }
                        }
                        src => Instruction::ReturnOwned { src },
                    },
                };
                self.clean_up(0, false);
                self.run(instruction);
            }
        }
    }

    /// Gives `lower` a new variable as its destination, which it may define on several paths, and
    /// returns that variable.
    pub(super) fn gather(
        &mut self,
        class: Class,
        lower: impl FnOnce(&mut Self, Destination),
    ) -> Operand {
        let result = self.variable(class);
        if class == Class::Boxed {
            self.add(Action::Result(result));
        }
        lower(self, Destination::Variable(result));
        Operand::Variable(result)
    }

    /// Emits the cleanups from index `first` on, the latest first. They stay registered for the
    /// block's other exits.
    pub(super) fn clean_up(&mut self, first: usize, frame_lives_on: bool) {
        let due = self.builder.cleanups[first..].to_vec();
        let first_spilled = due.iter().find_map(|cleanup| match *cleanup {
            Cleanup::Clear(field) => Some(field),
            Cleanup::Keep(_) => None,
        });
        match first_spilled.zip(self.builder.spill) {
            Some((first, (record, length))) if frame_lives_on => {
                let end = self.load(Operand::Constant(length.into()));
                self.run(Instruction::ClearFields { record, end, first });
            }
            Some((_, (record, _))) => self.add(Action::Keep(record)),
            None => {}
        }
        for cleanup in due.into_iter().rev() {
            if let Cleanup::Keep(variable) = cleanup {
                self.add(Action::Keep(variable));
            }
        }
    }

    /// Runs `lower` in a block of its own, and then emits that block's cleanups.
    pub(super) fn in_block<T>(&mut self, lower: impl FnOnce(&mut Self) -> T) -> T {
        let (cleanups, locals) = (self.builder.cleanups.len(), self.builder.locals);
        let has_spilled = std::mem::take(&mut self.builder.block_has_spilled);
        let result = lower(self);
        self.builder.block_has_spilled = has_spilled;
        self.clean_up(cleanups, true);
        self.builder.cleanups.truncate(cleanups);
        self.builder.locals = locals;
        result
    }

    /// A new exit from the code that follows. The caller must place its label.
    pub(super) fn exit_to(&mut self, destination: Destination) -> Exit {
        Exit { destination, label: self.label(), cleanups: self.builder.cleanups.len() }
    }

    /// Emits the cleanups of the blocks that `exit` leaves, and jumps to it. Its value must already
    /// have been delivered.
    pub(super) fn leave(&mut self, exit: Exit) {
        self.clean_up(exit.cleanups, true);
        self.jump(exit.label);
    }

    /// Begins a region of steps that has its own landing pad, like a `try` block. Returns the
    /// enclosing landing pad.
    pub(super) fn begin_try(&mut self) -> Option<Label> {
        let landing_pad = self.label();
        self.builder.landing_pad.replace(landing_pad)
    }

    /// Ends the region. The steps that `usual` adds run when it completes, and those that
    /// `landing_pad` adds run when it fails.
    pub(super) fn end_try(
        &mut self,
        outer: Option<Label>,
        usual: impl FnOnce(&mut Self),
        landing_pad: impl FnOnce(&mut Self),
    ) {
        let (entry, after) =
            (std::mem::replace(&mut self.builder.landing_pad, outer), self.label());
        usual(self);
        self.jump(after);
        entry.into_iter().for_each(|entry| self.place_label(entry));
        landing_pad(self);
        self.place_label(after);
    }

    /// Ends the region with steps that run however it is left, like a `finally` block. Those steps
    /// must not be able to fail.
    pub(super) fn end_try_finally(&mut self, outer: Option<Label>, finally: impl Fn(&mut Self)) {
        self.end_try(outer, &finally, |this| {
            finally(this);
            this.run(Instruction::Unwind {});
        });
    }
}
