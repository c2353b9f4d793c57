//! The `Clock` capability: the time of day, and a stopwatch.

use std::time::{Instant, SystemTime};

use crate::convert::system::seconds_since_1970;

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

    /// A clock that stands still, for tests.
    pub fn fixed(time: SystemTime) -> Clock {
        Clock(Reading::Fixed(time))
    }
}

#[crate::resource(sync)]
impl Clock {
    /// The seconds since the start of 1970 in UTC.
    fn now(&self) -> f64 {
        seconds_since_1970(match self.0 {
            Reading::System { .. } => SystemTime::now(),
            Reading::Fixed(time) => time,
        })
    }

    /// The seconds since the clock was granted. Unlike `now`, it never goes back.
    fn elapsed(&self) -> f64 {
        match self.0 {
            Reading::System { started } => started.elapsed().as_secs_f64(),
            Reading::Fixed(_) => 0.0,
        }
    }
}
