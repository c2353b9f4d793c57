mod agreement;
mod limits;
mod patterns;

use crate::run::prints;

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
            (r#"(compiles("a".repeat(16384)), compiles("a".repeat(16385)))"#, "(true, false)"),
            (r#"(compiles("a{320}{1000}"), compiles("a{331}{1000}"))"#, "(true, false)"),
            (
                r#"(compiles("("), compiles("a{4000000000}".repeat(3) + "{4000000000}{4000000000}"))"#,
                "(false, false)",
            ),
            (
                r#"(compiles(r"\w{0}".repeat(1000)), compiles(r"\w{0}".repeat(2000)))"#,
                "(true, false)",
            ),
            (
                r#"(compiles("(a)".repeat(1000)), compiles(r"(?i)\p{Any}".repeat(20)))"#,
                "(true, true)",
            ),
            (r#"compiles("(".repeat(249) + "a" + ")".repeat(249))"#, "true"),
            (r#"compiles("[".repeat(249) + "a" + "]".repeat(249))"#, "true"),
            (r#"compiles("(".repeat(5000) + ")".repeat(5000))"#, "false"),
        ],
    );
}
