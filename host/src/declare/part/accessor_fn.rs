//! The Rust functions that can be accessors, for each number of parameters.
//!
//! An accessor runs many times with one set of arguments, so it keeps them and borrows or clones
//! them for each run. A tracked argument cannot be kept. Its type is accepted here all the same, so
//! that building the engine can say what is wrong with it.

use lozenge_lang::store::Word;

use super::found::Found;
use crate::arguments::Case;
use crate::convert::remote::Via;
use crate::declare::function::Binding;
use crate::declare::parameter::{Input, Parameter};
use crate::loan::Borrow;
use crate::{Callback, Context, FromScript, Owner, Reader, Remote, Resource, Result, Type};

/// A function that can be an [accessor](crate::HostFunction::accessor). It borrows a resource, takes
/// plain data that is `Clone`, and returns a reference to [`Parts`](crate::Parts), perhaps inside an
/// `Option` or a `Result`. It must be a named function, since Rust infers no borrowed result for a
/// closure.
///
/// `Marker` only keeps the implementations apart, and is always inferred.
#[diagnostic::on_unimplemented(
    message = "this function cannot give a script a part of a resource",
    note = "it must borrow a resource, take plain data that is `Clone`, and return a reference to a \
            resource or to a slice, a `Vec` or a map of resources"
)]
pub trait AccessorFn<Marker>: Clone + Send + Sync + 'static {
    #[doc(hidden)]
    const PARAMETERS: &'static [Type];

    #[doc(hidden)]
    type Kept: Clone + Send + Sync + 'static;

    /// The result, for the types that follow from it.
    #[doc(hidden)]
    type Found: Found<'static, Self::Shape, Key = Self::Key, Made = Self::Made>;

    #[doc(hidden)]
    type Key: FromScript + Send + Sync + 'static;

    #[doc(hidden)]
    type Made: crate::IntoScript + 'static;

    /// The marker of the result.
    #[doc(hidden)]
    type Shape;

    /// Reads all the arguments, of which `receiver` is the first.
    #[doc(hidden)]
    fn keep(receiver: Input<'_>, binding: &Binding, args: &[Word]) -> Result<Self::Kept>;

    /// Gives `None` if `whole` is not what the function borrows.
    #[doc(hidden)]
    fn find<'a>(
        &self,
        whole: Borrow<'a>,
        kept: &'a Self::Kept,
    ) -> Option<impl Found<'a, Self::Shape, Key = Self::Key, Made = Self::Made>>;
}

/// A parameter of an accessor.
pub trait Keep<Marker>: Parameter<Marker> {
    type Kept: Clone + Send + Sync + 'static;

    fn keep(input: Input<'_>) -> Result<Self::Kept>;

    /// The argument for one run. The first resource takes `whole`.
    fn again<'a>(kept: &'a Self::Kept, whole: &mut Option<Borrow<'a>>) -> Option<Self::Item<'a>>;
}

/// `plain!([generics] marker, parameter => kept type, |kept| argument;)`, any number of times.
macro_rules! plain {
    ($([$($T:ident)?] $marker:ty, $ty:ty => $kept:ty, |$name:ident| $again:expr;)*) => {$(
        impl$(<$T: FromScript + Clone + Send + Sync + 'static>)? Keep<$marker> for $ty {
            type Kept = $kept;

            #[inline(always)]
            fn keep(Input { heap, site, word, expected, .. }: Input<'_>) -> Result<$kept> {
                Reader::convert(heap, site, expected, word)
            }

            #[inline(always)]
            fn again<'a>($name: &'a $kept, _: &mut Option<Borrow<'a>>) -> Option<Self::Item<'a>> {
                Some($again)
            }
        }
    )*};
}

plain! {
    [T] Case<0>, T => T, |kept| kept.clone();
    [T] Case<1>, &T => T, |kept| kept;
    [T] (), &[T] => Vec<T>, |kept| kept;
    [] (), &str => String, |kept| kept;
    [] (), Option<&str> => Option<String>, |kept| kept.as_deref();
}

impl<T, M> Keep<Via<M>> for T
where
    T: Remote<M, Wrapper: FromScript + Clone + Send + Sync + 'static> + 'static,
{
    type Kept = T::Wrapper;

    #[inline(always)]
    fn keep(input: Input<'_>) -> Result<T::Wrapper> {
        <T::Wrapper as Keep<Case<0>>>::keep(input)
    }

    #[inline(always)]
    fn again<'a>(kept: &'a T::Wrapper, _: &mut Option<Borrow<'a>>) -> Option<T> {
        Some(T::unwrap(kept.clone()))
    }
}

/// `tracked!([generics] marker, parameter, |whole| argument;)`, any number of times.
macro_rules! tracked {
    ($([$($generics:tt)*] $marker:ty, $ty:ty, |$whole:pat_param| $again:expr;)*) => {$(
        impl<$($generics)*> Keep<$marker> for $ty
        {
            type Kept = ();

            #[inline(always)]
            fn keep(_: Input<'_>) -> Result<()> {
                Ok(())
            }

            #[inline(always)]
            fn again<'a>((): &'a (), $whole: &mut Option<Borrow<'a>>) -> Option<Self::Item<'a>> {
                $again
            }
        }
    )*};
}

tracked! {
    [R: Owner + ?Sized] Case<2>, &R, |whole| R::downcast(whole.take()?.into_view());
    [R: Owner + ?Sized] (), &mut R, |whole| match whole.take()? {
        Borrow::Exclusive(object) => R::downcast_mut(object),
        Borrow::View(_) => None,
    };
    [R: Resource] Case<3>, R, |_| None;
    [A: crate::Arguments + 'static, R: FromScript + 'static] (), Callback<'_, A, R>, |_| None;
    [] (), Context<'_>, |_| None;
}

/// Names the result of a function for each lifetime of its arguments, which a `Fn` bound cannot do.
pub trait Finds<'a, Items, Shape> {
    type Key;
    type Made;
    type Found: Found<'a, Shape, Key = Self::Key, Made = Self::Made>;

    fn call_with(&self, items: Items) -> Self::Found;
}

macro_rules! accessor_fn {
    () => {};
    ($($P:ident $M:ident $index:tt)+) => {
        impl<'a, F: Fn($($P),+) -> R, R: Found<'a, S>, S, $($P),+> Finds<'a, ($($P,)+), S> for F {
            type Key = R::Key;
            type Made = R::Made;
            type Found = R;

            #[inline(always)]
            fn call_with(&self, items: ($($P,)+)) -> R {
                self($(items.$index),+)
            }
        }

        impl<F, R, S, $($P, $M),+> AccessorFn<fn($($P, $M),+) -> (R, S)> for F
        where
            F: Fn($($P),+) -> R + Clone + Send + Sync + 'static,
            F: for<'a> Finds<'a, ($($P::Item<'a>,)+), S, Key = R::Key, Made = R::Made>,
            R: Found<'static, S>,
            $($P: Keep<$M> + 'static, $M: 'static,)+
        {
            const PARAMETERS: &'static [Type] = &[$($P::TYPE),+];
            type Kept = ($($P::Kept,)+);
            type Found = R;
            type Key = R::Key;
            type Made = R::Made;
            type Shape = S;

            #[inline(always)]
            fn keep(Input { heap, site, .. }: Input<'_>, binding: &Binding, args: &[Word]) -> Result<Self::Kept> {
                Ok(($({
                    let expected = const { $P::TYPE.is_open() }.then(|| &binding.parameters[$index]);
                    $P::keep(Input { heap, site, word: args[$index], expected, detached: true })?
                },)+))
            }

            #[inline(always)]
            fn find<'a>(
                &self,
                whole: Borrow<'a>,
                kept: &'a Self::Kept,
            ) -> Option<impl Found<'a, S, Key = R::Key, Made = R::Made>> {
                let whole = &mut Some(whole);
                let items = ($($P::again(&kept.$index, whole)?,)+);
                Some(<F as Finds<'a, ($($P::Item<'a>,)+), S>>::call_with(self, items))
            }
        }
    };
}

for_each_arity!(accessor_fn);
