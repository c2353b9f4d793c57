//! Sorting. It works on a copy, so a list is as it was if a limit is spent on the way.

use std::cmp::Ordering;

use lozenge_lang::library::{Library, Owner};
use lozenge_lang::store::{Fault, Heap, Meter, Type, Word};

use crate::declare::{gather, natives};

pub fn declare(library: &mut Library) {
    natives! { library, Impl(Owner::DATA_LIST);
        /// Sorts the elements, keeping equal ones in order. Floats sort by their total order.
        fn sort(&mut self) => edit |heap, list, ty: Type| sort(heap, list, &ty)?;
    }
    natives! { library, Impl(Owner::LIST);
        fn sort_along<K <: Data>(&mut self, keys: List<K>) => edit |heap, list, keys: Word, ty: Type|
            sort_along(heap, list, keys, &ty)?;
    }
}

fn sort(heap: &mut Heap, place: &mut Word, ty: &Type) -> Result<(), Fault> {
    let list = heap.list(*place);
    let mut words = heap.copy_slice(list.words())?;
    sort_by_word(heap, &mut words, |word| word, list.holds_keys(), ty)?;
    heap.list_mut(place)?.words_mut().copy_from_slice(&words);
    Ok(())
}

/// Sorts a list by `keys`, which has a key for each of its elements.
fn sort_along(heap: &mut Heap, place: &mut Word, keys: Word, ty: &Type) -> Result<(), Fault> {
    let keys = heap.list(keys);
    let pairs = keys.words().iter().zip(heap.list(*place).words());
    let mut pairs = gather(heap, pairs.map(|(&key, &element)| Ok((key, element))))?;
    sort_by_word(heap, &mut pairs, |(key, _)| key, keys.holds_keys(), ty)?;
    let words = heap.list_mut(place)?.words_mut();
    words.iter_mut().zip(pairs).for_each(|(word, (_, element))| *word = element);
    Ok(())
}

fn sort_by_word<T: Copy>(
    heap: &Heap,
    items: &mut [T],
    word: impl Fn(T) -> u64,
    keys: bool,
    ty: &Type,
) -> Result<(), Fault> {
    let value = |item| Word::from_stored(word(item), keys);
    match ty {
        Type::Float => {
            sort_scalars(heap, items, |a, b| value(a).as_float().total_cmp(&value(b).as_float()))
        }
        _ if !keys => sort_scalars(heap, items, |a, b| value(a).as_int().cmp(&value(b).as_int())),
        _ => heap.sort_by(items, |a, b| heap.total_order(value(a), value(b), ty)),
    }
}

/// A merge sort. Rust's own sort is faster but cannot be stopped at a deadline, so it sorts only short
/// runs, which are then merged.
fn sort_scalars<T: Copy>(
    heap: &Heap,
    items: &mut [T],
    order: impl Fn(T, T) -> Ordering,
) -> Result<(), Fault> {
    for piece in items.chunks_mut(Meter::CHUNK) {
        heap.meter.charge(piece.len() as u64 * u64::from(piece.len().ilog2()))?;
        piece.sort_by(|&a, &b| order(a, b));
    }
    if items.len() <= Meter::CHUNK { Ok(()) } else { heap.sort_by(items, |a, b| Ok(order(a, b))) }
}
