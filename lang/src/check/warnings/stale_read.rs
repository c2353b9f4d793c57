//! `stale_read`: an operand is copied, and a later operand changes the original before the copy is
//! used.
//!
//! The search is interprocedural. For each known callee it computes a summary of the parts of a
//! variable that the callee reads or changes. So `self.tokens[self.advance()]` is fine if `advance`
//! leaves the tokens alone.

use std::rc::Rc;

use foldhash::{HashMap, HashSet};

use super::place::{Path, Projection, invalidates, place};
use super::trace::{Borrower, ChangeKind, EarlyRead, Event, Events, Trace};
use super::{Budget, Warnings, is_silenced, quote};
use crate::diagnostic::{Code, Diagnostic};
use crate::hir::{ExprId, FnId, FnKind, Program, VarId, VarKind};
use crate::stack;

/// How many calls deep the search goes.
const MAX_DEPTH: usize = 64;
/// The most paths in one summary, and the most projections in one path.
const MAX_PATHS: usize = 32;
const MAX_PROJECTIONS: usize = 16;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Kind {
    Reads,
    Changes,
}

#[derive(Clone)]
struct Access<'p> {
    path: Path<'p>,
    /// The expression, among the events that were searched, that leads to the access.
    through: ExprId,
    /// The expression that performs the access, which may be in another function.
    by: ExprId,
}

struct Search<'p> {
    program: &'p Program,
    trace: &'p Trace,
    /// The parts of a variable that a function reads or changes. A summary is empty while it is
    /// being computed, which cuts off recursion.
    summaries: HashMap<(FnId, VarId, Kind), Rc<[Access<'p>]>>,
    depth: usize,
    budget: Budget,
}

pub fn check(program: &Program, trace: &Trace, warnings: &mut Warnings) {
    let budget = Budget::for_program(program);
    let mut search = Search { program, trace, summaries: HashMap::default(), depth: 0, budget };
    let mut blamed = HashSet::default();
    for read in &trace.early_reads {
        if !search.budget.spend(1) {
            break;
        }
        if let Some(change) = search.invalidating_change(read)
            && blamed.insert(read.place)
        {
            warnings.add(|| warning(program, read.place, &change));
        }
    }
}

impl<'p> Search<'p> {
    fn invalidating_change(&mut self, read: &EarlyRead) -> Option<Access<'p>> {
        let (id, path) = place(self.program, read.place)?;
        self.budget.spend(path.len());
        let var = &self.program[id];
        let can_change = var.mutable || var.is_lent() || path.contains(&Projection::Deref);
        if !can_change || is_silenced(&var.name) {
            return None;
        }
        let mut changes = self.accesses(read.later.clone(), id, Kind::Changes);
        changes.retain(|change| invalidates(&change.path, &path));
        let Some(param) = read.param.filter(|_| !changes.is_empty()) else {
            return changes.into_iter().next();
        };
        let parts = self.through_param(param, Kind::Reads);
        self.budget.spend(changes.len() * parts.len() * (1 + path.len() / MAX_PROJECTIONS));
        let is_seen = |change: &Access<'p>| {
            parts.iter().any(|part| invalidates(&change.path, &[&path[..], &part.path].concat()))
        };
        changes.into_iter().find(is_seen)
    }

    /// The parts of a variable that the events read or change, themselves or by their calls.
    fn accesses(&mut self, events: Events, wanted: VarId, kind: Kind) -> Vec<Access<'p>> {
        let mut found: Vec<Access<'p>> = Vec::new();
        for event in &self.trace.events[events] {
            if !self.budget.spend(1) {
                break;
            }
            let (target, through, parts) = match (event, kind) {
                (&Event::Call { function, by }, _) if self.can_name(function, wanted) => {
                    (None, by, self.summary(function, wanted, kind))
                }
                (&Event::Read { var, place, param }, _) if var == wanted => match (param, kind) {
                    (Some(param), _) => (Some(place), place, self.through_param(param, kind)),
                    (None, Kind::Reads) => (Some(place), place, whole(place)),
                    (None, Kind::Changes) => continue,
                },
                (&Event::Change { var, place, by, how }, Kind::Changes) if var == wanted => {
                    let parts = match how {
                        ChangeKind::Lend { to: Borrower::Unknown, .. } => continue,
                        ChangeKind::Lend { to: Borrower::Param(it), .. } => {
                            self.through_param(it, kind)
                        }
                        _ => whole(by),
                    };
                    (Some(place), by, parts)
                }
                _ => continue,
            };
            let prefix =
                target.and_then(|it| place(self.program, it)).unwrap_or((wanted, Path::new())).1;
            self.budget.spend(prefix.len() + parts.len());
            for part in parts.iter().filter(|it| prefix.len() + it.path.len() <= MAX_PROJECTIONS) {
                let path: Path<'p> = prefix.iter().chain(&part.path).copied().collect();
                if found.len() < MAX_PATHS && found.iter().all(|known| known.path != path) {
                    found.push(Access { path, through, by: part.by });
                }
            }
        }
        found
    }

    /// Whether a call of the function can access the variable by name. A recursive call of the
    /// function that declares the variable cannot, since it has its own instance of it.
    fn can_name(&self, function: FnId, id: VarId) -> bool {
        let var = &self.program[id];
        let is_nested = matches!(self.program[function].kind, FnKind::Local | FnKind::Closure);
        let is_global = matches!(var.kind, VarKind::TopLevel | VarKind::Needs);
        self.trace.vars[id].is_shared && (is_global || is_nested && var.function != Some(function))
    }

    /// What a function does to the argument for one of its parameters.
    fn through_param(&mut self, id: VarId, kind: Kind) -> Rc<[Access<'p>]> {
        let param = &self.program[id];
        let is_copy = kind == Kind::Changes && !param.is_lent();
        let Some(function) =
            param.function.filter(|_| !(is_copy && self.program.is_data(param.ty)))
        else {
            return Rc::default();
        };
        let all = self.summary(function, id, kind);
        if !is_copy {
            return all;
        }
        all.iter().filter(|change| change.path.contains(&Projection::Deref)).cloned().collect()
    }

    fn summary(&mut self, function: FnId, var: VarId, kind: Kind) -> Rc<[Access<'p>]> {
        let key = (function, var, kind);
        if let Some(known) = self.summaries.get(&key) {
            return known.clone();
        }
        // Each summary is charged to the budget, which keeps their memory in proportion to the
        // program too.
        if self.depth == MAX_DEPTH || !self.budget.spend(MAX_PATHS) {
            return Rc::default();
        }
        self.summaries.insert(key, Rc::default());
        self.depth += 1;
        let events = self.trace.bodies[function].events.clone();
        let found: Rc<[_]> = stack::grow(|| self.accesses(events, var, kind)).into();
        self.budget.spend(found.len() * MAX_PATHS);
        self.depth -= 1;
        self.summaries.insert(key, found.clone());
        found
    }
}

/// One access, to all of a value.
fn whole<'p>(by: ExprId) -> Rc<[Access<'p>]> {
    Rc::new([Access { path: Path::new(), through: by, by }])
}

fn warning(program: &Program, read: ExprId, change: &Access<'_>) -> Diagnostic {
    let (span, through, by) =
        (program[read].span, program[change.through].span, program[change.by].span);
    let root = place(program, read).map_or(span, |(var, _)| program[var].span);
    let name = quote(program, root, "this variable");
    let message = format!("{name} is read here, and a later operand changes it");
    let mut warning = Diagnostic::warning(Code::StaleRead, span, message)
        .saying("this uses the value from before the change")
        .with_label(through, format!("this changes {name}"));
    if by != through {
        warning = warning.with_label(by, "the change is made here");
    }
    warning
        .with_note("operands are evaluated from left to right, and each is a copy from then on")
        .with_help("evaluate the operand that makes the change first, in a `let` of its own")
}
