//! Tests of the formatter's look. `tests/tests/format` proves its promises on whole programs.

use super::*;

fn formatted(text: &str) -> String {
    format(text, SourceId(0)).unwrap_or_else(|errors| panic!("{text}\n{errors:?}"))
}

#[test]
fn the_tour_of_the_syntax_is_already_formatted() {
    let text = include_str!("../everything.loz");
    assert_eq!(formatted(text), text);
}

#[test]
fn untidy_code_gets_the_standard_look() {
    insta::assert_snapshot!(formatted(include_str!("untidy.txt")));
}

#[test]
fn line_endings_follow_the_first_line() {
    assert_eq!(
        formatted("a(  );\r\n\r\n// b\nc(\"d\r\ne\")"),
        "a();\r\n\r\n// b\r\nc(\r\n    \"d\r\ne\",\r\n)\r\n"
    );
    assert_eq!(formatted("a();\nb(); // c\r\n"), "a();\nb(); // c\n");
    assert_eq!(formatted("// a\rb(  );"), "// a\rb();\r");
    assert_eq!(formatted(" \n\n"), "");
}

#[test]
fn comments_in_unusual_places_stay_there() {
    for text in [
        "match n {\n    1 // one\n    // two\n    | 2 => 0,\n    3 /* three */ => 1,\n}\n",
        "f(a /* first */, b + /* more */ c);\n",
        "let /* all */ mut n /* so far */ : Int = 0;\n",
        "fn f() // nothing yet\n{}\n",
        "let n = count // at most nine\n    as Int;\n",
    ] {
        assert_eq!(formatted(text), text);
    }
}

#[test]
fn dots_that_would_merge_stay_apart() {
    let text = "1. .abs();\n1 .0;\n1. ..2.;\n";
    assert_eq!(formatted(text), text);
}

#[test]
fn a_syntax_error_is_not_formatted() {
    assert_eq!(format("let x = ;", SourceId(0)).unwrap_err()[0].code, Code::Syntax);
}

#[test]
fn deep_nesting_is_formatted() {
    for [open, close] in [["f(a, || {", "})"], ["a.b().c(", ")"], ["[x + ", "]"]] {
        let text = [open.repeat(100), "1".into(), close.repeat(100)].concat();
        let significant = |text: &str| text.replace([' ', '\n', ','], "");
        assert_eq!(significant(&formatted(&text)), significant(&text));
    }
}
