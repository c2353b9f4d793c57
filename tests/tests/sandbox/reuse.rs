//! After any spent limit, the same instance serves the next call, again and again.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use lozenge::{Engine, Grants, Instance, Limits, Store};

use crate::on_small_thread;

const PLUGIN: &str = r#"
    let mut calls = 0;
    pub fn next() -> Int { calls += 1; "x".repeat(500000).len() / 500000 * calls }
    pub fn spin() { let held = "x".repeat(100000); loop { [held].map(|text| text.len()); } }
    pub fn grow() { let mut all = []; loop { all.push(f"{all.len():>100}"); } }
    pub fn tangle() { let mut all = []; loop { let mut again = || 0; again = || again(); all.push(move || again()); } }
    fn down(held: List<Int>) -> Int { [held].map(|list| down([list.len()]))[0] }
    pub fn dive() { down([]); }
    pub fn work() -> Int {
        let mut counts = #{};
        for n in 0..2000 { counts[f"{n * n % 1013}"] = n; }
        let mut keys = counts.keys();
        keys.sort();
        json::encode(keys).len()
    }
"#;

fn start() -> (Store, Instance) {
    let engine = Engine::new();
    let mut store = Store::new(&engine);
    let instance = store.instantiate(&engine.compile("plugin.loz", PLUGIN).unwrap(), Grants::new());
    (store, instance.unwrap())
}

#[test]
fn a_spent_limit_leaves_nothing_behind() {
    on_small_thread(|| {
        let roomy = Limits::default().with_memory(1 << 20);
        let cases = [
            ("spin", roomy.with_fuel(50_000), "fuel"),
            ("spin", roomy.with_time(Duration::from_millis(2)), "timeout"),
            ("grow", roomy, "memory"),
            ("tangle", roomy, "memory"),
            ("dive", roomy.with_depth(500), "depth"),
            ("dive", roomy, "memory"),
        ];
        for (function, limits, code) in cases {
            let (mut store, plugin) = start();
            for round in 1..=10 {
                store.set_limits(limits);
                assert_eq!(plugin.call::<()>(&mut store, function, ()).unwrap_err().code(), code);
                store.set_limits(roomy);
                let next = plugin.call::<i64>(&mut store, "next", ());
                assert_eq!(next.map_err(|error| error.code()), Ok(round), "after {function}");
            }
        }
    });
}

#[test]
fn another_thread_can_cancel_a_call() {
    let (mut store, plugin) = start();
    for round in 1..=3 {
        let (canceller, stopped) = (store.canceller(), AtomicBool::new(false));
        let ended = std::thread::scope(|scope| {
            scope.spawn(|| {
                while !stopped.load(Relaxed) {
                    canceller.cancel();
                    std::thread::yield_now();
                }
            });
            let ended = plugin.call::<()>(&mut store, "spin", ());
            stopped.store(true, Relaxed);
            ended
        });
        assert_eq!(ended.unwrap_err().code(), "timeout");
        assert_eq!(plugin.call::<i64>(&mut store, "next", ()).unwrap(), round);
    }
}

#[test]
fn fuel_is_the_same_on_every_run() {
    let fuel = || {
        let (mut store, plugin) = start();
        plugin.call::<i64>(&mut store, "work", ()).unwrap();
        store.fuel_used()
    };
    let first = fuel();
    assert!(first > 2000);
    assert_eq!([fuel(), fuel(), fuel()], [first; 3]);
}
