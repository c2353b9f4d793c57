//! Tests of the parser: the shape of trees, the words of errors, and the limits.

use super::ast::*;
use super::*;
use crate::source::Source;

fn parsed(text: &str) -> Parsed {
    parse(text, SourceId(0))
}

/// The text of an expression, with parentheses around each operation.
fn grouped(text: &str, expr: &Expr) -> String {
    let show = |expr: &Expr| grouped(text, expr);
    let optional = |expr: &Option<Box<Expr>>| expr.as_deref().map(show).unwrap_or_default();
    match &expr.kind {
        ExprKind::Unary { op, operand } => format!("({}{})", op.symbol(), show(operand)),
        ExprKind::Binary { op_span, left, right, .. }
        | ExprKind::Assign { op_span, place: left, value: right, .. } => {
            format!("({} {} {})", show(left), &text[op_span.range()], show(right))
        }
        ExprKind::Range { start, end, .. } => format!("({}..{})", optional(start), optional(end)),
        ExprKind::Cast { value, ty } => format!("({} as {})", show(value), &text[ty.span.range()]),
        ExprKind::Field { base, name } => format!("({}.{})", show(base), name.text),
        ExprKind::Closure(closure) => format!("(|| {})", show(&closure.body)),
        ExprKind::Return(value) => format!("(return {})", optional(value)),
        _ => text[expr.span.range()].into(),
    }
}

fn tail(text: &str) -> Expr {
    let parsed = parsed(text);
    assert_eq!(parsed.diagnostics, [], "{text}");
    *parsed.file.tail.expect("the text is an expression")
}

#[test]
fn operators_bind_as_in_rust() {
    for (text, expected) in [
        ("a + b * c - d", "((a + (b * c)) - d)"),
        ("a || b && c == d | e ^ f & g << h", "(a || (b && (c == (d | (e ^ (f & (g << h)))))))"),
        ("a = b >>= c", "(a = (b >>= c))"),
        ("-a as Float * 2.", "(((-a) as Float) * 2.)"),
        ("a as Int < b as Int ^ c", "((a as Int) < ((b as Int) ^ c))"),
        ("-1 - -1.abs()", "(-1 - (-1.abs()))"),
        ("*a.b += !c?", "((*(a.b)) += (!c?))"),
        ("t.0.1", "((t.0).1)"),
        ("a + 1..b || c", "((a + 1)..(b || c))"),
        ("x = 1..", "(x = (1..))"),
        ("a || move || b = c", "(a || (|| (b = c)))"),
        ("a && return", "(a && (return ))"),
        ("&&mut a /* b */ . c // d", "(&(&mut (a.c)))"),
        ("r#in.type", "(r#in.type)"),
    ] {
        assert_eq!(grouped(text, &tail(text)), expected);
    }
}

#[test]
fn literals_have_their_values() {
    let string = |text: &str| Literal::String(text.into());
    for (text, expected) in [
        ("-9223372036854775808", Literal::Int(i64::MIN)),
        ("0xf_f", Literal::Int(255)),
        ("0b101", Literal::Int(5)),
        ("0o17", Literal::Int(15)),
        ("1_0.5e-1", Literal::Float(1.05)),
        ("1E3", Literal::Float(1000.0)),
        (r#""a\n\u{e9}\x41\"\\ ""#, string("a\néA\"\\ ")),
        ("\"a\r\nb\\\r\n   c\"", string("a\nbc")),
        ("r##\"a\"#\r\n\\ \"##", string("a\"#\n\\ ")),
    ] {
        assert!(matches!(tail(text).kind, ExprKind::Literal(value) if value == expected), "{text}");
    }
}

#[test]
fn format_strings_have_parts_and_specs() {
    let ExprKind::Format(parts) = tail(r#"f"{{\u{41}}} {m["k"]::^+#0w$.3x}""#).kind else {
        panic!()
    };
    let [FormatPart::Text(text), FormatPart::Value { spec: Some(spec), .. }] = &parts[..] else {
        panic!("{parts:?}")
    };
    assert_eq!(text, "{A} ");
    assert_eq!((spec.fill, spec.align, spec.style), (':', Some(Align::Center), Style::LowerHex));
    assert!(spec.sign && spec.alternate && spec.zero);
    assert!(matches!(
        (&spec.width, &spec.precision),
        (Some(Count::Named(_)), Some(Count::Fixed(3)))
    ));
}

#[test]
fn a_block_like_statement_ends_at_its_brace() {
    let file = parsed("if a { b } *c = 1; match a {}.d(); for i in 0.. {} [1]").file;
    assert_eq!(file.statements.len(), 4);
    assert!(matches!(file.tail.unwrap().kind, ExprKind::List(_)));
}

#[test]
fn doc_comments_belong_to_what_follows() {
    let parsed =
        parsed("#!/bin/lozenge\nlet a = 1; // no\n/// One.\r\n///\r\n///  Two.\r\npub fn f() {}");
    let docs: Vec<_> = parsed.file.statements.iter().map(|item| item.doc.as_deref()).collect();
    assert_eq!(docs, [None, Some("One.\n\n Two.")]);
    assert_eq!(parsed.comments.len(), 5);
}

#[test]
fn errors_say_what_is_missing_and_where() {
    let mut report = String::new();
    for text in include_str!("mistakes.txt").split("\n\n") {
        let source = Source::new("", text);
        let errors = parsed(text).diagnostics;
        assert!(!errors.is_empty(), "{text}");
        report += &format!("{}\n", text.trim_end());
        for error in errors {
            let at = source.position(error.span().unwrap().start);
            report += &format!("  => {}:{} {}\n", at.line, at.column, error.message);
            report.extend(error.help.map(|help| format!("     {help}\n")));
        }
        report.push('\n');
    }
    insta::assert_snapshot!(report);
}

#[test]
fn a_half_typed_function_keeps_its_neighbours() {
    for unfinished in
        ["x.", "m::", "f(a, ", "let y = x.", "g(x.", "if x.", "P { a: x. }", "f\"{x.}\""]
    {
        let text = format!("fn a() {{\n    {unfinished}\n    let b = 1;\n}}\nfn c() {{}}\n");
        let Parsed { file, diagnostics, .. } = parsed(&text);
        assert_eq!((file.statements.len(), diagnostics.len()), (2, 1), "{unfinished}");
        let StmtKind::Function(function) = &file.statements[0].kind else { panic!() };
        let last = function.body.as_ref().unwrap().statements.last().unwrap();
        assert_eq!(&text[last.span.range()], "let b = 1;", "{unfinished}");
    }
}

#[test]
fn only_an_early_end_is_unfinished() {
    for text in ["fn f() {", "f(1,\n", "1 +", "\"a", "/* a", "let x = [", "if a"] {
        assert!(parsed(text).unfinished, "{text}");
    }
    for text in ["f(1 2", "1 + 1", "}"] {
        assert!(!parsed(text).unfinished, "{text}");
    }
}

#[test]
fn every_cut_of_a_script_gives_a_tree() {
    let text = include_str!("everything.loz");
    assert_eq!(parsed(text).diagnostics, []);
    for piece in text.split("\n\n").chain(include_str!("mistakes.txt").split("\n\n")) {
        for (at, c) in piece.char_indices() {
            for cut in
                [piece[..at].to_string(), piece[..at].to_string() + &piece[at + c.len_utf8()..]]
            {
                let errors = parsed(&cut).diagnostics;
                let mut spans = errors.iter().filter_map(Diagnostic::span);
                assert!(spans.all(|span| cut.get(span.range()).is_some()), "{cut}");
            }
        }
    }
}

#[test]
fn the_open_call_is_the_innermost() {
    let open = |text| open_call(text).map(|call| (call.parenthesis, call.argument));
    assert_eq!(open("f("), Some((1, 0)));
    assert_eq!(open("f(g(1, 2), \",(\", [1, (2, "), Some((1, 2)));
    assert_eq!(open("a; f(1, x.g(2"), Some((11, 0)));
    assert_eq!(open("f(1) + (2, "), None);
}

fn codes(text: &str) -> Vec<Code> {
    parsed(text).diagnostics.iter().map(|error| error.code).collect()
}

/// Forms that nest: what comes before, the opening, the core, the closing, and what comes after.
const NESTING: [[&str; 5]; 19] = [
    ["", "(", "1", ")", ""],
    ["", "(1,", "1", ")", ""],
    ["", "[", "1", ";1]", ""],
    ["", "{", "1", "}", ""],
    ["", "#{1:", "1", "}", ""],
    ["", "f(", "1", ")", ""],
    ["", "a[", "1", "]", ""],
    ["", "P{a:", "1", "}", ""],
    ["", "f\"{(", "1", ")}\"", ""],
    ["", "if ", "a", "{}", ""],
    ["", "match a{_=>", "1", "}", ""],
    ["", "fn f(){", "", "}", ""],
    ["let ", "S(", "a", ")", "=1;"],
    ["let ", "a@", "a", "", "=1;"],
    ["let ", "&", "a", "", "=1;"],
    ["type T=", "L<", "A", ">", ";"],
    ["type T=", "fn()->", "A", "", ";"],
    ["type T=", "&", "A", "", ";"],
    ["use ", "a::{", "b", "}", ";"],
];

/// Forms that deepen the tree without brackets.
const CHAINS: [[&str; 2]; 9] = [
    ["1+", ""],
    ["a=", ""],
    ["!", ""],
    ["||", ""],
    ["return ", ""],
    ["", ".b()"],
    ["", "?"],
    ["", " as Int"],
    ["if a {} else ", ""],
];

fn on_a_small_stack(test: fn()) {
    std::thread::Builder::new().stack_size(512 << 10).spawn(test).unwrap().join().unwrap();
}

#[test]
fn nesting_is_limited() {
    on_a_small_stack(|| {
        for [before, open, core, close, after] in NESTING {
            let nested = |n| [before, &open.repeat(n), core, &close.repeat(n), after].concat();
            assert_eq!(codes(&nested(MAX_NESTING / 2)), [], "{open}");
            assert_eq!(codes(&nested(MAX_NESTING + 2)), [Code::Limit], "{open}");
            assert_eq!(codes(&[before, &open.repeat(100_000)].concat()), [Code::Limit], "{open}");
            assert_eq!(codes(&[before, &open.repeat(100)].concat()), [Code::Syntax], "{open}");
        }
        assert_eq!(codes(&["/*".repeat(MAX_NESTING), "*/".repeat(MAX_NESTING)].concat()), []);
        assert_eq!(codes(&"/*".repeat(100_000)), [Code::Limit]);
        let parentheses = |n| ["(".repeat(n), ")".repeat(n)].concat();
        assert_eq!(codes(&parentheses(MAX_NESTING)), []);
        assert_eq!(codes(&parentheses(MAX_NESTING + 1)), [Code::Limit]);
    });
}

#[test]
fn depth_is_limited() {
    on_a_small_stack(|| {
        for [before, after] in CHAINS {
            let chain = |n| format!("x = {}{{}}{};", before.repeat(n), after.repeat(n));
            assert_eq!(codes(&chain(MAX_DEPTH - 3)), [], "{before}{after}");
            assert_eq!(codes(&chain(MAX_DEPTH)), [Code::Limit], "{before}{after}");
            assert_eq!(codes(&chain(4 * MAX_DEPTH)), [Code::Limit], "{before}{after}");
        }
        let half = "+1".repeat(MAX_DEPTH / 2);
        assert_eq!(codes(&format!("(1{half}){half}")), [Code::Limit]);
        assert_eq!(codes(&format!("[1{half}, 1{half}, 1{half}]")), []);
    });
}

#[test]
fn size_and_errors_are_limited() {
    let comment = |length: usize| format!("//{}", "a".repeat(length - 2));
    assert_eq!(codes(&comment(MAX_SOURCE_BYTES)), []);
    assert_eq!(codes(&comment(MAX_SOURCE_BYTES + 1)), [Code::Limit]);
    assert_eq!(codes(&"let = 1;\n".repeat(2 * MAX_ERRORS)).len(), MAX_ERRORS);
}
