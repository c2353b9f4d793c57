//! Checks that a closure is known to reach each loan that it uses.

use super::super::names::NameId;
use super::super::schedule::Unit;
use super::{Fault, Validator};
use crate::hir::{ExprKind, VarKind};

impl Validator<'_> {
    pub(super) fn check_loans(&self) -> Result<(), Fault> {
        let program = self.program;
        let has_parts = program.vars.values().any(|var| var.kind == VarKind::LentPart);
        if program.lent_names.names.is_empty() && !has_parts {
            return Ok(());
        }
        for (expr, value, _) in self.values() {
            let ExprKind::Closure(closure) = program[expr].kind else { continue };
            let reached = self.names.saturate(value.qualifier.names(), |_| false);
            let mut is_missed = false;
            Unit::Function(closure).each_expr(program, |inner| {
                let ExprKind::Var(var) = program[inner].kind else { return };
                let part = Some(var).filter(|&var| program[var].kind == VarKind::LentPart);
                let names = program.lent_names.lineage(program.lent_name_at(inner));
                let is_outer = |&loan: &_| {
                    let owner = program.vars[loan].function;
                    std::iter::successors(owner, |&it| program[it].parent).all(|it| it != closure)
                };
                let mut outer = names.chain(part).filter(is_outer);
                is_missed |= outer.any(|loan| !reached.contains(&NameId::of_var(loan)));
            });
            if is_missed {
                return Err((expr, "this closure uses a loan that it is not known to reach"));
            }
        }
        Ok(())
    }
}
