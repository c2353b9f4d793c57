//! The errors that scripts get as data to match on, and not as text.

use std::fmt::Display;
use std::marker::PhantomData;

use lozenge_lang::store::Word;

use super::types::Kind;
use super::{IntoScript, Type, Writer, Written};
use crate::Result;

/// An error that reaches the script as plain data: `Result<T, DataError<E>>` is its `Result<T, E>`.
///
/// A blocking function under one of the macros can return `Result<T, E>` itself, if `E` is not
/// `Display` or is marked `#[lozenge(error)]`. Any other error reaches the script as its text.
///
/// ```
/// use lozenge::{DataError, Engine};
///
/// #[derive(lozenge::Data)]
/// enum Refusal { TooYoung(u8) }
///
/// fn admit(age: u8) -> Result<(), DataError<Refusal>> {
///     if age < 18 { Err(Refusal::TooYoung(18 - age))? } else { Ok(()) }
/// }
///
/// let engine = Engine::builder().function("admit", admit).build()?;
/// let wait = "match admit(16) { Ok(()) => 0, Err(Refusal::TooYoung(years)) => years }";
/// assert_eq!(engine.eval::<i64>(wait)?, 2);
/// # Ok::<(), lozenge::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DataError<E>(pub E);

impl<E> From<E> for DataError<E> {
    fn from(error: E) -> DataError<E> {
        DataError(error)
    }
}

impl<T: IntoScript, E: IntoScript> IntoScript for Result<T, DataError<E>> {
    const TYPE: Type = Type(Kind::Result(&T::TYPE, &E::TYPE));

    fn into_script(self, writer: Writer<'_>) -> Result<Written> {
        match self {
            Ok(payload) => writer.variant(Word::OK_TAG, payload),
            Err(DataError(error)) => writer.variant(Word::ERR_TAG, error),
        }
    }
}

/// A type that is marked `#[lozenge(error)]`.
pub trait MarkedError {}

/// Tells the macros how the error of an `R` crosses. They call [`ErrorChoice::errors`] on `&&&&` of
/// this, and Rust takes the implementation with the most references whose bounds hold.
pub struct Errors<R>(PhantomData<R>);

impl<R> Errors<R> {
    /// For the type of this result.
    pub fn of(_: &R) -> Errors<R> {
        Errors(PhantomData)
    }
}

/// See [`Errors`].
pub trait ErrorChoice<R> {
    /// The result as it crosses.
    type Crossing;

    /// Wraps the error if it is to be data.
    fn errors(&self, result: R) -> Self::Crossing;
}

/// `choices!([generics] references, result => what crosses, by this function;)`.
macro_rules! choices {
    ($([$($generics:tt)*] $probe:ty, $result:ty => $crossing:ty, $convert:expr;)*) => {$(
        impl<$($generics)*> ErrorChoice<$result> for $probe {
            type Crossing = $crossing;

            #[inline(always)]
            fn errors(&self, result: $result) -> $crossing {
                $convert(result)
            }
        }
    )*};
}

fn as_data<T, E>(result: Result<T, E>) -> Result<T, DataError<E>> {
    result.map_err(DataError)
}

choices! {
    [T, E: MarkedError] &&&Errors<Result<T, E>>, Result<T, E> => Result<T, DataError<E>>, as_data;
    [T, E: Display] &&Errors<Result<T, E>>, Result<T, E> => Result<T, E>, std::convert::identity;
    [T, E: IntoScript] &Errors<Result<T, E>>, Result<T, E> => Result<T, DataError<E>>, as_data;
    [R] Errors<R>, R => R, std::convert::identity;
}
