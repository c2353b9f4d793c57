//! Lays out operators, calls and collections.

use super::Printer;
use super::control::Position;
use super::layout::{INDENT, Layout, WIDTH};
use super::sequence::Style;
use crate::source::Span;
use crate::stack;
use crate::syntax::ast::*;

/// A list whose elements are all plain and at most this wide is filled line by line.
const SHORT_ELEMENT: usize = 10;

impl<'a> Printer<'a> {
    pub(super) fn expression(&mut self, expr: &Expr) -> Layout<'a> {
        self.placed(expr, Position::Value)
    }

    pub(super) fn placed(&mut self, expr: &Expr, position: Position) -> Layout<'a> {
        let comments = self.leading(expr.span.start);
        comments + stack::grow(|| self.control(expr, position).unwrap_or_else(|| self.plain(expr)))
    }

    /// `keyword`, then a label and a value if it has them.
    fn jump(&mut self, keyword: &'a str, label: &Option<Name>, value: Option<&Expr>) -> Layout<'a> {
        let keyword = self.text(keyword);
        let head = label.as_ref().map_or(keyword, |label| keyword + " " + self.name(label));
        value.map_or(head, |value| head + " " + self.expression(value))
    }

    fn plain(&mut self, expr: &Expr) -> Layout<'a> {
        let end = expr.span.end;
        match &expr.kind {
            ExprKind::Path(path) => self.path(path, "::<"),
            ExprKind::Paren(inner) => self.text("(") + self.expression(inner) + ")",
            ExprKind::Tuple(parts) => self.list(["(", ")"], Style::Tuple, parts, end),
            ExprKind::List(elements) => {
                let style =
                    if elements.iter().all(is_short) { Style::Filled } else { Style::Plain };
                self.list(["[", "]"], style, elements, end)
            }
            ExprKind::Repeat { value, count } => {
                self.text("[") + self.expression(value) + "; " + self.expression(count) + "]"
            }
            ExprKind::Map(entries) => {
                let span = |(key, value): &&(Expr, Expr)| key.span.to(value.span);
                let members = self.members(entries, end, span, |this, (key, value)| {
                    this.expression(key) + ": " + this.expression(value)
                });
                self.commas(["#{", "}"], Style::Plain, members)
            }
            ExprKind::Struct { path, fields, base } => {
                self.path(path, "::<") + " " + self.field_values(fields, base.as_deref(), end)
            }
            ExprKind::Unary { op, operand } => self.text(op.symbol()) + self.expression(operand),
            ExprKind::Binary { op, .. } => self.operations(expr, op.precedence()),
            ExprKind::Assign { op_span, place, value, .. } => {
                self.expression(place) + " " + &self.source[op_span.range()] + self.value(value)
            }
            ExprKind::Range { start, end, inclusive } => self.range(start, end, *inclusive),
            ExprKind::Cast { value, ty } => self.expression(value) + " as " + self.ty(ty),
            ExprKind::Closure(closure) => self.closure(closure),
            ExprKind::Let { pattern, value } => {
                self.text("let ") + self.pattern(pattern) + " = " + self.expression(value)
            }
            ExprKind::Break { label, value } => self.jump("break", label, value.as_deref()),
            ExprKind::Continue { label } => self.jump("continue", label, None),
            ExprKind::Return(value) => self.jump("return", &None, value.as_deref()),
            _ if receiver(expr).is_some() => self.chain(expr),
            _ => self.literal(expr.span),
        }
    }

    fn list(
        &mut self,
        brackets: [&'a str; 2],
        style: Style,
        list: &[Expr],
        end: u32,
    ) -> Layout<'a> {
        let members = self.members(list, end, |expr| expr.span, Self::expression);
        self.commas(brackets, style, members)
    }

    fn arguments(&mut self, arguments: &[Expr], end: u32) -> Layout<'a> {
        let style = if hugs(arguments) { Style::Hugging } else { Style::Plain };
        self.list(["(", ")"], style, arguments, end)
    }

    fn field_values(&mut self, fields: &[FieldValue], base: Option<&Expr>, end: u32) -> Layout<'a> {
        let items = fields.iter().map(|field| (field.span, Some(field), &field.value));
        let items = items.chain(base.map(|base| (base.span, None, base)));
        let members = self.members(
            items,
            end,
            |item| item.0,
            |this, (_, field, value)| match field {
                Some(field) if field.shorthand => this.name(&field.name),
                Some(field) => this.name(&field.name) + ": " + this.expression(value),
                None if matches!(value.kind, ExprKind::Defaults) => this.text(".."),
                None => this.text("..") + this.expression(value),
            },
        );
        self.commas(
            ["{", "}"],
            if base.is_some() { Style::OpenEnded } else { Style::Padded },
            members,
        )
    }

    fn range(
        &mut self,
        start: &Option<Box<Expr>>,
        end: &Option<Box<Expr>>,
        inclusive: bool,
    ) -> Layout<'a> {
        let from =
            start.as_ref().map(|start| self.expression(start) + self.space_before_dot(start.span));
        let to = end.as_ref().map(|end| {
            self.when(self.source[end.span.range()].starts_with('.'), " ") + self.expression(end)
        });
        let dots = if inclusive { "..=" } else { ".." };
        from.unwrap_or(self.nothing()) + dots + to.unwrap_or(self.nothing())
    }

    fn closure(&mut self, closure: &Closure) -> Layout<'a> {
        let params = self.joined(&closure.params, ", ", Self::param).unbroken();
        let head = self.when(closure.moves, "move ") + "|" + params + "|";
        head + self.optional_type(" -> ", closure.result.as_ref())
            + " "
            + self.expression(&closure.body)
    }

    /// A run of operators of one precedence, which breaks before all of them or before none.
    fn operations(&mut self, mut first: &Expr, precedence: u8) -> Layout<'a> {
        let mut operations = Vec::new();
        while let ExprKind::Binary { op, left, right, .. } = &first.kind
            && op.precedence() == precedence
        {
            operations.push((left.span.end, op.symbol(), right));
            first = left;
        }
        let first = self.expression(first);
        let rest =
            operations.into_iter().rev().fold(self.nothing(), |all, (end, symbol, right)| {
                let all = (all + self.trailing(end, right.span.start)).line_or(" ");
                all + self.leading(right.span.start) + symbol + " " + self.expression(right)
            });
        (first + rest.indent()).group()
    }

    /// An operand with the calls, fields and indexes after it. It breaks before the dots.
    fn chain(&mut self, whole: &Expr) -> Layout<'a> {
        let mut steps: Vec<&Expr> =
            std::iter::successors(Some(whole), |expr| receiver(expr)).collect();
        let root = steps.pop().unwrap_or(whole);
        let is_number = matches!(root.kind, ExprKind::Literal(Literal::Int(_)));
        let mut links = vec![Link::new(
            self.nothing(),
            self.expression(root) + self.space_before_dot(root.span),
        )];
        let mut previous = root.span;
        for step in steps.into_iter().rev() {
            let (name, arguments) = match &step.kind {
                ExprKind::Field { name, .. } => (Some(name), None),
                ExprKind::MethodCall { method, arguments, .. } => {
                    (Some(&method.name), Some((&**method, &arguments[..])))
                }
                _ => (None, None),
            };
            match name.filter(|name| !name.text.starts_with(|c: char| c.is_ascii_digit())) {
                Some(name) => links.push(self.link(previous, name, arguments, step.span.end)),
                None => {
                    let last = links.len() - 1;
                    let space =
                        self.when(is_number && previous == root.span && name.is_some(), " ");
                    links[last].body = links[last].body + space + self.suffix(step);
                }
            }
            previous = step.span;
        }
        self.linked(&links, is_chain(whole), ends_hugging(whole))
    }

    fn link(
        &mut self,
        previous: Span,
        name: &Name,
        call: Option<(&Segment, &[Expr])>,
        end: u32,
    ) -> Link<'a> {
        let after_previous = self.trailing(previous.end, name.span.start);
        let commented = after_previous.is_multiline() || self.has_comment_before(name.span.start);
        let dot = self.leading(name.span.start) + ".";
        let body = match call {
            Some((method, arguments)) => {
                dot + self.segment(method, "::<") + self.arguments(arguments, end)
            }
            None => dot + self.name(name),
        };
        Link { commented, ..Link::new(after_previous, body) }
    }

    /// A step of a chain that stays with the step before it.
    fn suffix(&mut self, step: &Expr) -> Layout<'a> {
        match &step.kind {
            ExprKind::Call { arguments, .. } => self.arguments(arguments, step.span.end),
            ExprKind::Index { index, .. } => self.text("[") + self.expression(index) + "]",
            ExprKind::Field { name, .. } => self.text(".") + self.name(name),
            _ => self.text("?"),
        }
    }

    fn linked(&self, links: &[Link<'a>], breakable: bool, hugging: bool) -> Layout<'a> {
        let (root, last) = (links[0].body, links[links.len() - 1]);
        let join = |all: Layout<'a>, link: &Link<'a>| all + link.after_previous + link.body;
        let before_last = links[..links.len() - 1].iter().fold(self.nothing(), join);
        let commented = links.iter().any(|link| link.commented);
        if links.len() == 1 || !breakable && !commented && before_last.is_multiline() {
            return join(before_last, &last);
        }
        let below =
            |all: Layout<'a>, link: &Link<'a>| (all + link.after_previous).line_or("") + link.body;
        let hang = |links: &[Link<'a>]| {
            let hanging = links.iter().fold(self.nothing(), below);
            if root.is_multiline() { hanging.remark("") } else { hanging.indent() }
        };
        let broken = root + hang(&links[1..]).group();
        if commented {
            return broken;
        }
        // A root that is no wider than the indentation keeps its first step, as in `self.items`.
        let root_width = root.width;
        let broken = (root
            + (join(self.nothing(), &links[1]).indent() + hang(&links[2..])).group())
        .or(broken, move |column, indentation| column + root_width <= indentation + INDENT);
        let inline = join(before_last.unbroken(), &last);
        if !breakable {
            // A lone call moves down only if that saves breaking its arguments.
            let (whole, moved) = (inline.width, INDENT + last.body.width);
            let inline = join(before_last, &last);
            return inline.or(broken, move |column, indentation| {
                column + whole < WIDTH || indentation + moved >= WIDTH
            });
        }
        let needed = if hugging && last.body.is_multiline() { inline.lead() } else { inline.width };
        inline.or(broken, move |column, _| column + needed < WIDTH)
    }
}

/// One line of a broken chain.
#[derive(Clone, Copy)]
struct Link<'a> {
    /// The comments at the end of the line before.
    after_previous: Layout<'a>,
    commented: bool,
    body: Layout<'a>,
}

impl<'a> Link<'a> {
    fn new(after_previous: Layout<'a>, body: Layout<'a>) -> Self {
        Link { after_previous, commented: false, body }
    }
}

/// What a postfix operation applies to.
fn receiver(expr: &Expr) -> Option<&Expr> {
    match &expr.kind {
        ExprKind::Call { callee: base, .. }
        | ExprKind::MethodCall { receiver: base, .. }
        | ExprKind::Field { base, .. }
        | ExprKind::Index { base, .. }
        | ExprKind::Try(base) => Some(base),
        _ => None,
    }
}

/// Whether `expr` calls a method on the result of a call, and so may break before its dots.
pub(super) fn is_chain(expr: &Expr) -> bool {
    let steps = std::iter::successors(Some(expr), |expr| receiver(expr));
    let mut before_method =
        steps.skip_while(|step| !matches!(step.kind, ExprKind::MethodCall { .. })).skip(1);
    before_method
        .any(|step| matches!(step.kind, ExprKind::MethodCall { .. } | ExprKind::Call { .. }))
}

fn ends_hugging(mut expr: &Expr) -> bool {
    while let ExprKind::Try(inner) = &expr.kind {
        expr = inner;
    }
    matches!(&expr.kind, ExprKind::MethodCall { arguments, .. } if hugs(arguments))
}

/// Whether the last argument may open on the line of the call.
fn hugs(arguments: &[Expr]) -> bool {
    let Some((mut last, others)) = arguments.split_last() else { return false };
    let is_closure = |expr: &Expr| matches!(expr.kind, ExprKind::Closure(_));
    let mut alone = others.is_empty();
    loop {
        last = match &last.kind {
            ExprKind::Unary { operand, .. } | ExprKind::Try(operand) => operand,
            ExprKind::Closure(closure) if !others.iter().any(is_closure) => {
                alone = true;
                &closure.body
            }
            ExprKind::Block { .. } => return true,
            ExprKind::Call { arguments, .. } => return alone && !arguments.is_empty(),
            ExprKind::Struct { .. } | ExprKind::List(_) | ExprKind::Map(_) | ExprKind::Tuple(_) => {
                return alone;
            }
            _ => return alone && last.is_block_like(),
        };
    }
}

fn is_short(expr: &Expr) -> bool {
    matches!(expr.kind, ExprKind::Literal(_) | ExprKind::Path(_))
        && expr.span.range().len() <= SHORT_ELEMENT
}
