//! Parts of a resource: what accessors give, how long that lasts, and what is refused.

use std::collections::BTreeMap;

use lozenge::{Abort, Callback, Engine, EngineBuilder, Grants, Handle, Limits, Result, Store};

use crate::asynchronous::{block_on, pause};
use crate::fixtures::{Plugin, assert_says, code};

#[derive(Default)]
struct Unit {
    hp: i64,
    cargo: Vec<u8>,
    escorts: Vec<Unit>,
}

struct Report(i64);

#[lozenge::resource]
impl Report {
    fn hp(&self) -> i64 {
        self.0
    }
}

#[lozenge::resource]
impl Unit {
    fn hp(&self) -> i64 {
        self.hp
    }

    fn heal(&mut self, by: i64) -> &mut Self {
        self.hp += by;
        self
    }

    fn load(&mut self, bytes: usize) {
        self.cargo.resize(bytes, 0);
    }

    fn hit(&mut self, other: &mut Unit, damage: i64) {
        other.hp -= damage;
    }

    fn lead(&self, other: &Unit) -> i64 {
        self.hp - other.hp
    }

    fn escort(&mut self) -> &mut Unit {
        self.escorts.resize_with(1, Unit::default);
        &mut self.escorts[0]
    }

    fn recruit(&mut self) -> &mut Unit {
        self.escorts.push(Unit::default());
        self.escorts.last_mut().unwrap()
    }

    fn report(&self) -> Report {
        Report(self.hp)
    }

    fn during(&mut self, body: Callback<'_, (), i64>) -> Result<(), Abort> {
        self.hp = body.call(())?;
        Ok(())
    }

    async fn heal_later(&mut self, by: i64) {
        pause().await;
        self.hp += by;
    }

    async fn lead_later(&self, other: &Unit) -> i64 {
        pause().await;
        self.hp - other.hp
    }
}

#[derive(Clone)]
struct Rules(i64);

#[lozenge::resource]
impl Rules {
    fn turn(&self) -> i64 {
        self.0
    }
}

struct Army {
    units: Vec<Unit>,
    named: BTreeMap<String, Unit>,
    rules: Rules,
}

fn army() -> Army {
    let unit = |hp| Unit { hp, ..Unit::default() };
    Army {
        units: vec![unit(10), unit(20)],
        named: [("a".into(), unit(30))].into(),
        rules: Rules(0),
    }
}

#[lozenge::resource]
impl Army {
    #[lozenge(export)]
    fn new() -> Army {
        army()
    }

    fn unit(&mut self, index: usize) -> Option<&mut Unit> {
        self.units.get_mut(index)
    }

    fn peek(&self, index: usize) -> Option<&Unit> {
        self.units.get(index)
    }

    #[lozenge(view = "peek")]
    fn either(&mut self, index: usize) -> Option<&mut Unit> {
        self.units.get_mut(index)
    }

    fn insist(&mut self, index: usize) -> &mut Unit {
        &mut self.units[index]
    }

    fn find(&mut self, name: &str) -> Result<&mut Unit, String> {
        self.named.get_mut(name).ok_or(format!("no {name}"))
    }

    fn units(&mut self) -> &mut [Unit] {
        &mut self.units
    }

    fn roster(&self) -> &[Unit] {
        &self.units
    }

    fn named(&mut self) -> &mut BTreeMap<String, Unit> {
        &mut self.named
    }

    fn rules(&self) -> &Rules {
        &self.rules
    }

    #[lozenge(part)]
    fn live_rules(&self) -> &Rules {
        &self.rules
    }

    fn next_turn(&mut self) {
        self.rules.0 += 1;
    }

    fn share(&self, unit: &Unit) -> i64 {
        100 * unit.hp / self.units.iter().map(|unit| unit.hp).sum::<i64>()
    }

    fn names(&self) -> impl Iterator<Item = &str> {
        self.named.keys().map(String::as_str)
    }

    fn hps(&self, from: usize) -> Option<impl ExactSizeIterator<Item = i64> + '_> {
        Some(self.units.get(from..)?.iter().map(|unit| unit.hp))
    }

    fn disband(&mut self) {
        self.units.clear();
    }

    fn surrender(self) {}

    #[lozenge(memory)]
    fn memory(&self) -> usize {
        self.units.iter().map(|unit| unit.cargo.len()).sum()
    }
}

fn builder() -> EngineBuilder {
    Engine::builder().resource::<Army>()
}

fn engines() -> &'static [Engine; 3] {
    static ENGINES: std::sync::LazyLock<[Engine; 3]> = std::sync::LazyLock::new(|| {
        [builder().audit(true), builder().optimise(false), builder().threads(2).force_forks()]
            .map(|builder| builder.build().unwrap())
    });
    &ENGINES
}

/// Runs the body on a loan and on a handle, in each engine, and gives its result or its error's code.
#[track_caller]
fn run(body: &str) -> Result<i64, &'static str> {
    let source = format!("let mut kept: List<fn()> = []; pub fn f(army: Army) -> Int {{ {body} }}");
    let mut results = Vec::new();
    for engine in engines() {
        if let Err(error) = engine.compile("f.loz", &source) {
            println!("{error}");
            return Err(error.code());
        }
        let mut plugin = Plugin::on(engine, &source);
        let handle = plugin.store.insert(army());
        results.extend([plugin.call("f", (&mut army(),)), plugin.call("f", (handle,))]);
        plugin.store.remove(handle).unwrap();
        plugin.assert_no_leak();
    }
    let results: Vec<_> = results.into_iter().map(|it| it.map_err(|error| error.code())).collect();
    assert!(results.iter().all(|it| *it == results[0]), "{body}: {results:?}");
    results[0]
}

#[test]
fn a_part_is_changed_in_place() {
    assert_eq!(run("army.unit(1).unwrap().heal(2); army.peek(1).unwrap().hp()"), Ok(22));
    assert_eq!(run(r#"army.find("a").unwrap().heal(1); army.named()["a"].hp()"#), Ok(31));
    assert_eq!(
        run("army.insist(0).escort().escort().heal(4); army.units()[0].escort().escort().hp()"),
        Ok(4)
    );
    assert_eq!(
        run(
            "let a = army.insist(0); let b = army.insist(1); a.heal(b.hp()); army.next_turn(); a.hp()"
        ),
        Ok(30)
    );
    assert_eq!(run("let u = army.insist(0); u.during(|| 7); u.hp()"), Ok(7));
}

#[test]
fn an_accessor_may_find_nothing() {
    assert_eq!(run("army.unit(2).is_none() as Int"), Ok(1));
    assert_eq!(run(r#"(army.find("b").err() == Some("no b")) as Int"#), Ok(1));
    assert_eq!(run("army.unit(-1); 0"), Err("host"));
    assert_eq!(run("army.insist(2); 0"), Err("host"));
}

#[test]
fn a_method_that_returns_its_receiver_runs_once() {
    assert_eq!(run("let u = army.insist(0).heal(1).heal(2); u.hp(); u.hp()"), Ok(13));
}

#[test]
fn a_collection_of_parts_is_a_list_or_a_map() {
    assert_eq!(
        run("for u in army.units() { u.heal(1); } army.roster().map(|u| u.hp()).sum()"),
        Ok(32)
    );
    assert_eq!(
        run("army.units().len() + army.named().len() + army.roster().is_empty() as Int"),
        Ok(3)
    );
    assert_eq!(
        run("army.units().get(1).unwrap().hp() + army.units().get(-1).is_none() as Int"),
        Ok(21)
    );
    assert_eq!(
        run(r#"army.named().get("a").unwrap().hp() + army.named().contains_key("b") as Int"#),
        Ok(30)
    );
    assert_eq!(
        run("let mut n = 0; for (name, u) in army.named() { n += name.len() + u.hp(); } n"),
        Ok(31)
    );
    assert_eq!(run("army.units()[2].hp()"), Err("index"));
    assert_eq!(run(r#"army.named()["b"].hp()"#), Err("index"));
}

#[test]
fn a_part_that_is_no_longer_there_is_stale() {
    assert_eq!(run("let u = army.unit(0).unwrap(); army.disband(); u.hp()"), Err("stale"));
    assert_eq!(run("let u = army.units()[1].escort(); army.disband(); u.hp()"), Err("stale"));
    assert_eq!(run("let u = army.insist(0); army.disband(); u.hp()"), Err("host"));
}

#[test]
fn a_part_keeps_its_root_alive() {
    assert_eq!(run("let u = Army::new().insist(1); u.heal(1); u.hp()"), Ok(21));
    assert_eq!(
        run("let a = Army::new(); let u = a.insist(1); a.surrender(); u.hp()"),
        Err("moved")
    );
}

#[test]
fn a_part_and_what_is_made_from_it_stay_inside_the_loan() {
    assert_eq!(run("let u = army.insist(0); kept.push(|| { u.hp(); }); 0"), Err("escape"));
    assert_eq!(run("let r = army.insist(0).report(); kept.push(|| { r.hp(); }); 0"), Err("escape"));
    assert_eq!(run("let r = army.insist(0).report(); let f = || r.hp(); f()"), Ok(10));
}

#[test]
fn a_part_of_a_view_is_a_view() {
    assert_eq!(run("army.peek(0).unwrap().heal(1); 0"), Err("immutable"));
    assert_eq!(run("army.roster()[0].heal(1); 0"), Err("immutable"));
    assert_eq!(run("(&army).unit(0); 0"), Err("immutable"));
    assert_eq!(run("(&army).roster()[0].hp()"), Ok(10));
}

#[test]
fn a_clone_is_still_copied_unless_the_host_asks_for_a_part() {
    assert_eq!(run("let rules = army.rules(); army.next_turn(); rules.turn()"), Ok(0));
    assert_eq!(run("let rules = army.live_rules(); army.next_turn(); rules.turn()"), Ok(1));
}

#[test]
fn one_call_views_several_parts_if_each_has_a_shared_accessor() {
    assert_eq!(run("army.roster()[1].lead(army.peek(0).unwrap())"), Ok(10));
    assert_eq!(run("army.either(1).unwrap().lead(army.either(0).unwrap())"), Ok(10));
    assert_eq!(run("army.share(army.either(0).unwrap())"), Ok(33));
    assert_eq!(run("army.share(army.insist(0))"), Err("host"));
    assert_eq!(run("army.insist(1).lead(army.roster()[0])"), Err("host"));
}

#[test]
fn two_parts_of_one_root_are_not_separate() {
    let source = "pub fn f(army: Army) { army.insist(0).hit(army.insist(1), 3); }";
    assert_says(
        engines()[0].compile("f.loz", source),
        "overlap",
        "`fn hit(self, index: Int, other_index: Int, damage: Int)`",
    );
    assert_eq!(run("let u = army.insist(0); Army::new().insist(0).hit(u, 3); u.hp()"), Ok(7));
    assert_eq!(run("army.insist(0).during(|| army.insist(1).hp()); 0"), Err("overlap"));
}

#[test]
fn a_part_goes_with_a_forked_branch() {
    let body = "let other = Army::new().insist(0); let own = army.insist(1);";
    assert_eq!(
        run(&format!(
            "{body} par(|| {{ other.heal(1); }}, || {{ own.heal(2); }}); own.lead(other)"
        )),
        Ok(11)
    );
    assert_eq!(
        run("let (_, u) = par(|| 0, || army.insist(1)); u.heal(1); army.insist(1).hp()"),
        Ok(21)
    );
    assert_eq!(run("let (_, u) = par(|| 0, || Army::new().insist(1)); u.hp()"), Ok(20));
    assert_eq!(
        run("let a = army.insist(0); let b = army.insist(1); par(|| a.hp(), || b.hp()).0"),
        Err("overlap")
    );
}

#[test]
fn a_part_is_borrowed_while_an_async_method_waits() {
    let source = "pub fn f(army: Army) -> Int {
        let unit = army.either(1).unwrap();
        unit.heal_later(5);
        unit.lead_later(army.roster()[0])
    }";
    let Plugin { mut store, instance } = Plugin::on(&engines()[0], source);
    let handle = store.insert(army());
    assert_eq!(block_on(instance.call_async::<i64>(&mut store, "f", (&mut army(),))).unwrap(), 15);
    assert_eq!(block_on(instance.call_async::<i64>(&mut store, "f", (handle,))).unwrap(), 15);
}

#[test]
fn a_part_of_a_grant_lasts_until_the_grant_is_revoked() {
    let source = "needs army: Army; let unit = army.insist(0);
        pub fn f() -> Int { unit.heal(1).hp() }
        pub fn grow() { unit.load(1 << 21); }
        pub fn give() -> Unit^army { unit }";
    let mut store = Store::new(&engines()[0]);
    let handle = store.insert(army());
    let script = engines()[0].compile("f.loz", source).unwrap();
    let instance = store.instantiate(&script, Grants::new().with("army", handle)).unwrap();
    assert_eq!(instance.call::<i64>(&mut store, "f", ()).unwrap(), 11);
    assert_says(instance.call::<Handle<Unit>>(&mut store, "give", ()), "host", "is a part");
    store.set_limits(Limits::default().with_memory(1 << 20));
    assert_eq!(code(instance.call::<()>(&mut store, "grow", ())), "memory");
    assert_eq!(store.remove(handle).unwrap().units[0].hp, 11);
    assert_eq!(code(instance.call::<i64>(&mut store, "f", ())), "stale");
}

#[test]
fn a_path_has_at_most_256_steps() {
    let nest = |count| {
        format!("let mut u = army.insist(0); for _ in 1..{count} {{ u = u.escort(); }} u.hp()")
    };
    assert_eq!((run(&nest(256)), run(&nest(257))), (Ok(0), Err("depth")));
}

#[test]
fn an_iterator_is_collected() {
    assert_eq!(run(r#"(army.names() == ["a"]) as Int + army.hps(1).unwrap().sum()"#), Ok(21));
}

#[test]
fn definitions_say_what_a_part_reaches() {
    let definitions = engines()[0].definitions();
    for text in ["-> Option<Unit^self>;", "-> List<&Unit^self>;", "rules(&self) -> &Rules;"] {
        assert!(definitions.contains(text), "{definitions}");
    }
    let engine = Engine::builder().definitions("army.lozd", &definitions).build().unwrap();
    let source = "pub fn f(army: Army) { army.insist(0).hit(army.insist(1), 3); }";
    assert_says(engine.compile("f.loz", source), "overlap", "a method that finds both");
}

#[lozenge::function]
fn weaker<'a>(army: &'a mut Army, than: &Unit) -> Option<&'a mut Unit> {
    army.units.iter_mut().find(|unit| unit.hp < than.hp)
}

#[lozenge::function(fresh)]
fn detached(army: &mut Army) -> &mut [Unit] {
    &mut army.units
}

#[lozenge::function]
fn last(troops: &mut Army) -> Option<&mut Unit> {
    troops.units.last_mut()
}

struct Atlas(i64);

#[lozenge::resource(sync)]
impl Atlas {
    fn pages(&self) -> i64 {
        self.0
    }
}

struct Tent(Atlas);

#[lozenge::resource]
impl Tent {
    fn atlas(&mut self) -> &mut Atlas {
        &mut self.0
    }
}

#[lozenge::function]
fn glance(tent: &Tent) -> &Atlas {
    &tent.0
}

#[test]
fn an_accessor_that_would_break_a_promise_is_refused() {
    let refused = [
        (builder().export::<weaker>(), "type", "can take only plain data"),
        (builder().export::<detached>(), "qualifier", "leave out `fresh`"),
        (builder().function("retire", |_: Unit| ()), "type", "`retire` takes a `Unit` by value"),
        (builder().export::<glance>(), "type", "`Atlas` is `sync` and `Tent` is not"),
    ];
    for (builder, code, reason) in refused {
        assert_says(builder.build(), code, reason);
    }
    let engine = builder().export::<last>().build().unwrap();
    assert_eq!(engine.eval::<i64>("last(Army::new()).unwrap().hp()").unwrap(), 20);
}

#[test]
fn both_sides_of_a_par_may_view_a_sync_part() {
    let engine = Engine::builder().resource::<Tent>().threads(2).force_forks().build().unwrap();
    let source = "pub fn f(tent: Tent) -> (Int, Int) {
        let atlas: &Atlas = tent.atlas();
        par(|| atlas.pages(), || atlas.pages())
    }";
    let mut plugin = Plugin::on(&engine, source);
    let handle = plugin.store.insert(Tent(Atlas(3)));
    assert_eq!(plugin.call::<(i64, i64)>("f", (handle,)).unwrap(), (3, 3));
}

#[test]
#[cfg(debug_assertions)]
fn an_accessor_that_adds_an_element_each_time_fails_in_a_debug_build() {
    assert_eq!(run("army.insist(0).recruit().hp()"), Err("host"));
    assert_eq!(run("army.insist(0).escort().heal(1).hp()"), Ok(1));
}
