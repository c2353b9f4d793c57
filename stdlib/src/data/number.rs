//! Reads a number that is written as a fraction but may be whole.

/// The integer that a number such as `12.0` or `1e3` is exactly. It goes by the digits, since
/// a float would round them.
pub fn whole_number(text: &str) -> Result<i64, &'static str> {
    let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let all = format!("{whole}{fraction}");
    let digits = all.trim_end_matches('0');
    if matches!(digits, "" | "-") {
        return Ok(0);
    }
    let extreme = if exponent.starts_with('-') { i32::MIN } else { i32::MAX };
    let exponent = i64::from(exponent.parse().unwrap_or(extreme));
    let zeros = exponent + (all.len() - digits.len()) as i64 - fraction.len() as i64;
    let zeros = u32::try_from(zeros).map_err(|_| "is not an integer")?;
    let scaled = || digits.parse::<i64>().ok()?.checked_mul(10_i64.checked_pow(zeros)?);
    scaled().ok_or("is too large")
}
