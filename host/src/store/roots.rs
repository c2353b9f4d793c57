//! What the host holds in a store: a value for each handle and each handler, and the script of each
//! instance. A host function can read all of it while a call runs.

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::sync::atomic::{AtomicU64, Ordering};

use lozenge_lang::diagnostic::Code;
use lozenge_lang::hir::FnId;
use lozenge_lang::store::resource::ResourceKey;
use lozenge_lang::store::{Call, Environment, Fault, HandlerTable, Heap, HostStore, Word};
use lozenge_lang::vm::InstanceKey;
use slotmap::SecondaryMap;

use super::accounts::Ledger;
use super::links::{self, Links};
use crate::{AnyHandle, Error, Instance, Result, Script};

/// A slotmap's key does not say which map it is of, so each key that the host gets carries this.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct StoreId(pub(super) u64);

impl StoreId {
    /// Fails unless a key with the id `other` is of this store.
    #[inline]
    pub(crate) fn admit(self, other: StoreId, what: &str) -> Result<()> {
        #[cold]
        fn foreign(what: &str) -> Error {
            Error::new(Code::Stale, format!("this {what} belongs to another store"))
        }
        if self == other { Ok(()) } else { Err(foreign(what)) }
    }
}

pub(crate) struct Roots {
    pub(crate) store: StoreId,
    /// The owned value of each handle, and its serial number. A slot's version wraps round after
    /// two billion loans, which a long-lived host reaches; the serial number does not.
    handles: RefCell<SecondaryMap<ResourceKey, (Word, u64)>>,
    serials: Cell<u64>,
    pub(crate) handlers: HandlerTable,
    pub(super) scripts: SecondaryMap<InstanceKey, Script>,
    /// What the host knows each instance as. The lines of a session have no entry.
    pub(super) owners: SecondaryMap<InstanceKey, Instance>,
    /// For each instance that has any.
    pub(super) links: SecondaryMap<InstanceKey, Links>,
    /// Present if the instances have memory limits of their own.
    pub(super) ledger: Option<Box<RefCell<Ledger>>>,
    /// How many entries all checks of separation have visited, so that a script can pay for its own.
    pub(super) visited: Cell<u64>,
}

impl HostStore for Roots {
    fn handlers(&self) -> &HandlerTable {
        &self.handlers
    }

    fn enter_link(&self, call: &mut Call<'_>, function: FnId) -> Result<Word, Fault> {
        links::enter(self, call, function)
    }

    fn leave_link(&self, call: &mut Call<'_>) -> Result<(), Fault> {
        self.leave_account(call);
        self.check_running_account(call.heap())
    }

    fn switch_to(&self, heap: &mut Heap, instance: InstanceKey) {
        self.enter_account(heap, instance);
    }

    fn links(&self, instance: InstanceKey) -> &[InstanceKey] {
        self.links.get(instance).map_or(&[], |links| &links.targets)
    }
}

impl Roots {
    /// Those of the store that a host function runs in.
    #[inline]
    pub(crate) fn of<'a>(env: &Environment<'a>) -> Option<&'a Roots> {
        (env.store? as &dyn Any).downcast_ref()
    }

    pub(super) fn new() -> Roots {
        static STORES: AtomicU64 = AtomicU64::new(0);
        let store = StoreId(STORES.fetch_add(1, Ordering::Relaxed));
        Roots {
            store,
            handles: RefCell::default(),
            serials: Cell::new(0),
            handlers: HandlerTable::default(),
            scripts: SecondaryMap::new(),
            owners: SecondaryMap::new(),
            links: SecondaryMap::new(),
            ledger: None,
            visited: Cell::new(0),
        }
    }

    /// The one handle of the resource `word`, which is borrowed.
    pub(crate) fn hold(&self, heap: &Heap, word: Word, key: ResourceKey) -> AnyHandle {
        let mut handles = self.handles.borrow_mut();
        let serial = handles.get(key).map(|root| root.1).unwrap_or_else(|| {
            self.serials.update(|serial| serial + 1);
            handles.insert(key, (heap.retain(word), self.serials.get()));
            self.serials.get()
        });
        AnyHandle { store: self.store, key, serial }
    }

    /// The borrowed value of a handle.
    #[inline]
    pub(crate) fn resolve(&self, handle: AnyHandle) -> Result<Word> {
        self.store.admit(handle.store, "handle")?;
        match self.handles.borrow().get(handle.key) {
            Some(&(word, serial)) if serial == handle.serial => Ok(word),
            _ => Err(Error::new(
                Code::Stale,
                "this handle was removed, or given to a `move` parameter",
            )),
        }
    }

    /// The borrowed value of the resource's handle, if it has one.
    pub(super) fn word_of(&self, key: ResourceKey) -> Option<Word> {
        self.handles.borrow().get(key).map(|root| root.0)
    }

    pub(super) fn holds(&self, key: ResourceKey) -> bool {
        self.handles.borrow().contains_key(key)
    }

    /// Makes the resource's handle stale, if it has one.
    pub(super) fn let_go(&mut self, heap: &mut Heap, key: ResourceKey) {
        if let Some((word, _)) = self.handles.get_mut().remove(key) {
            heap.release(word);
        }
    }

    /// The borrowed values of all handles but that of `except`, and of all handlers.
    pub(super) fn words(&self, except: ResourceKey) -> Vec<Word> {
        let handles = self.handles.borrow();
        let others = handles.iter().filter(|(key, _)| *key != except).map(|(_, root)| root.0);
        others.chain(self.handlers.functions()).collect()
    }

    /// Replaces each value, whose entry has moved.
    pub(super) fn relink(&mut self, relink: &mut dyn FnMut(Word) -> Word) {
        self.handles.get_mut().values_mut().for_each(|root| root.0 = relink(root.0));
        self.handlers.relink(relink);
    }

    /// The environment of a call to which nothing is lent.
    #[inline(always)]
    pub(super) fn environment(&self) -> Environment<'_> {
        Environment { store: Some(self), ..Environment::default() }
    }
}
