//! Tasks: calls that pause, and let the machine serve other calls until their next step.
//!
//! A step runs on the machine's own stack. A pause copies the frames out into vectors of their
//! size, and the next step copies them back, so a paused task has no window of spare registers. To
//! the code that began the step, a pause looks like a return.
//!
//! A script's `Task` holds a function value of no instance, whose call leaves the dispatch loop as
//! that of another instance's function does. It captures the key of its task.
//!
//! Invariant: each instance in which a paused task has a frame exists, and has the code that it had.

use std::sync::{Arc, Weak};

use slotmap::{Key, KeyData, SlotMap};

use super::instance::FUNCTION_TAG;
use super::run::{Cursor, EntryFrame, Paused, Run, Stop};
use super::stack::{SavedFrames, Stack};
use super::{InstanceKey, Machine, Mode, Outcome, Probed};
use crate::compile::{Instruction, Register};
use crate::diagnostic::{Code, Diagnostic};
use crate::source::Sources;
use crate::store::{Environment, Fault, Heap, Word};

slotmap::new_key_type! {
    /// Identifies a task within one machine.
    pub struct TaskKey;
}

/// About what a task costs beside its frames and its values: its record here, its place in the
/// table, and the host's handle.
const TASK_BYTES: usize = size_of::<Task>() + 240;

pub(super) struct Task {
    pub key: TaskKey,
    /// Where it has paused. There is nothing here while it runs.
    paused: Option<(EntryFrame, Cursor)>,
    frames: SavedFrames,
    /// The owned values of its loans, which end with it.
    loans: Box<[Word]>,
    /// Dropping it tells the host's handle.
    _presence: Arc<()>,
}

/// The tasks of one machine. The one that is running has an empty place here, and is in
/// [`Stack::task`].
#[derive(Default)]
pub(super) struct Tasks(SlotMap<TaskKey, Option<Box<Task>>>);

/// What the host gets for a new task.
pub struct NewTask {
    pub key: TaskKey,
    /// The owned `Task` for the function's first parameter.
    pub value: Word,
    /// It is alive for as long as the task is.
    pub presence: Weak<()>,
}

impl TaskKey {
    /// The task that a function value pauses, if that is what it does.
    #[inline]
    pub fn paused_by(heap: &Heap, function: Word) -> Option<TaskKey> {
        InstanceKey::of(heap, function).filter(InstanceKey::is_null)?;
        let captured = heap.record(function).field(1);
        (!captured.is_key()).then(|| KeyData::from_ffi(captured.bits()).into())
    }
}

impl Task {
    fn has_frame_in(&self, instance: InstanceKey) -> bool {
        self.paused.is_some_and(|(_, cursor)| cursor.instance == instance)
            || self.frames.callers().any(|caller| caller == instance)
    }

    /// What it is charged beside its values.
    fn bytes(&self) -> usize {
        TASK_BYTES + self.frames.bytes()
    }

    /// Its frames must have been unwound.
    fn end(self, heap: &mut Heap) {
        for &loan in self.loans.iter().rev() {
            heap.resources.end_loan(heap.resource(loan).unwrap_or_default());
            heap.release(loan);
        }
        heap.refund(self.bytes());
    }
}

impl Tasks {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The borrowed values that the frames of paused tasks own: of all, or of those that have a frame
    /// in one instance.
    pub fn values(&self, instance: Option<InstanceKey>) -> impl Iterator<Item = Word> {
        let tasks = self.0.values().flatten();
        let tasks = tasks.filter(move |task| instance.is_none_or(|it| task.has_frame_in(it)));
        tasks.flat_map(|task| task.frames.owned())
    }

    /// The borrowed values that the paused tasks of an instance own, with their loans, and the bytes
    /// that they are charged beside those.
    pub fn weight_of(&self, instance: InstanceKey) -> (impl Iterator<Item = Word>, usize) {
        let tasks = self.0.values().flatten().filter(move |task| task.has_frame_in(instance));
        let bytes = tasks.clone().map(|task| task.bytes()).sum();
        (tasks.flat_map(|task| task.frames.owned().chain(task.loans.iter().copied())), bytes)
    }

    pub fn values_of(&self, key: TaskKey) -> impl Iterator<Item = Word> {
        self.0.get(key).into_iter().flatten().flat_map(|task| task.frames.owned())
    }
}

impl Machine {
    /// Makes the next call the first step of a task. It takes `loans`, even if it fails. After that
    /// call, however it goes, the caller must call [`Machine::end_step`].
    pub fn begin_task(&mut self, loans: Box<[Word]>) -> Result<NewTask, Fault> {
        let heap = &mut self.state.heap;
        let paid = heap.charge(TASK_BYTES);
        heap.or_release(paid, &loans)?;
        let (key, _presence) = (self.instances.tasks.0.insert(None), Arc::new(()));
        let (presence, frames) = (Arc::downgrade(&_presence), SavedFrames::default());
        self.stack.task = Some(Box::new(Task { key, paused: None, frames, loans, _presence }));
        let captures = [InstanceKey::null().word(), key.data().as_ffi()].map(Word::scalar);
        let pause = heap.new_record(FUNCTION_TAG, &captures)?;
        Ok(NewTask { key, value: heap.new_record(0, &[pause, Word::NONE])?, presence })
    }

    /// Runs the next step of a paused task. The caller must then call [`Machine::end_step`].
    #[inline]
    pub fn resume_task(&mut self, env: &Environment<'_>, key: TaskKey, mode: Mode) -> Outcome {
        self.abandon();
        let Some(mut task) = self.instances.tasks.0.get_mut(key).and_then(Option::take) else {
            return self.refuse(super::stale(), &mut []);
        };
        let (entry, mut cursor) = task.paused.expect("a task in the table has paused");
        if let Err(fault) = self.stack.make_room_for(&mut self.state.heap, &task.frames, cursor) {
            self.unwind_task(*task);
            return self.refuse(fault, &mut []);
        }
        task.paused = None;
        self.stack.restore(&task.frames);
        (self.stack.task, self.stack.may_pause) = (Some(task), mode == Mode::Async);
        let mut run = Run::new(&self.instances, &mut self.stack);
        let exit = run.execute(&mut self.state, env, &mut cursor);
        let stop = run.handle_exits(&mut self.state, env, entry, cursor, exit);
        if matches!(stop, Stop::Ended(_)) && !run.stack.has_paused_task() {
            run.clear_after(&mut self.state.heap, entry);
        }
        self.outcome_of(stop)
    }

    /// Whether the value that a step has returned is that of a pause.
    #[inline]
    pub fn has_paused_task(&self) -> bool {
        self.stack.has_paused_task()
    }

    /// Puts the running task aside if it has paused, and otherwise ends it. Either way, all that was
    /// made from its loans is dropped.
    #[inline]
    pub fn end_step(&mut self) {
        let Some(task) = self.stack.task.take() else { return };
        let (heap, key) = (&mut self.state.heap, task.key);
        if task.paused.is_none() {
            self.instances.tasks.0.remove(key);
            return task.end(heap);
        }
        if heap.resources.has_any_from_loans() {
            for &loan in task.loans.iter().rev() {
                heap.resources.interrupt_loan(heap.resource(loan).unwrap_or_default());
            }
        }
        self.instances.tasks.0[key] = Some(task);
    }

    /// Frees a paused task, if it is still there. No code of the script's runs.
    pub fn cancel_task(&mut self, key: TaskKey) {
        if let Some(task) = self.instances.tasks.0.get_mut(key).and_then(Option::take) {
            self.unwind_task(*task);
        }
    }

    /// Cancels each task that has a frame in the instance.
    pub(super) fn cancel_tasks_in(&mut self, instance: InstanceKey) {
        let tasks = self.instances.tasks.0.values().flatten();
        let keys: Vec<_> = tasks.filter(|it| it.has_frame_in(instance)).map(|it| it.key).collect();
        keys.into_iter().for_each(|key| self.cancel_task(key));
    }

    /// The landing pads must run, since they put back what the frames have lent. They get a stack of
    /// their own, so that no limit can stop them.
    fn unwind_task(&mut self, task: Task) {
        let (entry, cursor) = task.paused.expect("a task in the table has paused");
        let mut stack = Stack::holding(&task.frames, cursor);
        let cancelled = Some(Err(Fault::new(Code::Timeout, "the task was cancelled")));
        let paused = Paused { entry, cursor, next: None };
        let env = &Environment::default();
        Run::new(&self.instances, &mut stack).resume(&mut self.state, env, paused, cancelled);
        self.instances.tasks.0.remove(task.key);
        task.end(&mut self.state.heap);
    }
}

impl Stack {
    #[inline]
    fn has_paused_task(&self) -> bool {
        self.task.as_ref().is_some_and(|task| task.paused.is_some())
    }
}

impl Run<'_> {
    /// If the `CallValue` that was just fetched is that of a pause, takes the frames off the stack and
    /// gives the owned value for the host.
    #[inline]
    pub(super) fn pause(
        &mut self,
        heap: &mut Heap,
        env: &Environment<'_>,
        entry: EntryFrame,
        cursor: Cursor,
    ) -> Option<Result<Word, Fault>> {
        let call = self.instances.running(cursor.instance).program.code[cursor.pc - 1];
        let Instruction::CallValue { dst, base, callee } = call else { return None };
        let key = TaskKey::paused_by(heap, self.stack.registers.window(cursor.base).entry(callee))?;
        // The callee's frame would begin at `base`, so the caller has nothing above its argument.
        let top = cursor.base + usize::from(base).max(usize::from(dst.0) + 1);
        if let Err(fault) = self.check_pause(heap, env, key, cursor) {
            return Some(Err(fault));
        }
        let mut task = self.stack.task.take()?;
        let value = task.frames.make_room(heap, self.stack, top).map(|()| {
            let mut window = self.stack.registers.window(cursor.base);
            let value = window.take(Register(base + 1));
            window[dst] = Word::UNIT.bits();
            self.stack.save(&mut task.frames, top);
            task.paused = Some((entry, cursor));
            value
        });
        self.stack.task = Some(task);
        Some(value)
    }

    #[inline]
    fn check_pause(
        &mut self,
        heap: &Heap,
        env: &Environment<'_>,
        key: TaskKey,
        cursor: Cursor,
    ) -> Result<(), Fault> {
        if self.stack.nesting > 0 {
            let help = "pause before or after the host's call, or use a loop of the script's";
            Err(cannot_pause("inside a function that the host is calling back", help))
        } else if self.instances.have_par() && self.is_in_par(cursor) {
            Err(cannot_pause("inside a `par`", "pause before or after it"))
        } else if self.stack.task.as_ref().is_none_or(|task| task.key != key) {
            Err(Fault::new(Code::Stale, "this `Task` belongs to another call"))
        } else if heap.resources.has_lent_field() {
            let help = "copy the field into a variable, lend that, and assign it back afterwards";
            Err(cannot_pause("while a field of a resource is lent through `&mut`", help))
        } else if self.stack.probe.is_some() {
            self.show_to_hook(heap, env, &cursor, Probed::PAUSE, &[])
        } else {
            Ok(())
        }
    }

    /// The last side of a `par` runs without an open offer. But like every side, it is called under a
    /// landing pad that holds its failure back.
    fn is_in_par(&self, running: Cursor) -> bool {
        let mut waiting =
            (0..self.stack.links.len()).filter_map(|link| self.waiting_frame(link, running));
        self.stack.is_strand()
            || waiting.any(|frame| {
                let program = &self.instances.running(frame.instance).program;
                let pad = program.landing_pad_at(frame.pc - 1);
                pad.is_some_and(|it| {
                    matches!(program.code[it.entry as usize], Instruction::Hold { .. })
                })
            })
    }
}

#[cold]
fn cannot_pause(when: &str, help: &str) -> Fault {
    let diagnostic = Diagnostic::unplaced(Code::Host, format!("a task cannot pause {when}"));
    Fault::from_diagnostic(&diagnostic.with_help(help), &Sources::default())
}
