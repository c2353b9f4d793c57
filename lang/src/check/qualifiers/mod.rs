//! The qualifier pass, which is the checker's second. It works out what each value can reach, and
//! refuses a program that could break one of three promises:
//!
//! 1. **Cover.** Every location that a value reaches belongs to a name in its saturated qualifier,
//!    or is new and the qualifier has `fresh`.
//! 2. **Separation.** Values with disjoint saturated qualifiers share no location.
//! 3. **No escape.** Nothing that outlives a call reaches what was lent for that call.
//!
//! The rules are those of *Polymorphic Reachability Types* (Wei, Bračevac, Jia, Bao and Rompf), with
//! extensions that `docs/checker.md` lists. The pass has three stages.
//!
//! | Stage | Modules |
//! |---|---|
//! | The data | `set`, `types`, `substitute`, `layout`, `linked`, `names`, `finding`, `limits`, `memory`, `tree` |
//! | Infer: walk until nothing changes | `schedule`, `walk`; by syntax `expressions`, `patterns`, `containers`, `places`, `lending`, `builtins`, `functions`, `signatures`, `written`, `observed_generics`, `ownership`; by rule `calls`, `bounds`, `subtype`, `join`, `regions`, `webs`, `handlers`, `avoid`, `cover`, `unknown` |
//! | Judge: on the final graph | `verdict`, `separation`, `saturation`, `overlap`, `knots`, `touch`, `exclusive`, `readers`, `moves` |
//! | Explain | `explain`, `facts`, `contracts`, `contract_table`, `parts`, `access`, `show` |
//!
//! `attempts` runs the stages, and runs them again with other choices if they refuse the program.
//! Under the audit, `validate` then looks for faults in what was inferred.

mod access;
mod attempts;
mod avoid;
mod bounds;
mod builtins;
mod calls;
mod containers;
mod contract_table;
mod contracts;
mod cover;
mod exclusive;
mod explain;
mod expressions;
mod facts;
mod finding;
mod functions;
mod handlers;
mod join;
mod knots;
mod layout;
mod lending;
mod limits;
mod linked;
mod memory;
mod moves;
mod names;
mod observed_generics;
mod overlap;
mod ownership;
mod parts;
mod patterns;
mod places;
mod readers;
mod regions;
mod reshaping;
mod saturation;
mod schedule;
mod separation;
mod set;
mod show;
mod signatures;
mod substitute;
mod subtype;
mod touch;
mod tree;
mod types;
mod unknown;
mod validate;
mod verdict;
mod walk;
mod webs;
mod written;

pub use attempts::check;
pub use contract_table::ContractTable;
pub use explain::MAX_ERRORS;
pub use facts::{
    Access, Binder, Contract, Demand, EntryPoint, ParamContract, Part, Permit, Positions, Promise,
    Reach, Shape, Way,
};
pub use limits::{MAX_TYPE_DEPTH, MAX_TYPE_SIZE};

use foldhash::HashSet;

use crate::hir::{ExprId, FnId, Program, Table, VarId, VariantId};
use contracts::Inferences;
use names::{Kind, NameId, Names};
use set::Qualifier;
use types::{Qualified, Type};

/// How to check.
#[derive(Clone, Copy, Debug)]
pub struct Options {
    /// The steps of work that any program may take. Each of its expressions adds a hundred more.
    pub base_steps: u64,
    /// The bytes that the pass may hold at once. A script's memory limit lowers it.
    pub memory: usize,
    /// Look for faults in the inferred types of an accepted program, and report one as `audit`.
    pub validate: bool,
}

impl Default for Options {
    fn default() -> Options {
        Options { base_steps: limits::BASE_STEPS, memory: usize::MAX, validate: false }
    }
}

/// The inferred qualifiers of one program. Each method must be passed that same program. Answers
/// are computed on request, in time that is linear in what the name reaches, and are available
/// even if the program was refused.
#[derive(Clone, Debug)]
pub struct Qualifiers {
    names: Names,
    /// What the result of each function reaches, in terms of the names of its parameters.
    results: Table<FnId, Qualifier>,
    needs: Type,
    constructors: Table<VariantId, Type>,
    moved: HashSet<NameId>,
    cells_in_webs: HashSet<ExprId>,
    runs_handlers: bool,
}

impl Qualifiers {
    /// The contract of any function, closures and library functions included. That of a closure
    /// inside a library function is empty, unless the library's bodies were checked.
    pub fn contract(&self, program: &Program, function: FnId) -> Contract {
        self.callable(program, Some(function)).contract(&Inferences(program, self))
    }

    /// The contract of the whole script, whose parameters are its `needs`.
    pub fn needs_contract(&self, program: &Program) -> Contract {
        self.callable(program, None).contract(&Inferences(program, self))
    }

    /// The qualified type of a name, in syntax that parses back.
    pub fn show(&self, program: &Program, binder: Binder) -> String {
        let (name, value) = self.value_of(program, binder);
        let plain = match binder {
            Binder::Var(var) => program[var].ty,
            Binder::Function(function) => program[function].ty,
        };
        show::Printer::print(self, program, name, plain, &value)
    }

    /// What a name's value reaches, apart from the name itself. For a `let mut` variable it is
    /// what any value that it ever holds reaches.
    pub fn reach(&self, program: &Program, binder: Binder) -> Reach {
        self.reach_of(&self.value_of(program, binder).1.qualifier)
    }

    /// What the result of a function reaches. Its parameters are among the `vars`.
    pub fn result_reach(&self, function: FnId) -> Reach {
        self.reach_of(&self.results[function])
    }

    /// Whether the variable is moved somewhere, by `move` or into a `move` parameter.
    pub fn is_moved(&self, var: VarId) -> bool {
        self.moved.contains(&NameId::of_var(var))
    }

    /// Whether the expression looks through a `Ref` of a web as the root of a place. The checker
    /// leaves it to the machine that nothing else uses such a cell while it is lent.
    pub fn is_cell_in_web(&self, dereference: ExprId) -> bool {
        self.cells_in_webs.contains(&dereference)
    }

    fn value_of(&self, program: &Program, binder: Binder) -> (NameId, Qualified) {
        let name = match binder {
            Binder::Var(var) => NameId::of_var(var),
            Binder::Function(function) => self.names.of_function(function),
        };
        let (holder, qualifier) = match self.names[name].kind {
            Kind::Cell(_) => match self.names[name].reaches().next() {
                Some(content) => (content, self.set_of(content)),
                None => return (name, Qualified::data()),
            },
            Kind::Parameter(var) if program[var].is_lent() => {
                (name, self.set_of(name).without_marks())
            }
            _ => (name, self.set_of(name)),
        };
        (name, Qualified::new(self.names[holder].ty.clone(), qualifier))
    }
}
