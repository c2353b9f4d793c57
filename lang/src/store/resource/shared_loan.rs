//! Loans that the branches of a `par` may use on other threads.
//!
//! Such a loan is stored in a [`SharedLoan`] on the stack of the host's call. The branches of that
//! call run as scoped threads, which end before the call returns, so no lifetime has to be erased.
//!
//! The locks here are only ever tried, and never waited for. They serve as borrow flags, so that a
//! bug in the checker gives an error and not a data race.

use std::any::Any;
use std::sync::{Mutex, MutexGuard, RwLock, RwLockReadGuard, RwLockWriteGuard};

/// The scoped threads of one call, with the loans that they may use.
pub trait ThreadScope {
    /// Calls [`SharedLoan::try_borrow`] on the loan at that index.
    fn try_borrow(&self, shared_index: usize, exclusive: bool) -> Option<SharedGuard<'_>>;

    /// Runs the task on another thread. The host's call does not return before it has ended.
    fn spawn(&self, task: ScopedTask);
}

pub type ScopedTask = Box<dyn FnOnce(&dyn ThreadScope) + Send>;

/// A lent borrow in a form that several threads can reach.
pub enum SharedLoan<'a> {
    View(&'a (dyn Any + Sync)),
    Exclusive(Mutex<&'a mut (dyn Any + Send)>),
    /// An exclusive borrow of a `sync` type, of which several threads may have views at once.
    Shareable(RwLock<&'a mut (dyn Any + Send + Sync)>),
}

/// One host function's borrow of a [`SharedLoan`].
pub struct SharedGuard<'l>(Guard<'l>);

enum Guard<'l> {
    View(&'l dyn Any),
    Locked(MutexGuard<'l, dyn Reborrow + 'l>),
    Read(RwLockReadGuard<'l, dyn Reborrow + 'l>),
    Written(RwLockWriteGuard<'l, dyn Reborrow + 'l>),
}

/// As a trait object, this hides the lifetime of the lent `&mut`. A lock's guard is invariant in
/// that lifetime, so [`SharedGuard`] would otherwise need it as a second parameter.
trait Reborrow {
    fn get(&self) -> &dyn Any;
    fn get_mut(&mut self) -> &mut dyn Any;
}

macro_rules! reborrow {
    ($($object:ty),*) => {$(
        impl Reborrow for &mut $object {
            fn get(&self) -> &dyn Any {
                &**self
            }

            fn get_mut(&mut self) -> &mut dyn Any {
                &mut **self
            }
        }
    )*};
}

reborrow!(dyn Any + Send, dyn Any + Send + Sync);

impl SharedLoan<'_> {
    /// Gives `None` if another borrow rules this one out, or if `exclusive` is set for a view.
    pub fn try_borrow(&self, exclusive: bool) -> Option<SharedGuard<'_>> {
        Some(SharedGuard(match self {
            SharedLoan::View(_) if exclusive => return None,
            SharedLoan::View(object) => Guard::View(*object),
            SharedLoan::Exclusive(lock) => {
                Guard::Locked(Mutex::<dyn Reborrow>::try_lock(lock).ok()?)
            }
            SharedLoan::Shareable(lock) if exclusive => {
                Guard::Written(RwLock::<dyn Reborrow>::try_write(lock).ok()?)
            }
            SharedLoan::Shareable(lock) => {
                Guard::Read(RwLock::<dyn Reborrow>::try_read(lock).ok()?)
            }
        }))
    }
}

impl SharedGuard<'_> {
    pub fn get(&self) -> &dyn Any {
        match &self.0 {
            Guard::View(object) => *object,
            Guard::Locked(guard) => guard.get(),
            Guard::Read(guard) => guard.get(),
            Guard::Written(guard) => guard.get(),
        }
    }

    /// `None` for a view.
    pub fn get_mut(&mut self) -> Option<&mut dyn Any> {
        match &mut self.0 {
            Guard::View(_) | Guard::Read(_) => None,
            Guard::Locked(guard) => Some(guard.get_mut()),
            Guard::Written(guard) => Some(guard.get_mut()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_borrow_rules_out_those_that_would_race_with_it() {
        let (mut first, mut second) = (1, 2);
        let (exclusive, shareable) = (
            SharedLoan::Exclusive(Mutex::new(&mut first)),
            SharedLoan::Shareable(RwLock::new(&mut second)),
        );
        let view = exclusive.try_borrow(false);
        assert!(view.is_some() && exclusive.try_borrow(false).is_none());
        let views = [shareable.try_borrow(false), shareable.try_borrow(false)];
        assert!(views.iter().all(Option::is_some) && shareable.try_borrow(true).is_none());
        drop(views);
        let changing = shareable.try_borrow(true);
        assert!(changing.is_some() && shareable.try_borrow(false).is_none());
        assert!(SharedLoan::View(&3).try_borrow(true).is_none());
    }
}
