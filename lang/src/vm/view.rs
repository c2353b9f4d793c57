//! Reads a machine's values and instances from outside, between calls or in the middle of one.

use super::instance::{FUNCTION_TAG, Instances, code_of};
use super::{InstanceKey, Machine, TaskKey};
use crate::hir::{FnId, VarId};
use crate::store::{Heap, Mark, Word};

/// A machine without its stack, to read.
#[derive(Clone, Copy)]
pub struct View<'a> {
    pub heap: &'a Heap,
    pub(super) instances: &'a Instances,
}

impl Machine {
    #[inline]
    pub fn view(&self) -> View<'_> {
        View { heap: &self.state.heap, instances: &self.instances }
    }
}

impl<'a> View<'a> {
    /// The borrowed value of a `needs` or of a top-level variable, once its module has run. One
    /// that a call is using as a `&mut` argument reads as `()`.
    pub fn global(self, instance: InstanceKey, var: VarId) -> Option<Word> {
        self.instances.global(instance, var).map(|global| global.get())
    }

    /// The borrowed values of all of an instance's globals.
    pub fn globals(self, instance: InstanceKey) -> impl Iterator<Item = Word> + use<'a> {
        let globals = self.instances.get(instance).map(|it| self.instances.globals_of(it));
        globals.into_iter().flatten().map(|global| global.value.get())
    }

    /// The borrowed values of the globals of every instance.
    pub fn all_globals(self) -> impl Iterator<Item = Word> {
        self.instances.all_globals()
    }

    /// Whether any global is with a call as a `&mut` argument.
    pub fn has_lent_global(self) -> bool {
        self.instances.globals().any(|global| global.mark() == Mark::InOut)
    }

    /// The borrowed values that paused tasks hold: all of them, or those that have a frame in one
    /// instance.
    pub fn held_by_tasks(self, instance: Option<InstanceKey>) -> impl Iterator<Item = Word> {
        self.instances.tasks.values(instance)
    }

    /// What goes with the paused tasks of an instance: these borrowed values, and that many more bytes.
    pub fn weight_of_tasks(self, instance: InstanceKey) -> (impl Iterator<Item = Word>, usize) {
        self.instances.tasks.weight_of(instance)
    }

    /// The borrowed values that one paused task holds.
    pub fn held_by_task(self, task: TaskKey) -> impl Iterator<Item = Word> {
        self.instances.tasks.values_of(task)
    }

    /// The tag and the one field of a value for a function that other scripts may link to.
    pub fn linkable(self, instance: InstanceKey, function: FnId) -> Option<(u32, Word)> {
        let program = &self.instances.get(instance)?.program;
        let routine = &program.routines[*program.linkable.get(&function)? as usize];
        Some((FUNCTION_TAG + routine.entry, Word::scalar(instance.word())))
    }

    /// As [`InstanceKey::of`].
    pub fn instance_of(self, value: Word) -> Option<InstanceKey> {
        InstanceKey::of(self.heap, value)
    }

    /// The function or closure that a function value runs. There is none for other values, for a
    /// removed instance, for a constructor, or for an adapter that holds another function value.
    pub fn function_of(self, value: Word) -> Option<(InstanceKey, FnId)> {
        let (instance, entry) = code_of(self.heap, value)?;
        Some((instance, self.instances.get(instance)?.program.routine_at(entry).function?))
    }
}

impl InstanceKey {
    /// The instance that made a function value, even if that was removed. `None` for other values.
    pub fn of(heap: &Heap, value: Word) -> Option<InstanceKey> {
        code_of(heap, value).map(|(instance, _)| instance)
    }
}
