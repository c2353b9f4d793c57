//! Puts the program of one seed to every test.
//!
//! Most programs are refused as they come. Their refused statements are dropped until one is left,
//! and that program is run anyway, to see whether the refusal was deserved. Without that statement
//! too it is accepted. It then gets its probes, loses those that are refused, and must pass the
//! audit and run alike in every way.

use std::panic::{AssertUnwindSafe, catch_unwind};

use fastrand::Rng;
use lozenge::{AnyResource, Engine, Error, Limits, Script};
use lozenge_lang::check::Analysis;
use lozenge_lang::diagnostic::{Code, Diagnostic};
use lozenge_lang::hir::{Function, Program};
use lozenge_lang::source::{SourceId, Span};

use super::edit::{Remover, apply, with_helpers};
use super::gauge::Gauge;
use super::tally::{Defect, Finding, Origin, Tally};
use super::{grammar, linked, mutate, outline, probe, synthesis};
use crate::case::{self, Case, ENTRY};
use crate::run::{Engines, Outcome, Way, despite_qualifiers, run};

/// A program can store a function in a cell that it calls through, and so never end.
const FUEL: u64 = 50_000;
const DEPTH: usize = 100;
const MEMORY: usize = 4 << 20;
/// Some runs get less fuel than this, so that they are cut off at any point.
const SCANT_FUEL: u64 = 200;
/// Longer script cases are not mutated.
const MAX_CASE_BYTES: usize = 1_200;

pub struct Tester {
    engines: Engines,
    /// The script cases that are mutated, each well typed and without what it does not use.
    cases: Vec<(Case, Program)>,
}

/// Why a seed's program did not get to the end of its tests.
enum Stop {
    Discarded,
    Unsettled,
    Found(Defect),
}

/// The program of one seed, as it is changed on its way.
struct Trial<'a> {
    tester: &'a Tester,
    seed: u64,
    case: Case,
}

impl Default for Tester {
    fn default() -> Tester {
        let engines = Engines::new(Engine::builder().resource::<Gauge>());
        let mut tester = Tester { engines, cases: Vec::new() };
        let cases = case::all().expect("the script cases can be read");
        let cases = cases.iter().filter_map(|case| tester.prepared(mutate::stripped(case)));
        tester.cases = cases.collect();
        tester
    }
}

impl Tester {
    /// The program of a seed, before anything is removed from it and before it gets its probes.
    pub fn generate(&self, seed: u64) -> Case {
        let mut rng = Rng::with_seed(seed);
        match Origin::of(seed) {
            Origin::Grammar => grammar::generate(seed),
            Origin::Declarations => with_helpers(synthesis::generate(seed)),
            Origin::Linked => linked::generate(seed),
            Origin::Mutation => {
                let [(first, tree), (second, second_tree)] =
                    [(); 2].map(|()| &self.cases[rng.usize(..self.cases.len())]);
                if rng.u32(0..5) > 0 {
                    return mutate::mutate(first, tree, rng);
                }
                let spliced = mutate::splice(first, second, second_tree);
                mutate::mutate(&spliced, &self.analyse(&spliced).program, rng)
            }
        }
    }

    pub fn test(&self, seed: u64, tally: &mut Tally) {
        let mut trial =
            Trial { tester: self, seed, case: Case::of_files(String::new(), Vec::new()) };
        match guarded(|| trial.run(tally)) {
            Ok(()) => {}
            Err(Stop::Discarded) => tally.discarded += 1,
            Err(Stop::Unsettled) => tally.unsettled.push(seed),
            Err(Stop::Found(defect)) => tally.findings.push(trial.finding(defect)),
        }
    }

    /// Takes out all that can go while the program stays `interesting`.
    pub fn shrink(&self, mut case: Case, mut interesting: impl FnMut(&Case) -> bool) -> Case {
        // The search goes on where the last step was found, since what came before has failed once.
        let mut next = 0;
        loop {
            let Ok(Analysis { program, .. }) = guarded(|| Ok(self.analyse(&case))) else {
                return case;
            };
            let reductions = Remover::new(&program).reductions();
            let order = (0..reductions.len()).map(|step| (next + step) % reductions.len());
            let mut smaller = order.map(|at| (at, apply(&case, &program, reductions[at].clone())));
            let size = case.text().len();
            match smaller.find(|(_, it)| it.text().len() < size && interesting(it)) {
                Some(found) => (next, case) = found,
                None => return case,
            }
        }
    }

    fn analyse(&self, case: &Case) -> Analysis {
        self.engines.get(Way::Audited).analyse(ENTRY, case.source(), case, false)
    }

    /// A script case as something to mutate, if it is short and has anything tracked.
    fn prepared(&self, mut case: Case) -> Option<(Case, Program)> {
        while case.text().len() <= 4 * MAX_CASE_BYTES {
            let Analysis { program, qualifiers, diagnostics } = self.analyse(&case);
            let remover = Remover::new(&program);
            let gone = match qualifiers {
                Some(_) => outline::unused_functions(&program),
                None => refused_parts(&remover, &diagnostics)?,
            };
            if gone.is_empty() {
                let is_tracked = program
                    .vars
                    .values()
                    .any(|var| !program.is_data(var.ty) && outline::is_authors(&program, var.span));
                return (is_tracked && case.text().len() <= MAX_CASE_BYTES)
                    .then_some((case, program));
            }
            let smaller = apply(&case, &program, remover.removing(gone));
            case = Some(smaller).filter(|it| it.text().len() < case.text().len())?;
        }
        None
    }

    fn run(&self, way: Way, script: &Script, fuel: u64) -> Outcome {
        let mut limits = Limits::default();
        (limits.fuel, limits.depth, limits.memory) = (Some(fuel), DEPTH, MEMORY);
        let needs = script.needs().iter();
        let grants = needs.map(|need| (need.name().into(), AnyResource::new(Gauge::default())));
        run(self.engines.get(way), script, limits, grants)
    }
}

impl Trial<'_> {
    fn run(&mut self, tally: &mut Tally) -> Result<(), Stop> {
        let origin = Origin::of(self.seed);
        self.case = self.tester.generate(self.seed);
        let mut analysis = self.analyse()?;
        if origin == Origin::Grammar && analysis.qualifiers.is_none() {
            return Err(refusal("the grammar wrote an ill-typed program", analysis));
        }
        analysis = self.repair(analysis, Some(tally))?;

        self.case = probe::probe(&self.case, &analysis.program, Rng::with_seed(!self.seed));
        let asked = probe::count(&self.case);
        analysis = self.repair(self.analyse()?, None)?;
        tally.pairs = (tally.pairs.0 + asked, tally.pairs.1 + probe::count(&self.case));
        *tally.accepted.entry(origin).or_default() += 1;
        tally.failed += u64::from(self.test_accepted(analysis)?);
        Ok(())
    }

    fn analyse(&self) -> Result<Analysis, Stop> {
        let analysis = self.tester.analyse(&self.case);
        let has = |code| analysis.diagnostics.iter().any(|it| it.code == code);
        match (has(Code::Internal), has(Code::Audit), has(Code::Limit)) {
            (true, ..) => Err(refusal("the checker failed", analysis)),
            (_, true, _) => Err(refusal("the inferred types are not valid", analysis)),
            (.., true) => Err(Stop::Unsettled),
            _ => Ok(analysis),
        }
    }

    /// Removes what is refused. With a `tally`, the program is first run with one refusal left.
    fn repair(
        &mut self,
        mut analysis: Analysis,
        mut tally: Option<&mut Tally>,
    ) -> Result<Analysis, Stop> {
        while let Some(first) = analysis.diagnostics.iter().find(|it| it.is_error()) {
            let (code, remover) = (first.code.name(), Remover::new(&analysis.program));
            let mut gone = refused_parts(&remover, &analysis.diagnostics).ok_or(Stop::Discarded)?;
            let is_counted = analysis.qualifiers.is_some() && tally.is_some();
            let is_last = gone.len() == 1;
            if is_counted && !is_last {
                gone.remove(self.seed as usize % gone.len());
            }
            let smaller = apply(&self.case, &analysis.program, remover.removing(gone));
            if let Some(tally) = tally.take_if(|_| is_counted && is_last) {
                let (count, breaches) = tally.refused.entry(code).or_default();
                *count += 1;
                *breaches += u64::from(self.breaches(analysis)?);
            }
            if smaller.text().len() >= self.case.text().len() {
                return Err(Stop::Discarded);
            }
            self.case = smaller;
            analysis = self.analyse()?;
        }
        Ok(analysis)
    }

    /// The ways to run the program, and whether each also runs with scant fuel. Programs of the
    /// grammar are there for the compiler, so they get all. The others get the audit and one more.
    fn ways(&self, program: &Program) -> (Vec<Way>, bool) {
        let is_par = |function: &Function| matches!(&*function.name, "par" | "par_map");
        let may_fork = program.functions.values().any(is_par);
        let mut others = vec![Way::Optimised, Way::Unoptimised];
        others.extend(may_fork.then_some(Way::Forked));
        let is_thorough = Origin::of(self.seed) == Origin::Grammar;
        if !is_thorough {
            others = vec![if may_fork { Way::Forked } else { Way::Optimised }];
        }
        others.insert(0, Way::Audited);
        (others, is_thorough)
    }

    /// Tells whether the program ends with a failure.
    fn test_accepted(&self, analysis: Analysis) -> Result<bool, Stop> {
        let found = |kind: String, detail: String| Stop::Found(Defect::new(kind, detail));
        let (ways, is_cut_off_too) = self.ways(&analysis.program);
        let mut outcomes = Vec::new();
        for (&way, analysis) in ways.iter().zip(std::iter::repeat_n(analysis, ways.len())) {
            let script = self.tester.engines.get(way).accept(analysis);
            let script =
                script.map_err(|why| found(format!("not compiled {way:?}"), why.to_string()))?;
            for fuel in
                is_cut_off_too.then_some(self.seed / 20 % SCANT_FUEL).into_iter().chain([FUEL])
            {
                let outcome = self.tester.run(way, &script, fuel);
                match &outcome.failure {
                    Some(error)
                        if ["audit", "host", "stale", "internal"].contains(&error.code()) =>
                    {
                        let kind = format!("failed with `{}` {way:?}", error.code());
                        return Err(found(kind, headline(error)));
                    }
                    _ if outcome.leaked > 0 => {
                        let detail = format!("with {fuel} fuel: {outcome:#?}");
                        return Err(found(format!("a leak {way:?}"), detail));
                    }
                    _ => outcomes.extend((fuel == FUEL).then_some((way, outcome))),
                }
            }
        }
        let (first, expected) = &outcomes[0];
        match outcomes.iter().find(|(_, outcome)| !agree(expected, outcome)) {
            Some((way, outcome)) => {
                let detail =
                    format!("{first:?}:\n{}\n{way:?}:\n{}", account(expected), account(outcome));
                Err(found(format!("{first:?} and {way:?} differ"), detail))
            }
            None => Ok(expected.failure.is_some()),
        }
    }

    /// Whether the audit sees a promise broken when a refused program is run. Whatever the program
    /// does, the machine must stop it without breaking an invariant of its own.
    fn breaches(&self, analysis: Analysis) -> Result<bool, Stop> {
        let script = despite_qualifiers(self.tester.engines.get(Way::Audited), analysis);
        let run = |script| self.tester.run(Way::Audited, &script, FUEL).failure;
        match script.map_or_else(Some, run) {
            Some(error) if error.code() == "internal" => Err(Stop::Found(Defect::new(
                "a refused program broke the machine",
                headline(&error),
            ))),
            failure => Ok(failure.is_some_and(|error| error.code() == "audit")),
        }
    }

    fn finding(self, defect: Defect) -> Finding {
        let Trial { tester, seed, case } = self;
        let verdict = |case: &Case| {
            let trial = Trial { tester, seed, case: case.clone() };
            let outcome = guarded(|| match trial.analyse()? {
                analysis if analysis.qualifiers.is_none() => Ok(false),
                analysis if analysis.has_errors() => trial.breaches(analysis),
                analysis => trial.test_accepted(analysis),
            });
            if let Err(Stop::Found(defect)) = outcome { Some(defect) } else { None }
        };
        let mut case =
            tester.shrink(case, |it| verdict(it).is_some_and(|it| it.kind == defect.kind));
        let defect = verdict(&case).unwrap_or(defect);
        for (_, text) in &mut case.files {
            *text = lozenge_lang::syntax::format(text, SourceId(0)).unwrap_or(text.clone());
        }
        Finding { seed, defect, source: case.text() }
    }
}

/// The parts that hold the errors, unless an error lies in none.
fn refused_parts(remover: &Remover<'_>, diagnostics: &[Diagnostic]) -> Option<Vec<Span>> {
    let errors = diagnostics.iter().filter(|it| it.is_error());
    let mut parts: Vec<_> = errors.map(|it| remover.part_at(it.span()?)).collect::<Option<_>>()?;
    parts.sort_unstable();
    parts.dedup();
    Some(parts)
}

fn refusal(kind: &str, analysis: Analysis) -> Stop {
    let errors = analysis.diagnostics.into_iter().filter(Diagnostic::is_error).collect();
    Stop::Found(Defect::new(kind, headline(&Error::from_lang(errors, &analysis.program.sources))))
}

fn headline(error: &Error) -> String {
    error.diagnostics().first().map_or_else(String::new, |it| it.message().to_owned())
}

/// Only where a spent limit strikes may vary.
fn agree(one: &Outcome, other: &Outcome) -> bool {
    let is_cut_off = |outcome: &Outcome| {
        outcome.failure.as_ref().is_some_and(|it| ["fuel", "depth", "memory"].contains(&it.code()))
    };
    match (is_cut_off(one), is_cut_off(other)) {
        (false, false) => account(one) == account(other),
        (true, false) => other.output.starts_with(&one.output),
        (false, true) => one.output.starts_with(&other.output),
        (true, true) => true,
    }
}

/// The output, and then the failure with its place.
fn account(outcome: &Outcome) -> String {
    let failure = outcome.failure.iter().flat_map(Error::diagnostics);
    let failure = failure
        .map(|it| format!("{} at {:?}: {}", it.code(), it.line().zip(it.column()), it.message()));
    outcome.output.clone() + &failure.collect::<String>()
}

fn guarded<R>(test: impl FnOnce() -> Result<R, Stop>) -> Result<R, Stop> {
    catch_unwind(AssertUnwindSafe(test)).unwrap_or_else(|payload| {
        let message = payload.downcast_ref::<String>().map(String::as_str);
        let message = message.or(payload.downcast_ref::<&str>().copied());
        Err(Stop::Found(Defect::new("a panic", message.unwrap_or_default())))
    })
}
