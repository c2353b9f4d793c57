//! Tells `#[derive(Fields)]` what kind of field a type makes, which its tokens do not show. It works
//! as [the choice for a result](crate::declare::part::choice) does.

use std::marker::PhantomData;

use super::{Collection, Get, GetMut, HostField};
use crate::{FromScript, IntoScript, Parts, Resource};

/// The type of a field.
pub struct Holds<T>(pub PhantomData<T>);

impl<T: Parts> Holds<T> {
    /// The first choice.
    pub fn kind(self) -> AsParts {
        AsParts
    }
}

/// The second choice.
pub trait HoldsCollection: Sized {
    /// See [`Holds`].
    fn kind(self) -> AsCollection {
        AsCollection
    }
}

impl<T: Collection> HoldsCollection for Holds<T> {}

/// The last choice.
pub trait HoldsData: Sized {
    /// See [`Holds`].
    fn kind(self) -> AsData {
        AsData
    }
}

impl<T> HoldsData for &Holds<T> {}

/// Plain data that a field can hold.
#[diagnostic::on_unimplemented(
    message = "scripts cannot use a field of type `{Self}`",
    note = "a field holds resources, or plain data that is `Clone`",
    note = "`#[lozenge(skip)]` hides it from scripts, and `#[lozenge(read_only)]` needs no `FromScript`"
)]
pub trait FieldData: IntoScript + FromScript + Clone + 'static {}

#[diagnostic::do_not_recommend]
impl<T: IntoScript + FromScript + Clone + 'static> FieldData for T {}

/// `kind!(Name: constructor, [bounds], [bounds if read-only] |name, get, get_mut| read-only field)`.
macro_rules! kinds {
    ($($kind:ident: $make:ident, [$($bounds:tt)*], [$($fewer:tt)*] |$name:ident, $get:ident, $get_mut:pat_param| $readable:expr;)*) => {$(
        #[doc = concat!("The field is made by [`HostField::", stringify!($make), "`].")]
        pub struct $kind;

        impl $kind {
            /// A field that scripts can change.
            pub fn field<R: Resource, T: $($bounds)*>(self, name: &str, get: impl Get<R, T>, get_mut: impl GetMut<R, T>) -> HostField {
                HostField::$make(name, get, get_mut)
            }

            /// A field that scripts can only read.
            pub fn read_only<R: Resource, T: $($fewer)*>(self, $name: &str, $get: impl Get<R, T>, $get_mut: impl GetMut<R, T>) -> HostField {
                $readable
            }
        }
    )*};
}

kinds! {
    AsParts: parts, [Parts], [Parts] |name, get, get_mut| HostField::parts(name, get, get_mut).read_only();
    AsCollection: collection, [Collection], [Collection]
        |name, get, get_mut| HostField::collection(name, get, get_mut).read_only();
    AsData: data, [FieldData], [IntoScript + Clone + 'static] |name, get, _| HostField::readable(name, get);
}
