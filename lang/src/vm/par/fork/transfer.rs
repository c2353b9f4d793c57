//! Moves a branch's captures to the branch's machine at a fork, and back to the parent at the join.
//!
//! Everything is copied first. Then the parent's cells and globals that the branch may change
//! are emptied. That frees whatever only the branch could reach, which has thus *moved*: the branch
//! changes it in place or drops it, just as if it had not been forked.
//!
//! The entries that are left in the parent are *shared*. Both the original and the copy get one
//! more owner, so copy-on-write keeps either side from changing the plain data among them. At the
//! join each such copy is replaced by its original again, and need not be copied back.
//!
//! Invariant: between [`Transfer::begin`] and [`Transfer::end`], each shared cell and each moved
//! global is marked in the parent, a copied cell or global cannot change there, and a [`RaceDetector`]
//! records how both sides use the resources.

use std::sync::Arc;

use foldhash::HashMap;
use slotmap::SecondaryMap;

use super::captures::{CaptureSet, Global};
use super::group::CopyBack;
use crate::store::fork::{ImportSource, RaceDetector};
use crate::store::resource::ResourceKey;
use crate::store::{Heap, Key, Mark, Object, Word};
use crate::vm::instance::{FUNCTION_TAG, Instances};
use crate::vm::{InstanceKey, Machine};

/// The parent's record of what a branch has taken. Each pair is `(in the parent, in the branch)`.
#[derive(Default)]
pub(super) struct Transfer {
    /// The original of each shared entry, by its copy.
    originals: SecondaryMap<Key, Key>,
    cells: Vec<(Key, Key)>,
    /// The parent's cells that the branch only reads.
    copied_cells: Vec<Key>,
    resources: Vec<(ResourceKey, ResourceKey)>,
    detector: Option<Arc<RaceDetector>>,
    globals: Vec<(Global, Global)>,
    /// The globals that the branch only reads.
    copied: Vec<Global>,
    instances: Vec<(InstanceKey, InstanceKey)>,
}

/// Copies entries from the parent's heap at the fork.
struct ToBranch<'a> {
    parent: &'a mut Heap,
    instances: &'a [(InstanceKey, InstanceKey)],
    /// The resources that the parent keeps too: loans, and those that both sides only view.
    viewed: &'a [ResourceKey],
    copies: Vec<(Key, Key)>,
    /// The copies of the entries that can be met twice.
    known: HashMap<Key, Key>,
}

/// Moves entries out of the branch's heap at the join.
struct FromBranch<'a> {
    branch: &'a mut Heap,
    instances: &'a [(InstanceKey, InstanceKey)],
    known: SecondaryMap<Key, Key>,
}

/// If the object is a function value, replaces its instance by the matching one of the other
/// machine.
fn rebind_instance(
    object: &mut Object,
    mut instances: impl Iterator<Item = (InstanceKey, InstanceKey)>,
) {
    if object.as_record().is_some_and(|record| record.tag >= FUNCTION_TAG) {
        let word = &mut object.words_mut()[0];
        *word = instances.find(|(from, _)| from.word() == *word).map_or(*word, |(_, to)| to.word());
    }
}

impl ImportSource for ToBranch<'_> {
    fn known(&self, key: Key) -> Option<Key> {
        if self.parent.may_recur(key) { self.known.get(&key).copied() } else { None }
    }

    fn fetch(&mut self, key: Key, branch: &mut Heap) -> Object {
        let mut object = self.parent.duplicate(key);
        rebind_instance(&mut object, self.instances.iter().copied());
        if let Object::Resource(resource) = &mut object {
            let table = &mut self.parent.resources;
            let detached = if self.viewed.contains(resource) {
                table.share(*resource)
            } else {
                table.detach(*resource)
            };
            *resource =
                branch.resources.attach(detached.expect("a fork captures no pinned resource"));
        }
        object
    }

    fn imported(&mut self, key: Key, here: Key) {
        self.copies.push((key, here));
        if self.parent.may_recur(key) {
            self.known.insert(key, here);
        }
    }
}

impl ImportSource for FromBranch<'_> {
    fn known(&self, key: Key) -> Option<Key> {
        self.known.get(key).copied()
    }

    fn fetch(&mut self, key: Key, parent: &mut Heap) -> Object {
        let mut object = self.branch.extract(key);
        rebind_instance(
            &mut object,
            self.instances.iter().map(|&(parent, branch)| (branch, parent)),
        );
        if let Object::Resource(resource) = &mut object {
            let detached = self.branch.resources.detach(*resource);
            *resource = parent
                .resources
                .attach(detached.expect("a branch that has ended uses no resource"));
        }
        object
    }

    fn imported(&mut self, key: Key, here: Key) {
        if self.branch.count(key) > 1 {
            self.known.insert(key, here);
        }
    }
}

impl Transfer {
    /// Copies the captures to `branch`, and replaces each of `values` by its owned copy there.
    pub fn begin(
        captures: &CaptureSet,
        viewed: &[ResourceKey],
        values: &mut [Word],
        (parent, instances): (&mut Heap, &Instances),
        branch: &mut Machine,
    ) -> Transfer {
        let mut transfer = Transfer::default();
        transfer.add_instances(&captures.instances, instances, &mut branch.instances);
        let heap = &mut branch.state.heap;
        let mut to_branch = ToBranch {
            parent,
            instances: &transfer.instances,
            viewed,
            copies: Vec::new(),
            known: HashMap::default(),
        };
        for value in values {
            *value = heap.import(*value, &mut to_branch);
        }
        for &global in &captures.globals {
            let found = transfer.instances.iter().find(|pair| pair.0 == global.instance);
            let copy = Global { instance: found.map_or(global.instance, |pair| pair.1), ..global };
            copy.place(&branch.instances)
                .restore(heap.import(global.place(instances).value.get(), &mut to_branch));
            if global.moves {
                transfer.globals.push((global, copy));
            } else {
                global.place(instances).add_copy();
                transfer.copied.push(global);
            }
        }
        let copies = to_branch.copies;
        transfer.detector = parent.resources.start_race_detection(&mut heap.resources);
        transfer.vacate(&copies, captures, parent, instances);
        transfer.share(copies, (captures, viewed), parent, heap);
        transfer
    }

    fn add_instances(
        &mut self,
        wanted: &[InstanceKey],
        parent: &Instances,
        branch: &mut Instances,
    ) {
        let globals = |key| parent.globals_of(parent.running(key)).as_ptr();
        for &key in wanted {
            let sharing = self
                .instances
                .iter()
                .find(|pair| globals(pair.0) == globals(key))
                .map(|pair| pair.1);
            let original = parent.running(key);
            let copy = branch.add(original.program.clone(), sharing);
            branch.set_label(copy, original.label);
            self.instances.push((key, copy));
        }
    }

    /// Empties the cells and globals that the branch has taken over.
    fn vacate(
        &self,
        copies: &[(Key, Key)],
        captures: &CaptureSet,
        parent: &mut Heap,
        instances: &Instances,
    ) {
        let mut contents: Vec<Word> =
            self.globals.iter().map(|pair| pair.0.place(instances).take(Mark::Forked)).collect();
        for &(original, _) in copies {
            if let Object::Cell(cell) = parent.object_mut(original)
                && !captures.copied_cells.contains(&original)
            {
                cell.mark = Mark::Forked;
                contents.push(std::mem::take(&mut cell.value));
            }
        }
        parent.release_all(&contents);
    }

    /// Records each copy whose original is still in the parent, and gives both one more owner.
    fn share(
        &mut self,
        copies: Vec<(Key, Key)>,
        (captures, viewed): (&CaptureSet, &[ResourceKey]),
        parent: &mut Heap,
        branch: &mut Heap,
    ) {
        for (original, copy) in copies {
            // An entry that exists but has no owner is waiting in the backlog to be freed.
            if !parent.contains(original) || parent.count(original) == 0 {
                continue;
            }
            parent.retain_key(original);
            branch.retain_key(copy);
            self.originals.insert(copy, original);
            match (parent.object(original), branch.object(copy)) {
                (Object::Cell(_), _) if captures.copied_cells.contains(&original) => {
                    parent.cell_mut(original.into()).add_copy();
                    branch.cell_mut(copy.into()).add_copy();
                    self.copied_cells.push(original);
                }
                (Object::Cell(_), _) => self.cells.push((original, copy)),
                (&Object::Resource(original), &Object::Resource(copy))
                    if !viewed.contains(&original) =>
                {
                    self.resources.push((original, copy));
                }
                _ => {}
            }
        }
    }

    /// Gives `None` if the branch has taken over no cell and no global, and so has no changes that
    /// must come back.
    pub fn copy_back(&self) -> Option<CopyBack> {
        let has_state = !self.cells.is_empty() || !self.globals.is_empty();
        has_state.then(|| CopyBack::beside(self.originals.len()))
    }

    /// The parent's key of an entry that the branch shared.
    pub fn original(&self, copy: Key) -> Option<Key> {
        self.originals.get(copy).copied()
    }

    /// Puts all that the branch changed back in the parent, and imports `result` as far as time
    /// allows: see [`Heap::import_in_time`].
    pub fn end(
        self,
        result: Word,
        (parent, instances): (&mut Heap, &Instances),
        mut branch: Machine,
    ) -> Word {
        let heap = &mut branch.state.heap;
        parent.inherit_memory(heap);
        for &(original, copy) in &self.resources {
            heap.resources
                .detach(copy)
                .into_iter()
                .for_each(|detached| parent.resources.restore(original, detached));
        }
        self.detector.iter().for_each(|detector| parent.resources.stop_race_detection(detector));
        self.copied.iter().for_each(|global| global.place(instances).remove_copy());
        self.copied_cells.iter().for_each(|&cell| parent.cell_mut(cell.into()).remove_copy());
        let originals: Vec<Key> = self.originals.values().copied().collect();
        let mut from_branch =
            FromBranch { branch: heap, instances: &self.instances, known: self.originals };
        for &(original, copy) in &self.cells {
            let content =
                parent.import(from_branch.branch.cell(copy.into()).value, &mut from_branch);
            let cell = parent.cell_mut(original.into());
            (cell.value, cell.mark) = (content, Mark::Clear);
        }
        for &(global, copy) in &self.globals {
            let (place, copy) = (global.place(instances), copy.place(&branch.instances));
            match copy.mark() {
                Mark::Clear => place.restore(parent.import(copy.value.get(), &mut from_branch)),
                mark => _ = place.take(mark),
            }
        }
        let result = parent.import_in_time(result, &mut from_branch);
        parent.dispose_of(&mut branch.state.heap);
        // The branch's views of resources must be gone before the parent drops any resource.
        drop(branch);
        originals.into_iter().for_each(|key| parent.release_key(key));
        result
    }
}
