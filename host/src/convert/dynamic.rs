//! Converts between a [`Value`] and a value on the heap, guided by the description of its type.
//! [`Mapping`] gives the rules for options, structs and variants.

use std::fmt::Display;
use std::sync::Arc;

use lozenge_lang::diagnostic::{Code, closest};
use lozenge_lang::stack;
use lozenge_lang::store::{
    Definition, DefinitionKind, FieldNames, Fields, Heap, JsonKind, Mapping, Payload, Type,
    Variant, Word,
};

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
            _ if let Some(mapping) = ty.mapping() => self.mapped(value, ty, mapping)?,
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
                    let key = match types[0].scalar_key(name) {
                        Some(key) => key,
                        None => write(this.heap, &name.as_str().into(), &types[0])?,
                    };
                    Ok((key, this.part(Step::Field(name.as_str().into()), value, &types[1])))
                })?
            }
            (Value::List(items), Type::Map(types)) if !types[0].is_text_key() => {
                self.map(items.iter().enumerate(), |this, (index, item)| {
                    this.path.push(Step::Index(index));
                    let pair = this.pair(item, types)?;
                    if pair.1.is_ok() {
                        this.path.pop();
                    }
                    Ok(pair)
                })?
            }
            _ => return Err(self.misfit(value, ty)),
        })
    }

    /// Writes one `[key, value]` of a map that is given as a list of pairs.
    fn pair(&mut self, pair: &'v Value, types: &Arc<[Type; 2]>) -> Result<(Word, Result<Word>)> {
        match pair {
            Value::List(pair) if let [key, value] = &pair[..] => Ok((
                self.part(Step::Index(0), key, &types[0])?,
                self.part(Step::Index(1), value, &types[1]),
            )),
            _ => Err(self.misfit(pair, &Type::Tuple(types.clone()))),
        }
    }

    /// Writes the key of a map. JSON has only strings as keys, so a key that can be written as text
    /// converts to and from a string.
    fn key(&mut self, key: &'v Value, ty: &Type) -> Result<Word> {
        match (key, ty) {
            (Value::String(text), _) if let Some(key) = ty.scalar_key(text) => Ok(key),
            (Value::Bool(flag), Type::String) => Ok(self.heap.new_string(&flag.to_string())?),
            (Value::Variant(name, payload), Type::String) if **payload == Value::Unit => {
                Ok(self.heap.new_string(name)?)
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

    /// Makes a record of `count` fields, of which `field` writes each in turn.
    fn record(
        &mut self,
        tag: u32,
        count: usize,
        mut field: impl FnMut(&mut Self, usize) -> Result<Word>,
    ) -> Result<Word> {
        let mut words = Vec::with_capacity(count);
        let filled = (0..count).try_for_each(|index| field(self, index).map(|it| words.push(it)));
        filled.inspect_err(|_| self.heap.release_all(&words))?;
        Ok(self.heap.new_record(tag, &words)?)
    }

    /// Makes a variant whose one field is the value itself. It does not show in an error's path.
    fn wrap(&mut self, value: &'v Value, ty: &Type, tag: u32) -> Result<Word> {
        let payload = self.part(Step::Field("".into()), value, &ty.part(tag, 0)?)?;
        Ok(self.heap.new_record(tag, &[payload])?)
    }

    fn mapped(&mut self, value: &'v Value, ty: &Type, mapping: Mapping) -> Result<Word> {
        if self.path.len() > MAX_PATH {
            return Err(self.refuse(format!("`{ty}` nests more than {MAX_PATH} levels deep")));
        }
        match mapping {
            Mapping::Option(_) => match value {
                Value::Unit | Value::Option(None) => Ok(Word::NONE),
                Value::Variant(name, _) if name == "None" => Ok(Word::NONE),
                Value::Variant(name, it) if name == "Some" => self.wrap(it, ty, Word::SOME_TAG),
                Value::Option(Some(it)) => self.wrap(it, ty, Word::SOME_TAG),
                bare => self.wrap(bare, ty, Word::SOME_TAG),
            },
            Mapping::Json => self.json(value, ty),
            Mapping::Struct(payload) => self.payload(value, ty, 0, payload),
            Mapping::Enum(definition) => self.variant(value, ty, definition),
        }
    }

    fn variant(&mut self, value: &'v Value, ty: &Type, definition: &Definition) -> Result<Word> {
        let tagged = match value {
            Value::Variant(name, payload) => Some((name, &**payload)),
            Value::String(name) => Some((name, &Value::Unit)),
            Value::Map(pairs) if let [(Value::String(name), payload)] = &pairs[..] => {
                Some((name, payload))
            }
            _ => None,
        };
        match tagged {
            Some((name, payload)) if let Some(tag) = definition.tag(name) => {
                self.payload(payload, ty, tag, definition.payload(tag))
            }
            _ if accepts_untagged(definition) => self.json(value, ty),
            Some((name, _)) => {
                let error = self.refuse(format!("`{ty}` has no variant `{name}`"));
                Err(match closest(name, definition.variant_names()) {
                    Some(near) => error.with_help(format!("did you mean `{near}`?")),
                    None => error,
                })
            }
            None => Err(self.misfit(value, ty)),
        }
    }

    fn payload(&mut self, value: &'v Value, ty: &Type, tag: u32, payload: Payload) -> Result<Word> {
        match (value, payload) {
            (Value::Unit, _) if payload.is_empty() => Ok(Word::scalar(tag.into())),
            (Value::Record(_) | Value::Map(_), Payload::Unit) => Ok(Word::scalar(tag.into())),
            (Value::List(items), Payload::Unit) if items.is_empty() => Ok(Word::scalar(tag.into())),
            (_, Payload::Newtype) => self.wrap(value, ty, tag),
            (Value::List(items), Payload::Tuple(count)) if items.len() == count => {
                self.record(tag, count, |this, index| {
                    this.part(Step::Index(index), &items[index], &ty.part(tag, index)?)
                })
            }
            (Value::Record(_) | Value::Map(_), Payload::Named(names)) => {
                self.named_fields(value, ty, tag, names)
            }
            _ => Err(self.misfit(value, ty)),
        }
    }

    fn named_fields(
        &mut self,
        value: &'v Value,
        ty: &Type,
        tag: u32,
        names: FieldNames,
    ) -> Result<Word> {
        self.record(tag, names.count(), |this, index| {
            let name = names.get(index);
            if let Some(found) = field(value, name) {
                return this.part(Step::Field(name.into()), found, &ty.part(tag, index)?);
            }
            this.heap.meter.charge(1)?;
            let missing = || this.refuse(format!("the field `{name}` of `{ty}` is missing"));
            ty.default_field(tag, index)?.ok_or_else(missing)
        })
    }

    /// Writes the variant of `json::Value` that holds this kind of value.
    fn json(&mut self, value: &'v Value, ty: &Type) -> Result<Word> {
        let kind = match value {
            Value::Unit | Value::Option(None) => {
                return Ok(Word::scalar(JsonKind::Null.tag().into()));
            }
            Value::Option(Some(inner)) => return self.part(Step::Field("".into()), inner, ty),
            Value::Variant(name, payload) => {
                let tagged = match &**payload {
                    Value::Unit => name.as_str().into(),
                    payload => Value::Record(vec![(name.clone(), payload.clone())]),
                };
                return write(self.heap, &tagged, ty);
            }
            Value::Bytes(bytes) => {
                self.heap.ensure(bytes.len().saturating_mul(size_of::<Value>()))?;
                let numbers = bytes.iter().map(|&byte| Value::Int(byte.into()));
                return write(self.heap, &Value::List(numbers.collect()), ty);
            }
            Value::Bool(_) => JsonKind::Bool,
            Value::Int(_) => JsonKind::Int,
            Value::Float(_) => JsonKind::Float,
            Value::String(_) => JsonKind::String,
            Value::List(_) => JsonKind::Array,
            Value::Map(_) | Value::Record(_) => JsonKind::Object,
        };
        self.wrap(value, ty, kind.tag())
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

/// The deepest recursion of the encoder. A newtype recurses without consuming any of the value,
/// and `struct Loop(Loop)` would do so for ever.
const MAX_PATH: usize = 8 * super::reader::MAX_NESTING;

/// Whether an enum has a variant for each kind of JSON data, as a script's copy of `json::Value`
/// does. It is tagged like any other enum. But hosts have been able to pass it untagged data, so a
/// value that names none of its variants is still accepted.
fn accepts_untagged(definition: &Definition) -> bool {
    const KINDS: [&str; 7] = ["Null", "Bool", "Int", "Float", "String", "Array", "Object"];
    let shapes = definition.variants.iter().map(|variant| (&*variant.name, variant.fields.len()));
    shapes.eq(KINDS.map(|name| (name, usize::from(name != "Null"))))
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
    let named = |name: &str, kind, fields| {
        let variants = vec![Variant { name: name.into(), fields }];
        let group = Arc::new([Definition { name: name.into(), kind, variants }]);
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
        Value::Record(_) => named("Record", DefinitionKind::Struct, fields(value)),
        Value::Variant(name, payload) => named(name, DefinitionKind::Enum, fields(payload)),
    }
}

/// Reads `word`, a borrowed value of type `ty` that lies `depth` levels inside the reader's call.
pub(crate) fn read(reader: &Reader<'_>, word: Word, ty: &Type, depth: usize) -> Result<Value> {
    let heap = reader.heap;
    reader.descend(depth)?;
    reader.allocate::<Value>(1)?;
    let inner = |word, ty: &Type| stack::grow(|| read(reader, word, ty, depth + 1));
    let field = |tag, index| inner(heap.field(word, index), &ty.part(tag, index)?);
    let read_payload = |tag, payload: Payload| match payload {
        Payload::Unit => Ok(Value::Unit),
        Payload::Newtype => field(tag, 0),
        Payload::Tuple(count) => {
            (0..count).map(|index| field(tag, index)).collect::<Result<_>>().map(Value::List)
        }
        Payload::Named(names) => {
            let pair = |(index, name): (usize, &str)| {
                reader.allocate::<u8>(size_of::<String>() + name.len())?;
                Ok((name.to_string(), field(tag, index)?))
            };
            names.iter().enumerate().map(pair).collect::<Result<_>>().map(Value::Record)
        }
    };
    Ok(match ty {
        Type::Unit => Value::Unit,
        Type::Bool => Value::Bool(word.as_bool()),
        Type::Int => Value::Int(word.as_int()),
        Type::Float => Value::Float(word.as_float()),
        Type::String => Value::String(Reader::convert(heap, reader.site, None, word)?),
        Type::Bytes => Value::Bytes(Reader::convert(heap, reader.site, None, word)?),
        Type::Data => {
            let (content, ty) = heap.data(word);
            read(reader, content, ty, depth)?
        }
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
        _ => match ty.mapping() {
            Some(Mapping::Option(_)) => {
                let payload = word.is_key().then(|| field(Word::SOME_TAG, 0).map(Box::new));
                Value::Option(payload.transpose()?)
            }
            Some(Mapping::Json) if word.is_key() => field(heap.tag(word), 0)?,
            Some(Mapping::Json) => Value::Unit,
            Some(Mapping::Struct(payload)) => read_payload(0, payload)?,
            Some(Mapping::Enum(definition)) => {
                let tag = heap.tag(word);
                let payload = read_payload(tag, definition.payload(tag))?;
                let name = definition.variant_name(tag);
                reader.allocate::<u8>(name.len())?;
                Value::Variant(name.into(), Box::new(payload))
            }
            None => return Err(Error::new(Code::Type, format!("`{ty}` has no form as a `Value`"))),
        },
    })
}
