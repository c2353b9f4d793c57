use super::*;

fn info(footprint: Footprint) -> ResourceInfo {
    ResourceInfo { type_name: "Thing", bytes: 8, footprint }
}

fn add(table: &mut Resources, footprint: Footprint, made_from: &[ResourceKey]) -> ResourceKey {
    table.insert(Object::Exclusive(Box::new(())), info(footprint), made_from)
}

fn reach(table: &Resources, key: ResourceKey) -> Reach {
    let mut reach = Reach::default();
    table.reach(key, &mut reach);
    reach
}

fn overlap(table: &Resources, one: ResourceKey, other: ResourceKey) -> bool {
    reach(table, one).overlaps(&reach(table, other))
}

#[test]
fn siblings_overlap_after_their_parent_is_gone() {
    let mut table = Resources::default();
    let [parent, stranger] = [(); 2].map(|()| add(&mut table, Footprint::default(), &[]));
    let [left, right] = [(); 2].map(|()| add(&mut table, Footprint::default(), &[parent]));
    table.release(parent);
    assert!(overlap(&table, left, right));
    assert!(!overlap(&table, left, stranger));
}

#[test]
fn trees_overlap_only_when_one_holds_the_other() {
    let mut table = Resources::default();
    let [outer, left, right] = [&[1, 2][..], &[1, 2, 3], &[1, 2, 4]]
        .map(|ids| add(&mut table, Footprint::tree(ids.iter().copied()), &[]));
    assert!(overlap(&table, outer, left) && overlap(&table, right, outer));
    assert!(!overlap(&table, left, right));
}

#[test]
fn a_chain_of_dead_ancestors_stays_short_and_keeps_its_footprint() {
    let mut table = Resources::default();
    let mut cursor = add(&mut table, Footprint::named("log"), &[]);
    for _ in 0..1000 {
        let next = add(&mut table, Footprint::default(), &[cursor, cursor]);
        table.release(std::mem::replace(&mut cursor, next));
    }
    let lineage = table.lineage(cursor).unwrap();
    assert!(lineage.links().parents.iter().all(|parent| parent.links().parents.is_empty()));
    let twin = add(&mut table, Footprint::named("log"), &[]);
    assert!(overlap(&table, cursor, twin));
}

#[test]
fn a_long_live_chain_is_dropped_without_recursion() {
    let mut table = Resources::default();
    let first = add(&mut table, Footprint::default(), &[]);
    let last = (0..100_000).fold(first, |key, _| add(&mut table, Footprint::default(), &[key]));
    assert!(table.is_in(first, &reach(&table, last)));
}

#[test]
fn the_end_of_a_loan_drops_only_what_was_made_from_it() {
    let mut table = Resources::default();
    let [outer, inner] = [(); 2].map(|()| table.begin_loan(info(Footprint::default())));
    let kept = add(&mut table, Footprint::default(), &[outer]);
    let child = add(&mut table, Footprint::default(), &[inner]);
    let grandchild = add(&mut table, Footprint::default(), &[child, kept]);
    table.release(child);
    table.end_loan(inner);
    assert_eq!(table.get(grandchild).err(), Some(Absent::Gone));
    assert!(table.get(kept).is_ok());
}

#[test]
fn an_object_is_checked_out_once_at_a_time() {
    let mut table = Resources::default();
    let key = add(&mut table, Footprint::default(), &[]);
    let object = table.check_out(key).ok().unwrap();
    assert_eq!(table.check_out(key).err(), Some(Absent::InUse));
    table.check_in(key, object, Some(100));
    assert!(table.take(key).is_ok());
    table.release(key);
    assert_eq!(table.bytes(), 0);
}
