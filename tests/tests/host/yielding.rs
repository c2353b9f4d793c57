//! Names that the library has gained since its first release give way to the host's own.

use lozenge::capability::{Clock, Dir};
use lozenge::{Engine, EngineBuilder};

#[track_caller]
fn accepts(builder: EngineBuilder, source: &str) {
    let engine = builder.capabilities().build().unwrap();
    engine.compile("a.loz", source).unwrap();
    // A tool that has the capabilities too reads what the application has exported.
    let tool = Engine::builder().definitions("a.lozd", &engine.definitions()).capabilities();
    tool.build().unwrap().compile("a.loz", source).unwrap();
}

#[test]
fn a_later_method_of_a_capability_gives_way() {
    let builder = Engine::builder()
        .function("Dir::lines", |_: &Dir| 1)
        .function("Dir::copy", || 2)
        .function("Clock::sleep", |_: &Clock| 3)
        .function("split_files", || 4);
    let source = r#"pub fn f(dir: Dir, clock: Clock) -> Int {
        let _ = dir.read_lines("a");
        Dir::lines(dir) + Dir::copy() + Clock::sleep(clock) + split_files()
    }"#;
    accepts(builder, source);

    let first = Engine::builder().capabilities().function("Dir::read", || 1);
    assert_eq!(first.build().unwrap_err().code(), "name");
}

#[test]
fn a_method_gives_way_with_the_name_of_a_type_that_it_mentions() {
    #[derive(lozenge::Data)]
    struct BytesResponse(i64);
    #[derive(lozenge::Data)]
    struct Iter(i64);
    #[derive(lozenge::Data)]
    #[lozenge(name = "time")]
    struct Time(i64);
    let rest = r#"pub fn f(dir: Dir, http: Http, clock: Clock) {
        print((dir.read_lines("a"), http.get("b"), clock.now()));
    }"#;
    let types = Engine::builder().data::<BytesResponse>().data::<Iter>().data::<Time>();
    accepts(types, &format!("print(BytesResponse(1).0 + Iter(2).0 + time(3).0); {rest}"));
    let modules =
        Engine::builder().function("BytesResponse::new", || 1).function("Iter::new", || 2);
    accepts(modules, &format!("print(BytesResponse::new() + Iter::new()); {rest}"));
    let text = "// lozenge definitions 1\nopaque BytesResponse; opaque Iter; opaque time;";
    accepts(Engine::builder().definitions("old.lozd", text), rest);
}

#[test]
fn a_method_stays_while_its_names_are_free() {
    let builder = Engine::builder()
        .function("time::now", || 1)
        .function("lines", || 2)
        .data::<lozenge::capability::BytesResponse>();
    let source = r#"pub fn f(dir: Dir, http: Http, clock: Clock) -> Result<()> {
        print((dir.lines("a")?.count(), http.get_bytes("b")?.text()?, clock.timestamp()));
        Ok(print(time::now() + lines()))
    }"#;
    accepts(builder, source);
}

#[test]
fn a_module_of_the_host_comes_before_a_later_type() {
    let builder =
        Engine::builder().function("BinaryHeap::new", || 1).function("Task::from_fn", || 2);
    let source = "use Task::from_fn; use BinaryHeap::*;
        print(BinaryHeap::new() + Task::from_fn() + from_fn() + new());";
    accepts(builder, source);
}

#[test]
fn a_later_method_of_a_built_in_type_gives_way() {
    let builder = Engine::builder().function("Map::entry", || 1).function("List::lazy", || 2);
    let source =
        "let mut list = [1]; for n in list.iter_mut() { *n += Map::entry() + List::lazy(); }
        list[0]";
    assert_eq!(builder.clone().build().unwrap().eval::<i64>(source).unwrap(), 4);
    accepts(builder, "print(Map::entry() + List::lazy());");
    assert_eq!(Engine::builder().function("Map::len", || 1).build().unwrap_err().code(), "name");
}
