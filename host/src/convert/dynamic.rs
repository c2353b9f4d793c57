//! Converts a [`Value`] by the description of a script's type.

use std::fmt::Display;
use std::sync::Arc;

use lozenge_lang::diagnostic::{Code, closest};
use lozenge_lang::stack;
use lozenge_lang::store::{Definition, Fields, Heap, Type, Variant, Word};

use super::writer::{insert, or_release};
use super::{Reader, Value};
use crate::{Error, Result};

/// The result is owned. A value that does not fit gives a `type` error with the path to it.
pub(crate) fn write(heap: &mut Heap, value: &Value, ty: &Type) -> Result<Word> {
    Encoder { heap, path: Vec::new() }.value(value, ty)
}

enum Step<'v> {
    Field(Box<str>),
    Index(usize),
    Key(&'v Value),
}

struct Encoder<'h, 'v> {
    heap: &'h mut Heap,
    path: Vec<Step<'v>>,
}

impl<'v> Encoder<'_, 'v> {
    fn part(&mut self, step: Step<'v>, value: &'v Value, ty: &Type) -> Result<Word> {
        self.path.push(step);
        let word = stack::grow(|| self.value(value, ty))?;
        self.path.pop();
        Ok(word)
    }

    fn value(&mut self, value: &'v Value, ty: &Type) -> Result<Word> {
        self.heap.meter.charge(1)?;
        Ok(match (value, ty) {
            (_, Type::Data) => {
                let own = describe(value);
                let content = self.value(value, &own)?;
                let description = self.heap.new_type(own).map_err(Error::from);
                let description = or_release(self.heap, description, content)?;
                self.heap.new_data(content, description)?
            }
            (_, Type::Named { .. }) => self.named(value, ty)?,
            (Value::Unit, Type::Unit) => Word::UNIT,
            (Value::Bool(flag), Type::Bool) => Word::bool(*flag),
            (Value::Int(number), Type::Int) => Word::int(*number),
            (Value::Int(number), Type::Float) => Word::float(*number as f64),
            (Value::Float(number), Type::Float) => Word::float(*number),
            (Value::String(text), Type::String) => self.heap.new_string(text)?,
            (Value::Bytes(bytes), Type::Bytes) => self.heap.new_bytes(bytes)?,
            (Value::List(items), Type::Bytes) => {
                let bytes = items.iter().map(|item| match item {
                    Value::Int(number) => u8::try_from(*number).ok(),
                    _ => None,
                });
                let bytes = bytes.collect::<Option<_>>().ok_or_else(|| self.misfit(value, ty))?;
                self.heap.adopt_bytes(bytes)?
            }
            (Value::List(items), Type::List(element)) => {
                let mut list = self.heap.new_list(items.len())?;
                let filled = items.iter().enumerate().try_for_each(|(index, item)| {
                    let item = self.part(Step::Index(index), item, element)?;
                    Ok(self.heap.list_push(&mut list, item)?)
                });
                or_release(self.heap, filled, list).map(|()| list)?
            }
            (Value::List(items), Type::Tuple(parts)) if items.len() == parts.len() => {
                self.record(ty, 0, (0..).map(Step::Index).zip(items))?
            }
            (Value::Record(_) | Value::Map(_), Type::Range) => {
                self.fields(value, ty, 0, RANGE_FIELDS.into_iter())?
            }
            (Value::List(items), Type::Set(element)) => {
                self.map(items.iter().enumerate(), |this, (index, item)| {
                    Ok((this.part(Step::Index(index), item, element)?, Ok(Word::UNIT)))
                })?
            }
            (Value::Map(pairs), Type::Map(types)) => {
                self.map(pairs.iter(), |this, (key, value)| {
                    Ok((this.key(key, &types[0])?, this.part(Step::Key(key), value, &types[1])))
                })?
            }
            (Value::Record(fields), Type::Map(types)) => {
                self.map(fields.iter(), |this, (name, value)| {
                    let key = write(this.heap, &name.as_str().into(), &types[0])?;
                    Ok((key, this.part(Step::Field(name.as_str().into()), value, &types[1])))
                })?
            }
            _ => return Err(self.misfit(value, ty)),
        })
    }

    /// JSON writes every key as a string.
    fn key(&mut self, key: &'v Value, ty: &Type) -> Result<Word> {
        match (key, ty) {
            (Value::String(text), Type::Int) if let Ok(number) = text.parse() => {
                Ok(Word::int(number))
            }
            (Value::Int(number), Type::String) => Ok(self.heap.new_string(&number.to_string())?),
            _ => self.part(Step::Key(key), key, ty),
        }
    }

    fn map<T>(
        &mut self,
        mut items: impl Iterator<Item = T>,
        pair: impl Fn(&mut Self, T) -> Result<(Word, Result<Word>)>,
    ) -> Result<Word> {
        let mut map = self.heap.new_map()?;
        let filled = items.try_for_each(|item| {
            let (key, value) = pair(self, item)?;
            insert(self.heap, &mut map, key, value)
        });
        or_release(self.heap, filled, map).map(|()| map)
    }

    fn record(
        &mut self,
        ty: &Type,
        tag: u32,
        parts: impl IntoIterator<Item = (Step<'v>, &'v Value)>,
    ) -> Result<Word> {
        let mut words = Vec::new();
        let filled: Result<()> = parts.into_iter().try_for_each(|(step, value)| {
            words.push(self.part(step, value, &ty.part(tag, words.len())?)?);
            Ok(())
        });
        filled.inspect_err(|_| self.heap.release_all(&words))?;
        Ok(self.heap.new_record(tag, &words)?)
    }

    /// A variant whose one field is the value itself, so that the path gets no longer.
    fn wrap(&mut self, value: &'v Value, ty: &Type, tag: u32) -> Result<Word> {
        let payload = self.part(Step::Field("".into()), value, &ty.part(tag, 0)?)?;
        Ok(self.heap.new_record(tag, &[payload])?)
    }

    fn named(&mut self, value: &'v Value, ty: &Type) -> Result<Word> {
        let definition = ty.definition().ok_or_else(|| self.misfit(value, ty))?;
        if self.path.len() > MAX_PATH {
            return Err(self.refuse(format!("`{ty}` nests more than {MAX_PATH} levels deep")));
        }
        if ty.option_payload().is_some() {
            return match value {
                Value::Unit | Value::Option(None) => Ok(Word::NONE),
                Value::Variant(name, _) if name == "None" => Ok(Word::NONE),
                Value::Variant(name, payload) if name == "Some" => self.wrap(payload, ty, 1),
                Value::Option(Some(payload)) => self.wrap(payload, ty, 1),
                bare => self.wrap(bare, ty, Word::SOME_TAG),
            };
        }
        if is_json(definition) {
            return self.json(value, ty);
        }
        if !definition.is_enum {
            return self.variant(value, ty, 0, &definition.variants[0].fields);
        }
        let (name, payload) = match value {
            Value::Variant(name, payload) => (name, &**payload),
            Value::String(name) => (name, &Value::Unit),
            Value::Map(pairs) if let [(Value::String(name), payload)] = &pairs[..] => {
                (name, payload)
            }
            _ => return Err(self.misfit(value, ty)),
        };
        let names = || definition.variants.iter().map(|variant| &*variant.name);
        let Some(tag) = names().position(|known| known == name) else {
            let error = self.refuse(format!("`{ty}` has no variant `{name}`"));
            return Err(match closest(name, names()) {
                Some(near) => error.with_help(format!("did you mean `{near}`?")),
                None => error,
            });
        };
        self.variant(payload, ty, tag as u32, &definition.variants[tag].fields)
    }

    fn variant(&mut self, value: &'v Value, ty: &Type, tag: u32, fields: &Fields) -> Result<Word> {
        match (value, fields) {
            (Value::Unit, _) if fields.is_empty() => Ok(Word::scalar(tag.into())),
            (Value::Record(_) | Value::Map(_), Fields::Named(named)) => {
                self.fields(value, ty, tag, named.iter().map(|(name, _)| &**name))
            }
            (_, Fields::Positional(types)) if types.len() == 1 => self.wrap(value, ty, tag),
            (Value::List(items), Fields::Positional(types)) if items.len() == types.len() => {
                self.record(ty, tag, (0..).map(Step::Index).zip(items))
            }
            _ => Err(self.misfit(value, ty)),
        }
    }

    fn fields<'n>(
        &mut self,
        value: &'v Value,
        ty: &Type,
        tag: u32,
        names: impl Iterator<Item = &'n str>,
    ) -> Result<Word> {
        let mut parts = Vec::new();
        for (index, name) in names.enumerate() {
            let found = match field(value, name) {
                Some(found) => found,
                None if ty.part(tag, index)?.option_payload().is_some() => &Value::Unit,
                None => return Err(self.refuse(format!("the field `{name}` of `{ty}` is missing"))),
            };
            parts.push((Step::Field(name.into()), found));
        }
        self.record(ty, tag, parts)
    }

    /// The variant of `json::Value` that holds this kind of value.
    fn json(&mut self, value: &'v Value, ty: &Type) -> Result<Word> {
        let name = match value {
            Value::Unit | Value::Option(None) => return Ok(Word::scalar(0)),
            Value::Option(Some(inner)) => return self.part(Step::Field("".into()), inner, ty),
            Value::Variant(name, payload) => {
                let tagged = match &**payload {
                    Value::Unit => name.as_str().into(),
                    payload => Value::Record(vec![(name.clone(), payload.clone())]),
                };
                return write(self.heap, &tagged, ty);
            }
            Value::Bool(_) => "Bool",
            Value::Int(_) => "Int",
            Value::Float(_) => "Float",
            Value::String(_) => "String",
            Value::List(_) => "Array",
            Value::Map(_) | Value::Record(_) => "Object",
            Value::Bytes(_) => return Err(self.misfit(value, ty)),
        };
        self.wrap(
            value,
            ty,
            JSON_VARIANTS.iter().take_while(|known| **known != name).count() as u32,
        )
    }

    fn misfit(&self, value: &Value, ty: &Type) -> Error {
        let error = self.refuse(format!("expected `{ty}`, found {}", kind(value)));
        if matches!(ty, Type::Unit) && self.path.is_empty() {
            return error.with_help("say which type is wanted, as in `let x: Type = ..`");
        }
        error
    }

    fn refuse(&self, message: impl Display) -> Error {
        let steps = self.path.iter().map(|step| match step {
            Step::Field(name) if name.is_empty() => String::new(),
            Step::Field(name) => format!(".{name}"),
            Step::Index(index) => format!("[{index}]"),
            Step::Key(Value::String(key)) => format!("[{key:?}]"),
            Step::Key(Value::Int(key)) => format!("[{key}]"),
            Step::Key(_) => "[..]".into(),
        });
        match steps.collect::<String>().trim_start_matches('.') {
            "" => Error::new(Code::Type, message.to_string()),
            path => Error::new(Code::Type, format!("{message}, at `{path}`")),
        }
    }
}

/// A type such as `struct Loop(Loop)` takes any number of steps without using up the value.
const MAX_PATH: usize = 8 * super::reader::MAX_NESTING;

const RANGE_FIELDS: [&str; 3] = ["start", "end", "inclusive"];

const JSON_VARIANTS: [&str; 7] = ["Null", "Bool", "Int", "Float", "String", "Array", "Object"];

/// `json::Value`, whose variants say only which kind of value they hold.
fn is_json(definition: &Definition) -> bool {
    let shapes = definition.variants.iter().map(|variant| (&*variant.name, variant.fields.len()));
    shapes.eq(JSON_VARIANTS.map(|name| (name, usize::from(name != "Null"))))
}

fn field<'v>(value: &'v Value, name: &str) -> Option<&'v Value> {
    match value {
        Value::Record(fields) => fields.iter().find(|(key, _)| key == name).map(|pair| &pair.1),
        Value::Map(pairs) => (pairs.iter())
            .find(|(key, _)| matches!(key, Value::String(key) if key == name))
            .map(|pair| &pair.1),
        _ => None,
    }
}

fn kind(value: &Value) -> String {
    match value {
        Value::Unit => "nothing".into(),
        Value::Bool(_) => "a `Bool`".into(),
        Value::Int(_) => "an `Int`".into(),
        Value::Float(_) => "a `Float`".into(),
        Value::String(_) => "a `String`".into(),
        Value::Bytes(_) => "`Bytes`".into(),
        Value::Option(_) => "an `Option`".into(),
        Value::List(items) => format!("a list of {}", items.len()),
        Value::Map(_) => "a map".into(),
        Value::Record(_) => "a struct".into(),
        Value::Variant(name, _) => format!("the variant `{name}`"),
    }
}

/// A type for a value that becomes `Data`. Its parts are `Data` too, since they may differ.
fn describe(value: &Value) -> Type {
    let named = |name: &str, is_enum, fields| {
        let variants = vec![Variant { name: name.into(), fields }];
        let group = Arc::new([Definition { name: name.into(), is_enum, variants }]);
        Type::Named { group, index: 0, arguments: [].into() }
    };
    let fields = |value: &Value| match value {
        Value::Unit => Fields::Positional(Vec::new()),
        Value::Record(fields) => Fields::Named(
            fields.iter().map(|(name, _)| (name.as_str().into(), Type::Data)).collect(),
        ),
        _ => Fields::Positional(vec![Type::Data]),
    };
    match value {
        Value::Unit => Type::Unit,
        Value::Bool(_) => Type::Bool,
        Value::Int(_) => Type::Int,
        Value::Float(_) => Type::Float,
        Value::String(_) => Type::String,
        Value::Bytes(_) => Type::Bytes,
        Value::Option(_) => Type::option(Type::Data),
        Value::List(_) => Type::list(Type::Data),
        Value::Map(_) => Type::map(Type::Data, Type::Data),
        Value::Record(_) => named("Record", false, fields(value)),
        Value::Variant(name, payload) => named(name, true, fields(payload)),
    }
}

/// Reads `word`, a borrowed value of type `ty` that lies `depth` levels inside the reader's call.
pub(crate) fn read(reader: &Reader<'_>, word: Word, ty: &Type, depth: usize) -> Result<Value> {
    let heap = reader.heap;
    reader.descend(depth)?;
    reader.allocate::<Value>(1)?;
    let inner = |word, ty: &Type| stack::grow(|| read(reader, word, ty, depth + 1));
    let field = |tag, index| inner(heap.field(word, index), &ty.part(tag, index)?);
    let list = |tag, count| (0..count).map(|index| field(tag, index)).collect::<Result<_>>();
    let record = |tag, names: &mut dyn Iterator<Item = &str>| {
        let pair = |(index, name): (usize, &str)| {
            reader.allocate::<u8>(size_of::<String>() + name.len())?;
            Ok((name.to_string(), field(tag, index)?))
        };
        names.enumerate().map(pair).collect::<Result<_>>().map(Value::Record)
    };
    Ok(match ty {
        Type::Unit => Value::Unit,
        Type::Bool => Value::Bool(word.as_bool()),
        Type::Int => Value::Int(word.as_int()),
        Type::Float => Value::Float(word.as_float()),
        Type::String => Value::String(Reader::convert(heap, reader.site, None, word)?),
        Type::Bytes => Value::Bytes(Reader::convert(heap, reader.site, None, word)?),
        Type::Range => record(0, &mut RANGE_FIELDS.into_iter())?,
        Type::Data => {
            let (content, ty) = heap.data(word);
            read(reader, content, ty, depth)?
        }
        Type::Tuple(parts) => Value::List(list(0, parts.len())?),
        Type::List(element) => {
            Value::List(heap.list(word).iter().map(|it| inner(it, element)).collect::<Result<_>>()?)
        }
        Type::Set(element) => Value::List(
            heap.map(word).iter().map(|it| inner(it.0, element)).collect::<Result<_>>()?,
        ),
        Type::Map(types) => {
            let pair = |(key, value)| Ok((inner(key, &types[0])?, inner(value, &types[1])?));
            Value::Map(heap.map(word).iter().map(pair).collect::<Result<_>>()?)
        }
        _ if ty.option_payload().is_some() => {
            Value::Option(word.is_key().then(|| field(1, 0).map(Box::new)).transpose()?)
        }
        _ => {
            let opaque = || Error::new(Code::Type, format!("`{ty}` has no form as a `Value`"));
            let definition = ty.definition().ok_or_else(opaque)?;
            let tag = heap.tag(word);
            let variant = &definition.variants[tag as usize];
            let payload = match &variant.fields {
                Fields::Named(named) => record(tag, &mut named.iter().map(|(name, _)| &**name))?,
                Fields::Positional(types) => match types.len() {
                    0 => Value::Unit,
                    1 => field(tag, 0)?,
                    count => Value::List(list(tag, count)?),
                },
            };
            if !definition.is_enum || is_json(definition) {
                return Ok(payload);
            }
            reader.allocate::<u8>(variant.name.len())?;
            Value::Variant(variant.name.to_string(), Box::new(payload))
        }
    })
}
