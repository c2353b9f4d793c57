//! Reads a plugin's `config` as the type that its script declares.
//!
//! The type guides the reading, so `1.10` is a number for a `Float` and that very text for a
//! `String`, and each mistake is reported at its own line. [`Mapping`] gives the rules for options,
//! structs and variants, so whatever `json::encode` writes is also a `config` of the same type.

use std::collections::HashMap;

use lozenge_lang::diagnostic::{Code, Diagnostic, closest};
use lozenge_lang::stack;
use lozenge_lang::store::{Definition, FieldNames, Mapping, Payload, Type};

use super::entry::PluginEntry;
use super::report::Report;
use super::yaml::{self, Kind, Meaning, Node, error};
use crate::{Need, Script, Value};

/// The key in the manifest, and the name of the need in the script.
pub(super) const CONFIG: &str = "config";

/// The deepest recursion of the reader. An `Option` or a newtype recurses without consuming any
/// YAML, and `struct Loop(Loop)` would do so for ever.
const MAX_DEPTH: usize = 2048;
/// The most types that one value may be read as, in all. It allows 40 options and newtypes around
/// each node of the largest manifest.
const MAX_STEPS: usize = 4_000_000;

pub(super) fn is_config(need: &Need) -> bool {
    need.name() == CONFIG && need.resource().is_none()
}

/// The value of `needs config`, if the script has one and what is given fits it.
pub(super) fn read(entry: &PluginEntry, script: &Script, report: &mut Report) -> Option<Value> {
    let defaults = entry.package().and_then(|package| package.config.as_ref());
    let own = entry.settings.config.as_ref();
    let Some(need) = script.needs().iter().find(|need| is_config(need)) else {
        for unused in defaults.into_iter().chain(own) {
            let message = format!("the script has no `needs {CONFIG}`, so this is not used");
            report.warn(Code::Manifest, unused.span, message);
        }
        return None;
    };
    let given = match (defaults, own) {
        (Some(defaults), Some(own)) if own.is_null() => Some(defaults.clone()),
        (Some(defaults), Some(own)) => Some(overridden(defaults, own, need.description())),
        _ => own.or(defaults).cloned(),
    };
    // A type whose every part may be left out needs no `config` at all.
    let nothing = Kind::Scalar { text: String::new(), meaning: Meaning::Null };
    let absent = Node { span: entry.span(), kind: nothing };
    let mut reader = Reader::default();
    let value = reader.value(given.as_ref().unwrap_or(&absent), need.description());
    if given.is_none() && !reader.mistakes.is_empty() {
        let (plugin, ty) = (&entry.name, need.type_text());
        let message = format!("the plugin `{plugin}` needs `{CONFIG}: {ty}`, which is not given");
        let missing = Diagnostic::error(Code::Grant, entry.span(), message);
        let help = format!("add the key `{CONFIG}` to the plugin's entry under `plugins`");
        reader.mistakes = vec![missing.with_help(help)];
    }
    let fits = reader.mistakes.is_empty();
    for mistake in reader.mistakes {
        report.add_with(mistake, script, need.span(), "the script declares its type here");
    }
    fits.then_some(value)
}

/// A package's defaults under the operator's own value. A struct, a map and a JSON object are
/// overridden key by key at any depth, and anything else as a whole.
fn overridden(defaults: &Node, own: &Node, ty: &Type) -> Node {
    /// Ends the unwrapping of a type such as `struct Loop(Loop)`.
    const MAX_WRAPPERS: usize = 64;
    let (Kind::Map(old), Kind::Map(new)) = (&defaults.kind, &own.kind) else { return own.clone() };
    let unwrap = |ty: &Type| match ty.mapping()? {
        Mapping::Option(payload) => Some(payload.clone()),
        Mapping::Struct(Payload::Newtype) => ty.part(0, 0).ok(),
        _ => None,
    };
    let bare = std::iter::successors(Some(ty.clone()), unwrap).take(MAX_WRAPPERS).last();
    let ty = bare.as_ref().unwrap_or(ty);
    let type_of = |key: &str| match (ty, ty.mapping()) {
        (Type::Map(pair), _) => Some(pair[1].clone()),
        (_, Some(Mapping::Struct(Payload::Named(names)))) => {
            ty.part(0, names.iter().position(|name| name == key)?).ok()
        }
        (_, Some(Mapping::Json)) => Some(ty.clone()),
        _ => None,
    };
    if let Some(Mapping::Enum(_)) = ty.mapping() {
        return own.clone();
    }
    let mut entries = old.clone();
    let positions: HashMap<&str, usize> =
        old.iter().enumerate().map(|(position, (key, _))| (key.name(), position)).collect();
    for (key, value) in new {
        let Some(&position) = positions.get(key.name()) else {
            entries.push((key.clone(), value.clone()));
            continue;
        };
        let merged = type_of(key.name()).map(|ty| overridden(&old[position].1, value, &ty));
        entries[position] = (key.clone(), merged.unwrap_or_else(|| value.clone()));
    }
    Node { span: own.span, kind: Kind::Map(entries) }
}

#[derive(Default)]
pub(super) struct Reader {
    pub mistakes: Vec<Diagnostic>,
    depth: usize,
    steps: usize,
    /// A limit has been reported, so the rest of the value is not read.
    stopped: bool,
}

impl Reader {
    /// After a mistake this gives a placeholder, so that the rest is still checked.
    pub fn value(&mut self, node: &Node, ty: &Type) -> Value {
        self.try_value(node, ty).unwrap_or_else(|mistake| {
            self.mistakes.push(mistake);
            Value::Unit
        })
    }

    fn try_value(&mut self, node: &Node, ty: &Type) -> Result<Value, Diagnostic> {
        if self.stopped {
            return Ok(Value::Unit);
        }
        if self.depth == MAX_DEPTH || self.steps == MAX_STEPS {
            self.stopped = true;
            let message = format!("`{ty}` wraps its content too deeply to be read");
            return Err(Diagnostic::error(Code::Limit, node.span, message));
        }
        self.steps += 1;
        self.depth += 1;
        let value = stack::grow(|| self.typed(node, ty));
        self.depth -= 1;
        value
    }

    fn typed(&mut self, node: &Node, ty: &Type) -> Result<Value, Diagnostic> {
        Ok(match (ty, &node.kind) {
            (Type::Unit, _) if node.is_null() => Value::Unit,
            (Type::Unit, _) => return Err(node.mismatch("nothing")),
            (Type::Bool, _) => Value::Bool(node.boolean()?),
            (Type::Int, _) => Value::Int(integer(node)?),
            (Type::Float, _) => Value::Float(node.float()?),
            (Type::String, _) => Value::String(node.text()?.into()),
            (Type::Host(name), _) if let Some(read) = lozenge_stdlib::text_reader(name) => {
                read(node.text()?).map_err(|why| error(node.span, why))?;
                node.text()?.into()
            }
            (Type::Bytes, Kind::List(items)) => {
                Value::Bytes(items.iter().map(byte).collect::<Result<_, _>>()?)
            }
            (Type::Bytes, _) => Value::Bytes(node.text()?.into()),
            (Type::List(element) | Type::Set(element), _) => self.list(node, element)?,
            (Type::Map(pair), Kind::List(items)) if !pair[0].is_text_key() => {
                let entries = items.iter().filter_map(|item| {
                    let parts = exactly(2, item).map_err(|mistake| self.mistakes.push(mistake));
                    parts.ok().map(|parts| (&parts[0], &parts[1]))
                });
                let entries: Vec<_> = entries.collect();
                self.map(entries, pair)
            }
            (Type::Map(pair), _) => {
                self.map(node.entries()?.iter().map(|(key, value)| (key, value)), pair)
            }
            _ => match ty.mapping() {
                Some(Mapping::Option(_)) if node.is_null() => Value::Option(None),
                Some(Mapping::Option(payload)) => {
                    Value::Option(Some(Box::new(self.try_value(node, payload)?)))
                }
                Some(Mapping::Json) => untyped(node),
                Some(Mapping::Struct(payload)) => self.payload(node, ty, 0, payload)?,
                Some(Mapping::Enum(definition)) => self.variant(node, ty, definition)?,
                None => return Err(error(node.span, "YAML cannot give a value of this type")),
            },
        })
    }

    fn list(&mut self, node: &Node, element: &Type) -> Result<Value, Diagnostic> {
        Ok(Value::List(node.items()?.iter().map(|item| self.value(item, element)).collect()))
    }

    /// Keys are compared once they are read, because `1` and `0x1` are one `Int`.
    fn map<'n>(
        &mut self,
        entries: impl IntoIterator<Item = (&'n Node, &'n Node)>,
        pair: &[Type; 2],
    ) -> Value {
        let (mut map, mut seen) = (Vec::new(), HashMap::new());
        for (written, value) in entries {
            let mistakes = self.mistakes.len();
            let key = self.key(written, &pair[0]);
            if self.mistakes.len() == mistakes
                && !self.stopped
                && let Some(first) = seen.insert(format!("{key:?}"), written.span)
            {
                self.mistakes.push(yaml::repeated(written, first));
            }
            map.push((key, self.value(value, &pair[1])));
        }
        Value::Map(map)
    }

    /// Reads the key of a map. An `Int` or a `Bool` may be in quotes, as it has to be in JSON.
    fn key(&mut self, node: &Node, ty: &Type) -> Value {
        match (ty, ty.scalar_key(node.name())) {
            (Type::Int, Some(key)) => Value::Int(key.as_int()),
            (Type::Bool, Some(key)) => Value::Bool(key.as_bool()),
            _ => self.value(node, ty),
        }
    }

    /// Reads `Dot`, or `{ Circle: 2.0 }`.
    fn variant(
        &mut self,
        node: &Node,
        ty: &Type,
        definition: &Definition,
    ) -> Result<Value, Diagnostic> {
        let (name, content) = match &node.kind {
            // YAML takes the word `Null` for nothing, but an enum may have a variant of that name.
            Kind::Scalar { text, .. } if !node.is_null() || definition.tag(text).is_some() => {
                (node, None)
            }
            Kind::Map(entries) if entries.len() == 1 => (&entries[0].0, Some(&entries[0].1)),
            _ => return Err(node.mismatch(&format!("one variant of `{}`", definition.name))),
        };
        let tag = definition.tag(name.name()).ok_or_else(|| {
            let known: Vec<&str> = definition.variant_names().collect();
            yaml::unknown("variant", name.name(), name.span, &known)
        })?;
        let (name, payload) = (name.name(), definition.payload(tag));
        let content = match content {
            None if payload.is_empty() => Value::Unit,
            None => return Err(node.mismatch(&format!("`{{ {name}: .. }}`, with what it holds"))),
            Some(content) => self.payload(content, ty, tag, payload)?,
        };
        Ok(Value::Variant(name.into(), Box::new(content)))
    }

    fn payload(
        &mut self,
        node: &Node,
        ty: &Type,
        tag: u32,
        payload: Payload,
    ) -> Result<Value, Diagnostic> {
        match payload {
            Payload::Unit if matches!(node.kind, Kind::Map(_)) => {
                self.named_fields(node, ty, tag, FieldNames::Declared(&[]))
            }
            Payload::Unit => self.positional_fields(node, ty, tag, 0),
            Payload::Newtype => self.try_value(node, &part(node, ty, tag, 0)?),
            Payload::Tuple(length) => self.positional_fields(node, ty, tag, length),
            Payload::Named(names) => self.named_fields(node, ty, tag, names),
        }
    }

    fn named_fields(
        &mut self,
        node: &Node,
        ty: &Type,
        tag: u32,
        names: FieldNames,
    ) -> Result<Value, Diagnostic> {
        let entries = node.entries()?;
        let names: Vec<&str> = names.iter().collect();
        self.mistakes.extend(node.unknown_keys(&names));
        let mut record = Vec::new();
        for (index, name) in names.iter().enumerate() {
            let field_type = part(node, ty, tag, index)?;
            // A misspelt key has been reported as unknown, so its field is not also called missing.
            let misspells = |key: &str| !names.contains(&key) && closest(key, [*name]).is_some();
            match node.get(name) {
                Some(value) => record.push((name.to_string(), self.value(value, &field_type))),
                None if matches!(ty.default_field(tag, index), Ok(Some(_))) => {}
                None if entries.iter().any(|(key, _)| misspells(key.name())) => {}
                None => {
                    self.mistakes.push(error(node.span, format!("the key `{name}` is missing")))
                }
            }
        }
        Ok(Value::Record(record))
    }

    fn positional_fields(
        &mut self,
        node: &Node,
        ty: &Type,
        tag: u32,
        length: usize,
    ) -> Result<Value, Diagnostic> {
        let values = (exactly(length, node)?.iter().enumerate())
            .map(|(index, item)| Ok(self.value(item, &part(item, ty, tag, index)?)));
        values.collect::<Result<_, _>>().map(Value::List)
    }
}

/// Reads any YAML for a `json::Value`. With no type to guide it, a scalar is what YAML takes it for.
/// As in JSON, a key is its text, and a whole number too large for an `Int` is a `Float`.
fn untyped(node: &Node) -> Value {
    match &node.kind {
        Kind::Scalar { text, meaning } => match *meaning {
            Meaning::Null => Value::Unit,
            Meaning::Bool(flag) => Value::Bool(flag),
            Meaning::Int(number) => {
                number.try_into().map_or(Value::Float(number as f64), Value::Int)
            }
            Meaning::Float(number) => Value::Float(number),
            Meaning::Text | Meaning::Quoted => text.as_str().into(),
        },
        Kind::List(items) => Value::List(items.iter().map(untyped).collect()),
        Kind::Map(entries) => Value::Record(
            entries.iter().map(|(key, value)| (key.name().into(), untyped(value))).collect(),
        ),
    }
}

/// The items of a list that must have `length` of them.
fn exactly(length: usize, node: &Node) -> Result<&[Node], Diagnostic> {
    match node.items()? {
        items if items.len() == length => Ok(items),
        items => Err(error(node.span, format!("expected {length} items, found {}", items.len()))),
    }
}

fn part(node: &Node, ty: &Type, tag: u32, index: usize) -> Result<Type, Diagnostic> {
    let too_large = |_| Diagnostic::error(Code::Limit, node.span, "the type of this is too large");
    ty.part(tag, index).map_err(too_large)
}

fn integer(node: &Node) -> Result<i64, Diagnostic> {
    node.integer()?
        .try_into()
        .map_err(|_| node.mismatch("a number that fits the 64 bits of an `Int`"))
}

fn byte(node: &Node) -> Result<u8, Diagnostic> {
    node.integer()?.try_into().map_err(|_| node.mismatch("a byte, from 0 to 255"))
}
