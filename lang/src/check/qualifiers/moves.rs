//! The use-after-move check.
//!
//! This is the only flow-sensitive check, so it has a traversal of its own: a forward "maybe moved"
//! analysis over the tree, in evaluation order, which runs once the qualifiers are final. A name is
//! unusable if its saturation contains a moved name.

use std::collections::hash_map::Entry;

use foldhash::{HashMap, HashSet};

use super::finding::{Blame, Mistake, Refusal, Role};
use super::memory::Counted;
use super::names::NameId;
use super::saturation::{Landmark, Saturation};
use super::schedule::{Unit, units};
use super::set::Qualifier;
use crate::hir::{ExprId, ExprKind, FnId, Program, Stmt, Table, Ty};
use crate::stack;

/// A moved name, and the expression that moved it.
type Move = (NameId, ExprId);

/// What a piece of code has moved, or `None` if control does not reach its end.
type Outcome = Option<Counted<Vec<Move>>>;

/// An expression that has been evaluated and is still needed.
#[derive(Clone, Copy)]
enum Operand {
    Value(ExprId),
    /// The variable or the dereference of a `Ref` at the root of a place.
    Root(ExprId),
}

impl Operand {
    fn expr(self) -> ExprId {
        let (Operand::Value(expr) | Operand::Root(expr)) = self;
        expr
    }
}

struct Loop {
    expr: ExprId,
    /// The length of the trail when the loop began.
    start: usize,
    breaks: Vec<Outcome>,
    continues: Vec<Outcome>,
}

pub struct Moves<'a, 'g> {
    program: &'a Program,
    graph: &'a mut Saturation<'g>,
    qualifiers: &'a Table<ExprId, Qualifier>,
    moved_names: &'a HashMap<ExprId, Vec<NameId>>,
    moved: HashMap<NameId, ExprId>,
    /// The entries of `moved` in the order of their insertion, so that a branch can undo its own.
    trail: Vec<Move>,
    is_reachable: bool,
    /// The operands that have been evaluated and are still needed.
    held: Vec<Operand>,
    loops: Vec<Loop>,
    refusals: Vec<Refusal>,
    /// The expressions that those blame.
    refused: HashSet<ExprId>,
}

pub fn check(
    program: &Program,
    graph: &mut Saturation<'_>,
    qualifiers: &Table<ExprId, Qualifier>,
    moved_names: &HashMap<ExprId, Vec<NameId>>,
) -> Vec<Refusal> {
    if moved_names.values().all(Vec::is_empty) {
        return Vec::new();
    }
    let (moved, trail, held, loops, refusals, refused) = Default::default();
    let mut moves = Moves {
        program,
        graph,
        qualifiers,
        moved_names,
        moved,
        trail,
        is_reachable: true,
        held,
        loops,
        refusals,
        refused,
    };
    let units = units(program);
    for unit in &units {
        if let Unit::Function(function) = unit {
            moves.function(*function);
        }
    }
    for unit in &units {
        if let Unit::Statement(statement) = unit {
            moves.statement(statement);
        }
    }
    moves.end_of_top_level();
    moves.refusals
}

impl Moves<'_, '_> {
    fn refuse(&mut self, expr: ExprId, mistake: Mistake) {
        let blame = Blame::new(self.program[expr].span, Role::Other, Some(expr));
        // Only the first mistake of a line is reported, and each loop around a move finds it again.
        if self.refused.insert(expr) {
            self.refusals.push(Refusal { blame, mistake });
        }
    }

    /// The first moved name in the saturation of `name`.
    fn first_moved(&mut self, name: NameId) -> Option<Move> {
        if self.moved.is_empty() {
            return None;
        }
        let reached = self.graph.landmarks(&name.into(), Landmark::Moved);
        std::iter::once(name).chain(reached).find_map(|name| Some((name, *self.moved.get(&name)?)))
    }

    fn use_name(&mut self, name: NameId, expr: ExprId) {
        if let Some((moved, by)) = self.first_moved(name) {
            self.refuse(expr, Mistake::UsedAfterMove { name, moved, by });
        }
    }

    fn end_of_top_level(&mut self) {
        let program = self.program;
        let functions = program.functions.ids().filter(|&id| program.is_entry_point(id));
        let mut keepers: Vec<NameId> =
            functions.map(|id| self.graph.names.of_function(id)).collect();
        keepers.extend(
            program.vars.iter().filter(|(_, var)| var.public).map(|(id, _)| NameId::of_var(id)),
        );
        keepers.push(NameId::HOST);
        let mut reached = self.graph.landmarks(&keepers.iter().copied().collect(), Landmark::Moved);
        reached.retain(|name| self.moved.contains_key(name));
        for moved in reached {
            if let Some(&keeper) = keepers
                .iter()
                .find(|&&keeper| self.graph.reaches(&keeper.into(), moved, Landmark::Moved))
            {
                self.refuse(self.moved[&moved], Mistake::MovedFromEntryPoint { moved, keeper });
            }
        }
    }

    /// What has been moved since the trail had this length.
    fn since(&mut self, start: usize) -> Outcome {
        let may_go_on = self.graph.budget.spend(self.trail.len() - start);
        (self.is_reachable && may_go_on).then(|| Counted::new(self.trail[start..].to_vec()))
    }

    /// Runs `step` as one branch of the control flow, then undoes its moves and returns them.
    fn branch(&mut self, step: impl FnOnce(&mut Self)) -> Outcome {
        let (start, is_reachable) = (self.trail.len(), self.is_reachable);
        step(self);
        let outcome = self.since(start);
        for (name, _) in self.trail.drain(start..) {
            self.moved.remove(&name);
        }
        self.is_reachable = is_reachable;
        outcome
    }

    fn join(&mut self, outcomes: Vec<Outcome>) {
        self.is_reachable = outcomes.iter().any(Option::is_some);
        outcomes
            .iter()
            .flatten()
            .flat_map(|moves| moves.iter())
            .for_each(|&moved| self.mark(moved));
    }

    fn mark(&mut self, (name, by): Move) {
        if let Entry::Vacant(entry) = self.moved.entry(name) {
            entry.insert(by);
            self.trail.push((name, by));
        }
    }

    fn function(&mut self, id: FnId) {
        let held = std::mem::take(&mut self.held);
        self.branch(|this| {
            this.is_reachable = true;
            this.program[id].body.iter().for_each(|&body| this.expr(body));
        });
        self.held = held;
    }

    fn statement(&mut self, statement: &Stmt) {
        match *statement {
            Stmt::Function(function) => self.function(function),
            Stmt::Expr(expr) => self.expr(expr),
            Stmt::Let { value, otherwise, .. } => {
                self.expr(value);
                otherwise
                    .iter()
                    .for_each(|&otherwise| drop(self.branch(|this| this.expr(otherwise))));
            }
        }
    }

    fn expr(&mut self, id: ExprId) {
        stack::grow(|| self.evaluate(id));
        for &moved in self.moved_names.get(&id).into_iter().flatten() {
            self.graph.budget.spend(self.held.len());
            let holder = (0..self.held.len()).find(|&at| {
                let held = self.holdings(self.held[at]);
                self.graph.reaches(&held, moved, Landmark::Moved)
            });
            if let Some(at) = holder {
                self.refuse(id, Mistake::MovedWhileHeld { moved, holder: self.held[at].expr() });
            }
            self.mark((moved, id));
        }
        self.is_reachable &= self.program[id].ty != Ty::NEVER;
    }

    /// The names that an evaluated operand still reaches.
    fn holdings(&self, operand: Operand) -> Qualifier {
        match (operand, &self.program[operand.expr()].kind) {
            (Operand::Root(_), &ExprKind::Var(var)) => NameId::of_var(var).into(),
            (
                Operand::Root(_),
                &(ExprKind::Deref(cell) | ExprKind::HostPlace { receiver: cell, .. }),
            ) => self.qualifiers[cell].clone(),
            (_, &ExprKind::Function(function)) if self.program[function].module.is_some() => {
                self.graph.names.of_function(function).into()
            }
            _ => self.qualifiers[operand.expr()].clone(),
        }
    }

    /// Evaluates an operand, which is then held until the expression around it has ended.
    fn operand(&mut self, id: ExprId) {
        if let ExprKind::Lend(place) = self.program[id].kind {
            return self.place(place);
        }
        self.expr(id);
        self.hold(Operand::Value(id));
    }

    /// Evaluates a place. It is accessed only after its index expressions have run, so its root is
    /// held while they run.
    fn place(&mut self, id: ExprId) {
        stack::grow(|| match self.program[id].kind {
            ExprKind::Field { base, .. } | ExprKind::Coerce(base) => self.place(base),
            ExprKind::Index { base, index } => {
                self.place(base);
                self.expr(index);
            }
            _ => {
                self.expr(id);
                self.hold(Operand::Root(id));
            }
        });
    }

    fn hold(&mut self, operand: Operand) {
        if !self.holdings(operand).is_empty() {
            self.held.push(operand);
        }
    }

    fn evaluate(&mut self, id: ExprId) {
        let program = self.program;
        match &program[id].kind {
            ExprKind::Var(var) => self.use_name(NameId::of_var(*var), id),
            ExprKind::Function(function) => {
                self.use_name(self.graph.names.of_function(*function), id)
            }
            ExprKind::Closure(closure) => self.function(*closure),
            ExprKind::Block { statements, tail } => {
                statements.iter().for_each(|statement| self.statement(statement));
                tail.iter().for_each(|&tail| self.expr(tail));
            }
            ExprKind::And(first, second) | ExprKind::Or(first, second) => {
                self.expr(*first);
                let outcomes = vec![self.branch(|_| {}), self.branch(|this| this.expr(*second))];
                self.join(outcomes);
            }
            ExprKind::If { condition, then, otherwise } => {
                self.expr(*condition);
                let outcomes = [then, otherwise].map(|&arm| self.branch(|this| this.expr(arm)));
                self.join(outcomes.into());
            }
            ExprKind::Match { scrutinee, arms } => {
                self.expr(*scrutinee);
                let outcomes = arms.iter().map(|arm| {
                    // A guard may fail or never run, and the later arms are tried in either case.
                    if let Some(guard) = arm.guard {
                        let mut outcomes = vec![self.branch(|_| {})];
                        if program.retried_patterns(arm).is_empty() {
                            outcomes.push(self.branch(|this| this.expr(guard)));
                        } else {
                            // The guard runs again for the next alternative, so it is checked like
                            // the body of a loop.
                            self.looping(guard, guard, outcomes.clone());
                        }
                        self.join(outcomes);
                    }
                    self.branch(|this| this.expr(arm.body))
                });
                let outcomes = outcomes.collect();
                self.join(outcomes);
            }
            ExprKind::Loop(body) => self.looping(id, *body, Vec::new()),
            ExprKind::For { source, body, .. } => {
                self.expr(*source);
                self.held.push(Operand::Value(*source));
                let not_entered = self.branch(|_| {});
                self.looping(id, *body, vec![not_entered]);
                self.held.pop();
            }
            ExprKind::Break { target, value } => {
                value.iter().for_each(|&value| self.expr(value));
                self.jump(*target, |open| &mut open.breaks);
            }
            ExprKind::Continue { target } => self.jump(*target, |open| &mut open.continues),
            kind => {
                let start = self.held.len();
                if let ExprKind::Assign { place, value, .. } = *kind {
                    self.operand(value);
                    self.place(place);
                } else {
                    kind.each_child(|operand| self.operand(operand));
                }
                self.held.truncate(start);
            }
        }
    }

    fn jump(&mut self, target: ExprId, to: fn(&mut Loop) -> &mut Vec<Outcome>) {
        if let Some(at) = self.loops.iter().rposition(|open| open.expr == target) {
            let outcome = self.since(self.loops[at].start);
            to(&mut self.loops[at]).push(outcome);
        }
    }

    fn looping(&mut self, id: ExprId, body: ExprId, breaks: Vec<Outcome>) {
        self.loops.push(Loop { expr: id, start: self.trail.len(), breaks, continues: Vec::new() });
        let end = self.branch(|this| this.expr(body));
        let Some(finished) = self.loops.pop() else { return };
        let again = finished.continues.iter().chain([&end]).flatten();
        for &(moved, by) in again.flat_map(|moves| moves.iter()) {
            if !self.program[id].span.contains(self.graph.names[moved].span) {
                self.refuse(by, Mistake::MovedInLoop { moved, around: id });
            }
        }
        self.join(finished.breaks);
    }
}
