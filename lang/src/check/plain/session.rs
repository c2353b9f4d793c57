//! What differs when the entries are the lines of a session, which run before the next is written.
//!
//! A later line may determine a type that an earlier one left unknown, as in `let mut xs = [];`.

use super::Checker;
use super::finish::Obligation;
use crate::hir::{FnKind, Id, ModuleId, Ty, TyKind};
use crate::source::Span;

#[derive(Default)]
pub(super) struct Lines {
    /// How many modules and obligations there were when the latest line ended.
    modules: usize,
    obligations: usize,
    /// The modules that have a variable whose type is not known yet.
    undetermined: Vec<ModuleId>,
}

impl Checker<'_> {
    /// Ends a line, with the modules that it was the first to import.
    pub(super) fn end_line(&mut self) {
        let mut lines = std::mem::take(&mut self.initialization.lines);
        self.settle_closures(&lines);
        for module in (lines.modules..self.program.modules.len()).map(ModuleId::from_index) {
            self.program[module].undetermined = self.program[module].vars.clone();
            lines.undetermined.push(module);
        }
        lines.undetermined.retain(|&module| {
            let mut vars = std::mem::take(&mut self.program[module].undetermined);
            vars.retain(|&var| self.is_undetermined(self.program[var].ty));
            self.program[module].undetermined = vars;
            !self.program[module].undetermined.is_empty()
        });
        (lines.modules, lines.obligations) = (self.program.modules.len(), self.obligations.len());
        self.initialization.lines = lines;
    }

    /// Gives their defaults to the unknown types that the code of the new closures depends on. Such
    /// a closure has been made by now, and `|a, b| a + b` cannot add `Float`s after all.
    fn settle_closures(&mut self, earlier: &Lines) {
        let closures: Vec<Span> = (self.program.functions.values().rev())
            .filter_map(|function| Some((function.module?, function)))
            .take_while(|(module, _)| module.index() >= earlier.modules)
            .filter(|(_, function)| matches!(function.kind, FnKind::Closure | FnKind::Local))
            .map(|(_, function)| function.span)
            .collect();
        let (mut operands, mut described) = (Vec::new(), Vec::new());
        for obligation in self.obligations.iter().skip(earlier.obligations) {
            match *obligation {
                Obligation::Operand { ty, span, .. } => operands.push((ty, span)),
                Obligation::Data { ty, span, .. } => described.push((ty, span)),
                Obligation::Bound { .. } => {}
            }
        }
        for (types, default) in [(operands, Ty::INT), (described, Ty::UNIT)] {
            for (ty, span) in types {
                if self.is_undetermined(ty)
                    && self.work(closures.len())
                    && closures.iter().any(|closure| closure.contains(span))
                {
                    self.default_within(ty, default);
                }
            }
        }
    }

    fn default_within(&mut self, ty: Ty, default: Ty) {
        let mut todo = vec![ty];
        while let Some(ty) = todo.pop().filter(|_| self.work(1)) {
            match self.kind(ty) {
                TyKind::Infer(_) => _ = self.unify(ty, default),
                kind => kind.each_child(|part| todo.push(part)),
            }
        }
    }

    fn is_undetermined(&mut self, ty: Ty) -> bool {
        let ty = self.resolve(ty);
        self.program.types.has_variables(ty)
    }
}
