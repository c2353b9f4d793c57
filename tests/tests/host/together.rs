//! Parts, fields, values, iterators and handlers in one host, where each could undo a promise of another.

use std::collections::HashMap;
use std::sync::{LazyLock, Mutex};

use lozenge::tooling::Analysis;
use lozenge::{
    Calls, CompileOptions, Engine, EngineBuilder, Grants, Handle, Handler, HostFunction, Instance,
    Limits, Result, Store,
};
use lozenge_tests::run::{Engines, Way};

use crate::asynchronous::{block_on, pause};
use crate::fixtures::{assert_says, code};

#[derive(Clone, Copy, Default, lozenge::Data)]
#[lozenge(methods)]
struct Spot {
    x: i64,
}

#[lozenge::methods]
impl Spot {
    fn walk(&mut self, unit: &mut Unit) {
        self.x += 1;
        unit.spot.x += 10;
    }

    #[lozenge(operator = "+")]
    fn plus(self, other: Spot) -> Spot {
        Spot { x: self.x + other.x }
    }
}

#[derive(Default, lozenge::Fields)]
struct Unit {
    pub hp: i64,
    pub name: String,
    pub spot: Spot,
    pub items: Vec<i64>,
    pub slots: HashMap<u8, i64>,
}

#[lozenge::resource(fields)]
impl Unit {
    fn ticks(&self) -> impl Iterator<Item = i64> + Send + 'static {
        self.hp..
    }
}

#[derive(Default, lozenge::Fields)]
struct Army {
    pub chief: Unit,
    pub units: Vec<Unit>,
}

#[lozenge::resource(fields)]
impl Army {
    #[lozenge(export)]
    fn new() -> Army {
        Army { units: vec![Unit::default(), Unit::default()], ..Army::default() }
    }

    fn all_but(&mut self, _name: &str) -> &mut [Unit] {
        &mut self.units
    }

    fn disband(&mut self) {
        self.units.clear();
    }
}

#[derive(Clone, Default, lozenge::Data)]
#[lozenge(default)]
struct Hooks {
    each: Vec<Handler<()>>,
    last: Option<Handler<()>>,
}

/// It goes on after a handler has failed, and notes the code.
#[derive(Default)]
struct Signal {
    handlers: Vec<Handler<()>>,
    failures: Mutex<Vec<&'static str>>,
}

#[lozenge::resource]
impl Signal {
    fn on(&mut self, handler: Handler<()>) {
        self.handlers.push(handler);
    }

    fn hook(&mut self, hooks: Hooks) {
        self.handlers.extend(hooks.each.into_iter().chain(hooks.last));
    }

    fn emit(&self, calls: Calls<'_>) {
        let failures = self.handlers.iter().filter_map(|it| calls.call(it, ()).err());
        let codes: Vec<_> = failures.map(|error| error.code()).collect();
        self.failures.lock().unwrap().extend(codes);
    }

    async fn wait(&mut self) {
        pause().await;
    }
}

fn builder() -> EngineBuilder {
    Engine::builder().resource::<Army>().resource::<Signal>()
}

static ENGINES: LazyLock<Engines> = LazyLock::new(|| Engines::new(builder()));

const PRELUDE: &str = "needs army: Army; needs signal: Signal;
    fn apart(a: Top^fresh, b: Top^fresh) {}
    fn slowly(n: &mut Int) { signal.emit(); n += 1; }\n";

struct Game {
    engine: &'static Engine,
    store: Store,
    army: Handle<Army>,
    signal: Handle<Signal>,
}

impl Game {
    fn new(way: Way) -> Game {
        let engine = ENGINES.get(way);
        let mut store = Store::new(engine);
        let (army, signal) = (store.insert(Army::new()), store.insert(Signal::default()));
        Game { engine, store, army, signal }
    }

    fn load(&mut self, source: &str) -> Result<Instance> {
        let script = self.engine.compile("mod.loz", &format!("{PRELUDE}{source}"))?;
        let grants = Grants::new().with("army", self.army).with("signal", self.signal);
        self.store.instantiate(&script, grants)
    }

    fn hp(&self) -> i64 {
        self.store.get(self.army).unwrap().chief.hp
    }

    fn failures(&self) -> Vec<&'static str> {
        self.store.get(self.signal).unwrap().failures.lock().unwrap().clone()
    }
}

/// Runs each body in all ways, and under an async call. `lent` is a loan, and `C` the army's chief.
/// What is expected is the body's value as text, or the code of its error.
#[track_caller]
fn assert_all(cases: &[(&str, &str)]) {
    let mut wrong = Vec::new();
    for (body, expected) in cases {
        let source = format!(
            "let mut n = 0; let mut kept: List<Top> = [];
            pub fn go(lent: Army) -> String {{ let result = {{ {} }}; f\"{{result}}\" }}",
            body.replace("C.", "army.chief.")
        );
        let blocking = Way::ALL.map(|way| (way, false));
        for (way, is_async) in blocking.into_iter().chain([(Way::Optimised, true)]) {
            let (mut game, lent) = (Game::new(way), &mut Army::new());
            let result = game.load(&source).and_then(|plugin| {
                let result: Result<String> = match is_async {
                    true => block_on(plugin.call_async(&mut game.store, "go", (lent,))),
                    false => plugin.call(&mut game.store, "go", (lent,)),
                };
                game.store.remove(plugin).unwrap();
                assert_eq!(game.store.live_objects(), 2, "{body}");
                result
            });
            if result.as_deref().unwrap_or_else(|error| error.code()) != *expected {
                let found = result.unwrap_or_else(|error| error.to_string());
                wrong.push(format!("{body}\n{way:?} gave {found}"));
                break;
            }
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n\n"));
}

#[test]
fn a_handler_of_another_instance_cannot_use_a_resource_while_its_field_is_lent() {
    for way in Way::ALL {
        let mut game = Game::new(way);
        game.load("signal.on(|| { army.chief.hp += 10; }); signal.on(|| { army.units.len(); });")
            .unwrap();
        game.load("slowly(&mut army.chief.hp);").unwrap();
        assert_eq!((game.hp(), game.failures()), (1, vec!["host", "host"]), "{way:?}");
        game.load("let mut own = 0; slowly(&mut own); army.chief.hp += own;").unwrap();
        assert_eq!((game.hp(), game.failures().len()), (12, 2), "{way:?}");
    }
}

#[test]
fn the_resource_is_free_again_however_the_loan_of_its_field_ends() {
    let endings = [
        ("fn f(n: &mut Int) { n += 1; panic(\"no\"); } f(&mut army.chief.hp);", "panic"),
        ("fn f(n: &mut Int) { loop {} } f(&mut army.chief.hp);", "fuel"),
        ("slowly(&mut army.chief.items[3]);", "index"),
        (
            "fn f(a: &mut Int, b: &mut Int) {} let mut xs = [0]; f(&mut army.chief.hp, &mut xs[1]);",
            "index",
        ),
        (
            "fn f(n: &mut Int, out: CanThrow) { out.throw(\"no\"); } let _ = attempt(|out| f(&mut army.chief.hp, out));",
            "ok",
        ),
    ];
    for (way, (source, expected)) in
        Way::ALL.into_iter().flat_map(|way| endings.map(|it| (way, it)))
    {
        let mut game = Game::new(way);
        game.store.set_limits(Limits::default().with_fuel(50_000));
        assert_eq!(code(game.load(source)), expected, "{source}");
        game.load("army.chief.hp += 5;").unwrap();
        assert_eq!(game.hp(), 5, "{source}");
    }
}

#[test]
fn a_script_may_wait_while_a_field_is_lent_and_may_be_cancelled_there() {
    let mut game = Game::new(Way::Optimised);
    let source =
        "fn f(n: &mut Int) { n += 1; signal.wait(); } pub fn go() { f(&mut army.chief.hp); }";
    let plugin = game.load(source).unwrap();
    let mut call = Box::pin(plugin.call_async::<()>(&mut game.store, "go", ()));
    let context = &mut std::task::Context::from_waker(std::task::Waker::noop());
    assert!(call.as_mut().poll(context).is_pending());
    drop(call);
    assert_eq!(game.hp(), 0);
    block_on(plugin.call_async::<()>(&mut game.store, "go", ())).unwrap();
    assert_eq!(game.hp(), 1);
}

#[test]
fn nothing_else_changes_a_field_while_it_is_lent() {
    assert_all(&[
        ("C.spot.walk(army.chief)", "overlap"),
        ("C.spot.walk(army.units[0])", "overlap"),
        ("C.spot.walk(lent.chief); (C.spot.x, lent.chief.spot.x)", "(1, 10)"),
        ("let mut spot = C.spot; spot.walk(army.chief); (spot.x, C.spot.x)", "(1, 10)"),
        ("signal.on(|| { C.hp += 1; }); slowly(&mut C.hp)", "overlap"),
        ("signal.on(|| { C.hp += 1; }); slowly(&mut lent.chief.hp); C.hp + lent.chief.hp", "2"),
        ("signal.hook(Hooks { last: Some(|| { C.hp += 1; }) }); slowly(&mut C.hp)", "overlap"),
        ("signal.hook(Hooks { each: [|| { n += 1; }] }); slowly(&mut n)", "overlap"),
        ("signal.hook(Hooks { each: [|| { n += 1; }] }); slowly(&mut C.hp); n", "1"),
        (
            "fn f(n: &mut Int, it: Iter<Int>) { it.next(); } f(&mut C.hp, (0..1).lazy().map(|_| C.hp))",
            "overlap",
        ),
        ("C.items.extend((0..2).lazy().map(|k| { C.items.push(9); k })); C.items", "[9, 9, 0, 1]"),
    ]);
}

#[test]
fn an_operand_may_change_the_place() {
    assert_all(&[
        ("signal.on(|| { C.hp = 10; }); C.hp += { signal.emit(); 1 }; C.hp", "11"),
        (
            "signal.on(|| { C.spot.x = 10; }); C.spot += { signal.emit(); Spot { x: 1 } }; C.spot.x",
            "11",
        ),
        (r#"C.name = C.name + { C.name = "a"; "b" }; C.name"#, "b"),
        (r#"C.name += { C.name = "a"; "b" }; C.name"#, "ab"),
        ("C.items.push({ C.items.push(1); 2 }); C.items", "[1, 2]"),
        ("C.items.insert({ C.items = [1]; 1 }, 2); C.items", "[1, 2]"),
        ("let mut u = army.units[0]; u.items.push({ u = army.units[1]; 2 }); u.items", "[]"),
        ("let mut u = army.units[0]; u.items = [1]; u.items[{ u = army.units[1]; 0 }]", "1"),
        ("army.units[{ army.disband(); 0 }].hp = 1", "index"),
        ("C.items = [1]; C.items[{ C.items = [2]; 0 }]", "2"),
        ("C.items = [1]; C.items.get({ C.items = [2]; 0 })", "Some(2)"),
        ("army.units.get({ army.disband(); 0 }).is_some()", "false"),
    ]);
}

#[test]
fn no_read_is_moved_across_a_change() {
    assert_all(&[
        ("let mut sum = 0; for hp in (0..3).map(|_| C.hp) { C.hp += 1; sum += hp; } sum", "0"),
        ("(0..3).map(|_| { C.hp += 1; 0 }).map(|_| C.hp).sum()", "9"),
        ("(0..3).map(|k| { C.items.push(k); k }).take(1).len() + C.items.len()", "4"),
        ("(0..3).map(|k| { C.hp = k; k }).any(|k| k == 0); C.hp", "2"),
        (
            "signal.on(|| { n += 1; }); let mut sum = 0; for k in (0..3).map(|_| n) { signal.emit(); sum += k; } sum",
            "0",
        ),
        ("signal.on(|| { n += 1; }); (0..3).map(|_| signal.emit()).map(|_| n).sum()", "9"),
        ("signal.on(|| { n += 1; }); (0..3).lazy().map(|_| signal.emit()).map(|_| n).sum()", "6"),
        ("C.items = [1, 2]; for k in C.items { C.items.push(k); } C.items", "[1, 2, 1, 2]"),
        ("C.items = [1]; for at in 0..C.items.len() { C.items.clear(); C.items[at]; }", "index"),
        ("let it = C.ticks(); it.next().unwrap() + it.next().unwrap()", "1"),
    ]);
}

#[test]
fn a_loan_is_not_kept() {
    assert_all(&[
        ("kept.push(lent.chief.ticks())", "escape"),
        ("kept.push(lent.units.lazy())", "escape"),
        ("kept.push(lent.units.lazy().map(|it| it.hp))", "escape"),
        ("kept.push(Iter::once(lent.chief).next())", "escape"),
        ("kept.push(lent.chief.items.lazy())", "()"),
        ("let u = lent.chief; signal.hook(Hooks { each: [|| { u.hp = 1; }], .. })", "escape"),
        (
            "let it = lent.chief.ticks(); let mut h = Hooks {}; h.last = Some(|| { it.next(); }); signal.hook(h)",
            "escape",
        ),
        (
            "let h = Hooks { last: Some(|| { lent.disband(); }) }; signal.hook(Hooks { each: [], ..h })",
            "escape",
        ),
        ("let own = Army::new(); apart(own.chief, own.units.lazy())", "overlap"),
        ("let units = Army::new().units; apart(units[0], units[1])", "overlap"),
    ]);
}

#[test]
fn a_view_changes_nothing() {
    assert_all(&[
        ("fn f<A <: &Unit>(a: A) { a.hp = 1; } f(army.chief)", "immutable"),
        ("let view: &Unit = army.chief; Ref(view).hp = 1", "immutable"),
        (
            "let view: &Unit = army.chief; (if n == 0 { view } else { army.chief }).hp = 1",
            "immutable",
        ),
        ("let view: &Army = army; view.units.lazy().for_each(|it| it.items.push(1))", "immutable"),
        ("let view: &Unit = army.chief; view.spot += view.spot", "immutable"),
        ("let view: &Unit = army.chief; (view.hp, n) = (1, 2)", "immutable"),
        ("let view: &Unit = army.chief; view.slots[0] = 1", "immutable"),
    ]);
}

#[test]
fn the_sides_of_a_par_may_each_have_an_army() {
    assert_all(&[
        (
            "fn up(n: &mut Int) { n += 1; } par(|| up(&mut C.hp), || up(&mut lent.units[1].hp)); C.hp + lent.units[1].hp",
            "2",
        ),
        ("let (_, u) = par(|| 0, || lent.units[1]); u.hp = 3; lent.units[1].hp", "3"),
        ("let (_, it) = par(|| 0, || lent.chief.ticks()); it.next()", "Some(0)"),
        ("let (_, u) = par(|| 0, || Army::new().chief); u.hp += 3; u.hp", "3"),
        ("par(|| C.ticks().next(), || { C.hp = 1; })", "overlap"),
    ]);
}

#[test]
fn an_optional_need_is_checked_as_any_other() {
    let mut game = Game::new(Way::Audited);
    let (army, other) = (game.army, game.store.insert(Army::new()));
    let script = game.engine.compile("a.loz", "needs a: Option<Army>; needs b: Army;").unwrap();
    let grants = [
        Grants::new().with("a", other),
        Grants::new().with("a", army),
        Grants::new().view("a", other),
    ];
    let verdicts = grants.map(|it| code(game.store.instantiate(&script, it.with("b", army))));
    assert_eq!(verdicts, ["ok", "overlap", "grant"]);
}

#[test]
fn the_host_gets_no_part_as_a_whole() {
    let mut game = Game::new(Way::Audited);
    let plugin = game
        .load("pub fn chief() -> Unit { army.chief } pub fn own() -> Unit { Army::new().chief }")
        .unwrap();
    for name in ["chief", "own"] {
        assert_eq!(code(plugin.call::<Handle<Unit>>(&mut game.store, name, ())), "host");
    }
    assert_eq!(game.hp(), 0);
}

#[test]
fn the_step_of_an_iterator_cannot_be_taken_out_of_it() {
    assert_all(&[
        ("let step = C.ticks().next; step()", "name"),
        ("let Iter { next } = C.ticks(); next()", "name"),
        ("let it = C.ticks(); let step = || it.next(); step()", "Some(0)"),
    ]);
}

#[test]
fn the_arguments_that_each_part_keeps_are_paid_for() {
    let outcome = |bytes: usize| {
        let mut game = Game::new(Way::Optimised);
        game.store.get_mut(game.army).unwrap().units.resize_with(100, Unit::default);
        game.store.set_limits(Limits::default().with_memory(4 << 20));
        let source = format!("let units = army.all_but(\"a\".repeat({bytes})); units.len();");
        (code(game.load(&source)), game.store.fuel_used())
    };
    let [small, large, huge] = [1, 10_000, 1_000_000].map(outcome);
    assert_eq!([small.0, large.0, huge.0], ["ok", "ok", "memory"]);
    assert!(large.1 > small.1 + 10_000, "{small:?} {large:?}");
}

#[test]
fn the_editor_knows_an_operator_from_a_definitions_file() {
    let definitions = ENGINES.get(Way::Optimised).definitions();
    let engine = Engine::builder().definitions("game.lozd", &definitions).build().unwrap();
    let text = "pub fn f(unit: Unit) { unit.spot += unit.spot+unit.spot; unit.hp *= 2; }";
    let analysis = Analysis::new(&engine, "f.loz", text, CompileOptions::new());
    for symbol in ["+=", "+unit"] {
        let hover = analysis.hover(text.find(symbol).unwrap()).unwrap().markdown;
        assert!(hover.contains("operator + fn plus"), "{hover}");
    }
    assert!(analysis.hover(text.find("*=").unwrap()).is_none());
}

#[test]
fn an_accessor_cannot_keep_the_handlers_in_a_struct() {
    fn pick(army: &mut Army, _: Hooks) -> &mut Unit {
        &mut army.chief
    }
    let built = builder().declare(HostFunction::accessor("pick", pick)).build();
    assert_says(built, "type", "can take only plain data");
}
