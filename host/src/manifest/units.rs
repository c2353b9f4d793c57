//! Sizes, durations and counts as people write them, in a manifest or on a command line.

use std::time::Duration;

use anyhow::{Context, bail, ensure};

/// The spelling that lifts a limit.
const UNLIMITED: &str = "unlimited";

/// Reads a number of bytes: `64MiB`, `64 MB`, `1.5 GiB` or `65536`.
pub fn parse_size(text: &str) -> anyhow::Result<usize> {
    let size: bytesize::ByteSize = without_separators(text).parse().ok().with_context(|| {
        format!("`{text}` is not a size: write a number and a unit, such as `64MiB` or `64 MB`")
    })?;
    Ok(usize::try_from(size.as_u64()).unwrap_or(usize::MAX))
}

/// Reads a duration: `2s`, `500 ms`, `1.5s` or `1m 30s`. `unlimited` is `None`.
pub fn parse_duration(text: &str) -> anyhow::Result<Option<Duration>> {
    let plain = without_separators(text);
    if plain.eq_ignore_ascii_case(UNLIMITED) {
        return Ok(None);
    }
    ensure!(plain.parse::<f64>().is_err(), "`{text}` has no unit: write `{text}s` or `{text}ms`");
    // To the parser, `M` is a month, which nobody who writes `5M` or `5 MS` here means.
    let duration = sum_of_terms(&plain.to_lowercase()).with_context(|| {
        format!("`{text}` is not a duration: write a number and a unit, such as `2s` or `500 ms`")
    })?;
    Ok(Some(duration))
}

/// Adds up `1m 30s` here, because humantime panics where its own sum is just too large.
fn sum_of_terms(text: &str) -> Option<Duration> {
    let (mut sum, mut rest) = (Duration::ZERO, text);
    loop {
        let unit = rest.find(char::is_alphabetic)?;
        let next = rest[unit..].find(|c: char| c.is_ascii_digit());
        let (term, others) = rest.split_at(next.map_or(rest.len(), |next| unit + next));
        sum = sum.checked_add(humantime::parse_duration(term).ok()?)?;
        if others.is_empty() {
            return Some(sum);
        }
        rest = others;
    }
}

/// Reads an amount of fuel: `50000000`, `50_000_000` or `5e7`. `unlimited` is `None`.
pub fn parse_fuel(text: &str) -> anyhow::Result<Option<u64>> {
    let plain = without_separators(text);
    if plain.eq_ignore_ascii_case(UNLIMITED) {
        return Ok(None);
    }
    match (plain.parse::<u64>(), plain.parse::<f64>()) {
        (Ok(fuel), _) => Ok(Some(fuel)),
        // Without an exponent, `1.000` could be one or a thousand.
        (_, Ok(fuel)) if plain.contains(['e', 'E']) && fuel >= 0.0 && fuel.fract() == 0.0 => {
            Ok(Some(fuel as u64))
        }
        _ => bail!("`{text}` is not an amount of fuel: write a whole number or `{UNLIMITED}`"),
    }
}

/// Drops `_` between digits, and makes the no-break spaces of word processors plain.
fn without_separators(text: &str) -> String {
    text.trim().replace('_', "").replace(char::is_whitespace, " ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_take_their_usual_spellings() {
        for text in ["64MiB", "64 MiB", "64mib", "64Mi", "67108864", "65_536 KiB", "64\u{a0}MiB"] {
            assert_eq!(parse_size(text).unwrap(), 64 << 20, "{text}");
        }
        assert_eq!(parse_size("64 MB").unwrap(), 64_000_000);
        assert_eq!(parse_size("1.5GiB").unwrap(), 3 << 29);
        for text in ["", "MiB", "-1MiB", "1,5 GB", "64 bananas"] {
            assert!(parse_size(text).is_err(), "{text}");
        }
    }

    #[test]
    fn durations_take_their_usual_spellings() {
        for text in ["1500ms", "1500 ms", "1500 MS", "1.5s", "1s 500ms", "1.5 seconds"] {
            assert_eq!(parse_duration(text).unwrap(), Some(Duration::from_millis(1500)), "{text}");
        }
        assert_eq!(parse_duration("unlimited").unwrap(), None);
        assert!(parse_duration("2").unwrap_err().to_string().contains("no unit"));
        for text in ["", "soon", "1m 30", "1:30", "-1s", "18446744073709551615s 1000ms"] {
            assert!(parse_duration(text).is_err(), "{text}");
        }
    }

    #[test]
    fn fuel_is_a_whole_number() {
        for text in ["50000000", "50_000_000", "5e7"] {
            assert_eq!(parse_fuel(text).unwrap(), Some(50_000_000), "{text}");
        }
        assert_eq!(parse_fuel("unlimited").unwrap(), None);
        for text in ["1.000", "1,000", "-1", "-1e3", "1e-3", ""] {
            assert!(parse_fuel(text).is_err(), "{text}");
        }
    }
}
