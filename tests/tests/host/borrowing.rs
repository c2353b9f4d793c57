//! The fields and the parts of a resource that has a lifetime parameter.

use std::borrow::Cow;
use std::net::Ipv4Addr;

use lozenge::{Engine, Result};

use crate::asynchronous::{block_on, pause};
use crate::fixtures::{Plugin, code};

#[derive(Default, lozenge::Fields)]
struct Unit {
    pub hp: i64,
}

#[lozenge::resource(fields)]
impl Unit {
    async fn rest(&mut self) {
        pause().await;
        self.hp += 10;
    }
}

#[derive(Default)]
#[lozenge::resource]
struct World {
    pub units: Vec<Unit>,
}

#[lozenge::resource]
struct Panel<'a> {
    pub lines: &'a mut Vec<String>,
}

#[derive(lozenge::Fields)]
struct Frame<'a> {
    pub dt: f64,
    pub world: &'a mut World,
    pub before: &'a World,
    pub score: &'a mut i64,
    pub title: &'a str,
    pub label: Cow<'a, str>,
    pub weights: &'a [f64],
    pub seen: &'a Vec<i64>,
    pub spares: &'a mut [Unit],
    pub panel: Panel<'a>,
    #[lozenge(with = String)]
    pub server: Ipv4Addr,
}

#[lozenge::resource(fields)]
impl<'a> Frame<'a> {
    #[lozenge(view = "unit_ref")]
    fn unit(&mut self, index: usize) -> Option<&mut Unit> {
        self.world.units.get_mut(index)
    }

    #[lozenge(skip)]
    fn unit_ref(&self, index: usize) -> Option<&Unit> {
        self.world.units.get(index)
    }

    fn old(&self, index: usize) -> Option<&'a Unit> {
        self.before.units.get(index)
    }

    fn panel_named(&mut self, name: &str) -> Option<&mut Panel<'a>> {
        (name == self.title).then_some(&mut self.panel)
    }

    #[lozenge(get)]
    fn hero(&mut self) -> &mut Unit {
        &mut self.world.units[0]
    }

    fn slower(&mut self) -> &mut Self {
        self.dt /= 2.0;
        self
    }

    fn after(&self, prefix: &str) -> Option<&str> {
        self.title.strip_prefix(prefix)
    }

    fn clear(&mut self) {
        self.world.units.clear();
    }
}

#[lozenge::function]
fn gap(one: &Unit, other: &Unit) -> i64 {
    one.hp - other.hp
}

fn engine() -> Engine {
    Engine::builder().resource::<Frame>().export::<gap>().build().unwrap()
}

/// What the host lends to a frame.
#[derive(Default)]
struct State {
    world: World,
    before: World,
    score: i64,
    seen: Vec<i64>,
    spares: [Unit; 1],
    lines: Vec<String>,
}

impl State {
    fn new() -> State {
        let world = || World { units: vec![Unit { hp: 5 }, Unit { hp: 3 }] };
        State { world: world(), before: world(), seen: vec![7, 8], ..State::default() }
    }

    fn frame(&mut self) -> Frame<'_> {
        Frame {
            dt: 1.0,
            world: &mut self.world,
            before: &self.before,
            score: &mut self.score,
            title: "main",
            label: "fast".into(),
            weights: &[0.5],
            seen: &self.seen,
            spares: &mut self.spares,
            panel: Panel { lines: &mut self.lines },
            server: Ipv4Addr::UNSPECIFIED,
        }
    }

    fn run(&mut self, body: &str) -> Result<String> {
        let source =
            format!("pub fn f(frame: Frame) -> String {{ let r = {{ {body} }}; f\"{{r}}\" }}");
        let mut plugin = Plugin::on(&engine(), &source);
        let result = plugin.call("f", (&mut self.frame(),));
        plugin.assert_no_leak();
        result
    }
}

#[test]
fn a_field_stands_for_what_it_borrows() {
    let mut state = State::new();
    let body = r#"
        frame.dt *= 4.0;
        frame.score += frame.before.units[1].hp + frame.seen[1];
        for unit in frame.world.units { unit.hp += 1; }
        frame.spares[0].hp = 9;
        frame.panel.lines.push(frame.title + frame.label);
        frame.server = "10.0.0.1";
        f"{frame.dt} {frame.weights} {frame.server}"
    "#;
    assert_eq!(state.run(body).unwrap(), "4.0 [0.5] 10.0.0.1");
    assert_eq!((state.score, state.world.units[1].hp, state.spares[0].hp), (11, 4, 9));
    assert_eq!(state.lines, ["mainfast"]);
}

#[test]
fn accessors_give_parts() {
    let mut state = State::new();
    let body = r#"
        let second = frame.unit(1).unwrap();
        second.hp -= frame.old(0).unwrap().hp;
        frame.hero.hp += 1;
        frame.panel_named("main").unwrap().lines.push(frame.after("ma").unwrap());
        (gap(frame.unit(0).unwrap(), second), frame.slower().slower().dt, frame.dt)
    "#;
    assert_eq!(state.run(body).unwrap(), "(8, 0.25, 0.25)");
    assert_eq!(state.lines, ["in"]);
    assert_eq!(
        code(state.run("let unit = frame.unit(0).unwrap(); frame.clear(); unit.hp")),
        "stale"
    );
}

#[test]
fn what_is_shared_stays_unchanged_and_no_part_outlives_the_loan() {
    let engine = engine();
    let verdict = |source: &str| code(engine.compile("mod.loz", source));
    for (change, expected) in [
        ("frame.world.units[0].hp = 1", "ok"),
        ("frame.before.units[0].hp = 1", "immutable"),
        ("frame.old(0).unwrap().hp = 1", "immutable"),
        ("frame.title = \"other\"", "immutable"),
        ("frame.seen.push(1)", "immutable"),
    ] {
        assert_eq!(verdict(&format!("fn f(frame: Frame) {{ {change}; }}")), expected, "{change}");
    }
    assert_eq!(verdict("fn f(frame: &Frame) { frame.panel.lines.push(\"\"); }"), "immutable");
    assert_eq!(verdict("fn f(frame: &Frame) { frame.panel.lines.len(); }"), "ok");
    for part in ["frame.panel", "frame.world"] {
        let keeps = |value: &str| {
            format!("let mut kept = None; pub fn f(frame: Frame) {{ kept = Some({value}); }}")
        };
        assert_eq!(verdict(&keeps(part)), "escape");
    }
    let source = "pub fn f(frame: Frame) -> World^frame { frame.world }";
    let mut plugin = Plugin::on(&engine, source);
    let kept = plugin.call::<lozenge::Handle<World>>("f", (&mut State::new().frame(),));
    assert_eq!(code(kept), "escape");
}

#[test]
fn a_part_is_used_across_a_wait_and_in_either_side_of_a_par() {
    let mut state = State::new();
    let source = "pub fn f(frame: Frame) { let hero = frame.hero; hero.rest(); hero.hp += 1; }";
    let Plugin { mut store, instance } = Plugin::on(&engine(), source);
    block_on(instance.call_async::<()>(&mut store, "f", (&mut state.frame(),))).unwrap();
    let body = "let hero = frame.hero; par(|| (0..100000).sum(), || hero.hp).1";
    assert_eq!(state.run(body).unwrap(), "16");
}

#[test]
fn a_definitions_file_has_the_fields() {
    let text = engine().definitions();
    assert!(text.contains("get fn panel(self) -> Panel^self;"), "{text}");
    let copy = Engine::builder().definitions("host.lozd", &text).build().unwrap();
    assert_eq!(copy.definitions(), text);
}
