//! How running code finds the borrows that the host has lent it.
//!
//! A lent borrow stays on the host's Rust stack, and the store has only an empty slot for it. So
//! however a call ends, the store cannot be left with a dangling reference.

use std::any::Any;
use std::cell::{Ref, RefMut};

use super::{ResourceKey, Resources, SharedGuard};

/// Finds a lent borrow by the key of its slot.
pub trait Lender {
    /// Gives `None` if there is no such loan, or if it is borrowed exclusively.
    fn view(&self, key: ResourceKey) -> Option<Ref<'_, dyn Any>>;

    /// Gives `None` if there is no such loan, if it is borrowed, or if it was lent as a view.
    fn exclusive(&self, key: ResourceKey) -> Option<RefMut<'_, dyn Any>>;
}

/// Says where the borrow behind a lent slot is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum LoanId {
    /// The call's [`Lender`] has it under this key.
    Local(ResourceKey),
    /// The call's [`super::ThreadScope`] has it at this index. A key would not do, because each
    /// forked branch has its own slot for the loan.
    Shared(u32),
}

/// One host function's borrow of a lent object. The explicit tag is cheaper to test than a niche.
#[repr(usize)]
pub enum LoanGuard<'l> {
    View(Ref<'l, dyn Any>),
    Exclusive(RefMut<'l, dyn Any>),
    Shared(SharedGuard<'l>),
}

impl LoanGuard<'_> {
    #[inline(always)]
    pub fn get(&self) -> &dyn Any {
        match self {
            LoanGuard::View(object) => &**object,
            LoanGuard::Exclusive(object) => &**object,
            LoanGuard::Shared(guard) => guard.get(),
        }
    }

    /// Gives `None` for a view.
    #[inline(always)]
    pub fn get_mut(&mut self) -> Option<&mut dyn Any> {
        match self {
            LoanGuard::View(_) => None,
            LoanGuard::Exclusive(object) => Some(&mut **object),
            LoanGuard::Shared(guard) => guard.get_mut(),
        }
    }

    /// Does what dropping does, but is always inlined, which the generated drop code is not.
    #[inline(always)]
    pub fn release(self) {
        match self {
            LoanGuard::View(guard) => drop(guard),
            LoanGuard::Exclusive(guard) => drop(guard),
            LoanGuard::Shared(guard) => drop(guard),
        }
    }
}

impl Resources {
    /// Where to find the object of a slot that is [`super::Absent::Lent`].
    #[inline(always)]
    pub fn loan_id(&self, key: ResourceKey) -> LoanId {
        let shared_index = self.slots.get(key).and_then(|slot| slot.shared_index);
        shared_index.map_or(LoanId::Local(key), |index| LoanId::Shared(index.into()))
    }

    /// Says at which index the call's thread scope has a loan, or with `None` that it has not.
    pub fn set_shared_index(&mut self, key: ResourceKey, index: Option<u8>) {
        if let Some(slot) = self.slots.get_mut(key) {
            slot.shared_index = index;
        }
    }
}
