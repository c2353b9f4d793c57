//! The cost of resuming a coroutine.

use mlua::{Function, Lua, Table, Thread};

use crate::Result;
use crate::measure::{Counter, per_call};

const TASKS: i64 = 10_000;

/// A coroutine that has run to its first `yield`.
pub fn start(lua: &Lua, script: &Table, first: i64, step: i64) -> Result<Thread> {
    let thread = lua.create_thread(script.get("count")?)?;
    thread.resume::<i64>((first, step))?;
    Ok(thread)
}

pub fn measure(lua: &Lua, script: &Table) -> Result<()> {
    // On LuaJIT, Rust cannot hold 10,000 handles at once.
    let many = (!cfg!(feature = "luajit")).then_some(("many_tasks_step", TASKS));
    for (name, count) in [("task_step", 1)].into_iter().chain(many) {
        per_call(name, 1_000_000, |n| {
            let threads = (1..=count).map(|first| start(lua, script, first, count));
            let threads = threads.collect::<Result<Vec<_>>>()?;
            let turns = threads.iter().cycle().take(n as usize);
            turns.map(|thread| Ok(thread.resume::<i64>(())?)).sum()
        })?;
    }
    let add_up: Function = script.get("add_up")?;
    per_call("scoped_task_step", 100_000, |n| {
        let (mut counter, thread) = (Counter(0), lua.create_thread(add_up.clone())?);
        thread.resume::<i64>(())?;
        for _ in 0..n {
            lua.scope(|scope| thread.resume::<i64>(scope.create_userdata_ref_mut(&mut counter)?))?;
        }
        Ok(counter.0)
    })
}
