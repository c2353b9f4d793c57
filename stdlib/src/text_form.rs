//! Reads the value types that appear in data as their text, such as `time::Date`.

use std::sync::Arc;

use lozenge_lang::store::{Fault, Heap, Opaque, Word};

/// Gives the value that a text stands for, or says what is wrong with the text.
pub type ReadText = fn(&str) -> Result<Arc<dyn Opaque>, String>;

/// The reader of the built-in type of that name, if it has one.
pub fn text_reader(name: &str) -> Option<ReadText> {
    #[cfg(any(feature = "time", feature = "url"))]
    use crate::plain::Held;
    let readers: &[(&str, ReadText)] = &[
        #[cfg(feature = "time")]
        ("time::Timestamp", |text| Ok(Arc::new(Held(crate::time::parse::timestamp(text)?)))),
        #[cfg(feature = "time")]
        ("time::Date", |text| Ok(Arc::new(Held(crate::time::parse::date(text)?)))),
        #[cfg(feature = "time")]
        ("time::Zoned", |text| Ok(Arc::new(Held(crate::time::parse::zoned(text)?)))),
        #[cfg(feature = "time")]
        ("time::Duration", |text| Ok(Arc::new(Held(crate::time::parse::duration(text)?)))),
        #[cfg(feature = "url")]
        ("url::Url", |text| Ok(Arc::new(Held(crate::url::parse(text, None)?)))),
    ];
    readers.iter().find(|(known, _)| *known == name).map(|&(_, read)| read)
}

/// Pays for reading a date or a URL from a text, or for saying why it is none.
pub(crate) fn pay_for_reading(heap: &Heap, text: &str) -> Result<(), Fault> {
    /// Every reader refuses a longer text at once.
    const LONGEST: usize = 1 << 16;
    let text = &text.as_bytes()[..text.len().min(LONGEST)];
    // The name of a host that is not ASCII goes through Unicode's tables and Punycode.
    heap.meter.charge(30 + (if text.is_ascii() { text.len() / 2 } else { text.len() * 16 }) as u64)
}

/// Makes an owned value of a text, and pays for that.
pub fn read_text(
    heap: &mut Heap,
    read: ReadText,
    text: &str,
) -> Result<Result<Word, String>, Fault> {
    pay_for_reading(heap, text)?;
    match read(text) {
        Ok(value) => heap.new_opaque(value).map(Ok),
        Err(message) => Ok(Err(message)),
    }
}

/// Makes an owned value of the built-in type of that name, of the text that [`Opaque::save`] gave.
pub fn restore(heap: &mut Heap, name: &str, text: &str) -> Result<Result<Word, String>, Fault> {
    match text_reader(name) {
        Some(read) => read_text(heap, read, text),
        #[cfg(feature = "regex")]
        None if name == "Regex" => crate::regex::restore(heap, text),
        None => Ok(Err("the host has no such type".into())),
    }
}

/// A text in quotes for a message, cut short if it is long.
pub(crate) fn quoted(text: &str) -> String {
    const MAX_SHOWN: usize = 60;
    let shown = &text[..text.floor_char_boundary(MAX_SHOWN)];
    format!("{shown:?}{}", if shown.len() < text.len() { "..." } else { "" })
}

/// The message for the character at a byte of an encoded text.
#[cfg(any(feature = "base64", feature = "hex", feature = "url"))]
pub(crate) fn unexpected(heap: &Heap, text: &str, at: usize, why: &str) -> Result<String, Fault> {
    heap.meter.charge(8)?;
    let at = text.floor_char_boundary(at);
    let found = text[at..].chars().next().unwrap_or_default();
    Ok(format!("unexpected `{}` at byte {at}: {why}", found.escape_debug()))
}
