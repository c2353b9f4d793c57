//! Shows how the checker scales: `cargo bench -p lozenge-tests --bench checker [-- NAME]`.
//!
//! Each program is checked at two sizes, a factor of ten apart, and each size in a process of its
//! own so that its peak memory can be told. On Linux, times are CPU time.

mod workloads;

use std::process::Command;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use lozenge_lang::check::{NoModules, Request, check, qualifiers};
use lozenge_lang::diagnostic::Code;
use lozenge_lang::source::Source;
use workloads::{WORKLOADS, Workload};

/// A measurement is repeated until it has taken this long, and then averaged.
const LEAST_TIME: Duration = Duration::from_millis(300);

fn main() -> Result<()> {
    let args: Vec<String> = std::env::args().skip(1).filter(|arg| arg != "--bench").collect();
    if let [flag, index, size] = &args[..]
        && flag == "--measure"
    {
        return measure(&WORKLOADS[index.parse::<usize>()?], size.parse()?);
    }
    println!(
        "| Program | Lines | Whole check | Qualifier pass | Memory | Time at a tenth | Memory at a tenth |"
    );
    println!("|---|--:|--:|--:|--:|--:|--:|");
    for (index, workload) in WORKLOADS.iter().enumerate() {
        if args.iter().all(|filter| workload.name.contains(filter)) {
            let [_, small_time, _, small_memory] = in_a_process(index, workload.size / 10)?;
            let [lines, time, second_pass, memory] = in_a_process(index, workload.size)?;
            let second_pass = match workload.past_limit {
                true => "`limit`".to_string(),
                false => format!("{:.1} ms", second_pass * 1e3),
            };
            println!(
                "| {} | {lines} | {:.0} ms | {second_pass} | {:.0} MiB | 1/{:.1} | 1/{:.1} |",
                workload.name,
                time * 1e3,
                memory / 1024.0,
                time / small_time,
                memory / small_memory,
            );
        }
    }
    Ok(())
}

fn in_a_process(index: usize, size: usize) -> Result<[f64; 4]> {
    let mut command = Command::new(std::env::current_exe()?);
    let output = command.args(["--measure", &index.to_string(), &size.to_string()]).output()?;
    ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let figures = String::from_utf8(output.stdout)?;
    let figures: Vec<f64> = figures.split_whitespace().map(str::parse).collect::<Result<_, _>>()?;
    figures.try_into().ok().context("a measurement has four figures")
}

/// Prints the lines, the seconds for the whole check and for its second pass, and the KiB it took.
fn measure(workload: &Workload, size: usize) -> Result<()> {
    let library = lozenge_stdlib::library();
    let text = (workload.write)(size);
    let lines = text.lines().count();
    let entries = [Arc::new(Source::new("workload.loz", text))];
    let request = Request::new(&library, &NoModules, &entries);

    let before = peak_memory();
    let analysis = check(request);
    let memory = peak_memory() - before;
    let first = analysis.diagnostics.iter().find(|diagnostic| diagnostic.is_error());
    let expected = workload.past_limit.then_some(Code::Limit);
    ensure!(first.map(|error| error.code) == expected, "{}: {first:?}", workload.name);

    let second_pass = match analysis.qualifiers {
        Some(_) => seconds(|| drop(qualifiers::check(&analysis.program, request.qualifiers))),
        None => 0.0,
    };
    drop(analysis);
    println!("{lines} {} {second_pass} {memory}", seconds(|| drop(check(request))));
    Ok(())
}

fn seconds(mut work: impl FnMut()) -> f64 {
    let (wall, cpu) = (Instant::now(), cpu_time());
    let taken = || cpu_time().zip(cpu).map_or(wall.elapsed(), |(now, start)| now - start);
    let mut runs = 0.0;
    while taken() < LEAST_TIME {
        work();
        runs += 1.0;
    }
    taken().as_secs_f64() / runs
}

fn cpu_time() -> Option<Duration> {
    let statistics = std::fs::read_to_string("/proc/thread-self/schedstat").ok()?;
    Some(Duration::from_nanos(statistics.split(' ').next()?.parse().ok()?))
}

/// In KiB. It is not a number where the system does not say.
fn peak_memory() -> f64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let figure =
        status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.split_whitespace().next());
    figure.and_then(|figure| figure.parse().ok()).unwrap_or(f64::NAN)
}
