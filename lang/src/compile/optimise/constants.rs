//! Loop-invariant code motion, for scalar constants only: each is loaded once, before the outermost
//! loop that uses it.

use super::jumps::sole_constants;
use crate::compile::body::{Action, Body, Class, Step, Variable};

/// The most constants that are hoisted out of one loop. Each occupies a register throughout the
/// loop.
const MAX_HOISTED: usize = 24;

pub fn hoist(body: &mut Body) {
    let mut loops = body.loops();
    if loops.is_empty() {
        return;
    }
    // Keep only the outermost loops.
    loops.dedup_by(|inner, outer| inner.1 <= outer.1);
    let constants = sole_constants(body);
    let mut shared: Vec<Variable> = (0..body.variables.len() as u32).map(Variable).collect();
    let mut loads: Vec<(usize, Step)> = Vec::new();
    for (top, end) in loops {
        let mut hoisted: Vec<(u64, Variable)> = Vec::new();
        for step in &mut body.steps[top..=end] {
            let Action::Constant { dst, bits } = step.action else { continue };
            if constants[dst.index()].is_none()
                || body.variables[dst.index()].class != Class::Scalar
            {
                continue;
            }
            if let Some(&(_, earlier)) = hoisted.iter().find(|known| known.0 == bits) {
                shared[dst.index()] = earlier;
            } else if hoisted.len() < MAX_HOISTED {
                hoisted.push((bits, dst));
                loads.push((top, step.clone()));
            } else {
                continue;
            }
            step.action = Action::Removed;
        }
    }
    let mut loads = loads.into_iter().peekable();
    for (position, mut step) in std::mem::take(&mut body.steps).into_iter().enumerate() {
        while let Some((_, load)) = loads.next_if(|load| load.0 == position) {
            body.steps.push(Step { landing_pad: step.landing_pad, ..load });
        }
        step.rename(|variable, _| shared[variable.index()]);
        body.steps.push(step);
    }
    body.close_gaps();
}
