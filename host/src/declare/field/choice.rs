//! Tells `#[derive(Fields)]` what kind of field a type makes, which its tokens do not show. It works
//! as [the choice for a result](crate::declare::part::choice) does.

use std::marker::PhantomData;

use super::{Collection, FieldData, Get, GetMut, HostField};
use crate::{Crosses, IntoScript, Owner, Parts};

/// The type of a field.
pub struct Holds<T: ?Sized>(pub PhantomData<T>);

/// The first choice.
pub trait HoldsParts<Marker>: Sized {
    /// See [`Holds`].
    fn kind(self) -> AsParts {
        AsParts
    }
}

impl<T: Parts<M> + ?Sized, M> HoldsParts<M> for Holds<T> {}

/// The second choice.
pub trait HoldsCollection<Marker>: Sized {
    /// See [`Holds`].
    fn kind(self) -> AsCollection {
        AsCollection
    }
}

impl<T: Collection<M>, M> HoldsCollection<M> for &Holds<T> {}

/// The last choice.
pub trait HoldsData: Sized {
    /// See [`Holds`].
    fn kind(self) -> AsData {
        AsData
    }
}

impl<T: ?Sized> HoldsData for &mut Holds<T> {}

/// `kinds!(Name: constructor [generics], read-only constructor [its generics];)`.
macro_rules! kinds {
    ($($kind:ident: $make:ident [$($all:tt)*], $readable:ident [$($fewer:tt)*];)*) => {$(
        #[doc = concat!("The field is made by [`HostField::", stringify!($make), "`].")]
        pub struct $kind;

        impl $kind {
            /// A field that scripts can change.
            pub fn field<R: Owner + ?Sized, $($all)*>(self, name: &str, get: impl Get<R, T>, get_mut: impl GetMut<R, T>) -> HostField {
                HostField::$make(name, get, get_mut)
            }

            /// A field that scripts can only read.
            pub fn read_only<R: Owner + ?Sized, $($fewer)*>(self, name: &str, get: impl Get<R, T>) -> HostField {
                HostField::$readable(name, get)
            }
        }
    )*};
}

kinds! {
    AsParts: parts [T: Parts<M> + ?Sized, M: 'static], views [T: Parts<M> + ?Sized, M: 'static];
    AsCollection: collection [T: Collection<M> + FieldData<N>, M, N],
        readable_collection [T: Collection<M> + FieldData<N>, M, N];
    AsData: data [T: FieldData<M>, M],
        readable [T: ToOwned<Owned: Crosses<M, Wrapper: IntoScript + 'static>> + ?Sized, M];
}
