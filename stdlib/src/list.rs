//! The native methods of `List` and `Range`: those that move many elements at once.

use lozenge_lang::library::{ImplTarget, Library, Owner};
use lozenge_lang::store::{Fault, Heap, Meter, Word};

use crate::declare::{Owned, count, natives, position};

pub fn declare(library: &mut Library) {
    natives! { library, Impl(Owner::LIST);
        /// Puts `x` at `index`, moving the later elements along.
        fn insert(&mut self, index: Int, x: A) => edit |heap, list, index: i64, x: Word| {
            let index = position(index, heap.length(*list))?;
            heap.list_insert(list, index, heap.retain(x))?
        };
        /// Takes out the element at `index`. This is quick near either end.
        fn remove(&mut self, index: Int) -> A => edit |heap, list, index: i64|
            Owned(remove(heap, list, index)?);
        /// Appends the elements of `more`.
        fn extend(&mut self, more: List<A>) => edit |heap, list, more: Word|
            heap.list_extend(list, more, 0..heap.length(more))?;
        /// Keeps at most the first `len` elements.
        fn truncate(&mut self, len: Int) => edit |heap, list, len: i64|
            heap.list_truncate(list, count(len, "a length")?)?;
        /// Puts the elements in the opposite order.
        fn reverse(&mut self) => edit |heap, list| {
            heap.meter.charge_bytes(heap.length(*list) * size_of::<u64>())?;
            heap.list_mut(list)?.words_mut().reverse()
        };
    }
    natives! { library, Impl(Owner::new("Range", "impl Range", ImplTarget::Named));
        /// The first number.
        fn start(self) -> Int => read |heap: &Heap, range: Word| heap.range(range).0;
        /// The number after the dots.
        fn end(self) -> Int => read |heap: &Heap, range: Word| heap.range(range).1;
        /// Whether the end is included, as in `1..=5`.
        fn is_inclusive(self) -> Bool => read |heap: &Heap, range: Word| heap.range(range).2;
        /// The numbers, in order.
        fn to_list(self) -> List<Int> => edit |heap, range| Owned(steps(heap, *range, 1)?);
        fn every(self, step: Int) -> List<Int> => edit |heap, range, step: i64|
            Owned(steps(heap, *range, step)?);
    }
}

fn remove(heap: &mut Heap, place: &mut Word, index: i64) -> Result<Word, Fault> {
    let len = heap.length(*place);
    match position(index, len)? {
        at if at < len => heap.list_remove(place, at),
        _ => Err(Fault::out_of_bounds(index, len)),
    }
}

/// Every `step`th number of a range, from its start. The step is positive.
fn steps(heap: &mut Heap, range: Word, step: i64) -> Result<Word, Fault> {
    let (mut next, end, inclusive) = heap.range(range);
    let span = (i128::from(end) - i128::from(next) + i128::from(inclusive)).max(0) as u128;
    let len = usize::try_from(span.div_ceil(step as u128)).unwrap_or(usize::MAX);
    let mut words = heap.buffer(len)?;
    while words.len() < len {
        let more = (len - words.len()).min(Meter::CHUNK);
        heap.meter.charge(more as u64)?;
        words.extend((0..more).map(|_| {
            let number = next;
            next = next.wrapping_add(step);
            number as u64
        }));
    }
    heap.new_list_of_scalars(words)
}
