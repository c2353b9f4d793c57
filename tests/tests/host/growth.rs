//! A host's second release, with the plugins that were written for its first.

use std::collections::HashMap;
use std::fmt;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use lozenge::{
    Callback, Engine, EngineBuilder, Grants, Handler, Limits, Result, Script, Store, Value,
};

use crate::asynchronous::block_on;
use crate::fixtures::{Account, Plugin, account, assert_says, code};

#[derive(Clone, Debug, PartialEq, lozenge::Data)]
#[lozenge(default)]
struct Settings {
    tab: u8,
    theme: Option<String>,
    autosave: Duration,
}

impl Default for Settings {
    fn default() -> Settings {
        Settings { tab: 4, theme: Some("dark".into()), autosave: Duration::from_secs(60) }
    }
}

#[derive(Debug, PartialEq, lozenge::Data)]
struct Note {
    text: String,
    colour: Option<String>,
    #[deprecated = "notes have no size"]
    size: Option<i64>,
}

#[derive(Debug, PartialEq, lozenge::Data)]
#[lozenge(non_exhaustive)]
enum Event {
    Opened,
    Typed { key: char, repeats: Option<u8> },
}

#[lozenge::function(name = "editor::ui::notify")]
fn notify(text: String, times: Option<usize>, suffix: Option<&str>) -> String {
    text.repeat(times.unwrap_or(1)) + suffix.unwrap_or_default()
}

/// Shows a message.
#[lozenge::function(name = "editor::alert")]
#[deprecated(since = "0.2.0", note = "use `ui::notify`")]
fn alert(text: String) -> String {
    text
}

trait Interest {
    fn accrue(&mut self, percent: i64);
}

#[lozenge::resource(group = Savings)]
impl Interest for Account {
    fn accrue(&mut self, percent: i64) {
        self.balance += self.balance * percent / 100;
    }
}

#[lozenge::methods(group = Reading)]
impl Note {
    fn words(&self) -> usize {
        self.text.split(' ').count()
    }
}

fn builder() -> EngineBuilder {
    let builder = crate::fixtures::builder().data::<Settings>().data::<Event>();
    builder.export::<notify>().export::<alert>().export::<Savings>().export::<Reading>()
}

fn engine() -> Engine {
    builder().build().unwrap()
}

/// Compiles against the application and against its definitions, which must agree.
#[track_caller]
fn compile(source: &str) -> Result<Script> {
    let checker = Engine::builder().definitions("app.lozd", &engine().definitions());
    let [own, defined] =
        [engine(), checker.build().unwrap()].map(|it| it.compile("old.loz", source));
    let shown = |it: &Result<Script>| format!("{:?}", it.as_ref().map(|it| it.warnings().len()));
    assert_eq!(shown(&own), shown(&defined));
    own
}

#[test]
fn a_struct_with_a_default_may_lack_fields() {
    let expected = Settings { tab: 2, ..Settings::default() };
    for source in ["Settings { tab: 2 }", "Settings { tab: 2, .. }"] {
        assert_eq!(engine().eval::<Settings>(source).unwrap(), expected);
        compile(&format!("let Settings {{ tab }} = {source}; print(tab);")).unwrap();
    }
    assert_eq!(engine().eval::<Settings>("Settings { .. }").unwrap(), Settings::default());
}

#[test]
fn an_option_field_may_be_left_out() {
    assert_eq!(engine().eval::<Note>(r#"Note { text: "a" }"#).unwrap().colour, None);
    let typed = engine().eval::<Event>(r#"Event::Typed { key: "k" }"#).unwrap();
    assert_eq!(typed, Event::Typed { key: 'k', repeats: None });
    compile(r#"let Note { text } = Note { text: "a", .. }; print(text);"#).unwrap();

    assert_says(compile("print(Note { colour: None });"), "type", "is missing `text`\n");
    assert_says(compile("print(Note { .. });"), "type", "`Note::default()`");
    assert_says(compile("fn f(n: Note) { let Note { colour } = n; }"), "pattern", "`text`");
    assert_eq!(code(compile("struct Own { a: Option<Int> } print(Own {});")), "type");
}

#[test]
fn a_trailing_option_argument_may_be_left_out() {
    let source = r#"use editor::ui;
        editor::ui::notify("a") + ui::notify("b", Some(2)) + ui::notify("c", None, Some("!"))"#;
    assert_eq!(engine().eval::<String>(source).unwrap(), "abbc!");
    assert_says(compile("editor::ui::notify();"), "type", "takes 1 to 3 arguments, not 0");
    assert_eq!(code(compile("fn own(a: Option<Int>) {} own();")), "type");
    assert_says(compile(r#"editor::gui::notify("a");"#), "name", "no member `gui`");
}

#[test]
fn a_match_on_an_open_enum_needs_a_wildcard() {
    let matching = |rest| {
        compile(&format!(
            "pub fn f(e: Event) -> Int {{ match e {{ Event::Opened => 1, Event::Typed {{ key: _ }} => 2, {rest} }} }}"
        ))
    };
    assert_says(matching(""), "pattern", "the host may add variants to `Event`");
    assert!(matching("_ => 3").unwrap().warnings().is_empty());
}

#[test]
fn a_deprecated_member_gives_a_warning_with_its_note() {
    let source = r#"print(editor::alert("a")); print(Note { text: "b", size: None }.size);"#;
    let script = compile(source).unwrap();
    let warnings: Vec<_> = script.warnings().iter().map(|it| (it.code(), it.help())).collect();
    let (alert, size) = (Some("use `ui::notify`"), Some("notes have no size"));
    assert_eq!(warnings, [("deprecated", alert), ("deprecated", size), ("deprecated", size)]);
    assert!(compile(r#"print(Note { text: "b" });"#).unwrap().warnings().is_empty());
}

#[test]
fn members_can_be_added_in_groups() {
    let source = r#"pub fn f(a: Account) -> Int { a.accrue(10); a.balance() + Note { text: "a b" }.words() }"#;
    let mut plugin = Plugin::on(&engine(), source);
    assert_eq!(plugin.call::<i64>("f", (&mut account(100),)).unwrap(), 112);
    assert_eq!(crate::fixtures::verdict("pub fn f(a: Account) { a.accrue(10); }"), "type");
    assert_says(builder().export::<Savings>().build(), "name", "`Account::accrue`");
}

#[test]
fn an_entry_point_may_take_only_its_first_parameters() {
    type Hook<'a> = (&'a mut Account, i64, &'a mut Account, String, Value);
    let engine = builder().entry_point::<Hook<'_>, ()>("tick").build().unwrap();
    let source = "pub fn tick(a: Account, n: Int) { a.add(n); } pub fn other(n: Int) {}";
    let (mut plugin, mut own, mut other) = (Plugin::on(&engine, source), account(0), account(0));
    plugin.call::<()>("tick", (&mut own, 2, &mut other, "a".repeat(99), Value::Int(1))).unwrap();
    let tick = plugin.instance.function::<Hook<'_>, ()>(&plugin.store, "tick").unwrap();
    tick.call(&mut plugin.store, (&mut own, 3, &mut other, "b", Value::Unit)).unwrap();
    assert_eq!(own.balance, 5);

    assert_eq!(code(plugin.call::<()>("other", (1, 2))), "type");
    assert_eq!(code(plugin.call::<()>("tick", (&mut own,))), "type");
    assert_eq!(code(engine.compile("a.loz", "pub fn tick(n: Int) {}")), "type");
    plugin.assert_no_leak();
}

#[test]
fn an_optional_entry_point_is_checked_if_it_is_there() {
    let engine = builder().optional_entry_point::<(i64,), i64>("on_save").build().unwrap();
    let hook = |source| {
        let Plugin { mut store, instance } = Plugin::on(&engine, source);
        let hook = instance.optional_function::<(i64,), i64>(&store, "on_save").unwrap();
        hook.map(|hook| hook.call(&mut store, (1,)).unwrap())
    };
    assert_eq!(hook("pub fn on_save() -> Int { 7 }"), Some(7));
    assert_eq!(hook("fn on_save() {} on_save();"), None);
    assert_eq!(code(engine.compile("a.loz", "pub fn on_save(s: String) {}")), "type");

    let checker = Engine::builder().definitions("app.lozd", &engine.definitions());
    for engine in [engine, checker.build().unwrap()] {
        let misspelt = engine.compile("a.loz", "pub fn onsave() {}").unwrap();
        assert_eq!(misspelt.warnings()[0].help(), Some("did you mean `on_save`?"));
        assert!(engine.compile("a.loz", "pub fn load() {}").unwrap().warnings().is_empty());
    }
}

#[test]
fn an_optional_need_is_none_unless_it_is_granted() {
    let mut store = Store::new(&engine());
    let own = store.insert(account(5));
    let viewing = "needs a: Option<&Account>; match a { Some(a) => a.balance(), None => -1 }";
    assert_eq!(store.eval::<i64>(viewing, Grants::new()).unwrap(), -1);
    for grants in [
        Grants::new().view("a", own),
        Grants::new().with("a", own),
        Grants::new().with("a", Some(own)),
    ] {
        assert_eq!(store.eval::<i64>(viewing, grants).unwrap(), 5);
    }
    assert_eq!(code(store.eval::<i64>(viewing, Grants::new().with("a", 1))), "grant");

    let changing = "needs a: Option<Account>; a.unwrap().add(1);";
    assert_says(
        store.eval::<()>(changing, Grants::new().view("a", own)),
        "grant",
        "Option<&Account>",
    );
    store.eval::<()>(changing, Grants::new().with("a", own)).unwrap();
    let both = "needs a: Option<Account>; needs b: Account;";
    assert_eq!(
        code(store.eval::<()>(both, Grants::new().with("a", own).with("b", own))),
        "overlap"
    );
    assert_eq!(store.remove(own).unwrap().balance, 6);
    assert_eq!(store.live_objects(), 0);
}

#[test]
fn an_old_plugin_adapts_in_an_async_call() {
    type Hook<'a> = (&'a mut Account, i64, &'a mut Account, String);
    let source = r#"
        needs bonus: Option<Int>;
        needs spare: Option<Account>;
        let start = spare.map_or(0, |it| it.add_later(1)) + bonus.unwrap_or(2);
        pub fn tick(a: Account, n: Int) -> (Settings, Note) {
            let settings = Settings { tab: a.add_later(start + n), .. };
            (settings, Note { text: repeat_later(f"{a.add_later(0)}") })
        }
    "#;
    let repeat_later = async |text: String, times: Option<usize>| {
        crate::asynchronous::pause().await;
        text.repeat(times.unwrap_or(2))
    };
    for (optimise, is_granted, tab) in [(true, false, 5), (true, true, 14), (false, true, 14)] {
        let builder = builder().optimise(optimise).async_function("repeat_later", repeat_later);
        let engine = builder.entry_point::<Hook<'_>, (Settings, Note)>("tick").build().unwrap();
        let (script, mut store) = (engine.compile("old.loz", source).unwrap(), Store::new(&engine));
        let spare = store.insert(account(0));
        let granted = Grants::new().with("bonus", 10).with("spare", spare);
        let grants = if is_granted { granted } else { Grants::new() };
        let instance = block_on(store.instantiate_async(&script, grants)).unwrap();

        let arguments = (&mut account(0), 3, &mut account(0), "a".repeat(99));
        let call = instance.call_async::<(Settings, Note)>(&mut store, "tick", arguments);
        let (settings, note) = block_on(call).unwrap();
        assert_eq!(settings, Settings { tab, ..Settings::default() });
        assert_eq!((note.text, note.colour), (format!("{tab}{tab}"), None));
        store.remove(spare).unwrap();
        Plugin { store, instance }.assert_no_leak();
    }
}

#[test]
fn eval_keeps_to_its_limits() {
    let limits = Limits::default().with_fuel(1000);
    let count = |n: i64| {
        let source = "needs n: Int; let mut sum = 0; for i in 0..n { sum += i; } sum";
        engine().eval_with::<i64>(source, Grants::new().with("n", n), limits)
    };
    assert_eq!(count(4).unwrap(), 6);
    assert_eq!(code(count(100_000)), "fuel");
}

#[derive(Default, lozenge::Data)]
#[lozenge(default, methods)]
struct Keymap {
    keys: HashMap<String, Handler<(&'static mut Account,)>>,
    inner: Vec<Keymap>,
}

#[lozenge::methods]
impl Keymap {
    fn count(self) -> usize {
        self.keys.len()
    }
}

#[test]
fn a_struct_can_bring_handlers_to_the_host() {
    let kept = Arc::new(Mutex::new(Vec::new()));
    let keep = kept.clone();
    let bind = move |map: Keymap| keep.lock().unwrap().push(map);
    let engine = builder().function("bind", bind).build().unwrap();
    let source = r#"
        let mut presses = 0;
        pub fn keymap() -> Keymap {
            Keymap { keys: #{ "a": |it: Account| { presses += 1; it.add(presses); } }, inner: [] }
        }
        bind(Keymap { inner: [keymap()] });
        assert(keymap().count() == 1);
    "#;
    let (mut plugin, mut own) = (Plugin::on(&engine, source), account(0));
    let maps =
        [plugin.call::<Keymap>("keymap", ()).unwrap(), kept.lock().unwrap()[0].inner.remove(0)];
    maps.iter().for_each(|map| map.keys["a"].call(&mut plugin.store, (&mut own,)).unwrap());
    assert_eq!(own.balance, 3);

    let thief = r#"Keymap { keys: #{ "a": |_: Account| loan.add(1) }, inner: [] }"#;
    let binding = format!("pub fn f(loan: Account) {{ bind({thief}); }}");
    assert_eq!(code(engine.compile("a.loz", &binding)), "escape");
    let counting = format!("pub fn f(loan: Account) -> Int {{ ({thief}).count() }}");
    assert_eq!(code(engine.compile("a.loz", &counting)), "escape");
    let mut plugin =
        Plugin::on(&engine, &format!("pub fn f(loan: Account) -> Keymap {{ {thief} }}"));
    assert_eq!(code(plugin.call::<Keymap>("f", (&mut own,))), "escape");

    let giving = || Keymap { keys: HashMap::new(), inner: Vec::new() };
    assert_says(builder().function("give", giving).build(), "type", "returns a handle, a handler");
    let asking = |ask: Callback<'_, (), Keymap>| ask.call(()).is_ok();
    assert_says(builder().function("ask", asking).build(), "type", "through a `Callback`");
}

#[test]
fn an_error_can_be_data() {
    #[derive(lozenge::Data)]
    enum Plain {
        Missing(String),
    }

    #[derive(lozenge::Data)]
    #[lozenge(error)]
    struct Marked(i64);

    #[derive(lozenge::Data)]
    struct Printed(i64);

    impl fmt::Display for Marked {
        fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            write!(f, "marked {}", self.0)
        }
    }

    impl fmt::Display for Printed {
        fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            write!(f, "printed {}", self.0)
        }
    }

    #[lozenge::function]
    fn plain(name: String) -> Result<i64, Plain> {
        Err(Plain::Missing(name))
    }

    #[lozenge::function]
    fn marked() -> Result<i64, Marked> {
        Err(Marked(1))
    }

    #[lozenge::function]
    fn printed() -> Result<i64, Printed> {
        Err(Printed(2))
    }

    let engine =
        builder().export::<plain>().export::<marked>().export::<printed>().build().unwrap();
    let source = r#"(plain("a"), marked(), printed()) == (Err(Plain::Missing("a")), Err(Marked(1)), Err("printed 2"))"#;
    assert!(engine.eval::<bool>(source).unwrap());
}

#[test]
fn a_definitions_file_holds_a_script_to_the_entry_points() {
    #[derive(lozenge::Data)]
    struct Tree {
        children: Vec<Tree>,
    }

    let plain =
        Engine::builder().entry_point::<(&mut Account, &Account, Tree), Option<i64>>("tick");
    for (version, builder) in [(1, plain.clone()), (2, plain.constant("ONE", 1_i64))] {
        let engine = builder.optional_entry_point::<(Value,), ()>("load").build().unwrap();
        let definitions = engine.definitions();
        assert!(definitions.starts_with(&format!("// lozenge definitions {version}\n")));
        let checker = Engine::builder().definitions("app.lozd", &definitions).build().unwrap();
        assert_eq!(checker.definitions(), definitions);
        let tick =
            |parameters: &str| format!("pub fn tick({parameters}) -> Option<Int> {{ None }}");
        let own = |field: &str| {
            format!(
                "struct Own {{ {field}: List<Own> }} {}",
                tick("a: Account, b: &Account, t: Own")
            )
        };
        for (source, verdict) in [
            (tick("a: Account, b: &Account, t: Tree"), "ok"),
            (tick("a: &Account") + "pub fn load(n: Int) {}", "ok"),
            (own("children"), "ok"),
            (own("kids"), "type"),
            (tick("a: Account, b: Account"), "type"),
            (tick("a: Int"), "type"),
            (tick("") + "pub fn load(n: Int, more: Int) {}", "type"),
            ("pub fn tick() -> Option<Float> { None }".into(), "type"),
            ("pub fn load() {}".into(), "name"),
        ] {
            let verdicts = [&engine, &checker].map(|it| code(it.compile("a.loz", &source)));
            assert_eq!(verdicts, [verdict; 2], "{source}");
        }
    }
}
