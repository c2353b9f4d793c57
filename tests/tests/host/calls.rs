//! Host functions that call kept handlers at once.

use std::sync::{Arc, LazyLock, Mutex};
use std::thread::ThreadId;

use lozenge::{
    Abort, Calls, Engine, EngineBuilder, Grants, Handle, Handler, Instance, Limits, Result, Store,
};
use lozenge_tests::run::{Engines, Way, despite_qualifiers};

use crate::fixtures::{Account, account, code};

type Command = Handler<(&'static mut Editor,)>;

#[derive(Default)]
struct Editor {
    commands: Vec<(String, Command)>,
    log: Vec<String>,
}

#[lozenge::resource]
impl Editor {
    fn say(&mut self, text: String) {
        self.log.push(text);
    }

    fn command(&mut self, name: String, body: Handler<(&'static mut Editor,)>) {
        self.commands.push((name, body));
    }

    fn run(&mut self, calls: Calls<'_>, name: &str) -> Result<(), Abort> {
        let found = self.commands.iter().rfind(|command| command.0 == name);
        let command = found.ok_or_else(|| Abort::new("there is no such command"))?.1.clone();
        Ok(calls.call(&command, (self,))?)
    }
}

/// It goes on after a handler has failed, and notes the code.
#[derive(Default)]
struct Events {
    handlers: Vec<Handler<(i64,)>>,
    failures: Mutex<Vec<String>>,
    threads: Mutex<Vec<ThreadId>>,
}

#[lozenge::resource(sync)]
impl Events {
    fn on(&mut self, handler: Handler<(i64,)>) {
        self.handlers.push(handler);
    }

    fn emit(&self, calls: Calls<'_>, event: i64) {
        for error in self.handlers.iter().filter_map(|it| calls.call(it, (event,)).err()) {
            self.failures.lock().unwrap().push(error.code().into());
        }
    }

    fn pause(&self) {
        std::thread::sleep(std::time::Duration::from_millis(20));
        self.threads.lock().unwrap().push(std::thread::current().id());
    }
}

#[derive(Default)]
struct Window {
    events: Events,
    editor: Editor,
}

#[lozenge::resource(sync)]
impl Window {
    fn events(&self) -> &Events {
        &self.events
    }

    fn editor(&mut self) -> &mut Editor {
        &mut self.editor
    }

    fn on(&mut self, handler: Handler<(i64,)>) {
        self.events.on(handler);
    }
}

fn builder() -> EngineBuilder {
    Engine::builder().resource::<Editor>().resource::<Events>().resource::<Account>()
}

static ENGINES: LazyLock<Engines> = LazyLock::new(|| Engines::new(builder()));

const PRELUDE: &str = "needs events: Events; needs editor: Editor; needs bank: Account;
    fn apart(a: Top^fresh, b: Top^fresh) {}\n";

struct App {
    engine: Engine,
    store: Store,
    events: Handle<Events>,
    editor: Handle<Editor>,
    bank: Handle<Account>,
    printed: Arc<Mutex<Vec<String>>>,
}

impl App {
    fn new(way: Way) -> App {
        App::on(ENGINES.get(way))
    }

    fn on(engine: &Engine) -> App {
        let (engine, printed) = (engine.clone(), Arc::<Mutex<Vec<String>>>::default());
        let (mut store, lines) = (Store::new(&engine), printed.clone());
        store.on_print(move |line| lines.lock().unwrap().push(line.into()));
        let (events, editor) = (store.insert(Events::default()), store.insert(Editor::default()));
        App { engine, bank: store.insert(account(0)), store, events, editor, printed }
    }

    fn grants(&self) -> Grants {
        let grants = Grants::new().with("events", self.events).with("editor", self.editor);
        grants.with("bank", self.bank)
    }

    fn load(&mut self, source: &str) -> Result<Instance> {
        let script = self.engine.compile("plugin.loz", &format!("{PRELUDE}{source}"))?;
        self.store.instantiate(&script, self.grants())
    }

    fn printed(&self) -> String {
        self.printed.lock().unwrap().join(" ")
    }

    fn failures(&self) -> Vec<String> {
        self.store.get(self.events).unwrap().failures.lock().unwrap().clone()
    }
}

#[track_caller]
fn prints(source: &str, expected: &str) {
    for way in Way::ALL {
        let mut app = App::new(way);
        let plugin = app.load(source).unwrap_or_else(|error| panic!("{way:?}: {error}"));
        assert_eq!((&*app.printed(), app.failures()), (expected, vec![]), "{way:?}");
        app.store.remove(plugin).unwrap();
        assert_eq!(app.store.live_objects(), 3, "{way:?}");
    }
}

#[track_caller]
fn verdict(source: &str) -> &'static str {
    let compiled = ENGINES.get(Way::Audited).compile("plugin.loz", &format!("{PRELUDE}{source}"));
    code(compiled)
}

#[test]
fn a_command_runs_a_command() {
    let mut app = App::new(Way::Audited);
    let source = r#"
        editor.command("save", |editor| editor.say("saved"));
        editor.command("quit", |editor| { editor.run("save"); editor.say("bye"); });
        editor.run("quit");"#;
    app.load(source).unwrap();
    assert_eq!(app.store.get(app.editor).unwrap().log, ["saved", "bye"]);
}

#[test]
fn a_handler_may_view_what_the_function_views() {
    prints(
        "events.on(|n| { print(n); if n > 0 { events.emit(n - 1); } }); events.emit(2);",
        "2 1 0",
    );
}

#[test]
fn a_part_may_run_handlers() {
    let engine = builder().resource::<Window>().audit(true).build().unwrap();
    let mut store = Store::new(&engine);
    let window = store.insert(Window::default());
    let mut load = |source: &str| {
        let script = engine.compile("plugin.loz", &format!("needs window: Window; {source}"))?;
        store.instantiate(&script, Grants::new().with("window", window))
    };
    let counts = load(
        "pub let mut seen = []; \
        window.on(|n| { seen.push(n); if n > 0 { window.events().emit(n - 1); } }); window.events().emit(2);",
    );
    load(r#"window.editor().command("own", |editor| editor.say("ran")); window.editor().run("own");"#).unwrap();
    load(r#"window.editor().command("greedy", |_| window.on(|_| {}));"#).unwrap();
    assert_eq!(code(load(r#"window.editor().run("greedy");"#)), "overlap");
    assert_eq!(counts.unwrap().get::<Vec<i64>>(&mut store, "seen").unwrap(), [2, 1, 0]);
    assert_eq!(store.get(window).unwrap().editor.log, ["ran"]);
}

#[test]
fn no_value_is_cached_or_borrowed_across_the_call() {
    let source = r#"
        let mut n = 1;
        let mut names = [f"a{n}", f"b{n}"];
        let cell = Ref([f"c{n}"]);
        events.on(|k| { n += k; names = [f"x{n}"]; *cell = [f"y{n}"]; });
        fn reads() {
            let (before, first, held) = (n, names[0], cell[0]);
            events.emit(1);
            print(f"{before} {n} {first} {names[0]} {held} {cell[0]}");
            for name in names { events.emit(1); print(name); }
            names[0] = { events.emit(1); "z" };
            print(names[0]);
        }
        reads();"#;
    prints(source, "1 2 a1 x2 c1 y2 x2 z");
}

#[test]
fn a_handler_may_replace_the_variable_that_an_argument_came_from() {
    let source = r#"
        let mut name = "sa" + "ve".repeat(1);
        editor.command("save", |_| { name = "".repeat(2); print("ran"); });
        fn go() { editor.run(name); print(name.len()); }
        go();"#;
    prints(source, "ran 0");
}

/// Each program lends or separates something around a call of `emit`. `@` stands for what a handler
/// uses: with the first word it is refused, and with the second accepted.
const RIVALS: &[(&str, [&str; 2])] = &[
    ("events.on(|_| { @ += 1; }); bump(&mut a);", ["a", "b"]),
    ("fn touch(n: Int) { @ += 1; } events.on(touch); bump(&mut a);", ["a", "b"]),
    (
        "let mut later = || {}; events.on(|_| later()); later = || { @ += 1; }; bump(&mut a);",
        ["a", "b"],
    ),
    ("fn keep(f: fn(Int)) { events.on(f); } keep(|_| { @ += 1; }); bump(&mut a);", ["a", "b"]),
    ("events.on(|_| { @ += 1; }); let emit = || events.emit(0); during(&mut a, emit);", ["a", "b"]),
    ("events.on(|_| { @.push(1); }); xs.retain(|x| { events.emit(x); true });", ["xs", "ys"]),
    ("events.on(|_| { *@ += 1; }); bump(&mut *c);", ["c", "d"]),
    (
        "events.on(|_| { *@ += 1; }); fn alone(r: Ref<Int>^fresh) { events.emit(0); } alone(c);",
        ["c", "d"],
    ),
    ("events.on(|_| { @ += 1; }); par(|| events.emit(0), || { a += 1; });", ["a", "b"]),
];

fn rival(template: &str, word: &str) -> String {
    let shared = "let mut a = 0; let mut b = 0; let mut xs = [1]; let mut ys = [1];
        let c = Ref(0); let d = Ref(0);
        fn bump(n: &mut Int) { events.emit(0); *n += 1; }
        fn during(n: &mut Int, f: fn()) { f(); }\n";
    shared.to_owned() + &template.replace('@', word)
}

#[test]
fn the_call_is_refused_while_what_a_handler_uses_is_lent() {
    for (template, [refused, accepted]) in RIVALS {
        assert_eq!(verdict(&rival(template, refused)), "overlap", "{template}");
        prints(&rival(template, accepted), "");
    }
}

#[test]
fn the_audit_notices_each_of_those_without_the_checker() {
    for (template, [refused, _]) in RIVALS {
        let (mut app, source) = (App::new(Way::Audited), rival(template, refused));
        let modules = lozenge::Modules::new();
        let analysis =
            app.engine.analyse("plugin.loz", &(PRELUDE.to_owned() + &source), &modules, false);
        let script = despite_qualifiers(&app.engine, analysis).unwrap();
        assert_eq!(code(app.store.instantiate(&script, app.grants())), "audit", "{template}");
    }
}

#[test]
fn a_function_that_a_pub_item_gives_counts_as_a_handler() {
    let givers = [
        "pub fn make() -> fn(Int) { |_| { @ += 1; } }",
        "pub let hook = |n: Int| { @ += 1; };",
        "pub let mut hook = |n: Int| {}; fn set() { hook = |_| { @ += 1; }; }",
        "pub fn all() -> List<Option<fn(Int)>> { fn inner(n: Int) { @ += 1; } [Some(inner)] }",
        "struct Keys { save: fn() } pub fn keys() -> Keys { Keys { save: || { @ += 1; } } }",
        "pub fn nested() -> fn() -> fn() { || || { @ += 1; } }",
    ];
    for giver in givers {
        let verdicts =
            ["a", "b"].map(|word| verdict(&rival(&format!("{giver} bump(&mut a);"), word)));
        assert_eq!(verdicts, ["overlap", "ok"], "{giver}");
    }
    assert_eq!(verdict(&rival("pub fn plain() -> Int { @ } bump(&mut a);", "a")), "ok");
}

#[test]
fn a_handler_cannot_lend_its_own_state_while_it_may_run_again() {
    let makers = [
        "{ let mut n = 0; events.on(move |_| { @ }); }",
        "fn start() { let r = Ref(0); events.on(move |_| { let mut n = 0; bump(&mut *r); }); }",
        "pub fn make() -> fn(Int) { let mut n = 0; |_| { @ } }",
        "let hook = { let mut n = 0; |k: Int| { @ } }; events.on(hook);",
    ];
    for maker in makers {
        assert_eq!(verdict(&rival(maker, "bump(&mut n);")), "overlap", "{maker}");
        let copied = rival(
            &maker.replace("bump(&mut *r);", "@"),
            "let mut copy = n; bump(&mut copy); n = copy;",
        );
        assert_eq!(verdict(&copied), "ok", "{maker}");
    }
}

#[test]
fn the_handlers_are_a_location_even_if_the_script_has_none() {
    assert_eq!(verdict("par(|| events.emit(0), || editor.run(\"save\"));"), "overlap");
    assert_eq!(verdict("par(|| events.emit(0), || editor.say(\"save\"));"), "ok");
    assert_eq!(verdict("let f: (fn())^editor = || editor.run(\"save\");"), "qualifier");
    assert_eq!(verdict("let f: (fn())^{editor, host} = || editor.run(\"save\");"), "ok");
}

#[test]
fn a_handler_cannot_name_what_the_function_changes() {
    assert_eq!(verdict(r#"editor.command("a", |_| editor.say("a")); editor.run("a");"#), "overlap");
}

#[test]
fn a_handler_cannot_run_before_its_variables_exist() {
    let early =
        "fn show(n: Int) { print(later); } events.on(show); events.emit(0); let later = [1];";
    assert_eq!(verdict(early), "uninitialized");
}

#[test]
fn a_granted_function_may_run_the_handlers() {
    let source = "needs save: fn(); fn saving(n: &mut Int) { save(); } \
                  events.on(|_| { @ += 1; }); saving(&mut a);";
    assert_eq!(["a", "b"].map(|word| verdict(&rival(source, word))), ["overlap", "ok"]);
}

#[test]
fn a_function_of_another_instance_is_not_separate_from_the_handlers() {
    let mut app = App::new(Way::Audited);
    let other = app.load("pub let emit = || events.emit(0); pub let quiet = || {};").unwrap();
    let source = "let mut n = 0; events.on(|_| { n += 1; });
        fn during(n: &mut Int, f: fn()) { f(); }
        pub fn go(f: (fn())^fresh) { during(&mut n, f); }";
    let plugin = app.load(source).unwrap();
    let verdicts = ["emit", "quiet"].map(|name| {
        let given: Handler<()> = other.get(&mut app.store, name).unwrap();
        code(plugin.call::<()>(&mut app.store, "go", (given,)))
    });
    assert_eq!(verdicts, ["overlap", "ok"]);
}

#[test]
fn an_argument_must_be_separate_from_what_a_handler_has_captured() {
    let mut app = App::new(Way::Audited);
    let source = "pub fn make(account: Account) -> fn(Int) { |n| account.add(n) }
        pub fn audit(account: Account) { events.emit(1); }";
    let plugin = app.load(source).unwrap();
    let [held, free] = [(); 2].map(|()| app.store.insert(account(0)));
    let handler = plugin.call(&mut app.store, "make", (held,)).unwrap();
    app.store.get_mut(app.events).unwrap().handlers.push(handler);
    let verdicts = [held, free].map(|it| code(plugin.call::<()>(&mut app.store, "audit", (it,))));
    assert_eq!(verdicts, ["overlap", "ok"]);
}

#[test]
fn handlers_of_other_instances_run_and_fail_by_themselves() {
    for way in Way::ALL {
        let mut app = App::new(way);
        app.load("events.on(|n| { bank.add(n); print(f\"first {n}\"); });").unwrap();
        app.load("events.on(|n| panic(\"no\")); events.on(|n| events.on(|_| {}));").unwrap();
        let gone = app.load("events.on(|n| print(\"gone\"));").unwrap();
        app.store.remove(gone).unwrap();
        app.load("events.emit(5); print(bank.balance());").unwrap();
        assert_eq!(app.printed(), "first 5 5");
        assert_eq!(app.failures(), ["panic", "host", "stale"]);
    }
}

#[test]
fn a_failure_that_the_function_passes_on_keeps_its_code_and_its_place() {
    let mut app = App::new(Way::Optimised);
    app.load("editor.command(\"bad\", |_| {\n panic(\"at last\") });").unwrap();
    let error = app.load("editor.run(\"bad\");").unwrap_err();
    assert_eq!(error.code(), "panic");
    assert!(error.to_string().contains("panic(\"at last\")"), "{error}");
}

#[test]
fn a_spent_limit_cannot_be_ignored() {
    for (handler, expected) in [("events.emit(0)", "depth"), ("loop {}", "fuel")] {
        let mut app = App::new(Way::Optimised);
        app.store.set_limits(Limits::default().with_fuel(100_000));
        let source =
            format!("for _ in 0..2 {{ events.on(|_| {handler}); }} events.emit(0); print(1);");
        assert_eq!(code(app.load(&source)), expected);
        assert_eq!((app.printed(), app.store.live_objects()), (String::new(), 3));
    }
}

#[test]
fn a_reload_runs_the_old_handlers_until_it_has_succeeded() {
    let mut app = App::new(Way::Audited);
    let source = "pub let mut n = 0; events.on(|k| { n += k; }); events.emit(1);";
    let plugin = app.load(source).unwrap();
    let script = app.store.script(plugin).unwrap().clone();
    app.store.reload(plugin, &script, app.grants()).unwrap();
    app.load("events.emit(10);").unwrap();
    assert_eq!(plugin.get::<i64>(&mut app.store, "n").unwrap(), 12);
    assert_eq!(app.failures(), ["stale"]);
}

#[test]
fn a_par_with_a_side_that_runs_handlers_is_not_forked() {
    let here = std::thread::current().id();
    let pars = [
        ("par(|| { editor.run(\"a\"); }, || events.pause());", false),
        ("par(|| events.pause(), || { editor.run(\"a\"); });", false),
        ("both(|| { editor.run(\"a\"); }, || events.pause());", false),
        ("par(|| events.pause(), || events.pause()); editor.run(\"a\");", true),
    ];
    for (par, may_fork) in pars {
        let mut app = App::new(Way::Forked);
        app.load("editor.command(\"a\", |_| events.pause());").unwrap();
        let source = "let events: &Events = events; fn both(a: (fn())^fresh, b: (fn())^fresh) { par(a, b); }";
        app.load(&format!("{source} {par}")).unwrap();
        let threads = app.store.get(app.events).unwrap().threads.lock().unwrap();
        assert!(threads.len() >= 2 && (may_fork || threads.iter().all(|&it| it == here)), "{par}");
    }
}

#[test]
fn nor_is_one_whose_side_has_taken_such_a_function_out_of_its_cell() {
    let engine = builder().threads(3).build().unwrap();
    let spin = "for n in 0..400_000 { total += n; }";
    for left in [
        format!("let f = slot; slot = || {{}}; {spin} f();"),
        "let f = slot; slot = || {}; for n in 0..20_000 { par(|| n, || n); } f();".into(),
        format!("slot = || {{ slot = || {{}}; {spin} editor.run(\"a\"); }}; slot();"),
    ] {
        let mut app = App::on(&engine);
        app.load("editor.command(\"a\", |_| events.pause());").unwrap();
        // The first offer of a store is looked at before its left side begins, and the next is not.
        let source = format!(
            "let mut total = 0; let mut slot = || editor.run(\"a\");
            par(|| editor.run(\"a\"), || 0);
            par(|| {{ {left} }}, || events.pause());"
        );
        app.load(&source).unwrap();
        let threads = app.store.get(app.events).unwrap().threads.lock().unwrap();
        assert_eq!(*threads, [std::thread::current().id(); 3], "{left}");
    }
}

#[test]
fn handlers_run_under_an_async_call() {
    let mut app = App::new(Way::Optimised);
    let source = "let mut n = 0; events.on(|k| { for _ in 0..k { n += 1; } });
        pub fn go() -> Int { events.emit(100_000); n }";
    let plugin = app.load(source).unwrap();
    let call = plugin.call_async::<i64>(&mut app.store, "go", ());
    assert_eq!(crate::asynchronous::block_on(call).unwrap(), 100_000);
}

#[test]
fn a_handle_is_passed_only_if_no_script_holds_it() {
    type Visitor = Handler<(&'static mut Account,)>;
    let target = Arc::new(Mutex::new(None::<Handle<Account>>));
    let known = target.clone();
    let visit = move |calls: Calls<'_>, visitor: Visitor| -> Result<(), Abort> {
        let handle = known.lock().unwrap().unwrap();
        Ok(calls.call(&visitor, (handle,))?)
    };
    let engine = builder().audit(true).function("visit", visit).build().unwrap();
    let source = "pub fn go(mine: Account) -> Int { visit(|it| it.add(1)); mine.balance() }";
    let mut store = Store::new(&engine);
    let plugin =
        store.instantiate(&engine.compile("a.loz", source).unwrap(), Grants::new()).unwrap();
    let [visited, other] = [(); 2].map(|()| store.insert(account(0)));
    *target.lock().unwrap() = Some(visited);
    let verdicts = [visited, other].map(|it| code(plugin.call::<i64>(&mut store, "go", (it,))));
    assert_eq!((verdicts, store.get(visited).unwrap().balance), (["overlap", "ok"], 1));
}

#[test]
fn definitions_and_reach_show_it() {
    let text = ENGINES.get(Way::Optimised).definitions();
    assert!(text.starts_with("// lozenge definitions 2\n"));
    assert!(text.contains("    reentrant fn run(self, name: String);\n"), "{text}");
    let engine = Engine::builder().definitions("app.lozd", &text).build().unwrap();
    assert_eq!(engine.definitions(), text);
    let lends = PRELUDE.to_owned() + &rival(RIVALS[0].0, "a");
    assert_eq!(code(engine.compile("plugin.loz", &lends)), "overlap");

    let source = PRELUDE.to_owned() + "events.on(|n| bank.add(n)); pub fn go() { events.emit(1); }";
    let analysis = lozenge::tooling::Analysis::new(
        &engine,
        "plugin.loz",
        &source,
        lozenge::CompileOptions::new(),
    );
    let go = analysis.entry_points().into_iter().find(|point| point.name == "go").unwrap();
    assert_eq!(go.reaches.iter().map(|it| &*it.name).collect::<Vec<_>>(), ["events", "bank"]);
}

#[test]
fn a_session_checks_a_line_with_the_handlers_of_all_earlier_ones() {
    let app = App::new(Way::Optimised);
    let grants = app.grants();
    let mut session = lozenge::Session::new(app.store, grants, Box::new(lozenge::Modules::new()));
    for line in [PRELUDE, "let mut n = 0;", "events.on(|_| { n += 1; });", "events.emit(0);"] {
        session.run(line).unwrap();
    }
    session.run("fn bump(k: &mut Int) { events.emit(0); }").unwrap();
    assert_eq!(code(session.run("bump(&mut n);")), "overlap");
}

#[test]
fn the_help_says_that_a_handler_may_run() {
    let helps = [
        (RIVALS[0].0, "may run a handler that uses `a`: have the host run its handlers before"),
        (
            r#"editor.command("a", |_| editor.say("a")); editor.run("a");"#,
            "a handler that names `editor`",
        ),
        ("pub fn make() -> fn() { let mut n = 0; || bump(&mut n) }", "work on a copy of `n`"),
    ];
    for (template, help) in helps {
        let source = PRELUDE.to_owned() + &rival(template, "a");
        let error = ENGINES.get(Way::Optimised).compile("plugin.loz", &source).unwrap_err();
        assert!(error.to_string().contains(help), "{error}");
    }
}
