//! The virtual machine: a register machine that runs compiled programs. It knows no types and no
//! qualifiers. `docs/vm.md` introduces the design.
//!
//! A [`Machine`] holds a heap, any number of instances, and at most one running call. The script's
//! frames are in vectors and not on the Rust stack, so that call can be suspended, or put aside as a
//! task. Only a native function that calls back into the script nests on the Rust stack.
//!
//! | Module | Does |
//! |---|---|
//! | `run` | begins a call, handles each exit of the dispatch loop, and ends or pauses the call |
//! | `execute` | is the dispatch loop |
//! | `operations` | carries out the instructions that allocate or are rare |
//! | `slices` | carries out the instructions on lists and maps where those are slices |
//! | `error_trace` | records where an `Err` began and passed, and shows that |
//! | `native` | calls native functions, and runs their callbacks |
//! | `generator` | steps an iterator of the host's |
//! | `stack` | holds the registers and the return addresses |
//! | `task` | puts a call aside when it pauses, until its next step |
//! | `unwind`, `failure` | unwind the stack after a failure, and build its backtrace |
//! | `instance`, `global` | hold each instance's globals and constants |
//! | `view` | reads them from outside |
//! | `session` | releases what the lines of a REPL no longer need |
//! | `par` | runs `par` and `par_map`, forks their branches to other threads, and lets them wait together |
//!
//! Invariants:
//!
//! - A register's flag is set exactly while the register owns a reference to a heap entry. So
//!   however a call ends, releasing the flagged registers of its frames leaks nothing.
//! - Between calls no flag is set, and every `&mut` argument but those of paused tasks has been
//!   written back to its place.
//! - A cell or a global has a [`crate::store::Mark`] while its value is elsewhere: with a `&mut`
//!   parameter, moved, or with a forked branch. Using it then fails the call.
//! - A call that meets a bug panics, on the caller's thread, up to its
//!   [`crate::internal::contain`]. The invariants above no longer hold then, so the caller must
//!   call [`Machine::abort_forks`] and run nothing more in the machine.

// Some small methods here are called only by `par::fork`. The full build still finds dead code.
#![cfg_attr(not(feature = "threads"), allow(dead_code))]

mod error_trace;
mod execute;
mod failure;
mod generator;
mod global;
mod instance;
mod native;
mod operations;
mod par;
mod run;
mod session;
mod slices;
mod stack;
mod task;
mod unwind;
mod view;

use std::any::Any;
use std::sync::Arc;

pub use error_trace::ErrorTrace;
pub use failure::{Failure, Frame};
pub use generator::Generator;
use instance::Instances;
pub use instance::{InstanceKey, Label};
pub use native::{MAX_CALLBACK_NESTING, ProbeHook, Probed};
pub use par::*;
use run::{Paused, Run, Stop};
pub use stack::DEFAULT_DEPTH_LIMIT;
use stack::Stack;
pub use task::{NewTask, TaskKey};
pub use view::View;

use crate::compile::{Program, Routine};
use crate::diagnostic::Code;
use crate::hir::{FnId, ModuleId, VarId};
use crate::store::{Environment, Fault, Heap, Roots, State, Word};

/// Whether a call may stop half way.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    Blocking,
    /// The call may give [`Outcome::Suspended`] and [`Outcome::Yielded`].
    Async,
}

/// How a call ended, or why it paused.
#[derive(Debug)]
pub enum Outcome {
    /// The value is owned by the caller.
    Returned(Word),
    Failed(Box<Failure>),
    /// A native function gave [`Fault::suspend`] this. [Answer](Machine::answer) with its result.
    Suspended(Box<dyn Any + Send>),
    /// A slice of fuel is spent, and other tasks deserve a turn.
    Yielded,
}

/// A heap with the instances that live in it.
pub struct Machine {
    pub state: State,
    instances: Instances,
    stack: Stack,
    paused: Option<Suspended>,
    /// How many branches of an async call may wait at once.
    waits: usize,
}

/// An async call between two of its turns.
enum Suspended {
    Whole(Box<PausedCall>),
    Strands(Box<Strands>),
}

struct PausedCall {
    paused: Paused,
    /// The modules whose top levels are still to run after this call.
    modules_left: std::ops::Range<usize>,
    /// What it will go on with: see [`Machine::answer`].
    answer: Option<Result<Word, Fault>>,
}

impl PausedCall {
    /// Makes the call fail when it goes on, whatever it has been answered.
    fn fail(&mut self, heap: &mut Heap, fault: Fault) {
        heap.release_all(self.answer.replace(Err(fault)).and_then(Result::ok).as_slice());
    }
}

impl Machine {
    /// It allocates nothing until it is used.
    pub fn new(state: State) -> Machine {
        Machine {
            state,
            instances: Instances::default(),
            stack: Stack::default(),
            paused: None,
            waits: 1,
        }
    }

    /// Sets how deeply calls may nest.
    pub fn set_depth_limit(&mut self, depth: usize) {
        self.stack.set_depth_limit(depth);
    }

    /// Chooses the threads that `par` may use. Without any, its branches run in order.
    pub fn set_workers(&mut self, workers: Option<Workers>) {
        self.stack.par.forking.set_workers(workers);
    }

    /// The threads to which a blocking call could fork a branch.
    #[inline(always)]
    pub fn workers(&self) -> Option<&Workers> {
        // Asking a pool for its size may start its threads, which only a `par` should cause.
        if self.instances.have_par() { self.stack.par.forking.workers() } else { None }
    }

    /// Sets the function that is shown the values of each [`crate::hir::ExprKind::Probe`].
    pub fn set_probe(&mut self, hook: Option<ProbeHook>) {
        self.stack.probe = hook;
    }

    /// Adds an instance whose globals are all `()`, and of which nothing has run.
    pub fn add_instance(&mut self, program: Arc<Program>) -> InstanceKey {
        self.instances.add(program, None)
    }

    /// Adds an instance that shares its globals with `older`. Both programs must have been compiled
    /// with `keep_globals`, and agree on the position of each global.
    pub fn add_instance_sharing(
        &mut self,
        program: Arc<Program>,
        older: InstanceKey,
    ) -> InstanceKey {
        self.abandon();
        self.instances.add(program, Some(older))
    }

    /// Releases all that the instance holds, and cancels the tasks that have paused in it. From then
    /// on its function values fail with `stale`.
    pub fn remove_instance(&mut self, instance: InstanceKey) -> bool {
        self.abandon();
        self.cancel_tasks_in(instance);
        self.instances.remove(instance, &mut self.state.heap)
    }

    pub fn has_instance(&self, instance: InstanceKey) -> bool {
        self.instances.get(instance).is_some()
    }

    pub fn program(&self, instance: InstanceKey) -> Option<&Arc<Program>> {
        self.instances.get(instance).map(|instance| &instance.program)
    }

    /// Sets what native functions that the instance calls are told about it.
    pub fn set_label(&mut self, instance: InstanceKey, label: Label) {
        self.instances.set_label(instance, Some(label));
    }

    /// As [`View::global`].
    pub fn global(&self, instance: InstanceKey, var: VarId) -> Option<Word> {
        self.view().global(instance, var)
    }

    /// Takes `value`, and says whether there is such a global.
    pub fn set_global(&mut self, instance: InstanceKey, var: VarId, value: Word) -> bool {
        self.abandon();
        let global = self.instances.global(instance, var);
        self.state.heap.release(global.map_or(value, |global| global.replace(value)));
        global.is_some()
    }

    /// Gives back the heap's vacant slots: see [`Heap::shrink`]. `roots` lists the values that the
    /// caller owns. Nothing tells which keys a frame has only borrowed, so there must be no frames.
    ///
    /// [`Heap::shrink`]: crate::store::Heap::shrink
    pub fn shrink_heap(&mut self, roots: Roots<'_>) {
        if self.paused.is_none() && self.instances.tasks.is_empty() {
            self.state.heap.shrink(&mut |relink| {
                self.instances.relink(relink);
                roots(relink);
            });
        }
    }

    /// Runs the top levels of the modules from `first` on, in order. The result is `()`.
    pub fn run_top_level(
        &mut self,
        env: &Environment<'_>,
        instance: InstanceKey,
        first: ModuleId,
        mode: Mode,
    ) -> Outcome {
        let Some(program) = self.program(instance) else { return self.refuse(stale(), &mut []) };
        let modules = first.0 as usize..program.top_levels.len();
        self.run_modules(env, instance, modules, mode)
    }

    fn run_modules(
        &mut self,
        env: &Environment<'_>,
        instance: InstanceKey,
        mut modules: std::ops::Range<usize>,
        mode: Mode,
    ) -> Outcome {
        while let Some(module) = modules.next() {
            let outcome = self.find_and_run(env, None, &mut [], mode, |instances, _| {
                let program = &instances.get(instance).ok_or_else(stale)?.program;
                Ok((instance, &program.routines[program.top_levels[module] as usize]))
            });
            if !matches!(outcome, Outcome::Returned(_)) {
                self.leave_modules(modules);
                return outcome;
            }
        }
        Outcome::Returned(Word::UNIT)
    }

    /// Notes the modules that are to run after the call, if that has paused.
    fn leave_modules(&mut self, modules: std::ops::Range<usize>) {
        if let Some(Suspended::Whole(call)) = &mut self.paused {
            call.modules_left = modules;
        }
    }

    /// Calls a function or method that the script declares. The arguments are followed by the
    /// descriptions of its `Data`-bounded type arguments.
    ///
    /// It takes the arguments and leaves `()` in their places. A `&mut` argument is written back,
    /// even after a failure, unless the call was suspended on the way.
    #[inline]
    pub fn call(
        &mut self,
        env: &Environment<'_>,
        instance: InstanceKey,
        function: FnId,
        args: &mut [Word],
        mode: Mode,
    ) -> Outcome {
        self.find_and_run(env, None, args, mode, |instances, _| {
            let program = &instances.get(instance).ok_or_else(stale)?.program;
            let routine = program.callable.get(function.0 as usize).copied().flatten();
            let missing = || Fault::new(Code::Host, "the script declares no such function");
            Ok((instance, &program.routines[routine.ok_or_else(missing)? as usize]))
        })
    }

    /// As [`Machine::call`], for a function value, which is borrowed.
    #[inline]
    pub fn call_value(
        &mut self,
        env: &Environment<'_>,
        function: Word,
        args: &mut [Word],
        mode: Mode,
    ) -> Outcome {
        self.find_and_run(env, Some(function), args, mode, |instances, state| {
            instances.routine_of(&state.heap, function)
        })
    }

    /// Runs the routine that `find` gives, as a new call from the host.
    #[inline(always)]
    fn find_and_run(
        &mut self,
        env: &Environment<'_>,
        function: Option<Word>,
        args: &mut [Word],
        mode: Mode,
        find: impl for<'i> FnOnce(&'i Instances, &State) -> Result<(InstanceKey, &'i Routine), Fault>,
    ) -> Outcome {
        self.abandon();
        let (instance, routine) = match find(&self.instances, &self.state) {
            Ok(found) => found,
            Err(fault) => return self.refuse(fault, args),
        };
        self.stack.may_pause = mode == Mode::Async;
        let mut run = Run::new(&self.instances, &mut self.stack);
        let stop = run.run_routine(&mut self.state, env, instance, routine, function, args);
        self.outcome_of(stop)
    }

    /// Fails a call before it has begun, and releases its arguments.
    #[cold]
    fn refuse(&mut self, fault: Fault, args: &mut [Word]) -> Outcome {
        run::release_arguments(&mut self.state.heap, &[], args);
        Outcome::Failed(Failure::new(fault))
    }

    /// Frees the stack of a call that has ended, or keeps a paused one for [`Machine::proceed`].
    #[inline(always)]
    fn outcome_of(&mut self, stop: Stop) -> Outcome {
        let (paused, outcome) = match stop {
            Stop::Ended(result) => {
                self.stack.shrink(&mut self.state.heap);
                return result.map_or_else(Outcome::Failed, Outcome::Returned);
            }
            Stop::Paused(paused, Some(pending)) => (paused, Outcome::Suspended(pending)),
            Stop::Paused(paused, None) => (paused, Outcome::Yielded),
        };
        let call = PausedCall { paused: *paused, modules_left: 0..0, answer: None };
        self.paused = Some(Suspended::Whole(Box::new(call)));
        outcome
    }

    /// Stops the forked branches of a call that has met a bug. The call's frames are not unwound,
    /// because they cannot be trusted.
    #[cold]
    pub fn abort_forks(&mut self, bug: &Fault) {
        self.stack.par.forking.abort_forks(&mut self.state.heap, bug);
    }

    pub fn is_suspended(&self) -> bool {
        self.paused.is_some()
    }

    fn resume_call(&mut self, env: &Environment<'_>, call: PausedCall) -> Outcome {
        let PausedCall { paused, modules_left, answer } = call;
        let instance = paused.entry.instance;
        let mut run = Run::new(&self.instances, &mut self.stack);
        let stop = run.resume(&mut self.state, env, paused, answer);
        match self.outcome_of(stop) {
            Outcome::Returned(_) if !modules_left.is_empty() => {
                self.run_modules(env, instance, modules_left, Mode::Async)
            }
            outcome => {
                self.leave_modules(modules_left);
                outcome
            }
        }
    }

    /// Makes the paused call fail where it is, with all its strands. The fault must be fatal.
    #[cold]
    pub fn interrupt(&mut self, fault: Fault) -> Outcome {
        self.stack.may_pause = false;
        match self.paused.take() {
            Some(Suspended::Whole(mut call)) => {
                call.fail(&mut self.state.heap, fault);
                self.resume_call(&Environment::default(), *call)
            }
            Some(Suspended::Strands(mut strands)) => {
                self.fail_strands(&mut strands, StrandId::default(), fault)
            }
            None => self.refuse(fault, &mut []),
        }
    }

    /// Ends the paused call, if there is one, as a spent limit would. If that was a step of a task,
    /// the task ends too. Beginning another call does this first.
    #[inline]
    pub fn abandon(&mut self) {
        #[cold]
        fn abandon(machine: &mut Machine) {
            machine.interrupt(Fault::new(Code::Timeout, "the call was abandoned"));
            machine.end_step();
        }
        if self.paused.is_some() {
            abandon(self);
        }
    }
}

#[cold]
fn stale() -> Fault {
    Fault::new(Code::Stale, "the instance that this belongs to was removed or reloaded")
}
