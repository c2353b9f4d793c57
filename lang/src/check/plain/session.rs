//! What differs when the entries are the lines of a session, which run before the next is written.
//!
//! A later line may determine a type that an earlier one left unknown, as in `let mut xs = [];`.

use super::Checker;
use crate::hir::{Id, ModuleId, Ty};

#[derive(Default)]
pub(super) struct Lines {
    /// How many modules there were when the latest line ended.
    modules: usize,
    /// The modules that have a variable whose type is not known yet.
    undetermined: Vec<ModuleId>,
}

impl Checker<'_> {
    /// Ends a line, with the modules that it was the first to import.
    pub(super) fn end_line(&mut self) {
        let mut lines = std::mem::take(&mut self.initialization.lines);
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
        lines.modules = self.program.modules.len();
        self.initialization.lines = lines;
    }

    fn is_undetermined(&mut self, ty: Ty) -> bool {
        let ty = self.resolve(ty);
        self.program.types.has_variables(ty)
    }
}
