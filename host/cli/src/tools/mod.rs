//! The commands for writing scripts and for judging them.
//!
//! Invariant: each is built on the one parser and the one checker, so all of them agree with `run`.

mod explain;
mod format;
mod lock;
mod lsp;
mod new;
mod reach;
mod repl;
mod test;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{CommandFactory, Subcommand};
use clap_complete::Shell;

use crate::output::print;
use crate::report::Status;

#[derive(Subcommand)]
pub enum Command {
    /// Show which capabilities each entry point can reach, without running anything
    Reach(reach::Arguments),
    /// Run each `fn test_*` of a script, or of a manifest's plugins
    Test(test::Arguments),
    /// Record each plugin's release, sources and reach in `lozenge.lock`, and say what has changed
    Lock(lock::Arguments),
    /// Lay out scripts in the standard style
    Fmt(format::Arguments),
    /// Try Lozenge line by line
    Repl(repl::Arguments),
    /// Write a package, and a manifest that runs it at once
    New {
        /// The folder to make
        name: PathBuf,
    },
    /// Explain the code of an error or a warning, with an example and its mended form
    Explain {
        /// Such as `overlap`. Leave it out to list all codes
        code: Option<String>,
    },
    /// Serve an editor, over standard input and output
    Lsp(lsp::Arguments),
    /// Print a completion script for a shell
    Completions { shell: Shell },
}

pub fn run(command: Command) -> anyhow::Result<ExitCode> {
    let status = match command {
        Command::Reach(arguments) => reach::reach(&arguments)?,
        Command::Test(arguments) => test::test(&arguments)?,
        Command::Lock(arguments) => lock::lock(&arguments)?,
        Command::Fmt(arguments) => format::format(&arguments),
        Command::Repl(arguments) => repl::repl(&arguments)?,
        Command::New { name } => new::new(&name)?,
        Command::Explain { code } => explain::explain(code.as_deref())?,
        Command::Lsp(arguments) => lsp::serve(arguments)?,
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut crate::Cli::command(), "lozenge", &mut script);
            print(&String::from_utf8_lossy(&script));
            Status::Success
        }
    };
    Ok(status.into())
}

fn print_line(line: &str) {
    print(&format!("{line}\n"));
}
