//! No depth of source or of value overflows a small stack.

use lozenge::Engine;

use crate::on_small_thread;

const TIMES: usize = 100_000;
/// A chain is parsed to its end, which is slow in a debug build. This is still past every limit.
const LINKS: usize = if cfg!(debug_assertions) { 5_000 } else { TIMES };

/// What comes before the nesting, what opens a level, the innermost part, what closes a level, and
/// what comes after.
const NESTING_FORMS: &[[&str; 5]] = &[
    ["", "(", "1", ")", ";"],
    ["", "[", "1", "]", ";"],
    ["", "{", "1", "}", ";"],
    ["", "(1,", "1", ")", ";"],
    ["", "#{1:", "1", "}", ";"],
    ["", "-", "1", "", ";"],
    ["", "!", "true", "", ";"],
    ["let r = Ref(1); ", "*", "r", "", ";"],
    ["", "||", "1", "", ";"],
    ["", "Some(", "1", ")", ";"],
    ["struct S { a: Int } ", "S{a:", "1", "}.a", ";"],
    ["", "f\"{", "1", "}\"", ";"],
    ["", "if true {", "1;", "}", ""],
    ["", "if ", "true", "{true}else{true}", ";"],
    ["", "match 1 {_=>", "1", "}", ";"],
    ["", "loop{", "", "break;}", ""],
    ["", "for _ in 0..1 {", "", "}", ""],
    ["", "fn f(){", "", "}", ""],
    ["fn f() { ", "return ", "", "", " }"],
    ["let mut a = (); ", "a=", "()", "", ";"],
    ["let a = [0]; ", "a[", "0", "]", ";"],
    ["let ", "(", "a", ",)", " = 1;"],
    ["let ", "Some(", "a", ")", " = 1;"],
    ["type T = ", "List<", "Int", ">", ";"],
    ["type T = ", "(", "Int", ",)", ";"],
    ["type T = ", "fn()->", "Int", "", ";"],
];

/// Flat in the text, and as deep as they are long in a naive tree. Each comes with its value.
const CHAINS: &[([&str; 3], i64)] = &[
    (["1", ".abs()", ""], 1),
    (["1", " as Int", ""], 1),
    (["if true", "&&true", " {1} else {0}"], 1),
    (["let n = 1; if n<0 {0}", "else if n<0 {0}", "else {1}"], 1),
    (["match 1 {0", "|0", "=>0, _=>1}"], 1),
    (["[1", ",1", "][0]"], 1),
    (["let a = 0;", "let a=a+1;", "a"], LINKS as i64),
];

#[test]
fn each_form_of_nesting_meets_a_limit() {
    on_small_thread(|| {
        let engine = Engine::new();
        for [before, open, inner, close, after] in NESTING_FORMS {
            let closed =
                format!("{before}{}{inner}{}{after}", open.repeat(TIMES), close.repeat(TIMES));
            assert_eq!(engine.compile("deep.loz", &closed).unwrap_err().code(), "limit", "{open}");
            let opened = format!("{before}{}", open.repeat(LINKS));
            let unclosed = engine.compile("deep.loz", &opened).unwrap_err().code();
            assert!(["limit", "syntax"].contains(&unclosed), "{open}: {unclosed}");
        }
    });
}

#[test]
fn so_does_a_flat_sum() {
    let sum = format!("0{}", "+1".repeat(TIMES));
    on_small_thread(move || {
        assert_eq!(Engine::new().eval::<i64>(&sum).unwrap_err().code(), "limit")
    });
}

#[test]
fn a_long_chain_gives_its_value_or_meets_a_limit() {
    on_small_thread(|| {
        for ([before, link, after], expected) in CHAINS {
            match Engine::new().eval::<i64>(&format!("{before}{}{after}", link.repeat(LINKS))) {
                Ok(value) => assert_eq!(value, *expected, "{link}"),
                Err(error) => assert_eq!(error.code(), "limit", "{link}"),
            }
        }
    });
}

#[test]
fn a_value_a_million_levels_deep_is_compared_hashed_printed_encoded_and_dropped() {
    let script = r#"
        enum Chain { End, Link(Chain) }
        fn chain() -> Chain { let mut c = Chain::End; for _ in 0..1000000 { c = Chain::Link(c); } c }
        let (a, b) = (chain(), chain());
        assert(a == b && !(a < b));
        assert(#{a: 1}[b] == 1);
        assert(json::encode(a).len() > 1000000);
        f"{a}".len()"#;
    on_small_thread(|| assert_eq!(Engine::new().eval::<usize>(script).unwrap(), 6_000_003));
}

#[test]
fn so_is_a_chain_of_closures_or_of_lists() {
    let script = "
        struct Tree { children: List<Tree> }
        let mut tree = Tree { children: [] };
        let mut count = || 0;
        for _ in 0..1000000 {
            tree = Tree { children: [tree] };
            let before = count;
            count = || before() + 1;
        }
        count()";
    on_small_thread(|| assert_eq!(Engine::new().eval::<i64>(script).unwrap_err().code(), "depth"));
}
