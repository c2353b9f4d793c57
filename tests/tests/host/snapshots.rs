//! An instance's state leaves its store, and comes back in another version of its script.

use lozenge::{CarryOver, Grants, Limits, Modules, Restore, Snapshot, Value};
use serde_json::json;

use crate::fixtures::*;

const EVERYTHING: &str = include_str!("stored/everything.loz");

fn snapshot(plugin: &mut Plugin) -> Snapshot {
    plugin.store.snapshot(plugin.instance).unwrap()
}

fn restore(plugin: &mut Plugin, snapshot: &Snapshot) -> Restore {
    plugin.store.restore(plugin.instance, snapshot).unwrap()
}

fn show(plugin: &mut Plugin) -> String {
    plugin.call("show", ()).unwrap()
}

fn played() -> Plugin {
    let mut plugin = Plugin::new(EVERYTHING);
    plugin.call::<()>("play", ()).unwrap();
    plugin
}

/// The snapshot as it comes back from JSON, from JSON with sorted keys, from YAML, and from a format
/// that does not describe itself.
fn through_formats(snapshot: &Snapshot) -> [Snapshot; 4] {
    let mut sorted = serde_json::to_value(snapshot).unwrap();
    sorted.sort_all_objects();
    [
        serde_json::from_str(&serde_json::to_string(snapshot).unwrap()).unwrap(),
        serde_json::from_value(sorted).unwrap(),
        serde_yaml::from_str(&serde_yaml::to_string(snapshot).unwrap()).unwrap(),
        postcard::from_bytes(&postcard::to_stdvec(snapshot).unwrap()).unwrap(),
    ]
}

/// Restores the state of `old` in `new`, and gives what `shown` then prints, with the reasons.
fn upgrade(old: &str, new: &str, shown: &str) -> (String, Vec<String>) {
    let [saved, ..] = through_formats(&snapshot(&mut Plugin::new(old)));
    let mut plugin = Plugin::new(&format!("{new} pub fn show() -> String {{ f\"{shown}\" }}"));
    let report = restore(&mut plugin, &saved);
    let text = show(&mut plugin);
    plugin.assert_no_leak();
    (text, report.reasons().map(|(name, why)| format!("{name}: {why}")).collect())
}

fn written(
    variables: serde_json::Value,
    shared: serde_json::Value,
) -> serde_json::Result<Snapshot> {
    serde_json::from_value(json!({ "version": 1, "variables": variables, "shared": shared }))
}

#[test]
fn state_outlives_the_store_and_a_new_version_of_its_script() -> anyhow::Result<()> {
    let old = "struct Hero { gold: Int } let mut hero = Hero { gold: 0 }; let mut best = 0.0;
        pub fn earn() -> Int { hero.gold += 5; best = 1.0 / 0.0; hero.gold }";
    let new = "struct Hero { title: Option<String>, gold: Int }
        let mut hero = Hero { title: None, gold: 0 }; let mut best = 0.0;
        pub fn earn() -> Int { assert(best > 1e308); hero.gold += 1; hero.gold }";
    let mut plugin = Plugin::new(old);
    plugin.call::<i64>("earn", ())?;
    let saved = serde_json::to_string(&snapshot(&mut plugin))?;
    let mut plugin = Plugin::new(new);
    let report = restore(&mut plugin, &serde_json::from_str(&saved)?);
    assert_eq!(report.kept(), ["best", "hero"]);
    assert!(report.dropped().is_empty());
    assert_eq!(plugin.call::<i64>("earn", ())?, 6);
    Ok(())
}

#[test]
fn every_kind_of_value_comes_back_from_every_format() {
    let mut original = played();
    let (saved, expected) = (snapshot(&mut original), show(&mut original));
    assert_ne!(saved, snapshot(&mut Plugin::new(EVERYTHING)));
    for optimise in [true, false] {
        let engine = lozenge::Engine::builder().optimise(optimise).build().unwrap();
        for copy in through_formats(&saved) {
            assert_eq!(copy, saved);
            let mut plugin = Plugin::on(&engine, EVERYTHING);
            assert_eq!(restore(&mut plugin, &copy).dropped(), [""; 0]);
            assert_eq!(show(&mut plugin), expected);
            assert_eq!(snapshot(&mut plugin), saved);
            plugin.assert_no_leak();
        }
    }
}

#[test]
fn the_files_of_version_1_are_still_read() {
    let expected = show(&mut played());
    for saved in [
        serde_json::from_str(include_str!("stored/snapshot-1.json")).unwrap(),
        postcard::from_bytes(include_bytes!("stored/snapshot-1.postcard")).unwrap(),
    ] {
        let mut plugin = Plugin::new(EVERYTHING);
        restore(&mut plugin, &saved);
        assert_eq!(show(&mut plugin), expected);
    }
}

#[test]
fn a_float_keeps_every_bit() {
    let source =
        "pub let mut all: List<Float> = []; pub fn set(given: List<Float>) { all = given; }";
    let mut random = fastrand::Rng::with_seed(1);
    let nans = [0x7ff8 << 48, 0xfff8 << 48, 0x7ff0_0000_0000_0001];
    let bits: Vec<u64> = (0..2000).map(|_| random.u64(..)).chain(nans).collect();
    let mut plugin = Plugin::new(source);
    let floats: Vec<f64> = bits.iter().copied().map(f64::from_bits).collect();
    plugin.call::<()>("set", (floats,)).unwrap();
    for copy in through_formats(&snapshot(&mut plugin)) {
        let mut plugin = Plugin::new(source);
        restore(&mut plugin, &copy);
        let floats: Vec<f64> = plugin.instance.get(&mut plugin.store, "all").unwrap();
        assert!(floats.into_iter().map(f64::to_bits).eq(bits.iter().copied()));
    }
}

#[test]
fn deep_and_widely_shared_values_stay_as_small_as_they_were() {
    let source = "enum Tree { Leaf, Fork(Tree, Tree) }
        let mut deep = Tree::Leaf; let mut wide = Tree::Leaf; let mut words: List<String> = [];
        pub fn grow() {
            for _ in 0..20_000 { deep = Tree::Fork(deep, Tree::Leaf); }
            for _ in 0..200 { wide = Tree::Fork(wide, wide); }
            words = [\"word\"; 20_000];
        }
        fn depth(tree: Tree) -> Int {
            let (mut rest, mut n) = (tree, 0);
            while let Tree::Fork(left, _) = rest { rest = left; n += 1; }
            n
        }
        pub fn show() -> String { f\"{depth(deep)} {depth(wide)} {words.len()}\" }";
    let engine = lozenge::Engine::new();
    let mut original = Plugin::on(&engine, source);
    original.call::<()>("grow", ()).unwrap();
    for copy in through_formats(&snapshot(&mut original)) {
        let mut plugin = Plugin::on(&engine, source);
        restore(&mut plugin, &copy);
        assert!(plugin.store.live_objects() <= original.store.live_objects());
        assert_eq!(show(&mut plugin), "20000 200 20000");
    }
}

#[test]
fn fields_and_variants_match_by_name() {
    let old =
        "struct Hero { gold: Int, title: String, mood: Mood } enum Mood { Calm, Angry { at: Int } }
        let mut party = [Hero { gold: 1, title: \"a\", mood: Mood::Angry { at: 2 } },
                         Hero { gold: 3, title: \"b\", mood: Mood::Calm }];";
    let new = "struct Player { mood: Mood, pet: Option<Int>, gold: Int }
        enum Mood { New, Angry { why: Option<String>, at: Int }, Calm { since: Option<Int> } }
        let mut party: List<Player> = []; let mut added = 9;";
    let (shown, reasons) = upgrade(old, new, "{party} {added}");
    assert_eq!(
        shown,
        "[Player { mood: Angry { why: None, at: 2 }, pet: None, gold: 1 }, \
         Player { mood: Calm { since: None }, pet: None, gold: 3 }] 9"
    );
    assert_eq!(reasons, ["party[..].title: its type no longer has this field"]);
}

#[test]
fn a_value_that_does_not_fit_is_reported_and_the_rest_come_back() {
    let types = "struct A { n: Int } struct B { n: Int, m: Int } struct C(Int); enum E { X, Y(Int) } enum F { Y(Int, Int) }";
    for (old, new, reason) in [
        ("mut x = 1", "mut x = 2.0", "`x` was an `Int`, which does not fit `Float`"),
        (
            "mut x = [[\"a\"]]",
            "mut x = [[2]]",
            "`x[..][..]` was a `String`, which does not fit `Int`",
        ),
        ("mut x = [1]", "mut x = Set::from([2])", "was a `List`, which does not fit `Set<Int>`"),
        ("mut x = [()]", "mut x: List<Never> = []", "was `()`, which does not fit `Never`"),
        ("mut x = A { n: 1 }", "mut x = B { n: 2, m: 2 }", "`x` has no saved field `m`"),
        ("mut x = A { n: 1 }", "mut x = C(2)", "other fields than `C` has"),
        ("mut x = E::X", "mut x = F::Y(2, 2)", "was the variant `X`, which does not fit `F`"),
        ("mut x = E::Y(1)", "mut x = F::Y(2, 2)", "other fields than `F` has"),
        ("mut x = Some(1)", "mut x = C(2)", "was the variant `Some`, which does not fit `C`"),
        ("mut x = C(1)", "mut x = Some(2)", "was a tuple, which does not fit `Option<Int>`"),
        ("mut x = (1, 1)", "mut x = (2, 2, 2)", "other fields than `(Int, Int, Int)` has"),
        (
            "mut x = Set::from([B { n: 1, m: 1 }, B { n: 1, m: 2 }])",
            "mut x = Set::from([A { n: 2 }])",
            "has two keys that are now equal",
        ),
        ("mut x = 1", "x = 2", "it is no longer a `let mut` or a `Ref`"),
    ] {
        let new = format!("{types} let {new}; let first = f\"{{x}}\"; let mut y = 2;");
        let old = format!("{types} let {old}; let mut y = 1;");
        let (shown, reasons) = upgrade(&old, &new, "{y} {first == x.to_string()}");
        assert_eq!(shown, "1 true", "{new}");
        assert!(matches!(&reasons[..], [only] if only.contains(reason)), "{reasons:?}");
    }
    assert_eq!(upgrade("let mut x = 1;", "", "").1, ["x: the script no longer has it"]);
}

#[test]
fn a_ref_keeps_its_cell_and_all_its_names() {
    let new =
        "let a = Ref(0); let b = a; fn reader(r: Ref<Int>) -> _ { || *r } let read = reader(a);";
    let (shown, reasons) = upgrade("let a = Ref(1); let b = a;", new, "{*a} {*b} {read()}");
    assert_eq!((&*shown, reasons.len()), ("1 1 1", 0));

    let apart = "let a = Ref(0); let b = Ref(0); *b += 1;";
    assert_eq!(upgrade("let a = Ref(5); let b = a;", apart, "{*a} {*b}"), ("5 5".into(), vec![]));
    let (shown, reasons) = upgrade(apart, "let a = Ref(9); let b = a;", "{*a} {*b}");
    assert!(shown == "0 0" && reasons[0].starts_with("b: it now names the same `Ref` as `a`"));

    let start = "let z = Ref(1); let mut current = Ref(2);";
    let (shown, reasons) =
        upgrade(&format!("{start} current = z; *z = 3;"), start, "{*z} {*current}");
    assert!(shown == "3 2" && reasons[0].starts_with("current: it named the same `Ref` as `z`"));

    let (old, new) = ("let mut a = 1; let b = Ref(2);", "let a = Ref(0); let mut b = 0;");
    assert_eq!(upgrade(old, new, "{*a} {b}"), ("1 2".into(), vec![]));
}

#[test]
fn state_that_is_not_plain_data_is_named() {
    let source = "fn counter() -> fn() -> Int { let mut n = 0; move || { n += 1; n } }
        let next = counter(); let pair = (Ref(0), 1); let mut hooks = [|| 1]; let stateless = || 1;
        let mut given = 1; let take = move || { given += 1; };
        let mut twice = 1; let mut twice = 2;";
    let mut plugin = Plugin::new(source);
    let [saved, ..] = through_formats(&snapshot(&mut plugin));
    assert_eq!(saved.variables().collect::<Vec<_>>(), ["twice"]);
    let names: Vec<&str> = saved.left_out().map(|(name, _)| name).collect();
    assert_eq!(names, ["given", "hooks", "next", "pair", "twice"]);
    assert_eq!(restore(&mut plugin, &saved).dropped(), names);
}

#[test]
fn the_variables_of_modules_are_saved_by_their_paths() {
    let counter = "let mut n = 0; pub fn next() -> Int { n += 1; n }";
    let engine = builder().modules(Modules::new().with("lib::counter", counter)).build().unwrap();
    let source = "use lib::counter; let mut n = 100; pub fn next() -> Int { counter::next() + n }";
    let mut plugin = Plugin::on(&engine, source);
    plugin.call::<i64>("next", ()).unwrap();
    let [saved, ..] = through_formats(&snapshot(&mut plugin));
    let mut plugin = Plugin::on(&engine, source);
    assert_eq!(restore(&mut plugin, &saved).kept(), ["lib::counter::n", "n"]);
    assert_eq!(plugin.call::<i64>("next", ()).unwrap(), 102);
}

#[test]
fn data_from_the_host_comes_back_whatever_its_names() {
    let source = "let mut kept: Data = 0; pub fn keep(x: Data) { kept = x; } pub fn is(x: Data) -> Bool { kept == x }";
    let variant = |payload| Value::Variant("::odd".into(), Box::new(payload));
    let record =
        Value::Record(vec![("$float".into(), variant(Value::Unit)), ("".into(), 1.into())]);
    let value = Value::List(vec![variant(record.clone()), record, variant(1.5.into())]);
    let mut plugin = Plugin::new(source);
    plugin.call::<()>("keep", (&value,)).unwrap();
    for copy in through_formats(&snapshot(&mut plugin)) {
        let mut plugin = Plugin::new(source);
        restore(&mut plugin, &copy);
        assert!(plugin.call::<bool>("is", (&value,)).unwrap());
    }
    let (_, reasons) = upgrade("struct Old; let mut x: Data = Old;", "let mut x: Data = 0;", "");
    assert_eq!(reasons, ["x: `x` was a `Data` of the type `Old`, which is gone"]);
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Entity(u64);

#[lozenge::opaque]
impl Entity {
    #[lozenge(save)]
    fn bits(self) -> u64 {
        self.0
    }

    #[lozenge(restore)]
    fn from_bits(bits: u64) -> Option<Entity> {
        assert_ne!(bits, 13, "unlucky");
        (bits != 0).then_some(Entity(bits))
    }
}

#[derive(Clone, Debug, PartialEq)]
struct Session;

#[lozenge::opaque]
impl Session {
    fn new() -> Session {
        Session
    }
}

#[lozenge::remote(name = "Small")]
impl std::num::NonZeroU8 {
    #[lozenge(save)]
    fn get(self) -> u8;
    #[lozenge(restore)]
    fn new(n: u8) -> Option<Self>;
}

fn game() -> lozenge::Engine {
    let builder = builder().function("spawn", || Entity(u64::MAX)).data::<Session>();
    builder.function("small", || std::num::NonZeroU8::MAX).build().unwrap()
}

#[test]
fn only_the_host_makes_an_opaque_value_of_saved_text() {
    let engine = game();
    let source = "let mut target: Option<Entity> = None; let mut sizes: List<Small> = [];
        pub fn aim() { target = Some(spawn()); sizes.push(small()); }
        pub fn show() -> String { f\"{target == Some(spawn())} {sizes}\" }";
    let mut plugin = Plugin::on(&engine, source);
    plugin.call::<()>("aim", ()).unwrap();
    let [saved, ..] = through_formats(&snapshot(&mut plugin));
    let mut plugin = Plugin::on(&engine, source);
    restore(&mut plugin, &saved);
    assert_eq!(show(&mut plugin), "true [255]");

    assert_eq!(code(engine.compile("forge.loz", "Entity::from_bits(1);")), "name");
    let mut peeker = Plugin::on(&engine, "let mut target: Option<(String, String)> = None;");
    assert!(restore(&mut peeker, &saved).kept().is_empty());
    for (forged, reason) in [
        (json!(5), "was an `Int`"),
        (json!("5"), "was a `String`"),
        (json!({ "$tuple": ["Entity", "5"] }), "was a tuple"),
        (json!({ "$opaque": ["Small", "5"] }), "was a `Small`"),
        (json!({ "$opaque": ["Entity", 0] }), "the host cannot read it"),
        (json!({ "$opaque": ["Entity", "0"] }), "the host has no such value"),
        (json!({ "$opaque": ["Entity", "five"] }), "cannot read \"five\""),
        (json!({ "$opaque": ["Entity", "13"] }), "panicked"),
    ] {
        let saved = written(json!({ "target": { "::Some": [forged] } }), json!([])).unwrap();
        let report = restore(&mut plugin, &saved);
        assert!(report.reasons().next().unwrap().1.contains(reason), "{report:?}");
    }
    plugin.assert_no_leak();
}

#[test]
fn a_variable_with_a_value_that_cannot_be_saved_is_left_out() {
    let source = "let shared = [1]; let mut a = (shared, Session::new()); let mut b = shared;";
    let saved = snapshot(&mut Plugin::on(&game(), source));
    let reason = "it holds a `Session`, which cannot be saved";
    assert_eq!(saved.left_out().collect::<Vec<_>>(), [("a", reason)]);
    assert_eq!(serde_json::to_value(&saved).unwrap()["variables"], json!({ "b": [1] }));
}

#[test]
fn a_reload_matches_by_name_only_if_it_is_asked_to() {
    let engine = game();
    let old = "struct S { n: Int, old: Int, session: Session } let hits = Ref(1); let mut same = 1;
        let mut s = S { n: 1, old: 1, session: Session::new() }; let mut hooks = [|| 1];";
    let new = "struct S { new: Option<Int>, session: Session, n: Int } let hits = Ref(2); let mut same = 2;
        let mut s = S { new: Some(2), session: Session::new(), n: 2 };
        pub fn show() -> String { f\"{*hits} {same} {s.n} {s.new}\" }";
    for (rule, dropped, shown) in [
        (CarryOver::SameShape, &["hits", "hooks", "s"][..], "2 1 2 Some(2)"),
        (CarryOver::ByName, &["hooks", "s.old"], "1 1 1 None"),
    ] {
        let mut plugin = Plugin::on(&engine, old);
        plugin.store.set_carry_over(rule);
        let script = engine.compile("new.loz", new).unwrap();
        let report = plugin.store.reload(plugin.instance, &script, Grants::new()).unwrap();
        assert_eq!(
            (report.dropped(), &*show(&mut plugin)),
            (&dropped.iter().map(|it| it.to_string()).collect::<Vec<_>>()[..], shown)
        );
        plugin.assert_no_leak();
    }
}

fn limited(source: &str) -> Plugin {
    let mut store = store();
    store.set_limits(Limits::default().with_memory(1 << 20));
    Plugin::granted(store, source, Grants::new())
}

#[test]
fn restoring_keeps_to_the_memory_limit_or_changes_nothing() {
    let source = "let mut a = 0; let mut xs = [0; 80_000]; let mut ys = [0]; let mut zs: List<List<Int>> = [];
        pub fn show() -> String { f\"{a} {xs.len()} {ys.len()}\" }";
    let mut plugin = limited(source);
    for variables in [
        json!({ "a": 1, "xs": vec![0; 300_000] }),
        json!({ "a": 1, "ys": vec![0; 80_000] }),
        json!({ "a": 1, "zs": vec![[0]; 30_000] }),
    ] {
        let saved = written(variables, json!([])).unwrap();
        assert_says(plugin.store.restore(plugin.instance, &saved), "memory", "its 1 MiB");
        assert_eq!(show(&mut plugin), "0 80000 1");
    }
    // The values that are replaced make room, and neither fuel nor time is needed.
    let limits = plugin.store.limits();
    plugin.store.set_limits(limits.with_fuel(1).with_time(std::time::Duration::ZERO));
    restore(&mut plugin, &written(json!({ "xs": vec![0; 90_000] }), json!([])).unwrap());
    snapshot(&mut plugin);
    plugin.store.set_limits(limits);
    assert_eq!(show(&mut plugin), "0 90000 1");
    plugin.assert_no_leak();
}

#[test]
fn what_could_not_be_restored_is_not_saved() {
    let slices = "let text = \"x\".repeat(100_000); let mut tails = (0..100).map(|n| text[n..]);";
    let name = "n".repeat(10_000);
    let names =
        format!("struct S {{ {name}: Int }} let mut all = (0..1000).map(|n| S {{ {name}: n }});");
    for (source, words) in [(slices, "would not fit"), (&names, "with their names")] {
        let mut plugin = limited(source);
        assert_says(plugin.store.snapshot(plugin.instance), "memory", words);
    }
}

#[test]
fn a_key_that_is_vast_when_written_out_is_refused() {
    let fork = |n| json!({ "::Fork": [{ "$shared": n }, { "$shared": n }] });
    let shared = [json!({ "::Leaf": [] })].into_iter().chain((0..100).map(fork)).collect();
    let saved = written(json!({ "seen": { "$set": [{ "$shared": 100 }] } }), shared).unwrap();
    let mut plugin =
        Plugin::new("enum Tree { Leaf, Fork(Tree, Tree) } let mut seen: Set<Tree> = Set::new();");
    assert_says(plugin.store.restore(plugin.instance, &saved), "state", "too large to hash");
    plugin.assert_no_leak();
}

#[test]
fn damage_is_an_error_that_names_its_cause() {
    let deep =
        format!(r#"{{"version":1,"variables":{{"x":{}{}}}}}"#, "[".repeat(40), "]".repeat(40));
    for (text, words) in [
        (r#"{"version":2,"variables":7}"#, "format version 2"),
        (r#"{"variables":{}}"#, "it has no `version`"),
        (r#"{"version":1}"#, "it has no `variables`"),
        (r#"{"version":1,"version":1}"#, "this key twice"),
        (r#"{"version":1,"variables":{},"checksun":""}"#, "unknown field `checksun`"),
        (r#"{"version":1,"variables":{},"checksum":"crc32:1"}"#, "do not match its `checksum`"),
        (r#"{"version":1,"variables":{"x":1,"x":2}}"#, "the variable `x` twice"),
        (r#"{"version":1,"variables":{"x":{"a":1,"a":2}}}"#, "the field `a` twice"),
        (r#"{"version":1,"variables":{"x":1.5}}"#, r#"`{"$float": "1.5"}`"#),
        (r#"{"version":1,"variables":{"x":9223372036854775808}}"#, "too large for an `Int`"),
        (r#"{"version":1,"variables":{"x":{"$flaot":"1"}}}"#, "`$flaot` is not a name"),
        (r#"{"version":1,"variables":{"x":{"$ref":[]}}}"#, "a `$ref` has the wrong parts"),
        (r#"{"version":1,"variables":{"x":{"$map":[[1]]}}}"#, "a key and its value"),
        (r#"{"version":1,"variables":{"x":{"$shared":0}}}"#, "no earlier shared value 0"),
        (r#"{"version":1,"variables":{},"shared":[[{"$shared":0}]]}"#, "no earlier shared value 0"),
        (&deep, "nests more than 32"),
    ] {
        let error = serde_json::from_str::<Snapshot>(text).unwrap_err().to_string();
        assert!(error.contains(words), "{text}: {error}");
    }
}

#[test]
fn no_change_to_one_byte_gives_other_values() {
    let saved = snapshot(&mut played());
    type Read = fn(&[u8]) -> Option<Snapshot>;
    let forms: [(Vec<u8>, Read); 2] = [
        (serde_json::to_vec(&saved).unwrap(), |bytes| serde_json::from_slice(bytes).ok()),
        (postcard::to_stdvec(&saved).unwrap(), |bytes| postcard::from_bytes(bytes).ok()),
    ];
    for (bytes, read) in forms {
        for at in 0..bytes.len() {
            let mut changed = bytes.clone();
            changed[at] ^= 1 << (at % 3);
            assert!(read(&changed).is_none_or(|it| it == saved), "at {at}");
        }
    }
}

/// Without its checksum, an edited snapshot gets as far as the script's types.
#[test]
fn any_part_in_the_place_of_any_other_is_restored_or_reported() {
    fn pointers(value: &serde_json::Value, path: String, all: &mut Vec<String>) {
        let keys = value.as_object().into_iter().flat_map(|map| map.keys().cloned());
        let indexes = (0..value.as_array().map_or(0, Vec::len)).map(|index| index.to_string());
        for step in keys.chain(indexes) {
            pointers(value.pointer(&format!("/{step}")).unwrap(), format!("{path}/{step}"), all);
        }
        all.push(path);
    }
    let mut tree = serde_json::to_value(snapshot(&mut played())).unwrap();
    tree.as_object_mut().unwrap().remove("checksum");
    let mut all = Vec::new();
    pointers(&tree, String::new(), &mut all);
    let (mut random, mut plugin, mut dropped) = (fastrand::Rng::with_seed(2), played(), 0);
    for _ in 0..1000 {
        let [from, to] = [(); 2].map(|()| random.choice(&all).unwrap());
        let mut edited = tree.clone();
        *edited.pointer_mut(to).unwrap() = tree.pointer(from).unwrap().clone();
        if let Ok(saved) = serde_json::from_value(edited) {
            dropped += restore(&mut plugin, &saved).dropped().len();
            show(&mut plugin);
        }
    }
    assert!(dropped > 100, "{dropped}");
    plugin.assert_no_leak();
}

#[test]
fn times_and_urls_come_back_equal() {
    let values = r#"let at = time::Timestamp::parse("1969-12-31T23:59:58.000000001Z")?;
        let made = (at, at - time::Timestamp::from_millis(9_000_000_000)?, at.in_zone("Asia/Kolkata")?,
                    time::Date::parse("2030-02-28")?, url::Url::parse("http://a.example/b c?d")?);"#;
    let (old, new) =
        (format!("{values} let mut x = [made];"), format!("{values} let mut x = [made; 0];"));
    assert_eq!(upgrade(&old, &new, "{x == [made]}"), ("true".into(), vec![]));
}
