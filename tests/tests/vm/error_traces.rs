//! An `Err` that ends a run shows where it began and each `?` that it passed, however the script is run.

use std::pin::pin;
use std::task::{Context, Poll, Waker};

use lozenge::{Engine, EngineBuilder, Error, Grants, Modules, Store};

use crate::{engines, load};

fn builder() -> EngineBuilder {
    let util = "pub fn fail() -> Result<Int> {\n    Err(\"no\")\n}";
    Engine::builder()
        .modules(Modules::new().with("util", util))
        .function("host", |n: i64| if n > 0 { Ok(n) } else { Err("no".to_owned()) })
}

/// Each place as its function and line.
fn places(error: &Error) -> Vec<String> {
    let show = |it: lozenge::Frame<'_>| match it.omitted_before {
        0 => format!("{} {}", it.function, it.place.line),
        omitted => format!("({omitted}) {} {}", it.function, it.place.line),
    };
    error.diagnostics()[0].error_trace().map(show).collect()
}

#[track_caller]
fn assert_trace(source: &str, expected: &[&str]) -> String {
    let ways = [builder(), builder().threads(2).force_forks(), builder().audit(true)];
    let mut texts = ways.into_iter().flat_map(engines).map(|engine| {
        let ran = load(&engine, source).and_then(|(mut store, it)| it.run_main(&mut store));
        let error = ran.expect_err("the script fails");
        assert_eq!(error.code(), "error", "{error}");
        assert_eq!(places(&error), expected, "{error}");
        error.to_string()
    });
    let first = texts.next().unwrap();
    texts.for_each(|text| assert_eq!(text, first));
    first
}

#[test]
fn it_crosses_modules_closures_and_context() {
    let source = "use util;
fn middle() -> Result<Int> {
    let inner = || Ok(util::fail()? + 1);
    let n = inner().context(\"loading\").map(|n| n).and_then(|n| Ok(n))?;
    Ok(n)
}
middle().map_err(|why| why.len())?;";
    let text = assert_trace(source, &["fail 2", "<closure> 3", "middle 4", "<top level> 7"]);
    for expected in [
        "the error began here",
        "began in fail at util.loz:2:5",
        "passed in middle at test.loz:4:13",
    ] {
        assert!(text.contains(expected), "{text}");
    }
}

#[test]
fn it_begins_at_the_call_of_a_host_function_or_a_built_in() {
    for call in [
        "host(0)",
        "host(0)?; Ok(0)",
        "\"x\".parse::<Int>()",
        "None.ok_or(\"no\")",
        "[0].get(1).context(\"no\")",
        "[\"no\"].map(Err)[0]",
        "[1, 0].map(host).collect_results().map(|all| all[0])",
        "attempt(|t| if true { t.throw(\"no\") } else { 0 })",
    ] {
        let source = format!(
            "fn first() -> Result<Int> {{ {call} }}\nfn main() -> Result<Int> {{\nOk(first()?) }}"
        );
        assert_trace(&source, &["first 1", "main 3"]);
    }
}

#[test]
fn an_error_that_was_handled_leaves_nothing_behind() {
    let source = "fn a() -> Result<Int> { Err(\"same\") }
fn b() -> Result<Int> { Ok(a()?) }
fn c() -> Result<Int> { Err(\"same\") }
fn d() -> Result<Int> { b().or_else(|why| Err(why)) }
let kept = [c()];
assert_eq(b(), kept[0]);
assert_eq(Set::from([a(), b(), c()]).len(), 1);
";
    assert_trace(&format!("{source}kept[0]?;"), &["c 3", "<top level> 8"]);
    assert_trace(&format!("{source}d()?;"), &["<closure> 4", "<top level> 8"]);
    assert_trace(
        &format!("{source}let again = || Ok(kept[0]?); again(); kept[0]?;"),
        &["c 3", "<top level> 8"],
    );
}

#[test]
fn each_branch_of_a_par_has_its_own() {
    let source = "fn a() -> Result<Int> { Err(\"a\") }
fn b() -> Result<Int> { Ok(host(0)?) }
let before = a();
let (left, (right, copied)) = par(|| Ok(a()?), || (Ok(1).and_then(|_| Ok(b()?)), before));
";
    assert_trace(&format!("{source}left?;"), &["a 1", "<closure> 4", "<top level> 5"]);
    assert_trace(&format!("{source}right?;"), &["b 2", "<closure> 4", "<top level> 5"]);
    assert_trace(&format!("{source}copied?;"), &["a 1", "<top level> 5"]);
}

#[test]
fn a_change_in_place_keeps_it() {
    let source = "let mut all = [host(0)];\nfor it in &mut all { if let Err(why) = it { *why += \"!\"; } }\nall[0]?;";
    assert!(assert_trace(source, &["<top level> 1", "<top level> 3"]).contains("no!"));
}

#[test]
fn a_long_one_keeps_both_ends() {
    let source = "fn down(n: Int) -> Result<Int> { if n == 0 { return Err(\"no\"); }
Ok(down(n - 1)?) }
down(9999)?;";
    let mut expected = vec!["down 2"; 18];
    (expected[0], expected[12], expected[17]) = ("down 1", "(9983) down 2", "<top level> 3");
    assert!(assert_trace(source, &expected).contains("... 9983 more places ..."));
}

#[test]
fn one_place_is_not_said_twice() {
    assert!(!assert_trace("host(0)?;", &["<top level> 1"]).contains("error trace"));
    assert!(!assert_trace("[0].get(1)?;", &[]).contains("error trace"));
}

#[test]
fn it_begins_at_a_call_that_suspends() {
    let later = || async { Err::<i64, _>("no".to_owned()) };
    for engine in engines(Engine::builder().async_function("later", later)) {
        let source = "fn first() -> Result<Int> { later() }\nfirst()?;";
        let (script, mut store) = (engine.compile("a.loz", source).unwrap(), Store::new(&engine));
        let mut call = pin!(store.instantiate_async(&script, Grants::new()));
        let error = loop {
            if let Poll::Ready(ended) = call.as_mut().poll(&mut Context::from_waker(Waker::noop()))
            {
                break ended.unwrap_err();
            }
        };
        assert_eq!(places(&error), ["first 1", "<top level> 2"]);
    }
}
