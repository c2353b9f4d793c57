//! The `Clock` capability: the time of day, a stopwatch, and waiting.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::Poll;
use std::time::{Duration, Instant, SystemTime};

use lozenge_lang::store::Native;

use crate::convert::system::seconds_since_1970;
use crate::store::alarm::Alarm;
use crate::{Context, HostFunction, IntoScript, Members, Resource, Result, Sharing, Type};
use crate::{Writer, Written};

/// The longest that a blocking call sleeps before it looks whether it has been cancelled.
const NAP: Duration = Duration::from_millis(5);
/// What a second of sleep costs in a call without a deadline, so that a limit on fuel bounds it.
const FUEL_PER_SECOND: f64 = 1e6;
/// What it costs to give up the thread at all.
const FUEL_PER_SLEEP: u64 = 200;

/// The right to know the time. Without it, a script cannot tell.
#[derive(Clone, Debug)]
pub struct Clock(Reading);

#[derive(Clone, Debug)]
enum Reading {
    System { started: Instant },
    Fixed(SystemTime),
}

impl Clock {
    /// The system's clock.
    pub fn system() -> Clock {
        Clock(Reading::System { started: Instant::now() })
    }

    /// A clock that stands still, for tests. Its `sleep` returns at once.
    pub fn fixed(time: SystemTime) -> Clock {
        Clock(Reading::Fixed(time))
    }

    fn time(&self) -> SystemTime {
        match self.0 {
            Reading::System { .. } => SystemTime::now(),
            Reading::Fixed(time) => time,
        }
    }

    fn elapsed(&self) -> f64 {
        match self.0 {
            Reading::System { started } => started.elapsed().as_secs_f64(),
            Reading::Fixed(_) => 0.0,
        }
    }

    /// When a sleep that begins now ends, if it ever does.
    fn after(&self, seconds: f64) -> Option<Instant> {
        let is_waiting = seconds > 0.0 && matches!(self.0, Reading::System { .. });
        let length = Duration::try_from_secs_f64(if is_waiting { seconds } else { 0.0 });
        Instant::now().checked_add(length.ok()?)
    }

    fn sleep(&self, context: Context<'_>, seconds: f64) -> Result<(), crate::Abort> {
        let end = self.after(seconds);
        loop {
            match end.map_or(NAP, |end| end.saturating_duration_since(Instant::now())) {
                Duration::ZERO => return Ok(()),
                left => std::thread::sleep(left.min(NAP)),
            }
            context.charge(0)?;
        }
    }

    async fn sleep_async(&self, seconds: f64) {
        let end = self.after(seconds);
        let mut alarm = Alarm::new(end);
        poll_fn(|task| {
            if end.is_some_and(|end| end <= Instant::now()) {
                return Poll::Ready(());
            }
            alarm.set(task.waker());
            Poll::Pending
        })
        .await;
    }
}

/// It suspends the script wherever that can wait for an async function, and blocks elsewhere.
fn sleep() -> HostFunction {
    let mut function = HostFunction::new_async("sleep", Clock::sleep_async);
    let binds = [function.body.bind.clone(), HostFunction::new("sleep", Clock::sleep).body.bind];
    function.body.bind = Arc::new(move |binding| {
        let [suspending, blocking] = binds.each_ref().map(|bind| bind(binding.clone()));
        Native::new(move |call| {
            let meter = &call.heap().meter;
            meter.charge(FUEL_PER_SLEEP)?;
            if meter.deadline().is_none() {
                meter.charge((call.args[1].as_float() * FUEL_PER_SECOND).min(1e15) as u64)?;
            }
            if call.vm.can_suspend() { &suspending } else { &blocking }.call(call)
        })
    });
    function.parameters(&["self", "seconds"])
}

// The macro cannot write a method that is both blocking and async.
impl Resource for Clock {
    const NAME: &'static str = "Clock";
    const SHARING: Sharing<Clock> = Sharing::sync();
    const HAS_FIXED_SIZE: bool = true;

    fn members() -> Members {
        let now = HostFunction::new("now", |clock: &Clock| seconds_since_1970(clock.time()));
        let members =
            Members::new()
                .declare(now.doc("The seconds since the start of 1970 in UTC."))
                .declare(HostFunction::new("elapsed", Clock::elapsed).doc(
                    "The seconds since the clock was granted. Unlike `now`, it never goes back.",
                ))
                .declare(sleep().doc(
                    "Waits for that many seconds. The call fails if its deadline comes first.",
                ));
        #[cfg(feature = "time")]
        let members = {
            use lozenge_stdlib::jiff::Timestamp;
            let timestamp =
                |clock: &Clock| Ok::<_, crate::Abort>(Timestamp::try_from(clock.time())?);
            members.declare(HostFunction::new("timestamp", timestamp).doc("The present instant."))
        };
        members
    }
}

impl IntoScript for Clock {
    const TYPE: Type = Type::resource::<Clock>();

    fn into_script(self, writer: Writer<'_>) -> Result<Written> {
        writer.resource(self)
    }
}
