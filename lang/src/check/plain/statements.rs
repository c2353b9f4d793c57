//! Blocks and the statements in them.

use super::Checker;
use super::copies::Origin;
use crate::diagnostic::{Code, Diagnostic};
use crate::hir::{ExprId, ExprKind, Pattern, PatternKind, Stmt, Ty, VarId, WrittenId};
use crate::source::Span;
use crate::syntax::ast;

impl<'a> Checker<'a> {
    pub(super) fn block(&mut self, block: &'a ast::Block, hint: Option<Ty>) -> ExprId {
        self.context.blocks.push(block);
        let checked = self.with_block_items(block, |checker| {
            checker.scoped(|checker| checker.sequence(block, hint))
        });
        self.context.blocks.pop();
        checked
    }

    /// A function of that name further down in one of the open blocks.
    pub(super) fn later_local_function(&self, name: &str) -> Option<Span> {
        let mut statements = self.context.blocks.iter().flat_map(|block| &block.statements);
        statements.find_map(|statement| match &statement.kind {
            ast::StmtKind::Function(function) if function.name.text == name => {
                Some(function.name.span)
            }
            _ => None,
        })
    }

    fn sequence(&mut self, block: &'a ast::Block, hint: Option<Ty>) -> ExprId {
        let mut statements = Vec::with_capacity(block.statements.len());
        block.statements.iter().for_each(|statement| self.statement(statement, &mut statements));
        let tail = block.tail.as_ref().map(|tail| self.infer(tail, hint));
        let unparsed = |statement: &ast::Stmt| matches!(statement.kind, ast::StmtKind::Error);
        let ty = match tail {
            Some(tail) => self.ty(tail),
            None if statements.iter().any(|statement| self.diverges(statement)) => Ty::NEVER,
            // A statement that could not be parsed may have been the value.
            None if block.statements.iter().any(unparsed) => Ty::ERROR,
            None => Ty::UNIT,
        };
        self.add(ExprKind::Block { statements, tail }, ty, block.span)
    }

    fn diverges(&mut self, statement: &Stmt) -> bool {
        match *statement {
            Stmt::Expr(value) | Stmt::Let { value, .. } => self.ty(value) == Ty::NEVER,
            Stmt::Function(_) => false,
        }
    }

    /// Checks a statement, and adds what it becomes to `checked`.
    pub(super) fn statement(&mut self, statement: &'a ast::Stmt, checked: &mut Vec<Stmt>) {
        let span = statement.span;
        let last = match &statement.kind {
            ast::StmtKind::Expr { expr, semicolon: true } => Stmt::Expr(self.infer(expr, None)),
            ast::StmtKind::Expr { expr, semicolon: false } => {
                Stmt::Expr(self.check(expr, Ty::UNIT))
            }
            ast::StmtKind::Let(binding) => self.let_statement(binding, span, checked),
            ast::StmtKind::Const(constant) => self.const_statement(constant, span),
            ast::StmtKind::Function(function) => {
                Stmt::Function(self.local_function(statement, function))
            }
            ast::StmtKind::Needs(_) | ast::StmtKind::Link(_) => {
                let diagnostic =
                    Diagnostic::error(Code::Syntax, span, "`needs` cannot stand inside a block");
                return self.report(diagnostic.with_help("move it to the top level of the file"));
            }
            // Types, `impl`s and `use`s were already declared at the start of the block.
            _ => return,
        };
        checked.push(last);
    }

    /// Checks the initializer of a `let` or `const`. Returns the written type, the value, and the
    /// type of what is bound.
    fn initializer(
        &mut self,
        ty: Option<&'a ast::Type>,
        value: &'a ast::Expr,
    ) -> (Option<WrittenId>, ExprId, Ty) {
        match ty.map(|ty| self.written_in_body(ty)) {
            Some(written) => (
                Some(written),
                self.check(value, self.program[written].ty),
                self.program[written].ty,
            ),
            None => {
                let value = self.infer(value, None);
                (None, value, self.ty(value))
            }
        }
    }

    fn let_statement(&mut self, binding: &'a ast::Let, span: Span, before: &mut Vec<Stmt>) -> Stmt {
        let (written, given, mut ty) = self.initializer(binding.ty.as_ref(), &binding.value);
        let mut scrutinee = self.as_scrutinee(&binding.value, given);
        let value = scrutinee.value;
        if written.is_none() {
            ty = self.ty(value);
        } else if value != given && !self.unify(self.program[value].ty, ty) {
            let diagnostic = self.mismatch(value, ty);
            self.report(diagnostic);
        }
        let otherwise = binding.otherwise.as_ref().map(|block| {
            let otherwise = self.block(block, None);
            if ![Ty::NEVER, Ty::ERROR].contains(&self.ty(otherwise)) {
                let diagnostic = Diagnostic::error(
                    Code::Type,
                    block.span,
                    "the `else` of a `let` must not run to its end",
                );
                self.report(
                    diagnostic
                        .with_help("leave it with `return`, `break`, `continue` or `panic(..)`"),
                );
            }
            otherwise
        });
        let pattern = match otherwise {
            Some(_) => self.pattern(&binding.pattern, ty),
            None => self.irrefutable(
                &binding.pattern,
                ty,
                "add `else { .. }` to the `let`, or use `if let` or `match`",
            ),
        };
        self.note_binding(pattern, Origin::Value(value));
        self.lend_to_let(pattern, &mut scrutinee);
        before.append(&mut scrutinee.prelude);
        Stmt::Let { pattern, written, value, otherwise, span }
    }

    fn const_statement(&mut self, constant: &'a ast::Const, span: Span) -> Stmt {
        let (written, value, ty) = self.initializer(constant.ty.as_ref(), &constant.value);
        let var = self.pattern_variable(&constant.name, ty, false);
        self.remember_constant(var, &constant.value);
        self.bind_var(var);
        let kind = PatternKind::Bind { var, inner: None };
        let pattern = self.program.patterns.push(Pattern { kind, ty, span: constant.name.span });
        Stmt::Let { pattern, written, value, otherwise: None, span }
    }

    pub(super) fn remember_constant(&mut self, var: VarId, value: &ast::Expr) {
        let literal = match &value.kind {
            ast::ExprKind::Literal(literal) => Some(literal.into()),
            _ => None,
        };
        self.constants.insert(var, literal);
    }
}
