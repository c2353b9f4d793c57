//! Looks up a script's functions and variables by name for the host, and explains why one is
//! missing or has the wrong type.

use lozenge_lang::check::qualifiers::Demand;
use lozenge_lang::diagnostic::{self as lang, Code};
use lozenge_lang::hir::{FnId, Mode, Ty, VarId};
use lozenge_lang::source::Span;

use super::Script;
use super::interface::{Function, Parameter};
use crate::convert::fit::{Fit, Flow};
use crate::convert::types::{Kind, comma_separated};
use crate::{Arguments, Error, FromScript, Result, Type};

/// The Rust types with which the host calls a function.
#[derive(Clone, Copy)]
pub(crate) struct RustSignature {
    pub(super) parameters: &'static [Type],
    pub(super) result: Type,
}

impl RustSignature {
    pub(crate) fn of<Args: Arguments, Ret: FromScript>() -> RustSignature {
        RustSignature::new(Args::TYPES, Ret::TYPE)
    }

    pub(crate) fn new(parameters: &'static [Type], result: Type) -> RustSignature {
        RustSignature { parameters, result }
    }
}

impl Script {
    /// The entry script's top-level function of that name, public or not.
    pub(crate) fn declared(&self, name: &str) -> Option<FnId> {
        self.interface().items.get(name).copied()
    }

    pub(super) fn exported(&self, name: &str) -> Option<FnId> {
        self.declared(name).filter(|&id| self.interface().functions[id].is_exported)
    }

    /// The function that the host calls by this name, if it has these types.
    pub(crate) fn find(&self, name: &str, rust: RustSignature) -> Result<FnId> {
        let id = self.exported(name).ok_or_else(|| self.missing(name))?;
        let (function, fit) =
            (&self.interface().functions[id], Fit::new(self.interface().types(), &[]));
        let (takes, given) = (function.parameters.len(), rust.parameters.len());
        let fits = !function.is_generic
            && (takes == given || takes < given && self.drops_arguments(name))
            && fit.fits(&rust.result, function.result, Flow::FromScript)
            && rust.parameters.iter().zip(&function.parameters).all(|(rust, parameter)| {
                parameter.mode != Mode::Lent && fit.fits(rust, parameter.ty, Flow::ToScript)
            });
        if !fits {
            return Err(self.misfit(function, rust));
        }
        if let [Type(Kind::Task(_)), ..] = rust.parameters {
            self.admit_task(id)?;
        }
        // The host may pass a handle where it declared a borrow, and a `move` parameter would then
        // take the resource from it.
        let mut parameters = rust.parameters.iter().zip(&function.parameters);
        match parameters.find(|(rust, it)| it.mode == Mode::Move && rust.0.is_borrow()) {
            Some((_, parameter)) => Err(self.moves_a_loan(function, parameter)),
            None => Ok(id),
        }
    }

    /// Fails unless the function's first parameter, if it has one, can be given the host's `Task`. That
    /// must not outlive the call, and stands for all the code that runs during a pause.
    pub(crate) fn admit_task(&self, id: FnId) -> Result<()> {
        let (function, boundary) = (&self.interface().functions[id], self.boundary(Some(id)));
        let first = function.parameters.first().zip(boundary.contract.params.first());
        let is_unfit = |demand| boundary.unlendable & 1 == 1 || demand != Demand::Any;
        let Some((parameter, _)) = first.filter(|(_, it)| is_unfit(it.demand)) else {
            return Ok(());
        };
        let message = format!(
            "the host cannot give a `Task` to `{}`: it is only lent, and may overlap anything",
            parameter.name
        );
        let help = "take it without `move` or a qualifier, and return nothing that reaches it";
        Err(self
            .refuse(lang::Diagnostic::error(Code::Escape, parameter.span, message).with_help(help)))
    }

    #[cold]
    fn moves_a_loan(&self, function: &Function, parameter: &Parameter) -> Error {
        let message = format!(
            "the host cannot give this value to `{}` of `{}`: it is only lent, so it cannot be moved",
            parameter.name, function.name
        );
        let refusal = lang::Diagnostic::error(Code::Escape, parameter.span, message);
        self.refuse(refusal.with_help("take it without `move`, or have the host pass a `Handle`"))
    }

    #[cold]
    pub(crate) fn missing(&self, name: &str) -> Error {
        let interface = self.interface();
        self.refuse(match self.declared(name) {
            Some(id) => {
                let message = format!("the host calls `{name}`, which is private");
                lang::Diagnostic::error(Code::Name, interface.functions[id].name_span, message)
                    .with_help(format!("write `pub fn {name}`"))
            }
            None => {
                let message =
                    format!("the host calls `{name}`, but `{}` has no such function", self.name());
                lang::Diagnostic::error(Code::Name, interface.start(), message)
                    .suggesting(name, interface.items.keys().map(|name| &**name))
            }
        })
    }

    #[cold]
    fn misfit(&self, function: &Function, rust: RustSignature) -> Error {
        let (types, name) = (self.interface().types(), &function.name);
        let fit = Fit::new(types, &[]);
        let result = if rust.result.is(&Type::UNIT) {
            String::new()
        } else {
            format!(" -> {}", rust.result)
        };
        let message = format!(
            "the host calls `{name}` as `fn({}){result}`, but it is `{}`",
            comma_separated(rust.parameters),
            types.show(function.ty),
        );
        let mut diagnostic = lang::Diagnostic::error(Code::Type, function.name_span, message);
        let parameters = rust.parameters.iter().zip(&function.parameters);
        let parameters = parameters.map(|(rust, parameter)| (rust, parameter.ty, Flow::ToScript));
        let mut all = parameters.chain([(&rust.result, function.result, Flow::FromScript)]);
        diagnostic.help = if function.is_generic {
            Some(
                "the host cannot choose type arguments: give it a function with concrete types"
                    .into(),
            )
        } else if function.parameters.first().is_some_and(|it| types.is_task(it.ty))
            && !matches!(rust.parameters, [Type(Kind::Task(_)), ..])
        {
            Some("it can pause, so the host must run it with `start`".into())
        } else if let Some(lent) = function.parameters.iter().find(|it| it.mode == Mode::Lent) {
            let (name, ty) = (&lent.name, types.show(lent.ty));
            Some(format!(
                "write `{name}: {ty}`: a resource is changed through its methods, and changed data is returned"
            ))
        } else {
            all.find(|&(rust, ty, flow)| !fit.fits(rust, ty, flow))
                .and_then(|(rust, ty, flow)| fit.advice(rust, ty, flow))
        };
        self.refuse(diagnostic)
    }

    /// The entry script's latest `pub let` of that name, if it can be read as `rust`.
    pub(crate) fn find_global(&self, name: &str, rust: &Type) -> Result<VarId> {
        let interface = self.interface();
        let globals =
            || interface.entry().into_iter().flat_map(|it| interface.globals_of(it).rev());
        let Some((var, global)) = globals().find(|(_, global)| &*global.name == name) else {
            let message = format!("`{}` has no `pub let {name}`", self.name());
            let missing = lang::Diagnostic::unplaced(Code::Name, message);
            return Err(self.refuse(missing.suggesting(name, globals().map(|(_, it)| &*it.name))));
        };
        if !global.is_public {
            let message = format!("the host reads `{name}`, which is private");
            let private = lang::Diagnostic::error(Code::Name, global.span, message);
            return Err(self.refuse(private.with_help("write `pub let`")));
        }
        self.convertible(&format!("`{name}`"), global.span, global.ty, rust, Flow::FromScript)?;
        Ok(var)
    }

    /// Fails unless `what`, which has the type `ty` and is written at `span`, can be converted to
    /// or from the Rust type `rust`.
    pub(crate) fn convertible(
        &self,
        what: &str,
        span: Span,
        ty: Ty,
        rust: &Type,
        flow: Flow,
    ) -> Result<()> {
        let types = self.interface().types();
        let fit = Fit::new(types, &[]);
        if fit.fits(rust, ty, flow) {
            return Ok(());
        }
        let (code, verb) =
            if flow == Flow::ToScript { (Code::Grant, "grants") } else { (Code::Type, "expects") };
        let message = format!("{what} is `{}`, but the host {verb} `{rust}`", types.show(ty));
        let help = fit.advice(rust, ty, flow);
        Err(self.refuse(lang::Diagnostic { help, ..lang::Diagnostic::error(code, span, message) }))
    }
}
