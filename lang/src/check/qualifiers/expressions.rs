//! Infers the qualified type of each expression. This includes the rules t-var and t-cst.

use super::containers::Selector;
use super::finding::{Blame, Role};
use super::memory::share;
use super::names::{Facet, Kind, NameId, Site};
use super::set::{Member, Qualifier};
use super::tree::tail_of;
use super::types::{Head, Qualified, Signature, Type};
use super::walk::{Checker, Loop};
use crate::hir::{AdtId, Arm, ExprId, ExprKind, FnId, FnKind, PatternId, Stmt, Ty, TyKind, VarId};
use crate::source::Span;
use crate::stack;

impl Checker<'_> {
    /// Infers the qualified type of an expression. `expected` is a hint for the closures and cells
    /// that are written in place, and is not checked here.
    pub fn expr(&mut self, id: ExprId, expected: Option<&Type>) -> Qualified {
        let expr = &self.program[id];
        let is_data = self.program.is_data(expr.ty);
        match expr.kind {
            ExprKind::Literal(_) => return Qualified::data(),
            ExprKind::Var(var) if is_data && self.is_untracked(var) => return Qualified::data(),
            _ => self.budget.at = expr.span,
        }
        if !if is_data { self.budget.spend(1) } else { self.budget.spend_on_type(expr.ty) } {
            return Qualified::never();
        }
        let value =
            stack::grow(|| self.at_site(Site::Expr(id), |this| this.infer(id, is_data, expected)));
        if is_data {
            return if expr.ty == Ty::NEVER { Qualified::never() } else { Qualified::data() };
        }
        self.budget.spend(value.qualifier.len());
        self.observe(value.qualifier.names(), expr.span);
        self.qualifiers[id] = value.qualifier.clone();
        if let Some(inferred) = &mut self.inferred {
            inferred.values.insert(id, (value.clone(), self.scope.depth));
        }
        value
    }

    /// Walks an expression whose value is not needed.
    pub fn discard(&mut self, id: ExprId) {
        self.expr(id, None);
    }

    fn infer(&mut self, id: ExprId, is_data: bool, expected: Option<&Type>) -> Qualified {
        let program = self.program;
        let span = program[id].span;
        match &program[id].kind {
            ExprKind::Var(var) => {
                self.observe_lent_name(id);
                self.variable(*var, span)
            }
            ExprKind::Split { parts, call } => self.split(parts, *call, expected),
            ExprKind::Function(function) => self.named_function(*function, span),
            ExprKind::Closure(closure) => self.closure(id, *closure, expected),
            ExprKind::Call { callee, type_args, args } => self.call(id, *callee, type_args, args),
            ExprKind::Block { statements, tail } => self.block(id, statements, *tail, expected),
            ExprKind::Match { scrutinee, arms } => self.match_arms(id, *scrutinee, arms, expected),
            ExprKind::Loop(body) => self.looping(id, |this| this.discard(*body)),
            ExprKind::For { pattern, source, body } => self.for_loop(id, *pattern, *source, *body),
            ExprKind::Break { target, value: Some(value) } => self.break_with(*target, *value),
            ExprKind::Try(operand) => self.try_operator(id, *operand),
            ExprKind::Return(Some(value)) => {
                self.add_result_expr(*value);
                Qualified::never()
            }
            ExprKind::Assign { place, value, .. } if !program.is_data(program[*place].ty) => {
                self.assign(id, *place, *value);
                Qualified::data()
            }
            kind if is_data => {
                kind.each_child(|child| self.discard(child));
                Qualified::data()
            }
            _ => self.infer_tracked(id, expected),
        }
    }

    /// Handles the kinds of expression that need a rule only when their value is tracked. When it
    /// is plain data, `infer` just walks their operands.
    fn infer_tracked(&mut self, id: ExprId, expected: Option<&Type>) -> Qualified {
        let program = self.program;
        let expected_part = |index| Self::expected_part(expected, index);
        match &program[id].kind {
            ExprKind::Constructor(variant) => self.constructor(*variant),
            ExprKind::Instantiate { function, type_args } => {
                // The value stays polymorphic, and each use infers its type arguments anew.
                self.type_arguments(type_args);
                self.expr(*function, None)
            }
            ExprKind::Coerce(inner) => {
                let value = self.expr(*inner, expected);
                let ty = self.coerce(&value.ty, program[id].ty);
                self.used_as_bound(&value, ty)
            }
            ExprKind::Move(inner) => self.moved_value(id, *inner, expected),
            ExprKind::Make { variant, fields, base } => {
                self.make(id, (*variant, fields, *base), expected)
            }
            ExprKind::NewRef(content) => self.new_ref(id, *content, expected),
            ExprKind::Tuple(parts) => {
                let parts = parts
                    .iter()
                    .enumerate()
                    .map(|(index, &part)| self.expr(part, expected_part(index).as_ref()));
                let parts = parts.collect();
                self.pack(Head::Tuple, parts)
            }
            ExprKind::List(elements) => {
                let expected = expected_part(0);
                let values: Vec<_> =
                    elements.iter().map(|&element| self.expr(element, expected.as_ref())).collect();
                let element = self.elements(id, &values);
                self.pack(Head::List, vec![element])
            }
            ExprKind::Repeat { value, count } => {
                let element = self.expr(*value, expected_part(0).as_ref());
                self.expr(*count, None);
                self.pack(Head::List, vec![element])
            }
            ExprKind::Map(entries) => {
                let expected = expected_part(1);
                let values = entries.iter().map(|&(key, value)| {
                    self.expr(key, None);
                    self.expr(value, expected.as_ref())
                });
                let values: Vec<_> = values.collect();
                let value = self.elements(id, &values);
                self.pack(Head::Map, vec![Qualified::data(), value])
            }
            ExprKind::Deref(cell) => {
                let cell = self.expr(*cell, None);
                self.deref(&cell)
            }
            ExprKind::Field { base, index, variant } => {
                let whole = self.expr(*base, None);
                self.project(whole, self.field_selector(program[*base].ty, *variant, *index))
            }
            ExprKind::Index { base, index } => {
                let whole = self.expr(*base, None);
                self.expr(*index, None);
                self.project(whole, self.element_selector(program[*base].ty))
            }
            ExprKind::If { condition, then, otherwise } => {
                self.expr(*condition, None);
                let values = [self.expr(*then, expected), self.expr(*otherwise, expected)];
                self.elements(id, &values)
            }
            // A slice or a `&mut` argument has the value of its first operand.
            kind => {
                let mut first = None;
                kind.each_child(|child| first = first.take().or(Some(self.expr(child, None))));
                first.unwrap_or_default()
            }
        }
    }

    fn variable(&mut self, var: VarId, span: Span) -> Qualified {
        let name = NameId::of_var(var);
        self.mention(name, span);
        if self.program[var].mutable || self.program[var].is_lent() {
            let content = self.content_of(var);
            return Qualified::new(self.resolve(&content.ty), content.qualifier);
        }
        Qualified::new(self.names.read(name, Facet::Type).ty.clone(), name)
    }

    /// Whether this is a library function. Those reach nothing of their own, so qualifiers never
    /// list them.
    fn is_ambient(&self, function: FnId) -> bool {
        self.program[function].module.is_none() && self.program[function].kind != FnKind::Local
    }

    pub fn mention_function(&mut self, function: FnId, span: Span) {
        if !self.is_ambient(function) {
            self.mention(self.names.of_function(function), span);
        } else if self.program[function].is_reentrant() {
            self.mention(NameId::HOST, span);
        }
    }

    fn named_function(&mut self, function: FnId, span: Span) -> Qualified {
        let name = self.names.of_function(function);
        self.mention_function(function, span);
        if self.is_ambient(function) {
            let handlers = self.program[function].is_reentrant().then_some(NameId::HOST);
            let reached: Qualifier = handlers.into_iter().collect();
            return Qualified::new(self.names[name].ty.clone(), reached);
        }
        let value = Qualified::new(self.names.read(name, Facet::Type).ty.clone(), name);
        self.blaming(Blame::new(span, Role::Other, None), |this| {
            this.with_own_webs(value, this.names[name].depth)
        })
    }

    /// Converts a type to a plain supertype, and drops the qualifiers that the supertype hides. A
    /// function keeps its actual parameters.
    fn coerce(&mut self, ty: &Type, target: Ty) -> Type {
        let program = self.program;
        match &program[target] {
            _ if program.is_data(target) => Type::Data,
            TyKind::Top => Type::Top,
            TyKind::Param(param) if matches!(ty, Type::Param(Member::Name(_))) => self
                .type_params
                .get(param)
                .map_or_else(|| ty.clone(), |&name| Type::Param(Member::Name(name))),
            TyKind::Param(_) => ty.clone(),
            kind => match (self.upper_bound(ty), kind) {
                (Type::Function(signature), TyKind::Fn(target)) => {
                    let mut signature = Signature::clone(&signature);
                    signature.result.ty =
                        self.descend(|this| this.coerce(&signature.result.ty, target.result));
                    Type::Function(share(signature))
                }
                // Plain data can be coerced to a tracked type only if there is no value at all.
                (Type::Data, _) => Type::Never,
                (ty, _) => ty,
            },
        }
    }

    fn block(
        &mut self,
        id: ExprId,
        statements: &[Stmt],
        tail: Option<ExprId>,
        expected: Option<&Type>,
    ) -> Qualified {
        let run = |this: &mut Self| {
            statements.iter().for_each(|statement| this.statement(statement));
            tail.map_or_else(Qualified::data, |tail| this.expr(tail, expected))
        };
        // Braces around a single expression declare nothing. They open no scope, so values can
        // still flow into the regions of the cells that are made there.
        if statements.is_empty() && self.scope.block == self.scope.depth {
            return run(self);
        }
        let value = self.nested(|this| {
            this.start_block();
            let value = run(this);
            this.anticipate(&value, expected, this.scope.depth);
            value
        });
        self.leave_with(value, tail_of(self.program, id), self.scope.depth + 1)
    }

    /// Takes the value of `expr` out of the scopes of this depth and deeper.
    fn leave_with(&mut self, value: Qualified, expr: ExprId, depth: u32) -> Qualified {
        self.blaming(Blame::new(self.program[expr].span, Role::Other, Some(expr)), |this| {
            this.leave(value, depth)
        })
    }

    fn match_arms(
        &mut self,
        id: ExprId,
        scrutinee: ExprId,
        arms: &[Arm],
        expected: Option<&Type>,
    ) -> Qualified {
        let program = self.program;
        let whole = self.expr(scrutinee, None);
        let blame = Blame::new(program[scrutinee].span, Role::Binding(None), Some(scrutinee));
        // If a guard fails, a later arm gets a value that the guard may have aliased, so the value
        // no longer counts as newly made.
        let is_guarded = arms.iter().any(|arm| arm.guard.is_some());
        let is_new = !is_guarded && !whole.ty.is_data() && self.is_newly_made(scrutinee);
        let is_data = program.is_data(program[id].ty);
        let value = self.nested(|this| {
            let named =
                this.blaming(blame, |this| this.name_if_fresh(whole.clone(), Kind::Scrutinee));
            let values = arms.iter().map(|arm| {
                let value = this.nested(|this| {
                    if is_data {
                        this.start_block();
                    }
                    let takes_it = !is_guarded
                        && whole.qualifier.has_fresh()
                        && this.binds_at_most_one(arm.pattern);
                    let value = if takes_it { &whole } else { &named }.clone();
                    let is_new = is_new && (takes_it || !whole.qualifier.has_fresh());
                    this.blaming(blame, |this| this.bind(arm.pattern, value, is_new));
                    arm.guard.iter().for_each(|&guard| this.discard(guard));
                    this.expr(arm.body, expected)
                });
                this.leave_with(value, tail_of(program, arm.body), this.scope.depth + 1)
            });
            let values: Vec<_> = values.collect();
            if is_data { Qualified::data() } else { this.elements(id, &values) }
        });
        self.leave_with(value, id, self.scope.depth + 1)
    }

    fn looping(&mut self, id: ExprId, turn: impl FnOnce(&mut Self)) -> Qualified {
        self.nested(|this| {
            this.start_block();
            this.loops.push(Loop { expr: id, depth: this.scope.depth, values: Vec::new() });
            turn(this);
        });
        let values = self.loops.pop().map(|finished| finished.values).unwrap_or_default();
        self.elements(id, &values)
    }

    fn for_loop(
        &mut self,
        id: ExprId,
        pattern: PatternId,
        source: ExprId,
        body: ExprId,
    ) -> Qualified {
        let whole = self.expr(source, None);
        let blame = Blame::new(self.program[source].span, Role::Binding(None), Some(source));
        self.nested(|this| {
            let named = this.blaming(blame, |this| this.name_if_fresh(whole, Kind::Scrutinee));
            let selector = this.element_selector(this.program[source].ty);
            let mut element = this.part(&named, selector);
            if matches!(selector, Selector::Part(1)) && !element.ty.is_data() {
                element = this.pack(Head::Tuple, vec![Qualified::data(), element]);
            }
            this.looping(id, |this| {
                this.blaming(blame, |this| this.bind(pattern, element, false));
                this.expr(body, None);
            })
        })
    }

    fn break_with(&mut self, target: ExprId, source: ExprId) -> Qualified {
        let value = self.expr(source, None);
        if let Some(at) = self.loops.iter().rposition(|open| open.expr == target) {
            let value = self.leave_with(value, source, self.loops[at].depth);
            self.loops[at].values.push(value);
        }
        Qualified::never()
    }

    fn try_operator(&mut self, id: ExprId, operand: ExprId) -> Qualified {
        let value = self.expr(operand, None);
        if matches!(self.program.type_of(operand), TyKind::Adt(AdtId::RESULT, args) if !self.program.is_data(args[1]))
        {
            let failure = self.project(value.clone(), Selector::Part(1));
            self.add_failure_result(failure, id);
        }
        self.project(value, Selector::Part(0))
    }
}
