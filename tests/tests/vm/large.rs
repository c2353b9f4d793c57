//! Programs that do not fit in one frame's registers, and the limits beyond those.

use lozenge::Engine;
use lozenge_lang::compile::MAX_PARAMETERS;

use crate::engines;

/// More than there are registers.
const MANY: usize = 300;

fn each(count: usize, part: impl Fn(usize) -> String) -> String {
    (0..count).map(part).collect()
}

#[track_caller]
fn assert_gives(source: &str, expected: usize) {
    for engine in engines(Engine::builder()) {
        assert_eq!(engine.eval::<usize>(source).unwrap(), expected);
    }
}

#[test]
fn many_variables_are_changed_lent_and_captured() {
    let declare =
        each(MANY, |i| format!("let mut v{i} = [k]; let w{i} = f\"{{k}}\"; let mut n{i} = 0;\n"));
    let change = each(MANY, |i| format!("v{i}.push(k); grow(&mut v{i}); if k == 0 {{ break; }}\n"));
    let share = each(MANY, |i| format!("n{i} += w{i}.len();\n"));
    let add = each(MANY, |i| format!("sum += v{i}.len() + n{i};\n"));
    let turn = format!("{declare} {change} let all = || {{ {share} }}; all(); {add}");
    let grow = "fn grow(xs: &mut List<Int>) { xs.push(0); }";
    assert_gives(&format!("{grow} let mut sum = 0; for k in [1, 2, 0] {{ {turn} }} sum"), 8 * MANY);
}

#[test]
fn a_wide_struct_is_made_updated_and_taken_apart() {
    let fields = |count, part: fn(usize) -> String| each(count, |i| format!("f{i}{}, ", part(i)));
    let source = format!(
        "struct S {{ {} }} fn f() -> Int {{ let s = S {{ {} }}; let S {{ {} }} = S {{ {} ..s }}; f0[0] + f{}[0] }} f()",
        fields(MANY, |_| ": List<Int>".into()),
        fields(MANY, |i| format!(": [{i}]")),
        fields(MANY, |_| String::new()),
        fields(MANY - 1, |_| ": [1]".into()),
        MANY - 1,
    );
    assert_gives(&source, MANY);
}

#[test]
fn a_guard_goes_back_to_any_of_many_or_patterns() {
    let (value, pattern) =
        (each(MANY, |_| "k, ".into()), each(MANY, |_| "0 | 1..5 | 9.., ".into()));
    let source = format!(
        "fn f(k: Int) -> Int {{ let mut tries = 0; match (k, {value} k) {{
            (1 | _, {pattern} 1 | 1 | _) if {{ tries += 1; false }} => 0,
            _ => tries,
        }} }} f(1)"
    );
    assert_gives(&source, 2 * 3);
}

#[test]
fn a_pattern_that_fails_at_its_end_is_not_tried_in_every_way() {
    let (value, pattern) = (each(MANY, |_| "k, ".into()), each(MANY, |_| "1 | _, ".into()));
    let arms = format!("({pattern} 2) if k.abs() > 0 => 0, ({pattern} _) if k > 1 => 1, _ => 2");
    assert_gives(&format!("fn f(k: Int) -> Int {{ match ({value} k) {{ {arms} }} }} f(1)"), 2);
}

#[test]
fn literals_may_be_long() {
    let list = each(MANY, |i| format!("\"{i}\", "));
    let text = each(MANY, |_| "{k + 1}".into());
    assert_gives(
        &format!("fn f(k: Int) -> Int {{ [{list}].len() + f\"{text}\".len() }} f(0)"),
        2 * MANY,
    );
}

#[test]
fn parameters_are_limited() {
    let source = |count: usize| {
        let (params, args) =
            (each(count, |i| format!("p{i}: Int, ")), each(count, |i| format!("{i}, ")));
        format!("fn f({params}) -> Int {{ p{} }} let g = f; g({args})", count - 1)
    };
    assert_gives(&source(MAX_PARAMETERS), MAX_PARAMETERS - 1);
    assert_eq!(Engine::new().eval::<i64>(&source(MAX_PARAMETERS + 1)).unwrap_err().code(), "limit");
}

#[test]
fn unfinished_values_are_limited() {
    let source = |depth: usize| {
        let open =
            "f\"{k * 1}{k * 2}{k * 3}{k * 4}{k * 5}{k * 6}{k * 7}{k * 8}{k * 9}{".repeat(depth);
        format!("fn f(k: Int) -> Int {{ {open}k{}.len() }} f(1)", "}\"".repeat(depth))
    };
    assert_gives(&source(25), 25 * 9 + 1);
    assert_eq!(Engine::new().eval::<i64>(&source(30)).unwrap_err().code(), "limit");
}
