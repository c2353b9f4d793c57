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
fn assert_lines(lines: &[(&str, &str)]) {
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
