//! Code emission: turns the steps of a body into instructions over registers, and fills the
//! program's tables. Code that always fails is moved behind the rest of the routine.

use smallvec::SmallVec;

use super::body::{Action, Body, Class, Label, Step, Variable};
use super::layout::{self, Line};
use super::lower::Tables;
use super::operand::Role;
use super::program::{NativeCall, ProbeCall, Shape, Template};
use super::refcount::{FEW_DROPS, LiveAtLandingPads};
use super::registers::{Allocation, first_argument};
use super::{Argument, Instruction, Passing, Program, Register, Routine};
use crate::store::Operands;

struct Emitter<'a> {
    program: &'a mut Program,
    tables: &'a Tables,
    body: &'a Body,
    allocation: &'a Allocation,
    lines: Vec<Line>,
    /// The position in `lines` of each label.
    labels: Vec<u32>,
    /// The branches that must drop variables when they are taken. Each has the label of a stub that
    /// does the drops and then jumps to the real target.
    exits: Vec<(Label, &'a Step)>,
}

/// The move of one argument between a caller's register and the callee's frame.
#[derive(Clone, Copy)]
struct ArgumentMove {
    from: Register,
    to: Register,
    with_count: bool,
}

/// Appends a routine to the program. Its calls name bodies by index until [`super::link`] replaces
/// those with code positions.
pub fn emit(
    program: &mut Program,
    tables: &Tables,
    body: Body,
    allocation: &Allocation,
    kept: &LiveAtLandingPads,
    optimise: bool,
) {
    program.routines.push(Routine {
        entry: program.code.len() as u32,
        name: body.name.clone(),
        function: body.function,
        parameters: body.parameters[..].into(),
        owns_parameters: body.parameters.iter().all(|&it| it == Passing::Owned),
        registers: allocation.count as u16,
    });
    let (lines, labels) = (Vec::with_capacity(body.steps.len()), vec![0; body.labels as usize]);
    let mut emitter = Emitter {
        program: &mut *program,
        tables,
        body: &body,
        allocation,
        lines,
        labels,
        exits: Vec::new(),
    };
    let (failing, usual): (Vec<&[Step]>, Vec<&[Step]>) = body
        .steps
        .chunk_by(|step, _| !step.ends_block())
        .partition(|run| always_fails(run) && !std::ptr::eq(&run[0], &body.steps[0]));
    usual.into_iter().chain(failing).flatten().for_each(|step| emitter.step(step));
    emitter.finish_exits();
    let keeps = |label: Label| kept[&label].iter().map(|&it| allocation.of(it)).collect();
    let Emitter { lines, labels, .. } = emitter;
    // The steps of a long body are the compiler's largest allocation, so free them before layout
    // makes its own copy of the code.
    drop(body);
    layout::append(program, lines, &labels, keeps, optimise);
}

/// Whether a run of steps is straight-line code that ends in a failure. Nothing falls through into
/// a run, so such a one can be moved to the end of the routine.
fn always_fails(run: &[Step]) -> bool {
    run.last().and_then(Step::instruction).is_some_and(Instruction::always_fails)
        && run.iter().all(|step| step.target().is_none())
}

/// Appends an item to one of the program's tables, and returns its index.
fn append_to<T>(table: &mut Vec<T>, entry: T) -> u32 {
    table.push(entry);
    table.len() as u32 - 1
}

impl<'a> Emitter<'a> {
    fn push(&mut self, step: &Step, instruction: Instruction) {
        use Instruction::{Copy, Move};
        if !matches!(instruction, Copy { dst, src } | Move { dst, src } if dst == src) {
            let (origin, landing_pad) = (step.origin, step.landing_pad);
            self.lines.push(Line { instruction, origin, landing_pad, write_backs: Box::default() });
        }
    }

    fn step(&mut self, step: &'a Step) {
        let instruction = match step.action {
            Action::Label(label) => return self.labels[label as usize] = self.lines.len() as u32,
            Action::Constant { dst, bits } => {
                let dst = self.allocation.of(dst);
                match i32::try_from(bits as i64) {
                    Ok(value) => Instruction::LoadInt { dst, value },
                    Err(_) if bits as u32 == 0 => {
                        Instruction::LoadHigh { dst, high: (bits >> 32) as u32 }
                    }
                    Err(_) => Instruction::LoadWord {
                        dst,
                        index: append_to(&mut self.program.words, bits),
                    },
                }
            }
            Action::Make { dst, tag, length } => self.make(step, dst, tag, length),
            Action::Close { dst, body, length } => {
                let shape = Shape { tag: body, length, parts: self.registers(step) };
                let shape = append_to(&mut self.program.shapes, shape);
                Instruction::MakeClosure { dst: self.allocation.of(dst), shape }
            }
            Action::Run(instruction) => {
                let instruction = instruction.map(|variable, _| self.allocation.of(variable));
                if let Some(first) = first_argument(step) {
                    return self.call(step, instruction, first);
                }
                self.complete(step, instruction)
            }
            _ => return,
        };
        self.push(step, instruction);
    }

    fn registers(&self, step: &Step) -> Box<[Register]> {
        step.arguments.iter().map(|&(variable, _)| self.allocation.of(variable)).collect()
    }

    fn arguments(&self, step: &Step) -> Box<[Argument]> {
        let argument = |&(variable, role): &(Variable, Role)| Argument {
            register: self.allocation.of(variable),
            boxed: self.body.class(variable) == Class::Boxed,
            is_in_out: role == Role::Change,
        };
        step.arguments.iter().map(argument).collect()
    }

    fn make(&mut self, step: &Step, dst: Variable, tag: u32, length: u32) -> Instruction {
        let (dst, given) = (self.allocation.of(dst), self.registers(step));
        if let (&[error, trace], 1) = (&*given, length) {
            return Instruction::MakeErr { dst, error, trace };
        }
        let mut parts = [0; 4];
        match u8::try_from(tag) {
            Ok(tag) if given.len() <= parts.len() && given.len() == length as usize => {
                parts.iter_mut().zip(&given).for_each(|(part, register)| *part = register.0);
                Instruction::MakeSmall { dst, tag, count: given.len() as u8, parts }
            }
            _ => {
                let shape =
                    append_to(&mut self.program.shapes, Shape { tag, length, parts: given });
                Instruction::Make { dst, shape }
            }
        }
    }

    /// Finishes an instruction that indexes a table, by storing the step's arguments in that table.
    /// A branch with variables to drop is redirected to a stub.
    fn complete(&mut self, step: &'a Step, mut instruction: Instruction) -> Instruction {
        match &mut instruction {
            Instruction::DropAll { shape } => {
                let parts = self.registers(step);
                *shape = append_to(&mut self.program.shapes, Shape { tag: 0, length: 0, parts });
            }
            Instruction::Format { format, .. } => {
                let arguments = self.arguments(step);
                let pieces = self.tables.formats[*format as usize].iter();
                let pieces = pieces.map(|piece| piece.map(|index| arguments[index])).collect();
                *format = append_to(&mut self.program.formats, pieces);
            }
            Instruction::Describe { template, .. } => {
                let (ty, arguments) =
                    (self.tables.templates[*template as usize].clone(), self.registers(step));
                *template = append_to(&mut self.program.templates, Template { ty, arguments });
            }
            Instruction::CallNative { call, .. } => {
                let (callee, arguments) =
                    (&self.tables.natives[*call as usize], self.arguments(step));
                let (native, descriptions) = (callee.native.clone(), callee.descriptions);
                self.program.runs_handlers |= callee.is_reentrant && !callee.is_link;
                let has_in_out = arguments.iter().any(|argument| argument.is_in_out);
                let positions = Operands::pack(arguments.iter().map(|it| it.register.0));
                *call = append_to(
                    &mut self.program.natives,
                    NativeCall {
                        native,
                        arguments,
                        positions,
                        descriptions,
                        has_in_out,
                        gives_result: callee.gives_result,
                        keeps_handler: callee.keeps_handler,
                        is_reentrant: callee.is_reentrant,
                    },
                );
            }
            Instruction::Offer { .. } | Instruction::OfferEach { .. } => {
                self.program.has_par = true
            }
            Instruction::Probe { probe } => {
                let call = ProbeCall { id: *probe, arguments: self.arguments(step) };
                *probe = append_to(&mut self.program.probes, call);
            }
            other => {
                if let Some(target) = other.target_mut().filter(|_| !step.arguments.is_empty()) {
                    *target = append_to(&mut self.labels, 0);
                    self.exits.push((*target, step));
                }
            }
        }
        instruction
    }

    fn finish_exits(&mut self) {
        for (label, step) in std::mem::take(&mut self.exits) {
            self.labels[label as usize] = self.lines.len() as u32;
            if step.arguments.len() <= FEW_DROPS {
                self.registers(step)
                    .into_iter()
                    .for_each(|src| self.push(step, Instruction::Drop { src }));
            } else {
                let drop_all = self.complete(step, Instruction::DropAll { shape: 0 });
                self.push(step, drop_all);
            }
            step.target()
                .into_iter()
                .for_each(|target| self.push(step, Instruction::Jump { target }));
        }
    }

    fn call(&mut self, step: &Step, call: Instruction, first: usize) {
        let (Instruction::Call { base, .. } | Instruction::CallValue { base, .. }) = call else {
            return;
        };
        let argument_move = |(slot, &(variable, role)): (usize, &(Variable, Role))| ArgumentMove {
            from: self.allocation.of(variable),
            to: Register(slot as u8),
            with_count: role != Role::Read && self.body.class(variable) != Class::Scalar,
        };
        let moves: SmallVec<[ArgumentMove; 8]> =
            (usize::from(base) + first..).zip(&step.arguments).map(argument_move).collect();
        let in_out = moves.iter().zip(&step.arguments).filter(|it| it.1.1 == Role::Change);
        let returns: SmallVec<[ArgumentMove; 8]> =
            in_out.map(|(&it, _)| ArgumentMove { from: it.to, to: it.from, ..it }).collect();
        self.parallel_move(step, moves);
        self.push(step, call);
        if let Some(line) = self.lines.last_mut() {
            line.write_backs = returns.iter().map(|back| (back.from, back.to)).collect();
        }
        self.parallel_move(step, returns);
    }

    fn move_argument(
        &mut self,
        step: &Step,
        ArgumentMove { from: src, to: dst, with_count }: ArgumentMove,
    ) {
        let (moving, copying) = (Instruction::Move { dst, src }, Instruction::Copy { dst, src });
        self.push(step, if with_count { moving } else { copying });
    }

    /// Emits a parallel move: the moves are ordered so that none overwrites a register that another
    /// still has to read. A cycle is broken with the frame's spare register.
    fn parallel_move(&mut self, step: &Step, mut todo: SmallVec<[ArgumentMove; 8]>) {
        let spare = Register((self.allocation.count - 1) as u8);
        todo.retain(|argument_move| argument_move.from != argument_move.to);
        while let Some(&first) = todo.first() {
            match todo.iter().position(|it| todo.iter().all(|other| other.from != it.to)) {
                Some(ready) => self.move_argument(step, todo.remove(ready)),
                None => {
                    self.move_argument(step, ArgumentMove { to: spare, ..first });
                    todo[0].from = spare;
                }
            }
        }
    }
}
