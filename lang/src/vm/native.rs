//! Calls native functions, and runs the callbacks that they make into the script.
//!
//! Invariant: once a callback has failed, its failure stays in [`super::stack::Stack::unwinding`]
//! and the script goes on failing with it. The native function gets only a copy, so it cannot hide
//! the failure, or catch a `throw` that is meant for an `attempt` further out. Only a function that
//! runs handlers takes an ordinary failure for itself, by [`Reenter::recover`].

use smallvec::SmallVec;

use super::instance::Instances;
use super::run::{Cursor, Run, Stop, release_arguments};
use super::{Failure, InstanceKey, Label, StrandId, TaskKey, View};
use crate::compile::{MAX_REGISTERS, NativeCall, Passing, Program};
use crate::diagnostic::Code;
use crate::internal::contain;
use crate::store::{Call, Environment, Fault, Heap, HostStore, Reenter, State, Word};

/// A callback runs on the Rust stack, which may be small.
pub const MAX_CALLBACK_NESTING: usize = 32;

/// A call with up to this many arguments allocates nothing.
const SEVERAL_ARGUMENTS: usize = 8;

/// A function that is called at each probe. If it gives an error, the script fails there.
pub type ProbeHook = Box<dyn FnMut(Probed<'_>) -> Result<(), Fault> + Send>;

/// What a probe shows. All values are borrowed.
pub struct Probed<'a> {
    pub id: u32,
    pub args: &'a [Word],
    pub heap: &'a Heap,
    /// Lists all that the running frames, the paused tasks and the globals of every instance own.
    pub roots: &'a dyn Fn() -> Vec<Word>,
    pub store: Option<&'a dyn HostStore>,
    /// The instance whose code is running.
    pub instance: InstanceKey,
    /// The task, if any, and the strand that the frames belong to. Calls nest only within one of these.
    pub line: (Option<TaskKey>, StrandId),
    instances: &'a Instances,
}

impl<'a> Probed<'a> {
    /// The id of the probe that each pause of a task is. It has no arguments.
    pub const PAUSE: u32 = u32::MAX;

    pub fn program(&self, instance: InstanceKey) -> Option<&'a Program> {
        self.instances.get(instance).map(|instance| &*instance.program)
    }

    pub fn machine(&self) -> View<'a> {
        View { heap: self.heap, instances: self.instances }
    }
}

impl Run<'_> {
    /// The general way to call a native function, with arguments from the running frame. For up
    /// to three borrowed arguments, the dispatch loop gathers them itself.
    #[inline(never)]
    pub(super) fn call_native(
        &mut self,
        state: &mut State,
        env: &Environment<'_>,
        cursor: &Cursor,
        call: &NativeCall,
    ) -> Result<Word, Fault> {
        let (mut several, mut many) = ([Word::UNIT; SEVERAL_ARGUMENTS], Vec::new());
        let values = several.get_mut(..call.arguments.len()).unwrap_or_else(|| {
            many.resize(call.arguments.len(), Word::UNIT);
            &mut many
        });
        let mut window = self.stack.registers.window(cursor.base);
        for (value, &argument) in values.iter_mut().zip(&call.arguments) {
            *value = if argument.is_in_out {
                window.take(argument.register)
            } else {
                window.argument(argument)
            };
        }
        let (args, types) = values.split_at_mut(values.len() - call.descriptions);
        let result = self.enter_native(state, env, cursor, call, args, types);
        if call.has_in_out {
            let mut window = self.stack.registers.window(cursor.base);
            let in_out = call.arguments.iter().zip(args).filter(|(argument, _)| argument.is_in_out);
            in_out.for_each(|(argument, value)| window.put(argument.register, *value));
        }
        result
    }

    #[inline(always)]
    pub(super) fn enter_native(
        &mut self,
        state: &mut State,
        env: &Environment<'_>,
        cursor: &Cursor,
        call: &NativeCall,
        args: &mut [Word],
        types: &[Word],
    ) -> Result<Word, Fault> {
        let (top, caller) = (cursor.base + MAX_REGISTERS, cursor.instance);
        let vm = &mut Run { instances: self.instances, stack: self.stack, top, caller };
        // The result was just written as two words. Reading it as two is faster than one wide copy,
        // which would stall on those writes.
        match call.native.call(&mut Call { state, args, types, env, vm }) {
            Ok(value) if self.stack.unwinding.is_none() => {
                Ok(Word::from_parts(value.bits(), value.is_key()))
            }
            Ok(value) => Err(self.discard_result(&mut state.heap, value)),
            Err(_) if self.stack.unwinding.is_some() => Err(self.unwinding_fault()),
            Err(fault) => Err(fault),
        }
    }

    /// Releases the result of a native function whose callback failed, and gives that failure.
    #[cold]
    fn discard_result(&self, heap: &mut Heap, result: Word) -> Fault {
        heap.release(result);
        self.unwinding_fault()
    }

    /// A copy of the fault that is unwinding. The original stays with the machine.
    #[cold]
    fn unwinding_fault(&self) -> Fault {
        let failure = self.stack.unwinding.as_ref().expect("a callback has failed");
        match failure.fault.throw_target() {
            Some(target) => Fault::throw(target, failure.fault.message()),
            None => failure.fault.report().to_fault(),
        }
    }

    pub(super) fn probe(
        &mut self,
        heap: &Heap,
        env: &Environment<'_>,
        cursor: &Cursor,
        index: usize,
    ) -> Result<(), Fault> {
        let probe = &self.instances.running(cursor.instance).program.probes[index];
        let window = self.stack.registers.window(cursor.base);
        let args: SmallVec<[Word; SEVERAL_ARGUMENTS]> =
            probe.arguments.iter().map(|&argument| window.argument(argument)).collect();
        self.show_to_hook(heap, env, cursor, probe.id, &args)
    }

    #[inline(never)]
    pub(super) fn show_to_hook(
        &mut self,
        heap: &Heap,
        env: &Environment<'_>,
        &Cursor { instance, base, .. }: &Cursor,
        id: u32,
        args: &[Word],
    ) -> Result<(), Fault> {
        let Some(hook) = &mut self.stack.probe else { return Ok(()) };
        let (registers, instances) = (&self.stack.registers, self.instances);
        let roots = || {
            let resting = instances.all_globals().chain(instances.tasks.values(None));
            registers.owned(base + MAX_REGISTERS).chain(resting).collect()
        };
        let line = (self.stack.task.as_ref().map(|task| task.key), self.stack.strand);
        hook(Probed { id, args, heap, instance, roots: &roots, store: env.store, line, instances })
    }
}

impl Reenter for Run<'_> {
    fn call(
        &mut self,
        state: &mut State,
        env: &Environment<'_>,
        function: Word,
        args: &mut [Word],
    ) -> Result<Word, Fault> {
        let (instance, routine) = match self.instances.routine_of(&state.heap, function) {
            Ok(found) => found,
            Err(fault) => return Err(self.refuse(&mut state.heap, fault, &[], args)),
        };
        let admitted = match self.stack.nesting {
            MAX_CALLBACK_NESTING.. => {
                let message = format!("callbacks are nested more than {MAX_CALLBACK_NESTING} deep");
                Err(Fault::new(Code::Depth, message))
            }
            _ if self.stack.unwinding.is_some() => Err(self.unwinding_fault()),
            _ => state.heap.meter.charge(1),
        };
        if let Err(fault) = admitted {
            return Err(self.refuse(&mut state.heap, fault, &routine.parameters[1..], args));
        }
        self.stack.nesting += 1;
        // A bug must not unwind through the native function, where it would be taken for a panic of
        // the host's code.
        let stop = crate::stack::grow(|| {
            contain(|| self.run_routine(state, env, instance, routine, Some(function), args))
        });
        self.stack.nesting -= 1;
        match stop.unwrap_or_else(|bug| Stop::Ended(Err(Failure::new(bug)))) {
            Stop::Ended(Ok(value)) => Ok(value),
            Stop::Ended(Err(failure)) => {
                self.stack.unwinding = Some(failure);
                Err(self.unwinding_fault())
            }
            Stop::Paused(..) => unreachable!("a callback never pauses"),
        }
    }

    fn note_host_frame(&mut self, function: &str) {
        if let Some(frame) = self.stack.unwinding.as_mut().and_then(|it| it.frames.last_mut()) {
            frame.called_by.get_or_insert_with(|| function.into());
        }
    }

    fn recover(&mut self) -> Option<Box<Failure>> {
        self.stack.unwinding.take_if(|it| !it.fault.is_fatal() && it.fault.throw_target().is_none())
    }

    fn caller(&self) -> Option<Label> {
        self.instances.get(self.caller)?.label
    }

    fn calling_instance(&self) -> Option<InstanceKey> {
        Some(self.caller)
    }

    fn view<'a>(&'a self, heap: &'a Heap) -> Option<View<'a>> {
        Some(View { heap, instances: self.instances })
    }

    fn can_suspend(&self) -> bool {
        self.stack.may_pause && self.stack.nesting == 0
    }
}

impl Run<'_> {
    /// Fails a callback before it starts. An earlier failure stays the one that counts.
    #[cold]
    fn refuse(
        &mut self,
        heap: &mut Heap,
        fault: Fault,
        parameters: &[Passing],
        args: &mut [Word],
    ) -> Fault {
        release_arguments(heap, parameters, args);
        self.stack.unwinding.get_or_insert_with(|| Failure::new(fault));
        self.unwinding_fault()
    }
}
