//! Decides which variables need not own their values.
//!
//! A part of a value can be borrowed while the whole is neither written nor given away. A parameter
//! can be borrowed if the function only looks at it and at its parts.

use super::body::{Action, Body, Class, Variable};
use super::lower::Unit;
use super::operand::Role;
use super::usage::{Usages, occurs};
use super::{Instruction, Passing};

/// What keeps a variable's value alive.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Holding {
    /// It is a scalar, or something outside the frame keeps it.
    Nothing,
    Owned,
    /// This owned variable does, and must live as long.
    From(Variable),
}

/// Where a borrowed value lies, as far as the steps that could disturb it care.
#[derive(Clone, Copy)]
struct Source {
    root: Option<Variable>,
    /// The way to it leads through a cell or a mutable global.
    shared: bool,
}

/// The variable of which an instruction gets a part.
fn whole_of(instruction: Instruction<Variable>) -> Option<Variable> {
    use Instruction::*;
    match instruction {
        GetField { record: whole, .. }
        | GetIndex { list: whole, .. }
        | NextOrJump { list: whole, .. }
        | GetKey { map: whole, .. }
        | GetEntry { map: whole, .. }
        | GetCell { cell: whole, .. } => Some(whole),
        _ => None,
    }
}

/// Whether it may write a heap value to a cell or a global, or change one that is there.
fn disturbs(instruction: Instruction<Variable>, unit: &Unit) -> bool {
    use Instruction::*;
    match instruction {
        CallNative { call, .. } => unit.natives[call as usize].reaches_script,
        Call { .. } | CallValue { .. } => true,
        PutCell { .. } | EnterCell { .. } | LendCell { .. } => true,
        OpenCell { .. } | CloseCell { .. } => true,
        PutGlobal { .. } | EnterGlobal { .. } | TakeGlobal { .. } => true,
        _ => false,
    }
}

/// What each variable holds if only the parameters that say so are borrowed.
pub fn plain_holdings(body: &Body) -> Vec<Holding> {
    let holding = |(index, facts): (usize, &super::body::Facts)| {
        let is_callers = body.parameters.get(index).is_some_and(|&it| it != Passing::Owned);
        if is_callers || facts.class == Class::Scalar { Holding::Nothing } else { Holding::Owned }
    };
    body.variables.iter().enumerate().map(holding).collect()
}

/// What each variable holds if every part that can be borrowed is.
pub fn holdings(body: &Body, unit: &Unit) -> Vec<Holding> {
    let mut holdings = plain_holdings(body);
    if !holdings.contains(&Holding::Owned) {
        return holdings;
    }
    let usages = Usages::of(body);
    let (mut takes, mut disturbances) = (Vec::new(), Vec::new());
    for (position, step) in (0..).zip(&body.steps) {
        step.visit(|variable, role| {
            if role == Role::Take && holdings[variable.index()] == Holding::Owned {
                takes.push((variable, position));
            }
        });
        if step.instruction().is_some_and(|instruction| disturbs(instruction, unit)) {
            disturbances.push(position);
        }
    }
    takes.sort_unstable();
    let mut sources: Vec<Option<Source>> = vec![None; body.variables.len()];
    for (position, step) in (0..).zip(&body.steps) {
        let Some(instruction) = step.instruction().filter(|it| it.cloning().is_some()) else {
            continue;
        };
        let Some(part) = step.defined().filter(|&it| body.class(it) == Class::Boxed) else {
            continue;
        };
        let mut source = match whole_of(instruction) {
            Some(whole) => {
                sources[whole.index()].unwrap_or(Source { root: Some(whole), shared: false })
            }
            None => Source { root: None, shared: false },
        };
        source.shared |= match instruction {
            Instruction::GetGlobal { global, .. } => unit.changing_globals[global as usize],
            _ => matches!(instruction, Instruction::GetCell { .. }),
        };
        let life = position + 1..=usages[part].last;
        let next_disturbance = disturbances.get(disturbances.partition_point(|&at| at <= position));
        // Borrowing from a value that is given away meanwhile would make its new holder copy it.
        let is_upset = source.shared && next_disturbance.is_some_and(|at| life.contains(at))
            || source.root.is_some_and(|root| {
                usages.is_written(root, life.clone()) || occurs(&takes, root, life.clone())
            });
        if usages[part].is_fixed() && !usages[part].taken && !is_upset {
            sources[part.index()] = Some(source);
            let owner = source.root.filter(|root| holdings[root.index()] == Holding::Owned);
            holdings[part.index()] = owner.map_or(Holding::Nothing, Holding::From);
        }
    }
    holdings
}

/// A body's position, and the position of one of its parameters.
type Parameter = (usize, usize);

/// Makes every parameter that can be borrowed so, in the bodies and in the calls of them.
///
/// A parameter stays owned if it or a part of it is changed or given away, since the function may
/// then be its only holder and work in place.
pub fn borrow_parameters(bodies: &mut [Body]) {
    let mut owned: Vec<Parameter> = Vec::new();
    let mut passed_on: Vec<(Parameter, Parameter)> = Vec::new();
    for (index, body) in bodies.iter_mut().enumerate().filter(|(_, body)| body.direct) {
        for (passing, facts) in body.parameters.iter_mut().zip(&body.variables) {
            if *passing == Passing::Owned && facts.class == Class::Boxed {
                *passing = Passing::Borrowed;
            }
        }
        if body.parameters.contains(&Passing::Borrowed) {
            find_demands(body, index, &mut owned, &mut passed_on);
        }
    }
    passed_on.sort_unstable();
    while let Some((body, parameter)) = owned.pop() {
        let passing = &mut bodies[body].parameters[parameter];
        if *passing == Passing::Borrowed {
            *passing = Passing::Owned;
            let first = passed_on.partition_point(|edge| edge.0 < (body, parameter));
            let callers = passed_on[first..].iter().take_while(|edge| edge.0 == (body, parameter));
            owned.extend(callers.map(|edge| edge.1));
        }
    }
    let conventions: Vec<Vec<Passing>> =
        bodies.iter().map(|body| body.parameters.clone()).collect();
    for step in bodies.iter_mut().flat_map(|body| &mut body.steps) {
        if let Action::Run(Instruction::Call { entry, .. }) = step.action {
            let arguments = step.arguments.iter_mut().zip(&conventions[entry as usize]);
            arguments.filter(|it| *it.1 == Passing::Borrowed).for_each(|it| it.0.1 = Role::Read);
        }
    }
}

/// Finds the parameters that a body needs to own, and those that it needs if a callee does.
fn find_demands(
    body: &Body,
    index: usize,
    owned: &mut Vec<Parameter>,
    passed_on: &mut Vec<(Parameter, Parameter)>,
) {
    let mut origins: Vec<Option<usize>> = vec![None; body.variables.len()];
    (0..body.parameters.len()).for_each(|parameter| origins[parameter] = Some(parameter));
    for step in &body.steps {
        if let Action::Run(Instruction::Call { entry, .. }) = step.action {
            for (position, &(argument, role)) in step.arguments.iter().enumerate() {
                let Some(parameter) = origins[argument.index()] else { continue };
                passed_on.push(((entry as usize, position), (index, parameter)));
                owned.extend((role == Role::Change).then_some((index, parameter)));
            }
        }
        let is_call = matches!(step.action, Action::Run(Instruction::Call { .. }));
        step.visit(|variable, role| {
            let demands = match role {
                Role::Define => variable.index() < body.parameters.len(),
                Role::Read => false,
                Role::Take | Role::Change => !is_call,
            };
            owned.extend(origins[variable.index()].filter(|_| demands).map(|it| (index, it)));
        });
        // A cell keeps its content whoever owns the cell.
        if let Some(whole) = step.instruction().and_then(whole_of)
            && !matches!(step.action, Action::Run(Instruction::GetCell { .. }))
            && let Some(part) = step.defined().filter(|&part| body.class(part) != Class::Scalar)
            && part.index() >= body.parameters.len()
        {
            origins[part.index()] = origins[whole.index()];
        }
    }
}
