//! Inserts probes into the script's own code. Library code gets none.
//!
//! Invariant: the rewritten program evaluates the same expressions in the same order. A loop keeps
//! its id, since `break` and `continue` name it. Code that handles only plain data gets no probe.

mod build;
mod calls;
mod claims;
mod loans;

use foldhash::{HashMap, HashSet};

use self::build::Probe;
use self::claims::Claims;
use super::plan::{Binding, Check, Epilogue, Plan, Prologue, Root, Roots, Shown, Site};
use super::uses::{Uses, is_global};
use crate::check::qualifiers::Qualifiers;
use crate::hir::{
    ExprId, ExprKind, FnId, FnKind, PatternId, Program, Stmt, Ty, TyKind, VarId, VarKind,
};
use crate::source::Span;

/// A call or a loop iteration whose code is being rewritten.
struct Scope {
    /// The variable for the cell that identifies this scope at run time. It is made when the first
    /// probe needs it.
    token: Option<VarId>,
    function: Option<FnId>,
}

struct Instrumenter<'a> {
    original: &'a Program,
    qualifiers: &'a Qualifiers,
    uses: &'a Uses,
    claims: &'a Claims,
    /// The variables whose uses are probed, because a name borrows from them.
    borrowed: HashSet<VarId>,
    program: &'a mut Program,
    sites: Vec<Site>,
    ends: HashMap<VarId, u32>,
    /// Empty at the top level.
    scopes: Vec<Scope>,
}

/// Rewrites `program`, which is a copy of `original`.
pub(super) fn instrument(
    original: &Program,
    qualifiers: &Qualifiers,
    program: &mut Program,
) -> Plan {
    let uses = Uses::new(original);
    let claims = Claims::new(original, qualifiers, &uses);
    let (sites, ends, scopes) = Default::default();
    let mut this = Instrumenter {
        original,
        qualifiers,
        uses: &uses,
        claims: &claims,
        borrowed: loans::borrowed_variables(original, &uses),
        program,
        sites,
        ends,
        scopes,
    };
    for (id, module) in original.modules.iter() {
        let needs =
            original.needs.iter().map(|need| need.var).filter(|var| module.vars.contains(var));
        let mut statements = this.bind_all(needs.collect(), None);
        statements.extend(this.statements(&module.statements, &mut Vec::new()));
        this.program[id].statements = statements;
        module.functions.iter().for_each(|&function| this.function(function));
    }
    let Instrumenter { sites, ends, .. } = this;
    Plan { program: original.clone(), uses, sites, ends, library: claims.library }
}

impl Instrumenter<'_> {
    fn current_function(&self) -> Option<FnId> {
        self.scopes.last().and_then(|scope| scope.function)
    }

    fn is_tracked(&self, ty: Ty) -> bool {
        !self.original.is_data(ty)
    }

    fn visit(&mut self, id: ExprId) {
        crate::stack::grow(|| self.rewrite(id));
        if !self.borrowed.is_empty() && !matches!(self.original[id].kind, ExprKind::Lend(_)) {
            self.watch(id);
        }
    }

    fn rewrite(&mut self, id: ExprId) {
        let expr = &self.original[id];
        self.program[id].kind = match &expr.kind {
            ExprKind::Block { statements, tail } => {
                let mut bound = Vec::new();
                let statements = self.statements(statements, &mut bound);
                tail.iter().for_each(|&tail| self.visit(tail));
                self.end(bound);
                ExprKind::Block { statements, tail: *tail }
            }
            ExprKind::Match { scrutinee, arms } => {
                let (scrutinee, begin) =
                    self.source(*scrutinee, arms.iter().map(|arm| arm.pattern));
                let mut arms = arms.clone();
                for arm in &mut arms {
                    if let Some(guard) = arm.guard {
                        let names = self.original.bound_by(arm.pattern).into_iter();
                        let loans = names.filter_map(|name| self.begin_loan(name)).collect();
                        self.visit(guard);
                        arm.guard = Some(self.block(loans, guard));
                    }
                    arm.body = self.under(arm.pattern, begin, arm.body);
                }
                ExprKind::Match { scrutinee, arms }
            }
            &ExprKind::For { pattern, source, body } => {
                let (source, begin) = self.source(source, [pattern]);
                let body = self.in_scope(None, |this| this.under(pattern, begin, body));
                ExprKind::For { pattern, source, body }
            }
            &ExprKind::Loop(body) => ExprKind::Loop(self.in_scope(None, |this| {
                this.visit(body);
                body
            })),
            &ExprKind::Return(value) => {
                let value = value.inspect(|&value| self.visit(value));
                let value = value.unwrap_or_else(|| self.unit(expr.span));
                ExprKind::Return(Some(self.leaving(value, false)))
            }
            &ExprKind::Try(operand) => {
                self.visit(operand);
                ExprKind::Try(self.leaving(operand, true))
            }
            &ExprKind::Closure(function) => return self.closure(id, function),
            &ExprKind::Move(operand) => {
                self.visit(operand);
                let probe = self.probe_moved_operand(operand);
                return self.precede(id, Vec::from_iter(probe));
            }
            ExprKind::Call { .. } => return self.call(id),
            ExprKind::Split { parts, call } => return self.split(id, parts, *call),
            &ExprKind::Lend(place) if self.is_watched(place) => return self.visit_indexes(place),
            &ExprKind::Assign { place, value, .. } if self.is_watched(place) => {
                self.visit(value);
                return self.visit_indexes(place);
            }
            _ if self.is_watched(id) => return self.visit_indexes(id),
            kind => return kind.each_child(|child| self.visit(child)),
        };
    }

    /// Rewrites the statements, and adds the variables that they declare to `bound`.
    fn statements(&mut self, statements: &[Stmt], bound: &mut Vec<VarId>) -> Vec<Stmt> {
        let mut rewritten = Vec::new();
        for statement in statements {
            let mut statement = statement.clone();
            let mut bindings = Vec::new();
            match &mut statement {
                Stmt::Let { pattern, value, otherwise, .. } => {
                    let begin;
                    (*value, begin) = self.source(*value, [*pattern]);
                    otherwise.iter().for_each(|&otherwise| self.visit(otherwise));
                    let vars = self.original.bound_by(*pattern);
                    bound.extend(&vars);
                    bindings = self.bind_all(vars, begin);
                }
                Stmt::Expr(expr) => self.visit(*expr),
                Stmt::Function(function) => self.function(*function),
            }
            rewritten.push(statement);
            rewritten.extend(bindings);
        }
        rewritten
    }

    fn end(&mut self, vars: Vec<VarId>) {
        let next = self.next_probe();
        self.ends.extend(vars.into_iter().map(|var| (var, next)));
    }

    /// Rewrites a value that patterns are matched against. If a name in them may be `fresh`, a
    /// probe marks where the evaluation begins, and the id of that probe is returned too.
    fn source(
        &mut self,
        value: ExprId,
        patterns: impl IntoIterator<Item = PatternId>,
    ) -> (ExprId, Option<u32>) {
        self.visit(value);
        let mut vars = patterns.into_iter().flat_map(|pattern| self.original.bound_by(pattern));
        if !vars.any(|var| self.claims.variables.get(&var).is_some_and(|claim| claim.fresh)) {
            return (value, None);
        }
        let (probe, begin) = self.begin(self.original[value].span);
        (self.block(vec![probe], value), Some(begin))
    }

    fn begin(&mut self, span: Span) -> (Stmt, u32) {
        let id = self.next_probe();
        (self.emit_in_scope(Probe::at(span), Check::Begin), id)
    }

    /// Rewrites the body of an arm or of a `for`.
    fn under(&mut self, pattern: PatternId, begin: Option<u32>, body: ExprId) -> ExprId {
        let vars = self.original.bound_by(pattern);
        let bindings = self.bind_all(vars.clone(), begin);
        self.visit(body);
        self.end(vars);
        self.block(bindings, body)
    }

    fn bind_all(&mut self, vars: Vec<VarId>, begin: Option<u32>) -> Vec<Stmt> {
        vars.into_iter().filter_map(|var| self.bind(var, begin)).collect()
    }

    fn bind(&mut self, var: VarId, begin: Option<u32>) -> Option<Stmt> {
        let declared = &self.original[var];
        if declared.kind == VarKind::LentName {
            return self.begin_loan(var);
        }
        let claim = self.claims.variables.get(&var).cloned();
        let is_location = self.uses.is_location(self.original, var);
        // A lent location must be recorded on arrival, even if its type is a type parameter.
        let may_be_lent = (declared.is_lent() && is_location)
            || matches!(self.original[declared.ty], TyKind::Resource { .. } | TyKind::Param(_));
        let is_tracked = self.is_tracked(declared.ty);
        let matters = claim.is_some() || may_be_lent || self.claims.named.contains(&var);
        if !(matters && (is_tracked || is_location)) {
            return None;
        }
        let mut probe = Probe::at(declared.span);
        let value = is_tracked.then(|| self.show_value(&mut probe, var));
        let cell = is_location.then(|| self.root_of(&mut probe, var));
        let begin = begin.filter(|_| claim.as_ref().is_some_and(|claim| claim.fresh));
        Some(self.emit_in_scope(probe, Check::Bind(Binding { var, value, cell, claim, begin })))
    }

    fn root_of(&mut self, probe: &mut Probe, var: VarId) -> Root {
        if self.uses.is_location(self.original, var) && !is_global(self.original, var) {
            Root::Cell(self.show_cell(probe, var))
        } else {
            Root::Variable(var)
        }
    }

    /// Adds a variable to `roots` as a closure that named it would hold it.
    fn add_variable(&mut self, probe: &mut Probe, roots: &mut Roots, var: VarId) {
        if is_global(self.original, var) {
            roots.globals.push(var);
        } else if self.uses.is_location(self.original, var) {
            let position = self.show_cell(probe, var);
            roots.shown.push(Shown::Cell { position, content: self.original[var].ty });
        } else {
            roots.shown.push(self.show_value(probe, var));
        }
    }

    /// Rewrites the body of `function`, or without one that of a loop, in a scope of its own.
    fn in_scope(
        &mut self,
        function: Option<FnId>,
        rewrite: impl FnOnce(&mut Self) -> ExprId,
    ) -> ExprId {
        let is_call = function.is_some();
        let function = function.or(self.current_function());
        self.scopes.push(Scope { token: None, function });
        let body = rewrite(self);
        let Some(token) = self.scopes.pop().and_then(|scope| scope.token) else { return body };
        let mut probe = Probe::at(self.program[body].span);
        let parent = self.show_token(&mut probe);
        let scope = Some(self.show_var(&mut probe, token));
        let unit = self.unit(probe.span);
        let cell = self.add(ExprKind::NewRef(unit), self.program[token].ty, probe.span);
        let opening = vec![
            self.assign(token, cell),
            self.emit(probe, scope, Check::Open { parent, is_call }),
        ];
        self.block(opening, body)
    }

    fn function(&mut self, id: FnId) {
        let function = &self.original[id];
        let Some(body) = function.body else { return };
        let body = self.in_scope(Some(id), |this| {
            let mut vars: Vec<VarId> = function.params.iter().map(|param| param.var).collect();
            let patterns = function.params.iter().filter_map(|param| param.pattern);
            vars.extend(patterns.flat_map(|pattern| this.original.bound_by(pattern)));
            let mut opening = this.bind_all(vars, None);
            opening.extend(this.entering(id));
            this.visit(body);
            let body = this.leaving(body, false);
            this.block(opening, body)
        });
        self.program[id].body = Some(body);
    }

    fn closure(&mut self, id: ExprId, function: FnId) {
        self.function(function);
        if self.original[function].moves {
            let mentions = self.uses.mentions(function);
            let mut moved =
                Vec::from_iter(mentions.captured.iter().chain(&mentions.globals).copied());
            moved.retain(|&var| self.original[var].function == self.current_function());
            let probes = moved
                .iter()
                .filter_map(|&var| self.probe_move(var, &moved, self.original[id].span));
            let probes = probes.collect();
            self.precede(id, probes);
        }
    }

    fn probe_moved_operand(&mut self, operand: ExprId) -> Option<Stmt> {
        match self.original[self.uncoerced(operand)].kind {
            ExprKind::Var(var) if self.is_tracked(self.original[var].ty) => {
                self.probe_move(var, &[var], self.original[operand].span)
            }
            _ => None,
        }
    }

    /// Makes the probe for a move of `var`. `together` has all the variables that are moved at
    /// once, which may alias each other.
    fn probe_move(&mut self, var: VarId, together: &[VarId], span: Span) -> Option<Stmt> {
        if !self.qualifiers.is_moved(var) {
            return None;
        }
        let (mut probe, mut variable) = (Probe::at(span), Roots::default());
        self.add_variable(&mut probe, &mut variable, var);
        let mut claim = self.claims.variables.get(&var).cloned().unwrap_or_default();
        claim.names.retain(|(name, _)| !together.contains(name));
        Some(self.emit_in_scope(probe, Check::Move { variable, claim }))
    }

    /// The roots for what a running function reaches. They use only names that its code already
    /// mentions, so the probe adds no capture.
    fn state_of(&mut self, probe: &mut Probe, function: FnId) -> Roots {
        let mut roots = Roots { functions: vec![function], ..Roots::default() };
        let mentions = self.uses.mentions(function);
        mentions.captured.iter().for_each(|&var| self.add_variable(probe, &mut roots, var));
        for &local in
            mentions.functions.iter().filter(|&&id| self.original[id].kind == FnKind::Local)
        {
            let value = self.add(ExprKind::Function(local), self.original[local].ty, probe.span);
            roots.shown.push(self.show(probe, value));
        }
        roots
    }

    fn entering(&mut self, id: FnId) -> Option<Stmt> {
        let demands = self.claims.demands.get(&id)?.clone();
        let declared = &self.original[id];
        let mut probe = Probe::at(self.original[declared.params.first()?.var].span);
        let params = declared.params.iter().map(|param| {
            let is_tracked = self.is_tracked(self.original[param.var].ty);
            Roots::of(is_tracked.then(|| self.show_value(&mut probe, param.var)))
        });
        let params = params.collect();
        let function = if demands.separate.is_empty() {
            Roots::default()
        } else {
            self.state_of(&mut probe, id)
        };
        Some(self.emit_in_scope(probe, Check::Enter(Prologue { demands, function, params })))
    }

    /// Wraps a value with which the current function ends, or may end if it is the operand of a `?`.
    fn leaving(&mut self, value: ExprId, is_tried: bool) -> ExprId {
        let Some(id) = self.current_function() else { return value };
        let ty = self.program[value].ty;
        let returned = match &self.original[ty] {
            TyKind::Adt(_, arguments) if is_tried => arguments.get(1).copied().unwrap_or(Ty::UNIT),
            _ => ty,
        };
        let claim = self.claims.results.get(&id).filter(|_| self.is_tracked(returned));
        let separate = self.claims.demands.get(&id).into_iter().flat_map(|it| &it.separate);
        let lent = separate
            .filter(|it| it.lent)
            .map(|it| (self.original[id].params[it.param].var, it.permitted.clone()));
        let lent: Vec<_> = lent.collect();
        if ty == Ty::NEVER || (claim.is_none() && lent.is_empty()) {
            return value;
        }
        let mut probe = Probe::at(self.last_span(value));
        let (evaluate, held) = self.hold(value);
        let shown = self.show_value(&mut probe, held);
        let state = if lent.is_empty() { Roots::default() } else { self.state_of(&mut probe, id) };
        let (result, tried) =
            (claim.map(|claim| (shown, claim.clone())), is_tried.then_some(shown));
        let epilogue =
            Epilogue { function: claims::title(self.original, id), result, tried, state, lent };
        let value = self.read(held, self.program[value].span);
        let statements = vec![evaluate, self.emit_in_scope(probe, Check::Leave(epilogue))];
        self.block(statements, value)
    }
}
