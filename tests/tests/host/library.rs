//! The library's optional modules at the boundary: their types as Rust values, and their names
//! against the host's own.

use lozenge::jiff::civil::Date;
use lozenge::jiff::{SignedDuration, Timestamp};
use lozenge::{Engine, Grants, Store, Value};

#[derive(Debug, PartialEq, lozenge::Data)]
struct Event {
    at: Timestamp,
    days: Vec<Date>,
}

#[test]
fn times_cross_as_the_types_of_jiff() {
    let later = |at: Timestamp, by: SignedDuration| Event { at: at + by, days: vec![Date::MAX] };
    let engine = Engine::builder().function("later", later).build().unwrap();
    let source = "let event = later(time::Timestamp::from_millis(0)?, time::Duration::hours(36));
                  Event { at: event.at, days: [event.at.date(), event.days[0]] }";
    let event: Event = engine.eval(source).unwrap();
    assert_eq!(event.at.to_string(), "1970-01-02T12:00:00Z");
    assert_eq!(event.days, [Date::new(1970, 1, 2).unwrap(), Date::MAX]);
}

#[test]
fn the_names_of_the_host_win() {
    #[derive(lozenge::Data)]
    struct Date(i64);
    let engine = Engine::builder()
        .function("time::today", || Date(7))
        .function("url::encode", |n: i64| n + 1)
        .function("dbg", || 3)
        .build()
        .unwrap();
    let source = r#"use time::*;
        let own: Date = today();
        f"{own} {dbg()} {url::encode(1)} {url::decode("%41")?} {time::Date::new(2030, 1, 2)?}""#;
    assert_eq!(engine.eval::<String>(source).unwrap(), "Date(7) 3 2 A 2030-01-02");
}

#[test]
fn a_type_of_the_host_hides_the_built_in_one_with_its_methods() {
    #[derive(lozenge::Data)]
    struct BinaryHeap(i64);
    let engine = Engine::builder().data::<BinaryHeap>().build().unwrap();
    assert_eq!(engine.eval::<i64>("BinaryHeap(4).0").unwrap(), 4);
    assert_eq!(engine.eval::<()>("BinaryHeap::new();").unwrap_err().code(), "name");
}

#[test]
fn a_time_is_text_in_a_dynamic_value() {
    let engine = Engine::new();
    let source =
        "pub fn next(days: List<time::Date>) -> time::Date { days[0].add_days(1).unwrap() }";
    let mut store = Store::new(&engine);
    let instance =
        store.instantiate(&engine.compile("a.loz", source).unwrap(), Grants::new()).unwrap();
    let mut next = |day: &str| -> lozenge::Result<Value> {
        instance.call(&mut store, "next", (Value::List(vec![day.into()]),))
    };
    assert_eq!(next("2030-01-31").unwrap(), Value::from("2030-02-01"));
    let refusal = next("soon").unwrap_err().to_string();
    assert!(refusal.contains("as a date") && refusal.contains("at `[0]`"), "{refusal}");
}

#[test]
fn a_likely_guess_gets_the_name_that_works() {
    for (source, help) in [
        ("time::now();", "needs clock: Clock"),
        ("toml::to_string(1);", "write `encode`"),
        ("hash::sha256(\"a\");", "as_bytes()"),
        ("fn f(day: time::Date) { day - day; }", "days_since"),
    ] {
        let refusal = Engine::new().compile("a.loz", source).unwrap_err().to_string();
        assert!(refusal.contains(help), "{refusal}");
    }
}
