//! The cycle collector: frees the garbage that reference counting cannot, by trial deletion.
//!
//! It looks at the whole heap at once, as CPython's collector does with one generation:
//!
//! 1. Count for each entry how many of its owners are other entries.
//! 2. An entry whose reference count is higher than that has an owner outside the heap: a register,
//!    a global or the host. Mark all that such entries reach.
//! 3. Empty each cell that is not marked. Plain data cannot be made to contain itself, so every
//!    cycle runs through a cell, and ordinary reference counting then frees the rest.
//!
//! So the collector needs no list of roots, and is safe to run at any allocation. It runs when
//! [`super::memory`] or the host asks. Elsewhere one run is also called a *sweep*.
//!
//! Invariant: the first two steps change nothing, so they can be abandoned at the deadline.

use super::memory::SLOT;
use super::{Heap, Key, Meter, Object};

/// Replaces the count in [`Search::inside`] of an entry that is known to be reachable.
const REACHED: u32 = u32::MAX;

/// The search for unreachable cells. Each method gives `None` when the time is up.
struct Search<'h> {
    heap: &'h Heap,
    /// For each slot, how many of its entry's owners are entries.
    inside: Vec<u32>,
    steps: usize,
}

impl Heap {
    /// Frees the backlog and all that only cycles keep alive, as far as the deadline allows.
    /// Returns the number of entries freed.
    pub fn collect(&mut self) -> usize {
        let before = self.len();
        self.free_backlog();
        // Iterating over vacant slots cannot be interrupted, so a huge heap needs time for that.
        let may_search = self.has_cells && self.has_time_for(self.slots.capacity() * SLOT);
        let lost = may_search.then(|| Search::new(self).lost_cells());
        for key in lost.flatten().unwrap_or_default() {
            if !self.may_clean_up(1) {
                break;
            }
            if let Some(Object::Cell(cell)) = self.slots.get_mut(key).map(|it| &mut it.object) {
                let content = std::mem::take(&mut cell.value);
                self.release(content);
            }
        }
        self.plan_collection(0);
        before.saturating_sub(self.len())
    }
}

impl<'h> Search<'h> {
    fn new(heap: &'h Heap) -> Search<'h> {
        Search { heap, inside: vec![0; heap.slots.capacity() + 1], steps: 0 }
    }

    fn lost_cells(mut self) -> Option<Vec<Key>> {
        for (_, object) in self.heap.iter() {
            // A count that saturates is too low, which can only keep its entry alive.
            self.children(object, |_, inside| *inside = (*inside + 1).min(REACHED - 1))?;
        }
        let mut cells = Vec::new();
        for (key, entry) in &self.heap.slots {
            self.step(1)?;
            match self.inside[key.index()] {
                REACHED => {}
                inside if entry.count.get() > inside.into() => self.reach(key)?,
                _ => cells.extend(matches!(entry.object, Object::Cell(_)).then_some(key)),
            }
        }
        cells.retain(|cell| self.inside[cell.index()] != REACHED);
        Some(cells)
    }

    fn reach(&mut self, root: Key) -> Option<()> {
        self.inside[root.index()] = REACHED;
        let (mut next, mut pending) = (Some(root), Vec::new());
        while let Some(key) = next {
            self.children(self.heap.object(key), |child, inside| {
                if std::mem::replace(inside, REACHED) != REACHED {
                    pending.push(child);
                }
            })?;
            next = pending.pop();
        }
        Some(())
    }

    fn children(&mut self, object: &Object, mut visit: impl FnMut(Key, &mut u32)) -> Option<()> {
        self.step(1)?;
        let extent = object.extent();
        for start in (0..extent).step_by(Meter::CLEANUP_STEPS) {
            let part = start..extent.min(start + Meter::CLEANUP_STEPS);
            self.step(part.len())?;
            object.for_children_in(part, |child| visit(child, &mut self.inside[child.index()]));
        }
        Some(())
    }

    fn step(&mut self, steps: usize) -> Option<()> {
        self.heap.meter.may_clean_up(&mut self.steps, steps).then_some(())
    }
}
