//! Traces the expressions that evaluate all their operands: reads, assignments and calls.

use smallvec::SmallVec;

use super::{Value, Walk};
use crate::check::warnings::place::{Projection, place};
use crate::check::warnings::trace::{Borrower, ChangeKind, EarlyRead, Event};
use crate::hir::{AdtId, ExprId, ExprKind, FnId, Mode, Ty, TyKind, VarId};
use crate::library::LangItem;

impl Walk<'_> {
    pub(super) fn operation(&mut self, id: ExprId, value: Value) {
        match self.program[id].kind {
            ExprKind::Var(_) | ExprKind::Field { .. } | ExprKind::Index { .. } => {
                self.read(id, None)
            }
            ExprKind::Function(function) | ExprKind::Closure(function) => {
                self.mention(function, false);
            }
            ExprKind::Call { callee, ref args, .. } => self.call(id, callee, args, value),
            ExprKind::Split { ref parts, call } => {
                self.expr(call, value);
                for &(_, part) in parts {
                    let ExprKind::Lend(place) = self.program[part].kind else { continue };
                    self.locate(place);
                    self.change(
                        place,
                        id,
                        ChangeKind::Lend { to: Borrower::Unknown, sole_use: None },
                    );
                }
            }
            ExprKind::Assign { place, op, value } => {
                let start = self.trace.events.len();
                self.expr(value, Value::Used);
                if op.is_none() && self.last_change > start {
                    self.note_overwritten_operand(place, value, start);
                }
                self.locate(place);
                self.change(
                    place,
                    id,
                    if op.is_some() { ChangeKind::Update } else { ChangeKind::Assign },
                );
            }
            ref kind @ (ExprKind::Slice { base, .. } | ExprKind::SliceBy { base, .. }) => {
                self.expr(base, Value::Used);
                let start = self.trace.events.len();
                kind.each_child(|bound| {
                    if bound != base {
                        self.expr(bound, Value::Used);
                    }
                });
                self.note_early_read(base, start, None);
            }
            ref kind => {
                kind.each_child(|operand| self.expr(operand, Value::Used));
                if matches!(kind, ExprKind::Move(_)) {
                    self.trace.events.push(Event::Effect);
                }
            }
        }
    }

    fn name(&mut self, var: VarId) {
        let facts = &mut self.trace.vars[var];
        facts.is_named = true;
        facts.is_shared |= facts.body != Some(self.start) || !self.is_reachable;
    }

    /// Splits a chain of fields and indexes into its root and its index expressions, in the order
    /// of evaluation.
    fn split(&self, mut expr: ExprId) -> (ExprId, SmallVec<[ExprId; 4]>) {
        let mut indexes = SmallVec::new();
        loop {
            expr = match self.program[expr].kind {
                ExprKind::Field { base, .. } => base,
                ExprKind::Index { base, index } => {
                    indexes.push(index);
                    base
                }
                _ => break,
            };
        }
        indexes.reverse();
        (expr, indexes)
    }

    fn read(&mut self, place: ExprId, param: Option<VarId>) {
        let (root, indexes) = self.split(place);
        if let ExprKind::Var(var) = self.program[root].kind {
            self.name(var);
            self.trace.events.push(Event::Read { var, place, param });
        } else {
            self.expr(root, Value::Used);
        }
        let start = self.trace.events.len();
        indexes.into_iter().for_each(|index| self.expr(index, Value::Used));
        self.note_early_read(place, start, None);
    }

    /// Evaluates the cell and the indexes of a place that is to be changed.
    fn locate(&mut self, place: ExprId) {
        let (root, indexes) = self.split(place);
        match self.program[root].kind {
            ExprKind::Var(var) => self.name(var),
            _ => self.expr(root, Value::Used),
        }
        indexes.into_iter().for_each(|index| self.expr(index, Value::Used));
    }

    fn change(&mut self, target: ExprId, by: ExprId, how: ChangeKind) {
        let mut is_own = false;
        if let Some((var, path)) = place(self.program, target) {
            is_own =
                self.program[var].function == self.function && !path.contains(&Projection::Deref);
            self.trace.events.push(Event::Change { var, place: target, by, how });
            self.last_change = self.trace.events.len();
        }
        if !is_own {
            self.trace.events.push(Event::Effect);
        }
    }

    /// Notes that `place` was copied before the events from `start` on, if they can change anything.
    fn note_early_read(&mut self, place: ExprId, start: usize, param: Option<VarId>) {
        if self.last_change > start {
            let later = start..self.trace.events.len();
            self.trace.early_reads.push(EarlyRead { place, later, param });
        }
    }

    /// Notes the early read in `total = total + f()`, where the assignment overwrites whatever `f`
    /// does to `total`.
    fn note_overwritten_operand(&mut self, target: ExprId, value: ExprId, start: usize) {
        let (program, mut first) = (self.program, value);
        loop {
            first = match program[first].kind {
                ExprKind::Binary(_, left, _) => left,
                ExprKind::Call { ref args, .. } if args.len() > 1 => args[0],
                _ => break,
            };
        }
        let text = |expr: ExprId| program.sources.text(program[expr].span);
        if first != value && text(first) == text(target) {
            // If the value is itself a call, what that call does after receiving its arguments is
            // not counted.
            let is_call = |event: &Event| matches!(*event, Event::Call { by, .. } if by == value);
            let own = self.trace.events.iter().rev().take_while(|event| is_call(event)).count();
            let later = start..self.trace.events.len() - own;
            self.trace.early_reads.push(EarlyRead { place: first, later, param: None });
        }
    }

    /// The function that an expression evaluates to, if that is known statically.
    fn function_of(&self, expr: ExprId) -> Option<FnId> {
        let expr = match self.program[expr].kind {
            ExprKind::Var(var) if !self.program[var].mutable => self.trace.vars[var].value?,
            _ => expr,
        };
        match self.program[expr].kind {
            ExprKind::Function(function) | ExprKind::Closure(function) => Some(function),
            _ => None,
        }
    }

    fn call(&mut self, id: ExprId, callee: ExprId, args: &[ExprId], value: Value) {
        let program = self.program;
        match program[callee].kind {
            ExprKind::Function(function) => self.mention(function, true),
            _ => self.expr(callee, Value::Used),
        }
        let function = self.function_of(callee);
        let of_script = function.filter(|&function| program[function].declaration.is_none());
        let param = |position: usize| Some(program[of_script?].params.get(position)?.var);
        let mut ends = SmallVec::<[usize; 8]>::new();
        for (position, &arg) in args.iter().enumerate() {
            match program[arg].kind {
                ExprKind::Lend(place) => self.locate(place),
                ExprKind::Var(_) | ExprKind::Field { .. } | ExprKind::Index { .. } => {
                    self.read(arg, param(position));
                }
                _ => self.expr(arg, Value::Used),
            }
            ends.push(self.trace.events.len());
        }
        for (position, (&arg, end)) in args.iter().zip(ends).enumerate() {
            if self.last_change > end && self.looks_borrowed(function, position, arg) {
                self.note_early_read(arg, end, param(position));
            }
        }
        let start = self.trace.events.len();
        self.run(id, function, args);
        let own_events = (self.trace.events.len() - start) as u32;
        let lent = args.iter().enumerate().filter_map(|(position, &arg)| match program[arg].kind {
            ExprKind::Lend(place) => Some((position, place)),
            _ => None,
        });
        let is_result = matches!(program.type_of(id), TyKind::Adt(AdtId::RESULT, _));
        let is_sole_use = value != Value::Used && !is_result && lent.clone().count() == 1;
        for (position, place) in lent {
            let other = if function.is_some() { Borrower::Library } else { Borrower::Unknown };
            let to = param(position).map_or(other, Borrower::Param);
            self.change(
                place,
                id,
                ChangeKind::Lend { to, sole_use: is_sole_use.then_some(own_events) },
            );
        }
    }

    /// Whether other languages would pass this argument by reference, so that the author may expect
    /// the callee to see a later change.
    fn looks_borrowed(&self, function: Option<FnId>, position: usize, arg: ExprId) -> bool {
        let program = self.program;
        let param = function.and_then(|function| program[function].params.get(position));
        match program.type_of(arg) {
            TyKind::List(_) | TyKind::Map(..) | TyKind::Set(_) => true,
            TyKind::Int | TyKind::Float | TyKind::Bool => false,
            _ => param.is_some_and(|param| &*program[param.var].name == "self"),
        }
    }

    /// Adds the events of a call that follow the evaluation of its arguments, apart from the
    /// changes to its `&mut` arguments.
    fn run(&mut self, by: ExprId, function: Option<FnId>, args: &[ExprId]) {
        let program = self.program;
        // A function that is given a resource may be the one that closes it.
        if args.iter().any(|&arg| program.types.holds(program[arg].ty).resource) {
            self.trace.events.push(Event::Effect);
        }
        self.enter(by, function);
        let Some(built_in) = function.map(|it| &program[it]).filter(|it| it.is_built_in) else {
            return;
        };
        if let (Some(function), Some(LangItem::Todo)) = (self.function, built_in.lang_item()) {
            self.trace.bodies[function].is_unfinished = true;
        }
        // An adapter only keeps its functions.
        let is_lazy = program.item_type(built_in.result).is_some();
        for (param, &arg) in built_in.params.iter().zip(args).filter(|_| !is_lazy) {
            if matches!(program[program.upper_bound(program[param.var].ty)], TyKind::Fn(_)) {
                self.enter(by, self.function_of(arg));
            }
        }
    }

    fn enter(&mut self, by: ExprId, function: Option<FnId>) {
        match function {
            Some(function) if self.program[function].declaration.is_none() => {
                self.trace.events.push(Event::Call { function, by });
                self.last_change = self.trace.events.len();
            }
            Some(function) if self.only_computes(function) => {}
            _ => self.trace.events.push(Event::Effect),
        }
    }

    /// Whether a library function is called only for its result or for its `&mut` parameters. The
    /// others print, check something, or belong to the host.
    fn only_computes(&self, function: FnId) -> bool {
        let function = &self.program[function];
        let lends = function.params.iter().any(|param| param.mode == Mode::Lent);
        let checks = matches!(
            function.lang_item(),
            Some(LangItem::Unwrap | LangItem::UnwrapErr | LangItem::Dbg)
        );
        let gives = ![Ty::UNIT, Ty::NEVER].contains(&function.result);
        let is_iter = |ty| self.program.item_type(ty).is_some();
        let steps = function.params.iter().any(|param| is_iter(self.program[param.var].ty))
            && !is_iter(function.result);
        function.is_built_in && !checks && !steps && (lends || gives)
    }
}
