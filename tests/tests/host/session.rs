//! A script that is run a line at a time.

use lozenge::{Grants, Modules, Session};

use crate::fixtures::*;

fn session() -> Session {
    let mut store = store();
    let bank = store.insert(account(5));
    let modules = Modules::new().with("tally", "let mut n = 0; pub fn next() -> Int { n += 1; n }");
    Session::new(store, Grants::new().with("bank", bank).with("same", bank), Box::new(modules))
}

/// What each line gives: its value and its type, nothing, or the code of its error.
#[track_caller]
pub fn assert_lines(lines: &[(&str, &str)]) {
    let mut session = session();
    for (line, expected) in lines {
        let shown = match session.run(line) {
            Ok(answer) => answer.map_or(String::new(), |it| format!("{}: {}", it.value, it.ty)),
            Err(error) => error.code().into(),
        };
        assert_eq!(shown, *expected, "{line}");
    }
}

#[test]
fn lines_share_their_state_and_run_once() {
    assert_lines(&[
        ("let mut words = [];", ""),
        ("fn add(word: String) { words.push(word); }", ""),
        (r#"add("a")"#, ""),
        ("use tally; tally::next()", "1: Int"),
        ("tally::next()", "2: Int"),
        ("words", r#"["a"]: List<String>"#),
        (r#"let words = "shadowed"; words"#, r#""shadowed": String"#),
    ]);
}

#[test]
fn an_error_loses_nothing() {
    assert_lines(&[
        ("let mut n = 1;", ""),
        ("n = true;", "type"),
        ("let half = [2]; n = 2; let never = half[1];", "index"),
        ("never", "name"),
        ("n", "2: Int"),
    ]);
}

#[test]
fn the_promises_hold_across_lines() {
    assert_lines(&[
        ("needs bank: Account;", ""),
        ("needs same: Account;", "overlap"),
        ("needs unknown: Account;", "grant"),
        ("let mut held = bank.spin_off(); let child = bank.sub();", ""),
        ("child", "<Account>: Account^child"),
        ("bank.pay(child, 1);", "overlap"),
        ("held = child; panic(\"late\");", "panic"),
        ("bank.pay(held, 1);", "overlap"),
        ("bank.balance()", "5: Int"),
    ]);
}

#[test]
fn a_line_is_checked_with_all_that_has_happened_to_its_names() {
    assert_lines(&[
        ("needs bank: Account;", ""),
        ("let a = Ref(1); let other = Ref(2);", ""),
        ("fn apart(x: Ref<Int>^fresh, y: Ref<Int>^fresh) {}", ""),
        ("let mut b = Ref(3);", ""),
        ("apart(a, other)", ""),
        ("let mut xs = [];", ""),
        ("let doubled = xs.map(|x| x);", ""),
        ("xs.push(1.5)", ""),
        ("(xs, doubled)", "([1.5], []): (List<Float>, List<Float>)"),
        ("b = a;", ""),
        ("apart(a, b)", "overlap"),
        ("let spare = bank.spin_off();", ""),
        ("{ let _gone = move spare; }", ""),
        ("spare.balance()", "moved"),
        ("struct P { x: Int }", ""),
        ("impl P { fn get(self) -> Int { self.x } }", ""),
        ("let p = P { x: 4 }; let width = 3;", ""),
        ("struct P(Bool);", ""),
        ("const LOW = 4;", ""),
        ("match p.get() { LOW => P(true), _ => P(false) }", "P(true): P"),
        (r#"f"{7:0width$}""#, r#""007": String"#),
        ("const HIGH = 9; let near = 1;", ""),
        ("fn HIGH() {}", ""),
        ("let far = { let HIGH = 2; HIGH };", ""),
        ("near + far", "3: Int"),
        ("let near = 1.5;", ""),
        ("near * (*other as Float)", "3.0: Float"),
        ("*other + match 9 { 9 => far, _ => 0 }", "4: Int"),
    ]);
}

#[test]
fn a_misspelt_name_is_looked_for_in_every_line() {
    let mut session = session();
    session.run("let counter = 1;").unwrap();
    assert!(session.run("countr").unwrap_err().to_string().contains("`counter`"));
}

#[test]
fn a_later_line_decides_the_types_of_an_existing_closure() {
    assert_lines(&[
        ("let add = |a, b| a + b;", ""),
        ("let same = add;", ""),
        ("add(true, true)", "type"),
        ("add(1.5, 2.5)", "4.0: Float"),
        ("same(0.5, 0.25)", "0.75: Float"),
        ("add(1, 2)", "type"),
        ("let equal = |a, b| a == b;", ""),
        ("(equal(1, 2), equal(1, 1))", "(false, true): (Bool, Bool)"),
        (r#"let show = |x| f"{x}";"#, ""),
        (r#"show("text")"#, r#""text": String"#),
        ("let id = |x| x;", ""),
        (r#"id("a")"#, r#""a": String"#),
        (r#"id("b")"#, r#""b": String"#),
        ("let mut xs = []; let keep = |x| xs.push(x);", ""),
        (r#"keep("a"); xs"#, r#"["a"]: List<String>"#),
        ("let count = { let seen = Ref(Set::new()); |x| { seen.insert(x); seen.len() } };", ""),
        (r#"(count("a"), count("b"), count("a"))"#, "(1, 2, 2): (Int, Int, Int)"),
    ]);
}

#[test]
fn a_later_line_decides_the_types_of_the_functions_that_a_closure_calls() {
    assert_lines(&[
        ("let mut xs = [];", ""),
        ("fn sum() -> _ { xs[0] + xs[1] }", ""),
        (r#"fn text() -> String { f"{xs}" }"#, ""),
        ("let mut texts = [text];", ""),
        ("texts.push(|| text());", ""),
        ("texts.push(|| text());", ""),
        ("texts.push(|| text());", ""),
        ("let total = || sum();", ""),
        ("xs = [1.5, 2.5]; panic(\"late\");", "panic"),
        ("total()", "4.0: Float"),
        (r#"texts.all(|it| it() == "[1.5, 2.5]")"#, "true: Bool"),
    ]);
}

#[test]
fn a_type_that_an_existing_function_value_cannot_take_on_is_refused() {
    assert_lines(&[
        ("let id = |x| x;", ""),
        ("let wrap: fn(_) -> Data = id;", ""),
        ("let data: Data = 1;", ""),
        ("id(data)", "type"),
        ("wrap(2)", "2: Data"),
    ]);
}

#[test]
fn an_operator_is_found_in_the_line_that_defines_it() {
    assert_lines(&[
        ("struct V(Int);", ""),
        ("impl V { fn add(self, other: V) -> V { V(self.0 + other.0) } }", ""),
        ("impl V { fn sub(self, other: V) -> V { V(self.0 - other.0) } }", ""),
        ("impl V { fn neg(self) -> V { V(-self.0) } }", ""),
        ("impl V { fn mul(self, by: Int) -> V { V(self.0 * by) } }", ""),
        ("impl V { fn div(self, by: Int) -> V { V(self.0 / by) } }", ""),
        ("impl V { fn rem(self, by: Int) -> V { V(self.0 % by) } }", ""),
        ("struct P { n: Int }", ""),
        ("impl P { fn default() -> P { P { n: 2 } } }", ""),
        ("let mut v = V(1) + V(P { .. }.n);", ""),
        ("v *= 6;", ""),
        ("fn half(v: V) -> V { v / 2 }", ""),
        ("-(half(v) % 5 - V(1))", "V(-3): V"),
    ]);
}

#[test]
fn a_line_that_repeats_another_still_counts() {
    assert_lines(&[
        ("fn apart(x: Top^fresh, y: Top^fresh) {}", ""),
        ("let mut fs = [|| 0];", ""),
        ("let mut a = 0; fs.push(|| a);", ""),
        ("let mut b = 0; fs.push(|| b);", ""),
        ("apart(fs, || b)", "overlap"),
        ("let mut held = Ref(0);", ""),
        ("let c = Ref(1);", ""),
        ("held = c;", ""),
        ("let c = Ref(2);", ""),
        ("held = c;", ""),
        ("apart(held, c)", "overlap"),
    ]);
}

#[test]
fn a_variable_keeps_its_type_when_the_name_of_that_type_is_taken() {
    assert_lines(&[
        ("struct P { x: Int }", ""),
        ("let p = P { x: 1 };", ""),
        ("struct P { text: String }", ""),
        ("let q = p;", ""),
        ("let r = [q];", ""),
        ("r[0].x + p.x", "2: Int"),
    ]);
}

#[test]
fn an_error_shows_earlier_lines_as_they_were_written() {
    let mut session = session();
    session.run("let one = 1;").unwrap();
    session.run("let two = one + one;").unwrap();
    let error = session.run("two = 3;").unwrap_err().to_string();
    assert!(error.contains("let two = one + one;"), "{error}");
}

#[test]
fn old_code_outlives_many_lines_and_keeps_the_variables_that_it_uses() {
    let mut lines = vec![
        ("let xs = [1];", ""),
        ("fn first() -> Int { xs[0] }", ""),
        ("fn again() -> Int { first() }", ""),
        ("let ys = [2];", ""),
        ("let second = || ys[0];", ""),
        ("let zs = [3];", ""),
        ("fn third() -> Int { zs[0] }", ""),
        ("let held = third;", ""),
        ("let (xs, ys, zs, first, third) = (0, 0, 0, 0, 0);", ""),
    ];
    lines.extend([("let other = || 0;", ""); 50]);
    lines.push(("(again(), second(), held())", "(1, 2, 3): (Int, Int, Int)"));
    assert_lines(&lines);
}

#[test]
fn a_handler_that_only_the_host_holds_outlives_many_lines() {
    let mut store = store();
    let bus = store.insert(Bus::default());
    let mut session = Session::new(store, Grants::new().with("bus", bus), Box::new(Modules::new()));
    let lines = [
        "needs bus: Bus; let fees = [2];",
        "fn charged(account: Account) -> Int { account.balance() - fees[0] }",
        "bus.on(charged);",
        "let (fees, charged) = (0, 0);",
    ];
    for line in lines.into_iter().chain(["let other = || 0;"; 40]) {
        session.run(line).unwrap();
    }
    let handler = session.store().get_mut(bus).unwrap().handlers.remove(0);
    assert_eq!(handler.call(session.store(), (&mut account(5),)).unwrap(), 3);
}

#[test]
fn what_no_line_can_name_is_freed() {
    const LARGE: &str = "let xs = [0; 1_000_000];";
    let histories: [&[&str]; _] = [
        &["[0; 1_000_000]"],
        &[LARGE, "let xs = 0;"],
        &["let xs = [0; 1_000_000]; panic(\"no\");"],
        &[LARGE, "xs.map(|x| x + xs.len()).len()", "fn xs() {}"],
        &[LARGE, "fn f() -> Int { xs.len() }", "let xs = 0;", "fn f() {}"],
        &[LARGE, "let f = || xs.len();", "let g = || f();", "let (xs, f) = (0, 0);", "let g = 0;"],
    ];
    for lines in histories {
        let mut session = session();
        for line in lines {
            assert!(session.run(line).is_ok() || line.contains("panic"), "{line}");
        }
        assert!(session.store().memory_used() < 1_000_000, "{lines:?}");
    }
}
