//! Purity analysis: finds the code that does nothing but compute a value and change its `&mut`
//! arguments.
//!
//! A failure that the code does not ask for, such as an overflow, is not counted as an effect.

use super::trace::{Event, Events, Trace};
use crate::hir::{FnId, Program, Table};

pub struct Effects {
    /// Prefix sums over the trace: for each position, how many of the events before it have an
    /// effect or change a variable.
    before: Vec<u32>,
}

impl Effects {
    pub fn of(program: &Program, trace: &Trace) -> Effects {
        let is_impure = impure_functions(program, trace);
        let mut before = Vec::with_capacity(trace.events.len() + 1);
        let mut count = 0;
        for event in &trace.events {
            before.push(count);
            count += u32::from(match *event {
                Event::Effect | Event::Change { .. } => true,
                Event::Call { function, .. } => is_impure[function],
                Event::Join(_) | Event::Declare(_) | Event::Read { .. } => false,
            });
        }
        before.push(count);
        Effects { before }
    }

    /// Whether the events have no effect, and change no variable.
    pub fn are_none_in(&self, events: Events) -> bool {
        self.before[events.start] == self.before[events.end]
    }
}

fn impure_functions(program: &Program, trace: &Trace) -> Table<FnId, bool> {
    let (mut todo, mut calls) = (Vec::new(), Vec::new());
    for (caller, body) in trace.bodies.iter() {
        let events = &trace.events[body.events.clone()];
        if events.iter().any(|event| matches!(event, Event::Effect)) {
            todo.push(caller);
            continue;
        }
        calls.extend(events.iter().filter_map(|event| match *event {
            Event::Call { function, .. } => Some((function, caller)),
            _ => None,
        }));
    }
    reachable(program, todo, calls)
}

/// The functions to which the edges lead from `roots`, and the roots themselves.
pub fn reachable(
    program: &Program,
    mut roots: Vec<FnId>,
    mut edges: Vec<(FnId, FnId)>,
) -> Table<FnId, bool> {
    edges.sort_unstable();
    let mut is_reached = program.functions.map(|_| false);
    while let Some(function) = roots.pop() {
        if !std::mem::replace(&mut is_reached[function], true) {
            let own = &edges[edges.partition_point(|edge| edge.0 < function)..];
            roots.extend(own.iter().take_while(|edge| edge.0 == function).map(|edge| edge.1));
        }
    }
    is_reached
}
