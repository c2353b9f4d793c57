//! The checker's second pass: its messages, the facts that it hands on, and its limits.
//! Its verdicts are tested by the scripts in `cases/`.

mod facts;
mod limits;
mod messages;
mod show;

use std::sync::{Arc, LazyLock};

use lozenge_lang::check::{Analysis, NoModules, Request, check};
use lozenge_lang::library::{FunctionDecl, Library};
use lozenge_lang::source::Source;

/// The built-in capabilities, and a host function that keeps a handler.
static LIBRARY: LazyLock<Library> = LazyLock::new(|| {
    let mut library = lozenge::Engine::builder().capabilities().build().unwrap().library().clone();
    library.add_function(FunctionDecl::parse("", "fn on_event(handler: (fn())^*host)").unwrap());
    library
});

fn analyse(source: &str) -> Analysis {
    check(Request::new(&LIBRARY, &NoModules, &[Arc::new(Source::new("script.loz", source))]))
}

/// Each error as the author sees it.
fn errors(analysis: &Analysis) -> Vec<String> {
    let errors = analysis.diagnostics.iter().filter(|diagnostic| diagnostic.is_error());
    errors.map(|error| error.render(&analysis.program.sources, false)).collect()
}

fn accepted(source: &str) -> Analysis {
    let analysis = analyse(source);
    assert!(!analysis.has_errors(), "{}", errors(&analysis).join("\n"));
    analysis
}
