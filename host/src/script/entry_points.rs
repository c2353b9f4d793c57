//! Holds a script to the functions that its engine has declared that the host will call.

use lozenge_lang::library::EntryPointDecl;

use super::{RustSignature, Script};
use crate::{Diagnostic, Result};

/// A function that the host calls by its name. The script's may take only its first parameters.
#[derive(Clone)]
pub(crate) struct EntryPoint {
    pub(crate) name: String,
    pub(crate) signature: RustSignature,
    pub(crate) is_optional: bool,
}

impl EntryPoint {
    /// What the checker needs to know of these, which is nothing unless one is optional.
    pub(crate) fn declarations(all: &[EntryPoint]) -> Vec<EntryPointDecl> {
        let declare =
            |it: &EntryPoint| EntryPointDecl { name: it.name.clone(), is_optional: it.is_optional };
        if all.iter().any(|it| it.is_optional) {
            all.iter().map(declare).collect()
        } else {
            Vec::new()
        }
    }
}

impl Script {
    /// Fails unless the script has each entry point that it must have, and all that it has fit.
    pub(crate) fn check_entry_points(&self) -> Result<()> {
        let wanted = self.0.entry_points.iter();
        let wanted = wanted.filter(|it| !it.is_optional || self.has_function(&it.name));
        let refusals = wanted.filter_map(|it| self.find(&it.name, it.signature).err());
        let diagnostics: Vec<Diagnostic> =
            refusals.flat_map(|it| it.diagnostics().to_vec()).collect();
        if diagnostics.is_empty() { Ok(()) } else { Err(diagnostics.into()) }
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
