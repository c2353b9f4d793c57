//! Works out which capabilities an entry point can reach, and whether only through a view.
//!
//! A function can access only what it names. So this is a graph search that follows the names in
//! each function's code, and notes which of them are used only as views. From a variable, it
//! follows the variable's qualifier.

use foldhash::{HashMap, HashSet};

use super::Qualifiers;
use super::facts::{Access, EntryPoint};
use super::names::{Kind, NameId};
use super::schedule::{Unit, units};
use crate::hir::{ExprId, ExprKind, Program, Ty, TyKind, VarId, VarKind};
use crate::library::{Role, Shortcut};

/// A name, and whether the path to it has passed through a view.
type Step = (NameId, bool);

impl Qualifiers {
    /// The `needs` and parameters that hold a resource and that an entry point can reach.
    pub fn access(&self, program: &Program, entry: EntryPoint) -> Vec<Access> {
        let mut todo: Vec<Step> = Vec::new();
        match entry {
            EntryPoint::Function(function) => todo.push((self.names.of_function(function), false)),
            EntryPoint::Handlers => todo.push((NameId::HOST, false)),
            EntryPoint::TopLevel => {
                for unit in
                    units(program).into_iter().filter(|unit| matches!(unit, Unit::Statement(_)))
                {
                    self.names_used_by(program, unit, &mut todo);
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
                    self.names_used_by(program, Unit::Function(function), &mut todo);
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
        access
    }

    fn names_used_by(&self, program: &Program, unit: Unit<'_>, steps: &mut Vec<Step>) {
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
            ExprKind::Function(function) if program[function].is_reentrant() => {
                steps.push((NameId::HOST, false))
            }
            _ => {}
        });
    }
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
