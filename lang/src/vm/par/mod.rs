//! What `par` and `par_map` need of the machine.
//!
//! Their branches run in order, each under a handler. Every branch runs to its end, so the first
//! failure is held until the last branch has; only a spent limit unwinds at once.

use super::run::Exit;
use super::stack::Stack;
use crate::compile::Register;

impl Stack {
    /// Stops the unwinding out of a branch. `failed` says whether an earlier branch failed.
    pub(super) fn hold(&mut self, base: usize, failed: Register) -> Result<(), Exit> {
        let failure = self.unwinding.take_if(|it| !it.fault.is_limit()).ok_or(Exit::Unwind)?;
        if std::mem::replace(&mut self.registers.window(base)[failed], 1) == 0 {
            self.held.push(failure);
        }
        Ok(())
    }

    /// Takes up the unwinding out of the first branch that failed.
    pub(super) fn raise_held(&mut self) -> Exit {
        self.unwinding = self.held.pop();
        Exit::Unwind
    }
}
