//! Plain data whose type is known only at run time.

use lozenge_lang::store;

use super::{FromScript, IntoScript, Reader, Type, Writer, Written, dynamic, read_value};
use crate::Result;

/// Any plain data, for a host that does not know the type when it is compiled.
///
/// It takes the shape that the script asks for, or fails with the path to the part that cannot. A
/// [`Value::List`] also serves as a tuple or a set, a [`Value::Map`] with string keys as a struct, a
/// [`Value::String`] as a variant without fields, an [`Value::Int`] as a `Float`, and a
/// whole [`Value::Float`] as an `Int`. For an `Option`,
/// [`Value::Unit`] or a missing field is `None`, and a bare value is `Some`.
///
/// As a host function's parameter it is `Data`, and as its result a type that the script chooses.
///
/// ```
/// use lozenge::{Engine, Value};
///
/// let value: Value = Engine::new().eval("struct P { x: Int } [P { x: 1 }]")?;
/// assert_eq!(value, Value::List(vec![Value::Record(vec![("x".into(), 1.into())])]));
/// # Ok::<(), lozenge::Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Value {
    /// `()`.
    #[default]
    Unit,
    /// `Bool`.
    Bool(bool),
    /// `Int`.
    Int(i64),
    /// `Float`.
    Float(f64),
    /// `String`.
    String(String),
    /// `Bytes`.
    Bytes(Vec<u8>),
    /// An `Option`.
    Option(Option<Box<Value>>),
    /// A list, a set, a tuple, or several fields without names.
    List(Vec<Value>),
    /// A map, in its order.
    Map(Vec<(Value, Value)>),
    /// Fields with names.
    Record(Vec<(String, Value)>),
    /// A variant of an enum, with `Unit` for no fields, the value of its one field without a name,
    /// or else a `List` or a `Record`.
    Variant(String, Box<Value>),
}

macro_rules! from {
    ($($ty:ty => $variant:ident,)*) => {$(
        impl From<$ty> for Value {
            fn from(value: $ty) -> Value {
                Value::$variant(value.into())
            }
        }
    )*};
}

from! {
    bool => Bool, i32 => Int, i64 => Int, f64 => Float, &str => String, String => String,
    Vec<Value> => List,
}

impl IntoScript for &Value {
    const TYPE: Type = Type::DYNAMIC;

    fn into_script(self, writer: Writer<'_>) -> Result<Written> {
        dynamic::write(writer.heap, self, writer.expected.unwrap_or(&store::Type::Data))
            .map(Written)
    }
}

impl IntoScript for Value {
    const TYPE: Type = Type::DYNAMIC;

    fn into_script(self, writer: Writer<'_>) -> Result<Written> {
        (&self).into_script(writer)
    }
}

impl FromScript for Value {
    const TYPE: Type = Type::DYNAMIC;

    fn from_script(reader: Reader<'_>) -> Result<Value> {
        reader.value()
    }
}

impl Reader<'_> {
    pub(super) fn value(&self) -> Result<Value> {
        read_value::read(self, self.word, self.expected.unwrap_or(&store::Type::Data), self.depth)
    }
}
