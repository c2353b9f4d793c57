//! What crosses through serde comes back equal, or fails with the path to the field.

use std::collections::BTreeMap;
use std::fmt::Debug;

use lozenge::{Result, Serde};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::fixtures::*;

const JSON: &str = "json::Value";

fn call<R: DeserializeOwned>(source: &str, value: impl Serialize) -> Result<R> {
    let mut plugin = Plugin::new(source);
    let result = plugin.call::<Serde<R>>("f", (Serde(value),));
    plugin.assert_no_leak();
    Ok(result?.0)
}

/// Sends a value through a script that takes it as `ty`, which may also declare the type `T`.
fn echo<R: DeserializeOwned>(ty: &str, value: impl Serialize) -> Result<R> {
    let declares = ty.starts_with("enum") || ty.starts_with("struct");
    let (declarations, ty) = if declares { (ty, "T") } else { ("", ty) };
    call(&format!("{declarations} pub fn f(x: {ty}) -> {ty} {{ x }}"), value)
}

#[track_caller]
fn comes_back<T: Serialize + DeserializeOwned + PartialEq + Debug>(value: T, types: &[&str]) {
    for ty in types {
        match echo::<T>(ty, &value) {
            Ok(back) => assert_eq!(back, value, "as {ty}"),
            Err(error) => panic!("{value:?} as {ty}: {error}"),
        }
    }
}

macro_rules! types {
    ($($item:item)*) => {$(
        #[derive(Serialize, Deserialize, PartialEq, Debug)]
        $item
    )*};
}

types! {
    #[serde(tag = "kind")]
    enum Internal { Move { steps: Vec<i64> }, Stop }

    #[serde(tag = "type", rename_all = "snake_case")]
    enum Event { KeyDown { code: u8, data: Vec<u8> }, Wrapped(Point), Then { next: Box<Event> }, Idle }

    #[serde(tag = "t", content = "c")]
    enum Adjacent { Move(Vec<i64>), Pair(i64, bool), At { x: i64 }, Stop }

    #[serde(untagged)]
    enum Untagged { Number(i64), Text(String), Point(Point) }

    struct Point { x: i64 }

    #[derive(Eq, PartialOrd, Ord)]
    #[serde(rename_all = "kebab-case")]
    enum Colour { DarkRed }

    #[derive(Eq, PartialOrd, Ord)]
    struct Id(u64);

    #[serde(rename_all = "camelCase")]
    struct Renamed { user_name: String, #[serde(rename = "content-type")] content_type: Option<String> }

    struct Flat { id: i64, #[serde(flatten)] rest: Renamed }

    struct Narrow { ratio: f32, count: u8 }
}

#[derive(PartialEq, Debug)]
struct Blob(Vec<u8>);

impl Serialize for Blob {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(&self.0)
    }
}

impl<'de> Deserialize<'de> for Blob {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Blob, D::Error> {
        Vec::deserialize(deserializer).map(Blob)
    }
}

fn renamed() -> Renamed {
    Renamed { user_name: "a".into(), content_type: Some("b".into()) }
}

#[test]
fn an_internally_tagged_enum_is_an_enum_a_struct_or_json() {
    let as_struct = "struct T { kind: String, steps: Option<List<Int>> }";
    for value in [Internal::Move { steps: vec![1] }, Internal::Stop] {
        comes_back(value, &[JSON, "Data", "enum T { Move { steps: List<Int> }, Stop }", as_struct]);
    }
    let as_enum =
        "enum T { key_down { code: Int, data: Bytes }, wrapped(P), then { next: T }, idle }
        struct P { x: Int }";
    let key_down = || Event::KeyDown { code: 1, data: vec![2] };
    let then = |next| Event::Then { next: Box::new(next) };
    for value in [key_down(), Event::Wrapped(Point { x: 1 }), then(key_down()), then(Event::Idle)] {
        comes_back(value, &[JSON, as_enum]);
    }
    assert_says(echo::<Event>("enum T { Idle }", Event::Idle), "type", "the host's `idle`");
}

#[test]
fn an_adjacently_tagged_enum_is_an_enum_a_struct_or_json() {
    let as_enum = "enum T { Move(List<Int>), Pair(Int, Bool), At { x: Int }, Stop }";
    for value in
        [Adjacent::Move(vec![1]), Adjacent::Pair(1, true), Adjacent::At { x: 1 }, Adjacent::Stop]
    {
        comes_back(value, &[JSON, as_enum, "struct T { t: String, c: Option<json::Value> }"]);
    }
    comes_back(Adjacent::Move(vec![1]), &["struct T { t: String, c: List<Int> }"]);
}

#[test]
fn an_untagged_enum_is_its_content() {
    comes_back(Untagged::Number(1), &[JSON, "Int", "Option<Int>"]);
    comes_back(Untagged::Text("a".into()), &[JSON, "String"]);
    comes_back(Untagged::Point(Point { x: 1 }), &[JSON, "struct T { x: Int }"]);
}

#[test]
fn bytes_come_back_in_each_form() {
    let types = &["Bytes", "List<Int>", JSON];
    comes_back(vec![1_u8, 2], types);
    comes_back([1_u8, 2, 3, 4], types);
    comes_back(Blob(vec![1, 2]), types);
    comes_back(Blob(vec![]), types);
    comes_back(std::ffi::CString::from(c"ab"), types);
    assert_says(echo::<[u8; 1]>("Bytes", [1, 2]), "host", "invalid length 2");
}

#[test]
fn keys_come_back_from_text() {
    let text = "Map<String, Int>";
    comes_back(BTreeMap::from([(-1, 2)]), &[JSON, text, "Map<Int, Int>"]);
    comes_back(BTreeMap::from([(true, 2)]), &[JSON, text, "Map<Bool, Int>"]);
    comes_back(BTreeMap::from([('1', 2)]), &[JSON, text]);
    comes_back(BTreeMap::from([(Id(u64::MAX), 2)]), &[JSON, text]);
    comes_back(BTreeMap::from([((1, true), 2)]), &[JSON, "Map<(Int, Bool), Int>"]);
    let by_colour = "struct T(Map<C, Int>); enum C { DarkRed }";
    comes_back(BTreeMap::from([(Colour::DarkRed, 2)]), &[JSON, text, by_colour]);
}

#[test]
fn standard_types_come_back() {
    comes_back(1..3, &[JSON, "Range"]);
    comes_back(1..=3, &[JSON, "Range"]);
    comes_back(std::time::Duration::new(1, 2), &[JSON, "struct T { secs: Int, nanos: Int }"]);
    comes_back(std::net::Ipv4Addr::LOCALHOST, &[JSON, "String"]);
    comes_back(Err::<i64, String>("no".into()), &[JSON, "Result<Int>"]);
}

#[test]
fn a_large_number_fails_only_a_field_that_must_be_an_int() {
    let document = json!({ "user": { "id": u64::MAX, "name": "a" } });
    let read = |field| format!("struct T {{ user: U }} struct U {{ {field} }}");
    let back = |ty: &str| echo::<serde_json::Value>(ty, &document);
    assert_eq!(back(&read("name: String")).unwrap(), json!({ "user": { "name": "a" } }));
    for ty in [JSON, &read("id: Float"), &read("id: json::Value")] {
        assert_eq!(back(ty).unwrap()["user"]["id"], json!(u64::MAX as f64));
    }
    assert_says(back(&read("id: Int")), "type", r#"out of range for `Int`, at `["user"]["id"]`"#);
    assert_says(echo::<Vec<u64>>(JSON, [u64::MAX]), "host", "at `[0]`");
}

#[test]
fn a_number_that_the_host_cannot_hold_names_its_field() {
    let give = |fields| {
        let declaration = "struct N { ratio: Float, count: Int }";
        call::<Vec<Narrow>>(
            &format!("{declaration} pub fn f(x: ()) -> List<N> {{ [N {{ {fields} }}] }}"),
            (),
        )
    };
    assert_says(give("ratio: 1e300, count: 1"), "host", "out of range for `f32`, at `[0].ratio`");
    assert_says(give("ratio: 1.0, count: 256"), "host", "at `[0].count`");
    comes_back(0.8_f32, &["Float", JSON]);
    comes_back(f32::INFINITY, &["Float"]);
    let source = "enum E { key_down { code: Int, data: Bytes } }
        pub fn f(data: Bytes) -> E { E::key_down { code: 300, data } }";
    assert_says(call::<Event>(source, [1]), "host", "at `code`");
}

#[test]
fn a_renamed_field_is_found_in_any_style() {
    comes_back(
        renamed(),
        &[
            JSON,
            "Map<String, Option<String>>",
            "struct T { userName: String, content_type: Option<String> }",
            "struct T { user_name: String, content_type: Option<String>, more: Option<Int> }",
        ],
    );
    comes_back(Colour::DarkRed, &[JSON, "String", "enum T { DarkRed }"]);
    let from_json =
        echo::<Renamed>("struct T { userName: String, content_type: String }", json!(renamed()));
    assert_eq!(from_json.unwrap(), renamed());
}

#[test]
fn a_flattened_field_that_could_not_come_back_is_refused() {
    let flat = || Flat { id: 1, rest: renamed() };
    comes_back(flat(), &[JSON]);
    let ty = "struct T { id: Int, userName: String, content_type: Option<String> }";
    assert_says(echo::<Flat>(ty, flat()), "type", "`content-type`");
}

#[test]
fn each_side_may_have_fields_that_the_other_lacks() {
    let source =
        "struct T { user_name: String, age: Option<Int> } pub fn f(x: T) -> String { f\"{x}\" }";
    assert_eq!(call::<String>(source, renamed()).unwrap(), r#"T { user_name: "a", age: None }"#);
}
