//! Reads a document straight into a value of a given type.

use std::collections::BTreeMap;

use lozenge_lang::stack;
use lozenge_lang::store::{
    CompactString, Definition, FieldNames, Heap, JsonKind, Mapping, Payload, Type, Word,
};

use super::{Error, shown};
use crate::text_form::{read_text, text_reader};

/// The deepest nesting that is read. The decoder recurses, as its types do.
const MAX_DEPTH: usize = 256;
/// The deepest recursion of the decoder. An `Option` or a newtype recurses without reading any
/// text, and `struct Loop(Loop)` would do so for ever.
const MAX_STEPS: usize = 8 * MAX_DEPTH;

type Decoded = Result<Word, Error>;

/// A document, and a position in it. A method that gives a value moves past it, and one that finds
/// another kind of value fails.
pub trait Source {
    /// A position to come back to.
    type Mark;
    /// How far the reading of one array or object is.
    type Items;
    /// Whether the last of equal keys counts in a map. Otherwise they are an error, even if they are
    /// written differently, as `1` and `01` are.
    const MAY_REPEAT_KEYS: bool = true;

    fn heap(&mut self) -> &mut Heap;
    /// The byte at which the next value starts, once [`Source::kind`] has been asked.
    fn at(&self) -> usize;
    fn mark(&self) -> Self::Mark;
    fn seek(&mut self, mark: Self::Mark);
    /// What the next value seems to be. Any number may be called an `Int`.
    fn kind(&mut self) -> Result<JsonKind, Error>;
    /// The error for a next value that is not the `wanted` one.
    fn expected(&self, wanted: &str) -> Error;

    /// Moves past the next value if it is null.
    fn null(&mut self) -> Result<bool, Error>;
    fn boolean(&mut self) -> Result<bool, Error>;
    fn integer(&mut self) -> Result<i64, Error>;
    fn float(&mut self) -> Result<f64, Error>;
    /// An `Int` or a `Float`, as it is written.
    fn number(&mut self) -> Result<(JsonKind, Word), Error>;
    /// A text that stands for something else, such as a variant or a date.
    fn name(&mut self, wanted: &str) -> Result<CompactString, Error>;
    fn string(&mut self) -> Result<CompactString, Error>;

    /// Enters an `Array` or an `Object`.
    fn open(&mut self, kind: JsonKind) -> Result<Self::Items, Error>;
    /// Moves to the next element, if there is one.
    fn next_element(&mut self, items: &mut Self::Items) -> Result<bool, Error>;
    /// Moves to the value of the next member, and gives its name and where that starts.
    fn next_member(
        &mut self,
        items: &mut Self::Items,
    ) -> Result<Option<(CompactString, usize)>, Error>;
    /// Moves past a value that is neither an array nor an object.
    fn skip_scalar(&mut self) -> Result<(), Error>;
}

/// The result is owned.
pub fn decode(source: &mut impl Source, ty: &Type) -> Decoded {
    Decoder { reader: source, depth: 0, steps: 0 }.value(ty)
}

struct Decoder<'s, S> {
    reader: &'s mut S,
    depth: usize,
    steps: usize,
}

/// A member that a field spells with `_`.
struct Spelt<Mark> {
    step: String,
    /// Where its value starts.
    start: Mark,
    /// Where another member is that the field spells too.
    rival: Option<usize>,
}

/// The step of a path that leads to a member.
fn member_step(name: &str) -> String {
    let name = shown(name);
    let is_word = !name.is_empty() && name.chars().all(|c| c.is_alphanumeric() || c == '_');
    if is_word { format!(".{name}") } else { format!("[{name:?}]") }
}

impl<S: Source> Decoder<'_, S> {
    /// Goes on reading while owning `value`, which is released if that fails.
    fn holding(
        &mut self,
        mut value: Word,
        read: impl FnOnce(&mut Self, &mut Word) -> Result<(), Error>,
    ) -> Decoded {
        let result = read(self, &mut value);
        result.map(|()| value).inspect_err(|_| self.reader.heap().release(value))
    }

    fn value(&mut self, ty: &Type) -> Decoded {
        if self.steps == MAX_STEPS {
            return Err(Error::at(self.reader.at(), format!("`{ty}` wraps itself too deeply")));
        }
        self.reader.kind()?;
        self.steps += 1;
        let value = stack::grow(|| self.typed(ty));
        self.steps -= 1;
        value
    }

    fn typed(&mut self, ty: &Type) -> Decoded {
        let reader = &mut *self.reader;
        match ty {
            Type::Never => Err(Error::at(reader.at(), "nothing can be read as `Never`")),
            Type::Unit => {
                reader.null()?.then_some(Word::UNIT).ok_or_else(|| reader.expected("`null`"))
            }
            Type::Bool => reader.boolean().map(Word::bool),
            Type::Int => reader.integer().map(Word::int),
            Type::Float => reader.float().map(Word::float),
            Type::String => {
                let text = reader.string()?;
                Ok(reader.heap().adopt_string(text)?)
            }
            Type::Bytes => self.bytes(),
            Type::List(element) => self.list(element),
            Type::Set(member) => self.set(member),
            Type::Map(pair) if pair[0].is_text_key() => self.map(&pair[0], &pair[1]),
            Type::Map(pair) => self.map_of_pairs(&Type::Tuple(pair.clone())),
            Type::Host(name) if let Some(read) = text_reader(name) => {
                let (at, text) = (reader.at(), reader.name(&format!("a `{name}` as a string"))?);
                read_text(reader.heap(), read, &text)?.map_err(|why| Error::at(at, why))
            }
            _ if let Some(mapping) = ty.mapping() => self.mapped(ty, mapping),
            _ => {
                let message = format!("`{ty}` cannot be read; any data can be a `json::Value`");
                Err(Error::at(reader.at(), message))
            }
        }
    }

    /// Reads the items of an array or an object for as long as `next` finds one, and gives their number.
    fn items(
        &mut self,
        kind: JsonKind,
        mut next: impl FnMut(&mut Self, &mut S::Items, usize) -> Result<bool, Error>,
    ) -> Result<usize, Error> {
        let (at, mut items) = (self.reader.at(), self.reader.open(kind)?);
        if self.depth == MAX_DEPTH {
            return Err(Error::at(at, format!("the nesting is more than {MAX_DEPTH} levels deep")));
        }
        self.depth += 1;
        let mut count = 0;
        while next(self, &mut items, count)? {
            count += 1;
        }
        self.depth -= 1;
        Ok(count)
    }

    fn array(
        &mut self,
        mut element: impl FnMut(&mut Self, usize) -> Result<(), Error>,
    ) -> Result<usize, Error> {
        self.items(JsonKind::Array, |this, items, index| {
            if !this.reader.next_element(items)? {
                return Ok(false);
            }
            element(this, index).map(|()| true).map_err(|it| it.within(format!("[{index}]")))
        })
    }

    /// `member` is given the name, and where it starts.
    fn object(
        &mut self,
        mut member: impl FnMut(&mut Self, &str, usize) -> Result<(), Error>,
    ) -> Result<usize, Error> {
        self.items(JsonKind::Object, |this, items, _| {
            let Some((name, at)) = this.reader.next_member(items)? else { return Ok(false) };
            member(this, &name, at).map(|()| true).map_err(|it| it.within(member_step(&name)))
        })
    }

    /// Checks the syntax of a value that the type has no use for, and skips it.
    fn skip(&mut self) -> Result<(), Error> {
        stack::grow(|| match self.reader.kind()? {
            JsonKind::Array => self.array(|this, _| this.skip()).map(drop),
            JsonKind::Object => self.object(|this, _, _| this.skip()).map(drop),
            _ => self.reader.skip_scalar(),
        })
    }

    fn bytes(&mut self) -> Decoded {
        let mut bytes = Vec::new();
        self.array(|this, _| {
            let (at, n) = (this.reader.at(), this.reader.integer()?);
            let byte = u8::try_from(n).map_err(|_| Error::at(at, format!("{n} is no byte")))?;
            Ok(this.reader.heap().write_slice(&mut bytes, &[byte])?)
        })?;
        Ok(self.reader.heap().adopt_bytes(bytes)?)
    }

    fn list(&mut self, element: &Type) -> Decoded {
        let list = self.reader.heap().new_list(0)?;
        self.holding(list, |this, list| {
            let push = |this: &mut Self, _| {
                let value = this.value(element)?;
                Ok(this.reader.heap().list_push(list, value)?)
            };
            this.array(push).map(drop)
        })
    }

    /// Takes both the key and the value. Of equal keys, the last one's value counts.
    fn insert(&mut self, map: &mut Word, key: Word, value: Word) -> Result<(), Error> {
        let heap = self.reader.heap();
        let old = heap.map_insert(map, key, value);
        heap.release(key);
        heap.release(old?.unwrap_or_default());
        Ok(())
    }

    /// As `insert`, for an entry of a map that starts at `at`.
    fn entry(&mut self, map: &mut Word, key: Word, value: Word, at: usize) -> Result<(), Error> {
        let before = self.reader.heap().map(*map).len();
        self.insert(map, key, value)?;
        if S::MAY_REPEAT_KEYS || self.reader.heap().map(*map).len() > before {
            return Ok(());
        }
        Err(Error::at(at, "this key means the same as an earlier one"))
    }

    fn set(&mut self, member: &Type) -> Decoded {
        let set = self.reader.heap().new_map()?;
        self.holding(set, |this, set| {
            let add = |this: &mut Self, _| {
                let value = this.value(member)?;
                this.insert(set, value, Word::UNIT)
            };
            this.array(add).map(drop)
        })
    }

    fn map(&mut self, key_type: &Type, value_type: &Type) -> Decoded {
        let map = self.reader.heap().new_map()?;
        self.holding(map, |this, map| {
            let add = |this: &mut Self, name: &str, at| {
                let key = this.key(name, at, key_type)?;
                let value =
                    this.value(value_type).inspect_err(|_| this.reader.heap().release(key))?;
                this.entry(map, key, value, at)
            };
            this.object(add).map(drop)
        })
    }

    fn key(&mut self, name: &str, at: usize, ty: &Type) -> Decoded {
        let key = match (ty, ty.definition()) {
            (_, Some(definition)) => Some(Word::scalar(self.variant(definition, name, at)?.into())),
            (Type::String, _) => Some(self.reader.heap().new_string(name)?),
            (Type::Host(ty), _) if let Some(read) = text_reader(ty) => {
                Some(read_text(self.reader.heap(), read, name)?.map_err(|why| Error::at(at, why))?)
            }
            _ => ty.scalar_key(shown(name)),
        };
        key.ok_or_else(|| Error::at(at, format!("this name is not a key of type `{ty}`")))
    }

    fn map_of_pairs(&mut self, pair_type: &Type) -> Decoded {
        let map = self.reader.heap().new_map()?;
        self.holding(map, |this, map| {
            let add = |this: &mut Self, _| {
                let at = this.reader.at();
                let (pair, heap) = (this.value(pair_type)?, this.reader.heap());
                let [key, value] = [0, 1].map(|index| heap.retain(heap.field(pair, index)));
                heap.release(pair);
                this.entry(map, key, value, at)
            };
            this.array(add).map(drop)
        })
    }

    fn mapped(&mut self, ty: &Type, mapping: Mapping) -> Decoded {
        match mapping {
            Mapping::Option(_) if self.reader.null()? => Ok(Word::NONE),
            Mapping::Option(payload) => {
                let payload = self.value(payload)?;
                Ok(self.reader.heap().new_option(Some(payload))?)
            }
            Mapping::Json => self.any(ty),
            Mapping::Struct(payload) => self.payload(ty, 0, payload),
            Mapping::Enum(definition) => self.tagged(ty, definition),
        }
    }

    /// Reads a `json::Value`.
    fn any(&mut self, ty: &Type) -> Decoded {
        let (kind, payload) = match self.reader.kind()? {
            JsonKind::Null if self.reader.null()? => {
                return Ok(Word::scalar(JsonKind::Null.tag().into()));
            }
            JsonKind::Bool => (JsonKind::Bool, self.typed(&Type::Bool)?),
            JsonKind::String => (JsonKind::String, self.typed(&Type::String)?),
            JsonKind::Array => (JsonKind::Array, self.list(ty)?),
            JsonKind::Object => (JsonKind::Object, self.map(&Type::String, ty)?),
            JsonKind::Null | JsonKind::Int | JsonKind::Float => self.reader.number()?,
        };
        Ok(self.reader.heap().new_record(kind.tag(), &[payload])?)
    }

    fn variant(&mut self, definition: &Definition, name: &str, at: usize) -> Result<u32, Error> {
        self.reader.heap().meter.charge(definition.variants.len() as u64 / 4)?;
        definition.tag(name).ok_or_else(|| {
            let known = definition.variant_names().collect::<Vec<_>>().join("`, `");
            Error::at(at, format!("expected one of `{known}`, found {:?}", shown(name)))
        })
    }

    /// Reads a variant: its name, or an object whose one member has its name.
    fn tagged(&mut self, ty: &Type, definition: &Definition) -> Decoded {
        let start = self.reader.at();
        if self.reader.kind()? != JsonKind::Object {
            let name = self.reader.name(&format!("a variant of `{}`", definition.name))?;
            let tag = self.variant(definition, &name, start)?;
            if definition.payload(tag).is_empty() {
                return Ok(Word::scalar(tag.into()));
            }
            let message = format!("`{name}` has fields, so it is written {{\"{name}\": ..}}");
            return Err(Error::at(start, message));
        }
        self.holding(Word::UNIT, |this, variant| {
            let members = this.object(|this, name, at| {
                let tag = this.variant(definition, name, at)?;
                let value = this.payload(ty, tag, definition.payload(tag))?;
                this.reader.heap().replace(variant, value);
                Ok(())
            })?;
            let message = "expected an object of one member, which names the variant";
            if members == 1 { Ok(()) } else { Err(Error::at(start, message)) }
        })
    }

    fn payload(&mut self, ty: &Type, tag: u32, payload: Payload) -> Decoded {
        match payload {
            _ if payload.is_empty() && self.reader.null()? => Ok(Word::scalar(tag.into())),
            Payload::Unit => self.named_fields(ty, tag, FieldNames::Declared(&[])),
            Payload::Newtype => {
                let part = self.reader.heap().part_type(ty, tag, 0)?;
                let value = self.value(&part)?;
                Ok(self.reader.heap().new_record(tag, &[value])?)
            }
            Payload::Tuple(len) => self.positional_fields(ty, tag, len),
            Payload::Named(names) => self.named_fields(ty, tag, names),
        }
    }

    /// Makes a record, and has `read` set its fields, which start as zeros.
    fn record(
        &mut self,
        tag: u32,
        len: usize,
        read: impl FnOnce(&mut Self, Word) -> Result<(), Error>,
    ) -> Decoded {
        self.reader.heap().meter.charge(len as u64 / 8)?;
        let record = self.reader.heap().new_record_with(tag, len, |_| Word::NONE)?;
        self.holding(record, |this, record| read(this, *record))
    }

    fn field(&mut self, record: Word, ty: &Type, tag: u32, index: usize) -> Result<(), Error> {
        let part = self.reader.heap().part_type(ty, tag, index)?;
        let value = self.value(&part)?;
        self.reader.heap().replace_field(record.as_key(), index, value);
        Ok(())
    }

    fn positional_fields(&mut self, ty: &Type, tag: u32, len: usize) -> Decoded {
        let start = self.reader.at();
        self.record(tag, len, |this, record| {
            let found = this.array(|this, index| {
                if index < len { this.field(record, ty, tag, index) } else { this.skip() }
            })?;
            let message = || format!("expected an array of {len} elements, found {found}");
            if found == len { Ok(()) } else { Err(Error::at(start, message())) }
        })
    }

    fn named_fields(&mut self, ty: &Type, tag: u32, names: FieldNames) -> Decoded {
        let (start, mut seen) = (self.reader.at(), vec![false; names.count()]);
        // A member with the field's very name comes first, so the others are read afterwards.
        let mut spelt = BTreeMap::new();
        self.record(tag, names.count(), |this, record| {
            this.object(|this, name, at| {
                this.reader.heap().meter.charge(names.count() as u64 / 4)?;
                match names.iter().position(|known| known == name) {
                    None => {
                        if let Some(index) = names.spelling(name) {
                            let (step, start) = (member_step(name), this.reader.mark());
                            (spelt.entry(index))
                                .and_modify(|first: &mut Spelt<_>| first.rival = Some(at))
                                .or_insert(Spelt { step, start, rival: None });
                        }
                        this.skip()
                    }
                    Some(index) if std::mem::replace(&mut seen[index], true) => {
                        Err(Error::at(at, "this member is given twice"))
                    }
                    Some(index) => this.field(record, ty, tag, index),
                }
            })?;
            for index in (0..names.count()).filter(|&index| !seen[index]) {
                this.reader.heap().meter.charge(1)?;
                if let Some(member) = spelt.remove(&index) {
                    if let Some(at) = member.rival {
                        let message = format!("two members could be `{}`", names.get(index));
                        return Err(Error::at(at, message));
                    }
                    let end = this.reader.mark();
                    this.reader.seek(member.start);
                    this.field(record, ty, tag, index).map_err(|it| it.within(member.step))?;
                    this.reader.seek(end);
                    continue;
                }
                let missing = || Error::at(start, format!("`{}` is missing", names.get(index)));
                let default = ty.default_field(tag, index)?.ok_or_else(missing)?;
                this.reader.heap().replace_field(record.as_key(), index, default);
            }
            Ok(())
        })
    }
}
