//! Gives numbers and strings their values, and builds the parts of format strings.

use super::Builder;
use crate::source::Span;
use crate::syntax::ast::*;
use crate::syntax::tree::{Node, Rule};

impl Builder<'_, '_> {
    /// The value of a literal, with a `-` before it if it is `negative`. None after an error.
    pub(super) fn literal(&mut self, node: Node, negative: bool) -> Option<Literal> {
        match node.rule {
            Rule::boolean => Some(Literal::Bool(self.text(node) == "true")),
            Rule::string => Some(Literal::String(self.unescape(node.children().required()))),
            Rule::raw_string => {
                let (hashes, rest) = self.text(node)["r".len()..].split_once('"')?;
                let text = rest.strip_suffix(hashes)?.strip_suffix('"')?;
                Some(Literal::String(text.replace("\r\n", "\n")))
            }
            Rule::number => number(self.text(node), negative)
                .map_err(|(message, help)| self.refuse(self.span(node), message, help))
                .ok(),
            _ => None,
        }
    }

    /// Decodes a `string_text` or a `format_text`.
    fn unescape(&mut self, node: Node) -> String {
        let braces_doubled = node.rule == Rule::format_text;
        let is_special = |c| matches!(c, '\\' | '\r') || braces_doubled && matches!(c, '{' | '}');
        let mut rest = self.text(node);
        let mut value = String::with_capacity(rest.len());
        while let Some(at) = rest.find(is_special) {
            value.push_str(&rest[..at]);
            rest = &rest[at..];
            let (decoded, length) = match rest.as_bytes() {
                [b'\\', b'\n', ..] | [b'\\', b'\r', b'\n', ..] => {
                    rest = rest[1..].trim_ascii_start();
                    continue;
                }
                [b'\\', ..] => escape(rest),
                [b'\r', b'\n', ..] => (Some('\n'), 2),
                [b'\r', ..] => (Some('\r'), 1),
                _ => (rest.chars().next(), 2),
            };
            value.extend(decoded);
            // A backslash at the very end belongs to a string that is reported as unclosed.
            if decoded.is_none() && length > 1 {
                let start = node.end - rest.len() as u32;
                let span = Span { start, end: start + length as u32, ..self.span(node) };
                let help = "the escapes are \\n \\r \\t \\0 \\\\ \\\" \\x7f and \\u{e9}; in a raw \
                            string, r\"..\", a backslash stands for itself";
                self.refuse(span, format!("`{}` is not an escape", &rest[..length]), help);
            }
            rest = &rest[length..];
        }
        value + rest
    }

    pub(super) fn format_part(&mut self, node: Node) -> FormatPart {
        if node.rule == Rule::format_text {
            return FormatPart::Text(self.unescape(node));
        }
        let mut parts = node.children();
        let value = Box::new(self.expression(parts.required()));
        FormatPart::Value { value, spec: parts.next().map(|spec| Box::new(self.format_spec(spec))) }
    }

    fn format_spec(&mut self, node: Node) -> FormatSpec {
        let mut parts = node.children();
        let fill = parts.accept(Rule::fill).and_then(|fill| self.text(fill).chars().next());
        FormatSpec {
            fill: fill.unwrap_or(' '),
            align: parts.accept(Rule::align).map(|align| match self.text(align) {
                "<" => Align::Left,
                "^" => Align::Center,
                _ => Align::Right,
            }),
            sign: parts.accept(Rule::sign).is_some(),
            alternate: parts.accept(Rule::alternate).is_some(),
            zero: parts.accept(Rule::zero).is_some(),
            width: parts.accept(Rule::width).map(|width| self.count(width)),
            precision: parts.accept(Rule::precision).map(|precision| self.count(precision)),
            style: self.style(parts.required()),
            span: self.span(node),
        }
    }

    fn count(&mut self, node: Node) -> Count {
        let count = node.children().required();
        if count.rule == Rule::name {
            return Count::Named(self.variable_use(count));
        }
        Count::Fixed(self.text(count).parse().unwrap_or_else(|_| {
            let help = format!("the most is {}", u16::MAX);
            self.refuse(self.span(count), "this width or precision is too large", help);
            0
        }))
    }

    fn style(&mut self, node: Node) -> Style {
        match self.text(node).trim_end() {
            "" => Style::Display,
            "?" => Style::Debug,
            "x?" => Style::DebugLowerHex,
            "X?" => Style::DebugUpperHex,
            "x" => Style::LowerHex,
            "X" => Style::UpperHex,
            "b" => Style::Binary,
            "o" => Style::Octal,
            "e" => Style::LowerExp,
            "E" => Style::UpperExp,
            other => {
                let help = match other {
                    "f" | "d" | "s" => "leave the letter out, as in `{x:.2}` or `{n:>5}`",
                    _ if other.contains('{') => "take a width from a variable with `{x:>width$}`",
                    _ => {
                        "formats look like `{x:>8}`, `{x:.2}`, `{x:08x}`, `{x:>width$}` or `{x:?}`"
                    }
                };
                self.refuse(self.span(node), "this is not a format", help);
                Style::Display
            }
        }
    }
}

/// Decodes the escape that `text` begins with, and gives its length in bytes.
fn escape(text: &str) -> (Option<char>, usize) {
    let hexadecimal = |digits: &str| {
        let valid = digits.bytes().all(|byte| byte.is_ascii_hexdigit());
        u32::from_str_radix(digits, 16).ok().filter(|_| valid).and_then(char::from_u32)
    };
    let Some(letter) = text[1..].chars().next() else { return (None, 1) };
    let decoded = match letter {
        'n' => '\n',
        'r' => '\r',
        't' => '\t',
        '0' => '\0',
        '\\' | '"' | '\'' => letter,
        'x' => {
            return match text.get(2..4).and_then(hexadecimal) {
                Some(decoded) => (Some(decoded).filter(char::is_ascii), 4),
                None => (None, 2),
            };
        }
        'u' if text[2..].starts_with('{') => {
            let digits = text[3..].bytes().take_while(|b| b.is_ascii_alphanumeric() || *b == b'_');
            let end = 3 + digits.count();
            let closed = text[end..].starts_with('}');
            let decoded = hexadecimal(&text[3..end].replace('_', "")).filter(|_| closed);
            return (decoded, end + usize::from(closed));
        }
        _ => return (None, 1 + letter.len_utf8()),
    };
    (Some(decoded), 2)
}

/// The value of a number, or else a message and advice.
fn number(text: &str, negative: bool) -> Result<Literal, (&'static str, String)> {
    const SUFFIXES: [&str; 14] = [
        "i8", "i16", "i32", "i64", "i128", "isize", "u8", "u16", "u32", "u64", "u128", "usize",
        "f32", "f64",
    ];
    let (radix, digits) = match text.split_at_checked(2) {
        Some(("0x", digits)) => (16, digits),
        Some(("0o", digits)) => (8, digits),
        Some(("0b", digits)) => (2, digits),
        _ => (10, text),
    };
    let without_underscores;
    let digits = if digits.contains('_') {
        without_underscores = digits.replace('_', "");
        &without_underscores
    } else {
        digits
    };
    if !digits.is_empty() && digits.chars().all(|digit| digit.is_digit(radix)) {
        return integer(u64::from_str_radix(digits, radix).ok(), radix, negative);
    }
    if let (10, Ok(value)) = (radix, digits.parse::<f64>()) {
        if value.is_infinite() {
            return Err(("this number is too large for a `Float`", "the most is 1.797e308".into()));
        }
        return Ok(Literal::Float(if negative { -value } else { value }));
    }
    let Some(suffix) = SUFFIXES.iter().find(|suffix| text.ends_with(**suffix)) else {
        let help = "numbers look like `42`, `1_000`, `0xff`, `0b101`, `1.5` or `1e-9`";
        return Err(("this is not a number", help.into()));
    };
    let bare = text[..text.len() - suffix.len()].trim_end_matches('_');
    let point = if suffix.starts_with('f') && !bare.contains(['.', 'e', 'E']) { ".0" } else { "" };
    let help = format!("write `{bare}{point}`: every number is a 64-bit `Int` or `Float`");
    Err(("numbers have no type suffix in Lozenge", help))
}

fn integer(
    magnitude: Option<u64>,
    radix: u32,
    negative: bool,
) -> Result<Literal, (&'static str, String)> {
    let signed = magnitude.map(|bits| if negative { -i128::from(bits) } else { i128::from(bits) });
    if let Some(value) = signed.and_then(|value| i64::try_from(value).ok()) {
        return Ok(Literal::Int(value));
    }
    let help = match magnitude {
        Some(bits) if radix != 10 && !negative => {
            format!("an `Int` is signed; the one with these bits is `{}`", bits.cast_signed())
        }
        _ => format!("an `Int` lies between {} and {}", i64::MIN, i64::MAX),
    };
    Err(("this number is too large for an `Int`", help))
}
