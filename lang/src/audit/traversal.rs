//! Traverses the heap to find the locations that values reach.
//!
//! A function value reaches its captures, and the top-level variables that its code names. If
//! it can run handlers, it reaches those of its instance that the host has now, and all
//! that the instances behind its links hold. A resource reaches what it was made from, and a part its root. Plain types serve only to skip plain data.

use foldhash::HashSet;

use super::history::{History, Location, Locations};
use super::plan::{Plan, Root, Roots, Shown};
use super::{Auditor, PlanMap};
use crate::hir::{FnId, Program, Ty, TyKind, VarId};
use crate::store::{Contents, Key, Object, Record, Word};
use crate::vm::{Generator, InstanceKey, Probed};

/// The type of a value, where it is known, and the program that the type belongs to.
type Known<'a> = Option<(&'a Program, Ty)>;

struct Traversal<'a> {
    probed: &'a Probed<'a>,
    plans: &'a PlanMap,
    history: &'a mut History,
    found: Locations,
    pending: Vec<(Key, Known<'a>)>,
    visited: HashSet<Key>,
    globals: HashSet<(InstanceKey, VarId)>,
    /// The instances whose handlers have been added.
    handled: HashSet<InstanceKey>,
    /// The traversal has met a function whose result is not plain data.
    has_factory: bool,
}

impl Auditor<'_> {
    pub(super) fn reach(&mut self, roots: &Roots) -> Locations {
        let (plan, instance) = (self.plan, self.probed.instance);
        let mut traversal = Traversal::new(self.probed, self.plans, self.history);
        roots.shown.iter().for_each(|&shown| traversal.shown(&plan.program, shown));
        roots.globals.iter().for_each(|&var| traversal.global(plan, instance, var));
        roots.functions.iter().for_each(|&function| traversal.function(plan, instance, function));
        if roots.has_handlers {
            traversal.handlers(instance);
        }
        traversal.finish()
    }

    pub(super) fn reach_of(&mut self, shown: Option<Shown>) -> Locations {
        self.reach_and_has_factory(shown).0
    }

    /// What a value reaches, and whether it holds a function that can return new locations. Once
    /// such a function has passed through a generic, those locations count as its holder's.
    pub(super) fn reach_and_has_factory(&mut self, shown: Option<Shown>) -> (Locations, bool) {
        let mut traversal = Traversal::new(self.probed, self.plans, self.history);
        shown.into_iter().for_each(|shown| traversal.shown(&self.plan.program, shown));
        traversal.run();
        (traversal.found, traversal.has_factory)
    }

    /// All that any frame or any top-level variable reaches.
    pub(super) fn reach_of_everything(&mut self) -> Locations {
        let mut traversal = Traversal::new(self.probed, self.plans, self.history);
        (self.probed.roots)().into_iter().for_each(|value| traversal.value(value, None));
        traversal.finish()
    }

    pub(super) fn argument(&self, shown: Shown) -> Word {
        let (Shown::Value { position, .. } | Shown::Cell { position, .. }) = shown;
        self.probed.args[position]
    }

    pub(super) fn locate(&self, root: Root) -> Option<Location> {
        match root {
            Root::Variable(var) => Some(Location::Variable(self.probed.instance, var)),
            Root::Cell(position) => self.probed.args[position].key().map(Location::Cell),
            Root::Resource(position) => {
                self.probed.heap.root_resource(self.probed.args[position]).map(Location::Resource)
            }
        }
    }

    /// Describes a location for a message, by the names in the source.
    pub(super) fn describe(&mut self, location: Location) -> String {
        let kind = match location {
            Location::Cell(_) => "cell",
            Location::Resource(key) => self.probed.heap.resources.type_name(key),
            Location::Variable(instance, var) if instance == self.probed.instance => {
                return format!("the variable `{}`", self.plan.program[var].name);
            }
            Location::Variable(..) => return "a variable of another instance".into(),
        };
        match &self.history.see(location).name {
            Some(name) => format!("a {kind} of `{name}`"),
            None => format!("a {kind} without a name"),
        }
    }
}

impl<'a> Traversal<'a> {
    fn new(probed: &'a Probed<'a>, plans: &'a PlanMap, history: &'a mut History) -> Traversal<'a> {
        let (found, visited, globals, handled) = Default::default();
        Traversal {
            probed,
            plans,
            history,
            found,
            pending: Vec::new(),
            visited,
            globals,
            handled,
            has_factory: false,
        }
    }

    fn run(&mut self) {
        while let Some((key, known)) = self.pending.pop() {
            self.object(key, known);
        }
    }

    fn finish(mut self) -> Locations {
        self.run();
        self.found
    }

    fn shown(&mut self, program: &'a Program, shown: Shown) {
        match shown {
            Shown::Value { position, ty } => {
                self.value(self.probed.args[position], Some((program, ty)))
            }
            Shown::Cell { position, content } => {
                if let Some(key) = self.probed.args[position].key() {
                    self.cell(key, Some((program, content)));
                }
            }
        }
    }

    fn value(&mut self, value: Word, known: Known<'a>) {
        if let Some(key) = value.key()
            && !is_data(known)
            && self.visited.insert(key)
        {
            self.pending.push((key, known));
        }
    }

    fn global(&mut self, plan: &'a Plan, instance: InstanceKey, var: VarId) {
        if !self.globals.insert((instance, var)) {
            return;
        }
        let known = Some((&plan.program, plan.program[var].ty));
        if plan.program[var].mutable {
            self.history.see(Location::Variable(instance, var)).plain = is_data(known);
            self.found.insert(Location::Variable(instance, var));
        }
        self.value(self.probed.machine().global(instance, var).unwrap_or_default(), known);
    }

    fn function(&mut self, plan: &'a Plan, instance: InstanceKey, function: FnId) {
        self.has_factory |= !plan.program.is_data(plan.program[function].result);
        plan.uses.all_globals(function).iter().for_each(|&var| self.global(plan, instance, var));
        if plan.uses.runs_handlers(&plan.program, function) {
            self.handlers(instance);
        }
    }

    fn handlers(&mut self, instance: InstanceKey) {
        if self.handled.insert(instance) {
            let handlers = self.probed.store.into_iter().flat_map(|it| it.handlers().functions());
            let heap = self.probed.heap;
            let own = handlers.filter(|&it| InstanceKey::of(heap, it) == Some(instance));
            own.for_each(|handler| self.value(handler, None));
            for &linked in self.probed.store.into_iter().flat_map(|it| it.links(instance)) {
                let Some(plan) = self.plans.get(linked) else { continue };
                let vars = plan.program.modules.values().flat_map(|module| &module.vars);
                vars.for_each(|&var| self.global(plan, linked, var));
                crate::stack::grow(|| self.handlers(linked));
            }
        }
    }

    fn cell(&mut self, key: Key, content: Known<'a>) {
        if self.history.is_token(key) {
            return;
        }
        self.found.insert(Location::Cell(key));
        let facts = self.history.see(Location::Cell(key));
        facts.plain |= is_data(content);
        if !facts.plain {
            self.value(self.probed.heap.cell(key.into()).value, content);
        }
    }

    fn object(&mut self, key: Key, known: Known<'a>) {
        let heap = self.probed.heap;
        let content = known.and_then(|(program, ty)| match program[ty] {
            TyKind::Ref(part) | TyKind::List(part) | TyKind::Map(_, part) => Some((program, part)),
            // A `CanThrow` is a cell that holds nothing.
            TyKind::Resource { .. } => Some((program, Ty::UNIT)),
            _ => None,
        });
        match heap.object(key) {
            Object::Cell(_) => self.cell(key, content),
            &Object::Resource(resource) => {
                let sources = self.history.see_resource(resource, &heap.resources);
                let all = sources.iter().copied().chain([resource]);
                self.found.extend(all.map(Location::Resource));
            }
            Object::Part(part) => self.value(part.root.into(), None),
            object if let Some(record) = object.as_record() => self.record(key, record, known),
            _ => match heap.contents(key) {
                Contents::List(list) if list.holds_keys() => {
                    list.iter().for_each(|item| self.value(item, content));
                }
                Contents::Map(map) => map.iter().for_each(|(_, value)| self.value(value, content)),
                _ => {}
            },
        }
    }

    fn record(&mut self, key: Key, record: Record<'_>, known: Known<'a>) {
        if let Some((instance, function)) = self.probed.machine().function_of(key.into())
            && let Some(plan) = self.plans.get(instance)
        {
            self.function(plan, instance, function);
        }
        // An iterator of the host's may give resources.
        self.has_factory |= Generator::behind(self.probed.heap, key.into()).is_some();
        for (index, field) in record.fields().enumerate() {
            let ty = known.and_then(|(program, ty)| {
                Some((program, field_type(program, ty, record.tag, index)?))
            });
            self.value(field, ty);
        }
    }
}

fn is_data(known: Known<'_>) -> bool {
    known.is_some_and(|(program, ty)| program.is_data(ty))
}

fn field_type(program: &Program, ty: Ty, tag: u32, index: usize) -> Option<Ty> {
    match &program[ty] {
        TyKind::Tuple(parts) => parts.get(index).copied(),
        TyKind::Adt(adt, arguments) => {
            let variant = *program[*adt].variants.get(tag as usize)?;
            let declared = program[variant].fields.get(index)?.ty;
            let mut generics = program[*adt].generics.iter();
            let generic = generics.position(|&generic| program[declared] == TyKind::Param(generic));
            Some(generic.map_or(declared, |position| arguments[position]))
        }
        _ => None,
    }
}
