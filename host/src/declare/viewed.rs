//! The resources that a reentrant host function has borrowed, as its handlers meet them.
//!
//! They are out of their slots while it runs. Rust allows more views of one that it has as a `&R`,
//! so those are lent to the handlers that it calls, under the keys that those know them by.

use std::any::Any;
use std::cell::{Cell, Ref, RefCell, RefMut};

use lozenge_lang::store::Word;
use lozenge_lang::store::resource::{Lender, ResourceKey};

use super::part::{Identity, identity};
use super::scope::Relender;

type KeyedView<'a> = (ResourceKey, &'a dyn Any);

pub(super) struct Viewed<'a, const N: usize> {
    /// One for each parameter.
    views: RefCell<[Option<KeyedView<'a>>; N]>,
    origins: [Cell<Option<(Identity, Word)>>; N],
    outer: Option<&'a dyn Lender>,
}

impl<'a, const N: usize> Viewed<'a, N> {
    pub(super) fn new(outer: Option<&'a dyn Lender>) -> Viewed<'a, N> {
        Viewed { views: RefCell::new([None; N]), origins: [const { Cell::new(None) }; N], outer }
    }

    pub(super) fn note_origin(&self, index: usize, object: &dyn Any, word: Word) {
        self.origins[index].set(Some((identity(object), word)));
    }

    pub(super) fn add(&self, index: usize, key: ResourceKey, view: &'a dyn Any) {
        self.views.borrow_mut()[index] = Some((key, view));
    }
}

impl<const N: usize> Relender for Viewed<'_, N> {
    fn origin(&self, object: &dyn Any) -> Option<Word> {
        let mut origins = self.origins.iter().filter_map(Cell::get);
        origins.find(|origin| origin.0 == identity(object)).map(|origin| origin.1)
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
