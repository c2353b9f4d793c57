//! Finds the variables through which a side of a `par` may change something.
//!
//! The checker decides this too. The audit decides it again, so that it does not depend on the code
//! that it tests.

use foldhash::HashSet;

use super::uses::is_variable;
use crate::hir::{ExprId, ExprKind, FnId, Program, Stmt, TyKind, VarId};

/// What the code around an expression does with it.
#[derive(Clone, Copy, PartialEq)]
enum Access {
    Value,
    /// It reads the content of this `Ref`.
    Content,
    /// It changes this place, or the content of this `Ref`.
    Change,
}

pub(super) struct Changes<'p> {
    program: &'p Program,
    seen: HashSet<FnId>,
    found: HashSet<VarId>,
}

impl Changes<'_> {
    /// The variables of which the function, with all that it names, does more than read plain data.
    pub fn of(program: &Program, function: FnId) -> HashSet<VarId> {
        let mut changes = Changes { program, seen: HashSet::default(), found: HashSet::default() };
        changes.function(function);
        changes.found
    }

    fn function(&mut self, id: FnId) {
        if self.program[id].module.is_some() && self.seen.insert(id) {
            self.program[id].body.into_iter().for_each(|body| self.visit(body, Access::Value));
        }
    }

    fn variable(&mut self, var: VarId, access: Access) {
        let (program, ty) = (self.program, self.program[var].ty);
        let is_read = match (access, &program[ty]) {
            (Access::Value, _) => program.is_data(ty),
            (Access::Content, &TyKind::Ref(content)) => {
                program.is_data(content) && !is_variable(program, var)
            }
            _ => false,
        };
        self.found.extend((!is_read).then_some(var));
    }

    fn visit(&mut self, id: ExprId, access: Access) {
        let kind = &self.program[id].kind;
        let of_part = if access == Access::Change { access } else { Access::Value };
        crate::stack::grow(|| match *kind {
            ExprKind::Var(var) => self.variable(var, access),
            ExprKind::Deref(cell) if access == Access::Change => self.visit(cell, access),
            ExprKind::Deref(cell) => self.visit(cell, Access::Content),
            ExprKind::Field { base, .. } | ExprKind::Coerce(base) => self.visit(base, of_part),
            ExprKind::Index { base, index } => {
                self.visit(base, of_part);
                self.visit(index, Access::Value);
            }
            ExprKind::Assign { place, value, .. } => {
                self.visit(place, Access::Change);
                self.visit(value, Access::Value);
            }
            ExprKind::Lend(place) => self.visit(place, Access::Change),
            ExprKind::Closure(function) | ExprKind::Function(function) => self.function(function),
            _ => {
                if let ExprKind::Block { statements, .. } = kind {
                    for statement in statements {
                        if let Stmt::Function(function) = statement {
                            self.function(*function);
                        }
                    }
                }
                kind.each_child(|child| self.visit(child, Access::Value));
            }
        });
    }
}
