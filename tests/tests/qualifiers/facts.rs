//! What the host, the tools and the audit learn from the pass.

use lozenge_lang::check::Analysis;
use lozenge_lang::check::qualifiers::{Binder, Contract, ContractTable, Demand, EntryPoint};
use lozenge_lang::hir::VarId;

use crate::accepted;

fn contract(analysis: &Analysis, name: &str) -> Contract {
    let function = analysis.program.entry_function(name).unwrap();
    analysis.qualifiers.as_ref().unwrap().contract(&analysis.program, function)
}

fn names<'a>(analysis: &'a Analysis, vars: &[VarId]) -> Vec<&'a str> {
    let mut names: Vec<&str> = vars.iter().map(|&var| &*analysis.program[var].name).collect();
    names.sort_unstable();
    names
}

#[test]
fn a_contract_says_what_each_call_checks() {
    let analysis = accepted(
        "needs out: Dir;
         let log = out.create(\"log\")?;
         let mut hooks = [];
         pub fn run(n: Int, dir: Dir, view: &Dir, file: File^{fresh, dir}, mine: Dir^out, hook: fn()) -> File {
             log.write(\"x\");
             hooks.push(hook);
             file
         }",
    );
    let contract = contract(&analysis, "run");
    let demands: Vec<Demand> = contract.params.iter().map(|param| param.demand).collect();
    use Demand::{Any, Covered, Nothing, Separate};
    assert_eq!(demands, [Nothing, Separate, Any, Separate, Covered, Covered]);
    assert!(contract.params[1].separate_from.iter().eq([2, 4, 5]));
    assert!(contract.params[3].permitted_params.iter().eq([1]));
    assert_eq!(names(&analysis, &contract.params[4].permitted.vars), ["out"]);
    let marks: Vec<_> =
        contract.params.iter().map(|param| (param.kept, param.named_by_result)).collect();
    assert_eq!(
        marks,
        [
            (false, false),
            (false, true),
            (false, false),
            (false, true),
            (false, false),
            (true, false)
        ]
    );
    assert_eq!(names(&analysis, &contract.reaches.vars), ["hooks", "log", "out"]);
}

#[test]
fn a_contract_can_list_any_number_of_parameters() {
    let params = (0..200).map(|i| format!("p{i}: {}, ", if i % 3 == 0 { "Int" } else { "Dir" }));
    let analysis = accepted(&format!("pub fn wide({}) {{}}", params.collect::<String>()));
    let separate_from = &contract(&analysis, "wide").params[64].separate_from;
    let expected = |&other: &usize| other < 200 && !other.is_multiple_of(3) && other != 64;
    assert!(separate_from.iter().eq((0..200).filter(expected)));
    assert!((0..300).all(|other| separate_from.contains(other) == expected(&other)));
}

#[test]
fn a_generic_parameter_has_the_demand_of_its_bound() {
    let analysis =
        accepted("pub fn pick<A <: Top^fresh, B>(a: A, again: A, b: B) -> List<A> { [a] }");
    let params = contract(&analysis, "pick").params;
    assert_eq!((params[0].demand, params[2].demand), (Demand::Separate, Demand::Any));
    assert!(params[0].separate_from.iter().eq([2]));
    assert_eq!((params[0].named_by_result, params[2].named_by_result), (true, false));
}

#[test]
fn a_reach_tells_a_variable_from_its_content() {
    let analysis =
        accepted("let a = Ref(0); let mut held = a; let read = held; let watch = || held;");
    let (program, facts) = (&analysis.program, analysis.qualifiers.as_ref().unwrap());
    let reach =
        |index: usize| facts.reach(program, Binder::Var(program.entry().unwrap().vars[index]));
    assert!(reach(0).fresh && !reach(2).fresh);
    assert_eq!(
        (names(&analysis, &reach(2).vars), names(&analysis, &reach(2).contents)),
        (vec!["a"], vec!["held"])
    );
    assert_eq!(names(&analysis, &reach(3).vars), ["a", "held"]);
}

#[test]
fn access_tells_reading_from_changing() {
    let analysis = accepted(
        "needs data: Dir;
         needs notes: &Dir;
         needs unused: Dir;
         let view: &Dir = data;
         let log = data.create(\"log\")?;
         fn note() { log.write(\"x\"); }
         on_event(|| { notes.exists(\"a\"); });
         pub fn reads() { data.read(\"a\"); view.list(); }
         pub fn writes() { view.list(); note(); }
         pub fn given(from: Dir, to: Dir, ignored: Dir) { to.write(\"a\", from.read(\"a\").unwrap()); }",
    );
    let program = &analysis.program;
    let access = |entry| -> Vec<(&str, bool)> {
        let access = analysis.qualifiers.as_ref().unwrap().access(program, entry);
        access.iter().map(|access| (&*program[access.var].name, access.view_only)).collect()
    };
    let function = |name| EntryPoint::Function(program.entry_function(name).unwrap());
    assert_eq!(access(function("reads")), [("data", true)]);
    assert_eq!(access(function("writes")), [("data", false)]);
    assert_eq!(access(function("given")), [("from", true), ("to", false)]);
    assert_eq!(access(EntryPoint::Handlers), [("notes", true)]);
    assert_eq!(access(EntryPoint::TopLevel), [("data", false), ("notes", true)]);
}

#[test]
fn the_table_that_a_script_keeps_agrees_with_the_checker_on_every_case() {
    let mut tracked_parameters = 0;
    for case in lozenge_tests::case::all().unwrap().iter().filter(|it| it.source().len() < 2_000) {
        let analysis = crate::analyse(case.source());
        let (program, Some(qualifiers)) = (&analysis.program, &analysis.qualifiers) else {
            continue;
        };
        let table = ContractTable::new(program, qualifiers);
        for function in program.functions.ids().map(Some).chain([None]) {
            let contract = match function {
                Some(id) => qualifiers.contract(program, id),
                None => qualifiers.needs_contract(program),
            };
            assert_eq!(table.get(function), contract, "{}", case.source());
            for (at, param) in contract.params.iter().enumerate() {
                // The table shares the parts of a struct between parameters, so only the limits compare.
                let [kept, made] =
                    [table.parts(function, at), qualifiers.parts(program, function, at)].map(
                        |parts| parts.into_iter().filter_map(|it| it.permit).collect::<Vec<_>>(),
                    );
                assert!(
                    kept.iter().all(|it| made.contains(it))
                        && made.iter().all(|it| kept.contains(it))
                );
                tracked_parameters += usize::from(param.demand != Demand::Nothing);
            }
        }
    }
    assert!(tracked_parameters > 1_000, "{tracked_parameters}");
}
