//! Verifies that what scripts are told about a host function is true of its Rust types.

use std::sync::Arc;

use lozenge_lang::check::qualifiers::{Contract, Demand, Promise, Shape};
use lozenge_lang::diagnostic::Code;
use lozenge_lang::hir::{self, Mode};
use lozenge_lang::library::FunctionDecl;

use super::declarations::{self, Signature, Signatures};
use crate::convert::fit::{Fit, Flow};
use crate::convert::types::{DataType, Kind, Passing};
use crate::declare::function::Binding;
use crate::declare::signature::is_callback;
use crate::{Error, HostFunction, Result, Type};

fn is_handle(kind: Kind) -> bool {
    matches!(kind, Kind::AnyHandle | Kind::Resource(_, Passing::Handle))
}

fn is_kept(kind: Kind) -> bool {
    is_handle(kind) || matches!(kind, Kind::Handler(..))
}

pub(super) fn plain_fields(data: &DataType) -> Result<()> {
    let tracked = |kind| is_handle(kind) || matches!(kind, Kind::Resource(..) | Kind::Generic(_));
    match data.fields().find(|field| field.ty.may_hold(tracked)) {
        Some(field) => Err(Error::new(
            Code::Type,
            format!(
                "`{}` is plain data, so its field `{}` cannot hold a `{}`",
                data.name, field.name, field.ty
            ),
        )),
        None => Ok(()),
    }
}

/// Refuses the Rust types that can be converted, but that as a parameter or a result would break
/// one of the checker's assumptions.
pub(super) fn rust_types(declaration: &FunctionDecl, function: &HostFunction) -> Result<()> {
    let (parameters, result) = (function.body.parameters, &function.body.result);
    let callbacks = || parameters.iter().filter(|ty| is_callback(ty));
    let only_blocking =
        |kind| matches!(kind, Kind::Callback(..) | Kind::Context { .. } | Kind::Generic(_));
    let is_generic = |kind| matches!(kind, Kind::Generic(_));
    // A default has empty collections of handlers. One that it did hold could not be converted.
    let is_default = declaration.name() == "default"
        && parameters.is_empty()
        && matches!(result.0, Kind::Data(_));
    let reason = if parameters.iter().any(|ty| ty.may_hold(is_handle)) {
        "takes a `Handle`, and so could keep what it is only lent: take `&R`, `&mut R` or `R`"
    } else if result.may_hold(is_kept) && !is_default || result.may_hold(Kind::is_borrow) {
        "returns a handle, a handler or a borrow, which scripts would take for a new value: return \
         the resource itself, or grant it"
    } else if callbacks().any(|ty| ty.parts().any(|part| part.may_hold(is_kept))) {
        "passes a handle or a handler through a `Callback`, which could keep what is only lent"
    } else if function.body.is_async && parameters.iter().any(|ty| ty.may_hold(only_blocking)) {
        "is async, so it can take no `Callback`, `Calls`, `Context` or generic value"
    } else if parameters.iter().any(|ty| ty.has_handler() && ty.contains(&is_generic)) {
        "keeps a `Handler` whose type is generic, and so is known only during the call"
    } else if result.contains(
        &|it| matches!(it, Kind::Iter(item) if item.is_open() || item.contains(&is_generic)),
    ) {
        "returns an `Iter` of dynamic or generic values, whose type is known only during the call: \
         give the items a type of their own, or return a `Vec`"
    } else if function.fresh && function.signature.is_some() {
        "has both `fresh` and a signature: write `^fresh` in the signature"
    } else if let Some(reason) = function.misfit_role(declaration.scope()) {
        reason
    } else {
        return Ok(());
    };
    Err(Error::new(Code::Type, format!("the host function `{}` {reason}", declaration.full_name())))
}

/// Holds the checked signature of a function against its Rust types, and returns what its calls
/// need to know.
pub(super) fn bind<'a>(
    signatures: &'a Signatures<'a>,
    declaration: &Arc<FunctionDecl>,
    rust: &HostFunction,
) -> Result<Binding> {
    let name = declaration.full_name();
    let refuse = |code, reason: String| {
        let error = Error::new(code, format!("the signature of `{name}` {reason}"));
        error.edit(|it| it.notes.push(format!("in the declaration `{}`", declaration.text())))
    };
    let signature = signatures.of(declaration).map_err(|why| refuse(Code::Syntax, why.into()))?;
    let (program, function) = (signature.program, signature.function);
    let types: Vec<&Type> = rust.visible().map(|(_, ty)| ty).collect();
    plain_types(program, function, &types, rust).map_err(|why| refuse(Code::Type, why))?;

    // A signature that was derived from the Rust types has the right qualifiers by construction.
    let made_from = if rust.signature.is_some() {
        let contract = signature.contract();
        separation(&contract, &types).map_err(|why| refuse(Code::Qualifier, why))?;
        declarations::made_from(&contract)
    } else {
        (0..types.len()).filter(|_| !rust.fresh).collect()
    };
    reaches_its_source(&types, &rust.body.result, &made_from)
        .map_err(|why| refuse(Code::Qualifier, why.into()))?;
    let separate =
        separate_arguments(&signature, &types).map_err(|why| refuse(Code::Qualifier, why))?;
    let parameters = function.params.iter().map(|it| signature.describe(program[it.var].ty));
    let (parameters, result) = (parameters.collect(), signature.describe(function.result));
    let keeps_handlers = types.iter().any(|ty| ty.keeps_handler());
    Ok(Binding { name, keeps_handlers, parameters, result, made_from, separate })
}

/// For each parameter that is a callback, a bit for each of its arguments that the script may take
/// to be separate. A borrowed argument must have a qualifier that stops the callback from keeping it.
fn separate_arguments(signature: &Signature, types: &[&Type]) -> Result<Vec<u32>, String> {
    let program = signature.program;
    let mut separate = vec![0; types.len()];
    for (at, ty) in types.iter().enumerate().filter(|(_, ty)| is_callback(ty)) {
        let parts = signature.qualifiers.parts(program, Some(signature.id), at);
        let Shape::Function { params, .. } = &parts[0].shape else { continue };
        for (position, (argument, &promise)) in ty.parts().zip(params).enumerate() {
            if argument.0.is_borrow() && promise == Promise::Covered {
                let callback = &program[signature.function.params[at].var].name;
                return Err(format!(
                    "lets `{callback}` keep what it is only lent: add `fresh` or `any` to that \
                     argument's qualifier"
                ));
            }
            separate[at] |= u32::from(promise == Promise::Separate) << position;
        }
    }
    Ok(separate)
}

fn plain_types(
    program: &hir::Program,
    function: &hir::Function,
    types: &[&Type],
    declared: &HostFunction,
) -> Result<(), String> {
    let result = &declared.body.result;
    let fit = Fit::new(program, &function.generics);
    if types.len() != function.params.len() {
        return Err(format!(
            "has {} parameters, but the Rust function has {}",
            function.params.len(),
            types.len()
        ));
    }
    for (position, (rust, param)) in types.iter().zip(&function.params).enumerate() {
        let var = &program[param.var];
        let moves = matches!(rust.0, Kind::Resource(_, Passing::Owned));
        let (mode, words) = match position {
            0 if declared.changes_self => {
                (Mode::Lent, "`&mut`, since the Rust function changes it")
            }
            _ if moves => (Mode::Move, "`move`, since the Rust function owns it"),
            _ => (Mode::Value, "neither `move` nor `&mut`"),
        };
        if param.mode != mode {
            return Err(format!("must make `{}` {words}", var.name));
        }
        if !fit.fits(rust, var.ty, Flow::FromScript) {
            let written = program.show(var.ty);
            return Err(format!(
                "gives `{}` the type `{written}`, but the Rust function takes `{rust}`",
                var.name
            ));
        }
    }
    if !fit.fits(result, function.result, Flow::ToScript) {
        return Err(format!(
            "returns `{}`, but the Rust function returns `{result}`",
            program.show(function.result)
        ));
    }
    Ok(())
}

/// A borrowed resource in the result is part of an argument, and must not outlive that one's loan.
fn reaches_its_source(
    types: &[&Type],
    result: &Type,
    made_from: &[usize],
) -> Result<(), &'static str> {
    let is_source = |&at: &usize| types[at].as_required().0.is_borrow();
    if result.may_hold(|kind| matches!(kind, Kind::Borrowed(_)))
        && (0..types.len()).any(|at| is_source(&at))
        && !made_from.iter().any(is_source)
    {
        return Err(
            "must let the result reach what it borrows from: leave `fresh` out, or name the \
                    parameter in the result's qualifier",
        );
    }
    Ok(())
}

/// Checks that the qualifiers keep apart the arguments that Rust borrows, and that they declare
/// each function that the host keeps.
fn separation(contract: &Contract, types: &[&Type]) -> Result<(), String> {
    let params = &contract.params;
    let keeps_from = |one: usize, other: usize| {
        let param = &params[one];
        param.demand == Demand::Separate
            && param.separate_from.contains(other)
            && !param.permitted_params.contains(other)
    };
    for (at, (param, ty)) in params.iter().zip(types).enumerate() {
        if ty.keeps_handler() && !param.kept {
            return Err(format!("must say that the host keeps `{}`, with `^*host`", param.name));
        }
        let ty = ty.as_required();
        let is_exclusive = matches!(ty.0, Kind::Resource(_, Passing::Exclusive));
        let is_rival = |other: &usize| {
            let rival = types[*other].as_required();
            *other != at
                && (is_exclusive && rival.0.is_borrow() || ty.0.is_borrow() && is_callback(rival))
        };
        let mut rivals = (0..params.len()).filter(is_rival);
        if let Some(other) = rivals.find(|&other| !keeps_from(at, other) && !keeps_from(other, at))
        {
            let (one, other) = (&param.name, &params[other].name);
            return Err(format!("lets `{one}` and `{other}` overlap, which Rust's borrows forbid"));
        }
    }
    Ok(())
}
