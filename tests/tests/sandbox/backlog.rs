//! A call that is past its time does not stay to free a huge heap, and the next one still has room.

use std::sync::{Arc, Barrier, OnceLock};

use lozenge::{Canceller, Engine, Grants, Instance, Limits, Store};

const ENTRIES: i64 = 400_000;

const PLUGIN: &str = r#"
    enum Chain { End, Link(Chain) }
    fn hold<A>(value: A, stops: Bool) {
        let held = [value];
        if stops { stop(); }
        assert(held.len() == 1);
    }
    pub fn chain(count: Int, stops: Bool) {
        hold((0..count).fold(Chain::End, |rest, _| Chain::Link(rest)), stops);
    }
    pub fn list(count: Int, stops: Bool) { hold((0..count).map(|n| (n, n)), stops); }
    pub fn map(count: Int, stops: Bool) {
        let mut pairs = #{};
        for n in 0..count { pairs[n] = (n, n); }
        hold(pairs, stops);
    }
    pub fn small() {
        let guards = [Some(guard()), None];
        hold((guards, (0..10000).map(|n| (n, n))), true);
    }
"#;

struct Guard(Arc<()>);

#[lozenge::resource]
impl Guard {
    fn count(&self) -> usize {
        Arc::strong_count(&self.0)
    }
}

/// `stop()` cancels the call that makes it, which needs no clock.
fn store(guards: Arc<()>) -> (Engine, Store) {
    let canceller = Arc::new(OnceLock::<Canceller>::new());
    let own = canceller.clone();
    let builder = Engine::builder().function("stop", move || own.wait().cancel());
    let builder = builder.resource::<Guard>().function("guard", move || Guard(guards.clone()));
    let engine = builder.build().unwrap();
    let mut store = Store::new(&engine);
    store.set_limits(Limits::default().with_memory(48 << 20));
    canceller.set(store.canceller()).unwrap();
    (engine, store)
}

fn start(guards: Arc<()>) -> (Store, Instance) {
    let (engine, mut store) = store(guards);
    let instance = store.instantiate(&engine.compile("plugin.loz", PLUGIN).unwrap(), Grants::new());
    (store, instance.unwrap())
}

#[test]
fn the_next_call_frees_what_was_left() {
    for function in ["chain", "list", "map"] {
        let (mut store, plugin) = start(Arc::default());
        let stopped = plugin.call::<()>(&mut store, function, (ENTRIES, true));
        assert_eq!(stopped.unwrap_err().code(), "timeout");
        assert!(store.live_objects() > ENTRIES as usize / 2, "{function} was freed whole");
        plugin.call::<()>(&mut store, function, (ENTRIES, false)).unwrap();
        store.remove(plugin).unwrap();
        assert_eq!(store.live_objects(), 0, "{function}");
    }
}

#[test]
fn a_sweep_is_given_up_too_and_the_host_can_finish_it() {
    let (engine, mut store) = store(Arc::default());
    let tangle = "
        let mut all = [];
        for _ in 0..200000 { let mut again = || 0; again = || again(); all.push(move || again()); }
        stop();";
    let stopped = store.instantiate(&engine.compile("tangle.loz", tangle).unwrap(), Grants::new());
    assert_eq!(stopped.unwrap_err().code(), "timeout");
    assert!(store.live_objects() > 200_000);
    store.collect();
    assert_eq!(store.live_objects(), 0);
}

#[test]
fn an_ordinary_heap_is_left_clean_with_its_resources_dropped() {
    let guards = Arc::new(());
    let (mut store, plugin) = start(guards.clone());
    let before = Arc::strong_count(&guards);
    assert_eq!(plugin.call::<()>(&mut store, "small", ()).unwrap_err().code(), "timeout");
    assert_eq!(Arc::strong_count(&guards), before);
    assert!(store.live_objects() < 10);
}

/// Cancels the call when it is dropped, which the script cannot notice.
struct Fuse(Arc<OnceLock<Canceller>>);

#[lozenge::resource]
impl Fuse {
    fn light(&mut self) {}
}

impl Drop for Fuse {
    fn drop(&mut self) {
        self.0.wait().cancel();
    }
}

#[test]
fn the_result_of_a_branch_is_not_brought_back_too_late() {
    let (canceller, both) = (Arc::new(OnceLock::new()), Barrier::new(2));
    let own = canceller.clone();
    let builder = Engine::builder().threads(2).force_forks().resource::<Fuse>();
    let builder = builder.function("fuse", move || Fuse(own.clone()));
    let engine = builder.function("meet", move || _ = both.wait()).build().unwrap();
    let source = "pub fn run(count: Int, stops: Bool) -> Int {
        let left = || { meet(); if stops { fuse().light(); } };
        par(left, || { let made = (0..count).map(|n| [(n, n)]); meet(); made }).1.len()
    }";
    let mut store = Store::new(&engine);
    canceller.set(store.canceller()).unwrap();
    let plugin = store.instantiate(&engine.compile("par.loz", source).unwrap(), Grants::new());
    let plugin = plugin.unwrap();
    let stopped = plugin.call::<i64>(&mut store, "run", (ENTRIES / 2, true));
    assert_eq!(stopped.unwrap_err().code(), "timeout");
    assert!(store.live_objects() < ENTRIES as usize / 2);
    assert_eq!(plugin.call::<i64>(&mut store, "run", (10, false)).unwrap(), 10);
    store.remove(plugin).unwrap();
    assert_eq!(store.live_objects(), 0);
}
