//! Any text is refused with diagnostics that can be shown, or runs within its limits, keeps the
//! checker's promises and leaves an empty heap. Its only capabilities are in memory.

#![no_main]

use std::sync::LazyLock;

use lozenge::{AnyResource, Engine, Limits};
use lozenge_fuzz::gauge::Gauge;
use lozenge_fuzz::run::{Engines, Way, run};

const FUEL: u64 = 20_000;
const MEMORY: usize = 1 << 20;
const DEPTH: usize = 200;

/// The built-in capabilities can be named, so that they are checked against, but none is granted.
static ENGINES: LazyLock<Engines> =
    LazyLock::new(|| Engines::new(Engine::builder().capabilities().resource::<Gauge>()));

libfuzzer_sys::fuzz_target!(|text: &str| {
    let mut limits = Limits::default();
    (limits.fuel, limits.memory, limits.depth) = (Some(FUEL), MEMORY, DEPTH);
    for way in Way::ALL {
        let engine = ENGINES.get(way);
        let script = match engine.compile("fuzz.loz", text) {
            Ok(script) => script,
            Err(refusal) => return drop(refusal.to_string()),
        };
        let gauges = script.needs().iter().filter(|need| need.resource() == Some("Gauge"));
        let grants = gauges.map(|need| (need.name().into(), AnyResource::new(Gauge::default())));
        let outcome = run(engine, &script, limits, grants);
        assert_eq!(outcome.leaked, 0, "a leak {way:?}");
        if let Some(failure) = outcome.failure {
            let message = failure.to_string();
            assert_ne!(failure.code(), "audit", "{message}");
        }
    }
});
