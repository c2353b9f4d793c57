//! Decides whether a call can get at a lent place, although its operands reach that.
//!
//! To reach a place is not to touch it. An [inert](Conduct) call runs only code that it names, so it
//! can touch a variable only by naming it, and a `Ref` only by looking through one.

use foldhash::HashSet;

use super::finding::Root;
use super::names::{Kind, NameId};
use super::saturation::Saturation;
use super::walk::FunctionFacts;
use crate::hir::{Conduct, ExprId, FnId, Inertness, Program, Table};

pub struct Touches<'a> {
    pub program: &'a Program,
    functions: &'a Table<FnId, FunctionFacts>,
    /// It is computed only for a program that needs it.
    inertness: Option<Inertness>,
}

impl<'a> Touches<'a> {
    pub fn new(program: &'a Program, functions: &'a Table<FnId, FunctionFacts>) -> Touches<'a> {
        Touches { program, functions, inertness: None }
    }

    /// The conduct of a call, and the script's functions that it runs directly.
    pub fn of_call(&mut self, callee: ExprId, args: &[ExprId]) -> (Conduct, Vec<FnId>) {
        let program = self.program;
        self.inertness.get_or_insert_with(|| Inertness::of(program)).of_call(program, callee, args)
    }

    /// Whether no code that the call runs can use the root.
    pub fn spares(
        &mut self,
        callee: ExprId,
        args: &[ExprId],
        root: &Root,
        graph: &mut Saturation<'_>,
    ) -> bool {
        match (self.of_call(callee, args), root) {
            ((Conduct::RunsAnything, _), _) | ((Conduct::Dereferences, _), Root::Ref(_)) => false,
            (_, Root::Ref(_)) => true,
            ((_, invoked), &Root::Variable(cell)) => !self.names(invoked, cell, graph),
        }
    }

    /// Whether one of the functions names the variable, itself or through other functions.
    pub fn names(&self, mut todo: Vec<FnId>, cell: NameId, graph: &mut Saturation<'_>) -> bool {
        let mut seen = HashSet::default();
        while let Some(function) = todo.pop() {
            let used = &self.functions[function].used;
            if !graph.budget.spend(1 + used.len()) {
                return true;
            }
            for &(name, _) in used.iter() {
                match graph.names[name].kind {
                    _ if name == cell => return true,
                    Kind::Function(next) if seen.insert(next) => todo.push(next),
                    _ => {}
                }
            }
        }
        false
    }
}
