//! Reads times from text. What a text leaves out is never guessed, and what it says is never dropped.

use jiff::civil::{Date, Time};
use jiff::fmt::strtime::BrokenDownTime;
use jiff::fmt::temporal::{DateTimeParser, Pieces};
use jiff::tz::{TimeZone, TimeZoneDatabase};
use jiff::{SignedDuration, Span, SpanRelativeTo, Timestamp, ZonedDateTime};

use super::why;
use crate::text_form::quoted;

/// Of a text or a format. jiff cannot be stopped at a deadline.
const MAX_BYTES: usize = 1024;

static PARSER: DateTimeParser = DateTimeParser::new();

pub(super) fn check_length(text: &str) -> Result<(), String> {
    match text.len() {
        ..=MAX_BYTES => Ok(()),
        _ => Err(format!("{} is longer than {MAX_BYTES} bytes", quoted(text))),
    }
}

fn read<T>(text: &str, what: &str, parse: impl FnOnce() -> Result<T, String>) -> Result<T, String> {
    check_length(text)?;
    parse().map_err(|why| format!("cannot read {} as {what}: {why}", quoted(text)))
}

/// The parts of a date or a time in the form of RFC 3339. jiff's own words suit only a text that is
/// nearly right.
fn pieces<'t>(text: &'t str, example: &str) -> Result<Pieces<'t>, String> {
    let is_nearly_right = matches!(text.as_bytes(), [_, _, _, _, b'-', _, _, b'-', ..]);
    Pieces::parse(text).map_err(|error| match is_nearly_right {
        true => why(error),
        false => format!("expected the form `{example}`; `parse_format` reads others"),
    })
}

const NO_OFFSET: &str = "it has no offset from UTC, such as `Z` or `+02:00`; \
    `time::Zoned::parse_format` reads it in a zone that you name";

pub fn timestamp(text: &str) -> Result<Timestamp, String> {
    read(text, "a timestamp", || match pieces(text, "2030-01-31T12:00:00Z")? {
        pieces if pieces.time().is_none() => {
            Err("it has no time of day, so it is a `time::Date`".into())
        }
        pieces if pieces.offset().is_none() => Err(NO_OFFSET.into()),
        _ => text.parse().map_err(why),
    })
}

/// A spreadsheet may write a date with the time `00:00:00`.
pub fn date(text: &str) -> Result<Date, String> {
    read(text, "a date", || {
        let pieces = pieces(text, "2030-01-31")?;
        let is_bare = pieces.time().is_none_or(|time| time == Time::midnight());
        match is_bare && pieces.offset().is_none() {
            true => Ok(pieces.date()),
            false => Err("it has a time of day too".into()),
        }
    })
}

pub fn zoned(text: &str) -> Result<ZonedDateTime, String> {
    read(text, "a time in a zone", || {
        let pieces = pieces(text, "2030-01-31T12:00:00+01:00[Europe/Paris]")?;
        match (pieces.time_zone_annotation(), pieces.to_numeric_offset()) {
            (Some(_), _) => {
                PARSER.parse_zoned_datetime_with(&TimeZoneDatabase::bundled(), text).map_err(why)
            }
            (None, Some(offset)) => {
                Ok(text.parse::<Timestamp>().map_err(why)?.to_zoned_datetime(offset.to_time_zone()))
            }
            (None, None) => Err(NO_OFFSET.into()),
        }
    })
}

pub fn duration(text: &str) -> Result<SignedDuration, String> {
    read(text, "a duration", || {
        text.parse().or_else(|_| {
            let span: Span =
                text.parse().map_err(|_| "expected a form such as `1h 30m` or `PT90M`")?;
            if span.get_years() != 0 || span.get_months() != 0 {
                return Err("months and years have no fixed length".into());
            }
            span.to_duration(SpanRelativeTo::days_are_24_hours()).map_err(why)
        })
    })
}

pub(super) fn rfc2822(text: &str) -> Result<Timestamp, String> {
    let parser = jiff::fmt::rfc2822::DateTimeParser::new();
    read(text, "a date of RFC 2822", || parser.parse_timestamp(text).map_err(why))
}

/// POSIX's form is not read, because its `UTC+2` lies west of Greenwich.
pub(super) fn zone(name: &str) -> Result<TimeZone, String> {
    check_length(name)?;
    let zones = TimeZoneDatabase::bundled();
    let zone = match name.starts_with(['+', '-']) {
        true => PARSER.parse_time_zone_with(&zones, name),
        false => zones.get(name),
    };
    zone.ok().filter(|zone| !zone.is_unknown()).ok_or_else(|| {
        format!(
            "{} is no time zone: expected one such as `Europe/Paris`, `UTC` or `+02:00`",
            quoted(name)
        )
    })
}

fn with_format<T>(
    text: &str,
    format: &str,
    convert: impl FnOnce(BrokenDownTime) -> Result<T, String>,
) -> Result<T, String> {
    check_length(format)?;
    read(text, &quoted(format), || {
        let time = BrokenDownTime::parse(format, text).map_err(why)?;
        // jiff takes the `30` of `31/01/30` for the year 30.
        let is_short =
            |year: i16| (0..1000).contains(&year) && !text.contains(&format!("{year:04}"));
        if time.year().is_some_and(is_short) && (format.contains("%Y") || format.contains("%F")) {
            return Err("the year has fewer than four digits; `%y` reads one of two".into());
        }
        convert(time)
    })
}

pub fn date_as(text: &str, format: &str) -> Result<Date, String> {
    with_format(text, format, |time| time.to_date().map_err(why))
}

/// The instant, if the text says enough to fix it.
fn instant(time: &BrokenDownTime) -> Option<Result<Timestamp, jiff::Error>> {
    if time.iana_time_zone().is_some() {
        return Some(
            time.to_zoned_datetime_with(&TimeZoneDatabase::bundled()).map(|it| it.timestamp()),
        );
    }
    (time.offset().is_some() || time.timestamp().is_some()).then(|| time.to_timestamp())
}

pub(super) fn timestamp_as(text: &str, format: &str) -> Result<Timestamp, String> {
    with_format(text, format, |time| instant(&time).ok_or(NO_OFFSET)?.map_err(why))
}

pub(super) fn zoned_as(text: &str, format: &str, name: &str) -> Result<ZonedDateTime, String> {
    let zone = zone(name)?;
    with_format(text, format, |time| match instant(&time) {
        Some(instant) => Ok(instant.map_err(why)?.to_zoned_datetime(zone)),
        None => time.to_datetime().and_then(|local| local.to_zoned_datetime(zone)).map_err(why),
    })
}
