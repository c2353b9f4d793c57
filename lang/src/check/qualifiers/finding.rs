//! The checks and mistakes that a walk records, to be decided or reported once inference has ended.
//!
//! Most checks cannot change any qualifier, so a walk only records them. The walk then does not
//! depend on whole saturations, and each check is decided once, on the final graph.

use super::knots::Knot;
use super::memory::{Charge, Footprint};
use super::names::NameId;
use super::separation::{Arguments, Loans};
use super::set::{Member, Qualifier};
use crate::hir::{ExprId, FnId, TypeParamId, VarId, VariantId, WrittenId};
use crate::source::Span;

/// What the program is doing with a value.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Role {
    #[default]
    Other,
    /// Calling this expression.
    Call(ExprId),
    /// Passing it to this callee, for this parameter.
    Argument(ExprId, Option<VarId>),
    /// Fitting a type argument of this callee to its bound.
    Bound(ExprId, TypeParamId),
    /// Putting it into a field.
    Field(VariantId, u32),
    /// Storing it in this place.
    Store(ExprId),
    /// Binding it to a name, with this written type.
    Binding(Option<WrittenId>),
    Result(FnId),
    /// Joining it with the other branches or elements.
    Join,
}

/// The code to report if a check fails.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Blame {
    pub span: Span,
    pub role: Role,
    /// The expression whose value is checked.
    pub value: Option<ExprId>,
    /// The check is part of a trial call, which compares that value with a function type.
    pub trial: bool,
}

impl Blame {
    pub fn new(span: Span, role: Role, value: Option<ExprId>) -> Blame {
        Blame { span, role, value, trial: false }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Who {
    Callee,
    Parameter(Option<VarId>),
    TypeArgument(Option<TypeParamId>),
}

/// One of two things that must be separate.
#[derive(Clone, Debug)]
pub struct Party {
    pub who: Who,
    pub expr: Option<ExprId>,
    pub qualifier: Qualifier,
}

/// The cell that holds a place.
#[derive(Clone, Debug)]
pub enum Root {
    /// A `let mut` variable or a `&mut` parameter.
    Variable(NameId),
    /// A `Ref` that has this qualifier.
    Ref(Qualifier),
}

impl Root {
    pub fn qualifier(&self) -> Qualifier {
        match self {
            Root::Variable(name) => (*name).into(),
            Root::Ref(qualifier) => qualifier.clone(),
        }
    }
}

/// A mistake in a written type.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Miswritten {
    AnyOutsideParameter,
    KeptOutsideParameter,
    OpenContent,
    OpenField,
    SelfNotCovariant,
    KeptBesideNames,
    KeptLentParameter,
    KeptInItself,
    NotAPlace,
}

/// Why a value cannot be moved.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NotOwned {
    /// It is not a variable at all.
    Expression,
    Var(VarId),
    /// A function with a `move` parameter is used where its argument would only be shared.
    SharedArgument,
}

#[derive(Clone, Debug)]
pub enum Check {
    /// `value` is covered by `allowed`, or else `parts` is.
    Cover { value: Qualifier, parts: Option<Qualifier>, allowed: Qualifier },
    /// Each `fresh` argument of a call is separate from the callee and from the other arguments.
    Separate(Arguments),
    /// Nothing else that a call is given reaches a place that it borrows.
    Lend(Loans),
    /// Two closures or declared functions, possibly the same one, run in parallel.
    Readers([(ExprId, FnId); 2]),
    /// A mistake that the walk has already established.
    Refuse(Mistake),
}

#[derive(Clone, Debug)]
pub struct Finding {
    pub blame: Blame,
    pub check: Check,
    _charge: Charge,
}

impl Finding {
    pub fn new(blame: Blame, check: Check) -> Finding {
        let outside = match &check {
            Check::Separate(arguments) => arguments.footprint(),
            Check::Lend(loans) => loans.footprint(),
            _ => 0,
        };
        // The findings of all units are copied into one list, and each may become a refusal.
        Finding { blame, check, _charge: Charge::new(2 * size_of::<Finding>() + outside) }
    }
}

/// Why two qualifiers overlap: a name that the first reaches, and one that the second does. They
/// are the same name, or else one of them is declared to overlap the other.
#[derive(Clone, Copy, Debug)]
pub struct Witness(pub NameId, pub NameId);

#[derive(Clone, Debug)]
pub enum Mistake {
    /// `from` reaches `culprit`, which `allowed` does not cover.
    NotCovered {
        from: Member,
        culprit: Member,
        allowed: Qualifier,
    },
    Overlap {
        fresh: Party,
        other: Party,
        permitted: Qualifier,
        witness: Witness,
    },
    /// If `other` is `None`, it is the place's own content that reaches the root.
    LentWithinReach {
        root: Root,
        place: Party,
        other: Option<Party>,
        witness: Witness,
    },
    /// The first side may write through its name, which overlaps a name that the second side uses.
    Race {
        sides: [(ExprId, NameId); 2],
        witness: Witness,
    },
    /// The first name leaves its scope in a function value, which the second may come to reach.
    Knot(Witness, Knot),
    /// `from` flows into a region that cannot hold `culprit`, which it reaches.
    Stuck {
        from: Member,
        culprit: Member,
        region: NameId,
    },
    /// A name ends, or cannot follow a value into `region`, while a cell's type still mentions it.
    CellOutlives {
        culprit: NameId,
        region: Option<NameId>,
    },
    /// The web of a `fresh` parameter would become one with another.
    Linked {
        separate: NameId,
        other: NameId,
    },
    /// The result reaches the cell of this `&mut` parameter.
    LentCellReturned(NameId),
    /// A function value that uses this lent name, or this part of a split call, outlives it.
    LoanOutlived(VarId),
    /// `by` may touch the place that `name` stands for, and `used` needs the name afterwards.
    LoanBroken {
        name: VarId,
        by: ExprId,
        used: ExprId,
    },
    /// The types agree without their qualifiers, but too little is known to compare those.
    Incomparable,
    /// This field is taken from a value whose type leaves open what a type argument reaches.
    ForgottenArgument(VariantId, usize),
    Miswritten(Miswritten),
    NotOwned(NotOwned),
    /// `name` is used, and reaches `moved`, which the expression `by` has moved.
    UsedAfterMove {
        name: NameId,
        moved: NameId,
        by: ExprId,
    },
    /// The value of `holder`, which is still needed, reaches a name that is moved.
    MovedWhileHeld {
        moved: NameId,
        holder: ExprId,
    },
    /// A name from outside this loop is moved inside it.
    MovedInLoop {
        moved: NameId,
        around: ExprId,
    },
    /// `keeper` can be used after the top level has ended, and reaches a name that is moved.
    MovedFromEntryPoint {
        moved: NameId,
        keeper: NameId,
    },
}

#[derive(Clone, Debug)]
pub struct Refusal {
    pub blame: Blame,
    pub mistake: Mistake,
}
