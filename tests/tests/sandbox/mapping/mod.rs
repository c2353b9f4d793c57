//! JSON, a manifest's `config` and the host's `Value` map data to a script's types in one way.

mod agreement;
mod generate;

use lozenge::manifest::Manifest;
use lozenge::{Engine, Error, Grants, Store, Value};
use serde_json::json;

use crate::{folder_with, on_small_thread};

/// A copy of the variants of `json::Value` in an enum of the script's own.
const LOOKALIKE: &str = "enum J { Null, Bool(Bool), Int(Int), Float(Float), String(String),
    Array(List<J>), Object(Map<String, J>) }";

fn script(declarations: &str, ty: &str) -> String {
    format!("{declarations}\nneeds config: {ty};\npub fn shown() -> String {{ f\"{{config:?}}\" }}")
}

/// How a script shows the `config` that this YAML gives it. The YAML begins on line 5.
fn from_yaml(declarations: &str, ty: &str, yaml: &str) -> Result<String, Error> {
    let manifest = format!("version: 1\nplugins:\n  p:\n    script: p.loz\n    config: {yaml}\n");
    let folder = folder_with(&[("lozenge.yaml", &manifest), ("p.loz", &script(declarations, ty))]);
    Manifest::load(folder.path().join("lozenge.yaml"))?.open()?.call("p", "shown", ())
}

/// The same for a `config` that the host grants.
fn from_host(declarations: &str, ty: &str, value: serde_json::Value) -> Result<String, Error> {
    let engine = Engine::new();
    let mut store = Store::new(&engine);
    let script = engine.compile("p.loz", &script(declarations, ty))?;
    store.instantiate(&script, Grants::new().with("config", value))?.call(&mut store, "shown", ())
}

#[test]
fn a_json_value_takes_any_yaml() {
    for (yaml, shown) in [
        ("{ a: 1 }", r#"Object(#{"a": Int(1)})"#),
        ("{ Int: 3 }", r#"Object(#{"Int": Int(3)})"#),
        ("\"Null\"", r#"String("Null")"#),
        ("", "Null"),
        (
            "[~, null, true, no, 0x10, 1.10]",
            r#"Array([Null, Null, Bool(true), String("no"), Int(16), Float(1.1)])"#,
        ),
        ("[.nan, -.inf]", "Array([Float(NaN), Float(-inf)])"),
        ("-9223372036854775808", "Int(-9223372036854775808)"),
        ("[!!str 3, !!float 3, '3']", r#"Array([String("3"), Float(3.0), String("3")])"#),
        ("{ 1.10: 1, true: 2, ~: 3 }", r#"Object(#{"1.10": Int(1), "true": Int(2), "~": Int(3)})"#),
        ("[&a { x: 1 }, { <<: *a }]", r#"Array([Object(#{"x": Int(1)}), Object(#{"x": Int(1)})])"#),
    ] {
        assert_eq!(from_yaml("", "json::Value", yaml).unwrap(), shown, "{yaml}");
    }
    for large in ["9223372036854775808".to_owned(), "9".repeat(50)] {
        let parsed = format!("let value = json::parse(\"{large}\").unwrap(); f\"{{value:?}}\"");
        let parsed: String = Engine::new().eval(&parsed).unwrap();
        assert!(parsed.starts_with("Float("), "{parsed}");
        assert_eq!(from_yaml("", "json::Value", &large).unwrap(), parsed);
    }
    let nested = "struct C { any: json::Value, more: Option<json::Value> }";
    assert_eq!(from_yaml(nested, "C", "{ any: [] }").unwrap(), "C { any: Array([]), more: None }");
}

#[test]
fn what_does_not_fit_is_refused_at_its_line() {
    for (ty, yaml, cause) in [
        ("json::Value", "[1,\n      !tag 2]", "tags"),
        ("json::Value", "{ a: 1,\n      b: { [1]: 2 } }", "a name as the key"),
        ("Bytes", "[1,\n      256]", "a byte"),
        ("Range", "{ start: 1, end: 2,\n      step: 2 }", "unknown key `step`"),
        ("Map<(Int, Int), Int>", "[[[1, 2], 3],\n      [[4], x]]", "expected"),
    ] {
        let error = from_yaml("", ty, yaml).unwrap_err();
        let last = error.diagnostics().last().unwrap();
        assert_eq!((error.code(), last.line()), ("manifest", Some(6)), "{error}");
        assert!(last.message().contains(cause), "{error}");
    }
}

#[test]
fn a_range_may_leave_out_that_it_is_exclusive() {
    for (data, shown) in [
        (json!({ "start": 1, "end": 3, "inclusive": false }), "1..3"),
        (json!({ "start": 1, "end": 3, "inclusive": true }), "1..=3"),
        (json!({ "start": 1, "end": 3 }), "1..3"),
    ] {
        assert_eq!(from_yaml("", "Range", &data.to_string()).unwrap(), shown);
        assert_eq!(from_host("", "Range", data).unwrap(), shown);
    }
}

#[test]
fn an_enum_that_looks_like_json_is_tagged() {
    assert_eq!(from_yaml(LOOKALIKE, "J", "{ Int: 3 }").unwrap(), "Int(3)");
    assert_eq!(from_yaml(LOOKALIKE, "J", "Null").unwrap(), "Null");
    assert_eq!(from_host(LOOKALIKE, "J", json!({ "Int": 3 })).unwrap(), "Int(3)");
    let read: Value = Engine::new().eval(&format!("{LOOKALIKE} J::Int(3)")).unwrap();
    assert_eq!(read, Value::Variant("Int".into(), Box::new(3.into())));
    let namesake = format!("{} json::encode(Value::Int(3))", LOOKALIKE.replace('J', "Value"));
    assert_eq!(Engine::new().eval::<String>(&namesake).unwrap(), r#"{"Int":3}"#);
}

#[test]
fn a_host_may_still_pass_it_untagged_data() {
    let shown = from_host(LOOKALIKE, "J", json!({ "a": [1, "b", null] })).unwrap();
    assert_eq!(shown, r#"Object(#{"a": Array([Int(1), String("b"), Null])})"#);
}

#[test]
fn a_scripts_copy_of_option_is_an_option() {
    let copy = "enum Option<T> { None, Some(T) }";
    assert_eq!(from_yaml(copy, "Option<Int>", "3").unwrap(), "Some(3)");
    assert_eq!(from_host(copy, "Option<Int>", json!(3)).unwrap(), "Some(3)");
}

#[test]
fn a_variant_named_none_is_not_the_none_of_an_option() {
    let shown = from_yaml("enum Mode { None, Fast }", "List<Option<Mode>>", "[None, null]");
    assert_eq!(shown.unwrap(), "[Some(None), None]");
}

#[test]
fn a_type_that_wraps_itself_is_refused() {
    on_small_thread(|| {
        for declaration in ["struct Loop(Loop);", "struct Loop(Option<Loop>);"] {
            let error = from_yaml(declaration, "List<Loop>", "[1, 2]").unwrap_err();
            assert_eq!((error.code(), error.diagnostics().len()), ("limit", 1), "{error}");
        }
    });
}

#[test]
fn a_message_writes_a_result_as_scripts_do() {
    let error = from_host("", "Result<Int>", json!(3)).unwrap_err();
    assert!(error.to_string().contains("expected `Result<Int>`"), "{error}");
}
