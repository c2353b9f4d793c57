//! Warnings beyond what a case can mark: their wording, their cost, and the repository's own scripts.

mod limits;
mod repository;

use lozenge::Engine;

const MISTAKES: &str = r#"struct Unit { hp: Int }
let mut units = [Unit { hp: 1 }];
fn spawn() -> Int { units.push(Unit { hp: 2 }); units.len() - 1 }
fn heal(mut unit: Unit, amount: Int) { unit.hp += 1; }
fn all() -> List<Unit> { return units; [] }
fn main() {
    let name = " a ";
    name.trim();
    name.parse::<Int>();
    let mut first = units[0];
    first.hp += 1;
    all().pop();
    heal(units[spawn()], match name { other => other.len(), "b" => 0 });
}
"#;

#[test]
fn each_warning_says_what_is_wrong_and_what_to_write() {
    let script = Engine::new().compile("units.loz", MISTAKES).unwrap();
    let texts: Vec<String> = script.warnings().iter().map(|it| it.render(false)).collect();
    insta::assert_snapshot!("messages", texts.join("\n\n"));
}

#[test]
fn a_refusal_has_only_its_errors() {
    let refusal = Engine::new().compile("a.loz", "let spare = 1; print(nope);").unwrap_err();
    assert_eq!(refusal.diagnostics().iter().map(|it| it.code()).collect::<Vec<_>>(), ["name"]);
}

#[test]
fn a_function_of_the_host_is_called_for_its_effect() {
    let engine = Engine::builder().function("spawn", |kind: i64| kind).build().unwrap();
    let script = engine.compile("a.loz", "spawn(1); [2].map(spawn); 3.abs();").unwrap();
    let columns: Vec<_> = script.warnings().iter().map(|it| it.column()).collect();
    assert_eq!(columns, [Some(27)]);
}
