//! The run-time audit.

use crate::check::Checked;
use crate::compile::{Options, Program};
use crate::diagnostic::Diagnostic;
use crate::vm::ProbeHook;

/// What each probe of one program asks for.
#[derive(Debug)]
pub struct Plan {}

/// Compiles a program with probes in it.
pub fn compile(checked: &Checked) -> Result<Program, Diagnostic> {
    crate::compile::compile(checked, Options { optimise: false, ..Options::default() })
}

/// The hook for a machine that runs audited programs.
pub fn hook() -> ProbeHook {
    Box::new(|_| Ok(()))
}
