//! Tests the checker's promises on the real objects of a running program.
//!
//! [`compile`] puts probes into a copy of the typed tree, and the machine shows each one to the
//! [`hook`]. A *location* is a `Ref`, a resource, or a `let mut` variable or `&mut` parameter that
//! another function names. The audit traverses the heap for the locations that values reach, and
//! checks:
//!
//! | Promise | Where | Module |
//! |---|---|---|
//! | Cover | each binding, each result, each parameter that names all that it may reach | `cover` |
//! | Separation | each call with a `fresh` or `&mut` parameter | `separation` |
//! | No escape | the end of each call that was lent something | `escape` |
//! | Separation, no escape | each pause of a task | `pause` |
//!
//! Invariants:
//!
//! - It shares no code with the checker, whose verdicts it gets as plain data and only as claims to
//!   test. What a function names is worked out again here.
//! - It owns no value of the script's, so nothing lives longer for being audited.

mod changes;
mod cover;
mod escape;
mod history;
mod instrument;
mod loans;
mod pause;
mod plan;
mod separation;
mod touch;
mod traversal;
mod uses;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use history::{History, ScopeId};
pub use plan::Plan;
use plan::{Check, Site};
use slotmap::SecondaryMap;

use crate::check::Checked;
use crate::compile::{Options, Program};
use crate::diagnostic::{Code, Diagnostic};
use crate::store::Fault;
use crate::vm::{InstanceKey, ProbeHook, Probed};

/// Compiles a program with probes in it, and gives the plan that says what they mean. It is not
/// optimised, so that each variable that closures share is a real cell.
pub fn compile(checked: &Checked) -> Result<(Program, Arc<Plan>), Diagnostic> {
    let (probed, plan) = checked.rewritten(|program| {
        instrument::instrument(checked.program(), checked.qualifiers(), program)
    });
    let options = Options { optimise: false, ..Options::default() };
    Ok((crate::compile::compile(&probed, options)?, Arc::new(plan)))
}

type PlanMap = SecondaryMap<InstanceKey, Arc<Plan>>;

/// The plan of each audited instance of one machine. Clones share the plans.
#[derive(Clone, Default)]
pub struct Plans(Arc<Mutex<PlanMap>>);

impl Plans {
    pub fn insert(&self, instance: InstanceKey, plan: Arc<Plan>) {
        self.lock().insert(instance, plan);
    }

    pub fn remove(&self, instance: InstanceKey) {
        self.lock().remove(instance);
    }

    fn lock(&self) -> MutexGuard<'_, PlanMap> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The hook for the machine that runs the instances of `plans`. A breach fails the call with `audit`.
pub fn hook(plans: Plans) -> ProbeHook {
    let mut history = History::default();
    Box::new(move |probed| {
        if probed.id == Probed::PAUSE {
            return pause::check(&probed);
        }
        let plans = &*plans.lock();
        let Some(plan) = plans.get(probed.instance) else { return Ok(()) };
        history.prune(&probed);
        let site = &plan.sites[probed.id as usize];
        Auditor { probed: &probed, plans, plan, site, history: &mut history }.check()?;
        // The audit's heap traversals cost no fuel, so the machine would check its deadline too
        // rarely.
        probed.heap.meter.poll()
    })
}

/// The audit of one probe.
struct Auditor<'a> {
    probed: &'a Probed<'a>,
    plans: &'a PlanMap,
    /// The plan of the running instance.
    plan: &'a Plan,
    site: &'a Site,
    history: &'a mut History,
}

impl Auditor<'_> {
    fn check(&mut self) -> Result<(), Fault> {
        match &self.site.check {
            Check::Open { parent, is_call } => {
                self.history.open(self.scope(), self.scope_shown(*parent), *is_call);
            }
            Check::Begin => self.history.begin(self.scope(), self.probed.id),
            Check::Bind(binding) => self.bind(binding)?,
            Check::Move { variable, claim } => self.note_move(variable, claim),
            Check::Enter(prologue) => self.enter(prologue)?,
            Check::Leave(epilogue) => self.leave(epilogue)?,
            Check::Call(call) => self.call(call)?,
            Check::Split { roots, operands } => self.split(roots, operands)?,
            Check::Borrow { name, place } => self.begin_loan(*name, place),
            Check::Touch { place, through } => self.touch(place, *through)?,
            Check::Returned { begin } => self.check_lent(*begin)?,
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
