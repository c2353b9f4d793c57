//! Puts probes around the calls that lend a place, and the calls of library functions that demand
//! separate arguments.
//!
//! The operands are evaluated in order into new variables, so that a probe can see all of them
//! before the call accesses any place.

use super::Instrumenter;
use super::build::Probe;
use crate::audit::changes::Changes;
use crate::audit::plan::{Call, Callee, Check, Place, Root, Roots, Side};
use crate::audit::touch::{diverge, fixed_variable, may_touch, route};
use crate::audit::uses::{intrinsic, is_variable, runs_no_script};
use crate::hir::{ExprId, ExprKind, FnId, FnKind, Mode, Stmt, Ty, TyKind, VarId};
use crate::library::HostKind;
use crate::library::core::Intrinsic;

impl Instrumenter<'_> {
    pub(super) fn call(&mut self, id: ExprId) {
        let expr = &self.original[id];
        let ExprKind::Call { callee, type_args, args } = &expr.kind else { return };
        let declared = match self.original[*callee].kind {
            ExprKind::Function(function) if self.original[function].kind != FnKind::Local => {
                Some(function)
            }
            _ => None,
        };
        let readers = declared.and_then(|function| self.readers(id, function, args));
        let ends = [callee].into_iter().chain(args).any(|&it| self.original[it].ty == Ty::NEVER);
        let is_probed = !ends && readers.is_none() && self.needs_probe(declared, args);
        let may_lend = !ends && expr.ty != Ty::NEVER && self.may_lend(declared, *callee);

        expr.kind.each_child(|child| self.visit(child));
        let (mut callee, mut args) = (*callee, self.probe_moved_arguments(*callee, args));
        let mut statements = Vec::from_iter(readers);
        if is_probed {
            self.probe_call(id, declared, &mut callee, &mut args, &mut statements);
        }
        self.program[id].kind = ExprKind::Call { callee, type_args: type_args.clone(), args };
        if may_lend { self.test_for_escape(id, statements) } else { self.precede(id, statements) }
    }

    /// Runs `statements` before the expression, and tests afterwards that it has kept no loan.
    pub(super) fn test_for_escape(&mut self, id: ExprId, mut statements: Vec<Stmt>) {
        let expr = &self.original[id];
        let (probe, begin) = self.begin(expr.span);
        let call = self.program.exprs.push(self.program[id].clone());
        let (call, result) = self.hold(call);
        // Passing the result to the probe keeps it live, even if the script drops it at once.
        let mut after = Probe::at(expr.span);
        self.show_var(&mut after, result);
        let returned = self.emit_in_scope(after, Check::Returned { begin });
        statements.extend([probe, call, returned]);
        let tail = Some(self.read(result, expr.span));
        self.program[id].kind = ExprKind::Block { statements, tail };
    }

    fn params_of(&self, function: Ty) -> &[(Mode, Ty)] {
        match &self.original[self.original.upper_bound(function)] {
            TyKind::Fn(function) => &function.params,
            _ => &[],
        }
    }

    /// The arguments, with a probe before each variable that a `move` parameter takes.
    fn probe_moved_arguments(&mut self, callee: ExprId, args: &[ExprId]) -> Vec<ExprId> {
        let params = self.params_of(self.original[callee].ty).to_vec();
        let mut args = args.to_vec();
        for (arg, _) in args.iter_mut().zip(params).filter(|(_, (mode, _))| *mode == Mode::Move) {
            if let Some(probe) = self.probe_moved_operand(*arg) {
                let given = &self.original[*arg];
                let moved = self.add(ExprKind::Move(*arg), given.ty, given.span);
                *arg = self.block(vec![probe], moved);
            }
        }
        args
    }

    /// Whether the call may create a lent location: by lending to a callback, or because a closure
    /// captures a `&mut` parameter.
    fn may_lend(&self, declared: Option<FnId>, callee: ExprId) -> bool {
        let params = self.params_of(self.original[callee].ty);
        let Some(function) = declared.map(|function| &self.original[function]) else {
            return params.iter().any(|&(mode, _)| mode == Mode::Lent);
        };
        let mut vars = function.params.iter().map(|param| param.var);
        if function.module.is_some() {
            return vars.any(|var| {
                self.original[var].is_lent() && self.uses.is_location(self.original, var)
            });
        }
        let mut given = vars.flat_map(|var| self.params_of(self.original[var].ty));
        given.any(|&(mode, ty)| {
            mode == Mode::Lent || matches!(self.original[ty], TyKind::Resource { .. })
        })
    }

    fn needs_probe(&self, declared: Option<FnId>, args: &[ExprId]) -> bool {
        let roots: Vec<Option<VarId>> =
            args.iter().filter_map(|&arg| self.lent_variable(arg)).collect();
        let is_reachable =
            |root: &Option<VarId>| root.is_none_or(|var| self.uses.is_location(self.original, var));
        let may_repeat = (1..roots.len()).any(|next| roots[..next].contains(&roots[next]));
        let runs_script = !declared.is_some_and(|id| runs_no_script(self.original, id));
        let tracked = args.iter().filter(|&&arg| self.is_tracked(self.original[arg].ty)).count();
        let demands = declared
            .map_or(self.claims.library_is_passed, |id| self.claims.library.contains_key(&id));
        may_repeat || (runs_script && roots.iter().any(is_reachable)) || (demands && tracked > 0)
    }

    /// For a `&mut` argument, the variable at its root, or `Some(None)` if the root is a `Ref` or a
    /// resource.
    fn lent_variable(&self, arg: ExprId) -> Option<Option<VarId>> {
        let ExprKind::Lend(mut place) = self.original[arg].kind else { return None };
        loop {
            match self.original[place].kind {
                ExprKind::Field { base, .. } | ExprKind::Index { base, .. } => place = base,
                ExprKind::Var(var) => return Some(Some(var)),
                _ => return Some(None),
            }
        }
    }

    fn probe_call(
        &mut self,
        id: ExprId,
        declared: Option<FnId>,
        callee: &mut ExprId,
        args: &mut [ExprId],
        statements: &mut Vec<Stmt>,
    ) {
        let mut probe = Probe::at(self.original[id].span);
        let target = declared.map(Callee::Declared).unwrap_or_else(|| {
            let held = self.hoist(callee, statements);
            Callee::Value(self.show_value(&mut probe, held))
        });
        let mut call = Call { callee: target, args: Vec::new(), places: Vec::new() };
        for (position, arg) in args.iter_mut().enumerate() {
            let is_tracked = self.is_tracked(self.program[*arg].ty);
            let value = match self.program[*arg].kind {
                ExprKind::Lend(place) => {
                    let (copy, root) = self.hoist_place(place, &mut probe, statements);
                    call.places.extend(self.place(id, position, place, root));
                    copy
                }
                _ => {
                    let held = self.hoist(arg, statements);
                    self.read(held, probe.span)
                }
            };
            call.args.push(Roots::of(is_tracked.then(|| self.show(&mut probe, value))));
        }
        statements.push(self.emit(probe, None, Check::Call(call)));
    }

    /// Evaluates an operand into a new variable, and replaces the operand by a read of that
    /// variable. One that cannot change serves as it is.
    fn hoist(&mut self, operand: &mut ExprId, statements: &mut Vec<Stmt>) -> VarId {
        let held = fixed_variable(self.program, *operand).unwrap_or_else(|| {
            let (statement, held) = self.hold(*operand);
            statements.push(statement);
            held
        });
        *operand = self.read(held, self.program[*operand].span);
        held
    }

    /// Hoists the operands of a place. Returns an expression that reads the place, and its root.
    pub(super) fn hoist_place(
        &mut self,
        place: ExprId,
        probe: &mut Probe,
        statements: &mut Vec<Stmt>,
    ) -> (ExprId, Option<Root>) {
        let mut copy = self.program[place].clone();
        let root = crate::stack::grow(|| match &mut copy.kind {
            ExprKind::Var(var) => Some(self.root_of(probe, *var)),
            ExprKind::Deref(cell) => {
                let held = self.hoist(cell, statements);
                self.program[place].kind = ExprKind::Deref(self.read(held, copy.span));
                Some(Root::Cell(self.show_var(probe, held)))
            }
            ExprKind::HostPlace { receiver, key, .. } => {
                let held = self.hoist(receiver, statements);
                key.iter_mut().for_each(|key| _ = self.hoist(key, statements));
                self.program[place].kind = copy.kind.clone();
                Some(Root::Resource(self.show_var(probe, held)))
            }
            ExprKind::Field { base, .. } => {
                let root;
                (*base, root) = self.hoist_place(*base, probe, statements);
                root
            }
            ExprKind::Index { base, index } => {
                let (original, root) = (*base, self.hoist_place(*base, probe, statements));
                let held = self.hoist(index, statements);
                let index = self.read(held, copy.span);
                self.program[place].kind = ExprKind::Index { base: original, index };
                *base = root.0;
                root.1
            }
            _ => None,
        });
        (self.program.exprs.push(copy), root)
    }

    fn place(&self, call: ExprId, arg: usize, place: ExprId, root: Option<Root>) -> Option<Place> {
        let (original, (start, turns)) = (self.original, route(self.original, place));
        let ExprKind::Call { args, .. } = &original[call].kind else { return None };
        let is_beside = |&earlier: &usize| matches!(original[args[earlier]].kind, ExprKind::Lend(it) if diverge(&route(original, it).1, &turns));
        let (beside, root_expr) = ((0..arg).filter(is_beside).collect(), &original[start]);
        let is_untouched = match root_expr.kind {
            ExprKind::Deref(_) if self.qualifiers.is_cell_in_web(start) => true,
            ExprKind::Var(var) => !may_touch(original, call, Some(var)),
            ExprKind::Deref(_) => !may_touch(original, call, None),
            _ => false,
        };
        let may_hold_itself =
            matches!(root_expr.kind, ExprKind::Deref(_)) && self.may_hold_anything(root_expr.ty);
        let functions =
            std::iter::successors(self.current_function(), |&id| self.original[id].parent);
        let mut params = functions.flat_map(|id| &self.original[id].params);
        let may_be_given = params.any(|param| self.may_hold_anything(self.original[param.var].ty));
        Some(Place { arg, root: root?, may_hold_itself, may_be_given, is_untouched, beside })
    }

    /// Whether the type hides what its values hold, as a function's or a struct's does.
    pub(super) fn may_hold_anything(&self, ty: Ty) -> bool {
        let mut pending = vec![ty];
        while let Some(ty) = pending.pop() {
            match &self.original[ty] {
                _ if !self.is_tracked(ty) => {}
                TyKind::Fn(_) | TyKind::Top | TyKind::Param(_) => return true,
                TyKind::Adt(adt, _) if self.original[*adt].module.is_some() => return true,
                kind => kind.each_child(|part| pending.push(part)),
            }
        }
        false
    }

    /// The probe for a `par` or a `par_map` whose functions may share what they only read.
    fn readers(&mut self, call: ExprId, function: FnId, args: &[ExprId]) -> Option<Stmt> {
        let intrinsic = intrinsic(self.original, function)?;
        let mut probe = Probe::at(self.original[call].span);
        let kinds: Vec<_> =
            args.iter().map(|&arg| &self.original[self.uncoerced(arg)].kind).collect();
        let check = match (intrinsic, &kinds[..]) {
            (Intrinsic::Par, &[&ExprKind::Closure(left), &ExprKind::Closure(right)]) => {
                Check::Par([left, right].map(|side| self.side(&mut probe, side)))
            }
            (Intrinsic::ParMap, &[_, &(ExprKind::Closure(each) | ExprKind::Function(each))]) => {
                Check::ParMap(self.side(&mut probe, each).writes)
            }
            _ => return None,
        };
        Some(self.emit(probe, None, check))
    }

    fn side(&mut self, probe: &mut Probe, function: FnId) -> Side {
        let mut side = Side { reads: Roots::default(), writes: Roots::default() };
        let captured = self.uses.all_captured(self.original, function);
        let changes = Changes::of(self.original, function);
        for &var in captured.iter().chain(self.uses.all_globals(function)) {
            let only_reads = self.is_shared_view(var) || !changes.contains(&var);
            let roots = if only_reads { &mut side.reads } else { &mut side.writes };
            self.add_variable(probe, roots, var);
        }
        side.writes.has_handlers = self.uses.runs_handlers(self.original, function);
        side
    }

    fn is_shared_view(&self, var: VarId) -> bool {
        let TyKind::Resource { id, view: true } =
            self.original[self.original.upper_bound(self.original[var].ty)]
        else {
            return false;
        };
        self.original[id].kind == HostKind::Resource { sync: true }
            && !is_variable(self.original, var)
    }
}
