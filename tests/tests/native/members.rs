//! Parts, fields, values and iterators must behave the same in a plugin, in Rust or in C, as they
//! do linked into the host.

use std::sync::LazyLock;

use lozenge::native::Library;
use lozenge::{Engine, Grants, Limits, Result, Store};

use crate::plugin;
use crate::support::{Project, RUST_PLUGIN, assert_fails, listen};

const WORLD: &str = "tests/tests/native/fixtures/world.c";

/// Linked, loaded, and loaded without the optimiser.
pub static RUST: LazyLock<Vec<Engine>> = LazyLock::new(|| {
    let loaded = || Engine::builder().native(&RUST_PLUGIN);
    let builders = [plugin::declarations(), loaded(), loaded().optimise(false).audit(true)];
    builders.map(|builder| builder.build().unwrap()).into()
});

static C: LazyLock<Engine> = LazyLock::new(|| {
    let library = Library::load(Project::new().compile(WORLD, "world", &[])).unwrap();
    Engine::builder().native(&library).audit(true).build().unwrap()
});

/// Gives what `body` prints. However it ends, it must leave nothing behind.
fn run(engine: &Engine, body: &str) -> Result<String> {
    let source = format!("pub fn run() {{ let w = World::new(); {body} }}");
    let script = engine.compile("test.loz", &source)?;
    let mut store = Store::new(engine);
    store.set_limits(Limits::default().with_memory(1 << 20).with_fuel(1_000_000));
    let printed = listen(&mut store);
    let instance = store.instantiate(&script, Grants::new())?;
    let result = instance.call::<()>(&mut store, "run", ());
    store.remove(instance)?;
    assert_eq!(store.live_objects(), 0);
    result.map(|()| printed())
}

/// Also gives how many whole collections the plugin made.
fn run_c(body: &str) -> (Result<String>, i64) {
    let result = run(&C, body);
    let (owed, copies): (i64, i64) = C.eval("counts()").unwrap();
    assert_eq!(owed, 0, "a key was not forgotten, or a part was not released");
    (result, copies)
}

fn in_rust(body: &str) -> impl Iterator<Item = Result<String>> {
    RUST.iter().map(move |engine| run(engine, body))
}

fn everywhere(body: &str) -> impl Iterator<Item = Result<String>> {
    in_rust(body).chain([run_c(body).0])
}

#[track_caller]
pub fn prints(results: impl Iterator<Item = Result<String>>, expected: &str) {
    for result in results {
        assert_eq!(result.unwrap(), expected);
    }
}

#[track_caller]
pub fn fail(results: impl Iterator<Item = Result<String>>, code: &str, words: &str) {
    for result in results {
        assert_fails(result, code, words);
    }
}

#[test]
fn parts_change_their_root_in_place() {
    let body = "
        let (one, two) = (w.player(0).unwrap(), w.players[1]);
        one.hp -= 1;
        two.bag.coins += 7;
        for player in w.players { player.hp *= 2; }
        print((one.hp, w.players[1].hp, w.player(1).unwrap().bag.coins, w.player(2).is_none()));";
    prints(everywhere(body), "(18, 40, 7, true)");
    let body = r#"
        w.guest("ada").unwrap().bag.coins += 1;
        w.guests["ada"].visit(|bag| { bag.coins += 2; });
        for (name, guest) in w.guests { print((name, guest.bag.coins, w.guest("bob").is_err())); }"#;
    prints(in_rust(body), r#"("ada", 3, true)"#);
}

#[test]
fn a_part_that_is_gone_is_stale() {
    let body = |index| format!("let bag = w.players[{index}].bag; w.dismiss(); print(bag.coins);");
    prints(everywhere(&body(0)), "0");
    fail(everywhere(&body(1)), "stale", "is gone from the resource");
    fail(everywhere("w.players[2].hp = 1;"), "index", "");
}

#[test]
fn an_accessor_that_returns_its_receiver_runs_once() {
    let body = "let same = w.dismiss(); print((same.players.len(), same.players.len()));";
    prints(everywhere(body), "(1, 1)");
}

#[test]
fn two_parts_of_one_root_can_only_be_viewed_together() {
    prints(everywhere("print(w.players[1].gap(w.player(0).unwrap()));"), "10");
    fail(everywhere("w.players[0].attack(w.players[1]);"), "overlap", "");
    prints(
        everywhere("World::new().players[0].attack(w.players[1]); print(w.players[1].hp);"),
        "10",
    );
    let body = r#"w.players[0].gap(w.guest("ada").unwrap());"#;
    fail(in_rust(body), "host", "can only be reached by a `&mut self` accessor");
    fail(everywhere("fn hurt(w: &World) { w.players[0].hp = 0; } hurt(w);"), "immutable", "");
}

#[test]
fn a_root_is_weighed_after_a_change_to_its_part() {
    prints(in_rust("w.players[0].bag.fill(1000); print(w.players[0].bag.ballast[9]);"), "0");
    fail(in_rust("w.players[0].bag.fill(2_000_000);"), "memory", "");
}

#[test]
fn indexes_and_fields_are_places() {
    let body = "
        fn bump(n: &mut Int) { n += 1; }
        w[1] = 4;
        w[1] += 1;
        bump(&mut w.players[0].hp);
        w.scores = [3, 1];
        w.scores.sort();
        print((w[1], w.players[0].hp, w.scores));";
    prints(everywhere(body), "(5, 11, [1, 3])");
    fail(everywhere("w[0] = 256;"), "host", "out of range");
    fail(everywhere("w.scores[0] = 1;"), "index", "");
}

#[test]
fn an_operation_on_one_element_makes_no_collection() {
    let body =
        "w.scores.push(1); w.scores[0] += w.players[0].hp; print((w.scores.len(), w.scores[0]));";
    let (printed, copies) = run_c(body);
    assert_eq!((&*printed.unwrap(), copies), ("(1, 11)", 0));
    assert_eq!(run_c("w.scores.pop();").1, 1);

    // Copying would take some fifty million units of fuel.
    let body = "for n in 0..10_000 { w.scores.push(n); w.scores[n] += 1; } print(w.scores[9999]);";
    prints(in_rust(body), "10000");
    let body = r#"
        w.scores.insert(0, 5);
        w.scores.push(6);
        print((w.scores.get(1), w.scores.remove(0), w.scores.pop(), w.scores.is_empty()));
        w.flags["a"] = 1;
        print((w.flags.insert("a", 2), w.flags.contains_key("a"), w.flags.remove("a"), w.flags.get("a")));
        print((w.guests.len(), w.guests.get("bob").is_none(), w.guests.get("ada").unwrap().hp));"#;
    prints(
        in_rust(body),
        "(Some(6), 5, Some(6), true)\n(Some(1), true, Some(2), None)\n(1, true, 5)",
    );
}

#[test]
fn a_script_cannot_fill_a_field_past_the_memory_limit() {
    let body = |then| format!(r#"for _ in 0..200 {{ w.notes.push("x".repeat(10_000)); {then} }}"#);
    fail(in_rust(&body("")), "memory", "");
    prints(in_rust(&body("w.notes.pop();")), "");
}

#[test]
fn values_have_methods_constants_and_operators() {
    let body = r#"
        let mut step = Step::UP + Step::UP;
        print(step.flip());
        step += Step::UP;
        print((step, match 9 { game::limits::MOST => game::limits::MOST, _ => 0 }));"#;
    prints(everywhere(body), "true\n(Step { x: 2, y: 1 }, 9)");
}

#[test]
fn a_plugins_api_can_grow() {
    let body = "
        print(game::configure(Settings { wrap: true }));
        print(game::configure(Settings { tab: 5 }, Some(2)));
        print(match game::key() { Key::Up => 1, _ => 2 });";
    prints(everywhere(body), "Ok(4)\nErr(TooWide { by: 3 })\n1");
    let body = "print(match game::key() { Key::Up => 1 });";
    fail(everywhere(body), "pattern", "may add variants to `Key`");
    for engine in RUST.iter().chain([&*C]) {
        let script = engine.compile("old.loz", "print(Step::UP.across());").unwrap();
        assert_eq!(script.warnings()[0].code(), "deprecated");
    }
}

#[test]
fn an_iterator_is_lazy() {
    let body = "
        print(w.count(1, Int::MAX).filter(|n| n % 2 == 0).take(3).sum());
        let short = w.count(0, 1);
        print((short.next(), short.next(), short.next()));";
    prints(everywhere(body), "12\n(Some(0), None, None)");
    fail(everywhere("for _ in w.count(-15, 0) {}"), "host", "an unlucky step");
    fail(everywhere("for _ in w.count(0, Int::MAX) {}"), "fuel", "");
    let body = "for recruit in w.recruits().take(2) { print((recruit.hp, w.names())); }";
    prints(in_rust(body), "(1, [\"ada\"])\n(2, [\"ada\"])");
}

#[test]
fn parts_and_iterators_go_to_other_threads() {
    let body = "
        let one = w.players[0];
        let many = World::new().count(0, 5);
        print(par(|| { for _ in 0..500 { one.hp += 1; } one.hp }, || many.sum()));";
    prints(in_rust(body), "(510, 10)");
}

#[test]
fn a_definitions_file_has_a_c_plugins_members() {
    let definitions = C.definitions();
    let engine = Engine::builder().definitions("world.lozd", &definitions).build().unwrap();
    assert_eq!(engine.definitions(), definitions);
    assert!(definitions.contains("    get fn players(self) -> List<Player^self>;\n"));
}

#[test]
fn a_wrong_part_fails_the_call_and_leaks_no_key() {
    let part = "expected an `LZ_PART` for a `Player`";
    for (number, cause) in [part, part, "a view cannot have a part", part].into_iter().enumerate() {
        assert_fails(run_c(&format!("w.blunder({number});")).0, "host", cause);
    }
}

#[test]
fn a_member_that_does_not_fit_its_role_is_refused() {
    let project = Project::new();
    let refused = |defines: &[&str], cause: &str| {
        assert_fails(Library::load(project.compile(WORLD, "world", defines)), "native", cause);
    };
    let row =
        |owner: &str, text: &str, more: &str| format!("EXTRA=OF({owner:?}, {text:?}, key){more}");
    for (owner, text, cause) in [
        ("World", "get fn size(&self, n: Int) -> Int", "takes only `self`"),
        ("Step", "get fn size(self) -> Int", "must borrow a resource"),
        ("Bag", "get_index fn at(&self, key: &Bag) -> Int", "only plain data"),
        ("World", "set fn size(self, value: Int)", "has no getter"),
        ("World", "set fn players(self, value: Int) -> Int", "must return nothing"),
        ("World", "get_index fn at(self, key: String) -> Int", "another type of key"),
        ("Step", "operator * fn twice(self) -> Step", "two operands"),
        ("Step", "operator * fn by(self, bag: &Bag) -> Step", "must take plain data"),
        ("Step", "operator * fn by(a: Int, b: Int) -> Step", "must belong to the type"),
        ("Step", "operator + fn more(self, other: Step) -> Step", "the second such operator"),
        ("Step", "const BAG: Bag", "must be plain data"),
        ("Step", "const NAME: String = 1", "a literal of another type"),
        ("Bag", "fn swap(&mut self)", "&mut"),
        ("World", "fn all(&self) -> Iter<Int>", "has no `next`"),
        ("World", "fn all<A>(&self, x: A) -> Iter<A>", "an `Iter` of generic values"),
        ("World", "fn sum(&self, all: Iter<Int>)", "cannot cross the ABI"),
        ("Player", "fn leave(move self)", "a part cannot move"),
    ] {
        refused(&[&row(owner, text, "")], cause);
    }
    for (text, cause) in [
        ("fn size(self) -> Int", "no resource in its result"),
        ("reentrant fn first(self) -> Player^self", "cannot be `reentrant`"),
        ("fn first() -> Player", "must borrow a resource"),
        ("fn near(self, bag: Bag) -> Player^self", "only plain data"),
        ("fn first(self) -> Player^fresh", "must reach its first parameter"),
        ("fn first(&self) -> Player^self", "its parts must be views"),
    ] {
        refused(&[&row("World", text, ", PLAYERS")], cause);
    }
    let list = "get fn all(&self) -> List<Int>";
    for (text, operation, code, cause) in [
        ("get fn all(&self) -> Int", "LZ_LENGTH", "key", "cannot have the shortcut `LZ_LENGTH`"),
        ("fn all(&self) -> List<Int>", "LZ_PUSH", "key", "cannot have the shortcut `LZ_PUSH`"),
        (list, "LZ_SET_ELEMENT", "key", "but not `LZ_ELEMENT`"),
        (list, "99", "key", "an unknown operation"),
        (list, "LZ_LENGTH", "NULL", "has no code to call"),
    ] {
        let shortcuts = format!("SHORTCUTS={{.operation = {operation}, .call = {code}}}");
        refused(&[&row("World", text, ", .shortcuts = LZ_TABLE(extra)"), &shortcuts], cause);
    }
    refused(&[&row("World", list, ", .shortcuts = {NULL, 1, 8}")], "has no items");
    refused(&[r#"EXTRA=.signature = "const ORIGIN: Step""#], "has no code to call");
    refused(&["FLAGS=LZ_NON_EXHAUSTIVE"], "is not an enum");
}
