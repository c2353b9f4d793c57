//! Works out which calls run only code that is known where they are written.
//!
//! Only code can touch a variable or a `Ref`. So a call that runs no function value cannot get at a
//! place through the closures that it is given or finds, whatever those reach.

use super::{AdtId, ExprId, ExprKind, FnId, Function, Program, Table, Ty, TyKind};
use crate::library::core::Intrinsic;

/// The most that a call may do, beside using the variables that its code names.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Conduct {
    Inert,
    /// It is inert, but looks through some `Ref`.
    Dereferences,
    /// It may call a function value, or let other code run.
    RunsAnything,
}

/// The conduct of each of the script's functions and closures.
pub struct Inertness(Table<FnId, Conduct>);

impl Inertness {
    pub fn of(program: &Program) -> Inertness {
        let mut conducts = program.functions.map(|_| Conduct::Inert);
        let mut callers = program.functions.map(|_| Vec::new());
        for (id, function) in program.functions.iter().filter(|(_, it)| it.module.is_some()) {
            let mut todo = Vec::from_iter(function.body);
            while let Some(expr) = todo.pop() {
                let mut called = |callee: FnId| callers[callee].push(id);
                let own = match &program[expr].kind {
                    ExprKind::Deref(_) => Conduct::Dereferences,
                    ExprKind::Call { callee, args, .. } => {
                        program.invoked(*callee, args, &mut called)
                    }
                    &ExprKind::HostPlace { getter, setter, .. } => {
                        let mut conduct = |id| program.invoked_by(id, &[], &mut called);
                        conduct(getter).max(conduct(setter))
                    }
                    _ => Conduct::Inert,
                };
                conducts[id] = conducts[id].max(own);
                program[expr].kind.each_child(|child| todo.push(child));
            }
        }
        let mut todo: Vec<FnId> = program.functions.ids().collect();
        while let Some(callee) = todo.pop() {
            for &caller in &callers[callee] {
                if conducts[caller] < conducts[callee] {
                    conducts[caller] = conducts[callee];
                    todo.push(caller);
                }
            }
        }
        Inertness(conducts)
    }

    /// The conduct of a call, and the script's functions and closures that it runs directly.
    pub fn of_call(
        &self,
        program: &Program,
        callee: ExprId,
        args: &[ExprId],
    ) -> (Conduct, Vec<FnId>) {
        let mut invoked = Vec::new();
        let own = program.invoked(callee, args, &mut |function| invoked.push(function));
        (invoked.iter().map(|&function| self.0[function]).fold(own, Conduct::max), invoked)
    }
}

impl Program {
    /// The expression without the conversions that the first pass put around it.
    pub fn unconverted(&self, mut expr: ExprId) -> ExprId {
        while let ExprKind::Coerce(inner) | ExprKind::Instantiate { function: inner, .. } =
            self[expr].kind
        {
            expr = inner;
        }
        expr
    }

    /// Whether some function is given a `Task`.
    pub fn may_pause(&self) -> bool {
        self.vars.values().any(|var| self.is_task(var.ty))
    }

    pub fn is_par(&self, callee: ExprId) -> bool {
        matches!(self[callee].kind, ExprKind::Function(id) if self[id].intrinsic() == Some(Intrinsic::Par))
    }

    /// Visits the script's functions that a call runs, and gives the conduct of the rest of it.
    fn invoked(&self, callee: ExprId, args: &[ExprId], visit: &mut dyn FnMut(FnId)) -> Conduct {
        match self[self.unconverted(callee)].kind {
            ExprKind::Function(id) | ExprKind::Closure(id) => self.invoked_by(id, args, visit),
            ExprKind::Constructor(_) => Conduct::Inert,
            _ => Conduct::RunsAnything,
        }
    }

    fn invoked_by(&self, id: FnId, args: &[ExprId], visit: &mut dyn FnMut(FnId)) -> Conduct {
        let function = &self[id];
        if function.module.is_some() {
            visit(id);
            return Conduct::Inert;
        }
        if lets_others_run(function) {
            return Conduct::RunsAnything;
        }
        let conduct = |(position, param): (usize, &super::Param)| {
            let ty = self[param.var].ty;
            match (&self[self.upper_bound(ty)], args.get(position)) {
                _ if self.is_data(ty) => Conduct::Inert,
                (TyKind::Resource { .. }, _) => Conduct::Inert,
                _ if !function.is_built_in => Conduct::RunsAnything,
                (TyKind::Fn(callback), Some(&arg)) => {
                    self.invoked(arg, &[], visit).max(self.use_by_built_in(callback.result))
                }
                _ => self.use_by_built_in(ty),
            }
        };
        function.params.iter().enumerate().map(conduct).max().unwrap_or(Conduct::Inert)
    }

    /// What a built-in can do with a value of this declared type. It cannot look inside a value of
    /// a type parameter.
    fn use_by_built_in(&self, ty: Ty) -> Conduct {
        let (mut conduct, mut todo) = (Conduct::Inert, vec![ty]);
        while let Some(ty) = todo.pop() {
            let kind = &self[self.upper_bound(ty)];
            match kind {
                TyKind::Fn(_) => return Conduct::RunsAnything,
                TyKind::Adt(AdtId::OPTION | AdtId::RESULT, _) => {}
                // Such a type of the library's is a way to other code, as an `Iter` is.
                TyKind::Adt(..) if !self.is_data(ty) => return Conduct::RunsAnything,
                TyKind::Ref(_) => conduct = Conduct::Dereferences,
                _ => {}
            }
            kind.each_child(|part| todo.push(part));
        }
        conduct
    }
}

/// Whether a function of the library may do more than run the functions that it is given. A fork
/// takes all that its branch reaches, whether or not the branch calls it.
fn lets_others_run(function: &Function) -> bool {
    function.is_reentrant()
        || matches!(function.intrinsic(), Some(Intrinsic::Par | Intrinsic::ParMap))
}
