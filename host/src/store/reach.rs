//! Traverses the heap to find the locations that run-time values currently reach.

use std::collections::HashSet;

use lozenge_lang::check::qualifiers;
use lozenge_lang::hir::VarId;
use lozenge_lang::store::resource::{Reach, ResourceKey};
use lozenge_lang::store::{Heap, HostStore, Key, Object, Word};
use lozenge_lang::vm::{InstanceKey, View};
use slotmap::Key as _;

use super::roots::Roots;

/// The place that stands for all the handlers of an instance. No variable has so large an id.
const HANDLERS: u64 = u64::MAX;

/// A read-only view of a store.
#[derive(Clone, Copy)]
pub(super) struct Inspector<'a> {
    pub(super) machine: View<'a>,
    pub(super) roots: &'a Roots,
}

/// The resources and the functions that a value holds through containers alone.
#[derive(Default)]
pub(super) struct Contents {
    pub(super) resources: Vec<ResourceKey>,
    pub(super) functions: Vec<Word>,
}

impl<'a> Inspector<'a> {
    pub(super) fn heap(self) -> &'a Heap {
        self.machine.heap
    }

    /// The borrowed functions of an instance that the host keeps.
    pub(super) fn handlers_of(self, instance: InstanceKey) -> impl Iterator<Item = Word> {
        let handlers = self.roots.handlers.functions().into_iter();
        handlers.filter(move |&it| self.machine.instance_of(it) == Some(instance))
    }

    pub(super) fn traverse(self) -> Traversal<'a> {
        Traversal {
            inspector: self,
            reach: Reach::default(),
            pending: Vec::new(),
            seen: HashSet::new(),
            globals: HashSet::new(),
            is_lasting: false,
            whole_instances: HashSet::new(),
            receiver: None,
            handled: HashSet::new(),
            linked: HashSet::new(),
        }
    }

    /// The contents of a value that the host has just made. Such a value has no cycle and shares no
    /// container, so the traversal needs no visited set.
    pub(super) fn contents(self, word: Word) -> Contents {
        let mut contents = Contents::default();
        let mut pending: Vec<Key> = word.key().into_iter().collect();
        while let Some(key) = pending.pop() {
            match self.heap().object(key) {
                Object::Resource(resource) => contents.resources.push(*resource),
                _ if self.machine.instance_of(key.into()).is_some() => {
                    contents.functions.push(key.into())
                }
                object => object.for_each_child(|child| pending.push(child)),
            }
        }
        contents
    }
}

/// Gathers what some values and names reach.
pub(super) struct Traversal<'a> {
    inspector: Inspector<'a>,
    reach: Reach,
    pending: Vec<Key>,
    /// The visited entries. Only those with several references are recorded, since no other can be
    /// met twice.
    seen: HashSet<Key>,
    globals: HashSet<(InstanceKey, VarId)>,
    is_lasting: bool,
    /// The instances whose top-level variables and handlers have all been added.
    whole_instances: HashSet<InstanceKey>,
    /// The instance that the values are passed to.
    receiver: Option<InstanceKey>,
    /// The instances whose handlers have been added.
    handled: HashSet<InstanceKey>,
    /// The instances that have been added as the targets of links.
    linked: HashSet<InstanceKey>,
}

impl Traversal<'_> {
    pub(super) fn values(mut self, words: impl IntoIterator<Item = Word>) -> Self {
        self.pending.extend(words.into_iter().filter_map(Word::key));
        self
    }

    /// Sets whether to include what the values may come to reach later, which is needed for a value
    /// that a script keeps.
    pub(super) fn lasting(self, is_lasting: bool) -> Self {
        Traversal { is_lasting, ..self }
    }

    /// Names the instance that gets the values. A function of another that runs handlers may run
    /// those of this one.
    pub(super) fn given_to(self, receiver: Option<InstanceKey>) -> Self {
        Traversal { receiver, ..self }
    }

    /// Adds the top-level names of a saturated qualifier, and what they hold now.
    pub(super) fn names(
        mut self,
        instance: Option<InstanceKey>,
        names: &qualifiers::Reach,
    ) -> Self {
        instance.into_iter().for_each(|instance| self.add_names(instance, names));
        self
    }

    /// Adds all that these instances hold, and all that their links lead to.
    pub(super) fn instances(mut self, instances: &[InstanceKey]) -> Self {
        self.add_instances(instances);
        self
    }

    fn add_instances(&mut self, instances: &[InstanceKey]) {
        let (roots, mut pending) = (self.inspector.roots, instances.to_vec());
        while let Some(instance) = pending.pop() {
            if let Some(script) =
                roots.scripts.get(instance).filter(|_| self.linked.insert(instance))
            {
                let vars: Vec<_> = script.interface().globals.keys().copied().collect();
                roots.visited.update(|visited| visited + vars.len() as u64);
                self.add_names(instance, &qualifiers::Reach { vars, ..Default::default() });
                self.add_handlers(instance);
                pending.extend(HostStore::links(roots, instance));
            }
        }
    }

    fn add_names(&mut self, instance: InstanceKey, names: &qualifiers::Reach) {
        let Some(script) = self.inspector.roots.scripts.get(instance) else { return };
        let interface = script.interface();
        // The other names are local variables, whose values are reached through the closures.
        let global = |var: &VarId| Some((*var, interface.globals.get(var)?));
        for (var, _) in names.vars.iter().filter_map(global).filter(|(_, it)| it.is_mutable) {
            self.add_place(instance, var.0.into());
        }
        if names.handlers {
            self.add_handlers(instance);
            self.add_receiver(instance);
            self.add_instances(HostStore::links(self.inspector.roots, instance));
        }
        for (var, global) in names.vars.iter().chain(&names.contents).filter_map(global) {
            if !interface.types().is_data(global.ty) && self.globals.insert((instance, var)) {
                self.pending
                    .extend(self.inspector.machine.global(instance, var).and_then(Word::key));
            }
        }
    }

    /// Adds a top-level variable, by its id, or [`HANDLERS`].
    fn add_place(&mut self, instance: InstanceKey, place: u64) {
        // A key is never zero, so a nonzero upper half distinguishes such a place from a cell.
        self.reach.add_location(u128::from(instance.data().as_ffi()) << 64 | u128::from(place));
    }

    fn add_handlers(&mut self, instance: InstanceKey) {
        if self.handled.insert(instance) {
            self.add_place(instance, HANDLERS);
            self.pending.extend(self.inspector.handlers_of(instance).filter_map(Word::key));
        }
    }

    /// Adds all the state of the receiver, if the instance that runs handlers is another. The
    /// receiver may yet make a handler of any function.
    fn add_receiver(&mut self, running: InstanceKey) {
        let Some(receiver) = self.receiver.take_if(|it| *it != running) else { return };
        let globals = &self.inspector.roots.scripts[receiver].interface().globals;
        let vars = globals.keys().copied().collect();
        self.add_names(receiver, &qualifiers::Reach { vars, handlers: true, ..Default::default() });
    }

    /// Adds what a closure may come to reach. It may share a local cell with other closures, which
    /// can later store anything that they hold in it. Its qualifier describes that only by local
    /// names, so everything that its instance holds is added instead.
    fn add_later_state(&mut self, instance: InstanceKey, names: &qualifiers::Reach) {
        let Inspector { machine, roots } = self.inspector;
        let is_local = |var| !roots.scripts[instance].interface().globals.contains_key(var);
        let has_locals = names.unnamed || names.vars.iter().chain(&names.contents).any(is_local);
        if names.has_tracked_cell && has_locals && self.whole_instances.insert(instance) {
            let handlers = self.inspector.handlers_of(instance);
            self.pending.extend(machine.globals(instance).chain(handlers).filter_map(Word::key));
        }
    }

    pub(super) fn finish(mut self) -> Reach {
        self.visit_pending();
        self.reach
    }

    /// Whether a link to the instance is among what was added.
    pub(super) fn leads_to(mut self, instance: InstanceKey) -> bool {
        self.visit_pending();
        self.linked.contains(&instance)
    }

    fn visit_pending(&mut self) {
        let Inspector { machine, roots } = self.inspector;
        let heap = self.inspector.heap();
        while let Some(key) = self.pending.pop() {
            roots.visited.update(|visited| visited + 1);
            let object = heap.object(key);
            if let Object::Resource(resource) = object {
                heap.resources.reach(*resource, &mut self.reach);
            } else if !heap.may_recur(key) || self.seen.insert(key) {
                heap.parts(key, |child| self.pending.push(child));
                if let Object::Cell(_) = object {
                    self.reach.add_location(key.to_bits().into());
                } else if let Some((instance, function)) = machine.function_of(key.into()) {
                    let names = &roots.scripts[instance].boundary(Some(function)).contract.reaches;
                    self.add_names(instance, names);
                    if self.is_lasting {
                        self.add_later_state(instance, names);
                    }
                }
            }
        }
    }
}
