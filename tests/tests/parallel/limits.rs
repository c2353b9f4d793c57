//! The limits cover all branches together, and a spent one loses nothing.

use std::time::Duration;

use lozenge::{Engine, Limits};

use crate::{forking, start};

const MIB: usize = 1 << 20;

const SCRIPT: &str = r#"
    let mut log = ["start"];
    let cell = Ref([0]);

    fn spin(turns: Int) -> Int { let mut sum = 0; for i in 0..turns { sum += i % 3; } sum }
    fn down(depth: Int) -> Int { if depth == 0 { 0 } else { down(depth - 1) + 1 } }
    fn nest(outer: Int, inner: Int) -> Int {
        if outer == 0 { par(|| 0, || down(inner)).1 } else { nest(outer - 1, inner) + 1 }
    }
    fn halves(depth: Int) -> Int {
        if depth == 0 { return spin(50); }
        let (a, b) = par(|| halves(depth - 1), || halves(depth - 1));
        a + b
    }

    pub fn work(left: Int, right: Int) { par(|| spin(left), || { log.push("right"); cell.push(1); spin(right) }); }
    pub fn hold(left: Int, right: Int) -> Int {
        let (a, b) = par(|| [0; left / 8], || { log.push("right"); cell.push(1); [0; right / 8] });
        a.len() + b.len()
    }
    pub fn deep(outer: Int, inner: Int) -> Int { nest(outer, inner) }
    pub fn mixed() -> Int {
        let thrown = attempt(|t| par(|| 1, || t.throw("right")).0).unwrap_or(0);
        thrown + halves(5) + (0..40).par_map(|n| spin(n)).sum()
    }
    pub fn state() -> (Int, Int) { (log.len(), cell.len()) }
"#;

#[test]
fn forks_do_not_change_the_fuel() {
    for optimise in [true, false] {
        let [forked, in_order] = [forking(), Engine::builder().threads(1)].map(|engine| {
            let (mut store, plugin) = start(engine.optimise(optimise), Limits::default(), SCRIPT);
            (plugin.call::<i64>(&mut store, "mixed", ()).unwrap(), store.fuel_used())
        });
        assert_eq!(forked, in_order);
    }
}

#[test]
fn the_fuel_covers_both_sides() {
    let (mut store, plugin) = start(forking(), Limits::default().with_fuel(100_000), SCRIPT);
    plugin.call::<()>(&mut store, "work", (30_000, 30_000)).unwrap();
    for sides in [(70_000, 70_000), (0, i64::MAX), (i64::MAX, 0)] {
        let error = plugin.call::<()>(&mut store, "work", sides).unwrap_err();
        assert!(error.code() == "fuel" && error.to_string().contains("100000 units"), "{error}");
    }
}

#[test]
fn the_memory_covers_both_sides_and_either_may_use_most_of_it() {
    let (mut store, plugin) = start(forking(), Limits::default().with_memory(16 * MIB), SCRIPT);
    for _ in 0..3 {
        assert!(plugin.call::<i64>(&mut store, "hold", (MIB, 12 * MIB)).is_ok());
        assert!(plugin.call::<i64>(&mut store, "hold", (12 * MIB, MIB)).is_ok());
        let error = plugin.call::<i64>(&mut store, "hold", (9 * MIB, 9 * MIB)).unwrap_err();
        assert!(error.code() == "memory" && error.to_string().contains("16 MiB"), "{error}");
        assert!(store.memory_used() < MIB / 8, "{}", store.memory_used());
    }
}

#[test]
fn the_depth_counts_the_calls_that_led_to_a_branch() {
    let deepest = |engine| {
        let (mut store, plugin) = start(engine, Limits::default().with_depth(100), SCRIPT);
        (0..100)
            .take_while(|&inner| plugin.call::<i64>(&mut store, "deep", (50, inner)).is_ok())
            .count()
    };
    let in_order = deepest(Engine::builder().threads(1));
    assert!((40..50).contains(&in_order), "{in_order}");
    assert_eq!(deepest(forking()), in_order);
}

#[test]
fn a_deadline_or_a_cancellation_stops_every_branch() {
    let (mut store, plugin) = start(forking(), Limits::default(), SCRIPT);
    store.set_limits(Limits::default().with_time(Duration::from_millis(30)));
    assert_eq!(
        plugin.call::<()>(&mut store, "work", (i64::MAX, i64::MAX)).unwrap_err().code(),
        "timeout"
    );

    store.set_limits(Limits::default());
    let canceller = store.canceller();
    let call = std::thread::spawn(move || plugin.call::<()>(&mut store, "work", (0, i64::MAX)));
    while !call.is_finished() {
        canceller.cancel();
        std::thread::sleep(Duration::from_millis(5));
    }
    assert_eq!(call.join().unwrap().unwrap_err().code(), "timeout");
}

#[test]
fn what_a_stopped_branch_wrote_comes_back_and_nothing_is_left_over() {
    let (mut store, plugin) = start(forking(), Limits::default().with_fuel(50_000), SCRIPT);
    for failed in 1..=5 {
        assert_eq!(
            plugin.call::<()>(&mut store, "work", (0, i64::MAX)).unwrap_err().code(),
            "fuel"
        );
        assert_eq!(
            plugin.call::<(i64, i64)>(&mut store, "state", ()).unwrap(),
            (1 + failed, 1 + failed)
        );
    }
    store.remove(plugin).unwrap();
    assert_eq!(store.live_objects(), 0);
}
