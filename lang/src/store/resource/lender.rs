//! How running code reaches the borrows that the host has lent it.
//!
//! They stay on the Rust stack, and the store knows only their keys, so no way of ending a call can
//! leave one dangling.

use std::any::Any;
use std::cell::{Ref, RefMut};

use super::{ResourceKey, Resources, SharedGuard, ThreadScope};

/// The borrows that the running call was given.
pub trait Lender {
    /// `None` if no such loan is running, or it is borrowed exclusively.
    fn view(&self, key: ResourceKey) -> Option<Ref<'_, dyn Any>>;

    /// `None` if no such loan is running, or it is borrowed, or it was lent as a view.
    fn exclusive(&self, key: ResourceKey) -> Option<RefMut<'_, dyn Any>>;

    /// Whatever else the embedding wants its own functions to find.
    fn context(&self) -> Option<&dyn Any>;

    /// Present if some of the loans may be used on other threads.
    fn crew(&self) -> Option<&dyn ThreadScope> {
        None
    }
}

/// The lender of a call that was lent nothing.
pub struct NoLoans;

impl Lender for NoLoans {
    fn view(&self, _: ResourceKey) -> Option<Ref<'_, dyn Any>> {
        None
    }

    fn exclusive(&self, _: ResourceKey) -> Option<RefMut<'_, dyn Any>> {
        None
    }

    fn context(&self) -> Option<&dyn Any> {
        None
    }
}

/// Adds a crew's loans to those of another lender.
pub struct Crewed<'a> {
    pub outer: &'a dyn Lender,
    pub crew: Option<&'a dyn ThreadScope>,
}

impl Lender for Crewed<'_> {
    fn view(&self, key: ResourceKey) -> Option<Ref<'_, dyn Any>> {
        self.outer.view(key)
    }

    fn exclusive(&self, key: ResourceKey) -> Option<RefMut<'_, dyn Any>> {
        self.outer.exclusive(key)
    }

    fn context(&self) -> Option<&dyn Any> {
        self.outer.context()
    }

    fn crew(&self) -> Option<&dyn ThreadScope> {
        self.crew
    }
}

/// A loan that one host function is using.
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

    /// `None` for a view.
    #[inline(always)]
    pub fn get_mut(&mut self) -> Option<&mut dyn Any> {
        match self {
            LoanGuard::View(_) => None,
            LoanGuard::Exclusive(object) => Some(&mut **object),
            LoanGuard::Shared(guard) => guard.get_mut(),
        }
    }
}

impl Resources {
    /// The object of a slot that is [`super::Absent::Lent`], unless that is in use.
    #[inline(always)]
    pub fn hold<'l>(
        &self,
        loans: &'l dyn Lender,
        key: ResourceKey,
        exclusive: bool,
    ) -> Option<LoanGuard<'l>> {
        match self.shared_index(key) {
            Some(shared_index) => {
                loans.crew()?.try_borrow(shared_index, exclusive).map(LoanGuard::Shared)
            }
            None if exclusive => loans.exclusive(key).map(LoanGuard::Exclusive),
            None => loans.view(key).map(LoanGuard::View),
        }
    }

    /// The number that a loan has with the call's [`ThreadScope`], if any thread may use it.
    #[inline(always)]
    pub fn shared_index(&self, key: ResourceKey) -> Option<usize> {
        self.slots.get(key)?.shared_index.map(usize::from)
    }

    pub fn set_shared_index(&mut self, key: ResourceKey, shared_index: Option<u8>) {
        self.slots.get_mut(key).into_iter().for_each(|slot| slot.shared_index = shared_index);
    }
}
