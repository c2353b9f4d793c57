//! What the pass found out, as plain data for the host, the tools and the audit.

use crate::hir::{FnId, Mode, Name, VarId};

/// A name that the author declared.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Binder {
    Var(VarId),
    Function(FnId),
}

/// A saturated qualifier, in terms of the program's own names. Each list is sorted.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Reach {
    /// Variables, parameters and `needs`. For a `let mut` variable or a `&mut` parameter this is
    /// the cell itself.
    pub vars: Vec<VarId>,
    /// The `let mut` variables and `&mut` parameters of which it reaches the content: any value
    /// that they hold or once held.
    pub contents: Vec<VarId>,
    pub functions: Vec<FnId>,
    /// The qualifier itself has `fresh`: the value may reach locations that its expression made.
    pub fresh: bool,
    /// It reaches older locations that no name above stands for: a qualifier parameter, a
    /// temporary, or fresh values that were put into a `Ref`.
    pub unnamed: bool,
}

/// What a call must make sure of about one argument.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Demand {
    /// The parameter is plain data.
    Nothing,
    /// `any`: nothing of its own, but a `fresh` parameter may have to be separate from it.
    Any,
    /// `fresh`, or a `&mut` parameter's place: outside of what is permitted, it shares nothing
    /// with the function or with the parameters in `separate_from`.
    Separate,
    /// It reaches only what is permitted.
    Covered,
}

/// One parameter of a [`Contract`]. A parameter of type `A` has the demand of `A`'s bound.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ParamContract {
    pub name: Name,
    pub mode: Mode,
    pub demand: Demand,
    /// The saturation of the names outside the function that its qualifier lists.
    pub permitted: Reach,
    /// The positions of the parameters that its qualifier lists, directly or through others.
    pub permitted_params: Vec<usize>,
    /// The positions of the parameters that it is checked against, if the demand is `Separate`.
    pub separate_from: Vec<usize>,
    /// It may outlive the call in a variable or a cell: `*x`, written or inferred.
    pub kept: bool,
    /// The result may reach it.
    pub named_by_result: bool,
}

/// What every call of a function checks, and so what its body assumes.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Contract {
    pub params: Vec<ParamContract>,
    /// The saturated qualifier of the function itself.
    pub reaches: Reach,
}

/// A capability that an entry point can reach.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Access {
    /// A `needs` declaration, or a parameter of the entry point.
    pub var: VarId,
    /// Every way to it leads through a view, so it can be read but not changed.
    pub view_only: bool,
}

/// Code that the host can start.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EntryPoint {
    /// The top-level statements of all modules.
    TopLevel,
    Function(FnId),
    /// All the functions that the script hands to the host to keep.
    Handlers,
}
