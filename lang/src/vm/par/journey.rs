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

use super::luggage::{Global, Luggage};
use super::team::Load;
use crate::store::resource::{ResourceKey, Watch};
use crate::store::{Heap, Key, Mark, Object, Origin, Word};
use crate::vm::instance::{FUNCTION_TAG, Instances};
use crate::vm::{InstanceKey, Machine};

/// The record of what has left, which stays at home. Each pair is `(home, away)`.
#[derive(Default)]
pub(super) struct Journey {
    /// The original of each shared entry, by its copy.
    originals: SecondaryMap<Key, Key>,
    cells: Vec<(Key, Key)>,
    resources: Vec<(ResourceKey, ResourceKey)>,
    watch: Option<Arc<Watch>>,
    globals: Vec<(Global, Global)>,
    /// The globals that the branch only reads.
    copied: Vec<Global>,
    instances: Vec<(InstanceKey, InstanceKey)>,
}

/// The way out.
struct Departure<'a> {
    home: &'a mut Heap,
    instances: &'a [(InstanceKey, InstanceKey)],
    /// The resources that both sides only look at, and the loans.
    viewed: &'a [ResourceKey],
    copies: Vec<(Key, Key)>,
    /// The copies of the entries that can be met twice.
    known: HashMap<Key, Key>,
}

/// The way back.
struct Return<'a> {
    away: &'a mut Heap,
    instances: &'a [(InstanceKey, InstanceKey)],
    known: SecondaryMap<Key, Key>,
}

/// If the object is a function value, has it name its instance on the other side.
fn rehome(object: &mut Object, mut instances: impl Iterator<Item = (InstanceKey, InstanceKey)>) {
    if object.as_record().is_some_and(|record| record.tag >= FUNCTION_TAG) {
        let word = &mut object.words_mut()[0];
        *word = instances.find(|(from, _)| from.word() == *word).map_or(*word, |(_, to)| to.word());
    }
}

impl Origin for Departure<'_> {
    fn known(&self, key: Key) -> Option<Key> {
        if self.home.count(key) > 1 { self.known.get(&key).copied() } else { None }
    }

    fn fetch(&mut self, key: Key, away: &mut Heap) -> Object {
        let mut object = self.home.duplicate(key);
        rehome(&mut object, self.instances.iter().copied());
        if let Object::Resource(resource) = &mut object {
            let table = &mut self.home.resources;
            let parcel = if self.viewed.contains(resource) {
                table.share(*resource)
            } else {
                table.detach(*resource)
            };
            *resource = away.resources.attach(parcel.expect("only what can travel is forked"));
        }
        object
    }

    fn arrived(&mut self, key: Key, here: Key) {
        self.copies.push((key, here));
        if self.home.count(key) > 1 {
            self.known.insert(key, here);
        }
    }
}

impl Origin for Return<'_> {
    fn known(&self, key: Key) -> Option<Key> {
        self.known.get(key).copied()
    }

    fn fetch(&mut self, key: Key, home: &mut Heap) -> Object {
        let mut object = self.away.extract(key);
        rehome(&mut object, self.instances.iter().map(|&(home, away)| (away, home)));
        if let Object::Resource(resource) = &mut object {
            let parcel = self.away.resources.detach(*resource);
            *resource =
                home.resources.attach(parcel.expect("a branch that has ended uses no resource"));
        }
        object
    }

    fn arrived(&mut self, key: Key, here: Key) {
        if self.away.count(key) > 1 {
            self.known.insert(key, here);
        }
    }
}

impl Journey {
    /// Carries the luggage to `away`, and replaces each of `values` by its owned copy there.
    pub fn begin(
        luggage: &Luggage,
        viewed: &[ResourceKey],
        values: &mut [Word],
        (home, instances): (&mut Heap, &Instances),
        away: &mut Machine,
    ) -> Journey {
        let mut journey = Journey::default();
        journey.add_instances(&luggage.instances, instances, &mut away.instances);
        let heap = &mut away.state.heap;
        let mut departure = Departure {
            home,
            instances: &journey.instances,
            viewed,
            copies: Vec::new(),
            known: HashMap::default(),
        };
        for value in values {
            *value = heap.import(*value, &mut departure);
        }
        for &global in &luggage.globals {
            let found = journey.instances.iter().find(|pair| pair.0 == global.instance);
            let copy = Global { instance: found.map_or(global.instance, |pair| pair.1), ..global };
            copy.place(&away.instances)
                .restore(heap.import(global.place(instances).value.get(), &mut departure));
            if global.moves {
                journey.globals.push((global, copy));
            } else {
                global.place(instances).add_copy();
                journey.copied.push(global);
            }
        }
        let copies = departure.copies;
        journey.watch = home.resources.watch(&mut heap.resources);
        journey.vacate(&copies, home, instances);
        journey.share(copies, viewed, home, heap);
        journey
    }

    fn add_instances(&mut self, wanted: &[InstanceKey], home: &Instances, away: &mut Instances) {
        let globals = |key| home.globals_of(home.running(key)).as_ptr();
        for &key in wanted {
            let sharing = self
                .instances
                .iter()
                .find(|pair| globals(pair.0) == globals(key))
                .map(|pair| pair.1);
            self.instances.push((key, away.add(home.running(key).program.clone(), sharing)));
        }
    }

    /// Empties the cells and globals that the branch has taken over.
    fn vacate(&self, copies: &[(Key, Key)], home: &mut Heap, instances: &Instances) {
        let mut contents: Vec<Word> =
            self.globals.iter().map(|pair| pair.0.place(instances).take(Mark::Forked)).collect();
        for &(original, _) in copies {
            if let Object::Cell(cell) = home.object_mut(original) {
                cell.mark = Mark::Forked;
                contents.push(std::mem::take(&mut cell.value));
            }
        }
        home.release_all(&contents);
    }

    fn share(&mut self, copies: Vec<(Key, Key)>, viewed: &[ResourceKey], home: &Heap, away: &Heap) {
        // An entry without an owner is in the backlog.
        let stays =
            |&(original, _): &(Key, Key)| home.contains(original) && home.count(original) > 0;
        for (original, copy) in copies.into_iter().filter(stays) {
            home.retain_key(original);
            away.retain_key(copy);
            self.originals.insert(copy, original);
            match (home.object(original), away.object(copy)) {
                (Object::Cell(_), _) => self.cells.push((original, copy)),
                (&Object::Resource(left), &Object::Resource(arrived))
                    if !viewed.contains(&left) =>
                {
                    self.resources.push((left, arrived));
                }
                _ => {}
            }
        }
    }

    /// There is none if the branch has taken over no cell and no variable.
    pub fn load(&self) -> Option<Load> {
        let has_state = !self.cells.is_empty() || !self.globals.is_empty();
        has_state.then(|| Load::beside(self.originals.len()))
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
        (home, instances): (&mut Heap, &Instances),
        mut away: Machine,
    ) -> Word {
        let heap = &mut away.state.heap;
        home.inherit_memory(heap);
        for &(left, arrived) in &self.resources {
            heap.resources
                .detach(arrived)
                .into_iter()
                .for_each(|parcel| home.resources.restore(left, parcel));
        }
        self.watch.iter().for_each(|watch| home.resources.unwatch(watch));
        self.copied.iter().for_each(|global| global.place(instances).remove_copy());
        let pinned: Vec<Key> = self.originals.values().copied().collect();
        let mut way = Return { away: heap, instances: &self.instances, known: self.originals };
        for &(original, copy) in &self.cells {
            let content = home.import(way.away.cell(copy.into()).value, &mut way);
            let cell = home.cell_mut(original.into());
            (cell.value, cell.mark) = (content, Mark::Clear);
        }
        for &(global, copy) in &self.globals {
            let (place, copy) = (global.place(instances), copy.place(&away.instances));
            match copy.mark() {
                Mark::Clear => place.restore(home.import(copy.value.get(), &mut way)),
                mark => _ = place.take(mark),
            }
        }
        let result = home.import_in_time(result, &mut way);
        home.dispose_of(&mut away.state.heap);
        // The branch's views of resources must be gone before anything at home is dropped.
        drop(away);
        pinned.into_iter().for_each(|key| home.release_key(key));
        result
    }
}
