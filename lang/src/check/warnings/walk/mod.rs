//! Builds the [`Trace`] of a program. This file handles control flow, and `operands` handles reads,
//! assignments and calls.

mod operands;

use smallvec::SmallVec;

use super::trace::{Body, DeadCode, Dropped, Event, Mention, Trace, VarFacts};
use super::{built_in_called, is_inspected};
use crate::hir::{Arm, ExprId, ExprKind, FnId, PatternId, PatternKind, Program, Stmt, Ty, VarId};
use crate::library::LangItem;
use crate::source::Span;
use crate::stack;

/// The event that control has just passed, or `None` in unreachable code.
type Point = Option<u32>;

#[derive(Clone, Copy, PartialEq)]
enum Value {
    Used,
    Dropped,
    /// The value is dropped, but may be there only to give its branch the type of the other
    /// branches.
    DroppedBranch,
}

impl Value {
    fn of_branch(self) -> Value {
        if self == Value::Used { self } else { Value::DroppedBranch }
    }
}

struct Loop {
    expr: ExprId,
    top: Point,
    breaks: Vec<Point>,
    value: Value,
}

struct Walk<'p> {
    program: &'p Program,
    trace: Trace,
    /// The function that is being walked, or `None` at a top level.
    function: Option<FnId>,
    /// The first event of the current body.
    start: u32,
    is_reachable: bool,
    loops: Vec<Loop>,
    /// The position after the latest event that can change a variable.
    last_change: usize,
}

pub fn trace(program: &Program) -> Trace {
    let trace = Trace {
        events: Vec::with_capacity(program.exprs.len()),
        bodies: program.functions.map(|_| Body::default()),
        vars: program.vars.map(|_| VarFacts::default()),
        dropped: Vec::new(),
        early_reads: Vec::new(),
        mentions: Vec::new(),
        dead_code: Vec::new(),
        matches: Vec::new(),
    };
    let (function, loops) = (None, Vec::new());
    let mut walk =
        Walk { program, trace, function, start: 0, is_reachable: true, loops, last_change: 0 };
    // Top levels come first and functions follow in the order of their ids, so each variable is
    // declared before another body names it.
    for module in program.modules.values() {
        walk.begin(None);
        walk.sequence(&module.statements, None, Value::Dropped);
    }
    for (id, function) in program.functions.iter() {
        if let Some(body) = function.body
            && is_inspected(program, id)
        {
            walk.function(id, body);
        }
    }
    walk.trace
}

impl Walk<'_> {
    fn begin(&mut self, function: Option<FnId>) {
        (self.function, self.start) = (function, self.trace.events.len() as u32);
        self.join([]);
        self.is_reachable = true;
    }

    fn function(&mut self, id: FnId, body: ExprId) {
        let function = &self.program[id];
        self.begin(Some(id));
        for (position, param) in (0..).zip(&function.params) {
            let parts = param.pattern.map(|it| self.program.bound_by(it)).unwrap_or_default();
            for var in parts.into_iter().chain([param.var]) {
                self.declare(var);
                self.trace.vars[var].param = Some(position);
            }
        }
        self.expr(body, if function.result == Ty::UNIT { Value::Dropped } else { Value::Used });
        self.trace.bodies[id].events = self.start as usize..self.trace.events.len();
    }

    fn here(&self) -> Point {
        self.is_reachable.then(|| self.trace.events.len() as u32 - 1)
    }

    /// Adds a join with these points as its predecessors, and continues from there.
    fn join(&mut self, points: impl IntoIterator<Item = Point>) -> Point {
        let points: SmallVec<_> = points.into_iter().flatten().collect();
        self.is_reachable = !points.is_empty();
        self.trace.events.push(Event::Join(points));
        self.here()
    }

    /// Adds a back edge from the current point to one that [`Walk::join`] returned.
    fn repeat_from(&mut self, top: Point) {
        if let (Some(top), Some(here)) = (top, self.here())
            && let Event::Join(points) = &mut self.trace.events[top as usize]
        {
            points.push(here);
        }
    }

    fn declare(&mut self, var: VarId) {
        self.trace.vars[var].body = Some(self.start);
        if self.program[var].mutable {
            self.trace.events.push(Event::Declare(var));
        }
    }

    fn bind(&mut self, pattern: PatternId) {
        match self.program[pattern].kind {
            PatternKind::Bind { var, inner: None } => self.declare(var),
            PatternKind::Wildcard | PatternKind::Literal(_) => {}
            _ => self.program.bound_by(pattern).into_iter().for_each(|var| self.declare(var)),
        }
    }

    fn mention(&mut self, function: FnId, is_call: bool) {
        if is_inspected(self.program, function) {
            self.trace.mentions.push(Mention { within: self.function, function, is_call });
        }
    }

    fn sequence(&mut self, statements: &[Stmt], tail: Option<ExprId>, value: Value) {
        let mut exit = None;
        for statement in statements {
            let span = match *statement {
                Stmt::Function(_) => continue,
                Stmt::Expr(expr) => self.program[expr].span,
                Stmt::Let { span, .. } => span,
            };
            let was_reachable = self.is_reachable;
            match *statement {
                Stmt::Expr(expr) => self.step(exit, expr, Value::Dropped),
                Stmt::Let { pattern, value, otherwise, .. } => {
                    self.trace.dead_code.extend(exit.map(|cause| DeadCode { span, cause }));
                    self.binding(pattern, value, otherwise);
                }
                Stmt::Function(_) => {}
            }
            exit = (was_reachable && !self.is_reachable).then_some(span);
        }
        tail.into_iter().for_each(|tail| self.step(exit, tail, value));
    }

    /// Walks one expression of a block. `exit` is the span of the previous statement, if control
    /// cannot get past that.
    fn step(&mut self, exit: Option<Span>, expr: ExprId, value: Value) {
        if let Some(cause) = exit
            && built_in_called(self.program, expr)
                .is_none_or(|it| it.lang_item() != Some(LangItem::Unreachable))
        {
            self.trace.dead_code.push(DeadCode { span: self.program[expr].span, cause });
        }
        self.expr(expr, value);
    }

    fn binding(&mut self, pattern: PatternId, value: ExprId, otherwise: Option<ExprId>) {
        let early_reads = self.trace.early_reads.len();
        self.expr(value, Value::Used);
        if let Some(otherwise) = otherwise {
            let matched = self.here();
            self.expr(otherwise, Value::Used);
            self.join([matched]);
        }
        match self.program[pattern].kind {
            PatternKind::Bind { var, .. } => self.trace.vars[var].value = Some(value),
            PatternKind::Wildcard => self.trace.early_reads.truncate(early_reads),
            _ => {}
        }
        self.bind(pattern);
    }

    fn expr(&mut self, id: ExprId, value: Value) {
        stack::grow(|| self.evaluate(id, value));
        if self.program[id].ty == Ty::NEVER && self.is_reachable {
            self.join([]);
        }
    }

    fn evaluate(&mut self, id: ExprId, value: Value) {
        match self.program[id].kind {
            ExprKind::Block { ref statements, tail } => self.sequence(statements, tail, value),
            ExprKind::And(left, right) | ExprKind::Or(left, right) => {
                self.expr(left, Value::Used);
                let skipped = self.here();
                self.expr(right, Value::Used);
                self.join([skipped, self.here()]);
            }
            ExprKind::If { condition, then, otherwise } => {
                self.expr(condition, Value::Used);
                let fork = self.here();
                self.expr(then, value.of_branch());
                let end = self.here();
                self.join([fork]);
                self.expr(otherwise, value.of_branch());
                self.join([end, self.here()]);
            }
            ExprKind::Match { scrutinee, ref arms } => {
                self.trace.matches.push(id);
                self.expr(scrutinee, Value::Used);
                self.arms(arms, value.of_branch());
            }
            ExprKind::Loop(body) => self.looping(id, None, body, value.of_branch()),
            ExprKind::For { pattern, source, body } => {
                self.expr(source, Value::Used);
                self.looping(id, Some(pattern), body, value);
            }
            ExprKind::Break { target, value: given } => {
                let Some(depth) = self.depth_of(target) else { return };
                given.into_iter().for_each(|given| self.expr(given, self.loops[depth].value));
                let here = self.here();
                self.loops[depth].breaks.push(here);
            }
            ExprKind::Continue { target } => {
                self.repeat_from(self.depth_of(target).and_then(|depth| self.loops[depth].top));
            }
            _ => {
                let start = self.trace.events.len();
                self.operation(id, value);
                // The call inside a split is what gives the value.
                let is_split = matches!(self.program[id].kind, ExprKind::Split { .. });
                if value != Value::Used
                    && !is_split
                    && ![Ty::UNIT, Ty::NEVER].contains(&self.program[id].ty)
                {
                    let events = start..self.trace.events.len();
                    self.trace.dropped.push(Dropped {
                        expr: id,
                        events,
                        is_branch: value == Value::DroppedBranch,
                    });
                }
            }
        }
    }

    fn arms(&mut self, arms: &[Arm], value: Value) {
        let (mut unmatched, mut ends) = ([self.here(), None], Vec::with_capacity(arms.len()));
        for arm in arms {
            let top = self.join(unmatched);
            self.bind(arm.pattern);
            arm.guard.into_iter().for_each(|guard| self.expr(guard, Value::Used));
            if !self.program.retried_patterns(arm).is_empty() {
                self.repeat_from(top);
            }
            unmatched = [top, arm.guard.and(self.here())];
            self.expr(arm.body, value);
            ends.push(self.here());
        }
        self.join(ends);
    }

    /// Walks a loop. Only a `for` has a `pattern`, and only a `for` can end without a `break`.
    fn looping(&mut self, expr: ExprId, pattern: Option<PatternId>, body: ExprId, value: Value) {
        let top = self.join([self.here()]);
        self.loops.push(Loop { expr, top, breaks: vec![pattern.and(top)], value });
        pattern.into_iter().for_each(|pattern| self.bind(pattern));
        self.expr(body, Value::Dropped);
        self.repeat_from(top);
        let breaks = self.loops.pop().map(|finished| finished.breaks);
        self.join(breaks.unwrap_or_default());
    }

    fn depth_of(&self, target: ExprId) -> Option<usize> {
        self.loops.iter().rposition(|open| open.expr == target)
    }
}
