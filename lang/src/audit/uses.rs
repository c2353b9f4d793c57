//! Finds the outside names that each function's code mentions.
//!
//! The checker computes this too, as part of what a function observes. The audit computes it again
//! so that it does not depend on the code that it tests.

use std::collections::BTreeSet;
use std::sync::OnceLock;

use foldhash::HashSet;

use crate::hir::{ExprKind, FnId, FnKind, Program, Stmt, Table, TyKind, VarId, VarKind};
use crate::library::Body;
use crate::library::core::Intrinsic;

/// The names from outside one function that it, or a closure inside it, mentions. Only variables
/// that are locations or can hold one count.
#[derive(Default)]
pub(super) struct Mentions {
    pub captured: BTreeSet<VarId>,
    pub globals: BTreeSet<VarId>,
    /// The script's declared functions, local ones too.
    pub functions: BTreeSet<FnId>,
    /// It names a function of the host that calls handlers.
    pub is_reentrant: bool,
}

pub(super) struct Uses {
    mentions: Table<FnId, Mentions>,
    all_globals: Table<FnId, OnceLock<Vec<VarId>>>,
    runs_handlers: Table<FnId, OnceLock<bool>>,
    /// The variables that are named by a function other than the one that declares them.
    shared: HashSet<VarId>,
}

pub(super) fn is_global(program: &Program, var: VarId) -> bool {
    matches!(program[var].kind, VarKind::TopLevel | VarKind::Needs)
}

/// Whether the variable is a place of its own, and not just a name for a value.
pub(super) fn is_variable(program: &Program, var: VarId) -> bool {
    program[var].mutable || program[var].is_lent()
}

/// Whether the library declares the function, and it has no function that it could call.
pub(super) fn runs_no_script(program: &Program, function: FnId) -> bool {
    let mut types = program[function].params.iter().map(|param| program[param.var].ty);
    let takes_a_function =
        types.any(|ty| matches!(program[program.upper_bound(ty)], TyKind::Fn(_)));
    program[function].declaration.is_some()
        && !takes_a_function
        && !program[function].is_reentrant()
}

pub(super) fn intrinsic(program: &Program, function: FnId) -> Option<Intrinsic> {
    match program[function].declaration.as_ref()?.body {
        Body::Intrinsic(intrinsic) => Some(intrinsic),
        _ => None,
    }
}

impl Uses {
    pub fn new(program: &Program) -> Uses {
        let mut uses = Uses {
            mentions: program.functions.map(|_| Mentions::default()),
            all_globals: program.functions.map(|_| OnceLock::new()),
            runs_handlers: program.functions.map(|_| OnceLock::new()),
            shared: HashSet::default(),
        };
        for (id, function) in program.functions.iter() {
            if function.module.is_some() && function.parent.is_none() {
                uses.scan(program, id);
            }
        }
        uses
    }

    fn scan(&mut self, program: &Program, function: FnId) {
        let (mut found, mut inner) = (Mentions::default(), Vec::new());
        let mut pending = Vec::from_iter(program[function].body);
        while let Some(expr) = pending.pop() {
            match &program[expr].kind {
                &ExprKind::Var(var)
                    if is_variable(program, var) || !program.is_data(program[var].ty) =>
                {
                    let is_global = is_global(program, var);
                    (if is_global { &mut found.globals } else { &mut found.captured }).insert(var);
                }
                &ExprKind::Function(id) if program[id].module.is_some() => {
                    found.functions.insert(id);
                }
                &ExprKind::Function(id) => found.is_reentrant |= program[id].is_reentrant(),
                ExprKind::Closure(id) => inner.push(*id),
                ExprKind::Block { statements, .. } => {
                    inner.extend(statements.iter().filter_map(|statement| match statement {
                        Stmt::Function(id) => Some(*id),
                        _ => None,
                    }));
                }
                _ => {}
            }
            program[expr].kind.each_child(|child| pending.push(child));
        }
        for id in inner {
            crate::stack::grow(|| self.scan(program, id));
            found.captured.extend(&self.mentions[id].captured);
            found.globals.extend(&self.mentions[id].globals);
            found.functions.extend(&self.mentions[id].functions);
            found.is_reentrant |= self.mentions[id].is_reentrant;
        }
        found.captured.retain(|&var| program[var].function != Some(function));
        found.functions.retain(|&id| id != function && program[id].parent != Some(function));
        self.shared.extend(found.captured.iter().chain(&found.globals));
        self.mentions[function] = found;
    }

    pub fn mentions(&self, function: FnId) -> &Mentions {
        &self.mentions[function]
    }

    /// Whether the variable is a location: it can change, and another function names it.
    pub fn is_location(&self, program: &Program, var: VarId) -> bool {
        is_variable(program, var) && self.shared.contains(&var)
    }

    /// The transitive closure: the function, and every function that it names directly or
    /// indirectly.
    fn closure(&self, function: FnId) -> BTreeSet<FnId> {
        let (mut seen, mut pending) = (BTreeSet::from([function]), vec![function]);
        while let Some(id) = pending.pop() {
            pending.extend(self.mentions[id].functions.iter().filter(|&&next| seen.insert(next)));
        }
        seen
    }

    /// The top-level variables that the function names, directly or through other functions.
    pub fn all_globals(&self, function: FnId) -> &[VarId] {
        self.all_globals[function].get_or_init(|| {
            let globals =
                self.closure(function).into_iter().flat_map(|id| &self.mentions[id].globals);
            globals.copied().collect::<BTreeSet<_>>().into_iter().collect()
        })
    }

    /// Whether the function is a reentrant one, or names one directly or through other functions.
    pub fn runs_handlers(&self, program: &Program, function: FnId) -> bool {
        *self.runs_handlers[function].get_or_init(|| {
            program[function].is_reentrant()
                || self.closure(function).into_iter().any(|id| self.mentions[id].is_reentrant)
        })
    }

    /// The local variables that the function names, directly or through local functions.
    pub fn all_captured(&self, program: &Program, function: FnId) -> BTreeSet<VarId> {
        let is_local = |id: &FnId| matches!(program[*id].kind, FnKind::Local | FnKind::Closure);
        let local = self.closure(function).into_iter().filter(is_local);
        local.flat_map(|id| &self.mentions[id].captured).copied().collect()
    }
}
