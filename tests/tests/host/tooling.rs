//! The tooling API, where the command line's own tests do not reach it.

use lozenge::tooling::{self, Analysis, SymbolKind, Syntax};
use lozenge::{CompileOptions, Engine, ErrorKind, Grants, Modules, Store};

#[test]
fn a_script_is_analysed_again_from_its_own_modules() {
    let engine = Engine::builder().capabilities().build().unwrap();
    let script = {
        let modules = Modules::new().with("lib::say", "pub fn now(clock: &Clock) { clock.now(); }");
        let source =
            "use lib::say; needs clock: &Clock; pub fn tick() { say::now(clock); } fn main() {}";
        engine.compile_with("a.loz", source, &modules).unwrap()
    };
    let points = Analysis::of_script(&engine, &script).entry_points();
    let reached: Vec<_> = points.iter().map(|it| (&*it.name, it.reaches.len())).collect();
    assert_eq!(reached, [("(top level)", 0), ("tick", 1), ("main", 0)]);
    assert!(points[1].reaches[0].is_granted && points[1].reaches[0].is_read_only);

    let of_another_engine = Analysis::of_script(&Engine::new(), &script);
    assert!(of_another_engine.has_errors() && of_another_engine.entry_points().is_empty());
}

#[test]
fn any_offset_of_a_half_written_source_can_be_asked_about() {
    let source = "struct É { ü: Int }\nfn größe(é: É) -> Int { é.ü }\nlet x = größe(É { ü: 1 }.";
    let analysis = Analysis::new(&Engine::new(), "a.loz", source, CompileOptions::new());
    assert_eq!(analysis.diagnostics()[0].kind(), ErrorKind::Syntax);
    let mut described = Vec::new();
    for offset in (0..source.len() + 3).chain([usize::MAX]) {
        let word = &source[analysis.word_at(offset)];
        described.extend(analysis.hover(offset).map(|hover| hover.place.text()));
        assert!(analysis.definition(offset).is_none_or(|place| place.text().starts_with(word)));
        assert!(analysis.signature(offset).is_none_or(|it| it.label.starts_with("größe(")));
        assert!(analysis.completions(offset).is_sorted_by_key(|it| &it.name));
    }
    assert!(["É", "ü", "é", "größe"].iter().all(|name| described.contains(name)), "{described:?}");
}

#[test]
fn tests_are_listed_in_order_and_run_although_private() {
    let engine = Engine::new();
    let source = "fn test_z() {} fn helper() {} fn test_a() -> Result<()> { Err(\"no\") }";
    let script = engine.compile("a.loz", source).unwrap();
    assert_eq!(tooling::tests(&script), ["test_z", "test_a"]);

    let mut store = Store::new(&engine);
    let instance = store.instantiate(&script, Grants::new()).unwrap();
    tooling::run_test(instance, &mut store, "test_z").unwrap();
    let failure = tooling::run_test(instance, &mut store, "test_a").unwrap_err();
    assert_eq!(failure.kind(), ErrorKind::Error);
}

#[test]
fn a_text_has_an_outline_and_a_verdict_without_being_checked() {
    let source = "enum Unit { Walker { legs: Missing } }";
    let [unit] = &tooling::outline(source)[..] else { panic!("one declaration") };
    let legs = &unit.children[0].children[0];
    assert_eq!((legs.kind, &source[legs.name_range.clone()]), (SymbolKind::Field, "legs"));
    let verdicts = [source, "fn f() {", "let ) = 1;"].map(tooling::syntax);
    assert_eq!(verdicts, [Syntax::Valid, Syntax::Unfinished, Syntax::Invalid]);
}
