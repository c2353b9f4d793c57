//! Tests the checker's promises on the real objects of a running program.
//!
//! [`compile`] puts probes into a copy of the typed tree, and the machine shows each one to the
//! [`hook`]. A *location* is a `Ref`, a resource, or a `let mut` variable or `&mut` parameter that
//! another function names. The audit walks the heap for the locations that values reach, and checks:
//!
//! | Promise | Where | Module |
//! |---|---|---|
//! | Cover | each binding, each result, each parameter that names all that it may reach | `cover` |
//! | Separation | each call with a `fresh` or `&mut` parameter | `separation` |
//! | No escape | the end of each call that was lent something | `escape` |
//!
//! Invariants:
//!
//! - It shares no code with the checker, whose verdicts it gets as plain data and only as claims to
//!   test. What a function names is worked out again here.
//! - It owns no value of the script's, so nothing lives longer for being audited.

mod cover;
mod escape;
mod instrument;
mod ledger;
mod plan;
mod separation;
mod uses;
mod walk;

use std::sync::Arc;

use ledger::{Ledger, ScopeId};
pub(crate) use plan::Plan;
use plan::{Check, Site};

use crate::check::Checked;
use crate::compile::{Options, Program};
use crate::diagnostic::{Code, Diagnostic};
use crate::store::Fault;
use crate::vm::{ProbeHook, Probed};

/// Compiles a program with probes in it. It is not optimised, so that each variable that closures
/// share is a real cell.
pub fn compile(checked: &Checked) -> Result<Program, Diagnostic> {
    let mut plan = None;
    let probed = checked.clone().rewritten(|program, qualifiers| {
        plan = Some(Arc::new(instrument::instrument(checked.program(), qualifiers, program)));
    });
    let mut program =
        crate::compile::compile(&probed, Options { optimise: false, ..Options::default() })?;
    program.audit = plan;
    Ok(program)
}

/// The hook for one machine that runs audited programs. A breach fails the call with `audit`.
pub fn hook() -> ProbeHook {
    let mut ledger = Ledger::default();
    Box::new(move |probed| {
        let program = probed.program(probed.instance);
        let Some(plan) = program.and_then(|program| program.audit.as_deref()) else {
            return Ok(());
        };
        ledger.tidy(&probed);
        let site = &plan.sites[probed.id as usize];
        Auditor { probed: &probed, plan, site, ledger: &mut ledger }.check()?;
        // Walks cost no fuel, so the machine would look at the clock too seldom.
        probed.heap.meter.poll()
    })
}

/// The audit of one probe.
struct Auditor<'a> {
    probed: &'a Probed<'a>,
    plan: &'a Plan,
    site: &'a Site,
    ledger: &'a mut Ledger,
}

impl Auditor<'_> {
    fn check(&mut self) -> Result<(), Fault> {
        match &self.site.check {
            Check::Open { parent, is_call } => {
                self.ledger.open(self.scope(), self.scope_shown(*parent), *is_call);
            }
            Check::Begin => self.ledger.begin(self.scope(), self.probed.id),
            Check::Bind(binding) => self.bind(binding)?,
            Check::GiveUp { variable, claim } => self.give_up(variable, claim),
            Check::Enter(entry) => self.enter(entry)?,
            Check::Leave(exit) => self.leave(exit)?,
            Check::Call(call) => self.call(call)?,
            Check::Returned { begin } => self.end_loans(*begin)?,
            Check::Par(sides) => self.par(sides)?,
            Check::ParMap(writes) => self.par_map(writes)?,
        }
        Ok(())
    }

    fn scope(&self) -> ScopeId {
        self.scope_shown(self.site.scope)
    }

    fn scope_shown(&self, token: Option<usize>) -> ScopeId {
        let token = token.and_then(|position| self.probed.args[position].key());
        token.map_or(ScopeId::Top(self.probed.instance), ScopeId::Token)
    }
}

fn breach(promise: &str, what: String) -> Fault {
    Fault::new(Code::Audit, format!("{promise} is broken: {what}. This is a bug in the checker"))
}
