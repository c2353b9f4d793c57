//! Dispatches each kind of expression to its typing rule, and holds the rules for literals and
//! format strings.

use super::Checker;
use super::operators::Operand;
use crate::hir::{ExprId, ExprKind, FormatPart, FormatSpec, Literal, Style, Ty};
use crate::source::Span;
use crate::stack::grow;
use crate::syntax::ast;

impl From<&ast::Literal> for Literal {
    fn from(literal: &ast::Literal) -> Literal {
        match literal {
            ast::Literal::Bool(value) => Literal::Bool(*value),
            ast::Literal::Int(value) => Literal::Int(*value),
            ast::Literal::Float(value) => Literal::Float(*value),
            ast::Literal::String(value) => Literal::String(value.as_str().into()),
        }
    }
}

pub(super) fn type_of_literal(literal: &Literal) -> Ty {
    match literal {
        Literal::Bool(_) => Ty::BOOL,
        Literal::Int(_) => Ty::INT,
        Literal::Float(_) => Ty::FLOAT,
        Literal::String(_) => Ty::STRING,
    }
}

pub(super) fn without_parentheses(mut expr: &ast::Expr) -> &ast::Expr {
    while let ast::ExprKind::Paren(inner) = &expr.kind {
        expr = inner;
    }
    expr
}

impl<'a> Checker<'a> {
    /// Infers the type of an expression. `hint` is the expected type, to which the caller will
    /// coerce the result. It is pushed down into subexpressions, which may already be coerced to
    /// their parts of it.
    pub(super) fn infer(&mut self, expr: &'a ast::Expr, hint: Option<Ty>) -> ExprId {
        self.budget.span = expr.span;
        if !self.has_room() {
            return self.mistake(Vec::new(), expr.span);
        }
        let hint = hint.map(|hint| self.shallow(hint));
        grow(|| self.infer_kind(expr, hint))
    }

    fn infer_kind(&mut self, expr: &'a ast::Expr, hint: Option<Ty>) -> ExprId {
        use ast::ExprKind as Syntax;
        let span = expr.span;
        match &expr.kind {
            Syntax::Literal(value) => self.literal(value.into(), span),
            Syntax::Format(parts) => {
                let parts = parts.iter().map(|part| self.format_part(part)).collect();
                self.add(ExprKind::Format(parts), Ty::STRING, span)
            }
            Syntax::Path(path) => self.path_expression(path),
            Syntax::Paren(inner) => self.infer(inner, hint),
            Syntax::Tuple(parts) => self.tuple(parts, hint, span),
            Syntax::List(elements) => self.list(elements, hint, span),
            Syntax::Repeat { value, count } => self.repeat(value, count, hint, span),
            Syntax::Map(entries) => self.map(entries, hint, span),
            Syntax::Struct { path, fields, base } => {
                self.struct_literal(path, fields, base.as_deref(), hint, span)
            }
            Syntax::Range { start, end, inclusive } => {
                self.range(start.as_deref(), end.as_deref(), *inclusive, span)
            }
            Syntax::Unary { op, operand } => self.unary(*op, operand, hint, span),
            Syntax::Binary { op, op_span, left, right } => {
                self.binary(*op, *op_span, left, right, span)
            }
            Syntax::Assign { op, op_span, place, value } => {
                self.assignment(*op, *op_span, place, value, span)
            }
            Syntax::Cast { value, ty } => self.cast(value, ty, span),
            Syntax::Call { callee, arguments } => self.call(callee, arguments, hint, span),
            Syntax::MethodCall { receiver, method, arguments } => {
                self.method_call(receiver, method, arguments, hint, span)
            }
            Syntax::Field { base, name } => {
                let base = self.subject(base);
                self.field(base, name, span)
            }
            Syntax::Index { base, index } => self.index(base, index, span),
            Syntax::Try(operand) => self.question_mark(operand, span),
            Syntax::Closure(closure) => self.closure(closure, hint, span),
            Syntax::Block { label: None, block } => self.block(block, hint),
            Syntax::Block { label: Some(label), block } => {
                self.labelled_block(label, block, hint, span)
            }
            Syntax::If { condition, then, otherwise } => {
                self.if_expression(condition, then, otherwise.as_deref(), hint, span)
            }
            Syntax::Match { scrutinee, arms } => self.match_expression(scrutinee, arms, hint, span),
            Syntax::While { label, condition, body } => {
                self.while_loop(label.as_ref(), condition, body, span)
            }
            Syntax::Loop { label, body } => self.endless_loop(label.as_ref(), body, hint, span),
            Syntax::For { label, pattern, iterable, body } => {
                self.for_loop(label.as_ref(), pattern, iterable, body, span)
            }
            Syntax::Break { label, value } => {
                self.break_expression(label.as_ref(), value.as_deref(), span)
            }
            Syntax::Continue { label } => self.continue_expression(label.as_ref(), span),
            Syntax::Return(value) => self.return_expression(value.as_deref(), span),
            Syntax::Let { pattern, value } => self.misplaced_let(pattern, value, span),
            Syntax::Defaults | Syntax::Error => self.mistake(Vec::new(), span),
        }
    }

    pub(super) fn literal(&mut self, literal: Literal, span: Span) -> ExprId {
        let ty = type_of_literal(&literal);
        self.add(ExprKind::Literal(literal), ty, span)
    }

    fn format_part(&mut self, part: &'a ast::FormatPart) -> FormatPart {
        let (value, written) = match part {
            ast::FormatPart::Text(text) => return FormatPart::Text(text.as_str().into()),
            ast::FormatPart::Value { value, spec } => (self.infer(value, None), spec),
        };
        let ty = self.ty(value);
        self.require_data(ty, self.span(value), "only plain data can be formatted");
        let Some(written) = written else {
            return FormatPart::Value {
                value,
                spec: FormatSpec::default(),
                width: None,
                precision: None,
            };
        };
        match written.style {
            Style::Display | Style::Debug | Style::DebugLowerHex | Style::DebugUpperHex => {}
            Style::LowerExp | Style::UpperExp => {
                self.require_operand(ty, Operand::Number, "this format", written.span)
            }
            _ => self.require_operand(ty, Operand::Int, "this format", written.span),
        }
        let mut count = |count: &'a Option<ast::Count>| match count {
            Some(ast::Count::Fixed(number)) => (Some(*number), None),
            Some(ast::Count::Named(name)) => (None, Some(self.check(name, Ty::INT))),
            None => (None, None),
        };
        let (width, precision) = (count(&written.width), count(&written.precision));
        let ast::FormatSpec { fill, align, sign, alternate, zero, style, .. } = **written;
        let spec = FormatSpec {
            fill,
            align,
            sign,
            alternate,
            zero,
            width: width.0,
            precision: precision.0,
            style,
        };
        FormatPart::Value { value, spec, width: width.1, precision: precision.1 }
    }
}
