//! Tasks, links, state and the lock, used together in the plugins of one manifest.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::task::{Context, Poll, Waker};

use lozenge::manifest::{Loader, Lock, Plugins};
use lozenge::{Engine, Result, Step, Task};

use crate::packages::{Mods, assert_says, enabled, why};

const LINKED: &str = "plugins:
  economy: { state: save/economy.json }
  shop: { state: save/shop.json, links: any }";
const ECONOMY: &str = "
    struct Bank { coins: Int }
    let mut bank = Bank { coins: 0 };
    pub fn earn(n: Int) -> Int { bank.coins += n; bank.coins }
    pub fn tick(task: Task<Int>) { loop { task.pause(earn(1)); } }";
const SHOP: &str = "
    needs mod economy;
    let mut prices = [10, 20, 30];
    pub fn set(all: List<Int>) { prices = all; }
    pub fn sell(task: Task<Int>) { loop { for price in prices { task.pause(economy::earn(price)); } } }";

fn market(manifest: &str, economy: &str, shop: &str) -> Mods {
    let mods = Mods::new(manifest);
    mods.add("economy", "", economy).add("shop", "requires: { economy: '*' }", shop);
    mods
}

#[track_caller]
fn paused(step: Result<Step<i64>>, expected: i64) -> Task<i64> {
    let Step::Paused(task, value) = step.unwrap() else { panic!("the task has ended") };
    assert_eq!(value, expected);
    task
}

fn resume(plugins: &mut Plugins, plugin: &str, task: Task<i64>) -> Result<Step<i64>> {
    task.resume(plugins.store(plugin)?, ())
}

fn code<T>(result: Result<T>) -> &'static str {
    result.map_or_else(|error| error.code(), |_| "ok")
}

#[test]
fn a_reload_ends_only_the_tasks_of_its_own_plugin() {
    let mods = market(LINKED, ECONOMY, SHOP);
    let plugins = &mut mods.load().open().unwrap();
    let selling = paused(plugins.start_task("shop", "sell", ()), 10);
    let ticking = paused(plugins.start_task("economy", "tick", ()), 11);

    mods.add("economy", "", &ECONOMY.replace("earn", "gain"));
    assert_says(plugins.reload("economy").unwrap_err().to_string(), "earn");
    let ticking = paused(resume(plugins, "economy", ticking), 12);

    // A plugin with `state` is matched by name, whichever plugin has used the store in between.
    let titled = ECONOMY
        .replace("{ coins: Int", "{ name: Option<String>, coins: Int")
        .replace("{ coins: 0", "{ name: None, coins: 0");
    mods.add("economy", "", &titled);
    assert_eq!(plugins.reload("economy").unwrap().unwrap().kept(), ["bank"]);
    assert_eq!(code(resume(plugins, "economy", ticking)), "stale");
    let selling = paused(resume(plugins, "shop", selling), 32);

    let ticking = paused(plugins.start_task("economy", "tick", ()), 33);
    plugins.reload("shop").unwrap();
    assert!(selling.is_stale());
    paused(resume(plugins, "economy", ticking), 34);
}

#[test]
fn only_a_plugin_with_state_is_matched_by_name_in_a_shared_store() {
    let manifest = "plugins: { economy: { state: economy.json }, shop: { links: any } }";
    let mods = market(manifest, "let cell = Ref(1);", "needs mod economy; let cell = Ref(1);");
    let plugins = &mut mods.load().open().unwrap();
    assert!(plugins.start_all().is_empty());
    assert_eq!(plugins.reload("shop").unwrap().unwrap().dropped(), ["cell"]);
    assert_eq!(plugins.reload("economy").unwrap().unwrap().kept(), ["cell"]);
}

#[test]
fn saving_and_restoring_leave_a_paused_task_running() {
    let mods = market(LINKED, ECONOMY, SHOP);
    let plugins = &mut mods.load().open().unwrap();
    let shop = plugins.start("shop").unwrap();
    plugins.call::<()>("shop", "set", (vec![100],)).unwrap();
    let dear = plugins.store("shop").unwrap().snapshot(shop).unwrap();
    plugins.call::<()>("shop", "set", (vec![1, 2],)).unwrap();
    let task = paused(plugins.start_task("shop", "sell", ()), 1);
    assert!(plugins.save_all().is_empty() && plugins.take_state_warnings().is_empty());

    // The loop goes on over the list that it began with.
    plugins.store("shop").unwrap().restore(shop, &dear).unwrap();
    let task = paused(resume(plugins, "shop", task), 3);
    let task = paused(resume(plugins, "shop", task), 103);

    // Both come back with what was saved, and the link leads to the new instance.
    assert_eq!(plugins.disable("economy").unwrap(), ["economy", "shop"]);
    assert!(task.is_stale() && !plugins.has("shop", "sell"));
    assert_eq!(code(plugins.enable("shop")), "manifest");
    plugins.enable("economy").and_then(|()| plugins.enable("shop")).unwrap();
    assert_eq!(code(resume(plugins, "shop", task)), "stale");
    let task = paused(plugins.start_task("shop", "sell", ()), 2);

    let ticking = paused(plugins.start_task("economy", "tick", ()), 3);
    assert_eq!(plugins.disable("shop").unwrap(), ["shop"]);
    assert!(task.is_stale());
    paused(resume(plugins, "economy", ticking), 4);
}

#[test]
fn a_task_cannot_be_handed_through_a_link() {
    let shop = "needs mod economy; pub fn sell(task: Task<Int>) { economy::tick(task); }";
    assert_says(
        why(&market(LINKED, ECONOMY, shop).load(), "shop"),
        "`economy` does not offer `tick`: its `task`",
    );
}

#[test]
fn a_plugin_that_differs_from_the_lock_stops_its_users_and_keeps_its_state() {
    let mods = market(LINKED, ECONOMY, SHOP);
    let lock =
        || Lock::of(&mods.load()).unwrap().write(mods.0.path().join("lozenge.lock")).unwrap();
    let locked = || mods.load_with(Loader::new(Engine::builder()).locked(true)).unwrap();
    lock();
    let mut plugins = locked().open().unwrap();
    let task = paused(plugins.start_task("shop", "sell", ()), 10);
    assert!(plugins.save_all().is_empty());
    assert_eq!(enabled(&locked()), ["economy", "shop"]);

    mods.add("economy", "", &ECONOMY.replace("+= n", "+= 2 * n"));
    assert_eq!(code(plugins.reload("economy")), "manifest");
    paused(resume(&mut plugins, "shop", task), 30);
    drop(plugins);
    assert_says(why(&locked(), "shop"), "`economy` is refused");
    assert!(locked().open().unwrap().save_all().is_empty());

    lock();
    paused(locked().open().unwrap().start_task("shop", "sell", ()), 30);
}

#[test]
fn no_plugin_may_write_the_lock_or_the_files_beside_a_state_file() {
    let load = |state: &str, deny: &str| {
        let mods = Mods::new(&format!(
            "capabilities:
  all: {{ type: dir, path: ., access: write, deny: [mods, lozenge.yaml, {deny}] }}
plugins:
  economy: {{ state: {state} }}
  shop: {{ grants: {{ out: all }} }}"
        ));
        mods.add("economy", "", ECONOMY).add("shop", "", "needs out: Dir;");
        mods.load_with(Loader::new(Engine::builder())).map(drop).map_err(|it| it.to_string())
    };
    assert_says(load("save/a.json", "save").unwrap_err(), "lozenge.lock` through `all`");
    assert_says(load("save/a.json", "lozenge.lock").unwrap_err(), "a.json` through `all`");
    // A folder in the place of the draft would make every save fail.
    let beside = load("save/a.json", "lozenge.lock, save/a.json").unwrap_err();
    assert_says(beside, ".a.json.new` through `all`");
    assert_eq!(load("save/a.json", "lozenge.lock, save"), Ok(()));
}

const HOARD: &str = r#"
    let mut hoard = "";
    pub fn grow(kib: Int) { hoard = "x".repeat(kib * 1024); }
    pub fn wait(task: Task<Int>) { task.pause(0); }
    pub fn hold(task: Task<Int>, kib: Int) {
        let text = "x".repeat(kib * 1024);
        task.pause(0);
        print(text);
    }"#;

#[test]
fn a_reload_has_the_memory_of_the_tasks_that_it_ends() {
    for links in ["[]", "any"] {
        let manifest =
            format!("plugins: {{ shop: {{ links: {links}, limits: {{ memory: 2MiB }} }} }}");
        let mods = market(&manifest, "", HOARD);
        let plugins = &mut mods.load().open().unwrap();
        let holding = paused(plugins.start_task("shop", "hold", (900,)), 0);
        let waiting: Vec<Step<i64>> =
            (0..10_000).map_while(|_| plugins.start_task("shop", "wait", ()).ok()).collect();
        assert!((1000..10_000).contains(&waiting.len()), "{}", waiting.len());

        let mut reload = |kib: i64| {
            mods.write(
                "mods/shop/main.loz",
                format!(r#"pub let table = "x".repeat({kib} * 1024);"#),
            );
            code(plugins.reload("shop"))
        };
        assert_eq!((reload(2100), holding.is_stale()), ("memory", false), "{links}");
        assert_eq!((reload(1600), holding.is_stale()), ("ok", true), "{links}");
    }
}

#[test]
fn paused_tasks_count_for_their_own_plugin() {
    let manifest = "defaults: { limits: { memory: 2MiB } }\nplugins: { shop: { links: any } }";
    let shop = format!("needs mod economy; {HOARD} pub fn ask(kib: Int) {{ economy::grow(kib); }}");
    let plugins = &mut market(manifest, HOARD, &shop).load().open().unwrap();
    let mut waiting = Vec::new();
    while plugins.store("economy").unwrap().memory_used() < 1 << 20 {
        waiting.push(paused(plugins.start_task("economy", "wait", ()), 0));
    }
    for (kib, expected) in [(300, "ok"), (300, "ok"), (0, "ok"), (1200, "memory")] {
        assert_eq!(code(plugins.call::<()>("shop", "ask", (kib,))), expected, "{kib}");
    }
    assert_eq!(code(plugins.call::<()>("shop", "grow", (1700,))), "ok");

    // They are freed during a call of the other plugin.
    drop(waiting);
    assert_eq!(code(plugins.call::<()>("shop", "grow", (0,))), "ok");
    assert_eq!(code(plugins.call::<()>("economy", "grow", (1500,))), "ok");
}

/// Calls the shop's `go`. `meet(n, kib)` waits until `n` calls of it have begun, and gives a text of that size.
fn meet(economy: &str, shop: &str) -> Result<i64> {
    let manifest = "plugins:
  economy: { limits: { memory: 8MiB } }
  shop: { links: any, limits: { memory: 2MiB, waits: 4 } }";
    let begun = Arc::new(AtomicUsize::new(0));
    let builder = Engine::builder().async_function("meet", move |count: usize, kib: usize| {
        let begun = begun.clone();
        begun.fetch_add(1, Ordering::Relaxed);
        std::future::poll_fn(move |_| match begun.load(Ordering::Relaxed) >= count {
            true => Poll::Ready("x".repeat(kib << 10)),
            false => Poll::Pending,
        })
    });
    let mods =
        market(manifest, economy, &format!("needs mod economy; pub fn go() -> Int {{ {shop} }}"));
    let mut plugins = mods.load_with(Loader::new(builder))?.open()?;
    let mut call = pin!(plugins.call_async("shop", "go", ()));
    let mut poll = |_| match call.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(result) => Some(result),
        Poll::Pending => None,
    };
    (0..1000).find_map(&mut poll).expect("the calls did not wait together")
}

#[test]
fn a_par_waits_together_across_a_link_and_each_side_has_its_own_memory() {
    let economy = r#"
        pub fn both() -> Int { let (a, b) = par(|| meet(2, 1), || meet(2, 2)); a.len() + b.len() }
        pub fn fetch(kib: Int) -> Int { meet(2, kib).len() }
        pub fn make(kib: Int) -> Int { meet(2, 0); "x".repeat(kib * 1024).len() }"#;
    assert_eq!(meet(economy, "economy::both()").unwrap(), 3 << 10);
    for (theirs, own, expected) in [
        ("fetch(1)", 1, "ok"),
        ("fetch(4000)", 1, "ok"),
        ("make(4000)", 1, "ok"),
        ("make(9000)", 1, "memory"),
        ("fetch(1)", 4000, "memory"),
    ] {
        let own = format!(r#"let size = "x".repeat({own} * 1024).len(); meet(2, 0); size"#);
        let shop = format!("let (a, b) = par(|| economy::{theirs}, || {{ {own} }}); a + b");
        assert_eq!(code(meet(economy, &shop)), expected, "{shop}");
    }
}
