//! `time::Timestamp`: an instant.

use std::fmt;

use jiff::fmt::rfc2822::DateTimePrinter;
use jiff::tz::{Offset, TimeZone};
use jiff::{SignedDuration, Timestamp};
use lozenge_lang::library::{ImplTarget, Library, Owner};
use lozenge_lang::store::Heap;

use super::{FUEL, calculate, duration, format, in_range, parse, read, why};
use crate::declare::natives;
use crate::plain::{Held, Plain};

const OWNER: Owner = Owner::new(Timestamp::NAME, "impl time::Timestamp", ImplTarget::Named);

impl Plain for Timestamp {
    const NAME: &'static str = "time::Timestamp";

    fn show(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{self}")
    }
}

pub fn declare(library: &mut Library) {
    Timestamp::declare(
        library,
        "An instant, to the nanosecond, in the years -9999 to 9999. Its text is that of RFC 3339, in UTC.",
    );
    natives! { library, Impl(OWNER);
        /// Reads RFC 3339, such as `2030-01-31T12:00:00+02:00`. The offset or a `Z` is required.
        fn parse(text: String) -> Result<time::Timestamp> => read |heap: &Heap, text: &str|
            read(heap, &[text], || parse::timestamp(text))?;
        /// Reads a text in a `strftime` format that has `%z`, `%Q` or `%s`.
        fn parse_format(text: String, format: String) -> Result<time::Timestamp> =>
            read |heap: &Heap, text: &str, format: &str|
                read(heap, &[text, format], || parse::timestamp_as(text, format))?;
        /// Reads the form of mail, feeds and HTTP, such as `Thu, 31 Jan 2030 12:00:00 GMT`.
        fn parse_rfc2822(text: String) -> Result<time::Timestamp> => read |heap: &Heap, text: &str|
            read(heap, &[text], || parse::rfc2822(text))?;
        /// The instant that many seconds after 1970 began, to the nearest microsecond.
        fn from_seconds(seconds: Float) -> Result<time::Timestamp> => read |heap: &Heap, seconds: f64|
            calculate(heap, || from_seconds(seconds))?;
        /// The instant that many milliseconds after 1970 began.
        fn from_millis(millis: Int) -> Result<time::Timestamp> => read |heap: &Heap, millis: i64|
            calculate(heap, || Timestamp::from_millisecond(millis).map_err(why))?;
        /// The seconds since 1970 began, with their fraction.
        fn as_seconds(self) -> Float => read |at: &Timestamp| at.as_duration().as_secs_f64();
        /// The whole seconds since 1970 began, rounded down.
        fn unix_seconds(self) -> Int => read |at: &Timestamp|
            at.as_nanosecond().div_euclid(1_000_000_000) as i64;
        /// The whole milliseconds since 1970 began, rounded down.
        fn as_millis(self) -> Int => read |at: &Timestamp|
            at.as_nanosecond().div_euclid(1_000_000) as i64;
        /// The time in UTC, in a `strftime` format.
        fn format(self, format: String) -> Result<String> =>
            read |heap: &Heap, at: &Timestamp, text: &str| format(heap, &at.to_zoned_datetime(TimeZone::UTC), text)?;
        /// The form of mail, feeds and HTTP. A year before 0 has none.
        fn to_rfc2822(self) -> Result<String> => read |heap: &Heap, at: &Timestamp| {
            heap.meter.charge(FUEL)?;
            DateTimePrinter::new().timestamp_to_rfc9110_string(at).map_err(why)
        };
        /// Its date in UTC.
        fn date(self) -> time::Date => read |at: &Timestamp| Held(Offset::UTC.to_datetime(*at).date());
        /// The same instant on the clocks of a zone such as `Europe/Paris`, `UTC` or `+02:00`.
        fn in_zone(self, zone: String) -> Result<time::Zoned> =>
            read |heap: &Heap, at: &Timestamp, zone: &str|
                read(heap, &[zone], || Ok(at.to_zoned_datetime(parse::zone(zone)?)))?;
        /// The last instant, not after it, that is a whole number of `step`s from the start of 1970.
        fn truncate(self, step: time::Duration) -> Result<time::Timestamp> =>
            read |heap: &Heap, at: &Timestamp, step: &SignedDuration| calculate(heap, || truncate(*at, *step))?;
        /// As `+`, or `None` if that is out of range.
        fn checked_add(self, duration: time::Duration) -> Option<time::Timestamp> =>
            read |heap: &Heap, at: &Timestamp, duration: &SignedDuration|
                calculate(heap, || at.checked_add(*duration).map_err(|_| String::new()))?.ok();
    }
    natives! { library, Operator((OWNER, "+"));
        /// `self + duration`.
        fn add(self, duration: time::Duration) -> time::Timestamp =>
            read |heap: &Heap, at: &Timestamp, duration: &SignedDuration|
                in_range(heap, at.checked_add(*duration).ok())?;
    }
    natives! { library, Operator((OWNER, "-"));
        /// `self - duration`.
        fn sub(self, duration: time::Duration) -> time::Timestamp =>
            read |heap: &Heap, at: &Timestamp, duration: &SignedDuration|
                in_range(heap, at.checked_sub(*duration).ok())?;
        /// `self - earlier`.
        fn duration_since(self, earlier: time::Timestamp) -> time::Duration =>
            read |at: &Timestamp, earlier: &Timestamp| Held(at.duration_since(*earlier));
    }
}

/// A float of today's size holds no finer digits, and would show its rounding error as nanoseconds.
fn from_seconds(seconds: f64) -> Result<Timestamp, String> {
    let micros = (duration::from_seconds(seconds)?.as_nanos() + 500).div_euclid(1000);
    let at = i64::try_from(micros).ok().and_then(|micros| Timestamp::from_microsecond(micros).ok());
    at.ok_or_else(|| format!("{seconds:?} seconds from 1970 is outside the years -9999 to 9999"))
}

fn truncate(at: Timestamp, step: SignedDuration) -> Result<Timestamp, String> {
    if !step.is_positive() {
        return Err("the step must be longer than zero".into());
    }
    let past = at.as_nanosecond().rem_euclid(step.as_nanos());
    at.checked_sub(SignedDuration::from_nanos_i128(past)).map_err(why)
}
