//! Plugins in C: the example, and what becomes of a C author's mistakes.

use std::sync::LazyLock;

use lozenge::native::{Grant, HEADER, Library};
use lozenge::{Engine, Grants, Limits, Result, Store, Value};

use crate::support::{PROBE, Project, assert_fails, listen, repository};

static LIBRARY: LazyLock<Library> =
    LazyLock::new(|| Library::load(Project::new().compile(PROBE, "probe", &[])).unwrap());

static ENGINE: LazyLock<Engine> =
    LazyLock::new(|| Engine::builder().native(&LIBRARY).audit(true).build().unwrap());

/// Gives what `body` prints. However it ends, each object must have been dropped exactly once.
fn run(body: &str) -> Result<String> {
    let source = format!("needs spot: Spot; pub fn run() {{ {body} }}");
    let script = ENGINE.compile("test.loz", &source)?;
    let mut store = Store::new(&ENGINE);
    let printed = listen(&mut store);
    let options = Value::Record(vec![("path".into(), "spot".into())]);
    let spot = store.insert_any(LIBRARY.open("spot", &options, &Grant::new("."))?);
    let instance = store.instantiate(&script, Grants::new().with("spot", spot))?;
    let result = instance.call::<()>(&mut store, "run", ());
    store.remove(instance)?;
    assert_eq!((ENGINE.eval::<i64>("c::alive()")?, store.live_objects()), (1, 1));
    drop(store);
    assert_eq!(ENGINE.eval::<i64>("c::alive()")?, 0);
    result.map(|()| printed())
}

/// The example's own manifest and script, beside its library.
fn example(header: &str) -> (Project, String) {
    let project = Project::new();
    project.compile_against(header, "examples/c-plugin/queue.c", "queue", &[]);
    let read =
        |name| std::fs::read_to_string(repository().join("examples/c-plugin").join(name)).unwrap();
    project.write("chores.loz", read("chores.loz"));
    (project, read("lozenge.yaml"))
}

#[test]
fn the_example_runs() {
    run_example(HEADER);
}

/// The header in `released` is that of the first release, and never changes.
#[test]
fn a_plugin_that_was_built_against_the_first_header_runs() {
    run_example(include_str!("fixtures/released/lozenge.h"));
}

#[test]
fn a_plugin_that_was_built_against_a_later_header_is_refused() {
    let (project, manifest) = example(&HEADER.replace("LZ_REVISION 1", "LZ_REVISION 2"));
    let cause = "it needs ABI revision 2, and this host has revision 1";
    assert_fails(project.check(&manifest), "native", cause);
}

fn run_example(header: &str) {
    let (project, manifest) = example(header);
    let mut plugins = project.check(&manifest).unwrap().open().unwrap();
    assert!(plugins.manifest().warnings().is_empty());
    let printed = listen(plugins.store("chores").unwrap());
    plugins.start("chores").unwrap();
    assert_eq!(printed(), "no iron: the queue is full\nfirst of 3: wash\nthen: dry\nthen: fold");
}

#[test]
fn the_example_is_held_to_its_declarations() {
    let (project, manifest) = example(HEADER);
    assert_fails(
        project.check(&manifest.replace("capacity: 3", "capacity: 0")),
        "manifest",
        "at least 1",
    );
    assert_fails(project.check(&manifest.replace(", access: write", "")), "grant", "&Queue");

    project.write("chores.loz", r#"needs jobs: Queue; loop { jobs.push("x".repeat(10_000))?; }"#);
    let roomy = manifest.replace("capacity: 3", "capacity: 1000");
    let mut plugins = project.check(&roomy).unwrap().open().unwrap();
    plugins.store("chores").unwrap().set_limits(Limits::default().with_memory(1 << 20));
    assert_fails(plugins.start("chores"), "memory", "");

    project.write("chores.loz", "needs jobs: Queue; jobs.drain(|job| { jobs.pop(); });");
    assert_fails(project.check(&manifest), "overlap", "jobs");
}

#[test]
fn data_generic_values_and_loans_cross() {
    let body = r#"
        print(c::flip(Point { x: 1, y: 2 }));
        print(c::echo((#{1: [Some(2.5)]}, Ok::<(), String>(()))));
        print(c::same([Ref("a"), Ref("b")]).map(|cell| *cell));
        print(c::lend(|lent| f"{c::alive()} alive"));"#;
    let expected = "Point { x: 2, y: 1 }\n(#{1: [Some(2.5)]}, Ok(()))\n[\"a\", \"b\"]\n2 alive";
    assert_eq!(run(body).unwrap(), expected);
    assert_fails(run("c::lend(|lent| lent);"), "escape", "");
}

#[test]
fn a_moved_object_is_the_plugins_to_drop() {
    let script =
        ENGINE.compile("close.loz", "pub fn close(move spot: Spot) -> Bool { spot.close() }");
    let mut store = Store::new(&ENGINE);
    let instance = store.instantiate(&script.unwrap(), Grants::new()).unwrap();
    let options = Value::Record(vec![("path".into(), "spot".into())]);
    let spot = store.insert_any(LIBRARY.open("spot", &options, &Grant::new(".")).unwrap());
    assert!(instance.call::<bool>(&mut store, "close", (spot,)).unwrap());
    drop(store);
    assert_eq!(ENGINE.eval::<i64>("c::alive()").unwrap(), 0);
}

#[test]
fn an_object_that_grows_past_the_limit_fails_its_own_call() {
    let script = ENGINE.compile("swell.loz", "pub fn swell(spot: Spot) { spot.swell(); }").unwrap();
    let options = Value::Record(vec![("path".into(), "spot".into())]);
    let swell = |limit| {
        let mut store = Store::new(&ENGINE);
        store.set_limits(Limits::default().with_memory(limit));
        let instance = store.instantiate(&script, Grants::new())?;
        let spot = store.insert_any(LIBRARY.open("spot", &options, &Grant::new("."))?);
        instance.call::<()>(&mut store, "swell", (spot,))
    };
    swell(32 << 20).unwrap();
    assert_fails(swell(8 << 20), "memory", "");
}

#[test]
fn a_mistake_fails_the_call_and_leaks_nothing() {
    let causes = [
        "returned no result",
        "gave no reason",
        "told you",
        "expected the `Tuple`",
        "not one of its callbacks",
        "gave 2 arguments to a callback of 0",
        "expected `String`, found an `Int`",
        "not UTF-8",
        "a pointer is null",
        "unknown kind 99",
        "odd number of items",
        "expected plain data, found a `Spare`",
        "gave no reason",
        "levels deep",
    ];
    for (number, cause) in causes.into_iter().enumerate() {
        assert_fails(run(&format!("blunder({number}, || ());")), "host", cause);
    }
    assert_fails(run(r#"c::cast(1, "text");"#), "host", "the same type parameter");
}

#[test]
fn a_failed_script_is_not_run_again() {
    let body = r#"print(attempt(|t| c::insist(|| { print("once"); t.throw("out"); })));"#;
    assert_eq!(run(body).unwrap(), "once\nErr(\"out\")");
}

#[test]
fn a_careless_signature_cannot_alias_an_object() {
    assert_fails(run("spot.both(spot);"), "host", "already in use");
}

#[test]
fn an_object_of_another_plugin_is_not_passed_on() {
    let other =
        Library::load(Project::new().compile(PROBE, "other", &[r#"TYPE="Other""#])).unwrap();
    let script =
        ENGINE.compile("close.loz", "pub fn close(move spot: Spot) -> Bool { spot.close() }");
    let mut store = Store::new(&ENGINE);
    let instance = store.instantiate(&script.unwrap(), Grants::new()).unwrap();
    let options = Value::Record(vec![("path".into(), "spot".into())]);
    let spot = store.insert_any(other.open("spot", &options, &Grant::new(".")).unwrap());
    assert_fails(instance.call::<bool>(&mut store, "close", (spot,)), "host", "with the same name");
}

#[test]
fn a_path_in_a_footprint_meets_the_hosts_own() {
    let project = Project::new();
    let options = Value::Record(vec![("path".into(), "inner/file".into())]);
    let spot = LIBRARY.open("spot", &options, &Grant::new(project.path(""))).unwrap();
    let meets =
        |path| spot.footprint().meets(&lozenge::Footprint::path(project.path(path)).unwrap());
    assert_eq!([meets("inner"), meets("inner/file"), meets("inner/other")], [true, true, false]);
}

#[test]
fn a_plugin_cannot_make_a_never() {
    assert_eq!(run("print(c::conjure([]));").unwrap(), "[]");
    assert_fails(run("c::conjure([()]);"), "host", "expected `Never`");
    assert_fails(run("c::diverge(|| {});"), "host", "it returned no result");
}
