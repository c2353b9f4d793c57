//! Formats numbers and strings by a format spec, as Rust does.

use std::fmt::Write;

use compact_str::CompactString;

use super::{Fault, Heap, Word};
use crate::hir::{Align, FormatSpec, Style};

impl Heap {
    /// Appends an integer in decimal.
    #[inline]
    pub fn write_int(&self, out: &mut String, n: i64) -> Result<(), Fault> {
        self.write(out, itoa::Buffer::new().format(n))
    }

    pub(super) fn format_int(
        &self,
        out: &mut String,
        n: i64,
        spec: &FormatSpec,
    ) -> Result<(), Fault> {
        if spec.style == Style::Display && spec.width.is_none() && !spec.sign {
            return self.write_int(out, n);
        }
        let size = n.unsigned_abs();
        let (prefix, digits) = match (spec.style, spec.precision.map(usize::from)) {
            (Style::Display | Style::Debug, _) => (None, text(format_args!("{size}"))),
            (Style::LowerHex | Style::DebugLowerHex, _) => {
                (Some("0x"), text(format_args!("{n:x}")))
            }
            (Style::UpperHex | Style::DebugUpperHex, _) => {
                (Some("0x"), text(format_args!("{n:X}")))
            }
            (Style::Binary, _) => (Some("0b"), text(format_args!("{n:b}"))),
            (Style::Octal, _) => (Some("0o"), text(format_args!("{n:o}"))),
            (_, Some(places)) => (None, text(format_args!("{size:.places$e}"))),
            (_, None) => (None, text(format_args!("{size:e}"))),
        };
        let sign = sign(n < 0 && prefix.is_none(), spec);
        let prefix = prefix.filter(|_| spec.alternate).unwrap_or_default();
        self.pad_number(out, [sign, prefix, &exponent_case(digits, spec)], spec)
    }

    pub(super) fn format_float(
        &self,
        out: &mut String,
        x: f64,
        spec: &FormatSpec,
    ) -> Result<(), Fault> {
        /// Finding the digits of a float takes about as long as this many instructions.
        const FUEL: u64 = 20;
        self.meter.charge(FUEL + u64::from(spec.precision.unwrap_or(0)))?;
        let size = x.abs();
        let scientific = matches!(spec.style, Style::LowerExp | Style::UpperExp);
        let digits = match (scientific, spec.precision.map(usize::from)) {
            // Rust stores the precision plus one in sixteen bits, so the largest would overflow.
            (true, Some(places)) => text(format_args!("{size:.*e}", places.min(0xfffe))),
            (true, None) => text(format_args!("{size:e}")),
            (false, Some(places)) => text(format_args!("{size:.places$}")),
            (false, None) => text(format_args!("{size:?}")),
        };
        // Hundreds of digits before the point take arithmetic on numbers as long.
        let usual = usize::from(spec.precision.unwrap_or(0)) + FUEL as usize;
        self.meter.charge(digits.len().saturating_sub(usual) as u64)?;
        let sign = if x.is_nan() { "" } else { sign(x.is_sign_negative(), spec) };
        self.pad_number(out, [sign, "", &exponent_case(digits, spec)], spec)
    }

    fn pad_number(
        &self,
        out: &mut String,
        parts: [&str; 3],
        spec: &FormatSpec,
    ) -> Result<(), Fault> {
        let start = out.len();
        parts.iter().try_for_each(|part| self.write(out, part))?;
        if !spec.zero {
            return self.pad(out, start, spec, Align::Right);
        }
        let before_digits = parts[0].len() + parts[1].len();
        let width = spec.width.map(|width| width.saturating_sub(before_digits as u16));
        let zeros = FormatSpec { fill: '0', align: None, width, ..*spec };
        self.pad(out, start + before_digits, &zeros, Align::Right)
    }

    /// Appends text, cut to the precision and padded to the width.
    pub(super) fn format_str(
        &self,
        out: &mut String,
        text: &str,
        spec: &FormatSpec,
    ) -> Result<(), Fault> {
        let start = out.len();
        let cut = spec.precision.and_then(|most| text.char_indices().nth(most.into()));
        self.write(out, cut.map_or(text, |(end, _)| &text[..end]))?;
        self.pad(out, start, spec, Align::Left)
    }

    /// Appends text in quotes, with Rust's escapes.
    pub(super) fn format_quoted(&self, out: &mut String, text: &str) -> Result<(), Fault> {
        self.write(out, "\"")?;
        for piece in self.meter.pieces(text) {
            let quoted = self::text(format_args!("{:?}", piece?));
            self.meter.charge_text(&quoted)?;
            self.write(out, &quoted[1..quoted.len() - 1])?;
        }
        self.write(out, "\"")
    }

    /// A value of a host's type, as its `Debug` shows it.
    pub fn show_opaque(&self, value: Word) -> Result<CompactString, Fault> {
        let shown = text(format_args!("{:?}", self.opaque(value)));
        self.meter.charge_text(&shown).map(|()| shown)
    }

    /// Pads what was written from `start` on to the width of the spec.
    pub(super) fn pad(
        &self,
        out: &mut String,
        start: usize,
        spec: &FormatSpec,
        usual: Align,
    ) -> Result<(), Fault> {
        let Some(width) = spec.width.map(usize::from) else { return Ok(()) };
        let missing = width - out[start..].chars().take(width).count();
        let before = match spec.align.unwrap_or(usual) {
            Align::Left => 0,
            Align::Center => missing / 2,
            Align::Right => missing,
        };
        self.meter.charge(missing as u64)?;
        self.grow_string(out, missing * spec.fill.len_utf8())?;
        out.insert_str(start, &std::iter::repeat_n(spec.fill, before).collect::<CompactString>());
        out.extend(std::iter::repeat_n(spec.fill, missing - before));
        Ok(())
    }
}

pub(super) fn text(arguments: std::fmt::Arguments<'_>) -> CompactString {
    let mut text = CompactString::default();
    // Only the `Debug` of a host's value can fail, and then what it wrote so far is shown.
    let _ = text.write_fmt(arguments);
    text
}

fn sign(negative: bool, spec: &FormatSpec) -> &'static str {
    match (negative, spec.sign) {
        (true, _) => "-",
        (false, true) => "+",
        (false, false) => "",
    }
}

fn exponent_case(digits: CompactString, spec: &FormatSpec) -> CompactString {
    if spec.style == Style::UpperExp { digits.replace('e', "E").into() } else { digits }
}
