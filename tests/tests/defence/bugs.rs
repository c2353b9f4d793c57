//! A broken invariant is an error with the code `internal`, and ends the use of its store.

use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use lozenge::{
    Abort, Callback, Engine, EngineBuilder, FromScript, Grants, Handler, Instance, IntoScript,
    Module, ModuleLoader, Modules, Reader, Result, Session, Store, Type, Writer, Written,
};
use lozenge_lang::check::{self, Loader, Request};
use lozenge_lang::hir::{ExprId, ExprKind};
use lozenge_lang::source::Source;

use crate::{Counter, Pen};

/// A number that passes for a string, as one could after a bug in the checker.
struct Forged;

impl IntoScript for Forged {
    const TYPE: Type = <String as IntoScript>::TYPE;

    fn into_script(self, writer: Writer<'_>) -> Result<Written> {
        7.into_script(writer)
    }
}

fn builder() -> EngineBuilder {
    Engine::builder()
        .resource::<Pen>()
        .resource::<Counter>()
        .function("forged", || Forged)
        .function("length", |text: &str| text.len())
        .function("ignoring", |body: Callback<'_, ()>| body.call(()).is_ok())
        .async_function("later", || async {})
}

const SCRIPT: &str = r#"
    pub let one = 1;
    pub fn fine() -> Int { 1 }
    pub fn handler() -> fn() { broken }
    pub fn broken() { print(forged() + "!"); }
    pub fn in_an_argument() { length(forged()); }
    pub fn in_the_result() -> String { forged() }
    pub fn in_a_callback() { ignoring(broken); }
    pub fn after_a_wait() { later(); broken(); }
    pub fn on_the_left() { par(broken, || loop {}); }
    pub fn on_the_right() { par(|| loop {}, || par(|| loop {}, broken)); }
    pub fn beside_a_loan(c: Counter) { let part = c.part(); par(broken, || loop { part.set(1); }); }
"#;

fn start(builder: EngineBuilder) -> (Engine, Store, Instance) {
    let engine = builder.build().unwrap();
    let mut store = Store::new(&engine);
    let instance = store.instantiate(&engine.compile("a.loz", SCRIPT).unwrap(), Grants::new());
    (engine, store, instance.unwrap())
}

fn block_on<R>(future: impl Future<Output = R>) -> R {
    let mut future = pin!(future);
    loop {
        if let Poll::Ready(result) = future.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
            return result;
        }
    }
}

#[track_caller]
fn assert_bug<T>(result: Result<T>) {
    let error = result.err().expect("an error");
    assert!(error.code() == "internal" && !error.is_refusal(), "{error}");
    assert!(error.to_string().contains("please report it"), "{error}");
}

/// `breaks` must meet a bug, after which the store must refuse all but to give its resources back.
#[track_caller]
fn assert_damages(
    builder: EngineBuilder,
    breaks: impl FnOnce(&Engine, &mut Store, Instance) -> Result<()>,
) {
    let (engine, mut store, plugin) = start(builder);
    let pen = store.insert(Pen(4));
    assert_bug(breaks(&engine, &mut store, plugin));
    let script = engine.compile("b.loz", "").unwrap();
    assert_bug(plugin.call::<i64>(&mut store, "fine", ()));
    assert_bug(block_on(plugin.call_async::<i64>(&mut store, "fine", ())));
    assert_bug(plugin.get::<i64>(&mut store, "one"));
    assert_bug(store.instantiate(&script, Grants::new()));
    assert_bug(block_on(store.instantiate_async(&script, Grants::new())));
    assert_bug(store.reload(plugin, &script, Grants::new()));
    assert_bug(store.remove(plugin));
    store.collect();
    store.insert(Pen(0));
    assert_eq!(store.remove(pen).unwrap().0, 4);
}

#[test]
fn a_bug_in_a_call() {
    for name in ["broken", "in_an_argument", "in_a_callback"] {
        assert_damages(builder(), |_, store, plugin| plugin.call(store, name, ()));
    }
    assert_damages(builder(), |_, store, plugin| {
        plugin.call::<String>(store, "in_the_result", ()).map(drop)
    });
    for name in ["broken", "after_a_wait"] {
        assert_damages(builder(), |_, store, plugin| block_on(plugin.call_async(store, name, ())));
    }
    assert_damages(builder(), |_, store, plugin| {
        plugin.call::<Handler<()>>(store, "handler", ()).unwrap().call(store, ())
    });
}

#[test]
fn a_bug_in_a_top_level() {
    let script = |engine: &Engine| engine.compile("b.loz", "print(forged());").unwrap();
    assert_damages(builder(), |engine, store, _| {
        store.instantiate(&script(engine), Grants::new()).map(drop)
    });
    assert_damages(builder(), |engine, store, plugin| {
        store.reload(plugin, &script(engine), Grants::new()).map(drop)
    });
    assert_damages(builder(), |engine, store, plugin| {
        block_on(store.reload_async(plugin, &script(engine), Grants::new())).map(drop)
    });
    assert_bug(builder().build().unwrap().eval::<String>("forged()"));
}

#[test]
fn a_bug_stops_every_branch() {
    let forking = || builder().threads(4).force_forks();
    for name in ["on_the_left", "on_the_right"] {
        assert_damages(forking(), |_, store, plugin| plugin.call(store, name, ()));
    }
    let mut counter = Counter::default();
    assert_damages(forking(), |_, store, plugin| {
        let result = plugin.call(store, "beside_a_loan", (&mut counter,));
        assert_eq!(Arc::strong_count(&counter.0), 1, "what was made from the loan is gone");
        result
    });
}

#[test]
fn a_bug_in_a_session() {
    let store = Store::new(&builder().build().unwrap());
    let mut session = Session::new(store, Grants::new(), Box::new(Modules::new()));
    assert_bug(session.run("forged()"));
    assert_bug(session.run("1"));
}

#[test]
fn a_bug_in_the_compiler() {
    let engine = Engine::new();
    let mut analysis = engine.analyse("a.loz", "print(1);", &Modules::new(), false);
    for expr in analysis.program.exprs.values_mut() {
        expr.kind = ExprKind::Deref(ExprId(u32::MAX));
    }
    assert_bug(engine.accept(analysis));
}

/// Host code that panics wherever it is called.
struct Faulty;

impl Loader for Faulty {
    fn load(&self, _: &[&str]) -> Result<Option<Source>, String> {
        panic!("out of order")
    }
}

impl ModuleLoader for Faulty {
    fn load(&self, _: &[&str]) -> Result<Option<Module>, String> {
        panic!("out of order")
    }
}

impl IntoScript for Faulty {
    const TYPE: Type = <i64 as IntoScript>::TYPE;

    fn into_script(self, _: Writer<'_>) -> Result<Written> {
        panic!("out of order")
    }
}

impl FromScript for Faulty {
    const TYPE: Type = <i64 as IntoScript>::TYPE;

    fn from_script(_: Reader<'_>) -> Result<Faulty> {
        panic!("out of order")
    }
}

#[test]
fn a_panic_in_the_checker() {
    let (engine, entry) = (Engine::new(), [Arc::new(Source::new("a.loz", "use other;"))]);
    assert_bug(engine.accept(check::check(Request::new(engine.library(), &Faulty, &entry))));
}

#[test]
fn a_panic_of_the_host_is_no_bug_and_damages_nothing() {
    let other = builder().build().unwrap();
    let elsewhere = move || Ok::<_, Abort>(other.eval::<String>("forged()")?);
    let engine = Engine::builder().function("elsewhere", elsewhere).build().unwrap();
    let source = "pub fn same(n: Int) -> Int { n } pub fn away() { elsewhere(); }";
    let mut store = Store::new(&engine);
    let plugin =
        store.instantiate(&engine.compile("a.loz", source).unwrap(), Grants::new()).unwrap();
    let needy = engine.compile("b.loz", "needs n: Int;").unwrap();
    let failures = [
        plugin.call::<i64>(&mut store, "same", (Faulty,)).err(),
        plugin.call::<Faulty>(&mut store, "same", (1,)).err(),
        plugin.call::<()>(&mut store, "away", ()).err(),
        store.instantiate(&needy, Grants::new().with("n", Faulty)).err(),
    ];
    assert_eq!(failures.map(|it| it.unwrap().code()), ["host"; 4]);
    assert_eq!(plugin.call::<i64>(&mut store, "same", (1,)).unwrap(), 1);
    let refusal = engine.compile_with("c.loz", "use other;", &Faulty).unwrap_err();
    assert!(refusal.is_refusal() && refusal.to_string().contains("out of order"), "{refusal}");
}
