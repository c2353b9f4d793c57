//! Any `Serialize` or `Deserialize` type as plain data, by way of [`Value`].

mod access;
mod deserializer;
mod members;
mod misfit;
mod serializer;
mod target;

use std::marker::PhantomData;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::types::{Kind, Natural};
use super::{FromScript, IntoScript, Reader, Type, Value, Writer, Written};
use crate::Result;
use access::Part;
use deserializer::{Deserializer, Hints};
use misfit::Misfit;
use serializer::Serializer;
use target::Target;

/// Lets any `Serialize` or `Deserialize` type cross as plain data. A `serde_json::Value` needs no
/// wrapper, and as a host function's result it is a `json::Value`.
///
/// It behaves as a [`Value`] does: the script says which type it has there, and the two are compared
/// when the value crosses. To have them compared when the script is loaded, derive
/// [`Data`](derive@crate::Data) instead. A field or a variant may differ from the script's in style,
/// as `userName` does from `user_name`, except inside a tagged, an untagged or a flattened value.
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
        self.0.serialize(Serializer::new(Target::of(writer.expected)))?.into_script(writer)
    }
}

impl<T: DeserializeOwned> FromScript for Serde<T> {
    const TYPE: Type = Type::DYNAMIC;

    fn from_script(reader: Reader<'_>) -> Result<Self> {
        let (value, target) = (reader.value()?, Target::of(reader.expected));
        let mut hints = Hints::default();
        // Each round learns the tag of one more Rust type, or else is the last but one.
        loop {
            let known = hints.tags.get_mut().len();
            let whole = Part::Value(Deserializer::new(&value, target.clone(), &hints));
            match (whole.feed(PhantomData::<T>), hints.bytes_offered.take()) {
                _ if hints.tags.get_mut().len() > known => {}
                (Err(_), bytes @ 1..) => {
                    // Serde's copy of a list has about the size of a `Value` for each element.
                    reader.allocate::<Value>(bytes)?;
                    hints.bytes_as_lists = true;
                }
                (read, _) => return Ok(Serde(read?)),
            }
        }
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
        json.map_err(|error| Misfit::new(error).into())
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
