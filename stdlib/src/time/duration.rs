//! `time::Duration`: a length of time, which may be negative.

use std::fmt;

use jiff::SignedDuration as Duration;
use jiff::fmt::StdFmtWrite;
use jiff::fmt::friendly::{Direction, SpanPrinter};
use lozenge_lang::diagnostic::Code;
use lozenge_lang::library::{ImplTarget, Library, Owner};
use lozenge_lang::store::{Fault, Heap};

use super::{FUEL, calculate, in_range, parse, read};
use crate::declare::natives;
use crate::plain::{Held, Plain};

const OWNER: Owner = Owner::new(Duration::NAME, "impl time::Duration", ImplTarget::Named);

const MILLI: i128 = 1_000_000;
const SECOND: i128 = 1000 * MILLI;
const MINUTE: i128 = 60 * SECOND;
const HOUR: i128 = 60 * MINUTE;
const DAY: i128 = 24 * HOUR;

impl Plain for Duration {
    const NAME: &'static str = "time::Duration";

    fn show(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let printer = SpanPrinter::new().direction(Direction::Sign);
        printer.print_duration(self, StdFmtWrite(f)).map_err(|_| fmt::Error)
    }
}

pub fn declare(library: &mut Library) {
    Duration::declare(
        library,
        "A length of time, to the nanosecond, which may be negative. Its text is like `1h 30m`. \
         A day is 24 hours here.",
    );
    natives! { library, Impl(OWNER);
        /// Reads a text such as `1h 30m`, `2 days`, `250ms`, `01:30:00` or `PT90M`.
        fn parse(text: String) -> Result<time::Duration> => read |heap: &Heap, text: &str|
            read(heap, &[text], || parse::duration(text))?;
        /// That many seconds, with their fraction.
        fn from_seconds(seconds: Float) -> Result<time::Duration> => read |heap: &Heap, seconds: f64|
            calculate(heap, || from_seconds(seconds))?;
        /// That many milliseconds.
        fn millis(count: Int) -> time::Duration => read |heap: &Heap, count: i64| times(heap, MILLI, count)?;
        /// That many seconds.
        fn seconds(count: Int) -> time::Duration => read |heap: &Heap, count: i64| times(heap, SECOND, count)?;
        /// That many minutes.
        fn minutes(count: Int) -> time::Duration => read |heap: &Heap, count: i64| times(heap, MINUTE, count)?;
        /// That many hours.
        fn hours(count: Int) -> time::Duration => read |heap: &Heap, count: i64| times(heap, HOUR, count)?;
        /// That many days.
        fn days(count: Int) -> time::Duration => read |heap: &Heap, count: i64| times(heap, DAY, count)?;
        /// The seconds, with their fraction.
        fn as_seconds(self) -> Float => read |duration: &Duration| duration.as_secs_f64();
        /// The whole milliseconds, rounded toward zero.
        fn as_millis(self) -> Int => read |duration: &Duration| whole(duration, MILLI)?;
        /// The whole minutes, rounded toward zero.
        fn as_minutes(self) -> Int => read |duration: &Duration| whole(duration, MINUTE)?;
        /// The whole hours, rounded toward zero.
        fn as_hours(self) -> Int => read |duration: &Duration| whole(duration, HOUR)?;
        /// The whole days, rounded toward zero.
        fn as_days(self) -> Int => read |duration: &Duration| whole(duration, DAY)?;
        /// Whether it is below zero.
        fn is_negative(self) -> Bool => read |duration: &Duration| duration.is_negative();
        /// The same length, not below zero.
        fn abs(self) -> time::Duration => read |heap: &Heap, duration: &Duration|
            of_nanos(heap, Some(duration.as_nanos().abs()))?;
        /// The form of ISO 8601, such as `PT1H30M`.
        fn to_iso8601(self) -> String => read |heap: &Heap, duration: &Duration| {
            heap.meter.charge(FUEL)?;
            duration.to_string()
        };
    }
    natives! { library, Operator((OWNER, "+"));
        /// `self + other`.
        fn add(self, other: time::Duration) -> time::Duration =>
            read |heap: &Heap, one: &Duration, other: &Duration| in_range(heap, one.checked_add(*other))?;
    }
    natives! { library, Operator((OWNER, "-"));
        /// `self - other`.
        fn sub(self, other: time::Duration) -> time::Duration =>
            read |heap: &Heap, one: &Duration, other: &Duration| in_range(heap, one.checked_sub(*other))?;
        /// `-self`.
        fn neg(self) -> time::Duration => read |heap: &Heap, duration: &Duration|
            in_range(heap, duration.checked_neg())?;
    }
    natives! { library, Operator((OWNER, "*"));
        /// `self * factor`.
        fn mul(self, factor: Int) -> time::Duration => read |heap: &Heap, duration: &Duration, factor: i64|
            times(heap, duration.as_nanos(), factor)?;
    }
    natives! { library, Operator((OWNER, "/"));
        /// `self / divisor`, rounded toward zero.
        fn div(self, divisor: Int) -> time::Duration => read |heap: &Heap, duration: &Duration, divisor: i64| {
            let nanos = duration.as_nanos().checked_div(divisor.into());
            of_nanos(heap, Some(nanos.ok_or_else(|| Fault::new(Code::Arithmetic, "division by zero"))?))?
        };
    }
}

pub(super) fn from_seconds(seconds: f64) -> Result<Duration, String> {
    Duration::try_from_secs_f64(seconds).map_err(|_| format!("{seconds:?} seconds is out of range"))
}

fn of_nanos(heap: &Heap, nanos: Option<i128>) -> Result<Held<Duration>, Fault> {
    in_range(heap, nanos.and_then(Duration::try_from_nanos_i128))
}

fn times(heap: &Heap, nanos: i128, count: i64) -> Result<Held<Duration>, Fault> {
    of_nanos(heap, nanos.checked_mul(count.into()))
}

fn whole(duration: &Duration, unit: i128) -> Result<i64, Fault> {
    i64::try_from(duration.as_nanos() / unit).map_err(|_| Fault::overflow("as_millis"))
}
