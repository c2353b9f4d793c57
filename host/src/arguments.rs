//! The arguments of a call from the host: a tuple of data, handles and loans.

use lozenge_lang::diagnostic::Code;
use lozenge_lang::store::resource::ResourceKey;
use lozenge_lang::store::{self, Heap, Word};

use crate::convert::Site;
use crate::convert::types::Sought;
use crate::loan::{LentBorrow, Loan, LoanSlots, SortedLoans};
use crate::{Error, FromScript, Handle, IntoScript, Resource, Result, Type, Writer};

/// The arguments of a call: a tuple of up to ten [`IntoScript`] values, such as `()`, `(1,)` or
/// `(&mut world, "name")`. A `&R` or a `&mut R` of a resource type is lent for the call.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a tuple of arguments for a script",
    note = "no arguments are written `()`, and one is written `(argument,)`"
)]
pub trait Arguments {
    #[doc(hidden)]
    const TYPES: &'static [Type];

    #[doc(hidden)]
    const LENDS: bool;

    #[doc(hidden)]
    const IS_SEND: bool;

    #[doc(hidden)]
    type PackedArgs: PackedArgs;

    #[doc(hidden)]
    fn pack(self) -> Self::PackedArgs;

    /// The types, with one more before them.
    #[doc(hidden)]
    fn types_after<First: IntoScript>() -> &'static [Type];
}

/// The arguments of a call that has begun. They are `Send` if the tuple is, so they can wait in a
/// future. Each time that the script resumes, their borrows are lent again.
pub trait PackedArgs {
    type Words: AsMut<[Word]> + Default + Send;

    /// Converts the arguments. The caller owns the words, also after a failure.
    fn write(&mut self, out: &mut Outgoing<'_>, words: &mut Self::Words) -> Result<()>;

    /// The borrows among the arguments, each at its argument's position.
    fn lend(&mut self) -> impl Borrows<'_>;

    fn sort_loans<'a>(&'a mut self, loans: &mut SortedLoans<'a>);

    /// Visits each loan in order, with the key of its slot.
    fn each_loan(&mut self, visit: impl FnMut(&mut ResourceKey, Loan<'_>));

    /// Moves the loans that other threads could use to arguments of their own.
    fn split_off_sendable(&mut self) -> Self;
}

/// An array with one element for each argument.
pub trait Borrows<'a>:
    AsRef<[Option<LentBorrow<'a>>]> + IntoIterator<Item = Option<LentBorrow<'a>>>
{
}

impl<'a, const N: usize> Borrows<'a> for [Option<LentBorrow<'a>>; N] {}

/// One argument of a [`PackedArgs`].
pub struct Packed<T> {
    /// A loan stays here for the whole call. Any other argument is taken when it is converted.
    value: Option<T>,
    key: ResourceKey,
}

impl<T: IntoScript> Packed<T> {
    #[inline(always)]
    fn lend(&mut self) -> Option<LentBorrow<'_>> {
        if T::LENT { Some(LentBorrow::new(self.key, self.value.as_mut()?.lend()?)) } else { None }
    }
}

/// What was learnt while converting a call's arguments. Each mask has one bit for each position.
#[derive(Clone, Copy, Default)]
pub(crate) struct Summary {
    pub(crate) lent: u32,
    /// The arguments that might overlap something. That is all that are tracked, except loans that
    /// have no footprint and are lent only once.
    pub(crate) suspect: u32,
}

/// Where a [`PackedArgs`] writes.
pub struct Outgoing<'a> {
    pub(crate) heap: &'a mut Heap,
    pub(crate) site: &'a Site<'a>,
    pub(crate) loan_slots: &'a mut LoanSlots,
    /// The script's types of the parameters, if any argument needs them.
    pub(crate) expected: &'a [store::Type],
    pub(crate) summary: Summary,
}

impl Outgoing<'_> {
    #[inline(always)]
    fn write<T: IntoScript>(&mut self, position: usize, packed: &mut Packed<T>) -> Result<Word> {
        if T::LENT
            && let Some(loan) = packed.value.as_mut().and_then(T::lend)
        {
            let (word, key, shares) = self.loan_slots.begin(self.heap, loan)?;
            packed.key = key;
            self.summary.lent |= 1 << position;
            self.summary.suspect |= u32::from(shares) << position;
            return Ok(word);
        }
        let Some(value) = packed.value.take() else { return Ok(Word::UNIT) };
        let expected = self.expected.get(position).filter(|_| const { T::TYPE.is_open() });
        let word = Writer::convert(self.heap, self.site, expected, value);
        self.summary.suspect |= u32::from(self.site.tracked.take()) << position;
        word.map_err(|error| {
            error.converting(format_args!("argument {}", position + 1), Code::Type)
        })
    }
}

/// A tuple that can be passed where the tuple `Declared` was named. See [`ArgumentFor`].
#[diagnostic::on_unimplemented(message = "expected the arguments `{Declared}`, found `{Self}`")]
pub trait ArgumentsFor<Declared, Marker>: Arguments {
    /// Fails if an argument is only a view of what was declared.
    #[doc(hidden)]
    #[inline(always)]
    fn admit(&self) -> Result<()> {
        Ok(())
    }
}

/// A type that can be passed where `Declared` was named: the same type with any lifetimes, a `&str`
/// for a `String`, a slice for a `Vec`, or for a resource either a borrow or a [`Handle`].
///
/// `Marker` only keeps the implementations apart, and is always inferred.
#[diagnostic::on_unimplemented(
    message = "expected an argument of type `{Declared}`, found `{Self}`"
)]
pub trait ArgumentFor<Declared, Marker>: IntoScript {
    /// Whether it gives only views where `Declared` gives resources.
    #[doc(hidden)]
    const FALLS_SHORT: bool = false;
}

#[cold]
fn only_views() -> Error {
    Error::new(
        Code::Type,
        "a slice of resources gives only views, but a `Vec` of them was declared",
    )
    .with_help("pass the `Vec` itself, or declare a slice")
}

/// Tells apart implementations that the compiler would take to overlap.
pub struct Case<const N: u8>;

impl<T: IntoScript + FromScript> ArgumentFor<T, Case<0>> for T {}
impl<'a, T: FromScript> ArgumentFor<T, Case<1>> for &'a T where &'a T: IntoScript {}
impl<'a, T: FromScript> ArgumentFor<&T, Case<2>> for &'a T where &'a T: IntoScript {}
impl<R: IntoScript + Resource> ArgumentFor<R, Case<3>> for R {}
impl<R: Resource> ArgumentFor<&R, Case<4>> for &R {}
impl<R: Resource> ArgumentFor<&R, ()> for &mut R {}
impl<R: Resource> ArgumentFor<&mut R, ()> for &mut R {}
impl<R: Resource> ArgumentFor<&R, ()> for Handle<R> {}
impl<R: Resource> ArgumentFor<&mut R, ()> for Handle<R> {}
impl<R: Resource> ArgumentFor<Handle<R>, ()> for &mut R {}
impl ArgumentFor<&str, ()> for &str {}
impl ArgumentFor<&str, ()> for &String {}
impl ArgumentFor<&str, ()> for String {}
impl ArgumentFor<String, ()> for &str {}
impl<T: IntoScript + Clone> ArgumentFor<&[T], ()> for &[T] {}
impl<T: IntoScript + Clone> ArgumentFor<&[T], ()> for &Vec<T> {}
impl<T: IntoScript + Clone> ArgumentFor<Vec<T>, ()> for &[T] {
    const FALLS_SHORT: bool = T::TYPE.holds(Sought::Owned);
}
#[cfg(feature = "serde")]
impl<T: serde::Serialize> ArgumentFor<crate::Serde<T>, ()> for crate::Serde<&T> {}

macro_rules! arguments {
    ($($T:ident $D:ident $position:tt)*) => {
        impl<$($T: IntoScript),*> Arguments for ($($T,)*) {
            const TYPES: &'static [Type] = &[$($T::TYPE),*];
            const LENDS: bool = false $(|| $T::LENT)*;
            const IS_SEND: bool = false $(|| $T::IS_SEND)*;
            type PackedArgs = ($(Packed<$T>,)* (),);

            #[inline(always)]
            fn pack(self) -> Self::PackedArgs {
                ($(Packed { value: Some(self.$position), key: ResourceKey::default() },)* (),)
            }

            fn types_after<First: IntoScript>() -> &'static [Type] {
                const { &[First::TYPE, $($T::TYPE),*] }
            }
        }

        impl<$($T: IntoScript),*> PackedArgs for ($(Packed<$T>,)* (),) {
            type Words = [Word; count!($($position)*)];

            #[inline(always)]
            fn write(&mut self, _out: &mut Outgoing<'_>, _words: &mut Self::Words) -> Result<()> {
                $(_words[$position] = _out.write($position, &mut self.$position)?;)*
                Ok(())
            }

            #[inline(always)]
            fn lend(&mut self) -> impl Borrows<'_> {
                [$(self.$position.lend()),*] as [Option<LentBorrow<'_>>; count!($($position)*)]
            }

            fn sort_loans<'a>(&'a mut self, _loans: &mut SortedLoans<'a>) {
                $(if let Some(argument) = &mut self.$position.value {
                    _loans.add(self.$position.key, argument);
                })*
            }

            #[inline(always)]
            fn each_loan(&mut self, mut _visit: impl FnMut(&mut ResourceKey, Loan<'_>)) {
                $(if let Some(loan) = self.$position.value.as_mut().and_then($T::lend) {
                    _visit(&mut self.$position.key, loan);
                })*
            }

            fn split_off_sendable(&mut self) -> Self {
                ($(Packed {
                    value: self.$position.value.take_if(|_| $T::IS_SEND),
                    key: self.$position.key,
                },)* (),)
            }
        }
    };
}

for_each_arity!(arguments);

impl ArgumentsFor<(), ()> for () {}

/// Implements the trait for each length of tuple, with a marker of its own for each argument.
macro_rules! arguments_for {
    () => {};
    ($T:ident $D:ident $M:ident $($rest:ident)*) => {
        arguments_for!(@all $T $D $M $($rest)*);
        arguments_for!($($rest)*);
    };
    (@all $($T:ident $D:ident $M:ident)*) => {
        impl<$($T: ArgumentFor<$D, $M>, $D, $M),*> ArgumentsFor<($($D,)*), ($($M,)*)> for ($($T,)*) {
            #[inline(always)]
            fn admit(&self) -> Result<()> {
                if $($T::FALLS_SHORT)||* { Err(only_views()) } else { Ok(()) }
            }
        }
    };
}

arguments_for!(
    T0 D0 M0 T1 D1 M1 T2 D2 M2 T3 D3 M3 T4 D4 M4 T5 D5 M5 T6 D6 M6 T7 D7 M7 T8 D8 M8 T9 D9 M9
);
