//! The compiler and the machine, through the `lozenge` crate and through the code that is emitted.

mod backtraces;
mod code;
mod error_traces;
mod fusion;
mod growth;
mod large;
mod memory;
mod recovery;
mod sharing;

use lozenge::{Engine, Error, Grants, Instance, Store};

fn load(engine: &Engine, source: &str) -> Result<(Store, Instance), Error> {
    let mut store = Store::new(engine);
    let instance = store.instantiate(&engine.compile("test.loz", source)?, Grants::new())?;
    Ok((store, instance))
}

/// One engine that optimises, and one that does not.
fn engines(builder: lozenge::EngineBuilder) -> [Engine; 2] {
    [true, false].map(|optimise| builder.clone().optimise(optimise).build().unwrap())
}
