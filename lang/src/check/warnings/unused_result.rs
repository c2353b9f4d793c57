//! `unused_result`: a `Result` is dropped with its error, or a value is computed for nothing.

use super::effects::Effects;
use super::place::place;
use super::trace::{Dropped, Trace};
use super::{Warnings, built_in_called, quote};
use crate::diagnostic::{Code, Diagnostic};
use crate::hir::{AdtId, BinaryOp, ExprId, ExprKind, Program, Ty, TyKind, VariantId};
use crate::library::LangItem;

pub fn check(program: &Program, trace: &Trace, effects: &Effects, warnings: &mut Warnings) {
    for &Dropped { expr, ref events, is_branch } in &trace.dropped {
        if loses_error(program, expr) {
            warnings.add(|| lost_error(program, expr));
        } else if !is_branch
            && is_only_a_value(program, expr)
            && effects.are_none_in(events.clone())
        {
            warnings.add(|| wasted_value(program, expr));
        }
    }
}

fn is_result(program: &Program, ty: Ty) -> bool {
    matches!(&program[ty], TyKind::Adt(AdtId::RESULT, args) if args[1] != Ty::NEVER)
}

fn loses_error(program: &Program, expr: ExprId) -> bool {
    let ty = program[expr].ty;
    let args = match &program[expr].kind {
        ExprKind::Make { variant: VariantId::OK, .. } => return false,
        ExprKind::Call { args, .. } => args,
        _ => return is_result(program, ty),
    };
    if let Some(built_in) = built_in_called(program, expr) {
        let removes = args.iter().any(|&arg| matches!(program[arg].kind, ExprKind::Lend(_)));
        let has_unit_error =
            matches!(&program[ty], TyKind::Adt(_, args) if args.last() == Some(&Ty::UNIT));
        // These methods have already passed the error to a function that deals with it.
        let handles = match built_in.lang_item() {
            Some(LangItem::InspectErr) => true,
            Some(LangItem::Inspect) => !is_result(program, ty),
            Some(LangItem::MapErr) => has_unit_error,
            _ => false,
        };
        if removes || handles {
            return false;
        }
    }
    match &program[ty] {
        TyKind::List(part) => is_result(program, *part),
        TyKind::Tuple(parts) | TyKind::Adt(AdtId::OPTION, parts) => {
            built_in_called(program, expr).is_some()
                && parts.iter().any(|&it| is_result(program, it))
        }
        _ => is_result(program, ty),
    }
}

fn lost_error(program: &Program, expr: ExprId) -> Diagnostic {
    let (ty, span) = (program[expr].ty, program[expr].span);
    let (message, help) = match program[expr].kind {
        ExprKind::Make { .. } => {
            ("this `Err` is made and then dropped", "to leave with it, put `return` before it")
        }
        _ if is_result(program, ty) => (
            "this `Result` is dropped, so an error would go unnoticed",
            "pass the error on with `?`, handle it with `match`, or ignore it with `let _ = ..;`",
        ),
        _ => (
            "each `Result` in this value is dropped, so an error would go unnoticed",
            "look at each of them, or ignore them with `let _ = ..;`",
        ),
    };
    Diagnostic::warning(Code::UnusedResult, span, message)
        .saying(format!("this is `{}`", program.show(ty)))
        .with_help(help)
}

/// Whether the only known reason to write the expression is to use its value.
fn is_only_a_value(program: &Program, expr: ExprId) -> bool {
    match program[expr].kind {
        ExprKind::Function(_) | ExprKind::Closure(_) => true,
        // An index or a `?` may be there for its failure, and `Ok(())` may end a top level as it
        // ends a function.
        ExprKind::Index { .. } | ExprKind::Try(_) => false,
        ExprKind::Make { variant: VariantId::OK, .. } => false,
        // `result.ok();` is Rust's way to ignore an error.
        _ if built_in_called(program, expr)
            .is_some_and(|it| it.lang_item() == Some(LangItem::Ok)) =>
        {
            false
        }
        // A tracked value may be named only to make a closure capture it.
        _ => program.is_data(program[expr].ty),
    }
}

fn wasted_value(program: &Program, expr: ExprId) -> Diagnostic {
    let span = program[expr].span;
    let text = quote(program, span, "this expression");
    let mut message = format!("the value of {text} is not used, and it has no other effect");
    let help = match &program[expr].kind {
        ExprKind::Function(_) | ExprKind::Closure(_) => {
            message = format!("{text} is a function, and is not called");
            "to call it, put its arguments in parentheses after it".into()
        }
        &ExprKind::Binary(BinaryOp::Equal, left, _) if place(program, left).is_some() => {
            "to assign, write `=` in place of `==`".into()
        }
        ExprKind::Call { args, .. }
            if let Some(&first) = args.first()
                && program[first].ty == program[expr].ty
                && place(program, first).is_some() =>
        {
            let first = quote(program, program[first].span, "its first argument");
            format!(
                "it gives a new value and leaves {first} as it is: assign the result to keep it"
            )
        }
        _ => "use the value, remove the statement, or write `let _ = ..;`".into(),
    };
    Diagnostic::warning(Code::UnusedResult, span, message).with_help(help)
}
