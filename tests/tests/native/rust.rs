//! A `#[resource]` block must behave the same in a plugin as it does linked into the host.

use std::sync::LazyLock;
use std::time::Duration;

use lozenge::native::Grant;
use lozenge::{AnyResource, Engine, Grants, Instance, Limits, Result, Store, Value};

use crate::plugin::{self, Options, Pool};
use crate::support::{Project, RUST_PLUGIN, assert_fails, listen};

/// One of the two ways to get the plugin's declarations.
struct Way {
    engine: Engine,
    open: fn(&str) -> AnyResource,
}

static LOADED: LazyLock<Way> = LazyLock::new(|| Way {
    engine: Engine::builder().native(&RUST_PLUGIN).audit(true).build().unwrap(),
    open: |name| {
        let options = Value::Record(vec![("name".into(), name.into())]);
        RUST_PLUGIN.open("pool", &options, &Grant::new(".")).unwrap()
    },
});

static LINKED: LazyLock<Way> = LazyLock::new(|| Way {
    engine: plugin::declarations().audit(true).build().unwrap(),
    open: |name| {
        let options = Options { name: name.into(), size: None };
        AnyResource::new(Pool::open(options, &Grant::new(".")).unwrap())
    },
});

impl Way {
    fn start(&self, store: &mut Store, source: &str) -> Result<Instance> {
        let state =
            "pub fn state() -> (String, Int, Int) { (pool.name(), pool.size(), pool.alive()) }";
        let script =
            self.engine.compile("test.loz", &format!("needs pool: Pool; {state}\n{source}"))?;
        let pool = store.insert_any((self.open)("p"));
        store.instantiate(&script, Grants::new().with("pool", pool))
    }
}

/// Runs `body`, and gives `check` what it printed, and the pool's name and size afterwards. However
/// it ended, every token must have been dropped and nothing but the pool may stay in the heap.
#[track_caller]
fn run(limits: Limits, body: &str, check: impl Fn(Result<String>, &str, i64)) {
    for way in [&LINKED, &LOADED] {
        let mut store = Store::new(&way.engine);
        let printed = listen(&mut store);
        let instance = way.start(&mut store, &format!("pub fn run() {{ {body} }}")).unwrap();
        store.set_limits(limits);
        let result = instance.call::<()>(&mut store, "run", ());
        store.set_limits(Limits::default());
        let (name, size, alive): (String, i64, i64) =
            instance.call(&mut store, "state", ()).unwrap();
        store.remove(instance).unwrap();
        assert_eq!((alive, store.live_objects()), (0, 1));
        check(result.map(|()| printed()), &name, size);
    }
}

#[track_caller]
fn prints(body: &str, expected: &str) {
    run(Limits::default(), body, |printed, _, _| assert_eq!(printed.unwrap(), expected));
}

#[track_caller]
fn fails(limits: Limits, body: &str, code: &str, words: &str) {
    run(limits, body, |result, _, _| drop(assert_fails(result, code, words)));
}

#[test]
fn the_declarations_and_their_docs_are_the_same() {
    let lines = |way: &Way| {
        let mut lines: Vec<_> = way.engine.definitions().lines().map(String::from).collect();
        lines.sort();
        lines
    };
    assert_eq!(lines(&LOADED), lines(&LINKED));
    assert!(LOADED.engine.definitions().contains("/// What the manifest calls it."));
}

#[test]
fn plain_data_of_every_shape_comes_back_equal() {
    let body = r#"
        let sample = Sample {
            numbers: (Int::MIN, -0.5, true),
            text: "a\0é",
            bytes: "xyz".as_bytes(),
            maybe: [None, Some(None), Some(Some(()))],
            map: #{"": [], "k": [1, 2]},
            set: [1, 2].to_set(),
            outcomes: [Ok(1), Err("no")],
        };
        let two = Tree::Two(Tree::Leaf, Tree::One(Tree::Leaf));
        let tree = Tree::Many { label: "root", children: [two, Tree::Leaf] };
        assert_eq(probe::sample(sample), sample);
        assert_eq(probe::any::<Sample>(sample), sample);
        assert_eq(probe::tree(tree), tree);
        print(probe::any::<(Tree, Range)>((tree, 1..=3)) == (tree, 1..=3));"#;
    prints(body, "true");
}

#[test]
fn nesting_is_bounded() {
    let body = |depth| {
        let grow = format!("for _ in 0..{depth} {{ tree = Tree::Two(Tree::Leaf, tree); }}");
        format!("let mut tree = Tree::Leaf; {grow} print(probe::tree(tree) == tree);")
    };
    prints(&body(500), "true");
    fails(Limits::default(), &body(600), "depth", "levels deep");
}

#[test]
fn a_value_that_does_not_fit_fails_the_call() {
    fails(Limits::default(), "probe::byte(256);", "host", "256 is out of range for `u8`");
    fails(Limits::default(), r#"probe::any::<List<Int>>((1, "two"));"#, "host", "at `[1]`");
    fails(Limits::default(), r#"probe::port("http");"#, "host", "invalid digit");
}

#[test]
fn resources_cross_by_view_exclusively_and_by_move() {
    let body = "
        let (one, two) = (pool.loose(1), pool.loose(2));
        let sum = pool.loose(10);
        sum.absorb(pool.loose(20));
        print((pool.alive(), pool.is(pool), one.value() + two.value()));
        print(sum.spend(1));
        print(pool.peek().value());";
    prints(body, "(3, true, 3)\n31\n0");
}

#[test]
fn resources_come_back_inside_containers() {
    let body = r#"
        let (list, map) = pool.several().unwrap();
        print((list.map(|it| it.value()), map["a"].unwrap().value(), map["b"].is_none()));"#;
    prints(body, "([1, 2], 3, true)");
}

#[test]
fn resources_are_dropped_when_a_conversion_fails() {
    fails(Limits::default(), "pool.unfit();", "host", "out of range");
    fails(Limits::default(), "pool.loose(1).spend(256);", "host", "out of range");
}

#[test]
fn callbacks_get_loans_and_give_generic_results() {
    let body = r#"
        let cell = pool.write(|pen, token| {
            pen.add("a");
            pen.pass(|same| same.add("b")).unwrap();
            pen.add("c");
            Ref(token.copy().value())
        });
        print(*cell.unwrap());
        print(pool.fold(4, "", |text, n| f"{text}{n}"));
        print(pool.give(|token| token.value()));"#;
    run(Limits::default(), body, |printed, name, _| {
        assert_eq!((&*printed.unwrap(), name), ("7\nOk(\"0123\")\nOk(9)", "pabc"));
    });
}

#[test]
fn a_failure_or_a_throw_goes_through_the_plugin() {
    fails(
        Limits::default(),
        "pool.write(|pen, token| [1][token.value()]);",
        "index",
        "out of bounds",
    );
    prints(
        r#"print(attempt(|t| { pool.write(|pen, token| { t.throw("out"); }); }));"#,
        r#"Err("out")"#,
    );
}

#[test]
fn scripts_are_checked_against_the_signatures() {
    for way in [&LINKED, &LOADED] {
        for (source, code) in [
            ("pool.write(|pen, token| pen);", "escape"),
            ("pool.write(|pen, token| pool.size());", "overlap"),
            ("let token = pool.loose(1); token.spend(0); token.value();", "moved"),
            ("pool.peek().absorb(pool.loose(1));", "immutable"),
        ] {
            assert_fails(way.start(&mut Store::new(&way.engine), source), code, "");
        }
    }
}

#[test]
fn a_panic_fails_that_call_and_nothing_else() {
    fails(
        Limits::default(),
        r#"probe::explode("boom");"#,
        "host",
        "`probe::explode` panicked: boom",
    );
    run(Limits::default(), "pool.grow_and_explode();", |result, _, size| {
        assert_fails(result, "host", "panicked: after growing");
        assert_eq!(size, 1);
    });
    prints("{ let unlucky = pool.token(13); } print(pool.alive());", "0");
}

#[test]
fn the_limits_reach_into_the_plugin() {
    let small = Limits::default().with_memory(1 << 20);
    for body in ["probe::zeros(2_000_000);", "pool.grow(2_000_000);", "probe::reserve(2_000_000);"]
    {
        fails(small, body, "memory", "");
    }
    let body =
        "print((probe::zeros(600_000).len(), probe::reserve(100_000), probe::has_deadline()));";
    run(small, body, |printed, _, _| assert_eq!(printed.unwrap(), "(600000, true, false)"));
    fails(Limits::default().with_fuel(50_000), "probe::spin();", "fuel", "50000");
    let brief = Limits::default().with_time(Duration::from_millis(20));
    fails(brief, "assert(probe::has_deadline()); probe::spin();", "timeout", "time limit");
}

#[test]
fn another_thread_can_cancel_a_plugin_function() {
    let mut store = Store::new(&LOADED.engine);
    let instance = LOADED.start(&mut store, "pub fn run() { print(1); probe::spin(); }").unwrap();
    let (started, running) = std::sync::mpsc::channel();
    store.on_print(move |_| started.send(()).unwrap());
    let canceller = store.canceller();
    let watcher = std::thread::spawn(move || running.recv().map(|()| canceller.cancel()));
    assert_fails(instance.call::<()>(&mut store, "run", ()), "timeout", "cancelled");
    watcher.join().unwrap().unwrap();
}

#[test]
fn footprints_decide_overlap() {
    let script = LOADED.engine.compile("two.loz", "needs a: Pool; needs b: Pool;").unwrap();
    let grant = |other| {
        let mut store = Store::new(&LOADED.engine);
        let [a, b] = ["one", other].map(|name| store.insert_any((LOADED.open)(name)));
        store.instantiate(&script, Grants::new().with("a", a).with("b", b))
    };
    grant("two").unwrap();
    assert_fails(grant("one"), "overlap", "");
}

#[test]
fn a_result_reaches_its_arguments_unless_it_is_fresh() {
    let source = "
        pub fn token(pool: &Pool) -> Token { pool.token(1) }
        pub fn loose(pool: &Pool) -> Token { pool.loose(1) }
        pub fn apart(pool: Pool, token: Token) {}";
    let mut store = Store::new(&LOADED.engine);
    let script = LOADED.engine.compile("made.loz", source).unwrap();
    let instance = store.instantiate(&script, Grants::new()).unwrap();
    let pool = store.insert_any((LOADED.open)("p"));
    let mut apart = |maker| {
        let token: lozenge::Handle<plugin::Token> =
            instance.call(&mut store, maker, (pool,)).unwrap();
        instance.call::<()>(&mut store, "apart", (pool, token))
    };
    apart("loose").unwrap();
    assert_fails(apart("token"), "overlap", "");
}

#[test]
fn one_plugin_serves_many_threads() {
    let source = "
        pub fn work(n: Int) -> Int {
            pool.grow(1);
            pool.fold(n, 0, |sum, at| sum + probe::byte(at)).unwrap() + pool.loose(n).spend(0)
        }";
    let worker = |n: i64| {
        // The objects are made on this thread, used on another, and dropped on this one.
        let mut store = Store::new(&LOADED.engine);
        let instance = LOADED.start(&mut store, source).unwrap();
        std::thread::spawn(move || {
            for _ in 0..50 {
                assert_eq!(
                    instance.call::<i64>(&mut store, "work", (n,)).unwrap(),
                    n * (n + 1) / 2
                );
            }
            (store, instance)
        })
    };
    for thread in [1, 2, 3, 4].map(worker) {
        let (mut store, instance) = thread.join().unwrap();
        let state: (String, i64, i64) = instance.call(&mut store, "state", ()).unwrap();
        assert_eq!(state, ("p".into(), 50, 0));
    }
}

#[test]
fn both_sides_of_a_par_can_view_a_sync_object() {
    let engine = Engine::builder().native(&RUST_PLUGIN).threads(2).build().unwrap();
    let source = "
        needs pool: &Pool;
        fn work() -> Int { (0..3000).map(|_| pool.name().len()).sum() }
        pub fn run() -> (Int, Int) { par(|| work(), || work()) }";
    let mut store = Store::new(&engine);
    let grants = Grants::new().view("pool", store.insert_any((LOADED.open)("ab")));
    let instance = store.instantiate(&engine.compile("par.loz", source).unwrap(), grants).unwrap();
    assert_eq!(instance.call::<(i64, i64)>(&mut store, "run", ()).unwrap(), (6000, 6000));
}

#[test]
fn a_constructor_takes_the_options_of_a_manifest() {
    let project = Project::new();
    project.write("main.loz", "needs pool: &Pool; pub let seen = (pool.name(), pool.size());");
    let check = |options: &str| {
        project.check(&format!(
            "version: 1\nnatives: [{{ path: {:?} }}]\ncapabilities:\n  it: {{ type: pool, {options} }}\n\
             plugins:\n  main: {{ script: main.loz, grants: {{ pool: it }} }}",
            RUST_PLUGIN.path()
        ))
    };
    let mut plugins = check("name: 1.10, size: 3").unwrap().open().unwrap();
    let instance = plugins.start("main").unwrap();
    let seen: (String, i64) = instance.get(plugins.store("main").unwrap(), "seen").unwrap();
    assert_eq!(seen, ("1.10".into(), 3));

    for (options, code, words) in [
        ("size: 3", "manifest", "the key `name` is missing"),
        ("name: a, sise: 3", "manifest", "did you mean `size`?"),
        ("name: a, acces: write", "manifest", "did you mean `access`?"),
        ("name: a, access: all", "manifest", "expected `read` or `write`"),
        ("name: a, size: big", "manifest", "expected a whole number"),
        ("name: a, size: -1", "manifest", "out of range"),
        ("name: ''", "manifest", "the name is empty"),
        ("name: cursed", "manifest", "panicked: the plan is cursed"),
    ] {
        assert_eq!(assert_fails(check(options), code, words).diagnostics()[0].line(), Some(4));
    }
}
