//! One test for each script case, and for each `lozenge` block of the documentation.

use libtest_mimic::{Arguments, Trial};

fn main() -> anyhow::Result<()> {
    let trials = lozenge_tests::case::all()?.into_iter().map(|case| {
        Trial::test(case.name.clone(), move || {
            Ok(case.judge().map_err(|why| format!("{why:#}"))?)
        })
    });
    libtest_mimic::run(&Arguments::from_args(), trials.collect()).exit()
}
