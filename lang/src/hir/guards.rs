//! Says when a guard can be evaluated more than once.
//!
//! As in Rust, a guard that fails is tried again on each further way in which the or-patterns of its
//! arm match.

use foldhash::HashSet;

use super::{Arm, ExprId, ExprKind, Literal, PatternId, PatternKind, Program};

/// The one value or variant that the outermost test of a pattern requires.
#[derive(PartialEq, Eq, Hash)]
enum Head<'p> {
    Number(i64),
    Text(&'p str),
}

impl Program {
    /// The or-patterns whose later alternatives are tried if the arm's guard fails. If there is any,
    /// the guard is the body of a loop.
    pub fn retried_patterns(&self, arm: &Arm) -> Vec<PatternId> {
        let Some(guard) = arm.guard else { return Vec::new() };
        let (mut retried, mut todo) = (Vec::new(), vec![arm.pattern]);
        while let Some(id) = todo.pop() {
            if matches!(&self[id].kind, PatternKind::Or(all) if !self.are_disjoint(all)) {
                retried.push(id);
            }
            self[id].kind.each_child(|child| todo.push(child));
        }
        // A guard without effects would fail again on the same values, so only or-patterns that
        // bind variables are worth retrying.
        if !retried.is_empty() && self.only_reads(guard) {
            retried.retain(|&id| !self.bound_by(id).is_empty());
        }
        retried
    }

    /// Whether the outermost tests alone show that no value matches two of the patterns.
    fn are_disjoint(&self, patterns: &[PatternId]) -> bool {
        let head = |&id: &PatternId| match &self[id].kind {
            PatternKind::Literal(Literal::Int(n)) => Some(Head::Number(*n)),
            PatternKind::Literal(Literal::Bool(truth)) => Some(Head::Number((*truth).into())),
            PatternKind::Literal(Literal::String(text)) => Some(Head::Text(text)),
            PatternKind::Variant { variant, .. } => Some(Head::Number(self[*variant].tag.into())),
            _ => None,
        };
        let mut seen = HashSet::default();
        patterns.iter().all(|id| head(id).is_some_and(|head| seen.insert(head)))
    }

    /// Whether an expression consists of literals, places and operators alone.
    fn only_reads(&self, expr: ExprId) -> bool {
        use ExprKind::*;
        let mut todo = vec![expr];
        while let Some(id) = todo.pop() {
            match &self[id].kind {
                kind @ (Literal(_)
                | Var(_)
                | Deref(_)
                | Field { .. }
                | Index { .. }
                | Cast(_)
                | Unary(..)
                | Binary(..)
                | And(..)
                | Or(..)) => {
                    kind.each_child(|child| todo.push(child));
                }
                _ => return false,
            }
        }
        true
    }
}
