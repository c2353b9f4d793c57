//! Local common-subexpression elimination (CSE): reuses an earlier result instead of computing it
//! again. It works within extended basic blocks, and forgets everything at a label.
//!
//! So `xs[i].a + xs[i].b` finds the element once, and `xs[i].a = 1; xs[i].b = 2` enters it once. A
//! scalar that was just stored is also forwarded to a later load.

use crate::compile::Instruction::{self, *};
use crate::compile::body::{Action, Body, Class, Step, Variable};
use crate::compile::operand::Role;
use crate::compile::usage::Usages;

/// The most results that are available at once. Reusing one occupies its register for longer.
const MAX_REMEMBERED: usize = 12;

/// What a result depends on besides its operands, which decides the steps that invalidate it.
#[derive(Clone, Copy, PartialEq)]
enum Dependency {
    Nothing,
    /// The result is a part of a heap value, read with this class. A write to the heap may
    /// invalidate it.
    Part(Class),
    /// The result is a part that was entered. It stays valid until something may have taken another
    /// reference to it.
    Entered,
}

/// The key by which two instructions are recognised as computing the same thing.
#[derive(Clone, Copy, PartialEq)]
enum Computation {
    Sum(Variable, i32),
    Field(Variable, u32),
    Element(Variable, Variable),
    Cell(Variable),
    Global(u32),
}

#[derive(Clone, Copy)]
struct Available {
    computation: Computation,
    dependency: Dependency,
    result: Variable,
}

pub fn remove(body: &mut Body) {
    let usages = Usages::of(body);
    let mut firsts: Vec<Variable> = (0..body.variables.len() as u32).map(Variable).collect();
    let mut available: Vec<Available> = Vec::new();
    let mut steps = std::mem::take(&mut body.steps);
    for step in &mut steps {
        step.rename(|variable, _| firsts[variable.index()]);
        let is_stable = |it: &Available| {
            let usage = usages[it.result];
            usage.definitions == 1 && (it.dependency == Dependency::Entered || !usage.changed)
        };
        let new = step.instruction().and_then(|it| outcome(it, body)).filter(is_stable);
        if let Some(new) = new
            && !matches!(
                step.action,
                Action::Run(SetGlobal { .. } | SetCell { .. } | SetField { .. })
            )
            && let Some(old) = available
                .iter()
                .find(|it| (it.computation, it.dependency) == (new.computation, new.dependency))
        {
            firsts[new.result.index()] = old.result;
            step.action = Action::Removed;
            continue;
        }
        invalidate(&mut available, step, body);
        if available.len() == MAX_REMEMBERED {
            available.remove(0);
        }
        available.extend(new);
    }
    body.steps = steps;
    body.close_gaps();
}

/// The value that an instruction makes available: its result, or the scalar that it has stored.
fn outcome(instruction: Instruction<Variable>, body: &Body) -> Option<Available> {
    let part = |it: Variable| Dependency::Part(body.class(it));
    let (computation, dependency, result) = match instruction {
        AddInt { dst, a, value } => (Computation::Sum(a, value), Dependency::Nothing, dst),
        GetField { dst: it, record, field } | SetField { src: it, record, field } => {
            (Computation::Field(record, field), part(it), it)
        }
        GetIndex { dst, list, index } => (Computation::Element(list, index), part(dst), dst),
        GetCell { dst: it, cell, .. } | SetCell { src: it, cell } => {
            (Computation::Cell(cell), part(it), it)
        }
        GetGlobal { dst: it, global, .. } | SetGlobal { src: it, global } => {
            (Computation::Global(global), part(it), it)
        }
        EnterField { dst, record, field } => {
            (Computation::Field(record, field), Dependency::Entered, dst)
        }
        EnterIndex { dst, list, index } => {
            (Computation::Element(list, index), Dependency::Entered, dst)
        }
        _ => return None,
    };
    Some(Available { computation, dependency, result })
}

fn invalidate(available: &mut Vec<Available>, step: &Step, body: &Body) {
    if available.is_empty() {
        return;
    }
    let (mut changes, mut may_share) = (false, false);
    step.visit(|variable, role| {
        changes |= role == Role::Change;
        may_share |=
            matches!(role, Role::Define | Role::Take) && body.class(variable) != Class::Scalar;
        if role == Role::Define {
            available.retain(|it| !it.computation.mentions(variable));
        }
    });
    match step.action {
        Action::Label(_) => available.clear(),
        // These write a scalar or enter a part. Parts that were read may be stale afterwards, but
        // those that were entered stay valid.
        Action::Run(SetField { .. } | AddToField { .. } | SubtractFromField { .. })
        | Action::Run(AddIntToField { .. } | AddFloatToField { .. } | SetIndex { .. })
        | Action::Run(EnterField { .. } | EnterIndex { .. }) => {
            available.retain(|it| !matches!(it.dependency, Dependency::Part(_)));
        }
        Action::Run(SetCell { .. } | SetGlobal { .. }) => {
            available.retain(|it| {
                !matches!(it.computation, Computation::Cell(_) | Computation::Global(_))
            });
        }
        // A step that changes an operand or has any other effect, such as a call, may invalidate
        // anything.
        Action::Run(instruction) if changes || has_effect(instruction, step) => available.clear(),
        _ if may_share => available.retain(|it| it.dependency != Dependency::Entered),
        _ => {}
    }
}

fn has_effect(instruction: Instruction<Variable>, step: &Step) -> bool {
    matches!(instruction, Call { .. } | CallValue { .. } | CallNative { .. })
        || matches!(
            instruction,
            EnterCell { .. } | TakeCell { .. } | EnterGlobal { .. } | TakeGlobal { .. }
        )
        || step.defined().is_none() && instruction.target().is_none()
}

impl Computation {
    fn mentions(self, variable: Variable) -> bool {
        match self {
            Computation::Sum(it, _) | Computation::Field(it, _) | Computation::Cell(it) => {
                it == variable
            }
            Computation::Element(list, index) => list == variable || index == variable,
            Computation::Global(_) => false,
        }
    }
}
