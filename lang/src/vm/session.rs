//! Lets go of what the lines of a session no longer need. Each line is an instance, and all of them
//! share their globals.

use std::collections::HashSet;

use super::instance::code_of;
use super::{InstanceKey, Machine};
use crate::compile::Constant;
use crate::store::{Mark, Word};

impl Machine {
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
