//! The `Env` capability: a list of environment variables.

use std::collections::BTreeSet;

use crate::Context;

const FUEL_PER_LOOKUP: u64 = 50;

/// The right to read some environment variables, and no others.
#[derive(Clone, Debug)]
pub struct Env {
    allowed: BTreeSet<String>,
}

impl Env {
    /// Allows exactly these names.
    pub fn new(names: impl IntoIterator<Item = impl Into<String>>) -> Env {
        Env { allowed: names.into_iter().map(Into::into).collect() }
    }
}

#[crate::resource(sync)]
impl Env {
    /// The value of a variable. It is an error if the name is not granted, or is not set.
    fn get(&self, context: Context<'_>, name: &str) -> anyhow::Result<String> {
        context.charge(FUEL_PER_LOOKUP)?;
        let shown = super::excerpt(name);
        anyhow::ensure!(self.allowed.contains(name), "the variable `{shown}` is not granted");
        std::env::var(name).map_err(|error| match error {
            std::env::VarError::NotPresent => anyhow::anyhow!("the variable `{shown}` is not set"),
            _ => anyhow::anyhow!("the variable `{shown}` is not Unicode text"),
        })
    }
}
