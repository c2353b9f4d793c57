//! Writes diagnostics to standard error, and decides the exit status.
//!
//! Invariant: with `--json`, nothing but diagnostics reaches standard error, one object a line.

use std::io::IsTerminal;
use std::process::ExitCode;

use lozenge::manifest::Manifest;
use lozenge::tooling::neutralise;
use lozenge::{Diagnostic, Error, ErrorKind, Severity};

use crate::input::Unreadable;
use crate::output;

/// How a command ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Status {
    Success = 0,
    /// A script failed while running.
    Failed = 1,
    /// Bad usage, or a file named on the command line cannot be read.
    Usage = 2,
    /// Refused before running.
    Refused = 3,
}

impl From<Status> for ExitCode {
    fn from(status: Status) -> ExitCode {
        ExitCode::from(status as u8)
    }
}

#[derive(Clone, Copy)]
pub struct Reporter {
    json: bool,
}

impl Reporter {
    pub fn new(json: bool) -> Reporter {
        Reporter { json }
    }

    pub fn is_json(self) -> bool {
        self.json
    }

    pub fn diagnostics(self, diagnostics: &[Diagnostic]) {
        for diagnostic in diagnostics {
            if self.json {
                output::report(&diagnostic.to_json());
            } else {
                output::report(&format!("{}\n", diagnostic.render(colour()).trim_end()));
            }
        }
    }

    /// Reports a refusal or a failure, and gives the status that it calls for.
    pub fn error(self, error: &Error) -> Status {
        if error.kind() == ErrorKind::Timeout {
            output::hurry();
        }
        self.diagnostics(error.diagnostics());
        if error.is_refusal() { Status::Refused } else { Status::Failed }
    }

    /// Reports each package that is refused, and gives `status` if there is one.
    pub fn refused(self, manifest: &Manifest, status: Status) -> Status {
        let refusals = manifest.left_out().iter().filter_map(|it| Some((it.name(), it.refusal()?)));
        refusals.fold(Status::Success, |_, (name, refusal)| {
            self.diagnostics(refusal.diagnostics());
            self.note(&format!("the plugin `{name}` is refused\n"));
            status
        })
    }

    /// Reports what ended a command early. Whatever is not a [`lozenge::Error`] is bad usage.
    pub fn stop(self, error: &anyhow::Error) -> Status {
        if let Some(error) = error.downcast_ref() {
            return self.error(error);
        }
        let message = format!("{error:#}");
        if self.json {
            let file = error.downcast_ref().map(|Unreadable(file)| file);
            let diagnostic = serde_json::json!({
                "severity": "error", "code": "usage", "message": message,
                "file": file, "line": null, "column": null, "help": null, "notes": [], "related": [],
            });
            output::report(&diagnostic.to_string());
        } else {
            let heading = if colour() { "\x1b[1;91merror[usage]\x1b[0m" } else { "error[usage]" };
            output::report(&format!("{heading}: {}", neutralise(&message)));
        }
        Status::Usage
    }

    /// A warning that has no place in any file.
    pub fn warn(self, kind: ErrorKind, message: String) {
        self.diagnostics(&[unplaced_warning(kind, message)]);
    }

    /// Tells a person what is going on. It is no diagnostic, so `--json` leaves it out.
    pub fn note(self, message: &str) {
        if !self.json {
            output::report(&neutralise(message));
        }
    }
}

pub fn unplaced_warning(kind: ErrorKind, message: String) -> Diagnostic {
    Diagnostic::new(kind, message).with_severity(Severity::Warning)
}

/// Whether standard error is a terminal, unless `NO_COLOR` or `CLICOLOR_FORCE` decides.
pub fn colour() -> bool {
    let is_set = |name| std::env::var_os(name).is_some_and(|value| !value.is_empty());
    let is_dumb = std::env::var_os("TERM").is_some_and(|terminal| terminal == "dumb");
    !is_set("NO_COLOR") && (is_set("CLICOLOR_FORCE") || std::io::stderr().is_terminal() && !is_dumb)
}
