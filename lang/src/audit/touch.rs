//! Works out whether a call's code can use a place, and which places lie apart.
//!
//! The checker decides both too. The audit does so again, so that it does not depend on that code.

use foldhash::HashSet;

use crate::hir::{AdtId, ExprId, ExprKind, FnId, Program, Ty, TyKind, VarId};

/// One step from the root of a place inwards.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Turn {
    Field(u32),
    /// An element, with the variable that gives its index if that cannot change.
    Element(Option<VarId>),
}

/// The root of a place, and the way from there.
pub(super) fn route(program: &Program, mut place: ExprId) -> (ExprId, Vec<Turn>) {
    let mut turns = Vec::new();
    while let ExprKind::Field { base, .. } | ExprKind::Index { base, .. } = program[place].kind {
        turns.push(match program[place].kind {
            ExprKind::Field { index, .. } => Turn::Field(index),
            ExprKind::Index { index, .. } => Turn::Element(fixed_variable(program, index)),
            _ => unreachable!("it is a field or an element"),
        });
        place = base;
    }
    turns.reverse();
    (place, turns)
}

pub(super) fn fixed_variable(program: &Program, expr: ExprId) -> Option<VarId> {
    match program[expr].kind {
        ExprKind::Var(var) if !super::uses::is_variable(program, var) => Some(var),
        _ => None,
    }
}

/// Whether two routes from one root run together, and then lead to different fields.
pub(super) fn diverge(first: &[Turn], second: &[Turn]) -> bool {
    let mut turns =
        first.iter().zip(second).skip_while(|(a, b)| a == b && **a != Turn::Element(None));
    matches!(turns.next(), Some((Turn::Field(_), Turn::Field(_))))
}

/// Whether the code of a call may use the variable, or without one, any `Ref`.
pub(super) fn may_touch(program: &Program, call: ExprId, variable: Option<VarId>) -> bool {
    let (mut code, mut seen) = (Vec::new(), HashSet::default());
    let mut run = |call: ExprId, code: &mut Vec<ExprId>| {
        let known = functions_run(program, call)?;
        code.extend(
            known.into_iter().filter(|&it| seen.insert(it)).flat_map(|it| program[it].body),
        );
        Some(())
    };
    if run(call, &mut code).is_none() {
        return true;
    }
    while let Some(expr) = code.pop() {
        match program[expr].kind {
            ExprKind::Var(var) if variable == Some(var) => return true,
            ExprKind::Deref(_) if variable.is_none() => return true,
            ExprKind::Call { .. } if run(expr, &mut code).is_none() => return true,
            ref kind => kind.each_child(|child| code.push(child)),
        }
    }
    false
}

/// The script's functions that a call runs directly, or `None` if it may run others.
fn functions_run(program: &Program, call: ExprId) -> Option<Vec<FnId>> {
    let ExprKind::Call { callee, args, .. } = &program[call].kind else { return None };
    let (mut todo, mut found) = (vec![(*callee, &args[..])], Vec::new());
    while let Some((function, args)) = todo.pop() {
        let id = match program[program.unconverted(function)].kind {
            ExprKind::Function(id) | ExprKind::Closure(id) => id,
            ExprKind::Constructor(_) => continue,
            _ => return None,
        };
        if program[id].module.is_some() {
            found.push(id);
            continue;
        }
        if program[id].is_reentrant() {
            return None;
        }
        for (position, param) in program[id].params.iter().enumerate() {
            match &program[program.upper_bound(program[param.var].ty)] {
                TyKind::Fn(it) if !holds_code(program, it.result) => {
                    todo.push((*args.get(position)?, &[]))
                }
                _ if holds_code(program, program[param.var].ty) => return None,
                _ => {}
            }
        }
    }
    Some(found)
}

fn holds_code(program: &Program, ty: Ty) -> bool {
    let ty = program.upper_bound(ty);
    let mut found = match program[ty] {
        TyKind::Adt(adt, _) => {
            ![AdtId::OPTION, AdtId::RESULT].contains(&adt) && !program.is_data(ty)
        }
        ref kind => matches!(kind, TyKind::Fn(_)),
    };
    program[ty].each_child(|part| found |= crate::stack::grow(|| holds_code(program, part)));
    found
}
