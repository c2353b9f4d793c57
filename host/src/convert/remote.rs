//! Lets another crate's type cross, although Rust forbids a host to implement our traits for it.
//!
//! A host may implement a foreign trait that has one of its own types as an argument. So [`Remote`]
//! takes a marker, which the compiler infers wherever the type has only one such implementation.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet, VecDeque};
use std::hash::Hash;
use std::marker::PhantomData;

use super::detach::Copied;
use crate::arguments::Case;
use crate::declare::parameter::{Input, Source};
use crate::{FromScript, IntoScript, Parameter, Result, Type};

/// Another crate's type, which crosses as a wrapper of the host's own. It can then be a parameter, a
/// result, a constant or a field, also inside an `Option`, a `Result`, a collection or a tuple.
///
/// [`#[remote]`](macro@crate::remote) implements it. By hand, with the wrapper as the marker:
///
/// ```
/// use std::num::Wrapping;
///
/// #[derive(lozenge::Data)]
/// struct Tick(u16);
///
/// impl lozenge::Remote<Tick> for Wrapping<u16> {
///     type Wrapper = Tick;
///
///     fn wrap(self) -> Tick { Tick(self.0) }
///     fn unwrap(tick: Tick) -> Self { Wrapping(tick.0) }
/// }
///
/// let next = |tick: Wrapping<u16>| (tick + Wrapping(1)).0;
/// let engine = lozenge::Engine::builder().function("next", next).build()?;
/// assert_eq!(engine.eval::<i64>("next(Tick(65535))")?, 0);
/// # Ok::<(), lozenge::Error>(())
/// ```
pub trait Remote<Marker>: Sized {
    /// The type that crosses in its place.
    type Wrapper;

    /// Makes the wrapper.
    fn wrap(self) -> Self::Wrapper;

    /// Takes the value out of the wrapper.
    fn unwrap(wrapper: Self::Wrapper) -> Self;
}

/// A type that can be given to a script: one that is [`IntoScript`] or [`Remote`].
///
/// `Marker` only keeps the implementations apart, and is always inferred.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be given to a script",
    note = "plain data takes `#[derive(lozenge::Data)]`, a resource `#[lozenge::resource]`, and \
            another crate's type `#[lozenge::remote]`"
)]
pub trait Crosses<Marker>: Sized {
    #[doc(hidden)]
    type Wrapper;

    #[doc(hidden)]
    fn wrap(self) -> Self::Wrapper;

    #[doc(hidden)]
    fn unwrap(wrapper: Self::Wrapper) -> Self;
}

/// The marker of what crosses through the [`Remote`] implementation that has the marker `M`.
pub struct Via<M>(PhantomData<M>);

impl<T: IntoScript> Crosses<()> for T {
    type Wrapper = T;

    #[inline(always)]
    fn wrap(self) -> T {
        self
    }

    #[inline(always)]
    fn unwrap(wrapper: T) -> T {
        wrapper
    }
}

impl<T: Remote<M>, M> Crosses<Via<M>> for T {
    type Wrapper = T::Wrapper;

    #[inline(always)]
    fn wrap(self) -> T::Wrapper {
        Remote::wrap(self)
    }

    #[inline(always)]
    fn unwrap(wrapper: T::Wrapper) -> T {
        Remote::unwrap(wrapper)
    }
}

/// `containers!([generics] marker, container => its wrapper, |value| body;)`. In the body, `convert`
/// wraps or unwraps one of the container's parts.
macro_rules! containers {
    ($convert:ident $([$($generics:tt)*] $marker:ty, $ty:ty => $wrapper:ty, |$value:pat_param| $body:expr;)*) => {$(
        impl<$($generics)*> Remote<$marker> for $ty {
            type Wrapper = $wrapper;

            fn wrap(self) -> $wrapper {
                macro_rules! $convert {
                    ($T:ident $M:ty) => { <$T as Crosses<$M>>::wrap };
                }
                let $value = self;
                $body
            }

            fn unwrap($value: $wrapper) -> Self {
                macro_rules! $convert {
                    ($T:ident $M:ty) => { <$T as Crosses<$M>>::unwrap };
                }
                $body
            }
        }
    )*};
}

// The marker of a tuple or a map says which is its first remote part, so that only one fits.
containers! {
    convert
    [T: Remote<M>, M] Via<M>, Option<T> => Option<T::Wrapper>, |it| it.map(convert!(T Via<M>));
    [T: Remote<M>, M] Via<M>, Copied<T> => Copied<T::Wrapper>, |it| Copied(convert!(T Via<M>)(it.0));
    [T: Remote<M>, M, E] Via<M>, Result<T, E> => Result<T::Wrapper, E>, |it| it.map(convert!(T Via<M>));
    [T: Remote<M>, M, const N: usize] Via<M>, [T; N] => [T::Wrapper; N], |it| it.map(convert!(T Via<M>));
    [T: Remote<M>, M] Via<M>, Vec<T> => Vec<T::Wrapper>,
        |it| it.into_iter().map(convert!(T Via<M>)).collect();
    [T: Remote<M>, M] Via<M>, VecDeque<T> => VecDeque<T::Wrapper>,
        |it| it.into_iter().map(convert!(T Via<M>)).collect();
    [T: Remote<M, Wrapper: Eq + Hash> + Eq + Hash, M] Via<M>, HashSet<T> => HashSet<T::Wrapper>,
        |it| it.into_iter().map(convert!(T Via<M>)).collect();
    [T: Remote<M, Wrapper: Ord> + Ord, M] Via<M>, BTreeSet<T> => BTreeSet<T::Wrapper>,
        |it| it.into_iter().map(convert!(T Via<M>)).collect();
    [K: Remote<M, Wrapper: Eq + Hash> + Eq + Hash, M, V: Crosses<N>, N] (Via<M>, N),
        HashMap<K, V> => HashMap<K::Wrapper, V::Wrapper>,
        |it| it.into_iter().map(|(k, v)| (convert!(K Via<M>)(k), convert!(V N)(v))).collect();
    [K: IntoScript + Eq + Hash, V: Remote<M>, M] ((), M), HashMap<K, V> => HashMap<K, V::Wrapper>,
        |it| it.into_iter().map(|(k, v)| (k, convert!(V Via<M>)(v))).collect();
    [K: Remote<M, Wrapper: Ord> + Ord, M, V: Crosses<N>, N] (Via<M>, N),
        BTreeMap<K, V> => BTreeMap<K::Wrapper, V::Wrapper>,
        |it| it.into_iter().map(|(k, v)| (convert!(K Via<M>)(k), convert!(V N)(v))).collect();
    [K: IntoScript + Ord, V: Remote<M>, M] ((), M), BTreeMap<K, V> => BTreeMap<K, V::Wrapper>,
        |it| it.into_iter().map(|(k, v)| (k, convert!(V Via<M>)(v))).collect();
    [A: Remote<M>, M, B: Crosses<N>, N] (Via<M>, N), (A, B) => (A::Wrapper, B::Wrapper),
        |(a, b)| (convert!(A Via<M>)(a), convert!(B N)(b));
    [A: IntoScript, B: Remote<M>, M] ((), M), (A, B) => (A, B::Wrapper),
        |(a, b)| (a, convert!(B Via<M>)(b));
    [A: Remote<M>, M, B: Crosses<N>, N, C: Crosses<O>, O] (Via<M>, N, O),
        (A, B, C) => (A::Wrapper, B::Wrapper, C::Wrapper),
        |(a, b, c)| (convert!(A Via<M>)(a), convert!(B N)(b), convert!(C O)(c));
    [A: IntoScript, B: Remote<M>, M, C: Crosses<O>, O] ((), Via<M>, O),
        (A, B, C) => (A, B::Wrapper, C::Wrapper),
        |(a, b, c)| (a, convert!(B Via<M>)(b), convert!(C O)(c));
    [A: IntoScript, B: IntoScript, C: Remote<M>, M] ((), (), M), (A, B, C) => (A, B, C::Wrapper),
        |(a, b, c)| (a, b, convert!(C Via<M>)(c));
}

impl<T, M> Parameter<Via<M>> for T
where
    T: Remote<M, Wrapper: FromScript + 'static> + 'static,
{
    const TYPE: Type = <T::Wrapper as FromScript>::TYPE;
    type Storage = Option<T::Wrapper>;
    type Item<'a> = T;

    #[inline(always)]
    fn prepare(input: Input<'_>) -> Result<Self::Storage> {
        <T::Wrapper as Parameter<Case<0>>>::prepare(input)
    }

    #[inline(always)]
    fn item<'a>(storage: &'a mut Self::Storage, source: Source<'a>) -> Result<T> {
        <T::Wrapper as Parameter<Case<0>>>::item(storage, source).map(Remote::unwrap)
    }
}

impl<T, M> Parameter<(Via<M>,)> for &T
where
    T: Remote<M, Wrapper: FromScript + 'static> + 'static,
{
    const TYPE: Type = <T::Wrapper as FromScript>::TYPE;
    type Storage = (Option<T::Wrapper>, Option<T>);
    type Item<'a> = &'a T;

    #[inline(always)]
    fn prepare(input: Input<'_>) -> Result<Self::Storage> {
        Ok((<T as Parameter<Via<M>>>::prepare(input)?, None))
    }

    #[inline(always)]
    fn item<'a>((wrapper, value): &'a mut Self::Storage, source: Source<'a>) -> Result<&'a T> {
        Ok(value.insert(<T as Parameter<Via<M>>>::item(wrapper, source)?))
    }
}

impl<T, M> Parameter<[Via<M>; 0]> for &[T]
where
    T: Remote<M, Wrapper: FromScript + 'static> + 'static,
{
    const TYPE: Type = <T::Wrapper as FromScript>::SEQUENCE;
    type Storage = (Option<Vec<T::Wrapper>>, Option<Vec<T>>);
    type Item<'a> = &'a [T];

    fn prepare(input: Input<'_>) -> Result<Self::Storage> {
        <&Vec<T> as Parameter<(Via<Via<M>>,)>>::prepare(input)
    }

    fn item<'a>(storage: &'a mut Self::Storage, source: Source<'a>) -> Result<&'a [T]> {
        <&Vec<T> as Parameter<(Via<Via<M>>,)>>::item(storage, source).map(Vec::as_slice)
    }
}
