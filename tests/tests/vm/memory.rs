//! The memory that a store holds follows what is live in it.

use lozenge::{Engine, Handler, Limits};

use crate::load;

const SMALL: usize = 1_000_000;

/// What the store holds after a call whose work needed many times [`SMALL`].
fn held_after(work: &str) -> usize {
    let source = format!("let mut kept = []; pub fn work() {{ {work} }}");
    let (mut store, instance) = load(&Engine::new(), &source).unwrap();
    instance.call::<()>(&mut store, "work", ()).unwrap();
    store.memory_used()
}

#[test]
fn a_value_that_is_cut_gives_its_room_back() {
    let cuts = [
        "let mut xs = [0; 500_000]; xs.truncate(1); kept.push(xs);",
        "let mut xs = [0; 200_000]; while xs.len() > 1 { xs.pop(); } kept.push(xs);",
        "let mut xs = [0; 200_000]; xs.drain(0..199_999); kept.push(xs);",
        "let mut xs = [0; 500_000]; xs.split_off(200); kept.push(xs);",
        r#"let mut s = "ab".repeat(2_000_000); s.truncate(30); kept.push(s);"#,
        r#"let mut bytes = "ab".repeat(2_000_000).into_bytes(); bytes.truncate(1); kept.push(bytes);"#,
        "let mut set = (0..60_000).to_set(); for i in 1..60_000 { set.remove(i); } kept.push(set);",
    ];
    for cut in cuts {
        assert!(held_after(cut) < SMALL, "{cut}");
    }
}

#[test]
fn small_slices_do_not_hold_a_large_buffer() {
    let slices = [
        "let xs = [0; 500_000]; kept.push(xs[1000..1200]);",
        "let xs = [0; 500_000]; for i in 0..20 { kept.push(xs[i * 1000..i * 1000 + 200]); }",
        "let xs = (0..50_000).map(|i| [i]); kept = [xs[..200], xs[49_800..]];",
        r#"let s = "ab".repeat(2_000_000); kept = [s[2..2000], s[3_000_000..3_002_000]];"#,
        r#"let mut s = "ab".repeat(2_000_000); while s.len() > 9000 { s = s[4000..]; } kept.push(s);"#,
    ];
    for slice in slices {
        assert!(held_after(slice) < SMALL, "{slice}");
    }
}

#[test]
fn cycles_are_collected_long_before_the_limit() {
    let knot = "let mut f = |n: Int| n; f = |n: Int| if n == 0 { 0 } else { f(n - 1) };";
    assert!(held_after(&format!("kept.push(0); for _ in 0..100_000 {{ {knot} }}")) < SMALL);
}

#[test]
fn vacant_slots_are_given_back_and_all_that_is_live_stays() {
    let source = r#"
        let mut words = #{"a constant": [1]};
        let mut parts = [];
        let count = Ref(0);
        pub fn work() -> Int {
            let pairs = (0..50_000).map(|i| (i, f"{i}"));
            let last = pairs[49_700..];
            parts = [last, last[1..]];
            parts[1][0].0 = -1;
            words["a constant"].push(pairs.len());
            *count += 1;
            *count
        }
        pub fn reader() -> fn() -> String {
            || f"{words} {parts[0][1]} {parts[1][0]} {parts[1][298]} {*count}"
        }"#;
    let (mut store, instance) = load(&Engine::new(), source).unwrap();
    let reader: Handler<(), String> = instance.call(&mut store, "reader", ()).unwrap();
    assert_eq!(instance.call::<i64>(&mut store, "work", ()).unwrap(), 1);
    assert!(store.memory_used() < SMALL / 4);
    let expected =
        r#"#{"a constant": [1, 50000]} (49701, "49701") (-1, "49701") (49999, "49999") 1"#;
    assert_eq!(reader.call(&mut store, ()).unwrap(), expected);

    // A store that has had to grow again is slower to shrink by itself.
    assert_eq!(instance.call::<i64>(&mut store, "work", ()).unwrap(), 2);
    assert!(store.memory_used() > SMALL);
    store.collect();
    assert!(store.memory_used() < SMALL / 4);
    store.set_limits(Limits::default().with_memory(SMALL));
    assert!(reader.call(&mut store, ()).unwrap().ends_with(r#""49999") 2"#));
    store.remove(instance).unwrap();
    assert_eq!(store.live_objects(), 0);
}

/// Runs a script that must fit in that many bytes.
#[track_caller]
fn assert_fits(bytes: usize, work: &str) {
    let (mut store, instance) =
        load(&Engine::new(), &format!("pub fn work() {{ {work} }}")).unwrap();
    store.set_limits(Limits::default().with_memory(bytes));
    instance.call::<()>(&mut store, "work", ()).unwrap();
}

#[test]
fn changing_a_small_part_needs_no_room_for_the_whole() {
    for change in ["part[0] = 1", "part.push(1)"] {
        for part in ["xs[..200]", "xs[99_800..]"] {
            let work = format!("let mut part = {part}; {change}; assert(part.sum() > xs.sum());");
            assert_fits(850_000, &format!("let xs = [0; 100_000]; {work}"));
        }
    }
    let work = r#"let mut end = s[798_000..]; end += "!"; assert(end.len() < s.len());"#;
    assert_fits(850_000, &format!(r#"let s = "a".repeat(800_000); {work}"#));
}

#[test]
fn strings_with_one_prefix_have_no_room_to_spare() {
    for made in [r#"head + "!""#, r#"f"{head}!""#] {
        let work = format!("assert((0..100).map(|_| {made}).len() < head.len());");
        assert_fits(900_000, &format!(r#"let head = "a".repeat(8000); {work}"#));
    }
}

#[test]
fn a_buffer_with_many_slices_takes_in_no_cell() {
    for grow in ["push(big)", "extend([big])"] {
        let work = format!(
            "let xs: List<Option<Ref<List<Int>>>> = [None; 200];
            kept = (0..40).map(|i| xs[i..]);
            let big = Some(Ref([0; 500_000]));
            let mut longer = xs;
            longer.{grow};
            assert(longer.len() > xs.len());"
        );
        let source = format!(
            "let mut kept: List<List<Option<Ref<List<Int>>>>> = []; pub fn work() {{ {work} }}"
        );
        let (mut store, instance) = load(&Engine::new(), &source).unwrap();
        instance.call::<()>(&mut store, "work", ()).unwrap();
        assert!(store.memory_used() < SMALL, "{grow}");
    }
}
