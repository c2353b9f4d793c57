//! A regex pays for what it does and holds, and is not refused for what it might.

use std::time::Duration;

use lozenge_lang::diagnostic::Code;

use crate::run::{Limits, Script, output};

const NOISE: &str = r#"
    use regex::Regex;
    fn noise(len: Int) -> String {
        let mut x = 1;
        (0..len).map(|_| { x = x * 48271 % 2147483647; if x % 2 == 0 { "a" } else { "b" } }).concat()
    }
"#;

/// Each of these takes seconds or more, in another engine or phase, once its first part has run.
const SLOW: [(&str, &str); 6] = [
    (
        r#"let re = Regex::new("(a*)".repeat(63) + "(?:a*){10000}")?;"#,
        r#"re.captures("a".repeat(4800))"#,
    ),
    (r#"let re = Regex::new(".*[^A-Z]|[A-Z]")?;"#, r#"re.find_iter("A".repeat(1000000))"#),
    (r#"let re = Regex::new(r"\b(?:.?){5000}\d")?;"#, r#"re.is_match("é".repeat(1000000))"#),
    (
        r#"let (re, s) = (Regex::new(r"[ab]*a[ab]{9000}\d")?, noise(20000));"#,
        "re.is_match(s.repeat(50))",
    ),
    (
        r#"let re = Regex::new("^(" + "a".repeat(15000) + "b|a)*")?;"#,
        r#"re.captures("a".repeat(20000))"#,
    ),
    ("", r#"(0..100).map(|_| Regex::new("(?i)" + r"\p{Any}".repeat(1000)))"#),
];

fn fuel_of(script: &str) -> u64 {
    let ran = Script::new(&format!("{NOISE} {script}")).run(Limits::default());
    assert_eq!(ran.failure, None, "{script}");
    ran.fuel
}

#[test]
fn slow_work_stops_as_soon_as_its_fuel_is_spent() {
    for (ready, slow) in SLOW {
        let limit = fuel_of(ready) + 1_000_000;
        let script = Script::new(&format!("{NOISE} {ready} print({slow});"));
        let ran = script.run(Limits { fuel: Some(limit), ..Limits::default() });
        assert_eq!((ran.code(), &*ran.output), (Some(Code::Fuel), ""), "{slow}");
        // The clock is read at these payments too, so their size bounds how late a deadline is seen.
        assert!(ran.fuel < limit + 20_000, "{slow}: {} after {limit}", ran.fuel);
    }
}

#[test]
fn slow_work_stops_at_the_deadline() {
    for (ready, slow) in SLOW {
        let script = Script::new(&format!("{NOISE} {ready} print({slow});"));
        let ran =
            script.run(Limits { time: Some(Duration::from_millis(200)), ..Limits::default() });
        assert_eq!((ran.code(), &*ran.output), (Some(Code::Timeout), ""), "{slow}");
    }
}

#[test]
fn ordinary_patterns_and_searches_run_within_a_plugins_memory() {
    let script = Script::new(
        r#"use regex::Regex;
           print(Regex::new(r"^[\w.-]{1,64}$")?.is_match("é.b"));
           print(Regex::new(r"^\w{3,64}$")?.is_match("ann"));
           print(Regex::new(r"[\w.+-]{1,64}@[\w.-]{1,255}")?.find("to ann@example.com, now"));
           let log = "2031-04-05 12:00:00 INFO all is well\n".repeat(100000);
           print(Regex::new("ERROR .{0,300}")?.is_match(log));
           print(Regex::new("[a-z0-9._+-]{1,64}@[a-z0-9.-]{1,255}")?.is_match(log));
           print(Regex::new((1000..2500).map(|n| f"w{n}").join("|"))?.find("a w2499"));"#,
    );
    let ran = script.run(Limits { memory: Some(256 << 20), fuel: Some(4_000_000), time: None });
    assert_eq!(ran.failure, None);
    assert_eq!(
        ran.output,
        "true\ntrue\nSome(\"ann@example.com\")\nfalse\nfalse\nSome(\"w2499\")\n"
    );
}

#[test]
fn a_search_pays_only_for_the_text_that_it_reads() {
    let ready = r#"let (re, text) = (Regex::new("[a-z]{1,200}!")?, "oh! ".repeat(100000));"#;
    assert!(fuel_of(&format!("{ready} re.find(text);")) < fuel_of(ready) + 100);
}

#[test]
fn a_small_pattern_costs_the_same_in_each_search() {
    let fuel = |searches: usize| {
        let search = format!(r#"for _ in 0..{searches} {{ re.captures("on 2031-04-05, é"); }}"#);
        fuel_of(&format!(r#"let re = Regex::new("([0-9]+)-([0-9]+)")?; {search}"#))
    };
    assert_eq!(fuel(1) - fuel(0), fuel(3) - fuel(2));
}

#[test]
fn a_pattern_is_charged_for_the_memory_that_it_holds() {
    let script = Script::new(
        r#"let all = (0..20).map(|i| regex::Regex::new(r"(\w+)@(\w+)\.(\w+)\s+(\w+) (\w+) (\w+)" + f"{i}").unwrap());
           print(all.filter(|re| re.captures("a@b.c d e f7").is_some()).len());"#,
    );
    let within = |mebibytes: usize| {
        script.run(Limits { memory: Some(mebibytes << 20), ..Limits::default() })
    };
    assert_eq!(within(16).output, "1\n");
    assert_eq!(within(4).code(), Some(Code::Memory));
}

#[test]
fn a_cache_counts_as_memory_but_gives_way_when_that_is_short() {
    let with = |rest: &str| {
        Script::new(&format!(
            r#"{NOISE} let re = Regex::new(r"[ab]*a[ab]{{15}}\d")?;
               print(re.is_match(noise(8000) + "a".repeat(16) + "7")); {rest}"#
        ))
    };
    let within = |bytes| Limits { memory: Some(bytes), ..Limits::default() };
    let ran = with("").run(within(1 << 20));
    assert_eq!((ran.failure, &*ran.output), (None, "true\n"));
    let filling =
        |left: &str| with(&format!("let full = [0; ((128 << 20) - {left}) / 8]; re.as_str();"));
    assert_eq!(filling("(8 << 20)").run(within(128 << 20)).failure, None);
    assert_eq!(filling("(1 << 20)").run(within(128 << 20)).code(), Some(Code::Memory));
}

#[test]
fn a_copy_of_a_pattern_is_still_equal_after_a_search() {
    let script = r#"let re = regex::Regex::new("a+")?; let kept = #{re: 1};
                    print((re.find("baa"), kept[re], kept.keys()));"#;
    assert_eq!(output(script), "(Some(\"aa\"), 1, [Regex(\"a+\")])\n");
}
