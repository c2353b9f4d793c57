//! Identity, derivation and footprints decide what overlaps; revocation makes handles stale.

use lozenge::{AnyResource, Grants, Handle, Handler, Limits, Store};

use crate::fixtures::*;

type Key = Handle<Account>;

const BANK: &str = "
    needs bank: Account;
    pub let mut runs = 0;
    pub fn charge(customer: Account) { runs += 1; customer.pay(bank, 1); }
    pub fn relaxed(customer: Account^any) -> Int { customer.balance() + bank.balance() }
    pub fn unrelated(customer: Account) {}
    pub fn branch() -> Account { bank.sub() }
    pub fn itself() -> Account { bank }
    pub fn balance() -> Int { bank.balance() }
    pub fn many(customers: List<(Int, Option<Account>)>) { bank.add(1); }
    pub fn of_the_bank(account: Account^bank) {}
    pub fn consume(move account: Account) -> Int { account.close() }
    pub fn derive(account: Account) -> Account { account.sub() }";

fn bank_of(resource: Account) -> (Plugin, Key) {
    let mut store = store();
    let bank = store.insert(resource);
    (Plugin::granted(store, BANK, Grants::new().with("bank", bank)), bank)
}

#[test]
fn what_a_function_reaches_cannot_also_be_its_argument() {
    let (mut plugin, bank) = bank_of(account(0));
    let refused = plugin.call::<()>("charge", (bank,)).unwrap_err();
    assert_eq!((refused.code(), refused.is_refusal()), ("overlap", true));
    let through = refused.diagnostics()[0].related().next().unwrap();
    assert_eq!((through.line, through.message), (2, "it is reached through `bank`"));
    assert_eq!(plugin.instance.get::<i64>(&mut plugin.store, "runs").unwrap(), 0);

    assert_eq!(code(plugin.call::<i64>("relaxed", (bank,))), "ok");
    assert_eq!(code(plugin.call::<()>("unrelated", (bank,))), "ok");
    let customer = plugin.store.insert(account(1));
    assert_eq!(code(plugin.call::<()>("charge", (customer,))), "ok");
}

#[test]
fn derived_handles_overlap_their_source_even_through_a_removed_one() {
    let (mut plugin, bank) = bank_of(account(0));
    let branch: Key = plugin.call("branch", ()).unwrap();
    let till: Key = plugin.call("derive", (branch,)).unwrap();
    let declared = plugin.store.insert_reaching(account(0), &[bank.into()]).unwrap();
    plugin.store.remove(branch).unwrap();
    for handle in [till, declared] {
        assert_eq!(code(plugin.call::<()>("charge", (handle,))), "overlap");
    }
    assert_eq!(plugin.call::<Key>("itself", ()).unwrap(), bank);
}

#[test]
fn footprints_overlap_at_calls_and_at_grants() {
    let [one, two] = twins();
    let (mut plugin, bank) = bank_of(one);
    let twin = plugin.store.insert(two);
    assert_eq!(code(plugin.call::<()>("charge", (twin,))), "overlap");
    let mut taken = plugin.store.remove(twin).unwrap();
    assert_eq!(code(plugin.call::<()>("charge", (&mut taken,))), "overlap");

    let twin = plugin.store.insert(taken);
    for (source, expected) in [
        ("needs a: Account; needs b: Account;", "overlap"),
        ("needs a: Account; needs b: &Account;", "overlap"),
        ("needs a: &Account; needs b: &Account;", "ok"),
        ("needs a: Account^any; needs b: Account^any;", "ok"),
    ] {
        for second in [twin, bank] {
            let grants = Grants::new().with("a", bank).with("b", second);
            assert_eq!(code(instantiate(&mut plugin.store, source, grants)), expected, "{source}");
        }
    }
}

#[test]
fn handles_are_found_inside_containers() {
    let (mut plugin, bank) = bank_of(account(0));
    let other = plugin.store.insert(account(0));
    assert_eq!(code(plugin.call::<()>("many", (vec![(1, Some(other)), (2, None)],))), "ok");
    assert_eq!(
        code(plugin.call::<()>("many", (vec![(1, Some(other)), (2, Some(bank))],))),
        "overlap"
    );
}

#[test]
fn a_written_qualifier_admits_only_what_it_names() {
    let (mut plugin, bank) = bank_of(account(0));
    let other = plugin.store.insert(account(0));
    assert_eq!(code(plugin.call::<()>("of_the_bank", (bank,))), "ok");
    assert_eq!(code(plugin.call::<()>("of_the_bank", (other,))), "qualifier");
}

#[test]
fn a_function_reaches_what_its_names_hold_now() {
    let mut plugin = Plugin::new(
        "let mut held: Option<Account> = None;
         pub fn hold(move account: Account^{}) { held = Some(move account); }
         pub fn peek() -> Option<Account> { held }
         pub fn forget() { held = None; }
         pub fn compare(other: Account) -> Bool { held.is_some() }",
    );
    let [one, two] = twins().map(|twin| plugin.store.insert(twin));
    assert_eq!(code(plugin.call::<bool>("compare", (two,))), "ok");
    plugin.call::<()>("hold", (one,)).unwrap();
    assert_eq!(code(plugin.call::<bool>("compare", (two,))), "overlap");
    assert_eq!(code(plugin.call::<()>("hold", (two,))), "overlap");
    let again = plugin.call::<Option<Key>>("peek", ()).unwrap().unwrap();
    assert_eq!(code(plugin.store.get(one)), "stale");
    assert_eq!(code(plugin.call::<()>("hold", (again,))), "moved");
    plugin.call::<()>("forget", ()).unwrap();
    assert_eq!(code(plugin.call::<bool>("compare", (two,))), "ok");
}

#[test]
fn a_handle_is_given_up_only_if_nothing_else_reaches_it() {
    let (mut plugin, bank) = bank_of(account(0));
    assert_eq!(code(plugin.call::<i64>("consume", (bank,))), "moved");

    let parent = plugin.store.insert(account(7));
    let child: Key = plugin.call("derive", (parent,)).unwrap();
    assert_eq!(code(plugin.call::<i64>("consume", (parent,))), "moved");
    assert_eq!(plugin.call::<i64>("consume", (child,)).unwrap(), 0);
    assert_eq!(plugin.call::<i64>("consume", (parent,)).unwrap(), 7);
    assert_eq!(code(plugin.call::<i64>("consume", (parent,))), "stale");
    assert_eq!(plugin.call::<i64>("consume", (account(9),)).unwrap(), 9);
}

#[test]
fn a_resource_that_another_could_keep_must_stand_alone() {
    assert_eq!(
        verdict("pub fn f(a: Account, b: &Account) { let c = b.spin_off(); a.absorb(c); }"),
        "ok"
    );
    assert_eq!(
        verdict("pub fn f(a: Account, b: Account) { let c = b.sub(); a.absorb(c); }"),
        "qualifier"
    );

    let mut plugin = Plugin::new("pub fn merge(a: Account, move b: Account^{}) { a.absorb(b); }");
    let [whole, source, alone] = [1, 2, 3].map(|balance| plugin.store.insert(account(balance)));
    let derived = plugin.store.insert_reaching(account(0), &[source.into()]).unwrap();
    assert_eq!(code(plugin.call::<()>("merge", (whole, derived))), "qualifier");
    assert_eq!(code(plugin.call::<()>("merge", (whole, whole))), "overlap");
    assert_eq!(code(plugin.call::<()>("merge", (whole, alone))), "ok");
    plugin.store.remove(source).unwrap();
    assert_eq!(code(plugin.call::<()>("merge", (whole, derived))), "ok");
}

#[test]
fn function_values_carry_what_they_reach() {
    let mut store = store();
    let [bank, other] = [0, 0].map(|balance| store.insert(account(balance)));
    let source = "
        needs bank: Account;
        let mut count = 0;
        let mut hooks = [];
        pub fn of_bank() -> fn() -> Int { || bank.balance() }
        pub fn of(account: Account) -> fn() -> Int { || account.balance() }
        pub fn counter() -> fn() -> Int { || { count += 1; count } }
        pub fn own_counter() -> fn() -> Int { let mut n = 0; move || { n += 1; n } }
        pub fn beside(account: Account, f: fn() -> Int) -> Int { f() }
        pub fn apart(f: (fn() -> Int)^fresh, g: (fn() -> Int)^fresh) {}
        pub fn keep(f: fn() -> Int) { hooks.push(f); }
        pub fn consume(move account: Account) {}";
    let mut plugin = Plugin::granted(store, source, Grants::new().with("bank", bank));
    type Thunk = Handler<(), i64>;
    let [of_bank, counter, again, own] = ["of_bank", "counter", "counter", "own_counter"]
        .map(|name| plugin.call::<Thunk>(name, ()).unwrap());
    let of_other: Thunk = plugin.call("of", (other,)).unwrap();

    assert_eq!(code(plugin.call::<i64>("beside", (bank, &of_bank))), "overlap");
    assert_eq!(code(plugin.call::<i64>("beside", (other, &of_other))), "overlap");
    assert_eq!(code(plugin.call::<i64>("beside", (other, &of_bank))), "ok");
    assert_eq!(code(plugin.call::<()>("apart", (&counter, &again))), "overlap");
    assert_eq!(code(plugin.call::<()>("apart", (&own, &own))), "overlap");
    assert_eq!(code(plugin.call::<()>("apart", (&own, &counter))), "ok");
    assert_eq!(code(plugin.call::<()>("keep", (&own,))), "escape");
    assert_eq!(code(plugin.call::<()>("consume", (other,))), "moved");
    plugin.store.remove(of_other).unwrap();
    assert_eq!(code(plugin.call::<()>("consume", (other,))), "ok");
}

#[test]
fn revoked_and_foreign_keys_are_stale() {
    let (mut plugin, bank) = bank_of(account(4));
    let (mut stranger, foreign) = bank_of(account(0));
    assert_eq!(code(plugin.store.get(foreign)), "stale");
    assert_eq!(code(plugin.call::<()>("unrelated", (foreign,))), "stale");
    assert_eq!(code(plugin.instance.call::<i64>(&mut stranger.store, "balance", ())), "stale");
    assert_eq!(
        code(instantiate(&mut stranger.store, BANK, Grants::new().with("bank", bank))),
        "stale"
    );

    assert_eq!(plugin.store.remove(bank).unwrap().balance, 4);
    assert_eq!(code(plugin.store.remove(bank)), "stale");
    assert_eq!(code(plugin.call::<()>("unrelated", (bank,))), "stale");
    assert_eq!(code(plugin.call::<i64>("balance", ())), "stale");

    plugin.store.remove(plugin.instance).unwrap();
    assert_eq!(code(plugin.call::<i64>("balance", ())), "stale");
    assert_eq!(plugin.store.live_objects(), 0);
}

#[test]
fn grants_must_fit_the_needs() {
    let mut store = store();
    let bank = store.insert(account(0));
    let erased = store.insert_any(AnyResource::new(Bus::default()));
    let mut try_with = |source, grants| instantiate(&mut store, source, grants);
    assert_says(
        try_with("needs bank: Account;", Grants::new().with("bnak", bank)),
        "grant",
        "`bnak`",
    );
    assert_says(
        try_with("needs bank: Bus;", Grants::new().with("bank", bank)),
        "grant",
        "grants `Account`",
    );
    assert_says(
        try_with("needs bank: Account;", Grants::new().with("bank", erased)),
        "grant",
        "found `Bus`",
    );
    assert_says(
        try_with("needs bank: Account;", Grants::new().view("bank", bank)),
        "grant",
        "&Account",
    );
    assert_eq!(code(try_with("needs bank: &Account;", Grants::new().view("bank", bank))), "ok");
    assert_eq!(
        code(try_with("needs bus: Bus; bus.send();", Grants::new().with("bus", erased))),
        "ok"
    );
    assert_eq!(
        code(try_with("needs own: Account; own.add(1);", Grants::new().with("own", account(0)))),
        "ok"
    );
    let both = try_with("needs a: Int; needs b: Int;", Grants::new()).unwrap_err();
    assert_eq!(both.diagnostics().len(), 2);
    assert_eq!(store.get(erased.assume::<Bus>()).unwrap().sent, 1);
    assert_eq!(code(store.remove(erased.assume::<Account>())), "host");
}

#[test]
fn a_view_does_not_come_back_as_a_handle() {
    let mut plugin = Plugin::new("pub fn same(account: &Account) -> &Account { account }");
    let handle = plugin.store.insert(account(0));
    assert_says(plugin.call::<Key>("same", (handle,)), "type", "a view cannot become a handle");
}

#[test]
fn a_store_that_serves_many_calls_stays_the_same_size() {
    let engine = builder().audit(false).build().unwrap();
    let mut plugin = Plugin::on(
        &engine,
        r#"pub fn serve(lent: Account, stored: Account, bus: &Bus, name: String) -> Account {
               lent.with_sub(|sub| [sub.balance()]);
               bus.ignore(|| {});
               lent.sub().add(name.len());
               stored.sub()
           }"#,
    );
    let (mut lent, bus) = (account(0), Bus::default());
    let mut serve = |plugin: &mut Plugin| {
        let stored = plugin.store.insert(account(0));
        let made: Key = plugin.call("serve", (&mut lent, stored, &bus, "x".repeat(100))).unwrap();
        plugin.store.remove(stored).unwrap();
        plugin.store.remove(made).unwrap();
        (plugin.store.memory_used(), plugin.store.live_objects())
    };
    let first = serve(&mut plugin);
    assert!((0..5_000).all(|_| serve(&mut plugin) == first));
}

#[test]
fn dropping_the_store_drops_each_resource() {
    let census = Census::default();
    let (mut plugin, _) = bank_of(census.account(0));
    plugin.call::<Key>("branch", ()).unwrap();
    assert_eq!(census.alive(), 2);
    drop(plugin);
    assert_eq!(census.alive(), 0);
}

struct Buffer(Vec<u8>);

#[lozenge::resource]
impl Buffer {
    fn grow(&mut self) {
        self.0.extend([0; 4096]);
    }

    #[lozenge(memory)]
    fn memory(&self) -> usize {
        self.0.len()
    }
}

#[test]
fn what_a_resource_holds_counts_against_the_limit() {
    let engine = builder().resource::<Buffer>().build().unwrap();
    let mut store = Store::new(&engine);
    store.set_limits(Limits::default().with_memory(1 << 20));
    let buffer = store.insert(Buffer(Vec::new()));
    let script =
        engine.compile("hog.loz", "needs b: Buffer; for _ in 0..1000 { b.grow(); }").unwrap();
    assert_eq!(code(store.instantiate(&script, Grants::new().with("b", buffer))), "memory");
    assert!(store.remove(buffer).unwrap().0.len() <= 1 << 20);
    assert!(store.memory_used() < 1 << 16);
}

#[test]
fn a_handle_that_stands_in_for_a_borrow_is_not_given_up() {
    let source = "pub fn view(move a: &Account) {}
                  pub fn whole(move a: Account) {}
                  pub fn handler() -> _ { view }";
    let mut plugin = Plugin::new(source);
    let Plugin { store, instance } = &plugin;
    assert_says(instance.function::<(&Account,), ()>(store, "view"), "escape", "only lent");
    assert_eq!(code(instance.function::<(&mut Account,), ()>(store, "whole")), "escape");
    assert_eq!(code(instance.function::<(Key,), ()>(store, "whole")), "ok");
    assert_eq!(code(plugin.call::<Handler<(&Account,)>>("handler", ())), "type");
    assert_eq!(code(plugin.call::<Handler<(Key,)>>("handler", ())), "ok");
    let engine = builder().entry_point::<(&Account,), ()>("view").build().unwrap();
    assert_eq!(code(engine.compile("plugin.loz", source)), "escape");
}
