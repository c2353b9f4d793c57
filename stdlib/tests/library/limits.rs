use std::time::Duration;

use lozenge_lang::diagnostic::Code;

use crate::run::{Limits, Script, prints};

fn fuel(units: u64) -> Limits {
    Limits { fuel: Some(units), ..Limits::default() }
}

fn memory(bytes: usize) -> Limits {
    Limits { memory: Some(bytes), ..Limits::default() }
}

const LARGE: &str = r#"
    let text = "a b,".repeat(20000);
    let mut numbers = (0..20000).to_list();
    let words = ["word"; 20000];
    let bytes = text.as_bytes();
    let document = "[" + "0,".repeat(20000) + "0]";
"#;

#[test]
fn built_ins_pay_for_their_work() {
    let ready = Script::new(LARGE).run(Limits::default()).fuel;
    for work in [
        r#"text.contains("z")"#,
        r#"text.rfind("z")"#,
        r#"text.split(",")"#,
        "text.split_whitespace()",
        "text.chars()",
        "text.is_ascii()",
        "text.to_uppercase()",
        r#"text.replace("a", "")"#,
        "text + text",
        r#"f"{text:?}""#,
        "numbers.to_string()",
        "numbers.sort()",
        "numbers.reverse()",
        "numbers.insert(10000, 0)",
        "numbers.remove(10000)",
        "numbers == numbers[0..20000]",
        "#{numbers: 1}",
        "words.sorted()",
        r#"words.join("")"#,
        "bytes.to_list()",
        "String::from_utf8(bytes)",
        "json::encode(numbers)",
        "json::parse(document)",
    ] {
        let script = Script::new(&format!("{LARGE} let result = {work}; print(result);"));
        let ran = script.run(fuel(ready + 2000));
        assert_eq!((ran.code(), &*ran.output), (Some(Code::Fuel), ""), "{work}");
    }
}

#[test]
fn built_ins_are_charged_before_they_allocate() {
    for greed in [
        "text.repeat(1 << 40)",
        r#"text.replace("a", text)"#,
        "words.join(text)",
        "numbers.repeat(100000)",
        "numbers.resize(1 << 50, 0)",
        "(0..Int::MAX).to_list()",
        "(Int::MIN..=Int::MAX).step_by(3)",
        "text.repeat(10).chars()",
        r#"text.repeat(10).split("")"#,
        "[text; 100000].to_string()",
        "json::encode([text; 100000])",
        r#"json::parse("[" + "[],".repeat(200000) + "0]")"#,
    ] {
        let script = Script::new(&format!("{LARGE} print({greed});"));
        assert_eq!(script.run(memory(4 << 20)).code(), Some(Code::Memory), "{greed}");
    }
}

#[test]
fn a_built_in_that_would_never_end_stops_at_the_deadline() {
    for endless in ["t == t", "t.cmp(u)", "#{t: 1}", "t.to_string()", "json::encode(t)"] {
        let script = Script::new(&format!(
            "enum T {{ Leaf(Float), Node(T, T) }}
             fn tree() -> T {{ (0..60).fold(T::Leaf(0.0), |t, _| T::Node(t, t)) }}
             let (t, u) = (tree(), tree());
             print({endless});"
        ));
        let limits = Limits { time: Some(Duration::from_millis(30)), ..Limits::default() };
        assert_eq!(script.run(limits).code(), Some(Code::Timeout), "{endless}");
    }
}

/// Touches each kind of value, and each native that holds one while it makes another.
const BUSY: &str = r#"
    struct Row { a: String, b: List<Int>, c: Option<String>, d: Int, e: Int, f: Map<String, Set<Int>> }
    let long = "a text that is too long to lie in a slot, ";
    let mut rows = long.split(" ").map(|a| Row { a, b: [1], c: Some(long), d: 0, e: 0, f: #{a: [2].to_set()} });
    let kept = rows;
    rows.insert(1, rows[3]);
    rows.extend(rows);
    rows.sort_by_key(|row| (row.a, row.f));
    rows[0].f["new"] = Set::new();
    rows.truncate(9);
    let mut index = rows.enumerate().map(|pair| (pair.1, long.repeat(pair.0))).to_map();
    let all = index;
    for key in all.keys() { index.remove(key); }
    let text = json::encode((all, long.char_indices(), long.split_once(",")));
    json::decode::<(Map<Row, String>, json::Value, Option<(String, String)>)>(text)?;
    let mut bytes = long.as_bytes();
    bytes.extend(bytes);
    print(f"{kept[0]:#?} {bytes.to_list().len():>40}");
"#;

/// Each run checks that the heap ends up empty.
#[test]
fn nothing_leaks_wherever_a_limit_strikes() {
    let script = Script::new(BUSY);
    let whole = script.run(Limits::default());
    assert_eq!(whole.failure, None);
    for units in (0..whole.fuel).step_by(23) {
        assert_eq!(script.run(fuel(units)).code(), Some(Code::Fuel), "with {units} units");
    }
    let mut runs = (0..).step_by(160).map(|bytes| script.run(memory(bytes)));
    let first_whole = runs.find(|ran| ran.code() != Some(Code::Memory)).unwrap();
    assert_eq!(first_whole.output, whole.output);
}

#[test]
fn the_fuel_that_was_used_is_just_enough() {
    let script = Script::new(BUSY);
    let used = script.run(Limits::default()).fuel;
    assert_eq!(script.run(fuel(used)).failure, None);
    assert_eq!(script.run(fuel(used - 1)).code(), Some(Code::Fuel));
}

#[test]
fn values_of_great_depth_need_no_stack() {
    // One frame for each level would overflow the 2 MiB of a test's thread many times over.
    prints(
        "enum Deep<A <: Data> { End, Left(Deep<A>, A), List(List<Deep<A>>), Keyed(Set<Deep<A>>) }
         fn deep() -> Deep<Float> {
             let inner = (0..300).fold(Deep::End, |d, _| Deep::Left(d, 0.5));
             (0..25000).fold(inner, |d, _| Deep::List([Deep::Left(d, 0.5), Deep::End]))
         }
         let (a, b) = (deep(), deep());
         let keyed = || (0..500).fold(Deep::Left(Deep::End, 1), |d, _| Deep::Keyed(Set::from([d])));",
        &[
            ("(a == b, a <= b, #{a: 1}[b], keyed() == keyed())", "(true, true, 1, true)"),
            ("(a.to_string().len(), json::encode(a).len())", "(603303, 804505)"),
        ],
    );
}

#[test]
fn cycles_are_swept_when_memory_runs_short() {
    let script = Script::new(
        r#"fn tangle() { let mut f = || 0; let text = "x".repeat(2000); f = || f() + text.len(); }
           for _ in 0..3000 { tangle(); }"#,
    );
    assert_eq!(script.run(memory(1 << 20)).failure, None);
}
