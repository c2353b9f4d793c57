//! Handlers and opaque values must behave the same in a plugin, in Rust or in C, as they do linked
//! into the host.

use std::sync::LazyLock;

use lozenge::native::Library;
use lozenge::{Engine, Grants, Handler, Limits, Result, Store};

use crate::members::{RUST, fail, prints};
use crate::support::{Project, assert_fails, listen};

const BUS: &str = "tests/tests/native/fixtures/bus.c";

static C: LazyLock<Engine> = LazyLock::new(|| {
    let library = Library::load(Project::new().compile(BUS, "bus", &[])).unwrap();
    Engine::builder().native(&library).audit(true).build().unwrap()
});

fn engines() -> impl Iterator<Item = &'static Engine> {
    RUST.iter().chain([&*C])
}

/// Gives what a script with a `bus` prints. However it ends, it must leave nothing behind.
fn run(engine: &Engine, source: &str) -> Result<String> {
    let script = engine.compile("test.loz", &format!("let bus = Bus::new(); {source}"))?;
    let mut store = Store::new(engine);
    store.set_limits(Limits::default().with_memory(1 << 20).with_fuel(1_000_000));
    let printed = listen(&mut store);
    let result = store.instantiate(&script, Grants::new()).and_then(|it| store.remove(it));
    store.collect();
    assert_eq!((store.live_objects(), C.eval::<i64>("owed()")?), (0, 0));
    result.map(|()| printed())
}

fn in_rust(source: &str) -> impl Iterator<Item = Result<String>> {
    RUST.iter().map(move |engine| run(engine, source))
}

fn everywhere(source: &str) -> impl Iterator<Item = Result<String>> {
    engines().map(move |engine| run(engine, source))
}

#[test]
fn a_plugin_keeps_handlers_and_runs_them() {
    let source = r#"
        let mut heard = [];
        bus.on(|n| { heard.push(n); n });
        bus.bind(Keys { bound: #{ "j": |n| n * 10 }, fallback: Some(|n| n * 100) });
        print((bus.emit(1), bus.emit(2), heard));
        bus.clear();
        print(bus.emit(3));"#;
    prints(everywhere(source), "(111, 222, [1, 2])\n0");
    prints(in_rust("bus.bind(Keys { fallback: Some(|n| n) }); print(bus.emit(4));"), "4");
}

#[test]
fn a_handler_can_view_what_the_function_views() {
    let source = |n| {
        format!(
            "bus.on(|n| if n == 0 {{ 0 }} else {{ bus.emit(n - 1) + 1 }}); print(bus.emit({n}));"
        )
    };
    prints(everywhere(&source(3)), "3");
    fail(everywhere(&source(40)), "depth", "nested more than 32 deep");
}

#[test]
fn a_plugin_lends_to_a_handler() {
    let source = "
        bus.command(|bus| { if bus.save() < 3 { bus.run(); } });
        bus.run();
        print((bus.save(), bus.save(Some(Bus::new()))));";
    prints(everywhere(source), "(4, 6)");
    prints(everywhere("bus.command(|bus| bus.clear()); bus.run(); print(1);"), "1");
    fail(everywhere("bus.command(|_| { bus.save(); }); bus.run();"), "overlap", "");
    fail(everywhere("bus.save(Some(bus));"), "overlap", "");
    let keeps = "let mut kept = None; bus.command(|lent| { kept = Some(lent); });";
    fail(everywhere(keeps), "escape", "");
}

#[test]
fn the_checker_knows_that_a_plugins_function_runs_handlers() {
    let source = |lent| {
        format!(
            "let mut runs = 0; let mut other = 0;
             fn count(n: &mut Int, bus: &Bus) {{ bus.emit(0); n += 1; }}
             bus.on(|_| {{ runs += 1; 0 }});
             count(&mut {lent}, Bus::new());
             print(other);"
        )
    };
    fail(everywhere(&source("runs")), "overlap", "");
    prints(everywhere(&source("other")), "1");
}

#[test]
fn a_plugin_can_survive_a_handlers_failure_but_not_a_spent_limit() {
    let listeners = r#"bus.on(|n| 1 / n); bus.on(|n| n); bus.on(|n| [1][n - 1]);"#;
    let source = format!("{listeners} print(bus.try_emit(0));");
    prints(everywhere(&source), r#"["arithmetic", "index"]"#);
    fail(everywhere(&format!("{listeners} bus.emit(0);")), "arithmetic", "1 / n");
    fail(everywhere(&format!("{listeners} bus.emit(2);")), "index", "[1][n - 1]");
    fail(everywhere("bus.on(|_| loop {}); bus.try_emit(0);"), "fuel", "");
}

#[test]
fn kept_handlers_count_as_memory() {
    fail(in_rust("let f = |n| n; for _ in 0..10_000 { bus.on(f); }"), "memory", "");
    prints(in_rust("let f = |n| n; for _ in 0..7_000 { bus.on(f); bus.clear(); }"), "");
}

#[test]
fn a_plugin_knows_whose_call_and_whose_handler_it_has() {
    let source = "
        needs theirs: fn(Int) -> Int;
        let bus = Bus::new();
        bus.on(theirs); bus.on(|n| n); bus.on(|n| n);
        pub fn census() -> (Int, Int, List<String>) { (bus.census().0, bus.census().1, bus.try_emit(0)) }";
    for engine in engines() {
        let mut store = Store::new(engine);
        let maker = engine.compile("a.loz", "pub let listener = |n: Int| n;").unwrap();
        let maker = store.instantiate(&maker, Grants::new()).unwrap();
        let theirs: Handler<(i64,), i64> = maker.get(&mut store, "listener").unwrap();
        let script = engine.compile("b.loz", source).unwrap();
        let owner = store.instantiate(&script, Grants::new().with("theirs", theirs)).unwrap();
        let census = |store: &mut Store| owner.call::<(i64, i64, Vec<String>)>(store, "census", ());
        assert_eq!(census(&mut store).unwrap(), (2, 0, vec![]));
        store.remove(maker).unwrap();
        assert_eq!(census(&mut store).unwrap(), (2, 1, vec!["stale".into()]));
    }
}

#[test]
fn opaque_values_are_plain_data() {
    let source = r#"
        let (a, b) = (Tag::new("a"), Tag::new("b"));
        let mut sorted = [b, a + b, a];
        sorted.sort();
        let places = #{ a: 1, b: 2 };
        print((sorted, a == Tag::new("a"), a == b, a < b, places[Tag::new("b")], (a + b).text()));
        print(route(Route { to: Some(a), via: [b, a] }));
        print(f"{Tag::new("x".repeat(100))}".len());"#;
    let expected = r#"([Tag("a"), Tag("ab"), Tag("b")], true, false, true, 2, "ab")
Route { to: Some(Tag("a")), via: [Tag("b"), Tag("a")] }
107"#;
    prints(everywhere(source), expected);
    prints(in_rust("let mut r = Ratio::HALF; r.double(); print(r);"), "Ratio(1.0)");
    fail(in_rust("let mut r = Ratio::HALF; r.double(); print(r < Ratio::HALF);"), "host", "order");
}

#[test]
fn a_mistake_with_them_fails_the_call_and_leaks_nothing() {
    for (number, cause) in [
        (0, "expected `Int`, found an opaque value"),
        (1, "is not declared as `reentrant`"),
        (2, "expected an owned `Tag`"),
    ] {
        assert_fails(run(&C, &format!("bus.on(|n| n); bus.blunder({number});")), "host", cause);
    }
    assert_fails(run(&C, "bus.run();"), "host", "a null handler");
}

#[test]
fn a_declaration_that_cannot_be_kept_to_is_refused() {
    let project = Project::new();
    let row = |text: &str| format!("EXTRA=.signature = {text:?}, .call = route");
    for (define, cause) in [
        ("EQUALS=NULL".into(), "`Tag` is opaque, but has no `equals`"),
        (row("fn keep<A>(f: (fn(A))^*host)"), "keeps a generic value"),
        (row("fn keep(f: (fn(Iter<Int>))^*host)"), "a handler can take no `Iter`"),
        (row("fn keep(f: (fn() -> Bus)^*host)"), "cannot cross the ABI"),
        (row("fn keys() -> Keys"), "cannot cross the ABI"),
    ] {
        assert_fails(Library::load(project.compile(BUS, "bus", &[&define])), "native", cause);
    }
}
