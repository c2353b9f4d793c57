//! Represents a place as a variable and a path of projections, so that two places can be compared.

use smallvec::SmallVec;

use crate::hir::{ExprId, ExprKind, Literal, Program, VarId};

#[derive(Clone, Copy, PartialEq)]
pub enum Projection<'p> {
    Field(u32),
    /// An element, with its index if that is a literal.
    Index(Option<&'p Literal>),
    /// The content of a cell.
    Deref,
}

pub type Path<'p> = SmallVec<[Projection<'p>; 4]>;

/// The variable at the root of a place expression, and the path from that variable to the place.
pub fn place(program: &Program, mut expr: ExprId) -> Option<(VarId, Path<'_>)> {
    let mut path = Path::new();
    loop {
        let (base, step) = match program[expr].kind {
            ExprKind::Var(var) => {
                path.reverse();
                return Some((var, path));
            }
            ExprKind::Coerce(base) => (base, None),
            ExprKind::Deref(cell) => (cell, Some(Projection::Deref)),
            ExprKind::Field { base, index, .. } => (base, Some(Projection::Field(index))),
            ExprKind::Index { base, index } => match &program[index].kind {
                ExprKind::Literal(literal) => (base, Some(Projection::Index(Some(literal)))),
                _ => (base, Some(Projection::Index(None))),
            },
            _ => return None,
        };
        path.extend(step);
        expr = base;
    }
}

/// Whether a change at the path `changed` can make an earlier copy of the path `read` out of date.
pub fn invalidates(changed: &[Projection<'_>], read: &[Projection<'_>]) -> bool {
    let may_meet = |(a, b): (&Projection<'_>, &Projection<'_>)| match (a, b) {
        (Projection::Index(None), Projection::Index(_))
        | (Projection::Index(_), Projection::Index(None)) => true,
        _ => a == b,
    };
    // A copy shares its cells with the original, so it sees a change inside one of them.
    let is_in_shared_cell = changed.iter().skip(read.len()).any(|step| *step == Projection::Deref);
    changed.iter().zip(read).all(may_meet) && !is_in_shared_cell
}
