//! Functions that the host keeps.

use lozenge::{Grants, Handle, Handler, Limits, Store};

use crate::fixtures::*;

fn subscribe(source: &str) -> (Plugin, Handle<Bus>, Handle<Account>, Vec<OnAccount>) {
    let mut store = store();
    let (bus, bank) = (store.insert(Bus::default()), store.insert(account(0)));
    let source = format!("needs bus: Bus; needs bank: Account; {source}");
    let mut plugin =
        Plugin::granted(store, &source, Grants::new().with("bus", bus).with("bank", bank));
    let handlers = std::mem::take(&mut plugin.store.get_mut(bus).unwrap().handlers);
    (plugin, bus, bank, handlers)
}

#[test]
fn a_handler_keeps_state_and_may_use_what_it_was_registered_with() {
    let (mut plugin, bus, _, handlers) = subscribe(
        "fn install() { let mut total = 0; bus.on(move |a| { bus.send(); total += a.balance(); total }); }
         install();",
    );
    let totals = [2, 3]
        .map(|balance| handlers[0].call(&mut plugin.store, (&mut account(balance),)).unwrap());
    assert_eq!((totals, plugin.store.get(bus).unwrap().sent), ([2, 5], 2));
}

#[test]
fn what_a_handler_uses_can_be_left_in_place() {
    let (mut plugin, _, _, handlers) =
        subscribe("let child = bank.sub(); bus.on(|_| { child.add(4); child.balance() });");
    assert_eq!(handlers[0].call(&mut plugin.store, (&mut account(0),)).unwrap(), 4);
}

#[test]
fn calling_a_handler_checks_separation() {
    let (mut plugin, _, bank, handlers) =
        subscribe("bus.on(|a| { a.pay(bank, 0); 1 }); bus.on(|a| a.balance());");
    let other = plugin.store.insert(account(0));
    assert_eq!(code(handlers[0].call(&mut plugin.store, (bank,))), "overlap");
    assert_eq!(code(handlers[0].call(&mut plugin.store, (other,))), "ok");
    assert_eq!(code(handlers[1].call(&mut plugin.store, (bank,))), "ok");
}

#[test]
fn no_capability_slips_through_a_handler() {
    for (source, expected) in [
        ("pub fn f(lent: Account) { bus.on(|_| lent.balance()); }", "escape"),
        (
            "pub fn f(lent: Account) { let child = lent.sub(); bus.on(move |_| child.balance()); }",
            "escape",
        ),
        ("pub fn f() { let mut local = 0; bus.on(|_| local); }", "escape"),
        ("let mut kept = None; bus.on(|a| { kept = Some(a); 0 });", "escape"),
        ("let child = bank.sub(); bus.on(|_| child.balance()); child.close();", "moved"),
        (
            "pub fn f(lent: &Account) { let own = lent.spin_off(); bus.on(move |_| own.balance()); }",
            "ok",
        ),
    ] {
        assert_eq!(
            verdict(&format!("needs bus: Bus; needs bank: Account; {source}")),
            expected,
            "{source}"
        );
    }
}

#[test]
fn a_handler_goes_stale_when_it_or_its_instance_is_removed() {
    let (mut plugin, _, _, handlers) = subscribe("bus.on(|_| 1); bus.on(|_| 2);");
    let call = |store: &mut _, index: usize| code(handlers[index].call(store, (&mut account(0),)));
    assert_eq!(call(&mut store(), 0), "stale");
    plugin.store.remove(&handlers[0]).unwrap();
    assert_eq!([call(&mut plugin.store, 0), call(&mut plugin.store, 1)], ["stale", "ok"]);
    plugin.store.remove(plugin.instance).unwrap();
    assert_eq!(call(&mut plugin.store, 1), "stale");
}

#[test]
fn dropping_the_last_clone_releases_what_the_function_holds() {
    let census = Census::default();
    let mut plugin = Plugin::new(
        "pub fn make(a: &Account) -> fn() -> Int { let own = a.spin_off(); move || own.balance() }",
    );
    let handler: Handler<(), i64> = plugin.call("make", (&census.account(4),)).unwrap();
    let clone = handler.clone();
    drop(handler);
    assert_eq!((clone.call(&mut plugin.store, ()).unwrap(), census.alive()), (4, 1));
    drop(clone);
    plugin.store.collect();
    assert_eq!((census.alive(), plugin.store.live_objects()), (0, 0));
}

#[test]
fn handlers_count_against_the_memory_limit() {
    let (mut plugin, bus, ..) = subscribe(
        "pub fn flood() { let one = |a: Account| 1; for _ in 0..100_000 { bus.on(one); } }
         pub fn ignored() { for _ in 0..2_000 { bus.ignore(|| {}); } }",
    );
    plugin.store.set_limits(Limits::default().with_memory(1 << 17));
    assert_eq!(code(plugin.call::<()>("flood", ())), "memory");
    plugin.store.get_mut(bus).unwrap().handlers.clear();
    assert_eq!(code(plugin.call::<()>("ignored", ())), "ok");
}

#[test]
fn a_returned_function_keeps_its_own_contract() {
    let mut plugin = Plugin::new(
        "let mut kept = [];
         pub fn keeper() -> _ { |a: Account^*kept| { kept.push(a); 0 } }
         pub fn reader() -> _ { |a: Account| a.balance() }
         pub fn same() -> _ { |a: Account| a }
         pub fn wrapper() -> fn(Account) -> Option<Account> { Some }
         pub fn apply(f: fn(Account) -> Int, a: Account) -> Int { f(a) }
         pub fn apply_loosely(f: fn(Account^any) -> Int, a: Account) -> Int { f(a) }",
    );
    let [keeper, reader] =
        ["keeper", "reader"].map(|name| plugin.call::<OnAccount>(name, ()).unwrap());
    let same: Handler<(&mut Account,), Handle<Account>> = plugin.call("same", ()).unwrap();
    let wrapper: Handler<(&mut Account,), Option<Handle<Account>>> =
        plugin.call("wrapper", ()).unwrap();
    let mut lent = account(6);
    assert_eq!(code(keeper.call(&mut plugin.store, (&mut lent,))), "escape");
    assert_eq!(code(same.call(&mut plugin.store, (&mut lent,))), "escape");
    assert_eq!(code(wrapper.call(&mut plugin.store, (&mut lent,))), "escape");
    assert_eq!(code(plugin.call::<i64>("apply", (&keeper, &mut lent))), "qualifier");
    assert_eq!(code(plugin.call::<i64>("apply_loosely", (&reader, &mut lent))), "qualifier");
    assert_eq!(plugin.call::<i64>("apply", (&reader, &mut lent)).unwrap(), 6);
}

#[test]
fn a_granted_handler_is_checked_by_what_it_may_come_to_hold() {
    let user = "needs peek: fn(Account) -> Int; needs bank: Account;";
    for (state, read, fill, expected) in [
        ("let mut slot = None;", "slot.is_some()", "slot = Some(source)", "overlap"),
        ("let slot = Ref(None);", "slot.is_some()", "*slot = Some(source)", "overlap"),
        ("let mut count = 0;", "count > 0", "count += source.balance()", "ok"),
    ] {
        let (mut plugin, _, bank, handlers) = subscribe(&format!(
            "fn pair(source: Account^any) -> _ {{
                 {state}
                 (|_: Account| if {read} {{ 1 }} else {{ 0 }}, || {{ {fill}; }})
             }}
             let (peek, fill) = pair(bank);
             bus.on(peek);"
        ));
        let other = plugin.store.insert(account(0));
        let mut grant = |account| {
            let grants = Grants::new().with("peek", handlers[0].clone()).with("bank", account);
            code(instantiate(&mut plugin.store, user, grants))
        };
        assert_eq!((grant(bank), grant(other)), (expected, "ok"), "{state}");
    }
}

/// Keeps each handler with the instance that registered it.
#[derive(Default)]
struct Registry(Vec<(Option<lozenge::Instance>, Handler<()>)>);

#[lozenge::resource]
impl Registry {
    fn add(&mut self, context: lozenge::Context<'_>, handler: Handler<()>) {
        self.0.push((context.instance(), handler));
    }
}

#[test]
fn a_handler_knows_its_instance_and_whether_it_is_stale() {
    let engine = lozenge::Engine::builder().resource::<Registry>().build().unwrap();
    let compile = |rest: &str| {
        let source = format!("needs registry: Registry; registry.add(|| {{}}); {rest}");
        engine.compile("plugin.loz", &source).unwrap()
    };
    let (good, bad) = (compile(""), compile("panic(\"no\");"));
    let mut store = Store::new(&engine);
    let registry = store.insert(Registry::default());
    let grants = || Grants::new().with("registry", registry);
    let [one, two] = [(); 2].map(|()| store.instantiate(&good, grants()).unwrap());
    store.reload(one, &good, grants()).unwrap();
    store.reload(two, &bad, grants()).unwrap_err();
    store.instantiate(&bad, grants()).unwrap_err();

    let kept = store.remove(registry).unwrap().0;
    assert!(kept.iter().all(|(caller, handler)| *caller == handler.instance()));
    let owners: Vec<_> = kept.iter().map(|it| it.0.unwrap()).collect();
    assert_eq!(owners[..4], [one, two, one, two]);
    assert_eq!(store.script(owners[4]).unwrap_err().code(), "stale");
    let stale = || kept.iter().map(|it| it.1.is_stale()).collect::<Vec<_>>();
    assert_eq!(stale(), [true, false, false, true, true]);
    store.remove(two).unwrap();
    assert_eq!(stale(), [true, true, false, true, true]);
    drop(store);
    assert_eq!(stale(), [true; 5]);
}

#[test]
fn a_forked_branch_knows_its_instance() {
    let (sender, callers) = std::sync::mpsc::channel();
    let note = move |context: lozenge::Context<'_>| sender.send(context.instance()).unwrap();
    let builder = lozenge::Engine::builder().threads(2).force_forks();
    let engine = builder.function("note", note).build().unwrap();
    let script = engine.compile("par.loz", "par(|| note(), || note());").unwrap();
    let mut store = Store::new(&engine);
    for _ in 0..2 {
        let plugin = store.instantiate(&script, Grants::new()).unwrap();
        assert_eq!(callers.try_iter().collect::<Vec<_>>(), [Some(plugin); 2]);
    }
}
