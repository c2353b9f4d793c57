//! `par` on real threads, as a host sees it. `tests/cases/par` has what scripts see.

mod example;
mod limits;
mod loans;
mod output;
mod threads;

use lozenge::{Engine, EngineBuilder, Grants, Instance, Limits, Store};

/// An engine that forks every branch that it can, whatever the machine's cores.
fn forking() -> EngineBuilder {
    Engine::builder().threads(3).force_forks()
}

fn start(engine: EngineBuilder, limits: Limits, source: &str) -> (Store, Instance) {
    let engine = engine.build().unwrap();
    let script = engine.compile("script.loz", source).unwrap();
    let mut store = Store::new(&engine);
    store.set_output(std::io::sink());
    store.set_limits(limits);
    let instance = store.instantiate(&script, Grants::new()).unwrap();
    (store, instance)
}
