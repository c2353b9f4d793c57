//! Plain data with methods, constants and operators, and the types of other crates.

use std::borrow::Cow;
use std::collections::HashMap;
use std::net::IpAddr;
use std::num::NonZeroU16;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread::ThreadId;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use lozenge::tooling::{Analysis, CompletionKind};
use lozenge::{Abort, CompileOptions, Engine, EngineBuilder, FromScript, HostFunction, Result};

use crate::asynchronous::{block_on, pause};
use crate::fixtures::{Plugin, assert_says, code};

#[derive(Clone, Copy, Debug, Default, PartialEq, lozenge::Data)]
#[lozenge(methods)]
pub struct Vec2 {
    pub x: f64,
    pub y: f64,
}

#[lozenge::methods]
impl Vec2 {
    /// Away from the ground.
    const UP: Vec2 = Vec2 { x: 0.0, y: 1.0 };
    const AXES: i64 = 2;

    fn new(x: f64, y: f64) -> Self {
        Vec2 { x, y }
    }

    fn length(&self) -> f64 {
        self.x.hypot(self.y)
    }

    /// Returns the old length.
    fn normalise(&mut self) -> Result<f64, Abort> {
        let length = self.length();
        if length == 0.0 {
            return Err(Abort::new("it has no direction"));
        }
        *self = self.scale(1.0 / length);
        Ok(length)
    }

    fn clear(&mut self) {
        *self = Vec2::default();
    }

    #[lozenge(operator = "+")]
    fn plus(self, other: Vec2) -> Vec2 {
        Vec2::new(self.x + other.x, self.y + other.y)
    }

    #[lozenge(operator = "*")]
    fn scale(self, by: f64) -> Vec2 {
        Vec2::new(self.x * by, self.y * by)
    }

    #[lozenge(operator = "*")]
    fn dot(&self, other: &Vec2) -> f64 {
        self.x * other.x + self.y * other.y
    }

    #[lozenge(operator = "*")]
    fn times(by: f64, vector: Vec2) -> Vec2 {
        vector.scale(by)
    }

    #[lozenge(operator = "-")]
    fn reversed(self) -> Vec2 {
        self.scale(-1.0)
    }
}

#[derive(Clone, Debug, PartialEq)]
struct Money(i64);

#[lozenge::opaque]
impl Money {
    const CENT: Self = Money(1);
    const IN_A_EURO: i64 = 100;

    fn euros(&self) -> i64 {
        self.0 / Money::IN_A_EURO
    }

    #[lozenge(operator = "*")]
    fn times(self, count: i64) -> Money {
        Money(self.0 * count)
    }
}

#[lozenge::remote(fields(start: i128, end: i128), name = "Window", wrapper = Window)]
impl Range<i128> {
    const ALL: Self = 0..100;
    fn is_empty(&self) -> bool;

    fn grow(&mut self, mut by: i128) {
        by *= 2;
        self.end += by;
    }

    #[lozenge(operator = "+")]
    fn shifted(self, by: i128) -> Self {
        self.start + by..self.end + by
    }
}

#[lozenge::remote(name = "Saturating")]
impl std::num::Saturating<u8> {
    const MAX: Self;
    #[lozenge(operator = "+")]
    fn add(self, other: Self) -> Self;

    fn get(self) -> u8 {
        self.0
    }
}

#[lozenge::remote]
impl ThreadId {}

#[lozenge::remote(with = u16)]
impl NonZeroU16 {}

#[lozenge::remote(with = String)]
impl log::Level {}

#[derive(Debug, PartialEq, lozenge::Data)]
struct Pane {
    rows: Vec<Range<i128>>,
    port: Option<NonZeroU16>,
    #[lozenge(with = String)]
    filter: log::LevelFilter,
}

#[lozenge::function]
fn threads() -> HashMap<ThreadId, (log::Level, Range<i128>)> {
    HashMap::from([(std::thread::current().id(), (log::Level::Warn, 1..2))])
}

fn builder() -> EngineBuilder {
    let builder = Engine::builder().audit(true).data::<Vec2>().data::<Money>().data::<Pane>();
    builder
        .function("is_here", |id: &ThreadId| *id == std::thread::current().id())
        .function("is_loud", |level: log::Level| level <= log::Level::Warn)
        .function("unwrapped", |n: std::num::Saturating<u8>| n.0)
        .export::<threads>()
}

/// The value of `body`, which must be the same with the optimiser on and off.
#[track_caller]
fn value<T: FromScript + PartialEq + std::fmt::Debug>(ty: &str, body: &str) -> T {
    let [first, second] = [builder(), builder().audit(false).optimise(false)].map(|builder| {
        let source = format!("pub fn f() -> {ty} {{ {body} }}");
        let mut plugin = Plugin::on(&builder.build().unwrap(), &source);
        let value = plugin.call::<T>("f", ()).unwrap();
        plugin.assert_no_leak();
        value
    });
    assert_eq!(first, second);
    first
}

fn compile(source: &str) -> Result<lozenge::Script> {
    builder().build()?.compile("plugin.loz", source)
}

#[test]
fn a_value_has_both_fields_and_methods() {
    let body = "let mut v = Vec2::UP; v.x = 3.0; v.y *= 4.0; (v.length(), Vec2::UP.x)";
    assert_eq!(value::<(f64, f64)>("(Float, Float)", body), (5.0, 0.0));
}

#[test]
fn operators_and_defaults_can_wait_for_an_async_function() {
    let source = r#"
        struct Trail { steps: List<Vec2>, name: String }
        impl Trail {
            fn default() -> Trail { Trail { steps: [later(Vec2::UP)], name: "new" } }
            fn add(self, step: Vec2) -> Trail { Trail { steps: [self.steps, [later(step)]].concat(), ..self } }
        }
        pub fn f() -> (List<Vec2>, Float) {
            let mut trails = [Trail { name: "one", .. }];
            trails[0] += -later(Vec2::UP) + 3.0 * later(Vec2::UP);
            trails[0].steps[0] *= later(Vec2::UP) * later(Vec2::new(0.0, 4.0));
            (trails[0].steps, later(Vec2::UP) / 2.0)
        }
    "#;
    let later = async |vector: Vec2| {
        pause().await;
        vector
    };
    let divide = async |vector: Vec2, by: f64| {
        pause().await;
        vector.y / by
    };
    for optimise in [true, false] {
        let divide = HostFunction::new_async("Vec2::divide", divide).operator("/");
        let builder = builder().optimise(optimise).async_function("later", later).declare(divide);
        let mut plugin = Plugin::on(&builder.build().unwrap(), source);
        let call = plugin.instance.call_async::<(Vec<Vec2>, f64)>(&mut plugin.store, "f", ());
        assert_eq!(block_on(call).unwrap(), (vec![Vec2::new(0.0, 4.0), Vec2::new(0.0, 2.0)], 0.5));
        assert_eq!(code(plugin.call::<(Vec<Vec2>, f64)>("f", ())), "host");
        plugin.assert_no_leak();
    }
}

#[test]
fn a_method_can_change_its_receiver() {
    let body = "let mut vs = [Vec2::new(0.0, 2.0), Vec2::UP]; let old = vs;
        vs[1].clear(); (vs[0].normalise(), vs[0].y, vs[1].y, old[0].y)";
    assert_eq!(
        value::<(f64, f64, f64, f64)>("(Float, Float, Float, Float)", body),
        (2.0, 1.0, 0.0, 2.0)
    );
    assert_eq!(code(compile("let v = Vec2::UP; v.clear();")), "immutable");

    let source = "pub let mut v = Vec2::UP * 0.0; pub fn f() { v.normalise(); }";
    let mut plugin = Plugin::on(&builder().build().unwrap(), source);
    assert_says(plugin.call::<()>("f", ()), "host", "no direction");
    assert_eq!(plugin.instance.get::<Vec2>(&mut plugin.store, "v").unwrap(), Vec2::default());
    plugin.assert_no_leak();
}

#[test]
fn an_operator_is_chosen_by_both_operands() {
    let body = "let v = Vec2::new(1.0, 2.0); -(v * 2.0 + 3.0 * v) * (v * v)";
    assert_eq!(value::<Vec2>("Vec2", body), Vec2::new(-25.0, -50.0));
    let body = "let add = |a| a + Vec2::UP; [Vec2::UP].fold(add(Vec2::UP), |a, b| a + b).y";
    assert_eq!(value::<f64>("Float", body), 3.0);
    assert_eq!(value::<i64>("Int", "let mut m = Money::CENT * 50; m *= 6; m.euros()"), 3);

    assert_says(compile("print(Vec2::UP * 2);"), "type", "has `Vec2 * Float`, `Vec2 * Vec2`");
    assert_says(compile("print(Vec2::UP / 2.0);"), "type", "not on `Vec2`");
    assert_says(compile("let mut v = Vec2::UP; v *= v;"), "type", "Float");
    assert_says(compile("let v = Vec2::UP; v += v;"), "immutable", "not `mut`");
    assert_eq!(code(compile("Vec2::UP += Vec2::UP;")), "immutable");
    assert_says(compile("let f = |a| a * Vec2::UP;"), "type", "must be known");
}

#[test]
fn operators_work_in_forked_branches() {
    let engine = builder().audit(false).build().unwrap();
    let source =
        "fn sum(n: Int) -> Vec2 { let mut v = Vec2::UP; for _ in 1..n { v += Vec2::UP; } v }
        let (a, b) = par(|| sum(20000), || sum(30000)); (a + b).y";
    assert_eq!(engine.eval::<f64>(source).unwrap(), 50000.0);
}

#[test]
fn a_literal_constant_can_stand_in_a_pattern() {
    let builder = builder().constant("LIMIT", -3).constant("keys::QUIT", "q\n\"");
    let engine = builder.build().unwrap();
    let source = r#"let a = match 2 { LIMIT => 0, Vec2::AXES => 1, _ => 2 };
        a + LIMIT + match "q\n\"" { keys::QUIT => 10, _ => 20 }"#;
    assert_eq!(engine.eval::<i64>(source).unwrap(), 8);
    let checker = Engine::builder().definitions("app.lozd", &engine.definitions()).build().unwrap();
    assert_eq!(checker.definitions(), engine.definitions());
    checker.compile("plugin.loz", &format!("{source};")).unwrap();

    assert_says(compile("match Vec2::UP { Vec2::UP => {} _ => {} }"), "type", "guard");
    assert_eq!(code(compile("print(Money::IN_A_EURO);")), "name");
    assert_eq!(engine.eval::<i64>("const LIMIT = 1; LIMIT").unwrap(), 1);
}

#[test]
fn definitions_have_constants_and_operators() {
    let text = builder().build().unwrap().definitions();
    for expected in [
        "// lozenge definitions 2\n",
        "    /// Away from the ground.\n    const UP: Vec2;\n    const AXES: Int = 2;\n",
        "    fn normalise(&mut self) -> Float;\n",
        "    operator * fn times(by: Float, vector: Vec2) -> Vec2;\n",
    ] {
        assert!(text.contains(expected), "{text}");
    }
    let source = "let mut v = 2.0 * Vec2::UP; v += -v; v.clear(); v.y";
    let checker = Engine::builder().definitions("app.lozd", &text).build().unwrap();
    assert_eq!(code(checker.eval::<f64>(source)), "grant");
    let application = builder().definitions("app.lozd", &text).build().unwrap();
    assert_eq!(application.eval::<f64>(source).unwrap(), 0.0);
}

#[test]
fn a_wrong_operator_or_constant_is_refused_by_build() {
    let build = |function: HostFunction| builder().declare(function).build();
    let first = |name| HostFunction::new(name, |a: Vec2, _: Vec2| a);
    build(first("Vec2::first").operator("/")).unwrap();
    assert_says(build(first("Vec2::first").operator("+")), "name", "already a `+`");
    assert_says(build(first("Vec2::first").operator("<")), "type", "not one of the operators");
    assert_says(build(first("first").operator("/")), "type", "must belong to the type");
    assert_says(build(first("Vec2::first").changes_self()), "type", "returns a pair");
    let lone = HostFunction::new("Vec2::lone", |a: Vec2| a).operator("/");
    assert_says(build(lone), "type", "two operands");
    let account = HostFunction::constant("ACCOUNT", || crate::fixtures::account(1));
    assert_says(build(account), "type", "plain data");
}

#[test]
fn another_crates_type_crosses_without_a_mirror() {
    let body = "let mut w = Window::ALL + 1; w.grow(2); w.start -= 1;
        assert(!w.is_empty()); assert(Window { start: 1, end: 1 }.is_empty()); w";
    assert_eq!(value::<Window>("Window", body).0, 0..105);
    let body = "(Saturating::MAX + Saturating::MAX).get() + unwrapped(Saturating::MAX)";
    assert_eq!(value::<i64>("Int", body), 255 + 255);
    let body = r#"let all = threads(); let id = all.keys()[0];
        is_here(id) && all[id].0 == "WARN" && all[id].1.end == 2 && !is_loud("info")"#;
    assert!(value::<bool>("Bool", body));

    let pane =
        value::<Pane>("Pane", r#"Pane { rows: [Window::ALL], port: Some(80), filter: "off" }"#);
    let rows = std::iter::once(0..100).collect();
    assert_eq!(pane, Pane { rows, port: NonZeroU16::new(80), filter: log::LevelFilter::Off });
}

#[test]
fn a_resource_can_have_a_field_of_another_crates_type() {
    #[derive(lozenge::Fields)]
    struct Screen {
        pub rows: Range<i128>,
        pub levels: Vec<log::Level>,
        #[lozenge(read_only)]
        pub port: NonZeroU16,
    }

    #[lozenge::resource(fields)]
    impl Screen {}

    let engine = builder().resource::<Screen>().build().unwrap();
    let source =
        r#"pub fn f(s: Screen) { s.rows += s.port; s.rows.grow(1); s.levels.push("info"); }"#;
    let mut screen = Screen { rows: 0..2, levels: Vec::new(), port: NonZeroU16::MIN };
    Plugin::on(&engine, source).call::<()>("f", (&mut screen,)).unwrap();
    assert_eq!((screen.rows, screen.levels), (1..5, vec![log::Level::Info]));
    assert_eq!(code(engine.compile("a.loz", "pub fn f(s: Screen) { s.port = 2; }")), "immutable");
}

#[test]
fn a_borrowed_value_of_another_crate_is_copied() {
    #[lozenge::function]
    fn widest(windows: &[Range<i128>]) -> Option<&Range<i128>> {
        windows.iter().max_by_key(|it| it.end - it.start)
    }

    async fn later(window: Range<i128>) -> Range<i128> {
        window
    }

    let engine = builder().export::<widest>().async_function("later", later).build().unwrap();
    let source = "widest([Window { start: 1, end: 2 }, Window::ALL]).unwrap()";
    assert_eq!(engine.eval::<Window>(source).unwrap().0, 0..100);
    assert!(engine.definitions().contains("fn later(argument1: Window) -> Window;"));
}

#[test]
fn the_editor_knows_constants_operators_and_nested_modules() {
    let engine = builder().constant("game::keys::QUIT", "q").build().unwrap();
    let source = "let v = Vec2::UP.plus(Vec2::UP); print(game::keys::QUIT);";
    let analysis = Analysis::new(&engine, "a.loz", source, CompileOptions::new());
    let at = |word: &str| source.find(word).unwrap();
    let hover = |word| analysis.hover(at(word)).unwrap().markdown;
    assert!(hover("UP").contains("const UP: Vec2\n```\n\nAway from the ground."));
    assert!(hover("plus").contains("operator + fn plus(self, other: Vec2) -> Vec2"));
    let offered = |word: &str| {
        let mut all = analysis.completions(at(word)).into_iter();
        all.find(|it| it.name == word).map(|it| it.kind)
    };
    let (constant, module) = (Some(CompletionKind::Constant), Some(CompletionKind::Module));
    assert_eq!(["UP", "game", "keys", "QUIT"].map(offered), [constant, module, module, constant]);
}

#[test]
fn a_conversion_error_names_the_field() {
    #[derive(lozenge::Data)]
    struct Screen {
        panes: Vec<Pane>,
    }

    let engine = builder().data::<Screen>().build().unwrap();
    let read = |fields| {
        engine.eval::<Screen>(&format!("Screen {{ panes: [Pane {{ rows: [], {fields} }}] }}"))
    };
    assert_says(
        read(r#"port: Some(70000), filter: "off""#),
        "host",
        "`Screen.panes.port`: 70000 is out",
    );
    assert_says(read(r#"filter: "loud""#), "host", r#"`Screen.panes.filter`: cannot read "loud""#);
    assert_eq!(read(r#"filter: "off""#).unwrap().panes.len(), 1);
}

#[test]
fn times_paths_addresses_and_pointers_cross() {
    #[lozenge::function]
    fn trimmed(text: &str) -> Cow<'_, str> {
        text.trim().into()
    }

    let engine = Engine::builder()
        .export::<trimmed>()
        .function("later", |time: SystemTime, by: Duration| time + by)
        .function("parent", |path: &Path| path.parent().map(Path::to_owned))
        .function("is_local", |address: IpAddr| address.is_loopback())
        .function("shared", |items: Arc<Vec<i64>>, text: Cow<'static, str>| (items, text))
        .build()
        .unwrap();
    let time = engine.eval::<SystemTime>("later(-1.0, 2.5)").unwrap();
    assert_eq!(time, UNIX_EPOCH + Duration::from_millis(1500));
    assert_eq!(engine.eval::<PathBuf>(r#"parent("a/b").unwrap()"#).unwrap(), Path::new("a"));
    assert!(
        engine
            .eval::<bool>(r#"is_local("::1") && shared([1], trimmed(" x")) == ([1], "x")"#)
            .unwrap()
    );
    assert_says(engine.eval::<Duration>("-1.0"), "host", "out of range for a duration");
    assert_says(engine.eval::<SystemTime>("0.0 / 0.0"), "host", "out of range for a time");
    assert_says(engine.eval::<IpAddr>(r#""here""#), "host", "invalid IP address");
}

#[test]
fn a_range_crosses_as_either_kind_of_rusts() {
    let engine = Engine::builder()
        .function("cut", |text: &str, span: Range<usize>| text.get(span).map(String::from))
        .function("closed", |span: std::ops::RangeInclusive<i32>| span)
        .build()
        .unwrap();
    let source = r#"(cut("abcd", 1..3), cut("abcd", 1..=3), closed(1..3).to_list())"#;
    let expected = (Some("bc".to_string()), Some("bcd".to_string()), vec![1_i64, 2]);
    assert_eq!(engine.eval::<(_, _, _)>(source).unwrap(), expected);
    assert_eq!(engine.eval::<Range<u64>>("2..=Int::MAX").unwrap(), 2..1 << 63);
    assert_says(engine.eval::<Option<String>>(r#"cut("a", -1..1)"#), "host", "-1 is out of range");
    assert_says(engine.eval::<Range<i64>>("0..=Int::MAX"), "host", "out of range for `i64`");
}

#[test]
fn a_script_is_told_how_to_define_an_operator_that_a_hosts_type_lacks() {
    let error = compile("let debt = -Money::CENT;").unwrap_err();
    let help = "to define `-`, give the type a method `fn neg(self) -> Money`";
    assert_eq!(error.diagnostics()[0].help(), Some(help));
    let source =
        "impl Money { fn neg(self) -> Money { self * -1 } } (-(Money::CENT * 200)).euros()";
    assert_eq!(builder().build().unwrap().eval::<i64>(source).unwrap(), -2);
}

#[test]
fn an_operand_may_have_context_in_its_name() {
    #[derive(Clone, lozenge::Data)]
    #[lozenge(methods)]
    struct ContextSize(i64);

    #[lozenge::methods]
    impl ContextSize {
        #[lozenge(operator = "-")]
        fn flipped(self, _context: lozenge::Context<'_>) -> ContextSize {
            ContextSize(-self.0)
        }

        #[lozenge(operator = "+")]
        fn plus(self, other: ContextSize, _context: lozenge::Context<'_>) -> ContextSize {
            ContextSize(self.0 + other.0)
        }
    }

    let engine = Engine::builder().data::<ContextSize>().build().unwrap();
    assert_eq!(engine.eval::<i64>("(ContextSize(5) + -ContextSize(2)).0").unwrap(), 3);
}
