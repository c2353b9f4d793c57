//! The names that stand for places, such as the `p` of `let p = &mut xs[i]`.
//!
//! Such a name has no storage. The first pass evaluates the indexes of its place once, and puts
//! that place wherever the name is used. So a change through it copies nothing, and nothing has to
//! be put back. A pattern that binds it only marks where its loan begins.

use foldhash::{HashMap, HashSet};

use super::{ExprId, Program, VarId};
use crate::source::Span;

#[derive(Clone, Debug)]
pub struct LentName {
    /// It is not part of the tree, and is never evaluated.
    pub place: ExprId,
    /// The lent name that the place is a part of.
    pub parent: Option<VarId>,
    /// The value that its pattern takes apart. The names of one such value never overlap.
    pub origin: ExprId,
    /// It is the hidden name by which a loop holds its collection.
    pub is_hidden: bool,
    pub mentions: Vec<Span>,
    /// The offset at which the last mention of it or of a part of it ends.
    pub end: u32,
}

#[derive(Clone, Debug, Default)]
pub struct LentNames {
    pub names: HashMap<VarId, LentName>,
    /// For the variable at the root of each place that replaced a name, that name.
    pub through: HashMap<ExprId, VarId>,
    /// The hidden variables that hold the indexes, keys and resources of those places.
    pub pins: HashSet<VarId>,
}

impl LentNames {
    /// The name, and then each name that it is a part of.
    pub fn lineage(&self, name: Option<VarId>) -> impl Iterator<Item = VarId> + Clone {
        std::iter::successors(name, |name| self.names[name].parent)
    }
}

impl Program {
    /// The lent name that was written where the place with this root stands.
    pub fn lent_name_at(&self, root: ExprId) -> Option<VarId> {
        self.lent_names.through.get(&self.holder(root)).copied()
    }
}
