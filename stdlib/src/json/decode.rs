//! Reads JSON straight into a value of a given type.

use std::collections::BTreeMap;

use lozenge_lang::stack;
use lozenge_lang::store::{
    Definition, Fault, FieldNames, Heap, JsonKind, Mapping, Payload, Type, Word,
};

use super::read::{Error, Reader};

/// The deepest nesting that is read. The decoder recurses, as its types do.
const MAX_DEPTH: usize = 256;
/// The deepest recursion of the decoder. An `Option` or a newtype recurses without reading any
/// text, and `struct Loop(Loop)` would do so for ever.
const MAX_STEPS: usize = 8 * MAX_DEPTH;
/// The most of a name that an error repeats.
const MAX_SHOWN: usize = 60;

type Decoded = Result<Word, Error>;

struct Decoder<'h> {
    reader: Reader<'h>,
    depth: usize,
    steps: usize,
}

/// A member that a field spells with `_`.
struct Spelt {
    step: String,
    /// Where its value starts.
    start: usize,
    /// Where another member is that the field spells too.
    rival: Option<usize>,
}

pub fn decode(heap: &mut Heap, source: Word, ty: &Type) -> Result<Result<Word, String>, Fault> {
    let at = if heap.str(source).starts_with('\u{feff}') { '\u{feff}'.len_utf8() } else { 0 };
    let reader = Reader { heap, source, at };
    let mut decoder = Decoder { reader, depth: 0, steps: 0 };
    let whole = decoder.value(ty).and_then(|value| {
        decoder.holding(value, |decoder, _| match decoder.reader.peek()? {
            None => Ok(()),
            Some(_) => Err(decoder.reader.expected("the end of the text")),
        })
    });
    match whole {
        Ok(value) => Ok(Ok(value)),
        Err(Error::Fault(fault)) => Err(fault),
        Err(Error::Mismatch { message, at, path }) => {
            decoder.reader.heap.meter.charge_text(&message)?;
            let (line, column) = decoder.reader.place(at)?;
            let path: String = path.into_iter().rev().collect();
            let path = path.strip_prefix('.').unwrap_or(&path);
            let colon = if path.is_empty() { "" } else { ": " };
            Ok(Err(format!("{path}{colon}{message} at line {line}, column {column}")))
        }
    }
}

fn shown(name: &str) -> &str {
    &name[..name.floor_char_boundary(MAX_SHOWN)]
}

/// The step of a path that leads to a member.
fn member_step(name: &str) -> String {
    let name = shown(name);
    let is_word = !name.is_empty() && name.chars().all(|c| c.is_alphanumeric() || c == '_');
    if is_word { format!(".{name}") } else { format!("[{name:?}]") }
}

/// The integer that a JSON number such as `12.0` or `1e3` is exactly. It goes by the digits, since
/// a float would round them.
fn whole_number(text: &str) -> Result<i64, &'static str> {
    let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let all = format!("{whole}{fraction}");
    let digits = all.trim_end_matches('0');
    if matches!(digits, "" | "-") {
        return Ok(0);
    }
    let extreme = if exponent.starts_with('-') { i32::MIN } else { i32::MAX };
    let exponent = i64::from(exponent.parse().unwrap_or(extreme));
    let zeros = exponent + (all.len() - digits.len()) as i64 - fraction.len() as i64;
    let zeros = u32::try_from(zeros).map_err(|_| "is not an integer")?;
    let scaled = || digits.parse::<i64>().ok()?.checked_mul(10_i64.checked_pow(zeros)?);
    scaled().ok_or("is too large")
}

impl Decoder<'_> {
    /// Goes on reading while owning `value`, which is released if that fails.
    fn holding(
        &mut self,
        mut value: Word,
        read: impl FnOnce(&mut Self, &mut Word) -> Result<(), Error>,
    ) -> Decoded {
        let result = read(self, &mut value);
        result.map(|()| value).inspect_err(|_| self.reader.heap.release(value))
    }

    fn value(&mut self, ty: &Type) -> Decoded {
        if self.steps == MAX_STEPS {
            return Err(self
                .reader
                .error(self.reader.at, format!("`{ty}` wraps itself too deeply")));
        }
        self.reader.peek()?;
        self.steps += 1;
        let value = stack::grow(|| self.typed(ty));
        self.steps -= 1;
        value
    }

    fn typed(&mut self, ty: &Type) -> Decoded {
        let reader = &mut self.reader;
        match ty {
            Type::Never => Err(reader.error(reader.at, "nothing can be read as `Never`")),
            Type::Unit => reader.expect("null", "`null`").map(|()| Word::UNIT),
            Type::Bool => reader.boolean().map(Word::bool),
            Type::Int => self.integer().map(Word::int),
            Type::Float => self.float().map(Word::float),
            Type::String => {
                let text = reader.string("a string")?;
                Ok(reader.heap.adopt_string(text)?)
            }
            Type::Bytes => self.bytes(),
            Type::List(element) => self.list(element),
            Type::Set(member) => self.set(member),
            Type::Map(pair) if pair[0].is_text_key() => self.map(&pair[0], &pair[1]),
            Type::Map(pair) => self.map_of_pairs(&Type::Tuple(pair.clone())),
            _ if let Some(mapping) = ty.mapping() => self.mapped(ty, mapping),
            _ => {
                let message = format!("`{ty}` cannot be read; any JSON can be a `json::Value`");
                Err(reader.error(reader.at, message))
            }
        }
    }

    fn integer(&mut self) -> Result<i64, Error> {
        self.reader.peek()?;
        let (at, text) = (self.reader.at, self.reader.number("an integer")?);
        let integer = text.parse().or_else(|_| whole_number(&text));
        integer.map_err(|why| self.reader.error(at, format!("{} {why}", shown(&text))))
    }

    fn float(&mut self) -> Result<f64, Error> {
        let (at, text) = (self.reader.at, self.reader.number("a number")?);
        let finite = text.parse().ok().filter(|x: &f64| x.is_finite());
        finite.ok_or_else(|| self.reader.error(at, format!("{} is too large", shown(&text))))
    }

    /// Reads the items between brackets, and gives their number.
    fn items(
        &mut self,
        [open, close, wanted]: [&str; 3],
        mut item: impl FnMut(&mut Self, usize) -> Result<(), Error>,
    ) -> Result<usize, Error> {
        self.reader.expect(open, wanted)?;
        if self.depth == MAX_DEPTH {
            let message = format!("the nesting is more than {MAX_DEPTH} levels deep");
            return Err(self.reader.error(self.reader.at - 1, message));
        }
        self.depth += 1;
        let mut count = 0;
        while !self.reader.eat(close)? {
            if count > 0 && !self.reader.eat(",")? {
                return Err(self.reader.expected(&format!("`,` or `{close}`")));
            }
            self.reader.peek()?;
            item(self, count)?;
            count += 1;
        }
        self.depth -= 1;
        Ok(count)
    }

    fn array(
        &mut self,
        mut element: impl FnMut(&mut Self, usize) -> Result<(), Error>,
    ) -> Result<usize, Error> {
        self.items(["[", "]", "an array"], |this, index| {
            element(this, index).map_err(|error| error.within(format!("[{index}]")))
        })
    }

    /// `member` is given the name, and where it starts.
    fn object(
        &mut self,
        mut member: impl FnMut(&mut Self, &str, usize) -> Result<(), Error>,
    ) -> Result<usize, Error> {
        self.items(["{", "}", "an object"], |this, _| {
            let (at, name) = (this.reader.at, this.reader.string("the name of a member")?);
            this.reader.expect(":", "`:`")?;
            member(this, &name, at).map_err(|error| error.within(member_step(&name)))
        })
    }

    /// Checks the syntax of a value that the type has no use for, and skips it.
    fn skip(&mut self) -> Result<(), Error> {
        stack::grow(|| match self.reader.peek()? {
            Some(b'[') => self.array(|this, _| this.skip()).map(drop),
            Some(b'{') => self.object(|this, _, _| this.skip()).map(drop),
            Some(b'"') => self.reader.string("a string").map(drop),
            Some(b't' | b'f') => self.reader.boolean().map(drop),
            Some(b'n') => self.reader.expect("null", "a value"),
            _ => self.reader.number("a value").map(drop),
        })
    }

    fn bytes(&mut self) -> Decoded {
        let mut bytes = Vec::new();
        self.array(|this, _| {
            let (at, n) = (this.reader.at, this.integer()?);
            let byte =
                u8::try_from(n).map_err(|_| this.reader.error(at, format!("{n} is no byte")))?;
            Ok(this.reader.heap.write_slice(&mut bytes, &[byte])?)
        })?;
        Ok(self.reader.heap.adopt_bytes(bytes)?)
    }

    fn list(&mut self, element: &Type) -> Decoded {
        let list = self.reader.heap.new_list(0)?;
        self.holding(list, |this, list| {
            let push = |this: &mut Self, _| {
                let value = this.value(element)?;
                Ok(this.reader.heap.list_push(list, value)?)
            };
            this.array(push).map(drop)
        })
    }

    /// Takes both the key and the value. Of equal keys, the last one's value counts.
    fn insert(&mut self, map: &mut Word, key: Word, value: Word) -> Result<(), Error> {
        let heap = &mut *self.reader.heap;
        let old = heap.map_insert(map, key, value);
        heap.release(key);
        heap.release(old?.unwrap_or_default());
        Ok(())
    }

    fn set(&mut self, member: &Type) -> Decoded {
        let set = self.reader.heap.new_map()?;
        self.holding(set, |this, set| {
            let add = |this: &mut Self, _| {
                let value = this.value(member)?;
                this.insert(set, value, Word::UNIT)
            };
            this.array(add).map(drop)
        })
    }

    fn map(&mut self, key_type: &Type, value_type: &Type) -> Decoded {
        let map = self.reader.heap.new_map()?;
        self.holding(map, |this, map| {
            let add = |this: &mut Self, name: &str, at| {
                let key = this.key(name, at, key_type)?;
                let value =
                    this.value(value_type).inspect_err(|_| this.reader.heap.release(key))?;
                this.insert(map, key, value)
            };
            this.object(add).map(drop)
        })
    }

    fn key(&mut self, name: &str, at: usize, ty: &Type) -> Decoded {
        let key = match (ty, ty.definition()) {
            (_, Some(definition)) => Some(Word::scalar(self.variant(definition, name, at)?.into())),
            (Type::String, _) => Some(self.reader.heap.new_string(name)?),
            _ => ty.scalar_key(shown(name)),
        };
        key.ok_or_else(|| self.reader.error(at, format!("this name is not a key of type `{ty}`")))
    }

    fn map_of_pairs(&mut self, pair_type: &Type) -> Decoded {
        let map = self.reader.heap.new_map()?;
        self.holding(map, |this, map| {
            let add = |this: &mut Self, _| {
                let (pair, heap) = (this.value(pair_type)?, &mut *this.reader.heap);
                let [key, value] = [0, 1].map(|index| heap.retain(heap.field(pair, index)));
                heap.release(pair);
                this.insert(map, key, value)
            };
            this.array(add).map(drop)
        })
    }

    fn mapped(&mut self, ty: &Type, mapping: Mapping) -> Decoded {
        match mapping {
            Mapping::Option(_) if self.reader.eat("null")? => Ok(Word::NONE),
            Mapping::Option(payload) => {
                let payload = self.value(payload)?;
                Ok(self.reader.heap.new_option(Some(payload))?)
            }
            Mapping::Json => self.any(ty),
            Mapping::Struct(payload) => self.payload(ty, 0, payload),
            Mapping::Enum(definition) => self.tagged(ty, definition),
        }
    }

    /// Reads a `json::Value`.
    fn any(&mut self, ty: &Type) -> Decoded {
        let (kind, payload) = match self.reader.peek()? {
            Some(b'n') => {
                return self
                    .reader
                    .expect("null", "a value")
                    .map(|()| Word::scalar(JsonKind::Null.tag().into()));
            }
            Some(b't' | b'f') => (JsonKind::Bool, self.typed(&Type::Bool)?),
            Some(b'"') => (JsonKind::String, self.typed(&Type::String)?),
            Some(b'[') => (JsonKind::Array, self.list(ty)?),
            Some(b'{') => (JsonKind::Object, self.map(&Type::String, ty)?),
            _ => {
                let start = self.reader.at;
                match self.reader.number("a value")?.parse() {
                    Ok(n) => (JsonKind::Int, Word::int(n)),
                    Err(_) => {
                        self.reader.at = start;
                        (JsonKind::Float, self.typed(&Type::Float)?)
                    }
                }
            }
        };
        Ok(self.reader.heap.new_record(kind.tag(), &[payload])?)
    }

    fn variant(&self, definition: &Definition, name: &str, at: usize) -> Result<u32, Error> {
        self.reader.heap.meter.charge(definition.variants.len() as u64 / 4)?;
        definition.tag(name).ok_or_else(|| {
            let known = definition.variant_names().collect::<Vec<_>>().join("`, `");
            self.reader.error(at, format!("expected one of `{known}`, found {:?}", shown(name)))
        })
    }

    /// Reads a variant: its name, or an object whose one member has its name.
    fn tagged(&mut self, ty: &Type, definition: &Definition) -> Decoded {
        let start = self.reader.at;
        if self.reader.peek()? != Some(b'{') {
            let name = self.reader.string(&format!("a variant of `{}`", definition.name))?;
            let tag = self.variant(definition, &name, start)?;
            if definition.payload(tag).is_empty() {
                return Ok(Word::scalar(tag.into()));
            }
            let message = format!("`{name}` has fields, so it is written {{\"{name}\": ..}}");
            return Err(self.reader.error(start, message));
        }
        self.holding(Word::UNIT, |this, variant| {
            let members = this.object(|this, name, at| {
                let tag = this.variant(definition, name, at)?;
                let value = this.payload(ty, tag, definition.payload(tag))?;
                this.reader.heap.replace(variant, value);
                Ok(())
            })?;
            let message = "expected an object of one member, which names the variant";
            if members == 1 { Ok(()) } else { Err(this.reader.error(start, message)) }
        })
    }

    fn payload(&mut self, ty: &Type, tag: u32, payload: Payload) -> Decoded {
        match payload {
            _ if payload.is_empty() && self.reader.eat("null")? => Ok(Word::scalar(tag.into())),
            Payload::Unit => self.named_fields(ty, tag, FieldNames::Declared(&[])),
            Payload::Newtype => {
                let value = self.value(&self.reader.heap.part_type(ty, tag, 0)?)?;
                Ok(self.reader.heap.new_record(tag, &[value])?)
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
        self.reader.heap.meter.charge(len as u64 / 8)?;
        let record = self.reader.heap.new_record_with(tag, len, |_| Word::NONE)?;
        self.holding(record, |this, record| read(this, *record))
    }

    fn field(&mut self, record: Word, ty: &Type, tag: u32, index: usize) -> Result<(), Error> {
        let value = self.value(&self.reader.heap.part_type(ty, tag, index)?)?;
        self.reader.heap.replace_field(record.as_key(), index, value);
        Ok(())
    }

    fn positional_fields(&mut self, ty: &Type, tag: u32, len: usize) -> Decoded {
        let start = self.reader.at;
        self.record(tag, len, |this, record| {
            let found = this.array(|this, index| {
                if index < len { this.field(record, ty, tag, index) } else { this.skip() }
            })?;
            let message = || format!("expected an array of {len} elements, found {found}");
            if found == len { Ok(()) } else { Err(this.reader.error(start, message())) }
        })
    }

    fn named_fields(&mut self, ty: &Type, tag: u32, names: FieldNames) -> Decoded {
        let (start, mut seen) = (self.reader.at, vec![false; names.count()]);
        // A member with the field's very name comes first, so the others are read afterwards.
        let mut spelt = BTreeMap::new();
        self.record(tag, names.count(), |this, record| {
            this.object(|this, name, at| {
                this.reader.heap.meter.charge(names.count() as u64 / 4)?;
                match names.iter().position(|known| known == name) {
                    None => {
                        if let Some(index) = names.spelling(name) {
                            let (step, start) = (member_step(name), this.reader.at);
                            (spelt.entry(index))
                                .and_modify(|first: &mut Spelt| first.rival = Some(at))
                                .or_insert(Spelt { step, start, rival: None });
                        }
                        this.skip()
                    }
                    Some(index) if std::mem::replace(&mut seen[index], true) => {
                        Err(this.reader.error(at, "this member is given twice"))
                    }
                    Some(index) => this.field(record, ty, tag, index),
                }
            })?;
            for index in (0..names.count()).filter(|&index| !seen[index]) {
                this.reader.heap.meter.charge(1)?;
                if let Some(member) = spelt.remove(&index) {
                    if let Some(at) = member.rival {
                        let message = format!("two members could be `{}`", names.get(index));
                        return Err(this.reader.error(at, message));
                    }
                    let end = std::mem::replace(&mut this.reader.at, member.start);
                    this.field(record, ty, tag, index).map_err(|it| it.within(member.step))?;
                    this.reader.at = end;
                    continue;
                }
                let missing =
                    || this.reader.error(start, format!("`{}` is missing", names.get(index)));
                let default = ty.default_field(tag, index)?.ok_or_else(missing)?;
                this.reader.heap.replace_field(record.as_key(), index, default);
            }
            Ok(())
        })
    }
}
