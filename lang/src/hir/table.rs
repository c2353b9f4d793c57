//! Vectors that are indexed by a typed id.

use std::marker::PhantomData;
use std::ops::{Index, IndexMut};

/// The position of an entry in a [`Table`].
pub trait Id: Copy {
    fn from_index(index: usize) -> Self;
    fn index(self) -> usize;
}

#[derive(Clone, Debug)]
pub struct Table<I, T> {
    entries: Vec<T>,
    id: PhantomData<fn(I)>,
}

impl<I, T> Default for Table<I, T> {
    fn default() -> Self {
        Table { entries: Vec::new(), id: PhantomData }
    }
}

impl<I: Id, T> Table<I, T> {
    pub fn push(&mut self, entry: T) -> I {
        self.entries.push(entry);
        I::from_index(self.entries.len() - 1)
    }

    /// The id that the next entry will get.
    pub fn next_id(&self) -> I {
        I::from_index(self.entries.len())
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    /// The bytes of the entries, without what they own outside themselves.
    pub fn bytes(&self) -> usize {
        size_of_val(&*self.entries)
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub fn ids(&self) -> impl DoubleEndedIterator<Item = I> + use<I, T> {
        (0..self.entries.len()).map(I::from_index)
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = (I, &T)> {
        self.entries.iter().enumerate().map(|(index, entry)| (I::from_index(index), entry))
    }

    pub fn values(&self) -> std::slice::Iter<'_, T> {
        self.entries.iter()
    }

    pub fn values_mut(&mut self) -> std::slice::IterMut<'_, T> {
        self.entries.iter_mut()
    }

    /// A side table with the same ids, holding `fact` of each entry.
    pub fn map<U>(&self, fact: impl FnMut(&T) -> U) -> Table<I, U> {
        Table { entries: self.entries.iter().map(fact).collect(), id: PhantomData }
    }
}

impl<I, T> FromIterator<T> for Table<I, T> {
    fn from_iter<Entries: IntoIterator<Item = T>>(entries: Entries) -> Self {
        Table { entries: entries.into_iter().collect(), id: PhantomData }
    }
}

impl<I: Id, T> Index<I> for Table<I, T> {
    type Output = T;

    fn index(&self, id: I) -> &T {
        &self.entries[id.index()]
    }
}

impl<I: Id, T> IndexMut<I> for Table<I, T> {
    fn index_mut(&mut self, id: I) -> &mut T {
        &mut self.entries[id.index()]
    }
}

macro_rules! ids {
    ($($(#[$doc:meta])* $name:ident,)*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub struct $name(pub u32);

        impl $crate::hir::Id for $name {
            fn from_index(index: usize) -> Self {
                $name(index as u32)
            }

            fn index(self) -> usize {
                self.0 as usize
            }
        }
    )*};
}

macro_rules! index_by {
    ($owner:ty: $($id:ty => $table:ident: $entry:ty,)*) => {$(
        impl std::ops::Index<$id> for $owner {
            type Output = $entry;

            fn index(&self, id: $id) -> &$entry {
                &self.$table[id]
            }
        }
    )*};
    (@mut $owner:ty: $($id:ty => $table:ident: $entry:ty,)*) => {$(
        $crate::hir::table::index_by! { $owner: $id => $table: $entry, }

        impl std::ops::IndexMut<$id> for $owner {
            fn index_mut(&mut self, id: $id) -> &mut $entry {
                &mut self.$table[id]
            }
        }
    )*};
}

pub(super) use {ids, index_by};
