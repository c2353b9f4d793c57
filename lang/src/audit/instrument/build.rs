//! Makes the nodes that the rewrite adds.

use super::Instrumenter;
use crate::audit::plan::{Check, Shown, Site};
use crate::hir::{
    Expr, ExprId, ExprKind, Holds, Pattern, PatternKind, Stmt, Ty, TyKind, Var, VarId, VarKind,
};
use crate::source::Span;

/// A probe whose arguments are being gathered.
pub(super) struct Probe {
    pub span: Span,
    args: Vec<ExprId>,
}

impl Probe {
    pub fn at(span: Span) -> Probe {
        Probe { span, args: Vec::new() }
    }

    fn push(&mut self, arg: ExprId) -> usize {
        self.args.push(arg);
        self.args.len() - 1
    }
}

impl Instrumenter<'_> {
    pub(super) fn add(&mut self, kind: ExprKind, ty: Ty, span: Span) -> ExprId {
        self.program.exprs.push(Expr { kind, ty, span })
    }

    pub(super) fn unit(&mut self, span: Span) -> ExprId {
        self.add(ExprKind::Tuple(Vec::new()), Ty::UNIT, span)
    }

    pub(super) fn read(&mut self, var: VarId, span: Span) -> ExprId {
        self.add(ExprKind::Var(var), self.program[var].ty, span)
    }

    fn new_var(&mut self, ty: Ty, span: Span) -> VarId {
        let (name, kind, function) = ("_".into(), VarKind::Local, self.current_function());
        self.program.vars.push(Var {
            name,
            span,
            ty,
            kind,
            mutable: false,
            public: false,
            function,
        })
    }

    pub(super) fn assign(&mut self, var: VarId, value: ExprId) -> Stmt {
        let Var { ty, span, .. } = self.program[var];
        let pattern = Pattern { kind: PatternKind::Bind { var, inner: None }, ty, span };
        let pattern = self.program.patterns.push(pattern);
        Stmt::Let { pattern, written: None, value, otherwise: None, span }
    }

    /// Makes a statement that puts the value in a new variable, and returns both.
    pub(super) fn hold(&mut self, value: ExprId) -> (Stmt, VarId) {
        let var = self.new_var(self.program[value].ty, self.program[value].span);
        (self.assign(var, value), var)
    }

    pub(super) fn block(&mut self, statements: Vec<Stmt>, tail: ExprId) -> ExprId {
        if statements.is_empty() {
            return tail;
        }
        let Expr { ty, span, .. } = self.program[tail];
        self.add(ExprKind::Block { statements, tail: Some(tail) }, ty, span)
    }

    /// Makes the statements run before the expression `id`, which must not be a loop.
    pub(super) fn precede(&mut self, id: ExprId, statements: Vec<Stmt>) {
        if !statements.is_empty() {
            let tail = Some(self.program.exprs.push(self.program[id].clone()));
            self.program[id].kind = ExprKind::Block { statements, tail };
        }
    }

    /// An expression of the original program, without the coercions around it.
    pub(super) fn uncoerced(&self, mut id: ExprId) -> ExprId {
        while let ExprKind::Coerce(inner) | ExprKind::Instantiate { function: inner, .. } =
            self.original[id].kind
        {
            id = inner;
        }
        id
    }

    /// The span of the expression that gives a block its value.
    pub(super) fn last_span(&self, mut id: ExprId) -> Span {
        while let ExprKind::Block { tail: Some(tail), .. } = self.program[id].kind {
            id = tail;
        }
        self.program[id].span
    }

    pub(super) fn show(&mut self, probe: &mut Probe, value: ExprId) -> Shown {
        Shown::Value { position: probe.push(value), ty: self.program[value].ty }
    }

    pub(super) fn show_value(&mut self, probe: &mut Probe, var: VarId) -> Shown {
        Shown::Value { position: self.show_var(probe, var), ty: self.program[var].ty }
    }

    pub(super) fn show_var(&mut self, probe: &mut Probe, var: VarId) -> usize {
        probe.push(self.read(var, probe.span))
    }

    pub(super) fn show_cell(&mut self, probe: &mut Probe, var: VarId) -> usize {
        let place = self.read(var, probe.span);
        probe.push(self.add(ExprKind::Lend(place), self.program[var].ty, probe.span))
    }

    /// Passes the token of the innermost scope to the probe, unless that scope is the top level.
    pub(super) fn show_token(&mut self, probe: &mut Probe) -> Option<usize> {
        let token = self.scopes.last()?.token.unwrap_or_else(|| {
            let ty = self.program.types.intern(TyKind::Ref(Ty::UNIT));
            self.program.types.set_holds(ty, Holds { tracked: true, ..Holds::default() });
            self.new_var(ty, probe.span)
        });
        self.scopes.last_mut()?.token = Some(token);
        Some(self.show_var(probe, token))
    }

    pub(super) fn next_probe(&self) -> u32 {
        self.sites.len() as u32
    }

    pub(super) fn emit(&mut self, probe: Probe, scope: Option<usize>, check: Check) -> Stmt {
        let id = self.next_probe();
        self.sites.push(Site { scope, check });
        Stmt::Expr(self.add(ExprKind::Probe { id, args: probe.args }, Ty::UNIT, probe.span))
    }

    pub(super) fn emit_in_scope(&mut self, mut probe: Probe, check: Check) -> Stmt {
        let scope = self.show_token(&mut probe);
        self.emit(probe, scope, check)
    }
}
