//! Holds the `time` module against jiff.

use fastrand::Rng;
use jiff::civil::Date;
use jiff::{SignedDuration, Span, Timestamp};
use lozenge_lang::diagnostic::Code;

use crate::agree::{agree, inputs, int};
use crate::run::{Limits, Script, prints};

const ZONES: [&str; 4] = ["UTC", "Europe/Paris", "America/St_Johns", "Australia/Lord_Howe"];

fn instant(rng: &mut Rng) -> Timestamp {
    Timestamp::new(rng.i64(-1_000_000_000..8_000_000_000), rng.i32(0..1_000_000_000)).unwrap()
}

#[test]
fn instants_are_those_of_jiff() {
    let input =
        |rng: &mut Rng| (instant(rng).to_string(), ZONES[rng.usize(..4)], rng.i64(-400..400));
    let zoned = |text: &str, zone| text.parse::<Timestamp>().unwrap().in_tz(zone).unwrap();
    agree! { inputs(150, input), |text, zone, n|
        "time::Timestamp::parse(text).unwrap().to_string()" => &text;
        "time::Timestamp::parse(text).unwrap().in_zone(zone).unwrap().add_days(n).unwrap()" =>
            zoned(&text, zone).checked_add(Span::new().days(n)).unwrap();
        "time::Timestamp::parse(text).unwrap() - time::Duration::hours(n)" =>
            zoned(&text, zone).timestamp() - SignedDuration::from_hours(n);
        r#"time::Timestamp::parse(text).unwrap().in_zone(zone).unwrap().format("%a %e %b %G-%V %T %Z").unwrap()"# =>
            zoned(&text, zone).strftime("%a %e %b %G-%V %T %Z").to_string();
        r#"{ let at = time::Timestamp::parse(text).unwrap().in_zone(zone).unwrap();
             let format = "%d/%m/%Y %T%.f %z";
             (time::Zoned::parse(at.to_string()) == Ok(at),
              time::Zoned::parse_format(at.format(format).unwrap(), format, zone) == Ok(at)) }"# => (true, true);
    }
}

#[test]
fn dates_are_those_of_jiff() {
    let input = |rng: &mut Rng| {
        (rng.i16(1890..2110), rng.i8(0..=13), rng.i8(25..=32), int(rng) % 4_000_000)
    };
    agree! { inputs(400, input), |year, month, day, n|
        "time::Date::new(year, month, day).ok()" => Date::new(year, month, day).ok();
        "time::Date::new(year, month, day).and_then(|it| it.add_days(n)).ok()" =>
            Date::new(year, month, day).and_then(|it| it.checked_add(Span::new().try_days(n)?)).ok();
        "time::Date::new(year, month, day).and_then(|it| it.add_months(n)).ok()" =>
            Date::new(year, month, day).and_then(|it| it.checked_add(Span::new().try_months(n)?)).ok();
        "time::Date::new(year, month, day).and_then(|it| Ok(it.add_days(n)?.days_since(it))).unwrap_or(n)" => n;
    }
}

#[test]
fn a_duration_comes_back_from_both_its_texts() {
    agree! { inputs(200, |rng| (int(rng),)), |n|
        "time::Duration::parse(time::Duration::millis(n).to_string()).map(|it| it.as_millis())" => Ok::<_, ()>(n);
        "time::Duration::parse(time::Duration::seconds(n).to_string()) == Ok(time::Duration::seconds(n))" => true;
        "time::Duration::parse(time::Duration::millis(n).to_iso8601()).map(|it| it.as_millis())" => Ok::<_, ()>(n);
    }
}

#[test]
fn nothing_is_guessed_or_dropped() {
    prints(
        r#"use time::{Date, Duration, Timestamp, Zoned};
           fn why<T>(result: Result<T>) -> String { result.unwrap_err().split(": ").skip(1).join(": ") }"#,
        &[
            (r#"why(Timestamp::parse("2030-01-31 12:00"))[..25]"#, "it has no offset from UTC"),
            (r#"why(Timestamp::parse_format("1 Jan 2030", "%d %b %Y"))[..16]"#, "it has no offset"),
            (r#"why(Date::parse("2030-01-31T23:00:00-05:00"))"#, "it has a time of day too"),
            (r#"Date::parse("2030-01-31 00:00:00")"#, "Ok(2030-01-31)"),
            (
                r#"why(Date::parse("01/02/2030"))"#,
                "expected the form `2030-01-31`; `parse_format` reads others",
            ),
            (r#"why(Duration::parse("1 month"))"#, "months and years have no fixed length"),
            (r#"Duration::parse("1w 2 days")"#, "Ok(216h)"),
            (r#"Timestamp::from_millis(0).unwrap().in_zone("UTC+2").is_err()"#, "true"),
            (r#"Timestamp::from_millis(0).unwrap().in_zone("-03:30").unwrap().zone()"#, "-03:30"),
            (r#"Zoned::parse("2030-01-31T12:00:00Z").unwrap().hour()"#, "12"),
            ("Timestamp::from_seconds(1896091200.1)", "Ok(2030-01-31T12:00:00.1Z)"),
            ("Timestamp::from_seconds(-0.5).unwrap().unix_seconds()", "-1"),
            ("Timestamp::from_seconds(Float::NAN).is_err()", "true"),
            (
                "Timestamp::from_seconds(-1.0).unwrap().truncate(Duration::hours(1))",
                "Ok(1969-12-31T23:00:00Z)",
            ),
            (
                r#"Date::new(2030, 3, 31).unwrap().at(2, 30, 0, "Europe/Paris").unwrap().to_rfc3339()"#,
                "2030-03-31T03:30:00+02:00",
            ),
            (r#"Date::new(2030, 1, 1).unwrap().format("%H").is_err()"#, "true"),
            (r#"Date::new(2030, 1, 1).unwrap().format("%999Y").is_err()"#, "true"),
            (r#"Date::new(2030, 1, 1).unwrap().format("%255Y".repeat(1000)).is_err()"#, "true"),
            ("-Duration::minutes(45) * 4 / 2", "-1h 30m"),
        ],
    );
}

#[test]
fn an_operator_out_of_range_fails() {
    for code in [
        "time::Timestamp::from_millis(0).unwrap() + time::Duration::days(4000000)",
        "time::Duration::days(Int::MAX)",
        "-time::Duration::seconds(Int::MIN)",
        "time::Duration::seconds(Int::MIN).abs()",
        "time::Duration::seconds(1) / 0",
    ] {
        let ran = Script::new(&format!("print({code});")).run(Limits::default());
        assert_eq!(ran.code(), Some(Code::Arithmetic), "{code}");
    }
}

#[test]
fn no_time_is_shifted_in_silence() {
    prints(
        r#"use time::{Date, Timestamp};
           let old = Date::new(1970, 1, 1).unwrap().at(0, 0, 0, "Africa/Monrovia").unwrap();"#,
        &[
            (r#"Date::parse_format("31/01/30", "%d/%m/%Y").unwrap_err().contains("`%y`")"#, "true"),
            (r#"Timestamp::parse_format("30-01-31 +0100", "%F %z").is_err()"#, "true"),
            (r#"Date::parse_format("31/01/30", "%d/%m/%y")"#, "Ok(2030-01-31)"),
            (r#"Date::parse_format("31/01/0030", "%d/%m/%Y")"#, "Ok(0030-01-31)"),
            ("Timestamp::parse(old.to_rfc3339()) == Ok(old.timestamp())", "true"),
        ],
    );
}
