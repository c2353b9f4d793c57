//! What an error tells a host as data: its kind, its ranges and its frames.

use lozenge::{CompileOptions, Diagnostic, Engine, Error, ErrorKind, Modules, Severity};

fn failure(source: &str) -> Error {
    Engine::new().eval::<()>(source).unwrap_err()
}

#[test]
fn a_kind_is_its_code_and_says_when_it_is_found() {
    for (source, kind, is_refusal) in [
        ("let = 1;", ErrorKind::Syntax, true),
        ("nobody();", ErrorKind::Name, true),
        ("let c = Ref(0); par(|| { *c = 1; }, || { *c = 2; });", ErrorKind::Overlap, true),
        ("let zero = 0; 1 / zero;", ErrorKind::Arithmetic, false),
        ("panic(\"no\");", ErrorKind::Panic, false),
        ("fn f(n: Int) -> Int { f(n) + 1 } f(0);", ErrorKind::Depth, false),
    ] {
        let error = failure(source);
        assert_eq!((error.kind(), error.is_refusal()), (kind, is_refusal), "{error}");
        assert_eq!(kind.to_string(), error.code());
    }
}

#[test]
fn a_range_may_span_lines_and_counts_characters_and_bytes() {
    let source = "\u{feff}let é: Int = [\r\n  \"ü\"];";
    let error = Engine::new().compile("a.loz", source).unwrap_err();
    let place = error.diagnostics()[0].place().unwrap();
    assert_eq!((place.line, place.column, place.end_line, place.end_column), (1, 14, 2, 7));
    assert_eq!((place.range(), place.text()), (14..24, "[\r\n  \"ü\"]"));
    assert_eq!(place.source(), &source[3..]);
}

#[test]
fn frames_cross_modules_and_inlined_calls() {
    let modules =
        Modules::new().with("lib", "pub fn nth(xs: List<Int>, n: Int) -> Int {\n xs[n] }");
    let engine = Engine::builder().modules(modules).build().unwrap();
    let source = "use lib;\nfn last(xs: List<Int>) -> Int { lib::nth(xs, xs.len()) }\nlast([1])";
    let error = engine.eval::<i64>(source).unwrap_err();
    let frames: Vec<_> = error.diagnostics()[0].frames().collect();
    let places: Vec<_> = frames.iter().map(|it| (it.place.file, it.place.line)).collect();
    assert_eq!(places, [("lib.loz", 2), ("eval", 2), ("eval", 3)]);
    assert_eq!([frames[0].function, frames[1].function], ["nth", "last"]);
    assert_eq!(failure("nobody();").diagnostics()[0].frames().count(), 0);
}

#[test]
fn a_long_backtrace_says_how_many_calls_it_leaves_out() {
    let error = failure("fn down(n: Int) -> Int { 1 / n + down(n - 1) } down(99);");
    let frames: Vec<_> = error.diagnostics()[0].frames().collect();
    let omitted: usize = frames.iter().map(|frame| frame.omitted_before).sum();
    assert!(frames.len() < 30);
    assert_eq!(frames.len() + omitted, 101, "a hundred calls and the top level");
}

#[test]
fn a_diagnostic_can_be_made_and_amended() {
    let made = Diagnostic::new(ErrorKind::Grant, "unused").with_note("a note").with_help("a help");
    let warning = made.with_severity(Severity::Warning);
    assert_eq!((warning.severity(), warning.place()), (Severity::Warning, None));
    assert_eq!((warning.notes(), warning.help()), (&["a note".to_owned()][..], Some("a help")));
}

#[test]
fn options_give_modules_and_bound_the_source() {
    let (engine, modules) = (Engine::new(), Modules::new().with("lib", "pub let n = 1;"));
    let source = format!("use lib;\n{}", "[0, 1, 2, 3, 4, 5, 6, 7, 8, 9];\n".repeat(40_000));
    let options = CompileOptions::new().modules(&modules);
    let kind = |options| engine.compile_with_options("a.loz", &source, options).unwrap_err().kind();
    assert_eq!(kind(options.memory(1 << 16)), ErrorKind::Limit);
    assert!(engine.compile_with_options("a.loz", "use lib; print(lib::n);", options).is_ok());

    #[allow(deprecated, reason = "the older way must keep working")]
    let older = engine.compile_within("a.loz", &source, &modules, 1 << 16);
    assert_eq!(older.unwrap_err().kind(), ErrorKind::Limit);
}
