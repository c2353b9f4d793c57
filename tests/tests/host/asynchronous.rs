//! Threads, and calls as futures on an executor that is only a few lines long.

use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, Thread};
use std::time::Duration;

use lozenge::{
    Canceller, Engine, Error, Function, Grants, Handle, Instance, Limits, Script, Store,
};

use crate::fixtures::*;
use crate::lending::TANGLE;

struct Unpark(Thread);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

/// Runs a future that must be `Send`, and counts how often it was pending.
fn count_pauses<T>(future: impl Future<Output = T> + Send) -> (T, usize) {
    let waker = Waker::from(Arc::new(Unpark(thread::current())));
    let mut future = pin!(future);
    let mut pauses = 0;
    loop {
        match future.as_mut().poll(&mut Context::from_waker(&waker)) {
            Poll::Ready(output) => return (output, pauses),
            Poll::Pending => thread::park(),
        }
        pauses += 1;
    }
}

pub fn block_on<T>(future: impl Future<Output = T> + Send) -> T {
    count_pauses(future).0
}

pub async fn pause() {
    let mut pending = Some(());
    std::future::poll_fn(|context| {
        context.waker().wake_by_ref();
        pending.take().map_or(Poll::Ready(()), |()| Poll::Pending)
    })
    .await
}

/// Polls a future until it is left waiting.
fn begun<'a, T>(future: impl Future<Output = T> + 'a) -> Pin<Box<dyn Future<Output = T> + 'a>> {
    let mut future = Box::pin(future);
    assert!(future.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending());
    future
}

const LATER: &str = r#"
    needs bank: Account;
    pub fn work(lent: Account) -> String {
        [1, 2].map(|n| lent.add_later(n) + bank.add_later(10 * n));
        bank.compare_later(lent, "apart") + bank.compare_later(bank, ", same")
    }
    pub fn inside_callback() { bank.with_sub(|sub| sub.add_later(1)); }
    pub fn hang() { bank.hang(); }
    pub fn balance() -> Int { bank.balance() }"#;

fn later() -> (Store, Instance, Handle<Account>) {
    let mut store = store();
    let bank = store.insert(account(0));
    let instance = instantiate(&mut store, LATER, Grants::new().with("bank", bank)).unwrap();
    (store, instance, bank)
}

#[test]
fn the_types_cross_threads_as_promised() {
    fn shared<T: Send + Sync>() {}
    fn moved<T: Send>() {}
    shared::<(Engine, Script, Instance, Handle<std::rc::Rc<()>>, OnAccount, Error, Canceller)>();
    shared::<Function<(&mut Account,), i64>>();
    moved::<Store>();

    let script =
        engine().compile("n.loz", "needs n: Int; pub fn square() -> Int { n * n }").unwrap();
    let start = |n: i64| {
        let mut store = store();
        let instance = store.instantiate(&script, Grants::new().with("n", n)).unwrap();
        thread::spawn(move || instance.call::<i64>(&mut store, "square", ()).unwrap())
    };
    assert_eq!([2, 3, 4].map(start).map(|thread| thread.join().unwrap()), [4, 9, 16]);
}

#[test]
fn async_methods_borrow_stored_and_lent_resources() {
    let (mut store, instance, bank) = later();
    let mut lent = account(0);
    let (text, pauses) =
        count_pauses(instance.call_async::<String>(&mut store, "work", (&mut lent,)));
    assert_eq!((text.unwrap().as_str(), pauses), ("apart 27, same 0", 6));
    assert_eq!((lent.balance, store.get(bank).unwrap().balance), (3, 30));
}

#[test]
fn an_async_function_fails_where_the_script_cannot_wait() {
    let (mut store, instance, _) = later();
    assert_says(instance.call::<()>(&mut store, "hang", ()), "host", "call_async");
    let nested = block_on(instance.call_async::<()>(&mut store, "inside_callback", ()));
    assert_says(nested, "host", "`Account::add_later` is async");
}

#[test]
fn a_long_computation_yields() {
    let Plugin { mut store, instance } = Plugin::new(
        "pub fn sum(n: Int) -> Int { let mut sum = 0; for i in 0..n { sum += i; } sum }",
    );
    let sum = instance.function::<(i64,), i64>(&store, "sum").unwrap();
    assert_eq!(count_pauses(sum.call_async(&mut store, (10,))).1, 0);
    let (total, pauses) = count_pauses(sum.call_async(&mut store, (100_000,)));
    assert!(total.unwrap() == 4_999_950_000 && pauses >= 5, "{pauses} pauses");
}

#[test]
fn a_dropped_or_forgotten_future_leaves_nothing_of_its_loans() {
    let Plugin { mut store, instance } = Plugin::new(TANGLE);
    let census = Census::default();
    let mut lent = census.account(0);
    for end in ["hang", "spin"] {
        drop(begun(instance.call_async::<()>(&mut store, "tangle", (&mut lent, end))));
        assert_eq!(census.alive(), 1);

        std::mem::forget(begun(instance.call_async::<()>(&mut store, "tangle", (&mut lent, end))));
        assert_eq!(census.alive(), 2);
        instance.call::<()>(&mut store, "tangle", (&mut lent, "return")).unwrap();
        assert_eq!(census.alive(), 1);
    }
    Plugin { store, instance }.assert_no_leak();
}

#[test]
fn a_forgotten_future_loses_no_stored_resource() {
    let (mut store, instance, bank) = later();
    std::mem::forget(begun(instance.call_async::<()>(&mut store, "hang", ())));
    assert_eq!(store.get(bank).unwrap().balance, 0);
    store.get_mut(bank).unwrap().balance = 8;
    assert_eq!(instance.call::<i64>(&mut store, "balance", ()).unwrap(), 8);
}

#[test]
fn the_deadline_and_cancellation_end_a_wait() {
    let (mut store, instance, _) = later();
    store.set_limits(Limits::default().with_time(Duration::from_millis(10)));
    assert_says(
        block_on(instance.call_async::<()>(&mut store, "hang", ())),
        "timeout",
        "time limit",
    );

    store.set_limits(Limits::default());
    let canceller = store.canceller();
    let waiting = thread::spawn(move || {
        let cancelled = block_on(instance.call_async::<()>(&mut store, "hang", ()));
        (store, cancelled)
    });
    while !waiting.is_finished() {
        canceller.cancel();
        thread::yield_now();
    }
    let (mut store, cancelled) = waiting.join().unwrap();
    assert_says(cancelled, "timeout", "cancelled");
    assert_eq!(code(instance.call::<i64>(&mut store, "balance", ())), "ok");
}

async fn fetch(key: String) -> anyhow::Result<Vec<String>> {
    pause().await;
    assert!(key != "panic", "no such luck");
    anyhow::ensure!(!key.is_empty(), "no key");
    Ok(vec![key])
}

#[test]
fn a_top_level_and_a_handler_can_wait() {
    let engine = builder().async_function("fetch", fetch).build().unwrap();
    let source = r#"pub let first = fetch("a")?;
                    pub fn getter() -> _ { |key: String| fetch(key) }"#;
    let script = engine.compile("wait.loz", source).unwrap();
    let mut store = Store::new(&engine);
    drop(begun(store.instantiate_async(&script, Grants::new())));
    assert_eq!(store.live_objects(), 0);

    let instance = block_on(store.instantiate_async(&script, Grants::new())).unwrap();
    block_on(store.reload_async(instance, &script, Grants::new())).unwrap();
    assert_eq!(instance.get::<Vec<String>>(&mut store, "first").unwrap(), ["a"]);
    let getter: lozenge::Handler<(&str,), Result<Vec<String>, String>> =
        instance.call(&mut store, "getter", ()).unwrap();
    assert_says(block_on(getter.call_async(&mut store, ("panic",))), "host", "no such luck");
    assert_eq!(block_on(getter.call_async(&mut store, ("",))).unwrap(), Err("no key".into()));
}
