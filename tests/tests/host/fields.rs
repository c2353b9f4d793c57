//! The fields and the index of a resource.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::num::{NonZeroU8, NonZeroU16};
use std::ops::Range;

use lozenge::tooling::{Analysis, CompletionKind};
use lozenge::{
    Abort, Calls, CompileOptions, DataError, Engine, EngineBuilder, Grants, Handler, HostFunction,
    Limits, Result, Store,
};

use crate::asynchronous::{block_on, pause};
use crate::fixtures::{Plugin, assert_says, code};
use crate::values::Vec2;

#[derive(Default, lozenge::Fields)]
struct Player {
    /// What is left of its life.
    pub hp: i32,
    pub position: Vec2,
    pub items: Vec<String>,
    pub trail: VecDeque<Vec2>,
    pub avatar: Vec<u8>,
    #[lozenge(read_only)]
    pub name: String,
    #[lozenge(read_only)]
    pub class: &'static str,
    #[lozenge(rename = "title")]
    pub honorific: String,
    #[lozenge(skip)]
    pub level: u8,
    password: String,
}

#[lozenge::resource(fields)]
impl Player {
    fn attack(&mut self, other: &mut Player) {
        other.hp -= 1;
    }

    fn lead(&self, other: &Player) -> i32 {
        self.hp - other.hp
    }

    fn has_password(&self) -> bool {
        !self.password.is_empty()
    }

    /// A method may have the name of a field.
    fn name(&self) -> usize {
        self.name.len()
    }

    #[lozenge(get)]
    fn rank(&self) -> u8 {
        self.level + 1
    }

    #[lozenge(set)]
    fn set_rank(&mut self, rank: u8) -> Result<(), Abort> {
        self.level = rank.checked_sub(1).ok_or_else(|| Abort::new("a rank starts at 1"))?;
        Ok(())
    }

    async fn rest(&mut self) -> i32 {
        pause().await;
        self.hp += 10;
        1
    }
}

#[derive(Default)]
struct Headers(HashMap<String, String>);

#[lozenge::resource]
impl Headers {
    #[lozenge(get_index)]
    fn header(&self, name: &str) -> Option<&str> {
        self.0.get(&name.to_lowercase()).map(String::as_str)
    }

    #[lozenge(set_index)]
    fn set_header(&mut self, name: &str, value: String) {
        self.0.insert(name.to_lowercase(), value);
    }
}

#[derive(Default, lozenge::Fields)]
struct World {
    pub gravity: f64,
    pub flags: BTreeMap<String, i64>,
    pub grid: Vec<Vec<i64>>,
    pub boss: Player,
    pub guest: Option<Player>,
    pub bots: Vec<Player>,
    #[lozenge(read_only)]
    pub ghost: Player,
    pub headers: Headers,
    pub extra: serde_json::Value,
    players: Vec<Player>,
    tiles: [Vec2; 2],
}

#[lozenge::resource(fields)]
impl World {
    fn player(&mut self, index: usize) -> Option<&mut Player> {
        self.players.get_mut(index)
    }

    fn players(&mut self) -> &mut [Player] {
        &mut self.players
    }

    fn first(&self) -> Option<&Player> {
        self.players.first()
    }

    fn clear(&mut self) {
        self.players.clear();
    }

    #[lozenge(get_index)]
    fn tile(&self, index: usize) -> Vec2 {
        self.tiles[index]
    }

    #[lozenge(set_index)]
    fn set_tile(&mut self, index: usize, tile: Vec2) {
        self.tiles[index] = tile;
    }
}

fn world() -> World {
    let players = || vec![Player::default(), Player { hp: 5, ..Player::default() }];
    World { gravity: 2.0, players: players(), bots: players(), ..World::default() }
}

fn builder() -> EngineBuilder {
    Engine::builder().resource::<World>()
}

fn engines() -> &'static [Engine; 3] {
    static ENGINES: std::sync::LazyLock<[Engine; 3]> = std::sync::LazyLock::new(|| {
        [builder().threads(2).force_forks(), builder().audit(true), builder().optimise(false)]
            .map(|builder| builder.build().unwrap())
    });
    &ENGINES
}

fn source(body: &str) -> String {
    format!(
        r#"let mut kept: List<fn()> = [];
        fn _bump(n: &mut Int) {{ n += 1; }}
        pub fn f(world: World) -> String {{ let _p = world.boss; let result = {{ {} }}; f"{{result}}" }}"#,
        body.replace("bump", "_bump").replace("P.", "_p.")
    )
}

/// Gives the body's value as text, or its error's code, on which all the engines must agree. `P` is
/// the boss.
#[track_caller]
fn run(body: &str) -> String {
    let results = engines().each_ref().map(|engine| {
        if let Err(error) = engine.compile("f.loz", &source(body)) {
            println!("{error}");
            return error.code().to_owned();
        }
        let mut plugin = Plugin::on(engine, &source(body));
        let result = plugin.call::<String>("f", (&mut world(),));
        plugin.assert_no_leak();
        result.unwrap_or_else(|error| error.code().to_owned())
    });
    assert!(results.iter().all(|it| *it == results[0]), "{body}: {results:?}");
    results[0].clone()
}

#[track_caller]
fn assert_all(cases: &[(&str, &str)]) {
    for (body, expected) in cases {
        assert_eq!(run(body), *expected, "{body}");
    }
}

#[test]
fn a_script_changes_nested_state_in_place() {
    let source = r#"pub fn update(world: World) {
        world.player(1).unwrap().hp -= 3;
        for player in world.players() {
            player.position += Vec2::UP * world.gravity;
            player.items.push("torch");
        }
        world.boss.position.x = world.first().unwrap().position.length();
        world.flags["round"] = 1;
    }"#;
    for engine in engines() {
        assert!(engine.compile("mod.loz", source).unwrap().warnings().is_empty());
        let mut world = world();
        Plugin::on(engine, source).call::<()>("update", (&mut world,)).unwrap();
        assert_eq!((world.players[1].hp, world.players[0].position.y), (2, 2.0));
        assert_eq!((world.players[1].items.len(), world.boss.position.x), (1, 2.0));
        assert_eq!(world.flags["round"], 1);
    }
}

#[test]
fn a_field_can_be_lent_to_a_name() {
    let grid = "world.grid = [[1, 2], [3]];";
    assert_all(&[
        ("let hp = &mut P.hp; *hp += 2; bump(hp); P.hp", "3"),
        (
            "let at = &mut P.position; at.x = 1.0; mem::swap(&mut at.x, &mut at.y); P.position.y",
            "1.0",
        ),
        (
            &format!(
                "{grid} for row in &mut world.grid {{ for n in row {{ *n *= 2; }} }} world.grid"
            ),
            "[[2, 4], [6]]",
        ),
        (
            &format!(
                "{grid} if let Some(row) = world.grid.last_mut() {{ row.push(4); }} world.grid"
            ),
            "[[1, 2], [3, 4]]",
        ),
        (
            r#"*world.flags.entry("a").or_insert(1) += 1; for n in world.flags.values_mut() { *n *= 3; } world.flags"#,
            r#"#{"a": 6}"#,
        ),
        (
            "for bot in &mut world.bots { bot.hp += 1; } for bot in world.bots.iter_mut() { bot.hp *= 2; } world.bots[1].hp",
            "12",
        ),
        ("let bot = &mut world.bots[1]; bot.hp += 1; world.gravity = 0.0; bot.hp", "6"),
        ("for row in &mut world.grid { row.push(world.grid.len()); }", "overlap"),
        ("let hp = &mut P.hp; world.clear(); *hp += 1;", "overlap"),
        ("mem::swap(&mut P.position.x, &mut P.position.y);", "overlap"),
        ("let name = &mut P.name;", "immutable"),
    ]);
}

#[test]
fn every_way_to_change_a_place_works() {
    assert_all(&[
        ("P.hp = 3; P.hp *= 2; bump(&mut P.hp); P.hp", "7"),
        (
            r#"P.title = "a"; P.title += "b"; P.title.push("c"); P.title = P.title + "d"; P.title"#,
            "abcd",
        ),
        ("P.position.x += 1.5; (P.position.normalise(), P.position.x)", "(1.5, 1.0)"),
        ("(P.hp, world.gravity) = (1, 3.0); (P.hp, world.gravity)", "(1, 3.0)"),
        (
            "world.grid = [[1], [3, 2]]; world.grid[1][0] += 1; world.grid[1].sort(); bump(&mut world.grid[0][0]); world.grid",
            "[[2], [2, 4]]",
        ),
        ("world.grid = [[1, 2]]; (world.grid[0].pop(), world.grid[0].len())", "(Some(2), 1)"),
        (
            "P.trail.push(Vec2::UP); P.trail[0] += Vec2::UP; P.trail[0].x = 1.0; P.trail[0].length() > 2.0",
            "true",
        ),
        ("P.rank += 2; bump(&mut P.rank); P.rank", "4"),
        (
            "world[1] += Vec2::UP; world[1].y *= 4.0; (world[1].normalise(), world[1].y)",
            "(4.0, 1.0)",
        ),
        (
            r#"world.headers["X"] = "a"; (world.headers["x"], world.headers["y"].is_none())"#,
            r#"(Some("a"), true)"#,
        ),
        ("world.extra = json::Value::Bool(true); world.extra.as_bool()", "Some(true)"),
        ("let cell = Ref(world.boss); cell.hp += 2; P.hp", "2"),
        ("fn heal<A <: Player>(a: A) { a.hp += 1; } heal(world.boss); P.hp", "1"),
    ]);
}

#[test]
fn a_field_is_a_copy_once_it_is_read() {
    assert_all(&[(
        r#"let mut items = P.items; items.push("a"); (items.len(), P.items.len())"#,
        "(1, 0)",
    )]);
}

#[test]
fn the_value_comes_first_and_the_receiver_is_evaluated_once() {
    assert_all(&[
        ("P.hp += { P.hp = 10; 1 }; P.hp", "11"),
        ("P.position += { P.position.x = 3.0; Vec2::UP }; P.position.x + P.position.y", "4.0"),
        (
            "let mut n = 0; world.players()[{ n += 1; n }].hp += 1; (n, world.players()[1].hp)",
            "(1, 6)",
        ),
        ("let mut n = 0; world.bots[{ n += 1; n }].position += Vec2::UP; n", "1"),
        (
            "world.grid = [[0]]; world.grid[0][{ world.grid[0].push(7); 0 }] = 1; world.grid",
            "[[1, 7]]",
        ),
        ("fn add(n: &mut Int, by: Int) { n += by; } add(&mut P.hp, { P.hp = 5; 1 }); P.hp", "6"),
        ("let mut sum = 0; for _ in 0..3 { sum += P.hp; world.boss.hp += 1; } sum", "3"),
    ]);
    let source = "pub fn f(world: World) { world.boss.hp += world.boss.rest(); }";
    let Plugin { mut store, instance } = Plugin::on(&engines()[0], source);
    let mut world = world();
    block_on(instance.call_async::<()>(&mut store, "f", (&mut world,))).unwrap();
    assert_eq!(world.boss.hp, 11);
}

#[test]
fn the_elements_of_a_field_behave_as_those_of_a_list_or_a_map() {
    let lists = [
        r#"X.push("a"); X.insert(0, "b"); X.insert(2, "c"); (X.remove(1), X.pop(), X.len(), X.is_empty(), X)"#,
        r#"X = ["a"]; X[0] += "b"; (X[0], X.get(0), X.get(1), X.get(-1))"#,
        "X.pop()",
        "X[0]",
        r#"X[-1] = "a""#,
        r#"X.insert(1, "a")"#,
        "X.remove(0)",
    ];
    let maps = [
        r#"(X.insert("a", 1), X.insert("a", 2), X.contains_key("a"), X.get("b"), X.len())"#,
        r#"X["a"] = 1; X["a"] += 1; (X["a"], X.remove("a"), X.remove("a"), X.is_empty())"#,
        r#"X["a"]"#,
        r#"X["a"] += 1"#,
    ];
    let kinds = [
        (&lists[..], "P.items", "List<String> = []"),
        (&maps[..], "world.flags", "Map<String, Int> = #{}"),
    ];
    for (bodies, field, local) in kinds {
        for body in bodies {
            let expected = run(&format!("let mut own: {local}; {}", body.replace('X', "own")));
            assert!(expected != "type" && expected != "syntax", "{body}");
            assert_eq!(run(&body.replace('X', field)), expected, "{body}");
        }
    }
}

#[test]
fn an_operation_on_one_element_does_not_copy_the_collection() {
    let body = r#"
        P.items.push("a"); P.items[0] = P.items[1] + P.items.pop().unwrap(); P.items.remove(P.items.len() - 1);
        world.flags["a"] = 1; world.flags["a"] += world.flags.len(); world.flags.remove("a");
        world.bots[1].hp += world.bots.len() + world.players().get(1).unwrap().hp;
        P.avatar.len() + P.avatar[0]"#;
    for engine in [&engines()[0], &engines()[2]] {
        let fuel = [10, 5000].map(|size| {
            let mut world = world();
            (world.boss.items, world.boss.avatar) = (vec!["b".into(); size], vec![0; size]);
            world.flags.extend((0..size).map(|key| (key.to_string(), 0)));
            world.bots.resize_with(size, Player::default);
            world.players.resize_with(size, Player::default);
            let mut plugin = Plugin::on(engine, &source(body));
            assert_eq!(plugin.call::<String>("f", (&mut world,)).unwrap(), size.to_string());
            plugin.store.fuel_used()
        });
        assert!(fuel[1] <= fuel[0] + 2, "{fuel:?}");
    }
}

#[test]
fn a_script_cannot_fill_the_host_through_a_field() {
    let verdict = |body: &str| {
        let mut plugin = Plugin::on(&engines()[0], &source(body));
        plugin.store.set_limits(Limits::default().with_memory(1 << 18));
        code(plugin.call::<String>("f", (&mut world(),)))
    };
    assert_eq!(verdict(r#"for _ in 0..20000 { P.items.push("torch"); }"#), "memory");
    assert_eq!(verdict(r#"for n in 0..20000 { world.flags[f"{n}"] = n; }"#), "memory");
    assert_eq!(verdict(r#"for _ in 0..20000 { P.items.push("torch"); P.items.pop(); }"#), "ok");
}

#[test]
fn a_field_that_holds_resources_gives_parts() {
    assert_all(&[
        ("world.bots[1].lead(world.bots[0]) + world.boss.lead(world.ghost)", "5"),
        ("for bot in world.bots { bot.hp += 1; } world.bots.map(|bot| bot.hp)", "[1, 6]"),
        ("world.guest.is_none()", "true"),
        ("(&world).bots[1].hp", "5"),
        ("par(|| 0, || { P.hp = 2; }); P.hp", "2"),
        ("world.boss.attack(world.bots[0])", "overlap"),
        ("kept.push(|| { P.hp = 1; })", "escape"),
        ("let p = world.player(0).unwrap(); world.clear(); p.hp = 1", "stale"),
    ]);
}

#[test]
fn what_is_read_only_cannot_be_changed() {
    for body in [
        r#"P.name = "x""#,
        r#"P.name.push("x")"#,
        r#"P.class += "x""#,
        "world.first().unwrap().hp = 1",
        "(&world).gravity = 1.0",
        "(&world).boss.hp = 1",
        r#"(&world).flags.remove("a")"#,
        "(&world)[0].x = 1.0",
        "world.ghost.hp = 1",
        "world.boss = world.boss",
        "world.bots.pop().is_some()",
        r#"world.headers["a"].take()"#,
    ] {
        assert_eq!(run(body), "immutable", "{body}");
    }
    assert_all(&[("(P.name, P.name(), P.class, P.has_password())", r#"("", 0, "", false)"#)]);
}

#[test]
fn only_the_fields_that_the_host_shows_exist() {
    assert_all(&[
        ("P.password", "type"),
        ("P.level", "type"),
        ("P.honorific", "type"),
        ("P.hp()", "type"),
    ]);
    assert_says(engines()[0].compile("f.loz", &source("P.postion")), "type", "position");
    assert_says(
        engines()[0].compile("f.loz", &source("world.player(0).hp")),
        "type",
        "`.unwrap()`",
    );
}

#[test]
fn a_habit_from_lua_gets_a_help_that_fits() {
    let habits = [
        ("world.headers.user", "type", r#"`["user"]`"#, r#"world.headers["user"]"#),
        (r#"world.flags["a"] = None"#, "type", "`remove`", r#"world.flags.remove("a")"#),
        (r#"world.boss["hp"]"#, "type", "its fields", "world.boss.hp"),
        ("2 * P.position", "type", "`Float * Vec2`", "2.0 * P.position"),
        (
            "world.player(0).unwrap() = world.boss",
            "immutable",
            "its fields",
            "world.player(0).unwrap().hp = world.boss.hp",
        ),
    ];
    for (habit, code, help, mended) in habits {
        assert_says(engines()[0].compile("f.loz", &source(habit)), code, help);
        engines()[0].compile("f.loz", &source(mended)).unwrap();
    }
}

#[test]
fn a_change_to_the_copy_of_a_field_gets_a_warning() {
    let warnings = |body| engines()[0].compile("f.loz", &source(body)).unwrap().warnings().len();
    let kept = warnings("let mut at = P.position; at.x = 3.0; P.position = at");
    assert_eq!(warnings("let mut at = P.position; at.x = 3.0"), kept + 1);
}

#[test]
fn a_value_that_the_field_refuses_leaves_it_as_it_was() {
    assert_all(&[("P.hp = 1 << 40", "host"), ("P.rank = 0", "host")]);
    let body = r#"fn half(n: &mut Int, out: CanThrow) { n += 1; out.throw("no"); }
        let _ = attempt(|out| half(&mut P.hp, out)); P.hp"#;
    assert_eq!(run(body), "0");
}

#[test]
fn a_lent_field_is_out_of_reach_with_its_whole_resource() {
    let both = "fn both(a: &mut Int, b: &mut Int) { a += b; }";
    let with = "fn with(a: &mut Int, f: fn() -> Int) { a += f(); }";
    assert_all(&[
        (&format!("{both} both(&mut P.hp, &mut P.hp)"), "overlap"),
        (&format!("{both} both(&mut P.hp, &mut world.bots[0].hp)"), "overlap"),
        (&format!("{both} let mut n = 2; both(&mut P.hp, &mut n); P.hp"), "2"),
        (&format!("{with} with(&mut P.hp, || world.bots.len())"), "overlap"),
        (&format!("{with} let n = world.bots.len(); with(&mut P.hp, || n); P.hp"), "2"),
        ("P.items.retain(|_| P.hp > 0)", "overlap"),
        ("let hp = P.hp; P.items.retain(|_| hp > 0)", "()"),
    ]);
}

#[test]
fn definitions_declare_fields_and_indexes() {
    let definitions = engines()[0].definitions();
    assert!(definitions.starts_with("// lozenge definitions 2"));
    for text in [
        "/// What is left of its life.\n    get fn hp(&self) -> Int;\n    set fn hp(self, value: Int);",
        "get fn boss(&self) -> &Player^self;\n    get fn boss(self) -> Player^self;",
        "set_index fn set_header(self, name: String, value: String);",
    ] {
        assert!(definitions.contains(text), "{definitions}");
    }
    let alone = Engine::builder().definitions("game.lozd", &definitions).build().unwrap();
    assert_eq!(alone.definitions(), definitions);
    let body =
        r#"P.items.push("a"); world.grid[0][0] += P.name(); world[0].x = 1.0; world.bots[0].hp"#;
    alone.compile("f.loz", &source(body)).unwrap();
    assert_eq!(code(alone.compile("f.loz", &source(r#"P.name = "x""#))), "immutable");
    let both = builder().definitions("game.lozd", &definitions).build().unwrap();
    assert_eq!(
        Plugin::on(&both, &source("P.hp += 1; P.hp")).call::<String>("f", (&mut world(),)).unwrap(),
        "1"
    );
    for member in
        ["get fn hp(&self, x: Int) -> Int", "set fn hp(value: Int)", "get fn hp<A>(&self) -> A"]
    {
        let text = format!("// lozenge definitions 2\nresource R;\nimpl R {{ {member}; }}");
        assert_says(
            Engine::builder().definitions("bad.lozd", &text).build(),
            "syntax",
            "must be a method",
        );
    }
}

#[test]
fn a_getter_or_a_setter_of_the_wrong_shape_is_refused() {
    let refused = [
        (
            HostFunction::new("Player::x", |_: &Player, n: i64| n).getter(),
            "type",
            "takes only `self`",
        ),
        (
            HostFunction::new("Player::x", |_: &Player, _: Calls<'_>| 0).getter(),
            "type",
            "cannot take `Calls`",
        ),
        (HostFunction::new("x", || 0).getter(), "type", "must borrow its resource"),
        (
            HostFunction::new("Player::x", |_: &mut Player, _: i64| ()).setter(),
            "type",
            "has no getter",
        ),
        (
            HostFunction::new("Player::name", |_: &mut Player, _: String| 1).setter(),
            "type",
            "must return nothing",
        ),
        (
            HostFunction::new("Player::name", |_: &mut Player, _: &Player| ()).setter(),
            "type",
            "only plain data",
        ),
        (HostFunction::new("Player::hp", |_: &Player| 0).getter(), "name", "already"),
    ];
    for (function, code, reason) in refused {
        assert_says(builder().declare(function).build(), code, reason);
    }
}

#[lozenge::remote(fields(start: i16, end: i16), name = "Shift")]
impl Range<i16> {}

#[derive(Default, lozenge::Fields)]
struct Rota {
    pub current: Range<i16>,
    pub next: Option<Range<i16>>,
    pub past: Vec<Range<i16>>,
    pub named: HashMap<String, Range<i16>>,
    #[lozenge(read_only)]
    pub day: Range<i16>,
    #[lozenge(export)]
    #[deprecated = "use `current`"]
    length: u8,
}

#[lozenge::resource(fields)]
impl Rota {}

#[test]
fn a_field_may_hold_the_type_of_another_crate() {
    let engine = Engine::builder().resource::<Rota>().build().unwrap();
    let source = r#"pub fn f(rota: Rota) {
        rota.current.end += rota.day.end;
        rota.past.push(rota.current);
        rota.past[0].start = 1;
        rota.named["late"] = rota.past[0];
        rota.next = rota.named.get("late");
    }"#;
    let mut rota = Rota { day: 0..8, ..Rota::default() };
    Plugin::on(&engine, source).call::<()>("f", (&mut rota,)).unwrap();
    assert_eq!((rota.current, rota.next), (0..8, Some(1..8)));
    let old = engine.compile("f.loz", "pub fn f(rota: Rota) { rota.length = 1; }").unwrap();
    assert_eq!(old.warnings()[0].code(), "deprecated");
}

#[derive(Default, lozenge::Fields)]
struct Arena {
    pub champion: Player,
    on_look: Option<Handler<(), i64>>,
}

#[lozenge::resource(fields)]
impl Arena {
    fn on_look(&mut self, handler: Handler<(), i64>) {
        self.on_look = Some(handler);
    }

    fn look(&self, calls: Calls<'_>) -> Result<Option<i64>, Abort> {
        Ok(self.on_look.as_ref().map(|handler| calls.call(handler, ())).transpose()?)
    }
}

#[test]
fn a_handler_reads_the_parts_of_a_resource_that_its_caller_only_views() {
    let engine = Engine::builder().resource::<Arena>().build().unwrap();
    let source = "needs arena: Arena;
        arena.champion.hp = 4;
        arena.on_look(|| (&arena).champion.hp);
        pub fn f() -> Option<Int> { arena.look() }";
    let mut store = Store::new(&engine);
    let grants = Grants::new().with("arena", store.insert(Arena::default()));
    let instance = store.instantiate(&engine.compile("f.loz", source).unwrap(), grants).unwrap();
    assert_eq!(instance.call::<Option<i64>>(&mut store, "f", ()).unwrap(), Some(4));
}

#[test]
fn the_editor_knows_the_fields() {
    let text = "pub fn f(player: Player) { player.hp += 1; }";
    let analysis = Analysis::new(&engines()[0], "f.loz", text, CompileOptions::new());
    let offset = text.find("hp").unwrap();
    let hover = analysis.hover(offset).unwrap().markdown;
    assert!(hover.contains("hp: Int") && hover.contains("What is left of its life."), "{hover}");
    let completions = analysis.completions(offset);
    let hp = completions.iter().find(|it| it.name == "hp").unwrap();
    assert_eq!((hp.kind, &*hp.detail), (CompletionKind::Field, "Int"));
    assert!(!completions.iter().any(|it| it.name == "password" || it.name == "set_rank"));
}

/// A room of a dungeon.
#[lozenge::resource(name = "Room")]
#[derive(Default)]
struct Chamber {
    pub gold: i64,
    #[lozenge(read_only)]
    pub depth: u8,
    pub next: Option<Box<Chamber>>,
}

#[derive(lozenge::Fields)]
struct Dungeon {
    pub hall: Box<Chamber>,
    pub doors: HashMap<NonZeroU16, Box<Chamber>>,
    #[lozenge(with = String)]
    pub gate: NonZeroU8,
    #[lozenge(with = u32, read_only)]
    pub sign: char,
}

#[lozenge::resource(fields)]
impl Dungeon {
    fn enter(&mut self, key: bool) -> Result<&mut Chamber, DataError<Locked>> {
        if key { Ok(&mut self.hall) } else { Err(DataError(Locked { tries: 2 })) }
    }
}

#[derive(lozenge::Data)]
struct Locked {
    tries: u8,
}

/// Gives the body's value as text, or its error's code.
fn explore(body: &str) -> String {
    let mut dungeon = Dungeon {
        hall: Box::new(Chamber { next: Some(Box::default()), ..Chamber::default() }),
        doors: [(NonZeroU16::MIN, Box::default())].into(),
        gate: NonZeroU8::MIN,
        sign: 'a',
    };
    let engine = Engine::builder().resource::<Dungeon>().build().unwrap();
    let source =
        format!(r#"pub fn f(d: Dungeon) -> String {{ let it = {{ {body} }}; f"{{it}}" }}"#);
    let mut store = Store::new(&engine);
    (engine.compile("f.loz", &source))
        .and_then(|script| store.instantiate(&script, Grants::new()))
        .and_then(|plugin| plugin.call(&mut store, "f", (&mut dungeon,)))
        .unwrap_or_else(|error| error.code().to_owned())
}

#[test]
fn a_struct_is_a_resource_without_a_block() {
    assert_eq!(explore("d.hall.gold += 3; (d.hall.gold, d.hall.depth)"), "(3, 0)");
    assert_eq!(explore("d.hall.depth = 1;"), "immutable");
    let definitions = Engine::builder().resource::<Chamber>().build().unwrap().definitions();
    assert!(definitions.contains("/// A room of a dungeon.\nresource Room;"), "{definitions}");
}

#[test]
fn a_boxed_resource_is_a_part() {
    assert_eq!(explore("d.hall.next.unwrap().gold = 4; d.hall.next.unwrap().gold"), "4");
    assert_eq!(explore("d.hall.next.unwrap().next.is_none()"), "true");
}

#[test]
fn a_map_of_parts_has_keys_of_another_crate() {
    let body = "d.doors[1].gold = 7; (d.doors[1].gold, d.doors.keys(), d.doors.contains_key(2))";
    assert_eq!(explore(body), "(7, [1], false)");
    assert_eq!(explore("d.doors[2].gold"), "index");
    assert_eq!(explore("d.doors[0].gold"), "host");
}

#[test]
fn a_field_is_converted_with_another_type() {
    assert_eq!(explore(r#"d.gate += "2"; (d.gate, d.sign)"#), r#"("12", 97)"#);
    assert_eq!(explore(r#"d.gate = "0";"#), "host");
    assert_eq!(explore("d.sign = 98;"), "immutable");
}

#[test]
fn an_accessor_gives_its_error_as_data() {
    let body = "[true, false].map(|key| match d.enter(key) { Ok(r) => r.gold, Err(e) => e.tries })";
    assert_eq!(explore(body), "[0, 2]");
}

struct Purse<'a>(&'a mut i64);

#[lozenge::resource]
impl Purse<'_> {
    #[lozenge(get)]
    fn coins(&self) -> i64 {
        *self.0
    }

    #[lozenge(set)]
    fn set_coins(&mut self, coins: i64) {
        *self.0 = coins;
    }
}

#[test]
fn a_resource_with_a_lifetime_has_getters_and_setters() {
    let engine = Engine::builder().export::<Purse>().build().unwrap();
    let mut coins = 1;
    let mut plugin = Plugin::on(&engine, "pub fn f(purse: Purse) { purse.coins += 2; }");
    plugin.call::<()>("f", (&mut Purse(&mut coins),)).unwrap();
    assert_eq!(coins, 3);
}
