//! Which of the host's borrows go with a branch to another thread.

use std::cell::Cell;
use std::rc::Rc;
use std::sync::Arc;

use lozenge::{Callback, Engine, EngineBuilder, Instance, Limits, Store};

use crate::threads::{this_thread, with_meeting};
use crate::{forking, start};

/// It is `Send` and not `Sync`.
#[derive(Default)]
struct Tally(Cell<i64>, Arc<()>);

#[lozenge::resource]
impl Tally {
    fn add(&mut self, amount: i64) {
        self.0.update(|total| total + amount);
    }

    fn plus(&self, other: &Tally) -> i64 {
        self.0.get() + other.0.get()
    }

    fn part(&mut self) -> Tally {
        Tally(Cell::new(0), self.1.clone())
    }
}

struct Table(Vec<i64>);

#[lozenge::resource(sync)]
impl Table {
    fn at(&self, index: usize) -> i64 {
        self.0[index]
    }

    fn push(&mut self, number: i64) {
        self.0.push(number);
    }
}

/// It is `Sync` to Rust, but not declared `sync`.
struct Label(&'static str);

#[lozenge::resource]
impl Label {
    fn text(&self) -> String {
        self.0.into()
    }
}

struct Local(Rc<i64>);

#[lozenge::resource]
impl Local {
    fn read(&mut self) -> (i64, String) {
        (*self.0, this_thread())
    }
}

fn with_tally(body: Callback<'_, (&mut Tally,), ()>) -> lozenge::Result<i64> {
    let mut tally = Tally::default();
    body.call((&mut tally,))?;
    Ok(tally.0.get())
}

fn plugin(engine: EngineBuilder, limits: Limits, source: &str) -> (Store, Instance) {
    let engine = engine.resource::<Tally>().resource::<Table>().resource::<Label>();
    start(
        with_meeting(engine.resource::<Local>().function("with_tally", with_tally)),
        limits,
        source,
    )
}

fn on_two_threads(source: &str) -> (Store, Instance) {
    plugin(Engine::builder().threads(2), Limits::default(), source)
}

#[test]
fn each_side_changes_its_own_loan_at_the_same_time() {
    let (mut store, plugin) = on_two_threads(
        "pub fn run(a: Tally, b: Tally) -> (Bool, Bool) {
            let met = par(|| { a.add(1); meet() }, || { b.add(2); b.add(b.plus(b)); meet() });
            b.add(10);
            met
        }",
    );
    let (mut a, mut b) = (Tally::default(), Tally::default());
    assert_eq!(
        plugin.call::<(bool, bool)>(&mut store, "run", (&mut a, &mut b)).unwrap(),
        (true, true)
    );
    assert_eq!((a.0.get(), b.0.get()), (1, 16));
}

#[test]
fn all_branches_view_a_sync_loan_at_the_same_time() {
    let source = "
        pub fn view(table: &Table) -> List<Int> {
            [0, 1].par_map(|n| { assert(meet()); table.at(n) })
        }
        pub fn change(table: Table) { table.push(view(table).sum()); }";
    let mut table = Table(vec![3, 4]);
    let (mut store, plugin) = on_two_threads(source);
    assert_eq!(plugin.call::<Vec<i64>>(&mut store, "view", (&table,)).unwrap(), [3, 4]);
    let (mut store, plugin) = on_two_threads(source);
    plugin.call::<()>(&mut store, "change", (&mut table,)).unwrap();
    assert_eq!(table.0, [3, 4, 7]);
}

#[test]
fn a_view_that_is_send_goes_with_one_branch() {
    let (mut store, plugin) = on_two_threads(
        "pub fn run(label: &Label) -> (Bool, String) { par(|| meet(), || { meet(); label.text() }) }",
    );
    let result: (bool, String) = plugin.call(&mut store, "run", (&Label("mine"),)).unwrap();
    assert_eq!(result, (true, "mine".into()));
}

#[test]
fn a_branch_that_reaches_a_loan_that_is_not_send_stays_on_the_calling_thread() {
    let source = "pub fn run(local: Local, tally: Tally) -> (Int, String) {
        par(|| (0..200000).fold(0, |a, b| a + b), || { tally.add(1); local.read() }).1
    }";
    let (mut store, plugin) = plugin(forking(), Limits::default(), source);
    let mut tally = Tally::default();
    let read =
        plugin.call::<(i64, String)>(&mut store, "run", (&mut Local(Rc::new(7)), &mut tally));
    assert_eq!((read.unwrap(), tally.0.get()), ((7, this_thread()), 1));
}

#[test]
fn a_forked_branch_uses_its_loan_inside_a_callback_and_in_further_forks() {
    let source = "pub fn run(outer: Tally) -> Int {
        par(|| 0, || with_tally(|inner| {
            par(|| inner.add(1), || outer.add(2));
            par(|| outer.add(4), || inner.add(8));
        })).1.unwrap()
    }";
    let (mut store, plugin) = plugin(forking(), Limits::default(), source);
    let mut tally = Tally::default();
    assert_eq!(plugin.call::<i64>(&mut store, "run", (&mut tally,)).unwrap(), 9);
    assert_eq!(tally.0.get(), 6);
}

#[test]
fn however_a_branch_ends_nothing_of_its_loan_is_left() {
    let source = "pub fn run(tally: Tally, divisor: Int, turns: Int) {
        let (_, part) = par(|| 0, || {
            let part = tally.part();
            for _ in 0..turns { part.add(1 / divisor); }
            part
        });
        part.add(1);
    }";
    let (mut store, plugin) = plugin(forking(), Limits::default().with_fuel(100_000), source);
    let mut tally = Tally::default();
    for (divisor, turns, ending) in
        [(1, 1, Ok(())), (0, 1, Err("arithmetic")), (1, i64::MAX, Err("fuel"))]
    {
        let result = plugin.call::<()>(&mut store, "run", (&mut tally, divisor, turns));
        assert_eq!((result.map_err(|it| it.code()), Arc::strong_count(&tally.1)), (ending, 1));
    }
    store.remove(plugin).unwrap();
    assert_eq!(store.live_objects(), 0);
}

#[test]
fn a_lending_call_from_the_pool_s_only_thread_still_ends() {
    let pool = Arc::new(rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap());
    let source = "pub fn run(table: &Table) -> Int { (0..3).par_map(|n| table.at(n)).sum() }";
    let engine = Engine::builder().thread_pool(pool.clone()).force_forks();
    let (mut store, plugin) = plugin(engine, Limits::default(), source);
    let table = Table(vec![1, 2, 3]);
    assert_eq!(pool.install(|| plugin.call::<i64>(&mut store, "run", (&table,))).unwrap(), 6);
}
