//! Nothing else uses a variable while it is lent to a name, or while a call divides it.
//!
//! Each use of a variable that some name borrows from is a probe. One that does not go through a loan
//! marks that as broken, and a use through a broken loan is a breach.

use super::history::Location;
use super::plan::{Root, Roots};
use super::touch::{Turn, diverge};
use super::{Auditor, breach};
use crate::hir::VarId;
use crate::store::Fault;

const PROMISE: &str = "separation";

/// A place in a variable.
pub(super) struct Spot {
    pub root: Root,
    pub turns: Vec<Turn>,
}

/// The latest loan to one name.
pub(super) struct Loan {
    root: Location,
    turns: Vec<Turn>,
    is_broken: bool,
}

impl Auditor<'_> {
    pub(super) fn begin_loan(&mut self, name: VarId, place: &Spot) {
        if let Some(root) = self.locate(place.root) {
            let loan = Loan { root, turns: place.turns.clone(), is_broken: false };
            self.history.loans.insert((self.probed.instance, name), loan);
        }
    }

    pub(super) fn touch(&mut self, place: &Spot, through: Option<VarId>) -> Result<(), Fault> {
        let (program, root) = (&self.plan.program, self.locate(place.root));
        let names = &program.lent_names;
        let is_running = |it: &(&(_, VarId), &mut Loan)| {
            it.0.0 == self.probed.instance && Some(it.1.root) == root
        };
        for (&(_, name), loan) in self.history.loans.iter_mut().filter(is_running) {
            let is_sibling = |ours: VarId| {
                let mut theirs = names.lineage(Some(name));
                theirs.any(|it| it != ours && names.names[&it].origin == names.names[&ours].origin)
            };
            if !names.lineage(through).any(|it| it == name) {
                loan.is_broken |=
                    !diverge(&place.turns, &loan.turns) && !names.lineage(through).any(is_sibling);
            } else if loan.is_broken {
                let name = &program[through.unwrap_or(name)].name;
                return Err(breach(
                    PROMISE,
                    format!("other code has used the place that `{name}` is lent"),
                ));
            }
        }
        Ok(())
    }

    /// Tests that a call cannot get at a root that it divides, except through the parts.
    pub(super) fn split(&mut self, roots: &[Root], operands: &Roots) -> Result<(), Fault> {
        let reached = self.reach(operands);
        match roots.iter().filter_map(|&root| self.locate(root)).find(|it| reached.contains(it)) {
            Some(root) => {
                let root = self.describe(root);
                Err(breach(
                    PROMISE,
                    format!("the fields of {root} are lent to a call that reaches it"),
                ))
            }
            None => Ok(()),
        }
    }
}
