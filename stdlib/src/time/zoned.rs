//! `time::Zoned`: an instant, with the zone in which its date and its time of day are told.

use std::fmt;

use jiff::tz::Offset;
use jiff::{SignedDuration, ZonedDateTime as Zoned};
use lozenge_lang::library::{ImplTarget, Library, Owner};
use lozenge_lang::store::Heap;

use super::{FUEL, calculate, days, format, in_range, months, parse, read, why};
use crate::declare::natives;
use crate::plain::{Held, Plain};

const OWNER: Owner = Owner::new(Zoned::NAME, "impl time::Zoned", ImplTarget::Named);

impl Plain for Zoned {
    const NAME: &'static str = "time::Zoned";

    fn show(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{self}")
    }
}

pub fn declare(library: &mut Library) {
    Zoned::declare(
        library,
        "An instant in a time zone. Its text is like `2030-01-31T12:00:00+01:00[Europe/Paris]`. \
         Two compare as their instants do.",
    );
    natives! { library, Impl(OWNER);
        /// Reads its text. If that names no zone, its offset is the zone.
        fn parse(text: String) -> Result<time::Zoned> => read |heap: &Heap, text: &str|
            read(heap, &[text], || parse::zoned(text))?;
        /// Reads a text in a `strftime` format, as a time in `zone`. An offset in the text is honoured.
        fn parse_format(text: String, format: String, zone: String) -> Result<time::Zoned> =>
            read |heap: &Heap, text: &str, format: &str, zone: &str|
                read(heap, &[text, format, zone], || parse::zoned_as(text, format, zone))?;
        /// The local time in a `strftime` format.
        fn format(self, format: String) -> Result<String> =>
            read |heap: &Heap, at: &Zoned, text: &str| format(heap, at, text)?;
        /// The local time with its offset, such as `2030-01-31T12:00:00+01:00`.
        fn to_rfc3339(self) -> String => read |heap: &Heap, at: &Zoned| {
            heap.meter.charge(FUEL)?;
            // The form has no seconds in an offset, and the instant must stay the same without them.
            let offset = Offset::from_seconds(at.offset().seconds() / 60 * 60).unwrap_or(Offset::UTC);
            at.timestamp().display_with_offset(offset).to_string()
        };
        /// The instant.
        fn timestamp(self) -> time::Timestamp => read |at: &Zoned| Held(at.timestamp());
        /// The local date.
        fn date(self) -> time::Date => read |at: &Zoned| Held(at.date());
        /// The local hour, from 0 to 23.
        fn hour(self) -> Int => read |at: &Zoned| i64::from(at.hour());
        /// From 0 to 59.
        fn minute(self) -> Int => read |at: &Zoned| i64::from(at.minute());
        /// From 0 to 59.
        fn second(self) -> Int => read |at: &Zoned| i64::from(at.second());
        /// The fraction of the second, from 0 to 999,999,999.
        fn nanosecond(self) -> Int => read |at: &Zoned| i64::from(at.subsec_nanosecond());
        /// The name of the zone, or its offset if it has no name.
        fn zone(self) -> String => read |heap: &Heap, at: &Zoned| format(heap, at, "%:Q")?.unwrap_or_default();
        /// How far the local clocks are ahead of UTC.
        fn offset(self) -> time::Duration => read |at: &Zoned|
            Held(SignedDuration::from_secs(at.offset().seconds().into()));
        /// The same instant in another zone.
        fn in_zone(self, zone: String) -> Result<time::Zoned> => read |heap: &Heap, at: &Zoned, zone: &str|
            read(heap, &[zone], || Ok(at.with_time_zone(parse::zone(zone)?)))?;
        /// The first instant of its day.
        fn start_of_day(self) -> Result<time::Zoned> => read |heap: &Heap, at: &Zoned|
            calculate(heap, || at.start_of_day().map_err(why))?;
        /// The same local time that many days later, even if the clocks change meanwhile.
        fn add_days(self, count: Int) -> Result<time::Zoned> => read |heap: &Heap, at: &Zoned, count: i64|
            calculate(heap, || at.checked_add(days(count)?).map_err(why))?;
        /// The same local time that many months later, on the day that `Date::add_months` gives.
        fn add_months(self, count: Int) -> Result<time::Zoned> => read |heap: &Heap, at: &Zoned, count: i64|
            calculate(heap, || at.checked_add(months(count)?).map_err(why))?;
    }
    natives! { library, Operator((OWNER, "+"));
        /// `self + duration`.
        fn add(self, duration: time::Duration) -> time::Zoned =>
            read |heap: &Heap, at: &Zoned, duration: &SignedDuration|
                in_range(heap, at.checked_add(*duration).ok())?;
    }
    natives! { library, Operator((OWNER, "-"));
        /// `self - duration`.
        fn sub(self, duration: time::Duration) -> time::Zoned =>
            read |heap: &Heap, at: &Zoned, duration: &SignedDuration|
                in_range(heap, at.checked_sub(*duration).ok())?;
        /// `self - earlier`.
        fn duration_since(self, earlier: time::Zoned) -> time::Duration =>
            read |at: &Zoned, earlier: &Zoned| Held(at.duration_since(earlier));
    }
}
