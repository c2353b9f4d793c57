//! The resources that a reentrant host function has as a `&R`.
//!
//! They are out of their slots while it runs. Rust allows more views, so they are lent to the
//! handlers that it calls, under the keys that those know them by.

use std::any::Any;
use std::cell::{Ref, RefCell, RefMut};

use lozenge_lang::store::resource::{Lender, ResourceKey};

pub(super) struct Viewed<'a, const N: usize> {
    /// One for each parameter.
    views: RefCell<[Option<(ResourceKey, &'a dyn Any)>; N]>,
    outer: Option<&'a dyn Lender>,
}

impl<'a, const N: usize> Viewed<'a, N> {
    pub(super) fn new(outer: Option<&'a dyn Lender>) -> Viewed<'a, N> {
        Viewed { views: RefCell::new([None; N]), outer }
    }

    pub(super) fn add(&self, index: usize, key: ResourceKey, view: &'a dyn Any) {
        self.views.borrow_mut()[index] = Some((key, view));
    }
}

impl<const N: usize> Lender for Viewed<'_, N> {
    fn view(&self, key: ResourceKey) -> Option<Ref<'_, dyn Any>> {
        let own = Ref::filter_map(self.views.borrow(), |views| {
            views.iter().flatten().find(|view| view.0 == key).map(|view| view.1)
        });
        own.ok().or_else(|| self.outer?.view(key))
    }

    fn exclusive(&self, key: ResourceKey) -> Option<RefMut<'_, dyn Any>> {
        self.outer?.exclusive(key)
    }
}
