//! Lozenge's costs at the host boundary. `peers/` measures the same for mlua, under the same names.

mod fields;
pub mod tasks;

use std::collections::BTreeMap;

use anyhow::{Result, ensure};
use cpu_time::ProcessTime;
use lozenge::{Engine, Grants, Instance, Script, Store};

use crate::process;

/// Each figure by its name.
pub type Figures = BTreeMap<String, f64>;

const REPEATS: usize = 7;
const CALLS: i64 = 1_000_000;
/// The memory of an instance or a task is the growth of the process over this many more of them.
const INSTANCES: usize = 10_000;

struct Counter(i64);

#[lozenge::resource]
impl Counter {
    fn add(&mut self, amount: i64) -> i64 {
        self.0 += amount;
        self.0
    }
}

/// A type with a lifetime of its own.
struct Borrower<'a>(&'a mut Counter);

#[lozenge::resource]
impl Borrower<'_> {
    fn add(&mut self, amount: i64) -> i64 {
        self.0.add(amount)
    }
}

struct Item(String);

#[lozenge::resource]
impl Item {
    fn less(&self, other: &Item) -> bool {
        self.0 < other.0
    }
}

pub fn measure() -> Result<Figures> {
    let mut figures = Figures::new();
    calls(&mut figures)?;
    fields::measure(&mut figures)?;
    tasks::measure(&mut figures)?;
    figures.insert("task_bytes".into(), bytes_of_each("--hold-tasks")?);
    let engine = Engine::new();
    let plugin = compile_plugin(&engine)?;
    let seconds = least_seconds(|| instances(&engine, &plugin, 100))?;
    figures.insert("instantiate".into(), seconds * 1e6 / 100.0);
    figures.insert("instance_bytes".into(), bytes_of_each("--hold-instances")?);
    let source = generated_script();
    let seconds = least_seconds(|| Ok(engine.compile("generated.loz", &source)?))?;
    figures.insert("compile".into(), source.lines().count() as f64 / seconds);
    figures.insert("sort_host_objects".into(), sort_host_objects()? * 1e3);
    Ok(figures)
}

/// The least CPU time that `work` took. Dropping its output is not timed.
fn least_seconds<T>(mut work: impl FnMut() -> Result<T>) -> Result<f64> {
    let mut least = f64::INFINITY;
    for _ in 0..REPEATS {
        let start = ProcessTime::now();
        let _output = work()?;
        least = least.min(start.elapsed().as_secs_f64());
    }
    Ok(least)
}

/// Records the nanoseconds of one turn of a loop. `work` makes [`CALLS`] turns, and returns the sum
/// of their numbers.
fn per_call(
    figures: &mut Figures,
    name: &str,
    mut work: impl FnMut() -> lozenge::Result<i64>,
) -> Result<()> {
    let seconds = least_seconds(|| {
        let sum = work()?;
        ensure!(sum == CALLS * (CALLS + 1) / 2, "{name}: wrong sum {sum}");
        Ok(())
    })?;
    figures.insert(name.into(), seconds * 1e9 / CALLS as f64);
    Ok(())
}

fn calls(figures: &mut Figures) -> Result<()> {
    let builder = Engine::builder().resource::<Counter>().resource::<Borrower>();
    let engine = builder.function("add", |a: i64, b: i64| a + b).build()?;
    let script = engine.compile("calls.loz", include_str!("calls.loz"))?;
    let store = &mut Store::new(&engine);
    let plugin = store.instantiate(&script, Grants::new())?;
    let next = plugin.function::<(i64,), i64>(store, "next")?;
    let on_loan = plugin.function::<(&mut Counter, i64), ()>(store, "on_loan")?;
    let on_borrower = plugin.function::<(&mut Borrower, i64), ()>(store, "on_borrower")?;

    per_call(figures, "host_call", || plugin.call(store, "host_calls", (CALLS,)))?;
    per_call(figures, "method_call", || {
        let counter = store.insert(Counter(0));
        plugin.call(store, "method_calls", (counter, CALLS))
    })?;
    per_call(figures, "script_call", || (0..CALLS).map(|i| next.call(store, (i,))).sum())?;
    per_call(figures, "scoped_call", || {
        let mut counter = Counter(0);
        (1..=CALLS).try_for_each(|i| on_loan.call(store, (&mut counter, i)))?;
        Ok(counter.0)
    })?;
    per_call(figures, "scoped_call_lifetime", || {
        let mut counter = Counter(0);
        (1..=CALLS).try_for_each(|i| on_borrower.call(store, (&mut Borrower(&mut counter), i)))?;
        Ok(counter.0)
    })
}

fn compile_plugin(engine: &Engine) -> Result<Script> {
    Ok(engine.compile("plugin.loz", include_str!("plugin.loz"))?)
}

/// Instances whose top levels have run, each in a store of its own, as each Lua state is.
fn instances(engine: &Engine, plugin: &Script, count: usize) -> Result<Vec<(Store, Instance)>> {
    let instantiate = |_| {
        let mut store = Store::new(engine);
        let instance = store.instantiate(plugin, Grants::new())?;
        Ok((store, instance))
    };
    (0..count).map(instantiate).collect()
}

/// What the child processes of [`bytes_of_each`] do.
pub fn hold_instances(count: usize) -> Result<()> {
    let engine = Engine::new();
    instances(&engine, &compile_plugin(&engine)?, count).map(drop)
}

fn bytes_of_each(flag: &str) -> Result<f64> {
    let this = std::env::current_exe()?;
    let peak = |count: usize| process::run(&this, &[flag, &count.to_string()]);
    let (few, many) = (peak(INSTANCES)?, peak(2 * INSTANCES)?);
    Ok((many.peak_bytes - few.peak_bytes) / INSTANCES as f64)
}

/// A thousand functions of ten lines each.
fn generated_script() -> String {
    let function = |i: i32| {
        let previous = (i - 1).max(0);
        format!(
            "fn f{i}(a: Int, b: Int) -> Int {{
    let mut sum = a * {i} + b;
    for k in 1..=b {{
        if sum % 7 == 3 {{
            sum = sum + f{previous}(k, b - 1);
        }}
        sum = sum + k * a;
    }}
    sum
}}
"
        )
    };
    (0..1000).map(function).collect()
}

fn sort_host_objects() -> Result<f64> {
    let engine = Engine::builder().resource::<Item>().build()?;
    let script = engine.compile("sort.loz", include_str!("sort.loz"))?;
    let store = &mut Store::new(&engine);
    let seeds = std::iter::successors(Some(1i64), |seed| Some(seed * 48271 % 2147483647)).skip(1);
    let items: Vec<_> =
        seeds.take(10_000).map(|it| store.insert(Item(format!("{it:012x}")))).collect();
    let plugin = store.instantiate(&script, Grants::new().with("unsorted", items))?;
    let seconds = least_seconds(|| {
        plugin.call::<()>(store, "reset", ())?;
        Ok(plugin.call::<()>(store, "sort", ())?)
    })?;
    ensure!(plugin.call::<bool>(store, "is_sorted", ())?, "sort_host_objects: not sorted");
    Ok(seconds)
}
