//! Scripts that call each other through links.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use lozenge::tooling::Analysis;
use lozenge::{
    Arguments, Calls, CompileOptions, Engine, EngineBuilder, FromScript, Grants, Handler, Instance,
    Limits, Result, Script, Step, Store,
};

use crate::asynchronous::block_on;
use crate::fixtures::*;

const ECONOMY: &str = r#"
    /// What a player owns.
    pub struct Purse { pub coins: Int, secret: String }
    pub enum Deal { Gift, Sale { price: Int }, Swap(List<String>) }
    pub type Prices = Map<String, Int>;
    impl Purse {
        pub fn new(coins: Int) -> Purse { Purse { coins, secret: "mine" } }
        pub fn spend(&mut self, coins: Int) { self.coins -= coins; }
        pub fn tell(self) -> String { self.secret }
    }
    pub let mut coins = 0;
    /// Adds to the common pot.
    pub fn earn(amount: Int) -> Int { coins += amount; coins }
    pub fn purse() -> Purse { Purse::new(coins) }
    pub fn cost(deal: Deal) -> Int {
        match deal { Deal::Gift => 0, Deal::Sale { price } => price, Deal::Swap(all) => all.len() }
    }
    pub fn double(prices: &mut Prices) { prices.insert("all", 2 * prices.len()); }
    pub fn pay(from: Account, to: Account) -> Bool { from.pay(to, 1).is_ok() }
    pub fn look(account: &Account) -> Int { account.balance() }
    pub fn later(account: Account) -> Int { account.add_later(1) }
    pub fn fail() { panic("no money"); }
    pub fn spin() { loop {} }

    fn hidden() {}
    pub fn same<T>(value: T) -> T { value }
    pub fn child(account: Account) -> Account { account.sub() }
    pub fn close(move account: Account) -> Int { account.close() }
    pub fn run(body: fn()) { body(); }
    pub fn cell(cell: Ref<Int>) { *cell = 1; }
    pub fn counter() -> fn() -> Int { || 1 }
    pub fn walk(task: Task<Int>) { task.pause(1); }
    pub struct Holder { pub cell: Ref<Int> }"#;

type Listeners = Arc<Mutex<Vec<Handler<()>>>>;

/// Instances by name, each of which may link to all before it.
struct Town {
    engine: Engine,
    store: Store,
    known: Vec<(&'static str, Script, Instance)>,
}

impl Town {
    /// Its scripts can `listen(handler)`, and `ring()` calls all the handlers.
    fn on(builder: EngineBuilder) -> Town {
        let (kept, called) = {
            let listeners = Listeners::default();
            (listeners.clone(), listeners)
        };
        let listen = move |handler: Handler<()>| kept.lock().unwrap().push(handler);
        let ring = move |calls: Calls<'_>| -> Result<(), lozenge::Abort> {
            let handlers = called.lock().unwrap().clone();
            handlers.iter().try_for_each(|it| calls.call(it, ())).map_err(lozenge::Abort::new)
        };
        let engine = builder.function("listen", listen).function("ring", ring).build().unwrap();
        Town { store: Store::new(&engine), engine, known: Vec::new() }
    }

    fn new() -> Town {
        Town::on(builder())
    }

    /// With the audit, and with the optimiser.
    fn both() -> [Town; 2] {
        [Town::new(), Town::on(builder().audit(false))]
    }

    fn links(&self) -> Vec<(&str, &Script)> {
        self.known.iter().map(|(name, script, _)| (*name, script)).collect()
    }

    fn compile(&self, name: &str, source: &str) -> Result<Script> {
        let (name, links) = (format!("{name}.loz"), self.links());
        self.engine.compile_with_options(&name, source, CompileOptions::new().links(&links))
    }

    fn linked(&self, grants: Grants) -> Grants {
        self.known.iter().fold(grants, |grants, (name, _, instance)| grants.link(name, *instance))
    }

    fn load(&mut self, name: &'static str, source: &str, grants: Grants) -> Result<()> {
        let script = self.compile(name, source)?;
        let instance = self.store.instantiate(&script, self.linked(grants))?;
        self.known.push((name, script, instance));
        Ok(())
    }

    #[track_caller]
    fn with(mut self, name: &'static str, source: &str) -> Town {
        self.load(name, source, Grants::new()).unwrap();
        self
    }

    fn instance(&self, name: &str) -> Instance {
        self.known.iter().rfind(|it| it.0 == name).unwrap().2
    }

    fn reload(&mut self, name: &str, source: &str, grants: Grants) -> Result<()> {
        let script = self.compile(name, source)?;
        self.store.reload(self.instance(name), &script, self.linked(grants)).map(drop)
    }

    /// Calls the last instance.
    fn call<R: FromScript>(&mut self, function: &str, arguments: impl Arguments) -> Result<R> {
        self.known.last().unwrap().2.call(&mut self.store, function, arguments)
    }

    #[track_caller]
    fn assert_no_leak(mut self) {
        self.known.iter().for_each(|it| self.store.remove(it.2).unwrap());
        self.store.collect();
        assert_eq!(self.store.live_objects(), 0);
    }
}

#[test]
fn a_link_shares_the_state_and_the_types_of_a_script() {
    let shop = r#"
        needs mod economy;
        use economy::{Deal, earn};
        earn(5);
        pub fn trade() -> String {
            let mut purse: economy::Purse = economy::purse();
            purse.spend(2);
            let mut prices: economy::Prices = Map::new();
            prices.insert("egg", 1);
            economy::double(&mut prices);
            let deals = [Deal::Gift, Deal::Sale { price: 7 }, Deal::Swap(["a", "b"])];
            let totals = [1, 2].map(earn);
            f"{purse.coins} {purse.tell()} {prices["all"]} {deals.map(economy::cost)} {totals}"
        }"#;
    for town in Town::both() {
        let mut town = town.with("economy", ECONOMY).with("first", shop).with("second", shop);
        assert_eq!(town.call::<String>("trade", ()).unwrap(), "8 mine 2 [0, 7, 2] [11, 13]");
        assert_eq!(town.instance("economy").get::<i64>(&mut town.store, "coins").unwrap(), 13);
        assert!(town.known[1].1.links().eq(["economy"]));
        town.assert_no_leak();
    }
}

#[test]
fn a_type_is_the_same_by_either_way_to_it() {
    let shop = "needs mod economy;
        pub struct Till { pub purse: economy::Purse }
        pub fn till(purse: economy::Purse) -> Till { Till { purse } }
        pub fn new_till() -> Till { till(economy::Purse::new(4)) }";
    for town in Town::both() {
        let both = "needs mod shop; needs mod economy;
            pub fn f() -> String { shop::till(economy::Purse::new(3)).purse.tell() }";
        let mut town = town.with("economy", ECONOMY).with("shop", shop).with("both", both);
        assert_eq!(town.call::<String>("f", ()).unwrap(), "mine");

        // Without a link to `economy`, its values can be held and read, but none of its code run.
        town.known.remove(0);
        let mut town =
            town.with("far", "needs mod shop; pub fn f() -> Int { shop::new_till().purse.coins }");
        assert_eq!(town.call::<i64>("f", ()).unwrap(), 4);
        let calls = town.compile("far", "needs mod shop; shop::new_till().purse.tell();");
        assert_says(calls, "type", "no method `tell`");
    }
}

#[test]
fn what_is_not_offered_is_refused_with_the_reason() {
    let town = Town::new().with("economy", ECONOMY);
    for (body, code, words) in [
        ("economy::hidden()", "name", "it is not `pub`"),
        ("economy::coins", "name", "it is a variable"),
        ("economy::same(1)", "name", "it is generic"),
        ("economy::child(a)", "name", "only plain data can come back"),
        ("economy::counter()", "name", "only plain data can come back"),
        ("economy::close(a)", "name", "it keeps `account`"),
        ("economy::run(|| {})", "name", "its `body` is neither plain data nor"),
        ("economy::cell(Ref(1))", "name", "its `cell` is neither plain data nor"),
        ("let h: economy::Holder = panic(\"\")", "name", "it is not plain data"),
        ("economy::walk", "name", "its `task` is neither plain data nor"),
        ("economy::earnn(1)", "name", "earn"),
        ("economy::earn(\"1\")", "type", "Int"),
        ("economy::purse().secret", "name", "private"),
        ("economy::pay(a, a)", "overlap", "`a`"),
    ] {
        let source = format!("needs mod economy; pub fn f(a: Account) {{ {body}; }}");
        assert_says(town.compile("shop", &source), code, words);
    }
    assert_says(town.compile("shop", "needs mod bank; bank::f();"), "grant", "`links: [bank]`");
    let unused = town.compile("shop", "needs mod economy;").unwrap();
    assert_eq!(unused.warnings()[0].code(), "unused");
}

#[test]
fn a_link_must_be_granted_an_instance_that_fits() {
    let mut town = Town::new().with("economy", ECONOMY);
    let shop =
        town.compile("shop", "needs mod economy; economy::earn(1); economy::purse();").unwrap();
    assert_says(town.store.instantiate(&shop, Grants::new()), "grant", "a link to `economy`");
    let purse = "pub fn purse() -> Purse { panic(\"it fits\") } pub struct Purse";
    for (source, code, words) in [
        (String::new(), "type", "no such function"),
        ("pub fn earn(amount: Float) -> Int { 1 }".into(), "type", "fn(Float) -> Int"),
        ("pub fn earn(amount: &mut Int) -> Int { 1 }".into(), "type", "`economy::earn`"),
        (
            format!("pub fn earn(n: Int) -> Int {{ n }} {purse} {{ secret: String, coins: Int }}"),
            "type",
            "declared differently",
        ),
        (
            format!(
                "pub fn earn(n: Int) -> Int {{ n }} {purse} {{ pub coins: Int, secret: String }}"
            ),
            "panic",
            "it fits",
        ),
    ] {
        town = town.with("other", &source);
        let grants = Grants::new().link("economy", town.instance("other"));
        assert_says(town.store.instantiate(&shop, grants), code, words);
    }
    let stranger = Town::new().with("economy", ECONOMY).instance("economy");
    assert_eq!(
        code(town.store.instantiate(&shop, Grants::new().link("economy", stranger))),
        "stale"
    );
}

#[test]
fn loans_cross_for_the_length_of_the_call() {
    let shop = "needs mod economy;
        pub fn pay(a: Account, b: Account) -> Int { economy::pay(a, b); economy::look(b) }
        pub fn nested(a: Account) -> Int { a.with_sub(|sub| economy::look(sub)).unwrap() }
        pub fn wait(a: Account) -> List<Int> { [1, 2].map(|_| economy::later(a)) }";
    for town in Town::both() {
        let mut town = town.with("economy", ECONOMY).with("shop", shop);
        let (mut a, mut b) = (account(5), account(0));
        assert_eq!(town.call::<i64>("pay", (&mut a, &mut b)).unwrap(), 1);
        assert_eq!(town.call::<i64>("nested", (&mut a,)).unwrap(), 0);
        let [mut one, mut two] = twins();
        assert_eq!(code(town.call::<i64>("pay", (&mut one, &mut two))), "overlap");
        let waiting =
            town.instance("shop").call_async::<Vec<i64>>(&mut town.store, "wait", (&mut a,));
        assert_eq!(block_on(waiting).unwrap(), [5, 6]);
        town.assert_no_leak();
    }
}

const BANK: &str = "
    needs vault: Account;
    needs till: Account;
    pub fn deposit(from: Account) { from.pay(vault, 1); }
    pub fn either(from: Account^{fresh, till}) { from.pay(vault, 1); }
    pub fn count() { vault.add(1); }";

#[test]
fn a_link_overlaps_all_that_lies_behind_it() {
    for mut town in Town::both() {
        let [vault, till, own] = [5, 5, 5].map(|balance| town.store.insert(account(balance)));
        let of_bank = |vault| Grants::new().with("vault", vault).with("till", till);
        town.load("bank", BANK, of_bank(vault)).unwrap();
        let middle = "needs mod bank; pub fn deposit(from: Account) { bank::deposit(from); }";
        town = town.with("middle", middle);

        let shop = "needs mod middle; needs own: Account;
            pub fn f(guest: Account) { middle::deposit(guest); middle::deposit(own); }";
        let refused = town.load("shop", shop, Grants::new().with("own", till));
        assert_says(refused, "overlap", "`own` of `shop.loz` overlaps what a linked plugin holds");
        town.load("shop", shop, Grants::new().with("own", own)).unwrap();
        assert_says(town.call::<()>("f", (vault,)), "overlap", "link");
        town.call::<()>("f", (&mut account(1),)).unwrap();

        // Nor can a reload, two links away, bring the two together.
        assert_says(town.reload("bank", BANK, of_bank(own)), "overlap", "`own` of `shop.loz`");

        // What is declared to overlap anything may only go where that is allowed, and is checked then.
        let loose =
            |callee| format!("needs mod bank; pub fn f(a: Account^any) {{ bank::{callee}(a); }}");
        assert_eq!(code(town.compile("loose", &loose("deposit"))), "overlap");
        town = town.with("loose", &loose("either"));
        town.call::<()>("f", (till,)).unwrap();
        assert_says(town.call::<()>("f", (vault,)), "overlap", "vault");
        assert_eq!(town.store.get(vault).unwrap().balance, 8);
    }
}

#[test]
fn a_reload_cannot_make_a_function_keep_its_loan_or_demand_less_checking() {
    let open = "needs vault: Account; pub fn take(a: Account^any) { a.balance(); }";
    for mut town in Town::both() {
        let vault = town.store.insert(account(5));
        let grants = || Grants::new().with("vault", vault);
        town.load("bank", open, grants()).unwrap();
        town = town.with("shop", "needs mod bank; pub fn f(a: Account^any) { bank::take(a); }");
        town.call::<()>("f", (vault,)).unwrap();
        for keeper in [
            "pub fn take(move a: Account) { a.close(); }",
            "let mut kept = None; pub fn take(a: Account^*kept) { kept = Some(a); }",
        ] {
            assert_says(
                town.reload("bank", keeper, grants()),
                "type",
                "`shop.loz` uses `bank::take`",
            );
        }
        let strict = "needs vault: Account; pub fn take(a: Account) { a.pay(vault, 1); }";
        town.reload("bank", strict, grants()).unwrap();
        assert_eq!(code(town.call::<()>("f", (vault,))), "overlap");
        town.call::<()>("f", (&mut account(1),)).unwrap();
    }
}

#[test]
fn all_links_are_one_name_to_the_checker() {
    let town = Town::new().with("economy", ECONOMY).with("other", ECONOMY);
    for (body, expected) in [
        ("par(|| economy::earn(1), || other::earn(2));", "overlap"),
        ("par(|| economy::earn(1), || 2);", "ok"),
        (
            "let mut n = 0; listen(|| { n += 1; }); par(|| economy::earn(1), || { n += 1; });",
            "overlap",
        ),
        ("let mut n = 0; par(|| economy::earn(1), || { n += 1; });", "ok"),
    ] {
        let source = format!("needs mod economy; needs mod other; {body}");
        assert_eq!(code(town.compile("shop", &source)), expected, "{body}");
    }
    for town in Town::both() {
        let shop = "needs mod economy; pub fn f() -> (Int, Int) {
            par(|| (0..1000).map(|_| economy::earn(1))[999], || (0..100000).fold(0, |a, b| a + b))
        }";
        let mut town = town.with("economy", ECONOMY).with("shop", shop);
        assert_eq!(town.call::<(i64, i64)>("f", ()).unwrap(), (1000, 4999950000));
    }
}

#[test]
fn a_handler_that_comes_back_to_a_lent_variable_fails() {
    let bell = "
        let mut rung = [0];
        fn during(list: &mut List<Int>, body: (fn())^any) { body(); list.push(1); }
        pub fn sound() { ring(); }
        pub fn sound_lending() { during(&mut rung, || { ring(); }); }
        pub fn count() -> Int { rung.len() }";
    let shop = "needs mod bell;
        let mut seen = 0;
        listen(|| { seen += bell::count(); });
        pub fn plain() -> Int { bell::sound(); seen }
        pub fn lending() { bell::sound_lending(); }";
    for town in Town::both() {
        let mut town = town.with("bell", bell).with("shop", shop);
        assert_eq!(town.call::<i64>("plain", ()).unwrap(), 1);
        assert_says(town.call::<()>("lending", ()), "panic", "is lent through `&mut`");
        assert_eq!(town.call::<i64>("plain", ()).unwrap(), 2);

        let own = "needs mod bell; let mut all = [1]; listen(|| { all.push(2); });";
        let lends = format!("{own} fn f(list: &mut List<Int>) {{ bell::sound(); }} f(&mut all);");
        assert_eq!(code(town.compile("own", &lends)), "overlap");
        town.assert_no_leak();
    }
}

#[test]
fn the_callee_runs_on_the_limits_of_its_caller_and_fails_it() {
    let shop = "needs mod economy;
        pub fn fail() { economy::fail(); }
        pub fn spin() { economy::spin(); }
        pub fn earn() -> Int { economy::earn(1) }";
    for town in Town::both() {
        let mut town = town.with("economy", ECONOMY).with("shop", shop);
        let error = town.call::<()>("fail", ()).unwrap_err();
        let files: Vec<_> = error.diagnostics()[0].frames().map(|it| it.place.file).collect();
        assert_eq!((error.code(), files), ("panic", vec!["economy.loz", "shop.loz"]));
        town.store.set_limits(Limits::default().with_fuel(10_000));
        assert_eq!(code(town.call::<()>("spin", ())), "fuel");
        town.store.set_limits(Limits::default().with_time(Duration::from_millis(20)));
        assert_eq!(code(town.call::<()>("spin", ())), "timeout");
        town.store.set_limits(Limits::default());
        assert_eq!(town.call::<i64>("earn", ()).unwrap(), 1);
        town.assert_no_leak();
    }
}

#[test]
fn a_link_outlives_a_reload_that_keeps_what_is_used() {
    let bank = |body: &str| format!("let mut n = 0; {body}");
    for town in Town::both() {
        let first = bank("pub fn next() -> Int { n += 1; n } pub fn spare() {}");
        let shop = "needs mod bank; let next = bank::next; pub fn f() -> Int { next() }";
        let mut town = town.with("bank", &first).with("shop", shop);
        assert_eq!(town.call::<i64>("f", ()).unwrap(), 1);
        town.reload(
            "bank",
            &bank("fn a() {} pub fn next() -> Int { a(); n += 10; n }"),
            Grants::new(),
        )
        .unwrap();
        assert_eq!(town.call::<i64>("f", ()).unwrap(), 11);
        for (body, code, words) in [
            ("pub fn next() -> Float { 1.0 }", "type", "`shop.loz` uses `bank::next`"),
            ("fn next() -> Int { 1 }", "type", "no such function"),
            ("pub fn next() -> Int { 1 } panic(\"no\");", "panic", "no"),
            ("needs mod shop; pub fn next() -> Int { shop::f() }", "grant", "lead back"),
            ("needs mod bank; pub fn next() -> Int { bank::next() }", "grant", "lead back"),
        ] {
            assert_says(town.reload("bank", &bank(body), Grants::new()), code, words);
        }
        town.reload("shop", shop, Grants::new()).unwrap();
        assert_eq!(town.call::<i64>("f", ()).unwrap(), 21);
        town.store.remove(town.known.remove(0).2).unwrap();
        assert_says(town.call::<i64>("f", ()), "stale", "the link `bank`");
        town.assert_no_leak();
    }
}

#[test]
fn a_task_calls_through_a_link_between_its_pauses() {
    let shop = "needs mod economy; pub fn f(task: Task<Int>, a: Account) { loop { task.pause(economy::earn(economy::look(a))); } }";
    for town in Town::both() {
        let mut town = town.with("economy", ECONOMY).with("shop", shop);
        let step = town.instance("shop").start::<i64, ()>(&mut town.store, "f", (&mut account(2),));
        let Ok(Step::Paused(task, 2)) = step else { panic!("{step:?}") };
        town.reload("economy", ECONOMY, Grants::new()).unwrap();
        let step = task.resume(&mut town.store, (&mut account(3),));
        assert!(matches!(step, Ok(Step::Paused(_, 5))), "{step:?}");
        town.assert_no_leak();
    }
}

#[test]
fn a_granted_function_brings_no_link_back_to_its_holder() {
    let shop = "needs mod bank; pub let visit = || bank::count();";
    let mut town = Town::new().with("bank", "pub fn count() {}").with("shop", shop);
    let visit: Handler<()> = town.instance("shop").get(&mut town.store, "visit").unwrap();
    let own = town.store.insert(account(0));
    let grants = || Grants::new().with("visit", visit.clone()).with("own", own);
    let holder = "needs visit: fn(); needs own: Account; pub fn count() { own.add(1); }";
    assert_says(town.reload("bank", holder, grants()), "overlap", "calls it through a link");

    // A third that holds the function has been promised that it is separate from its other grant.
    town.load("third", holder, grants()).unwrap();
    let bank = "needs own: Account; pub fn count() { own.add(1); }";
    assert_says(town.reload("bank", bank, grants()), "overlap", "`own` of `third.loz`");
    assert_says(
        town.reload("bank", "needs mod third; pub fn count() {}", grants()),
        "overlap",
        "calls it through a link",
    );
    let other = town.store.insert(account(0));
    town.reload("bank", bank, Grants::new().with("own", other)).unwrap();
}

#[test]
fn reach_follows_links() {
    let mut town = Town::new();
    let [vault, till] = [0, 0].map(|balance| town.store.insert(account(balance)));
    let bank = format!("{BANK} pub fn peek() -> Int {{ till.balance() }}");
    town.load("bank", &bank, Grants::new().with("vault", vault).with("till", till)).unwrap();
    let town = town.with("middle", "needs mod bank; pub fn count() { bank::count(); }");
    let shop = "needs mod bank; needs mod middle;
        pub fn none() {}
        pub fn peek() { bank::peek(); }
        pub fn far() { [1].map(|_| middle::count()); }";
    let analysis = Analysis::of_script(&town.engine, &town.compile("shop", shop).unwrap());
    let lines = analysis.entry_points().into_iter().map(|point| {
        let reaches = point.reaches.iter().map(|it| {
            let holder = it.holder.as_ref().map_or(String::new(), |holder| format!("{holder}::"));
            format!(" {}{holder}{}", if it.is_read_only { "&" } else { "" }, it.name)
        });
        format!("{}:{}", point.name, reaches.collect::<String>())
    });
    let expected =
        ["(top level):", "none:", "peek: bank &bank::till", "far: middle bank::vault middle::bank"];
    assert_eq!(lines.collect::<Vec<_>>(), expected);
}

#[test]
fn the_editor_looks_through_a_link() {
    let town = Town::new().with("economy", ECONOMY);
    let links = town.links();
    let at = |marked: &str| {
        let (marked, options) =
            (format!("needs mod economy; {marked}"), CompileOptions::new().links(&links));
        (
            Analysis::new(&town.engine, "shop.loz", &marked.replace('$', ""), options),
            marked.find('$').unwrap(),
        )
    };
    let (analysis, offset) = at("economy::ea$rn(1);");
    let hover = format!("{:?}", analysis.hover(offset).unwrap());
    assert!(hover.contains("earn(amount: Int) -> Int") && hover.contains("common pot"), "{hover}");
    for (marked, line) in [
        ("economy::ea$rn(1);", 13),
        ("economy::purse().co$ins;", 3),
        ("economy::purse().te$ll();", 9),
    ] {
        let (analysis, offset) = at(marked);
        let place = analysis.definition(offset).unwrap();
        assert_eq!((place.file, place.line), ("economy.loz", line));
    }
    for (marked, offered, withheld) in [
        ("economy::$", ["earn", "Purse"], "hidden"),
        ("economy::purse().$", ["coins", "tell"], "secret"),
    ] {
        let (analysis, offset) = at(marked);
        let labels: Vec<_> = analysis.completions(offset).into_iter().map(|it| it.name).collect();
        let has = |name: &str| labels.iter().any(|label| label == name);
        assert!(offered.into_iter().all(has) && !has(withheld), "{labels:?}");
    }
}

#[test]
fn a_reload_cannot_give_a_link_what_a_paused_task_holds() {
    let bank = "needs vault: Account; pub fn add() { vault.add(1); }";
    let shop = "needs mod bank;
        pub fn f(task: Task<Int>, own: Account) { loop { task.pause(own.balance()); bank::add(); } }";
    for mut town in Town::both() {
        let [vault, own, other] = [0, 5, 0].map(|balance| town.store.insert(account(balance)));
        let of_bank = |vault| Grants::new().with("vault", vault);
        town.load("bank", bank, of_bank(vault)).unwrap();
        town = town.with("shop", shop);
        let step = town.instance("shop").start::<i64, ()>(&mut town.store, "f", (own,));
        let Ok(Step::Paused(task, 5)) = step else { panic!("{step:?}") };

        assert_says(town.reload("bank", bank, of_bank(own)), "overlap", "a paused task");
        town.reload("bank", bank, of_bank(other)).unwrap();
        let step = task.resume(&mut town.store, ());
        let Ok(Step::Paused(task, 5)) = step else { panic!("{step:?}") };
        task.cancel(&mut town.store);
        town.reload("bank", bank, of_bank(own)).unwrap();
    }
}

#[test]
fn what_is_moved_to_one_side_of_a_link_is_separate_from_the_other() {
    let keeper = "let mut kept: Option<Account> = None;
        pub fn keep(move it: Account^{}) { kept = Some(move it); }";
    let holder = "needs own: Account; pub fn add() { own.add(1); }";
    for (first, second) in [(holder, keeper), (keeper, holder)] {
        let mut town = Town::new();
        let [held, twin] = twins().map(|it| town.store.insert(it));
        let grants =
            |source| if source == holder { Grants::new().with("own", held) } else { Grants::new() };
        town.load("bank", first, grants(first)).unwrap();
        town.load("shop", &format!("needs mod bank; {second}"), grants(second)).unwrap();
        let keeper = town.instance(if first == keeper { "bank" } else { "shop" });
        assert_says(keeper.call::<()>(&mut town.store, "keep", (twin,)), "overlap", "linked");
        keeper.call::<()>(&mut town.store, "keep", (account(1),)).unwrap();
    }
}

#[test]
fn a_copy_from_a_template_has_its_own_links_and_can_be_linked_to() {
    let shop = "needs mod economy; let first = economy::earn(1); let earn = economy::earn;
        pub fn f() -> (Int, Int) { (first, earn(10)) }";
    for (old, mut new) in Town::both().into_iter().map(|town| {
        let store = Store::new(&town.engine);
        let new = Town { engine: town.engine.clone(), store, known: Vec::new() };
        (town, new)
    }) {
        let mut old = old.with("economy", ECONOMY);
        let economy = old.store.template(old.instance("economy")).unwrap();
        let mut old = old.with("shop", shop);
        let shop = old.store.template(old.instance("shop")).unwrap();

        assert_eq!(code(new.store.instantiate_from(&shop, Grants::new())), "grant");
        for (name, template) in [("economy", economy), ("shop", shop)] {
            let instance = new.store.instantiate_from(&template, new.linked(Grants::new()));
            new.known.push((name, template.script().clone(), instance.unwrap()));
        }
        assert_eq!(new.call::<(i64, i64)>("f", ()).unwrap(), (1, 10));
        new.reload("economy", ECONOMY, Grants::new()).unwrap();
        assert_eq!(new.call::<(i64, i64)>("f", ()).unwrap(), (1, 20));
        assert_eq!(old.call::<(i64, i64)>("f", ()).unwrap(), (1, 11));
        new.assert_no_leak();
    }
}
