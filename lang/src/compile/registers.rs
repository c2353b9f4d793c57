//! Register allocation by linear scan: each variable gets one register for its whole live interval,
//! from its first step to its last.
//!
//! Intervals are never split, and nothing is spilled here. Lowering has already put surplus named
//! variables into a record, and a body that still does not fit is refused.
//!
//! A callee's frame begins above every register that is live across the call. A variable whose last
//! use is as an argument gets a hint for the register in which the callee expects it, which saves a
//! move.

use super::body::{Action, Body, Step, Variable};
use super::borrow::Ownership;
use super::operand::Role;
use super::usage::Usages;
use super::{Instruction, MAX_REGISTERS, Register};

pub struct Allocation {
    registers: Vec<Register>,
    /// How many registers the frame uses.
    pub count: usize,
}

/// The step at position `p` reads at time `2p + 1`, and writes at `2p + 2`.
type Time = u32;

/// A preference for the register in which a call expects the variable. It comes from the variable's
/// last use as an argument, or from its first use as a `&mut` argument.
#[derive(Clone, Copy)]
struct Hint {
    call: u32,
    /// The argument's offset from the base of the callee's frame.
    offset: usize,
}

/// A `&mut` argument whose interval is at most this many steps is taken to exist only for its call,
/// and gets a hint.
const SHORT_IN_OUT: u32 = 24;

struct Allocator {
    /// The end of each variable's live interval.
    ends: Vec<Time>,
    /// The register hint of each variable, if it has one.
    hints: Vec<Option<Hint>>,
    registers: Vec<Option<usize>>,
    /// For each register, the end of the interval of the last variable that was assigned to it.
    busy: Vec<Time>,
}

/// If the step calls a script function, the offset of the first argument from the base of the
/// callee's frame.
pub fn first_argument(step: &Step) -> Option<usize> {
    match step.action {
        Action::Run(Instruction::Call { .. }) => Some(0),
        Action::Run(Instruction::CallValue { .. }) => Some(1),
        _ => None,
    }
}

fn lent(step: &Step) -> impl Iterator<Item = Variable> {
    step.arguments.iter().filter(|argument| argument.1 == Role::Change).map(|argument| argument.0)
}

/// Assigns the registers, and sets the frame base of each call. Returns `None` if there are not
/// enough registers.
pub fn allocate(body: &mut Body, ownerships: &[Ownership]) -> Option<Allocation> {
    let mut allocator = Allocator::new(body, ownerships);
    let mut bases = Vec::new();
    let mut count = 1;
    for (position, step) in (0..).zip(&body.steps) {
        let now = 2 * position + 2;
        // Place the result before choosing the base, so that it cannot overwrite a `&mut` argument
        // that has yet to be moved back.
        if lent(step).next().is_some() {
            allocator.define(step, now, &body.steps);
        }
        if let Some(first) = first_argument(step) {
            let base = allocator.base(step, first, now);
            bases.push((position as usize, base));
            // One spare register is kept for breaking cycles among the argument moves.
            count = count.max((base + first + step.arguments.len()).max(allocator.busy.len()) + 1);
        }
        allocator.define(step, now, &body.steps);
        count = count.max(allocator.busy.len());
        if count > MAX_REGISTERS {
            return None;
        }
    }
    let registers = allocator.registers.iter().map(|it| Register(it.unwrap_or(0) as u8)).collect();
    for (position, chosen) in bases {
        if let Action::Run(Instruction::Call { base, .. } | Instruction::CallValue { base, .. }) =
            &mut body.steps[position].action
        {
            *base = chosen as u8;
        }
    }
    Some(Allocation { registers, count })
}

impl Allocator {
    fn new(body: &Body, ownerships: &[Ownership]) -> Allocator {
        let usages = Usages::of(body);
        let variables = (0..body.variables.len() as u32).map(Variable);
        let mut ends: Vec<Time> = variables.map(|variable| 2 * usages[variable].last + 1).collect();
        // An owner's interval must cover those of the parts that are borrowed from it. Its drop
        // usually ensures that, but there is no drop before a failure or in an endless loop.
        for (part, ownership) in ownerships.iter().enumerate() {
            if let Ownership::BorrowedFrom(owner) = ownership {
                ends[owner.index()] = ends[owner.index()].max(ends[part]);
            }
        }
        let mut hints = vec![None; body.variables.len()];
        for (position, step) in (0..).zip(&body.steps) {
            let (reading, first) = (2 * position + 1, first_argument(step));
            step.visit(|variable, role| {
                let is_callee = matches!(step.action,
                    Action::Run(Instruction::CallValue { callee, .. }) if callee == variable);
                if matches!(role, Role::Define | Role::Change) || is_callee {
                    ends[variable.index()] = ends[variable.index()].max(reading + 1);
                }
            });
            for (offset, &(argument, role)) in (first.unwrap_or(0)..).zip(&step.arguments) {
                let usage = usages[argument];
                let is_short_in_out =
                    role == Role::Change && usage.last - usage.first <= SHORT_IN_OUT;
                if first.is_some() && (ends[argument.index()] == reading || is_short_in_out) {
                    hints[argument.index()].get_or_insert(Hint { call: position, offset });
                }
            }
        }
        let count = body.parameters.len();
        let registers = (0..ends.len()).map(|index| (index < count).then_some(index)).collect();
        Allocator { busy: ends[..count].to_vec(), ends, hints, registers }
    }

    /// The first register above all those that must keep their values during a call. A `&mut`
    /// argument does not count, because its value is in the callee's frame meanwhile.
    fn top(&self, call: &Step, time: Time) -> usize {
        let is_lent = |register| lent(call).any(|it| self.registers[it.index()] == Some(register));
        let is_kept = |&register: &usize| self.busy[register] >= time && !is_lent(register);
        (0..self.busy.len()).rfind(is_kept).map_or(0, |register| register + 1)
    }

    fn base(&self, step: &Step, first: usize, now: Time) -> usize {
        let lowest = self.top(step, now);
        let mut placed = (first..).zip(&step.arguments).filter_map(|(offset, &(argument, _))| {
            self.hints[argument.index()].and(self.registers[argument.index()]?.checked_sub(offset))
        });
        placed.find(|&base| base >= lowest).unwrap_or(lowest)
    }

    fn define(&mut self, step: &Step, now: Time, steps: &[Step]) {
        let Some(variable) = step.defined().filter(|it| self.registers[it.index()].is_none())
        else {
            return;
        };
        let is_free = |&register: &usize| self.busy.get(register).is_none_or(|&until| until < now);
        let as_argument = self.hints[variable.index()].map(|Hint { call, offset }| {
            let (step, time) = (&steps[call as usize], 2 * call + 2);
            self.top(step, time) + usize::from(lent(step).next().is_some()) + offset
        });
        let as_source = match step.action {
            Action::Run(Instruction::Move { src, .. } | Instruction::Copy { src, .. }) => {
                self.registers[src.index()]
            }
            _ => None,
        };
        // Hints are followed only in the lower half of the frame, so that they cannot use up the
        // registers that the arguments themselves will need.
        let is_low = |&register: &usize| register < MAX_REGISTERS / 2;
        let hinted = as_argument.into_iter().filter(is_low).chain(as_source);
        let register = hinted.chain(0..).find(is_free).unwrap_or(MAX_REGISTERS);
        self.busy.resize(self.busy.len().max(register + 1), 0);
        self.busy[register] = self.ends[variable.index()];
        self.registers[variable.index()] = Some(register);
    }
}

impl Allocation {
    pub fn of(&self, variable: Variable) -> Register {
        self.registers[variable.index()]
    }
}
