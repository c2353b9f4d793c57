//! Builds the engines that are compared, and measures their processes.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use wait4::Wait4;

/// What one process printed and used.
#[derive(Clone)]
pub struct Usage {
    pub output: String,
    /// User and system CPU time.
    pub seconds: f64,
    pub peak_bytes: f64,
}

/// The folder that holds the benchmark.
pub fn home() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("bench")
}

pub fn run(program: &Path, args: &[&str]) -> Result<Usage> {
    let name = || format!("{} {}", program.display(), args.join(" "));
    let mut command = Command::new(program);
    command.args(args).stdin(Stdio::null()).stdout(Stdio::piped());
    let mut child = command.spawn().with_context(|| format!("cannot start {}", name()))?;
    let mut output = String::new();
    child.stdout.take().context("the pipe is missing")?.read_to_string(&mut output)?;
    let ended = child.wait4()?;
    ensure!(ended.status.success(), "{} ended with {}", name(), ended.status);
    let seconds = (ended.rusage.utime + ended.rusage.stime).as_secs_f64();
    Ok(Usage { output: output.trim().into(), seconds, peak_bytes: ended.rusage.maxrss as f64 })
}

fn cargo_build(folder: &Path, args: &[&str], target: &Path) -> Result<()> {
    let mut cargo = Command::new(env!("CARGO"));
    cargo
        .current_dir(folder)
        .args(["build", "--release"])
        .args(args)
        .arg("--target-dir")
        .arg(target);
    ensure!(cargo.status()?.success(), "cargo could not build {}", args.join(" "));
    Ok(())
}

/// The workspace's build folder.
fn target() -> &'static Path {
    let scratch = Path::new(env!("CARGO_TARGET_TMPDIR"));
    scratch.parent().unwrap_or(scratch)
}

fn executable(target: &Path, name: &str) -> PathBuf {
    target.join("release").join(name).with_extension(std::env::consts::EXE_EXTENSION)
}

pub fn build_lozenge() -> Result<PathBuf> {
    cargo_build(&home(), &["--package", "lozenge-cli"], target())?;
    Ok(executable(target(), "lozenge"))
}

/// The program of one peer, from the folder of those already built, or else built now.
pub fn peer(feature: &str, built: Option<&Path>) -> Result<PathBuf> {
    let target = built.map_or_else(|| target().join("peers"), Path::to_owned).join(feature);
    if built.is_none() {
        cargo_build(&home().join("peers"), &["--locked", "--features", feature], &target)?;
    }
    Ok(executable(&target, "peers"))
}

/// The processor and the number of its cores, as far as the system tells.
pub fn hardware() -> String {
    let info = std::fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let model = info.lines().find_map(|line| line.strip_prefix("model name")?.split_once(": "));
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let (system, architecture) = (std::env::consts::OS, std::env::consts::ARCH);
    format!("{}, {cores} cores, {system} on {architecture}", model.map_or("unknown", |it| it.1))
}
