//! Any `Serialize` or `Deserialize` type as plain data, by way of [`Value`].

mod deserializer;
mod serializer;

use std::fmt::{self, Display};

use lozenge_lang::diagnostic::Code;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::types::{Kind, Natural};
use super::{FromScript, IntoScript, Reader, Type, Value, Writer, Written};
use crate::{Error, Result};

/// Lets any `Serialize` or `Deserialize` type cross as plain data. A `serde_json::Value` needs no
/// wrapper, and as a host function's result it is a `json::Value`.
///
/// It behaves as a [`Value`] does: the script says which type it has there, and the two are compared
/// when the value crosses. To have them compared when the script is loaded, derive
/// [`Data`](derive@crate::Data) instead.
///
/// ```
/// use lozenge::{Engine, Serde};
///
/// #[derive(serde::Deserialize)]
/// struct Order { id: u32 }
///
/// let Serde(order) = Engine::new().eval::<Serde<Order>>("struct O { id: Int } O { id: 7 }")?;
/// assert_eq!(order.id, 7);
/// # Ok::<(), lozenge::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Serde<T>(pub T);

impl<T: Serialize> IntoScript for Serde<T> {
    const TYPE: Type = Type::DYNAMIC;

    fn into_script(self, writer: Writer<'_>) -> Result<Written> {
        self.0.serialize(serializer::Serializer)?.into_script(writer)
    }
}

impl<T: DeserializeOwned> FromScript for Serde<T> {
    const TYPE: Type = Type::DYNAMIC;

    fn from_script(reader: Reader<'_>) -> Result<Self> {
        Ok(Serde(T::deserialize(deserializer::Deserializer(Value::from_script(reader)?))?))
    }
}

impl IntoScript for &serde_json::Value {
    const TYPE: Type = Type(Kind::Dynamic(Natural::Json));

    fn into_script(self, writer: Writer<'_>) -> Result<Written> {
        Serde(self).into_script(writer)
    }
}

impl IntoScript for serde_json::Value {
    const TYPE: Type = Type(Kind::Dynamic(Natural::Json));

    fn into_script(self, writer: Writer<'_>) -> Result<Written> {
        Serde(self).into_script(writer)
    }
}

impl FromScript for serde_json::Value {
    const TYPE: Type = Type(Kind::Dynamic(Natural::Json));

    fn from_script(reader: Reader<'_>) -> Result<Self> {
        let json = serde_json::to_value(Value::from_script(reader)?);
        json.map_err(|error| Misfit(error.to_string()).into())
    }
}

/// The error of the serializer and of the deserializer.
#[derive(Debug)]
struct Misfit(String);

impl Display for Misfit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Misfit {}

impl serde::ser::Error for Misfit {
    fn custom<T: Display>(message: T) -> Misfit {
        Misfit(message.to_string())
    }
}

impl serde::de::Error for Misfit {
    fn custom<T: Display>(message: T) -> Misfit {
        Misfit(message.to_string())
    }
}

impl From<Misfit> for Error {
    fn from(misfit: Misfit) -> Error {
        Error::new(Code::Type, misfit.0)
    }
}

/// A struct is a map, and a variant is its name or a map from its name, as in JSON.
impl Serialize for Value {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        lozenge_lang::stack::grow(|| match self {
            Value::Unit => serializer.serialize_unit(),
            Value::Bool(flag) => serializer.serialize_bool(*flag),
            Value::Int(number) => serializer.serialize_i64(*number),
            Value::Float(number) => serializer.serialize_f64(*number),
            Value::String(text) => serializer.serialize_str(text),
            Value::Bytes(bytes) => serializer.serialize_bytes(bytes),
            Value::Option(option) => option.serialize(serializer),
            Value::List(items) => serializer.collect_seq(items),
            Value::Map(pairs) => serializer.collect_map(pairs.iter().map(|it| (&it.0, &it.1))),
            Value::Record(fields) => serializer.collect_map(fields.iter().map(|it| (&it.0, &it.1))),
            Value::Variant(name, payload) if **payload == Value::Unit => name.serialize(serializer),
            Value::Variant(name, payload) => serializer.collect_map([(name, payload)]),
        })
    }
}
