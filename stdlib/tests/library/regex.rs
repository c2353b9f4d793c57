use std::time::Duration;

use lozenge_lang::diagnostic::Code;
use regex::Regex;

use crate::agree::{agree, inputs, text};
use crate::run::{Limits, Script, prints};

#[test]
fn searches_agree_with_the_crate() {
    let input = |rng: &mut fastrand::Rng| {
        let pattern = ["a+", "", "(a)|(?<n>b)", "(?m)^(.)", "a*,?"][rng.usize(..5)];
        let to = ["-", "$1$1", "${n}x$n", "$$ $ ${", "$0é$1a"][rng.usize(..5)];
        (pattern, text(rng, 12), to)
    };
    let re = |pattern| Regex::new(pattern).unwrap();
    agree! { inputs(40, input), |p, s, to|
        "{ let re = regex::Regex::new(p)?; (re.is_match(s), re.find_iter(s), re.split(s), re.replace(s, to), re.replace_all(s, to)) }" => {
            let re = re(p);
            let found: Vec<_> = re.find_iter(&s).map(|it| it.as_str()).collect();
            let parts: Vec<_> = re.split(&s).collect();
            (re.is_match(&s), found, parts, re.replace(&s, to), re.replace_all(&s, to))
        };
    }
}

#[test]
fn groups_are_strings() {
    prints(
        r#"use regex::Regex; let re = Regex::new(r"(?<key>\w+)=([0-9]+)?")?;"#,
        &[
            (r#"re.captures("é=1")"#, r#"Some(["é=1", "é", "1"])"#),
            (r#"re.captures_iter("a= b=2")"#, r#"[["a=", "a", ""], ["b=2", "b", "2"]]"#),
            (
                r#"(re.named_captures("a="), re.find_span(" a="))"#,
                r#"(Some(#{"key": "a"}), Some((1, 3)))"#,
            ),
            (r#"(Regex::new(regex::escape("a.b"))?, re == re)"#, r#"(Regex("a\\.b"), true)"#),
        ],
    );
}

#[test]
fn patterns_are_capped() {
    prints(
        "fn compiles(pattern: String) -> Bool { regex::Regex::new(pattern).is_ok() }",
        &[
            (r#"(compiles("a".repeat(4096)), compiles("a".repeat(4097)))"#, "(true, false)"),
            (r#"(compiles("(a)".repeat(64)), compiles("(a)".repeat(65)))"#, "(true, false)"),
            (r#"(compiles("("), compiles("a{1000}{1000}"))"#, "(false, false)"),
            (
                r#"(compiles(r"(?i)\p{Greek}"), compiles(r"(?i)\p{Any}".repeat(50)))"#,
                "(true, false)",
            ),
        ],
    );
}

#[test]
fn a_search_that_could_overrun_the_deadline_is_not_begun() {
    let script = Script::new(r#"regex::Regex::new("a{500}b")?.is_match("c".repeat(4000000));"#);
    assert_eq!(script.run(Limits::default()).failure, None);
    let hurried = Limits { time: Some(Duration::from_secs(15)), ..Limits::default() };
    assert_eq!(script.run(hurried).code(), Some(Code::Timeout));
}
