//! Small questions about the typed tree that several parts of the pass ask.

use crate::hir::{AdtId, ExprId, ExprKind, FnId, FnKind, Function, Program, TyKind};
use crate::library::LangItem;

/// The expression without the conversions that the first pass put around it.
pub fn unconverted(program: &Program, expr: ExprId) -> ExprId {
    program.unconverted(expr)
}

/// The expression that gives a block its value.
pub fn tail_of(program: &Program, mut expr: ExprId) -> ExprId {
    while let ExprKind::Block { tail: Some(tail), .. } = program[expr].kind {
        expr = tail;
    }
    expr
}

/// The declared function that the expression names.
pub fn named_function(program: &Program, expr: ExprId) -> Option<FnId> {
    match program[unconverted(program, expr)].kind {
        ExprKind::Function(function) => Some(function),
        _ => None,
    }
}

pub fn library_function(program: &Program, expr: ExprId) -> Option<&Function> {
    let function = &program[named_function(program, expr)?];
    (function.module.is_none() && function.kind != FnKind::Local).then_some(function)
}

/// The closure that is written in place here.
pub fn closure_in_place(program: &Program, expr: ExprId) -> Option<FnId> {
    match program[unconverted(program, expr)].kind {
        ExprKind::Closure(closure) => Some(closure),
        _ => None,
    }
}

/// Whether the argument lends a place that lies in a resource.
pub fn lends_from_resource(program: &Program, argument: ExprId) -> bool {
    let ExprKind::Lend(mut place) = program[argument].kind else { return false };
    while let ExprKind::Field { base, .. } | ExprKind::Index { base, .. } | ExprKind::Coerce(base) =
        program[place].kind
    {
        place = base;
    }
    matches!(program[place].kind, ExprKind::HostPlace { .. })
}

/// Whether it is `unwrap` or `expect`, which hand on the whole payload.
pub fn unwraps(function: &Function) -> bool {
    function.lang_item() == Some(LangItem::Unwrap)
}

/// Whether its declared result is a resource, by itself or as the payload of a `Some` or an `Ok`.
pub fn returns_resource(program: &Program, function: &Function) -> bool {
    let mut ty = function.result;
    while let TyKind::Adt(AdtId::OPTION | AdtId::RESULT, args) = &program[ty] {
        ty = args[0];
    }
    matches!(program[ty], TyKind::Resource { .. })
}
