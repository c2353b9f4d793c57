//! Connects an engine to the audit.
//!
//! Invariant: only [`EngineBuilder::audit`] names the audit's code, so the linker leaves that code
//! out of a program that never calls it.

use std::sync::Arc;

use lozenge_lang::audit::{self, Plans};
use lozenge_lang::check::Checked;
use lozenge_lang::diagnostic::Diagnostic;
use lozenge_lang::vm::ProbeHook;

use super::EngineBuilder;
use crate::script::Executable;

#[derive(Clone, Copy)]
pub(crate) struct Audit {
    pub(super) compile: fn(&Checked) -> Result<Executable, Diagnostic>,
    pub(crate) hook: fn(Plans) -> ProbeHook,
}

impl EngineBuilder {
    /// Whether to confirm the checker's promises on the running program, which is slow. Off by
    /// default.
    pub fn audit(mut self, audit: bool) -> EngineBuilder {
        self.settings.audit = audit.then_some(Audit { compile, hook: audit::hook });
        self
    }
}

fn compile(checked: &Checked) -> Result<Executable, Diagnostic> {
    let (program, plan) = audit::compile(checked)?;
    Ok(Executable { program: Arc::new(program), audit: Some(plan) })
}
