//! Checks that whatever can run the host's handlers is known to reach them.

use foldhash::HashSet;

use super::super::names::NameId;
use super::super::schedule::Unit;
use super::{Fault, Validator};
use crate::hir::{ExprKind, FnId};

impl Validator<'_> {
    pub(super) fn check_handlers(&self) -> Result<(), Fault> {
        let program = self.program;
        if !program.functions.values().any(|function| function.is_reentrant()) {
            return Ok(());
        }
        for (id, _) in program.functions.iter().filter(|(_, it)| it.module.is_some()) {
            let mut reentrant = None;
            Unit::Function(id).each_expr(program, |expr| {
                if matches!(program[expr].kind, ExprKind::Function(it) if program[it].is_reentrant())
                {
                    reentrant = Some(expr);
                }
            });
            match reentrant {
                Some(expr) if !self.names[NameId::HOST].is_root() => {
                    return Err((expr, "the handlers that this runs count as no location"));
                }
                Some(expr) if !self.reaches_handlers(id) => {
                    return Err((expr, "this runs handlers, which its caller does not reach"));
                }
                // The check for races goes by what a function uses.
                Some(expr) if !self.functions[id].used.iter().any(|it| it.0 == NameId::HOST) => {
                    return Err((expr, "this runs handlers, which its caller is not known to use"));
                }
                _ => {}
            }
        }
        Ok(())
    }

    fn reaches_handlers(&self, function: FnId) -> bool {
        let (mut todo, mut seen) = (vec![self.names.of_function(function)], HashSet::default());
        while let Some(name) = todo.pop() {
            if self.names[name].reaches().any(|next| next == NameId::HOST) {
                return true;
            }
            todo.extend(self.names[name].reaches().filter(|&next| seen.insert(next)));
        }
        false
    }
}
