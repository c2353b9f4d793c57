//! Folds the grammar's flat lists of operators and operands into trees, by precedence climbing.

use super::Builder;
use crate::source::Span;
use crate::stack;
use crate::syntax::MAX_DEPTH;
use crate::syntax::ast::*;
use crate::syntax::tree::{Children, Node, Rule};

// The precedences around those of `BinaryOp::precedence`.
const ASSIGNMENT: u8 = 1;
const RANGE: u8 = 2;
const CAST: u8 = 12;
const PREFIX: u8 = 13;

impl Builder<'_, '_> {
    pub(super) fn expression(&mut self, node: Node) -> Expr {
        match node.rule {
            Rule::no_operand | Rule::missing_value => {
                Expr { kind: ExprKind::Error, span: self.span(node) }
            }
            _ => self.operation(&mut node.children(), ASSIGNMENT),
        }
    }

    /// Makes an expression from parts that have just been built, unless it would be too deep.
    pub(super) fn join(&mut self, kind: ExprKind, span: Span) -> Expr {
        self.height += 1;
        if self.height > MAX_DEPTH {
            self.height = 0;
            return self.too_deep(span);
        }
        Expr { kind, span }
    }

    fn too_deep(&mut self, span: Span) -> Expr {
        let message = format!("this expression is more than {MAX_DEPTH} operations deep");
        self.mistakes.exceed(Span { end: span.start, ..span }, message);
        Expr { kind: ExprKind::Error, span }
    }

    /// Takes an operand from `parts`, and every operator that binds at least as tightly as
    /// `weakest`.
    fn operation(&mut self, parts: &mut Children, weakest: u8) -> Expr {
        if self.depth >= MAX_DEPTH || self.mistakes.is_final() {
            let span = self.span(parts.required());
            parts.for_each(drop);
            return self.too_deep(span);
        }
        let siblings = std::mem::take(&mut self.height);
        self.depth += 1;
        let expr = stack::grow(|| {
            let mut left = self.prefixed(parts);
            while let Some(node) = parts.peek().filter(|&node| self.precedence(node) >= weakest) {
                parts.next();
                left = self.infix(left, node, parts);
            }
            left
        });
        self.depth -= 1;
        self.height = self.height.max(siblings);
        expr
    }

    fn precedence(&self, operator: Node) -> u8 {
        match operator.rule {
            Rule::cast => CAST,
            Rule::range => RANGE,
            _ => {
                BinaryOp::from_symbol(self.text(operator)).map_or(ASSIGNMENT, BinaryOp::precedence)
            }
        }
    }

    fn infix(&mut self, left: Expr, operator: Node, parts: &mut Children) -> Expr {
        let (symbol, op_span) = (self.text(operator), self.span(operator));
        let left = Box::new(left);
        if operator.rule == Rule::cast {
            let (span, ty) = (left.span.to(op_span), Box::new(self.ty(operator)));
            return self.join(ExprKind::Cast { value: left, ty }, span);
        }
        if operator.rule == Rule::range {
            return self.range(Some(left), operator, parts);
        }
        let op = BinaryOp::from_symbol(symbol);
        let right =
            Box::new(self.operation(parts, op.map_or(ASSIGNMENT, |op| op.precedence() + 1)));
        let span = left.span.to(right.span);
        let kind = match op {
            Some(op) => {
                self.refuse_chained_comparison(&left, op, op_span);
                ExprKind::Binary { op, op_span, left, right }
            }
            None => {
                let op = symbol.strip_suffix('=').and_then(BinaryOp::from_symbol);
                ExprKind::Assign { op, op_span, place: left, value: right }
            }
        };
        self.join(kind, span)
    }

    fn refuse_chained_comparison(&mut self, left: &Expr, second: BinaryOp, span: Span) {
        if let ExprKind::Binary { op: first, .. } = left.kind
            && first.is_comparison()
            && second.is_comparison()
        {
            let help = match (first, second) {
                (BinaryOp::Less, BinaryOp::Greater) => "give type arguments as `name::<Type>(..)`",
                _ => "write `a < b && b < c`",
            };
            self.refuse(span, "comparisons cannot be chained", help);
        }
    }

    /// The operand of `..`, `return` or `break`, which may be left out.
    fn optional(&mut self, parts: &mut Children, weakest: u8) -> Option<Box<Expr>> {
        parts.accept(Rule::no_operand).is_none().then(|| Box::new(self.operation(parts, weakest)))
    }

    fn range(&mut self, start: Option<Box<Expr>>, dots: Node, parts: &mut Children) -> Expr {
        let inclusive = self.text(dots) == "..=";
        if start.as_ref().is_some_and(|start| matches!(start.kind, ExprKind::Range { .. })) {
            self.refuse(
                self.span(dots),
                "ranges cannot be chained",
                "for a step, use `.step_by(n)`",
            );
        }
        let end = match inclusive {
            true => Some(Box::new(self.operation(parts, RANGE + 1))),
            false => self.optional(parts, RANGE + 1),
        };
        let span = start.iter().chain(&end).fold(self.span(dots), |span, side| span.to(side.span));
        self.join(ExprKind::Range { start, end, inclusive }, span)
    }

    fn prefixed(&mut self, parts: &mut Children) -> Expr {
        let node = parts.required();
        let span = self.span(node);
        let spanning = |value: &Option<Box<Expr>>| value.as_ref().map_or(span, |v| span.to(v.span));
        let (span, kind) = match node.rule {
            Rule::range => return self.range(None, node, parts),
            Rule::closure => return self.closure(None, node, parts),
            Rule::unary | Rule::moving => return self.unary(node, parts),
            Rule::returning => {
                let value = self.optional(parts, ASSIGNMENT);
                (spanning(&value), ExprKind::Return(value))
            }
            Rule::breaking => {
                let label = node.children().next().map(|label| self.name(label));
                let value = self.optional(parts, ASSIGNMENT);
                (spanning(&value), ExprKind::Break { label, value })
            }
            Rule::binding => {
                let pattern = Box::new(self.pattern(node.children().required()));
                let value = Box::new(self.operation(parts, BinaryOp::And.precedence() + 1));
                (span.to(value.span), ExprKind::Let { pattern, value })
            }
            _ => return self.operand(node, parts),
        };
        self.join(kind, span)
    }

    fn unary(&mut self, node: Node, parts: &mut Children) -> Expr {
        let op = match self.text(node) {
            "-" => UnaryOp::Negate,
            "!" => UnaryOp::Not,
            "*" => UnaryOp::Deref,
            "&" => UnaryOp::View,
            "move" => UnaryOp::Move,
            _ => UnaryOp::Lend,
        };
        if op == UnaryOp::Move
            && let Some(closure) = parts.accept(Rule::closure)
        {
            return self.closure(Some(node), closure, parts);
        }
        let is_infix = |node: Node| matches!(node.rule, Rule::operator | Rule::range | Rule::cast);
        if op == UnaryOp::Negate
            && parts.clone().nth(1).is_none_or(is_infix)
            && let Some(number) = parts.accept(Rule::number)
        {
            let kind = self.literal(number, true).map_or(ExprKind::Error, ExprKind::Literal);
            return self.join(kind, self.span(node).to(self.span(number)));
        }
        let operand = Box::new(self.operation(parts, PREFIX));
        let span = self.span(node).to(operand.span);
        self.join(ExprKind::Unary { op, operand }, span)
    }

    fn closure(&mut self, moving: Option<Node>, head: Node, parts: &mut Children) -> Expr {
        let signature = &mut head.children();
        let mut params = Vec::new();
        while let Some(param) = signature.accept(Rule::parameter) {
            params.push(self.param(param));
        }
        params.shrink_to_fit();
        let result = self.optional_type(signature);
        if result.is_some() && self.next_byte(head) != Some(b'{') {
            self.mistakes.expected("`{` after the closure's result type", head.end, head.after);
        }
        let body = self.operation(parts, ASSIGNMENT);
        let span = self.span(moving.unwrap_or(head)).to(body.span);
        let closure = Closure { moves: moving.is_some(), params, result, body };
        self.join(ExprKind::Closure(Box::new(closure)), span)
    }

    /// A `head` or a `guard`. If it is `conditional`, its chain of `&&` may hold `let`.
    pub(super) fn head(&mut self, node: Node, conditional: bool) -> Expr {
        let expr = self.expression(node);
        let mut bindings = node.children().filter(|part| part.rule == Rule::binding).peekable();
        let Some(&first) = bindings.peek() else { return expr };
        if conditional && bindings.count() == chained_bindings(&expr) {
            return expr;
        }
        let help = "write `if let` or `while let`, and join further conditions with `&&`";
        self.refuse(self.span(first), "`let` cannot stand here", help);
        Expr { kind: ExprKind::Error, span: expr.span }
    }
}

/// How many operands of the chain `a && b && c` are `let`.
fn chained_bindings(mut chain: &Expr) -> usize {
    let count = |expr: &Expr| usize::from(matches!(expr.kind, ExprKind::Let { .. }));
    let mut total = 0;
    while let ExprKind::Binary { op: BinaryOp::And, left, right, .. } = &chain.kind {
        total += count(right);
        chain = left;
    }
    total + count(chain)
}
