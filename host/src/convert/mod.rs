//! Converts between Rust values and the untagged values of the heap.
//!
//! Invariant: a conversion runs only where its [`Type`] is known to fit the script's, because the
//! script was checked against a signature made from it, or because [`fit`] compared the two.

pub(crate) mod data_error;
pub(crate) mod detach;
pub(crate) mod dynamic;
pub(crate) mod fit;
pub(crate) mod iter;
mod names;
pub(crate) mod opaque;
mod read_value;
mod reader;
pub(crate) mod remote;
#[cfg(feature = "serde")]
mod serde;
mod standard;
pub(crate) mod system;
pub(crate) mod types;
mod value;
mod writer;

use std::cell::{Cell, RefCell};

use lozenge_lang::store::resource::{ResourceKey, SharedLoan};
use lozenge_lang::store::{self, Word};

#[cfg(feature = "serde")]
pub use self::serde::Serde;
pub use data_error::DataError;
pub use detach::Detach;
pub use iter::Iter;
pub use opaque::Opaque;
pub use reader::{Reader, RecordReader};
pub use remote::{Crosses, Remote};
pub use types::{DataType, Field, Type, Variant};
pub use value::Value;
pub use writer::{RecordWriter, Writer, Written};

use crate::Result;
use crate::declare::generic::Generics;
use crate::loan::Loan;
use crate::store::roots::Roots;

/// A Rust type that can be given to a script, as an argument, a grant or a host function's result.
///
/// [`#[derive(Data)]`](derive@crate::Data) implements it, together with [`FromScript`]. By hand:
///
/// ```
/// use lozenge::{DataType, Field, FromScript, IntoScript, Reader, Result, Type, Variant, Writer, Written};
///
/// struct Point { x: i32, y: i32 }
///
/// static POINT: DataType =
///     DataType::structure(&Variant::named("Point", &[Field::new::<i32>("x"), Field::new::<i32>("y")]));
///
/// impl IntoScript for Point {
///     const TYPE: Type = Type::data(|| &POINT);
///
///     fn into_script(self, writer: Writer<'_>) -> Result<Written> {
///         writer.record(0)?.field(self.x)?.field(self.y)?.finish()
///     }
/// }
///
/// impl FromScript for Point {
///     const TYPE: Type = Type::data(|| &POINT);
///
///     fn from_script(reader: Reader<'_>) -> Result<Point> {
///         let mut fields = reader.record()?;
///         Ok(Point { x: fields.read()?, y: fields.read()? })
///     }
/// }
///
/// let engine = lozenge::Engine::builder().data::<Point>().build()?;
/// assert_eq!(engine.eval::<Point>("Point { x: 1, y: 2 }")?.y, 2);
/// # Ok::<(), lozenge::Error>(())
/// ```
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be given to a script",
    note = "plain data takes `#[derive(lozenge::Data)]`, and a resource `#[lozenge::resource]`"
)]
pub trait IntoScript: Sized {
    /// The type that scripts see.
    const TYPE: Type;

    /// Makes the script's value.
    fn into_script(self, writer: Writer<'_>) -> Result<Written>;

    /// Whether [`IntoScript::lend`] stands in for the conversion.
    #[doc(hidden)]
    const LENT: bool = false;

    #[doc(hidden)]
    fn lend(&mut self) -> Option<Loan<'_>> {
        None
    }

    /// Whether it is a loan that other threads may use, through [`IntoScript::shared_loan`].
    #[doc(hidden)]
    const IS_SEND: bool = false;

    #[doc(hidden)]
    fn shared_loan(&mut self) -> Option<SharedLoan<'_>> {
        None
    }

    /// The type of a sequence of these, which for `u8` is `Bytes`.
    #[doc(hidden)]
    const SEQUENCE: Type = Type(types::Kind::List(&Self::TYPE));

    #[doc(hidden)]
    fn write_sequence(items: Vec<Self>, writer: Writer<'_>) -> Result<Written> {
        writer.list(items.into_iter())
    }
}

/// A Rust type that a script's value can be read as. [`IntoScript`] has an example.
#[diagnostic::on_unimplemented(
    message = "a script's value cannot be read as `{Self}`",
    note = "plain data takes `#[derive(lozenge::Data)]`; a resource is read as a `lozenge::Handle`"
)]
pub trait FromScript: Sized {
    /// The type that scripts see.
    const TYPE: Type;

    /// Makes the Rust value.
    fn from_script(reader: Reader<'_>) -> Result<Self>;

    #[doc(hidden)]
    const SEQUENCE: Type = Type(types::Kind::List(&Self::TYPE));

    #[doc(hidden)]
    fn read_sequence(reader: Reader<'_>) -> Result<Vec<Self>> {
        reader.list()
    }

    /// The bytes themselves, if this is `u8`.
    #[doc(hidden)]
    fn borrow_bytes(_bytes: &[u8]) -> &[Self] {
        &[]
    }
}

/// The circumstances of the conversions of one call.
#[derive(Default)]
pub(crate) struct Site<'a> {
    /// The store's handles and handlers.
    pub(crate) roots: Option<&'a Roots>,
    /// The values that pass through a generic host function.
    pub(crate) generics: Option<&'a Generics>,
    /// What each resource that is written here reaches.
    pub(crate) made_from: &'a [ResourceKey],
    /// Set once something with identity has been written.
    pub(crate) tracked: Cell<bool>,
    /// Set while the copy of a borrowed value is being written.
    pub(crate) in_copy: Cell<bool>,
    /// The bytes that reading has allocated. Shared values are copied out once for each holder,
    /// so a small heap can stand for a vast Rust value.
    pub(crate) read: Cell<usize>,
    /// If present, reading a [`Value`] lists each opaque value and function here, borrowed, and
    /// leaves a [`dynamic::stand_in`] in its place.
    pub(crate) set_aside: Option<&'a RefCell<Vec<(Word, store::Type)>>>,
}
