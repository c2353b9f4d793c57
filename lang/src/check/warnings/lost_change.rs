//! `lost_change`: a variable or a temporary is changed, and nothing reads the changed value.
//!
//! This finds dead stores by a backward liveness analysis, one variable at a time, with each of its
//! fields tracked separately. A change does not count as a use, so a counter that is only ever
//! incremented is dead. For a variable that several bodies share, a read anywhere keeps every
//! change live.

use super::effects::Effects;
use super::place::{Projection, place};
use super::trace::{ChangeKind, Event, Trace};
use super::{Budget, Warnings, is_silenced, quote};
use crate::diagnostic::{Code, Diagnostic};
use crate::hir::{ExprId, ExprKind, Program, VarId, VarKind};

/// A bit for each field of a variable. All fields from the 64th on share the last bit.
type Fields = u64;

const WHOLE: Fields = Fields::MAX;

/// What one event does to the variable that is being analysed.
#[derive(Clone, Copy)]
enum Access {
    Declare,
    Read(Fields),
    /// Changes these fields. Their new values may depend on their old ones.
    Change(Fields, ExprId),
    Replace(ExprId),
}

/// An access, and the position of its event.
type Use = (usize, Access);

pub fn check(program: &Program, trace: &Trace, effects: &Effects, warnings: &mut Warnings) {
    let accesses = (0..trace.events.len()).filter_map(|at| {
        let (var, access) = access(program, trace, effects, at)?;
        Some((var, (at, access)))
    });
    let mut accesses: Vec<(VarId, Use)> = accesses.collect();
    accesses.sort_by_key(|&(var, _)| var);
    let mut liveness = Liveness::new(program, trace);
    for group in accesses.chunk_by(|a, b| a.0 == b.0) {
        let (var, uses) = (group[0].0, group.iter().map(|it| it.1));
        let changes = uses.clone().filter_map(|(at, access)| match access {
            Access::Change(fields, by) => Some((at, fields, by)),
            Access::Replace(by) => Some((at, WHOLE, by)),
            Access::Declare | Access::Read(_) => None,
        });
        if changes.clone().next().is_none() || !is_only_for_reading(program, trace, var) {
            continue;
        }
        let is_exact = !trace.vars[var].is_shared && liveness.solve(uses.clone());
        let ever_read = ever_read(uses);
        for (at, fields, by) in changes {
            if fields & if is_exact { liveness.after(at) } else { ever_read } == 0 {
                warnings.add(|| warning(program, trace, var, by));
            }
        }
    }
}

fn access(
    program: &Program,
    trace: &Trace,
    effects: &Effects,
    at: usize,
) -> Option<(VarId, Access)> {
    let (var, target, change) = match trace.events[at] {
        Event::Declare(var) => return Some((var, Access::Declare)),
        Event::Read { var, place, .. } if program[var].mutable => (var, place, None),
        Event::Change { var, place, by, how } if program[var].mutable => {
            (var, place, Some((by, how)))
        }
        _ => return None,
    };
    let (_, path) = place(program, target)?;
    let fields = match path.first() {
        Some(&Projection::Field(index)) => 1 << index.min(Fields::BITS - 1),
        _ => WHOLE,
    };
    let only_changes = |own_events: u32| effects.are_none_in(at - own_events as usize..at);
    let access = match change.filter(|_| !path.contains(&Projection::Deref)) {
        Some((by, ChangeKind::Assign)) if path.is_empty() => Access::Replace(by),
        Some((by, ChangeKind::Assign | ChangeKind::Update)) => Access::Change(fields, by),
        Some((by, ChangeKind::Lend { sole_use, .. })) if sole_use.is_some_and(only_changes) => {
            Access::Change(fields, by)
        }
        _ => Access::Read(fields),
    };
    Some((var, access))
}

/// Whether a change to the variable is useless unless the script reads it afterwards.
fn is_only_for_reading(program: &Program, trace: &Trace, id: VarId) -> bool {
    let (var, holds) = (&program[id], program.types.holds(program[id].ty));
    // Storing a resource keeps it open even if nothing reads it. A tracked variable that several
    // bodies share may hold a resource inside a closure.
    let keeps_alive = holds.resource || holds.tracked && trace.vars[id].is_shared;
    let is_silenced = is_silenced(&var.name) && !is_temporary(program, trace, id);
    !(var.public || keeps_alive || is_silenced || trace.is_unfinished(var.function))
}

/// Whether the variable is a temporary of the first pass, such as the one that holds the receiver
/// in `make().pop()`.
fn is_temporary(program: &Program, trace: &Trace, var: VarId) -> bool {
    trace.vars[var].value.is_some_and(|value| program[value].span == program[var].span)
}

fn ever_read(uses: impl Iterator<Item = Use>) -> Fields {
    let (mut read, mut mixes_fields) = (0, false);
    for (_, access) in uses {
        match access {
            Access::Read(fields) => read |= fields,
            Access::Change(fields, _) => mixes_fields |= fields == WHOLE,
            Access::Declare | Access::Replace(_) => {}
        }
    }
    if mixes_fields && read != 0 { WHOLE } else { read }
}

/// The liveness of one variable at one event. `round` says which variable, so that the table need
/// not be cleared between variables.
#[derive(Clone, Copy, Default)]
struct Fact {
    round: u32,
    live_after: Fields,
    /// The fields that the event changes. The new value of each may depend on any of them.
    changes: Fields,
    replaces: bool,
}

struct Liveness<'t> {
    events: &'t [Event],
    facts: Vec<Fact>,
    round: u32,
    budget: Budget,
}

impl<'t> Liveness<'t> {
    fn new(program: &Program, trace: &'t Trace) -> Liveness<'t> {
        let budget = Budget::for_program(program);
        Liveness { events: &trace.events, facts: Vec::new(), round: 0, budget }
    }

    fn fact(&mut self, at: usize) -> &mut Fact {
        let (fact, round) = (&mut self.facts[at], self.round);
        if fact.round != round {
            *fact = Fact { round, ..Fact::default() };
        }
        fact
    }

    fn after(&mut self, at: usize) -> Fields {
        self.fact(at).live_after
    }

    /// Propagates liveness backwards from each read. Returns false if the budget ran out.
    fn solve(&mut self, uses: impl Iterator<Item = Use>) -> bool {
        self.facts.resize(self.events.len(), Fact::default());
        self.round += 1;
        let mut live_before = Vec::new();
        for (at, access) in uses {
            match access {
                Access::Read(fields) => live_before.push((at, fields)),
                Access::Change(fields, _) => self.fact(at).changes = fields,
                Access::Declare | Access::Replace(_) => self.fact(at).replaces = true,
            }
        }
        while let Some((at, fields)) = live_before.pop() {
            let previous = [at.saturating_sub(1) as u32];
            let sources: &[u32] = match &self.events[at] {
                Event::Join(sources) => sources,
                _ => &previous,
            };
            if !self.budget.spend(sources.len()) {
                return false;
            }
            for &source in sources {
                let fact = self.fact(source as usize);
                let new = fields & !fact.live_after;
                fact.live_after |= new;
                if new != 0 && !fact.replaces {
                    let needed = if new & fact.changes == 0 { new } else { new | fact.changes };
                    live_before.push((source as usize, needed));
                }
            }
        }
        true
    }
}

fn warning(program: &Program, trace: &Trace, id: VarId, by: ExprId) -> Diagnostic {
    let (var, span) = (&program[id], program[by].span);
    if is_temporary(program, trace, id) {
        let message = "this changes a temporary value, which is then dropped";
        return Diagnostic::warning(Code::LostChange, span, message)
            .with_label(var.span, "this is a new value, not the place that it came from")
            .with_help("change that place itself, or keep the value with `let mut`");
    }
    let name = quote(program, var.span, "the variable");
    let is_assigned = matches!(program[by].kind,
        ExprKind::Assign { place, .. } if matches!(program[place].kind, ExprKind::Var(_)));
    let (label, help) = match (var.kind, trace.vars[id].value) {
        (VarKind::Param(_), _) if &*var.name == "self" => (
            "`self` is a copy of the receiver".into(),
            "take `&mut self` to change the caller's value".into(),
        ),
        (VarKind::Param(_), _) => (
            format!("{name} is a copy of the argument"),
            format!(
                "give it the type `&mut {}` to change the caller's value",
                program.show(var.ty)
            ),
        ),
        (_, None) => (
            format!("the pattern binds {name} to a copy"),
            "change the original by its own name or index".into(),
        ),
        (_, Some(value)) if place(program, value).is_some() => {
            let original = quote(program, program[value].span, "the original");
            let help = format!("change {original} itself, or assign {name} back to it");
            (format!("{name} is a copy of {original}"), help)
        }
        (_, Some(value))
            if !is_assigned && matches!(program[value].kind, ExprKind::Call { .. }) =>
        {
            (
                format!("{name} is a value of its own"),
                format!("if it is a copy of another, change that one, or store {name} back in it"),
            )
        }
        _ => ("declared here".into(), format!("use {name} afterwards, or remove the change")),
    };
    Diagnostic::warning(Code::LostChange, span, format!("this change to {name} is never read"))
        .with_label(var.span, label)
        .with_help(help)
}
