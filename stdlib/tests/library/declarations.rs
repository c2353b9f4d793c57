use std::sync::Arc;

use lozenge_lang::check::{NoModules, Request, check, check_library};
use lozenge_lang::diagnostic::Diagnostic;
use lozenge_lang::library::{Extension, FunctionDecl, LangItem};
use lozenge_lang::source::Source;
use lozenge_stdlib::library;

#[test]
fn every_declaration_checks() {
    let analysis = check_library(library().expanded(), 0);
    let show = |error: &Diagnostic| {
        let source = error.span().map(|span| analysis.program.sources.get(span.source));
        format!("{}\n  in {}\n", error.message, source.map_or("", |source| &source.text))
    };
    let errors: String = analysis.diagnostics.iter().map(show).collect();
    assert!(errors.is_empty(), "{errors}");
}

#[test]
fn nothing_is_declared_twice() {
    let library = library();
    let mut seen = std::collections::HashSet::new();
    for function in library.expanded().functions() {
        assert!(
            seen.insert((&function.module, function.header(), function.name())),
            "{function:?}"
        );
    }
}

#[test]
fn the_parts_of_every_declaration_are_those_that_the_grammar_finds() {
    for declared in library().functions() {
        let parsed = FunctionDecl::parse(declared.header(), declared.text()).unwrap();
        assert_eq!(
            (declared.name(), &declared.kind, declared.signature()),
            (parsed.name(), &parsed.kind, parsed.signature())
        );
    }
}

#[test]
fn every_lang_item_is_declared() {
    let library = library();
    for &item in LangItem::ALL {
        assert!(
            library.expanded().functions().iter().any(|it| it.lang_item() == Some(item)),
            "{item:?}"
        );
    }
}

#[cfg(all(
    feature = "base64",
    feature = "csv",
    feature = "hash",
    feature = "hex",
    feature = "regex"
))]
#[cfg(all(feature = "time", feature = "toml", feature = "url", feature = "yaml"))]
#[test]
fn the_reference_is_current() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/library.md");
    let generated = lozenge_stdlib::reference(&library());
    if std::env::var_os("UPDATE_DOCS").is_some() {
        std::fs::write(path, &generated).unwrap();
    }
    let saved = std::fs::read_to_string(path).unwrap();
    assert!(
        saved.lines().eq(generated.lines()),
        "docs/library.md is stale: rerun with UPDATE_DOCS=1"
    );
}

#[test]
fn a_script_is_told_of_a_module_that_was_left_out() {
    static WITHOUT: [Extension; 1] = [Extension::module("csv", None)];
    let mut library = library();
    library.set_extensions(&WITHOUT);
    for text in ["csv::parse(\"\");", "use csv::parse;", "fn f(format: csv::Format) {}"] {
        let entries = [Arc::new(Source::new("a.loz", text))];
        let analysis = check(Request::new(&library, &NoModules, &entries));
        assert_eq!(analysis.diagnostics[0].message, "this host was built without the module `csv`");
    }
}

#[test]
fn each_function_of_an_extension_can_be_looked_up() {
    let library = library();
    for function in &library.expanded().functions()[library.functions().len()..] {
        assert!(
            !library.extension_functions(function.scope(), function.name()).is_empty(),
            "{function:?}"
        );
    }
}
