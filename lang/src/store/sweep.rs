//! Frees cycles, by trial deletion.
//!
//! An owner that no entry accounts for is outside the heap: a register, a global, the host. So the
//! sweep needs no list of roots, and is safe at any allocation.

use super::{Heap, Key};

/// Set in the count of an entry that is known to be reachable.
const REACHED: u64 = 1 << 63;

impl Heap {
    /// Frees all that only cycles keep alive, and returns the number of entries freed.
    pub fn collect(&mut self) -> usize {
        if !self.has_cells {
            return 0;
        }
        for entry in self.slots.values() {
            entry.object.for_each_child(|child| self.entry(child).count.update(|count| count - 1));
        }
        self.restore_reachable();
        let mut garbage = Vec::new();
        for (key, entry) in &self.slots {
            match entry.count.get() {
                0 => garbage.push(key),
                count => entry.count.set(count & !REACHED),
            }
        }
        for &key in &garbage {
            if let Some(entry) = self.slots.remove(key) {
                self.discard(entry.object);
            }
        }
        garbage.len()
    }

    /// Marks what the outside owners reach, and counts the references among those entries again.
    fn restore_reachable(&self) {
        let mut pending: Vec<Key> = Vec::new();
        let reach = |key: Key, pending: &mut Vec<Key>| {
            let count = &self.entry(key).count;
            if count.replace(count.get() | REACHED) & REACHED == 0 {
                pending.push(key);
            }
        };
        for (root, _) in self.slots.iter().filter(|(_, entry)| entry.count.get() != 0) {
            reach(root, &mut pending);
            while let Some(key) = pending.pop() {
                self.children(key, |child| {
                    self.retain_key(child);
                    reach(child, &mut pending);
                });
            }
        }
    }
}
