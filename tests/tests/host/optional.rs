//! Parameters that borrow a resource if there is one, and resources that wrap another crate's type.

use std::collections::VecDeque;

use lozenge::tooling::Analysis;
use lozenge::{CompileOptions, Engine, EngineBuilder, HostFunction};

use crate::asynchronous::{block_on, pause};
use crate::fixtures::{Plugin, assert_says, code};

#[derive(Default)]
struct Queue(VecDeque<i64>);

#[lozenge::resource]
impl Queue {
    fn len(&self) -> usize;
    #[lozenge(name = "push")]
    fn push_back(&mut self, item: i64);

    #[lozenge(export)]
    fn new() -> Queue {
        Queue::default()
    }

    fn drain(&mut self, into: Option<&mut Queue>) {
        let items = std::mem::take(&mut self.0);
        into.into_iter().for_each(|other| other.0.extend(&items));
    }

    fn total(&self, one: Option<&Queue>, two: Option<&Queue>, more: Option<&usize>) -> usize {
        [Some(self), one, two].into_iter().flatten().map(Queue::len).chain(more.copied()).sum()
    }
}

#[lozenge::resource]
#[derive(Default)]
struct Post {
    pub inbox: Queue,
    pub trays: Vec<Queue>,
}

fn builder() -> EngineBuilder {
    let later = async |queue: Option<&mut Queue>| {
        pause().await;
        queue.map(|it| it.0.push_back(1)).is_some()
    };
    let copy = |queue: Option<&Queue>| Queue(queue.map(|it| it.0.clone()).unwrap_or_default());
    let builder = Engine::builder().audit(true).resource::<Post>();
    builder.async_function("later", later).function("copy", copy)
}

fn plugin(source: &str) -> Plugin {
    Plugin::on(&builder().build().unwrap(), source)
}

#[test]
fn a_resource_may_be_optional() {
    let mut plugin = plugin(
        "pub fn f(lent: Queue, post: Post) -> List<Int> {
            let own = Queue::new();
            own.push(1); own.push(2); own.drain(Some(lent));
            own.push(3); own.drain(Some(post.inbox));
            own.push(4); own.drain();
            [own.total(), own.total(None, Some(lent)), lent.total(Some(lent), Some(lent), Some(1)),
             post.inbox.total(Some(post.inbox))]
        }",
    );
    let (mut lent, mut post) = (Queue::default(), Post::default());
    assert_eq!(plugin.call::<Vec<i64>>("f", (&mut lent, &mut post)).unwrap(), [0, 2, 7, 2]);
    assert_eq!((lent.0, post.inbox.0), ([1, 2].into(), [3].into()));
    plugin.assert_no_leak();
}

#[test]
fn an_optional_resource_is_as_separate_and_as_lent_as_any() {
    let compile = |source: &str| builder().build().unwrap().compile("a.loz", source);
    assert_eq!(code(compile("pub fn f(q: Queue) { q.drain(Some(q)); }")), "overlap");
    assert_eq!(code(compile("pub fn f(q: &Queue) { Queue::new().drain(Some(q)); }")), "type");
    let keeps = "let mut kept = []; pub fn f(q: Queue) { kept.push(copy(Some(q))); }";
    assert_eq!(code(compile(keeps)), "escape");
    let careless = HostFunction::new("pour", |_: &mut Queue, _: Option<&Queue>| ())
        .signature("fn(a: Queue^any, b: Option<&Queue>^any)");
    assert_says(builder().declare(careless).build(), "qualifier", "lets `a` and `b` overlap");
}

#[test]
fn an_async_function_may_take_one() {
    let Plugin { mut store, instance } =
        plugin("pub fn f(post: Post) -> (Bool, Bool) { (later(), later(Some(post.inbox))) }");
    let mut post = Post::default();
    let call = instance.call_async::<(bool, bool)>(&mut store, "f", (&mut post,));
    assert_eq!((block_on(call).unwrap(), post.inbox.len()), ((false, true), 1));
}

#[test]
fn to_read_a_part_reaches_its_root_only_for_reading() {
    let engine = builder().build().unwrap();
    let defined = Engine::builder().definitions("app.lozd", &engine.definitions()).build().unwrap();
    for (body, is_read_only) in [
        ("post.inbox.len() + post.trays[0].len() + post.trays.len()", true),
        ("post.inbox.push(1); 0", false),
        ("post.trays[post.inbox.len()].push(1); 0", false),
        ("post.trays.get(0).unwrap().push(1); 0", false),
    ] {
        for engine in [&engine, &defined] {
            let source = format!("needs post: Post; pub fn f() -> Int {{ {body} }}");
            let points =
                Analysis::new(engine, "a.loz", &source, CompileOptions::new()).entry_points();
            assert_eq!(points[1].reaches[0].is_read_only, is_read_only, "{body}");
        }
    }
}
