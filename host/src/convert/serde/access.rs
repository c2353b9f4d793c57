//! Hands the parts of a list, a map or a variant to serde, and adds each one's step to its errors.

use serde::Deserialize;
use serde::de::value::StrDeserializer;
use serde::de::{self, DeserializeSeed, Deserializer as _, Visitor};

use super::deserializer::{Deserializer, Result};
use super::misfit::Misfit;
use crate::convert::dynamic::Step;

/// A key, a value or an element.
pub(super) enum Part<'a> {
    Name(&'a str),
    Value(Deserializer<'a>),
}

impl Part<'_> {
    pub fn feed<'de, S: DeserializeSeed<'de>>(self, seed: S) -> Result<S::Value> {
        match self {
            Part::Name(name) => seed.deserialize(StrDeserializer::new(name)),
            Part::Value(part) => {
                let value = part.value;
                let read = lozenge_lang::stack::grow(|| seed.deserialize(part));
                read.map_err(|misfit| misfit.located_in(value))
            }
        }
    }
}

pub(super) fn visit_items<'a, 'de, V: Visitor<'de>>(
    items: impl ExactSizeIterator<Item = Deserializer<'a>>,
    visitor: V,
) -> Result<V::Value> {
    let (count, mut items) = (items.len(), Items(items.enumerate()));
    let value = visitor.visit_seq(&mut items)?;
    match count - items.0.len() {
        read if read < count => Err(Misfit::new(format!("expected {read} items, found {count}"))),
        _ => Ok(value),
    }
}

struct Items<I>(I);

impl<'a, 'de, I> de::SeqAccess<'de> for Items<I>
where
    I: ExactSizeIterator<Item = (usize, Deserializer<'a>)>,
{
    type Error = Misfit;

    fn next_element_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        let Some((index, item)) = self.0.next() else { return Ok(None) };
        Part::Value(item).feed(seed).map(Some).map_err(|misfit| misfit.within(Step::Index(index)))
    }

    fn size_hint(&self) -> Option<usize> {
        Some(self.0.len())
    }
}

pub(super) struct Entry<'a> {
    pub step: Step<'a>,
    pub key: Part<'a>,
    pub value: Part<'a>,
}

pub(super) struct Entries<'a> {
    entries: Box<dyn Iterator<Item = Entry<'a>> + 'a>,
    pending: Option<(Step<'a>, Part<'a>)>,
}

impl<'a> Entries<'a> {
    pub fn new(entries: impl IntoIterator<Item = Entry<'a>, IntoIter: 'a>) -> Entries<'a> {
        Entries { entries: Box::new(entries.into_iter()), pending: None }
    }
}

impl<'de> de::MapAccess<'de> for Entries<'_> {
    type Error = Misfit;

    fn next_key_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        let Some(Entry { step, key, value }) = self.entries.next() else { return Ok(None) };
        let key = key.feed(seed).map_err(|misfit| misfit.within(step.clone()))?;
        self.pending = Some((step, value));
        Ok(Some(key))
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value> {
        let (step, value) = self.pending.take().ok_or_else(|| Misfit::new("a value has no key"))?;
        value.feed(seed).map_err(|misfit| misfit.within(step))
    }

    fn size_hint(&self) -> Option<usize> {
        self.entries.size_hint().1
    }
}

pub(super) struct Variant<'a> {
    pub name: Part<'a>,
    pub payload: Deserializer<'a>,
}

impl<'a, 'de> de::EnumAccess<'de> for Variant<'a> {
    type Error = Misfit;
    type Variant = Deserializer<'a>;

    fn variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<(S::Value, Self::Variant)> {
        Ok((self.name.feed(seed)?, self.payload))
    }
}

impl<'de> de::VariantAccess<'de> for Deserializer<'_> {
    type Error = Misfit;

    fn unit_variant(self) -> Result<()> {
        <()>::deserialize(self)
    }

    fn newtype_variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<S::Value> {
        Part::Value(self).feed(seed)
    }

    fn tuple_variant<V: Visitor<'de>>(self, length: usize, visitor: V) -> Result<V::Value> {
        self.deserialize_tuple(length, visitor)
    }

    fn struct_variant<V: Visitor<'de>>(
        self,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value> {
        self.deserialize_struct("", fields, visitor)
    }
}
