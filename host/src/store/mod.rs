//! The mutable side: a heap with its resources and instances, and calls into them.

mod accounts;
pub(crate) mod alarm;
mod call;
pub(crate) mod calls;
mod damage;
mod future;
mod grants;
mod handle;
mod handler;
mod instance;
mod limits;
mod links;
mod load;
mod output;
mod parts;
mod reach;
mod reload;
pub(crate) mod remote_handler;
pub(crate) mod roots;
mod separation;
pub(crate) mod session;
pub(crate) mod state;
mod step;
mod task;
mod template;
mod waits;

use std::cell::OnceCell;
use std::fmt;
use std::io::{self, Write};
use std::sync::Arc;

use lozenge_lang::audit::Plans;
use lozenge_lang::diagnostic::Code;
use lozenge_lang::store::resource::{Object, ResourceKey};
use lozenge_lang::store::{Heap, State};
use lozenge_lang::vm::{InstanceKey, Machine};
use slotmap::SlotMap;

pub use alarm::Canceller;
use alarm::WakerSlot;
pub use calls::Calls;
pub use grants::Grants;
pub use handle::{AnyHandle, Handle};
pub use handler::Handler;
pub use instance::{Function, Instance};
pub use limits::Limits;
use output::{Guarded, Lines, Patience};
use reach::Inspector;
pub use reload::{CarryOver, Reload};
use roots::Roots;
pub use session::{Answer, Session};
pub use state::{Restore, Snapshot};
use step::DroppedTasks;
pub use task::{Step, Task, TaskArguments};
pub use template::Template;
use waits::Awaited;

use crate::declare::resource::{unavailable, unbox, wrong_type};
use crate::loan::LoanSlots;
use crate::{AnyResource, Engine, Error, Resource, Result, Script};

slotmap::new_key_type! {
    /// Identifies an [`Instance`] across reloads, each of which makes a new one in the machine.
    struct InstanceId;
}

/// The heap in which scripts run, with the host's resources and the limits. It starts nearly
/// empty, so one for each request or each plugin is cheap, and it can move between threads.
///
/// An error with the code `internal` is a bug in Lozenge. The store then refuses every call with that
/// code. Its resources can still be taken out, and it can be dropped.
///
/// ```
/// use lozenge::{Engine, Grants, Store};
///
/// struct Tally(i64);
///
/// #[lozenge::resource]
/// impl Tally {
///     fn add(&mut self, amount: i64) { self.0 += amount; }
/// }
///
/// let engine = Engine::builder().resource::<Tally>().build()?;
/// let script = engine.compile("sum.loz", "needs tally: Tally; for n in 1..=4 { tally.add(n); }")?;
///
/// let mut store = Store::new(&engine);
/// let tally = store.insert(Tally(0));
/// store.instantiate(&script, Grants::new().with("tally", tally))?;
/// assert_eq!(store.get(tally)?.0, 10);
/// # Ok::<(), lozenge::Error>(())
/// ```
pub struct Store {
    engine: Engine,
    machine: Machine,
    roots: Roots,
    limits: Limits,
    carry_over: CarryOver,
    instances: SlotMap<InstanceId, InstanceKey>,
    /// A script here has entry points, which may take fewer arguments than a call passes.
    may_drop_arguments: bool,
    /// Present if the engine audits.
    audit_plans: Option<Plans>,
    /// Present once the host has set an output.
    patience: Option<Patience>,
    waker: OnceCell<Arc<WakerSlot>>,
    /// Present once a task has been started.
    dropped_tasks: Option<Arc<DroppedTasks>>,
    /// The bug that may have damaged the store.
    damage: Option<Box<str>>,
    /// A call has begun and not finished. The fields below belong to it.
    busy: bool,
    loan_slots: LoanSlots,
    /// One for each async function that may be waited for at once.
    awaited: Vec<Awaited>,
    /// The instance whose top level is running.
    unfinished: Option<InstanceKey>,
}

impl Store {
    /// An empty store with the default [`Limits`], in which `print` writes to standard output.
    pub fn new(engine: &Engine) -> Store {
        let mut store = Store {
            engine: engine.clone(),
            machine: Machine::new(State::new(Box::new(io::stdout()))),
            roots: Roots::new(),
            limits: Limits::default(),
            carry_over: CarryOver::default(),
            instances: SlotMap::with_key(),
            may_drop_arguments: false,
            audit_plans: None,
            patience: None,
            waker: OnceCell::new(),
            dropped_tasks: None,
            damage: None,
            busy: false,
            loan_slots: LoanSlots::default(),
            awaited: Vec::new(),
            unfinished: None,
        };
        store.set_limits(store.limits);
        store.machine.set_workers(engine.workers());
        if let Some(audit) = engine.audit() {
            let plans = store.audit_plans.insert(Plans::default());
            store.machine.set_probe(Some((audit.hook)(plans.clone())));
        }
        store
    }

    /// What each call may spend.
    pub fn limits(&self) -> Limits {
        self.limits
    }

    /// Sets what each call from now on may spend.
    pub fn set_limits(&mut self, limits: Limits) {
        self.settle();
        self.limits = limits;
        self.patience.iter().for_each(|patience| patience.set_deadline(None));
        self.machine.set_depth_limit(limits.depth);
        self.machine.set_waits(limits.waits.min(Limits::MAX_WAITS));
        self.heap_mut().set_memory_limit(limits.memory);
    }

    /// Chooses where `print` writes. If writing fails, so does the call, with `host`.
    ///
    /// Nothing can stop a writer that blocks. One that may have to wait should give up every few
    /// milliseconds with [`io::ErrorKind::Interrupted`]: the write is then tried again, unless the
    /// call has run out of time or been cancelled.
    pub fn set_output(&mut self, output: impl Write + Send + 'static) {
        let patience = Patience::beside(&self.heap().meter);
        self.machine.state.output = Box::new(Guarded(output, patience.clone()));
        self.patience = Some(patience);
    }

    /// Gives each line that scripts print to a function, without its line break.
    ///
    /// ```
    /// use lozenge::{Engine, Grants, Store};
    ///
    /// let engine = Engine::new();
    /// let mut store = Store::new(&engine);
    /// let (sender, lines) = std::sync::mpsc::channel();
    /// store.on_print(move |line| sender.send(line.to_string()).unwrap());
    /// store.instantiate(&engine.compile("hello.loz", "print(6 * 7);")?, Grants::new())?;
    /// assert_eq!(lines.recv().unwrap(), "42");
    /// # Ok::<(), lozenge::Error>(())
    /// ```
    pub fn on_print(&mut self, print: impl FnMut(&str) + Send + 'static) {
        self.set_output(Lines { print, unfinished: Vec::new() });
    }

    /// Puts a resource in the store. The host's own resources count against the memory limit, but
    /// are never refused for it.
    pub fn insert<R: Resource + Send>(&mut self, resource: R) -> Handle<R> {
        self.insert_any(AnyResource::new(resource)).assume()
    }

    /// As [`Store::insert`], for a resource of any type.
    pub fn insert_any(&mut self, resource: AnyResource) -> AnyHandle {
        self.admit_resource(resource, &[])
    }

    /// Puts a resource in the store that reaches others, as a cursor does its database, and so
    /// overlaps all that they overlap.
    pub fn insert_reaching<R: Resource + Send>(
        &mut self,
        resource: R,
        reaches: &[AnyHandle],
    ) -> Result<Handle<R>> {
        let keys = reaches.iter().map(|&handle| self.roots.resolve(handle).map(|_| handle.key));
        let keys = keys.collect::<Result<Vec<_>>>()?;
        Ok(self.admit_resource(AnyResource::new(resource), &keys).assume())
    }

    fn admit_resource(&mut self, resource: AnyResource, reaches: &[ResourceKey]) -> AnyHandle {
        self.settle();
        let heap = &mut self.machine.state.heap;
        heap.set_memory_limit(usize::MAX);
        let word =
            resource.enter(heap, reaches).expect("without a limit, only the allocator can refuse");
        heap.set_memory_limit(self.limits.memory);
        let handle = self.roots.hold(heap, word, heap.resource(word).unwrap_or_default());
        heap.release(word);
        handle
    }

    /// The resource, unless the handle is `stale`.
    pub fn get<R: Resource>(&self, handle: Handle<R>) -> Result<&R> {
        let key = self.key(handle.into())?;
        let mut awaited = self.awaited.iter().flatten();
        let object = match awaited.find_map(|(_, checkout)| checkout.taken(key)) {
            Some(object) => object,
            None => self.heap().resources.get(key).map_err(|why| unavailable(R::NAME, why))?,
        };
        object.get().downcast_ref().ok_or_else(|| wrong_type(R::NAME))
    }

    /// The resource, to change, unless the handle is `stale`.
    pub fn get_mut<R: Resource>(&mut self, handle: Handle<R>) -> Result<&mut R> {
        self.settle();
        let key = self.key(handle.into())?;
        let object =
            self.heap_mut().resources.get_mut(key).map_err(|why| unavailable(R::NAME, why))?;
        object.get_mut().and_then(|it| it.downcast_mut()).ok_or_else(|| wrong_type(R::NAME))
    }

    /// Revokes a [`Handle`], which gives the resource back, or an [`Instance`] or a [`Handler`].
    ///
    /// From then on each use of it fails with `stale`, whether by the host or by a script. What was
    /// made from a resource earlier stays usable until its holders go.
    pub fn remove<K: Removable>(&mut self, key: K) -> Result<K::Removed> {
        _ = self.attempt(|store| {
            store.heap_mut().catch_up(None);
            Ok(())
        });
        key.remove_from(self)
    }

    /// The script that an instance runs.
    pub fn script(&self, instance: Instance) -> Result<&Script> {
        Ok(&self.roots.scripts[self.current(instance)?])
    }

    /// Frees what only cycles keep alive, and gives back the room of values that have gone. The store
    /// does both by itself from time to time, so this is only for doing them at once.
    pub fn collect(&mut self) {
        _ = self.attempt(|store| {
            store.heap_mut().catch_up(None);
            store.sweep();
            store.shrink_if_sparse();
            Ok(())
        });
    }

    fn shrink_if_sparse(&mut self) {
        if self.heap().is_sparse() {
            self.shrink_heap();
        }
    }

    fn sweep(&mut self) {
        self.free_dropped_tasks();
        let heap = &mut self.machine.state.heap;
        self.loan_slots.end(heap);
        self.roots.handlers.release_dropped(heap);
        // A resource in a cycle may have held a handler, whose function is in another cycle.
        while heap.collect() > 0 && self.roots.handlers.release_dropped(heap) {}
    }

    /// The fuel that the latest call used.
    pub fn fuel_used(&self) -> u64 {
        self.heap().meter.fuel_used()
    }

    /// The bytes that count against the memory limit.
    pub fn memory_used(&self) -> usize {
        self.heap().memory_used()
    }

    /// A way to stop this store's calls from another thread.
    pub fn canceller(&self) -> Canceller {
        let cancelled = self.heap().meter.cancel_flag().clone();
        Canceller { cancelled, waker: self.waker.get_or_init(Arc::default).clone() }
    }

    #[doc(hidden)]
    pub fn live_objects(&self) -> usize {
        self.heap().len()
    }

    #[inline]
    fn heap(&self) -> &Heap {
        &self.machine.state.heap
    }

    #[inline]
    fn heap_mut(&mut self) -> &mut Heap {
        &mut self.machine.state.heap
    }

    fn inspector(&self) -> Inspector<'_> {
        Inspector { machine: self.machine.view(), roots: &self.roots }
    }

    fn key(&self, handle: AnyHandle) -> Result<ResourceKey> {
        self.roots.resolve(handle).map(|_| handle.key)
    }

    /// The machine's instance that an [`Instance`] stands for now.
    #[inline(always)]
    fn current(&self, instance: Instance) -> Result<InstanceKey> {
        self.roots.store.admit(instance.store, "instance")?;
        self.instances
            .get(instance.id)
            .copied()
            .ok_or_else(|| Error::new(Code::Stale, "this instance was removed"))
    }

    fn revoke(&mut self, handle: AnyHandle) -> Result<Object> {
        let key = self.key(handle)?;
        let heap = &mut self.machine.state.heap;
        let object =
            heap.resources.take(key).map_err(|why| unavailable(heap.resources.type_name(key), why));
        self.tidy(|store| store.roots.let_go(&mut store.machine.state.heap, key));
        object
    }
}

impl fmt::Debug for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Store");
        fields.field("limits", &self.limits).field("memory_used", &self.memory_used());
        fields.finish_non_exhaustive()
    }
}

/// What [`Store::remove`] takes.
pub trait Removable {
    /// What comes back.
    type Removed;

    #[doc(hidden)]
    fn remove_from(self, store: &mut Store) -> Result<Self::Removed>;
}

impl<R: Resource> Removable for Handle<R> {
    type Removed = R;

    fn remove_from(self, store: &mut Store) -> Result<R> {
        store.get(self)?;
        unbox(store.revoke(self.into())?)
    }
}

impl Removable for AnyHandle {
    type Removed = ();

    fn remove_from(self, store: &mut Store) -> Result<()> {
        store.revoke(self).map(drop)
    }
}

impl Removable for Instance {
    type Removed = ();

    fn remove_from(self, store: &mut Store) -> Result<()> {
        store.attempt(|store| {
            let key = store.current(self)?;
            store.discard(key);
            store.shrink_if_sparse();
            Ok(())
        })
    }
}

impl<Args, Ret> Removable for &Handler<Args, Ret> {
    type Removed = ();

    fn remove_from(self, store: &mut Store) -> Result<()> {
        store.attempt(|store| {
            Ok(store.roots.handlers.revoke(&mut store.machine.state.heap, self.ticket()?)?)
        })
    }
}

impl<Args, Ret> Removable for Handler<Args, Ret> {
    type Removed = ();

    fn remove_from(self, store: &mut Store) -> Result<()> {
        (&self).remove_from(store)
    }
}
