//! Scalar replacement of aggregates: a record that is only ever built and taken apart is kept in
//! variables, one for its tag and one for each field.
//!
//! So `m.get(k).unwrap_or(0)`, once inlined, allocates no `Option`, and `let (a, b) = (b, a)`
//! allocates no tuple.

use foldhash::HashMap;

use crate::compile::Instruction::{
    GetField, JumpIfEqualInt, JumpIfNotEqualInt, JumpUnlessTag, Tag,
};
use crate::compile::body::{Action, Body, Class, Step, Variable};
use crate::compile::operand::Role;

#[derive(Clone, Copy, Default)]
struct Candidate {
    made: bool,
    definitions: u32,
    /// The variable is the result of one branching expression. It may have several definitions, but
    /// none of them runs while an earlier value is still needed.
    is_result: bool,
    needed_whole: bool,
}

/// The variables that replace a record.
struct Parts {
    tag: Variable,
    /// The index, class and variable of each field. Two variants may have fields of different
    /// classes at one index, and each of those gets its own variable.
    fields: Vec<(u32, Class, Variable)>,
    has_several_definitions: bool,
}

/// Splits each record that does not escape, and returns whether there was any.
pub fn split(body: &mut Body) -> bool {
    if !body.steps.iter().any(|step| matches!(step.action, Action::Make { .. })) {
        return false;
    }
    let candidates = candidates(body);
    let mut split: HashMap<Variable, Parts> = HashMap::default();
    let steps = std::mem::take(&mut body.steps);
    for step in &steps {
        let Action::Make { dst, .. } = step.action else { continue };
        let Candidate { made, definitions, is_result, needed_whole } = candidates[dst.index()];
        if !made || needed_whole || definitions > 1 && !is_result {
            continue;
        }
        let parts = split.entry(dst).or_insert_with(|| Parts {
            tag: body.variable(Class::Scalar),
            fields: Vec::new(),
            has_several_definitions: definitions > 1,
        });
        for (index, &(part, _)) in (0..).zip(&step.arguments) {
            let class = body.class(part);
            if parts.field(index, class).is_none() {
                parts.fields.push((index, class, body.variable(class)));
            }
        }
    }
    if split.is_empty() {
        body.steps = steps;
        return false;
    }
    for step in steps {
        match record_of(&step).and_then(|record| split.get(&record)) {
            Some(parts) => parts.rewrite(&step, body),
            None => body.steps.push(step),
        }
    }
    true
}

/// The record that a step builds or inspects, if the step can be rewritten to work on the record's
/// parts.
fn record_of(step: &Step) -> Option<Variable> {
    match step.action {
        Action::Make { dst, length, .. } if length as usize <= step.arguments.len() => Some(dst),
        Action::Constant { dst, .. } | Action::Result(dst) => Some(dst),
        Action::Run(GetField { record, .. }) => Some(record),
        Action::Run(JumpUnlessTag { a, tag, .. }) if i16::try_from(tag).is_ok() => Some(a),
        Action::Run(Tag { a, .. } | JumpIfEqualInt { a, .. } | JumpIfNotEqualInt { a, .. }) => {
            Some(a)
        }
        _ => None,
    }
}

fn candidates(body: &Body) -> Vec<Candidate> {
    let mut candidates = vec![Candidate::default(); body.variables.len()];
    candidates[..body.parameters.len()].iter_mut().for_each(|it| it.needed_whole = true);
    for step in &body.steps {
        let record = record_of(step);
        step.visit(|variable, role| {
            let candidate = &mut candidates[variable.index()];
            candidate.definitions += u32::from(role == Role::Define);
            candidate.needed_whole |= Some(variable) != record || role == Role::Take;
        });
        match step.action {
            Action::Make { dst, .. } => candidates[dst.index()].made = true,
            Action::Result(dst) => candidates[dst.index()].is_result = true,
            _ => {}
        }
    }
    candidates
}

impl Parts {
    fn field(&self, index: u32, class: Class) -> Option<Variable> {
        self.fields.iter().find(|field| (field.0, field.1) == (index, class)).map(|field| field.2)
    }

    fn rewrite(&self, step: &Step, body: &mut Body) {
        let tag = self.tag;
        let action = match step.action {
            Action::Result(_) => {
                let fields = self.fields.iter().filter(|_| self.has_several_definitions);
                body.steps.extend(fields.map(|&(.., dst)| step.beside(Action::Unset { dst, tag })));
                // The fields are results of the same expression, so a later round may split them
                // too.
                body.steps.extend(self.fields.iter().map(|it| step.beside(Action::Result(it.2))));
                return;
            }
            Action::Make { tag: bits, .. } => {
                for (index, &(src, _)) in (0..).zip(&step.arguments) {
                    let assign =
                        self.field(index, body.class(src)).map(|dst| Action::Assign { dst, src });
                    body.steps.extend(assign.map(|assign| step.beside(assign)));
                }
                // The tag is set last, so that jump threading finds it next to a test of it.
                Action::Constant { dst: tag, bits: bits.into() }
            }
            Action::Constant { bits, .. } => Action::Constant { dst: tag, bits },
            Action::Run(GetField { dst, field, .. }) => match self.field(field, body.class(dst)) {
                Some(src) => Action::Assign { dst, src },
                // No variant with this field is ever built, so this step is unreachable.
                None => Action::Constant { dst, bits: 0 },
            },
            Action::Run(JumpUnlessTag { tag: wanted, target, .. }) => {
                Action::Run(JumpIfNotEqualInt { a: tag, value: wanted as i16, target })
            }
            Action::Run(Tag { dst, .. }) => Action::Assign { dst, src: tag },
            Action::Run(test) => Action::Run(test.map(|_, _| tag)),
            other => other,
        };
        body.steps.push(step.beside(action));
    }
}
