//! Runs a script on a machine of its own.

use std::io::{self, Write};
use std::sync::{Arc, LazyLock, Mutex};
use std::time::{Duration, Instant};

use lozenge_lang::check::{NoModules, Request, check};
use lozenge_lang::compile::{Options, Program, compile};
use lozenge_lang::diagnostic::Code;
use lozenge_lang::hir::ModuleId;
use lozenge_lang::library::Library;
use lozenge_lang::source::Source;
use lozenge_lang::store::Environment;
use lozenge_lang::store::State;
use lozenge_lang::vm::{Machine, Mode, Outcome};

static LIBRARY: LazyLock<Library> = LazyLock::new(lozenge_stdlib::library);

#[derive(Clone, Copy, Default)]
pub struct Limits {
    pub fuel: Option<u64>,
    pub memory: Option<usize>,
    pub time: Option<Duration>,
}

pub struct Ran {
    pub output: String,
    pub failure: Option<(Code, String)>,
    pub fuel: u64,
}

impl Ran {
    pub fn code(&self) -> Option<Code> {
        self.failure.as_ref().map(|(code, _)| *code)
    }
}

#[derive(Clone, Default)]
struct Output(Arc<Mutex<Vec<u8>>>);

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.lock().unwrap().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub struct Script(Arc<Program>);

impl Script {
    #[track_caller]
    pub fn new(text: &str) -> Script {
        let entries = [Arc::new(Source::new("test.loz", text))];
        let checked = check(Request::new(&LIBRARY, &NoModules, &entries)).accept();
        let checked = checked.unwrap_or_else(|analysis| {
            let errors = analysis.diagnostics.iter();
            let rendered: Vec<_> =
                errors.map(|it| it.render(&analysis.program.sources, false)).collect();
            panic!("{}", rendered.join("\n"))
        });
        Script(Arc::new(compile(&checked, Options::default()).unwrap()))
    }

    #[track_caller]
    pub fn run(&self, limits: Limits) -> Ran {
        let output = Output::default();
        let mut machine = Machine::new(State::new(Box::new(output.clone())));
        let instance = machine.add_instance(self.0.clone());
        machine.state.heap.set_memory_limit(limits.memory.unwrap_or(1 << 30));
        machine.state.heap.meter.start(limits.fuel, limits.time.map(|time| Instant::now() + time));
        let failure = match machine.run_top_level(
            &Environment::default(),
            instance,
            ModuleId(0),
            Mode::Blocking,
        ) {
            Outcome::Failed(failure) => Some((failure.fault.code(), failure.fault.to_string())),
            _ => None,
        };
        let fuel = machine.state.heap.meter.fuel_used();
        machine.remove_instance(instance);
        machine.state.heap.collect();
        let left: Vec<_> = machine.state.heap.iter().take(5).collect();
        assert!(left.is_empty(), "after {failure:?} the heap still holds {left:?}");
        let output = String::from_utf8(output.0.lock().unwrap().clone()).unwrap();
        Ran { output, failure, fuel }
    }
}

/// The output of a script that must not fail.
#[track_caller]
pub fn output(text: &str) -> String {
    let ran = Script::new(text).run(Limits::default());
    assert_eq!(
        ran.failure,
        None,
        "after printing:\n{}",
        &ran.output[ran.output.floor_char_boundary(ran.output.len().saturating_sub(300))..]
    );
    ran.output
}

/// Checks what each expression prints, after `preamble` has run.
#[track_caller]
pub fn prints(preamble: &str, expected: &[(&str, &str)]) {
    let lines = expected.iter().map(|(expression, _)| format!("print({expression});\n"));
    let printed = output(&format!("{preamble}\n{}", lines.collect::<String>()));
    for ((expression, expected), found) in expected.iter().zip(printed.lines()) {
        assert_eq!(found, *expected, "{expression}");
    }
    assert_eq!(printed.lines().count(), expected.len());
}
