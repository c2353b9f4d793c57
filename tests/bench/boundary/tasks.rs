//! The cost of a task's step, the memory of a paused task, and the time of two waits in a `par`.

use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use lozenge::{Arguments, Engine, Grants, Instance, Limits, Step, Store, Task};

use super::{CALLS, Counter, Figures, per_call};

const BEHAVIOURS: &str = include_str!("tasks.loz");
const TASKS: i64 = 10_000;
const LOOKUP: Duration = Duration::from_millis(100);

fn plugin(source: &str) -> Result<(Store, Instance)> {
    let engine = Engine::builder().resource::<Counter>().async_function("look_up", look_up);
    let engine = engine.build()?;
    let mut store = Store::new(&engine);
    let script = engine.compile("plugin.loz", source)?;
    let plugin = store.instantiate(&script, Grants::new())?;
    Ok((store, plugin))
}

#[inline(always)]
fn paused(step: lozenge::Result<Step<i64>>) -> lozenge::Result<(Task<i64>, i64)> {
    match step? {
        Step::Paused(task, value) => Ok((task, value)),
        Step::Done(()) => Err(lozenge::Error::host("the task has ended")),
    }
}

fn start(
    (store, plugin): &mut (Store, Instance),
    name: &str,
    arguments: impl Arguments,
) -> lozenge::Result<Task<i64>> {
    Ok(paused(plugin.start(store, name, arguments))?.0)
}

pub fn measure(figures: &mut Figures) -> Result<()> {
    let plugin = &mut plugin(BEHAVIOURS)?;
    for (name, count) in [("task_step", 1), ("many_tasks_step", TASKS)] {
        per_call(figures, name, || {
            let begin = |first| start(plugin, "count", (first, count)).map(Some);
            let mut tasks = (1..=count).map(begin).collect::<lozenge::Result<Vec<_>>>()?;
            let mut sum = 0;
            for _ in 0..CALLS / count {
                for place in &mut tasks {
                    let Some(task) = place.take() else { continue };
                    let (task, value) = paused(task.resume(&mut plugin.0, ()))?;
                    (*place, sum) = (Some(task), sum + value);
                }
            }
            Ok(sum)
        })?;
    }
    per_call(figures, "scoped_task_step", || {
        let mut counter = Counter(0);
        let mut task = start(plugin, "add_up", (&mut counter,))?;
        for _ in 0..CALLS {
            task = paused(task.resume(&mut plugin.0, (&mut counter,)))?.0;
        }
        Ok(counter.0)
    })?;
    figures.insert("two_waits".into(), two_waits()?.as_secs_f64() * 1e3);
    Ok(())
}

/// What the child processes do whose memory is measured.
pub fn hold(count: usize) -> Result<()> {
    let plugin = &mut plugin(BEHAVIOURS)?;
    let tasks = (0..count).map(|_| start(plugin, "count", (0, 1)));
    Ok(tasks.collect::<lozenge::Result<Vec<_>>>().map(drop)?)
}

/// Finishes after [`LOOKUP`], when a thread wakes it.
async fn look_up(key: i64) -> i64 {
    let (end, mut timer) = (Instant::now() + LOOKUP, None);
    let wait = |context: &mut Context<'_>| {
        let waker = context.waker().clone();
        timer.get_or_insert_with(|| {
            thread::spawn(move || {
                thread::sleep(LOOKUP);
                waker.wake();
            })
        });
        if Instant::now() < end { Poll::Pending } else { Poll::Ready(key) }
    };
    std::future::poll_fn(wait).await
}

struct Unpark(Thread);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

fn two_waits() -> Result<Duration> {
    let (store, plugin) = &mut plugin(include_str!("waits.loz"))?;
    store.set_limits(Limits::default().with_waits(2));
    let (began, waker) = (Instant::now(), Waker::from(Arc::new(Unpark(thread::current()))));
    let mut call = pin!(plugin.call_async::<(i64, i64)>(store, "two_lookups", ()));
    loop {
        match call.as_mut().poll(&mut Context::from_waker(&waker)) {
            Poll::Ready(Ok((1, 2))) => return Ok(began.elapsed()),
            Poll::Ready(other) => bail!("two_waits: {other:?}"),
            Poll::Pending => thread::park(),
        }
    }
}
