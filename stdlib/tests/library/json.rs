use fastrand::Rng;
use serde_json::{Value, json};

use crate::agree::{agree, float, inputs, int, text};
use crate::run::prints;

fn document(rng: &mut Rng, depth: usize) -> Value {
    let len = rng.usize(..4);
    match rng.u8(..if depth == 0 { 5 } else { 8 }) {
        0 => Value::Null,
        1 => json!(rng.bool()),
        2 => json!(int(rng)),
        3 => json!((float(rng) % 1e6 * 8.0).round() / 8.0),
        4 => json!(text(rng, 5) + ["", "\\", "\u{1}", "/"][len]),
        5 => (0..len).map(|_| document(rng, depth - 1)).collect(),
        _ => (0..len).map(|_| (text(rng, 2), document(rng, depth - 1))).collect(),
    }
}

#[test]
fn documents_survive_a_round_trip_as_serde_writes_them() {
    let written = |value: Value| (value.to_string(), format!("{value:#}"));
    agree! { inputs(150, |rng| written(document(rng, 3))), |compact, pretty|
        "json::encode(json::parse(pretty).unwrap())" => compact;
        "json::encode_pretty(json::parse(compact).unwrap())" => pretty;
    }
}

#[test]
fn damaged_documents_are_refused_when_serde_refuses_them() {
    let damaged = |rng: &mut Rng| {
        let mut letters: Vec<char> = document(rng, 2).to_string().chars().collect();
        let (at, noise) =
            (rng.usize(..letters.len()), rng.choice(r#"[]{},:"\u0-+.e é"#.as_bytes()));
        letters.splice(at..at + rng.usize(..2), noise.map(|&byte| char::from(byte)));
        (letters.into_iter().collect::<String>(),)
    };
    agree! { inputs(600, damaged), |text|
        "json::parse(text).is_ok()" => serde_json::from_str::<Value>(&text).is_ok();
    }
}

const TYPES: &str = r#"
    enum Shape { Dot, Circle(Float), Line(Int, Int), Box { w: Int } }
    enum Side { Left, Right }
    struct Id(Int);
    struct User { id: Id, name: String, email: Option<String> }
    struct Tree<A> { value: A, children: List<Tree<A>> }
    fn trip<T <: Data>(x: T) -> String {
        assert_eq(json::decode::<T>(json::encode(x)), Ok(x));
        assert_eq(json::decode::<T>(json::encode_pretty(x)), Ok(x));
        json::encode(x)
    }
    fn why<T <: Data>(text: String) -> String { json::decode::<T>(text).unwrap_err() }
"#;

#[test]
fn typed_values_survive_a_round_trip() {
    prints(
        TYPES,
        &[
            (
                "trip([Shape::Dot, Shape::Circle(1e21), Shape::Line(1, 2), Shape::Box { w: 3 }])",
                r#"["Dot",{"Circle":1e21},{"Line":[1,2]},{"Box":{"w":3}}]"#,
            ),
            (
                r#"trip(User { id: Id(1), name: "é", email: None })"#,
                r#"{"id":1,"name":"é","email":null}"#,
            ),
            (
                "trip(Tree { value: (), children: [Tree { value: (), children: [] }] })",
                r#"{"value":null,"children":[{"value":null,"children":[]}]}"#,
            ),
            ("trip((#{-1: true}, #{Side::Right: 0.5}))", r#"[{"-1":true},{"Right":0.5}]"#),
            ("trip(#{(1, 2): Set::from([3])})", "[[[1,2],[3]]]"),
            (r#"trip(("a".as_bytes(), 1..=2))"#, r#"[[97],{"start":1,"end":2,"inclusive":true}]"#),
            ("json::encode([Float::NAN])", "[null]"),
            (r#"json::decode::<String>("\u{feff}\"\\ud83e\\udd80\"")"#, r#"Ok("🦀")"#),
            (r##"json::parse(r#"{"a/b": [0, 7]}"#)?.pointer("/a~1b/1")"##, "Some(Int(7))"),
        ],
    );
}

#[test]
fn a_mismatch_names_its_path_and_its_place() {
    prints(
        TYPES,
        &[
            (
                r#"why::<Map<String, List<User>>>("{\"all users\": [\n{\"id\": 1, \"name\": 2}]}")"#,
                r#"["all users"][0].name: expected a string, found a number at line 2, column 19"#,
            ),
            (
                r##"why::<User>(r#"{"id": 1, "extra": [{}]}"#)"##,
                "`name` is missing at line 1, column 1",
            ),
            (
                r##"why::<User>(r#"{"id": 1, "id": 2}"#)"##,
                "id: this member is given twice at line 1, column 11",
            ),
            (
                r##"why::<Side>(r#""Up""#)"##,
                r#"expected one of `Left`, `Right`, found "Up" at line 1, column 1"#,
            ),
            (r#"why::<List<Int>>("[1.5]")"#, "[0]: 1.5 is not an integer at line 1, column 2"),
            (
                r#"why::<List<Int>>("[1,]")"#,
                "[1]: expected an integer, found `]` at line 1, column 4",
            ),
            (
                r#"why::<(Int, Int)>("[1]")"#,
                "expected an array of 2 elements, found 1 at line 1, column 1",
            ),
            (
                r#"why::<Int>("1 2")"#,
                "expected the end of the text, found a number at line 1, column 3",
            ),
        ],
    );
}

#[test]
fn a_whole_number_is_an_integer_however_it_is_written() {
    prints(
        TYPES,
        &[
            (
                r#"json::decode::<List<Int>>("[12.0, 1e3, -0.0, 0.05E+2, 1200e-2, 0e99999999999]")"#,
                "Ok([12, 1000, 0, 5, 12, 0])",
            ),
            (r#"json::decode::<Int>("9007199254740993.0")"#, "Ok(9007199254740993)"),
            (r#"json::decode::<Int>("-9223372036854775808.0")"#, "Ok(-9223372036854775808)"),
            (r#"json::from_value::<Int>(json::parse("12.0")?)"#, "Ok(12)"),
            (r#"why::<Int>("1e19")"#, "1e19 is too large at line 1, column 1"),
            (r#"why::<Int>("1e-400")"#, "1e-400 is not an integer at line 1, column 1"),
            (
                r#"why::<Int>("1.00000000000000000001")"#,
                "1.00000000000000000001 is not an integer at line 1, column 1",
            ),
        ],
    );
}

#[test]
fn a_field_reads_the_member_that_it_spells() {
    prints(
        "struct H { a_b: Option<Int> } struct K { _id: Int, _2fa: Int, use_: Int }
         struct Both { n: Int, n_: Option<Int> }",
        &[
            (r##"json::decode::<H>(r#"{"a-b": 1, "c": 2}"#)?"##, "H { a_b: Some(1) }"),
            (r##"json::decode::<H>(r#"{"a-b": "x", "a.b": 1, "a_b": 2}"#)?.a_b"##, "Some(2)"),
            (
                r##"json::decode::<List<K>>(r#"[{"use": 3, "2fa": 2, "@id": 1}]"#)?"##,
                "[K { _id: 1, _2fa: 2, use_: 3 }]",
            ),
            (r##"json::decode::<Both>(r#"{"n": 1}"#)?"##, "Both { n: 1, n_: None }"),
            (
                r##"json::decode::<H>(r#"{"a-b": "x"}"#).unwrap_err()"##,
                r#"["a-b"]: expected an integer, found a string at line 1, column 9"#,
            ),
            (
                r##"json::decode::<H>(r#"{"a-b": 1, "a b": 2}"#).unwrap_err()"##,
                "two members could be `a_b` at line 1, column 12",
            ),
        ],
    );
}

#[test]
fn nesting_is_limited() {
    prints(
        r#"struct Again(Option<Again>);
           fn nested(n: Int) -> Bool { json::parse("[".repeat(n) + "]".repeat(n)).is_ok() }"#,
        &[
            ("(nested(256), nested(257), nested(1000000))", "(true, false, false)"),
            (r#"json::decode::<Again>("1").is_err()"#, "true"),
        ],
    );
}
