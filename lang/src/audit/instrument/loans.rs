//! Puts probes at the uses of the variables that names borrow from, and around each split call.

use foldhash::HashSet;

use super::Instrumenter;
use super::build::Probe;
use crate::audit::loans::Spot;
use crate::audit::plan::{Check, Roots};
use crate::audit::touch::{may_touch, route};
use crate::audit::uses::{Uses, is_global};
use crate::hir::{ExprId, ExprKind, Program, Stmt, Ty, VarId, VarKind};

/// The variables that a lent name lies in. A local that no closure shares is left out, since nothing
/// tells it from the same local of a recursive call.
pub(super) fn borrowed_variables(program: &Program, uses: &Uses) -> HashSet<VarId> {
    let roots = program.lent_names.names.values().map(|name| route(program, name.place).0);
    let watched = roots.filter_map(|root| match program[root].kind {
        ExprKind::Var(var) if is_global(program, var) || uses.is_location(program, var) => {
            Some(var)
        }
        _ => None,
    });
    watched.collect()
}

impl Instrumenter<'_> {
    fn spot(&mut self, probe: &mut Probe, place: ExprId) -> Option<Spot> {
        let (root, turns) = route(self.original, place);
        match self.original[root].kind {
            ExprKind::Var(var) if self.borrowed.contains(&var) => {
                Some(Spot { root: self.root_of(probe, var), turns })
            }
            _ => None,
        }
    }

    pub(super) fn begin_loan(&mut self, name: VarId) -> Option<Stmt> {
        let mut probe = Probe::at(self.original[name].span);
        let place = self.spot(&mut probe, self.original.lent_names.names.get(&name)?.place)?;
        Some(self.emit(probe, None, Check::Borrow { name, place }))
    }

    /// Whether the expression is a place in a variable that some name borrows from.
    pub(super) fn is_watched(&self, expr: ExprId) -> bool {
        !self.borrowed.is_empty()
            && matches!(self.original[route(self.original, expr).0].kind, ExprKind::Var(var) if self.borrowed.contains(&var))
    }

    /// Rewrites the indexes of such a place, except those of a lent name, which no text stands for.
    pub(super) fn visit_indexes(&mut self, mut place: ExprId) {
        while let ExprKind::Field { base, .. } | ExprKind::Index { base, .. } =
            self.original[place].kind
        {
            if let ExprKind::Index { index, .. } = self.original[place].kind
                && !self.original[index].span.range().is_empty()
            {
                self.visit(index);
            }
            place = base;
        }
    }

    /// Adds a probe after the expression for each watched place that it reads, assigns or lends.
    pub(super) fn watch(&mut self, id: ExprId) {
        let (original, expr) = (self.original, &self.original[id]);
        let mut places = Vec::new();
        match expr.kind {
            _ if expr.ty == Ty::NEVER => {}
            ExprKind::Assign { place, .. } => places.push(place),
            ExprKind::Var(_) | ExprKind::Field { .. } | ExprKind::Index { .. } => places.push(id),
            ref kind => kind.each_child(|child| {
                if let ExprKind::Lend(place) = original[child].kind {
                    places.push(place);
                }
            }),
        }
        let touch = |place: ExprId| {
            let mut probe = Probe::at(original[place].span);
            let through = original.lent_name_at(route(original, place).0);
            let place = self.spot(&mut probe, place)?;
            Some(self.emit(probe, None, Check::Touch { place, through }))
        };
        let probes: Vec<Stmt> = places.into_iter().filter_map(touch).collect();
        if !probes.is_empty() {
            let value = self.program.exprs.push(self.program[id].clone());
            let (evaluate, held) = self.hold(value);
            let (statements, tail) =
                ([vec![evaluate], probes].concat(), Some(self.read(held, expr.span)));
            self.program[id].kind = ExprKind::Block { statements, tail };
        }
    }

    pub(super) fn split(&mut self, id: ExprId, parts: &[(VarId, ExprId)], call: ExprId) {
        let before = self.probe_split(parts, call);
        let bindings = self.bind_all(parts.iter().map(|part| part.0).collect(), None);
        self.visit(call);
        self.end(parts.iter().map(|part| part.0).collect());
        let call = self.block(bindings, call);
        self.program[id].kind = ExprKind::Split { parts: parts.to_vec(), call };
        match self.original[id].ty {
            Ty::NEVER => self.precede(id, Vec::from_iter(before)),
            _ => self.test_for_escape(id, Vec::from_iter(before)),
        }
    }

    fn probe_split(&mut self, parts: &[(VarId, ExprId)], call: ExprId) -> Option<Stmt> {
        let (original, mut probe) = (self.original, Probe::at(self.original[call].span));
        let (mut roots, mut operands) = (Vec::new(), Roots::default());
        for &(_, part) in parts {
            let ExprKind::Lend(place) = original[part].kind else { continue };
            let (copy, root) = self.hoist_place(place, &mut probe, &mut Vec::new());
            let root_expr = &original[route(original, place).0];
            let is_tested = match root_expr.kind {
                ExprKind::Var(var) => may_touch(original, call, Some(var)),
                // A `Ref` that its own content reaches is left to the machine.
                ExprKind::Deref(_) => {
                    !self.may_hold_anything(root_expr.ty) && may_touch(original, call, None)
                }
                _ => true,
            };
            roots.extend(root.filter(|_| is_tested));
            operands
                .shown
                .extend(self.is_tracked(original[place].ty).then(|| self.show(&mut probe, copy)));
        }
        original[call].kind.each_child(|operand| {
            let vars = match original[self.uncoerced(operand)].kind {
                ExprKind::Var(var) if self.is_tracked(original[var].ty) => [var].into(),
                ExprKind::Function(it) | ExprKind::Closure(it) => {
                    operands.functions.push(it);
                    self.uses.all_captured(original, it)
                }
                _ => return,
            };
            let is_own = |var: VarId| {
                original[var].kind == VarKind::LentPart && parts.iter().any(|it| it.0 == var)
            };
            for var in vars.into_iter().filter(|&var| !is_own(var)) {
                self.add_variable(&mut probe, &mut operands, var);
            }
        });
        (!roots.is_empty()).then(|| self.emit(probe, None, Check::Split { roots, operands }))
    }
}
