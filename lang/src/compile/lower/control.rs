//! Lowers blocks, branches, loops and the ways of leaving them.

use super::builder::{Exit, Loop};
use super::scope::{Binding, Storage};
use super::{Destination, Lowering, Operand, UNIT};
use crate::compile::Instruction::*;
use crate::compile::body::{Class, Label};
use crate::hir::{ExprId, ExprKind, PatternId, PatternKind, Stmt, Ty, UnaryOp, VarKind};
use crate::stack;

/// Whether the expression involves control flow, and so is lowered into a destination instead of
/// yielding an operand.
fn is_control(kind: &ExprKind) -> bool {
    use ExprKind::*;
    match kind {
        Binary(op, ..) => op.is_comparison(),
        And(..) | Or(..) | Call { .. } | Block { .. } | If { .. } | Match { .. } => true,
        Split { .. } | Loop(_) | For { .. } | Break { .. } | Continue { .. } | Return(_) => true,
        _ => false,
    }
}

impl Lowering<'_> {
    pub(super) fn lower_to(&mut self, id: ExprId, destination: Destination) {
        let expr = &self.source[id];
        if !is_control(&expr.kind) {
            let value = self.value(id);
            return self.deliver(value, destination);
        }
        self.pay_if_due();
        stack::grow(|| self.at(expr.span, |this| this.control(id, destination)));
        self.end_if_never(id);
    }

    /// Lowers an expression of which [`is_control`] holds.
    pub(super) fn control(&mut self, id: ExprId, destination: Destination) {
        let expr = &self.source[id];
        if let Some(result) = self.take_shortcut(id) {
            return self.deliver(result, destination);
        }
        if self.fuse_call(id, destination) || self.fuse_steps(id, destination) {
            return;
        }
        match expr.kind {
            ExprKind::Call { callee, ref type_args, ref args } => {
                // Control never returns from a call of type `Never`, so there is no result to
                // deliver.
                let destination =
                    if expr.ty == Ty::NEVER { Destination::Discard } else { destination };
                self.call(callee, type_args, args, self.class(expr.ty), destination);
            }
            ExprKind::Split { ref parts, call } => {
                let destination =
                    if expr.ty == Ty::NEVER { Destination::Discard } else { destination };
                self.split_call(parts, call, self.class(expr.ty), destination);
            }
            ExprKind::Block { ref statements, tail } => self.in_block(|this| {
                statements.iter().for_each(|statement| this.statement(statement));
                this.lower_or_unit(tail, destination);
            }),
            ExprKind::If { condition, then, otherwise } => self.choose(
                |this, target| this.branch(condition, false, target),
                |this, ()| this.lower_to(then, destination),
                |this| this.lower_to(otherwise, destination),
            ),
            ExprKind::Match { scrutinee, ref arms } => {
                self.match_arms(scrutinee, arms, destination)
            }
            ExprKind::Loop(body) => {
                let (top, exit) = (self.label(), self.exit_to(destination));
                self.place_label(top);
                self.iteration(id, exit, |this| this.lower_to(body, Destination::Discard));
                self.jump(top);
                self.place_label(exit.label);
            }
            ExprKind::For { pattern, source, body } => {
                let exit = self.exit_to(Destination::Discard);
                self.for_loop(id, (pattern, source, body), exit);
                self.place_label(exit.label);
                self.deliver(UNIT, destination);
            }
            ExprKind::Break { target, value } => {
                let exit = self.loop_of(target).exit;
                self.lower_or_unit(value, exit.destination);
                self.leave(exit);
            }
            ExprKind::Continue { target } => {
                let &Loop { exit, next_iteration, .. } = self.loop_of(target);
                self.leave(Exit { label: next_iteration, ..exit });
            }
            ExprKind::Return(value) => {
                let exit = self.current().exit;
                self.lower_or_unit(value, exit.destination);
                self.leave(exit);
            }
            _ => self.truth(|this, target| this.branch(id, false, target), destination),
        }
    }

    fn lower_or_unit(&mut self, value: Option<ExprId>, destination: Destination) {
        match value {
            Some(value) => self.lower_to(value, destination),
            None => self.deliver(UNIT, destination),
        }
    }

    /// Emits an if-else. `test` jumps to the label that it is given to select `otherwise`, and
    /// falls through to select `then`.
    pub(super) fn choose<T>(
        &mut self,
        test: impl FnOnce(&mut Self, Label) -> T,
        then: impl FnOnce(&mut Self, T),
        otherwise: impl FnOnce(&mut Self),
    ) {
        let (other, done) = (self.label(), self.label());
        let found = test(self, other);
        then(self, found);
        self.jump(done);
        self.place_label(other);
        otherwise(self);
        self.place_label(done);
    }

    /// Delivers `false` if `test` jumps to the label that it is given, and else `true`.
    pub(super) fn truth<T>(
        &mut self,
        test: impl FnOnce(&mut Self, Label) -> T,
        destination: Destination,
    ) {
        self.choose(
            test,
            |this, _| this.deliver(Operand::Constant(1), destination),
            |this| this.deliver(Operand::Constant(0), destination),
        );
    }

    /// Jumps to `target` if the condition evaluates to `when`, and otherwise falls through.
    pub(super) fn branch(&mut self, id: ExprId, when: bool, target: Label) {
        let expr = &self.source[id];
        stack::grow(|| match expr.kind {
            ExprKind::Unary(UnaryOp::Not, inner) => self.branch(inner, !when, target),
            ExprKind::And(left, right) | ExprKind::Or(left, right) => {
                let decisive = matches!(expr.kind, ExprKind::Or(..));
                let skip = self.label();
                self.branch(left, decisive, if when == decisive { target } else { skip });
                self.branch(right, when, target);
                self.place_label(skip);
            }
            ExprKind::Binary(op, left, right) if op.is_comparison() => {
                let (operands, ty) =
                    ((self.value(left), self.value(right)), self.resolve(self.source[left].ty));
                self.at(expr.span, |this| this.compare(op, ty, operands, when, target));
            }
            _ => {
                let value = self.value(id);
                self.test(value, when, target);
            }
        });
    }

    pub(super) fn statement(&mut self, statement: &Stmt) {
        match *statement {
            Stmt::Expr(expr) => self.lower_to(expr, Destination::Discard),
            Stmt::Let { pattern, value, .. } if self.only_names_place(pattern, value) => {}
            Stmt::Let { pattern, value, otherwise, span, .. } => self.at(span, |this| {
                let value = this.value(value);
                match otherwise {
                    None => this.bind(pattern, value, None),
                    Some(otherwise) => {
                        let outer = this.builder.cleanups.len();
                        let (failed, done) = (this.label(), this.label());
                        this.bind(pattern, value, Some(failed));
                        this.jump(done);
                        this.place_label(failed);
                        // The pattern did not match, so the `else` block has none of its variables
                        // to clean up.
                        let bound = this.builder.cleanups.split_off(outer);
                        this.lower_to(otherwise, Destination::Discard);
                        this.run(Unreachable {});
                        this.builder.cleanups.extend(bound);
                        this.place_label(done);
                    }
                }
            }),
            Stmt::Function(function) => self.at(self.source[function].span, |this| {
                let value = this.closure(function);
                let immutable = this.store_immutable(value, Class::Boxed);
                this.set_storage(Binding::Function(function), Storage::Value(immutable));
            }),
        }
    }

    /// Whether a `let` does nothing but begin the loan of a place, whose operands are evaluated.
    fn only_names_place(&self, pattern: PatternId, value: ExprId) -> bool {
        let source = self.source;
        matches!(source[pattern].kind, PatternKind::Bind { var, inner: None } if source[var].kind == VarKind::LentName)
            && source.path(value).anchor.is_some()
    }

    fn loop_of(&self, target: ExprId) -> &Loop {
        let found = self.builder.loops.iter().rfind(|open| open.expr == target);
        found.expect("the checker puts every `break` and `continue` inside its loop")
    }

    /// Lowers the body of a loop, up to but not including the jump back to its top.
    pub(super) fn iteration(&mut self, expr: ExprId, exit: Exit, lower: impl FnOnce(&mut Self)) {
        let next_iteration = self.label();
        self.builder.loops.push(Loop { expr, exit, next_iteration });
        self.in_block(lower);
        self.builder.loops.pop();
        self.place_label(next_iteration);
    }
}
