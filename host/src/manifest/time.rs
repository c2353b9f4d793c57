//! A moment as people and their tools write it: RFC 3339, and the looser forms of YAML.

use std::time::{Duration, SystemTime};

use anyhow::Context;

/// Reads `2030-01-31T12:00:00Z`, `2030-01-31 14:00:00.5 +02:00` or `2030-01-31`. Without an offset
/// the time is in UTC.
pub(super) fn parse_time(text: &str) -> anyhow::Result<SystemTime> {
    read(&text.trim().to_ascii_uppercase()).with_context(|| {
        format!(
            "`{text}` is not a time from 1970 on, such as `2030-01-31T12:00:00Z` or \
             `2030-01-31T14:00:00+02:00`"
        )
    })
}

/// humantime ignores some offsets and refuses the others, so it is never shown one.
fn read(text: &str) -> Option<SystemTime> {
    let (date, rest) = text.split_once(['T', ' ']).unwrap_or((text, "00:00:00"));
    let zone = rest.trim_start_matches(|c: char| c.is_ascii_digit() || c == ':' || c == '.');
    let time = &rest[..rest.len() - zone.len()];
    let local = humantime::parse_rfc3339_weak(&format!("{date}T{time}")).ok()?;
    let zone = zone.trim_start();
    match zone.split_at_checked(1) {
        Some(("+", offset)) => local.checked_sub(read_offset(offset)?),
        Some(("-", offset)) => local.checked_add(read_offset(offset)?),
        _ => matches!(zone, "" | "Z" | "UTC" | "Z UTC" | "Z[UTC]").then_some(local),
    }
}

/// Reads `02:00`, `0200`, `02` or `2`.
fn read_offset(text: &str) -> Option<Duration> {
    let (hours, minutes) = match text.split_once(':') {
        Some(parts) => parts,
        None if text.len() == 4 => text.split_at_checked(2)?,
        None => (text, "00"),
    };
    let below = |digits: &str, end: u64| {
        let is_plain = digits.len() <= 2 && digits.bytes().all(|byte| byte.is_ascii_digit());
        digits.parse::<u64>().ok().filter(|&number| is_plain && number < end)
    };
    Some(Duration::from_secs(below(hours, 24)? * 3600 + below(minutes, 60)? * 60))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_offset_counts_however_it_is_written() {
        let noon = SystemTime::UNIX_EPOCH + Duration::from_secs(1_896_091_200);
        for text in [
            "2030-01-31T12:00:00Z",
            "2030-01-31t12:00:00z",
            "2030-01-31 12:00:00",
            "2030-01-31 12:00:00 UTC",
            "2030-01-31T12:00:00.000+00:00",
            "2030-01-31T14:00:00.000+02:00",
            "2030-01-31T14:00:00+0200",
            "2030-01-31T17:30:00+05:30",
            "2030-01-31 07:00:00.0 -5",
            "2030-02-01T01:00:00+13",
        ] {
            assert_eq!(parse_time(text).unwrap(), noon, "{text}");
        }
        assert_eq!(parse_time("2030-01-31").unwrap(), noon - Duration::from_secs(12 * 3600));
        let later = parse_time("2030-01-31T11:00:00.25-01:00").unwrap();
        assert_eq!(later, noon + Duration::from_millis(250));
    }

    #[test]
    fn nothing_after_a_time_is_passed_over() {
        for end in
            ["Z+0200", "Zulu", ".0+junk!", "+24:00", "+02:60", "++2", "+", " CET", " PM", "é"]
        {
            assert!(parse_time(&format!("2030-01-31T12:00:00{end}")).is_err(), "{end}");
        }
        for text in ["", "noon", "2030-02-30", "01/02/2030", "2030-01-31T12", "1896091200"] {
            assert!(parse_time(text).is_err(), "{text}");
        }
    }
}
