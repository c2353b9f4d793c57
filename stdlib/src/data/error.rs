//! Says what is wrong with a document, and where.

use lozenge_lang::store::{Fault, Heap};

pub enum Error {
    /// The text is wrong, which the script is told.
    Mismatch { message: String, at: usize, path: Vec<String> },
    /// A limit was spent.
    Fault(Fault),
}

impl From<Fault> for Error {
    fn from(fault: Fault) -> Error {
        Error::Fault(fault)
    }
}

impl Error {
    pub fn at(at: usize, message: impl Into<String>) -> Error {
        Error::Mismatch { message: message.into(), at, path: Vec::new() }
    }

    /// Adds a step to the front of the path.
    pub fn within(mut self, step: String) -> Error {
        if let Error::Mismatch { path, .. } = &mut self {
            path.push(step);
        }
        self
    }

    /// The message for the script, with its path and its place in `text`.
    pub fn explain(self, heap: &Heap, text: &str) -> Result<String, Fault> {
        let (message, at, path) = match self {
            Error::Mismatch { message, at, path } => (message, at, path),
            Error::Fault(fault) => return Err(fault),
        };
        heap.meter.charge_text(&message)?;
        let path: String = path.into_iter().rev().collect();
        let path = path.strip_prefix('.').unwrap_or(&path);
        let colon = if path.is_empty() { "" } else { ": " };
        Ok(format!("{path}{colon}{message} at {}", place(heap, text, at)?))
    }
}

/// The line and the column of a byte, both from 1.
fn place(heap: &Heap, text: &str, at: usize) -> Result<String, Fault> {
    let (mut line, mut column) = (1, 1);
    let before = &text[..text.floor_char_boundary(at)];
    for piece in heap.meter.pieces(before.strip_prefix('\u{feff}').unwrap_or(before)) {
        for character in piece?.chars() {
            (line, column) = if character == '\n' { (line + 1, 1) } else { (line, column + 1) };
        }
    }
    Ok(format!("line {line}, column {column}"))
}

/// As much of a name as an error repeats.
pub fn shown(name: &str) -> &str {
    &name[..name.floor_char_boundary(60)]
}
