//! Finds the top-level variables of an instance that have state.

use std::collections::BTreeMap;

use lozenge_lang::compile::Describer;
use lozenge_lang::hir::{TyKind, VarId};
use lozenge_lang::store::{Heap, Key, Object, Type, Word};
use lozenge_lang::vm::InstanceKey;
use slotmap::SecondaryMap;

use crate::Store;
use crate::script::interface::{Global, Interface};

/// A `let mut` of plain data, or a variable that holds a `Ref` of plain data.
pub(in crate::store) struct Variable {
    pub(in crate::store) name: String,
    pub(in crate::store) place: Place,
    /// The borrowed plain data in that place, and its type.
    pub(in crate::store) value: Word,
    pub(in crate::store) ty: Type,
    pub(in crate::store) is_mutable: bool,
}

#[derive(Clone, Copy)]
pub(in crate::store) enum Place {
    Global(VarId),
    /// The borrowed cell of a `Ref`.
    Cell(Word),
}

/// The state of an instance, in the order of the names.
pub(in crate::store) struct Survey {
    pub(in crate::store) plain: Vec<Variable>,
    /// The names of the other variables with state, each with what keeps it from being saved.
    pub(in crate::store) others: Vec<(String, String)>,
}

/// The top-level variables of all modules in their order, each with its name in a report.
pub(super) fn variables(interface: &Interface) -> impl Iterator<Item = (String, VarId, &Global)> {
    interface.modules.values().flat_map(move |module| {
        interface.globals_of(module).map(move |(var, global)| match &*module.path {
            "" => (global.name.to_string(), var, global),
            path => (format!("{path}::{}", global.name), var, global),
        })
    })
}

impl Store {
    /// Of two variables with state and one name, the later counts.
    pub(in crate::store) fn survey(&self, instance: InstanceKey) -> Survey {
        let (script, heap) = (&self.roots.scripts[instance], self.heap());
        let (interface, value) = (script.interface(), |var| self.machine.global(instance, var));
        let (types, describer) = (interface.types(), Describer::new(interface.types()));
        let mut search =
            StateSearch::new(heap, script.needs().iter().filter_map(|it| value(it.var)));
        let (mut plain, mut others) = (BTreeMap::new(), BTreeMap::new());
        for (name, var, &Global { ty, is_mutable, is_moved, .. }) in variables(interface) {
            let Some(word) = value(var) else { continue };
            if !is_mutable && (types.is_data(ty) || !search.holds_state(word)) {
                continue;
            }
            if plain.remove(&name).is_some() {
                others.insert(name.clone(), "a later variable has the same name".to_owned());
            }
            let (place, value, ty) = match types[ty] {
                _ if is_moved => {
                    others.insert(name, "its value may have been moved".into());
                    continue;
                }
                _ if types.is_data(ty) => (Place::Global(var), word, ty),
                TyKind::Ref(content) if types.is_data(content) => {
                    (Place::Cell(word), heap.cell(word).value, content)
                }
                _ => {
                    let ty = types.show(ty);
                    others.insert(name, format!("`{ty}` is not plain data, nor a `Ref` of it"));
                    continue;
                }
            };
            let ty = describer.describe(ty, &[]);
            plain.insert(name.clone(), Variable { name, place, value, ty, is_mutable });
        }
        Survey { plain: plain.into_values().collect(), others: others.into_iter().collect() }
    }
}

/// Finds the values that hold a cell, or a resource other than those that the host granted.
struct StateSearch<'h> {
    heap: &'h Heap,
    /// The answer for each entry so far, so that one which many variables share is visited once.
    known: SecondaryMap<Key, bool>,
}

impl<'h> StateSearch<'h> {
    /// What the `needs` hold is the host's, and so counts as having no state.
    fn new(heap: &'h Heap, needs: impl Iterator<Item = Word>) -> StateSearch<'h> {
        let mut pending: Vec<Key> = needs.filter_map(Word::key).collect();
        let mut known = SecondaryMap::new();
        while let Some(key) = pending.pop() {
            if known.insert(key, false).is_none() {
                heap.parts(key, |child| pending.push(child));
            }
        }
        StateSearch { heap, known }
    }

    /// Every cycle runs through a cell, where the search stops.
    fn holds_state(&mut self, value: Word) -> bool {
        let Some(root) = value.key() else { return false };
        let mut pending = vec![root];
        while let Some(&key) = pending.last() {
            let (waiting, mut found) = (pending.len(), false);
            match self.heap.object(key) {
                _ if let Some(&known) = self.known.get(key) => found = known,
                Object::Cell(_) | Object::Resource(_) => found = true,
                _ => self.heap.parts(key, |child| match self.known.get(child) {
                    Some(&known) => found |= known,
                    None => pending.push(child),
                }),
            }
            if found || pending.len() == waiting {
                pending.truncate(waiting - 1);
                self.known.insert(key, found);
            }
        }
        self.known[root]
    }
}
