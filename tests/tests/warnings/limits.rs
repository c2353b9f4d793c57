//! Programs on which a search for warnings would be slow or deep, if nothing bounded it.

use lozenge::{Engine, Modules};
use lozenge_lang::check::warnings::MAX_WARNINGS;
use lozenge_lang::diagnostic::Diagnostic;

fn lines(count: usize, line: impl Fn(usize) -> String) -> String {
    (0..count).map(line).collect::<Vec<_>>().join("\n")
}

/// Checks on a small stack.
fn warnings(source: String) -> Vec<Diagnostic> {
    let check = move || {
        let analysis = Engine::new().analyse("large.loz", &source, &Modules::new(), false);
        assert!(!analysis.has_errors(), "{:?}", analysis.diagnostics[0]);
        analysis.diagnostics
    };
    std::thread::Builder::new().stack_size(512 << 10).spawn(check).unwrap().join().unwrap()
}

fn codes(source: String) -> Vec<&'static str> {
    warnings(source).iter().map(|warning| warning.code.name()).collect()
}

#[test]
fn the_number_of_warnings_is_limited_and_the_likely_bugs_are_kept() {
    let spare = |count| lines(count, |i| format!("let spare{i} = 0;"));
    assert!(warnings(spare(MAX_WARNINGS)).iter().all(|warning| warning.notes.is_empty()));
    let found = warnings(spare(MAX_WARNINGS) + "\"1\".parse::<Int>();");
    let last = &found[found.len() - 1];
    assert_eq!((found.len(), last.code.name()), (MAX_WARNINGS, "unused_result"));
    assert_eq!(last.notes, ["only 100 of the 101 warnings are shown"]);
}

#[test]
fn many_variables_that_live_long_get_no_false_alarm_once_the_budget_is_spent() {
    let declare = lines(2000, |i| format!("let mut v{i} = 0; v{i} += 1;"));
    let read = lines(2000, |i| format!("print(v{i});"));
    let source = format!("fn main() {{ {declare} {read} let mut last = 0; last += 1; }}");
    assert_eq!(codes(source), ["lost_change"]);
}

#[test]
fn calls_that_branch_at_every_level_are_followed_once() {
    let chain = |depth: usize| {
        let calls = lines(depth, |i| format!("fn f{}() -> Int {{ f{i}() + f{i}() }}", i + 1));
        let first = "let mut xs = [0]; fn f0() -> Int { xs.push(0); 0 }";
        codes(format!("{first} {calls} print(xs[f{depth}()]);"))
    };
    assert_eq!(chain(50), ["stale_read"]);
    assert_eq!(chain(2000), [""; 0]);
}

#[test]
fn the_parts_that_a_recursive_function_changes_are_finite() {
    let source = "struct Tree { n: Int, below: List<Tree> }
        fn grow(tree: &mut Tree) -> Int { tree.n += 1; grow(&mut tree.below[0]) }
        pub fn f(tree: &mut Tree) -> Int { tree.below[grow(tree)].below.len() }";
    assert_eq!(codes(source.into()), [""; 0]);
}

#[test]
fn a_long_chain_and_a_long_match_are_searched() {
    let arms = lines(3000, |i| format!("{i} => 0,"));
    let sum = " + n".repeat(1500);
    let source =
        format!("pub fn f(n: Int) -> Int {{ n{sum}; match n {{ {arms} _ => 1, 7 => 2 }} }}");
    assert_eq!(codes(source), ["unused_result", "unreachable"]);
}
