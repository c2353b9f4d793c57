//! The second pass: qualifiers.

mod facts;

pub use facts::{Access, Binder, Contract, Demand, EntryPoint, ParamContract, Reach};

use crate::diagnostic::Diagnostic;
use crate::hir::{FnId, Program, VarId};

/// How to check.
#[derive(Clone, Copy, Debug, Default)]
pub struct Options {}

/// Checks a program in which the first pass found no error.
pub fn check(_program: &Program, _options: Options) -> (Qualifiers, Vec<Diagnostic>) {
    (Qualifiers {}, Vec::new())
}

/// The qualifiers of one program, which each method must be given again. Answers are worked out
/// on request, in time that is linear in what the name reaches. They are there after an error too.
#[derive(Clone, Debug, Default)]
pub struct Qualifiers {}

impl Qualifiers {
    /// The contract of any function, closures and library functions included.
    pub fn contract(&self, _program: &Program, _function: FnId) -> Contract {
        Contract::default()
    }

    /// The contract of the whole script, whose parameters are its `needs`.
    pub fn needs_contract(&self, _program: &Program) -> Contract {
        Contract::default()
    }

    /// What the functions that the host keeps may reach.
    pub fn handlers_reach(&self, _program: &Program) -> Reach {
        Reach::default()
    }

    /// The qualified type of a name, in syntax that parses back.
    pub fn show(&self, program: &Program, binder: Binder) -> String {
        program.show(match binder {
            Binder::Var(var) => program[var].ty,
            Binder::Function(function) => program[function].ty,
        })
    }

    /// What a name's value reaches, the name itself apart. For a `let mut` variable it is what
    /// any value that it ever holds reaches.
    pub fn reach(&self, _program: &Program, _binder: Binder) -> Reach {
        Reach::default()
    }

    /// What the result of a function reaches. Its parameters are among the `vars`.
    pub fn result_reach(&self, _program: &Program, _function: FnId) -> Reach {
        Reach::default()
    }

    /// The `needs` and parameters that hold a resource and that an entry point can reach.
    pub fn access(&self, _program: &Program, _entry: EntryPoint) -> Vec<Access> {
        Vec::new()
    }

    /// Whether the variable was given up somewhere, by `move` or to a `move` parameter.
    pub fn is_moved(&self, _var: VarId) -> bool {
        false
    }
}
