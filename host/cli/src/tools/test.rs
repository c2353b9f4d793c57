//! `lozenge test`.
//!
//! Invariant: each test gets a new store and a new instance, so no test can see another's state.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Instant;

use clap::Args;
use lozenge::tooling::{neutralise, run_test, tests};
use lozenge::{Error, ErrorKind, Script, Store};

use super::{print, print_line};
use crate::grant::GrantOptions;
use crate::input::{is_manifest, named_or_here};
use crate::options::{EngineOptions, LimitOptions, WarningOptions};
use crate::output;
use crate::report::{Reporter, Status};
use crate::run::names;

/// Of what a failed test printed, only this many bytes are kept.
const MAX_CAPTURED: usize = 1 << 20;

#[derive(Args)]
pub struct Arguments {
    /// A script, or a manifest (.yaml), whose tests get its real grants [default: lozenge.yaml]
    file: Option<PathBuf>,
    /// Run only the tests whose name holds this text
    filter: Option<String>,
    /// Show what the tests print as they run, not only after a failure
    #[arg(long, alias = "nocapture")]
    no_capture: bool,
    #[command(flatten)]
    grants: GrantOptions,
    #[command(flatten)]
    warnings: WarningOptions,
    #[command(flatten)]
    engine: EngineOptions,
    #[command(flatten)]
    limits: LimitOptions,
}

struct Test {
    /// With the plugin's name, if a manifest is tested.
    title: String,
    plugin: String,
    function: String,
}

pub fn test(arguments: &Arguments) -> anyhow::Result<Status> {
    let reporter = Reporter::new(false);
    output::show_logs(reporter);
    let file = &named_or_here(arguments.file.as_deref())?;
    if is_manifest(file) {
        test_manifest(arguments, file, reporter)
    } else {
        test_script(arguments, file, reporter)
    }
}

fn test_script(arguments: &Arguments, file: &Path, reporter: Reporter) -> anyhow::Result<Status> {
    let (engine, script) = arguments.engine.compile(file)?;
    let script = script?;
    arguments.warnings.report(&arguments.grants.warnings(&script), reporter)?;
    // A missing grant is said once, as a refusal, and not as the failure of every test.
    let mut store = Store::new(&engine);
    let grants = arguments.grants.open(&mut store)?;
    if let Err(refusal) = store.check_grants(&script, grants) {
        let status = reporter.error(&refusal);
        let manifest = file.with_file_name("lozenge.yaml");
        if manifest.is_file() {
            let shown = manifest.display();
            reporter.note(&format!("to test with a manifest's grants, run `lozenge test {shown}`"));
        }
        return Ok(status);
    }
    run_all(arguments, tests_of(&script, "").collect(), |test, prepare| {
        let mut store = Store::new(&engine);
        prepare(&mut store);
        let grants = arguments.grants.open(&mut store)?;
        let instance = store.instantiate(&script, grants);
        Ok(instance.and_then(|instance| run_test(instance, &mut store, &test.function)))
    })
}

fn test_manifest(arguments: &Arguments, file: &Path, reporter: Reporter) -> anyhow::Result<Status> {
    arguments.grants.ensure_none()?;
    let manifest = arguments.engine.manifest(file)?;
    let refused = reporter.refused(&manifest, Status::Failed);
    if refused == Status::Failed && manifest.plugins().is_empty() {
        return Ok(Status::Refused);
    }
    arguments.warnings.report(manifest.warnings(), reporter)?;
    let plugins = manifest.plugins().iter();
    let tests = plugins.flat_map(|plugin| tests_of(plugin.script(), plugin.name())).collect();
    let tested = run_all(arguments, tests, |test, prepare| {
        let mut plugins = manifest.open_only(&test.plugin)?;
        for name in names(&plugins) {
            prepare(plugins.store(&name)?);
        }
        let instance = plugins.start(&test.plugin);
        let store = plugins.store(&test.plugin)?;
        Ok(instance.and_then(|instance| run_test(instance, store, &test.function)))
    });
    Ok(tested?.max(refused))
}

fn tests_of<'a>(script: &'a Script, plugin: &'a str) -> impl Iterator<Item = Test> + 'a {
    tests(script).into_iter().map(move |function| Test {
        title: if plugin.is_empty() { function.into() } else { format!("{plugin}::{function}") },
        plugin: plugin.into(),
        function: function.into(),
    })
}

/// `run` fails if the test cannot be set up, and otherwise gives the test's own outcome.
fn run_all(
    arguments: &Arguments,
    mut tests: Vec<Test>,
    run: impl Fn(&Test, &dyn Fn(&mut Store)) -> anyhow::Result<Result<(), Error>>,
) -> anyhow::Result<Status> {
    let (declared, started) = (tests.len(), Instant::now());
    tests.retain(|test| test.title.contains(arguments.filter.as_deref().unwrap_or_default()));
    print_line(&format!("running {} test{}", tests.len(), if tests.len() == 1 { "" } else { "s" }));
    let mut failures = Vec::new();
    for test in &tests {
        // The name comes first, so that a test that never ends can be told.
        print(&format!("test {} ... ", test.title));
        output::flush();
        let captured = Captured::default();
        let outcome = run(test, &|store| {
            arguments.limits.prepare(store);
            if !arguments.no_capture {
                store.set_output(captured.clone());
            }
        })?;
        if outcome.as_ref().is_err_and(|error| error.kind() == ErrorKind::Timeout) {
            output::hurry();
        }
        print_line(if outcome.is_ok() { "ok" } else { "FAILED" });
        failures.extend(outcome.err().map(|error| (test, captured.text(), error)));
    }
    report_failures(&failures);
    print_line(&format!(
        "\ntest result: {}. {} passed; {} failed; {} filtered out; finished in {:.2}s",
        if failures.is_empty() { "ok" } else { "FAILED" },
        tests.len() - failures.len(),
        failures.len(),
        declared - tests.len(),
        started.elapsed().as_secs_f64(),
    ));
    Ok(if failures.is_empty() { Status::Success } else { Status::Failed })
}

fn report_failures(failures: &[(&Test, String, Error)]) {
    if failures.is_empty() {
        return;
    }
    print_line("\nfailures:");
    for (test, printed, error) in failures {
        print_line(&format!("\n---- {} ----\n{}{error}", test.title, neutralise(printed)));
    }
    print_line("\nfailures:");
    for (test, ..) in failures {
        print_line(&format!("    {}", test.title));
    }
}

/// What one test has printed.
#[derive(Clone, Default)]
struct Captured(Arc<Mutex<Vec<u8>>>);

impl Captured {
    fn text(&self) -> String {
        let bytes = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let cut = if bytes.len() == MAX_CAPTURED { "\n(the rest is left out)\n" } else { "" };
        format!("{}{cut}", String::from_utf8_lossy(&bytes))
    }
}

impl Write for Captured {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut kept = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let room = MAX_CAPTURED - kept.len();
        kept.extend_from_slice(&bytes[..bytes.len().min(room)]);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
