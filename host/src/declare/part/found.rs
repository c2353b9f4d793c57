//! The Rust types that an accessor can return, and what scripts get for them.

use std::any::Any;
use std::collections::{BTreeMap, HashMap, VecDeque};
use std::hash::{BuildHasher, Hash};
use std::marker::PhantomData;
use std::sync::Arc;

use lozenge_lang::diagnostic::Code;
use lozenge_lang::store::part::Path;
use lozenge_lang::store::{Fault, Word};

use crate::convert::types::Kind;
use crate::loan::Borrow;
use crate::{
    Borrowing, Crosses, Erased, FromScript, IntoScript, Owner, Reader, Resource, Result, Type,
    Writer, Written,
};

/// A resource or a collection of resources, which an [accessor](crate::HostFunction::accessor) can
/// return by reference.
///
/// | Rust | Script |
/// |---|---|
/// | a [`Resource`] `R`, or an [`Erased`] | a part |
/// | `Option<R>` | an `Option` of a part |
/// | `[R]`, `[R; N]`, `Vec<R>`, `VecDeque<R>` | a `List` of parts |
/// | `HashMap<K, R>`, `BTreeMap<K, R>` | a `Map` of parts |
///
/// Each `R` may be in a `Box`, and `K` may be a [`Remote`](crate::Remote) type. `Marker` only keeps the
/// implementations apart, and is always inferred.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a resource or a collection of resources, so it has no parts",
    note = "scripts change plain data through a field, or through a getter and a setter"
)]
pub trait Parts<Marker>: 'static {
    #[doc(hidden)]
    type Part: Owner + ?Sized;

    /// What picks one of the parts.
    #[doc(hidden)]
    type Key: FromScript + Send + Sync + 'static;

    /// The same collection, of `P`s.
    #[doc(hidden)]
    type Made<P: IntoScript + 'static>: IntoScript + 'static;

    #[doc(hidden)]
    fn part(&self, key: &Self::Key) -> Option<&Self::Part>;

    #[doc(hidden)]
    fn part_mut(&mut self, key: &Self::Key) -> Option<&mut Self::Part>;

    #[doc(hidden)]
    fn map_parts<P: IntoScript + 'static>(
        &self,
        make: impl FnMut(Self::Key, &Self::Part) -> P,
    ) -> Self::Made<P>;

    #[doc(hidden)]
    fn count(&self) -> usize {
        1
    }

    /// The failure of indexing with a key that is not there.
    #[doc(hidden)]
    fn missing(&self, _key: &Self::Key) -> Fault {
        missing_key()
    }
}

#[cold]
pub(crate) fn missing_key() -> Fault {
    Fault::new(Code::Index, "the map has no such key")
}

/// A resource, or a `Box` of one.
pub trait Element<Marker>: 'static {
    type Part: Resource;

    fn resource(&self) -> &Self::Part;

    fn resource_mut(&mut self) -> &mut Self::Part;
}

macro_rules! elements {
    ($($marker:ty, $ty:ty;)*) => {$(
        impl<R: Resource> Element<$marker> for $ty {
            type Part = R;

            #[inline(always)]
            fn resource(&self) -> &R {
                self
            }

            #[inline(always)]
            fn resource_mut(&mut self) -> &mut R {
                self
            }
        }
    )*};
}

elements!((), R; Box<()>, Box<R>;);

#[diagnostic::do_not_recommend]
impl<E: Element<M>, M> Parts<[M; 0]> for E {
    type Part = E::Part;
    type Key = ();
    type Made<P: IntoScript + 'static> = P;

    fn part(&self, (): &()) -> Option<&E::Part> {
        Some(self.resource())
    }

    fn part_mut(&mut self, (): &()) -> Option<&mut E::Part> {
        Some(self.resource_mut())
    }

    #[inline(always)]
    fn map_parts<P: IntoScript + 'static>(&self, mut make: impl FnMut((), &E::Part) -> P) -> P {
        make((), self.resource())
    }
}

#[diagnostic::do_not_recommend]
impl<B: Borrowing> Parts<()> for Erased<B> {
    type Part = Self;
    type Key = ();
    type Made<P: IntoScript + 'static> = P;

    fn part(&self, (): &()) -> Option<&Self> {
        Some(self)
    }

    fn part_mut(&mut self, (): &()) -> Option<&mut Self> {
        Some(self)
    }

    #[inline(always)]
    fn map_parts<P: IntoScript + 'static>(&self, mut make: impl FnMut((), &Self) -> P) -> P {
        make((), self)
    }
}

impl<E: Element<M>, M> Parts<(M,)> for Option<E> {
    type Part = E::Part;
    type Key = ();
    type Made<P: IntoScript + 'static> = Option<P>;

    fn part(&self, (): &()) -> Option<&E::Part> {
        self.as_ref().map(E::resource)
    }

    fn part_mut(&mut self, (): &()) -> Option<&mut E::Part> {
        self.as_mut().map(E::resource_mut)
    }

    #[inline(always)]
    fn map_parts<P: IntoScript + 'static>(
        &self,
        mut make: impl FnMut((), &E::Part) -> P,
    ) -> Option<P> {
        self.as_ref().map(|part| make((), part.resource()))
    }
}

macro_rules! sequences {
    ($([$($generics:tt)*] $ty:ty;)*) => {$(
        impl<E: Element<M>, M, $($generics)*> Parts<(M,)> for $ty {
            type Part = E::Part;
            type Key = i64;
            type Made<P: IntoScript + 'static> = Vec<P>;

            fn part(&self, &index: &i64) -> Option<&E::Part> {
                self.get(usize::try_from(index).ok()?).map(E::resource)
            }

            fn part_mut(&mut self, &index: &i64) -> Option<&mut E::Part> {
                self.get_mut(usize::try_from(index).ok()?).map(E::resource_mut)
            }

            fn map_parts<P: IntoScript + 'static>(&self, mut make: impl FnMut(i64, &E::Part) -> P) -> Vec<P> {
                (0..).zip(self).map(|(index, part)| make(index, part.resource())).collect()
            }

            fn count(&self) -> usize {
                self.len()
            }

            fn missing(&self, &index: &i64) -> Fault {
                Fault::out_of_bounds(index, self.len())
            }
        }
    )*};
}

sequences!([] [E]; [const N: usize] [E; N]; [] Vec<E>; [] VecDeque<E>;);

/// A map on its way to a script, in the order of the host's.
pub struct Pairs<K, V>(Vec<(K, V)>);

impl<K: IntoScript, V: IntoScript> IntoScript for Pairs<K, V> {
    const TYPE: Type = Type(Kind::Map(&K::TYPE, &V::TYPE));

    fn into_script(self, writer: Writer<'_>) -> Result<Written> {
        writer.map(self.0.into_iter())
    }
}

/// The key of a map, which is converted once and not at each use of its part.
pub struct MapKey<K, M>(K, PhantomData<fn() -> M>);

impl<K: Crosses<M, Wrapper: FromScript>, M> FromScript for MapKey<K, M> {
    const TYPE: Type = <K::Wrapper as FromScript>::TYPE;

    #[inline(always)]
    fn from_script(reader: Reader<'_>) -> Result<Self> {
        Ok(MapKey(K::unwrap(FromScript::from_script(reader)?), PhantomData))
    }
}

macro_rules! maps {
    ($([$($generics:tt)*] $ty:ty;)*) => {$(
        impl<E: Element<M>, M, N: 'static, $($generics)*> Parts<(M, N)> for $ty
        where
            K: Crosses<N, Wrapper: FromScript + IntoScript + 'static> + Clone + Send + Sync + 'static,
        {
            type Part = E::Part;
            type Key = MapKey<K, N>;
            type Made<P: IntoScript + 'static> = Pairs<K::Wrapper, P>;

            fn part(&self, key: &Self::Key) -> Option<&E::Part> {
                self.get(&key.0).map(E::resource)
            }

            fn part_mut(&mut self, key: &Self::Key) -> Option<&mut E::Part> {
                self.get_mut(&key.0).map(E::resource_mut)
            }

            fn map_parts<P: IntoScript + 'static>(&self, mut make: impl FnMut(Self::Key, &E::Part) -> P) -> Pairs<K::Wrapper, P> {
                let pair = |(key, part): (&K, &E)| {
                    (key.clone().wrap(), make(MapKey(key.clone(), PhantomData), part.resource()))
                };
                Pairs(self.iter().map(pair).collect())
            }

            fn count(&self) -> usize {
                self.len()
            }
        }
    )*};
}

maps!([K: Eq + Hash, S: BuildHasher + 'static] HashMap<K, E, S>; [K: Ord] BTreeMap<K, E>;);

/// Where a part lies. The words are borrowed.
pub enum Location {
    /// It is the accessor's receiver itself.
    Same(Word),
    /// It is at the end of a path from this root.
    Inside(Word, Arc<Path>),
}

/// A part on its way to a script.
pub struct NewPart<R: ?Sized, const IS_VIEW: bool>(Location, PhantomData<fn(&R)>);

impl<R: ?Sized, const IS_VIEW: bool> From<Location> for NewPart<R, IS_VIEW> {
    #[inline(always)]
    fn from(location: Location) -> Self {
        NewPart(location, PhantomData)
    }
}

impl<R: Owner + ?Sized, const IS_VIEW: bool> IntoScript for NewPart<R, IS_VIEW> {
    const TYPE: Type = if IS_VIEW { R::TYPES.viewed_part } else { R::TYPES.part };

    #[inline]
    fn into_script(self, writer: Writer<'_>) -> Result<Written> {
        Ok(Written(match self.0 {
            Location::Same(receiver) => writer.heap.retain(receiver),
            Location::Inside(root, path) => writer.heap.new_part(root, path)?,
        }))
    }
}

/// The result of an accessor, which borrows for `'a`.
#[diagnostic::on_unimplemented(
    message = "an accessor cannot return `{Self}`",
    note = "it returns a reference to a resource or to a slice, a `Vec` or a map of resources, \
            perhaps inside an `Option` or a `Result`",
    note = "scripts change plain data through a field, or through a getter and a setter"
)]
pub trait Found<'a, Marker>: Sized {
    type Key: FromScript + Send + Sync + 'static;
    /// One part, as scripts get it.
    type Part: IntoScript + From<Location> + 'static;
    /// The whole result, as scripts get it.
    type Made: IntoScript + 'static;

    /// Whether it is a list or a map, with nothing around it.
    const IS_COLLECTION: bool = false;

    fn select(self, key: &Self::Key) -> Option<Borrow<'a>>;

    fn describe(self, locate: &mut impl FnMut(Self::Key, &dyn Any) -> Location) -> Self::Made;

    /// The length of a collection.
    fn count(self) -> usize {
        0
    }

    /// Fails as indexing does, unless a collection has the key.
    fn require(self, _key: &Self::Key) -> Result<(), Fault> {
        Err(missing_key())
    }
}

macro_rules! references {
    ($($ty:ty: $is_view:literal, $part:ident, $upcast:ident, $borrow:ident;)*) => {$(
        impl<'a, 'b: 'a, T: Parts<M> + ?Sized, M> Found<'a, M> for $ty {
            type Key = T::Key;
            type Part = NewPart<T::Part, $is_view>;
            type Made = T::Made<Self::Part>;

            const IS_COLLECTION: bool = matches!(Self::Made::TYPE.0, Kind::List(_) | Kind::Map(..));

            #[inline(always)]
            fn select(self, key: &T::Key) -> Option<Borrow<'a>> {
                Some(Borrow::$borrow(Owner::$upcast(T::$part(self, key)?)))
            }

            #[inline(always)]
            fn describe(self, locate: &mut impl FnMut(T::Key, &dyn Any) -> Location) -> Self::Made {
                T::map_parts(self, |key, part| locate(key, Owner::upcast(part)).into())
            }

            fn count(self) -> usize {
                T::count(self)
            }

            #[inline(always)]
            fn require(self, key: &T::Key) -> Result<(), Fault> {
                T::part(self, key).map(|_| ()).ok_or_else(|| T::missing(self, key))
            }
        }
    )*};
}

references!(&'b T: true, part, upcast, View; &'b mut T: false, part_mut, upcast_mut, Exclusive;);

impl<'a, T: Found<'a, M>, M> Found<'a, M> for Option<T> {
    type Key = T::Key;
    type Part = T::Part;
    type Made = Option<T::Made>;

    #[inline(always)]
    fn select(self, key: &T::Key) -> Option<Borrow<'a>> {
        self?.select(key)
    }

    #[inline(always)]
    fn describe(self, locate: &mut impl FnMut(T::Key, &dyn Any) -> Location) -> Self::Made {
        self.map(|found| found.describe(locate))
    }
}

impl<'a, T: Found<'a, M>, M, E: 'static> Found<'a, M> for Result<T, E>
where
    Result<T::Made, E>: IntoScript,
{
    type Key = T::Key;
    type Part = T::Part;
    type Made = Result<T::Made, E>;

    #[inline(always)]
    fn select(self, key: &T::Key) -> Option<Borrow<'a>> {
        self.ok()?.select(key)
    }

    #[inline(always)]
    fn describe(self, locate: &mut impl FnMut(T::Key, &dyn Any) -> Location) -> Self::Made {
        self.map(|found| found.describe(locate))
    }
}
