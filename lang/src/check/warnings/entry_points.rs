//! Finds a `pub fn` that looks like a misspelling of an optional entry point, and so is never called.

use super::Warnings;
use crate::diagnostic::{Code, Diagnostic, closest};
use crate::hir::Program;
use crate::library::EntryPointDecl;

pub(super) fn check(program: &Program, entries: &[EntryPointDecl], warnings: &mut Warnings) {
    let functions = program.entry().into_iter().flat_map(|module| &module.functions);
    let exported = || functions.clone().map(|&id| &program[id]).filter(|it| it.is_exported());
    let is_entry = |name: &str| entries.iter().any(|entry| entry.function.name() == name);
    for name in entries.iter().filter(|entry| entry.is_optional).map(|it| it.function.name()) {
        if exported().any(|function| *function.name == *name) {
            continue;
        }
        let near = closest(name, exported().map(|it| &*it.name).filter(|it| !is_entry(it)));
        if let Some(function) = exported().find(|function| near == Some(&*function.name)) {
            warnings.add(|| {
                let message = format!("the host calls `{name}`, and not `{}`", function.name);
                Diagnostic::warning(Code::Unused, function.name_span, message)
                    .with_help(format!("did you mean `{name}`?"))
            });
        }
    }
}
