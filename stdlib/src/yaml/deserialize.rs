//! Reads any serde type from a [`Node`], so that the options of an application's own capability
//! types get the same errors as ours: each at its line, and no unknown key passed over.

use std::collections::HashMap;
use std::fmt;

use lozenge_lang::diagnostic::{Code, Diagnostic};
use lozenge_lang::source::Span;
use serde::de::value::{MapAccessDeserializer, MapDeserializer, SeqDeserializer};
use serde::de::{self, Deserialize, Deserializer, IntoDeserializer, Visitor};

use super::{Kind, Meaning, Node, error, repeated, unknown};

impl Node {
    pub fn read<'a, T: Deserialize<'a>>(&'a self) -> Result<T, Diagnostic> {
        self.placing(T::deserialize(self)).map_err(|failure| *failure.0)
    }

    /// Blames this node for a failure that no node below it was blamed for.
    fn placing<T>(&self, result: Result<T, Failure>) -> Result<T, Failure> {
        result.map_err(|failure| match failure.0.span() {
            Some(_) => failure,
            None => error(self.span, failure.0.message).into(),
        })
    }

    fn map_access(&self) -> Result<impl de::MapAccess<'_, Error = Failure>, Failure> {
        let mut seen = HashMap::new();
        Ok(MapDeserializer::new(self.entries()?.iter().map(move |(node, value)| {
            let twin = node.as_non_text().and_then(|meaning| seen.insert(meaning, node.span));
            (Key { node, twin }, value)
        })))
    }

    /// The one spelling of what a scalar means to a type that does not ask for text.
    fn as_non_text(&self) -> Option<String> {
        match (self.integer(), self.meaning()?) {
            (Ok(number), _) => Some(number.to_string()),
            (_, Meaning::Float(number)) => Some(number.to_string()),
            (_, Meaning::Text | Meaning::Quoted) => None,
            (_, other) => Some(format!("{other:?}")),
        }
    }
}

#[derive(Debug)]
pub struct Failure(Box<Diagnostic>);

impl From<Diagnostic> for Failure {
    fn from(diagnostic: Diagnostic) -> Failure {
        Failure(Box::new(diagnostic))
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0.message)
    }
}

impl std::error::Error for Failure {}

impl de::Error for Failure {
    fn custom<T: fmt::Display>(message: T) -> Failure {
        Diagnostic::unplaced(Code::Manifest, message.to_string()).into()
    }

    fn missing_field(field: &'static str) -> Failure {
        Failure::custom(format_args!("the key `{field}` is missing"))
    }
}

impl<'de> IntoDeserializer<'de, Failure> for &'de Node {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

/// Defines several methods of the deserializer as one other.
macro_rules! forward {
    ($target:ident: $($method:ident)*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Failure> {
            self.$target(visitor)
        }
    )*};
}

/// Reads each kind of number and of text as the widest of its kind.
macro_rules! forward_to_widest {
    () => {
        forward!(deserialize_i128: deserialize_i8 deserialize_i16 deserialize_i32 deserialize_i64);
        forward!(deserialize_i128: deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64);
        forward!(deserialize_i128: deserialize_u128);
        forward!(deserialize_f64: deserialize_f32);
        forward!(deserialize_str: deserialize_char deserialize_string deserialize_identifier);
    };
}

impl<'de> Deserializer<'de> for &'de Node {
    type Error = Failure;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Failure> {
        match &self.kind {
            Kind::List(_) => self.deserialize_seq(visitor),
            Kind::Map(_) => self.deserialize_map(visitor),
            Kind::Scalar { meaning, .. } => match meaning {
                Meaning::Null => self.placing(visitor.visit_unit()),
                Meaning::Bool(_) => self.deserialize_bool(visitor),
                Meaning::Int(_) => self.deserialize_i128(visitor),
                Meaning::Float(_) => self.deserialize_f64(visitor),
                Meaning::Text | Meaning::Quoted => self.deserialize_str(visitor),
            },
        }
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Failure> {
        self.placing(visitor.visit_bool(self.boolean()?))
    }

    fn deserialize_i128<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Failure> {
        let value = self.integer()?;
        self.placing(match (u64::try_from(value), i64::try_from(value)) {
            (Ok(value), _) => visitor.visit_u64(value),
            (_, Ok(value)) => visitor.visit_i64(value),
            _ => visitor.visit_i128(value),
        })
    }

    fn deserialize_f64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Failure> {
        self.placing(visitor.visit_f64(self.float()?))
    }

    fn deserialize_str<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Failure> {
        self.placing(visitor.visit_borrowed_str(self.text()?))
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Failure> {
        self.placing(if self.is_null() { visitor.visit_none() } else { visitor.visit_some(self) })
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        _name: &'static str,
        visitor: V,
    ) -> Result<V::Value, Failure> {
        self.placing(visitor.visit_newtype_struct(self))
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Failure> {
        self.placing(SeqDeserializer::new(self.items()?.iter()).deserialize_any(visitor))
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Failure> {
        self.placing(visitor.visit_map(self.map_access()?))
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _name: &'static str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Failure> {
        match self.unknown_keys(fields).into_iter().next() {
            Some(unknown) => Err(unknown.into()),
            None => self.deserialize_map(visitor),
        }
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _name: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Failure> {
        if let Kind::Map(entries) = &self.kind
            && entries.len() == 1
        {
            return self
                .placing(visitor.visit_enum(MapAccessDeserializer::new(self.map_access()?)));
        }
        match self.text()? {
            name if variants.contains(&name) => {
                self.placing(visitor.visit_enum(name.into_deserializer()))
            }
            name => Err(unknown("value", name, self.span, variants).into()),
        }
    }

    forward_to_widest!();

    serde::forward_to_deserialize_any! {
        bytes byte_buf unit unit_struct tuple tuple_struct ignored_any
    }
}

/// The key of a mapping. `1` and `0x1` are two texts but one number, so only the type that reads a
/// key can tell whether it is repeated.
struct Key<'de> {
    node: &'de Node,
    /// An earlier key that differs only as text.
    twin: Option<Span>,
}

impl<'de> Key<'de> {
    fn unrepeated(self) -> Result<&'de Node, Failure> {
        self.twin.map_or(Ok(self.node), |first| Err(repeated(self.node, first).into()))
    }
}

impl<'de> IntoDeserializer<'de, Failure> for Key<'de> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

/// Defines methods of a key's deserializer as those of its node, which must not be repeated.
macro_rules! unrepeated {
    ($($method:ident)*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Failure> {
            self.unrepeated()?.$method(visitor)
        }
    )*};
}

impl<'de> Deserializer<'de> for Key<'de> {
    type Error = Failure;

    fn deserialize_str<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Failure> {
        self.node.deserialize_str(visitor)
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        _name: &'static str,
        visitor: V,
    ) -> Result<V::Value, Failure> {
        self.node.placing(visitor.visit_newtype_struct(self))
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        name: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Failure> {
        self.node.deserialize_enum(name, variants, visitor)
    }

    unrepeated!(deserialize_any deserialize_bool deserialize_i128 deserialize_f64);
    unrepeated!(deserialize_option);
    forward_to_widest!();

    serde::forward_to_deserialize_any! {
        bytes byte_buf unit unit_struct seq tuple tuple_struct map struct ignored_any
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use lozenge_lang::source::SourceId;

    #[test]
    fn the_type_of_a_key_decides_whether_it_is_repeated() {
        let root = super::super::parse("{1: a, 0x1: b}", SourceId(0)).unwrap();
        assert_eq!(root.read::<BTreeMap<String, String>>().unwrap().len(), 2);
        let refusal = root.read::<BTreeMap<u8, String>>().unwrap_err();
        assert_eq!(refusal.message, "the key `0x1` is repeated");
    }
}
