//! Makes a [`Value`] of a value on the heap, guided by the description of its type.

use lozenge_lang::diagnostic::Code;
use lozenge_lang::stack;
use lozenge_lang::store::{Mapping, Payload, Type, Word};

use super::{Reader, Value};
use crate::{Error, Result};

/// Reads `word`, a borrowed value of type `ty` that lies `depth` levels inside the reader's call.
pub(super) fn read(reader: &Reader<'_>, word: Word, ty: &Type, depth: usize) -> Result<Value> {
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
        Type::Host(_) if ty.is_text() => {
            let text = heap.show_opaque(word)?;
            reader.allocate::<u8>(text.len())?;
            Value::String(text.into())
        }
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
        Type::Host(_) | Type::Tracked(_) if let Some(set_aside) = reader.site.set_aside => {
            set_aside.borrow_mut().push((word, ty.clone()));
            super::dynamic::stand_in(set_aside.borrow().len() - 1)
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
