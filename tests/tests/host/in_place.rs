//! What the editor and a session make of names that stand for places.

use lozenge::CompileOptions;
use lozenge::tooling::Analysis;

use crate::fixtures::engine;
use crate::session::assert_lines;

const TEXT: &str = "struct Unit { hp: Int, order: List<Int> }
pub fn heal(units: &mut List<Unit>, all: &mut Unit) {
    for unit in units.iter_mut() { unit.hp += 1; }
    let Unit { hp, .. } = &mut units[0];
    *hp += 1;
    all.order.sort_by_key(|i| i * all.hp);
}";

fn analysis() -> Analysis {
    Analysis::new(&engine(), "f.loz", TEXT, CompileOptions::new())
}

#[test]
fn hover_shows_the_name_and_not_its_place() {
    let analysis = analysis();
    let hovers = [
        ("unit.hp", "unit: &mut Unit"),
        ("hp += 1;\n    all", "hp: &mut Int"),
        ("iter_mut", "one at a time"),
        ("units.iter", "units: List<Unit>"),
        ("all.hp", "all: Unit"),
        ("hp);", "hp: Int"),
    ];
    for (at, expected) in hovers {
        let hover = analysis.hover(TEXT.find(at).unwrap()).unwrap().markdown;
        assert!(hover.contains(expected), "{at}: {hover}");
    }
}

#[test]
fn a_lent_name_is_defined_by_its_pattern() {
    let analysis = analysis();
    let definition = analysis.definition(TEXT.find("unit.hp").unwrap()).unwrap();
    assert_eq!(definition.range().start, TEXT.find("unit in").unwrap());
}

#[test]
fn completion_offers_lent_names_their_fields_and_the_accessors() {
    let analysis = analysis();
    let offered = |at: &str| -> Vec<String> {
        let completions = analysis.completions(TEXT.find(at).unwrap());
        completions.into_iter().map(|it| it.name.to_string()).collect()
    };
    let names = offered("unit.hp");
    assert!(names.contains(&"unit".into()) && !names.contains(&"_".into()), "{names:?}");
    assert!(offered("hp += 1; }").contains(&"order".into()));
    assert!(offered("iter_mut").contains(&"get_mut".into()));
}

#[test]
fn a_loan_ends_with_its_line() {
    assert_lines(&[
        ("let mut xs = [1, 2]; let mut m = #{};", ""),
        ("for x in &mut xs { *x *= 10; }", ""),
        ("let first = &mut xs[0]; *first += 1; first", "11: Int"),
        ("*first += 1;", "name"),
        (r#"*m.entry("a").or_default() += xs[0];"#, ""),
        ("for x in &mut xs { xs.clear(); }", "overlap"),
        ("(xs, m)", r#"([11, 20], #{"a": 11}): (List<Int>, Map<String, Int>)"#),
    ]);
}
