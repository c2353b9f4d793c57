//! Decides where each name is stored: in a register, the spill record, a cell, a global, or a field
//! of the closure. This is also where closure conversion happens.
//!
//! A scope is one activation of a function, whether called or inlined. A closure's scope has a
//! parent. When a lookup finds a name in a scope of an enclosing routine, the closure captures it.

use std::rc::Rc;

use super::builder::{Builder, Cleanup, Exit};
use super::place::{Place, Slot};
use super::sequence::Sequence;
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
    /// The function whose body this is.
    pub function: Option<FnId>,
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
pub enum Immutable {
    Operand(Operand),
    /// A field of the spill record or of the closure.
    Field {
        record: Variable,
        field: u32,
        class: Class,
    },
}

#[derive(Clone, Copy)]
pub enum Storage {
    Value(Immutable),
    /// The cell of a mutable variable that closures share.
    Cell(Immutable),
    Variable(Variable),
    Spilled {
        record: Variable,
        field: u32,
    },
    Global(u32),
    /// A closure that is inlined where it is called, with the scope that it was written in.
    Callback(FnId, ScopeId),
    /// A list that is only walked, and has not been made.
    Sequence(Sequence),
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
        self.scopes.push(Scope {
            parent,
            depth,
            substitution,
            exit,
            is_top_level: false,
            function: None,
        });
        let outer = std::mem::replace(&mut self.scope, ScopeId(self.scopes.len() - 1));
        let result = lower(self);
        self.scope = outer;
        result
    }

    pub(super) fn set_storage(&mut self, binding: Binding, storage: Storage) {
        self.storage.insert((self.scope, binding), storage);
    }

    /// The scope that declares a name, unless it is a global.
    pub(super) fn scope_of(&self, binding: Binding) -> Option<ScopeId> {
        let mut scopes = std::iter::successors(Some(self.scope), |it| self.scopes[it.0].parent);
        scopes.find(|&scope| self.storage.contains_key(&(scope, binding)))
    }

    /// Emits a failure if the name is now lent through `&mut`. A cell or a global has a run-time
    /// mark for this, and a register does not. But only its own routine can name a register, so the
    /// conflict is known while lowering.
    pub(super) fn fail_if_lent(&mut self, name: (ScopeId, Binding)) {
        if self.builder.lent.contains(&name) {
            self.run(Instruction::FailInOut {});
        }
    }

    /// The storage of a name that is about to be used, as the current routine reaches it.
    pub(super) fn storage_of(&mut self, binding: Binding) -> Storage {
        match (self.scope_of(binding), binding) {
            (Some(scope), _) => {
                self.fail_if_lent((scope, binding));
                self.storage_in(scope, binding)
            }
            (None, Binding::Var(var)) if self.program.globals.contains_key(&var) => {
                self.global_storage(var)
            }
            // A name can be unbound only in dead code, after a pattern that cannot match.
            (None, _) => Storage::Value(Immutable::Operand(super::UNIT)),
        }
    }

    fn global_storage(&mut self, var: VarId) -> Storage {
        match self.plan.constants.get(&var).cloned() {
            Some(literal) => Storage::Value(Immutable::Operand(self.literal(&literal))),
            None => Storage::Global(self.program.globals[&var]),
        }
    }

    /// The storage of a name that `scope` declares. If that scope belongs to an enclosing routine,
    /// the name is captured.
    pub(super) fn storage_in(&mut self, scope: ScopeId, binding: Binding) -> Storage {
        let storage = self.storage[&(scope, binding)];
        let depth = self.scopes[scope.0].depth;
        let Some(owner) = self.enclosing.get(depth) else { return storage };
        let (immutable, wrap): (Immutable, fn(Immutable) -> Storage) = match storage {
            Storage::Value(Immutable::Operand(Operand::Constant(_))) => return storage,
            Storage::Value(immutable) => (immutable, Storage::Value),
            Storage::Cell(immutable) => (immutable, Storage::Cell),
            _ => unreachable!(
                "the inline plan gives a cell to each mutable variable that is captured"
            ),
        };
        let class = match immutable {
            Immutable::Operand(Operand::Variable(variable)) => owner.body.class(variable),
            Immutable::Operand(Operand::Constant(_)) => Class::Scalar,
            Immutable::Field { class, .. } => class,
        };
        let Builder { captures, capture_fields, .. } = &mut self.builder;
        let field = *capture_fields.entry((scope, binding)).or_insert_with(|| {
            captures.push((scope, binding));
            captures.len() as u32
        });
        wrap(Immutable::Field { record: THIS_CLOSURE, field, class })
    }

    pub(super) fn fetch(&mut self, immutable: Immutable) -> Operand {
        match immutable {
            Immutable::Operand(operand) => operand,
            Immutable::Field { record, field, class } => {
                Operand::Variable(self.field(record, field, class))
            }
        }
    }

    /// The value of a name.
    pub(super) fn read(&mut self, storage: Storage, class: Class) -> Operand {
        match storage {
            Storage::Value(immutable) => self.fetch(immutable),
            Storage::Variable(variable) => {
                Operand::Variable(self.copy(Operand::Variable(variable), class))
            }
            _ => {
                let slot = self.slot_of(storage, class);
                Operand::Variable(self.get(slot, class))
            }
        }
    }

    /// The slot of a name. An immutable value is first copied into a new variable.
    pub(super) fn slot_of(&mut self, storage: Storage, class: Class) -> Slot {
        match storage {
            Storage::Variable(variable) => Slot::Variable(variable),
            Storage::Spilled { record, field } => Slot::Field(record, field),
            Storage::Global(global) => Slot::Global(global),
            Storage::Cell(immutable) => {
                let cell = self.fetch(immutable);
                Slot::Cell(self.load(cell))
            }
            Storage::Value(immutable) => {
                let value = self.fetch(immutable);
                Slot::Variable(self.copy(value, class))
            }
            Storage::Callback(..) => unreachable!("a callback is only called or handed on"),
            Storage::Sequence(_) => unreachable!("a sequence is only walked or handed on"),
        }
    }

    /// Declares a variable of the source, with its first value.
    pub(super) fn declare(&mut self, id: VarId, value: Operand) {
        let (var, facts) = (&self.source[id], self.plan.vars[id]);
        let class = self.class(var.ty);
        if var.kind == VarKind::LentName {
            return;
        }
        if var.kind == VarKind::TopLevel && !self.builder.promoted.contains(&id) {
            let place = Place::at(Slot::Global(self.program.globals[&id]), class);
            return self.store(&place, value);
        }
        let storage = if var.mutable && facts.shared {
            let src = self.load(value);
            let cell = self.compute(Class::Boxed, |dst| Instruction::NewCell { dst, src });
            Storage::Cell(self.store_immutable(Operand::Variable(cell), Class::Boxed))
        } else if !var.mutable {
            Storage::Value(self.store_immutable(value, class))
        } else if let Some((record, field)) = self.spill(value) {
            Storage::Spilled { record, field }
        } else {
            Storage::Variable(self.copy(value, class))
        };
        let is_guard = matches!(self.source[var.ty], TyKind::Resource { view: false, .. })
            && (var.kind == VarKind::Local && !facts.moved);
        if let Storage::Value(Immutable::Operand(Operand::Variable(kept))) | Storage::Variable(kept) =
            storage
            && is_guard
            && self.builder.cleanups.len() < MAX_GUARDS
        {
            self.builder.cleanups.push(Cleanup::Keep(kept));
        }
        self.set_storage(Binding::Var(id), storage);
    }

    /// Stores an immutable value for the rest of its block.
    pub(super) fn store_immutable(&mut self, value: Operand, class: Class) -> Immutable {
        if matches!(value, Operand::Constant(_)) {
            return Immutable::Operand(value);
        }
        match self.spill(value) {
            Some((record, field)) => Immutable::Field { record, field, class },
            None => Immutable::Operand(Operand::Variable(self.load_as(value, class))),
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
        if !std::mem::replace(&mut self.builder.block_has_spilled, true) {
            self.builder.cleanups.push(Cleanup::Clear(field));
        }
        Some((record, field))
    }
}
