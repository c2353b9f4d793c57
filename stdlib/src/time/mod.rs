//! The `time` module, on jiff.
//!
//! Invariant: nothing here reads the clock or the machine's zone. Zones come from the bundled database.

mod date;
mod duration;
pub(crate) mod parse;
mod timestamp;
mod zoned;

use jiff::Span;
use jiff::fmt::strtime::BrokenDownTime;
use lozenge_lang::diagnostic::Code;
use lozenge_lang::library::Library;
use lozenge_lang::store::{Fault, Heap};

use crate::plain::Held;
use crate::text_form::{pay_for_reading, quoted};

/// What a calculation costs, or the message that says why it fails.
const FUEL: u64 = 10;

/// The result of a native that may give an `Err` to the script.
type Outcome<T> = Result<Result<Held<T>, String>, Fault>;

pub fn declare(library: &mut Library) {
    timestamp::declare(library);
    date::declare(library);
    zoned::declare(library);
    duration::declare(library);
}

fn calculate<T>(heap: &Heap, calculation: impl FnOnce() -> Result<T, String>) -> Outcome<T> {
    heap.meter.charge(FUEL)?;
    Ok(calculation().map(Held))
}

fn read<T>(heap: &Heap, texts: &[&str], parse: impl FnOnce() -> Result<T, String>) -> Outcome<T> {
    texts.iter().try_for_each(|text| pay_for_reading(heap, text))?;
    Ok(parse().map(Held))
}

/// The result of an operator, which fails as that of an `Int` does.
fn in_range<T>(heap: &Heap, result: Option<T>) -> Result<Held<T>, Fault> {
    heap.meter.charge(2)?;
    result.map(Held).ok_or_else(|| Fault::new(Code::Arithmetic, "the time is out of range"))
}

fn why(error: jiff::Error) -> String {
    error.to_string()
}

/// One field of a date or a time as the narrow integer that jiff takes.
fn field<N: TryFrom<i64>>(name: &str, value: i64) -> Result<N, String> {
    N::try_from(value).map_err(|_| format!("the {name} {value} is out of range"))
}

fn days(count: i64) -> Result<Span, String> {
    Span::new().try_days(count).map_err(why)
}

fn months(count: i64) -> Result<Span, String> {
    Span::new().try_months(count).map_err(why)
}

pub(crate) fn format(
    heap: &Heap,
    time: impl Into<BrokenDownTime>,
    format: &str,
) -> Result<Result<String, String>, Fault> {
    /// A width is at most 255, so five bytes such as `%255Y` make no more than that.
    const MOST_GROWTH: usize = 52;
    heap.meter.charge(FUEL)?;
    if let Err(too_long) = parse::check_length(format) {
        return Ok(Err(too_long));
    }
    heap.meter.charge(format.len() as u64)?;
    heap.ensure(format.len() * MOST_GROWTH)?;
    let text = time.into().to_string(format);
    heap.meter.charge_bytes(text.as_ref().map_or(0, String::len))?;
    Ok(text.map_err(|why| format!("cannot use the format {}: {why}", quoted(format))))
}
