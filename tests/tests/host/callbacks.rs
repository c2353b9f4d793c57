//! Functions that the host calls before it returns.

use lozenge::{Abort, Callback, Engine, HostFunction, Limits, Result};

use crate::fixtures::*;

/// Goes on after a failure, which must make no difference to the script.
#[lozenge::function]
fn stubborn(body: Callback<'_, (i64,)>) -> i64 {
    (0..3).filter(|&turn| body.call((turn,)).is_err()).count() as i64
}

#[lozenge::function]
fn repeat<A>(times: i64, first: A, step: Callback<'_, (A, &str), A>) -> Result<A, Abort> {
    Ok((0..times).try_fold(first, |value, _| step.call((value, "+")))?)
}

#[lozenge::function]
fn either<A>(
    account: &Account,
    rich: Callback<'_, (), A>,
    poor: Callback<'_, (), A>,
) -> Result<A, Abort> {
    Ok(if account.balance > 0 { rich.call(())? } else { poor.call(())? })
}

#[lozenge::function]
fn small(body: Callback<'_, (), u8>) -> u8 {
    body.call(()).unwrap_or(0)
}

fn engine() -> Engine {
    builder()
        .export::<stubborn>()
        .export::<repeat>()
        .export::<either>()
        .export::<small>()
        .build()
        .unwrap()
}

#[test]
fn the_host_lends_to_a_callback_and_passes_its_result_on() {
    let mut plugin = Plugin::new(
        r#"pub fn run(account: Account, other: Account) -> (Int, List<String>) {
               let words = account.with_sub(|sub| { other.pay(sub, 2); sub.with_sub(|it| it.add(1)); ["a", "b"] });
               let cell = account.with_sub(|_| Ref(5)).unwrap();
               (*cell, words.unwrap())
           }"#,
    );
    let (mut lent, mut other) = (account(0), account(9));
    let result: (i64, Vec<String>) = plugin.call("run", (&mut lent, &mut other)).unwrap();
    assert_eq!((result, lent.balance, other.balance), ((5, vec!["a".into(), "b".into()]), 3, 7));
    plugin.assert_no_leak();
}

#[test]
fn no_capability_slips_through_a_callback() {
    for (body, expected) in [
        ("a.with_sub(|sub| sub);", "escape"),
        ("a.with_sub(|sub| sub.sub());", "escape"),
        ("a.with_sub(|sub| || sub.balance());", "escape"),
        ("let mut kept = None; a.with_sub(|sub| { kept = Some(sub); });", "escape"),
        ("a.with_sub(|sub| bus.on(|_| sub.balance()));", "escape"),
        ("a.with_sub(|sub| sub.close());", "moved"),
        ("a.with_sub(|sub| a.balance());", "overlap"),
        ("let child = a.sub(); a.with_sub(|sub| child.balance());", "overlap"),
        ("a.with_sub(|sub| sub.spin_off());", "ok"),
    ] {
        assert_eq!(
            verdict(&format!("needs a: Account; needs bus: Bus; {body}")),
            expected,
            "{body}"
        );
    }
}

#[test]
fn two_callbacks_may_share_state_but_not_the_resource() {
    let shared = "pub fn f(a: Account) -> Int { let mut n = 0; either(a, || { n += 1; }, || { n += 2; }); n }";
    assert_eq!(Plugin::on(&engine(), shared).call::<i64>("f", (&mut account(0),)).unwrap(), 2);
    let second = "pub fn f(a: Account) { either(a, || {}, || a.add(1)); }";
    assert_eq!(code(engine().compile("f.loz", second)), "overlap");
}

#[test]
fn a_failure_inside_resumes_whatever_the_host_returns() {
    let mut plugin = Plugin::on(
        &engine(),
        r#"pub let mut turns = 0;
           pub fn fail() -> Int { stubborn(|n| { turns += 1; 1 / n; }) }
           pub fn leave() -> Result<Int> { attempt(|t| stubborn(|n| t.throw(f"at {n}"))) }
           pub fn spin() -> Int { stubborn(|_| loop {}) }
           pub fn wide() -> Int { small(|| 256) }
           pub fn fine() -> Int { stubborn(|_| {}) + small(|| 255) }"#,
    );
    plugin.store.set_limits(Limits::default().with_fuel(50_000));
    assert_eq!(code(plugin.call::<i64>("fail", ())), "arithmetic");
    assert_eq!(plugin.instance.get::<i64>(&mut plugin.store, "turns").unwrap(), 1);
    assert_eq!(plugin.call::<Result<i64, String>>("leave", ()).unwrap(), Err("at 0".into()));
    assert_eq!(code(plugin.call::<i64>("spin", ())), "fuel");
    assert_says(plugin.call::<i64>("wide", ()), "host", "256 is out of range for `u8`");
    assert_eq!(plugin.call::<i64>("fine", ()).unwrap(), 255);
    plugin.assert_no_leak();
}

#[test]
fn callbacks_nest_32_deep_on_a_small_stack() {
    let nest = "pub fn nest(n: Int) { if n > 0 { small(|| { nest(n - 1); 0 }); } }";
    let mut plugin = Plugin::on(&engine(), nest);
    let thread = std::thread::Builder::new().stack_size(2 << 20);
    let codes = thread.spawn(move || [32, 33, 1].map(|n| code(plugin.call::<()>("nest", (n,)))));
    assert_eq!(codes.unwrap().join().unwrap(), ["ok", "depth", "ok"]);
}

#[test]
fn generic_values_pass_through_and_are_released() {
    let mut plugin = Plugin::on(
        &engine(),
        r#"pub fn text(n: Int) -> String { repeat(n, "", |so_far, sign| so_far + sign) }
           pub fn last(n: Int) -> Int { repeat(n, [0; 100], |_, _| [n; 100])[0] }"#,
    );
    assert_eq!(plugin.call::<String>("text", (3,)).unwrap(), "+++");
    plugin.store.set_limits(Limits::default().with_memory(1 << 18));
    assert_eq!(plugin.call::<i64>("last", (2_000,)).unwrap(), 2_000);
    plugin.assert_no_leak();
}

#[test]
fn what_the_host_gives_a_callback_is_as_separate_as_the_signature_says() {
    let lend = |name| {
        HostFunction::new(name, |shares: bool, body: Callback<'_, (&mut Account, &Account)>| {
            let [mut one, two] = if shares { twins() } else { [account(1), account(2)] };
            _ = body.call((&mut one, &two));
        })
    };
    let loosely = lend("loosely").signature("fn(shares: Bool, body: fn(Account^any, &Account))");
    let give = |body: Callback<'_, (Account, &Account)>| {
        let [one, two] = twins();
        _ = body.call((one, &two));
    };
    let view = |body: Callback<'_, (&Account, &Account)>| {
        let [one, two] = twins();
        _ = body.call((&one, &two));
    };
    let builder = builder().declare(lend("lend")).declare(loosely).function("view", view);
    let engine = builder.function("give", give).build().unwrap();
    assert_says(engine.eval::<()>("lend(true, |a, b| {})"), "overlap", "arguments 1 and 2");
    for harmless in ["lend(false, |a, b| {})", "loosely(true, |a, b| {})", "view(|a, b| {})"] {
        assert_eq!(code(engine.eval::<()>(harmless)), "ok", "{harmless}");
    }
    assert_eq!(code(engine.eval::<()>("give(|a, b| {})")), "overlap");
}

#[test]
fn a_written_signature_cannot_let_a_callback_keep_a_loan() {
    let declare = |signature| {
        let lend = HostFunction::new("lend", |_: &Account, _: Callback<'_, (&mut Account,)>| {});
        builder().declare(lend.signature(signature)).build()
    };
    assert_says(declare("fn(a: &Account, f: (fn(Account^{}))^fresh)"), "qualifier", "only lent");
    assert_says(declare("fn(a: &Account, f: (fn(Account^a))^fresh)"), "qualifier", "only lent");
    assert_eq!(code(declare("fn(a: &Account, f: (fn(Account^{fresh, a}))^fresh)")), "ok");
}

#[test]
fn a_backtrace_names_the_host_function_between_two_frames() {
    let relay = |body: Callback<'_, (), i64>| body.call(());
    let engine = Engine::builder().function("relay", relay).build().unwrap();
    let source = "fn divide(n: Int) -> Int { 1 / n }\npub fn f() { relay(|| divide(0)); }";
    let error = Plugin::on(&engine, source).call::<()>("f", ()).unwrap_err();
    let trace = error.diagnostics()[0].notes().last().unwrap();
    let end = "plugin.loz:2:23\n  in relay, a function of the host\n  in f at plugin.loz:2:14";
    assert!(trace.ends_with(end), "{trace}");
}
