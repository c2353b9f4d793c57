//! Runs all that only the qualifier pass refuses, as if it had been accepted.

use lozenge::capability::Dir;
use lozenge::{AnyResource, Engine, Error, Limits, ModuleLoader, Need, Script};
use lozenge_tests::case;
use lozenge_tests::random::{Gauge, Tester};
use lozenge_tests::run::{Outcome, despite_qualifiers, run};

use crate::Engines;

/// `LOZENGE_REFUSED_SEEDS` asks for another number.
const SEEDS: u64 = 600;

fn limits() -> Limits {
    Limits::default().with_fuel(2_000_000).with_depth(1_000).with_memory(64 << 20)
}

/// Tells whether the script was one to run.
fn judge(
    engines: &Engines,
    (name, source, modules): (&str, &str, &dyn ModuleLoader),
    run: impl Fn(&Engine, &Script) -> Option<Outcome>,
) -> bool {
    for (in_order, forking) in engines.in_order.iter().zip(&engines.forking) {
        let analysis = in_order.analyse("case.loz", source, modules, false);
        let is_bug = |code| code == lozenge_lang::diagnostic::Code::Internal;
        assert!(!analysis.diagnostics.iter().any(|it| is_bug(it.code)), "{name}\n{source}");
        if analysis.qualifiers.is_none() || !analysis.has_errors() {
            return false;
        }
        let script = despite_qualifiers(in_order, analysis).expect(name);
        let Some((first, forked)) = run(in_order, &script).zip(run(forking, &script)) else {
            return false;
        };
        for outcome in [&first, &forked] {
            let code = outcome.failure.as_ref().map(Error::code);
            assert!(
                code != Some("internal") && outcome.leaked == 0,
                "{name}\n{source}\n{outcome:#?}"
            );
        }
        let is_cut_off = first.failure.as_ref().is_some_and(|it| it.code() == "fuel");
        let agrees = first.failure.is_none() && first.output == forked.output;
        assert!(
            agrees || forked.failure.is_some() || is_cut_off,
            "{name}\n{source}\nin order: {first:#?}\nforked: {forked:#?}"
        );
    }
    true
}

fn on_small_thread(test: impl FnOnce() + Send + 'static) {
    std::thread::Builder::new().stack_size(2 << 20).spawn(test).unwrap().join().unwrap();
}

#[test]
fn refused_cases_fail_cleanly_or_run_as_in_order() {
    on_small_thread(|| {
        let engines = Engines::new(Engine::builder().capabilities());
        let is_judged = |case: &&case::Case| {
            judge(&engines, (&case.name, case.source(), *case), |engine, script| {
                let folder = tempfile::tempdir().unwrap();
                let grant = |need: &Need| match need.resource()? {
                    "Dir" => {
                        let path = tempfile::tempdir_in(&folder).unwrap().keep();
                        Some((need.name().into(), AnyResource::new(Dir::new(path).unwrap())))
                    }
                    _ => None,
                };
                let grants: Option<Vec<_>> = script.needs().iter().map(grant).collect();
                if grants.is_none() {
                    eprintln!(
                        "SKIP {} {:?}",
                        case.name,
                        script.needs().iter().map(|it| it.type_text()).collect::<Vec<_>>()
                    );
                }
                Some(run(engine, script, limits(), grants?))
            })
        };
        let judged = case::all().unwrap().iter().filter(is_judged).count();
        assert!(judged > 200, "only {judged} cases were run");
    });
}

#[test]
fn refused_random_programs_fail_cleanly_or_run_as_in_order() {
    on_small_thread(|| {
        let engines = Engines::new(Engine::builder().resource::<Gauge>());
        let tester = Tester::default();
        let seeds = std::env::var("LOZENGE_REFUSED_SEEDS").map_or(SEEDS, |it| it.parse().unwrap());
        let is_judged = |seed: &u64| {
            let (name, program) = (format!("seed {seed}"), tester.generate(*seed));
            judge(&engines, (&name, program.source(), &program), |engine, script| {
                let needs = script.needs().iter();
                let grants = needs.map(|it| (it.name().into(), AnyResource::new(Gauge::default())));
                Some(run(engine, script, limits(), grants))
            })
        };
        let judged = (0..seeds).filter(is_judged).count() as u64;
        assert!(judged > seeds / 10, "only {judged} programs were run");
    });
}
