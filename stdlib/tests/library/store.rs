//! What scripts cannot see of the heap: its accounts.

use lozenge_lang::diagnostic::Code;
use lozenge_lang::store::{Fault, Heap, Type, Word};

fn heap_of(limit: usize) -> Heap {
    let mut heap = Heap::new();
    heap.set_memory_limit(limit);
    heap
}

#[test]
fn every_buffer_is_refunded() -> Result<(), Fault> {
    let mut heap = Heap::new();
    let mut idle = None;
    // The first round also pays for slots, a share of which stays charged.
    for _ in 0..2 {
        let (mut list, mut map, mut text) =
            (heap.new_list(0)?, heap.new_map()?, heap.new_string("")?);
        for n in 0..300 {
            heap.push_str(&mut text, "more")?;
            heap.list_insert(&mut list, 0, heap.retain(text))?;
            let wide = heap.new_record(0, &[Word::int(n); 70])?;
            heap.map_insert(&mut map, text, wide)?;
        }
        for index in 0..290 {
            let removed = heap.map_remove(&mut map, heap.list(list).get(index).unwrap())?;
            heap.release(removed.unwrap());
        }
        heap.release_all(&[list, map, text]);
        assert!(heap.is_empty());
        assert_eq!(heap.memory_used(), *idle.get_or_insert(heap.memory_used()));
    }
    Ok(())
}

#[test]
fn a_heap_that_ran_out_of_slots_has_most_of_its_room_again() {
    let mut heap = heap_of(1 << 20);
    for _ in 0..3 {
        let mut chain = Word::NONE;
        let fault = loop {
            match heap.new_option(Some(chain)) {
                Ok(longer) => chain = longer,
                Err(fault) => break fault,
            }
            assert!(heap.memory_used() <= 1 << 20);
        };
        assert_eq!((fault.code(), heap.len()), (Code::Memory, 0));
        let list = heap.new_list(90_000).unwrap();
        heap.release(list);
    }
}

#[test]
fn buffers_are_packed_before_their_holes_outgrow_the_limit() -> Result<(), Fault> {
    let mut heap = heap_of(1 << 20);
    let kept = heap.new_string(&"kept".repeat(100))?;
    let (first, used) = (heap.str(kept).as_ptr(), heap.memory_used());
    let mut moves_after = |rounds: usize| {
        for _ in 0..rounds {
            let garbage = heap.new_list(1 << 13).unwrap();
            heap.release(garbage);
        }
        heap.str(kept).as_ptr() != first
    };
    assert_eq!((moves_after(20), moves_after(6)), (false, true));
    assert_eq!((heap.str(kept), heap.memory_used()), (&*"kept".repeat(100), used));
    Ok(())
}

#[test]
fn a_sweep_frees_cycles_and_nothing_else() -> Result<(), Fault> {
    let mut heap = Heap::new();
    let shared = heap.new_string("shared")?;
    let [kept, lost] = [(); 2].map(|()| {
        let cell = heap.new_cell(Word::UNIT).unwrap();
        let fields = [heap.retain(cell), heap.retain(shared)];
        heap.cell_mut(cell).value = heap.new_record(0, &fields).unwrap();
        cell
    });
    heap.release(lost);
    assert_eq!((heap.collect(), heap.count(shared.as_key()), heap.count(kept.as_key())), (2, 2, 2));
    heap.release_all(&[kept, shared]);
    assert_eq!((heap.collect(), heap.len()), (3, 0));
    Ok(())
}

#[test]
fn a_record_knows_which_of_its_many_fields_are_keys() -> Result<(), Fault> {
    let mut heap = Heap::new();
    let text = heap.new_string("text")?;
    let record = heap.new_record(0, &[Word::scalar(text.bits()); 130])?;
    for index in [0, 63, 64, 129] {
        heap.replace_field(record.as_key(), index, heap.retain(text));
    }
    assert_eq!(heap.record(record).fields().filter(|field| field.is_key()).count(), 4);
    heap.release(record);
    assert_eq!(heap.count(text.as_key()), 1);
    Ok(())
}

#[test]
fn a_description_cannot_grow_without_end() {
    let wrap = Type::list(Type::Parameter(0));
    let grown = (0..1024).try_fold(Type::Int, |ty, _| wrap.substitute(&[ty])).unwrap();
    assert_eq!(wrap.substitute(&[grown]).unwrap_err().code(), Code::Depth);
}

#[test]
fn maps_as_keys_are_ordered_to_a_limited_depth() {
    let order = |depth| {
        let (mut heap, mut ty) = (Heap::new(), Type::Int);
        let mut pair = [Word::int(0), Word::int(1)];
        for _ in 0..depth {
            let (mut both, empty) = (heap.new_map()?, heap.new_map()?);
            heap.map_insert(&mut both, pair[0], Word::UNIT)?;
            heap.map_insert(&mut both, pair[1], Word::UNIT)?;
            (pair, ty) = ([both, empty], Type::set(ty));
        }
        heap.total_order(pair[0], pair[1], &ty)
    };
    assert!(order(32).unwrap().is_gt());
    assert_eq!(order(33).unwrap_err().code(), Code::Depth);
}

/// Keys of each kind that the table treats in its own way, against a list of pairs.
#[test]
fn a_map_agrees_with_a_list_of_pairs() -> Result<(), Fault> {
    type MakeKey = fn(&mut Heap, i64) -> Result<Word, Fault>;
    let kinds: [MakeKey; 6] = [
        |_, n| Ok(Word::int(n - 100)),
        |_, n| Ok(Word::int(n << 40)),
        |heap, n| heap.new_string(&"\0".repeat(n as usize)),
        |heap, n| heap.new_string(&n.to_string()),
        |heap, n| heap.new_record(0, &[Word::int(n % 7), Word::int(n / 7)]),
        |heap, n| {
            if n % 4 == 3 { heap.new_record(n as u32, &[Word::UNIT]) } else { Ok(Word::int(n)) }
        },
    ];
    for (seed, make_key) in (0..).zip(kinds) {
        let (mut heap, mut rng) = (Heap::new(), fastrand::Rng::with_seed(seed));
        let (mut map, mut model) = (heap.new_map()?, Vec::<(i64, i64)>::new());
        let (mut snapshot, mut snapshot_model) = (heap.retain(map), model.clone());
        let values =
            |heap: &Heap, map| heap.map(map).iter().map(|it| it.1.as_int()).collect::<Vec<_>>();
        let mut n = 0;
        for step in 0..6000 {
            n = if rng.u8(..3) == 0 { n } else { rng.i64(0..300) };
            let (key, at) = (make_key(&mut heap, n)?, model.iter().position(|pair| pair.0 == n));
            let known = at.map(|at| Word::int(model[at].1));
            assert!(
                heap.map_recall(map.as_key(), key)
                    .is_none_or(|it| Some(heap.map(map).value_at(it)) == known)
            );
            assert_eq!(heap.map_get(map, key)?, known);
            // The map grows and shrinks by turns.
            if rng.u8(..10) < [1, 10][step / 1500 % 2] {
                assert_eq!(heap.map_remove(&mut map, key)?, known);
                model.retain(|pair| pair.0 != n);
            } else {
                assert_eq!(heap.map_insert(&mut map, key, Word::int(step as i64))?, known);
                match at {
                    Some(at) => model[at].1 = step as i64,
                    None => model.push((n, step as i64)),
                }
            }
            heap.release(key);
            if step % 100 == 0 {
                assert!(
                    values(&heap, snapshot).iter().eq(snapshot_model.iter().map(|pair| &pair.1))
                );
                heap.replace(&mut snapshot, heap.retain(map));
                snapshot_model = model.clone();
            }
        }
        heap.release_all(&[map, snapshot]);
        assert!(heap.is_empty());
    }
    Ok(())
}
