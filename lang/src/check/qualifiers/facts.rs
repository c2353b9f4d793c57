//! The results of the pass, as ordinary Rust data for the host, the tools and the audit.

use crate::hir::{FnId, Holding, Mode, Name, VarId};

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
    /// The `let mut` variables and `&mut` parameters whose content it reaches. The content is any
    /// value that they hold or once held.
    pub contents: Vec<VarId>,
    pub functions: Vec<FnId>,
    /// The qualifier itself has `fresh`: the value may reach locations that its expression made.
    pub fresh: bool,
    /// It reaches older locations that no name above stands for: a qualifier parameter, a
    /// temporary, or fresh values that were put into a `Ref`.
    pub unnamed: bool,
    /// It reaches a variable or a `Ref` that can hold tracked values.
    pub has_tracked_cell: bool,
    /// It reaches objects that link to each other, which count as `unnamed` too.
    pub has_web: bool,
    /// It may make the host call handlers, and so reaches what those do.
    pub handlers: bool,
}

/// What one name of a saturation adds to a [`Reach`].
#[derive(Clone, Copy)]
pub(super) enum Reached {
    Var(VarId),
    /// A variable whose name also stands for its instances in other calls and iterations.
    Instances(VarId),
    Content(VarId),
    Function(FnId),
    /// The content of a `Ref`, and whether fresh values were put into it.
    RefContent {
        unnamed: bool,
    },
    Unnamed,
    Web,
    Handlers,
    Nothing,
}

impl Reach {
    pub(super) fn new(fresh: bool, saturation: impl IntoIterator<Item = Reached>) -> Reach {
        let mut reach = Reach { fresh, ..Reach::default() };
        for reached in saturation {
            match reached {
                Reached::Var(var) => reach.vars.push(var),
                Reached::Instances(var) => {
                    reach.vars.push(var);
                    reach.unnamed = true;
                }
                Reached::Content(var) => reach.contents.push(var),
                Reached::Function(function) => reach.functions.push(function),
                Reached::RefContent { unnamed } => {
                    reach.unnamed |= unnamed;
                    reach.has_tracked_cell = true;
                }
                Reached::Unnamed => reach.unnamed = true,
                Reached::Web => {
                    (reach.unnamed, reach.has_tracked_cell, reach.has_web) = (true, true, true)
                }
                Reached::Handlers => (reach.unnamed, reach.handlers) = (true, true),
                Reached::Nothing => {}
            }
        }
        reach.has_tracked_cell |= !reach.contents.is_empty();
        reach.vars.sort_unstable();
        reach.contents.sort_unstable();
        reach.functions.sort_unstable();
        reach
    }
}

/// What a call must make sure of about one argument.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Demand {
    /// The parameter is plain data.
    Nothing,
    /// `any`: the parameter demands nothing itself, but a `fresh` parameter may have to be separate
    /// from it.
    Any,
    /// `fresh`, or a `&mut` parameter's place: outside of what is permitted, it shares nothing
    /// with the function or with the parameters in `separate_from`.
    Separate,
    /// It reaches only what is permitted.
    Covered,
}

/// A set of a function's parameters, by their positions. It takes one bit for each, since every
/// parameter of a contract may list nearly all the others.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Positions(Vec<u64>);

impl Positions {
    /// The positions in ascending order.
    pub fn iter(&self) -> impl Iterator<Item = usize> {
        self.0.iter().enumerate().flat_map(|(index, &word)| {
            let rests = std::iter::successors(Some(word), |rest| Some(rest & rest.wrapping_sub(1)));
            let bits = rests.take_while(|&rest| rest != 0).map(u64::trailing_zeros);
            bits.map(move |bit| 64 * index + bit as usize)
        })
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn contains(&self, position: usize) -> bool {
        self.0.get(position / 64).is_some_and(|word| word & (1 << (position % 64)) != 0)
    }
}

impl FromIterator<usize> for Positions {
    fn from_iter<I: IntoIterator<Item = usize>>(positions: I) -> Positions {
        let mut words = Vec::new();
        for position in positions {
            words.resize(words.len().max(position / 64 + 1), 0);
            words[position / 64] |= 1 << (position % 64);
        }
        words.shrink_to_fit();
        Positions(words)
    }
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
    pub permitted_params: Positions,
    /// A generic is listed beside `fresh`, so it may share whatever that generic stands for.
    pub permits_generic: bool,
    /// The positions of the parameters that it is checked against, if the demand is `Separate`.
    pub separate_from: Positions,
    /// It may outlive the call in a variable, a cell or a web: `*x`, written or inferred.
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

/// A parameter's value, or a part of it. Parts refer to each other by their positions in one list.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Part {
    /// All that the part may reach, if its type restricts it further than its container.
    pub permit: Option<Permit>,
    pub shape: Shape,
}

/// What the qualifier of a [`Part`] lists. The fields are those of a [`ParamContract`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Permit {
    pub permitted: Reach,
    pub permitted_params: Positions,
}

/// What lies inside a [`Part`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Shape {
    Data,
    /// A resource or a `Top`, which a script cannot take apart.
    Whole,
    /// The part has the shape of this other part, as in a recursive struct.
    Same(usize),
    /// A list or a set.
    List(usize),
    Map(usize, usize),
    /// The fields of each variant. A tuple or a struct has one.
    Variants(Vec<Vec<usize>>),
    Function {
        params: Vec<Promise>,
        returns_data: bool,
    },
    /// A `Ref`, a generic struct or enum, or a type parameter of an enclosing function.
    Other,
}

/// What a function type says of one argument of each call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Promise {
    Data,
    /// It shares nothing with the function or with another argument.
    Separate,
    /// It may overlap some of those. Like a separate one, it cannot be kept.
    Open,
    /// It reaches only what its qualifier lists, so the function may be able to keep it.
    Covered,
}

/// A capability that an entry point can reach.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Access {
    /// A `needs` declaration, or a parameter of the entry point.
    pub var: VarId,
    /// Every way to it leads through a view, so it can be read but not changed.
    pub view_only: bool,
}

/// All that an entry point can reach outside the script.
#[derive(Clone, Debug)]
pub struct Way {
    pub access: Vec<Access>,
    /// The links that it uses, and what the scripts behind them may use for it.
    pub linked: Vec<Holding>,
    /// It may make the host call handlers.
    pub runs_handlers: bool,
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
