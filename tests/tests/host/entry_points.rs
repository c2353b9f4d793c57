//! Finding a script's functions and data, and the small things around a call.

use std::io;
use std::time::Duration;

use lozenge::{Abort, Context, Engine, Grants, Limits, Severity, Store};

use crate::fixtures::*;

#[test]
fn a_lookup_says_what_is_wrong() {
    let mut plugin = Plugin::new(
        "pub fn price(n: Int) -> Int { n * 12 }
         fn hidden() {}
         pub fn same<A>(x: A) -> A { x }
         pub fn nudge(a: &mut Account) {}
         pub fn never() -> Never { panic(\"no\") }",
    );
    let price = plugin.instance.function::<(i32,), u64>(&plugin.store, "price").unwrap();
    assert_eq!(price.call(&mut plugin.store, (3,)).unwrap(), 36);
    assert_says(price.call(&mut plugin.store, (-3,)), "host", "the result: -36 is out of range");
    assert_says(plugin.call::<i64>("prize", (1,)), "name", "did you mean `price`?");
    assert_says(plugin.call::<()>("hidden", ()), "name", "write `pub fn hidden`");
    assert_says(plugin.call::<i64>("price", (1.0,)), "type", "as `fn(Float) -> Int`");
    assert_says(plugin.call::<()>("price", (1,)), "type", "`fn(Int) -> Int`");
    assert_says(plugin.call::<i64>("price", ()), "type", "as `fn() -> Int`");
    assert_says(plugin.call::<i64>("same", (1,)), "type", "type arguments");
    assert_says(plugin.call::<()>("nudge", (&mut account(0),)), "type", "write `a: Account`");
    assert_eq!(code(plugin.call::<String>("never", ())), "panic");
}

#[test]
fn required_entry_points_are_checked_at_load() {
    let engine = Engine::builder().entry_point::<(&mut Account, f64), ()>("update");
    let engine = engine.entry_point::<(), String>("name").build().unwrap();
    let refused = engine.compile("mod.loz", "pub fn update(a: Account, dt: Int) {}").unwrap_err();
    assert_eq!(
        refused.diagnostics().iter().map(|it| it.code()).collect::<Vec<_>>(),
        ["type", "name"]
    );
    let source = r#"pub fn update(a: &Account, dt: Float) {} pub fn name() -> String { "m" }"#;
    assert!(engine.compile("mod.loz", source).unwrap().has_function("name"));
}

#[test]
fn needs_can_be_read_before_granting() {
    let script =
        engine().compile("n.loz", "needs a: Account; needs b: &Bus; needs c: List<Int>;").unwrap();
    let needs =
        script.needs().iter().map(|it| (it.name(), it.type_text(), it.resource(), it.is_view()));
    let expected = [
        ("a", "Account", Some("Account"), false),
        ("b", "&Bus", Some("Bus"), true),
        ("c", "List<Int>", None, false),
    ];
    assert!(needs.eq(expected));
}

#[test]
fn only_public_data_can_be_read() {
    let Plugin { mut store, instance } = Plugin::new(r#"pub let names = ["a"]; let secret = 1;"#);
    assert_eq!(instance.get::<Vec<String>>(&mut store, "names").unwrap(), ["a"]);
    assert_says(instance.get::<i64>(&mut store, "names"), "type", "`List<String>`");
    assert_says(instance.get::<i64>(&mut store, "secret"), "name", "private");
    assert_says(instance.get::<i64>(&mut store, "name"), "name", "did you mean `names`?");
}

#[test]
fn main_is_optional_and_its_err_is_a_failure() {
    let run = |source| {
        let Plugin { mut store, instance } = Plugin::new(source);
        let result = instance.run_main(&mut store);
        Plugin { store, instance }.assert_no_leak();
        result
    };
    assert_eq!([code(run("")), code(run("fn main() -> Result<Int> { Ok(1) }"))], ["ok", "ok"]);
    assert_says(run(r#"fn main() -> Result<()> { Err("no disk") }"#), "error", "no disk");
    assert_eq!(code(run("fn main(n: Int) {}")), "type");
}

#[test]
fn eval_checks_its_type_before_it_runs() {
    let engine = Engine::new();
    assert_eq!(engine.eval::<i64>("1 + 2").unwrap(), 3);
    assert_eq!(code(engine.eval::<()>("let n = 1;")), "ok");
    assert_eq!(code(engine.eval::<i64>("let n = 1;")), "type");
    assert_eq!(code(engine.eval::<String>("[1][1]")), "type");
}

#[test]
fn a_failure_has_its_place_and_a_backtrace() {
    let mut plugin = Plugin::new(
        "fn inner(n: Int) -> Int {\n    10 / n\n}\npub fn outer() -> Int { inner(0) + 1 }",
    );
    let error = plugin.call::<i64>("outer", ()).unwrap_err();
    let diagnostic = &error.diagnostics()[0];
    assert_eq!(
        (diagnostic.severity(), diagnostic.line(), diagnostic.column()),
        (Severity::Error, Some(2), Some(5))
    );
    assert!(diagnostic.notes()[0].contains("in outer at plugin.loz:4:"));
    assert!(
        error.to_string().starts_with("error[arithmetic]:")
            && error.render(true).contains('\u{1b}')
    );
}

#[test]
fn a_diagnostic_is_one_line_of_json_whatever_it_says() {
    let error =
        Engine::new().eval::<()>(r#"panic("a \"b\" \\ \n \u{1b} \u{2028} é")"#).unwrap_err();
    let line = error.diagnostics()[0].to_json();
    assert!(!line.contains(['\n', '\u{1b}', '\u{2028}']));
    let json: serde_json::Value = serde_json::from_str(&line).unwrap();
    assert_eq!(json["message"], error.diagnostics()[0].message());
    assert_eq!(
        (&json["code"], &json["line"], &json["help"]),
        (&"panic".into(), &1.into(), &().into())
    );
}

#[derive(Debug, PartialEq)]
struct Exit(i64);

impl std::fmt::Display for Exit {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "exit {}", self.0)
    }
}

#[test]
fn a_host_function_ends_the_call_with_its_own_error() {
    let exit = |status: i64| -> Result<(), Abort> { Err(Abort::new(Exit(status))) };
    let engine = builder().function("exit", exit).build().unwrap();
    let source = "pub fn run(a: Account) { attempt(|_| a.with_sub(|_| exit(3))); }";
    let error = Plugin::on(&engine, source).call::<()>("run", (&mut account(0),)).unwrap_err();
    assert_eq!((error.code(), error.downcast_ref()), ("host", Some(&Exit(3))));
    assert_eq!(error.diagnostics()[0].message(), "in `exit`: exit 3");
}

#[test]
fn a_spent_limit_ends_the_call_whatever_the_function_returns() {
    let engine = Engine::builder()
        .function("work", |units: u64, context: Context<'_>| context.charge(units).is_ok())
        .function("room", |context: Context<'_>, bytes: usize| context.reserve(bytes).is_ok())
        .function("dawdle", || std::thread::sleep(Duration::from_millis(20)));
    let mut plugin = Plugin::on(
        &engine.build().unwrap(),
        "pub fn run(units: Int, bytes: Int) -> Bool { work(units) && room(bytes) } pub fn slow() { dawdle(); }",
    );
    plugin.store.set_limits(Limits::default().with_fuel(1000).with_memory(1 << 20));
    assert_eq!(code(plugin.call::<bool>("run", (2000, 0))), "fuel");
    assert_eq!(code(plugin.call::<bool>("run", (0, 2 << 20))), "memory");
    assert!(plugin.call::<bool>("run", (500, 1 << 10)).unwrap());
    assert!((500..520).contains(&plugin.store.fuel_used()));
    plugin.store.set_limits(Limits::default().with_time(Duration::from_millis(1)));
    assert_eq!(code(plugin.call::<()>("slow", ())), "timeout");
}

#[test]
fn output_goes_where_the_host_says_and_may_fail() {
    let engine = Engine::new();
    let script = engine.compile("p.loz", r#"print("a\nb"); print(());"#).unwrap();
    let mut store = Store::new(&engine);
    let (sender, lines) = std::sync::mpsc::channel();
    store.on_print(move |line| sender.send(line.to_string()).unwrap());
    store.instantiate(&script, Grants::new()).unwrap();
    assert_eq!(lines.try_iter().collect::<Vec<_>>(), ["a", "b", "()"]);
    drop(lines);
    assert_says(store.instantiate(&script, Grants::new()), "host", "panicked");

    store.set_output(io::Cursor::new([0; 1]));
    let error = store.instantiate(&script, Grants::new()).unwrap_err();
    assert_eq!(error.output_error().map(io::Error::kind), Some(io::ErrorKind::WriteZero));
}
