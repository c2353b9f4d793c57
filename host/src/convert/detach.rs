//! Copies what a host function's result borrows.
//!
//! Invariant: a copy gives no more authority than the borrow did. The clone of a resource may share
//! its state with the original, so scripts see each resource in a copy as a view.

use std::borrow::Cow;
use std::collections::{BTreeMap, HashMap};
use std::hash::{BuildHasher, Hash};

use super::{IntoScript, Site, Type, Writer, Written};
use crate::Result;

/// The copy of a value that the host only borrowed.
#[derive(PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Copied<T>(pub(crate) T);

impl<T: IntoScript> IntoScript for Copied<T> {
    const TYPE: Type = Type::borrowed(&T::TYPE);
    const SEQUENCE: Type = Type::borrowed(&T::SEQUENCE);

    #[inline]
    fn into_script(self, Writer { heap, site, expected, .. }: Writer<'_>) -> Result<Written> {
        site.copying(|| Writer::convert(heap, site, expected, self.0).map(Written))
    }

    fn write_sequence(items: Vec<Self>, writer: Writer<'_>) -> Result<Written> {
        let items = items.into_iter().map(|item| item.0).collect();
        writer.site.copying(|| T::write_sequence(items, writer))
    }
}

impl Site<'_> {
    #[inline]
    fn copying(&self, write: impl FnOnce() -> Result<Written>) -> Result<Written> {
        let outer = self.in_copy.replace(true);
        let written = write();
        self.in_copy.set(outer);
        written
    }
}

/// Copies what a method's result borrows from its arguments, whose borrows end with the method.
#[diagnostic::on_unimplemented(
    message = "a function for scripts cannot return `{Self}`",
    note = "a result is copied out of what it borrows, which works for references to plain data and \
            to resources that are `Clone`, also inside an `Option`, a `Result`, a `Vec`, a tuple or \
            a map; \
            return an owned value instead"
)]
pub trait Detach {
    /// The same value, without borrows.
    type Owned;

    /// Makes the copy.
    fn detach(self) -> Self::Owned;
}

impl<T: ToOwned + ?Sized> Detach for &T {
    type Owned = Copied<T::Owned>;

    fn detach(self) -> Self::Owned {
        Copied(self.to_owned())
    }
}

impl<T: ToOwned + ?Sized> Detach for Cow<'_, T> {
    type Owned = Copied<T::Owned>;

    fn detach(self) -> Copied<T::Owned> {
        Copied(self.into_owned())
    }
}

impl<T: Detach> Detach for Option<T> {
    type Owned = Option<T::Owned>;

    fn detach(self) -> Self::Owned {
        self.map(T::detach)
    }
}

impl<T: Detach, E> Detach for Result<T, E> {
    type Owned = Result<T::Owned, E>;

    fn detach(self) -> Self::Owned {
        self.map(T::detach)
    }
}

impl<T: Detach> Detach for Vec<T> {
    type Owned = Vec<T::Owned>;

    fn detach(self) -> Self::Owned {
        self.into_iter().map(T::detach).collect()
    }
}

impl<K: Detach<Owned: Ord>, V: Detach> Detach for BTreeMap<K, V> {
    type Owned = BTreeMap<K::Owned, V::Owned>;

    fn detach(self) -> Self::Owned {
        self.into_iter().map(Detach::detach).collect()
    }
}

impl<K: Detach<Owned: Eq + Hash>, V: Detach, S: BuildHasher + Default> Detach for HashMap<K, V, S> {
    type Owned = HashMap<K::Owned, V::Owned, S>;

    fn detach(self) -> Self::Owned {
        self.into_iter().map(Detach::detach).collect()
    }
}

macro_rules! tuple {
    () => {};
    ($($T:ident $M:ident $position:tt)+) => {
        impl<$($T: Detach),+> Detach for ($($T,)+) {
            type Owned = ($($T::Owned,)+);

            fn detach(self) -> Self::Owned {
                ($(self.$position.detach(),)+)
            }
        }
    };
}

for_each_arity!(tuple);

/// These borrow nothing, but may stand beside a borrow.
macro_rules! owned {
    ($($ty:ty)*) => {$(
        impl Detach for $ty {
            type Owned = $ty;

            fn detach(self) -> $ty {
                self
            }
        }
    )*};
}

owned!(bool char String f32 f64 i8 i16 i32 i64 i128 isize u8 u16 u32 u64 u128 usize);
owned!(std::time::Duration std::time::SystemTime std::path::PathBuf std::net::IpAddr);
#[cfg(feature = "time")]
owned!(crate::jiff::Timestamp crate::jiff::civil::Date crate::jiff::ZonedDateTime crate::jiff::SignedDuration);
