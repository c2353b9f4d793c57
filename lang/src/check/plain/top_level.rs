//! Checks one module: declares its items, and then checks its statements in the order in which they
//! will run.
//!
//! A function's body is checked at its position in the file, or after the last top-level `let` that
//! it names if that comes later. So a body can determine the type of `let mut kept = None;`, and a
//! top-level statement can determine it for a body.

use foldhash::HashMap;

use super::Checker;
use super::functions::Header;
use super::load::Unit;
use super::scope::{Context, Home, ModuleScope, Value};
use super::session::Lines;
use crate::diagnostic::{Code, Diagnostic};
use crate::hir::{
    FnId, FnKind, Mode, Module, ModuleId, Param, Pattern, PatternKind, Stmt, VarId, VarKind,
};
use crate::source::Span;
use crate::syntax::ast;

/// The state of the definite-initialization check, which rejects the use of a function before a
/// top-level variable that it needs has been set.
///
/// A *moment* is the index of a top-level statement, counted over all modules in the order in which
/// they run.
#[derive(Default)]
pub(super) struct Initialization {
    now: u32,
    /// The moment at which each top-level variable gets its value.
    set_at: HashMap<VarId, u32>,
    /// The functions whose bodies name each top-level variable, and where.
    readers: HashMap<VarId, Vec<(FnId, Span)>>,
    callers: HashMap<FnId, Vec<FnId>>,
    /// Each use of a function by top-level code, with its span and its moment.
    named: Vec<(FnId, Span, u32)>,
    /// The function bodies of the current module that are not yet checked. Each has the moment by
    /// which the variables that it names have their types, and the moment of its own declaration.
    /// The next one due is last.
    waiting: Vec<(u32, u32, FnId)>,
    /// In a session, what has run by the end of the latest line.
    pub lines: Lines,
}

impl<'a> Checker<'a> {
    pub(super) fn module(
        &mut self,
        unit: &Unit<'a>,
        previous: Option<ModuleId>,
        session: bool,
    ) -> ModuleId {
        let (statements, functions, vars) = Default::default();
        let module = Module {
            path: unit.path.as_str().into(),
            source: unit.source,
            statements,
            functions,
            vars,
            answer: None,
            undetermined: Vec::new(),
            first_global: None,
            has_run: false,
        };
        let id = self.program.modules.push(module);
        self.scopes.push(ModuleScope { previous, ..ModuleScope::default() });
        self.context = Context::new(Home::Module(id));
        self.declare_items(id, unit);
        for statement in &unit.file.statements {
            self.top_level_statement(id, statement);
            self.initialization.now += 1;
            let due = |waiting: &Initialization, &(ready, own, _): &(u32, u32, FnId)| {
                ready.max(own + 1) <= waiting.now
            };
            while let Some(&next) =
                self.initialization.waiting.last().filter(|next| due(&self.initialization, next))
            {
                self.initialization.waiting.pop();
                self.check_item_body(next.2);
            }
        }
        if let Some(tail) = &unit.file.tail {
            self.last_expression(id, tail, session && unit.is_entry);
        }
        self.detach_offered(id, unit);
        if session {
            self.end_line();
        }
        id
    }

    fn declare_items(&mut self, module: ModuleId, unit: &Unit<'a>) {
        let (home, statements) = (Home::Module(module), &unit.file.statements);
        let types = self.declare_types(module, statements);
        let mut functions = Vec::new();
        for (moment, statement) in (self.initialization.now..).zip(statements) {
            functions.extend(
                self.declare_functions(module, statement).into_iter().map(|id| (moment, id)),
            );
        }
        self.declare_offered(unit, functions.iter().map(|it| it.1));
        self.bind_links(module, unit);
        // Imports of files are resolved first, so that `use util;` and `use util::Shape::*;` may be
        // written in either order.
        let (files, others): (Vec<_>, Vec<_>) =
            unit.imports.iter().partition(|import| import.file.is_some());
        files.into_iter().chain(others).for_each(|import| self.import(module, import));
        for (moment, statement) in (self.initialization.now..).zip(statements) {
            self.declare_variables(module, statement, moment);
        }
        self.complete_types(&types, home);
        self.declare_needs(unit);
        for &(moment, id) in &functions {
            self.resolve_item_signature(id);
            let ready = self.ready_at(module, id);
            self.initialization.waiting.push((ready, moment, id));
        }
        self.initialization
            .waiting
            .sort_by_key(|&(ready, own, id)| std::cmp::Reverse((ready.max(own + 1), id)));
        self.program[module].functions = functions.into_iter().map(|(_, id)| id).collect();
    }

    pub(super) fn declare_functions(
        &mut self,
        module: ModuleId,
        statement: &'a ast::Stmt,
    ) -> Vec<FnId> {
        let header = |syntax, block, span, doc: &'a Option<String>, public| Header {
            syntax,
            block,
            home: Home::Module(module),
            span,
            doc: doc.as_deref().unwrap_or_default(),
            public,
        };
        match &statement.kind {
            ast::StmtKind::Function(syntax) => {
                let id = self.declare_function(header(
                    syntax,
                    None,
                    statement.span,
                    &statement.doc,
                    statement.public,
                ));
                self.define_value(module, &syntax.name, Value::Function(id), statement.public);
                vec![id]
            }
            ast::StmtKind::Impl(block) => (block.methods.iter())
                .map(|method| {
                    self.declare_function(header(
                        &method.function,
                        Some(block),
                        method.span,
                        &method.doc,
                        method.public,
                    ))
                })
                .collect(),
            _ => Vec::new(),
        }
    }

    fn declare_variables(&mut self, module: ModuleId, statement: &'a ast::Stmt, moment: u32) {
        let (names, kind) = match &statement.kind {
            ast::StmtKind::Let(binding) => {
                (self.names_bound_by(&binding.pattern), VarKind::TopLevel)
            }
            ast::StmtKind::Const(constant) => (vec![(&constant.name, false)], VarKind::TopLevel),
            ast::StmtKind::Needs(needs) => (vec![(&needs.name, false)], VarKind::Needs),
            _ => return,
        };
        for (name, mutable) in names {
            let ty = self.fresh();
            let var = self.new_var(&name.text, name.span, ty, kind, mutable);
            self.program[var].public = statement.public;
            self.program[module].vars.push(var);
            self.predeclared.insert(name.span, var);
            self.scopes[module].vars.entry(name.text.as_str().into()).or_default().push(var);
            if let ast::StmtKind::Const(constant) = &statement.kind {
                self.remember_constant(var, &constant.value);
            }
            if kind == VarKind::TopLevel {
                self.initialization.set_at.insert(var, moment);
            }
        }
    }

    /// Declares the `needs`. They have their values before the first statement runs, wherever in
    /// the file they are written.
    fn declare_needs(&mut self, unit: &Unit<'a>) {
        let declarations =
            unit.file.statements.iter().filter_map(|statement| match &statement.kind {
                ast::StmtKind::Needs(needs) => Some((&**needs, statement.span)),
                _ => None,
            });
        self.require_distinct(declarations.clone().map(|(needs, _)| &needs.name));
        for (needs, span) in declarations {
            if !unit.is_entry {
                let diagnostic = Diagnostic::error(
                    Code::Grant,
                    span,
                    "only the entry script can declare what it `needs`",
                );
                self.report(diagnostic.with_help(format!(
                    "take `{}` as a parameter of the functions that use it",
                    needs.name.text
                )));
            }
            let written = self.written(&needs.ty);
            let var = self.predeclared[&needs.name.span];
            self.program[var].ty = self.program[written].ty;
            self.bind_var(var);
            self.program.needs.push(Param {
                var,
                mode: Mode::Value,
                pattern: None,
                written: Some(written),
            });
        }
    }

    /// The moment by which every top-level variable that the body may name has been declared. This
    /// scans the body's text for words, which is safe: a word that only looks like such a name
    /// merely delays the check.
    fn ready_at(&self, module: ModuleId, id: FnId) -> u32 {
        let vars = &self.scopes[module].vars;
        let body = self.states[id].header.and_then(|header| header.syntax.body.as_ref());
        let Some(body) = body.filter(|_| !vars.is_empty()) else { return 0 };
        let words =
            self.program.sources.text(body.span).split(|c: char| !c.is_alphanumeric() && c != '_');
        let named =
            words.filter(|word| !word.is_empty()).filter_map(|word| vars.get(word)?.first());
        named
            .filter_map(|var| self.initialization.set_at.get(var))
            .map(|moment| moment + 1)
            .max()
            .unwrap_or(0)
    }

    /// Checks, ahead of their turn, the bodies whose variables have all been declared. One of them
    /// may determine the type of a top-level variable that is needed right now.
    pub(super) fn check_ready_bodies(&mut self) {
        let now = self.initialization.now;
        let (ready, later): (Vec<_>, _) =
            self.initialization.waiting.iter().partition(|waiting| waiting.0 <= now);
        self.work(self.initialization.waiting.len());
        self.initialization.waiting = later;
        for (_, _, id) in ready.into_iter().rev() {
            self.check_item_body(id);
        }
    }

    fn top_level_statement(&mut self, module: ModuleId, statement: &'a ast::Stmt) {
        match &statement.kind {
            ast::StmtKind::Let(_) | ast::StmtKind::Const(_) | ast::StmtKind::Expr { .. } => {
                let mut checked = Vec::new();
                self.statement(statement, &mut checked);
                self.program[module].statements.extend(checked);
            }
            ast::StmtKind::Needs(needs) => self.bind_var(self.predeclared[&needs.name.span]),
            _ => {}
        }
    }

    fn last_expression(&mut self, module: ModuleId, tail: &'a ast::Expr, keep: bool) {
        let value = self.infer(tail, None);
        let mut statement = Stmt::Expr(value);
        if keep {
            let (ty, span) = (self.ty(value), tail.span);
            let var = self.new_var("_", span, ty, VarKind::TopLevel, false);
            let pattern = self.program.patterns.push(Pattern {
                kind: PatternKind::Bind { var, inner: None },
                ty,
                span,
            });
            self.program[module].vars.push(var);
            self.program[module].answer = Some(var);
            statement = Stmt::Let { pattern, written: None, value, otherwise: None, span };
        }
        self.program[module].statements.push(statement);
    }

    pub(super) fn note_variable_use(&mut self, var: VarId, span: Span) {
        if let (Some(item), None) = (self.context.item, self.program[var].function)
            && self.program[var].kind != VarKind::Needs
        {
            self.initialization.readers.entry(var).or_default().push((item, span));
        }
        if matches!(self.program[var].kind, VarKind::Local | VarKind::Param(_) | VarKind::LentName)
        {
            self.charge_captures(self.program[var].span, self.program[var].function);
        }
    }

    pub(super) fn note_function_use(&mut self, function: FnId, span: Span) {
        if self.program[function].kind == FnKind::Local {
            return self
                .charge_captures(self.program[function].name_span, self.program[function].parent);
        }
        if self.program[function].module.is_none() {
            return;
        }
        match self.context.item {
            Some(item) => self.initialization.callers.entry(function).or_default().push(item),
            None => self.initialization.named.push((function, span, self.initialization.now)),
        }
    }

    pub(super) fn check_initialization(&mut self) {
        let Initialization { set_at, readers, callers, named, .. } =
            std::mem::take(&mut self.initialization);
        for (&var, readers) in &readers {
            if self.program[var].kind == VarKind::LentName {
                self.refuse_shared_lent_name(var, readers[0].1);
            }
        }
        // Find the last variable to be set among those that each function needs, directly or
        // through its callees. Variables are visited latest first, so the first to reach a function
        // is that one.
        let mut vars: Vec<VarId> =
            readers.keys().copied().filter(|var| set_at.contains_key(var)).collect();
        vars.sort_by_key(|var| std::cmp::Reverse((set_at[var], *var)));
        let mut latest: HashMap<FnId, (VarId, Span)> = HashMap::default();
        for var in vars {
            let mut todo = readers[&var].clone();
            while let Some((function, span)) = todo.pop() {
                if let std::collections::hash_map::Entry::Vacant(entry) = latest.entry(function) {
                    entry.insert((var, span));
                    todo.extend(
                        callers.get(&function).into_iter().flatten().map(|&caller| (caller, span)),
                    );
                }
            }
        }
        for (function, span, moment) in named {
            let Some(&(var, used)) = latest.get(&function).filter(|(var, _)| set_at[var] >= moment)
            else {
                continue;
            };
            let (function, var) = (&self.program[function].name, &self.program[var]);
            let diagnostic = Diagnostic::error(
                Code::Uninitialized,
                span,
                format!("`{function}` uses `{}`, which has no value yet", var.name),
            )
            .with_label(used, "used here")
            .with_label(var.span, "it gets its value here")
            .with_help(format!("declare `{}` before this statement", var.name));
            self.report(diagnostic);
        }
    }
}
