//! One call into a script, from the host or from a native function: how it begins, pauses and ends.
//!
//! The Rust caller gets a small frame of its own, below the callee's. For `n` parameters it is:
//!
//! | Register | Holds |
//! |---|---|
//! | 0 | the result |
//! | 1 to `n` | the owners of the arguments that the callee only borrows |
//! | from `n + 1` | the arguments themselves, where the callee's frame begins |
//!
//! Most calls run the dispatch loop once and return. Any other [`Exit`] of the loop goes to
//! [`Run::handle_exits`], which deals with it and enters the loop again.

use std::any::Any;

use super::instance::Instances;
use super::par::Blocked;
use super::stack::{Crossing, Link, Stack};
use super::{Failure, Generator, InstanceKey};
use crate::compile::{Instruction, Passing, Register, Routine};
use crate::diagnostic::Code;
use crate::store::{Environment, Fault, Heap, State, Word};

/// The parts of a machine that running code needs beside the [`State`].
pub(super) struct Run<'m> {
    pub instances: &'m Instances,
    pub stack: &'m mut Stack,
    /// The first register that no running frame can use.
    pub top: usize,
    /// The instance that called the running native function, if one is running.
    pub caller: InstanceKey,
}

impl<'m> Run<'m> {
    /// A run on a stack that has no frame yet.
    #[inline(always)]
    pub fn new(instances: &'m Instances, stack: &'m mut Stack) -> Run<'m> {
        Run { instances, stack, top: 0, caller: InstanceKey::default() }
    }
}

/// The position of the running code.
#[derive(Clone, Copy)]
pub(super) struct Cursor {
    pub instance: InstanceKey,
    /// The index of the next instruction. A fault is blamed on the one before it.
    pub pc: usize,
    /// The index of the running frame's first register.
    pub base: usize,
}

/// Why the dispatch loop stopped.
pub(super) enum Exit {
    /// The code returned to its Rust caller, or to the code of another instance.
    Left,
    /// The slice of fuel is spent. After getting another, go on from this instruction.
    Refuel(usize),
    /// The call that was just fetched needs room for a frame at this base.
    Grow(usize),
    /// The instruction that was just fetched calls a function value of another instance, or of none.
    Cross,
    /// The instruction that was just fetched has met a slice in place of a list or a map.
    Slice,
    /// The instruction that was just fetched waits for branches of a `par`.
    Join,
    /// It is time to consider forking the open offers of `par`.
    Heartbeat,
    /// The instruction that was just fetched is the probe with this index.
    Probe(usize),
    Fault(Fault),
    /// Go on with the failure in [`Stack::unwinding`].
    Unwind,
}

/// The state of the stack when a call from Rust began. Unwinding stops there.
#[derive(Clone, Copy)]
pub(super) struct EntryFrame {
    pub instance: InstanceKey,
    pc: u32,
    /// How many links the stack had. The call has ended when it has that many again.
    pub floor: usize,
    /// The length of [`Stack::held`].
    pub held: usize,
}

pub(super) struct Paused {
    pub entry: EntryFrame,
    pub cursor: Cursor,
    /// If the call yielded, the instruction to go on from. Otherwise it is waiting for the result
    /// of a native function.
    pub next: Option<usize>,
}

pub(super) enum Stop {
    Ended(Result<Word, Box<Failure>>),
    Paused(Box<Paused>, Option<Box<dyn Any + Send>>),
}

const RESULT: Register = Register(0);

/// The register of the caller's frame that keeps a borrowed argument alive.
fn keeper(parameter: usize) -> Register {
    Register(1 + parameter as u8)
}

/// The register of the caller's frame in which the callee finds a parameter.
fn slot(parameter: usize, count: usize) -> Register {
    Register((1 + count + parameter) as u8)
}

/// Gets the next slice of fuel. If a call instruction ran out of fuel, it will be fetched and
/// charged again, so one unit is refunded.
fn refuel(heap: &Heap, cursor: Cursor, next: usize) -> Result<(), Fault> {
    heap.meter.refill()?;
    heap.meter.slice.update(|fuel| fuel + i64::from(next + 1 == cursor.pc));
    Ok(())
}

/// Releases the arguments of a call that will not be made, except those known to be `&mut`.
#[cold]
pub(super) fn release_arguments(heap: &mut Heap, parameters: &[Passing], args: &mut [Word]) {
    for (index, arg) in args.iter_mut().enumerate() {
        if parameters.get(index) != Some(&Passing::InOut) {
            heap.release(std::mem::take(arg));
        }
    }
}

impl Run<'_> {
    /// Calls `routine`, and runs until it ends or pauses. `function` is the function value that is
    /// being called, if there is one. It becomes the first parameter.
    #[inline(always)]
    pub fn run_routine(
        &mut self,
        state: &mut State,
        env: &Environment<'_>,
        instance: InstanceKey,
        routine: &Routine,
        function: Option<Word>,
        args: &mut [Word],
    ) -> Stop {
        let (count, first) = (routine.parameters.len(), usize::from(function.is_some()));
        let (top, base) = (self.top, self.top + 1 + count);
        if (first + args.len() != count || !self.stack.has_room(base))
            && let Err(fault) =
                self.prepare(&mut state.heap, &routine.parameters[first..], args, base)
        {
            return Stop::Ended(Err(Failure::new(fault)));
        }
        let mut window = self.stack.registers.window(top);
        if let Some(function) = function {
            window.put(keeper(0), state.heap.retain(function));
            window[slot(0, count)] = function.bits();
        }
        for (parameter, arg) in (first..).zip(args.iter_mut()) {
            let value = std::mem::take(arg);
            if !routine.owns_parameters && routine.parameters[parameter] == Passing::Borrowed {
                window.put(keeper(parameter), value);
                window[slot(parameter, count)] = value.bits();
            } else {
                window.put(slot(parameter, count), value);
            }
        }
        let (floor, held) = (self.stack.links.len(), self.stack.held.len());
        self.stack.links.push(Link { pc: 0, base: top as u32, dst: RESULT });
        let mut cursor = Cursor { instance, pc: routine.entry as usize, base };
        let stop = match self.execute(state, env, &mut cursor) {
            Exit::Left if self.stack.links.len() == floor => self.returned(state, top),
            exit => {
                let entry = EntryFrame { instance, pc: routine.entry, floor, held };
                self.handle_exits(state, env, entry, cursor, exit)
            }
        };
        if matches!(stop, Stop::Ended(_)) {
            self.clear(&mut state.heap, routine, first, args);
        }
        stop
    }

    /// Checks the number of arguments and grows the stack. If it fails, it releases the arguments.
    #[cold]
    fn prepare(
        &mut self,
        heap: &mut Heap,
        parameters: &[Passing],
        args: &mut [Word],
        base: usize,
    ) -> Result<(), Fault> {
        let ready = if args.len() == parameters.len() {
            self.stack.make_room(heap, 1, base)
        } else {
            let (wanted, given) = (parameters.len(), args.len());
            Err(Fault::new(
                Code::Host,
                format!("the function takes {wanted} arguments, not {given}"),
            ))
        };
        ready.inspect_err(|_| release_arguments(heap, parameters, args))
    }

    /// Takes the result of a call that has returned, unless the call went over its fuel.
    #[inline(always)]
    fn returned(&mut self, state: &mut State, top: usize) -> Stop {
        let result = self.stack.registers.window(top).take(RESULT);
        let settled = state.heap.meter.settle();
        Stop::Ended(
            state.heap.or_release(settled, &[result]).map(|()| result).map_err(Failure::new),
        )
    }

    /// Empties the caller's frame, handing each `&mut` argument back if `args` has a place for it.
    #[inline(always)]
    fn clear(&mut self, heap: &mut Heap, routine: &Routine, first: usize, args: &mut [Word]) {
        if routine.owns_parameters {
            return;
        }
        let mut window = self.stack.registers.window(self.top);
        for (parameter, passing) in routine.parameters.iter().enumerate() {
            match passing {
                Passing::Owned => {}
                Passing::Borrowed => heap.release(window.take(keeper(parameter))),
                Passing::InOut => {
                    let value = window.take(slot(parameter, routine.parameters.len()));
                    match args.get_mut(parameter - first) {
                        Some(place) => *place = value,
                        None => heap.release(value),
                    }
                }
            }
        }
    }

    pub fn resume(
        &mut self,
        state: &mut State,
        env: &Environment<'_>,
        Paused { entry, mut cursor, next }: Paused,
        result: Option<Result<Word, Fault>>,
    ) -> Stop {
        let code = &self.instances.running(cursor.instance).program.code;
        let exit = match (result.unwrap_or(Ok(Word::UNIT)), next, code[cursor.pc - 1]) {
            (Err(fault), ..) => Exit::Fault(fault),
            (Ok(value), None, Instruction::CallNative { dst, call }) => {
                if self.instances.running(cursor.instance).program.natives[call as usize]
                    .gives_result
                {
                    self.note_result(&mut state.heap, &cursor, cursor.pc - 1, value);
                }
                self.stack.registers.window(cursor.base).put(dst, value);
                self.execute(state, env, &mut cursor)
            }
            (Ok(value), ..) => {
                state.heap.release(value);
                cursor.pc = next.unwrap_or(cursor.pc);
                self.execute(state, env, &mut cursor)
            }
        };
        let stop = self.handle_exits(state, env, entry, cursor, exit);
        if matches!(stop, Stop::Ended(_)) {
            self.clear_after(&mut state.heap, entry);
        }
        stop
    }

    /// Empties the caller's frame of a call that has paused on its way.
    pub fn clear_after(&mut self, heap: &mut Heap, entry: EntryFrame) {
        let program = &self.instances.running(entry.instance).program;
        self.clear(heap, program.routine_at(entry.pc as usize), 0, &mut []);
    }

    /// Handles each exit of the dispatch loop and enters it again, until the call ends or pauses.
    #[inline(never)]
    pub fn handle_exits(
        &mut self,
        state: &mut State,
        env: &Environment<'_>,
        entry: EntryFrame,
        mut cursor: Cursor,
        mut exit: Exit,
    ) -> Stop {
        let may_pause = self.stack.may_pause && self.stack.nesting == 0;
        let paused = |cursor, next| Box::new(Paused { entry, cursor, next });
        let blocked =
            |cursor, why: Blocked| Stop::Paused(paused(cursor, None), Some(Box::new(why)));
        loop {
            let handled = match exit {
                Exit::Left if self.stack.links.len() == entry.floor => {
                    return self.returned(state, self.top);
                }
                Exit::Left => {
                    cursor = self.cross_back();
                    Ok(())
                }
                Exit::Refuel(next) => match refuel(&state.heap, cursor, next) {
                    Ok(_) if may_pause => return Stop::Paused(paused(cursor, Some(next)), None),
                    Ok(_)
                        if self.stack.par.is_active()
                            && self.stack.par.forking.is_due(&state.heap) =>
                    {
                        self.heartbeat(&mut state.heap, env, Some(cursor))
                            .map(|()| cursor.pc = next)
                            .map_err(Failure::new)
                    }
                    refilled => refilled.map(|_| cursor.pc = next).map_err(Failure::new),
                },
                Exit::Grow(base) => {
                    let grown = self.stack.make_room(&mut state.heap, 1, base);
                    // The call is fetched again, and must not pay twice for having had to wait.
                    state.heap.meter.slice.update(|fuel| fuel + 1);
                    grown.map(|()| cursor.pc -= 1).map_err(Failure::new)
                }
                Exit::Cross => match self.pause(&mut state.heap, env, entry, cursor) {
                    Some(Ok(value)) => return Stop::Ended(Ok(value)),
                    Some(Err(fault)) => Err(Failure::new(fault)),
                    None => self.cross(&mut state.heap, &mut cursor).map_err(Failure::new),
                },
                Exit::Slice => match self.operate_on_slice(&mut state.heap, &mut cursor) {
                    Ok(()) => Ok(()),
                    Err(next) => {
                        exit = next;
                        continue;
                    }
                },
                Exit::Join if may_pause => return blocked(cursor, Blocked::Joining),
                Exit::Join => self.join(state, env, entry, cursor),
                Exit::Heartbeat => self.heartbeat(&mut state.heap, env, None).map_err(Failure::new),
                Exit::Probe(index) => {
                    self.probe(&state.heap, env, &cursor, index).map_err(Failure::new)
                }
                Exit::Fault(fault) if may_pause => match fault.into_suspension() {
                    Ok(pending) => return Stop::Paused(paused(cursor, None), Some(pending)),
                    Err(fault) => Err(Failure::new(fault)),
                },
                Exit::Fault(fault) => Err(Failure::new(fault)),
                Exit::Unwind => {
                    let failure = self.stack.unwinding.take().expect("a failure is unwinding");
                    match self.unwind(&mut state.heap, entry, &mut cursor, failure) {
                        Ok(()) => Ok(()),
                        Err(failure) => return Stop::Ended(Err(failure)),
                    }
                }
            };
            exit = match handled {
                Ok(()) => self.execute(state, env, &mut cursor),
                Err(failure) => {
                    // If a callback failed, its failure wins over whatever the native function
                    // returned.
                    let mut failure = self.stack.unwinding.take().unwrap_or(failure);
                    if failure.fault.code() == Code::Internal {
                        crate::internal::resume(failure.fault);
                    }
                    if may_pause && failure.fault.is_fatal() && self.stack.par.has_handed_over() {
                        self.stack.unwinding = Some(failure);
                        return blocked(cursor, Blocked::Failing);
                    }
                    self.trace(&mut failure, entry, cursor);
                    if failure.fault.is_fatal() {
                        self.cancel_offers(state, env, entry.floor + 1, &failure.fault);
                    }
                    self.stack.unwinding = Some(failure);
                    Exit::Unwind
                }
            };
        }
    }

    /// Begins a call of another instance's function value, or makes the whole call of a generator.
    fn cross(&mut self, heap: &mut Heap, cursor: &mut Cursor) -> Result<(), Fault> {
        let call = self.instances.running(cursor.instance).program.code[cursor.pc - 1];
        let Instruction::CallValue { dst, base, callee } = call else {
            unreachable!("only the call of a function value crosses");
        };
        let callee = self.stack.registers.window(cursor.base).entry(callee);
        if let Some(generator) = Generator::behind(heap, callee) {
            let item = Generator::step(heap, generator)?;
            self.stack.registers.window(cursor.base).put(dst, item);
            return Ok(());
        }
        let base = cursor.base + usize::from(base);
        let (instance, routine) = self.instances.routine_of(heap, callee)?;
        self.stack.make_room(heap, 2, base)?;
        let link = Link { pc: cursor.pc as u32, base: cursor.base as u32, dst };
        self.stack.links.extend([link, Link { pc: 0, ..link }]);
        let crossing = Crossing { link: self.stack.links.len() - 1, caller: cursor.instance };
        self.stack.crossings.push(crossing);
        *cursor = Cursor { instance, pc: routine.entry as usize, base };
        Ok(())
    }

    /// Returns from a call of another instance's function value, and gives the caller's position.
    /// The upper of the [`Crossing`]'s two links must have been popped.
    pub fn cross_back(&mut self) -> Cursor {
        let crossing = self.stack.crossings.pop().expect("only a crossing leaves above the floor");
        let link = self.stack.links.pop().expect("a crossing has two links");
        Cursor { instance: crossing.caller, pc: link.pc as usize, base: link.base as usize }
    }
}
