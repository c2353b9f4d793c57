//! Reads anything that is `Deserialize` from a [`Value`].

use serde::de::value::{MapAccessDeserializer, MapDeserializer, SeqDeserializer};
use serde::de::{self, IntoDeserializer, Visitor};

use super::Misfit;
use crate::Value;

pub(super) struct Deserializer(pub(super) Value);

impl IntoDeserializer<'_, Misfit> for Deserializer {
    type Deserializer = Deserializer;

    fn into_deserializer(self) -> Deserializer {
        self
    }
}

fn entries<'de>(
    pairs: impl IntoIterator<Item = (impl Into<Value>, Value)>,
) -> MapDeserializer<'de, std::vec::IntoIter<(Deserializer, Deserializer)>, Misfit> {
    let pair = |(key, value): (_, Value)| (Deserializer(Into::into(key)), Deserializer(value));
    MapDeserializer::new(pairs.into_iter().map(pair).collect::<Vec<_>>().into_iter())
}

impl<'de> de::Deserializer<'de> for Deserializer {
    type Error = Misfit;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Misfit> {
        lozenge_lang::stack::grow(|| match self.0 {
            Value::Unit => visitor.visit_unit(),
            Value::Bool(flag) => visitor.visit_bool(flag),
            Value::Int(number) => visitor.visit_i64(number),
            Value::Float(number) => visitor.visit_f64(number),
            Value::String(text) => visitor.visit_string(text),
            Value::Bytes(bytes) => visitor.visit_byte_buf(bytes),
            Value::Option(None) => visitor.visit_none(),
            Value::Option(Some(payload)) => visitor.visit_some(Deserializer(*payload)),
            Value::List(items) => {
                SeqDeserializer::new(items.into_iter().map(Deserializer)).deserialize_any(visitor)
            }
            Value::Map(pairs) => entries(pairs).deserialize_any(visitor),
            Value::Record(fields) => entries(fields).deserialize_any(visitor),
            Value::Variant(name, payload) if *payload == Value::Unit => visitor.visit_string(name),
            Value::Variant(name, payload) => entries([(name, *payload)]).deserialize_any(visitor),
        })
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Misfit> {
        match self.0 {
            Value::Unit => visitor.visit_none(),
            Value::Option(_) => self.deserialize_any(visitor),
            _ => visitor.visit_some(self),
        }
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Misfit> {
        match self.0 {
            Value::Bytes(bytes) => SeqDeserializer::new(bytes.into_iter()).deserialize_any(visitor),
            _ => self.deserialize_any(visitor),
        }
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        visitor: V,
    ) -> Result<V::Value, Misfit> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &'static str,
        _: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Misfit> {
        let tagged = match self.0 {
            Value::Variant(name, payload) => entries([(name, *payload)]),
            Value::String(name) => entries([(name, Value::Unit)]),
            Value::Map(pairs) if pairs.len() == 1 => entries(pairs),
            _ => return self.deserialize_any(visitor),
        };
        lozenge_lang::stack::grow(|| visitor.visit_enum(MapAccessDeserializer::new(tagged)))
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 f32 f64 char str string bytes byte_buf unit
        unit_struct tuple tuple_struct map struct identifier ignored_any
    }
}
