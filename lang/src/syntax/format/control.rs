//! Lays out blocks and the expressions that end in one.

use super::Printer;
use super::layout::Layout;
use crate::syntax::ast::*;

/// Where an expression stands, which decides whether its blocks may share a line.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Position {
    Statement,
    /// The last expression of a block, or the body of an arm.
    Tail,
    Value,
}

impl<'a> Printer<'a> {
    /// A block. A `compact` one that holds just an expression breaks only if its group does.
    pub(super) fn block(&mut self, block: &Block, compact: bool) -> Layout<'a> {
        let end = block.span.end;
        if let (true, [], Some(tail)) = (compact, &block.statements[..], &block.tail)
            && !self.has_comment_before(end)
        {
            let inside = self.nothing().line_or(" ") + self.placed(tail, Position::Tail);
            return (self.text("{") + inside.indent()).line_or(" ") + "}";
        }
        let members = self.statements(&block.statements, block.tail.as_deref(), end);
        self.braced_lines(members)
    }

    fn label(&self, label: &Option<Name>) -> Layout<'a> {
        label.as_ref().map_or(self.nothing(), |label| self.name(label) + ": ")
    }

    /// The layout of `expr`, if it is block-like.
    pub(super) fn control(&mut self, expr: &Expr, position: Position) -> Option<Layout<'a>> {
        Some(match &expr.kind {
            ExprKind::Block { label, block } => {
                self.label(label) + self.block(block, position == Position::Value).group()
            }
            ExprKind::If { .. } => self.conditional(expr, position),
            ExprKind::Match { scrutinee, arms } => {
                let head = self.text("match ") + self.head(scrutinee);
                let arms = self.members(arms, expr.span.end, |arm| arm.span, Self::arm);
                head + self.braced_lines(arms)
            }
            ExprKind::While { label, condition, body } => {
                self.label(label) + "while " + self.head(condition) + self.block(body, false)
            }
            ExprKind::Loop { label, body } => self.label(label) + "loop " + self.block(body, false),
            ExprKind::For { label, pattern, iterable, body } => {
                let head = self.label(label) + "for " + self.pattern(pattern) + " in ";
                head + self.head(iterable) + self.block(body, false)
            }
            _ => return None,
        })
    }

    /// What stands before a block, and the gap after it. If its lines are indented like the
    /// block's, the brace gets a line of its own.
    fn head(&mut self, head: &Expr) -> Layout<'a> {
        let layout = self.expression(head);
        let inner = if let ExprKind::Let { value, .. } = &head.kind { value } else { head };
        match matches!(inner.kind, ExprKind::Binary { .. }) || super::expression::is_chain(inner) {
            true => layout.line_or(" ").group(),
            false => layout + " ",
        }
    }

    fn conditional(&mut self, mut expr: &Expr, position: Position) -> Layout<'a> {
        let compact = position != Position::Statement && is_simple_choice(expr);
        let mut all = self.nothing();
        while let ExprKind::If { condition, then, otherwise } = &expr.kind {
            all = all + "if " + self.head(condition) + self.block(then, compact);
            let Some(next) = otherwise else { return all };
            all = match self.has_comment_before(next.span.start) {
                true => {
                    (all + self.trailing(then.span.end, next.span.start)).newline()
                        + self.leading(next.span.start)
                }
                false => all + " ",
            } + "else ";
            expr = next;
        }
        match &expr.kind {
            ExprKind::Block { block, .. } => (all + self.block(block, compact)).group(),
            _ => all + self.expression(expr),
        }
    }

    fn arm(&mut self, arm: &Arm) -> Layout<'a> {
        let mut head = self.pattern(&arm.pattern);
        if let Some(guard) = &arm.guard {
            head = head + " if " + self.expression(guard);
        }
        let is_block = matches!(arm.body.kind, ExprKind::Block { .. });
        head + " => " + self.placed(&arm.body, Position::Tail) + self.when(!is_block, ",")
    }
}

/// Whether `expr` is `if a { b } else { c }`, with one plain expression in each block.
fn is_simple_choice(expr: &Expr) -> bool {
    let is_simple = |block: &Block| {
        block.statements.is_empty() && block.tail.as_ref().is_some_and(|tail| !tail.is_block_like())
    };
    matches!(&expr.kind, ExprKind::If { then, otherwise: Some(otherwise), .. }
        if is_simple(then) && matches!(&otherwise.kind, ExprKind::Block { block, .. } if is_simple(block)))
}
