//! The rule for *reentrant* host functions, which call the handlers that the host keeps.
//!
//! Such a function names the region of the handlers, as a declared function names a top-level
//! variable. The other rules then refuse a call of it while anything that a handler uses is lent.
//!
//! Invariant: in a program that can run handlers, that region is a root, and reaches every
//! top-level name that a function of the script which the host may have can reach.

use super::names::{Kind, NameId};
use super::set::Member;
use super::types::Qualified;
use super::walk::Checker;
use crate::source::Span;

impl Checker<'_> {
    /// Decides whether the program can run handlers. The `needs` must have their types.
    pub fn declare_handlers(&mut self) {
        let program = self.program;
        self.runs_handlers = program.functions.values().any(|function| function.is_reentrant());
        // A granted function is another script's code, which may call any function of the host.
        for need in program.needs.iter().filter(|_| program.has_reentrant_host) {
            let name = NameId::of_var(need.var);
            if self.names[name].ty.may_hold_function() {
                self.names.grow(name, Member::Name(NameId::HOST), program[need.var].span);
                self.runs_handlers = true;
            }
        }
        // The handlers of other instances have state too, of which this program knows nothing.
        if self.runs_handlers {
            self.names.grow(NameId::HOST, Member::Fresh, Span::default());
        }
    }

    /// Makes the region reach the functions that the host can take out of a `pub` item. No walk
    /// looks past a root, so this can wait until the walks have ended.
    pub fn add_exported_handlers(&mut self) {
        let program = self.program;
        let Some(module) = program.entry().filter(|_| self.runs_handlers) else { return };
        for &var in module.vars.iter().filter(|&&var| program[var].public) {
            let value = match program[var].mutable {
                true => self.content_of(var),
                false => {
                    let name = NameId::of_var(var);
                    Qualified::new(self.names[name].ty.clone(), name)
                }
            };
            self.hand_to_host(&value, program[var].span);
        }
        for &id in module.functions.iter().filter(|&&id| program[id].is_exported()) {
            if let Some(result) = self.functions[id].result.clone() {
                self.hand_to_host(&result, program[id].name_span);
            }
        }
    }

    fn hand_to_host(&mut self, value: &Qualified, cause: Span) {
        let ty = self.resolve(&value.ty);
        if !ty.may_hold_function() {
            return;
        }
        let listed: Vec<NameId> = value.qualifier.names().chain(self.names_in(&ty)).collect();
        // A parameter stands for a value of the host's, which is compared at each call from there.
        let is_top_level = |this: &Self, name: NameId| this.names[name].depth == 0;
        let reached = self.names.saturate(listed, |name| is_top_level(self, name));
        self.budget.spend(reached.len());
        for name in reached {
            if is_top_level(self, name) && self.names[name].kind != Kind::Host {
                self.names.grow(NameId::HOST, Member::Name(name), cause);
            }
        }
    }
}
