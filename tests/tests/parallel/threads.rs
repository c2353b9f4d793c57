//! Which branches run on which threads.

use std::sync::{Arc, Condvar, Mutex};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use lozenge::{Engine, EngineBuilder, Handler, Limits};

use crate::{forking, start};

/// Adds `meet()`, which says whether a second thread called it while the first one waited.
pub fn with_meeting(engine: EngineBuilder) -> EngineBuilder {
    let arrivals = Arc::new((Mutex::new(0), Condvar::new()));
    engine.function("meet", move || {
        let (count, changed) = &*arrivals;
        let mut count = count.lock().unwrap();
        *count += 1;
        changed.notify_all();
        !changed
            .wait_timeout_while(count, Duration::from_secs(60), |count| *count < 2)
            .unwrap()
            .1
            .timed_out()
    })
}

fn with_thread_names(engine: EngineBuilder) -> EngineBuilder {
    engine.function("thread", || format!("{:?}", std::thread::current().id()))
}

pub fn this_thread() -> String {
    format!("{:?}", std::thread::current().id())
}

#[test]
fn branches_run_at_the_same_time() {
    for body in
        ["par(|| meet(), || meet()) == (true, true)", "[1, 2].par_map(|_| meet()) == [true, true]"]
    {
        let engine = with_meeting(Engine::builder().threads(2));
        let (mut store, plugin) =
            start(engine, Limits::default(), &format!("pub fn run() -> Bool {{ {body} }}"));
        assert!(plugin.call::<bool>(&mut store, "run", ()).unwrap(), "{body}");
    }
}

#[test]
fn large_data_is_forked_once_enough_work_has_paid_for_it() {
    let source = "
        pub fn run() -> Bool {
            let table = [1; 1000000];
            let left = || { let mut sum = 0; for i in 0..3000000 { sum += i % 3; } meet() };
            par(left, || table.len() > 0 && meet()) == (true, true)
        }";
    let (mut store, plugin) =
        start(with_meeting(Engine::builder().threads(2)), Limits::default(), source);
    assert!(plugin.call::<bool>(&mut store, "run", ()).unwrap());
}

#[test]
fn the_host_can_pass_its_own_pool() {
    let pool = rayon::ThreadPoolBuilder::new()
        .num_threads(1)
        .thread_name(|_| "ours".into())
        .build()
        .unwrap();
    let engine = with_meeting(Engine::builder().thread_pool(Arc::new(pool)))
        .function("name", || std::thread::current().name().map(str::to_owned));
    let source = "pub fn run() -> Option<String> { par(|| meet(), || { meet(); name() }).1 }";
    let (mut store, plugin) = start(engine, Limits::default(), source);
    assert_eq!(
        plugin.call::<Option<String>>(&mut store, "run", ()).unwrap().as_deref(),
        Some("ours")
    );
}

#[test]
fn a_call_from_the_pool_s_only_thread_still_ends() {
    let pool = Arc::new(rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap());
    let source = "pub fn run() -> Int { (0..50).par_map(|n| par(|| n, || 1).0).sum() }";
    let (mut store, plugin) =
        start(Engine::builder().thread_pool(pool.clone()).force_forks(), Limits::default(), source);
    assert_eq!(pool.install(|| plugin.call::<i64>(&mut store, "run", ())).unwrap(), 1225);
}

/// The left side keeps its thread busy, so a forked right side would be taken by another.
const WHERE: &str =
    "pub fn run() -> String { par(|| (0..200000).fold(0, |a, b| a + b), || thread()).1 }";

#[test]
fn threads_can_be_turned_off() {
    let (mut store, plugin) =
        start(with_thread_names(Engine::builder().threads(1)), Limits::default(), WHERE);
    assert_eq!(plugin.call::<String>(&mut store, "run", ()).unwrap(), this_thread());
}

#[test]
fn an_async_call_stays_on_its_thread() {
    let (mut store, plugin) = start(with_thread_names(forking()), Limits::default(), WHERE);
    let mut call = std::pin::pin!(plugin.call_async::<String>(&mut store, "run", ()));
    let ran_on = loop {
        if let Poll::Ready(result) = call.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
            break result.unwrap();
        }
    };
    assert_eq!(ran_on, this_thread());
}

#[derive(Default)]
struct Events(Vec<Handler<(), i64>>);

#[lozenge::resource]
impl Events {
    fn on(&mut self, handler: Handler<(), i64>) {
        self.0.push(handler);
    }
}

#[test]
fn a_branch_can_register_a_handler() {
    let source = "pub fn run(events: Events) { par(|| 0, || events.on(|| 42)); }";
    let (mut store, plugin) = start(forking().resource::<Events>(), Limits::default(), source);
    let events = store.insert(Events::default());
    plugin.call::<()>(&mut store, "run", (events,)).unwrap();
    let handler = store.get(events).unwrap().0[0].clone();
    assert_eq!(handler.call(&mut store, ()).unwrap(), 42);
}

struct Lock(Arc<Mutex<Vec<&'static str>>>);

#[lozenge::resource]
impl Lock {
    fn touch(&mut self) {
        self.0.lock().unwrap().push("touched");
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        self.0.lock().unwrap().push("dropped");
    }
}

#[test]
fn a_branch_drops_a_resource_when_it_lets_go_of_it() {
    let log = Arc::new(Mutex::new(Vec::new()));
    let for_locks = log.clone();
    let engine = forking().resource::<Lock>().function("lock", move || Lock(for_locks.clone()));
    let source = "
        pub fn run() {
            let mut held = Some(lock());
            let other = lock();
            par(|| 0, || { held = None; other.touch(); });
        }";
    let (mut store, plugin) = start(engine, Limits::default(), source);
    plugin.call::<()>(&mut store, "run", ()).unwrap();
    assert_eq!(*log.lock().unwrap(), ["dropped", "touched", "dropped"]);
}

#[test]
fn a_failure_in_a_forked_branch_has_the_same_backtrace() {
    let source = "
        fn inner(n: Int) -> Int { 1 / n }
        fn outer() -> Int { par(|| 1, || [1, 0].par_map(|n| inner(n))).0 }
        pub fn run() -> Int { outer() }";
    let [forked, in_order] = [forking(), Engine::builder().threads(1)].map(|engine| {
        let (mut store, plugin) = start(engine, Limits::default(), source);
        plugin.call::<i64>(&mut store, "run", ()).unwrap_err().to_string()
    });
    assert_eq!(forked, in_order);
    assert!(forked.contains("in inner") && forked.contains("in run"), "{forked}");
}

#[test]
fn readers_of_one_variable_run_at_the_same_time() {
    for body in [
        "par(|| meet() && n[0] == *cell, || meet() && n[0] == *cell) == (true, true)",
        "[0, 0].par_map(|at| meet() && n[at] == *cell) == [true, true]",
    ] {
        for declared in [
            "let mut n = [1]; let cell = Ref(1); pub fn run() -> Bool {",
            "pub fn run() -> Bool { let mut n = [1]; let cell = Ref(1);",
        ] {
            let source = format!("{declared} let met = {body}; n.clear(); *cell = 0; met }}");
            let (mut store, plugin) = start(with_meeting(forking()), Limits::default(), &source);
            assert!(plugin.call::<bool>(&mut store, "run", ()).unwrap(), "{source}");
        }
    }
}

#[test]
fn the_halves_of_a_split_go_to_two_threads() {
    let folder = tempfile::tempdir().unwrap();
    for body in [
        r#"split_dirs(dir.sub("a")?, dir.sub("b")?, |a, b| par(|| meet() && a.write("x", "").is_ok(), || meet() && b.write("x", "").is_ok()))"#,
        r#"split_files(dir.create("x")?, dir.create("y")?, |a, b| par(|| meet() && a.write("").is_ok(), || meet() && b.write("").is_ok()))"#,
    ] {
        let source = format!(
            r#"pub fn run(dir: Dir) -> Result<(Bool, Bool)> {{ dir.create_dir("a")?; dir.create_dir("b")?; {body} }}"#
        );
        let engine = with_meeting(forking().capabilities());
        let (mut store, plugin) = start(engine, Limits::default(), &source);
        let mut dir = lozenge::capability::Dir::new(folder.path()).unwrap();
        let met = plugin.call::<Result<(bool, bool), String>>(&mut store, "run", (&mut dir,));
        assert_eq!(met.unwrap(), Ok((true, true)), "{body}");
    }
}
