//! Prepares a place so that it can be written more than once, and still be the same one.

use super::super::Checker;
use super::start_of;
use crate::diagnostic::{Code, Diagnostic};
use crate::hir::{Expr, ExprId, ExprKind, PatternId, PatternKind, Stmt, Ty, VarId, VarKind};
use crate::source::Span;
use crate::stack::grow;

impl Checker<'_> {
    /// Makes a variable that no script can name. Returns a pattern that binds it, and the variable.
    pub(super) fn hidden_variable(&mut self, ty: Ty, span: Span) -> (PatternId, VarId) {
        let span = start_of(span);
        let var = self.new_var("_", span, ty, VarKind::Local, false);
        (self.add_pattern(PatternKind::Bind { var, inner: None }, ty, span), var)
    }

    pub(super) fn read(&mut self, var: VarId, span: Span) -> ExprId {
        self.add(ExprKind::Var(var), self.program[var].ty, start_of(span))
    }

    pub(super) fn hidden_let(&self, pattern: PatternId, value: ExprId) -> Stmt {
        let span = start_of(self.span(value));
        Stmt::Let { pattern, written: None, value, otherwise: None, span }
    }

    /// A statement that evaluates an expression only to see that it does not fail.
    pub(super) fn probe(&mut self, value: ExprId) -> Stmt {
        let Expr { ty, span, .. } = self.program[value];
        let pattern = self.add_pattern(PatternKind::Wildcard, ty, start_of(span));
        self.hidden_let(pattern, value)
    }

    /// Evaluates `value` in `prelude`, and returns the variable that holds it.
    pub(super) fn evaluated(&mut self, value: ExprId, prelude: &mut Vec<Stmt>) -> VarId {
        let (pattern, var) = self.hidden_variable(self.program[value].ty, self.span(value));
        prelude.push(self.hidden_let(pattern, value));
        var
    }

    pub(super) fn pinned(&mut self, value: ExprId, prelude: &mut Vec<Stmt>) -> ExprId {
        if self.program.pin(value).is_some() {
            return value;
        }
        let var = self.evaluated(value, prelude);
        self.program.lent_names.pins.insert(var);
        self.read(var, self.span(value))
    }

    /// Requires a place that may be changed, and moves all that it evaluates to `prelude`.
    pub(super) fn pin_place(&mut self, place: ExprId, prelude: &mut Vec<Stmt>) {
        self.require_place(place);
        prelude.extend(self.take_preparation(place));
        self.pin_operands(place, prelude);
    }

    pub(super) fn pin_operands(&mut self, place: ExprId, prelude: &mut Vec<Stmt>) {
        let mut kind = self.program[place].kind.clone();
        grow(|| match &mut kind {
            ExprKind::Field { base, .. } => self.pin_operands(*base, prelude),
            ExprKind::Index { base, index } => {
                self.pin_operands(*base, prelude);
                *index = self.pinned(*index, prelude);
            }
            ExprKind::Deref(cell) if !self.is_fixed(*cell) => *cell = self.pinned(*cell, prelude),
            ExprKind::HostPlace { receiver, key, .. } => {
                *receiver = self.pinned(*receiver, prelude);
                *key = key.map(|key| self.pinned(key, prelude));
            }
            _ => {}
        });
        self.program[place].kind = kind;
    }

    /// Whether the expression gives the same value wherever it stands, and does nothing else.
    pub(in super::super) fn is_fixed(&self, expr: ExprId) -> bool {
        match self.program[expr].kind {
            ExprKind::Var(var) => !self.program[var].mutable && !self.stands_for_place(expr),
            ExprKind::Literal(_) | ExprKind::Function(_) | ExprKind::Constructor(_) => true,
            _ => false,
        }
    }

    /// A copy of a pinned place. Anything else in its stead has been reported.
    pub(super) fn copy_place(&mut self, place: ExprId) -> ExprId {
        let mut copy = self.program[place].clone();
        if !self.has_room() {
            return self.mistake(Vec::new(), copy.span);
        }
        let mut again = |expr: &mut ExprId| *expr = grow(|| self.copy_place(*expr));
        match &mut copy.kind {
            ExprKind::Var(_) | ExprKind::Literal(_) | ExprKind::Function(_) => {}
            ExprKind::Field { base, .. } | ExprKind::Deref(base) => again(base),
            ExprKind::Index { base: a, index: b } | ExprKind::Binary(_, a, b) => {
                [a, b].into_iter().for_each(again)
            }
            ExprKind::HostPlace { receiver, key, .. } => {
                [receiver].into_iter().chain(key).for_each(again)
            }
            // An element that is counted from the end has the list's length in its index.
            ExprKind::Call { callee, args, .. } => [callee].into_iter().chain(args).for_each(again),
            other => *other = ExprKind::Error(Vec::new()),
        }
        let id = self.program.exprs.push(copy);
        let through = &mut self.program.lent_names.through;
        through.extend(through.get(&place).map(|&name| (id, name)));
        id
    }

    /// A block that runs `prelude`, and then stands for `place`.
    pub(super) fn prepared(&mut self, prelude: Vec<Stmt>, place: ExprId, span: Span) -> ExprId {
        self.program[place].span = span;
        let kind = ExprKind::Block { statements: prelude, tail: Some(place) };
        let block = self.add(kind, self.program[place].ty, span);
        self.lending.prepared.insert(block);
        block
    }

    pub(in super::super) fn is_prepared(&self, expr: ExprId) -> bool {
        self.lending.prepared.contains(&expr)
    }

    /// If the place begins with a prepared block, leaves that block's place there, and returns the
    /// statements that have to run before.
    pub(in super::super) fn take_preparation(&mut self, place: ExprId) -> Vec<Stmt> {
        if self.lending.prepared.is_empty() {
            return Vec::new();
        }
        let root = self.program.path(place).root;
        if !self.lending.prepared.remove(&root) {
            return Vec::new();
        }
        match std::mem::replace(&mut self.program[root].kind, ExprKind::Error(Vec::new())) {
            ExprKind::Block { statements, tail: Some(tail) } => {
                self.program[root].kind = self.program[tail].kind.clone();
                statements
            }
            _ => Vec::new(),
        }
    }

    /// `{ prelude; value }`.
    pub(in super::super) fn preceded(&mut self, prelude: Vec<Stmt>, value: ExprId) -> ExprId {
        if prelude.is_empty() {
            return value;
        }
        let Expr { ty, span, .. } = self.program[value];
        self.add(ExprKind::Block { statements: prelude, tail: Some(value) }, ty, span)
    }

    /// A hidden variable as a place, if `&mut` stands before a value that is plainly new.
    pub(in super::super) fn place_for_temporary(&mut self, value: ExprId) -> ExprId {
        use ExprKind::*;
        let is_new = matches!(
            self.program[value].kind,
            Literal(_) | Format(_) | Tuple(_) | Repeat { .. } | NewRef(_) | Binary(..) | Unary(..)
        );
        if !is_new && !self.is_new_value(value) {
            return value;
        }
        let span = self.span(value);
        let (pattern, variable) = self.temporary(self.program[value].ty, true, span);
        self.prepared(vec![self.hidden_let(pattern, value)], variable, span)
    }

    /// Makes the assignment, after whatever prepares its place. Plain data is evaluated before that.
    pub(in super::super) fn prepared_assignment(&mut self, assignment: ExprId) -> ExprId {
        let ExprKind::Assign { place, op, mut value } = self.program[assignment].kind else {
            return assignment;
        };
        if op.is_none() && self.span(place).start == self.span(assignment).start {
            self.refuse_redirection(place, value);
        }
        let preparation = self.take_preparation(place);
        let mut prelude = Vec::new();
        if !preparation.is_empty() {
            value = self.evaluated_before(place, value, &mut prelude);
            self.program[assignment].kind = ExprKind::Assign { place, op, value };
        }
        prelude.extend(preparation);
        self.preceded(prelude, assignment)
    }

    /// Refuses `name = value` for a lent name with `mut`. It would overwrite the place that Rust leaves.
    fn refuse_redirection(&mut self, place: ExprId, value: ExprId) {
        let ExprKind::Var(var) = self.program[place].kind else { return };
        if self.lending.declared_mut.contains(&var) {
            self.lending.accesses.remove(&value);
            let name = &self.program[var].name;
            let message =
                format!("`{name}` stands for one place, and cannot be pointed at another");
            let help = format!(
                "to go on to the next place, call a function that takes it as `&mut` and calls itself; to change this place, write `*{name} = ..`"
            );
            let diagnostic = Diagnostic::error(Code::Immutable, self.span(place), message);
            self.report(diagnostic.with_label(self.program[var].span, "lent here").with_help(help));
        }
    }

    /// Makes the call, after whatever prepares the places that it borrows.
    pub(in super::super) fn prepared_call(&mut self, call: ExprId) -> ExprId {
        self.note_possible_split(call);
        let mut args = match &self.program[call].kind {
            ExprKind::Call { args, .. } if !self.lending.prepared.is_empty() => args.clone(),
            _ => return call,
        };
        let (mut prelude, mut done) = (Vec::new(), 0);
        for position in 0..args.len() {
            let ExprKind::Lend(place) = self.program[args[position]].kind else { continue };
            let preparation = self.take_preparation(place);
            if !preparation.is_empty() {
                for earlier in &mut args[std::mem::replace(&mut done, position)..position] {
                    *earlier = self.evaluated_before(place, *earlier, &mut prelude);
                }
                prelude.extend(preparation);
            }
        }
        if let ExprKind::Call { args: old, .. } = &mut self.program[call].kind {
            *old = args;
        }
        self.preceded(prelude, call)
    }

    /// As [`Checker::evaluated_early`], but even a tracked operand is moved if it changes the variable
    /// that `place` is then looked for in.
    fn evaluated_before(
        &mut self,
        place: ExprId,
        operand: ExprId,
        prelude: &mut Vec<Stmt>,
    ) -> ExprId {
        let program = &self.program;
        let variable = |place| match program[program.holder(program.path(place).root)].kind {
            ExprKind::Var(var) => Some(var),
            _ => None,
        };
        let (mut todo, mut changes, mut steps) = (Vec::new(), false, 0);
        if !matches!(program[operand].kind, ExprKind::Lend(_)) {
            todo.push(operand);
        }
        while let Some(expr) = todo.pop() {
            if let ExprKind::Lend(changed) | ExprKind::Assign { place: changed, .. } =
                program[expr].kind
            {
                changes |= variable(changed) == variable(place);
            }
            program[expr].kind.each_child(|child| todo.push(child));
            steps += 1;
        }
        if !self.work(steps / 8) || !changes {
            return self.evaluated_early(operand, prelude);
        }
        let var = self.evaluated(operand, prelude);
        self.read(var, self.span(operand))
    }

    /// Moves an operand to `prelude`, to keep the order of evaluation. A tracked value stays where
    /// it is, since a local could not be stored where a new value can.
    pub(super) fn evaluated_early(&mut self, operand: ExprId, prelude: &mut Vec<Stmt>) -> ExprId {
        let Expr { ty, span, ref kind } = self.program[operand];
        if let ExprKind::Lend(place) = *kind {
            self.pin_operands(place, prelude);
            return operand;
        }
        if self.is_fixed(operand) || self.is_known_to_be_tracked(ty) {
            return operand;
        }
        let var = self.evaluated(operand, prelude);
        self.read(var, span)
    }
}
