//! The checker's first pass: its whole messages, and its limits.

mod limits;
mod messages;

use std::sync::Arc;

use lozenge_lang::check::{Analysis, Loader, Request, check};
use lozenge_lang::source::Source;

/// Modules in memory, by their paths as in a `use`.
struct Files<'a>(&'a [(&'a str, &'a str)]);

impl Loader for Files<'_> {
    fn load(&self, path: &[&str]) -> Result<Option<Source>, String> {
        let found = self.0.iter().find(|(name, _)| *name == path.join("::"));
        Ok(found.map(|(_, text)| Source::new(path.join("/") + ".loz", *text)))
    }
}

fn analyse(text: &str, loader: &dyn Loader) -> Analysis {
    let entries = [Arc::new(Source::new("script.loz", text))];
    check(Request::new(&lozenge_stdlib::library(), loader, &entries))
}
