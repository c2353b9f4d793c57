//! Works out which capabilities an entry point can reach, and whether only through a view.
//!
//! A function can access only what it names. So this is a graph search that follows the names in
//! each function's code, and notes which of them are used only as views. From a variable, it
//! follows the variable's qualifier.

use foldhash::{HashMap, HashSet};

use super::Qualifiers;
use super::facts::{Access, EntryPoint, Way};
use super::names::{Kind, NameId};
use super::schedule::{Unit, units};
use crate::hir::{
    Expr, ExprId, ExprKind, FnId, FnKind, Function, Holding, Program, Ty, TyKind, VarId, VarKind,
};
use crate::library::{Role, Shortcut};

/// A name, and whether the path to it has passed through a view.
type Step = (NameId, bool);

impl Qualifiers {
    /// The `needs` and parameters that hold a resource and that an entry point can reach.
    pub fn access(&self, program: &Program, entry: EntryPoint) -> Vec<Access> {
        self.way(program, entry).access
    }

    /// As [`Qualifiers::access`], with what the entry point reaches through links.
    pub fn way(&self, program: &Program, entry: EntryPoint) -> Way {
        let (mut todo, mut linked): (Vec<Step>, _) = (Vec::new(), Vec::new());
        match entry {
            EntryPoint::Function(function) => todo.push((self.names.of_function(function), false)),
            EntryPoint::Handlers => todo.push((NameId::HOST, false)),
            EntryPoint::TopLevel => {
                for unit in
                    units(program).into_iter().filter(|unit| matches!(unit, Unit::Statement(_)))
                {
                    self.names_used_by(program, unit, &mut todo, &mut linked);
                }
            }
        }
        let is_granted = |var: VarId| match program[var].kind {
            VarKind::Needs => true,
            VarKind::Param(_) => program[var]
                .function
                .is_some_and(|function| entry == EntryPoint::Function(function)),
            _ => false,
        };
        let mut seen = HashSet::default();
        let mut view_only: HashMap<VarId, bool> = HashMap::default();
        while let Some((name, mut through_view)) = todo.pop() {
            if !seen.insert((name, through_view)) {
                continue;
            }
            match self.names[name].kind {
                Kind::Function(function) if !through_view => {
                    self.names_used_by(program, Unit::Function(function), &mut todo, &mut linked);
                    continue;
                }
                Kind::Variable(var)
                | Kind::Cell(var)
                | Kind::Content(var)
                | Kind::Parameter(var) => {
                    through_view |= holds_only_views(program, program[var].ty);
                    if is_granted(var) && program.types.holds(program[var].ty).resource {
                        *view_only.entry(var).or_insert(true) &= through_view;
                    }
                }
                _ => {}
            }
            todo.extend(self.names[name].reaches().map(|next| (next, through_view)));
        }
        let mut access: Vec<Access> =
            view_only.into_iter().map(|(var, view_only)| Access { var, view_only }).collect();
        access.sort_by_key(|access| access.var);
        let runs_handlers = seen.iter().any(|step| step.0 == NameId::HOST);
        // A script that hands the host no function has no handlers, whatever its closures call.
        let declarations = || program.functions.values().filter_map(|it| it.declaration.as_ref());
        let has_handlers = || declarations().any(|it| it.signature().contains("*host"));
        if runs_handlers && (entry != EntryPoint::Handlers || has_handlers()) {
            linked.extend(linked_by_values(program));
        }
        Way { access, linked: holdings(program, linked), runs_handlers }
    }

    /// What any function value of the script may reach through links.
    pub fn linked_by_values(&self, program: &Program) -> Vec<Holding> {
        holdings(program, linked_by_values(program))
    }

    fn names_used_by(
        &self,
        program: &Program,
        unit: Unit<'_>,
        steps: &mut Vec<Step>,
        linked: &mut Vec<FnId>,
    ) {
        let mut viewed = HashSet::default();
        unit.each_expr(program, |expr| match program[expr].kind {
            ExprKind::Coerce(inner) if holds_only_views(program, program[expr].ty) => {
                viewed.extend([inner])
            }
            ExprKind::Field { base, .. } | ExprKind::Index { base, .. }
                if viewed.contains(&expr) =>
            {
                viewed.extend([base])
            }
            ExprKind::Call { callee, ref args, .. }
                if only_views_receiver(program, callee, expr, viewed.contains(&expr)) =>
            {
                viewed.extend(args.first())
            }
            // A local can only hold what the unit obtained through another name, and that name is
            // counted where it is used.
            ExprKind::Var(var) if program[var].kind != VarKind::Local => {
                steps.push((NameId::of_var(var), viewed.contains(&expr)))
            }
            ExprKind::Function(function) if program[function].module.is_some() => {
                steps.push((self.names.of_function(function), false))
            }
            ExprKind::Function(function) if let Some((_, offered)) = program.offered(function) => {
                linked.push(function);
                steps.extend(offered.runs_handlers.then_some((NameId::HOST, false)));
            }
            ExprKind::Function(function) if program[function].is_reentrant() => {
                steps.push((NameId::HOST, false))
            }
            _ => {}
        });
    }
}

/// The linked functions that a function value may call: those that a closure or a local function
/// names, and those that are used as values themselves. No qualifier tells them apart.
fn linked_by_values(program: &Program) -> Vec<FnId> {
    if program.links.is_empty() {
        return Vec::new();
    }
    let callee = |expr: &Expr| {
        if let ExprKind::Call { callee, .. } = expr.kind { Some(callee) } else { None }
    };
    let called: HashSet<ExprId> = program.exprs.values().filter_map(callee).collect();
    let mut uses: Vec<ExprId> = program.exprs.ids().filter(|it| !called.contains(it)).collect();
    let is_value = |it: &&Function| matches!(it.kind, FnKind::Closure | FnKind::Local);
    let mut todo: Vec<ExprId> =
        program.functions.values().filter(is_value).filter_map(|it| it.body).collect();
    while let Some(expr) = todo.pop() {
        uses.push(expr);
        program[expr].kind.each_child(|child| todo.push(child));
    }
    let named = |expr: ExprId| {
        if let ExprKind::Function(id) = program[expr].kind { Some(id) } else { None }
    };
    uses.into_iter().filter_map(named).filter(|&id| program.offered(id).is_some()).collect()
}

/// The links of these functions, and all that they lead to.
fn holdings(program: &Program, mut linked: Vec<FnId>) -> Vec<Holding> {
    linked.sort();
    linked.dedup();
    let mut all = Vec::new();
    for (link, offered) in linked.into_iter().filter_map(|id| program.offered(id)) {
        let (name, type_text) = (link.name.clone(), "mod".to_owned());
        all.push(Holding { holder: None, name, type_text, view_only: false });
        all.extend(offered.reaches.iter().map(|held| Holding {
            holder: held.holder.clone().or(Some(link.name.clone())),
            ..held.clone()
        }));
    }
    // Of two ways to one capability, the one that may change it sorts first.
    all.sort();
    all.dedup_by(|later, first| (&later.holder, &later.name) == (&first.holder, &first.name));
    all
}

/// Whether a call changes nothing through its first argument, although it does not take a view.
fn only_views_receiver(program: &Program, callee: ExprId, call: ExprId, is_viewed: bool) -> bool {
    let ExprKind::Function(function) = program[callee].kind else { return false };
    let Some(declaration) = &program[function].declaration else { return false };
    match Shortcut::of(declaration) {
        Some(shortcut) => !shortcut.changes() && program.is_data(program[call].ty),
        // The getter of a part has no effects. A definitions file does not mark one, so this goes by
        // the signature that it has.
        None => {
            is_viewed
                && matches!(declaration.role, Role::Get(_))
                && declaration.signature().contains("^self")
        }
    }
}

/// Whether every tracked part of a value of this type is a view.
fn holds_only_views(program: &Program, ty: Ty) -> bool {
    let mut seen = HashSet::default();
    let mut todo = vec![ty];
    while let Some(ty) = todo.pop() {
        match &program[ty] {
            _ if program.is_data(ty) || !seen.insert(ty) => {}
            TyKind::Resource { view: false, .. }
            | TyKind::Fn(_)
            | TyKind::Top
            | TyKind::Param(_) => return false,
            TyKind::Adt(adt, args) => {
                let fields =
                    program[*adt].variants.iter().flat_map(|&variant| &program[variant].fields);
                todo.extend(
                    fields
                        .map(|field| field.ty)
                        .filter(|&ty| !matches!(program[ty], TyKind::Param(_))),
                );
                todo.extend(args);
            }
            kind => kind.each_child(|child| todo.push(child)),
        }
    }
    true
}
