//! The place of one top-level variable.
//!
//! Invariant: while its value is elsewhere it holds `()` and has a mark, which each instruction
//! that touches it tests.

use std::cell::Cell;

use crate::store::{Fault, Mark, Word};

#[derive(Clone, Default)]
pub(super) struct Global {
    pub value: Cell<Word>,
    mark: Cell<Mark>,
    /// How many forked branches have a copy of the value.
    copies: Cell<u32>,
}

impl Global {
    pub fn mark(&self) -> Mark {
        self.mark.get()
    }

    /// The borrowed value.
    #[inline(always)]
    pub fn read(&self) -> Result<Word, Fault> {
        match self.mark.get() {
            mark if mark.allows_reading() => Ok(self.value.get()),
            mark => Err(mark.fault()),
        }
    }

    /// The value, to change.
    #[inline(always)]
    pub fn place(&self) -> Result<&Cell<Word>, Fault> {
        match self.mark.get() {
            Mark::Clear => Ok(&self.value),
            mark => Err(mark.fault()),
        }
    }

    /// Moves the value out, and leaves a mark that says why.
    #[inline(always)]
    pub fn take(&self, mark: Mark) -> Word {
        self.mark.set(mark);
        self.value.take()
    }

    /// Puts an owned value where one was taken.
    #[inline(always)]
    pub fn restore(&self, value: Word) {
        self.mark.set(Mark::Clear);
        self.value.set(value);
    }

    /// Notes that a forked branch has a copy, which a change here would leave out of date.
    pub fn add_copy(&self) {
        self.copies.update(|copies| copies + 1);
        self.mark.set(Mark::Copied);
    }

    pub fn remove_copy(&self) {
        self.copies.update(|copies| copies - 1);
        if self.copies.get() == 0 {
            self.mark.set(Mark::Clear);
        }
    }
}
