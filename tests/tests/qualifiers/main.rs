//! The checker's second pass: its messages, the facts that it hands on, and its limits.
//! Its verdicts are tested by the scripts in `cases/`.

mod facts;
mod limits;
mod messages;
mod show;

use std::sync::{Arc, LazyLock};

use lozenge_lang::check::{Analysis, Loader, NoModules, Request, check};
use lozenge_lang::library::{FunctionDecl, Library};
use lozenge_lang::source::Source;
use lozenge_tests::case::Case;

/// The built-in capabilities, and a host function that keeps a handler.
static LIBRARY: LazyLock<Library> = LazyLock::new(|| {
    let mut library = lozenge::Engine::builder().capabilities().build().unwrap().library().clone();
    library.add_function(FunctionDecl::parse("", "fn on_event(handler: (fn())^*host)").unwrap());
    library
});

fn analyse(source: &str) -> Analysis {
    analyse_with(source, &NoModules)
}

fn analyse_case(case: &Case) -> Analysis {
    analyse_with(case.source(), &Modules(case))
}

fn analyse_with(source: &str, modules: &dyn Loader) -> Analysis {
    check(Request::new(&LIBRARY, modules, &[Arc::new(Source::new("script.loz", source))]))
}

struct Modules<'a>(&'a Case);

impl Loader for Modules<'_> {
    fn load(&self, path: &[&str]) -> Result<Option<Source>, String> {
        let wanted = path.join("/") + ".loz";
        let file = self.0.files.iter().find(|(name, _)| *name == wanted);
        Ok(file.map(|(name, text)| Source::new(name, &**text)))
    }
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
