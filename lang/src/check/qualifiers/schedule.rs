//! Runs inference to a fixed point, with a worklist.
//!
//! A later line can grow a region, which can change what an earlier line infers. So the program is
//! divided into units, each a top-level statement or a function, and a unit is walked again
//! whenever something that it read has changed. Each walk replaces all that the unit contributed
//! before.
//!
//! Invariant: when the worklist is empty, the last walk of every unit saw the final state of all
//! that it read. Only the findings of those walks count.

use std::collections::BTreeSet;

use super::finding::Finding;
use super::limits::{Limit, max_walks};
use super::memory::{Charge, Counted};
use super::names::{NameId, Walk};
use super::set::Member;
use super::walk::Checker;
use crate::hir::{ExprId, ExprKind, FnId, FnKind, Program, Stmt};
use crate::source::Span;

/// After this many walks, a unit's earlier contributions are no longer retracted. They then only
/// grow, so inference cannot oscillate.
const WALKS_THAT_RETRACT: usize = 12;

/// The fixed cost of a walk, in steps.
const STEPS_PER_WALK: usize = 16;

#[derive(Clone, Copy)]
pub enum Unit<'p> {
    Statement(&'p Stmt),
    Function(FnId),
}

/// What the latest walk of a unit contributed.
#[derive(Default)]
struct Record {
    latest: Walk,
    walks: usize,
    edges: Counted<Box<[(NameId, Member)]>>,
    shaped: Vec<NameId>,
    findings: Box<[Finding]>,
}

/// The statements in the order in which they run, and then the functions that have to be checked.
pub fn units(program: &Program) -> Vec<Unit<'_>> {
    let statements = program.modules.values().flat_map(|module| &module.statements);
    let functions = program.functions.iter().filter(|(_, function)| {
        matches!(function.kind, FnKind::Item | FnKind::Method)
            && function.body.is_some()
            && (function.module.is_some() || program.verify_library)
    });
    statements.map(Unit::Statement).chain(functions.map(|(id, _)| Unit::Function(id))).collect()
}

impl Unit<'_> {
    /// Where to point if the unit as a whole is to blame.
    fn span(self, program: &Program) -> Option<Span> {
        let mut span = None;
        match self {
            Unit::Statement(statement) => {
                statement.each_child(|expr| span = span.or(Some(program[expr].span)));
            }
            Unit::Function(function) => span = Some(program[function].name_span),
        }
        span
    }

    /// Visits every expression of the unit, with those of the functions inside it.
    pub fn each_expr(self, program: &Program, mut visit: impl FnMut(ExprId)) {
        let mut todo = Vec::new();
        match self {
            Unit::Statement(statement) => statement.each_child(|expr| todo.push(expr)),
            Unit::Function(function) => todo.extend(program[function].body),
        }
        while let Some(expr) = todo.pop() {
            visit(expr);
            match &program[expr].kind {
                ExprKind::Closure(function) => todo.extend(program[*function].body),
                ExprKind::Block { statements, .. } => {
                    todo.extend(statements.iter().filter_map(|statement| match statement {
                        Stmt::Function(function) => program[*function].body,
                        _ => None,
                    }));
                }
                _ => {}
            }
            program[expr].kind.each_child(|child| todo.push(child));
        }
    }
}

/// Sorts the units in depth-first postorder. Each then comes after those that it names, as far as
/// recursion allows, so most are walked when all that they depend on is already known.
fn in_dependency_order<'p>(program: &'p Program, units: &[Unit<'p>]) -> Vec<Unit<'p>> {
    let mut unit_of_function = program.functions.map(|_| None);
    let mut unit_of_var = program.vars.map(|_| None);
    for (index, unit) in (0u32..).zip(units) {
        match unit {
            Unit::Function(function) => unit_of_function[*function] = Some(index),
            Unit::Statement(Stmt::Let { pattern, .. }) => {
                program
                    .bound_by(*pattern)
                    .into_iter()
                    .for_each(|var| unit_of_var[var] = Some(index));
            }
            Unit::Statement(_) => {}
        }
    }
    let mut order = Vec::with_capacity(units.len());
    let mut entered = vec![false; units.len()];
    // Each entry is a unit, and whether the units that it names are already placed.
    let mut todo: Vec<(u32, bool)> =
        (0..units.len() as u32).rev().map(|index| (index, false)).collect();
    while let Some((index, ready)) = todo.pop() {
        let unit = units[index as usize];
        if ready {
            order.push(unit);
        } else if !std::mem::replace(&mut entered[index as usize], true) {
            todo.push((index, true));
            unit.each_expr(program, |expr| {
                let named = match program[expr].kind {
                    ExprKind::Var(var) => unit_of_var[var],
                    ExprKind::Function(function) => unit_of_function[function],
                    _ => None,
                };
                todo.extend(
                    named.filter(|&named| !entered[named as usize]).map(|named| (named, false)),
                );
            });
        }
    }
    order
}

impl Checker<'_> {
    /// Iterates to the fixed point, and returns the findings of each unit's last walk.
    pub fn solve(&mut self) -> Vec<Finding> {
        self.declarations();
        let mut findings = std::mem::take(&mut self.findings);
        self.names.supported.clear();

        let units = in_dependency_order(self.program, &units(self.program));
        let mut records: Vec<Record> = units.iter().map(|_| Record::default()).collect();
        let _charge = Charge::new(units.len() * (size_of::<Unit<'_>>() + size_of::<Record>()));
        let mut unit_of_walk = vec![0];
        // The first sweep walks every unit, and each later sweep walks those that were woken. A
        // sweep goes forwards, so that many changes to one region cost each of its readers only one
        // walk.
        let mut woken = BTreeSet::new();
        let mut unvisited = 0..units.len();
        let mut index = 0;
        while self.budget.spend(STEPS_PER_WALK) {
            let again = woken.contains(&index).then_some(index);
            let next = again.or_else(|| unvisited.next());
            let Some(next) = next.or_else(|| woken.range(index..).chain(&woken).next().copied())
            else {
                break;
            };
            index = next;
            if records[index].walks == max_walks(self.program) {
                self.budget.at = units[index].span(self.program).unwrap_or(self.budget.at);
                self.budget.pass(Limit::Walks);
                break;
            }
            woken.remove(&index);
            self.names.walk = unit_of_walk.len() as Walk;
            unit_of_walk.push(index);
            self.walk_unit(units[index], index, &mut records[index]);
            for walk in self.names.woken.drain(..) {
                let reader = unit_of_walk[walk as usize];
                if records[reader].latest == walk {
                    woken.insert(reader);
                }
            }
        }
        self.names.finish();
        findings.extend(records.into_iter().flat_map(|record| record.findings));
        findings
    }

    fn walk_unit(&mut self, unit: Unit<'_>, index: usize, record: &mut Record) {
        match unit {
            Unit::Statement(statement) => self.statement(statement),
            Unit::Function(function) => self.function(function, None),
        }
        record.latest = self.names.walk;
        record.walks += 1;
        record.findings = self.findings.drain(..).collect();
        let retract = record.walks <= WALKS_THAT_RETRACT;
        let supported = Counted::new(self.names.supported.drain(..).collect());
        let earlier = std::mem::replace(&mut record.edges, supported);
        if retract {
            earlier.iter().for_each(|&(name, to)| self.names.retract(name, to));
        }
        record.shaped = self.settle_shapes(index, &record.shaped, retract);
    }
}
