//! Describes what each probe of a program tests.

use foldhash::HashMap;

use super::loans::Spot;
use super::uses::Uses;
use crate::check::qualifiers::Positions;
use crate::hir::{self, FnId, Name, Ty, VarId};

/// Goes with a compiled program, and tells the hook what its probes mean.
pub struct Plan {
    /// The tree as it was checked, without the probes.
    pub(super) program: hir::Program,
    pub(super) uses: Uses,
    /// By the id of the probe.
    pub(super) sites: Vec<Site>,
    /// For each local variable, the id of the first probe after the end of its block.
    pub(super) ends: HashMap<VarId, u32>,
    /// What the library's functions demand, since they have no probes of their own.
    pub(super) library: HashMap<FnId, Demands>,
}

pub(super) struct Site {
    /// The position of the argument that is the token of the innermost call or loop iteration. The
    /// top level has no token, and some checks need none.
    pub scope: Option<usize>,
    pub check: Check,
}

pub(super) enum Check {
    /// A call or a loop iteration begins, inside the scope whose token is the argument `parent`.
    Open {
        parent: Option<usize>,
        is_call: bool,
    },
    /// The evaluation of an expression begins. A location that is first seen from now on counts as
    /// new for it.
    Begin,
    Bind(Binding),
    /// A variable is about to be moved, which makes what it owned new again.
    Move {
        variable: Roots,
        claim: Claim,
    },
    Enter(Prologue),
    Leave(Epilogue),
    Call(Call),
    /// A call is about to borrow fields of these roots for its closures.
    Split {
        roots: Vec<Root>,
        operands: Roots,
    },
    /// A name begins to stand for a place.
    Borrow {
        name: VarId,
        place: Spot,
    },
    /// A place has been used, perhaps through a lent name.
    Touch {
        place: Spot,
        through: Option<VarId>,
    },
    /// A call that may have lent something has ended. `begin` is the id of the probe before it.
    Returned {
        begin: u32,
    },
    /// A `par` of two closures that are written in place.
    Par([Side; 2]),
    /// What the function of a `par_map` may write to.
    ParMap(Roots),
}

/// An argument of the probe. To *show* a value is to pass it to a probe.
#[derive(Clone, Copy)]
pub(super) enum Shown {
    Value {
        position: usize,
        ty: Ty,
    },
    /// The cell of a variable that closures share, and the type of the variable.
    Cell {
        position: usize,
        content: Ty,
    },
}

/// The starting points of a heap traversal.
#[derive(Clone, Default)]
pub(super) struct Roots {
    pub shown: Vec<Shown>,
    pub globals: Vec<VarId>,
    /// Each stands for the top-level variables that it names, directly or through other functions.
    pub functions: Vec<FnId>,
    /// The handlers of the running instance are among them.
    pub has_handlers: bool,
}

impl Roots {
    pub fn of(shown: impl IntoIterator<Item = Shown>) -> Roots {
        Roots { shown: shown.into_iter().collect(), ..Roots::default() }
    }
}

/// What the checker says that a value reaches at most.
#[derive(Clone, Default)]
pub(super) struct Claim {
    /// The names whose values it may reach, and for each whether it may reach the variable itself.
    pub names: Vec<(VarId, bool)>,
    pub fresh: bool,
    /// It may also reach locations that no name owns: those of a region or of a type argument.
    pub open: bool,
    /// If it is not empty, all that the value reaches belongs to these webs of the top level.
    pub webs: Vec<usize>,
}

/// A variable gets its first value.
pub(super) struct Binding {
    pub var: VarId,
    pub value: Option<Shown>,
    /// The variable as a location, if another function names it.
    pub cell: Option<Root>,
    /// `None` for a parameter or a `needs`.
    pub claim: Option<Claim>,
    /// The id of the probe before the value's expression, if the claim has `fresh`.
    pub begin: Option<u32>,
}

/// The root of a place.
#[derive(Clone, Copy)]
pub(super) enum Root {
    /// A variable that has no cell: one of the top level, or one that no closure shares.
    Variable(VarId),
    /// The argument at this position: a `Ref`, or the cell of a shared variable.
    Cell(usize),
    /// The argument at this position: a resource or a part, in which the place lies.
    Resource(usize),
}

/// What a function's body assumes of its arguments.
#[derive(Clone, Default)]
pub(super) struct Demands {
    pub function: Name,
    pub names: Vec<Name>,
    pub separate: Vec<Separate>,
    /// The parameters that reach only what they name.
    pub covered: Vec<(usize, Claim)>,
}

/// A `fresh` parameter.
#[derive(Clone)]
pub(super) struct Separate {
    pub param: usize,
    pub from: Positions,
    pub permitted: Claim,
    /// The function may not keep it.
    pub lent: bool,
}

/// What is tested when a function is entered.
pub(super) struct Prologue {
    pub demands: Demands,
    pub function: Roots,
    pub params: Vec<Roots>,
}

/// What is tested when a function ends.
pub(super) struct Epilogue {
    pub function: Name,
    /// `None` if the result is plain data.
    pub result: Option<(Shown, Claim)>,
    /// The value is the operand of a `?`, so the function ends only if that is `None` or `Err`.
    pub tried: Option<Shown>,
    /// What the function itself reaches.
    pub state: Roots,
    /// The parameters that `state` must not reach, except for what each one's claim permits.
    pub lent: Vec<(VarId, Claim)>,
}

/// A call whose arguments have been evaluated, and whose places have not yet been accessed.
pub(super) struct Call {
    pub callee: Callee,
    /// For a `&mut` argument, the content.
    pub args: Vec<Roots>,
    pub places: Vec<Place>,
}

#[derive(Clone, Copy)]
pub(super) enum Callee {
    Declared(FnId),
    Value(Shown),
}

/// A `&mut` argument.
pub(super) struct Place {
    pub arg: usize,
    pub root: Root,
    /// The root is a `Ref` whose content is of a type that could reach it.
    pub may_hold_itself: bool,
    /// The `Ref` may have come from a parameter, which hides such a cycle from the checker.
    pub may_be_given: bool,
    /// No code that the call runs can use the root, whatever reaches it, or the root is a cell of a
    /// web, which the machine guards.
    pub is_untouched: bool,
    /// The earlier arguments that lend other fields of the same value.
    pub beside: Vec<usize>,
}

/// The names that one closure of a `par` uses.
pub(super) struct Side {
    pub reads: Roots,
    pub writes: Roots,
}
