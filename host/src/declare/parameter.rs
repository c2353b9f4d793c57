//! The Rust types that a host function can take.
//!
//! An argument arrives in two steps. First whatever must be copied or taken out of the heap goes
//! into the parameter's storage. Then the argument is made, borrowing from that storage, from the
//! resources that were checked out, or from the heap, which nothing changes meanwhile.

use lozenge_lang::store::{self, Heap, Word};

use super::owner::Owner;
use super::resource::{unavailable, unbox, wrong_type};
use super::scope::{Relender, Scope};
use crate::arguments::Case;
use crate::convert::Site;
use crate::convert::types::Kind;
use crate::loan::Borrow;
use crate::{Error, FromScript, Instance, Reader, Resource, Result, Type};

/// A type that a host function can take.
///
/// | Rust | Script |
/// |---|---|
/// | plain data: any [`FromScript`] type, a `&` of one, `&str`, `&[T]`, `Option<&T>`, `Option<&str>` | that data |
/// | `&R`, for a [`Resource`] | `&R`: a view, which may overlap other views |
/// | `&mut R` | `R`: separate from every other argument |
/// | `Option<&R>`, `Option<&mut R>` | `Option<&R>`, `Option<R>` |
/// | `R` | `move R`: the script moves it to the function |
/// | [`Callback`](crate::Callback) | a function to call before returning |
/// | [`Handler`](crate::Handler) | a function to keep |
/// | [`Context`](crate::Context) | nothing: the limits of the running call |
/// | [`Calls`](crate::Calls) | nothing: a way to call handlers at once |
///
/// `Marker` only keeps the implementations apart, and is always inferred.
#[diagnostic::on_unimplemented(
    message = "a function for scripts cannot take `{Self}`",
    note = "plain data takes `#[derive(lozenge::Data)]`, a resource `#[lozenge::resource]`, and \
            another crate's type `#[lozenge::remote]`",
    note = "`#[lozenge(skip)]` hides a method from scripts"
)]
pub trait Parameter<Marker> {
    #[doc(hidden)]
    const TYPE: Type;

    #[doc(hidden)]
    type Storage: Default + 'static;

    #[doc(hidden)]
    type Item<'a>;

    #[doc(hidden)]
    #[inline(always)]
    fn prepare(_: Input<'_>) -> Result<Self::Storage> {
        Ok(Self::Storage::default())
    }

    #[doc(hidden)]
    fn item<'a>(storage: &'a mut Self::Storage, source: Source<'a>) -> Result<Self::Item<'a>>;
}

/// An argument in the first step.
pub struct Input<'a> {
    pub(crate) heap: &'a mut Heap,
    pub(crate) site: &'a Site<'a>,
    pub(crate) word: Word,
    pub(crate) expected: Option<&'a store::Type>,
    /// The script will run while the function does, so nothing can be borrowed from the heap.
    pub(crate) detached: bool,
}

impl Input<'_> {
    #[inline(always)]
    fn read<T: FromScript>(self) -> Result<Option<T>> {
        Reader::convert(self.heap, self.site, self.expected, self.word).map(Some)
    }
}

/// An argument in the second step.
#[derive(Default)]
pub struct Source<'a> {
    pub(crate) word: Word,
    pub(crate) borrow: Option<Borrow<'a>>,
    /// An `async fn` has none.
    pub(crate) scope: Option<Scope<'a>>,
    /// For a callback, a bit for each argument that it takes to be separate.
    pub(crate) separate: u32,
    /// For a context, the instance that makes the call.
    pub(crate) caller: Option<Instance>,
    /// For a `Calls`, what its handlers may borrow.
    pub(crate) lender: Option<&'a dyn Relender>,
}

impl<'a> Source<'a> {
    #[inline(always)]
    pub(crate) fn view<R: Owner + ?Sized>(self) -> Result<&'a R> {
        let resource = self.borrow.and_then(|it| R::downcast(it.into_view()));
        resource.ok_or_else(|| wrong_type(R::TYPES.name))
    }

    #[inline(always)]
    pub(crate) fn exclusive<R: Owner + ?Sized>(self) -> Result<&'a mut R> {
        match self.borrow {
            Some(Borrow::Exclusive(object)) => R::downcast_mut(object),
            _ => None,
        }
        .ok_or_else(|| wrong_type(R::TYPES.name))
    }

    #[inline(always)]
    pub(crate) fn scope(&self) -> Result<Scope<'a>> {
        self.scope.ok_or_else(unprepared)
    }

    #[inline(always)]
    fn heap(&self) -> Result<&'a Heap> {
        self.scope()?.shared_heap().ok_or_else(unprepared)
    }
}

#[cold]
fn unprepared() -> Error {
    Error::host("an argument is not available to this kind of function")
}

impl<T: FromScript + 'static> Parameter<Case<0>> for T {
    const TYPE: Type = T::TYPE;
    type Storage = Option<T>;
    type Item<'a> = T;

    #[inline(always)]
    fn prepare(input: Input<'_>) -> Result<Option<T>> {
        input.read()
    }

    #[inline(always)]
    fn item(storage: &mut Option<T>, _: Source<'_>) -> Result<T> {
        storage.take().ok_or_else(unprepared)
    }
}

impl<T: FromScript + 'static> Parameter<Case<1>> for &T {
    const TYPE: Type = T::TYPE;
    type Storage = Option<T>;
    type Item<'a> = &'a T;

    #[inline(always)]
    fn prepare(input: Input<'_>) -> Result<Option<T>> {
        input.read()
    }

    #[inline(always)]
    fn item<'a>(storage: &'a mut Option<T>, _: Source<'a>) -> Result<&'a T> {
        storage.as_ref().ok_or_else(unprepared)
    }
}

impl Parameter<()> for &str {
    const TYPE: Type = Type(Kind::String);
    type Storage = Option<String>;
    type Item<'a> = &'a str;

    #[inline(always)]
    fn prepare(input: Input<'_>) -> Result<Option<String>> {
        if input.detached { input.read() } else { Ok(None) }
    }

    #[inline(always)]
    fn item<'a>(storage: &'a mut Option<String>, source: Source<'a>) -> Result<&'a str> {
        match storage {
            Some(copy) => Ok(copy),
            None => Ok(source.heap()?.str(source.word)),
        }
    }
}

impl Parameter<()> for Option<&str> {
    const TYPE: Type = <Option<String> as FromScript>::TYPE;
    type Storage = Option<String>;
    type Item<'a> = Option<&'a str>;

    fn prepare(input: Input<'_>) -> Result<Option<String>> {
        Ok(input.read()?.flatten())
    }

    fn item<'a>(storage: &'a mut Option<String>, _: Source<'a>) -> Result<Option<&'a str>> {
        Ok(storage.as_deref())
    }
}

impl<T: FromScript + 'static> Parameter<()> for &[T] {
    const TYPE: Type = T::SEQUENCE;
    type Storage = Option<Vec<T>>;
    type Item<'a> = &'a [T];

    #[inline]
    fn prepare(input: Input<'_>) -> Result<Option<Vec<T>>> {
        let in_place = matches!(T::SEQUENCE.0, Kind::Bytes) && !input.detached;
        if in_place { Ok(None) } else { input.read() }
    }

    #[inline]
    fn item<'a>(storage: &'a mut Option<Vec<T>>, source: Source<'a>) -> Result<&'a [T]> {
        match storage {
            Some(copy) => Ok(copy),
            None => Ok(T::borrow_bytes(source.heap()?.bytes(source.word))),
        }
    }
}

impl<R: Owner + ?Sized> Parameter<Case<2>> for &R {
    const TYPE: Type = R::TYPES.view;
    type Storage = ();
    type Item<'a> = &'a R;

    #[inline(always)]
    fn item<'a>((): &'a mut (), source: Source<'a>) -> Result<&'a R> {
        source.view()
    }
}

impl<R: Owner + ?Sized> Parameter<()> for &mut R {
    const TYPE: Type = R::TYPES.exclusive;
    type Storage = ();
    type Item<'a> = &'a mut R;

    #[inline(always)]
    fn item<'a>((): &'a mut (), source: Source<'a>) -> Result<&'a mut R> {
        source.exclusive()
    }
}

impl<R: Owner + ?Sized> Parameter<Case<2>> for Option<&R> {
    const TYPE: Type = Type(Kind::Option(&R::TYPES.view));
    type Storage = ();
    type Item<'a> = Option<&'a R>;

    #[inline(always)]
    fn item<'a>((): &'a mut (), source: Source<'a>) -> Result<Option<&'a R>> {
        source.borrow.is_some().then(|| source.view()).transpose()
    }
}

impl<R: Owner + ?Sized> Parameter<()> for Option<&mut R> {
    const TYPE: Type = Type(Kind::Option(&R::TYPES.exclusive));
    type Storage = ();
    type Item<'a> = Option<&'a mut R>;

    #[inline(always)]
    fn item<'a>((): &'a mut (), source: Source<'a>) -> Result<Option<&'a mut R>> {
        source.borrow.is_some().then(|| source.exclusive()).transpose()
    }
}

impl<T: FromScript + 'static> Parameter<Case<1>> for Option<&T> {
    const TYPE: Type = <Option<T> as FromScript>::TYPE;
    type Storage = Option<T>;
    type Item<'a> = Option<&'a T>;

    fn prepare(input: Input<'_>) -> Result<Option<T>> {
        Ok(input.read()?.flatten())
    }

    fn item<'a>(storage: &'a mut Option<T>, _: Source<'a>) -> Result<Option<&'a T>> {
        Ok(storage.as_ref())
    }
}

impl<R: Resource> Parameter<Case<3>> for R {
    const TYPE: Type = Type::resource::<R>();
    type Storage = Option<R>;
    type Item<'a> = R;

    fn prepare(input: Input<'_>) -> Result<Option<R>> {
        let key = input.heap.resource(input.word).unwrap_or_default();
        input.heap.resources.note_use(key, true)?;
        unbox(input.heap.resources.take(key).map_err(|why| unavailable(R::NAME, why))?).map(Some)
    }

    fn item(storage: &mut Option<R>, _: Source<'_>) -> Result<R> {
        storage.take().ok_or_else(unprepared)
    }
}
