//! The `Log` capability: a way into the host's log.
//!
//! Invariant: a message is one line of bounded length, so a script can neither forge another
//! record nor send commands to the terminal that shows the log.

use std::cell::Cell;
use std::fmt;
use std::time::Instant;

use log::Level;

use crate::Context;

/// The rest of a longer message is dropped, and `…` says so.
const MAX_MESSAGE_BYTES: usize = 16 * 1024;
const FUEL_PER_RECORD: u64 = 200;

thread_local! {
    /// The deadline of the call whose record the logger is being given.
    static DEADLINE: Cell<Option<Instant>> = const { Cell::new(None) };
}

/// The right to write records to the [`log`] crate's logger.
#[derive(Clone, Debug)]
pub struct Log {
    target: String,
}

impl Log {
    /// Begins the target of every record from a script.
    pub const TARGET_PREFIX: &str = "script::";

    /// Each record gets the target `script::NAME`, which a script cannot change.
    pub fn new(name: &str) -> Log {
        Log { target: format!("{}{name}", Log::TARGET_PREFIX) }
    }

    /// For a logger that may have to wait: the deadline of the call whose record it has just been
    /// given, if that has one. A logger that waits no longer lets the call end on time.
    pub fn deadline() -> Option<Instant> {
        DEADLINE.get()
    }

    fn record(&self, context: Context<'_>, level: Level, message: &str) {
        // A spent limit ends the call by itself.
        if context.charge(FUEL_PER_RECORD + message.len().min(MAX_MESSAGE_BYTES) as u64).is_ok() {
            DEADLINE.set(context.time_left().and_then(|left| Instant::now().checked_add(left)));
            log::log!(target: &self.target, level, "{}", OneLine(message));
            if DEADLINE.take().is_some() {
                // The logger may have used up the time.
                let _ = context.charge(0);
            }
        }
    }
}

struct OneLine<'a>(&'a str);

impl fmt::Display for OneLine<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (kept, dropped) = self.0.split_at(self.0.floor_char_boundary(MAX_MESSAGE_BYTES));
        for character in kept.chars() {
            if character.is_control() || matches!(character, '\u{2028}' | '\u{2029}') {
                write!(formatter, "{}", character.escape_default())?;
            } else {
                write!(formatter, "{character}")?;
            }
        }
        formatter.write_str(if dropped.is_empty() { "" } else { "…" })
    }
}

#[crate::resource(sync)]
impl Log {
    /// Records a detail for whoever is debugging.
    fn debug(&self, context: Context<'_>, message: &str) {
        self.record(context, Level::Debug, message);
    }

    /// Records something that happened.
    fn info(&self, context: Context<'_>, message: &str) {
        self.record(context, Level::Info, message);
    }

    /// Records something that may be wrong.
    fn warn(&self, context: Context<'_>, message: &str) {
        self.record(context, Level::Warn, message);
    }

    /// Records something that went wrong.
    fn error(&self, context: Context<'_>, message: &str) {
        self.record(context, Level::Error, message);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_message_stays_one_line_of_text() {
        assert_eq!(OneLine("é\nERROR \x1b[2J").to_string(), "é\\nERROR \\u{1b}[2J");
    }

    #[test]
    fn only_a_message_past_the_limit_is_cut() {
        let longest = "x".repeat(MAX_MESSAGE_BYTES);
        assert_eq!(OneLine(&longest).to_string(), longest);
        assert_eq!(OneLine(&format!("{longest}é")).to_string(), format!("{longest}…"));
    }
}
