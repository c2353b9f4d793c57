//! Holds `toml` and `yaml` against their crates, and against the mapping that JSON has.

use fastrand::Rng;
use lozenge_lang::diagnostic::Code;
use serde_json::{Value, json};

use crate::agree::{agree, float, inputs, int, text};
use crate::run::{Limits, Script, output, prints};

fn awkward(rng: &mut Rng) -> String {
    let words = [
        "no", "null", "1.10", "007", "~", "<<", ": ", " #", "- ", "\t", "'''", "\\", "\u{85}",
        "&a", "!b", "x\ny",
    ];
    match rng.u8(..8) {
        0 | 1 => words[rng.usize(..words.len())].into(),
        2 => "long ".repeat(40),
        _ => text(rng, 3) + words[rng.usize(..words.len())] + &text(rng, 3),
    }
}

fn table(rng: &mut Rng, depth: usize) -> Value {
    (0..rng.usize(..4)).map(|_| (awkward(rng), document(rng, depth))).collect()
}

fn document(rng: &mut Rng, depth: usize) -> Value {
    match rng.u8(..if depth == 0 { 4 } else { 8 }) {
        0 => json!(rng.bool()),
        1 => json!(int(rng)),
        2 => json!([1e21, 1e-7, 2.5, -0.125, 3.0][float(rng).to_bits() as usize % 5]),
        3 => json!(awkward(rng)),
        4 => (0..rng.usize(..3)).map(|_| document(rng, depth - 1)).collect(),
        5 => (0..rng.usize(..3)).map(|_| table(rng, depth - 1)).collect(),
        _ => table(rng, depth - 1),
    }
}

/// What a script makes of each text, as JSON.
fn through(function: &str, texts: &[String]) -> Vec<Value> {
    let printed = output(&format!("for text in {texts:?} {{ print(json::encode({function})); }}"));
    printed.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

#[test]
fn each_side_reads_what_the_other_writes() {
    let documents = inputs(200, |rng| table(rng, 3));
    let each = |write: fn(&Value) -> String| documents.iter().map(write).collect::<Vec<_>>();
    let json = each(Value::to_string);
    let toml = through("toml::encode(json::parse(text).unwrap()).unwrap()", &json);
    let yaml = through("yaml::encode(json::parse(text).unwrap())", &json);
    for ((document, toml), yaml) in documents.iter().zip(&toml).zip(&yaml) {
        assert_eq!(&toml::from_str::<Value>(toml.as_str().unwrap()).unwrap(), document, "{toml}");
        assert_eq!(
            &serde_yaml::from_str::<Value>(yaml.as_str().unwrap()).unwrap(),
            document,
            "{yaml}"
        );
    }
    let texts =
        |values: &[Value]| values.iter().map(|it| it.as_str().unwrap().into()).collect::<Vec<_>>();
    for (function, texts) in [
        ("toml::parse(text).unwrap()", each(|it| toml::to_string(it).unwrap())),
        ("toml::parse(text).unwrap()", texts(&toml)),
        ("yaml::parse(text).unwrap()", texts(&yaml)),
        // serde_yaml writes the key `<<` without quotes, which makes it a merge.
        ("yaml::parse(text).ok()", each(|it| serde_yaml::to_string(it).unwrap())),
    ] {
        for ((read, document), text) in through(function, &texts).iter().zip(&documents).zip(&texts)
        {
            if !function.ends_with("ok()") || !text.contains("<<") {
                assert_eq!(read, document, "{function} of {text}");
            }
        }
    }
}

#[test]
fn toml_is_refused_when_the_crate_refuses_it() {
    let statement = |rng: &mut Rng| {
        let key = |rng: &mut Rng| {
            (0..rng.usize(1..4))
                .map(|_| ["a", "b", "'a'"][rng.usize(..3)])
                .collect::<Vec<_>>()
                .join(".")
        };
        let (name, inner, other) = (key(rng), key(rng), key(rng));
        match rng.u8(..7) {
            0 | 1 => format!("[{name}]\n"),
            2 => format!("[[{name}]]\n"),
            3 => format!("{name} = {{ {inner} = 0x1_f, {other} = [{{}}] }}\n"),
            4 => format!("{name} = [\n1.5, # note\n\"\\u00e9\"]\r\n"),
            _ => format!("{name} = 1\n"),
        }
    };
    let texts = inputs(3000, |rng| {
        let mut text: String = (0..rng.usize(1..5)).map(|_| statement(rng)).collect();
        if rng.u8(..3) == 0 {
            let (at, noise) = (rng.usize(..text.len()), rng.choice(b"[]{}=.,'\"\n 0e"));
            text.replace_range(at..at + rng.usize(..2), &char::from(*noise.unwrap()).to_string());
        }
        text
    });
    for (read, text) in through("toml::parse(text).ok()", &texts).iter().zip(&texts) {
        // The crate lets a dotted key add to an array of tables above it, which TOML forbids.
        let may_extend_an_array = text.split_once("]]\n").is_some_and(|(_, rest)| {
            rest.lines().skip_while(|line| !line.starts_with('[')).any(|it| it.contains(" = "))
        });
        if !read.is_null() || !may_extend_an_array {
            assert_eq!(*read, toml::from_str::<Value>(text).unwrap_or_default(), "{text}");
        }
    }
}

#[test]
fn a_long_toml_document_is_the_same_in_batches() {
    agree! { vec![(3000,)], |n|
        r#"toml::decode::<Map<String, List<Map<String, List<Int>>>>>("[[t]]\nk = [\n1,\n2]\n".repeat(n))
               .unwrap()["t"].map(|it| it["k"].sum()).sum()"# => 3 * n;
    }
}

#[test]
fn the_formats_share_one_mapping() {
    prints(
        r#"
        use time::{Date, Duration, Timestamp, Zoned};
        enum Shape { Null, Circle(Float), Line(Int, Int), Box { w: Int } }
        struct All { shapes: List<Shape>, by_day: Map<Date, Duration>, pairs: Map<(Int, Int), Bool>, none: Option<Int>,
                     at: Timestamp, local: Zoned, home: url::Url, bytes: Bytes, x: Float }
        let at = Timestamp::from_millis(1500).unwrap();
        let all = All {
            shapes: [Shape::Null, Shape::Circle(2.0), Shape::Line(1, 2), Shape::Box { w: 3 }],
            by_day: #{at.date(): Duration::minutes(-90)}, pairs: #{(1, 2): true}, none: None,
            at, local: at.in_zone("Asia/Tokyo").unwrap(), home: url::Url::parse("https://a.example/#b").unwrap(),
            bytes: "a".as_bytes(), x: 1e300,
        };
        struct Kept { content_type: String, n: Int }
        "#,
        &[
            ("json::decode(json::encode(all)) == Ok(all)", "true"),
            ("yaml::decode(yaml::encode(all)) == Ok(all)", "true"),
            ("yaml::decode(json::encode(all)) == Ok(all)", "true"),
            ("toml::decode(toml::encode(all).unwrap()) == Ok(all)", "true"),
            ("json::encode(all.by_day)", r#"{"1970-01-01":"-1h 30m"}"#),
            (
                r#"toml::decode::<Kept>("\u{feff}content-type = 'a'\r\nn = 1_2.0\r\nmore = 1")"#,
                r#"Ok(Kept { content_type: "a", n: 12 })"#,
            ),
            (
                r#"yaml::decode::<Kept>("\u{feff}content-type: 007\r\nn: 010\r\nmore: 1")"#,
                r#"Ok(Kept { content_type: "007", n: 10 })"#,
            ),
            (
                r#"yaml::decode::<Kept>("a: &a {n: 1}\n<<: *a\ncontent_type: b")"#,
                r#"Ok(Kept { content_type: "b", n: 1 })"#,
            ),
            (
                r#"json::decode::<Kept>("{\"content_type\": -99999999999999999999, \"n\": 1}")"#,
                r#"Ok(Kept { content_type: "-99999999999999999999", n: 1 })"#,
            ),
            (
                "yaml::decode::<List<Float>>(yaml::encode([Float::NAN, -Float::INFINITY]))",
                "Ok([NaN, -inf])",
            ),
        ],
    );
}

#[test]
fn mistakes_have_a_place_and_a_cause() {
    prints(
        "struct Page { title: String, at: Option<time::Timestamp> }",
        &[
            (
                r#"toml::decode::<Page>("title = 1.10").unwrap_err()"#,
                "title: expected a string, found `1.10` at line 1, column 9",
            ),
            (
                r#"toml::parse("a = 1\n[a]").unwrap_err()"#,
                r#"the key "a" is defined twice at line 2, column 2"#,
            ),
            (r#"toml::parse("a = b").unwrap_err().ends_with("line 1, column 5")"#, "true"),
            (r#"toml::parse("a = 2030-02-30").unwrap_err().contains("is no date")"#, "true"),
            (
                r#"toml::decode::<Page>("title = ''\nat = 2030-01-31T12:00:00").unwrap_err().contains("no offset")"#,
                "true",
            ),
            (
                r#"toml::encode(#{"a": [Some(1), None]}).unwrap_err()"#,
                "a[1]: TOML has no null to put in an array",
            ),
            ("toml::encode([1]).is_err()", "true"),
            (r#"toml::parse("a =\u{a0}1").unwrap_err().contains("no-break space")"#, "true"),
            (r#"toml::parse("a = “b”").unwrap_err().contains("typographic quote")"#, "true"),
            (r#"toml::parse("a = \"C:\\Users\"").unwrap_err().contains("single quotes")"#, "true"),
            (r#"toml::parse("a = \"D:\\data\"").unwrap_err().contains("single quotes")"#, "true"),
            (r#"toml::parse("```toml\na = 1").unwrap_err().contains("code fence")"#, "true"),
            (
                r#"toml::parse("a = \"\"\"b\r\n\\r\\n\"\"\"")"#,
                r#"Ok(Object(#{"a": String("b\n\r\n")}))"#,
            ),
            (
                r#"yaml::decode::<Page>("title:").unwrap_err()"#,
                "title: expected a string, found nothing at line 1, column 1",
            ),
            (
                r#"yaml::parse("a: 1\na: 2").unwrap_err()"#,
                "the key `a` is repeated at line 2, column 1",
            ),
            (r#"yaml::parse("a:\n\tb: 2").unwrap_err().contains("tab")"#, "true"),
        ],
    );
}

#[test]
fn deep_nesting_is_refused_for_little_fuel() {
    for call in [
        r#"toml::parse("a = " + "[".repeat(100000))"#,
        r#"toml::parse("a = " + "{a = ".repeat(100000))"#,
        r#"toml::parse("a.".repeat(20000) + "a = 1")"#,
        r#"toml::parse("[" + "a.".repeat(20000) + "a]")"#,
        r#"yaml::parse("[".repeat(20000))"#,
        r#"yaml::parse("- ".repeat(2000))"#,
        r#"toml::encode((0..1000).fold(json::Value::Null, |inner, _| json::Value::Object(#{"a": inner})))"#,
    ] {
        let script = Script::new(&format!("print({call}.unwrap_err());"));
        let ran = script.run(Limits { fuel: Some(500_000), ..Limits::default() });
        assert!(ran.output.contains("levels deep"), "{call}: {:?} {}", ran.failure, ran.output);
    }
}

#[test]
fn what_expands_is_charged_as_it_does() {
    let aliases = |anchored: &str| {
        format!(r#"yaml::parse("a: &a " + {anchored} + "\nb: [" + "*a,".repeat(300) + "]")"#)
    };
    for call in [
        aliases(r#""[" + "1,".repeat(300) + "]""#),
        aliases(r#""x".repeat(50000)"#),
        r#"toml::parse("a = [" + "{},".repeat(30000) + "]")"#.into(),
        r#"toml::encode(#{"k".repeat(9000): [#{"a": 1}; 9000]})"#.into(),
        r#"csv::parse("a\n".repeat(200000))"#.into(),
    ] {
        let script = Script::new(&format!("print({call}.is_ok());"));
        let by_memory = script.run(Limits { memory: Some(4 << 20), ..Limits::default() });
        let by_fuel = script.run(Limits { fuel: Some(200_000), ..Limits::default() });
        assert_eq!(
            [by_memory.code(), by_fuel.code()],
            [Some(Code::Memory), Some(Code::Fuel)],
            "{call}"
        );
    }
}

#[test]
fn yaml_loses_no_digit_and_no_entry() {
    prints(
        "",
        &[
            (
                r#"yaml::parse("[9223372036854775807, 9223372036854775808, -" + "1".repeat(40) + ", 1e19]").unwrap().to_string()"#,
                r#"[9223372036854775807,"9223372036854775808","-1111111111111111111111111111111111111111",1e19]"#,
            ),
            (r#"yaml::decode::<Float>("10000000000000000000")"#, "Ok(1e19)"),
            (
                r#"yaml::decode::<Map<Int, String>>("1: a\n01: b").unwrap_err().ends_with("same as an earlier one at line 2, column 1")"#,
                "true",
            ),
            (r#"toml::decode::<Map<time::Duration, Int>>("1h = 1\n60m = 2").is_err()"#, "true"),
            (
                r#"yaml::decode::<Map<(Int, Int), Int>>("[[[1, 2], 3], [[1, 2], 4]]").is_err()"#,
                "true",
            ),
            (r#"json::decode::<Map<Int, Int>>("{\"1\": 2, \"1\": 3}")"#, "Ok(#{1: 3})"),
        ],
    );
}

#[test]
fn an_empty_yaml_document_is_null() {
    prints(
        "struct Page { title: Option<String> }",
        &[
            (r##"yaml::decode::<List<Int>>("# none yet\r\n\n")"##, "Ok([])"),
            (r#"yaml::decode::<Option<Int>>("")"#, "Ok(None)"),
            (r#"yaml::decode::<Page>("")"#, "Ok(Page { title: None })"),
            (r##"yaml::decode::<List<Int>>("# one\r- 1")"##, "Ok([1])"),
        ],
    );
}

#[test]
fn yaml_pays_for_merges_and_for_what_looks_like_an_anchor() {
    let keys = r#"(0..2000).map(|i| f"k{i},").concat()"#;
    let merged = |levels| {
        format!(r#""{{<<: ".repeat({levels}) + "{{" + {keys} + "}}".repeat({levels} + 1)"#)
    };
    for (cheap, dear) in [
        (merged(1), merged(60)),
        (r#""a" + ":b".repeat(4000)"#.into(), r#""a" + ":&".repeat(4000)"#.into()),
    ] {
        let codes = [cheap, dear].map(|text| {
            let script = Script::new(&format!("print(yaml::parse({text}).is_ok());"));
            script.run(Limits { fuel: Some(500_000), ..Limits::default() }).code()
        });
        assert_eq!(codes, [None, Some(Code::Fuel)]);
    }
}
