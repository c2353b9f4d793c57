//! Lets the later functions of the capabilities give way to the host's own names.
//!
//! Invariant: a function that yields adds nothing to a library, not even a type, unless all its names
//! are free. So a new one breaks no application, native plugin or definitions file.

use std::collections::HashSet;

use lozenge_lang::library::{FunctionDecl, Library, TypeBody, TypeDecl};

use super::declarations::built_ins;
use super::definitions::{Definitions, same_function, same_type};
use crate::convert::types::Kind;
use crate::{HostFunction, Type};

/// All that is declared beside the functions that yield.
pub(super) struct Rivals<'a> {
    types: Vec<&'a TypeDecl>,
    functions: Vec<&'a FunctionDecl>,
    /// The first name in the path of each module.
    modules: HashSet<&'a str>,
    definitions: &'a Definitions,
}

impl<'a> Rivals<'a> {
    pub(super) fn new(
        types: &'a [TypeDecl],
        functions: &'a [(FunctionDecl, HostFunction)],
        natives: &'a Library,
        definitions: &'a Definitions,
    ) -> Rivals<'a> {
        let own = functions.iter().filter(|(_, it)| !it.yields).map(|(it, _)| it);
        let functions: Vec<_> = own.chain(natives.functions().iter().map(|it| &**it)).collect();
        let all = functions.iter().copied().chain(&definitions.functions);
        let modules = all.filter_map(|it| it.module.split("::").next()).collect();
        let types = types.iter().chain(natives.types()).chain(&definitions.types).collect();
        Rivals { types, functions, modules, definitions }
    }

    /// Whether the function has its own name to itself, and that of each type that it mentions.
    pub(super) fn leave_room_for(&self, own: &FunctionDecl, function: &HostFunction) -> bool {
        let (parameters, result) = (function.body.parameters, &function.body.result);
        let is_defined = |ty: &Type| matches!(ty.0, Kind::Resource(host, _) if self.definitions.types.iter().any(|it| it.name == host.name));
        // Definitions that declare a type list all that the application has for it.
        let suits_definitions =
            match self.definitions.functions.iter().find(|it| it.clashes_with(own)) {
                Some(defined) => same_function(defined, own),
                None => !parameters.iter().any(is_defined),
            };
        suits_definitions
            && !self.functions.iter().any(|it| it.clashes_with(own))
            && !parameters.iter().chain([result]).any(|ty| ty.contains(&|it| self.displace(it)))
    }

    /// Whether the name of this type would mean something else in a signature.
    fn displace(&self, kind: Kind) -> bool {
        let mut types = self.types.iter();
        match kind {
            Kind::Iter(_) => {
                let mut functions =
                    self.functions.iter().copied().chain(&self.definitions.functions);
                types.any(|it| it.name == "Iter")
                    || functions.any(|it| built_ins().loses_iter_to(it))
            }
            Kind::Data(declaration) => {
                let data = declaration();
                let own = || TypeDecl::new("", "", TypeBody::Script(data.to_string().into()));
                self.modules.contains(data.name)
                    || types.any(|it| it.name == data.name && !same_type(it, &own()))
            }
            // A module of the host's only adds to a built-in one, but a type hides it.
            Kind::Opaque(host) => {
                let module = host.name.split_once("::").map(|it| it.0);
                types.any(|it| Some(&*it.name) == module)
            }
            _ => false,
        }
    }
}
