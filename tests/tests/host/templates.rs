//! Instances that start from a copy of another, and do not run their top level.

use lozenge::{Engine, Grants, Limits, Modules, Store, Template};

use crate::fixtures::*;

fn template(mut plugin: Plugin) -> Template {
    plugin.store.template(plugin.instance).unwrap()
}

fn start(mut store: Store, template: &Template, grants: Grants) -> Plugin {
    let instance = store.instantiate_from(template, grants).unwrap();
    Plugin { store, instance }
}

#[test]
fn a_copy_has_every_kind_of_value() {
    let mut original = Plugin::new(include_str!("stored/everything.loz"));
    original.call::<()>("play", ()).unwrap();
    let expected: String = original.call("show", ()).unwrap();
    let mut copy = start(store(), &template(original), Grants::new());
    assert_eq!(copy.call::<String>("show", ()).unwrap(), expected);
    copy.assert_no_leak();
}

#[test]
fn copies_share_no_state_and_keep_their_own_aliases() {
    let source = "use counter;
        print(\"started\");
        fn pair() -> _ { let mut n = 0; (|| { n += 1; }, || n) }
        fn knot() -> fn(Int) -> Int { let mut f = |n: Int| n; f = |n: Int| if n < 1 { 0 } else { 2 + f(n - 1) }; f }
        let (bump, read) = pair();
        let (tied, hits, table) = (knot(), Ref(0), #{\"a\": 1});
        let same = [hits];
        pub fn next() -> List<Int> { bump(); *hits += 10; [read(), *same[0], tied(3), table[\"a\"], counter::next()] }";
    let counter =
        Modules::new().with("counter", "let mut n = 0; pub fn next() -> Int { n += 1; n }");
    for builder in [builder(), Engine::builder(), Engine::builder().optimise(false)] {
        let engine = builder.modules(counter.clone()).build().unwrap();
        let (sender, printed) = std::sync::mpsc::channel();
        let listening = || {
            let (mut store, sender) = (Store::new(&engine), sender.clone());
            store.on_print(move |line| sender.send(line.to_owned()).unwrap());
            store
        };
        let mut first = listening();
        let original = first.instantiate(&engine.compile("a.loz", source).unwrap(), Grants::new());
        let template = first.template(original.unwrap()).unwrap();
        std::thread::scope(|scope| {
            for store in [listening(), listening(), first] {
                let template = &template;
                scope.spawn(move || {
                    let mut copy = start(store, template, Grants::new());
                    assert_eq!(copy.call::<Vec<i64>>("next", ()).unwrap(), [1, 10, 6, 1, 1]);
                    assert_eq!(copy.call::<Vec<i64>>("next", ()).unwrap(), [2, 20, 6, 1, 2]);
                });
            }
        });
        assert_eq!(printed.try_iter().collect::<Vec<_>>(), ["started"]);
        start(listening(), &template, Grants::new()).assert_no_leak();
    }
}

#[test]
fn a_copy_has_its_own_grants() {
    let source = "needs account: Account; needs bonus: Int; let first = account.balance() + bonus;
        pub fn sums() -> (Int, Int) { (first, account.balance() + bonus) }";
    let grants = |n: i64| Grants::new().with("account", account(n)).with("bonus", 10 * n);
    let template = template(Plugin::granted(store(), source, grants(1)));
    let mut copy = start(store(), &template, grants(2));
    assert_eq!(copy.call::<(i64, i64)>("sums", ()).unwrap(), (11, 22));
    assert_eq!(code(copy.store.instantiate_from(&template, Grants::new())), "grant");
}

#[test]
fn what_ties_an_instance_to_its_store_is_refused() {
    for (statements, words) in [
        ("let same = bus;", "`same` holds a resource of the type `Bus`"),
        ("let inside = Ref([(1, bus)]);", "`inside` holds a resource"),
        (
            "fn hold(it: Bus^any) -> _ { || it.on(|_| 1) } let later = hold(bus);",
            "`later` holds a resource",
        ),
        ("bus.on(|_| 1);", "the host keeps a handler"),
        ("let later = || bus.on(|_| 1);", ""),
    ] {
        let grants = Grants::new().with("bus", Bus::default());
        let mut plugin = Plugin::granted(store(), &format!("needs bus: Bus; {statements}"), grants);
        match (plugin.store.template(plugin.instance), words) {
            (accepted, "") => assert_eq!(code(accepted), "ok"),
            (refused, _) => assert_says(refused, "state", words),
        }
    }
}

#[test]
fn a_copy_that_passes_the_memory_limit_leaves_nothing() {
    let template = template(Plugin::new("let rows = (0..100).map(|n| (Ref(n), #{n: [n; 2000]}));"));
    let mut store = store();
    store.set_limits(Limits::default().with_memory(1 << 20));
    assert_eq!(code(store.instantiate_from(&template, Grants::new())), "memory");
    assert_eq!(store.live_objects(), 0);
}
