//! Copy propagation and dead-code elimination.
//!
//! Lowering copies a mutable variable at each read, in case a later operand changes it, and
//! computes each value into a variable of its own. Most of those copies can be removed.

use crate::compile::Instruction;
use crate::compile::body::{Action, Body, Class, Variable};
use crate::compile::operand::Role;
use crate::compile::usage::Usages;

pub fn remove(body: &mut Body) {
    let mut usages = Usages::of(body);
    propagate(body, &mut usages);
    body.close_gaps();
    coalesce(body, &usages);
    body.close_gaps();
}

/// Replaces the uses of a copy with the original, if the original is not written while the copy is
/// live. It updates the use counts of `usages`, but not the positions.
fn propagate(body: &mut Body, usages: &mut Usages) {
    let mut originals: Vec<Variable> = (0..body.variables.len() as u32).map(Variable).collect();
    for (position, step) in (0..).zip(&mut body.steps) {
        step.rename(|variable, _| originals[variable.index()]);
        let Action::Assign { dst, src } = step.action else { continue };
        let class = body.variables[dst.index()].class;
        // An instruction reads its scalar operands before it writes anything, so the step that last
        // uses a scalar copy may write the original. It may still need a heap value after writing.
        let last = usages[dst].last.saturating_sub(u32::from(class == Class::Scalar));
        if usages[dst].is_fixed()
            && class == body.variables[src.index()].class
            && !usages.is_written(src, position..=last)
        {
            originals[dst.index()] = src;
            usages[src].uses = usages[src].uses + usages[dst].uses - 1;
            step.action = Action::Removed;
        }
    }
}

/// Turns `t = e; x = t` into `x = e`.
fn coalesce(body: &mut Body, usages: &Usages) {
    for position in 1..body.steps.len() {
        let Action::Assign { dst, src } = body.steps[position].action else { continue };
        let (class, previous) = (body.class(dst), &body.steps[position - 1]);
        let mut fits = usages[src].is_fixed() && usages[src].uses == 1 && class == body.class(src);
        previous.visit(|variable, role| {
            fits &= variable != dst || class == Class::Scalar && role != Role::Change;
        });
        if fits && previous.defined() == Some(src) && previous.target().is_none() {
            body.steps[position - 1].rename(|it, role| if role == Role::Define { dst } else { it });
            body.steps[position].action = Action::Removed;
        }
    }
}

/// Dead-code elimination: removes the steps that cannot fail and whose results are never used.
pub fn remove_dead_code(body: &mut Body) {
    use Instruction::{BeginTrace, ExtendTrace};
    use Instruction::{GetEntry, GetField, GetGlobal, GetKey, ListLength, LoadConstant, Tag};
    let mut usages = Usages::of(body);
    for step in body.steps.iter_mut().rev() {
        let deciding = match step.action {
            // If nothing tests the tag any more, a field is read only on paths that set it, so it
            // needs no placeholder.
            Action::Unset { tag, .. } if usages[tag].uses == 0 => tag,
            Action::Constant { dst, .. }
            | Action::Assign { dst, .. }
            | Action::Make { dst, .. }
            | Action::Unset { dst, .. }
            | Action::Run(
                GetField { dst, .. }
                | GetGlobal { dst, .. }
                | GetKey { dst, .. }
                | GetEntry { dst, .. }
                | ListLength { dst, .. }
                | LoadConstant { dst, .. }
                | BeginTrace { dst }
                | ExtendTrace { dst, .. }
                | Tag { dst, .. },
            ) => dst,
            _ => continue,
        };
        if usages[deciding].uses == 0 {
            step.visit(|variable, role| usages[variable].uses -= u32::from(role != Role::Define));
            step.action = Action::Removed;
        }
    }
    body.close_gaps();
}
