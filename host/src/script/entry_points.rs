//! Holds a script to the functions that its engine has declared that the host will call.

use lozenge_lang::diagnostic::{self as lang, Code, closest};

use super::interface::Interface;
use super::{RustSignature, Script};
use crate::{Diagnostic, Result};

/// A function that the host calls by its name. The script's may take only its first parameters.
#[derive(Clone)]
pub(crate) struct EntryPoint {
    pub(crate) name: String,
    pub(crate) signature: RustSignature,
    pub(crate) is_optional: bool,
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

/// A warning for each `pub fn` that looks like a misspelling of an optional entry point.
pub(super) fn near_misses(interface: &Interface, entries: &[EntryPoint]) -> Vec<lang::Diagnostic> {
    let exported = |name: &str| {
        interface.items.get(name).map(|&id| &interface.functions[id]).filter(|it| it.is_exported)
    };
    let absent = entries.iter().filter(|it| it.is_optional && exported(&it.name).is_none());
    let near_miss = |entry: &EntryPoint| {
        let names = interface.items.keys().map(|name| &**name);
        let others = names.filter(|name| entries.iter().all(|it| it.name != *name));
        let function = exported(closest(&entry.name, others.filter(|it| exported(it).is_some()))?)?;
        let message = format!("the host calls `{}`, and not `{}`", entry.name, function.name);
        let warning = lang::Diagnostic::warning(Code::Unused, function.name_span, message);
        Some(warning.with_help(format!("did you mean `{}`?", entry.name)))
    };
    absent.filter_map(near_miss).collect()
}
