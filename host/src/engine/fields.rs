//! Refuses the getters and setters that cannot stand for a field or an index.

use lozenge_lang::diagnostic::Code;
use lozenge_lang::library::{FunctionDecl, Role, Selector};

use crate::convert::types::{Kind, Passing, Sought};
use crate::{Error, HostFunction, Result, Type};

/// Checks each getter and setter among all the functions of an engine.
pub(super) fn check(functions: &[(FunctionDecl, HostFunction)]) -> Result<()> {
    for (declaration, function) in functions {
        if let Some(reason) = fault_of(declaration, function, functions) {
            let what = if let Role::Get(_) = function.role { "getter" } else { "setter" };
            let message = format!("the {what} `{}` {reason}", declaration.full_name());
            return Err(Error::new(Code::Type, message));
        }
    }
    Ok(())
}

fn types(function: &HostFunction) -> Vec<&'static Type> {
    function.visible().map(|(_, ty)| ty).collect()
}

fn fault_of(
    declaration: &FunctionDecl,
    function: &HostFunction,
    all: &[(FunctionDecl, HostFunction)],
) -> Option<String> {
    let (count, takes) = function.role.parameters()?;
    let own = types(function);
    let is_plain =
        |ty: &&Type| !ty.is_tracked() && !ty.holds(Sought::Callback) && !ty.holds(Sought::Scoped);
    let [Type(Kind::Resource(_, Passing::View | Passing::Exclusive)), rest @ ..] = &own[..] else {
        return Some("must borrow its resource, with `&self` or `&mut self`".into());
    };
    if own.len() != count || declaration.receiver().is_none() {
        return Some(format!("must be a method that takes {takes}"));
    }
    if !rest.iter().all(is_plain) || function.body.is_async || function.signature.is_some() {
        return Some("can take only plain data, and can have no `async` and no signature".into());
    }
    if declaration.is_reentrant {
        return Some(
            "cannot take `Calls`: a field is read and written while no script runs".into(),
        );
    }
    let Role::Set(selector) = function.role else { return None };
    if !function.body.result.is(&Type::UNIT) {
        return Some("must return nothing: to refuse a value, return `Result<(), Abort>`".into());
    }
    let key = Role::Get(selector).key(declaration.name());
    let mut getters =
        all.iter().filter(|(it, _)| it.key() == key && it.scope() == declaration.scope());
    let Some((_, getter)) = getters.next() else { return Some("has no getter".into()) };
    match (selector, &types(getter)[..]) {
        (Selector::Index, [_, key]) if key.to_string() != rest[0].to_string() => {
            Some(format!("takes a key of type `{}`, but its getter takes `{key}`", rest[0]))
        }
        _ => None,
    }
}
