//! Decides where each name is stored: in a register, the spill record, a cell, a global, or a field
//! of the closure. This is also where closure conversion happens.
//!
//! A scope is one activation of a function, whether called or inlined. A closure's scope has a
//! parent. When a lookup finds a name in a scope of an enclosing routine, the closure captures it.

use std::rc::Rc;

use super::builder::{Builder, Cleanup, Exit};
use super::place::{Place, Slot};
use super::{Lowering, Operand};
use crate::compile::Instruction;
use crate::compile::body::{Class, Variable};
use crate::hir::{FnId, Ty, TyKind, TypeParamId, VarId, VarKind};

/// The most named variables of one routine that are in registers at once. Any more are spilled into
/// a record, which leaves the other registers for temporaries and arguments.
const MAX_LOCALS: usize = 100;

/// The most resources of one routine that are kept alive to the ends of their blocks. Each adds a
/// step to every exit from its block, so any more are dropped after their last use.
const MAX_GUARDS: usize = 16;

#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct ScopeId(usize);

pub struct Scope {
    parent: Option<ScopeId>,
    /// How many routines enclose the routine that this scope belongs to.
    depth: usize,
    /// The type arguments of the inlined calls around this scope.
    pub substitution: Rc<[(TypeParamId, Ty)]>,
    /// Where `return` leads.
    pub exit: Exit,
    pub is_top_level: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Binding {
    Var(VarId),
    Function(FnId),
    Description(TypeParamId),
    /// The function value that an adapter calls.
    Adapted(u32),
}

/// Where a value that never changes is kept.
#[derive(Clone, Copy)]
pub enum Held {
    Operand(Operand),
    /// A field of the spill record or of the closure.
    Field {
        record: Variable,
        field: u32,
        class: Class,
    },
}

#[derive(Clone, Copy)]
pub enum Home {
    Value(Held),
    /// The cell of a mutable variable that closures share.
    Cell(Held),
    Variable(Variable),
    Spilt {
        record: Variable,
        field: u32,
    },
    Global(u32),
    /// A closure that is inlined where it is called, with the scope that it was written in.
    Callback(FnId, ScopeId),
}

/// The running closure itself, which is passed as its own first parameter.
pub const THIS_CLOSURE: Variable = Variable(0);

impl Lowering<'_> {
    pub(super) fn current(&self) -> &Scope {
        &self.scopes[self.scope.0]
    }

    pub(super) fn current_mut(&mut self) -> &mut Scope {
        &mut self.scopes[self.scope.0]
    }

    /// Lowers something in a new scope, which sees the names and the type arguments of `parent`.
    pub(super) fn in_scope<T>(
        &mut self,
        parent: Option<ScopeId>,
        exit: Exit,
        lower: impl FnOnce(&mut Self) -> T,
    ) -> T {
        let substitution =
            parent.map(|it| self.scopes[it.0].substitution.clone()).unwrap_or_default();
        let depth = self.enclosing.len();
        self.scopes.push(Scope { parent, depth, substitution, exit, is_top_level: false });
        let outer = std::mem::replace(&mut self.scope, ScopeId(self.scopes.len() - 1));
        let result = lower(self);
        self.scope = outer;
        result
    }

    pub(super) fn settle(&mut self, binding: Binding, home: Home) {
        self.homes.insert((self.scope, binding), home);
    }

    /// The scope that declares a name, unless it is a global.
    pub(super) fn scope_of(&self, binding: Binding) -> Option<ScopeId> {
        let mut scopes = std::iter::successors(Some(self.scope), |it| self.scopes[it.0].parent);
        scopes.find(|&scope| self.homes.contains_key(&(scope, binding)))
    }

    /// Emits a failure if the name is now lent through `&mut`. A cell or a global has a run-time
    /// mark for this, and a register does not. But only its own routine can name a register, so the
    /// conflict is known while lowering.
    pub(super) fn fail_if_lent(&mut self, name: (ScopeId, Binding)) {
        if self.builder.lent.contains(&name) {
            self.run(Instruction::FailLent {});
        }
    }

    /// The storage of a name that is about to be used, as the current routine reaches it.
    pub(super) fn home(&mut self, binding: Binding) -> Home {
        match (self.scope_of(binding), binding) {
            (Some(scope), _) => {
                self.fail_if_lent((scope, binding));
                self.home_in(scope, binding)
            }
            (None, Binding::Var(var)) if self.program.globals.contains_key(&var) => {
                self.global_home(var)
            }
            // A name can be unbound only in dead code, after a pattern that cannot match.
            (None, _) => Home::Value(Held::Operand(super::UNIT)),
        }
    }

    fn global_home(&mut self, var: VarId) -> Home {
        match self.survey.constants.get(&var).cloned() {
            Some(literal) => Home::Value(Held::Operand(self.literal(&literal))),
            None => Home::Global(self.program.globals[&var]),
        }
    }

    /// The storage of a name that `scope` declares. If that scope belongs to an enclosing routine,
    /// the name is captured.
    pub(super) fn home_in(&mut self, scope: ScopeId, binding: Binding) -> Home {
        let home = self.homes[&(scope, binding)];
        let depth = self.scopes[scope.0].depth;
        let Some(owner) = self.enclosing.get(depth) else { return home };
        let (held, wrap): (Held, fn(Held) -> Home) = match home {
            Home::Value(Held::Operand(Operand::Constant(_))) => return home,
            Home::Value(held) => (held, Home::Value),
            Home::Cell(held) => (held, Home::Cell),
            _ => unreachable!("the survey gives a cell to each mutable variable that is captured"),
        };
        let class = match held {
            Held::Operand(Operand::Variable(variable)) => owner.body.class(variable),
            Held::Operand(Operand::Constant(_)) => Class::Scalar,
            Held::Field { class, .. } => class,
        };
        let Builder { captures, capture_fields, .. } = &mut self.builder;
        let field = *capture_fields.entry((scope, binding)).or_insert_with(|| {
            captures.push((scope, binding));
            captures.len() as u32
        });
        wrap(Held::Field { record: THIS_CLOSURE, field, class })
    }

    pub(super) fn fetch(&mut self, held: Held) -> Operand {
        match held {
            Held::Operand(operand) => operand,
            Held::Field { record, field, class } => {
                Operand::Variable(self.field(record, field, class))
            }
        }
    }

    /// The value of a name.
    pub(super) fn read(&mut self, home: Home, class: Class) -> Operand {
        match home {
            Home::Value(held) => self.fetch(held),
            Home::Variable(variable) => {
                Operand::Variable(self.copy(Operand::Variable(variable), class))
            }
            _ => {
                let slot = self.slot_of(home, class);
                Operand::Variable(self.get(slot, class))
            }
        }
    }

    /// The slot of a name. An immutable value is first copied into a new variable.
    pub(super) fn slot_of(&mut self, home: Home, class: Class) -> Slot {
        match home {
            Home::Variable(variable) => Slot::Variable(variable),
            Home::Spilt { record, field } => Slot::Field(record, field),
            Home::Global(global) => Slot::Global(global),
            Home::Cell(held) => {
                let cell = self.fetch(held);
                Slot::Cell(self.load(cell))
            }
            Home::Value(held) => {
                let value = self.fetch(held);
                Slot::Variable(self.copy(value, class))
            }
            Home::Callback(..) => unreachable!("a callback is only called or handed on"),
        }
    }

    /// Declares a variable of the source, with its first value.
    pub(super) fn declare(&mut self, id: VarId, value: Operand) {
        let (var, facts) = (&self.source[id], self.survey.vars[id]);
        let class = self.class(var.ty);
        if var.kind == VarKind::TopLevel && !self.builder.promoted.contains(&id) {
            let place = Place::at(Slot::Global(self.program.globals[&id]), class);
            return self.store(&place, value);
        }
        let home = if var.mutable && facts.shared {
            let src = self.load(value);
            let cell = self.compute(Class::Boxed, |dst| Instruction::NewCell { dst, src });
            Home::Cell(self.hold(Operand::Variable(cell), Class::Boxed))
        } else if !var.mutable {
            Home::Value(self.hold(value, class))
        } else if let Some((record, field)) = self.spill(value) {
            Home::Spilt { record, field }
        } else {
            Home::Variable(self.copy(value, class))
        };
        let is_guard = matches!(self.source[var.ty], TyKind::Resource { view: false, .. })
            && (var.kind == VarKind::Local && !facts.moved);
        if let Home::Value(Held::Operand(Operand::Variable(kept))) | Home::Variable(kept) = home
            && is_guard
            && self.builder.cleanups.len() < MAX_GUARDS
        {
            self.builder.cleanups.push(Cleanup::Keep(kept));
        }
        self.settle(Binding::Var(id), home);
    }

    /// Stores an immutable value for the rest of its block.
    pub(super) fn hold(&mut self, value: Operand, class: Class) -> Held {
        if matches!(value, Operand::Constant(_)) {
            return Held::Operand(value);
        }
        match self.spill(value) {
            Some((record, field)) => Held::Field { record, field, class },
            None => Held::Operand(Operand::Variable(self.load_as(value, class))),
        }
    }

    /// Counts one more named variable. If the registers for those are all taken, stores the value
    /// in the spill record and returns that record and the field.
    fn spill(&mut self, value: Operand) -> Option<(Variable, u32)> {
        if self.builder.locals < MAX_LOCALS {
            self.builder.locals += 1;
            return None;
        }
        let Builder { spill, body, .. } = &mut self.builder;
        let (record, length) = spill.get_or_insert_with(|| (body.variable(Class::Boxed), 0));
        let (record, field) = (*record, std::mem::replace(length, *length + 1));
        let src = self.load(value);
        self.run(Instruction::PutField { record, src, field });
        if !std::mem::replace(&mut self.builder.block_has_spilt, true) {
            self.builder.cleanups.push(Cleanup::Clear(field));
        }
        Some((record, field))
    }
}
