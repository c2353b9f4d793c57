//! A new script takes the place of a running one.

use lozenge::{Grants, Limits, Modules, Reload, Result};

use crate::fixtures::*;

fn reload(plugin: &mut Plugin, source: &str, grants: Grants) -> Result<Reload> {
    plugin.store.reload(plugin.instance, &engine().compile("new.loz", source)?, grants)
}

#[test]
fn plain_state_carries_over_where_the_whole_shape_matches() {
    let mut plugin = Plugin::new(
        r#"struct Inner { n: Int } struct Outer { inner: List<Inner> } enum Mode { On, Off }
           let mut same = #{"a": [Mode::Off]};
           let mut reshaped = Outer { inner: [] };
           let mut retyped = 1;
           let mut gone = 1;
           let mut tracked = Ref(1);
           let constant = 1;
           pub fn change() { same["b"] = []; }"#,
    );
    plugin.call::<()>("change", ()).unwrap();
    let new = r#"enum Mode { On, Off } struct Inner { n: Float } struct Outer { inner: List<Inner> }
                 let mut added = 2;
                 let mut same: Map<String, List<Mode>> = #{};
                 let mut reshaped = Outer { inner: [] };
                 let mut retyped = "2";
                 let mut tracked = Ref(2);
                 let constant = 2;
                 pub fn show() -> String { f"{same} {retyped} {*tracked} {constant} {added}" }"#;
    let report = reload(&mut plugin, new, Grants::new()).unwrap();
    assert_eq!(report.kept(), ["same"]);
    assert_eq!(report.dropped(), ["gone", "reshaped", "retyped", "tracked"]);
    assert_eq!(plugin.call::<String>("show", ()).unwrap(), r#"#{"a": [Off], "b": []} 2 2 2 2"#);
    plugin.assert_no_leak();
}

#[test]
fn the_old_script_stays_if_the_new_one_is_refused_or_fails() {
    let mut store = store();
    let bus = store.insert(Bus::default());
    let grants = || Grants::new().with("bus", bus);
    let old = "needs bus: Bus; bus.on(|_| 1); pub fn version() -> Int { 1 }";
    let mut plugin = Plugin::granted(store, old, grants());
    let handlers = |plugin: &mut Plugin| -> Vec<_> {
        let handlers = plugin.store.get(bus).unwrap().handlers.clone();
        handlers.iter().map(|it| code(it.call(&mut plugin.store, (&mut account(0),)))).collect()
    };
    assert_eq!(code(reload(&mut plugin, "needs other: Bus;", grants())), "grant");
    assert_eq!(
        code(reload(&mut plugin, "needs bus: Bus; bus.on(|_| 2); [0][1];", grants())),
        "index"
    );
    assert_eq!(plugin.call::<i64>("version", ()).unwrap(), 1);
    assert_eq!(handlers(&mut plugin), ["ok", "stale"]);

    reload(&mut plugin, "needs bus: Bus; bus.on(|_| 3);", grants()).unwrap();
    assert_eq!(handlers(&mut plugin), ["stale", "stale", "ok"]);
}

#[test]
fn a_function_that_was_looked_up_follows_the_reload() {
    let mut plugin = Plugin::new("pub fn version() -> Int { 1 }");
    let version = plugin.instance.function::<(), i64>(&plugin.store, "version").unwrap();
    reload(&mut plugin, "fn first() {} pub fn version() -> Int { 2 }", Grants::new()).unwrap();
    assert_eq!(version.call(&mut plugin.store, ()).unwrap(), 2);
    reload(&mut plugin, r#"pub fn version() -> String { "3" }"#, Grants::new()).unwrap();
    assert_eq!(code(version.call(&mut plugin.store, ())), "type");
}

#[test]
fn a_variable_that_was_moved_has_nothing_to_carry() {
    let mut plugin = Plugin::new(r#"let mut text = "a"; let grow = move || { text += "b"; };"#);
    let new = r#"let mut text = "new"; pub fn text_now() -> String { text }"#;
    assert_eq!(reload(&mut plugin, new, Grants::new()).unwrap().dropped(), ["text"]);
    assert_eq!(plugin.call::<String>("text_now", ()).unwrap(), "new");
}

#[test]
fn the_state_of_modules_carries_over() {
    let counter =
        Modules::new().with("lib::counter", "let mut n = 0; pub fn next() -> Int { n += 1; n }");
    let engine = builder().modules(counter).build().unwrap();
    let source = "use lib::counter; pub fn next() -> Int { counter::next() }";
    let mut plugin = Plugin::on(&engine, source);
    plugin.call::<i64>("next", ()).unwrap();
    let script = engine.compile("new.loz", source).unwrap();
    let report = plugin.store.reload(plugin.instance, &script, Grants::new()).unwrap();
    assert_eq!(report.kept(), ["lib::counter::n"]);
    assert_eq!(plugin.call::<i64>("next", ()).unwrap(), 2);
}

#[test]
fn a_unit_does_not_carry_over_as_a_never() {
    let mut plugin = Plugin::new("let mut xs = [()];");
    let report = reload(&mut plugin, "let mut xs: List<Never> = [];", Grants::new()).unwrap();
    assert_eq!(report.dropped(), ["xs"]);
}

#[test]
fn state_that_no_let_mut_holds_is_reported_too() {
    let mut store = store();
    let bus = store.insert(Bus::default());
    let grants = || Grants::new().with("bus", bus);
    let source = "needs bus: Bus;
        fn counter() -> fn() -> Int { let mut n = 0; move || { n += 1; n } }
        let hits = Ref(0);
        let (nested, plain) = ([(1, Some(Ref(0)))], [1]);
        let next = counter();
        let double = |n: Int| 2 * n;
        let same_bus = bus;
        let mut shadowed = 1;
        let mut shadowed = 2;";
    let mut plugin = Plugin::granted(store, source, grants());
    let report = reload(&mut plugin, source, grants()).unwrap();
    assert_eq!(report.kept(), ["shadowed"]);
    assert_eq!(report.dropped(), ["hits", "nested", "next", "shadowed"]);
}

const LIMIT: usize = 1 << 20;
/// A list that takes over half of the limit.
const LARGE: &str = "[0; 80_000]";

fn limited(source: &str) -> Plugin {
    let mut store = store();
    store.set_limits(Limits::default().with_memory(LIMIT));
    Plugin::granted(store, source, Grants::new())
}

#[test]
fn a_script_over_half_its_memory_reloads_again_and_again() {
    for state in [
        format!("let mut xs = {LARGE};"),
        format!("let xs = {LARGE};"),
        format!("let xs = Ref({LARGE});"),
        "let mut xs = (0..9000).map(|i| (i, i));".into(),
        format!(
            "fn knot() -> fn() -> Int {{
                 let (xs, mut f) = ({LARGE}, || 0); f = || xs.len() + f(); f
             }}
             let tied = knot();"
        ),
    ] {
        let mut plugin = limited(&state);
        reload(&mut plugin, &state, Grants::new()).unwrap();
        let held = plugin.store.memory_used();
        assert!((LIMIT / 2..LIMIT).contains(&held), "{state}: {held}");
        for _ in 0..5 {
            reload(&mut plugin, &state, Grants::new()).unwrap();
            assert!(plugin.store.memory_used() <= held, "{state}");
        }
        plugin.assert_no_leak();
    }
}

#[test]
fn the_memory_limit_holds_across_a_reload() {
    let old = format!("let mut xs = {LARGE}; pub fn more() -> Int {{ xs.map(|x| x).len() }}");
    let mut plugin = limited(&old);
    let held = plugin.store.memory_used();
    for (new, code, words) in [
        ("let huge = [0; 140_000];".into(), "memory", "its 1 MiB"),
        (format!("let mut xs = [0]; let ys = {LARGE};"), "memory", "carry over"),
        ("needs absent: Int;".into(), "grant", "absent"),
        ("[0][1];".into(), "index", ""),
    ] {
        assert_says(reload(&mut plugin, &new, Grants::new()), code, words);
        assert!(plugin.store.memory_used() < held + LIMIT / 16);
        assert_says(plugin.call::<i64>("more", ()), "memory", "its 1 MiB");
    }
    reload(&mut plugin, &old, Grants::new()).unwrap();
    assert_says(plugin.call::<i64>("more", ()), "memory", "its 1 MiB");
}
