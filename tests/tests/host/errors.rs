//! A host's error keeps its code, help, labels and notes on its way through a script.

use std::sync::{Arc, Mutex};

use lozenge::{Abort, Callback, Engine, EngineBuilder, Error, Grants, Limits, Store};

use crate::asynchronous::{block_on, pause};
use crate::fixtures::*;

/// An error with help, and a place in another source.
fn misspelt() -> Error {
    Engine::new().compile("inner.loz", "let count = 1;\nprint(cuont);").unwrap_err()
}

/// An error with labels beside the place that it blames.
fn overlapping() -> Error {
    let source =
        "fn both(a: Ref<Int>^fresh, b: Ref<Int>) {}\nlet r = Ref(1);\nlet s = r;\nboth(r, s);";
    let error = Engine::new().compile("inner.loz", source).unwrap_err();
    assert!(error.diagnostics()[0].related().count() > 0, "{error}");
    error
}

/// An error whose code stops every branch of a `par`, with a backtrace as its note.
fn out_of_fuel() -> Error {
    let engine = Engine::new();
    let source = "fn spin() { loop {} }\nspin();";
    let (script, mut store) = (engine.compile("inner.loz", source).unwrap(), Store::new(&engine));
    let mut limits = Limits::default();
    limits.fuel = Some(100);
    store.set_limits(limits);
    let error = store.instantiate(&script, Grants::new()).unwrap_err();
    assert!(!error.diagnostics()[0].notes().is_empty(), "{error}");
    error
}

const ERRORS: [fn() -> Error; 3] = [misspelt, overlapping, out_of_fuel];

/// A plugin whose `run` has that body, on line 2. Its `raise` and `raise_later` fail with `make`.
fn raising(engine: EngineBuilder, make: fn() -> Error, body: &str) -> Plugin {
    let raise = move || Err::<i64, Abort>(make().into());
    let raise_later = move || async move {
        pause().await;
        raise()
    };
    let engine = engine.function("raise", raise).async_function("raise_later", raise_later);
    Plugin::on(&engine.build().unwrap(), &format!("pub fn run() {{\n{body}\n}}"))
}

#[track_caller]
fn assert_keeps(error: &Error, original: &Error) {
    let (kept, original) = (&error.diagnostics()[0], &original.diagnostics()[0]);
    assert_eq!(kept.code(), original.code(), "{error}");
    assert_eq!((kept.message(), kept.help()), (original.message(), original.help()));
    assert!(kept.notes().starts_with(original.notes()), "{error}");
    assert!(original.related().all(|place| kept.related().any(|it| it == place)), "{error}");
    let blamed = (original.file(), original.line(), original.column());
    let places = kept.related().map(|it| (Some(it.file), Some(it.line), Some(it.column)));
    let mut places = places.chain([(kept.file(), kept.line(), kept.column())]);
    assert!(places.any(|place| place == blamed), "{error}");
    assert!(error.to_string().contains(original.help().unwrap_or_default()), "{error}");
}

#[track_caller]
fn assert_blames_the_script(error: &Error) {
    let diagnostic = &error.diagnostics()[0];
    assert_eq!((diagnostic.file(), diagnostic.line()), (Some("plugin.loz"), Some(2)), "{error}");
}

#[test]
fn through_a_call() {
    for make in ERRORS {
        let mut plugin = raising(builder(), make, "fn inner() -> Int { raise() } inner();");
        let error = plugin.call::<()>("run", ()).unwrap_err();
        assert_keeps(&error, &make());
        assert_blames_the_script(&error);
        assert!(error.diagnostics()[0].notes().last().unwrap().contains("in run at plugin.loz"));
        let shown = error.to_string();
        assert!(shown.find("plugin.loz").unwrap() < shown.find("inner.loz").unwrap(), "{shown}");
        plugin.assert_no_leak();
    }
}

#[test]
fn through_a_callback_and_to_the_function_that_called_it() {
    for make in ERRORS {
        let seen = Arc::new(Mutex::new(Vec::new()));
        let errors = seen.clone();
        // The second call does not run, and reports the first one's failure again.
        let twice = move |body: Callback<'_, (), i64>| {
            errors.lock().unwrap().extend([body.call(()), body.call(())].map(Result::unwrap_err));
        };
        let mut plugin = raising(builder().function("twice", twice), make, "twice(|| raise());");
        let error = plugin.call::<()>("run", ()).unwrap_err();
        assert_keeps(&error, &make());
        assert_blames_the_script(&error);
        let seen = seen.lock().unwrap();
        assert_eq!(seen.len(), 2);
        seen.iter().for_each(|error| assert_keeps(error, &make()));
    }
}

#[test]
fn through_an_async_call() {
    for (make, body) in ERRORS.into_iter().flat_map(|it| [(it, "raise_later();"), (it, "raise();")])
    {
        let Plugin { mut store, instance } = raising(builder(), make, body);
        let error = block_on(instance.call_async::<()>(&mut store, "run", ())).unwrap_err();
        assert_keeps(&error, &make());
        assert_blames_the_script(&error);
    }
}

#[test]
fn through_a_forked_branch() {
    let bodies = [
        "par(|| 1, || raise());",
        "par(|| 1, || par(|| 2, || raise()));",
        "[1, 2, 3, 4].par_map(|n| if n == 4 { raise() } else { n });",
    ];
    for (make, body) in ERRORS.into_iter().flat_map(|make| bodies.map(|body| (make, body))) {
        let mut plugin = raising(Engine::builder().threads(3).force_forks(), make, body);
        let mut limits = Limits::default();
        limits.fuel = Some(1_000_000);
        plugin.store.set_limits(limits);
        let error = plugin.call::<()>("run", ()).unwrap_err();
        assert_keeps(&error, &make());
        assert_blames_the_script(&error);
    }
}

#[test]
fn help_from_the_boundary_stays_apart_from_the_message() {
    let error = raising(builder(), misspelt, "raise_later();").call::<()>("run", ()).unwrap_err();
    let diagnostic = &error.diagnostics()[0];
    assert_eq!(diagnostic.message(), "`raise_later` is async, and the script cannot wait here");
    assert!(diagnostic.help().is_some_and(|help| help.contains("call_async")), "{error}");
}
