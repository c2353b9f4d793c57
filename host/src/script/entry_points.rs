//! Holds a script to the functions that its engine has declared that the host will call.

use std::sync::Arc;

use lozenge_lang::diagnostic::{self as lang, Code};
use lozenge_lang::hir::Mode;
use lozenge_lang::library::{Body, EntryPointDecl, FunctionDecl, FunctionKind, Library};
use lozenge_lang::store::{self, Definition};

use super::{RustSignature, Script};
use crate::convert::types::comma_separated;
use crate::engine::declarations::{self, Signatures};
use crate::{Diagnostic, Result, Type};

/// A function that the host calls by its name. The script's may take only its first parameters.
#[derive(Clone)]
pub(crate) struct EntryPoint {
    pub(crate) name: String,
    pub(crate) signature: Expected,
    pub(crate) is_optional: bool,
}

/// The types with which the host calls it.
#[derive(Clone)]
pub(crate) enum Expected {
    Rust(RustSignature),
    /// They were read from a definitions file.
    Defined {
        text: String,
        parameters: Vec<store::Type>,
        result: store::Type,
    },
}

impl Expected {
    fn arity(&self) -> usize {
        match self {
            Expected::Rust(rust) => rust.parameters.len(),
            Expected::Defined { parameters, .. } => parameters.len(),
        }
    }
}

impl EntryPoint {
    /// Those of the application's own, as the checker and a definitions file know them.
    pub(crate) fn declarations(all: &[EntryPoint]) -> Vec<EntryPointDecl> {
        let declare = |EntryPoint { name, signature, is_optional }: &EntryPoint| {
            let Expected::Rust(RustSignature { parameters, result }) = signature else {
                return None;
            };
            let parameters = parameters.iter().zip(1..).map(|(ty, n)| format!("argument{n}: {ty}"));
            let result =
                if result.is(&Type::UNIT) { String::new() } else { format!(" -> {result}") };
            let text = format!("fn {name}({}){result}", comma_separated(parameters));
            let function =
                FunctionDecl::new(FunctionKind::Function, name.clone(), text, Body::Absent);
            Some(EntryPointDecl { function, is_optional: *is_optional })
        };
        all.iter().filter_map(declare).collect()
    }

    /// Those that the library has from definitions files.
    pub(crate) fn defined(library: &Library) -> Result<Vec<EntryPoint>> {
        let defined = || library.entry_points.iter().filter(|it| it.function.location.is_some());
        if defined().next().is_none() {
            return Ok(Vec::new());
        }
        let (mut draft, first) = (library.clone(), library.functions().len());
        defined().for_each(|it| draft.add_function(it.function.clone()));
        let analysis = declarations::check(&draft, first)?;
        let signatures = Signatures::new(&analysis);
        let describe = |(declared, function): (&EntryPointDecl, &Arc<FunctionDecl>)| {
            let checked = signatures.of(function).ok()?;
            let parameters = checked.function.params.iter().map(|it| checked.program[it.var].ty);
            let signature = Expected::Defined {
                text: checked.program.show(checked.function.ty),
                parameters: parameters.map(|ty| checked.describe(ty)).collect(),
                result: checked.describe(checked.function.result),
            };
            Some(EntryPoint {
                name: function.name().into(),
                signature,
                is_optional: declared.is_optional,
            })
        };
        Ok(defined().zip(&draft.functions()[first..]).filter_map(describe).collect())
    }
}

/// Whether the host's type may convert to or from the script's. A definitions file does not have
/// all of the Rust type, so where it cannot tell, this says yes.
fn may_fit(
    host: &store::Type,
    script: &store::Type,
    assumed: &mut Vec<[*const Definition; 2]>,
) -> bool {
    use store::Type::{Data, Host, Named, Never, Tracked};
    match (host, script) {
        (Data, _) | (_, Never) => true,
        (Tracked(top), _) | (_, Tracked(top)) if &**top == "Top" => true,
        (Tracked(host), Tracked(script)) if host.starts_with("fn(") => script.starts_with("fn("),
        (Tracked(host), Tracked(script)) => {
            host == script || script.strip_prefix('&') == Some(host)
        }
        (Host(host), Host(script)) => host == script,
        (Named { arguments, .. }, _)
            if arguments.is_empty()
                && let Some((one, two)) = host.definition().zip(script.definition()) =>
        {
            if assumed.contains(&[one, two]) {
                return true;
            }
            assumed.push([one, two]);
            let is_struct = one.kind == store::DefinitionKind::Struct;
            let mut variants = (0..).zip(one.variants.iter().zip(&two.variants));
            (one.kind, one.variants.len()) == (two.kind, two.variants.len())
                && variants.all(|(tag, (one, two))| {
                    (is_struct || one.name == two.name)
                        && one.fields.len() == two.fields.len()
                        && (0..one.fields.len()).all(|at| {
                            one.fields.name(at) == two.fields.name(at)
                                && matches!((host.part(tag, at), script.part(tag, at)), (Ok(one), Ok(two))
                                    if lozenge_lang::stack::grow(|| may_fit(&one, &two, assumed)))
                        })
                })
        }
        _ => {
            let (ours, theirs) = (host.arguments(), script.arguments());
            std::mem::discriminant(host) == std::mem::discriminant(script)
                && host.definition().map(|it| &it.name) == script.definition().map(|it| &it.name)
                && ours.len() == theirs.len()
                && ours.iter().zip(theirs).all(|(one, two)| may_fit(one, two, assumed))
        }
    }
}

impl Script {
    /// Fails unless the script has each entry point that it must have, and all that it has fit.
    pub(crate) fn check_entry_points(&self) -> Result<()> {
        let wanted = self.0.entry_points.iter();
        let wanted = wanted.filter(|it| !it.is_optional || self.has_function(&it.name));
        let refusals = wanted.filter_map(|it| self.check_entry_point(it).err());
        let diagnostics: Vec<Diagnostic> =
            refusals.flat_map(|it| it.diagnostics().to_vec()).collect();
        if diagnostics.is_empty() { Ok(()) } else { Err(diagnostics.into()) }
    }

    fn check_entry_point(&self, EntryPoint { name, signature, .. }: &EntryPoint) -> Result<()> {
        let (text, parameters, result) = match signature {
            Expected::Rust(rust) => return self.find(name, *rust).map(drop),
            Expected::Defined { text, parameters, result } => (text, parameters, result),
        };
        let id = self.exported(name).ok_or_else(|| self.missing(name))?;
        let (function, own) = (&self.interface().functions[id], self.descriptions(id));
        let takes = function.parameters.len();
        let mut pairs = parameters.iter().zip(&own.0).take(takes).chain([(result, &own.1)]);
        if !function.is_generic
            && takes <= parameters.len()
            && function.parameters.iter().all(|it| it.mode != Mode::Lent)
            && pairs.all(|(host, script)| may_fit(host, script, &mut Vec::new()))
        {
            return Ok(());
        }
        let own = self.interface().types().show(function.ty);
        let message = format!("the host calls `{name}` as `{text}`, but it is `{own}`");
        Err(self.refuse(lang::Diagnostic::error(Code::Type, function.name_span, message)))
    }

    /// Whether it is an entry point that takes fewer parameters than were declared.
    pub(crate) fn drops_arguments(&self, name: &str) -> bool {
        let takes = |id| self.interface().functions[id].parameters.len();
        let mut declared = self.0.entry_points.iter().filter(|it| it.name == name);
        declared.any(|it| self.exported(name).is_some_and(|id| takes(id) < it.signature.arity()))
    }

    /// Whether [`Script::drops_arguments`] holds of any function.
    pub(crate) fn drops_any_arguments(&self) -> bool {
        self.0.entry_points.iter().any(|it| self.drops_arguments(&it.name))
    }
}
