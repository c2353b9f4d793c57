//! Puts the program of one seed to every test.
//!
//! Most programs are refused as they come. Their refused statements are dropped until one is left,
//! and that program is run anyway, to see whether the refusal was deserved. Without that statement
//! too it is accepted, and must run alike in every way.

use std::collections::BTreeMap;
use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};

use lozenge::{AnyResource, Engine, Error, Limits, Modules, Script};
use lozenge_lang::check::Analysis;
use lozenge_lang::hir::Function;
use lozenge_lang::source::SourceId;

use super::gauge::Gauge;
use super::{Program, generate};
use crate::run::{Engines, Outcome, Way, despite_qualifiers, run};

/// A program can tie a knot through a cell, and so never end.
const FUEL: u64 = 200_000;
const DEPTH: usize = 100;
const MEMORY: usize = 4 << 20;
/// One more run of each program gets less fuel than this, so that it is cut off at any point.
const SCANT_FUEL: u64 = 200;

/// Something that must never happen.
#[derive(Clone, Debug)]
pub struct Defect {
    /// Shrinking keeps to one kind.
    pub kind: String,
    pub detail: String,
}

/// A defect, with the smallest program that was found to show it.
#[derive(Debug)]
pub struct Finding {
    pub seed: u64,
    pub defect: Defect,
    pub source: String,
}

#[derive(Debug, Default)]
pub struct Tally {
    pub accepted: u64,
    /// The accepted programs that ended with a failure or a spent limit.
    pub failed: u64,
    /// By the code of the refusal, how many were refused and how many of those breach when run.
    pub refused: BTreeMap<&'static str, (u64, u64)>,
    /// The seeds whose programs ran the checker into its limit on work, which none this small
    /// should. Each try takes seconds, so they are not shrunk.
    pub unsettled: Vec<u64>,
    pub findings: Vec<Finding>,
}

pub struct Tester(Engines);

impl Default for Tester {
    fn default() -> Tester {
        Tester(Engines::new(Engine::builder().resource::<Gauge>()))
    }
}

impl Tester {
    pub fn test(&self, seed: u64, tally: &mut Tally) {
        let mut program = generate(seed);
        let outcome = guarded(|| self.test_repaired(&mut program, seed, tally));
        let Err(defect) = outcome else { return };
        let verdict = |program: &Program| guarded(|| self.test_as_it_is(program, seed));
        let program =
            program.shrink(|it| verdict(it).is_err_and(|found| found.kind == defect.kind));
        let defect = verdict(&program).err().unwrap_or(defect);
        let tidy = lozenge_lang::syntax::format(program.source(), SourceId(0));
        tally.findings.push(Finding {
            seed,
            defect,
            source: tidy.unwrap_or(program.source().into()),
        });
    }

    fn test_repaired(
        &self,
        program: &mut Program,
        seed: u64,
        tally: &mut Tally,
    ) -> Result<(), Defect> {
        let mut is_counted = false;
        loop {
            let analysis = self.analyse(program)?;
            let errors = || analysis.diagnostics.iter().filter(|it| it.is_error());
            if errors().any(|error| error.code.name() == "limit") {
                tally.unsettled.push(seed);
                return Ok(());
            }
            let Some(code) = errors().next().map(|error| error.code.name()) else {
                tally.accepted += 1;
                tally.failed += u64::from(self.test_accepted(&analysis, seed)?);
                return Ok(());
            };
            let offsets = errors().filter_map(|error| Some(error.span()?.start as usize));
            let mut refused: Vec<_> = offsets.filter_map(|at| program.statement_at(at)).collect();
            refused.sort_unstable();
            refused.dedup();
            if refused.len() > 1 {
                refused.remove(seed as usize % refused.len());
            } else if !std::mem::replace(&mut is_counted, true) {
                let (count, breaches) = tally.refused.entry(code).or_default();
                *count += 1;
                *breaches += u64::from(self.breaches(analysis));
            }
            if refused.is_empty() {
                return Ok(());
            }
            *program = program.without(&refused);
        }
    }

    fn test_as_it_is(&self, program: &Program, seed: u64) -> Result<(), Defect> {
        let analysis = self.analyse(program)?;
        if analysis.has_errors() { Ok(()) } else { self.test_accepted(&analysis, seed).map(drop) }
    }

    fn analyse(&self, program: &Program) -> Result<Analysis, Defect> {
        let engine = self.0.get(Way::Optimised);
        let analysis = engine.analyse("random.loz", program.source(), &Modules::new(), false);
        if analysis.qualifiers.is_some() {
            return Ok(analysis);
        }
        let refusal = Error::from_lang(analysis.diagnostics, &analysis.program.sources);
        Err(defect(format!("refused with `{}`", refusal.code()), refusal))
    }

    /// Tells whether the program ends with a failure.
    fn test_accepted(&self, analysis: &Analysis, seed: u64) -> Result<bool, Defect> {
        let mut outcomes = Vec::new();
        let is_par = |function: &Function| matches!(&*function.name, "par" | "par_map");
        let may_fork = analysis.program.functions.values().any(is_par);
        for way in Way::ALL.into_iter().filter(|&way| may_fork || way != Way::Forked) {
            let Analysis { program, qualifiers, .. } = analysis;
            let copy = Analysis {
                program: program.clone(),
                qualifiers: qualifiers.clone(),
                diagnostics: Vec::new(),
            };
            let script = self
                .0
                .get(way)
                .accept(copy)
                .map_err(|why| defect(format!("not compiled {way:?}"), why))?;
            for fuel in [seed % SCANT_FUEL, FUEL] {
                let outcome = self.run(way, &script, fuel);
                match &outcome.failure {
                    Some(error) if ["audit", "host", "stale"].contains(&error.code()) => {
                        return Err(defect(
                            format!("failed with `{}` {way:?}", error.code()),
                            error,
                        ));
                    }
                    _ if outcome.leaked > 0 => {
                        return Err(defect(
                            format!("a leak {way:?}"),
                            format!("with {fuel} fuel: {outcome:#?}"),
                        ));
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
                Err(defect(format!("{first:?} and {way:?} differ"), detail))
            }
            None => Ok(expected.failure.is_some()),
        }
    }

    /// Whether the audit sees a promise broken when a refused program is run.
    fn breaches(&self, analysis: Analysis) -> bool {
        let script = despite_qualifiers(self.0.get(Way::Audited), analysis);
        let outcome =
            guarded(|| Ok(script.ok().and_then(|it| self.run(Way::Audited, &it, FUEL).failure)));
        // The machine may rightly panic on what the checker refused, such as a moved variable.
        outcome.is_ok_and(|failure| failure.is_some_and(|error| error.code() == "audit"))
    }

    fn run(&self, way: Way, script: &Script, fuel: u64) -> Outcome {
        let mut limits = Limits::default();
        (limits.fuel, limits.depth, limits.memory) = (Some(fuel), DEPTH, MEMORY);
        let grants = script
            .needs()
            .iter()
            .map(|need| (need.name().into(), AnyResource::new(Gauge::default())));
        run(self.0.get(way), script, limits, grants)
    }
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

fn defect(kind: String, detail: impl fmt::Display) -> Defect {
    Defect { kind, detail: detail.to_string() }
}

fn guarded<R>(test: impl FnOnce() -> Result<R, Defect>) -> Result<R, Defect> {
    catch_unwind(AssertUnwindSafe(test)).unwrap_or_else(|payload| {
        let message = payload.downcast_ref::<String>().map(String::as_str);
        let message = message.or(payload.downcast_ref::<&str>().copied());
        Err(defect("a panic".into(), message.unwrap_or_default()))
    })
}

impl Tally {
    /// How many programs were refused, and how many of those breach.
    pub fn all_refused(&self) -> (u64, u64) {
        self.refused.values().fold((0, 0), |sum, next| (sum.0 + next.0, sum.1 + next.1))
    }

    pub fn programs(&self) -> u64 {
        self.accepted + self.all_refused().0
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{} programs, {} defects", self.programs(), self.findings.len())?;
        writeln!(f, "accepted: {}, of which {} end with a failure", self.accepted, self.failed)?;
        writeln!(f, "seeds that the checker did not settle: {:?}", self.unsettled)?;
        let by_code = self.refused.iter().map(|(code, counts)| (format!("  {code}"), *counts));
        for (title, (count, breaches)) in
            [("refused".into(), self.all_refused())].into_iter().chain(by_code)
        {
            let percent = 100.0 * breaches as f64 / count.max(1) as f64;
            writeln!(f, "{title}: {count}, of which {breaches} breach when run ({percent:.1}%)")?;
        }
        Ok(())
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Finding { seed, defect: Defect { kind, detail }, source } = self;
        write!(f, "// --- seed-{seed}: {kind}\n{source}\n{detail}\n")
    }
}
