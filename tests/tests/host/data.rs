//! Plain data crosses in both directions, range-checked and paid for.

use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};
use std::fmt::Debug;

use lozenge::{
    Data, Engine, FromScript, Grants, IntoScript, Limits, Reader, Serde, Type, Value, Writer,
    Written,
};
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::fixtures::*;

#[derive(Data, Serialize, Deserialize, Clone, Debug, PartialEq)]
struct Point {
    x: f32,
    r#type: Option<Id>,
}

#[derive(Data, Serialize, Deserialize, Clone, Debug, PartialEq)]
struct Id(u32);

#[derive(Data, Serialize, Deserialize, Clone, Debug, PartialEq)]
struct Nothing;

#[derive(Data, Serialize, Deserialize, Clone, Debug, PartialEq)]
enum Tree {
    Leaf,
    Pair(Box<Self>, Nothing),
    Labelled { at: Point, children: Vec<Tree> },
}

fn tree() -> Tree {
    let children = vec![Tree::Leaf, Tree::Pair(Box::new(Tree::Leaf), Nothing)];
    Tree::Labelled { at: Point { x: 0.5, r#type: Some(Id(7)) }, children }
}

const TREE: &str =
    "Labelled { at: Point { x: 0.5, type: Some(Id(7)) }, children: [Leaf, Pair(Leaf, Nothing)] }";

/// Sends a value to a script that takes it as `ty`, and checks what that prints and gives back.
#[track_caller]
fn round_trip<T: IntoScript + FromScript + Clone + PartialEq + Debug>(
    value: T,
    ty: &str,
    printed: &str,
) {
    let engine = Engine::builder().data::<Tree>().build().unwrap();
    let source = format!(r#"pub fn echo(x: {ty}) -> ({ty}, String) {{ (x, f"{{x:?}}") }}"#);
    let mut plugin = Plugin::on(&engine, &source);
    assert_eq!(
        plugin.call::<(T, String)>("echo", (value.clone(),)).unwrap(),
        (value, printed.into())
    );
    plugin.assert_no_leak();
}

#[test]
fn standard_types_cross() {
    round_trip(
        (i8::MIN, u64::MAX >> 1, -1.5, true, ()),
        "(Int, Int, Float, Bool, ())",
        "(-128, 9223372036854775807, -1.5, true, ())",
    );
    round_trip(('é', String::from("a\n")), "(String, String)", r#"("é", "a\n")"#);
    round_trip(
        vec![Some(Some(1)), Some(None), None],
        "List<Option<Option<Int>>>",
        "[Some(Some(1)), Some(None), None]",
    );
    round_trip(([1, 2], VecDeque::from([3])), "(List<Int>, List<Int>)", "([1, 2], [3])");
    round_trip(
        HashMap::from([((1, 2), vec![0.0])]),
        "Map<(Int, Int), List<Float>>",
        "#{(1, 2): [0.0]}",
    );
    round_trip(vec![Ok(1), Err(String::from("no"))], "List<Result<Int>>", r#"[Ok(1), Err("no")]"#);
    let engine = Engine::builder()
        .function("total", |bytes: &[u8]| bytes.iter().rev().copied().collect::<Vec<u8>>());
    assert_eq!(
        engine.build().unwrap().eval::<Vec<u8>>(r#"total("ab".as_bytes())"#).unwrap(),
        b"ba"
    );
    assert_eq!(
        Engine::new().eval::<BTreeSet<i64>>("[2, 1, 2].to_set()").unwrap(),
        BTreeSet::from([1, 2])
    );
}

#[test]
fn derived_types_cross() {
    round_trip(tree(), "Tree", TREE);
}

#[test]
fn a_script_may_declare_the_hosts_type_itself() {
    let source = |fields| {
        format!("struct Key(Int); struct P {{ {fields} }} pub fn x(p: P) -> Float {{ p.x }}")
    };
    let point = Point { x: 2.0, r#type: None };
    assert_eq!(
        Plugin::new(&source("x: Float, type: Option<Key>")).call::<f64>("x", (&point,)).unwrap(),
        2.0
    );
    for fields in [
        "type: Option<Key>, x: Float",
        "x: Float",
        "x: Float, kind: Option<Key>",
        "x: Float, type: Key",
    ] {
        assert_says(
            Plugin::new(&source(fields)).call::<f64>("x", (&point,)),
            "type",
            "struct Point {",
        );
    }
}

#[test]
fn numbers_and_lengths_are_range_checked() {
    let engine = Engine::builder()
        .function("byte", |n: u8| n)
        .function("huge", || vec![(String::from("a"), u64::MAX)]);
    let engine = engine.build().unwrap();
    assert_eq!(engine.eval::<i64>("byte(255)").unwrap(), 255);
    assert_says(
        engine.eval::<i64>("byte(256)"),
        "host",
        "in a call of `byte`: 256 is out of range for `u8`",
    );
    assert_says(engine.eval::<i64>("byte(-1)"), "host", "-1 is out of range");
    assert_says(engine.eval::<f32>("1e300"), "host", "out of range for `f32`");
    assert_says(engine.eval::<char>(r#""ab""#), "host", "one character");
    assert_says(engine.eval::<[i64; 2]>("[1]"), "host", "expected 2 items, found 1");

    let mut plugin =
        Plugin::on(&engine, "pub fn make() { huge(); } pub fn take(a: String, b: Int) {}");
    assert_says(plugin.call::<()>("make", ()), "host", "out of range for `Int`");
    assert_says(plugin.call::<()>("take", ("a", u64::MAX)), "host", "argument 2");
    plugin.assert_no_leak();
}

#[test]
fn a_script_cannot_swamp_the_host_with_its_result() {
    let engine = Engine::builder().data::<Tree>().build().unwrap();
    let mut plugin = Plugin::on(
        &engine,
        "pub fn deep(n: Int) -> Tree { let mut t = Tree::Leaf; for _ in 1..n { t = Tree::Pair(t, Nothing); } t }
         pub fn shared() -> List<List<List<Int>>> { [[[0; 1000]; 1000]; 1000] }",
    );
    assert_eq!([512, 513].map(|n| code(plugin.call::<Tree>("deep", (n,)))), ["ok", "depth"]);
    assert_eq!([500, 50_000].map(|n| code(plugin.call::<Value>("deep", (n,)))), ["ok", "depth"]);
    assert_eq!(code(plugin.call::<Serde<Tree>>("deep", (500,))), "ok");
    plugin.store.set_limits(Limits::default().with_memory(1 << 20));
    assert_eq!(code(plugin.call::<Vec<Vec<Vec<i64>>>>("shared", ())), "memory");
    assert_eq!(code(plugin.call::<Value>("shared", ())), "memory");
}

#[derive(Clone, Debug, PartialEq)]
struct Vec2(f64, f64);

#[lozenge::opaque]
impl Vec2 {
    fn new(x: f64, y: f64) -> Self {
        Vec2(x, y)
    }

    fn plus(self, other: &Self) -> Self {
        Vec2(self.0 + other.0, self.1 + other.1)
    }
}

#[test]
fn an_opaque_value_is_plain_data() {
    let engine = Engine::builder().data::<Vec2>().build().unwrap();
    let mut plugin = Plugin::on(
        &engine,
        r#"let mut seen = #{};
           pub fn visit(v: Vec2) -> (Vec2, Bool, String) {
               seen[v] = seen.get(v).unwrap_or(0) + 1;
               (v.plus(v), v == Vec2::new(0.0, 1.0), f"{seen}")
           }"#,
    );
    let visit =
        plugin.instance.function::<(Vec2,), (Vec2, bool, String)>(&plugin.store, "visit").unwrap();
    visit.call(&mut plugin.store, (Vec2(0.0, 1.0),)).unwrap();
    let second = visit.call(&mut plugin.store, (&Vec2(-0.0, 1.0),)).unwrap();
    assert_eq!(second, (Vec2(0.0, 2.0), true, "#{Vec2(0.0, 1.0): 2}".into()));
}

#[test]
fn serde_types_take_the_scripts_type() {
    round_trip(Serde(tree()), "Tree", TREE);
    let odd = (BTreeMap::from([((1, true), f64::INFINITY)]), Some(None::<u8>), Ok::<(), i64>(()));
    let ty = "(Map<(Int, Bool), Float>, Option<Option<Int>>, Result<(), Int>)";
    round_trip(Serde(odd), ty, "(#{(1, true): inf}, Some(None), Ok(()))");
    round_trip(vec![Serde(Id(1))], "List<Id>", "[Id(1)]");
    round_trip(json!({"x": 1.5, "type": null}), "Point", "Point { x: 1.5, type: None }");
    round_trip(
        json!({"a": [1, "b", null]}),
        "json::Value",
        r#"Object(#{"a": Array([Int(1), String("b"), Null])})"#,
    );
    round_trip(json!({"a": [1, "b"]}), "Data", r#"#{"a": [1, "b"]}"#);
}

#[test]
fn host_functions_take_and_give_dynamic_data() {
    let engine = Engine::builder()
        .function("encode", |value: serde_json::Value| value.to_string())
        .function("document", || json!([1, {"a": true}]))
        .function("origin", || anyhow::Ok(Serde(Point { x: 1.0, r#type: None })));
    let engine = engine.build().unwrap();
    let encoded = engine
        .eval::<String>("struct S { n: Option<Int> } encode(([S { n: Some(1) }], #{2: 0.5}))");
    assert_eq!(encoded.unwrap(), r#"[[{"n":1}],{"2":0.5}]"#);
    assert_eq!(engine.eval::<String>("json::encode(document())").unwrap(), r#"[1,{"a":true}]"#);
    assert_eq!(engine.eval::<f64>("struct P { x: Float } let p: P = origin()?; p.x").unwrap(), 1.0);
    assert_says(engine.eval::<()>("struct P { x: Bool } let p: P = origin()?;"), "host", "at `x`");
}

#[test]
fn a_dynamic_value_that_does_not_fit_is_refused_with_its_path() {
    let source =
        "enum Mode { Fast, Slow } struct Job { mode: Mode, tries: Option<Int> } struct Loop(Loop);
                  needs config: Map<String, List<Job>>;
                  pub fn endless(x: Loop) {}";
    let mut store = store();
    let mut grant = |config| instantiate(&mut store, source, Grants::new().with("config", config));
    assert_says(
        grant(json!({"a": [{"mode": "Fast", "tries": "x"}]})),
        "grant",
        r#"at `["a"][0].tries`"#,
    );
    assert_says(grant(json!({"a": [{"mode": "Fats"}]})), "grant", "did you mean `Fast`?");
    assert_says(
        grant(json!({"a": [{"tries": 1}]})),
        "grant",
        "the field `mode` of `Job` is missing",
    );
    let instance = grant(json!({"a": [{"mode": "Slow"}]})).unwrap();
    assert_says(
        instance.call::<()>(&mut store, "endless", (Value::Int(1),)),
        "type",
        "levels deep",
    );
    store.remove(instance).unwrap();
    assert_eq!(store.live_objects(), 0);
}

/// A wrapper of another crate's type, which crosses as its text.
struct Address(std::net::Ipv4Addr);

impl FromScript for Address {
    const TYPE: Type = <String as FromScript>::TYPE;

    fn from_script(reader: Reader<'_>) -> lozenge::Result<Address> {
        reader.read::<String>()?.parse().map(Address).map_err(lozenge::Error::host)
    }
}

/// It breaks its word, by writing a number.
impl IntoScript for Address {
    const TYPE: Type = <String as IntoScript>::TYPE;

    fn into_script(self, writer: Writer<'_>) -> lozenge::Result<Written> {
        writer.write(self.0.to_bits())
    }
}

#[test]
fn a_conversion_written_by_hand_is_held_to_its_type() {
    let engine = Engine::builder()
        .function("last", |it: Address| it.0.octets()[3])
        .function("same", |it: Address| it);
    let engine = engine.build().unwrap();
    assert_eq!(engine.eval::<i64>(r#"last("192.0.2.7")"#).unwrap(), 7);
    assert_says(engine.eval::<i64>(r#"last("seven")"#), "host", "invalid IPv4");
    assert_says(
        engine.eval::<String>(r#"same("192.0.2.7")"#),
        "host",
        "declares `String`, but uses `Int`",
    );
}

#[test]
fn no_value_of_the_host_becomes_a_never() {
    let engine = Engine::builder()
        .function("value", || Value::List(vec![Value::Unit]))
        .function("serde", || Serde(vec![()]));
    let engine = engine.build().unwrap();
    for function in ["value", "serde"] {
        let read = |ty| engine.eval::<i64>(&format!("{function}::<List<{ty}>>().len()"));
        assert_eq!(read("()").unwrap(), 1);
        assert_says(read("Never"), "host", "expected `Never`");
    }
    let mut plugin = Plugin::new("pub fn count(xs: List<Never>) -> Int { xs.len() }");
    assert_eq!(plugin.call::<i64>("count", (json!([]),)).unwrap(), 0);
    assert_eq!(code(plugin.call::<i64>("count", (json!([null]),))), "type");
    assert_eq!(code(plugin.call::<i64>("count", (vec![()],))), "type");
    let grants = Grants::new().with("xs", json!([null]));
    assert_eq!(code(instantiate(&mut store(), "needs xs: List<Never>;", grants)), "grant");
}
