//! Reads anything that is `Deserialize` from a [`Value`].
//!
//! Serde asks for a tagged or a flattened value without saying what it wants. Where one form does
//! not suit every such reader, an attempt that fails leaves a [`Hints`] for the next one.

use std::cell::{Cell, RefCell};

use serde::de::value::SeqDeserializer;
use serde::de::{self, Expected, Visitor};

use super::access::{Entries, Entry, Part, Variant, visit_items};
use super::misfit::Misfit;
use super::target::Target;
use crate::Value;
use crate::convert::dynamic::{Step, as_bytes, whole_number};
use crate::convert::names::namesake;

pub(super) type Result<T> = std::result::Result<T, Misfit>;

#[derive(Default)]
pub(super) struct Hints {
    /// The name of the tag of each internally tagged enum so far, by its visitor's description.
    pub tags: RefCell<Vec<(String, &'static str)>>,
    /// How many bytes were given as bytes to a reader that had not asked for them.
    pub bytes_offered: Cell<usize>,
    /// Whether to give those as lists instead, which a `Vec<u8>` wants.
    pub bytes_as_lists: bool,
}

#[derive(Clone)]
pub(super) struct Deserializer<'a> {
    pub value: &'a Value,
    target: Target,
    hints: &'a Hints,
    /// The key of a map converts to and from text, as in JSON.
    is_key: bool,
    /// The script's name for the internally tagged enum around this value, and the name of its tag.
    enclosing: Option<(&'a str, &'static str)>,
}

impl<'a> Deserializer<'a> {
    pub fn new(value: &'a Value, target: Target, hints: &'a Hints) -> Deserializer<'a> {
        Deserializer { value, target, hints, is_key: false, enclosing: None }
    }

    fn part(&self, value: &'a Value, target: Target) -> Deserializer<'a> {
        Deserializer { value, target, is_key: false, ..*self }
    }

    fn member(&self, name: &str, value: &'a Value) -> Deserializer<'a> {
        self.part(value, self.target.member(name))
    }

    /// For a reader that wants no option, `Some` is its payload.
    fn bare(mut self) -> Deserializer<'a> {
        while let Value::Option(Some(payload)) = self.value {
            self.value = payload;
        }
        self
    }

    /// The script's field `own`, which serde is to see as `name`.
    fn field(&self, name: &'a str, own: &'a str, value: &'a Value) -> Entry<'a> {
        let value = Part::Value(self.member(own, value));
        Entry { step: Step::field(own), key: Part::Name(name), value }
    }

    fn entry(&self, key: &'a Value, value: &'a Value) -> Entry<'a> {
        let (step, value) = (Step::Key(key), Part::Value(self.member("", value)));
        let key = Deserializer { is_key: true, ..self.part(key, self.target.key()) };
        Entry { step, key: Part::Value(key), value }
    }

    /// The members of a map or a struct. Any other value has none.
    fn members(self) -> impl Iterator<Item = Entry<'a>> {
        let (pairs, fields): (&[_], &[_]) = match self.value {
            Value::Map(pairs) => (pairs, &[]),
            Value::Record(fields) => (&[], fields),
            _ => (&[], &[]),
        };
        (0..pairs.len() + fields.len()).map(move |at| match pairs.get(at) {
            Some((key, value)) => self.entry(key, value),
            None => self.field(&fields[at].0, &fields[at].0, &fields[at].1),
        })
    }

    /// Gives the value in its own form.
    fn visit<'de, V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match self.value {
            Value::Unit => visitor.visit_unit(),
            Value::Bool(flag) => visitor.visit_bool(*flag),
            Value::Int(number) => visitor.visit_i64(*number),
            Value::Float(number) => visitor.visit_f64(*number),
            Value::String(text) => visitor.visit_string(text.clone()),
            Value::Bytes(bytes) => visitor.visit_byte_buf(bytes.clone()),
            Value::Option(None) => visitor.visit_none(),
            Value::Option(Some(value)) => visitor.visit_some(Deserializer { value, ..self }),
            Value::List(items) => {
                let items = items.iter().enumerate();
                visit_items(items.map(|(at, it)| self.part(it, self.target.item(at))), visitor)
            }
            Value::Map(_) | Value::Record(_) => visitor.visit_map(Entries::new(self.members())),
            Value::Variant(name, payload) if **payload == Value::Unit => visitor.visit_str(name),
            Value::Variant(name, it) => {
                visitor.visit_map(Entries::new([self.field(name, name, it)]))
            }
        }
    }

    /// Gives a variant to a reader that has not said that it wants an enum.
    fn visit_variant<'de, V: Visitor<'de>>(
        self,
        name: &'a str,
        payload: &'a Value,
        visitor: V,
    ) -> Result<V::Value> {
        let wanted = (&visitor as &dyn Expected).to_string();
        let own = self.target.enumeration().map(|definition| &*definition.name);
        let known = self.hints.tags.borrow().iter().find(|it| it.0 == wanted).map(|it| it.1);
        let inherited = self.enclosing.filter(|it| Some(it.0) == own).map(|it| it.1);
        let Some(tag) = known.or(inherited) else {
            if !wanted.starts_with("internally tagged enum") {
                return self.visit(visitor);
            }
            // Serde tells the name of the tag only by missing it.
            return visitor.visit_map(Entries::new([])).inspect_err(|misfit| {
                let learnt = misfit.field_that_is_missing().map(|tag| (wanted, tag));
                self.hints.tags.borrow_mut().extend(learnt);
            });
        };
        if !matches!(payload, Value::Unit | Value::Record(_) | Value::Map(_)) {
            return Err(Misfit::new(format!("the fields of `{name}` need names, beside `{tag}`")));
        }
        let enclosing = own.map(|own| (own, tag));
        let fields = Deserializer { enclosing, ..self.member(name, payload) }.members();
        let tag = Entry { step: Step::field(tag), key: Part::Name(tag), value: Part::Name(name) };
        visitor.visit_map(Entries::new([tag].into_iter().chain(fields)))
    }

    /// Gives the fields of a struct under the names that serde wants, and in its order.
    fn visit_fields<'de, V: Visitor<'de>>(
        self,
        fields: &'a [(String, Value)],
        wanted: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value> {
        let mut entries = Vec::with_capacity(fields.len());
        for (own, value) in fields {
            let is_free =
                |&at: &usize| wanted[at] == own || fields.iter().all(|it| it.0 != wanted[at]);
            match namesake(own, || wanted.iter().copied()).filter(is_free) {
                Some(at) => entries.push((at, self.field(wanted[at], own, value))),
                None if *value == Value::Option(None) => {}
                None => entries.push((wanted.len(), self.field(own, own, value))),
            }
        }
        entries.sort_by_key(|(at, _)| *at);
        visitor.visit_map(Entries::new(entries.into_iter().map(|(_, entry)| entry)))
    }

    /// The number or the truth value that a key is the text of.
    fn parsed_key<T: std::str::FromStr>(&self) -> Option<T> {
        match self.value {
            Value::String(text) if self.is_key => text.parse().ok(),
            _ => None,
        }
    }
}

fn visit_byte_list<'de, V: Visitor<'de>>(bytes: &[u8], visitor: V) -> Result<V::Value> {
    de::Deserializer::deserialize_any(SeqDeserializer::new(bytes.iter().copied()), visitor)
}

macro_rules! integers {
    ($($method:ident => $visit:ident,)*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
            let this = self.bare();
            match this.value {
                Value::Float(x) if let Some(number) = whole_number(*x) => visitor.visit_i64(number),
                _ if let Some(number) = this.parsed_key() => visitor.$visit(number),
                _ => this.visit(visitor),
            }
        }
    )*};
}

macro_rules! forward {
    ($($method:ident($($ty:ty),*) => $to:ident,)*) => {$(
        fn $method<V: Visitor<'de>>(self, $(_: $ty,)* visitor: V) -> Result<V::Value> {
            self.bare().$to(visitor)
        }
    )*};
}

impl<'de> de::Deserializer<'de> for Deserializer<'_> {
    type Error = Misfit;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match self.value {
            // Serde takes a bare value for `Some`, but not the other way round.
            Value::Option(Some(it)) if !matches!(**it, Value::Unit | Value::Option(_)) => {
                self.bare().deserialize_any(visitor)
            }
            Value::Bytes(bytes) if self.hints.bytes_as_lists => visit_byte_list(bytes, visitor),
            Value::Bytes(bytes) => {
                self.hints.bytes_offered.update(|count| count + bytes.len().max(1));
                self.visit(visitor)
            }
            Value::Variant(name, payload) => self.visit_variant(name, payload, visitor),
            _ => self.visit(visitor),
        }
    }

    integers! {
        deserialize_i8 => visit_i8, deserialize_i16 => visit_i16, deserialize_i32 => visit_i32,
        deserialize_i64 => visit_i64, deserialize_i128 => visit_i128, deserialize_u8 => visit_u8,
        deserialize_u16 => visit_u16, deserialize_u32 => visit_u32, deserialize_u64 => visit_u64,
        deserialize_u128 => visit_u128,
    }

    forward! {
        deserialize_char() => deserialize_str, deserialize_string() => deserialize_str,
        deserialize_byte_buf() => deserialize_bytes, deserialize_identifier() => visit,
        deserialize_unit() => visit, deserialize_unit_struct(&'static str) => visit,
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match self.parsed_key() {
            Some(flag) => visitor.visit_bool(flag),
            None => self.bare().visit(visitor),
        }
    }

    fn deserialize_f32<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        let this = self.bare();
        let wide =
            if let Value::Float(wide) = this.value { Some(*wide) } else { this.parsed_key() };
        match wide {
            Some(wide) if wide.is_finite() && (wide as f32).is_infinite() => {
                Err(Misfit::new(format!("{wide:e} is out of range for `f32`")))
            }
            _ if let Some(key) = this.parsed_key() => visitor.visit_f32(key),
            _ => this.visit(visitor),
        }
    }

    fn deserialize_f64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match self.parsed_key() {
            Some(number) => visitor.visit_f64(number),
            None => self.bare().visit(visitor),
        }
    }

    fn deserialize_str<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match self.value {
            Value::Int(number) if self.is_key => visitor.visit_string(number.to_string()),
            Value::Bool(flag) if self.is_key => visitor.visit_string(flag.to_string()),
            _ => self.bare().visit(visitor),
        }
    }

    fn deserialize_bytes<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        let this = self.bare();
        match this.value {
            Value::List(items) if let Some(bytes) = as_bytes(items) => {
                visitor.visit_byte_buf(bytes)
            }
            _ => this.visit(visitor),
        }
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match self.value {
            Value::Unit => visitor.visit_none(),
            Value::Option(_) => self.visit(visitor),
            _ => visitor.visit_some(self),
        }
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        let this = self.bare();
        match this.value {
            Value::Bytes(bytes) => visit_byte_list(bytes, visitor),
            _ => this.visit(visitor),
        }
    }

    fn deserialize_tuple<V: Visitor<'de>>(self, length: usize, visitor: V) -> Result<V::Value> {
        match self.value {
            Value::Unit if length == 0 => visit_byte_list(&[], visitor),
            _ => self.deserialize_seq(visitor),
        }
    }

    fn deserialize_tuple_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        length: usize,
        visitor: V,
    ) -> Result<V::Value> {
        self.deserialize_tuple(length, visitor)
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        visitor: V,
    ) -> Result<V::Value> {
        visitor.visit_newtype_struct(self)
    }

    /// JSON has a map whose keys are not text as a list of pairs.
    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        let this = self.bare();
        let Value::List(items) = this.value else { return this.visit(visitor) };
        let pairs = items.iter().map(|item| match item {
            Value::List(pair) if let [key, value] = &pair[..] => Some(this.entry(key, value)),
            _ => None,
        });
        match pairs.collect::<Option<Vec<_>>>() {
            Some(pairs) => visitor.visit_map(Entries::new(pairs)),
            None => this.visit(visitor),
        }
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        wanted: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value> {
        let this = self.bare();
        match (this.value, wanted) {
            (Value::Record(fields), ["start", "end"])
                if this.target.is_range()
                    && matches!(name, "Range" | "RangeInclusive")
                    && let [bounds @ .., (_, inclusive)] = &fields[..] =>
            {
                if *inclusive != Value::Bool(name == "RangeInclusive") {
                    return Err(Misfit::new(format!("this kind of range is not a `{name}`")));
                }
                this.visit_fields(bounds, wanted, visitor)
            }
            (Value::Record(fields), _) => this.visit_fields(fields, wanted, visitor),
            (Value::Unit, []) => visitor.visit_map(Entries::new([])),
            // This is how serde asks for an adjacently tagged enum.
            (Value::Variant(own, payload), &[tag, content]) if !wanted.contains(&own.as_str()) => {
                let bare = Value::Variant(own.clone(), Box::default());
                let parts = [
                    (tag, this.part(&bare, Target::Unknown)),
                    (content, this.member(own, payload)),
                ];
                visitor.visit_map(Entries::new(parts.map(|(key, value)| Entry {
                    step: Step::field(""),
                    key: Part::Name(key),
                    value: Part::Value(value),
                })))
            }
            _ => this.visit(visitor),
        }
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &'static str,
        wanted: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value> {
        static NO_PAYLOAD: Value = Value::Unit;
        let this = self.bare();
        let (name, payload) = match this.value {
            Value::Variant(own, payload) => {
                let name = namesake(own, || wanted.iter().copied()).map_or(&**own, |at| wanted[at]);
                (Part::Name(name), this.member(own, payload))
            }
            Value::String(name) => (Part::Name(name), this.part(&NO_PAYLOAD, Target::Unknown)),
            Value::Map(pairs) if let [(key, payload)] = &pairs[..] => {
                (Part::Value(this.part(key, Target::Unknown)), this.member("", payload))
            }
            _ => return this.visit(visitor),
        };
        lozenge_lang::stack::grow(|| visitor.visit_enum(Variant { name, payload }))
    }

    fn deserialize_ignored_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_unit()
    }
}
