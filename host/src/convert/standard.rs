//! The conversions of the standard library's types.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet, VecDeque};
use std::fmt::Display;
use std::hash::{BuildHasher, Hash};
use std::ops::{Range, RangeInclusive};
use std::rc::Rc;
use std::sync::Arc;

use lozenge_lang::store::Word;

use super::detach::Copied;
use super::types::Kind;
use super::{FromScript, IntoScript, Reader, Type, Writer, Written};
use crate::{Abort, Error, Result};

/// `into_script!([generics] Rust type: script type, |value, writer| body;)`, any number of times.
macro_rules! into_script {
    ($([$($generics:tt)*] $ty:ty: $script:expr, |$this:pat_param, $writer:pat_param| $body:expr;)*) => {$(
        impl<$($generics)*> IntoScript for $ty {
            const TYPE: Type = $script;

            #[inline]
            fn into_script(self, $writer: Writer<'_>) -> Result<Written> {
                let $this = self;
                $body
            }
        }
    )*};
}

macro_rules! from_script {
    ($([$($generics:tt)*] $ty:ty: $script:expr, |$reader:pat_param| $body:expr;)*) => {$(
        impl<$($generics)*> FromScript for $ty {
            const TYPE: Type = $script;

            #[inline]
            fn from_script($reader: Reader<'_>) -> Result<Self> {
                $body
            }
        }
    )*};
}

pub(super) use {from_script, into_script};

const INT: Type = Type(Kind::Int);
pub(super) const FLOAT: Type = Type(Kind::Float);
pub(super) const STRING: Type = Type(Kind::String);

#[cold]
fn out_of_range(number: &dyn Display, ty: &str) -> Error {
    Error::host(format!("{number} is out of range for `{ty}`"))
}

#[inline]
fn write_integer<N: Copy + Display + TryInto<i64>>(number: N) -> Result<Written> {
    Ok(Written(Word::int(number.try_into().map_err(|_| out_of_range(&number, "Int"))?)))
}

#[inline]
fn read_integer<N: TryFrom<i64>>(reader: Reader<'_>) -> Result<N> {
    let number = reader.word.as_int();
    N::try_from(number).map_err(|_| out_of_range(&number, std::any::type_name::<N>()))
}

macro_rules! integers {
    ($($ty:ty)*) => {
        into_script!($([] $ty: INT, |number, _| write_integer(number);)*);
        from_script!($([] $ty: INT, |reader| read_integer(reader);)*);
    };
}

integers!(i8 i16 i32 i64 i128 isize u16 u32 u64 u128 usize);

const RANGE: Type = Type(Kind::Range);

fn write_range<N: Copy + Display + TryInto<i64>>(
    [start, end]: [N; 2],
    is_inclusive: bool,
    writer: Writer<'_>,
) -> Result<Written> {
    let (start, end) = (write_integer(start)?.0.as_int(), write_integer(end)?.0.as_int());
    Ok(Written(writer.heap.new_range(start, end, is_inclusive)?))
}

/// The start and the end of a range with the same numbers as the script's, which may be of the
/// other kind.
fn read_range<N: TryFrom<i128>>(reader: Reader<'_>, is_inclusive: bool) -> Result<[N; 2]> {
    let (start, end, includes_end) = reader.heap.range(reader.word);
    let end = i128::from(end) + i128::from(includes_end) - i128::from(is_inclusive);
    let bound = |it| N::try_from(it).map_err(|_| out_of_range(&it, std::any::type_name::<N>()));
    Ok([bound(start.into())?, bound(end)?])
}

macro_rules! ranges {
    ($($ty:ty)*) => {
        into_script!($(
            [] Range<$ty>: RANGE, |it, writer| write_range([it.start, it.end], false, writer);
            [] RangeInclusive<$ty>: RANGE, |it, writer| write_range([*it.start(), *it.end()], true, writer);
        )*);
        from_script!($(
            [] Range<$ty>: RANGE, |reader| read_range(reader, false).map(|[start, end]| start..end);
            [] RangeInclusive<$ty>: RANGE, |reader| read_range(reader, true).map(|[start, end]| start..=end);
        )*);
    };
}

ranges!(i32 i64 isize u32 u64 usize);

impl IntoScript for u8 {
    const TYPE: Type = INT;
    const SEQUENCE: Type = Type(Kind::Bytes);

    #[inline]
    fn into_script(self, _: Writer<'_>) -> Result<Written> {
        write_integer(self)
    }

    fn write_sequence(bytes: Vec<u8>, writer: Writer<'_>) -> Result<Written> {
        Ok(Written(writer.heap.adopt_bytes(bytes)?))
    }
}

impl FromScript for u8 {
    const TYPE: Type = INT;
    const SEQUENCE: Type = Type(Kind::Bytes);

    #[inline]
    fn from_script(reader: Reader<'_>) -> Result<u8> {
        read_integer(reader)
    }

    fn read_sequence(reader: Reader<'_>) -> Result<Vec<u8>> {
        let bytes = reader.heap.bytes(reader.word);
        reader.allocate::<u8>(bytes.len())?;
        Ok(bytes.to_vec())
    }

    fn borrow_bytes(bytes: &[u8]) -> &[u8] {
        bytes
    }
}

into_script! {
    [] (): Type::UNIT, |(), _| Ok(Written(Word::UNIT));
    [] bool: Type(Kind::Bool), |flag, _| Ok(Written(Word::bool(flag)));
    [] f64: FLOAT, |number, _| Ok(Written(Word::float(number)));
    [] f32: FLOAT, |number, _| Ok(Written(Word::float(number.into())));
    [] &str: STRING, |text, writer| Ok(Written(writer.heap.new_string(text)?));
    [] String: STRING, |text, writer| Ok(Written(writer.heap.adopt_string(text)?));
    [] &String: STRING, |text, writer| text.as_str().into_script(writer);
    [] Box<str>: STRING, |text, writer| text.into_string().into_script(writer);
    [] Arc<str>: STRING, |text, writer| (&*text).into_script(writer);
    [] Rc<str>: STRING, |text, writer| (&*text).into_script(writer);
    [] Cow<'_, str>: STRING, |text, writer| (&*text).into_script(writer);
    [] char: STRING, |letter, writer| (&*letter.encode_utf8(&mut [0; 4])).into_script(writer);
    [T: IntoScript] Box<T>: T::TYPE, |boxed, writer| (*boxed).into_script(writer);
    [T: IntoScript] Box<[T]>: T::SEQUENCE, |items, writer| T::write_sequence(items.into(), writer);
    [T: IntoScript + Clone] Arc<T>: Type::borrowed(&T::TYPE),
        |shared, writer| Copied(Arc::unwrap_or_clone(shared)).into_script(writer);
    [T: IntoScript + Clone] Rc<T>: Type::borrowed(&T::TYPE),
        |shared, writer| Copied(Rc::unwrap_or_clone(shared)).into_script(writer);
    [T: IntoScript + Clone] Cow<'_, T>: Type::borrowed(&T::TYPE),
        |value, writer| Copied(value.into_owned()).into_script(writer);
    [T: IntoScript + Clone] Arc<[T]>: <&[T]>::TYPE, |items, writer| (&*items).into_script(writer);
    [T: IntoScript + Clone] Cow<'_, [T]>: <&[T]>::TYPE, |items, writer| (&*items).into_script(writer);
    [T: IntoScript] Vec<T>: T::SEQUENCE, |items, writer| T::write_sequence(items, writer);
    [T: IntoScript] VecDeque<T>: T::SEQUENCE, |items, writer| T::write_sequence(items.into(), writer);
    [T: IntoScript, const N: usize] [T; N]: T::SEQUENCE,
        |items, writer| T::write_sequence(items.into(), writer);
    [T: IntoScript + Clone] &[T]: Type::borrowed(&T::SEQUENCE),
        |items, writer| Copied(items.to_vec()).into_script(writer);
    [T: IntoScript + Clone] &Vec<T>: <&[T]>::TYPE, |items, writer| items.as_slice().into_script(writer);
    [T: IntoScript + Clone, const N: usize] &[T; N]: <&[T]>::TYPE,
        |items, writer| items.as_slice().into_script(writer);
    [K: IntoScript, V: IntoScript, S] HashMap<K, V, S>: Type(Kind::Map(&K::TYPE, &V::TYPE)),
        |map, writer| writer.map(map.into_iter());
    [K: IntoScript, V: IntoScript] BTreeMap<K, V>: Type(Kind::Map(&K::TYPE, &V::TYPE)),
        |map, writer| writer.map(map.into_iter());
    [K: IntoScript + Clone, V: IntoScript + Clone, S] &HashMap<K, V, S>:
        Type::borrowed(&Type(Kind::Map(&K::TYPE, &V::TYPE))),
        |map, writer| writer.map(map.iter().map(|(key, value)| (key.clone(), Copied(value.clone()))));
    [K: IntoScript + Clone, V: IntoScript + Clone] &BTreeMap<K, V>:
        Type::borrowed(&Type(Kind::Map(&K::TYPE, &V::TYPE))),
        |map, writer| writer.map(map.iter().map(|(key, value)| (key.clone(), Copied(value.clone()))));
    [T: IntoScript, S] HashSet<T, S>: Type(Kind::Set(&T::TYPE)),
        |set, writer| writer.map(set.into_iter().map(|item| (item, ())));
    [T: IntoScript] BTreeSet<T>: Type(Kind::Set(&T::TYPE)),
        |set, writer| writer.map(set.into_iter().map(|item| (item, ())));
    [T: IntoScript] Option<T>: Type(Kind::Option(&T::TYPE)), |option, writer| match option {
        Some(payload) => writer.variant(Word::SOME_TAG, payload),
        None => Ok(Written(Word::NONE)),
    };
    [T: IntoScript, E: Display] Result<T, E>: Type(Kind::Result(&T::TYPE, &STRING)),
        |result, writer| match result {
            Ok(payload) => writer.variant(Word::OK_TAG, payload),
            Err(error) => {
                // The alternate form of an `anyhow::Error` has its causes too.
                let message = format!("{error:#}");
                writer.heap.meter.charge_bytes(message.len())?;
                writer.variant(Word::ERR_TAG, message)
            }
        };
    [T: IntoScript] Result<T, Abort>: T::TYPE,
        |result, writer| result.map_err(Abort::into_error)?.into_script(writer);
}

#[inline]
fn read_text<'a>(reader: &Reader<'a>) -> Result<&'a str> {
    let text = reader.heap.str(reader.word);
    reader.allocate::<u8>(text.len())?;
    Ok(text)
}

from_script! {
    [] (): Type::UNIT, |_| Ok(());
    [] bool: Type(Kind::Bool), |reader| Ok(reader.word.as_bool());
    [] f64: FLOAT, |reader| Ok(reader.word.as_float());
    [] f32: FLOAT, |reader| match reader.word.as_float() {
        wide if wide.is_finite() && (wide as f32).is_infinite() => {
            Err(out_of_range(&format_args!("{wide:e}"), "f32"))
        }
        wide => Ok(wide as f32),
    };
    [] String: STRING, |reader| Ok(read_text(&reader)?.into());
    [] Box<str>: STRING, |reader| Ok(read_text(&reader)?.into());
    [] Arc<str>: STRING, |reader| Ok(read_text(&reader)?.into());
    [] Rc<str>: STRING, |reader| Ok(read_text(&reader)?.into());
    [] char: STRING, |reader| {
        let letter = reader.heap.str(reader.word).parse();
        letter.map_err(|_| Error::host("expected a string of one character"))
    };
    [T: FromScript] Box<T>: T::TYPE, |reader| {
        reader.allocate::<T>(1)?;
        T::from_script(reader).map(Box::new)
    };
    [T: FromScript] Arc<T>: T::TYPE, |reader| Box::<T>::from_script(reader).map(Arc::from);
    [T: FromScript] Rc<T>: T::TYPE, |reader| Box::<T>::from_script(reader).map(Rc::from);
    [T: ToOwned<Owned: FromScript> + ?Sized] Cow<'_, T>: <T::Owned as FromScript>::TYPE,
        |reader| T::Owned::from_script(reader).map(Cow::Owned);
    [T: FromScript] Box<[T]>: T::SEQUENCE, |reader| Ok(T::read_sequence(reader)?.into());
    [T: FromScript] Arc<[T]>: T::SEQUENCE, |reader| Ok(T::read_sequence(reader)?.into());
    [T: FromScript] Vec<T>: T::SEQUENCE, |reader| T::read_sequence(reader);
    [T: FromScript] VecDeque<T>: T::SEQUENCE, |reader| Ok(T::read_sequence(reader)?.into());
    [T: FromScript, const N: usize] [T; N]: T::SEQUENCE, |reader| {
        let miscounted = |found: Vec<T>| Error::host(format!("expected {N} items, found {}", found.len()));
        T::read_sequence(reader)?.try_into().map_err(miscounted)
    };
    [K: FromScript + Eq + Hash, V: FromScript, S: BuildHasher + Default] HashMap<K, V, S>:
        Type(Kind::Map(&K::TYPE, &V::TYPE)), |reader| reader.pairs()?.collect();
    [K: FromScript + Ord, V: FromScript] BTreeMap<K, V>:
        Type(Kind::Map(&K::TYPE, &V::TYPE)), |reader| reader.pairs()?.collect();
    [T: FromScript + Eq + Hash, S: BuildHasher + Default] HashSet<T, S>: Type(Kind::Set(&T::TYPE)),
        |reader| reader.pairs::<T, ()>()?.map(|pair| Ok(pair?.0)).collect();
    [T: FromScript + Ord] BTreeSet<T>: Type(Kind::Set(&T::TYPE)),
        |reader| reader.pairs::<T, ()>()?.map(|pair| Ok(pair?.0)).collect();
    [T: FromScript] Option<T>: Type(Kind::Option(&T::TYPE)),
        |reader| reader.word.is_key().then(|| reader.field(Word::SOME_TAG, 0)).transpose();
    [T: FromScript, E: FromScript] Result<T, E>: Type(Kind::Result(&T::TYPE, &E::TYPE)),
        |reader| Ok(match reader.heap.tag(reader.word) {
            Word::OK_TAG => Ok(reader.field(Word::OK_TAG, 0)?),
            tag => Err(reader.field(tag, 0)?),
        });
}

macro_rules! tuple {
    () => {};
    ($($T:ident $M:ident $position:tt)+) => {
        into_script! {
            [$($T: IntoScript),+] ($($T,)+): Type(Kind::Tuple(&[$($T::TYPE),+])), |tuple, writer| {
                let mut parts = writer.parts(0);
                $(parts.push(tuple.$position)?;)+
                parts.finish()
            };
        }
        from_script! {
            [$($T: FromScript),+] ($($T,)+): Type(Kind::Tuple(&[$($T::TYPE),+])),
                |reader| Ok(($(reader.field(0, $position)?,)+));
        }
    };
}

for_each_arity!(tuple);
