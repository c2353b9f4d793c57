//! Tests random programs at length: `random PROGRAMS [FIRST_SEED]`. `random show SEED` prints one,
//! and `random corpus FOLDER` writes some, with all the script cases, as seeds for fuzzing.

use std::path::Path;
use std::process::ExitCode;

use anyhow::{Result, bail};
use lozenge_tests::case;
use lozenge_tests::random::{Tally, Tester, generate};

/// One bug usually shows in many programs.
const MOST_FINDINGS: usize = 10;
const PROGRAMS_IN_CORPUS: u64 = 100;
const SEEDS_PER_REPORT: u64 = 5_000;

fn main() -> Result<ExitCode> {
    let words: Vec<String> = std::env::args().skip(1).collect();
    match &words[..] {
        [show, seed] if show == "show" => {
            print!("{}", generate(seed.parse()?).source());
            Ok(ExitCode::SUCCESS)
        }
        [corpus, folder] if corpus == "corpus" => write_corpus(folder.as_ref()),
        [programs] => Ok(test(programs.parse()?, 0)),
        [programs, first_seed] => Ok(test(programs.parse()?, first_seed.parse()?)),
        _ => bail!("usage: random PROGRAMS [FIRST_SEED] | show SEED | corpus FOLDER"),
    }
}

fn write_corpus(folder: &Path) -> Result<ExitCode> {
    std::fs::create_dir_all(folder)?;
    for (number, case) in case::all()?.iter().enumerate() {
        std::fs::write(folder.join(format!("case-{number}")), case.source())?;
    }
    for seed in 0..PROGRAMS_IN_CORPUS {
        std::fs::write(folder.join(format!("random-{seed}")), generate(seed).source())?;
    }
    Ok(ExitCode::SUCCESS)
}

fn test(programs: u64, first_seed: u64) -> ExitCode {
    // A panic is reported as a finding, once its program has been shrunk.
    std::panic::set_hook(Box::new(|_| {}));
    let (tester, mut tally, mut seed) = (Tester::default(), Tally::default(), first_seed);
    while tally.programs() < programs && tally.findings.len() < MOST_FINDINGS {
        let known = tally.findings.len();
        tester.test(seed, &mut tally);
        tally.findings[known..].iter().for_each(|finding| println!("{finding}"));
        seed += 1;
        if seed % SEEDS_PER_REPORT == 0 {
            eprintln!("so far: {tally}");
        }
    }
    print!("seeds {first_seed}..{seed}: {tally}");
    if tally.findings.is_empty() && tally.unsettled.is_empty() {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    }
}
