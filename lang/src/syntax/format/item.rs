//! Lays out files, statements and declarations.

use super::Printer;
use super::control::Position;
use super::layout::{INDENT, Layout, WIDTH};
use super::sequence::{Members, Style};
use crate::source::Span;
use crate::stack;
use crate::syntax::ast::*;

/// A line of a file or of a block.
enum Line<'t> {
    Statement(&'t Stmt),
    Tail(&'t Expr),
}

impl<'a> Printer<'a> {
    pub(super) fn file(&mut self, file: &File) -> Layout<'a> {
        let members = self.statements(&file.statements, file.tail.as_deref(), file.span.end);
        self.lines(members).map_or(self.nothing(), Layout::newline)
    }

    pub(super) fn statements(
        &mut self,
        list: &[Stmt],
        tail: Option<&Expr>,
        end: u32,
    ) -> Members<'a> {
        let lines = list.iter().map(Line::Statement).chain(tail.map(Line::Tail));
        let span = |line: &Line| match line {
            Line::Statement(statement) => statement.span,
            Line::Tail(tail) => tail.span,
        };
        self.members(lines, end, span, |this, line| match line {
            Line::Statement(statement) => {
                this.when(statement.public, "pub ") + stack::grow(|| this.statement(statement))
            }
            Line::Tail(tail) => this.placed(tail, Position::Tail),
        })
    }

    fn statement(&mut self, statement: &Stmt) -> Layout<'a> {
        let end = statement.span.end;
        match &statement.kind {
            StmtKind::Let(binding) => self.binding(binding),
            StmtKind::Const(constant) => {
                let head = self.text("const ") + self.name(&constant.name);
                head + self.optional_type(": ", constant.ty.as_ref())
                    + " ="
                    + self.value(&constant.value)
                    + ";"
            }
            StmtKind::Expr { expr, semicolon } => {
                self.placed(expr, Position::Statement) + self.when(*semicolon, ";")
            }
            StmtKind::Function(function) => self.function(function),
            StmtKind::Struct(item) => self.structure(item),
            StmtKind::Enum(item) => {
                let head =
                    self.text("enum ") + self.name(&item.name) + self.generics(&item.generics);
                let variants = self.members(
                    &item.variants,
                    end,
                    |variant| variant.span,
                    |this, variant| this.name(&variant.name) + this.fields(&variant.fields) + ",",
                );
                head + " " + self.braced_lines(variants)
            }
            StmtKind::Alias(item) => {
                let head =
                    self.text("type ") + self.name(&item.name) + self.generics(&item.generics);
                head + " = " + self.ty(&item.ty) + ";"
            }
            StmtKind::Impl(item) => {
                let head =
                    self.text("impl") + self.generics(&item.generics) + " " + self.ty(&item.target);
                let methods = self.members(
                    &item.methods,
                    end,
                    |method| method.span,
                    |this, method| {
                        this.when(method.public, "pub ") + this.function(&method.function)
                    },
                );
                head + " " + self.braced_lines(methods)
            }
            StmtKind::Use(tree) => self.text("use ") + self.use_tree(tree) + ";",
            StmtKind::Link(name) => self.text("needs mod ") + self.name(name) + ";",
            StmtKind::Needs(needs) => {
                self.text("needs ") + self.name(&needs.name) + ": " + self.ty(&needs.ty) + ";"
            }
            StmtKind::Error => self.literal(statement.span),
        }
    }

    fn binding(&mut self, binding: &Let) -> Layout<'a> {
        let head = self.text("let ") + self.pattern(&binding.pattern);
        let all = head
            + self.optional_type(": ", binding.ty.as_ref())
            + " ="
            + self.value(&binding.value);
        match &binding.otherwise {
            Some(block) => all + " else " + self.block(block, true).group() + ";",
            None => all + ";",
        }
    }

    /// What follows an `=`. It moves to the next line if that saves breaking it.
    pub(super) fn value(&mut self, value: &Expr) -> Layout<'a> {
        let commented = self.has_comment_before(value.span.start);
        let comments = self.trailing(value.span.start, value.span.start);
        let value = self.expression(value);
        let below = (self.nothing().newline() + value).indent();
        if commented && comments.is_multiline() {
            return comments + below;
        }
        let needed = comments.width + value.width + ";".len();
        (comments + " " + value).or(comments + below, move |column, indentation| {
            column + " ".len() + needed <= WIDTH || indentation + INDENT + needed > WIDTH
        })
    }

    fn function(&mut self, function: &Function) -> Layout<'a> {
        let head = self.text("fn ") + self.name(&function.name) + self.generics(&function.generics);
        let end = function.result.as_ref().map_or(function.signature.end, |ty| ty.span.start);
        let params = self.members(&function.params, end, |param| param.span, Self::param);
        let head = head + self.commas(["(", ")"], Style::Plain, params);
        let head = head + self.optional_type(" -> ", function.result.as_ref());
        match &function.body {
            Some(body) => head + " " + self.block(body, false),
            None => head + ";",
        }
    }

    pub(super) fn param(&mut self, param: &Param) -> Layout<'a> {
        let before = match (param.mode, &param.ty) {
            (Mode::Move, _) => "move ",
            (Mode::View, _) => "&",
            (Mode::Lend, None) => "&mut ",
            _ => "",
        };
        let colon = if param.mode == Mode::Lend { ": &mut " } else { ": " };
        self.text(before)
            + self.pattern(&param.pattern)
            + self.optional_type(colon, param.ty.as_ref())
    }

    fn structure(&mut self, item: &Struct) -> Layout<'a> {
        let head = self.text("struct ") + self.name(&item.name) + self.generics(&item.generics);
        let Fields { shape: Shape::Named, list, span } = &item.fields else {
            return head + self.fields(&item.fields) + ";";
        };
        let fields =
            self.members(list, span.end, |field| field.span, |this, field| this.field(field) + ",");
        head + " " + self.braced_lines(fields)
    }

    fn fields(&mut self, Fields { shape, list, span }: &Fields) -> Layout<'a> {
        let (brackets, style, space) = match shape {
            Shape::Unit => return self.nothing(),
            Shape::Tuple => (["(", ")"], Style::Plain, ""),
            Shape::Named => (["{", "}"], Style::Padded, " "),
        };
        let fields = self.members(list, span.end, |field| field.span, Self::field);
        self.text(space) + self.commas(brackets, style, fields)
    }

    fn field(&mut self, field: &Field) -> Layout<'a> {
        let name = field.name.as_ref().map_or(self.nothing(), |name| self.name(name) + ": ");
        self.when(field.public, "pub ") + name + self.ty(&field.ty)
    }

    fn use_tree(&mut self, tree: &UseTree) -> Layout<'a> {
        let path = self.joined(&tree.path, "::", |this, name| this.name(name));
        match &tree.kind {
            UseKind::Single { alias: None } => path,
            UseKind::Single { alias: Some(alias) } => path + " as " + self.name(alias),
            UseKind::Glob => path + "::*",
            UseKind::Group(trees) => {
                let span = |tree: &&UseTree| -> Span { tree.span };
                let members =
                    stack::grow(|| self.members(trees, tree.span.end, span, Self::use_tree));
                path + "::" + self.commas(["{", "}"], Style::Filled, members)
            }
        }
    }
}
