//! `time::Date`: a day of the calendar, in no zone.

use std::fmt;

use jiff::civil::{Date, Time};
use lozenge_lang::library::{ImplTarget, Library, Owner};
use lozenge_lang::store::Heap;

use super::{calculate, days, field, format, months, parse, read, why};
use crate::declare::natives;
use crate::plain::{Held, Plain};

impl Plain for Date {
    const NAME: &'static str = "time::Date";

    fn show(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{self}")
    }
}

pub fn declare(library: &mut Library) {
    Date::declare(
        library,
        "A day of the Gregorian calendar, in no zone. Its text is like `2030-01-31`.",
    );
    natives! { library, Impl(Owner::new(Date::NAME, "impl time::Date", ImplTarget::Named));
        /// The date, if there is such a day. Months and days count from 1.
        fn new(year: Int, month: Int, day: Int) -> Result<time::Date> =>
            read |heap: &Heap, year: i64, month: i64, day: i64| calculate(heap, || {
                Date::new(field("year", year)?, field("month", month)?, field("day", day)?).map_err(why)
            })?;
        /// Reads a text such as `2030-01-31`.
        fn parse(text: String) -> Result<time::Date> => read |heap: &Heap, text: &str|
            read(heap, &[text], || parse::date(text))?;
        /// Reads a text in a `strftime` format, such as `%d/%m/%Y`.
        fn parse_format(text: String, format: String) -> Result<time::Date> =>
            read |heap: &Heap, text: &str, format: &str|
                read(heap, &[text, format], || parse::date_as(text, format))?;
        /// The date in a `strftime` format.
        fn format(self, format: String) -> Result<String> =>
            read |heap: &Heap, date: &Date, text: &str| format(heap, *date, text)?;
        /// The year.
        fn year(self) -> Int => read |date: &Date| i64::from(date.year());
        /// The month, from 1 to 12.
        fn month(self) -> Int => read |date: &Date| i64::from(date.month());
        /// The day of the month, from 1.
        fn day(self) -> Int => read |date: &Date| i64::from(date.day());
        /// From 1 for Monday to 7 for Sunday.
        fn weekday(self) -> Int => read |date: &Date| i64::from(date.weekday().to_monday_one_offset());
        /// From 1 to 366.
        fn day_of_year(self) -> Int => read |date: &Date| i64::from(date.day_of_year());
        /// The year and the number of its week, by ISO 8601.
        fn iso_week(self) -> (Int, Int) => read |date: &Date| {
            let week = date.iso_week_date();
            (i64::from(week.year()), i64::from(week.week()))
        };
        /// How many days its month has.
        fn days_in_month(self) -> Int => read |date: &Date| i64::from(date.days_in_month());
        /// Whether its year has 366 days.
        fn in_leap_year(self) -> Bool => read |date: &Date| date.in_leap_year();
        /// The first day of its month.
        fn first_of_month(self) -> time::Date => read |date: &Date| Held(date.first_of_month());
        /// The last day of its month.
        fn last_of_month(self) -> time::Date => read |date: &Date| Held(date.last_of_month());
        /// The date that many days later, or earlier if `count` is negative.
        fn add_days(self, count: Int) -> Result<time::Date> => read |heap: &Heap, date: &Date, count: i64|
            calculate(heap, || date.checked_add(days(count)?).map_err(why))?;
        /// The same day that many months later, or the last day of that month if it is shorter.
        fn add_months(self, count: Int) -> Result<time::Date> => read |heap: &Heap, date: &Date, count: i64|
            calculate(heap, || date.checked_add(months(count)?).map_err(why))?;
        /// As `add_months`, for twelve times as many.
        fn add_years(self, count: Int) -> Result<time::Date> => read |heap: &Heap, date: &Date, count: i64|
            calculate(heap, || date.checked_add(months(count.saturating_mul(12))?).map_err(why))?;
        /// How many days after `earlier` it is, which is negative if it is before.
        fn days_since(self, earlier: time::Date) -> Int => read |date: &Date, earlier: &Date|
            date.duration_since(*earlier).as_hours() / 24;
        /// That time of this day in a zone. Where the clocks skip it, it is as much later as they jump,
        /// and where they repeat it, it is the first.
        fn at(self, hour: Int, minute: Int, second: Int, zone: String) -> Result<time::Zoned> =>
            read |heap: &Heap, date: &Date, hour: i64, minute: i64, second: i64, zone: &str|
                read(heap, &[zone], || {
                    let time = Time::new(field("hour", hour)?, field("minute", minute)?, field("second", second)?, 0);
                    date.to_datetime(time.map_err(why)?).to_zoned_datetime(parse::zone(zone)?).map_err(why)
                })?;
    }
}
