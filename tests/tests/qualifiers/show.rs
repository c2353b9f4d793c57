//! Qualified types as text.

use lozenge_lang::check::Analysis;
use lozenge_lang::check::qualifiers::Binder;
use lozenge_lang::hir::FnKind;
use lozenge_tests::case;

use crate::{accepted, analyse, errors};

/// Each top-level name that is declared once, with its qualified type.
fn types(analysis: &Analysis) -> Vec<(String, String)> {
    let (program, facts) = (&analysis.program, analysis.qualifiers.as_ref().unwrap());
    let module = program.entry().unwrap();
    let vars = module.vars.iter().map(|&var| (&program[var].name, Binder::Var(var)));
    let functions = module.functions.iter().filter(|&&id| program[id].kind == FnKind::Item);
    let functions = functions.map(|&id| (&program[id].name, Binder::Function(id)));
    vars.chain(functions).map(|(name, it)| (name.to_string(), facts.show(program, it))).collect()
}

#[test]
fn types_read_as_an_author_would_write_them() {
    let analysis = accepted(
        "needs dir: Dir;
         needs notes: &Dir;
         let count = 3;
         let a = Ref(0);
         let alias = a;
         let file = dir.create(\"a\")?;
         let pair = (a, Ref(1));
         let cell = Ref(a);
         let mut hooks = [];
         hooks.push(|| *a);
         let get = { let own = Ref(0); || own };
         fn id<A>(x: A) -> A { x }
         fn both<A <: Top^fresh, B <: Data>(a: A, b: B) -> (A, B) { (a, b) }
         fn copy(from: &Dir, to: Dir) -> Result<File> { to.create(\"b\") }
         fn add(hook: fn() -> Int) { hooks.push(hook); }
         fn put(cells: &mut List<Ref<Int>>, cell: Ref<Int>) { cells.push(cell); }
         fn finish(move file: File) {}
         fn wrap(x: Ref<Int>^fresh) -> _ { || x }",
    );
    let lines: Vec<_> = types(&analysis).iter().map(|(name, ty)| format!("{name}: {ty}")).collect();
    insta::assert_snapshot!(lines.join("\n"));
}

/// Written as a parameter's type, it must parse and name only what is in scope.
#[test]
fn every_type_of_the_cases_parses_back() {
    let cases = case::all().unwrap().into_iter();
    let mut checked = 0;
    for case in cases.filter(|case| {
        case.name.starts_with("conformance/") || case.name.starts_with("qualifiers/")
    }) {
        let analysis = analyse(case.source());
        if analysis.qualifiers.is_none() {
            continue;
        }
        let types = types(&analysis);
        let is_unique = |name| types.iter().filter(|(other, _)| other == name).count() == 1;
        if !types.iter().all(|(name, _)| is_unique(name)) {
            continue;
        }
        let uses = types
            .iter()
            .enumerate()
            .map(|(index, (_, ty))| format!("fn shown{index}(value: {ty}) {{}}\n"));
        let mut source = format!("{}\n{}", case.source(), uses.collect::<String>());
        // This type is shown by its short name, as a script that imports it writes it.
        if types.iter().any(|(_, ty)| ty == "Value") && case.source().contains("json::parse") {
            source += "use json::Value;\n";
        }
        let again = analyse(&source);
        assert!(again.qualifiers.is_some(), "{}\n{}", case.name, errors(&again).join("\n"));
        checked += types.len();
    }
    assert!(checked > 500, "only {checked} types were tried");
}
