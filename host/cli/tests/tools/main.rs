//! The commands for writing and judging scripts, through the real binary.

mod client;
mod commands;
mod explain;
mod format;
mod lsp;
#[expect(dead_code, reason = "the tests of `run` use the rest of it")]
#[path = "../sandbox/project.rs"]
mod project;
mod protocol;
mod repl;
mod warnings;

use std::io::{Seek, Write};

use project::{Outcome, Project};

impl Project {
    /// Runs a command with `input` on its standard input.
    fn fed(&self, arguments: &str, input: &str) -> Outcome {
        let mut file = tempfile::tempfile().unwrap();
        file.write_all(input.as_bytes()).unwrap();
        file.rewind().unwrap();
        Outcome::of(self.command(arguments).stdin(file))
    }
}
