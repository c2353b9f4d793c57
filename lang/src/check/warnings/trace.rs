//! What a program reads, changes and calls, in the order of evaluation.
//!
//! The events of one body are consecutive, and so are those of one expression. They also form a
//! control-flow graph: control comes to an event from the one before it, unless it is a `Join`.

use std::ops::Range;

use smallvec::SmallVec;

use crate::hir::{ExprId, FnId, Table, VarId};
use crate::source::Span;

/// Positions in [`Trace::events`].
pub type Events = Range<usize>;

pub enum Event {
    /// Control comes here from these events. With none, a body or unreachable code begins.
    Join(SmallVec<[u32; 4]>),
    /// A `mut` variable gets its first value.
    Declare(VarId),
    /// A variable or a part of it is copied, perhaps for a parameter of a function of the script.
    Read { var: VarId, place: ExprId, param: Option<VarId> },
    /// The place may lie in a cell that the variable holds.
    Change { var: VarId, place: ExprId, by: ExprId, how: How },
    /// A function of the script runs.
    Call { function: FnId, by: ExprId },
    /// Anything else that could be noticed outside the body, or that is not known not to be.
    Effect,
}

#[derive(Clone, Copy)]
pub enum How {
    Assign,
    /// As by `+=`.
    Update,
    Lend {
        to: Borrower,
        /// If the call's result is dropped and it lends nothing else, how many of the events just
        /// before this one are the call's own.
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
    /// It calls `todo`, so what it leaves unused is yet to be used.
    pub is_unfinished: bool,
}

#[derive(Clone, Copy, Default)]
pub struct VarFacts {
    /// The position at which the first body that declares or names it begins.
    pub body: Option<u32>,
    pub is_named: bool,
    /// Another body names it, or unreachable code does, so the graph does not show every use.
    pub is_shared: bool,
    /// The value of a `let` that binds nothing else.
    pub value: Option<ExprId>,
    /// The parameter that it is, or is a part of.
    pub param: Option<u32>,
}

/// An expression whose value nothing uses.
pub struct Dropped {
    pub expr: ExprId,
    pub events: Events,
    /// It ends one of several branches, which must agree in their types.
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
    /// `None` for a top level.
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
    /// Those of the library are empty, unless it is the library that is checked.
    pub bodies: Table<FnId, Body>,
    pub vars: Table<VarId, VarFacts>,
    pub dropped: Vec<Dropped>,
    pub early_reads: Vec<EarlyRead>,
    pub mentions: Vec<Mention>,
    pub dead_code: Vec<DeadCode>,
    pub matches: Vec<ExprId>,
}

impl Trace {
    /// Whether a variable belongs to a function that is yet to be written in full.
    pub fn is_unfinished(&self, owner: Option<FnId>) -> bool {
        owner.is_some_and(|function| self.bodies[function].is_unfinished)
    }
}
