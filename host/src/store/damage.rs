//! Keeps a bug in Lozenge from unwinding into the host, and from spreading in the store.
//!
//! Invariant: once an error with the code `internal` has left a store, no script runs in it again,
//! and the host reads none of its values. The host can still get its own resources back.

use lozenge_lang::diagnostic::Code;
use lozenge_lang::internal::contain;

use super::Store;
use crate::{Error, Result};

impl Store {
    /// Runs code that relies on the heap being intact, and refuses to if the store may be damaged.
    #[inline(always)]
    pub(super) fn attempt<R>(&mut self, work: impl FnOnce(&mut Store) -> Result<R>) -> Result<R> {
        self.ensure_intact()?;
        let result = contain(
            #[inline(always)]
            || work(self),
        );
        self.note_damage(result.unwrap_or_else(|bug| Err(bug.into())))
    }

    /// Runs something that only cleans up. A bug that it meets shows at the next call.
    pub(super) fn tidy(&mut self, work: impl FnOnce(&mut Store)) {
        if let Err(bug) = contain(|| work(self)) {
            self.mark_damaged(&bug.into());
        }
    }

    /// Fails if the store may be damaged. It also finishes a call whose future was forgotten.
    #[inline(always)]
    pub(super) fn ensure_intact(&mut self) -> Result<()> {
        #[cold]
        fn refusal(damage: &str) -> Error {
            Error::new(Code::Internal, "this store may be damaged, and runs nothing more")
                .edit(|it| it.notes.push(format!("an earlier use of it failed: {damage}")))
                .with_help("drop the store, and make a new one")
        }
        self.settle();
        self.damage.as_deref().map_or(Ok(()), |damage| Err(refusal(damage)))
    }

    #[inline(always)]
    pub(super) fn note_damage<R>(&mut self, result: Result<R>) -> Result<R> {
        result.inspect_err(|error| self.mark_damaged(error))
    }

    /// Does nothing unless the error is `internal`.
    #[cold]
    fn mark_damaged(&mut self, error: &Error) {
        if !error.is_internal() || self.damage.is_some() {
            return;
        }
        self.damage = Some(error.first().message.as_str().into());
        (self.busy, self.unfinished) = (false, None);
        // The branches must stop, and what was made from a loan must go, if that can still be done.
        _ = contain(|| {
            self.machine.abort_forks(&error.to_fault());
            self.check_in_awaited();
            self.loan_slots.end(&mut self.machine.state.heap);
            self.machine.end_step();
        });
    }
}
