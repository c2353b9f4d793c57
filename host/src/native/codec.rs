//! Converts between the values of a heap and those of the ABI, in either direction.
//!
//! The host runs this on the script's heap, and a Rust plugin on a heap of its own. Plain data goes
//! by way of [`Value`], so it takes the shape of the declared type or fails with a path.
//!
//! Invariant: a value from the other side is checked against its type before it enters a heap.

use lozenge_lang::stack;
use lozenge_lang::store::resource::Resources;
use lozenge_lang::store::{self, Heap, Word};

use super::abi;
use super::interface::{Container, Form};
use super::wire::{self, Arena, Content, Item};
use crate::convert::Site;
use crate::declare::resource::unavailable;
use crate::{AnyResource, Error, Footprint, Reader, Result, Value, Writer};

/// How one side passes what is not plain data: objects, parts, iterators and the values of type
/// parameters.
pub(super) trait Side {
    /// The caller keeps its reference to `word`.
    fn send(
        &mut self,
        heap: &mut Heap,
        word: Word,
        form: &Form,
        arena: &mut Arena,
    ) -> Result<abi::Value>;

    /// The caller owns the word that is returned.
    fn receive(&mut self, heap: &mut Heap, content: Content<'_>, form: &Form) -> Result<Word>;
}

pub(super) struct Codec<'a> {
    pub heap: &'a mut Heap,
    /// The call's type arguments that are bounded by `Data`.
    pub types: &'a [store::Type],
    pub side: &'a mut dyn Side,
}

impl Codec<'_> {
    /// The caller keeps its reference to `word`.
    pub fn send(&mut self, word: Word, form: &Form, arena: &mut Arena) -> Result<abi::Value> {
        match form {
            Form::Plain(ty) => send_plain(self.heap, word, &ty.substitute(self.types)?, arena),
            Form::Container(container, parts) => {
                self.send_container(word, *container, parts, arena)
            }
            _ => self.side.send(self.heap, word, form, arena),
        }
    }

    fn send_container(
        &mut self,
        word: Word,
        container: Container,
        forms: &[Form],
        arena: &mut Arena,
    ) -> Result<abi::Value> {
        let heap = &*self.heap;
        let (kind, words): (_, Vec<Word>) = match container {
            Container::Tuple => (abi::LIST, heap.record(word).fields().collect()),
            Container::List => (abi::LIST, heap.list(word).iter().collect()),
            Container::Map => (abi::MAP, heap.map(word).iter().flat_map(<[_; 2]>::from).collect()),
            Container::Option => (abi::OPTION, heap.option(word).into_iter().collect()),
            Container::Result => {
                let (tag, payload) = (heap.tag(word) as usize, heap.field(word, 0));
                let payload = self.send(payload, &forms[tag], arena)?;
                return Ok(arena.variant(RESULT_VARIANTS[tag].into(), payload));
            }
        };
        heap.meter.charge(words.len() as u64)?;
        let parts = words.into_iter().zip(forms.iter().cycle());
        let items =
            parts.map(|(word, form)| self.send(word, form, arena)).collect::<Result<_>>()?;
        Ok(arena.items(kind, items))
    }

    /// The caller owns the word that is returned.
    pub fn receive(&mut self, item: &Item, form: &Form) -> Result<Word> {
        match form {
            Form::Plain(ty) => receive_plain(self.heap, item, &ty.substitute(self.types)?),
            Form::Container(container, parts) => self.receive_container(item, *container, parts),
            _ => self.side.receive(self.heap, item.content()?, form),
        }
    }

    fn receive_container(
        &mut self,
        item: &Item,
        container: Container,
        forms: &[Form],
    ) -> Result<Word> {
        let one = std::slice::from_ref;
        let (tag, items, forms) = match (container, item.content()?) {
            (Container::Tuple, Content::List(items)) if items.len() == forms.len() => {
                (0, items, forms)
            }
            (Container::List, Content::List(items)) => (0, items, forms),
            (Container::Map, Content::Map(pairs)) => (0, pairs.as_flattened(), forms),
            (Container::Option, Content::Option(None)) => return Ok(Word::NONE),
            (Container::Option, Content::Option(Some(payload))) => {
                (Word::SOME_TAG, one(payload), forms)
            }
            (Container::Result, Content::Variant(name, payload))
                if let Some(tag) = RESULT_VARIANTS.iter().position(|known| *known == name) =>
            {
                (tag as u32, one(payload), &forms[tag..])
            }
            _ => return Err(Error::host(format!("expected the `{container:?}` that is declared"))),
        };
        let mut words = Vec::with_capacity(items.len());
        let whole = (items.iter().zip(forms.iter().cycle()))
            .try_for_each(|(item, form)| self.receive(item, form).map(|word| words.push(word)))
            .and_then(|()| assemble(self.heap, container, tag, &words));
        self.heap.release_all(&words);
        whole
    }
}

/// In the order of their tags.
const RESULT_VARIANTS: [&str; 2] = ["Ok", "Err"];

/// Builds a container of the parts. The caller keeps its references to them.
fn assemble(heap: &mut Heap, container: Container, tag: u32, parts: &[Word]) -> Result<Word> {
    let (mut whole, filled);
    match container {
        Container::List => {
            whole = heap.new_list(parts.len())?;
            filled =
                parts.iter().try_for_each(|&part| heap.list_push(&mut whole, heap.retain(part)));
        }
        Container::Map => {
            whole = heap.new_map()?;
            filled = parts.chunks(2).try_for_each(|pair| {
                let replaced = heap.map_insert(&mut whole, pair[0], heap.retain(pair[1]));
                replaced.map(|replaced| heap.release_all(replaced.as_slice()))
            });
        }
        Container::Tuple | Container::Option | Container::Result => {
            let fields: Vec<Word> = parts.iter().map(|&part| heap.retain(part)).collect();
            return Ok(heap.new_record(tag, &fields)?);
        }
    }
    Ok(heap.or_release(filled, &[whole]).map(|()| whole)?)
}

pub(super) fn send_plain(
    heap: &Heap,
    word: Word,
    ty: &store::Type,
    arena: &mut Arena,
) -> Result<abi::Value> {
    Ok(lay_out(Reader::convert(heap, &Site::default(), Some(ty), word)?, arena))
}

pub(super) fn receive_plain(heap: &mut Heap, item: &Item, ty: &store::Type) -> Result<Word> {
    Writer::convert(heap, &Site::default(), Some(ty), gather(item)?)
}

fn lay_out(value: Value, arena: &mut Arena) -> abi::Value {
    let mut part = |value| stack::grow(|| lay_out(value, arena));
    let (kind, items) = match value {
        Value::Unit => return wire::UNIT,
        Value::Bool(flag) => return wire::scalar(abi::BOOL, abi::Content { integer: flag.into() }),
        Value::Int(integer) => return wire::scalar(abi::INT, abi::Content { integer }),
        Value::Float(real) => return wire::scalar(abi::FLOAT, abi::Content { real }),
        Value::String(text) => return arena.buffer(abi::STRING, text.into()),
        Value::Bytes(bytes) => return arena.buffer(abi::BYTES, bytes),
        Value::Variant(name, payload) => {
            let payload = part(*payload);
            return arena.variant(name, payload);
        }
        Value::Option(payload) => (abi::OPTION, payload.into_iter().map(|it| part(*it)).collect()),
        Value::List(items) => (abi::LIST, items.into_iter().map(part).collect()),
        Value::Map(pairs) => {
            (abi::MAP, pairs.into_iter().flat_map(<[_; 2]>::from).map(part).collect())
        }
        Value::Record(fields) => {
            let items = fields.into_iter().flat_map(|(name, value)| [name.into(), value]);
            (abi::RECORD, items.map(part).collect())
        }
    };
    arena.items(kind, items)
}

pub(super) fn gather(item: &Item) -> Result<Value> {
    let part = |item| stack::grow(|| gather(item));
    Ok(match item.content()? {
        Content::Unit => Value::Unit,
        Content::Bool(flag) => Value::Bool(flag),
        Content::Int(number) => Value::Int(number),
        Content::Float(number) => Value::Float(number),
        Content::String(text) => Value::String(text.into()),
        Content::Bytes(bytes) => Value::Bytes(bytes.into()),
        Content::Option(payload) => Value::Option(payload.map(part).transpose()?.map(Box::new)),
        Content::List(items) => Value::List(items.iter().map(part).collect::<Result<_>>()?),
        Content::Map(pairs) => {
            let pairs = pairs.iter().map(|[key, value]| Ok((part(key)?, part(value)?)));
            Value::Map(pairs.collect::<Result<_>>()?)
        }
        Content::Record(fields) => {
            let fields = fields.iter().map(|[name, value]| match name.content()? {
                Content::String(name) => Ok((name.into(), part(value)?)),
                _ => Err(Error::host("the name of a field is not a string")),
            });
            Value::Record(fields.collect::<Result<_>>()?)
        }
        Content::Variant(name, payload) => Value::Variant(name.into(), Box::new(part(payload)?)),
        Content::Owned(name, _) | Content::Borrowed(name, _) => {
            return Err(Error::host(format!("expected plain data, found a `{name}`")));
        }
        Content::Part { .. } | Content::Iter(_) => {
            return Err(Error::host("expected plain data, found a part or an iterator"));
        }
        Content::Callback(_) | Content::Handle(_) => {
            return Err(Error::host("expected plain data, found a callback or a handle"));
        }
    })
}

/// Moves a resource out of a heap, together with its type name, its size and its footprint.
pub(super) fn withdraw(heap: &mut Heap, word: Word) -> Result<AnyResource> {
    let key = heap.resource(word).unwrap_or_default();
    let resources: &mut Resources = &mut heap.resources;
    let (type_name, before) = (resources.type_name(key), resources.bytes());
    let object = resources.take(key).map_err(|why| unavailable(type_name, why))?;
    let (bytes, footprint) = (before - resources.bytes(), Footprint(resources.footprint(key)));
    Ok(AnyResource { object, type_name, bytes, footprint })
}
