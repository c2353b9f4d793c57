//! Reads the tree that [`super::write`] writes, with the keys of each map in any order.

use std::fmt;

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use foldhash::HashMap;
use serde::de::{DeserializeSeed, Error, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};

use super::super::excerpt;
use super::super::snapshot::{Item, Kind, Node, Shape, Snapshot};
use super::{BYTES, FLOAT, NAN, QUIET_NAN, SHARED, SHORT_TEXT, TAGS, VARIANT, Version};

/// Twice the levels that are ever written, which leaves room for editing.
const MAX_LEVELS: usize = 32;
/// In an [`Item::Node`] of the variables, this marks a position in `shared`, which may come later.
const IN_SHARED: u32 = 1 << 31;
/// How serde_json gives a number, if any crate of the application has turned `arbitrary_precision` on.
const JSON_NUMBER: &str = "$serde_json::private::Number";

/// The snapshot so far.
struct Reader {
    snapshot: Snapshot,
    shapes: HashMap<Shape, u32>,
    texts: HashMap<Box<str>, Item>,
    shared: Vec<Item>,
    is_in_shared: bool,
}

/// Gives the snapshot, which has not been validated, and any checksum.
pub(super) fn tree<'de, D: Deserializer<'de>>(
    from: D,
) -> Result<(Snapshot, Option<u32>), D::Error> {
    let (shapes, texts, shared) = Default::default();
    let snapshot = Snapshot::empty();
    from.deserialize_map(Reader { snapshot, shapes, texts, shared, is_in_shared: false })
}

#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(field_identifier, rename_all = "snake_case")]
enum Key {
    Version,
    Checksum,
    Variables,
    Shared,
    LeftOut,
}

impl<'de> Visitor<'de> for Reader {
    type Value = (Snapshot, Option<u32>);

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a snapshot, which is a map with a `version` and `variables`")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self::Value, A::Error> {
        let (mut seen, mut checksum, mut before_shared) = (Vec::new(), None, 0);
        while let Some(key) = map.next_key()? {
            if seen.contains(&key) {
                return Err(Error::custom("the snapshot has this key twice"));
            }
            seen.push(key);
            self.is_in_shared = key == Key::Shared;
            match key {
                Key::Version => _ = map.next_value::<Version>()?,
                Key::Checksum => {
                    let text: String = map.next_value()?;
                    let digits = text.strip_prefix("crc32:").unwrap_or_default();
                    let wrong = |_| Error::custom("the snapshot is damaged: this is no `checksum`");
                    checksum = Some(u32::from_str_radix(digits, 16).map_err(wrong)?);
                }
                Key::Variables => {
                    let (names, items) = map.next_value_seed(self.expect(Form::Variables, 0))?;
                    self.snapshot.variables =
                        names.into_iter().map(String::from).zip(items).collect();
                }
                Key::Shared => {
                    before_shared = self.snapshot.nodes.len();
                    self.texts.clear();
                    map.next_value_seed(self.expect(Form::Shared, 0))?;
                }
                Key::LeftOut => {
                    let reasons: std::collections::BTreeMap<String, String> = map.next_value()?;
                    self.snapshot.left_out = reasons.into_iter().collect();
                }
            }
        }
        for (key, name) in [(Key::Version, "version"), (Key::Variables, "variables")] {
            if !seen.contains(&key) {
                return Err(Error::custom(format_args!("this is no snapshot: it has no `{name}`")));
            }
        }
        Ok((self.link(before_shared)?, checksum))
    }
}

fn unknown_shared<E: Error>(position: u32) -> E {
    E::custom(format_args!("the snapshot is damaged: it has no earlier shared value {position}"))
}

impl Reader {
    fn expect(&mut self, form: Form, level: usize) -> Parts<'_> {
        Parts { reader: self, form, level }
    }

    /// Points the variables' nodes to the shared ones, and moves the `first` nodes behind the rest.
    fn link<E: Error>(self, first: usize) -> Result<Snapshot, E> {
        let Reader { mut snapshot, shared, .. } = self;
        let count = snapshot.nodes.len();
        let inner = snapshot.nodes.iter_mut().flat_map(|node| match node {
            Node::Compound(_, items) => &mut items[..],
            _ => &mut [],
        });
        for item in inner.chain(snapshot.variables.iter_mut().map(|(_, item)| item)) {
            if let Item::Node(marked @ IN_SHARED..) = *item {
                let position = marked - IN_SHARED;
                *item = *shared.get(position as usize).ok_or_else(|| unknown_shared(position))?;
            }
            if let Some(node) = item.node() {
                *item = Item::Node(((node + count - first) % count) as u32);
            }
        }
        snapshot.nodes.rotate_left(first);
        Ok(snapshot)
    }

    fn add<E: Error>(&mut self, node: Node) -> Result<Item, E> {
        match self.snapshot.nodes.len() < IN_SHARED as usize {
            true => Ok(self.snapshot.add(node)),
            false => Err(E::custom("the snapshot has too many values")),
        }
    }

    fn record<E: Error>(
        &mut self,
        variant: Option<&str>,
        (names, items): Named,
    ) -> Result<Item, E> {
        let shape = Shape { variant: variant.map(Into::into), fields: names.into() };
        let position = self.shapes.entry(shape).or_insert_with_key(|shape| {
            self.snapshot.shapes.push(shape.clone());
            self.snapshot.shapes.len() as u32 - 1
        });
        let kind = Kind::Record(*position);
        self.add(Node::Compound(kind, items.into()))
    }

    fn shared<E: Error>(&self, position: u32) -> Result<Item, E> {
        let item = match self.is_in_shared {
            true => self.shared.get(position as usize).copied(),
            false => position.checked_add(IN_SHARED).map(Item::Node),
        };
        item.ok_or_else(|| unknown_shared(position))
    }
}

fn float<E: Error>(text: &str) -> Result<Item, E> {
    let bits = match text.strip_prefix(NAN) {
        Some(digits) => u64::from_str_radix(digits, 16).ok(),
        None => text.parse().ok().map(|x: f64| if x.is_nan() { QUIET_NAN } else { x.to_bits() }),
    };
    let wrong = || E::custom(format_args!("`{}` is not a `Float`", excerpt(text)));
    bits.map(Item::Float).ok_or_else(wrong)
}

/// One value, which lies inside `level` others.
struct Value<'r> {
    reader: &'r mut Reader,
    level: usize,
}

impl<'de> DeserializeSeed<'de> for Value<'_> {
    type Value = Item;

    fn deserialize<D: Deserializer<'de>>(self, from: D) -> Result<Item, D::Error> {
        if self.level > MAX_LEVELS {
            let message = format_args!("the snapshot nests more than {MAX_LEVELS} values");
            return Err(Error::custom(message));
        }
        from.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for Value<'_> {
    type Value = Item;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "a saved value, such as `1`, `\"text\"` or `{{\"{FLOAT}\": \"1.5\"}}`")
    }

    fn visit_bool<E: Error>(self, flag: bool) -> Result<Item, E> {
        Ok(Item::Bool(flag))
    }

    fn visit_i64<E: Error>(self, number: i64) -> Result<Item, E> {
        Ok(Item::Int(number))
    }

    fn visit_u64<E: Error>(self, number: u64) -> Result<Item, E> {
        let too_large = |_| E::custom(format_args!("{number} is too large for an `Int`"));
        number.try_into().map(Item::Int).map_err(too_large)
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<Item, E> {
        let is_short = text.len() <= SHORT_TEXT;
        if is_short && let Some(&known) = self.reader.texts.get(text) {
            return Ok(known);
        }
        let item = self.reader.add(Node::Text(text.into()))?;
        self.reader.texts.extend(is_short.then(|| (text.into(), item)));
        Ok(item)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, list: A) -> Result<Item, A::Error> {
        let (_, items) = self.reader.expect(Form::List, self.level).visit_seq(list)?;
        self.reader.add(Node::Compound(Kind::List, items.into()))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Item, A::Error> {
        let Value { reader, level } = self;
        let Some(key) = map.next_key::<String>()? else { return Ok(Item::Unit) };
        let item = match &*key {
            FLOAT => float(&map.next_value::<String>()?)?,
            BYTES => {
                let wrong = |why| Error::custom(format_args!("`{BYTES}` is not Base64: {why}"));
                let bytes = STANDARD.decode(map.next_value::<String>()?).map_err(wrong)?;
                reader.add(Node::Bytes(bytes.into()))?
            }
            SHARED => reader.shared(map.next_value()?)?,
            JSON_NUMBER => Item::Int(map.next_value::<String>()?.parse().map_err(Error::custom)?),
            _ if let Some(&(_, kind)) = TAGS.iter().find(|(tag, _)| *tag == key) => {
                let form = if kind == Kind::Map { Form::Pairs } else { Form::List };
                let (_, items) = map.next_value_seed(reader.expect(form, level))?;
                reader.add(Node::Compound(kind, items.into()))?
            }
            _ if let Some(variant) = key.strip_prefix(VARIANT) => {
                let fields = map.next_value_seed(reader.expect(Form::Fields, level))?;
                reader.record(Some(variant), fields)?
            }
            _ => {
                let fields = reader.expect(Form::Fields, level).entries(Some(key), map)?;
                return reader.record(None, fields);
            }
        };
        match map.next_key::<String>()? {
            Some(_) => Err(Error::custom(format_args!("`{}` must stand alone", excerpt(&key)))),
            None => Ok(item),
        }
    }
}

/// Values, and their names if they have any.
type Named = (Vec<Box<str>>, Vec<Item>);

#[derive(Clone, Copy, PartialEq)]
enum Form {
    List,
    /// A list of lists of two.
    Pairs,
    /// A list, or a map by name.
    Fields,
    Variables,
    Shared,
}

/// The parts of a value that lies inside `level` others.
struct Parts<'r> {
    reader: &'r mut Reader,
    form: Form,
    level: usize,
}

impl Parts<'_> {
    fn part(&mut self) -> Value<'_> {
        Value { reader: self.reader, level: self.level + 1 }
    }

    /// Reads a map whose next key has been read already.
    fn entries<'de, A: MapAccess<'de>>(
        mut self,
        mut key: Option<String>,
        mut map: A,
    ) -> Result<Named, A::Error> {
        let (mut names, mut items) = Named::default();
        while let Some(name) = key {
            if name.starts_with('$') || name.starts_with(VARIANT) {
                return Err(Error::custom(format_args!("`{}` is not a name", excerpt(&name))));
            }
            names.push(name.into());
            items.push(map.next_value_seed(self.part())?);
            key = map.next_key()?;
        }
        Ok((names, items))
    }
}

impl<'de> DeserializeSeed<'de> for Parts<'_> {
    type Value = Named;

    fn deserialize<D: Deserializer<'de>>(self, from: D) -> Result<Named, D::Error> {
        match self.form {
            Form::Fields => from.deserialize_any(self),
            Form::Variables => from.deserialize_map(self),
            _ => from.deserialize_seq(self),
        }
    }
}

impl<'de> Visitor<'de> for Parts<'_> {
    type Value = Named;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.form {
            Form::List | Form::Shared => "a list of values",
            Form::Pairs => "a list of pairs",
            Form::Fields => "the fields of a variant, as a list or a map",
            Form::Variables => "a map of variables",
        })
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut list: A) -> Result<Named, A::Error> {
        let mut items = Vec::new();
        match self.form {
            Form::Variables => return Err(Error::invalid_type(serde::de::Unexpected::Seq, &self)),
            Form::Pairs => {
                while let Some((_, pair)) =
                    list.next_element_seed(self.reader.expect(Form::List, self.level))?
                {
                    if pair.len() != 2 {
                        return Err(Error::invalid_length(pair.len(), &"a key and its value"));
                    }
                    items.extend(pair);
                }
            }
            form => {
                while let Some(item) = list.next_element_seed(self.part())? {
                    if form == Form::Shared { &mut self.reader.shared } else { &mut items }
                        .push(item);
                }
            }
        }
        Ok((Vec::new(), items))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Named, A::Error> {
        match self.form {
            Form::Fields | Form::Variables => self.entries(map.next_key()?, map),
            _ => Err(Error::invalid_type(serde::de::Unexpected::Map, &self)),
        }
    }
}
