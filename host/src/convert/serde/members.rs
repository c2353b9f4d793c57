//! Serializes a struct or a map: finds its tag, and pairs its names with those of the script.

use std::any::type_name;

use lozenge_lang::store::Definition;
use serde::{Serialize, ser};

use super::misfit::Misfit;
use super::serializer::{Result, Serializer, tagged};
use super::target::Target;
use crate::Value;
use crate::convert::dynamic::Step;
use crate::convert::names::namesake;

/// With its feature `arbitrary_precision`, serde_json writes a number as a struct of this name.
const JSON_NUMBER: &str = "$serde_json::private::Number";

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Source {
    Map,
    Flattened,
    Struct(&'static str),
}

/// How the first member says which variant the others belong to.
#[derive(Clone, Copy, PartialEq)]
enum Tag {
    /// `#[serde(tag = "..")]`.
    Internal,
    /// `#[serde(tag = "..", content = "..")]`.
    Adjacent,
}

impl Tag {
    /// Serde passes a tag as a type that no field of the user's has.
    fn of<T: ?Sized>() -> Option<Tag> {
        match type_name::<T>() {
            "str" => Some(Tag::Internal),
            name => name.ends_with("AdjacentlyTaggedEnumVariant").then_some(Tag::Adjacent),
        }
    }
}

/// A struct or a map so far.
pub(super) struct Members {
    serializer: Serializer,
    source: Source,
    variant: Option<String>,
    tag: Option<Tag>,
    members: Vec<(Value, Value)>,
    /// The key of a map whose value is still to come.
    key: Option<Value>,
}

fn text(key: &Value) -> Option<&str> {
    if let Value::String(text) = key { Some(text) } else { None }
}

impl Members {
    pub fn new(mut serializer: Serializer, source: Source, variant: Option<String>) -> Members {
        serializer.keeps_names |= source == Source::Flattened;
        Members { serializer, source, variant, tag: None, members: Vec::new(), key: None }
    }

    fn add<T: Serialize + ?Sized>(&mut self, key: Value, value: &T) -> Result<()> {
        let is_first = self.members.is_empty() && self.tag.is_none() && self.variant.is_none();
        let name = text(&key).unwrap_or_default();
        let names_variant = |it: &Definition| it.tag(name).is_some();
        if is_first
            && let Some(tag) = Tag::of::<T>()
            && !self.serializer.target.enumeration().is_some_and(names_variant)
        {
            self.tag = Some(tag);
            if self.serializer.target.takes_tags() {
                return self.choose_variant(value);
            }
        }
        let target = match self.content() {
            Some(content) => content.clone(),
            None => self.serializer.target.member(self.field_for(name).unwrap_or(name)),
        };
        let step = || match self.source {
            Source::Map => Step::Key(&key),
            _ => Step::field(name),
        };
        let value = self.serializer.part(target, value).map_err(|it| it.within(step()))?;
        self.serializer.keeps_names |= self.tag.is_some();
        self.members.push((key, value));
        Ok(())
    }

    /// Goes on with the payload of the variant that this tag names.
    fn choose_variant<T: Serialize + ?Sized>(&mut self, tag: &T) -> Result<()> {
        let (Value::String(given) | Value::Variant(given, _)) =
            self.serializer.part(Target::Unknown, tag)?
        else {
            return Err(Misfit::new("the tag of a variant is not a name"));
        };
        self.serializer.keeps_names |= self.tag == Some(Tag::Internal);
        let (name, payload) = self.serializer.variant(&given)?;
        (self.variant, self.serializer) = (Some(name), Serializer { keeps_names: true, ..payload });
        Ok(())
    }

    /// The target of the member after an adjacent tag, which is the whole payload of the variant.
    fn content(&self) -> Option<&Target> {
        (self.tag == Some(Tag::Adjacent) && self.variant.is_some())
            .then_some(&self.serializer.target)
    }

    /// The script's field for a member. The keys of a map are data, and so may not differ in style.
    fn field_for(&self, name: &str) -> Option<&str> {
        let names = self.serializer.target.field_names()?;
        match self.source {
            Source::Map => names.spelling(name).map(|index| names.get(index)),
            _ => namesake(name, || names.iter()).map(|index| names.get(index)),
        }
    }

    /// Gives each member the name of its field in the script.
    fn rename(&mut self) -> Result<()> {
        for at in 0..self.members.len() {
            let Some(given) = text(&self.members[at].0) else { continue };
            let own = self.field_for(given).filter(|&own| own != given && !self.has(own));
            if let Some(own) = own {
                // A tag, and the content beside it, are read like the fields of any struct.
                if self.tag != Some(Tag::Adjacent) {
                    self.serializer.may_rename(given, own)?;
                }
                self.members[at].0 = own.into();
            }
        }
        Ok(())
    }

    fn has(&self, name: &str) -> bool {
        self.members.iter().any(|(key, _)| text(key) == Some(name))
    }

    fn finish(mut self) -> Result {
        if self.content().is_some() {
            let payload = self.members.pop().map(|(_, content)| content);
            return Ok(tagged(self.variant, payload.unwrap_or_default()));
        }
        if self.source != Source::Map {
            self.rename()?;
        }
        let Source::Struct(name) = self.source else {
            return Ok(tagged(self.variant, Value::Map(self.members)));
        };
        if let (JSON_NUMBER, [(_, Value::String(digits))]) = (name, &self.members[..]) {
            return match (digits.parse(), digits.parse()) {
                (Ok(integer), _) => Ok(Value::Int(integer)),
                (_, Ok(float)) if digits.contains(['.', 'e', 'E']) => Ok(Value::Float(float)),
                _ => self.serializer.too_large(digits),
            };
        }
        if name == "RangeInclusive" && self.serializer.target.is_range() {
            self.members.push(("inclusive".into(), true.into()));
        }
        let field =
            |(key, value)| if let Value::String(name) = key { Some((name, value)) } else { None };
        Ok(tagged(
            self.variant,
            Value::Record(self.members.into_iter().filter_map(field).collect()),
        ))
    }
}

macro_rules! fields {
    ($($Trait:ident)*) => {$(
        impl ser::$Trait for Members {
            type Ok = Value;
            type Error = Misfit;

            fn serialize_field<T: Serialize + ?Sized>(&mut self, name: &'static str, value: &T) -> Result<()> {
                self.add(name.into(), value)
            }

            fn end(self) -> Result {
                self.finish()
            }
        }
    )*};
}

fields!(SerializeStruct SerializeStructVariant);

impl ser::SerializeMap for Members {
    type Ok = Value;
    type Error = Misfit;

    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Result<()> {
        self.key = Some(self.serializer.part(self.serializer.target.key(), key)?);
        Ok(())
    }

    fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<()> {
        let key = self.key.take().ok_or_else(|| Misfit::new("a map's value has no key"))?;
        self.add(key, value)
    }

    fn end(self) -> Result {
        self.finish()
    }
}
