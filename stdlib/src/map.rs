//! The native methods of `Map` and `Set`.

use lozenge_lang::library::{Library, Owner};
use lozenge_lang::store::{Fault, Heap, Map, Word};

use crate::declare::{Owned, fill, natives};

pub fn declare(library: &mut Library) {
    natives! { library, Impl(Owner::MAP);
        /// Takes out the entry for `key`, and gives its value. The others keep their order.
        fn remove(&mut self, key: K) -> Option<V> => edit |heap, map, key: Word|
            heap.map_remove(map, key)?.map(Owned);
        /// The keys, in the order of their insertion.
        fn keys(self) -> List<K> => edit |heap, map| column(heap, *map, Map::key_at)?;
        /// The values, in the order of their insertion.
        fn values(self) -> List<V> => edit |heap, map| column(heap, *map, Map::value_at)?;
    }
    natives! { library, Impl(Owner::SET);
        /// An empty set.
        fn new() -> Set<A> => call |call| Owned(call.heap_mut().new_map()?);
        /// Adds `x`, and says whether it is new.
        fn insert(&mut self, x: A) -> Bool => edit |heap, set, x: Word|
            heap.map_insert(set, x, Word::UNIT)?.is_none();
        /// Takes out `x`, and says whether it was there.
        fn remove(&mut self, x: A) -> Bool => edit |heap, set, x: Word|
            heap.map_remove(set, x)?.is_some();
        /// The members, in the order of their insertion.
        fn to_list(self) -> List<A> => edit |heap, set| column(heap, *set, Map::key_at)?;
        fn members_also_in(self, other: Set<A>) -> List<A> => edit |heap, set, other: Word|
            members_of_both(heap, *set, other)?;
    }
}

/// Walks the smaller set, and gives the members in the order that they have in `set`.
fn members_of_both(heap: &mut Heap, set: Word, other: Word) -> Result<Owned, Fault> {
    let walks_other = heap.length(other) < heap.length(set);
    let (walked, searched) = if walks_other { (other, set) } else { (set, other) };
    let mut positions = Vec::new();
    for at in heap.map(walked).positions() {
        heap.meter.charge(2)?;
        if let Some(found) = heap.map_find(searched, heap.map(walked).key_at(at))? {
            heap.grow(&mut positions, 1)?;
            positions.push(if walks_other { found } else { at });
        }
    }
    heap.sort_by(&mut positions, |a, b| Ok(a.cmp(&b)))?;
    let list = heap.new_list(positions.len())?;
    fill(heap, list, |heap, list| {
        positions
            .iter()
            .try_for_each(|&at| heap.list_push(list, heap.retain(heap.map(set).key_at(at))))
    })
}

fn column(heap: &mut Heap, map: Word, part: fn(&Map, usize) -> Word) -> Result<Owned, Fault> {
    let list = heap.new_list(heap.map(map).len())?;
    fill(heap, list, |heap, list| {
        let mut next = 0;
        while let Some(position) = heap.map(map).next_from(next) {
            heap.meter.charge(1)?;
            heap.list_push(list, heap.retain(part(heap.map(map), position)))?;
            next = position + 1;
        }
        Ok(())
    })
}
