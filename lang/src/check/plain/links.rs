//! Declares what a linked script offers, and binds the name of a `needs mod`.
//!
//! An offer is checked as a module. Its functions then leave that module, so that to every later
//! pass they are reentrant functions of the library.

use std::sync::Arc;

use super::Checker;
use super::load::Unit;
use super::scope::TypeName;
use crate::diagnostic::{Code, Diagnostic};
use crate::hir::{FnId, Link, ModuleId, UnusedItem};
use crate::library::{Body, FunctionDecl, FunctionKind};
use crate::syntax::ast;

impl Checker<'_> {
    /// Binds the names of the offers that a module uses, before its imports are resolved.
    pub(super) fn bind_links(&mut self, module: ModuleId, unit: &Unit<'_>) {
        for (name, linked) in &unit.links {
            let meaning = linked.map_or(TypeName::Unknown, TypeName::Module);
            self.define_type(module, name, meaning, false);
            if unit.offered.is_none() {
                self.program.unused_items.push((name.span, UnusedItem::Import(None)));
            }
        }
    }

    /// If the module is an offer, says how its functions run.
    pub(super) fn declare_offered(
        &mut self,
        unit: &Unit<'_>,
        functions: impl Iterator<Item = FnId>,
    ) {
        let Some(link) = &unit.offered else { return };
        let functions: Vec<FnId> = functions.collect();
        for &id in &functions {
            let Some(header) = self.states[id].header else { continue };
            let signature = self.program.sources.text(header.syntax.signature).to_owned();
            let name = header.syntax.name.text.clone();
            let declaration =
                FunctionDecl::new(FunctionKind::Function, name, signature, Body::Link);
            let declaration =
                declaration.in_module(link.name.to_string()).with_doc(header.doc.to_owned());
            self.program[id].declaration = Some(Arc::new(declaration));
        }
        self.program.has_reentrant_host = true;
        self.program.links.push(Link { functions, ..link.clone() });
    }

    /// Does nothing unless the module, which has been checked, is an offer.
    pub(super) fn detach_offered(&mut self, module: ModuleId, unit: &Unit<'_>) {
        if unit.offered.is_some() {
            for id in std::mem::take(&mut self.program[module].functions) {
                self.program[id].module = None;
            }
        }
    }

    /// The error for a name that a linked script has, but does not offer.
    pub(super) fn withheld(&self, scope: &TypeName, name: &ast::Name) -> Option<Diagnostic> {
        let link = self.program.links.iter().find(|it| *scope == TypeName::Module(it.module))?;
        let (_, why) = link.offer.withheld.iter().find(|it| *it.0 == *name.text)?;
        let message = format!("`{}` does not offer `{}`: {why}", link.name, name.text);
        let help = "a link gives the `pub` types of plain data, and the `pub` functions that return \
                    plain data and keep nothing that they are lent";
        Some(Diagnostic::error(Code::Name, name.span, message).with_help(help))
    }
}
