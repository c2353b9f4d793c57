//! A panic in the host's conversions and destructors leaves the store whole.

use std::task::{Context, Poll, Waker};
use std::time::Duration;

use lozenge::{Callback, FromScript, Limits, Reader, Result, Type};

use crate::fixtures::*;

struct Unreadable;

impl FromScript for Unreadable {
    const TYPE: Type = <String as FromScript>::TYPE;

    fn from_script(_: Reader<'_>) -> Result<Unreadable> {
        panic!("the conversion exploded")
    }
}

#[test]
fn a_panic_in_the_conversion_of_a_callbacks_result_ends_its_loans() {
    let lend = |body: Callback<'_, (&mut Account,), Unreadable>| _ = body.call((&mut account(1),));
    let engine = builder().function("lend", lend).build().unwrap();
    let mut plugin = Plugin::on(&engine, r#"pub fn f() { lend(|a| f"{a.balance()}"); }"#);
    assert_says(plugin.call::<()>("f", ()), "host", "the conversion exploded");
    plugin.assert_no_leak();
}

#[derive(Clone, Debug, PartialEq)]
struct Brittle;

impl Drop for Brittle {
    fn drop(&mut self) {
        panic!("the destructor exploded");
    }
}

#[lozenge::opaque]
impl Brittle {
    fn new() -> Brittle {
        Brittle
    }
}

#[test]
fn a_panic_in_a_destructor_does_not_damage_the_store() {
    let hang = || async {
        let _held = Brittle;
        std::future::pending::<()>().await
    };
    let engine = builder().data::<Brittle>().async_function("hang", hang).build().unwrap();
    let source = "pub fn opaque() { let _ = Brittle::new(); } pub fn wait() { hang(); }";
    let Plugin { mut store, instance } = Plugin::on(&engine, source);
    let context = &mut Context::from_waker(Waker::noop());

    let mut cancelled = Box::pin(instance.call_async::<()>(&mut store, "wait", ()));
    assert!(cancelled.as_mut().poll(context).is_pending());
    drop(cancelled);
    assert_eq!(code(instance.call::<()>(&mut store, "opaque", ())), "ok");

    store.set_limits(Limits::default().with_time(Duration::from_millis(50)));
    let mut late = Box::pin(instance.call_async::<()>(&mut store, "wait", ()));
    let result = loop {
        match late.as_mut().poll(context) {
            Poll::Ready(result) => break result,
            Poll::Pending => std::thread::sleep(Duration::from_millis(10)),
        }
    };
    assert_eq!(code(result), "timeout");
}
