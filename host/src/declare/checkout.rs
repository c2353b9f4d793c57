//! Turns the key of a resource into a borrow of its object, for one call of a host function.
//!
//! Blocking functions, async functions and native plugins all come through here, in three steps:
//!
//! 1. [`Checkout::begin`] secures the object. This may change the resource table, so it is done
//!    for all arguments before any is borrowed.
//! 2. [`Checkout::borrow`] gives the reference that the function receives.
//! 3. [`Checkout::end`] puts the object back, and updates the memory that is charged for it.
//!
//! Invariant: the caller ends each checkout, also after a panic. A checkout that is merely dropped
//! takes its object with it, and the slot stays in use for ever.

use std::any::Any;

use lozenge_lang::store::Environment;
use lozenge_lang::store::resource::{Absent, LoanGuard, LoanId, Object, ResourceKey, Resources};

use super::resource::{unavailable, wrong_type};
use crate::Result;
use crate::loan::Borrow;

/// Where a resource's object is while a host function uses it. With an explicit tag, the optimiser
/// can follow each case separately from [`Checkout::begin`] to [`Checkout::end`].
#[repr(usize)]
pub(crate) enum Checkout {
    /// It stays in its slot, and is borrowed through a [`TableAccess`].
    InPlace(ResourceKey),
    /// It has been taken out of its slot, where any other use now finds it missing.
    Taken(ResourceKey, Object),
    /// It is a loan, which was never in the store.
    Lent(LoanId),
}

/// The caller's own borrow of the resource table, from which objects in place are borrowed.
pub(crate) enum TableAccess<'a> {
    /// It gives any number of views.
    Shared(&'a Resources),
    /// It gives one exclusive borrow.
    Exclusive(&'a mut Resources),
    Unavailable,
}

impl Checkout {
    /// Fails if the resource is gone, is in use, or is used by another branch of a `par`.
    ///
    /// Leaving an object `in_place` is cheaper than taking it out. The caller may ask for that if it
    /// will have a [`TableAccess`] of the right kind for as long as the function runs.
    #[inline(always)]
    pub(crate) fn begin(
        resources: &mut Resources,
        key: ResourceKey,
        type_name: &str,
        exclusive: bool,
        in_place: bool,
    ) -> Result<Checkout> {
        resources.note_use(key, exclusive)?;
        match resources.get(key) {
            Ok(_) if in_place => Ok(Checkout::InPlace(key)),
            Ok(_) => match resources.check_out(key) {
                Ok(object) => Ok(Checkout::Taken(key, object)),
                Err(why) => Err(unavailable(type_name, why)),
            },
            Err(Absent::Lent) => Ok(Checkout::Lent(resources.loan_id(key))),
            Err(why) => Err(unavailable(type_name, why)),
        }
    }

    /// A view of a resource that is in use, if a reentrant function further out only views it too.
    #[cold]
    pub(crate) fn viewed_further_out(env: &Environment<'_>, key: ResourceKey) -> Option<Checkout> {
        env.loans?.view(key).map(|_| Checkout::Lent(LoanId::Local(key)))
    }

    /// Borrows the object. If the resource is a loan, `borrow_loan` supplies the borrow, most often
    /// by [`guard_loan`].
    #[inline(always)]
    pub(crate) fn borrow<'a>(
        &'a mut self,
        type_name: &str,
        exclusive: bool,
        table: &mut TableAccess<'a>,
        borrow_loan: impl FnOnce(LoanId) -> Option<Borrow<'a>>,
    ) -> Result<Borrow<'a>> {
        let borrow = match self {
            Checkout::InPlace(key) if exclusive => table.exclusive(*key).map(Borrow::Exclusive),
            Checkout::InPlace(key) => table.view(*key).map(Borrow::View),
            Checkout::Taken(_, object) => match exclusive {
                true => object.get_mut().map(Borrow::Exclusive),
                false => Some(Borrow::View(Object::get(object))),
            },
            Checkout::Lent(loan) => {
                return borrow_loan(*loan).ok_or_else(|| unavailable(type_name, Absent::InUse));
            }
        };
        borrow.ok_or_else(|| wrong_type(type_name))
    }

    /// Puts the object back. `weigh` gives the memory that it holds now, or `None` if that cannot
    /// have changed. Tells whether it has grown.
    #[inline(always)]
    pub(crate) fn end(
        self,
        resources: &mut Resources,
        weigh: Option<fn(&dyn Any) -> Option<usize>>,
    ) -> bool {
        match self {
            Checkout::InPlace(key) => {
                let bytes = weigh.and_then(|weigh| weigh(resources.get(key).ok()?.get()));
                bytes.is_some_and(|bytes| resources.reweigh(key, bytes))
            }
            Checkout::Taken(key, object) => {
                let bytes = weigh.and_then(|weigh| weigh(object.get()));
                resources.check_in(key, object, bytes)
            }
            Checkout::Lent(_) => false,
        }
    }

    /// The object of the resource `key`, if this checkout has taken it out of its slot.
    pub(crate) fn taken(&self, key: ResourceKey) -> Option<&Object> {
        match self {
            Checkout::Taken(taken, object) if *taken == key => Some(object),
            _ => None,
        }
    }
}

impl<'a> TableAccess<'a> {
    #[inline(always)]
    fn view(&self, key: ResourceKey) -> Option<&'a dyn Any> {
        let &TableAccess::Shared(resources) = self else { return None };
        resources.get(key).ok().map(Object::get)
    }

    #[inline(always)]
    fn exclusive(&mut self, key: ResourceKey) -> Option<&'a mut dyn Any> {
        let TableAccess::Exclusive(resources) = std::mem::replace(self, TableAccess::Unavailable)
        else {
            return None;
        };
        resources.get_mut(key).ok()?.get_mut()
    }
}

/// As [`guard_loan`], but if `slot` has a guard already, that one is used.
#[cfg(feature = "native")]
#[inline(always)]
pub(crate) fn guarded_loan<'a, 'env>(
    env: &Environment<'env>,
    loan: LoanId,
    exclusive: bool,
    slot: &'a mut Option<LoanGuard<'env>>,
) -> Option<Borrow<'a>> {
    if let Some(guard) = slot {
        return borrow_through(guard, exclusive);
    }
    guard_loan(env, loan, exclusive, slot)
}

/// Borrows a loan of a blocking call. The loan counts as borrowed until the guard that this leaves
/// in `slot`, which must be empty, is dropped.
///
/// Gives `None` if another borrow rules this one out, or if `exclusive` is set for a lent view.
#[inline(always)]
pub(super) fn guard_loan<'a, 'env>(
    env: &Environment<'env>,
    loan: LoanId,
    exclusive: bool,
    slot: &'a mut Option<LoanGuard<'env>>,
) -> Option<Borrow<'a>> {
    match loan {
        LoanId::Local(key) if exclusive => {
            keep_guard(slot, LoanGuard::Exclusive(env.loans?.exclusive(key)?), true)
        }
        LoanId::Local(key) => keep_guard(slot, LoanGuard::View(env.loans?.view(key)?), false),
        LoanId::Shared(index) => {
            let guard = env.threads?.try_borrow(index as usize, exclusive)?;
            keep_guard(slot, LoanGuard::Shared(guard), exclusive)
        }
    }
}

#[inline(always)]
fn keep_guard<'a, 'env>(
    slot: &'a mut Option<LoanGuard<'env>>,
    guard: LoanGuard<'env>,
    exclusive: bool,
) -> Option<Borrow<'a>> {
    // The slot is empty, but an assignment would still call the code that drops its old content.
    std::mem::forget(slot.replace(guard));
    borrow_through(slot.as_mut()?, exclusive)
}

#[inline(always)]
fn borrow_through<'a>(guard: &'a mut LoanGuard<'_>, exclusive: bool) -> Option<Borrow<'a>> {
    match exclusive {
        true => guard.get_mut().map(Borrow::Exclusive),
        false => Some(Borrow::View(LoanGuard::get(guard))),
    }
}
