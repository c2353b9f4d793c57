//! Reads a plugin's `config` as the type that its script declares.
//!
//! The type guides the reading, so `1.10` is a number for a `Float` and that very text for a
//! `String`, and each mistake is reported at its own line.

use lozenge_lang::diagnostic::{Code, Diagnostic, closest};
use lozenge_lang::store::{Definition, Fields, Type};

use super::document::PluginEntry;
use super::report::Report;
use super::yaml::{self, Kind, Meaning, Node, error};
use crate::{Script, Value};

/// The key in the manifest, and the name of the need in the script.
pub(super) const CONFIG: &str = "config";

/// The value of `needs config`, if the script has one and the manifest fits it.
pub(super) fn read(entry: &PluginEntry, script: &Script, report: &mut Report) -> Option<Value> {
    let mut needs = script.needs().iter();
    let Some(need) = needs.find(|need| need.name() == CONFIG && need.resource().is_none()) else {
        if let Some(unused) = &entry.config {
            let message = format!("the script has no `needs {CONFIG}`, so this is not used");
            report.warn(Code::Manifest, unused.span, message);
        }
        return None;
    };
    // A type whose every part may be left out needs no `config` at all.
    let nothing = Kind::Scalar { text: String::new(), meaning: Meaning::Null };
    let absent = Node { span: entry.name.span, kind: nothing };
    let mut reader = Reader::default();
    let value = reader.value(entry.config.as_ref().unwrap_or(&absent), need.description());
    if entry.config.is_none() && !reader.mistakes.is_empty() {
        let (plugin, ty) = (entry.name.name(), need.type_text());
        let message = format!("the plugin `{plugin}` needs `{CONFIG}: {ty}`, which is not given");
        let missing = Diagnostic::error(Code::Grant, entry.name.span, message);
        reader.mistakes = vec![missing.with_help(format!("add the key `{CONFIG}` to the plugin"))];
    }
    let fits = reader.mistakes.is_empty();
    for mistake in reader.mistakes {
        report.add_with(mistake, script, need.span(), "the script declares its type here");
    }
    fits.then_some(value)
}

#[derive(Default)]
pub(super) struct Reader {
    pub mistakes: Vec<Diagnostic>,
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
        Ok(match ty {
            Type::Unit if node.is_null() => Value::Unit,
            Type::Unit => return Err(node.mismatch("nothing")),
            Type::Bool => Value::Bool(node.boolean()?),
            Type::Int => Value::Int(integer(node)?),
            Type::Float => Value::Float(node.float()?),
            Type::String => Value::String(node.text()?.into()),
            Type::Bytes => Value::Bytes(node.text()?.into()),
            Type::List(element) | Type::Set(element) => {
                Value::List(node.items()?.iter().map(|item| self.value(item, element)).collect())
            }
            Type::Tuple(members) => self.positional(node, ty, 0, members.len())?,
            Type::Map(pair) => Value::Map(
                (node.entries()?.iter())
                    .map(|(key, value)| (self.value(key, &pair[0]), self.value(value, &pair[1])))
                    .collect(),
            ),
            _ => match (ty.option_payload(), ty.definition()) {
                (Some(_), _) if node.is_null() => Value::Unit,
                (Some(payload), _) => self.try_value(node, payload)?,
                (None, Some(definition)) if definition.is_enum => {
                    self.variant(node, ty, definition)?
                }
                (None, Some(definition)) => {
                    self.fields(node, ty, 0, &definition.variants[0].fields)?
                }
                (None, None) => {
                    return Err(error(node.span, "YAML cannot give a value of this type"));
                }
            },
        })
    }

    /// `Dot`, or `{ Circle: 2.0 }`.
    fn variant(
        &mut self,
        node: &Node,
        ty: &Type,
        definition: &Definition,
    ) -> Result<Value, Diagnostic> {
        let (name, payload) = match &node.kind {
            Kind::Scalar { .. } if !node.is_null() => (node, None),
            Kind::Map(entries) if entries.len() == 1 => (&entries[0].0, Some(&entries[0].1)),
            _ => return Err(node.mismatch(&format!("one variant of `{}`", definition.name))),
        };
        let names: Vec<&str> = definition.variants.iter().map(|variant| &*variant.name).collect();
        let tag = names.iter().position(|known| *known == name.name());
        let tag = tag.ok_or_else(|| yaml::unknown("variant", name.name(), name.span, &names))?;
        let (name, fields) = (names[tag], &definition.variants[tag].fields);
        let payload = match payload {
            None if fields.is_empty() => Value::Unit,
            None => return Err(node.mismatch(&format!("`{{ {name}: .. }}`, with what it holds"))),
            Some(payload) => self.fields(payload, ty, tag as u32, fields)?,
        };
        Ok(Value::Variant(name.into(), Box::new(payload)))
    }

    fn fields(
        &mut self,
        node: &Node,
        ty: &Type,
        tag: u32,
        fields: &Fields,
    ) -> Result<Value, Diagnostic> {
        let named = match fields {
            Fields::Positional(types) if types.len() == 1 => {
                return self.try_value(node, &part(node, ty, tag, 0)?);
            }
            Fields::Positional(types) => return self.positional(node, ty, tag, types.len()),
            Fields::Named(named) => named,
        };
        let entries = node.entries()?;
        let names: Vec<&str> = named.iter().map(|(name, _)| &**name).collect();
        self.mistakes.extend(node.unknown_keys(&names));
        let mut record = Vec::new();
        for (index, name) in names.iter().enumerate() {
            let field_type = part(node, ty, tag, index)?;
            let misspells = |key: &str| !names.contains(&key) && closest(key, [*name]).is_some();
            match node.get(name) {
                Some(value) => record.push((name.to_string(), self.value(value, &field_type))),
                None if field_type.option_payload().is_some() => {}
                None if entries.iter().any(|(key, _)| misspells(key.name())) => {}
                None => {
                    self.mistakes.push(error(node.span, format!("the key `{name}` is missing")))
                }
            }
        }
        Ok(Value::Record(record))
    }

    fn positional(
        &mut self,
        node: &Node,
        ty: &Type,
        tag: u32,
        length: usize,
    ) -> Result<Value, Diagnostic> {
        let items = node.items()?;
        if items.len() != length {
            return Err(error(
                node.span,
                format!("expected {length} items, found {}", items.len()),
            ));
        }
        let values = (items.iter().enumerate())
            .map(|(index, item)| Ok(self.value(item, &part(item, ty, tag, index)?)));
        values.collect::<Result<_, _>>().map(Value::List)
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
