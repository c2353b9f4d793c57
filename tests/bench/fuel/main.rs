//! Runs every built-in, capability method and operator on its worst input, for
//! `docs/performance.md`. It prints how long a unit of fuel lasts there, as a ratio to `loop {}`, and
//! how late a deadline is met. Both are CPU time, so a busy machine changes them little.
//!
//! `cargo bench -p lozenge-tests --bench fuel [-- [--memory MEBIBYTES] FILTER..]` runs the cases
//! whose titles contain a filter. The inputs grow with the memory limit.

use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use cpu_time::ProcessTime;
use lozenge::Limits;
use lozenge_tests::fuel::{Case, Running, World, cases};

/// The bounds that `docs/limits.md` states.
const MAX_RATIO: f64 = 100.0;
const MAX_LATENESS: Duration = Duration::from_millis(50);

/// A plugin's default limits.
const MEBIBYTES: usize = 256;
const PATIENCE: Duration = Duration::from_secs(10);
/// Code that is quicker than this is written out [`COPIES`] times, so that the loop around it does
/// not pay its way.
const QUICK: Duration = Duration::from_micros(50);
const COPIES: usize = 100;
/// How long a sample should take. The best of [`SAMPLES`] counts.
const SAMPLE: Duration = Duration::from_millis(3);
const SAMPLES: usize = 3;
/// Code that takes longer than this gets [`DEADLINES`] deadlines, spread over its phases.
const SLOW: Duration = Duration::from_millis(20);
const DEADLINES: u32 = 4;

struct Sample {
    cpu: Duration,
    wall: Duration,
    fuel: u64,
}

impl Sample {
    /// `expected` is the code of the error that ends the call, if one does.
    fn of(running: &mut Running, rounds: u32, expected: Option<&str>) -> Result<Sample> {
        let (wall, cpu) = (Instant::now(), ProcessTime::now());
        let ended = running.repeat(rounds, PATIENCE);
        let (cpu, wall) = (cpu.elapsed(), wall.elapsed());
        match ended {
            Err(error) if Some(error.code()) != expected => Err(error.into()),
            _ => Ok(Sample { cpu, wall, fuel: running.store.fuel_used() }),
        }
    }

    fn nanoseconds_per_unit(&self) -> f64 {
        self.cpu.as_secs_f64() * 1e9 / self.fuel.max(1) as f64
    }
}

fn loop_nanoseconds(world: &World) -> Result<f64> {
    let mut running = world.start("pub fn repeat(rounds: Int) { loop {} }")?;
    running.store.set_limits(Limits::default().with_fuel(10_000_000));
    (0..20).try_fold(f64::INFINITY, |least, _| {
        Ok(least.min(Sample::of(&mut running, 1, Some("fuel"))?.nanoseconds_per_unit()))
    })
}

/// The CPU time that passes between a deadline and the end of the call.
fn lateness(running: &mut Running, time: Duration) -> Result<Duration> {
    let deadline = Instant::now() + time;
    let watcher = thread::spawn(move || {
        thread::sleep(deadline.saturating_duration_since(Instant::now()));
        ProcessTime::now()
    });
    let ended = running.repeat(u32::MAX, time);
    let returned = ProcessTime::now().as_duration();
    let struck = watcher.join().ok().context("the watcher failed")?.as_duration();
    running.store.collect();
    match ended {
        Err(error) if matches!(error.code(), "timeout" | "panic") => {
            Ok(returned.saturating_sub(struck))
        }
        Err(error) => Err(error.into()),
        Ok(()) => bail!("the script came to an end"),
    }
}

/// The nanoseconds that a unit of fuel lasts, unless the code cannot be repeated, and the most by
/// which a deadline is missed.
fn measure(world: &World, case: &Case) -> Result<(Option<f64>, Duration)> {
    let mut running = world.start(&case.source(1))?;
    let mut round = Sample::of(&mut running, 1, case.panics.then_some("panic"))?;
    if case.panics {
        return Ok((None, lateness(&mut running, round.wall / 2)?));
    }
    if round.cpu < SLOW {
        round = Sample::of(&mut running, 1, None)?;
    }
    if round.cpu < QUICK {
        drop(running);
        running = world.start(&case.source(COPIES))?;
        round = Sample::of(&mut running, 1, None)?;
    }
    let mut least = round.nanoseconds_per_unit();
    if round.cpu >= SLOW {
        let mut latest = Duration::ZERO;
        for step in 0..DEADLINES {
            let time = round.wall * (2 * step + 1) / (2 * DEADLINES);
            latest = latest.max(lateness(&mut running, time)?);
        }
        return Ok((Some(least), latest));
    }
    let (mut rounds, mut cpu) = (1, round.cpu);
    for _ in 0..SAMPLES {
        rounds = (f64::from(rounds) * SAMPLE.div_duration_f64(cpu)).clamp(1.0, 1e6) as u32;
        let sample = Sample::of(&mut running, rounds, None)?;
        (least, cpu) = (least.min(sample.nanoseconds_per_unit()), sample.cpu);
    }
    Ok((Some(least), lateness(&mut running, SAMPLE)?))
}

fn main() -> Result<()> {
    let (mut mebibytes, mut filters) = (MEBIBYTES, Vec::new());
    let mut args = std::env::args().skip(1).filter(|arg| arg != "--bench");
    while let Some(arg) = args.next() {
        match &*arg {
            "--memory" => mebibytes = args.next().context("`--memory` needs a number")?.parse()?,
            _ => filters.push(arg),
        }
    }
    let world = World::new(mebibytes << 20, (mebibytes << 20) / 128)?;
    let unit = loop_nanoseconds(&world)?;
    println!("A unit of fuel lasts {unit:.2} ns in `loop {{}}`.\n");
    println!("| Function | ÷ loop | Late by, ms | Code |\n|---|--:|--:|---|");
    let mut cases = cases()?;
    cases.retain(|case| filters.is_empty() || filters.iter().any(|it| case.title().contains(it)));
    let (mut past, mut failed) = (0, 0);
    for case in &cases {
        let (title, code) = (case.title(), case.code.replace('|', "\\|"));
        match measure(&world, case) {
            Ok((nanoseconds, late)) => {
                let ratio = nanoseconds.map(|nanoseconds| nanoseconds / unit);
                past += usize::from(ratio.is_some_and(|it| it > MAX_RATIO) || late > MAX_LATENESS);
                let ratio = ratio.map_or(String::new(), |ratio| format!("{ratio:.0}"));
                println!("| `{title}` | {ratio} | {} | `{code}` |", late.as_millis());
            }
            Err(error) => {
                failed += 1;
                eprintln!("`{title}` failed on `{code}`: {error}");
            }
        }
    }
    let count = cases.len();
    println!("\n{past} of {count} cases are past {MAX_RATIO} times the loop or {MAX_LATENESS:?}.");
    if failed > 0 { bail!("{failed} cases failed") } else { Ok(()) }
}
