//! The one mapping between a script's types and self-describing data: JSON, the YAML of a
//! manifest's `config`, and the host's `Value`. It is the mapping of serde's derives.
//!
//! | Type | Data |
//! |---|---|
//! | `Option` | null for `None`, and otherwise the payload itself |
//! | `json::Value` | whatever it holds, without the name of its variant |
//! | a struct, a tuple, a range | its [`Payload`] |
//! | any other enum, `Result` too | externally tagged: `"Dot"`, or `{"Circle": 2.0}` |
//! | a time or a URL, for which [`Type::is_text`] holds | the text that it prints as |
//! | a map | an object if [`Type::is_text_key`] holds for its keys, and otherwise a list of pairs |
//!
//! A member whose name no field can have, such as `content-type`, is read by the field that
//! [`spells`] it, and a number such as `12.0` fits an `Int`. A manifest needs neither rule, since it
//! is written for the script.
//!
//! Invariant: the readers and writers of those formats take these rules from here, and never look
//! at the name of a type or of a variant to choose one.

use super::{Definition, DefinitionKind, Fault, Fields, Type, Word};

/// The fields of the record that represents a range, in order.
const RANGE_FIELDS: [&str; 3] = ["start", "end", "inclusive"];
/// The position of `inclusive` among them.
const INCLUSIVE: usize = 2;

/// How the values of a type that has fields or variants appear as data.
#[derive(Clone, Copy)]
pub enum Mapping<'t> {
    /// `None` is null, and `Some` is its payload, which has this type.
    Option(&'t Type),
    /// The kind of the data chooses the variant: see [`JsonKind`].
    Json,
    /// A struct, a tuple or a range is its fields, with no tag.
    Struct(Payload<'t>),
    /// A variant is its name, or a map of one entry from its name to its payload.
    Enum(&'t Definition),
}

/// How the fields of a struct or of one variant appear as data.
#[derive(Clone, Copy)]
pub enum Payload<'t> {
    /// There are no fields. It is read from null or from an empty map.
    Unit,
    /// One field without a name appears as that field alone.
    Newtype,
    /// This many fields without names appear as a list.
    Tuple(usize),
    /// Fields with names appear as a map.
    Named(FieldNames<'t>),
}

/// The names of the fields of a [`Payload::Named`].
#[derive(Clone, Copy)]
pub enum FieldNames<'t> {
    Declared(&'t [(Box<str>, Type)]),
    Range,
}

impl<'t> FieldNames<'t> {
    pub fn count(self) -> usize {
        match self {
            FieldNames::Declared(fields) => fields.len(),
            FieldNames::Range => RANGE_FIELDS.len(),
        }
    }

    pub fn get(self, index: usize) -> &'t str {
        match self {
            FieldNames::Declared(fields) => &fields[index].0,
            FieldNames::Range => RANGE_FIELDS[index],
        }
    }

    pub fn iter(self) -> impl Iterator<Item = &'t str> {
        (0..self.count()).map(move |index| self.get(index))
    }

    /// The position of the field that [`spells`] this member, unless one has its very name.
    pub fn spelling(self, member: &str) -> Option<usize> {
        let position = self.iter().position(|field| spells(field, member));
        position.filter(|_| self.iter().all(|field| field != member))
    }
}

/// Whether `field` is `member` made into a name. It has `_` for each character that a name cannot
/// hold, before a leading digit, or at the end, as a keyword needs.
pub fn spells(field: &str, member: &str) -> bool {
    let lead = member.starts_with(char::is_numeric).then_some('_');
    let letters = member.chars().map(|it| if it.is_alphanumeric() { it } else { '_' });
    field.strip_suffix('_') == Some(member)
        || field != member && field.chars().eq(lead.into_iter().chain(letters))
}

impl Payload<'_> {
    /// Whether there are no fields, so that a variant is written as its name alone.
    pub fn is_empty(self) -> bool {
        match self {
            Payload::Unit => true,
            Payload::Newtype | Payload::Tuple(_) => false,
            Payload::Named(names) => names.count() == 0,
        }
    }
}

/// The variants of `json::Value`. Each one's discriminant is its tag.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum JsonKind {
    Null,
    Bool,
    Int,
    Float,
    String,
    Array,
    Object,
}

impl JsonKind {
    /// The declaration of `json::Value`, whose variants must stay in the order of those above.
    pub const DECLARATION: &str = "enum Value { Null, Bool(Bool), Int(Int), Float(Float), \
        String(String), Array(List<json::Value>), Object(Map<String, json::Value>) }";

    pub fn tag(self) -> u32 {
        self as u32
    }
}

impl Definition {
    pub fn variant_name(&self, tag: u32) -> &str {
        &self.variants[tag as usize].name
    }

    /// In the order of their tags.
    pub fn variant_names(&self) -> impl Iterator<Item = &str> {
        self.variants.iter().map(|variant| &*variant.name)
    }

    /// The tag of the variant of that name.
    pub fn tag(&self, name: &str) -> Option<u32> {
        self.variant_names().position(|known| known == name).map(|tag| tag as u32)
    }

    pub fn payload(&self, tag: u32) -> Payload<'_> {
        match &self.variants[tag as usize].fields {
            Fields::Named(fields) => Payload::Named(FieldNames::Declared(fields)),
            Fields::Positional(types) => match types.len() {
                0 => Payload::Unit,
                1 => Payload::Newtype,
                count => Payload::Tuple(count),
            },
        }
    }
}

impl Type {
    /// `None` for a type that has neither fields nor variants.
    #[inline]
    pub fn mapping(&self) -> Option<Mapping<'_>> {
        Some(match self {
            Type::Range => Mapping::Struct(Payload::Named(FieldNames::Range)),
            Type::Tuple(members) => Mapping::Struct(Payload::Tuple(members.len())),
            Type::Named { group, index, arguments } => {
                let definition = &group[*index as usize];
                match definition.kind {
                    DefinitionKind::Struct => Mapping::Struct(definition.payload(0)),
                    DefinitionKind::Enum | DefinitionKind::Result => Mapping::Enum(definition),
                    DefinitionKind::Option => Mapping::Option(arguments.first()?),
                    DefinitionKind::Json => Mapping::Json,
                }
            }
            _ => return None,
        })
    }

    /// The value of a named field that the data leaves out, or `None` if the field is required.
    /// An `Option` is then `None`, and a range is not inclusive.
    pub fn default_field(&self, tag: u32, index: usize) -> Result<Option<Word>, Fault> {
        Ok(match self {
            Type::Range => (index == INCLUSIVE).then_some(Word::bool(false)),
            _ => matches!(self.part(tag, index)?.mapping(), Some(Mapping::Option(_)))
                .then_some(Word::NONE),
        })
    }

    /// Whether this is one of the library's value types that appear as their text.
    pub fn is_text(&self) -> bool {
        matches!(self, Type::Host(name) if name.starts_with("time::") || &**name == "url::Url")
    }

    /// Whether a key of this type can be written as text, so that its map can be an object. That
    /// holds for strings, integers, truth values, times, and enums whose variants have no fields.
    pub fn is_text_key(&self) -> bool {
        match self.mapping() {
            Some(Mapping::Enum(it)) => it.variants.iter().all(|variant| variant.fields.is_empty()),
            _ => matches!(self, Type::String | Type::Int | Type::Bool) || self.is_text(),
        }
    }

    /// The `Int` or `Bool` key that is written as this text. It is `None` for any other type, and
    /// for a text that is no such key.
    pub fn scalar_key(&self, text: &str) -> Option<Word> {
        match self {
            Type::Int => text.parse().ok().map(Word::int),
            Type::Bool => text.parse().ok().map(Word::bool),
            _ => None,
        }
    }
}
