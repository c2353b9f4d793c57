//! Borrow inference: decides which variables need not own their values, which saves a clone and a
//! drop for each.
//!
//! A part of a value can be borrowed as long as the whole is neither written nor moved. A parameter
//! can be borrowed if the function only reads it and its parts. Parameters are inferred for the
//! whole program, as a fixed point over the call graph.
//!
//! These borrows are an optimisation that no script can observe. They are unrelated to `&mut`
//! parameters and to the host's loans.

use super::body::{Action, Body, Class, Variable};
use super::lower::Tables;
use super::operand::Role;
use super::usage::{Usages, occurs};
use super::{Instruction, Passing};

/// What keeps a variable's value alive.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Ownership {
    /// The value is a scalar, or something outside the frame keeps it alive.
    Unowned,
    Owned,
    /// The value is borrowed from this owned variable, which must therefore live at least as long.
    BorrowedFrom(Variable),
}

/// Where a borrowed value lies. This decides which steps can invalidate the borrow.
#[derive(Clone, Copy)]
struct BorrowSource {
    root: Option<Variable>,
    /// The path to the value leads through a cell or a mutable global, which other code can write.
    shared: bool,
}

/// For an instruction that gets a part of a value, the variable that holds the whole.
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

/// Whether the instruction may store a heap value in a cell or a global, or change one that is
/// stored there.
fn may_write_shared(instruction: Instruction<Variable>, tables: &Tables) -> bool {
    use Instruction::*;
    match instruction {
        CallNative { call, .. } => tables.natives[call as usize].reaches_script,
        Call { .. } | CallValue { .. } => true,
        PutCell { .. } | EnterCell { .. } | TakeCell { .. } => true,
        OpenCell { .. } | CloseCell { .. } => true,
        PutGlobal { .. } | EnterGlobal { .. } | TakeGlobal { .. } => true,
        _ => false,
    }
}

/// The ownership of each variable when no parts are borrowed. Only a parameter that is not passed
/// as owned goes without a count.
pub fn default_ownership(body: &Body) -> Vec<Ownership> {
    let ownership = |(index, facts): (usize, &super::body::VariableInfo)| {
        let is_callers = body.parameters.get(index).is_some_and(|&it| it != Passing::Owned);
        if is_callers || facts.class == Class::Scalar {
            Ownership::Unowned
        } else {
            Ownership::Owned
        }
    };
    body.variables.iter().enumerate().map(ownership).collect()
}

/// The ownership of each variable when every part that can be borrowed is.
pub fn infer_ownership(body: &Body, tables: &Tables) -> Vec<Ownership> {
    let mut ownerships = default_ownership(body);
    if !ownerships.contains(&Ownership::Owned) {
        return ownerships;
    }
    let usages = Usages::of(body);
    let (mut takes, mut shared_writes) = (Vec::new(), Vec::new());
    for (position, step) in (0..).zip(&body.steps) {
        step.visit(|variable, role| {
            if role == Role::Take && ownerships[variable.index()] == Ownership::Owned {
                takes.push((variable, position));
            }
        });
        if step.instruction().is_some_and(|instruction| may_write_shared(instruction, tables)) {
            shared_writes.push(position);
        }
    }
    takes.sort_unstable();
    let mut sources: Vec<Option<BorrowSource>> = vec![None; body.variables.len()];
    for (position, step) in (0..).zip(&body.steps) {
        let Some(instruction) = step.instruction().filter(|it| it.cloning().is_some()) else {
            continue;
        };
        let Some(part) = step.defined().filter(|&it| body.class(it) == Class::Boxed) else {
            continue;
        };
        let mut source = match whole_of(instruction) {
            Some(whole) => {
                sources[whole.index()].unwrap_or(BorrowSource { root: Some(whole), shared: false })
            }
            None => BorrowSource { root: None, shared: false },
        };
        source.shared |= match instruction {
            Instruction::GetGlobal { global, .. } => tables.changing_globals[global as usize],
            _ => matches!(instruction, Instruction::GetCell { .. }),
        };
        let life = position + 1..=usages[part].last;
        let next_shared_write =
            shared_writes.get(shared_writes.partition_point(|&at| at <= position));
        // A borrow must also end before its root is moved. Otherwise the move would become a clone,
        // and the receiver would have to copy the value in order to change it.
        let is_invalidated = source.shared && next_shared_write.is_some_and(|at| life.contains(at))
            || source.root.is_some_and(|root| {
                usages.is_written(root, life.clone()) || occurs(&takes, root, life.clone())
            });
        if usages[part].is_fixed() && !usages[part].taken && !is_invalidated {
            sources[part.index()] = Some(source);
            let owner = source.root.filter(|root| ownerships[root.index()] == Ownership::Owned);
            ownerships[part.index()] = owner.map_or(Ownership::Unowned, Ownership::BorrowedFrom);
        }
    }
    ownerships
}

/// The index of a body, and the index of one of its parameters.
type Parameter = (usize, usize);

/// Marks each parameter that can be borrowed as borrowed, both in its body and at the calls of that
/// body.
///
/// All candidates start as borrowed. One becomes owned if it, or a part of it, is changed or moved,
/// since the function may then hold the only reference and can work in place. That in turn makes
/// owned the parameters that callers pass on to it.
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
            find_owned_parameters(body, index, &mut owned, &mut passed_on);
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

/// Adds to `owned` the parameters that this body must own. Adds an edge to `passed_on` for each
/// parameter that it passes to a callee, since it must own that one if the callee does.
fn find_owned_parameters(
    body: &Body,
    index: usize,
    owned: &mut Vec<Parameter>,
    passed_on: &mut Vec<(Parameter, Parameter)>,
) {
    let mut part_of: Vec<Option<usize>> = vec![None; body.variables.len()];
    (0..body.parameters.len()).for_each(|parameter| part_of[parameter] = Some(parameter));
    for step in &body.steps {
        if let Action::Run(Instruction::Call { entry, .. }) = step.action {
            for (position, &(argument, role)) in step.arguments.iter().enumerate() {
                let Some(parameter) = part_of[argument.index()] else { continue };
                passed_on.push(((entry as usize, position), (index, parameter)));
                owned.extend((role == Role::Change).then_some((index, parameter)));
            }
        }
        let is_call = matches!(step.action, Action::Run(Instruction::Call { .. }));
        step.visit(|variable, role| {
            let must_own = match role {
                Role::Define => variable.index() < body.parameters.len(),
                Role::Read => false,
                Role::Take | Role::Change => !is_call,
            };
            owned.extend(part_of[variable.index()].filter(|_| must_own).map(|it| (index, it)));
        });
        // A cell's content is not a part of the parameter: it belongs to the cell, whoever owns
        // that.
        if let Some(whole) = step.instruction().and_then(whole_of)
            && !matches!(step.action, Action::Run(Instruction::GetCell { .. }))
            && let Some(part) = step.defined().filter(|&part| body.class(part) != Class::Scalar)
            && part.index() >= body.parameters.len()
        {
            part_of[part.index()] = part_of[whole.index()];
        }
    }
}
