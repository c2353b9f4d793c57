//! What the audit remembers between probes: when it first saw each location, and what each name
//! reached when it was bound.
//!
//! Invariant: it holds keys but no reference counts. Keys are generational, so one whose entry has
//! been freed is never mistaken for another.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};

use crate::hir::{Name, VarId};
use crate::store::resource::{Absent, Reach, ResourceKey, Resources};
use crate::store::{Heap, Key};
use crate::vm::{InstanceKey, Probed, StrandId, TaskKey};

/// The history is not pruned while it has fewer records than this.
const MIN_RECORDS_TO_PRUNE: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) enum Location {
    /// A `Ref`, a `CanThrow`, or a variable that closures share.
    Cell(Key),
    /// A variable without a cell.
    Variable(InstanceKey, VarId),
    Resource(ResourceKey),
}

pub(super) type Locations = HashSet<Location>;

/// The top level of an instance, a call or a loop iteration. For each call and iteration, the
/// rewritten code makes a cell that identifies it, its *token*. Closures capture the token like any
/// other variable.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum ScopeId {
    Top(InstanceKey),
    Token(Key),
}

/// A logical clock, which advances at each event so that any two events can be ordered.
pub(super) type Time = u64;

#[derive(Default)]
pub(super) struct Facts {
    /// When it was first seen, or last moved.
    pub since: Time,
    /// It can hold only plain data, so a value that reaches it never comes to reach more through
    /// it.
    pub plain: bool,
    /// The name that was bound to it when it was fresh. While that name is in scope, any claim that
    /// covers the location must list the name.
    pub owner: Option<(ScopeId, VarId)>,
    /// It is the cell of a `&mut` parameter. Outside that function, the names of the lent place
    /// stand for it.
    pub is_lent: bool,
    /// One of these webs owns it, according to the first claim that had nothing but webs.
    pub webs: Vec<usize>,
    /// The first name that reached it, for messages.
    pub name: Option<Name>,
    /// What a resource was made from.
    pub sources: Arc<[ResourceKey]>,
    /// Another resource was made from it.
    pub is_source: bool,
}

/// What a name reached when it was bound.
pub(super) struct Snapshot {
    pub locations: Locations,
    /// The variable itself, if it is a location.
    pub cell: Option<Location>,
    /// The name can never reach more than this: all the locations are plain, and the value holds no
    /// function that can return new ones.
    pub is_final: bool,
}

#[derive(Default)]
struct Scope {
    parent: Option<ScopeId>,
    is_call: bool,
    opened: Time,
    names: HashMap<VarId, Snapshot>,
    /// When each expression last began, by the id of its probe.
    begun: HashMap<u32, Time>,
}

/// A location that was lent to a call, and must be unreachable once that call has ended.
pub(super) struct LentLocation {
    pub location: Location,
    /// The entry of the heap that stands for it.
    pub entry: Key,
    pub name: Name,
    pub since: Time,
    /// As [`Probed::line`].
    pub line: (Option<TaskKey>, StrandId),
}

#[derive(Default)]
pub(super) struct History {
    clock: Time,
    facts: HashMap<Location, Facts>,
    resources: Vec<ResourceKey>,
    scopes: HashMap<ScopeId, Scope>,
    /// The oldest first.
    pub lent: Vec<LentLocation>,
    pub loans: HashMap<(InstanceKey, VarId), super::loans::Loan>,
    /// How many records were left after the last pruning.
    kept: usize,
}

impl History {
    pub fn tick(&mut self) -> Time {
        self.clock += 1;
        self.clock
    }

    /// The facts about a location. If it has not been seen before, it is recorded as first seen
    /// now.
    pub fn see(&mut self, location: Location) -> &mut Facts {
        self.facts
            .entry(location)
            .or_insert_with(|| Facts { since: self.clock, ..Facts::default() })
    }

    /// Records a resource as seen, and returns the resources that it was made from.
    pub fn see_resource(&mut self, key: ResourceKey, table: &Resources) -> Arc<[ResourceKey]> {
        if !self.facts.contains_key(&Location::Resource(key)) {
            let sources = self.sources_of(key, table);
            self.resources.push(key);
            let facts = self.see(Location::Resource(key));
            (facts.plain, facts.sources) = (true, sources);
        }
        self.see(Location::Resource(key)).sources.clone()
    }

    /// The nearest known resources that `key` was made from, and the live ones among their recorded
    /// sources. Going through the nearest ones keeps the result within what their holders were seen
    /// to reach.
    fn sources_of(&mut self, key: ResourceKey, table: &Resources) -> Arc<[ResourceKey]> {
        if table.is_solitary(key) {
            return Arc::default();
        }
        self.resources.retain(|&known| is_present(table, known));
        let (mut all, mut distant) = (Reach::default(), Reach::default());
        table.reach_of_sources(key, &mut all);
        let mut sources = self.resources.clone();
        sources.retain(|&known| table.is_in(known, &all));
        sources.iter().for_each(|&source| table.reach_of_sources(source, &mut distant));
        sources.retain(|&source| !table.is_in(source, &distant));
        for nearest in sources.clone() {
            let facts = self.see(Location::Resource(nearest));
            facts.is_source = true;
            sources.extend(facts.sources.iter().filter(|&&source| is_present(table, source)));
        }
        sources.sort_unstable();
        sources.dedup();
        sources.into()
    }

    pub fn is_token(&self, cell: Key) -> bool {
        self.scopes.contains_key(&ScopeId::Token(cell))
    }

    pub fn open(&mut self, scope: ScopeId, parent: ScopeId, is_call: bool) {
        let opened = self.tick();
        self.scopes
            .insert(scope, Scope { parent: Some(parent), is_call, opened, ..Scope::default() });
    }

    pub fn begin(&mut self, scope: ScopeId, probe: u32) {
        let now = self.tick();
        self.scopes.entry(scope).or_default().begun.insert(probe, now);
    }

    pub fn bind(&mut self, scope: ScopeId, var: VarId, snapshot: Snapshot) {
        self.scopes.entry(scope).or_default().names.insert(var, snapshot);
    }

    /// A scope and those around it, the innermost first.
    fn chain(&self, scope: ScopeId) -> impl Iterator<Item = (ScopeId, &Scope)> {
        let find = |id| Some((id, self.scopes.get(&id)?));
        std::iter::successors(find(scope), move |(_, scope)| find(scope.parent?))
    }

    pub fn snapshot(&self, scope: ScopeId, var: VarId) -> Option<&Snapshot> {
        self.chain(scope).find_map(|(_, scope)| scope.names.get(&var))
    }

    pub fn begun(&self, scope: ScopeId, probe: u32) -> Option<Time> {
        self.chain(scope).find_map(|(_, scope)| scope.begun.get(&probe).copied())
    }

    /// When the call that `scope` lies in began.
    pub fn called(&self, scope: ScopeId) -> Option<Time> {
        self.chain(scope).find(|(_, scope)| scope.is_call).map(|(_, scope)| scope.opened)
    }

    /// Whether `outer` is `scope`, or lies around it in the same call.
    pub fn encloses(&self, outer: ScopeId, scope: ScopeId) -> bool {
        let mut chain = self.chain(scope);
        chain.find(|(id, scope)| *id == outer || scope.is_call).is_some_and(|(id, _)| id == outer)
    }

    /// Removes the records of what no longer exists. It does so only when the history has doubled
    /// in size, so the cost is amortised.
    pub fn prune(&mut self, probed: &Probed<'_>) {
        if self.len() < MIN_RECORDS_TO_PRUNE.max(2 * self.kept) {
            return;
        }
        let is_running = |instance| probed.program(instance).is_some();
        let heap: &Heap = probed.heap;
        self.facts.retain(|location, _| match *location {
            Location::Cell(key) => heap.contains(key),
            Location::Variable(instance, _) => is_running(instance),
            Location::Resource(key) => is_present(&heap.resources, key),
        });
        self.resources.retain(|&key| is_present(&heap.resources, key));
        self.lent.retain(|lent| heap.contains(lent.entry));
        let live = self.scopes.keys().filter(|scope| match **scope {
            ScopeId::Top(instance) => is_running(instance),
            ScopeId::Token(key) => heap.contains(key),
        });
        let needed: HashSet<_> = live.flat_map(|&id| self.chain(id)).map(|(id, _)| id).collect();
        self.scopes.retain(|id, _| needed.contains(id));
        self.kept = self.len();
    }

    fn len(&self) -> usize {
        self.facts.len() + self.scopes.len() + self.lent.len()
    }
}

fn is_present(table: &Resources, key: ResourceKey) -> bool {
    table.get(key).err() != Some(Absent::Gone)
}
