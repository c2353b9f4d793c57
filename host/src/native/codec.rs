//! Converts between the values of a heap and those of the ABI, in either direction.
//!
//! The host runs this on the script's heap, and a Rust plugin on a heap of its own. Plain data goes
//! by way of [`Value`], so it takes the shape of the declared type or fails with a path.
//!
//! Invariant: a value from the other side is checked against its type before it enters a heap.

use std::cell::RefCell;
use std::sync::Arc;

use lozenge_lang::stack;
use lozenge_lang::store::resource::Resources;
use lozenge_lang::store::{self, Heap, Word};

use super::abi;
use super::interface::{Container, Form, Signature};
use super::wire::{self, Arena, Content, Item};
use crate::convert::Site;
use crate::convert::dynamic::{stand_in, stands_for, write_native};
use crate::declare::resource::unavailable;
use crate::{AnyResource, Error, Footprint, Reader, Result, Value};

/// How one side passes what a [`Value`] has no form for: objects, opaque values, handlers, parts,
/// iterators and the values of type parameters.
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

    /// Whether an object of that type may stand inside plain data.
    fn is_opaque(&self, _type_name: &str) -> bool {
        true
    }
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
            Form::Plain(ty) => self.send_data(word, &ty.substitute(self.types)?, &[], arena),
            Form::Keeping(ty, handlers) => self.send_data(word, ty, handlers, arena),
            Form::Container(container, parts) => {
                self.send_container(word, *container, parts, arena)
            }
            _ => self.side.send(self.heap, word, form, arena),
        }
    }

    fn send_data(
        &mut self,
        word: Word,
        ty: &store::Type,
        handlers: &[Arc<Signature>],
        arena: &mut Arena,
    ) -> Result<abi::Value> {
        let set_aside = RefCell::default();
        let site = Site { set_aside: Some(&set_aside), ..Site::default() };
        let value = Reader::convert(self.heap, &site, Some(ty), word)?;
        let set_aside = set_aside.into_inner();
        lay_out(value, arena, &mut |position, arena| {
            let (word, ty) = set_aside.get(position).ok_or_else(nameless)?;
            self.side.send(self.heap, *word, &inner_form(ty, handlers)?, arena)
        })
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
            Form::Plain(ty) => self.receive_data(item, &ty.substitute(self.types)?, &[], false),
            Form::Keeping(ty, handlers) => self.receive_data(item, ty, handlers, false),
            Form::Container(container, parts) => self.receive_container(item, *container, parts),
            _ => self.side.receive(self.heap, item.content()?, form),
        }
    }

    /// As [`Codec::receive`], for a type without parameters.
    pub fn receive_data(
        &mut self,
        item: &Item,
        ty: &store::Type,
        handlers: &[Arc<Signature>],
        is_loose: bool,
    ) -> Result<Word> {
        let mut set_aside = Vec::new();
        let value = gather(item, self.side, &mut set_aside)?;
        write_native(self.heap, &value, ty, is_loose, &mut |heap, position, ty| {
            let item = set_aside.get(position).ok_or_else(nameless)?;
            self.side.receive(heap, item.content()?, &inner_form(ty, handlers)?)
        })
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

/// The form of an opaque value or a handler that lies inside other data.
fn inner_form(ty: &store::Type, handlers: &[Arc<Signature>]) -> Result<Form> {
    match ty {
        store::Type::Host(name) => Ok(Form::Opaque(name.clone())),
        store::Type::Tracked(text)
            if let Some(handler) = handlers.iter().find(|it| *it.name == **text) =>
        {
            Ok(Form::Handler(handler.clone()))
        }
        _ => Err(Error::host(format!("an opaque value cannot cross the ABI as a `{ty}`"))),
    }
}

fn nameless() -> Error {
    Error::host("a variant has no name")
}

/// `send` gives the value for the stand-in of a position.
fn lay_out(
    value: Value,
    arena: &mut Arena,
    send: &mut dyn FnMut(usize, &mut Arena) -> Result<abi::Value>,
) -> Result<abi::Value> {
    if let Some(position) = stands_for(&value) {
        return send(position, arena);
    }
    let mut part = |value| stack::grow(|| lay_out(value, arena, send));
    let (kind, items): (_, Result<_>) = match value {
        Value::Unit => return Ok(wire::UNIT),
        Value::Bool(flag) => {
            return Ok(wire::scalar(abi::BOOL, abi::Content { integer: flag.into() }));
        }
        Value::Int(integer) => return Ok(wire::scalar(abi::INT, abi::Content { integer })),
        Value::Float(real) => return Ok(wire::scalar(abi::FLOAT, abi::Content { real })),
        Value::String(text) => return Ok(arena.buffer(abi::STRING, text.into())),
        Value::Bytes(bytes) => return Ok(arena.buffer(abi::BYTES, bytes)),
        Value::Variant(name, payload) => {
            let payload = part(*payload)?;
            return Ok(arena.variant(name, payload));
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
    Ok(arena.items(kind, items?))
}

/// Each opaque value and handler goes to `set_aside`, and leaves a stand-in.
fn gather<'a>(item: &'a Item, side: &dyn Side, set_aside: &mut Vec<&'a Item>) -> Result<Value> {
    let mut part = |item| stack::grow(|| gather(item, side, set_aside));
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
        Content::Owned(name, _) | Content::Borrowed(name, _) if !side.is_opaque(name) => {
            return Err(Error::host(format!("expected plain data, found a `{name}`")));
        }
        Content::Owned(..) | Content::Borrowed(..) | Content::Handler(_) => {
            set_aside.push(item);
            stand_in(set_aside.len() - 1)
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
