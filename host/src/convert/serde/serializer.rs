//! Makes a [`Value`] of anything that is `Serialize`.

use serde::{Serialize, ser};

use super::Misfit;
use crate::Value;

type Result<T = Value> = std::result::Result<T, Misfit>;

pub(super) struct Serializer;

fn convert<T: Serialize + ?Sized>(value: &T) -> Result {
    lozenge_lang::stack::grow(|| value.serialize(Serializer))
}

macro_rules! simple {
    ($($method:ident($ty:ty) => $variant:ident,)*) => {$(
        fn $method(self, value: $ty) -> Result {
            Ok(Value::$variant(value.into()))
        }
    )*};
}

macro_rules! wide {
    ($($method:ident($ty:ty),)*) => {$(
        fn $method(self, number: $ty) -> Result {
            let narrow = number.try_into().map(Value::Int);
            narrow.map_err(|_| Misfit(format!("{number} is out of range for `Int`")))
        }
    )*};
}

impl ser::Serializer for Serializer {
    type Ok = Value;
    type Error = Misfit;
    type SerializeSeq = Compound<Value>;
    type SerializeTuple = Compound<Value>;
    type SerializeTupleStruct = Compound<Value>;
    type SerializeTupleVariant = Compound<Value>;
    type SerializeMap = Compound<(Value, Value)>;
    type SerializeStruct = Compound<(String, Value)>;
    type SerializeStructVariant = Compound<(String, Value)>;

    simple! {
        serialize_bool(bool) => Bool, serialize_i8(i8) => Int, serialize_i16(i16) => Int,
        serialize_i32(i32) => Int, serialize_i64(i64) => Int, serialize_u8(u8) => Int,
        serialize_u16(u16) => Int, serialize_u32(u32) => Int, serialize_f32(f32) => Float,
        serialize_f64(f64) => Float, serialize_char(char) => String, serialize_str(&str) => String,
        serialize_bytes(&[u8]) => Bytes,
    }

    wide! { serialize_u64(u64), serialize_i128(i128), serialize_u128(u128), }

    fn serialize_none(self) -> Result {
        Ok(Value::Option(None))
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Result {
        Ok(Value::Option(Some(Box::new(convert(value)?))))
    }

    fn serialize_unit(self) -> Result {
        Ok(Value::Unit)
    }

    fn serialize_unit_struct(self, _: &str) -> Result {
        Ok(Value::Unit)
    }

    fn serialize_unit_variant(self, _: &str, _: u32, variant: &str) -> Result {
        Ok(Value::Variant(variant.into(), Box::default()))
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, _: &str, value: &T) -> Result {
        convert(value)
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _: &str,
        _: u32,
        variant: &str,
        value: &T,
    ) -> Result {
        Ok(Value::Variant(variant.into(), Box::new(convert(value)?)))
    }

    fn serialize_seq(self, _: Option<usize>) -> Result<Compound<Value>> {
        Compound::begin(None, Value::List)
    }

    fn serialize_tuple(self, _: usize) -> Result<Compound<Value>> {
        Compound::begin(None, Value::List)
    }

    fn serialize_tuple_struct(self, _: &str, _: usize) -> Result<Compound<Value>> {
        Compound::begin(None, Value::List)
    }

    fn serialize_tuple_variant(
        self,
        _: &str,
        _: u32,
        variant: &'static str,
        _: usize,
    ) -> Result<Compound<Value>> {
        Compound::begin(Some(variant), Value::List)
    }

    fn serialize_map(self, _: Option<usize>) -> Result<Self::SerializeMap> {
        Compound::begin(None, Value::Map)
    }

    fn serialize_struct(self, _: &str, _: usize) -> Result<Self::SerializeStruct> {
        Compound::begin(None, Value::Record)
    }

    fn serialize_struct_variant(
        self,
        _: &str,
        _: u32,
        variant: &'static str,
        _: usize,
    ) -> Result<Self::SerializeStruct> {
        Compound::begin(Some(variant), Value::Record)
    }
}

/// A list, a map or a record so far.
pub(super) struct Compound<T> {
    variant: Option<&'static str>,
    parts: Vec<T>,
    whole: fn(Vec<T>) -> Value,
}

impl<T> Compound<T> {
    fn begin(variant: Option<&'static str>, whole: fn(Vec<T>) -> Value) -> Result<Compound<T>> {
        Ok(Compound { variant, parts: Vec::new(), whole })
    }

    fn finish(self) -> Result {
        let whole = (self.whole)(self.parts);
        Ok(match self.variant {
            Some(name) => Value::Variant(name.into(), Box::new(whole)),
            None => whole,
        })
    }
}

macro_rules! compound {
    ($($Trait:ident::$method:ident($($name:ident)?) for $part:ty;)*) => {$(
        impl ser::$Trait for Compound<$part> {
            type Ok = Value;
            type Error = Misfit;

            fn $method<T: Serialize + ?Sized>(&mut self, $($name: &'static str,)? value: &T) -> Result<()> {
                let part = convert(value)?;
                $(let part = ($name.to_string(), part);)?
                self.parts.push(part);
                Ok(())
            }

            fn end(self) -> Result {
                self.finish()
            }
        }
    )*};
}

compound! {
    SerializeSeq::serialize_element() for Value;
    SerializeTuple::serialize_element() for Value;
    SerializeTupleStruct::serialize_field() for Value;
    SerializeTupleVariant::serialize_field() for Value;
    SerializeStruct::serialize_field(name) for (String, Value);
    SerializeStructVariant::serialize_field(name) for (String, Value);
}

impl ser::SerializeMap for Compound<(Value, Value)> {
    type Ok = Value;
    type Error = Misfit;

    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Result<()> {
        self.parts.push((convert(key)?, Value::Unit));
        Ok(())
    }

    fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<()> {
        let pair =
            self.parts.last_mut().ok_or_else(|| Misfit("a map's value has no key".into()))?;
        pair.1 = convert(value)?;
        Ok(())
    }

    fn end(self) -> Result {
        self.finish()
    }
}
