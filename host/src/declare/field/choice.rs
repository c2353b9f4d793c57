//! Tells `#[derive(Fields)]` what kind of field a type makes, which its tokens do not show. It works
//! as [the choice for a result](crate::declare::part::choice) does.

use std::marker::PhantomData;

use super::{Collection, FieldData, Get, GetMut, HostField};
use crate::{Crosses, IntoScript, Parts, Resource};

/// The type of a field.
pub struct Holds<T>(pub PhantomData<T>);

/// The first choice.
pub trait HoldsParts<Marker>: Sized {
    /// See [`Holds`].
    fn kind(self) -> AsParts {
        AsParts
    }
}

impl<T: Parts<M>, M> HoldsParts<M> for Holds<T> {}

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

impl<T> HoldsData for &mut Holds<T> {}

/// `kinds!(Name: constructor [generics] [generics if read-only], |name, get, get_mut| read-only field;)`.
macro_rules! kinds {
    ($($kind:ident: $make:ident [$($all:tt)*] [$($fewer:tt)*], |$name:ident, $get:ident, $get_mut:pat_param| $readable:expr;)*) => {$(
        #[doc = concat!("The field is made by [`HostField::", stringify!($make), "`].")]
        pub struct $kind;

        impl $kind {
            /// A field that scripts can change.
            pub fn field<R: Resource, $($all)*>(self, name: &str, get: impl Get<R, T>, get_mut: impl GetMut<R, T>) -> HostField {
                HostField::$make(name, get, get_mut)
            }

            /// A field that scripts can only read.
            pub fn read_only<R: Resource, $($fewer)*>(self, $name: &str, $get: impl Get<R, T>, $get_mut: impl GetMut<R, T>) -> HostField {
                $readable
            }
        }
    )*};
}

kinds! {
    AsParts: parts [T: Parts<M>, M: 'static] [T: Parts<M>, M: 'static],
        |name, get, get_mut| HostField::parts(name, get, get_mut).read_only();
    AsCollection: collection [T: Collection<M> + FieldData<N>, M, N] [T: Collection<M> + FieldData<N>, M, N],
        |name, get, get_mut| HostField::collection(name, get, get_mut).read_only();
    AsData: data [T: FieldData<M>, M] [T: Crosses<M, Wrapper: IntoScript + 'static> + Clone, M],
        |name, get, _| HostField::readable(name, get);
}
