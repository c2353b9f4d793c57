//! Builds the syntax tree from what the grammar matched.
//!
//! Each function here mirrors one rule of `grammar.pest`. Invariant: no tree deeper than
//! [`MAX_DEPTH`](super::MAX_DEPTH) is ever made, so that even dropping one is safe.

mod expression;
mod item;
mod library;
mod literal;
mod operator;
mod pattern;
mod types;

use super::ast::{Block, Expr, Name, Path, Segment, Stmt, StmtKind};
use super::mistake::Mistakes;
use super::tree::{Children, Node, Rule, Tree};
use crate::diagnostic::{Code, Diagnostic};
use crate::source::Span;
use crate::stack;

pub(super) struct Builder<'t, 'a> {
    tree: &'t Tree<'a>,
    mistakes: &'t mut Mistakes<'a>,
    /// The height of the tallest finished part of the expression that is being built.
    height: usize,
    /// The number of expressions that are being built, each inside the one before.
    depth: usize,
}

impl<'t, 'a> Builder<'t, 'a> {
    pub fn new(tree: &'t Tree<'a>, mistakes: &'t mut Mistakes<'a>) -> Self {
        Builder { tree, mistakes, height: 0, depth: 0 }
    }

    fn span(&self, node: Node) -> Span {
        Span { source: self.tree.source, start: node.start, end: node.end }
    }

    fn text(&self, node: Node) -> &'a str {
        &self.tree.text[node.start as usize..node.end as usize]
    }

    /// The first byte of the token after `node`.
    fn next_byte(&self, node: Node) -> Option<u8> {
        self.tree.text.as_bytes().get(node.after as usize).copied()
    }

    fn refuse(&mut self, span: Span, message: impl Into<String>, help: impl Into<String>) {
        self.mistakes.add(Diagnostic::error(Code::Syntax, span, message).with_help(help));
    }

    /// Appends the statements in `parent`, and gives its last expression if that has no `;`.
    pub fn statements(&mut self, parent: Node, statements: &mut Vec<Stmt>) -> Option<Box<Expr>> {
        let mut children = parent.children();
        while let Some(node) = children.next() {
            if !matches!(node.rule, Rule::expression | Rule::leading_block) {
                statements.push(self.declaration(node, &mut children));
                continue;
            }
            let expr = self.expression(node);
            let next = self.next_byte(node);
            let closed = next.is_none() || next == Some(b'}') && parent.rule == Rule::block;
            if closed {
                return Some(Box::new(expr));
            }
            let semicolon = next == Some(b';');
            if !semicolon && (node.rule == Rule::expression || !expr.is_block_like()) {
                self.mistakes.expected("`;`", node.end, node.after);
            }
            let mut span = self.span(node);
            if semicolon {
                span.end = node.after + 1;
            }
            let kind = StmtKind::Expr { expr, semicolon };
            statements.push(Stmt { kind, doc: None, public: false, span });
        }
        None
    }

    /// A block, or an empty one for a `missing_block`.
    fn block(&mut self, node: Node) -> Block {
        let mut statements = Vec::new();
        let tail = stack::grow(|| self.statements(node, &mut statements));
        statements.shrink_to_fit();
        Block { statements, tail, span: self.span(node) }
    }

    fn name(&self, node: Node) -> Name {
        let text = match self.text(node) {
            "◆" => "fresh",
            text => text.strip_prefix("r#").or(text.strip_prefix('\'')).unwrap_or(text),
        };
        Name { text: text.into(), span: self.span(node) }
    }

    /// The path that begins with the name `first`. Its other parts are the next of `rest`.
    fn path(&mut self, first: Node, rest: &mut Children) -> Path {
        let mut segments = vec![Segment { name: self.name(first), arguments: Vec::new() }];
        let mut span = self.span(first);
        while let Some(node) =
            rest.accept(Rule::segment).or_else(|| rest.accept(Rule::type_arguments))
        {
            span.end = node.end;
            if node.rule == Rule::segment {
                let name = self.name_after(node.start + 2, node.children().required());
                segments.push(Segment { name, arguments: Vec::new() });
            } else if let Some(segment) = segments.last_mut() {
                segment.arguments.extend(self.types(node));
            }
        }
        Path { segments, span }
    }

    /// A name after `.` or `::`. A missing one is placed at `offset`, where the cursor would be.
    fn name_after(&self, offset: u32, node: Node) -> Name {
        let mut name = self.name(node);
        if node.rule == Rule::missing_name {
            (name.span.start, name.span.end) = (offset, offset);
        }
        name
    }

    /// The `///` lines that stand directly before `node`.
    fn doc(&self, node: Node) -> Option<String> {
        let (text, comments) = (self.tree.text, &self.tree.comments);
        let earlier = &comments[..comments.partition_point(|comment| comment.start < node.start)];
        let mut lines = Vec::new();
        let mut next = node.start as usize;
        for comment in earlier.iter().rev() {
            if !text[comment.end as usize..next].trim_ascii_end().is_empty() {
                break;
            }
            next = comment.start as usize;
            let line = text[comment.range()].strip_prefix("///");
            if let Some(line) = line.filter(|line| !line.starts_with('/')) {
                lines.push(line.strip_prefix(' ').unwrap_or(line));
            }
        }
        lines.reverse();
        (!lines.is_empty()).then(|| lines.join("\n"))
    }

    /// Whether the brackets `node` hold one thing and no comma, and so make no tuple.
    fn is_parenthesised(&self, node: Node) -> bool {
        let mut children = node.children();
        children.next().is_some_and(|only| self.next_byte(only) != Some(b','))
            && children.next().is_none()
    }
}
