//! Tests random programs at length: `random PROGRAMS [FIRST_SEED [MOST_FINDINGS]]`. `random linked ..` tests
//! only those about linked objects, and `random grammar ..` only those from the templates.
//! `random show SEED` prints one, and `random corpus FOLDER` writes some, with all the script cases, as seeds for fuzzing.

use std::path::Path;
use std::process::ExitCode;

use anyhow::{Result, bail, ensure};
use lozenge_tests::case;
use lozenge_tests::random::{Origin, Tally, Tester};

/// One bug usually shows in many programs.
const MOST_FINDINGS: u64 = 10;
const PROGRAMS_IN_CORPUS: u64 = 100;
const SEEDS_PER_REPORT: u64 = 20_000;
const USAGE: &str = "usage: random [linked | grammar] PROGRAMS [FIRST_SEED [MOST_FINDINGS]] | show SEED | corpus FOLDER";

fn main() -> Result<ExitCode> {
    let words: Vec<String> = std::env::args().skip(1).collect();
    let only = match words.first().map(String::as_str) {
        Some("linked") => Some(Origin::Linked),
        Some("grammar") => Some(Origin::Grammar),
        _ => None,
    };
    match &words[usize::from(only.is_some())..] {
        [show, seed] if show == "show" => {
            print!("{}", Tester::default().generate(seed.parse()?).text());
            Ok(ExitCode::SUCCESS)
        }
        [corpus, folder] if corpus == "corpus" => write_corpus(folder.as_ref()),
        [programs, rest @ ..] => {
            ensure!(rest.len() <= 2, USAGE);
            let number = |at: usize, default| rest.get(at).map_or(Ok(default), |it| it.parse());
            Ok(test(programs.parse()?, number(0, 0)?, number(1, MOST_FINDINGS)?, only))
        }
        [] => bail!(USAGE),
    }
}

fn write_corpus(folder: &Path) -> Result<ExitCode> {
    std::fs::create_dir_all(folder)?;
    for (number, case) in case::all()?.iter().enumerate() {
        std::fs::write(folder.join(format!("case-{number}")), case.source())?;
    }
    let tester = Tester::default();
    for seed in 0..PROGRAMS_IN_CORPUS {
        std::fs::write(folder.join(format!("random-{seed}")), tester.generate(seed).source())?;
    }
    Ok(ExitCode::SUCCESS)
}

fn test(programs: u64, first_seed: u64, most_findings: u64, only: Option<Origin>) -> ExitCode {
    // A panic is reported as a finding, once its program has been shrunk.
    std::panic::set_hook(Box::new(|_| {}));
    let (tester, mut tally, mut seed) = (Tester::default(), Tally::default(), first_seed);
    while tally.programs() < programs && (tally.findings.len() as u64) < most_findings {
        let known = tally.findings.len();
        if only.is_none_or(|origin| origin == Origin::of(seed)) {
            tester.test(seed, &mut tally);
        }
        tally.findings[known..].iter().for_each(|finding| println!("{finding}"));
        seed += 1;
        if seed % SEEDS_PER_REPORT == 0 {
            eprintln!("up to seed {seed}: {tally}");
        }
    }
    eprint!("seeds {first_seed}..{seed}: {tally}");
    if tally.findings.is_empty() && tally.unsettled.is_empty() {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    }
}
