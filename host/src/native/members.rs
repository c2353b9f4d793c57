//! Refuses a plugin's accessors, getters, setters, operators and constants that do not fit their
//! roles. An engine's builder has the same rules, but applies them to Rust types.

use lozenge_lang::hir::Literal;
use lozenge_lang::library::{FunctionDecl, Role, Selector};
use lozenge_lang::store::Type;

use super::interface::{CheckedFunction, Form};
use crate::convert::types::Passing;

type Member<'a> = (&'a FunctionDecl, &'a CheckedFunction);

pub(super) fn check(declared: &[FunctionDecl], checked: &[CheckedFunction]) -> Result<(), String> {
    let all: Vec<Member<'_>> = declared.iter().zip(checked).collect();
    for (at, &member) in all.iter().enumerate() {
        let misfit = match &member.0.role {
            Role::Function => None,
            Role::Get(_) | Role::Set(_) => selector(member, &all),
            Role::Operator(_) => operator(member, &all[..at]),
            Role::Constant(literal) => constant(literal.as_ref(), &member.1.signature.result),
        };
        if let Some(why) = misfit.or_else(|| accessor(member, &all)) {
            return Err(format!("its declaration `{}` {why}", member.0.definition()));
        }
    }
    Ok(())
}

fn plain_type(form: &Form) -> Option<&Type> {
    if let Form::Plain(ty) = form { Some(ty) } else { None }
}

fn accessor((declared, checked): Member<'_>, all: &[Member<'_>]) -> Option<&'static str> {
    if !declared.is_accessor {
        return None;
    }
    let signature = &checked.signature;
    let gives = |test: &dyn Fn(&str, Passing) -> bool| {
        let is_such =
            |form: &Form| matches!(form, Form::Part(name, passing) if test(name, *passing));
        signature.result.contains(&is_such)
    };
    let is_moved = |part: &str| {
        let mut parameters = all.iter().flat_map(|(_, other)| &other.signature.parameters);
        parameters.any(|form| matches!(form, Form::Object(name, Passing::Owned) if **name == *part))
    };
    Some(if declared.is_reentrant {
        "is an accessor, so it cannot be `reentrant`"
    } else if !gives(&|_, _| true) {
        "is an accessor, but has no resource in its result"
    } else if !signature.borrows_one_resource() {
        "is an accessor, so it must borrow a resource, and then take only plain data"
    } else if !checked.made_from.contains(&0) {
        "is an accessor, so its result must reach its first parameter, as `Part^self` does"
    } else if matches!(signature.parameters[0], Form::Object(_, Passing::View))
        && gives(&|_, passing| passing != Passing::View)
    {
        "takes a view, so its parts must be views"
    } else if gives(&|name, passing| passing != Passing::View && is_moved(name)) {
        "gives a part of a type that a function takes by `move`, and a part cannot move"
    } else {
        return None;
    })
}

fn selector((declared, checked): Member<'_>, all: &[Member<'_>]) -> Option<&'static str> {
    if !checked.signature.borrows_one_resource() {
        return Some("must borrow a resource, and then take only plain data");
    }
    let Role::Set(selector) = declared.role else { return None };
    let key = Role::Get(selector).key(declared.name());
    let is_getter = |(it, _): &&Member<'_>| it.key() == key && it.scope() == declared.scope();
    let has_other_key = |(_, getter): &Member<'_>| {
        selector == Selector::Index && getter.types.get(1) != checked.types.get(1)
    };
    Some(if !matches!(checked.signature.result, Form::Plain(Type::Unit)) {
        "is a setter, so it must return nothing"
    } else if !all.iter().any(|it| is_getter(&it)) {
        "is a setter, but has no getter"
    } else if all.iter().filter(is_getter).any(has_other_key) {
        "takes another type of key than its getter"
    } else {
        return None;
    })
}

fn operator((declared, checked): Member<'_>, earlier: &[Member<'_>]) -> Option<&'static str> {
    let operands = &checked.signature.parameters;
    let is_negation = matches!(&declared.role, Role::Operator(it) if it == "-");
    let is_owner = |ty: &Type| match ty {
        Type::Host(name) => **name == *declared.scope(),
        _ => ty.definition().is_some_and(|it| *it.name == *declared.scope()),
    };
    let is_same =
        |(other, its): &Member<'_>| other.role == declared.role && its.types == checked.types;
    Some(if operands.len() != 2 && !(is_negation && operands.len() == 1) {
        "must take two operands, or one for `-`"
    } else if !operands.iter().all(Form::is_plain) || checked.changes_self || checked.described > 0
    {
        "must take plain data of fixed types, and change none of it"
    } else if declared.owner().is_none() || !operands.iter().filter_map(plain_type).any(is_owner) {
        "must belong to the type of one of its operands"
    } else if earlier.iter().any(is_same) {
        "is the second such operator for those operands"
    } else {
        return None;
    })
}

fn constant(literal: Option<&Literal>, form: &Form) -> Option<&'static str> {
    match (literal, plain_type(form)) {
        (_, None) => Some("is a constant, so it must be plain data"),
        (None, _)
        | (Some(Literal::Int(_)), Some(Type::Int))
        | (Some(Literal::Float(_)), Some(Type::Float))
        | (Some(Literal::Bool(_)), Some(Type::Bool))
        | (Some(Literal::String(_)), Some(Type::String)) => None,
        _ => Some("has a literal of another type"),
    }
}
