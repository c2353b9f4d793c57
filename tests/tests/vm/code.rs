//! What the optimiser must achieve, judged by the instructions that it leaves.

use lozenge::{Engine, Modules};
use lozenge_lang::compile::{Options, compile};

/// The name of each instruction of the function `f`.
fn instructions(source: &str, optimise: bool) -> Vec<String> {
    let analysis = Engine::new().analyse("test.loz", source, &Modules::new(), false);
    let checked = analysis.accept().ok().expect("the script is accepted");
    let program = compile(&checked, Options { optimise, ..Options::default() }).unwrap();
    let text = format!("{program:?}");
    let lines = text.lines().skip_while(|line| !line.starts_with("f [")).skip(1);
    let lines = lines.take_while(|line| line.starts_with(' '));
    lines.filter_map(|line| line.split_whitespace().nth(1).map(String::from)).collect()
}

/// Asserts that instructions whose names begin so are there only without optimising.
#[track_caller]
fn assert_removed(source: &str, prefixes: &[&str]) {
    let has = |names: &[String], prefix: &str| names.iter().any(|name| name.starts_with(prefix));
    let (optimised, plain) = (instructions(source, true), instructions(source, false));
    for prefix in prefixes {
        assert!(has(&plain, prefix), "{prefix} is not in {plain:?}");
        assert!(!has(&optimised, prefix), "{prefix} is in {optimised:?}");
    }
}

#[test]
fn an_option_that_is_only_looked_into_is_not_made() {
    for body in [
        "m.get(k).unwrap_or(0)",
        "if let Some(n) = m.get(k) { n } else { 0 }",
        "m.get(k).map(|n| n + 1).unwrap_or(0)",
        "let (a, b) = (m.len(), k.len()); a + b",
    ] {
        let source = format!("fn f(m: Map<String, Int>, k: String) -> Int {{ {body} }}");
        assert_removed(&source, &["Make", "Drop"]);
    }
}

#[test]
fn a_list_callback_is_inlined_with_its_variables() {
    let source = "fn f(xs: List<Int>) -> Int { let mut n = 0; xs.for_each(|x| { n += x; }); n }";
    assert_removed(source, &["Call", "MakeClosure", "NewCell"]);
}

#[test]
fn a_loop_over_an_adapter_makes_no_list() {
    for source in ["xs.enumerate()", "xs.rev()", "(0..xs.len()).rev()", "(0..xs.len()).step_by(2)"]
    {
        assert_removed(
            &format!("fn f(xs: List<Int>) {{ for _ in {source} {{}} }}"),
            &["Call", "Drop"],
        );
    }
}

#[test]
fn walking_a_tree_counts_no_holders() {
    let source = "enum T { Leaf, Node(T, T) }
        fn f(t: T) -> Int { match t { T::Leaf => 1, T::Node(a, b) => f(a) + f(b) } }";
    assert_removed(source, &["Clone", "Drop"]);
}

#[test]
fn a_path_is_one_instruction() {
    let source = "struct P { x: Int } fn f(ps: List<P>, i: Int) -> Int { ps[i].x % 7 }";
    assert_eq!(instructions(source, true), ["GetIndexField", "RemainderBy", "Return"]);
}

#[test]
fn a_lazy_chain_that_is_consumed_in_place_is_one_loop() {
    for body in [
        "(0..n).lazy().map(|k| k * 2).filter(|k| k % 3 == 0).sum()",
        "xs.lazy().rev().skip(1).step_by(2).take(9).enumerate().map(|(i, k)| i * k).count()",
        "xs.lazy().zip(1..).filter_map(|(a, b)| if a > b { Some(a) } else { None }).next().unwrap_or(0)",
        "xs.lazy().take_while(|k| k > 0).position(|k| k == n).unwrap_or(0)",
        "let mut sum = 0; for k in xs.lazy().map(|k| k + sum) { sum += k; } sum",
    ] {
        let source = format!("fn f(xs: List<Int>, n: Int) -> Int {{ {body} }}");
        assert_removed(&source, &["Call"]);
        let allocates = |name: &String| name.starts_with("Make") || name == "NewCell";
        let code = instructions(&source, true);
        assert!(!code.iter().any(allocates), "{body}: {code:?}");
    }
}

#[test]
fn a_trace_keeps_no_result_from_being_split() {
    let source = "fn even(n: Int) -> Result<Int, Int> { if n % 2 == 0 { Ok(n) } else { Err(n) } }
        fn half(n: Int) -> Result<Int, Int> { Ok(even(n)? / 2) }
        fn f(n: Int) -> Int { let own = if n > 0 { Ok(n) } else { Err(n) }; half(own.unwrap_or(1)).unwrap_or(0) }";
    assert_removed(source, &["Make", "BeginTrace"]);
    assert!(!instructions(source, true).contains(&"ExtendTrace".into()));
}
