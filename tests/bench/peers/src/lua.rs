//! The Lua engines, through mlua's safe interface.

use crate::Result;
use crate::measure::{Counter, Item, best_with, items, per_call, report};
use mlua::chunk::ChunkMode;
use mlua::{AnyUserData, Function, Lua, Table, UserData, UserDataMethods, UserDataRef};

const SCRIPT: &str = include_str!("embed.lua");
const PLUGIN: &str = include_str!("plugin.lua");

/// Luau's highest optimization level.
#[cfg(any(feature = "luau", feature = "luau-jit"))]
fn compiler() -> mlua::chunk::Compiler {
    mlua::chunk::Compiler::new().set_optimization_level(2)
}

/// A state with the safe standard libraries. Luau's fast paths for built-ins need its sandbox.
fn new_state() -> Result<Lua> {
    let lua = Lua::new();
    #[cfg(any(feature = "luau", feature = "luau-jit"))]
    {
        lua.set_compiler(compiler());
        lua.sandbox(true)?;
    }
    Ok(lua)
}

fn bytecode(source: &str) -> Result<Vec<u8>> {
    #[cfg(any(feature = "luau", feature = "luau-jit"))]
    return Ok(compiler().compile(source)?);
    #[cfg(not(any(feature = "luau", feature = "luau-jit")))]
    return Ok(Lua::new().load(source).into_function()?.dump(false));
}

pub fn run(path: &str) -> Result<()> {
    let source = std::fs::read_to_string(path)?;
    Ok(new_state()?.load(source).set_name(format!("@{path}")).exec()?)
}

impl UserData for Counter {
    fn add_methods<M: UserDataMethods<Self>>(methods: &mut M) {
        methods.add_method_mut("add", |_, this, amount: i64| Ok(this.add(amount)));
    }
}

/// A type with a lifetime of its own, for which mlua builds a metatable at every loan.
struct Borrower<'a>(&'a mut Counter);

impl UserData for Borrower<'_> {
    fn add_methods<M: UserDataMethods<Self>>(methods: &mut M) {
        methods.add_method_mut("add", |_, this, amount: i64| Ok(this.0.add(amount)));
    }
}

impl UserData for Item {
    fn add_methods<M: UserDataMethods<Self>>(methods: &mut M) {
        methods.add_method("less", |_, this, other: UserDataRef<Item>| Ok(this.less(&other)));
    }
}

pub fn embed() -> Result<()> {
    let plugin = bytecode(PLUGIN)?;
    // First, while the heap has no freed memory to reuse.
    let (bytes, _instances) = bytes_of_each(1000, || instantiate(&plugin))?;
    let lua = new_state()?;
    let (script, threads): (Table, _) = (lua.load(SCRIPT).eval()?, lua.create_table()?);
    let start = || Ok(threads.raw_push(crate::coroutines::start(&lua, &script, 0, 1)?)?);
    report("task_bytes", bytes_of_each(10_000, start)?.0, "bytes");
    drop((_instances, script, threads, lua));

    calls()?;

    let hundred = |()| (0..100).map(|_| instantiate(&plugin)).collect::<Result<Vec<_>>>();
    report("instantiate", best_with(|| Ok(()), hundred)? * 1e6 / 100.0, "us");
    report("instance_bytes", bytes, "bytes");

    // From source to a callable function, which for luau-jit includes making machine code.
    let source = generated_script();
    let seconds = best_with(new_state, |lua| Ok((lua.load(&source).into_function()?, lua)))?;
    report("compile", source.lines().count() as f64 / seconds, "lines/s");

    sort_host_objects()
}

/// Each figure includes one turn of the loop that makes the call.
fn calls() -> Result<()> {
    let lua = new_state()?;
    let script: Table = lua.load(SCRIPT).eval()?;

    let host_calls: Function = script.get("host_calls")?;
    let add = lua.create_function(|_, (a, b): (i64, i64)| Ok(a + b))?;
    per_call("host_call", 1_000_000, |n| Ok(host_calls.call((&add, n))?))?;

    let method_calls: Function = script.get("method_calls")?;
    per_call("method_call", 1_000_000, |n| Ok(method_calls.call((Counter(0), n))?))?;

    crate::fields::measure(&lua, &script)?;
    crate::coroutines::measure(&lua, &script)?;

    let next: Function = script.get("next")?;
    per_call("script_call", 1_000_000, |n| (0..n).map(|i| Ok(next.call::<i64>(i)?)).sum())?;

    let on_loan: Function = script.get("on_loan")?;
    per_call("scoped_call", 100_000, |n| {
        let mut counter = Counter(0);
        for i in 1..=n {
            lua.scope(|scope| {
                on_loan.call::<()>((scope.create_userdata_ref_mut(&mut counter)?, i))
            })?;
        }
        Ok(counter.0)
    })?;
    per_call("scoped_call_lifetime", 20_000, |n| {
        let mut counter = Counter(0);
        for i in 1..=n {
            let borrower = Borrower(&mut counter);
            lua.scope(|scope| on_loan.call::<()>((scope.create_userdata(borrower)?, i)))?;
        }
        Ok(counter.0)
    })
}

/// A new state in which the precompiled plugin is loaded and its top level has run.
fn instantiate(plugin: &[u8]) -> Result<(Table, Lua)> {
    let lua = new_state()?;
    Ok((lua.load(plugin).set_mode(ChunkMode::Binary).call(())?, lua))
}

/// The growth of the resident set for each of `count` live values, and all the values that it made.
fn bytes_of_each<T>(count: u32, make: impl Fn() -> Result<T>) -> Result<(f64, Vec<T>)> {
    let mut live = Vec::new();
    // The peak starts at the parent process's, so climb past that before measuring.
    let inherited = peak_resident_bytes();
    while peak_resident_bytes() == inherited {
        live.push(make()?);
    }
    let before = peak_resident_bytes();
    for _ in 0..count {
        live.push(make()?);
    }
    Ok(((peak_resident_bytes() - before) as f64 / f64::from(count), live))
}

fn peak_resident_bytes() -> i64 {
    // SAFETY: `rusage` is plain data, and a valid place for the result.
    let usage = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        libc::getrusage(libc::RUSAGE_SELF, &mut usage);
        usage
    };
    usage.ru_maxrss as i64 * if cfg!(target_os = "macos") { 1 } else { 1024 }
}

/// A thousand functions of ten lines each.
fn generated_script() -> String {
    let function = |i: i32| {
        let previous = (i - 1).max(0);
        format!(
            "function f{i}(a, b)
  local sum = a * {i} + b
  for k = 1, b do
    if sum % 7 == 3 then
      sum = sum + f{previous}(k, b - 1)
    end
    sum = sum + k * a
  end
  return sum
end
"
        )
    };
    (0..1000).map(function).collect()
}

fn sort_host_objects() -> Result<()> {
    let lua = new_state()?;
    let script: Table = lua.load(SCRIPT).eval()?;
    let sort: Function = script.get("sort")?;
    // The objects stay in tables: on LuaJIT, Rust cannot hold 10,000 handles at once.
    let unsorted = lua.create_sequence_from(items())?;
    let list = lua.create_table()?;
    let reset = || Ok(unsorted.for_each(|i: i64, item: AnyUserData| list.raw_set(i, item))?);
    let seconds = best_with(reset, |()| Ok(sort.call::<()>(&list)?))?;

    let item = |i| list.raw_get::<UserDataRef<Item>>(i);
    for i in 1..unsorted.raw_len() {
        if !item(i)?.less(&*item(i + 1)?) {
            return Err("sort_host_objects: not sorted".into());
        }
    }
    report("sort_host_objects", seconds * 1e3, "ms");
    Ok(())
}
