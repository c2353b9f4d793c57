//! However much the branches print, it comes in their order and takes none of the script's memory.

use std::sync::mpsc;
use std::time::Duration;

use lozenge::{Engine, EngineBuilder, Limits};

use crate::{forking, start};

/// Each function prints the numbers of a range in order, on lines of a kilobyte.
const SCRIPT: &str = r#"
    let padding = " ".repeat(1000);
    fn count(from: Int, to: Int) { for n in from..to { print(f"{n}{padding}"); } }
    fn halves(from: Int, to: Int) {
        if to - from < 100 { return count(from, to); }
        par(|| halves(from, (from + to) / 2), || halves((from + to) / 2, to));
    }

    pub fn flat() { (0..4).par_map(|k| count(k * 1000, k * 1000 + 1000)); }
    pub fn recursive() { halves(0, 4000); }
    pub fn nested() {
        (0..4).par_map(|k| {
            count(k * 1000, k * 1000 + 100);
            (1..9).par_map(|j| halves(k * 1000 + j * 100, k * 1000 + j * 100 + 100));
            count(k * 1000 + 900, k * 1000 + 1000);
        });
    }
    pub fn throwing() {
        attempt(|t| par(|| { count(0, 2000); t.throw("left") }, || count(2000, 4000)));
    }
    pub fn beside_a_full_heap() {
        par(|| { let held = [0; 105000]; count(0, 2000); held.len() }, || count(2000, 4000));
    }
    pub fn after_an_endless_branch() { par(|| { count(0, 10); loop {} }, || count(10, 4000)); }
    pub fn endless() { (0..4).par_map(|k| count(k << 40, (k + 1) << 40)); }
"#;

/// The numbers that a function prints, and the code of its failure.
fn run(engine: EngineBuilder, limits: Limits, function: &str) -> (Vec<i64>, Option<String>) {
    let (mut store, plugin) = start(engine, Limits::default(), SCRIPT);
    let (sender, numbers) = mpsc::channel();
    store.on_print(move |line| sender.send(line.trim_end().parse().unwrap()).unwrap());
    store.set_limits(limits.with_memory(1 << 20));
    let failure = plugin.call::<()>(&mut store, function, ()).err();
    (numbers.try_iter().collect(), failure.map(|error| error.code().to_owned()))
}

#[test]
fn four_times_the_memory_limit_is_printed_in_order_on_any_number_of_threads() {
    for function in ["flat", "recursive", "nested", "throwing", "beside_a_full_heap"] {
        for threads in [1, 2, 3, 8] {
            let engine = || Engine::builder().threads(threads);
            for engine in [engine(), engine().force_forks()] {
                let (numbers, failure) = run(engine, Limits::default(), function);
                assert_eq!(failure, None, "{function} on {threads} threads");
                assert!(numbers.into_iter().eq(0..4000), "{function} on {threads} threads");
            }
        }
    }
}

#[test]
fn a_spent_limit_stops_the_branches_that_wait_to_print() {
    let fuel = Limits::default().with_fuel(1_000_000);
    let time = Limits::default().with_time(Duration::from_millis(50));
    for function in ["after_an_endless_branch", "endless"] {
        for (limits, code) in [(fuel, "fuel"), (time, "timeout")] {
            let (numbers, failure) = run(forking(), limits, function);
            assert_eq!(failure.as_deref(), Some(code), "{function}");
            assert!(numbers.iter().copied().eq(0..numbers.len() as i64), "{function}: {code}");
        }
    }
}

#[test]
fn an_output_that_fails_fails_the_call() {
    let (mut store, plugin) = start(forking(), Limits::default().with_memory(1 << 20), SCRIPT);
    store.set_output(std::io::Cursor::new(vec![0; 1_500_000].into_boxed_slice()));
    assert_eq!(plugin.call::<()>(&mut store, "flat", ()).unwrap_err().code(), "host");
}
