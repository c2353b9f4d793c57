//! Finds the *capture set* of a branch, which is everything that it can reach.
//!
//! That is the heap entries that its function value holds, the globals that the code of any
//! function among them refers to, and all that those hold in turn. Which globals a routine refers
//! to is looked up in a table that the compiler made: see [`crate::compile::references`].
//!
//! The checker lets two branches reach one cell only if both just read it. So a cell that the code
//! which stays can name too is *copied*, and any other moves. That keeps reading out of the bytecode,
//! and a write that the checker missed finds the cell marked on either side.

use foldhash::{HashMap, HashSet};

use crate::compile::references::Reference;
use crate::store::resource::ResourceKey;
use crate::store::{Heap, Key, Mark, Object, Word};
use crate::vm::instance::{Instances, code_of};
use crate::vm::{InstanceKey, global};

/// The cost of copying an entry to another heap and dropping it there. Costs are in units of fuel,
/// each worth a few nanoseconds.
const ENTRY_COST: u64 = 20;
/// The cost of following one reference of a routine, which takes a look in a hash table.
const REFERENCE_COST: u64 = 8;
const BYTES_PER_UNIT: usize = 16;

#[derive(Clone, Copy)]
pub(super) struct Global {
    pub instance: InstanceKey,
    pub index: usize,
    /// The branch may change it, so it moves to the branch. Otherwise the branch gets a copy.
    pub moves: bool,
}

#[derive(Default)]
pub(super) struct CaptureSet {
    pub cost: u64,
    pub bytes: usize,
    pub instances: Vec<InstanceKey>,
    pub globals: Vec<Global>,
    pub resources: Vec<ResourceKey>,
    cells: Vec<Key>,
    /// Those of the cells that the branch gets a copy of, which neither side may change.
    pub copied_cells: HashSet<Key>,
    /// No offer before this position may be forked with these cells: see
    /// [`crate::store::Cell::offers`].
    pub first_offer: usize,
    /// The branch reaches something that cannot move to another machine, so it must not be forked.
    pub is_pinned: bool,
    /// It may call handlers, so no other branch of its `par` may be forked either.
    pub runs_handlers: bool,
    /// It reaches a part of a `sync` type. The checker lets both sides view one, but its root may
    /// not be theirs to share.
    pub has_sync_part: bool,
}

/// Something that a walk starts from.
pub(super) enum Start {
    Value(Word),
    /// The code at this entry, which is running.
    Routine(InstanceKey, usize),
}

struct CaptureWalk<'a> {
    heap: &'a Heap,
    instances: &'a Instances,
    captures: CaptureSet,
    /// It looks inside function values only, and so finds just what code has a name for.
    is_shallow: bool,
    entries: Vec<Key>,
    routines: Vec<(InstanceKey, usize)>,
    /// An entry with one owner can be met only once, so it is not recorded here.
    seen_entries: HashSet<Key>,
    seen_routines: HashSet<(InstanceKey, usize)>,
    /// The position of each global in the capture set. The key is its address, since several
    /// instances can share one global.
    seen_globals: HashMap<usize, usize>,
}

impl CaptureSet {
    /// What the values reach, unless copying that would cost more than `budget`.
    pub fn of(
        values: impl Iterator<Item = Word>,
        heap: &Heap,
        instances: &Instances,
        budget: u64,
    ) -> Option<CaptureSet> {
        CaptureSet::starting_at(values.map(Start::Value), heap, instances, budget)
    }

    /// Stands for code of which nothing is known.
    pub fn running_handlers() -> CaptureSet {
        CaptureSet { runs_handlers: true, ..CaptureSet::default() }
    }

    pub fn starting_at(
        starts: impl Iterator<Item = Start>,
        heap: &Heap,
        instances: &Instances,
        budget: u64,
    ) -> Option<CaptureSet> {
        CaptureSet::walk(starts, false, heap, instances, budget)
    }

    /// Marks the cells that the function value `staying` names too as copied, unless looking for them
    /// would cost more than `budget`. Gives what it did cost.
    pub fn copy_cells_of(
        &mut self,
        staying: Word,
        heap: &Heap,
        instances: &Instances,
        budget: u64,
    ) -> Option<u64> {
        if self.cells.is_empty() {
            return Some(0);
        }
        let starts = std::iter::once(Start::Value(staying));
        let other = CaptureSet::walk(starts, true, heap, instances, budget)?;
        let theirs: HashSet<Key> = other.cells.into_iter().collect();
        self.copied_cells.extend(self.cells.iter().filter(|cell| theirs.contains(cell)));
        Some(other.cost)
    }

    fn walk(
        starts: impl Iterator<Item = Start>,
        is_shallow: bool,
        heap: &Heap,
        instances: &Instances,
        budget: u64,
    ) -> Option<CaptureSet> {
        let (captures, entries, routines, seen_entries, seen_routines, seen_globals) =
            Default::default();
        let mut walk = CaptureWalk {
            heap,
            instances,
            captures,
            is_shallow,
            entries,
            routines,
            seen_entries,
            seen_routines,
            seen_globals,
        };
        for start in starts {
            walk.captures.cost += 1;
            walk.captures.bytes += size_of::<u64>();
            match start {
                Start::Value(value) => walk.entries.extend(value.key()),
                Start::Routine(instance, entry) => walk.routines.push((instance, entry)),
            }
            walk.finish(budget)?;
        }
        Some(walk.captures)
    }

    /// Whether emptying the captured cells and globals would free an entry whose key is among
    /// `words`. A register may have borrowed such an entry, and would be left with a dead key.
    pub fn would_free(&self, words: &[u64], heap: &Heap, instances: &Instances) -> bool {
        let globals = self.globals.iter().filter(|it| it.moves);
        let cells = self.cells.iter().filter(|cell| !self.copied_cells.contains(cell));
        let contents = (cells.map(|&cell| heap.cell(cell.into()).value))
            .chain(globals.map(|it| it.place(instances).value.get()));
        let mut released: Vec<Key> = contents.filter_map(Word::key).collect();
        let words: HashSet<u64> = words.iter().copied().collect();
        let mut owners_left = HashMap::default();
        while let Some(key) = released.pop() {
            if heap.count(key) > 1 {
                let left = owners_left.entry(key).or_insert(heap.count(key));
                *left -= 1;
                if *left > 0 {
                    continue;
                }
            }
            // Freeing a slice frees elements that it does not own.
            if words.contains(&key.to_bits()) || heap.is_sliced_container(key) {
                return true;
            }
            if !matches!(heap.object(key), Object::Cell(_)) {
                heap.children(key, |child| released.push(child));
            }
        }
        false
    }
}

impl CaptureWalk<'_> {
    fn finish(&mut self, budget: u64) -> Option<()> {
        while self.captures.cost <= budget {
            if let Some(key) = self.entries.pop() {
                self.entry(key, budget);
            } else if let Some((instance, entry)) = self.routines.pop() {
                self.routine(instance, entry);
            } else {
                return Some(());
            }
        }
        None
    }

    fn entry(&mut self, key: Key, budget: u64) {
        if self.heap.may_recur(key) && !self.seen_entries.insert(key) {
            return;
        }
        if self.is_shallow && code_of(self.heap, key.into()).is_none() {
            self.captures.cost += REFERENCE_COST;
            let is_cell = matches!(self.heap.object(key), Object::Cell(_));
            return self.captures.cells.extend(is_cell.then_some(key));
        }
        let bytes = self.heap.weight(key);
        self.captures.bytes += bytes;
        self.captures.cost += ENTRY_COST + (bytes / BYTES_PER_UNIT) as u64;
        match self.heap.object(key) {
            Object::Cell(cell) => {
                self.captures.is_pinned |= !cell.mark.allows_reading();
                self.captures.copied_cells.extend((cell.mark == Mark::Copied).then_some(key));
                self.captures.first_offer = self.captures.first_offer.max(cell.offers as usize);
                self.captures.cells.push(key);
            }
            Object::Resource(resource) => self.captures.resources.push(*resource),
            Object::Part(part) => self.captures.has_sync_part |= part.path.route.is_sync,
            _ => self.routines.extend(code_of(self.heap, key.into())),
        }
        if self.captures.cost <= budget {
            self.heap.parts(key, |child| self.entries.push(child));
        }
    }

    fn routine(&mut self, key: InstanceKey, entry: usize) {
        let Some(instance) = self.instances.get(key) else {
            return self.captures.is_pinned = true;
        };
        if !self.seen_routines.insert((key, entry)) {
            return;
        }
        if !self.captures.instances.contains(&key) {
            self.captures.instances.push(key);
            self.captures.cost +=
                (instance.program.globals.len() + instance.program.constants.len()) as u64;
        }
        for &reference in instance.program.references_of(entry) {
            self.captures.cost += REFERENCE_COST;
            match reference {
                Reference::Global { index, changes } => {
                    self.global(Global { instance: key, index: index as usize, moves: changes });
                }
                Reference::Routine(called) => self.routines.push((key, called as usize)),
                Reference::KeepsHandler => self.captures.is_pinned = true,
                Reference::RunsHandlers => self.captures.runs_handlers = true,
            }
        }
    }

    fn global(&mut self, global: Global) {
        let place = global.place(self.instances);
        let globals = &mut self.captures.globals;
        let at = *self.seen_globals.entry(std::ptr::from_ref(place).addr()).or_insert_with(|| {
            self.entries.extend(place.value.get().key());
            globals.push(global);
            globals.len() - 1
        });
        globals[at].moves |= global.moves;
        self.captures.is_pinned |=
            !place.mark().allows_reading() || global.moves && place.mark() != Mark::Clear;
    }
}

impl Global {
    pub fn place(self, instances: &Instances) -> &global::Global {
        &instances.globals_of(instances.running(self.instance))[self.index]
    }
}
