//! Runs one script from start to end through the public API, in each of the ways that must agree.
//!
//! Invariant: a run ends by removing all that it put in the store, so whatever is left has leaked.

use std::io::Write;
use std::sync::{Arc, Mutex, PoisonError};

use lozenge::{AnyResource, Engine, EngineBuilder, Error, Grants, Limits, Script, Store};
use lozenge_lang::check::Analysis;

/// A way to compile and run a script. What the script does must not depend on it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Way {
    Optimised,
    Unoptimised,
    Audited,
    /// Every branch of a `par` that can be forked is.
    Forked,
}

impl Way {
    pub const ALL: [Way; 4] = [Way::Optimised, Way::Unoptimised, Way::Audited, Way::Forked];

    fn configure(self, builder: EngineBuilder) -> EngineBuilder {
        match self {
            Way::Optimised => builder.threads(0),
            Way::Unoptimised => builder.threads(0).optimise(false),
            Way::Audited => builder.audit(true),
            Way::Forked => builder.threads(3).force_forks(),
        }
    }
}

/// One engine for each [`Way`], all with the same host types.
pub struct Engines([Engine; Way::ALL.len()]);

impl Engines {
    pub fn new(builder: EngineBuilder) -> Engines {
        Engines(Way::ALL.map(|way| way.configure(builder.clone()).build().expect("a valid engine")))
    }

    pub fn get(&self, way: Way) -> &Engine {
        &self.0[way as usize]
    }
}

/// Compiles a script that only the qualifier pass refused, as if it had been accepted.
pub fn despite_qualifiers(engine: &Engine, mut analysis: Analysis) -> Result<Script, Error> {
    if analysis.qualifiers.is_some() {
        analysis.diagnostics.clear();
    }
    engine.accept(analysis)
}

/// What a script did.
#[derive(Debug)]
pub struct Outcome {
    pub output: String,
    pub failure: Option<Error>,
    /// The heap entries that were left once the instance and its grants were gone.
    pub leaked: usize,
}

/// Runs the top level and then `main`, in a store of its own.
pub fn run(
    engine: &Engine,
    script: &Script,
    limits: Limits,
    resources: impl IntoIterator<Item = (String, AnyResource)>,
) -> Outcome {
    let mut store = Store::new(engine);
    let output = Captured::default();
    store.set_limits(limits);
    store.set_output(output.clone());
    let mut grants = Grants::new();
    let mut handles = Vec::new();
    for (name, resource) in resources {
        let handle = store.insert_any(resource);
        grants = grants.with(&name, handle);
        handles.push(handle);
    }
    let result = store.instantiate(script, grants).and_then(|instance| {
        let result = instance.run_main(&mut store);
        store.remove(instance).and(result)
    });
    let result = handles.into_iter().map(|handle| store.remove(handle)).fold(result, Result::and);
    // The sweep frees only what is owned from inside the heap, so it cannot hide a lost count.
    store.collect();
    Outcome { output: output.text(), failure: result.err(), leaked: store.live_objects() }
}

#[derive(Clone, Default)]
struct Captured(Arc<Mutex<Vec<u8>>>);

impl Captured {
    fn text(&self) -> String {
        String::from_utf8_lossy(&self.0.lock().unwrap_or_else(PoisonError::into_inner)).into()
    }
}

impl Write for Captured {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).write(bytes)
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}
