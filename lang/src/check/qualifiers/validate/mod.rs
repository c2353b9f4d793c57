//! Checks the inferred types of an accepted program for faults that can be found without running
//! it.
//!
//! | Must hold | Module |
//! |---|---|
//! | No value's type has a placeholder of inference, or a name whose scope has ended | `form` |
//! | Each result fits its function, each `let` its value, and each container its operands | `fit` |
//! | Each function that names a reentrant one reaches the handlers | `handlers` |
//! | Each closure reaches the lent names and the lent fields that it uses | `loans` |
//!
//! Invariant: it reads the checker's data and calls none of its rules. Each test is a necessary
//! condition, so a failure is a bug in the checker, and a pass proves nothing.

mod fit;
mod form;
mod handlers;
mod loans;

use foldhash::HashMap;

use super::names::Names;
use super::types::Qualified;
use super::walk::FunctionFacts;
use crate::diagnostic::{Code, Diagnostic};
use crate::hir::{ExprId, FnId, Program, Table};

/// What the last walks inferred, which the checker keeps only if it is to be validated.
#[derive(Default)]
pub struct Inferred {
    /// The value of each tracked expression, and the depth of the scope that it stands in.
    pub values: HashMap<ExprId, (Qualified, u32)>,
    /// The values with which each function may end, as they are seen from outside its body.
    pub results: HashMap<FnId, Vec<(ExprId, Qualified)>>,
}

pub struct Validator<'a> {
    pub program: &'a Program,
    pub names: &'a Names,
    pub functions: &'a Table<FnId, FunctionFacts>,
    pub inferred: &'a Inferred,
}

/// An expression, and what is wrong with its type.
type Fault = (ExprId, &'static str);

impl Validator<'_> {
    /// The first fault, if there is any.
    pub fn validate(&self) -> Option<Diagnostic> {
        let verdict = self.check_forms().and_then(|()| self.check_fits());
        let verdict = verdict.and_then(|()| self.check_loans());
        let (expr, fault) = verdict.and_then(|()| self.check_handlers()).err()?;
        let message = format!("{fault}. This is a bug in the checker");
        Some(Diagnostic::error(Code::Audit, self.program[expr].span, message))
    }

    /// The tracked expressions with their values and depths, in a fixed order.
    fn values(&self) -> impl Iterator<Item = (ExprId, &Qualified, u32)> {
        self.program.exprs.ids().filter_map(|expr| {
            let (value, depth) = self.inferred.values.get(&expr)?;
            Some((expr, value, *depth))
        })
    }
}
