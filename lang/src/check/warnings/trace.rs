//! The trace: what a program reads, changes and calls, in the order of evaluation.
//!
//! The events of one body are consecutive, and so are those of one expression. They also form a
//! control-flow graph: the predecessor of an event is the one before it, unless it is a `Join`.

use std::ops::Range;

use smallvec::SmallVec;

use crate::hir::{ExprId, FnId, Table, VarId};
use crate::source::Span;

/// Positions in [`Trace::events`].
pub type Events = Range<usize>;

pub enum Event {
    /// Control comes here from these events. An empty list marks the start of a body or of
    /// unreachable code.
    Join(SmallVec<[u32; 4]>),
    /// A `mut` variable gets its first value.
    Declare(VarId),
    /// A variable or a part of it is copied. `param` is set if the copy is the argument for a
    /// parameter of a script function.
    Read { var: VarId, place: ExprId, param: Option<VarId> },
    /// A place is changed. It may lie inside a cell that the variable holds.
    Change { var: VarId, place: ExprId, by: ExprId, how: ChangeKind },
    /// A function of the script runs.
    Call { function: FnId, by: ExprId },
    /// Anything else that is, or might be, observable outside the body.
    Effect,
}

#[derive(Clone, Copy)]
pub enum ChangeKind {
    Assign,
    /// A compound assignment, such as `+=`.
    Update,
    Lend {
        to: Borrower,
        /// Set if the call's result is dropped and this is its only `&mut` argument. It says how
        /// many of the events just before this one belong to the call.
        sole_use: Option<u32>,
    },
}

#[derive(Clone, Copy)]
pub enum Borrower {
    Library,
    Param(VarId),
    /// A function value.
    Unknown,
}

#[derive(Clone, Default)]
pub struct Body {
    pub events: Events,
    /// The body calls `todo`, so its variables are not reported as unused.
    pub is_unfinished: bool,
}

#[derive(Clone, Copy, Default)]
pub struct VarFacts {
    /// The first event of the body that declares the variable.
    pub body: Option<u32>,
    pub is_named: bool,
    /// Another body or unreachable code names the variable, so the control-flow graph does not show
    /// every use.
    pub is_shared: bool,
    /// The initializer, if the variable is the whole pattern of a `let`.
    pub value: Option<ExprId>,
    /// The position of the parameter that the variable is, or whose pattern binds it.
    pub param: Option<u32>,
}

/// An expression whose value nothing uses.
pub struct Dropped {
    pub expr: ExprId,
    pub events: Events,
    /// The expression ends one of several branches, so it may be there only to give its branch the
    /// right type.
    pub is_branch: bool,
}

/// A place that is copied before further operands are evaluated, and used after them.
pub struct EarlyRead {
    pub place: ExprId,
    pub later: Events,
    /// The parameter that gets the copy, if the script declares it.
    pub param: Option<VarId>,
}

/// A body names a function, or holds a closure.
pub struct Mention {
    /// The function that contains the mention, or `None` for a top level.
    pub within: Option<FnId>,
    pub function: FnId,
    pub is_call: bool,
}

/// The first statement of a block that control cannot get to.
pub struct DeadCode {
    pub span: Span,
    pub cause: Span,
}

pub struct Trace {
    pub events: Vec<Event>,
    /// The body of each function. Those of the library are empty, unless the library itself is
    /// being checked.
    pub bodies: Table<FnId, Body>,
    pub vars: Table<VarId, VarFacts>,
    pub dropped: Vec<Dropped>,
    pub early_reads: Vec<EarlyRead>,
    pub mentions: Vec<Mention>,
    pub dead_code: Vec<DeadCode>,
    pub matches: Vec<ExprId>,
}

impl Trace {
    /// Whether `owner` is a function that calls `todo`.
    pub fn is_unfinished(&self, owner: Option<FnId>) -> bool {
        owner.is_some_and(|function| self.bodies[function].is_unfinished)
    }
}
