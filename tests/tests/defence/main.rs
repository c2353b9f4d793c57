//! The second line of defence: what the machine does with a script that the checker should have
//! refused, and what the host sees of a bug in Lozenge.

mod bugs;
mod forks;
mod marks;
mod refused;
mod tasks;

use std::sync::atomic::{AtomicI64, Ordering::Relaxed};
use std::sync::{Arc, LazyLock};

use lozenge::{Engine, Limits, Script, View};
use lozenge_tests::run::{Outcome, despite_qualifiers, run};

/// All that is made from one counter shares its number.
#[derive(Default)]
struct Counter(Arc<AtomicI64>);

#[lozenge::resource(sync)]
impl Counter {
    #[lozenge(export)]
    fn new() -> Counter {
        Counter::default()
    }

    fn get(&self) -> i64 {
        self.0.load(Relaxed)
    }

    fn set(&mut self, number: i64) {
        self.0.store(number, Relaxed);
    }

    fn part(&mut self) -> Counter {
        Counter(self.0.clone())
    }

    fn view(&self) -> View<Counter> {
        View(Counter(self.0.clone()))
    }
}

/// A resource that leaves with the branch that reaches it.
struct Pen(i64);

#[lozenge::resource]
impl Pen {
    #[lozenge(export)]
    fn new() -> Pen {
        Pen(0)
    }

    fn write(&mut self) -> i64 {
        self.0 += 1;
        self.0
    }
}

/// Engines that optimise, and that do not. None of them audits.
struct Engines {
    in_order: [Engine; 2],
    forking: [Engine; 2],
}

impl Engines {
    fn new(builder: lozenge::EngineBuilder) -> Engines {
        let both = |builder: lozenge::EngineBuilder| {
            [true, false].map(|optimise| builder.clone().optimise(optimise).build().unwrap())
        };
        Engines {
            in_order: both(builder.clone().threads(0)),
            forking: both(builder.threads(3).force_forks()),
        }
    }
}

static ENGINES: LazyLock<Engines> =
    LazyLock::new(|| Engines::new(Engine::builder().resource::<Counter>().resource::<Pen>()));

/// Compiles a script that the qualifier pass refuses.
#[track_caller]
fn compile(engine: &Engine, source: &str) -> Script {
    let analysis = engine.analyse("test.loz", source, &lozenge::Modules::new(), false);
    assert!(analysis.has_errors(), "the checker accepts {source}");
    despite_qualifiers(engine, analysis).unwrap()
}

#[track_caller]
fn run_refused(engine: &Engine, source: &str) -> Outcome {
    run(engine, &compile(engine, source), Limits::default(), [])
}

/// The script must fail with `panic` and these words, and leave nothing behind.
#[track_caller]
fn assert_stopped(engines: &[Engine], source: &str, words: &str) {
    for engine in engines {
        let outcome = run_refused(engine, source);
        let is_stopped =
            |it: &lozenge::Error| it.code() == "panic" && it.to_string().contains(words);
        assert!(outcome.failure.as_ref().is_some_and(is_stopped), "{source}\n{outcome:#?}");
        assert_eq!(outcome.leaked, 0, "{source}");
    }
}
