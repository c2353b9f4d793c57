//! Refuses the accessors whose parts could break one of the checker's assumptions.

use lozenge_lang::diagnostic::Code;
use lozenge_lang::library::{FunctionDecl, HostKind, Role};

use crate::convert::types::{HostType, Kind, Passing};
use crate::{Error, HostFunction, Result, Type};

const SYNC: HostKind = HostKind::Resource { sync: true };

/// Checks each accessor among all the functions of an engine.
pub(super) fn check(functions: &[(FunctionDecl, HostFunction)]) -> Result<()> {
    for (declaration, function) in functions.iter().filter(|(_, it)| it.is_accessor) {
        if let Err((code, reason, help)) = check_one(function, functions) {
            let message = format!("`{}` gives a part, {reason}", declaration.full_name());
            return Err(Error::new(code, message).with_help(help));
        }
    }
    Ok(())
}

fn check_one(
    function: &HostFunction,
    all: &[(FunctionDecl, HostFunction)],
) -> Result<(), (Code, String, &'static str)> {
    let Some((part, passing)) = resource_in(&function.body.result) else { return Ok(()) };
    let [Type(Kind::Resource(whole, Passing::View | Passing::Exclusive)), rest @ ..] =
        function.body.parameters
    else {
        let reason = "so its first parameter must borrow a resource".into();
        return Err((Code::Type, reason, "take `&self` or `&mut self`"));
    };
    let is_tracked = |kind| {
        matches!(
            kind,
            Kind::Resource(..) | Kind::AnyHandle | Kind::Generic(_) | Kind::Context { .. }
        ) || matches!(kind, Kind::Callback(..) | Kind::Handler(..) | Kind::Iter(_))
    };
    if rest.iter().any(|ty| ty.may_hold(is_tracked)) {
        let reason = "so it runs again at each use of that, and can take only plain data".into();
        return Err((Code::Type, reason, "find the part by a key, such as an index or a name"));
    }
    if function.fresh || function.signature.is_some() {
        let reason = format!("which reaches its `{}` and nothing else", whole.name);
        return Err((Code::Qualifier, reason, "leave out `fresh` and `signature`"));
    }
    // A field cannot be declared in another way. The machine does not fork for such a part.
    let is_field = matches!(function.role, Role::Get(_));
    if passing.is_view() && !is_field && part.kind == SYNC && whole.kind != SYNC {
        let (part, whole) = (part.name, whole.name);
        let reason = format!(
            "which both sides of a `par` could use, since `{part}` is `sync` and `{whole}` is not"
        );
        return Err((Code::Type, reason, "make both types `sync`, or neither"));
    }
    let takes_it =
        |ty: &Type| matches!(ty.0, Kind::Resource(it, Passing::Owned) if it.id == part.id);
    match all.iter().find(|(_, other)| other.body.parameters.iter().any(takes_it)) {
        Some((taker, _)) if !passing.is_view() => {
            let (taker, part) = (taker.full_name(), part.name);
            let reason = format!("but `{taker}` takes a `{part}` by value, and a part cannot move");
            Err((Code::Type, reason, "let that function borrow, or give only a view of the part"))
        }
        _ => Ok(()),
    }
}

fn resource_in(ty: &Type) -> Option<(&'static HostType, Passing)> {
    match ty.0 {
        Kind::Resource(resource, passing) => Some((resource, passing)),
        _ => ty.parts().find_map(resource_in),
    }
}
