//! Makes a value on the heap of a [`Value`], guided by the description of its type.
//! [`Mapping`] gives the rules for options, structs and variants.

use std::borrow::Cow;
use std::fmt::{self, Display};
use std::sync::Arc;

use lozenge_lang::diagnostic::{Code, closest};
use lozenge_lang::stack;
use lozenge_lang::store::{
    Definition, DefinitionKind, FieldNames, Fields, Heap, JsonKind, Mapping, Payload, Type,
    Variant, Word,
};
use lozenge_stdlib::{read_text, text_reader};

use super::Value;
use super::names::{namesake, resemble};
use super::writer::{insert, or_release};
use crate::{Error, Result};

/// The result is owned. A value that does not fit gives a `type` error with the path to it.
pub(crate) fn write(heap: &mut Heap, value: &Value, ty: &Type) -> Result<Word> {
    Encoder { heap, path: Vec::new(), is_loose: false, replace: None }.value(value, ty)
}

/// Holds the place of what a [`Value`] has no form for, by its position in some list. No variant of
/// a script's has the empty name.
pub(crate) fn stand_in(position: usize) -> Value {
    Value::Variant(String::new(), Box::new(Value::Int(position as i64)))
}

/// The reverse of [`stand_in`].
pub(crate) fn stands_for(value: &Value) -> Option<usize> {
    match value {
        Value::Variant(name, it) if let ("", Value::Int(position)) = (&**name, &**it) => {
            usize::try_from(*position).ok()
        }
        _ => None,
    }
}

/// Makes the owned value of that type for the [`stand_in`] of that position.
type Replace<'a> = &'a mut dyn FnMut(&mut Heap, usize, &Type) -> Result<Word>;

/// As [`write()`], for a value that has crossed the native ABI. `is_loose` is for the rows of a source
/// without strict types, such as a database: `lozenge.h` lists what else fits then, under `LZ_LOOSE`.
pub(crate) fn write_native(
    heap: &mut Heap,
    value: &Value,
    ty: &Type,
    is_loose: bool,
    replace: Replace<'_>,
) -> Result<Word> {
    let is_result = ty.definition().is_some_and(|it| it.kind == DefinitionKind::Result);
    let takes_message = is_loose && is_result && matches!(ty.arguments(), [_, Type::String]);
    match (Encoder { heap, path: Vec::new(), is_loose, replace: Some(replace) }).value(value, ty) {
        Err(misfit) if takes_message && misfit.first().code == Code::Type => {
            let message = heap.new_string(&misfit.first().message)?;
            Ok(heap.new_result(Err(message))?)
        }
        written => written,
    }
}

/// One step of the path to a part of a value.
#[derive(Clone)]
pub(super) enum Step<'v> {
    /// One without a name does not show.
    Field(Cow<'v, str>),
    Index(usize),
    Key(&'v Value),
}

impl<'v> Step<'v> {
    pub fn field(name: &'v str) -> Step<'v> {
        Step::Field(name.into())
    }
}

impl Display for Step<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Step::Field(name) if name.is_empty() => Ok(()),
            Step::Field(name) => write!(f, ".{name}"),
            Step::Index(index) => write!(f, "[{index}]"),
            Step::Key(Value::String(key)) => write!(f, "[{key:?}]"),
            Step::Key(Value::Int(key)) => write!(f, "[{key}]"),
            Step::Key(Value::Bool(key)) => write!(f, "[{key}]"),
            Step::Key(Value::Variant(key, _)) => write!(f, "[{key}]"),
            Step::Key(_) => f.write_str("[..]"),
        }
    }
}

/// The message, followed by the path if there is one.
pub(super) fn at_path(message: impl Display, steps: impl Iterator<Item = impl Display>) -> String {
    match steps.map(|step| step.to_string()).collect::<String>().trim_start_matches('.') {
        "" => message.to_string(),
        path => format!("{message}, at `{path}`"),
    }
}

/// The integer that a float is, unless it is so large that it may have been rounded.
pub(super) fn whole_number(number: f64) -> Option<i64> {
    const EXACT: f64 = (1_u64 << f64::MANTISSA_DIGITS) as f64;
    (number.fract() == 0.0 && number.abs() < EXACT).then_some(number as i64)
}

pub(super) fn as_bytes(items: &[Value]) -> Option<Vec<u8>> {
    let byte = |item: &Value| if let Value::Int(n) = item { u8::try_from(*n).ok() } else { None };
    items.iter().map(byte).collect()
}

struct Encoder<'h, 'v> {
    heap: &'h mut Heap,
    path: Vec<Step<'v>>,
    is_loose: bool,
    replace: Option<Replace<'h>>,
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
            (_, Type::Host(_) | Type::Tracked(_) | Type::Data)
                if let Some((replace, position)) = self.replace.as_mut().zip(stands_for(value)) =>
            {
                replace(self.heap, position, ty)?
            }
            (_, Type::Data) => {
                let own = describe(value);
                let content = self.value(value, &own)?;
                let description = self.heap.new_type(own).map_err(Error::from);
                let description = or_release(self.heap, description, content)?;
                self.heap.new_data(content, description)?
            }
            (Value::Record(row), _) if self.is_loose && row.len() == 1 && !takes_row(ty) => {
                self.part(Step::field(&row[0].0), &row[0].1, ty)?
            }
            _ if let Some(mapping) = ty.mapping() => self.mapped(value, ty, mapping)?,
            (Value::Unit, Type::Unit) => Word::UNIT,
            (Value::Bool(flag), Type::Bool) => Word::bool(*flag),
            (Value::Int(number), Type::Int) => Word::int(*number),
            (Value::Int(number), Type::Float) => Word::float(*number as f64),
            (Value::Float(number), Type::Float) => Word::float(*number),
            (Value::Float(x), Type::Int) if let Some(number) = whole_number(*x) => {
                Word::int(number)
            }
            (Value::Int(flag @ (0 | 1)), Type::Bool) if self.is_loose => Word::bool(*flag == 1),
            (Value::Bool(flag), Type::Int) if self.is_loose => Word::int((*flag).into()),
            (Value::String(text), Type::String) => self.heap.new_string(text)?,
            (Value::Variant(name, payload), Type::String) if **payload == Value::Unit => {
                self.heap.new_string(name)?
            }
            (Value::String(text), Type::Host(name)) if let Some(read) = text_reader(name) => {
                let unfit = |why| Error::new(Code::Type, at_path(why, self.path.iter()));
                read_text(self.heap, read, text)?.map_err(unfit)?
            }
            (Value::Bytes(bytes), Type::Bytes) => self.heap.new_bytes(bytes)?,
            (Value::List(items), Type::Bytes) if let Some(bytes) = as_bytes(items) => {
                self.heap.adopt_bytes(bytes)?
            }
            (Value::Bytes(bytes), Type::List(element)) if matches!(**element, Type::Int) => {
                self.byte_list(bytes, ty)?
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
                    Ok((key, this.part(Step::field(name), value, &types[1])))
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

    fn byte_list(&mut self, bytes: &[u8], ty: &Type) -> Result<Word> {
        self.heap.ensure(bytes.len().saturating_mul(size_of::<Value>()))?;
        let numbers = bytes.iter().map(|&byte| Value::Int(byte.into()));
        write(self.heap, &Value::List(numbers.collect()), ty)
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
        let payload = self.part(Step::field(""), value, &ty.part(tag, 0)?)?;
        Ok(self.heap.new_record(tag, &[payload])?)
    }

    fn mapped(&mut self, value: &'v Value, ty: &Type, mapping: Mapping) -> Result<Word> {
        if self.path.len() > MAX_PATH {
            return Err(self.refuse(format!("`{ty}` nests more than {MAX_PATH} levels deep")));
        }
        match mapping {
            Mapping::Option(payload) => match value {
                Value::Unit | Value::Option(None) => Ok(Word::NONE),
                Value::Option(Some(it))
                    if self.is_loose && **it == Value::Unit && !takes_null(payload) =>
                {
                    Ok(Word::NONE)
                }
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
            (Value::Record(row), Payload::Tuple(count)) if self.is_loose && row.len() == count => {
                self.record(tag, count, |this, index| {
                    this.part(Step::field(&row[index].0), &row[index].1, &ty.part(tag, index)?)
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
            if let Some(found) = this.member(value, name, names)? {
                return this.part(
                    Step::Field(name.to_owned().into()),
                    found,
                    &ty.part(tag, index)?,
                );
            }
            this.heap.meter.charge(1)?;
            let missing = || this.refuse(format!("the field `{name}` of `{ty}` is missing"));
            ty.default_field(tag, index)?.ok_or_else(missing)
        })
    }

    /// The member of a struct or a map that is meant for `field`, which is one of `fields`.
    fn member(
        &self,
        value: &'v Value,
        field: &str,
        fields: FieldNames,
    ) -> Result<Option<&'v Value>> {
        if let Some((_, exact)) = members(value).find(|&(name, _)| name == field) {
            return Ok(Some(exact));
        }
        self.heap.meter.charge(members(value).count() as u64)?;
        let alike = members(value).filter(|(name, _)| resemble(field, name));
        let mut meant = alike.filter(|(name, _)| {
            let position = match self.is_loose {
                true => namesake(name, || fields.iter()),
                false => fields.spelling(name),
            };
            position.is_some_and(|position| fields.get(position) == field)
        });
        match (meant.next(), meant.next()) {
            (Some((one, _)), Some((other, _))) => {
                Err(self.refuse(format!("both `{one}` and `{other}` could be the field `{field}`")))
            }
            (only, _) => Ok(only.map(|(_, member)| member)),
        }
    }

    /// Writes the variant of `json::Value` that holds this kind of value.
    fn json(&mut self, value: &'v Value, ty: &Type) -> Result<Word> {
        let kind = match value {
            Value::Unit | Value::Option(None) => {
                return Ok(Word::scalar(JsonKind::Null.tag().into()));
            }
            Value::Option(Some(inner)) => return self.part(Step::field(""), inner, ty),
            Value::Variant(name, payload) => {
                let tagged = match &**payload {
                    Value::Unit => name.as_str().into(),
                    payload => Value::Record(vec![(name.clone(), payload.clone())]),
                };
                return write(self.heap, &tagged, ty);
            }
            Value::Bytes(bytes) => return self.byte_list(bytes, ty),
            Value::Map(pairs) if !pairs.iter().all(|(key, _)| is_text_key(key)) => {
                let pair = |(key, value): &(Value, Value)| vec![key.clone(), value.clone()].into();
                return write(self.heap, &Value::List(pairs.iter().map(pair).collect()), ty);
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
        Error::new(Code::Type, at_path(message, self.path.iter()))
    }
}

/// The deepest recursion of the encoder. A newtype recurses without consuming any of the value,
/// and `struct Loop(Loop)` would do so for ever.
const MAX_PATH: usize = 8 * super::reader::MAX_NESTING;

/// Whether an enum has a variant for each kind of JSON data, as a script's copy of `json::Value`
/// does. It is tagged like any other enum. But hosts have been able to pass it untagged data, so a
/// value that names none of its variants is still accepted.
pub(super) fn accepts_untagged(definition: &Definition) -> bool {
    const KINDS: [&str; 7] = ["Null", "Bool", "Int", "Float", "String", "Array", "Object"];
    let shapes = definition.variants.iter().map(|variant| (&*variant.name, variant.fields.len()));
    shapes.eq(KINDS.map(|name| (name, usize::from(name != "Null"))))
}

/// The members of a struct, or those of a map that have names.
fn members(value: &Value) -> impl Iterator<Item = (&str, &Value)> {
    let (fields, pairs): (&[_], &[_]) = match value {
        Value::Record(fields) => (fields, &[]),
        Value::Map(pairs) => (&[], pairs),
        _ => (&[], &[]),
    };
    let named = pairs.iter().filter_map(|(key, member)| match key {
        Value::String(name) => Some((name.as_str(), member)),
        _ => None,
    });
    fields.iter().map(|(name, member)| (name.as_str(), member)).chain(named)
}

fn is_text_key(key: &Value) -> bool {
    match key {
        Value::Variant(_, payload) => **payload == Value::Unit,
        _ => matches!(key, Value::String(_) | Value::Int(_) | Value::Bool(_)),
    }
}

/// Whether the type is meant for a whole row, and not for its only column.
fn takes_row(ty: &Type) -> bool {
    match ty.mapping() {
        Some(Mapping::Option(payload)) => takes_row(payload),
        Some(Mapping::Json | Mapping::Struct(_)) => true,
        Some(Mapping::Enum(definition)) => accepts_untagged(definition),
        None => matches!(ty, Type::Data | Type::Map(_)),
    }
}

fn takes_null(ty: &Type) -> bool {
    matches!(ty, Type::Unit | Type::Data)
        || matches!(ty.mapping(), Some(Mapping::Option(_) | Mapping::Json))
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
        _ if stands_for(value).is_some() => "an opaque value".into(),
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
