//! Superinstructions: a peephole pass that fuses two neighbouring instructions into one, when only
//! the second uses the result of the first.

use crate::compile::Instruction::{self, *};
use crate::compile::body::{Action, Body, Variable};
use crate::compile::usage::Usages;

/// Fuses each pair that it can. It must run after reference counts are inserted, when an
/// instruction that gets a part is known not to become a clone.
pub fn fuse(body: &mut Body) {
    let mut usages = None;
    for position in 1..body.steps.len() {
        let pair = body.steps[position - 1].instruction().zip(body.steps[position].instruction());
        let Some((between, fused)) = pair.and_then(|(first, second)| fusion(first, second)) else {
            continue;
        };
        let usage = usages.get_or_insert_with(|| Usages::of(body))[between];
        if usage.is_fixed() && usage.uses == 1 {
            // The fused step takes the source location of the first. In each pair either only the
            // first can fail, or both expressions start at the same position.
            body.steps[position] = body.steps[position - 1].beside(Action::Run(fused));
            body.steps[position - 1].action = Action::Removed;
        }
    }
    body.close_gaps();
}

/// If the two instructions can be fused, the intermediate variable and the superinstruction that
/// replaces them.
fn fusion(
    first: Instruction<Variable>,
    second: Instruction<Variable>,
) -> Option<(Variable, Instruction<Variable>)> {
    Some(match (first, second) {
        (GetIndex { dst: t, list, index }, GetField { dst, record, field }) if record == t => {
            (t, GetIndexField { dst, list, index, field })
        }
        (GetIndex { dst: t, list, index }, GetIndex { dst, list: row, index: inner })
            if row == t =>
        {
            (t, GetIndexIndex { dst, list, index, inner })
        }
        (MultiplyFloat { dst: t, a, b }, AddFloat { dst, a: x, b: y }) if x == t || y == t => {
            (t, MultiplyAddFloat { dst, a, b, c: if x == t { y } else { x } })
        }
        (MultiplyFloat { dst: t, a, b }, SubtractFloat { dst, a: c, b: y }) if y == t => {
            (t, MultiplySubtractFloat { dst, a, b, c })
        }
        _ => return None,
    })
}
