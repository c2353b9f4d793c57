//! Moves what a branch reaches to the branch's own machine, and brings it back.
//!
//! Everything is copied first. Then the cells and the changing globals at home are emptied, which
//! frees whatever only the branch could reach: that has *moved*, and the branch changes it in place
//! or drops it just as it would have at home. The entries that are left are *shared*. They get one
//! more owner on both sides, so neither changes the plain data among them, and on the way back
//! each copy turns into its original again.
//!
//! Invariant: between [`Journey::begin`] and [`Journey::end`], a shared cell and a moved global are
//! marked at home, a copied global cannot change there, and the resources are watched on both sides.

use std::sync::Arc;

use foldhash::HashMap;
use slotmap::SecondaryMap;

use super::captures::{CaptureSet, Global};
use super::group::CopyBack;
use crate::store::resource::{RaceDetector, ResourceKey};
use crate::store::{Heap, ImportSource, Key, Mark, Object, Word};
use crate::vm::instance::{FUNCTION_TAG, Instances};
use crate::vm::{InstanceKey, Machine};

/// The record of what has left, which stays at home. Each pair is `(home, away)`.
#[derive(Default)]
pub(super) struct Transfer {
    /// The original of each shared entry, by its copy.
    originals: SecondaryMap<Key, Key>,
    cells: Vec<(Key, Key)>,
    resources: Vec<(ResourceKey, ResourceKey)>,
    detector: Option<Arc<RaceDetector>>,
    globals: Vec<(Global, Global)>,
    /// The globals that the branch only reads.
    copied: Vec<Global>,
    instances: Vec<(InstanceKey, InstanceKey)>,
}

/// The way out.
struct ToBranch<'a> {
    parent: &'a mut Heap,
    instances: &'a [(InstanceKey, InstanceKey)],
    /// The resources that both sides only look at, and the loans.
    viewed: &'a [ResourceKey],
    copies: Vec<(Key, Key)>,
    /// The copies of the entries that can be met twice.
    known: HashMap<Key, Key>,
}

/// The way back.
struct FromBranch<'a> {
    branch: &'a mut Heap,
    instances: &'a [(InstanceKey, InstanceKey)],
    known: SecondaryMap<Key, Key>,
}

/// If the object is a function value, has it name its instance on the other side.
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
        if self.parent.count(key) > 1 { self.known.get(&key).copied() } else { None }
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
            *resource = branch.resources.attach(detached.expect("only what can travel is forked"));
        }
        object
    }

    fn imported(&mut self, key: Key, here: Key) {
        self.copies.push((key, here));
        if self.parent.count(key) > 1 {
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
    /// Carries the luggage to `away`, and replaces each of `values` by its owned copy there.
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
        transfer.vacate(&copies, parent, instances);
        transfer.share(copies, viewed, parent, heap);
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
            self.instances.push((key, branch.add(parent.running(key).program.clone(), sharing)));
        }
    }

    /// Empties the cells and globals that the branch has taken over.
    fn vacate(&self, copies: &[(Key, Key)], parent: &mut Heap, instances: &Instances) {
        let mut contents: Vec<Word> =
            self.globals.iter().map(|pair| pair.0.place(instances).take(Mark::Forked)).collect();
        for &(original, _) in copies {
            if let Object::Cell(cell) = parent.object_mut(original) {
                cell.mark = Mark::Forked;
                contents.push(std::mem::take(&mut cell.value));
            }
        }
        parent.release_all(&contents);
    }

    fn share(
        &mut self,
        copies: Vec<(Key, Key)>,
        viewed: &[ResourceKey],
        parent: &Heap,
        branch: &Heap,
    ) {
        // An entry without an owner is in the backlog.
        let stays =
            |&(original, _): &(Key, Key)| parent.contains(original) && parent.count(original) > 0;
        for (original, copy) in copies.into_iter().filter(stays) {
            parent.retain_key(original);
            branch.retain_key(copy);
            self.originals.insert(copy, original);
            match (parent.object(original), branch.object(copy)) {
                (Object::Cell(_), _) => self.cells.push((original, copy)),
                (&Object::Resource(left), &Object::Resource(imported))
                    if !viewed.contains(&left) =>
                {
                    self.resources.push((left, imported));
                }
                _ => {}
            }
        }
    }

    /// There is none if the branch has taken over no cell and no variable.
    pub fn copy_back(&self) -> Option<CopyBack> {
        let has_state = !self.cells.is_empty() || !self.globals.is_empty();
        has_state.then(|| CopyBack::beside(self.originals.len()))
    }

    /// The key at home of an entry that the branch shared.
    pub fn original(&self, copy: Key) -> Option<Key> {
        self.originals.get(copy).copied()
    }

    /// Puts all that the branch changed back in its place, and gives `result` as a value of `home`:
    /// see [`Heap::import_in_time`].
    pub fn end(
        self,
        result: Word,
        (parent, instances): (&mut Heap, &Instances),
        mut branch: Machine,
    ) -> Word {
        let heap = &mut branch.state.heap;
        parent.inherit_memory(heap);
        for &(left, imported) in &self.resources {
            heap.resources
                .detach(imported)
                .into_iter()
                .for_each(|detached| parent.resources.restore(left, detached));
        }
        self.detector.iter().for_each(|detector| parent.resources.stop_race_detection(detector));
        self.copied.iter().for_each(|global| global.place(instances).remove_copy());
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
        // The branch's views of resources must be gone before anything at home is dropped.
        drop(branch);
        originals.into_iter().for_each(|key| parent.release_key(key));
        result
    }
}
