//! A failure names each call that led to it, whether or not that call was inlined.

use lozenge::{Engine, Modules};

use crate::{engines, load};

/// The lines of the backtrace, which must be the same with and without optimising.
fn backtrace(builder: lozenge::EngineBuilder, source: &str) -> Vec<String> {
    let [optimised, plain] = engines(builder).map(|engine| {
        let text = load(&engine, source).expect_err("the script fails").to_string();
        let lines = text.lines().map(|line| line.trim().to_owned());
        lines.filter(|line| line.starts_with("in ") || line.starts_with("... ")).collect::<Vec<_>>()
    });
    assert_eq!(optimised, plain);
    optimised
}

#[test]
fn frames_cross_modules_closures_and_built_ins() {
    let modules = Modules::new().with("util", "pub fn half(n: Int) -> Int {\n    2 / n\n}");
    let source = "use util;\n\
        struct S {}\n\
        impl S { fn all(self) -> List<Int> { [1, 0].map(|n| util::half(n)) } }\n\
        S {}.all();";
    let expected = [
        "in half at util.loz:2:5",
        "in <closure> at test.loz:3:53",
        "in S::all at test.loz:3:38",
        "in <top level> at test.loz:4:1",
    ];
    assert_eq!(backtrace(Engine::builder().modules(modules), source), expected);
}

#[test]
fn a_deep_backtrace_keeps_both_ends_and_counts_the_rest() {
    let source =
        "fn down(n: Int) -> Int { if n == 0 { panic(\"no\") } else { down(n - 1) } }\ndown(999);";
    let lines = backtrace(Engine::builder(), source);
    assert_eq!(lines.len(), 19);
    assert_eq!(lines[0], "in down at test.loz:1:38");
    assert_eq!(lines[12], "... 983 more calls ...");
    assert_eq!(lines[18], "in <top level> at test.loz:2:1");
}
