//! Says when two places of one variable cannot overlap.
//!
//! A *path* is the root of a place and the fields after it, up to the first index. The index of a
//! [lent name](super::LentName) is held in a hidden variable, a *pin*, and does not end the path.

use smallvec::SmallVec;

use super::{ExprId, ExprKind, Program, VarId, VariantId};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Step {
    Field(Option<VariantId>, u32),
    Pinned(VarId),
}

/// A root that is the same location wherever it is written.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Anchor {
    Variable(VarId),
    /// The content of the `Ref` that an immutable variable names.
    Cell(VarId),
    /// The one field of the resource in a pin that a lent name stands for.
    Resource(VarId),
}

#[derive(Clone, Debug)]
pub struct Path {
    /// The innermost expression that is no field and no element.
    pub root: ExprId,
    pub anchor: Option<Anchor>,
    pub steps: SmallVec<[Step; 4]>,
    /// The expression for the root with all of the steps.
    pub whole: ExprId,
}

impl Path {
    /// Whether the steps lead to different fields of one value, if the roots are the same.
    pub fn parts_from(&self, other: &Path) -> bool {
        let first = self.steps.iter().zip(&other.steps).find(|(ours, theirs)| ours != theirs);
        matches!(first, Some((Step::Field(ours, _), Step::Field(theirs, _))) if ours == theirs)
    }

    /// Whether both are known to have one root, and lie in different fields of it.
    pub fn is_disjoint(&self, other: &Path) -> bool {
        self.anchor.is_some() && self.anchor == other.anchor && self.parts_from(other)
    }
}

impl Program {
    pub fn path(&self, place: ExprId) -> Path {
        let (mut root, mut whole, mut steps) = (place, place, SmallVec::new());
        loop {
            match self[root].kind {
                ExprKind::Field { base, index, variant } => {
                    steps.push(Step::Field(variant, index));
                    root = base;
                }
                ExprKind::Index { base, index } => {
                    match self.pin(index) {
                        Some(pin) => steps.push(Step::Pinned(pin)),
                        None => (steps, whole) = (SmallVec::new(), base),
                    }
                    root = base;
                }
                _ => break,
            }
        }
        steps.reverse();
        Path { root, anchor: self.anchor(root), steps, whole }
    }

    /// The variable that an expression reads, if that is a pin.
    pub fn pin(&self, expr: ExprId) -> Option<VarId> {
        match self[expr].kind {
            ExprKind::Var(var) if self.lent_names.pins.contains(&var) => Some(var),
            _ => None,
        }
    }

    fn anchor(&self, root: ExprId) -> Option<Anchor> {
        let ExprKind::Var(var) = self[self.holder(root)].kind else { return None };
        let can_change = self[var].mutable || self[var].is_lent();
        match self[root].kind {
            ExprKind::Var(_) => can_change.then_some(Anchor::Variable(var)),
            ExprKind::Deref(_) => (!can_change).then_some(Anchor::Cell(var)),
            _ => self.lent_names.pins.contains(&var).then_some(Anchor::Resource(var)),
        }
    }

    /// The `Ref` or the resource that the root of a place lies in, or else the root itself.
    pub fn holder(&self, root: ExprId) -> ExprId {
        match self[root].kind {
            ExprKind::Deref(holder) | ExprKind::HostPlace { receiver: holder, .. } => holder,
            _ => root,
        }
    }
}
