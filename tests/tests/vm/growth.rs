//! Value semantics must not make ordinary code quadratic. Copying pays fuel, so the fuel shows a hidden
//! copy without a clock.

use lozenge::{Engine, Error, Grants, Limits, Store};

const SMALL: u64 = 1000;

/// How many times the fuel a program uses at ten times the size. It is stopped at twenty.
fn growth(engine: &Engine, program: &str) -> Result<u64, Error> {
    let fuel = |n: u64, most: u64| {
        let script = engine.compile("growth.loz", &format!("let n = {n};\n{program}"))?;
        let mut store = Store::new(engine);
        store.set_limits(Limits::default().with_fuel(most));
        match store.instantiate(&script, Grants::new()) {
            Err(error) if error.code() != "fuel" || n == SMALL => Err(error),
            _ => Ok(store.fuel_used()),
        }
    };
    let small = fuel(SMALL, 1000 * SMALL)?;
    Ok(fuel(10 * SMALL, 20 * small)? / small)
}

#[test]
fn ordinary_code_is_linear() {
    let engine = Engine::new();
    let faults: Vec<String> = (include_str!("growth.loz").split("\n\n").skip(1))
        .filter_map(|program| {
            let name = program.lines().next()?;
            match growth(&engine, program) {
                Ok(..15) => None,
                Ok(times) => Some(format!("{name}: {times} times the fuel")),
                Err(error) => Some(format!("{name}: {error}")),
            }
        })
        .collect();
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
fn a_copy_that_remains_shows_in_the_fuel() {
    let program = r#"let mut s = ""; for _ in 0..n { s = "some words" + s; }"#;
    assert!(growth(&Engine::new(), program).unwrap() >= 20);
}
