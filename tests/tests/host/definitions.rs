//! How the text of a definitions file is read.

use lozenge::{Engine, EngineBuilder, HostFunction, Result};
use lozenge_lang::library::FunctionDecl;

use crate::fixtures::*;

const VERSION_1: &str = include_str!("version_1.lozd");

fn read(builder: EngineBuilder, declarations: &str) -> Result<Engine> {
    builder.definitions("app.lozd", &format!("// lozenge definitions 1\n{declarations}")).build()
}

#[test]
fn a_file_that_the_first_release_read_still_reads() {
    let script = "pub fn f(world: World, clock: &Clock2, colour: Colour) -> Int {
        bare(); remark(); callback(|_| {})(); world.award(result());
        let cell = Cell { value: Pair(1, 2) };
        geometry::area(Shape::Box { corner: Point { x: 1.0, y: 2.0 } });
        World::make().end();
        qualified(world).score() + world.peek() + cell.get().0
    }";
    let unix = VERSION_1.replace("\r\n", "\n");
    for saved in [
        unix.clone(),
        format!("\u{feff}{}", unix.replace('\n', "\r\n")),
        unix.replace("score(&self) -> Int;", "score(&self) -> Int\u{a0};")
            .replace("World{", "World\u{a0}{"),
        unix.replace("opaque Colour ;", "opaque \u{a0}Colour\u{b};"),
        unix.trim_end().replace('\n', "\u{a0}\n\u{3000}\t"),
    ] {
        // The two files declare the same, however each is laid out.
        let builder = Engine::builder().definitions("saved.lozd", &saved);
        let engine = builder.definitions("unix.lozd", &unix).build().unwrap();
        engine.compile("plugin.loz", script).unwrap();
        let written = engine.definitions();
        for expected in [
            "/// A doc comment.\n///\n/// Without its space.\nresource World;\n",
            "opaque Colour;\n\nresource match;\n",
            "/// Adds to the score.\n    fn award(self, points: Int);\n    fn score(&self) -> Int;\n",
        ] {
            assert!(written.contains(expected), "{written}");
        }
    }
}

#[test]
fn a_file_of_version_2_still_reads() {
    let text = include_str!("version_2_values.lozd");
    let engine = Engine::builder().definitions("app.lozd", text).build().unwrap();
    assert_eq!(engine.definitions(), text);
    let script = "pub fn f(key: Key) -> Vec2 {
        match (key, 0) { (Key::Up, game::limits::LOWEST) => -Vec2::UP, _ => 2.0 * Vec2 { x: 1.0 } }
    }
    pub fn tick() {}";
    engine.compile("plugin.loz", script).unwrap();
}

#[test]
fn a_file_with_fields_still_reads() {
    let text = include_str!("version_2_fields.lozd");
    let engine = Engine::builder().definitions("app.lozd", text).build().unwrap();
    assert_eq!(engine.definitions(), text);
    let script =
        "pub fn f(world: World) { world[0] += 1; world.boss.hp = world.player(0).unwrap().hp; }";
    engine.compile("plugin.loz", script).unwrap();
}

#[test]
fn a_definition_may_span_lines() {
    let add =
        HostFunction::new("sums::add", |a: i64, b: Vec<i64>| a + b[0]).parameters(&["a", "b"]);
    let text = "mod sums\n{\n  fn add(\n    a: Int, // One.\n    /* Two. */ b: List<\nInt>,\n  )\n  -> Int;\n}
        impl\n  Point\n{ fn x(self) -> Int; fn y(self) -> Int; }\nstruct Point\n{ at: Int }";
    let engine = read(Engine::builder().declare(add), text).unwrap();
    // It is the engine's own signature, so the function stays runnable.
    assert_eq!(engine.eval::<i64>("sums::add(1, [2])").unwrap(), 3);
    assert!(engine.definitions().contains("impl Point {\n    fn x(self) -> Int;\n    fn y("));
}

#[test]
fn an_error_is_at_its_line_and_column() {
    // `$` marks the place.
    for (marked, code) in [
        ("fn f(\n  x: Int,\n  y: $Missing,\n);", "name"),
        (
            "resource A;\nresource B;\nimpl A { fn f(self); }\nimpl B { fn f(self) -> $Missing; }",
            "name",
        ),
        ("impl $Missing {\n  fn f(self);\n}", "name"),
        ("impl\n  List<Int> {\n  fn f(self, é: $Missing);\n}", "name"),
        ("mod m {\n  fn f() -> List<$Missing>;\n}", "name"),
        ("enum E {\r\n  A,\r\n\tB($Missing),\r\n}", "name"),
        ("fn f(x: Ref<Int>)\n  -> Ref<Int>^$y;", "name"),
        ("fn f();\n  fn $f(x: Int);", "name"),
        ("fn $print(x: Int);", "name"),
        ("resource R;\nopaque $R;", "name"),
        ("struct $Ordering;", "name"),
        ("resource $two words;", "name"),
        ("mod $a:b { fn f(); }", "syntax"),
        ("fn f(\n  x: Int $y: Int\n);", "syntax"),
        ("fn f() -> Int ${ 1 }", "syntax"),
        ("mod m {\n  $struct S;\n}", "syntax"),
        ("fn f();\n$}", "syntax"),
        ("$type T = Int;", "syntax"),
        ("operator $< fn f(a: Int, b: Int);", "syntax"),
        ("const A: Int = $1 + 1;", "syntax"),
        ("$const A: Missing;", "name"),
    ] {
        let before = &marked[..marked.find('$').unwrap()];
        let line = 2 + before.matches('\n').count() as u32;
        let column = 1 + before.rsplit('\n').next().unwrap().chars().count() as u32;
        let error = read(Engine::builder(), &marked.replace('$', "")).unwrap_err();
        let first = &error.diagnostics()[0];
        let found = (first.code(), first.line(), first.column());
        assert_eq!(found, (code, Some(line), Some(column)), "{error}");
    }
}

#[test]
fn no_damage_to_a_file_is_an_internal_error() {
    let mut rng = fastrand::Rng::with_seed(1);
    let pieces =
        ["{", "}", "(", "<", "\"", "/*", "^", "\n", ";", "fn ", "impl ", "mod ", "é", "\u{a0}"];
    for _ in 0..200 {
        let mut text = VERSION_1.to_owned();
        for _ in 0..rng.usize(1..4) {
            let start = text.floor_char_boundary(rng.usize(25..text.len()));
            let end = text.floor_char_boundary(start + rng.usize(0..6));
            text.replace_range(start..end, pieces[rng.usize(..pieces.len())]);
        }
        if let Err(error) = Engine::builder().definitions("app.lozd", &text).build() {
            assert!(
                error.code() != "internal" && error.diagnostics()[0].line().is_some(),
                "{error}"
            );
        }
    }
    let nested = format!("fn f(x: {}Int);", "List<".repeat(100_000));
    assert_eq!(code(read(Engine::builder(), &nested)), "limit");
}

#[test]
fn the_parts_of_a_host_function_are_those_that_the_grammar_finds() {
    let engine = builder().capabilities().build().unwrap();
    let built_ins = Engine::new().library().functions().len();
    for declared in &engine.library().functions()[built_ins..] {
        let parsed = FunctionDecl::parse(declared.header(), declared.text()).unwrap();
        assert_eq!((declared.name(), &declared.kind), (parsed.name(), &parsed.kind));
    }
}

#[test]
fn a_written_signature_may_leave_out_its_keyword_and_its_name() {
    for written in ["fn(n: Int) -> Int", "(n: Int) -> Int;", " fn twice (n: Int)\n  -> Int"] {
        let twice = HostFunction::new("twice", |n: i64| n * 2).signature(written);
        let engine = Engine::builder().declare(twice).build().unwrap();
        assert!(engine.definitions().ends_with("\nfn twice(n: Int) -> Int;\n"), "{written}");
        assert_eq!(engine.eval::<i64>("twice(2)").unwrap(), 4);
    }
}
