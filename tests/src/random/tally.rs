//! What a run of random programs has counted and found.

use std::collections::BTreeMap;
use std::fmt;

/// Where the program of a seed comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Origin {
    Declarations,
    Linked,
    Mutation,
    Grammar,
}

impl Origin {
    /// Programs of the grammar are several times as long as the others, so there are fewer.
    pub fn of(seed: u64) -> Origin {
        match seed % 20 {
            0 => Origin::Grammar,
            1..6 => Origin::Mutation,
            6..9 => Origin::Linked,
            _ => Origin::Declarations,
        }
    }
}

/// Something that must never happen.
#[derive(Clone, Debug)]
pub struct Defect {
    /// Shrinking keeps to one kind.
    pub kind: String,
    pub detail: String,
}

impl Defect {
    pub(super) fn new(kind: impl Into<String>, detail: impl fmt::Display) -> Defect {
        Defect { kind: kind.into(), detail: detail.to_string() }
    }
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
    /// How many programs of each origin were accepted, and run.
    pub accepted: BTreeMap<Origin, u64>,
    /// The accepted programs that ended with a failure or a spent limit.
    pub failed: u64,
    /// How many pairs of values the checker was asked about, and how many it called separate.
    pub pairs: (u64, u64),
    /// By the code of the refusal, how many were refused and how many of those breach when run.
    pub refused: BTreeMap<&'static str, (u64, u64)>,
    /// The seeds that gave no program, because an error lay in no part that could be removed.
    pub discarded: u64,
    /// The seeds whose programs ran the checker into its limit on work, which none this small
    /// should. Each try takes seconds, so they are not shrunk.
    pub unsettled: Vec<u64>,
    pub findings: Vec<Finding>,
}

impl Tally {
    pub fn all_accepted(&self) -> u64 {
        self.accepted.values().sum()
    }

    /// How many programs were refused, and how many of those breach.
    pub fn all_refused(&self) -> (u64, u64) {
        self.refused.values().fold((0, 0), |sum, next| (sum.0 + next.0, sum.1 + next.1))
    }

    pub fn programs(&self) -> u64 {
        self.all_accepted() + self.all_refused().0
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Tally { accepted, failed, pairs: (asked, separate), discarded, unsettled, .. } = self;
        writeln!(f, "{} programs, {} defects", self.programs(), self.findings.len())?;
        writeln!(f, "accepted: {} {accepted:?}", self.all_accepted())?;
        writeln!(f, "  of which {failed} end with a failure")?;
        writeln!(f, "pairs probed: {asked}, of which {separate} are called separate")?;
        writeln!(f, "seeds that gave no program: {discarded}")?;
        writeln!(f, "seeds that the checker did not settle: {unsettled:?}")?;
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
        writeln!(f, "// --- seed-{seed}\n// {kind}")?;
        detail.lines().try_for_each(|line| writeln!(f, "// {line}"))?;
        f.write_str(source)
    }
}
