//! Follows the script's type through a value, while serde goes through the value itself.

use lozenge_lang::store::{Definition, FieldNames, Mapping, Payload, Type};

use crate::convert::dynamic::accepts_untagged;

/// A type such as `struct Loop(Loop)` wraps itself for ever.
const MAX_WRAPPERS: usize = 64;

/// What the script has at one place in a value, without the options and newtypes around it.
#[derive(Clone)]
pub(super) enum Target {
    /// `Data`, or a place that the value does not fit.
    Unknown,
    /// A `json::Value`, or a field that the script does not have. It takes anything.
    Json,
    /// The key of a map that has strings as keys.
    Key,
    /// The fields of a struct or a tuple, or of the variant with this tag.
    Fields(Type, u32),
    Other(Type),
}

impl Target {
    pub fn of(ty: Option<&Type>) -> Target {
        let mut ty = ty.cloned().unwrap_or(Type::Data);
        for _ in 0..MAX_WRAPPERS {
            ty = match ty.mapping() {
                Some(Mapping::Json) => return Target::Json,
                Some(Mapping::Option(payload)) => payload.clone(),
                Some(Mapping::Struct(Payload::Newtype)) => ty.part(0, 0).unwrap_or(Type::Data),
                Some(Mapping::Struct(_)) => return Target::Fields(ty, 0),
                _ if matches!(ty, Type::Data) => break,
                _ => return Target::Other(ty),
            };
        }
        Target::Unknown
    }

    fn part(ty: &Type, tag: u32, index: usize) -> Target {
        Target::of(ty.part(tag, index).ok().as_ref())
    }

    /// The target of any part of a value that has no type of its own for it.
    fn rest(&self) -> Target {
        if matches!(self, Target::Json | Target::Key) { Target::Json } else { Target::Unknown }
    }

    fn payload(&self) -> Option<Payload<'_>> {
        let Target::Fields(ty, tag) = self else { return None };
        match ty.mapping()? {
            Mapping::Struct(payload) => Some(payload),
            Mapping::Enum(definition) => Some(definition.payload(*tag)),
            Mapping::Option(_) | Mapping::Json => None,
        }
    }

    pub fn field_names(&self) -> Option<FieldNames<'_>> {
        match self.payload()? {
            Payload::Named(names) => Some(names),
            Payload::Unit => Some(FieldNames::Declared(&[])),
            Payload::Newtype | Payload::Tuple(_) => None,
        }
    }

    pub fn enumeration(&self) -> Option<&Definition> {
        match self {
            Target::Other(ty) if let Some(Mapping::Enum(definition)) = ty.mapping() => {
                Some(definition)
            }
            _ => None,
        }
    }

    /// Whether it is an enum that takes a value with a tag among its fields as that variant.
    pub fn takes_tags(&self) -> bool {
        self.enumeration().is_some_and(|definition| !accepts_untagged(definition))
    }

    pub fn is_range(&self) -> bool {
        matches!(self, Target::Fields(Type::Range, _))
    }

    /// An element of a list, a set or a tuple.
    pub fn item(&self, index: usize) -> Target {
        match (self, self.payload()) {
            (Target::Other(Type::List(element) | Type::Set(element)), _) => {
                Target::of(Some(element))
            }
            (Target::Other(Type::Map(pair)), _) => Target::Fields(Type::Tuple(pair.clone()), 0),
            (Target::Fields(ty, tag), Some(Payload::Tuple(count))) if index < count => {
                Target::part(ty, *tag, index)
            }
            _ => self.rest(),
        }
    }

    pub fn key(&self) -> Target {
        match self {
            Target::Other(Type::Map(pair)) if !matches!(pair[0], Type::String) => {
                Target::of(Some(&pair[0]))
            }
            Target::Unknown => Target::Unknown,
            _ => Target::Key,
        }
    }

    /// The value of a map, the field of that name, or the payload of the variant of that name.
    pub fn member(&self, name: &str) -> Target {
        match self {
            Target::Other(Type::Map(pair)) => Target::of(Some(&pair[1])),
            Target::Fields(ty, tag) if let Some(names) = self.field_names() => {
                let index = names.iter().position(|known| known == name);
                index.map_or(Target::Json, |index| Target::part(ty, *tag, index))
            }
            Target::Other(ty)
                if let Some(definition) = self.enumeration()
                    && let Some(tag) = definition.tag(name) =>
            {
                match definition.payload(tag) {
                    Payload::Newtype => Target::part(ty, tag, 0),
                    _ => Target::Fields(ty.clone(), tag),
                }
            }
            _ => self.rest(),
        }
    }
}
