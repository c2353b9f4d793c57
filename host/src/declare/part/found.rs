//! The Rust types that an accessor can return, and what scripts get for them.

use std::any::Any;
use std::collections::{BTreeMap, HashMap, VecDeque};
use std::hash::{BuildHasher, Hash};
use std::marker::PhantomData;
use std::sync::Arc;

use lozenge_lang::diagnostic::Code;
use lozenge_lang::store::part::Path;
use lozenge_lang::store::{Fault, Word};

use crate::convert::types::{Kind, Passing};
use crate::loan::Borrow;
use crate::{FromScript, IntoScript, Resource, Result, Type, Writer, Written};

/// A resource or a collection of resources, which an [accessor](crate::HostFunction::accessor) can
/// return by reference.
///
/// | Rust | Script |
/// |---|---|
/// | a [`Resource`] `R` | a part |
/// | `Option<R>` | an `Option` of a part |
/// | `[R]`, `[R; N]`, `Vec<R>`, `VecDeque<R>` | a `List` of parts |
/// | `HashMap<K, R>`, `BTreeMap<K, R>` | a `Map` of parts |
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a resource or a collection of resources, so it has no parts",
    note = "scripts change plain data through a field, or through a getter and a setter"
)]
pub trait Parts: 'static {
    #[doc(hidden)]
    type Part: Resource;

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

#[diagnostic::do_not_recommend]
impl<R: Resource> Parts for R {
    type Part = R;
    type Key = ();
    type Made<P: IntoScript + 'static> = P;

    fn part(&self, (): &()) -> Option<&R> {
        Some(self)
    }

    fn part_mut(&mut self, (): &()) -> Option<&mut R> {
        Some(self)
    }

    fn map_parts<P: IntoScript + 'static>(&self, mut make: impl FnMut((), &R) -> P) -> P {
        make((), self)
    }
}

impl<R: Resource> Parts for Option<R> {
    type Part = R;
    type Key = ();
    type Made<P: IntoScript + 'static> = Option<P>;

    fn part(&self, (): &()) -> Option<&R> {
        self.as_ref()
    }

    fn part_mut(&mut self, (): &()) -> Option<&mut R> {
        self.as_mut()
    }

    fn map_parts<P: IntoScript + 'static>(&self, mut make: impl FnMut((), &R) -> P) -> Option<P> {
        self.as_ref().map(|part| make((), part))
    }
}

macro_rules! sequences {
    ($([$($generics:tt)*] $ty:ty;)*) => {$(
        impl<R: Resource, $($generics)*> Parts for $ty {
            type Part = R;
            type Key = i64;
            type Made<P: IntoScript + 'static> = Vec<P>;

            fn part(&self, &index: &i64) -> Option<&R> {
                self.get(usize::try_from(index).ok()?)
            }

            fn part_mut(&mut self, &index: &i64) -> Option<&mut R> {
                self.get_mut(usize::try_from(index).ok()?)
            }

            fn map_parts<P: IntoScript + 'static>(&self, mut make: impl FnMut(i64, &R) -> P) -> Vec<P> {
                (0..).zip(self).map(|(index, part)| make(index, part)).collect()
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

sequences!([] [R]; [const N: usize] [R; N]; [] Vec<R>; [] VecDeque<R>;);

/// A map on its way to a script, in the order of the host's.
pub struct Pairs<K, V>(Vec<(K, V)>);

impl<K: IntoScript, V: IntoScript> IntoScript for Pairs<K, V> {
    const TYPE: Type = Type(Kind::Map(&K::TYPE, &V::TYPE));

    fn into_script(self, writer: Writer<'_>) -> Result<Written> {
        writer.map(self.0.into_iter())
    }
}

macro_rules! maps {
    ($([$($generics:tt)*] $ty:ty;)*) => {$(
        impl<R: Resource, $($generics)*> Parts for $ty
        where
            K: FromScript + IntoScript + Clone + Send + Sync + 'static,
        {
            type Part = R;
            type Key = K;
            type Made<P: IntoScript + 'static> = Pairs<K, P>;

            fn part(&self, key: &K) -> Option<&R> {
                self.get(key)
            }

            fn part_mut(&mut self, key: &K) -> Option<&mut R> {
                self.get_mut(key)
            }

            fn map_parts<P: IntoScript + 'static>(&self, mut make: impl FnMut(K, &R) -> P) -> Pairs<K, P> {
                Pairs(self.iter().map(|(key, part)| (key.clone(), make(key.clone(), part))).collect())
            }

            fn count(&self) -> usize {
                self.len()
            }
        }
    )*};
}

maps!([K: Eq + Hash, S: BuildHasher + 'static] HashMap<K, R, S>; [K: Ord] BTreeMap<K, R>;);

/// Where a part lies. The words are borrowed.
pub enum Location {
    /// It is the accessor's receiver itself.
    Same(Word),
    /// It is at the end of a path from this root.
    Inside(Word, Arc<Path>),
}

/// A part on its way to a script.
pub struct NewPart<R, const IS_VIEW: bool>(Location, PhantomData<fn() -> R>);

impl<R, const IS_VIEW: bool> From<Location> for NewPart<R, IS_VIEW> {
    #[inline(always)]
    fn from(location: Location) -> Self {
        NewPart(location, PhantomData)
    }
}

impl<R: Resource, const IS_VIEW: bool> IntoScript for NewPart<R, IS_VIEW> {
    const TYPE: Type =
        Type::passing::<R>(if IS_VIEW { Passing::OwnedView } else { Passing::Owned });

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
pub trait Found<'a>: Sized {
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
    ($($ty:ty: $is_view:literal, $part:ident, $borrow:ident;)*) => {$(
        impl<'a, 'b: 'a, T: Parts + ?Sized> Found<'a> for $ty {
            type Key = T::Key;
            type Part = NewPart<T::Part, $is_view>;
            type Made = T::Made<Self::Part>;

            const IS_COLLECTION: bool = matches!(Self::Made::TYPE.0, Kind::List(_) | Kind::Map(..));

            #[inline(always)]
            fn select(self, key: &T::Key) -> Option<Borrow<'a>> {
                Some(Borrow::$borrow(T::$part(self, key)?))
            }

            #[inline(always)]
            fn describe(self, locate: &mut impl FnMut(T::Key, &dyn Any) -> Location) -> Self::Made {
                T::map_parts(self, |key, part| locate(key, part).into())
            }

            fn count(self) -> usize {
                T::count(self)
            }

            fn require(self, key: &T::Key) -> Result<(), Fault> {
                T::part(self, key).map(|_| ()).ok_or_else(|| T::missing(self, key))
            }
        }
    )*};
}

references!(&'b T: true, part, View; &'b mut T: false, part_mut, Exclusive;);

impl<'a, T: Found<'a>> Found<'a> for Option<T> {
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

impl<'a, T: Found<'a>, E: 'static> Found<'a> for Result<T, E>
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
