//! Replaces the code of the lines of a session, and lets go of what they no longer need. Each line is
//! an instance, and all of them share their globals.

use std::collections::HashSet;
use std::sync::Arc;

use super::instance::{FUNCTION_TAG, code_of};
use super::{InstanceKey, Machine};
use crate::compile::{Constant, Program};
use crate::store::{Mark, Word};

impl Machine {
    /// Makes an instance and its function values use a program that [can replace](Program::can_replace)
    /// its own. The instance's globals must include all those of the program.
    pub fn replace_program(&mut self, instance: InstanceKey, program: Arc<Program>) {
        self.abandon();
        self.cancel_tasks_in(instance);
        let heap = &mut self.state.heap;
        let Some(old) = self.instances.replace_program(instance, program.clone(), heap) else {
            return;
        };
        let values = heap.iter().filter_map(|(key, _)| Some((key, code_of(heap, key.into())?)));
        let own: Vec<_> = values.filter(|(_, (owner, _))| *owner == instance).collect();
        for (key, (_, entry)) in own {
            let position = old.routines.partition_point(|it| (it.entry as usize) < entry);
            heap.set_tag(key, FUNCTION_TAG + program.routines[position].entry);
        }
    }

    /// Releases the value of the global at this position, which no code may read again.
    pub fn release_global(&mut self, instance: InstanceKey, position: u32) {
        self.abandon();
        let globals = self.instances.get(instance).map(|it| self.instances.globals_of(it));
        if let Some(global) = globals.and_then(|globals| globals.get(position as usize)) {
            self.state.heap.release(global.take(Mark::Clear));
        }
    }

    /// Those of `instances` that a function value still needs. This looks at the whole heap.
    pub fn instances_in_use(&mut self, instances: &[InstanceKey]) -> HashSet<InstanceKey> {
        self.abandon();
        let heap = &mut self.state.heap;
        // An instance's own constant does not count, since it can be made again.
        for instance in instances.iter().filter_map(|&key| self.instances.get(key)) {
            for (made, constant) in instance.constants.iter().zip(&instance.program.constants) {
                let value = Word::from_stored(made.get(), true);
                if matches!(constant, Constant::Function(_))
                    && value.key().is_some_and(|key| heap.count(key) == 1)
                {
                    made.set(0);
                    heap.release(value);
                }
            }
        }
        heap.iter().filter_map(|(key, _)| Some(code_of(heap, key.into())?.0)).collect()
    }
}
