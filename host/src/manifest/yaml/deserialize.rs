//! Reads any serde type from a [`Node`], so that the options of an application's own capability
//! types get the same errors as ours: each at its line, and no unknown key passed over.

use std::fmt;

use lozenge_lang::diagnostic::{Code, Diagnostic};
use serde::de::value::{MapAccessDeserializer, MapDeserializer, SeqDeserializer};
use serde::de::{self, Deserialize, Deserializer, IntoDeserializer, Visitor};

use super::{Kind, Meaning, Node, error, unknown};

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
        Ok(MapDeserializer::new(self.entries()?.iter().map(|(key, value)| (key, value))))
    }
}

#[derive(Debug)]
pub(in crate::manifest) struct Failure(Box<Diagnostic>);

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
                Meaning::Text => self.deserialize_str(visitor),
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

    forward!(deserialize_i128: deserialize_i8 deserialize_i16 deserialize_i32 deserialize_i64);
    forward!(deserialize_i128: deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64);
    forward!(deserialize_i128: deserialize_u128);
    forward!(deserialize_f64: deserialize_f32);
    forward!(deserialize_str: deserialize_char deserialize_string deserialize_identifier);

    serde::forward_to_deserialize_any! {
        bytes byte_buf unit unit_struct tuple tuple_struct ignored_any
    }
}
