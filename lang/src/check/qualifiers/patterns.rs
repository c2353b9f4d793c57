//! Binds names: patterns, `let` statements and `let mut` variables.

use super::containers::Selector;
use super::finding::{Blame, Role};
use super::names::{Kind, NameId, Site};
use super::ownership::is_owned_payload;
use super::set::{Member, Qualifier};
use super::types::{Qualified, Type};
use super::walk::Checker;
use super::written::Holes;
use crate::hir::{ExprId, PatternId, PatternKind, Stmt, VarId, VarKind, VariantId, WrittenId};
use crate::stack;

/// A name that a pattern binds, its value, and whether that is newly made.
type Binding = (VarId, Qualified, bool);

impl Checker<'_> {
    pub fn statement(&mut self, statement: &Stmt) {
        match *statement {
            Stmt::Expr(expr) => self.discard(expr),
            Stmt::Function(function) => self.function(function, None),
            Stmt::Let { pattern, written, value, otherwise, span } => {
                let blame = Blame::new(span, Role::Binding(written), Some(value));
                self.blaming(blame, |this| {
                    this.at_site(Site::Argument(value), |this| {
                        this.let_statement(pattern, written, value)
                    })
                });
                otherwise.iter().for_each(|&otherwise| self.discard(otherwise));
            }
        }
    }

    fn let_statement(&mut self, pattern: PatternId, written: Option<WrittenId>, source: ExprId) {
        let program = self.program;
        if program.is_data(program[pattern].ty) {
            self.expr(source, None);
            return self.bind(pattern, Qualified::data(), false);
        }
        let variable = match program[pattern].kind {
            PatternKind::Bind { var, inner: None } if program[var].mutable => Some(var),
            _ => None,
        };
        let holes = if variable.is_some() { Holes::Region } else { Holes::Unknown };
        let (ty, qualifier) =
            written.map(|written| self.annotation(written, holes)).unwrap_or_default();
        let mut value = self.expr(source, ty.as_ref());
        if let Some(var) = variable {
            return self.declare_variable(var, &value, ty, qualifier.as_ref());
        }
        let ty = ty.map(|ty| self.complete(&ty, &[value.ty.clone()]));
        if let Some(ty) = &ty {
            value = self.upcast(&value, ty);
        }
        qualifier.iter().for_each(|allowed| self.fit_qualifier(&value, allowed));
        value = Qualified::new(ty.unwrap_or(value.ty), qualifier.unwrap_or(value.qualifier));
        let is_new = self.is_newly_made(source);
        self.bind(pattern, value, is_new);
    }

    pub fn bind(&mut self, pattern: PatternId, value: Qualified, is_new: bool) {
        if let PatternKind::Bind { var, inner: None } = self.program[pattern].kind {
            return self.declare(var, value, is_new);
        }
        let mut bindings = Vec::new();
        self.at_site(Site::Pattern(pattern), |this| {
            this.take_apart(pattern, value, is_new, &mut bindings);
            // The alternatives of an or-pattern bind the same names.
            bindings.sort_by_key(|&(var, ..)| var);
            for alternatives in bindings.chunk_by(|a, b| a.0 == b.0) {
                let values: Vec<Qualified> =
                    alternatives.iter().map(|(_, value, _)| value.clone()).collect();
                let value = this.join_all(&values);
                this.declare(
                    alternatives[0].0,
                    value,
                    alternatives.iter().all(|&(.., is_new)| is_new),
                );
            }
        });
    }

    /// Whether the pattern binds at most one tracked name, so that nothing can share with it.
    pub fn binds_at_most_one(&mut self, pattern: PatternId) -> bool {
        let vars = self.program.bound_by(pattern);
        self.budget.spend(vars.len());
        vars.into_iter().filter(|&var| !self.program.is_data(self.program[var].ty)).count() <= 1
    }

    fn take_apart(
        &mut self,
        pattern: PatternId,
        mut value: Qualified,
        mut is_new: bool,
        bindings: &mut Vec<Binding>,
    ) {
        let program = self.program;
        if program.is_data(program[pattern].ty) {
            let is_root =
                |var: VarId| program[var].mutable || program[var].kind == VarKind::LentName;
            let cells = program.bound_by(pattern).into_iter().filter(|&var| is_root(var));
            return bindings.extend(cells.map(|var| (var, Qualified::data(), false)));
        }
        if (value.qualifier.has_fresh() || is_new) && !self.binds_at_most_one(pattern) {
            // The parts of a fresh value may share with each other.
            value = self.name_if_fresh(value, Kind::Scrutinee);
            is_new = false;
        }
        let mut inner = |this: &mut Self, pattern, selector: Option<Selector>, is_new: bool| {
            let value = selector
                .map_or_else(|| value.clone(), |selector| this.project(value.clone(), selector));
            let is_new = is_new && (selector.is_none() || is_owned_payload(&value.qualifier));
            stack::grow(|| this.take_apart(pattern, value, is_new, bindings));
        };
        match &program[pattern].kind {
            PatternKind::Wildcard | PatternKind::Literal(_) | PatternKind::Range { .. } => {}
            PatternKind::Bind { var, inner: nested } => {
                nested.iter().for_each(|&nested| inner(self, nested, None, false));
                bindings.push((*var, value, is_new));
            }
            PatternKind::Tuple(parts) => {
                parts.iter().enumerate().for_each(|(index, &part)| {
                    inner(self, part, Some(Selector::Part(index)), false)
                });
            }
            PatternKind::Variant { variant, fields } => {
                let is_new = is_new && matches!(*variant, VariantId::SOME | VariantId::OK);
                for &(index, field) in fields {
                    inner(self, field, Some(Selector::Field(*variant, index as usize)), is_new);
                }
            }
            PatternKind::List { before, rest, after } => {
                before
                    .iter()
                    .chain(after)
                    .for_each(|&element| inner(self, element, Some(Selector::Part(0)), false));
                rest.iter().for_each(|&rest| inner(self, rest, None, false));
            }
            PatternKind::Or(alternatives) => {
                alternatives.iter().for_each(|&each| inner(self, each, None, is_new))
            }
        }
    }

    /// Brings a name into the current scope.
    pub fn declare(&mut self, var: VarId, mut value: Qualified, mut is_new: bool) {
        if self.program[var].kind == VarKind::LentName {
            return self.declare_lent_name(var);
        }
        if self.program[var].mutable {
            return self.declare_variable(var, &value, None, None);
        }
        if self.is_untracked(var) {
            return;
        }
        let name = NameId::of_var(var);
        let cause = self.cause();
        if let Some(qualifier) = self.adopted_local(name, &value) {
            (value.qualifier, is_new) = (qualifier, false);
        }
        // A part that a pattern binds is not the value of any expression, so it has not been
        // observed yet.
        if self.frames.last().is_some_and(|frame| frame.assumes_separation) {
            self.observe(value.qualifier.names(), cause);
        }
        self.names[name].depth = self.scope.depth;
        self.names.set_type(name, value.ty);
        self.names.set(name, |name| &mut name.owned, is_new);
        self.names.define_as(name, &value.qualifier, cause);
    }

    /// A `let mut` variable is a cell that reaches its content.
    fn declare_variable(
        &mut self,
        var: VarId,
        value: &Qualified,
        ty: Option<Type>,
        set: Option<&Qualifier>,
    ) {
        let cell = NameId::of_var(var);
        let content = self.content_of(var);
        if !self.names[cell].hoisted {
            self.names[cell].depth = self.scope.depth;
        }
        self.names.define_as(
            cell,
            &content.qualifier.clone().with(Member::Fresh),
            self.program[var].span,
        );
        if let Type::Region(region) = content.ty {
            self.names[region].depth = self.names[cell].depth;
            if self.names[cell].hoisted {
                self.hoist_annotation(region, ty.as_ref(), set);
            }
            self.fix_region(region, ty, set);
            self.fit(value, &content);
        }
    }
}
