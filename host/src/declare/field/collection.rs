//! The [shortcuts](Shortcut) into a field that is a list or a map of plain data.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::hash::{BuildHasher, Hash};

use lozenge_lang::library::Shortcut;
use lozenge_lang::store::Fault;

use super::{FieldData, Get, GetMut};
use crate::declare::function::Body;
use crate::declare::part::missing_key;
use crate::{FromScript, HostFn, IntoScript, Owner, Reader, Result, Type, Writer, Written};

/// A `Vec`, a `VecDeque`, a `HashMap` or a `BTreeMap` of plain data: see
/// [`HostField::collection`](crate::HostField::collection).
///
/// `Marker` only keeps the implementations apart, and is always inferred.
pub trait Collection<Marker> {
    #[doc(hidden)]
    fn readers<R: Owner + ?Sized>(get: impl Get<R, Self>) -> Vec<(Shortcut, Body)>;

    #[doc(hidden)]
    fn writers<R: Owner + ?Sized>(get_mut: impl GetMut<R, Self>) -> Vec<(Shortcut, Body)>;
}

/// A value that a script puts in a resource, with the bytes that it holds beyond its own size.
struct Given<T> {
    value: T,
    bytes: usize,
}

impl<T: FromScript> FromScript for Given<T> {
    const TYPE: Type = T::TYPE;

    #[inline(always)]
    fn from_script(reader: Reader<'_>) -> Result<Given<T>> {
        let site = reader.site;
        Ok(Given { value: T::from_script(reader)?, bytes: site.read.get() })
    }
}

/// The result of an operation that may fail, and that may have put an element in a collection.
struct Outcome<T> {
    result: Result<T, Fault>,
    /// The bytes that the element added.
    added: usize,
    /// How many elements the collection has now.
    length: usize,
}

impl<T> Outcome<T> {
    fn of(result: Result<T, Fault>) -> Outcome<T> {
        Outcome { result, added: 0, length: 0 }
    }
}

impl<T: IntoScript> IntoScript for Outcome<T> {
    const TYPE: Type = T::TYPE;

    #[inline(always)]
    fn into_script(self, writer: Writer<'_>) -> Result<Written> {
        let result = self.result?;
        if self.added > 0 {
            // The host's memory is not the store's, but a script must not be able to fill it. A busy
            // queue stays short, and a collection that the host has filled was not given in this call.
            let (heap, estimate) = (&writer.heap, self.added.saturating_mul(self.length));
            if heap.meter.note_given(self.added).min(estimate) > heap.memory_limit() {
                return Err(heap.out_of_memory().into());
            }
        }
        result.into_script(writer)
    }
}

/// The index as a position, if that is below `end`.
fn position(index: i64, end: usize, length: usize) -> Result<usize, Fault> {
    let position = usize::try_from(index).ok().filter(|&position| position < end);
    position.ok_or_else(|| Fault::out_of_bounds(index, length))
}

macro_rules! lists {
    ($($list:ident: $push:ident, $pop:ident, $removed:expr;)*) => {$(
        impl<T: FieldData<M>, M> Collection<M> for $list<T> {
            fn readers<R: Owner + ?Sized>(get: impl Get<R, Self>) -> Vec<(Shortcut, Body)> {
                let length = move |it: &R| get(it).len();
                let is_empty = move |it: &R| get(it).is_empty();
                let find = move |it: &R, index: i64| get(it).get(usize::try_from(index).ok()?).cloned().map(T::wrap);
                let element = move |it: &R, index: i64| {
                    let list = get(it);
                    Outcome::of(position(index, list.len(), list.len()).map(|at| list[at].clone().wrap()))
                };
                vec![
                    (Shortcut::Length, length.into_body()),
                    (Shortcut::IsEmpty, is_empty.into_body()),
                    (Shortcut::Get, find.into_body()),
                    (Shortcut::Element, element.into_body()),
                ]
            }

            fn writers<R: Owner + ?Sized>(get_mut: impl GetMut<R, Self>) -> Vec<(Shortcut, Body)> {
                let set = move |it: &mut R, index: i64, Given { value, bytes }: Given<T::Wrapper>| {
                    let list = get_mut(it);
                    let result = position(index, list.len(), list.len()).map(|at| list[at] = T::unwrap(value));
                    Outcome { result, added: bytes, length: list.len() }
                };
                let push = move |it: &mut R, Given { value, bytes }: Given<T::Wrapper>| {
                    let list = get_mut(it);
                    list.$push(T::unwrap(value));
                    Outcome { result: Ok(()), added: size_of::<T>() + bytes, length: list.len() }
                };
                let pop = move |it: &mut R| get_mut(it).$pop().map(T::wrap);
                // These two move the elements on one side of the index, and pay for that.
                let insert = move |it: &mut R, context: crate::Context<'_>, index: i64, given: Given<T::Wrapper>| {
                    let list = get_mut(it);
                    let result = position(index, list.len() + 1, list.len()).map(|at| {
                        if context.charge(Self::fuel_to_shift(list, at)).is_ok() {
                            list.insert(at, T::unwrap(given.value));
                        }
                    });
                    Outcome { result, added: size_of::<T>() + given.bytes, length: list.len() }
                };
                let remove = move |it: &mut R, context: crate::Context<'_>, index: i64| {
                    let list = get_mut(it);
                    Outcome::of(position(index, list.len(), list.len()).and_then(|at| {
                        context.charge(Self::fuel_to_shift(list, at)).map_err(|it| it.into_fault())?;
                        $removed(list.remove(at)).map(T::wrap).ok_or_else(|| Fault::out_of_bounds(index, list.len()))
                    }))
                };
                vec![
                    (Shortcut::SetElement, set.into_body()),
                    (Shortcut::Push, push.into_body()),
                    (Shortcut::Pop, pop.into_body()),
                    (Shortcut::Insert, insert.into_body()),
                    (Shortcut::Remove, remove.into_body()),
                ]
            }
        }
    )*};
}

lists!(Vec: push, pop, Some; VecDeque: push_back, pop_back, std::convert::identity;);

/// Moving memory within one buffer is far cheaper than converting it.
const BYTES_SHIFTED_PER_FUEL: usize = 256;

trait Shift {
    fn fuel_to_shift(&self, at: usize) -> u64;
}

impl<T> Shift for Vec<T> {
    fn fuel_to_shift(&self, at: usize) -> u64 {
        ((self.len() - at) * size_of::<T>() / BYTES_SHIFTED_PER_FUEL) as u64
    }
}

impl<T> Shift for VecDeque<T> {
    fn fuel_to_shift(&self, at: usize) -> u64 {
        ((self.len() - at).min(at) * size_of::<T>() / BYTES_SHIFTED_PER_FUEL) as u64
    }
}

macro_rules! maps {
    ($([$($generics:tt)*] $map:ty;)*) => {$(
        impl<V, M, N, $($generics)*> Collection<(M, N)> for $map
        where
            K: FieldData<M>,
            V: FieldData<N>,
        {
            fn readers<R: Owner + ?Sized>(get: impl Get<R, Self>) -> Vec<(Shortcut, Body)> {
                let length = move |it: &R| get(it).len();
                let is_empty = move |it: &R| get(it).is_empty();
                let contains = move |it: &R, key: Given<K::Wrapper>| get(it).contains_key(&K::unwrap(key.value));
                let find = move |it: &R, key: Given<K::Wrapper>| get(it).get(&K::unwrap(key.value)).cloned().map(V::wrap);
                let element = move |it: &R, key: Given<K::Wrapper>| Outcome::of(find(it, key).ok_or_else(missing_key));
                vec![
                    (Shortcut::Length, length.into_body()),
                    (Shortcut::IsEmpty, is_empty.into_body()),
                    (Shortcut::ContainsKey, contains.into_body()),
                    (Shortcut::Get, find.into_body()),
                    (Shortcut::Element, element.into_body()),
                ]
            }

            fn writers<R: Owner + ?Sized>(get_mut: impl GetMut<R, Self>) -> Vec<(Shortcut, Body)> {
                let insert = move |it: &mut R, key: Given<K::Wrapper>, given: Given<V::Wrapper>| {
                    let map = get_mut(it);
                    let old = map.insert(K::unwrap(key.value), V::unwrap(given.value)).map(V::wrap);
                    let entry = if old.is_none() { size_of::<(K, V)>() + key.bytes } else { 0 };
                    Outcome { result: Ok(old), added: entry + given.bytes, length: map.len() }
                };
                let set = move |it: &mut R, key: Given<K::Wrapper>, given: Given<V::Wrapper>| {
                    let Outcome { added, length, .. } = insert(it, key, given);
                    Outcome { result: Ok(()), added, length }
                };
                let remove = move |it: &mut R, key: Given<K::Wrapper>| get_mut(it).remove(&K::unwrap(key.value)).map(V::wrap);
                vec![
                    (Shortcut::SetElement, set.into_body()),
                    (Shortcut::Insert, insert.into_body()),
                    (Shortcut::Remove, remove.into_body()),
                ]
            }
        }
    )*};
}

maps! {
    [K: Eq + Hash, S: BuildHasher + 'static] HashMap<K, V, S>;
    [K: Ord] BTreeMap<K, V>;
}
