//! Checked and compiled code, and what the boundary needs to know about its functions.

use std::fmt;
use std::sync::{Arc, OnceLock};

use foldhash::HashMap;
use lozenge_lang::check::Checked;
use lozenge_lang::check::qualifiers::{Contract, Demand, Part};
use lozenge_lang::compile::{self, Describer, Program};
use lozenge_lang::diagnostic::{self as lang, Code};
use lozenge_lang::hir::{self, FnId, FnKind, Mode, Ty, TyKind, VarId};
use lozenge_lang::library::Body;
use lozenge_lang::source::Span;
use lozenge_lang::{audit, store};

use crate::convert::fit::{Fit, Flow};
use crate::convert::types::comma_separated;
use crate::{Arguments, Diagnostic, Error, FromScript, Result, Type};

/// Checked and compiled code, which only [`Engine::compile`](crate::Engine::compile) can make. It
/// is cheap to clone, and one serves any number of stores and threads.
///
/// ```
/// let script = lozenge::Engine::new().compile("greet.loz", r#"
///     needs name: String;
///     pub fn greet(times: Int) -> String { f"hello {name}".repeat(times) }
/// "#)?;
/// assert_eq!(script.needs()[0].name(), "name");
/// assert!(script.require::<(i64,), String>("greet").is_ok());
/// # Ok::<(), lozenge::Error>(())
/// ```
#[derive(Clone)]
pub struct Script(Arc<Compiled>);

struct Compiled {
    checked: Checked,
    /// There is none if the script calls something that is only defined.
    program: Result<Arc<Program>, Diagnostic>,
    warnings: Vec<Diagnostic>,
    needs: Vec<Need>,
    /// The entry script's top-level functions, public or not.
    functions: HashMap<hir::Name, FnId>,
    /// For each function, and last for the script itself, whose parameters are its `needs`.
    boundaries: Box<[OnceLock<Box<Boundary>>]>,
}

/// The Rust types with which the host calls a function.
#[derive(Clone, Copy)]
pub(crate) struct RustSignature {
    parameters: &'static [Type],
    result: Type,
}

impl RustSignature {
    pub(crate) fn of<Args: Arguments, Ret: FromScript>() -> RustSignature {
        RustSignature { parameters: Args::TYPES, result: Ret::TYPE }
    }
}

/// What a call from the host must check, worked out on the first call that needs it.
pub(crate) struct Boundary {
    pub(crate) contract: Contract,
    /// A bit for each parameter that a loan could outlive its call through.
    pub(crate) unlendable: u32,
    /// The parameter that takes any resource, because there is nothing that it must be separate from.
    pub(crate) alone: Option<usize>,
    parts: Box<[OnceLock<Vec<Part>>]>,
    descriptions: OnceLock<(Vec<store::Type>, store::Type)>,
}

impl Script {
    /// Without options, the script is compiled for the audit.
    pub(crate) fn new(checked: Checked, options: Option<compile::Options>) -> Result<Script> {
        let hir = checked.program();
        let program = match only_defined(hir) {
            Some(diagnostic) => Err(Diagnostic::from_lang(diagnostic, &hir.sources)),
            None => {
                let program = match options {
                    Some(options) => compile::compile(&checked, options),
                    None => audit::compile(&checked),
                };
                Ok(Arc::new(program.map_err(|limit| Error::from_lang(vec![limit], &hir.sources))?))
            }
        };
        let declared = hir.entry().into_iter().flat_map(|entry| &entry.functions);
        let items = declared.filter(|&&id| hir[id].kind == FnKind::Item);
        Ok(Script(Arc::new(Compiled {
            program,
            warnings: Diagnostic::all(checked.warnings().to_vec(), &hir.sources),
            needs: Need::all(hir),
            functions: items.map(|&id| (hir[id].name.clone(), id)).collect(),
            boundaries: (0..=hir.functions.len()).map(|_| OnceLock::new()).collect(),
            checked,
        })))
    }

    /// The name that it was compiled under.
    pub fn name(&self) -> &str {
        self.hir().entry().map_or("", |entry| &self.hir().sources.get(entry.source).name)
    }

    /// What the checker remarked on without refusing the script.
    pub fn warnings(&self) -> &[Diagnostic] {
        &self.0.warnings
    }

    /// What the script must be granted, in the order of its `needs`.
    pub fn needs(&self) -> &[Need] {
        &self.0.needs
    }

    /// Whether the host can call a function of that name: a `pub fn`, or `main`.
    pub fn has_function(&self, name: &str) -> bool {
        self.declared(name).is_some_and(|id| self.hir()[id].public || name == "main")
    }

    /// Fails unless the script has a `pub fn` of this name that can be called with these types.
    pub fn require<Args: Arguments, Ret: FromScript>(&self, name: &str) -> Result<()> {
        self.find(name, RustSignature::of::<Args, Ret>()).map(drop)
    }

    #[doc(hidden)]
    pub fn checked(&self) -> &Checked {
        &self.0.checked
    }

    pub(crate) fn hir(&self) -> &hir::Program {
        self.0.checked.program()
    }

    pub(crate) fn program(&self) -> Result<Arc<Program>> {
        self.0.program.clone().map_err(|diagnostic| vec![diagnostic].into())
    }

    #[cold]
    pub(crate) fn refuse(&self, diagnostic: lang::Diagnostic) -> Error {
        Error::from_lang(vec![diagnostic], &self.hir().sources)
    }

    pub(crate) fn declared(&self, name: &str) -> Option<FnId> {
        self.0.functions.get(name).copied()
    }

    /// The function that the host calls by this name, if it has these types.
    pub(crate) fn find(&self, name: &str, rust: RustSignature) -> Result<FnId> {
        let hir = self.hir();
        let id = self.declared(name).filter(|&id| hir[id].public || name == "main");
        let id = id.ok_or_else(|| self.missing(name))?;
        let (function, fit) = (&hir[id], Fit::new(hir, &[]));
        let fits = function.generics.is_empty()
            && function.params.len() == rust.parameters.len()
            && fit.fits(&rust.result, function.result, Flow::FromScript)
            && rust.parameters.iter().zip(&function.params).all(|(rust, param)| {
                param.mode != Mode::Lent && fit.fits(rust, hir[param.var].ty, Flow::ToScript)
            });
        if !fits {
            return Err(self.misfit(function, rust));
        }
        // A handle may stand in for a declared borrow, and the call would then take it for a gift.
        let mut params = rust.parameters.iter().zip(&function.params);
        match params.find(|(rust, param)| param.mode == Mode::Move && rust.0.is_borrow()) {
            Some((_, param)) => Err(self.takes_a_loan(function, param)),
            None => Ok(id),
        }
    }

    #[cold]
    fn takes_a_loan(&self, function: &hir::Function, param: &hir::Param) -> Error {
        let var = &self.hir()[param.var];
        let message = format!(
            "the host cannot give this value to `{}` of `{}`: it is only lent, so it cannot be given up",
            var.name, function.name
        );
        let refusal = lang::Diagnostic::error(Code::Escape, var.span, message);
        self.refuse(refusal.with_help("take it without `move`, or have the host pass a `Handle`"))
    }

    #[cold]
    pub(crate) fn missing(&self, name: &str) -> Error {
        let hir = self.hir();
        self.refuse(match self.declared(name) {
            Some(id) => lang::Diagnostic::error(
                Code::Name,
                hir[id].name_span,
                format!("the host calls `{name}`, which is private"),
            )
            .with_help(format!("write `pub fn {name}`")),
            None => {
                let start =
                    hir.entry().map(|entry| Span::new(entry.source, 0, 0)).unwrap_or_default();
                let message =
                    format!("the host calls `{name}`, but `{}` has no such function", self.name());
                lang::Diagnostic::error(Code::Name, start, message)
                    .suggesting(name, self.0.functions.keys().map(|name| &**name))
            }
        })
    }

    #[cold]
    fn misfit(&self, function: &hir::Function, rust: RustSignature) -> Error {
        let (hir, name) = (self.hir(), &function.name);
        let fit = Fit::new(hir, &[]);
        let result = if rust.result.is(&Type::UNIT) {
            String::new()
        } else {
            format!(" -> {}", rust.result)
        };
        let message = format!(
            "the host calls `{name}` as `fn({}){result}`, but it is `{}`",
            comma_separated(rust.parameters),
            hir.show(function.ty),
        );
        let mut diagnostic = lang::Diagnostic::error(Code::Type, function.name_span, message);
        let parameters = rust.parameters.iter().zip(&function.params);
        let parameters = parameters.map(|(rust, param)| (rust, hir[param.var].ty, Flow::ToScript));
        let mut all = parameters.chain([(&rust.result, function.result, Flow::FromScript)]);
        diagnostic.help = if !function.generics.is_empty() {
            Some(
                "the host cannot choose type arguments: give it a function with concrete types"
                    .into(),
            )
        } else if let Some(lent) = function.params.iter().find(|param| param.mode == Mode::Lent) {
            let (name, ty) = (&hir[lent.var].name, hir.show(hir[lent.var].ty));
            Some(format!(
                "write `{name}: {ty}`: a resource is changed through its methods, and changed data is returned"
            ))
        } else {
            all.find(|&(rust, ty, flow)| !fit.fits(rust, ty, flow))
                .and_then(|(rust, ty, flow)| fit.advice(rust, ty, flow))
        };
        self.refuse(diagnostic)
    }

    /// Fails unless `what`, which has the type `ty` and is written at `span`, can cross as `rust`.
    pub(crate) fn convertible(
        &self,
        what: &str,
        span: Span,
        ty: Ty,
        rust: &Type,
        flow: Flow,
    ) -> Result<()> {
        let fit = Fit::new(self.hir(), &[]);
        if fit.fits(rust, ty, flow) {
            return Ok(());
        }
        let (code, verb) =
            if flow == Flow::ToScript { (Code::Grant, "grants") } else { (Code::Type, "expects") };
        let message = format!("{what} is `{}`, but the host {verb} `{rust}`", self.hir().show(ty));
        let help = fit.advice(rust, ty, flow);
        Err(self.refuse(lang::Diagnostic { help, ..lang::Diagnostic::error(code, span, message) }))
    }

    /// The top-level variables of the entry script, the latest first.
    pub(crate) fn variables(&self) -> impl Iterator<Item = VarId> {
        self.hir().entry().into_iter().flat_map(|entry| entry.vars.iter().rev().copied())
    }

    /// The parameters of a function, or with `None` the `needs`.
    pub(crate) fn parameters(&self, function: Option<FnId>) -> &[hir::Param] {
        function.map_or(&self.hir().needs, |id| &self.hir()[id].params)
    }

    /// The boundary of a function, or with `None` that of the script itself.
    #[inline]
    pub(crate) fn boundary(&self, function: Option<FnId>) -> &Boundary {
        let position = function.map_or(self.0.boundaries.len() - 1, |id| id.0 as usize);
        self.0.boundaries[position].get_or_init(|| {
            let (hir, qualifiers) = (self.hir(), self.0.checked.qualifiers());
            let contract = match function {
                Some(id) => qualifiers.contract(hir, id),
                None => qualifiers.needs_contract(hir),
            };
            let positions = contract.params.iter().zip(0..u32::BITS).filter(|(param, at)| {
                param.mode == Mode::Move
                    || param.kept
                    || param.named_by_result
                    || param.demand == Demand::Covered
                    || self.has_outer_type(function, *at as usize)
            });
            let unlendable = positions.map(|(_, at)| 1 << at).sum();
            Box::new(Boundary {
                alone: alone(&contract),
                parts: contract.params.iter().map(|_| OnceLock::new()).collect(),
                contract,
                unlendable,
                descriptions: OnceLock::new(),
            })
        })
    }

    /// What the type of a parameter says of each part of its value.
    pub(crate) fn parts(&self, function: Option<FnId>, position: usize) -> &[Part] {
        self.boundary(function).parts[position]
            .get_or_init(|| self.0.checked.qualifiers().parts(self.hir(), function, position))
    }

    /// Whether a closure's parameter has a type parameter in its type. What that may reach was
    /// settled where the closure was made, and is no longer known.
    pub(crate) fn has_outer_type(&self, function: Option<FnId>, position: usize) -> bool {
        let hir = self.hir();
        function.is_some_and(|id| {
            hir[id].parent.is_some() && hir.types.has_params(hir[hir[id].params[position].var].ty)
        })
    }

    /// The types of a function's parameters and of its result.
    pub(crate) fn descriptions(&self, function: FnId) -> &(Vec<store::Type>, store::Type) {
        self.boundary(Some(function)).descriptions.get_or_init(|| {
            let (hir, describer) = (self.hir(), Describer::new(self.hir()));
            let parameters =
                hir[function].params.iter().map(|it| describer.describe(hir[it.var].ty, &[]));
            (parameters.collect(), describer.describe(hir[function].result, &[]))
        })
    }
}

impl fmt::Debug for Script {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Script").field(&self.name()).finish()
    }
}

fn alone(contract: &Contract) -> Option<usize> {
    let mut tracked =
        contract.params.iter().enumerate().filter(|it| it.1.demand != Demand::Nothing);
    let (position, param) = tracked.next().filter(|_| tracked.next().is_none())?;
    let reaches_nothing = contract.reaches.vars.is_empty() && contract.reaches.contents.is_empty();
    let is_met = param.demand == Demand::Any || param.demand == Demand::Separate && reaches_nothing;
    (is_met && param.mode == Mode::Value && !param.kept).then_some(position)
}

/// Why the program cannot run, if it uses a function that a definitions file declared.
fn only_defined(program: &hir::Program) -> Option<lang::Diagnostic> {
    let mut declarations = program.functions.values().filter_map(|it| it.declaration.as_ref());
    let absent = declarations.find(|declaration| matches!(declaration.body, Body::Absent))?;
    let message = format!(
        "`{}` is only defined here, so this script can be checked but not run",
        absent.full_name()
    );
    Some(
        lang::Diagnostic::unplaced(Code::Grant, message)
            .with_help("run it in the application that wrote the definitions"),
    )
}

/// One `needs` declaration of a [`Script`].
#[derive(Clone, Debug)]
pub struct Need {
    name: hir::Name,
    type_text: String,
    resource: Option<(hir::Name, bool)>,
    pub(crate) var: VarId,
    span: Span,
    description: store::Type,
}

impl Need {
    fn all(program: &hir::Program) -> Vec<Need> {
        let describer = std::cell::LazyCell::new(|| Describer::new(program));
        let need = |param: &hir::Param| {
            let hir::Var { name, span, ty, .. } = &program[param.var];
            let resource = match program[*ty] {
                TyKind::Resource { id, view } => Some((program[id].name.clone(), view)),
                _ => None,
            };
            let (type_text, description) = (program.show(*ty), describer.describe(*ty, &[]));
            Need {
                name: name.clone(),
                type_text,
                resource,
                var: param.var,
                span: *span,
                description,
            }
        };
        program.needs.iter().map(need).collect()
    }

    /// The name to grant it under.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its type as a script writes it, without qualifiers.
    pub fn type_text(&self) -> &str {
        &self.type_text
    }

    /// The name of its type, if it is a resource or a view of one.
    pub fn resource(&self) -> Option<&str> {
        self.resource.as_ref().map(|(name, _)| &**name)
    }

    /// Whether it is a read-only view of a resource.
    pub fn is_view(&self) -> bool {
        matches!(self.resource, Some((_, true)))
    }

    pub(crate) fn span(&self) -> Span {
        self.span
    }

    pub(crate) fn description(&self) -> &store::Type {
        &self.description
    }
}
