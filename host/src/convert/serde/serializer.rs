//! Makes a [`Value`] of anything that is `Serialize`, in the shape of the script's type.
//!
//! It settles what only serde's own calls can tell: which field is a tag, what a name is in the
//! script, and what becomes of a number that is too large. The rest is left to `convert::dynamic`.

use lozenge_lang::store::Type;
use serde::{Serialize, ser};

use super::members::{Members, Source};
use super::misfit::Misfit;
use super::target::Target;
use crate::Value;
use crate::convert::dynamic::Step;
use crate::convert::names::namesake;

pub(super) type Result<T = Value> = std::result::Result<T, Misfit>;

#[derive(Clone)]
pub(super) struct Serializer {
    pub target: Target,
    /// Serde reads a tagged or a flattened value without saying which names it wants. So a name
    /// that was changed on the way in could not be changed back, and its field would be lost.
    pub keeps_names: bool,
}

impl Serializer {
    pub fn new(target: Target) -> Serializer {
        Serializer { target, keeps_names: false }
    }

    pub fn part<T: Serialize + ?Sized>(&self, target: Target, value: &T) -> Result {
        let part = Serializer { target, keeps_names: self.keeps_names };
        lozenge_lang::stack::grow(|| value.serialize(part))
    }

    /// Fails if `given` would have to be known by another name.
    pub fn may_rename(&self, given: &str, own: &str) -> Result<()> {
        if self.keeps_names && given != own {
            let message = format!("the host's `{given}` cannot be the script's `{own}`");
            return Err(Misfit::new(message).with_help(
                "inside a tagged or a flattened value, write each name as serde does, or take a \
                 `json::Value`",
            ));
        }
        Ok(())
    }

    /// The script's name for a variant, and the serializer of its payload.
    pub fn variant(&self, given: &str) -> Result<(String, Serializer)> {
        let own = self.target.enumeration().and_then(|definition| {
            let tag = namesake(given, || definition.variant_names())?;
            Some(definition.variant_name(tag as u32))
        });
        let own = own.unwrap_or(given);
        self.may_rename(given, own)?;
        Ok((own.into(), Serializer { target: self.target.member(own), ..*self }))
    }

    /// A number that no `Int` holds.
    pub fn too_large(&self, digits: &str) -> Result {
        match (&self.target, digits.parse()) {
            (Target::Key, _) => Ok(digits.into()),
            (Target::Json | Target::Other(Type::Float), Ok(nearest)) => Ok(Value::Float(nearest)),
            _ => Err(Misfit::new(format!("{digits} is out of range for `Int`"))),
        }
    }

    fn items(self, variant: Option<String>) -> Result<Items> {
        Ok(Items { serializer: self, variant, items: Vec::new() })
    }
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
            number.try_into().map(Value::Int).or_else(|_| self.too_large(&number.to_string()))
        }
    )*};
}

macro_rules! float {
    ($($method:ident($ty:ty),)*) => {$(
        fn $method(self, number: $ty) -> Result {
            let is_key = matches!(self.target, Target::Key);
            Ok(if is_key { number.to_string().into() } else { Value::Float(number.into()) })
        }
    )*};
}

impl ser::Serializer for Serializer {
    type Ok = Value;
    type Error = Misfit;
    type SerializeSeq = Items;
    type SerializeTuple = Items;
    type SerializeTupleStruct = Items;
    type SerializeTupleVariant = Items;
    type SerializeMap = Members;
    type SerializeStruct = Members;
    type SerializeStructVariant = Members;

    simple! {
        serialize_bool(bool) => Bool, serialize_i8(i8) => Int, serialize_i16(i16) => Int,
        serialize_i32(i32) => Int, serialize_i64(i64) => Int, serialize_u8(u8) => Int,
        serialize_u16(u16) => Int, serialize_u32(u32) => Int, serialize_char(char) => String,
        serialize_str(&str) => String, serialize_bytes(&[u8]) => Bytes,
    }

    wide! { serialize_u64(u64), serialize_i128(i128), serialize_u128(u128), }

    float! { serialize_f32(f32), serialize_f64(f64), }

    fn serialize_none(self) -> Result {
        Ok(Value::Option(None))
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Result {
        let target = match &self.target {
            Target::Key => Target::Json,
            target => target.clone(),
        };
        Ok(Value::Option(Some(Box::new(self.part(target, value)?))))
    }

    fn serialize_unit(self) -> Result {
        Ok(Value::Unit)
    }

    fn serialize_unit_struct(self, _: &str) -> Result {
        Ok(Value::Unit)
    }

    fn serialize_unit_variant(self, _: &str, _: u32, variant: &str) -> Result {
        Ok(Value::Variant(self.variant(variant)?.0, Box::default()))
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, _: &str, value: &T) -> Result {
        self.part(self.target.clone(), value)
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _: &str,
        _: u32,
        variant: &str,
        value: &T,
    ) -> Result {
        let (name, payload) = self.variant(variant)?;
        Ok(Value::Variant(name, Box::new(self.part(payload.target, value)?)))
    }

    fn serialize_seq(self, _: Option<usize>) -> Result<Items> {
        self.items(None)
    }

    fn serialize_tuple(self, _: usize) -> Result<Items> {
        self.items(None)
    }

    fn serialize_tuple_struct(self, _: &str, _: usize) -> Result<Items> {
        self.items(None)
    }

    fn serialize_tuple_variant(self, _: &str, _: u32, variant: &str, _: usize) -> Result<Items> {
        let (name, payload) = self.variant(variant)?;
        payload.items(Some(name))
    }

    /// A struct with a flattened field comes as a map whose length is unknown.
    fn serialize_map(self, length: Option<usize>) -> Result<Members> {
        let source = if length.is_some() { Source::Map } else { Source::Flattened };
        Ok(Members::new(self, source, None))
    }

    fn serialize_struct(self, name: &'static str, _: usize) -> Result<Members> {
        Ok(Members::new(self, Source::Struct(name), None))
    }

    fn serialize_struct_variant(
        self,
        _: &str,
        _: u32,
        variant: &'static str,
        _: usize,
    ) -> Result<Members> {
        let (name, payload) = self.variant(variant)?;
        Ok(Members::new(payload, Source::Struct(variant), Some(name)))
    }
}

/// A list or a tuple so far.
pub(super) struct Items {
    serializer: Serializer,
    variant: Option<String>,
    items: Vec<Value>,
}

/// The payload as that variant, if there is one.
pub(super) fn tagged(variant: Option<String>, payload: Value) -> Value {
    match variant {
        Some(name) => Value::Variant(name, Box::new(payload)),
        None => payload,
    }
}

macro_rules! items {
    ($($Trait:ident::$method:ident;)*) => {$(
        impl ser::$Trait for Items {
            type Ok = Value;
            type Error = Misfit;

            fn $method<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<()> {
                let index = self.items.len();
                let item = self.serializer.part(self.serializer.target.item(index), value);
                self.items.push(item.map_err(|misfit| misfit.within(Step::Index(index)))?);
                Ok(())
            }

            fn end(self) -> Result {
                Ok(tagged(self.variant, Value::List(self.items)))
            }
        }
    )*};
}

items! {
    SerializeSeq::serialize_element;
    SerializeTuple::serialize_element;
    SerializeTupleStruct::serialize_field;
    SerializeTupleVariant::serialize_field;
}
