use std::collections::{BTreeSet, VecDeque};

use crate::agree::{agree, inputs, ints, text};
use crate::run::prints;

fn list<T>(items: impl Iterator<Item = T>) -> Vec<T> {
    items.collect()
}

fn edited<A: Clone, T>(items: &[A], edit: impl FnOnce(&mut Vec<A>) -> T) -> (T, Vec<A>) {
    let mut items = items.to_vec();
    (edit(&mut items), items)
}

#[test]
fn iterator_methods_agree_with_rust() {
    agree! { inputs(150, |rng| (ints(rng, 9), ints(rng, 3), rng.usize(..5))), |xs, ys, n|
        (xs.len(), xs.is_empty(), xs.first(), xs.last(), xs.get(n), xs.contains(&2));
        (xs.starts_with(&ys), xs.ends_with(&ys), xs.split_first(), xs.split_last(), ys.repeat(n));
        (xs.iter().min(), xs.iter().max(), xs.cmp(&ys), xs < ys, xs == ys, ys.is_sorted());
        (xs.iter().min_by_key(|x| x.abs()), xs.iter().max_by_key(|x| x.abs()));
        (xs.iter().position(|x| x.is_negative()), xs.iter().rposition(|x| x.is_negative()));
        (xs.iter().find(|x| x.is_negative()), xs.iter().rfind(|x| x.is_negative()));
        (xs.iter().any(|x| x.is_negative()), ys.iter().all(|x| x.is_negative()));
        (xs.iter().fold(1, |a, x| a * 3 - x), xs.iter().copied().reduce(|a, x| a * 3 - x));
        "(xs.sum(), xs.product())" => (xs.iter().sum::<i64>(), xs.iter().product::<i64>());
        "xs.enumerate().zip(ys).rev()" => list(xs.iter().enumerate().zip(&ys).rev());
        "xs.skip(n).chain(ys.take(n)).step_by(n + 1)" =>
            list(xs.iter().skip(n).chain(ys.iter().take(n)).step_by(n + 1));
        "xs.skip_while(|x| x < 0).take_while(|x| x != 2)" =>
            list(xs.iter().skip_while(|&&x| x < 0).take_while(|&&x| x != 2));
        "(xs.filter_map(|x| 8.checked_div(x)), xs.map_while(|x| 8.checked_div(x)))" =>
            (list(xs.iter().filter_map(|&x| 8i64.checked_div(x))), list(xs.iter().map_while(|&x| 8i64.checked_div(x))));
        "xs.map(|x| 8.checked_div(x)).collect_options()" =>
            xs.iter().map(|&x| 8i64.checked_div(x)).collect::<Option<Vec<_>>>();
        "xs.partition(|x| x < 0)" => xs.iter().partition::<Vec<i64>, _>(|&&x| x < 0);
        "(xs.chunks(n + 1), xs.chunks_exact(n + 1), xs.windows(n + 1))" =>
            (list(xs.chunks(n + 1)), list(xs.chunks_exact(n + 1)), list(xs.windows(n + 1)));
        "(xs.chunk_by(|a, b| a <= b), xs.split(|x| x == 0))" =>
            (list(xs.chunk_by(|a, b| a <= b)), list(xs.split(|&x| x == 0)));
        "{ let mut it = xs.iter(); (it.nth(n), it.next(), it.next_back()) }" =>
            { let mut it = xs.iter(); (it.nth(n), it.next(), it.next_back()) };
        "xs.to_set().sorted().binary_search(1)" => list(BTreeSet::from_iter(&xs).into_iter()).binary_search(&&1);
    }
}

#[test]
fn ranges_agree_with_rust() {
    agree! { inputs(60, |rng| (rng.i64(-4..4), rng.i64(-4..9), rng.usize(1..4))), |a, b, n|
        (a..b, a..=b, (a..b).count(), (a..=b).count(), (a..b).is_empty(), (a..=b).contains(&3));
        ((a..b).find(|x| x % 3 == 2), (a..=b).all(|x| x < 5), (a..b).fold(1, |s, x| s * 2 + x));
        "((a..=b).step_by(n), (a..b).rev(), (a..=b).sum(), (a..b).take_while(|x| x < 2))" =>
            (list((a..=b).step_by(n)), list((a..b).rev()), (a..=b).sum::<i64>(), list((a..b).take_while(|&x| x < 2)));
        "(Int::MAX - n..=Int::MAX).step_by(2)" => list((i64::MAX - n as i64..=i64::MAX).step_by(2));
    }
}

#[test]
fn edits_of_a_list_of_strings_agree_with_rust() {
    let input = |rng: &mut fastrand::Rng| {
        let xs: Vec<String> = (0..rng.usize(1..12)).map(|_| text(rng, 2)).collect();
        let j = rng.usize(..xs.len());
        (xs, rng.usize(..=j), j)
    };
    agree! { inputs(150, input), |xs, i, j|
        "{ let mut v = xs; (v.insert(j + 1, xs[i]), v) }" => edited(&xs, |v| v.insert(j + 1, xs[i].clone()));
        "{ let mut v = xs; (v.remove(j), v) }" => edited(&xs, |v| v.remove(j));
        "{ let mut v = xs; (v.swap_remove(i), v) }" => edited(&xs, |v| v.swap_remove(i));
        "{ let mut v = xs; (v.drain(i..j), v) }" => edited(&xs, |v| list(v.drain(i..j)));
        "{ let mut v = xs; (v.splice(i..=j, xs), v) }" => edited(&xs, |v| list(v.splice(i..=j, xs.clone())));
        "{ let mut v = xs.rev(); (v.split_off(j), v) }" => edited(&xs, |v| { v.reverse(); v.split_off(j) });
        "{ let mut v = xs; (v.resize(2 * j, xs[i]), v) }" => edited(&xs, |v| v.resize(2 * j, xs[i].clone()));
        "{ let mut v = xs; v.rotate_left(j); (v.rotate_right(i), v) }" => edited(&xs, |v| v.rotate_left(j - i));
        "{ let mut v = xs[..]; (v.extend(v), v) }" => edited(&xs, |v| v.extend_from_within(..));
        "{ let mut v = xs; (v.retain(|s| s.len() > 1), v) }" => edited(&xs, |v| v.retain(|s| s.len() > 1));
        "{ let mut v = xs; (v.dedup_by_key(|s| s.len()), v) }" => edited(&xs, |v| v.dedup_by_key(|s| s.len()));
        "{ let mut v = xs; v.sort(); (v.dedup(), v) }" => edited(&xs, |v| { v.sort(); v.dedup() });
        "xs.sorted_by_key(|s| s.len())" => edited(&xs, |v| v.sort_by_key(String::len)).1;
        "xs.sorted_by(|a, b| b.len().cmp(a.len()))" => edited(&xs, |v| v.sort_by_key(|s| !s.len())).1;
        "xs.map(|s| (s.find(\"a\"), s)).sorted()" =>
            edited(&list(xs.iter().map(|s| (s.find("a"), s))), |v| v.sort()).1;
    }
}

#[test]
fn a_list_agrees_with_a_deque() {
    let run = |steps: &[i64]| {
        let mut queue = VecDeque::new();
        for (i, step) in steps.iter().enumerate() {
            let item = (i % 3 != 0).then_some(i);
            match step {
                ..=-3 => drop(queue.pop_front()),
                -2 => drop(queue.pop_back()),
                -1 | 0 => queue.push_front(item),
                1 => queue.insert(queue.len() / 3, item),
                _ => queue.push_back(item),
            }
        }
        queue
    };
    agree! { inputs(30, |rng| (ints(rng, 200),)), |steps|
        "{
            let mut queue = [];
            for (i, step) in steps.enumerate() {
                let item = (i % 3 != 0).then_some(i);
                if step <= -3 { queue.pop_front(); } else if step == -2 { queue.pop_back(); }
                else if step <= 0 { queue.push_front(item); }
                else if step == 1 { queue.insert(queue.len() / 3, item); }
                else { queue.push_back(item); }
            }
            queue
        }" => run(&steps);
    }
}

/// The map fills and then empties, so that it is rebuilt both ways, and copies are taken meanwhile.
fn map_model(keys: &[i64]) -> (Vec<(i64, usize)>, Vec<Option<usize>>) {
    let (mut pairs, mut seen) = (Vec::<(i64, usize)>::new(), Vec::new());
    for (i, &key) in keys.iter().enumerate() {
        let at = pairs.iter().position(|pair| pair.0 == key);
        seen.push(at.map(|at| pairs[at].1));
        match (at, (i < keys.len() / 3) != (i % 16 == 0)) {
            (Some(at), true) => pairs[at].1 = i,
            (None, true) => pairs.push((key, i)),
            (Some(at), false) => drop(pairs.remove(at)),
            (None, false) => {}
        }
    }
    (pairs, seen)
}

#[test]
fn a_map_agrees_with_a_list_of_pairs() {
    macro_rules! with_keys {
        ($($key:literal)*) => {
            agree! { inputs(6, |rng| (list((0..rng.usize(..700)).map(|_| rng.i64(0..70))),)), |keys| $(
                concat!("{
                    let make = |k: Int| ", $key, ";
                    let names = (0..70).map(|k| (make(k), k)).to_map();
                    let mut map = #{};
                    let mut seen = [];
                    let mut copy = map;
                    for (i, k) in keys.enumerate() {
                        if i % 50 == 0 { copy = map; }
                        let adds = (i < keys.len() / 3) != (i % 16 == 0);
                        seen.push(if adds { map.insert(make(k), i) } else { map.remove(make(k)) });
                    }
                    assert(copy == copy.to_list().rev().to_map());
                    (map.to_list().map(|pair| (names[pair.0], pair.1)), seen)
                }") => map_model(&keys);
            )*}
        };
    }
    with_keys!("k << 40" "f\"key {k}\"" "(k % 7, [k / 7])" "(k > 0).then_some(k)" "Set::from([k, -k])");
}

#[test]
fn sets_agree_with_rust() {
    let set = |items: &[i64]| BTreeSet::from_iter(items.to_vec());
    agree! { inputs(100, |rng| (ints(rng, 6), ints(rng, 6))), |xs, ys|
        "xs.to_set().union(ys.to_set()).sorted()" => list(set(&xs).union(&set(&ys)));
        "xs.to_set().intersection(ys.to_set()).sorted()" => list(set(&xs).intersection(&set(&ys)));
        "xs.to_set().difference(ys.to_set()).sorted()" => list(set(&xs).difference(&set(&ys)));
        "xs.to_set().symmetric_difference(ys.to_set()).sorted()" =>
            list(set(&xs).symmetric_difference(&set(&ys)));
        "(xs.to_set().is_subset(ys.to_set()), xs.to_set().is_disjoint(ys.to_set()))" =>
            (set(&xs).is_subset(&set(&ys)), set(&xs).is_disjoint(&set(&ys)));
        "(xs.to_set().cmp(ys.to_set()), xs.to_set() == ys.to_set())" =>
            (set(&xs).cmp(&set(&ys)), set(&xs) == set(&ys));
    }
}

#[test]
fn floats_sort_and_are_keys_by_their_total_order() {
    prints(
        "let nan = Float::NAN;",
        &[
            ("[1.0, nan, -0.0, -2.0, 0.0].sorted()", "[-2.0, -0.0, 0.0, 1.0, NaN]"),
            ("(#{nan: 1}.get(nan), #{0.0: 1}.get(-0.0))", "(Some(1), None)"),
            ("(#{1: nan} == #{1: nan}, #{1: 0.0} == #{1: -0.0})", "(false, true)"),
        ],
    );
}

#[test]
fn a_sort_of_several_pieces_is_stable() {
    prints(
        "let xs = (0..70000).map(|i| i * 7919 % 70001);",
        &[
            ("xs.sorted().is_sorted()", "true"),
            (
                "xs.sorted_by_key(|x| x % 2) == xs.filter(|x| x % 2 == 0).chain(xs.filter(|x| x % 2 == 1))",
                "true",
            ),
        ],
    );
}
