//! A race between the branches of a `par` is an error, and never a wrong answer.

use lozenge::{Engine, Grants, Limits, Store};
use lozenge_tests::run::run;

use crate::{Counter, ENGINES, assert_stopped, compile, run_refused};

#[track_caller]
fn assert_race(source: &str) {
    assert_stopped(&ENGINES.forking, source, "also used by another branch");
}

#[test]
fn a_cell_or_a_variable_that_has_left_cannot_be_used() {
    for (declaration, name) in [("let r = Ref(0);", "*r"), ("let mut n = 0;", "n")] {
        let (read, change) = (format!("|| print({name})"), format!("|| {{ {name} += 1; }}"));
        for sides in [[&change, &change], [&read, &change], [&change, &read]] {
            let code = format!("{declaration} par({}, {});", sides[0], sides[1]);
            assert_race(&code);
            assert_race(&format!("fn main() {{ {code} }}"));
        }
    }
}

#[test]
fn two_copies_never_come_back() {
    assert_race("let r = Ref(0); [1, 2, 3, 4].par_map(|n| { *r += n; });");
    assert_race("let mut sum = 0; [1, 2, 3, 4].par_map(|n| { sum += n; });");
    assert_race("let mut n = 0; par(|| par(|| {}, || { n += 1; }), || { n += 1; });");
    assert_race("let mut n = 0; par(|| par(|| {}, || { n += 1; }), || print(n));");
}

#[test]
fn a_cell_that_several_branches_read_cannot_be_changed() {
    for sides in [
        "|| par(|| print(n), || print(n)), || { n += 1; }",
        "|| { par(|| print(n), || print(n)); n += 1; }, || print(n)",
        "|| print(n), || par(|| {}, || mem::replace(&mut n, 1))",
    ] {
        assert_race(&format!("fn main() {{ let mut n = 0; par({sides}); }}"));
    }
}

#[test]
fn an_earlier_throw_does_not_hide_a_race() {
    let hidden = |declaration: &str, change: &str| {
        let left = format!(r#"attempt(|t| par(|| t.throw("first"), || {{ {change}; }}))"#);
        assert_race(&format!("{declaration} par(|| {left}, || {{ {change}; }});"));
    };
    hidden("let mut n = 0;", "n += 1");
    hidden("let pen = Pen::new();", "pen.write()");
}

#[test]
fn a_resource_cannot_be_changed_beside_another_use() {
    assert_race("let pen = Pen::new(); par(|| pen.write(), || pen.write());");
    for sides in [
        "|| c.set(1), || c.get()",
        "|| c.get(), || c.set(1)",
        "|| part.set(1), || c.get()",
        "|| view.get(), || part.set(1)",
        "|| par(|| {}, || part.set(1)), || view.get()",
    ] {
        assert_race(&format!(
            "let c = Counter::new(); let part = c.part(); let view = c.view(); par({sides});"
        ));
    }
}

#[test]
fn a_loan_cannot_be_changed_beside_another_use() {
    for engine in &ENGINES.forking {
        let script = compile(engine, "pub fn race(c: Counter) { par(|| c.set(1), || c.set(2)); }");
        let mut store = Store::new(engine);
        let plugin = store.instantiate(&script, Grants::new()).unwrap();
        let error = plugin.call::<()>(&mut store, "race", (&mut Counter::default(),)).unwrap_err();
        assert!(error.to_string().contains("also used by another branch"), "{error}");
    }
}

/// The first `par` uses up the credit for forks, so that the right side of the second leaves only
/// when the left is well under way.
fn assert_late_fork_does_no_harm(declarations: &str, left: &str, right: &str) {
    let source = format!(
        "fn spin(turns: Int) {{ for _ in 0..turns {{}} }}
         {declarations}
         for _ in 0..8 {{ par(|| {{}}, || {{}}); }}
         print(par(|| {left}, || {right}));"
    );
    let expected = run_refused(&ENGINES.in_order[0], &source).output;
    let engine = Engine::builder().threads(2).build().unwrap();
    let outcome = run(&engine, &compile(&engine, &source), Limits::default(), []);
    match outcome.failure {
        Some(error) => assert_eq!(error.code(), "panic", "{error}"),
        None => assert_eq!(outcome.output, expected),
    }
}

#[test]
fn a_fork_does_not_free_what_running_code_has_borrowed() {
    for (declaration, rows) in [("let r = Ref(ROWS);", "*r"), ("let mut rows = ROWS;", "rows")] {
        assert_late_fork_does_no_harm(
            &declaration.replace("ROWS", "[[1], [2]]"),
            &format!(
                "{{ let mut n = 0; for row in {rows} {{ for _ in 0..200000 {{ n += row[0]; }} }} n }}"
            ),
            &format!("({rows}).clear()"),
        );
    }
}

#[test]
fn a_fork_does_not_take_a_parameter_whose_call_ends_first() {
    assert_late_fork_does_no_harm(
        "let hook: Ref<fn()> = Ref(|| {});
         fn share(text: &mut String) { *hook = || print(text); spin(200000); }",
        r#"{ let mut text = "a"; share(&mut text); text + "b" }"#,
        "(*hook)()",
    );
}
