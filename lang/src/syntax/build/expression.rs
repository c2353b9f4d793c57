//! Builds operands: literals, paths, collections and control flow, with the calls and indexes after
//! them.

use super::Builder;
use crate::source::Span;
use crate::syntax::ast::*;
use crate::syntax::rust_hints;
use crate::syntax::tree::{Children, Node, Rule};

impl Builder<'_, '_> {
    /// The operand that begins with `first`. Its other parts are the next of `rest`.
    pub(super) fn operand(&mut self, first: Node, rest: &mut Children) -> Expr {
        let mut expr = match first.rule {
            Rule::name => self.named(first, rest),
            Rule::conditional => self.conditional(first),
            _ => {
                let kind = self.atom(first);
                self.join(kind, self.span(first))
            }
        };
        let is_postfix = |node: &Node| {
            matches!(node.rule, Rule::arguments | Rule::access | Rule::index | Rule::question)
        };
        while let Some(node) = rest.peek().filter(is_postfix) {
            rest.next();
            let span = expr.span.to(self.span(node));
            let kind = self.postfix(Box::new(expr), node);
            expr = self.join(kind, span);
        }
        expr
    }

    fn boxed(&mut self, node: Node) -> Box<Expr> {
        Box::new(self.expression(node))
    }

    fn expressions(&mut self, list: Node) -> Vec<Expr> {
        list.children().build(|node| self.expression(node))
    }

    fn postfix(&mut self, base: Box<Expr>, node: Node) -> ExprKind {
        let mut parts = node.children();
        match node.rule {
            Rule::arguments => ExprKind::Call { callee: base, arguments: self.expressions(node) },
            Rule::index => ExprKind::Index { base, index: self.boxed(parts.required()) },
            Rule::question => ExprKind::Try(base),
            _ => {
                let name = self.name_after(node.start + 1, parts.required());
                let types = parts.accept(Rule::type_arguments).map(|list| self.types(list));
                let Some(arguments) = parts.next() else {
                    if types.is_some() {
                        self.mistakes.expected("`(`", node.end, node.after);
                    }
                    return ExprKind::Field { base, name };
                };
                let method = Box::new(Segment { name, arguments: types.unwrap_or_default() });
                let arguments = self.expressions(arguments);
                ExprKind::MethodCall { receiver: base, method, arguments }
            }
        }
    }

    /// A path, a struct literal, or a Rust macro.
    fn named(&mut self, first: Node, rest: &mut Children) -> Expr {
        let path = self.path(first, rest);
        let span = path.span;
        if let Some(call) = rest.accept(Rule::rust_macro) {
            let arguments = call.children().map(|argument| self.text(argument).trim());
            let arguments: Vec<_> = arguments.filter(|argument| !argument.is_empty()).collect();
            let blamed = Span { end: call.start + 1, ..span };
            self.mistakes.add(rust_hints::macro_call(blamed, &path.last().name.text, &arguments));
            return self.join(ExprKind::Error, span.to(self.span(call)));
        }
        match rest.accept(Rule::field_values) {
            Some(braces) => {
                let kind = self.struct_literal(path, braces);
                self.join(kind, span.to(self.span(braces)))
            }
            None => self.join(ExprKind::Path(path), span),
        }
    }

    pub(super) fn variable_use(&mut self, name: Node) -> Expr {
        let path = self.path(name, &mut name.children());
        Expr { span: path.span, kind: ExprKind::Path(path) }
    }

    fn struct_literal(&mut self, path: Path, braces: Node) -> ExprKind {
        let mut fields = Vec::with_capacity(braces.children().count());
        let mut base: Option<Box<Expr>> = None;
        for node in braces.children() {
            if let Some(early) = base.take() {
                self.refuse(early.span, "`..base` must come last", "move it after the fields");
            }
            let mut parts = node.children();
            if node.rule == Rule::struct_base {
                let dots = Expr { span: self.span(node), kind: ExprKind::Defaults };
                base = Some(parts.next().map_or(Box::new(dots), |value| self.boxed(value)));
                continue;
            }
            let name = parts.required();
            let written = parts.next().map(|value| self.expression(value));
            fields.push(FieldValue {
                name: self.name(name),
                shorthand: written.is_none(),
                value: written.unwrap_or_else(|| self.variable_use(name)),
                span: self.span(node),
            });
        }
        ExprKind::Struct { path, fields, base }
    }

    fn atom(&mut self, node: Node) -> ExprKind {
        let mut parts = node.children();
        match node.rule {
            Rule::format_string => ExprKind::Format(parts.build(|part| self.format_part(part))),
            Rule::tuple if self.is_parenthesised(node) => {
                ExprKind::Paren(self.boxed(parts.required()))
            }
            Rule::tuple => ExprKind::Tuple(self.expressions(node)),
            Rule::list => match parts.clone().nth(1).filter(|next| next.rule == Rule::repetition) {
                Some(count) => ExprKind::Repeat {
                    value: self.boxed(parts.required()),
                    count: self.boxed(count.children().required()),
                },
                None => ExprKind::List(self.expressions(node)),
            },
            Rule::map => {
                let mut entries = Vec::with_capacity(parts.clone().count() / 2);
                while let Some(key) = parts.next() {
                    entries.push((self.expression(key), self.expression(parts.required())));
                }
                ExprKind::Map(entries)
            }
            Rule::continuing => ExprKind::Continue { label: parts.next().map(|l| self.name(l)) },
            Rule::matching => ExprKind::Match {
                scrutinee: Box::new(self.head(parts.required(), false)),
                arms: parts.required().children().build(|arm| self.arm(arm)),
            },
            Rule::labelled => {
                let label = self.name(parts.required());
                self.breakable(Some(label), parts.required())
            }
            Rule::block | Rule::for_loop | Rule::while_loop | Rule::endless_loop => {
                self.breakable(None, node)
            }
            _ => self.literal(node, false).map_or(ExprKind::Error, ExprKind::Literal),
        }
    }

    /// A loop or a block.
    fn breakable(&mut self, label: Option<Name>, node: Node) -> ExprKind {
        let mut parts = node.children();
        match node.rule {
            Rule::for_loop => ExprKind::For {
                label,
                pattern: Box::new(self.pattern(parts.required())),
                iterable: Box::new(self.head(parts.required(), false)),
                body: Box::new(self.block(parts.required())),
            },
            Rule::while_loop => ExprKind::While {
                label,
                condition: Box::new(self.head(parts.required(), true)),
                body: Box::new(self.block(parts.required())),
            },
            Rule::endless_loop => {
                ExprKind::Loop { label, body: Box::new(self.block(parts.required())) }
            }
            _ => ExprKind::Block { label, block: Box::new(self.block(node)) },
        }
    }

    /// Builds a chain of `else if` from its last branch to its first, so that nothing recurses.
    fn conditional(&mut self, node: Node) -> Expr {
        let mut branches = Vec::new();
        let mut chain = None;
        for part in node.children() {
            if part.rule == Rule::branch {
                let mut parts = part.children();
                let condition = Box::new(self.head(parts.required(), true));
                branches.push((part.start, condition, Box::new(self.block(parts.required()))));
            } else {
                let kind = self.breakable(None, part);
                chain = Some(self.join(kind, self.span(part)));
            }
        }
        for (start, condition, then) in branches.into_iter().rev() {
            let kind = ExprKind::If { condition, then, otherwise: chain.map(Box::new) };
            chain = Some(self.join(kind, Span { start, ..self.span(node) }));
        }
        chain.expect("a conditional has a branch")
    }

    fn arm(&mut self, node: Node) -> Arm {
        let mut parts = node.children();
        let pattern = self.pattern(parts.required());
        let guarded = parts.clone().nth(1).is_some();
        let guard = guarded.then(|| self.head(parts.required(), true));
        Arm { pattern, guard, body: self.expression(parts.required()), span: self.span(node) }
    }
}
