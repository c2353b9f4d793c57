//! The branches of a `par` that wait for async functions at the same time.
//!
//! No test here reads a clock. A function waits for an event that only another branch can cause, and
//! the executor gives up once nothing moves any more.

use std::pin::pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use fastrand::Rng;
use lozenge::{Arguments, Engine, FromScript, Grants, Limits, Result, Step};

use crate::asynchronous::{block_on, pause};
use crate::fixtures::*;

#[derive(Default)]
struct Events {
    begun: Vec<i64>,
    waiting: usize,
    most_waiting: usize,
}

#[derive(Clone, Default)]
struct Board(Arc<Mutex<Events>>);

struct Waiting(Board);

impl Drop for Waiting {
    fn drop(&mut self) {
        self.0.0.lock().unwrap().waiting -= 1;
    }
}

impl Board {
    fn begin(&self, id: i64) -> Waiting {
        let events = &mut *self.0.lock().unwrap();
        events.begun.push(id);
        events.waiting += 1;
        events.most_waiting = events.most_waiting.max(events.waiting);
        Waiting(self.clone())
    }

    /// Begins `id`, and gives it back once `other` has begun too.
    async fn meet(self, id: i64, other: i64) -> i64 {
        let _waiting = self.begin(id);
        while !self.0.lock().unwrap().begun.contains(&other) {
            pause().await;
        }
        id
    }

    async fn nap(self, turns: i64) -> i64 {
        let _waiting = self.begin(turns);
        for _ in 0..turns {
            pause().await;
        }
        turns
    }
}

struct Db(Board);

#[lozenge::resource(sync)]
impl Db {
    async fn meet(&self, id: i64, other: i64) -> i64 {
        self.0.clone().meet(id, other).await
    }

    fn size(&self) -> i64 {
        10
    }

    fn clear(&mut self) {}
}

struct Cursor(Board, Db);

#[lozenge::resource]
impl Cursor {
    async fn meet(&mut self, id: i64, other: i64) -> i64 {
        self.0.clone().meet(id, other).await
    }

    fn db(&mut self) -> &mut Db {
        &mut self.1
    }
}

/// It does not say that it is `Send`, so a wait cannot take its loan along.
struct Frame(Board);

impl lozenge::Resource for Frame {
    const NAME: &'static str = "Frame";

    fn members() -> lozenge::Members {
        lozenge::Members::new()
    }
}

async fn rest(frame: &mut Frame, turns: i64) -> i64 {
    frame.0.clone().nap(turns).await
}

struct Bench {
    plugin: Plugin,
    board: Board,
    printed: Arc<Mutex<Vec<String>>>,
}

impl Bench {
    fn new(source: &str, waits: usize) -> Bench {
        Bench::with(source, waits, true)
    }

    fn with(source: &str, waits: usize, audit: bool) -> Bench {
        let board = Board::default();
        let (first, second) = (board.clone(), board.clone());
        let engine = builder()
            .audit(audit)
            .resource::<Cursor>()
            .async_function("rest", rest)
            .async_function("meet", move |id: i64, other: i64| first.clone().meet(id, other))
            .async_function("nap", move |turns: i64| second.clone().nap(turns));
        let mut plugin = Plugin::on(&engine.build().unwrap(), source);
        let printed = Arc::<Mutex<Vec<String>>>::default();
        let lines = printed.clone();
        plugin.store.on_print(move |line| lines.lock().unwrap().push(line.into()));
        plugin.store.set_limits(Limits::default().with_waits(waits));
        Bench { plugin, board, printed }
    }

    /// `None` if the call is stuck.
    fn call<R: FromScript>(&mut self, name: &str, arguments: impl Arguments) -> Option<Result<R>> {
        *self.board.0.lock().unwrap() = Events::default();
        let Plugin { store, instance } = &mut self.plugin;
        let mut call = pin!(instance.call_async(store, name, arguments));
        (0..20_000).find_map(|_| {
            match call.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
                Poll::Ready(result) => Some(result),
                Poll::Pending => None,
            }
        })
    }

    #[track_caller]
    fn int(&mut self, name: &str, arguments: impl Arguments) -> i64 {
        self.call(name, arguments).expect("the call is stuck").unwrap()
    }

    fn cursor(&self) -> Cursor {
        Cursor(self.board.clone(), Db(self.board.clone()))
    }

    fn most_waiting(&self) -> usize {
        self.board.0.lock().unwrap().most_waiting
    }

    fn take_printed(&self) -> Vec<String> {
        std::mem::take(&mut self.printed.lock().unwrap())
    }
}

const BOTH: &str =
    "pub fn both() -> Int { let (a, b) = par(|| meet(1, 2), || meet(2, 1)); a * 10 + b }";

#[test]
fn two_sides_wait_at_once_only_if_the_host_allows_it() {
    assert_eq!(Bench::new(BOTH, 2).int("both", ()), 12);
    assert_eq!(Bench::new(BOTH, usize::MAX).int("both", ()), 12);
    for waits in [0, Limits::default().waits] {
        assert!(Bench::new(BOTH, waits).call::<i64>("both", ()).is_none());
    }
}

#[test]
fn par_map_begins_its_calls_in_order_and_keeps_to_the_limit() {
    let source =
        "pub fn all(turns: List<Int>) -> List<String> { turns.par_map(|n| f\"{nap(n)}\") }";
    let turns: Vec<i64> = (1..=40).rev().collect();
    let expected: Vec<String> = turns.iter().map(i64::to_string).collect();
    for waits in [1, 2, 7, 40] {
        let mut bench = Bench::new(source, waits);
        assert_eq!(bench.call::<Vec<String>>("all", (&turns,)).unwrap().unwrap(), expected);
        assert_eq!((bench.most_waiting(), &bench.board.0.lock().unwrap().begun), (waits, &turns));
        bench.plugin.assert_no_leak();
    }
}

#[test]
fn waits_borrow_loans_and_stored_resources_together() {
    let source = "
        pub fn two(a: Cursor, b: Cursor) -> Int { let (x, y) = par(|| a.meet(1, 2), || b.meet(2, 1)); x + y }
        pub fn shared(db: &Db) -> Int { let (x, y) = par(|| db.meet(1, 2), || db.size() + db.meet(2, 1)); x + y }
        pub fn then_change(db: Db) -> Int { let sum = shared(db); db.clear(); sum }
        pub fn part(cursor: Cursor) -> Int {
            let db: &Db = cursor.db();
            let (x, y) = par(|| nap(3) + db.meet(1, 1), || db.meet(2, 2) + db.size());
            x + y
        }
        pub fn local(frame: Frame, a: Cursor) -> Int { let (x, y) = par(|| a.meet(1, 2), || rest(frame, 2)); x + y }";
    let mut bench = Bench::new(source, 2);
    let (mut a, mut b, board) = (bench.cursor(), bench.cursor(), bench.board.clone());
    let stored = [bench.cursor(), bench.cursor()].map(|it| bench.plugin.store.insert(it));
    assert_eq!(bench.int("two", (&mut a, &mut b)), 3);
    assert_eq!(bench.int("two", (stored[0], stored[1])), 3);
    assert_eq!(bench.int("two", (stored[0], &mut b)), 3);

    let (mut db, handle) = (Db(board.clone()), bench.plugin.store.insert(Db(board.clone())));
    assert_eq!(bench.int("shared", (&db,)), 13);
    assert_eq!(bench.int("then_change", (&mut db,)), 13);
    assert_eq!(bench.int("then_change", (handle,)), 13);
    assert_eq!((bench.int("part", (&mut a,)), bench.int("part", (stored[0],))), (16, 16));
    assert_eq!(bench.int("local", (&mut Frame(board), &mut a)), 3);
}

#[test]
fn a_side_may_wait_with_variables_lent() {
    let source = r#"
        pub let mut left = ["l"];
        pub let mut right = ["r"];
        fn add(xs: &mut List<String>, id: Int, other: Int) { xs.push(f"{meet(id, other)}"); }
        fn nested(xs: &mut List<String>, other: Int) { par(|| nap(1), || add(xs, 1, other)); }
        pub fn run(other: Int) -> Int { par(|| add(&mut left, 1, 2), || add(&mut right, 2, other)); 0 }
        pub fn inner(other: Int) -> Int { nested(&mut left, other); 0 }"#;
    let mut bench = Bench::new(source, 2);
    bench.int("run", (1,));
    // These are dropped while they wait.
    assert!(bench.call::<i64>("run", (9,)).is_none() && bench.call::<i64>("inner", (9,)).is_none());
    let Plugin { store, instance } = &mut bench.plugin;
    assert_eq!(instance.get::<Vec<String>>(store, "left").unwrap(), ["l", "1", "1"]);
    assert_eq!(instance.get::<Vec<String>>(store, "right").unwrap(), ["r", "2"]);
    bench.plugin.assert_no_leak();
}

const STUCK: &str = r#"
    fn stay(cursor: Cursor, own: Account) -> Int { print("held"); cursor.meet(1, 9) + own.balance() }
    pub fn stuck(a: Cursor, b: Cursor, bank: Account) -> Int {
        let x = bank.spin_off();
        let y = bank.spin_off();
        par(|| stay(a, x), || par(|| [1, 2, 3].par_map(|n| f"{meet(n, 9 - n * 4)}"), || stay(b, y)));
        0
    }
    fn deep(n: Int) -> Int { deep(n + 1) + 1 }
    pub fn spins(side: Int) -> Int {
        (0..3).par_map(|n| { nap(2); if n == side { loop {} } print(n); meet(n, 9) }).len()
    }
    pub fn sinks() -> Int { par(|| meet(1, 9), || deep(0)).0 }
    pub fn prints() -> Int { par(|| meet(1, 9), || loop { print("x".repeat(1000)); }).0 }
    pub fn recurses(n: Int) -> Int { par(|| nap(1), || recurses(n + 1)).0 }
"#;

#[test]
fn dropping_or_forgetting_the_future_frees_every_side() {
    for forgets in [false, true] {
        let (mut bench, census) = (Bench::new(STUCK, 8), Census::default());
        let (stored, mut lent, mut bank) = (bench.cursor(), bench.cursor(), census.account(0));
        let Plugin { store, instance } = &mut bench.plugin;
        let stored = store.insert(stored);
        let mut call =
            Box::pin(instance.call_async::<i64>(store, "stuck", (stored, &mut lent, &mut bank)));
        for _ in 0..10 {
            assert!(call.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending());
        }
        let waiting = bench.board.0.lock().unwrap().waiting;
        assert_eq!((waiting, census.alive()), (4, 3));
        if forgets {
            std::mem::forget(call)
        } else {
            drop(call)
        }
        store.remove(stored).unwrap();
        assert_eq!(census.alive(), 1);
        assert!(forgets || bench.board.0.lock().unwrap().waiting == 0);
        bench.plugin.assert_no_leak();
    }
}

#[test]
fn a_spent_limit_stops_every_side() {
    let mut bench = Bench::with(STUCK, 4, false);
    let limits = bench.plugin.store.limits();
    let mut fails = |limits, name, arguments: &[i64]| {
        bench.plugin.store.set_limits(limits);
        // Vacant slots count as memory, so only a second run must leave it as it was.
        let [(_, before), (result, after)] = [(); 2].map(|()| {
            let result = match arguments {
                &[argument] => bench.call::<i64>(name, (argument,)),
                _ => bench.call::<i64>(name, ()),
            };
            (result.unwrap(), bench.plugin.store.memory_used())
        });
        let waiting = bench.board.0.lock().unwrap().waiting;
        assert!(waiting == 0 && after <= before, "{waiting} waits, {before} and {after} bytes");
        code(result)
    };
    for side in 0..3 {
        assert_eq!(fails(limits.with_fuel(50_000), "spins", &[side]), "fuel");
    }
    assert_eq!(fails(limits.with_depth(500), "sinks", &[]), "depth");
    assert_eq!(fails(limits.with_depth(500), "recurses", &[0]), "depth");
    assert_eq!(fails(limits.with_memory(1 << 20), "prints", &[]), "memory");
    assert_eq!(fails(limits.with_memory(1 << 20), "recurses", &[0]), "memory");

    let Plugin { store, instance } = &mut bench.plugin;
    store.set_limits(limits.with_time(Duration::from_millis(20)));
    assert_eq!(code(block_on(instance.call_async::<i64>(store, "spins", (7,)))), "timeout");
    bench.plugin.assert_no_leak();
}

/// An expression of nested `par`s that print, wait, fail and throw.
fn tangle(rng: &mut Rng, depth: u32) -> String {
    let (id, turns) = (rng.u32(..1000), rng.u32(..6));
    let mut inner = || tangle(&mut rng.fork(), depth.saturating_sub(1));
    match (depth, id % 16) {
        (0, 0) => format!("{{ nap({turns}); fail({id}) }}"),
        (0, 1..4) => format!("{{ print({id}); {id} }}"),
        (0, _) => format!("{{ print({id}); let n = nap({turns}); print(-{id}); n + {id} }}"),
        (_, 0..7) => {
            format!("{{ let (a, b) = par(|| {}, || [{}]); print((a, b)); a }}", inner(), inner())
        }
        (_, 7..11) => format!("(0..{turns}).par_map(|n| [n + {}]).map(|it| it[0]).sum()", inner()),
        (_, 11..13) => format!(
            "attempt(|t| par(|| {}, || {{ nap({turns}); if true {{ t.throw(\"{id}\") }} }}).0).unwrap_or({id})",
            inner()
        ),
        _ => format!("({} + {})", inner(), inner()),
    }
}

#[test]
fn results_output_and_the_first_failure_keep_their_order() {
    let mut rng = Rng::with_seed(1);
    let functions =
        (0..40).map(|at| format!("pub fn f{at}() -> Int {{ {} }}\n", tangle(&mut rng, 3)));
    let source = functions.collect::<String>() + "fn fail(id: Int) -> Int { panic(f\"{id}\") }";
    for audit in [true, false] {
        let mut bench = Bench::with(&source, 1, audit);
        let (mut failures, mut most) = (0, 0);
        for at in 0..40 {
            let [in_order, together @ ..] = [1, 2, 3, 64].map(|waits| {
                bench.plugin.store.set_limits(Limits::default().with_waits(waits));
                let result = bench.call::<i64>(&format!("f{at}"), ()).unwrap();
                assert!(bench.most_waiting() <= waits);
                most = most.max(bench.most_waiting());
                (result.map_err(|error| error.to_string()), bench.take_printed())
            });
            failures += usize::from(in_order.0.is_err());
            assert!(together.iter().all(|it| *it == in_order), "f{at}: {in_order:?} {together:?}");
        }
        assert!((3..30).contains(&failures) && most > 8, "{failures} failures, {most} waits");
        bench.plugin.assert_no_leak();
    }
}

#[test]
fn a_top_level_and_a_step_of_a_task_wait_together() {
    let source = format!(
        "{BOTH}
        pub fn steps(task: Task<Int>, a: Cursor, b: Cursor) {{
            task.pause(par(|| a.meet(3, 4), || b.meet(4, 3)).1);
            par(|| nap(2), || task.pause(0));
        }}"
    );
    let mut bench = Bench::new(&source, 2);
    let (mut a, mut b) = (bench.cursor(), bench.cursor());
    let Plugin { store, instance } = &mut bench.plugin;
    let step = block_on(instance.start_async::<i64, ()>(store, "steps", (&mut a, &mut b)));
    let Ok(Step::Paused(task, 4)) = step else { panic!("{step:?}") };
    assert_says(block_on(task.resume_async(store, (&mut a, &mut b))), "host", "inside a `par`");

    let board = Board::default();
    let meet = move |id: i64, other: i64| board.clone().meet(id, other);
    let engine = Engine::builder().async_function("meet", meet).build().unwrap();
    let modules = lozenge::Modules::new().with("early", format!("{BOTH} pub let n = both();"));
    let script = engine.compile_with("late.loz", "use early; pub let n = early::n + 1;", &modules);
    let mut store = lozenge::Store::new(&engine);
    store.set_limits(Limits::default().with_waits(2));
    let late = block_on(store.instantiate_async(&script.unwrap(), Grants::new())).unwrap();
    assert_eq!(late.get::<i64>(&mut store, "n").unwrap(), 13);
}
