//! Calls that pause, and are lent the world again at each step.

use std::collections::VecDeque;
use std::task::{Context, Waker};

use lozenge::{
    Callback, Calls, Engine, EngineBuilder, Function, Grants, Handler, Limits, Result, Step, Store,
    Task,
};

use crate::asynchronous::block_on;
use crate::fixtures::*;

#[lozenge::resource]
#[derive(Default)]
struct Guard {
    pub hp: i64,
}

#[derive(Default, lozenge::Fields)]
struct World {
    pub guards: Vec<Guard>,
    pub scores: Vec<i64>,
    steps: Vec<String>,
    behaviours: Vec<Behaviour>,
}

type Behaviour = Handler<(Task<f64>, &'static mut World), i64>;

#[lozenge::resource(fields)]
impl World {
    fn step(&mut self, who: String) {
        self.steps.push(who);
    }

    fn spawn(&mut self, behaviour: Behaviour) {
        self.behaviours.push(behaviour);
    }

    fn numbers(&self) -> impl Iterator<Item = i64> + Send + 'static {
        0..
    }
}

fn with_world(builder: EngineBuilder) -> Engine {
    let twice = |body: Callback<'_, ()>| body.call(()).and_then(|()| body.call(()));
    builder.resource::<World>().function("twice", twice).build().unwrap()
}

/// With the audit, and optimised.
fn engines() -> [Engine; 2] {
    [true, false].map(|audit| with_world(builder().audit(audit)))
}

#[track_caller]
fn paused<P, R>(step: Result<Step<P, R>>) -> (Task<P, R>, P) {
    match step.unwrap() {
        Step::Paused(task, value) => (task, value),
        Step::Done(_) => panic!("the task has ended"),
    }
}

#[track_caller]
fn done<P, R>(step: Result<Step<P, R>>) -> R {
    match step.unwrap() {
        Step::Done(result) => result,
        Step::Paused(..) => panic!("the task has paused"),
    }
}

impl Plugin {
    fn start(&mut self, name: &str, arguments: impl lozenge::Arguments) -> Result<Step<i64, i64>> {
        self.instance.start(&mut self.store, name, arguments)
    }
}

const PATROL: &str = r#"
    let mut total = 0;
    fn walk(task: Task<Float>, world: World, who: String) {
        world.step(who);
        total += 1;
        task.pause(0.5);
    }
    pub fn patrol(task: Task<Float>, world: World, who: String) -> Int {
        for _ in 0..2 { walk(task, world, who); }
        total
    }
"#;

#[test]
fn tasks_take_turns_with_one_world() -> Result<()> {
    for engine in engines() {
        let mut plugin = Plugin::on(&engine, PATROL);
        let Plugin { store, instance } = &mut plugin;
        let mut world = World::default();
        let mut steps = VecDeque::new();
        for who in ["a", "b"] {
            steps.push_back(instance.start::<f64, i64>(store, "patrol", (&mut world, who))?);
        }
        while let Some(step) = steps.pop_front() {
            match step {
                Step::Paused(task, seconds) => {
                    assert_eq!((seconds, task.instance()), (0.5, Some(*instance)));
                    steps.push_back(task.resume(store, (&mut world,))?);
                }
                Step::Done(total) => assert_eq!(total, 4),
            }
        }
        assert_eq!(world.steps, ["a", "b", "a", "b"]);
        plugin.assert_no_leak();
    }
    Ok(())
}

#[test]
fn a_typed_function_and_a_handler_start_tasks() -> Result<()> {
    let source = format!(
        r#"{PATROL} pub fn init(world: World) {{ world.spawn(|task, world| patrol(task, world, "h")); }}"#
    );
    for engine in engines() {
        let mut plugin = Plugin::on(&engine, &source);
        let mut world = World::default();
        plugin.call::<()>("init", (&mut world,))?;
        let Plugin { store, instance } = &mut plugin;
        let patrol: Function<(Task<f64>, &mut World, &str), i64> =
            instance.function(store, "patrol")?;
        let behaviour = world.behaviours.pop().unwrap();
        let tasks = [patrol.start(store, (&mut world, "f")), behaviour.start(store, (&mut world,))];
        // The task keeps the function alive.
        drop(behaviour);
        let tasks = tasks.map(|step| paused(paused(step).0.resume(store, (&mut world,))).0);
        assert_eq!(tasks.map(|task| done(task.resume(store, (&mut world,)))), [4, 4]);
        assert_eq!(world.steps, ["f", "h", "f", "h"]);
        plugin.assert_no_leak();
    }
    Ok(())
}

#[test]
fn a_task_pauses_at_any_depth_and_in_any_form() {
    let source = r#"
        fn sink(task: Task<Int>, depth: Int, notes: &mut List<String>) -> Int {
            notes.push(f"{depth}");
            if depth == 0 { task.pause(1); return 0; }
            sink(task, depth - 1, notes) + 1
        }
        struct Actor { task: Task<Int>, id: Int }
        impl Actor { fn rest(self) { self.task.pause(self.id); } }
        pub fn all(task: Task<Int>) -> Int {
            let mut notes = [];
            let deep = sink(task, 5000, &mut notes);
            let doubled = [2, 3].map(|n| { task.pause(n); n * 2 });
            let thrown = attempt(|t| { task.pause(4); t.throw("out") });
            let lazy = (5..7).lazy().map(|n| { task.pause(n); n }).sum();
            Actor { task, id: 7 }.rest();
            let mut sorted = [9, 8];
            sorted.sort_by_key(|n| { if n == 8 { task.pause(8); } n });
            assert(thrown.is_err() && sorted == [8, 9]);
            deep + notes.len() + doubled.sum() + lazy
        }
        pub fn churn() -> Int { (0..100_000).map(|n| f"{n}").len() }
    "#;
    let plain = Engine::builder().optimise(false).build().unwrap();
    for engine in [plain, Engine::new()] {
        let mut plugin = Plugin::on(&engine, source);
        let (mut step, mut pauses) = (plugin.start("all", ()), Vec::new());
        while let Ok(Step::Paused(task, value)) = step {
            pauses.push(value);
            // This leaves the heap sparse, but no entry may move.
            plugin.call::<i64>("churn", ()).unwrap();
            plugin.store.collect();
            step = task.resume(&mut plugin.store, ());
        }
        assert_eq!((pauses, done(step)), ((1..=8).collect(), 5000 + 5001 + 10 + 11));
        plugin.assert_no_leak();
    }
}

#[test]
fn a_value_that_was_read_before_a_pause_outlives_its_variable() {
    let source = r#"
        let mut names = [["first".repeat(20)]];
        let shared = Ref(["cell".repeat(20)]);
        pub fn hold(task: Task<Int>) -> Int {
            let (row, content) = (names[0], *shared);
            let before = names.len();
            task.pause(0);
            row[0].len() + content[0].len() + names.len() - before
        }
        pub fn replace() { names = [[], []]; *shared = []; }
    "#;
    for engine in engines() {
        let mut plugin = Plugin::on(&engine, source);
        let (task, _) = paused(plugin.start("hold", ()));
        plugin.call::<()>("replace", ()).unwrap();
        assert_eq!(done(task.resume(&mut plugin.store, ())), 181);
    }
}

#[test]
fn parts_follow_the_loan_and_what_was_made_from_it_goes() {
    let source = r#"
        pub fn heal(task: Task<Int>, world: World) -> Int {
            let guard = world.guards[0];
            loop { guard.hp += 1; task.pause(guard.hp); }
        }
        pub fn derive(task: Task<Int>, lent: Account) -> Int {
            let (made, own) = (lent.sub().sub(), lent.spin_off());
            task.pause(made.balance());
            task.pause(own.balance());
            made.balance()
        }
        pub fn count(task: Task<Int>, world: World) -> Int {
            for n in world.numbers() { task.pause(n); }
            0
        }
    "#;
    for engine in engines() {
        let mut plugin = Plugin::on(&engine, source);
        let world = |hp| World { guards: vec![Guard { hp }], ..World::default() };
        let (task, first) = paused(plugin.start("heal", (&mut world(1),)));
        let (task, second) = paused(task.resume(&mut plugin.store, (&mut world(10),)));
        assert_eq!((first, second), (2, 11));
        assert_eq!(code(task.resume(&mut plugin.store, (&mut World::default(),))), "stale");

        let census = Census::default();
        let mut lent = census.account(5);
        let (task, _) = paused(plugin.start("derive", (&mut lent,)));
        assert_eq!(census.alive(), 2);
        let (task, own) = paused(task.resume(&mut plugin.store, (&mut lent,)));
        assert_eq!((own, code(task.resume(&mut plugin.store, (&mut lent,)))), (5, "stale"));
        assert_eq!(census.alive(), 1);

        let (task, _) = paused(plugin.start("count", (&mut world(0),)));
        assert_eq!(code(task.resume(&mut plugin.store, (&mut world(0),))), "stale");
        plugin.assert_no_leak();
    }
}

const IDLE: &str = "
    pub fn pair(task: Task<Int>, a: Account, b: Account) -> Int { loop { task.pause(0); a.pay(b, 0); } }
    pub fn views(task: Task<Int>, a: &Account, b: &Account) -> Int { loop { task.pause(a.balance() - b.balance()); } }
    pub fn apart(task: Task<Int>, a: (&Account)^fresh, b: (&Account)^fresh) -> Int { loop { task.pause(0); } }
    pub fn own(task: Task<Int>, move a: Account) -> Int { task.pause(0); a.close() }
    pub fn take(move a: Account) -> Int { a.close() }
";

#[test]
fn a_task_is_resumed_with_exactly_its_loans() {
    let mut plugin = Plugin::new(IDLE);
    let handle = plugin.store.insert(account(0));
    let mut started = || paused(plugin.start("pair", (&mut account(1), handle))).0;
    let [few, view, other, stored, more, right] = [(); 6].map(|()| started());
    let store = &mut plugin.store;
    assert_says(
        few.resume(store, ()),
        "type",
        "was lent `(&mut Account)`, but is resumed with `()`",
    );
    assert_says(view.resume(store, (&account(1),)), "type", "with `(&Account)`");
    assert_says(other.resume(store, (&mut Bus::default(),)), "type", "with `(&mut Bus)`");
    assert_says(stored.resume(store, (handle,)), "type", "pass only its loans");
    assert_eq!(code(more.resume(store, (&mut account(1), 2))), "type");
    let (task, _) = paused(right.resume(store, (&mut account(1),)));
    assert_says(task.resume(&mut self::store(), (&mut account(1),)), "stale", "another store");
    store.remove(handle).unwrap();
    plugin.assert_no_leak();
}

#[test]
fn each_step_checks_that_the_loans_are_separate() {
    let mut plugin = Plugin::new(IDLE);
    let ([mut left, mut right], [mut one, _]) = (twins(), twins());
    assert_eq!(code(plugin.start("pair", (&mut left, &mut right))), "overlap");
    let (task, _) = paused(plugin.start("pair", (&mut left, &mut one)));
    let (task, _) = paused(task.resume(&mut plugin.store, (&mut one, &mut left)));
    let (task, _) = paused(task.resume(&mut plugin.store, (&mut account(0), &mut account(0))));
    assert_eq!(code(task.resume(&mut plugin.store, (&mut left, &mut right))), "overlap");

    // A handle that came with the first step still counts.
    let handle = plugin.store.insert(right);
    let (task, _) = paused(plugin.start("pair", (&mut one, handle)));
    let (task, _) = paused(task.resume(&mut plugin.store, (&mut one,)));
    assert_says(task.resume(&mut plugin.store, (&mut left,)), "overlap", "what the task holds");

    let (task, same) = paused(plugin.start("views", (&left, &left)));
    let (_, differing) = paused(task.resume(&mut plugin.store, (&account(7), &left)));
    assert_eq!((same, differing), (0, 6));
    let plain = account(0);
    assert_eq!(code(plugin.start("apart", (&plain, &plain))), "overlap");
    let (task, _) = paused(plugin.start("apart", (&plain, &account(0))));
    assert_eq!(code(task.resume(&mut plugin.store, (&plain, &plain))), "overlap");
}

#[test]
fn a_loan_must_stay_separate_from_what_the_function_reaches() {
    let [granted, mut twin] = twins();
    let mut store = store();
    let grants = Grants::new().with("bank", store.insert(granted));
    let source = "needs bank: Account;
        pub fn tax(task: Task<Int>, payer: Account) -> Int { loop { task.pause(0); payer.pay(bank, 0); } }";
    let mut plugin = Plugin::granted(store, source, grants);
    let (task, _) = paused(plugin.start("tax", (&mut account(0),)));
    assert_says(task.resume(&mut plugin.store, (&mut twin,)), "overlap", "through `bank`");
}

#[test]
fn a_paused_task_counts_against_a_move() {
    let mut plugin = Plugin::new(IDLE);
    let handle = plugin.store.insert(account(3));
    let (task, _) = paused(plugin.start("pair", (&mut account(0), handle)));
    assert_says(plugin.call::<i64>("take", (handle,)), "moved", "a task");
    drop(task);
    let (task, _) = paused(plugin.start("own", (handle,)));
    assert_eq!(code(plugin.store.get(handle)), "stale");
    assert_eq!(done(task.resume(&mut plugin.store, ())), 3);
    plugin.assert_no_leak();
}

#[test]
fn a_script_cannot_come_to_keep_what_overlaps_a_task() {
    let source = "
        let mut kept = [];
        pub fn keep(move a: Account^{}) { kept.push(move a); }
        pub fn visit(task: Task<Int>, a: Account) -> Int { task.pause(0); a.pay(kept[0], 0); 0 }";
    let mut plugin = Plugin::new(source);
    let [held, moved] = twins().map(|it| plugin.store.insert(it));
    let (task, _) = paused(plugin.start("visit", (held,)));
    assert_eq!(code(plugin.call::<()>("keep", (moved,))), "overlap");
    task.cancel(&mut plugin.store);
    assert_eq!(code(plugin.call::<()>("keep", (moved,))), "ok");
}

const HOLD: &str = r#"
    pub let mut ran = 0;
    fn inner(task: Task<Int>, xs: &mut List<String>, own: Account) {
        let add = || xs.push("x");
        add();
        let _ = attempt(|_| task.pause(0));
        ran += own.balance();
    }
    pub fn hold(task: Task<Int>, lent: Account) -> Int {
        let mut xs = ["held"];
        inner(task, &mut xs, lent.spin_off());
        0
    }
"#;

#[test]
fn a_task_that_is_dropped_cancelled_or_outlived_frees_all_and_runs_nothing() {
    for engine in engines() {
        let census = Census::default();
        let mut plugin = Plugin::on(&engine, HOLD);
        let start = |plugin: &mut Plugin| paused(plugin.start("hold", (&mut census.account(1),))).0;
        start(&mut plugin).cancel(&mut plugin.store);
        let (objects, memory) = (plugin.store.live_objects(), plugin.store.memory_used());
        let tasks = [(); 2].map(|()| start(&mut plugin));
        assert_eq!(census.alive(), 2);
        std::thread::spawn(|| drop(tasks)).join().unwrap();
        assert_eq!(plugin.instance.get::<i64>(&mut plugin.store, "ran").unwrap(), 0);
        assert_eq!((census.alive(), plugin.store.live_objects()), (0, objects));
        // Only some vacant slots still count.
        assert!(plugin.store.memory_used() < memory + 256);

        let task = start(&mut plugin);
        let failing = engine.compile("new.loz", "panic(\"no\");").unwrap();
        plugin.store.reload(plugin.instance, &failing, Grants::new()).unwrap_err();
        assert!(!task.is_stale());
        let script = engine.compile("new.loz", HOLD).unwrap();
        plugin.store.reload(plugin.instance, &script, Grants::new()).unwrap();
        assert!(task.is_stale() && census.alive() == 0);
        assert_says(task.resume(&mut plugin.store, (&mut account(0),)), "stale", "reloaded");

        let task = start(&mut plugin);
        plugin.assert_no_leak();
        assert!(task.is_stale() && census.alive() == 0);
    }
}

#[test]
fn a_task_goes_with_any_instance_that_it_has_paused_in() {
    type Visit = Handler<(Handler<()>,)>;
    let mut store = store();
    let library = "pub fn visitor() -> fn(fn()) { |f| f() }";
    let library = instantiate(&mut store, library, Grants::new()).unwrap();
    let visit: Visit = library.call(&mut store, "visitor", ()).unwrap();
    let source = "pub fn go(task: Task<Int>, visit: fn(fn())) -> Int {
        visit(|| task.pause(1));
        task.pause(2);
        3
    }";
    let mut plugin = Plugin::granted(store, source, Grants::new());
    let (inside, _) = paused(plugin.start("go", (&visit,)));
    let (outside, _) =
        paused(paused(plugin.start("go", (&visit,))).0.resume(&mut plugin.store, ()));
    plugin.store.remove(library).unwrap();
    assert!(inside.is_stale());
    assert_eq!(done(outside.resume(&mut plugin.store, ())), 3);
}

#[test]
fn a_pause_fails_where_something_cannot_wait() {
    let source = r#"
        fn bump(n: &mut Int, task: Task<Int>) { task.pause(0); *n += 1; }
        pub fn callback(task: Task<Int>, _: World) -> Int { twice(|| task.pause(0)); 0 }
        pub fn left(task: Task<Int>, _: World) -> Int { par(|| task.pause(0), || 1).1 }
        pub fn right(task: Task<Int>, _: World) -> Int { par(|| 1, || attempt(|_| task.pause(0))).0 }
        pub fn field(task: Task<Int>, world: World) -> Int { bump(&mut world.guards[0].hp, task); 0 }
        pub fn after(task: Task<Int>, world: World) -> Int {
            let (a, b) = par(|| 1, || 2);
            let mut hp = world.guards[0].hp;
            bump(&mut hp, task);
            a + b + hp
        }
    "#;
    let threads = [1, 4].map(|threads| with_world(Engine::builder().threads(threads)));
    for engine in engines().into_iter().chain(threads) {
        let mut plugin = Plugin::on(&engine, source);
        let mut world = World { guards: vec![Guard::default()], ..World::default() };
        for (name, words) in [
            ("callback", "that the host is calling back"),
            ("left", "inside a `par`"),
            ("right", "inside a `par`"),
            ("field", "a field of a resource is lent"),
        ] {
            assert_says(plugin.start(name, (&mut world,)), "host", words);
        }
        let (task, _) = paused(plugin.start("after", (&mut world,)));
        assert_eq!(done(task.resume(&mut plugin.store, (&mut world,))), 4);
        plugin.assert_no_leak();
    }
}

#[test]
fn a_field_is_not_lent_to_a_name_across_a_pause() {
    let compile = |body: &str| {
        let source = format!("pub fn f(task: Task<Int>, world: World) {{ {body} }}");
        with_world(builder()).compile("f.loz", &source)
    };
    assert_eq!(code(compile("for n in &mut world.scores { task.pause(0); *n += 1; }")), "overlap");
    compile("for n in &mut world.scores { *n += 1; } task.pause(0);").unwrap();
}

#[test]
fn a_step_may_run_handlers_while_other_tasks_are_paused() {
    let hook = std::sync::Arc::new(std::sync::OnceLock::<Handler<(), i64>>::new());
    let (kept, called) = (hook.clone(), hook);
    let builder = builder().function("on", move |it: Handler<(), i64>| _ = kept.set(it));
    let fire = move |calls: Calls<'_>| calls.call(called.get().unwrap(), ());
    let source = "let mut n = 0; on(|| { n += 1; n });
        pub fn tick(task: Task<Int>) -> Int { loop { task.pause(fire().unwrap()); } }";
    let mut plugin = Plugin::on(&builder.function("fire", fire).build().unwrap(), source);
    let [(first, one), (_second, two)] = [(); 2].map(|()| paused(plugin.start("tick", ())));
    assert_eq!((one, two, paused(first.resume(&mut plugin.store, ())).1), (1, 2, 3));
}

#[test]
fn the_limits_count_for_each_step_and_a_task_counts_as_memory() {
    let source = "
        pub fn work(task: Task<Int>, turns: Int) -> Int { loop { for _ in 0..turns {} task.pause(0); } }
        fn sink(task: Task<Int>, depth: Int) -> Int { if depth == 0 { task.pause(0); 0 } else { sink(task, depth - 1) + 1 } }
        pub fn deep(task: Task<Int>) -> Int { sink(task, 1000) }";
    let mut plugin = Plugin::on(&Engine::new(), source);
    plugin.store.set_limits(Limits::default().with_fuel(1000));
    let mut task = paused(plugin.start("work", (900,))).0;
    for _ in 0..10 {
        task = paused(task.resume(&mut plugin.store, ())).0;
    }
    plugin.store.set_limits(Limits::default().with_fuel(100));
    assert_eq!(code(task.resume(&mut plugin.store, ())), "fuel");

    plugin.store.set_limits(Limits::default());
    let task = paused(plugin.start("deep", ())).0;
    plugin.store.set_limits(Limits::default().with_depth(100));
    assert_eq!(code(task.resume(&mut plugin.store, ())), "depth");

    plugin.store.set_limits(Limits::default().with_memory(1 << 20));
    for name in ["deep", "work"] {
        let mut tasks = Vec::new();
        let refusal = loop {
            let step =
                if name == "deep" { plugin.start(name, ()) } else { plugin.start(name, (0,)) };
            match step {
                Ok(step) => tasks.push(step),
                Err(error) => break error,
            }
        };
        assert!(refusal.code() == "memory" && tasks.len() > 10, "{refusal}");
        drop(tasks);
        plugin.store.collect();
    }
    plugin.assert_no_leak();
}

#[test]
fn ten_thousand_paused_tasks_take_under_a_kibibyte_each() {
    let mut plugin = Plugin::on(&with_world(Engine::builder()), PATROL);
    let Plugin { store, instance } = &mut plugin;
    let (before, mut world) = (store.memory_used(), World::default());
    let start = |_| paused(instance.start::<f64, i64>(store, "patrol", (&mut world, "guard")));
    let tasks: Vec<_> = (0..10_000).map(start).collect();
    // This includes the frames, the loan and the string of each.
    let each = (store.memory_used() - before) / tasks.len();
    assert!((256..=1024).contains(&each), "{each} bytes");
}

#[test]
fn a_step_can_wait_and_dropping_its_future_cancels_the_task() {
    let source = "pub fn save(task: Task<Int>, a: Account) -> Int {
        let own = a.spin_off();
        task.pause(a.add_later(1));
        task.pause(a.add_later(1));
        a.hang();
        own.balance()
    }";
    let census = Census::default();
    let (mut plugin, mut lent) = (Plugin::new(source), census.account(0));
    let Plugin { store, instance } = &mut plugin;
    for forgets in [false, true] {
        let (task, one) =
            paused(block_on(instance.start_async::<i64, i64>(store, "save", (&mut lent,))));
        let (task, two) = paused(block_on(task.resume_async(store, (&mut lent,))));
        assert_eq!((two - one, census.alive()), (1, 2));
        let mut future = Box::pin(task.resume_async(store, (&mut lent,)));
        assert!(future.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending());
        if forgets {
            std::mem::forget(future)
        } else {
            drop(future)
        }
        store.collect();
        assert_eq!(census.alive(), 1);
    }
    let (task, _) = paused(block_on(instance.start_async::<i64, i64>(store, "save", (&mut lent,))));
    assert_says(task.resume(store, (&mut lent,)), "host", "cannot wait");
    plugin.assert_no_leak();
}

#[test]
fn the_host_is_told_of_a_function_that_does_not_fit() {
    let source = "
        let mut kept = || {};
        pub fn plain() -> Int { 0 }
        pub fn floats(task: Task<Float>) -> Int { task.pause(1.0); 0 }
        pub fn bytes(task: Task<Int>) { task.pause(300); }
        pub fn leaks(task: Task<Int>) -> fn() { || task.pause(0) }
        pub fn keeps(task: Top^*kept) -> Int { kept = || { let _ = task; }; 0 }
        pub fn closed(task: Task<Int>^{}) -> Int { 0 }
        pub fn owns(move task: Task<Int>) -> Int { 0 }";
    let mut plugin = Plugin::new(source);
    assert_says(plugin.start("plain", ()), "type", "as `fn(Task<Int>) -> Int`");
    assert_says(plugin.start("floats", ()), "type", "it is `fn(Task<Float>) -> Int`");
    assert_says(plugin.call::<i64>("floats", ()), "type", "`start`");
    let Plugin { store, instance } = &mut plugin;
    assert_says(instance.start::<u8, ()>(store, "bytes", ()), "host", "the value of a pause");
    assert_eq!(code(instance.start::<i64, Handler<()>>(store, "leaks", ())), "escape");
    for name in ["keeps", "closed", "owns"] {
        assert_says(plugin.start(name, ()), "escape", "is only lent");
    }
    plugin.assert_no_leak();
}

#[test]
fn entry_points_and_definitions_declare_tasks() {
    let engine = with_world(builder().entry_point::<(Task<f64>, &mut World, i64), ()>("behave"));
    let verdict = |source| code(engine.compile("mod.loz", source));
    assert_eq!(verdict("pub fn behave(task: Task<Int>, world: World) {}"), "type");
    assert_eq!(verdict("pub fn behave(task: Task<Float>^{}) {}"), "escape");
    for source in ["pub fn behave(task: Task<Float>) { task.pause(1.0); }", "pub fn behave() {}"] {
        let mut plugin = Plugin::on(&engine, source);
        let (Plugin { store, instance }, mut world) = (&mut plugin, World::default());
        if let Step::Paused(task, _) =
            instance.start::<f64, ()>(store, "behave", (&mut world, 1)).unwrap()
        {
            done(task.resume(store, (&mut world,)));
        }
        plugin.assert_no_leak();
    }

    let spawn = |_: Handler<(Task<f64>,)>| {};
    let definitions = Engine::builder().function("spawn", spawn).build().unwrap().definitions();
    assert!(definitions.contains("definitions 2") && definitions.contains("fn(Task<Float>)"));
    let checker = Engine::builder().definitions("game.lozd", &definitions).build().unwrap();
    assert_eq!(code(checker.compile("a.loz", "spawn(|task| task.pause(1.0));")), "ok");
    assert_eq!(code(checker.compile("b.loz", "spawn(|task| task.pause(true));")), "type");
}

#[test]
fn the_helps_know_that_a_task_cannot_be_fresh() {
    let compile = |source| engine().compile("plugin.loz", source);
    let granted = "needs bank: Account;
        fn save(task: Task<Int>, to: Account) { task.pause(0); }
        pub fn f(task: Task<Int>) { save(task, bank); }";
    assert_says(compile(granted), "overlap", "write `to: Account^any`");
    let lent = "let mut n = 0;
        fn hold(n: &mut Int, task: Task<Int>) { task.pause(0); }
        pub fn f(task: Task<Int>) { hold(&mut n, task); }";
    assert_says(compile(lent), "overlap", "during a pause: lend a copy");
}

#[test]
fn the_audit_tells_apart_what_each_task_was_lent() {
    let source = "pub fn guarded(task: Task<Int>) -> Int {
        attempt(|t| { task.pause(0); if false { t.throw(\"no\"); } 1 }).unwrap_or(0)
    }";
    let mut plugin = Plugin::new(source);
    let tasks = [(); 3].map(|()| paused(plugin.start("guarded", ())).0);
    assert_eq!(tasks.map(|task| done(task.resume(&mut plugin.store, ()))), [1; 3]);
}

#[test]
fn the_name_yields_to_the_hosts_own() {
    struct Job;

    #[lozenge::resource(name = "Task")]
    impl Job {
        fn pause(&self) -> i64 {
            7
        }
    }

    let engine = Engine::builder().resource::<Job>().build().unwrap();
    let mut plugin = Plugin::on(&engine, "pub fn f(task: Task^fresh) -> Int { task.pause() }");
    assert_eq!(plugin.call::<i64>("f", (&mut Job,)).unwrap(), 7);
    assert_eq!(code(plugin.start("f", ())), "type");
}

#[test]
fn main_and_tests_run_through_their_pauses() {
    let source = "
        pub let mut steps = 0;
        fn main(task: Task<Float>) { for _ in 0..3 { task.pause(0.5); steps += 1; } }
        fn test_forever(task: Task<String>) { loop { task.pause(\"again\"); } }";
    let mut plugin = Plugin::new(source);
    let Plugin { store, instance } = &mut plugin;
    store.set_limits(Limits::default().with_fuel(10_000));
    instance.run_main(store).unwrap();
    assert_eq!(instance.get::<i64>(store, "steps").unwrap(), 3);
    assert_eq!(code(lozenge::tooling::run_test(*instance, store, "test_forever")), "fuel");
    plugin.assert_no_leak();
}

#[test]
fn the_editor_and_reach_know_a_task() {
    use lozenge::tooling::Analysis;

    let source = "pub fn rest(task: Task<Float>) { task.pause(1.0); }";
    let analysis = Analysis::new(&Engine::new(), "a.loz", source, lozenge::CompileOptions::new());
    let hover = |word| analysis.hover(source.find(word).unwrap()).unwrap().markdown;
    assert!(hover("Task").contains("lent") && hover("pause").contains("next step"));
    let members = analysis.completions(source.find("pause").unwrap());
    let labels: Vec<&str> = members.iter().map(|it| &*it.name).collect();
    assert_eq!(labels.iter().filter(|it| ["pause", "lent"].contains(it)).count(), 1, "{labels:?}");
    let entry = analysis.entry_points().pop().unwrap();
    assert_eq!((&*entry.reaches[0].name, &*entry.reaches[0].type_text), ("task", "Task<Float>"));
}

#[test]
fn a_task_and_its_store_can_move_to_another_thread() {
    let Plugin { mut store, instance } = Plugin::new(IDLE);
    let handle = store.insert(account(4));
    let (task, _) = paused(instance.start::<i64, i64>(&mut store, "own", (handle,)));
    let finish = move |store: &mut Store| done(task.resume(store, ()));
    assert_eq!(std::thread::spawn(move || finish(&mut store)).join().unwrap(), 4);
}
