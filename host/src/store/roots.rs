//! The values of a store that the host holds: one for each handle and each handler.

use std::cell::{Cell, RefCell};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{Receiver, Sender, channel};

use lozenge_lang::diagnostic::Code;
use lozenge_lang::store::resource::ResourceKey;
use lozenge_lang::store::{Heap, Word};
use slotmap::{SecondaryMap, SlotMap};

use crate::{AnyHandle, Error, Result};

/// About what a handler costs outside the heap: its ticket, its slot, and the host's own copy.
pub(super) const HANDLER_BYTES: usize = 128;

slotmap::new_key_type! {
    struct HandlerKey;
}

/// A slotmap's key does not say which map it is of, so each key that the host gets carries this.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct StoreId(u64);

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

/// All clones of one `Handler` share this. When the last one goes, the store is told.
pub(crate) struct Ticket {
    store: StoreId,
    key: HandlerKey,
    dropped: Sender<HandlerKey>,
}

impl Drop for Ticket {
    fn drop(&mut self) {
        // A store that is gone has nothing left to release.
        let _ = self.dropped.send(self.key);
    }
}

struct Handlers {
    functions: SlotMap<HandlerKey, Word>,
    dropped: (Sender<HandlerKey>, Receiver<HandlerKey>),
    /// How many of them the heap has been charged for.
    paid: usize,
}

pub(crate) struct Roots {
    pub(crate) store: StoreId,
    /// The owned value of each handle, and its serial number. A slot's version wraps round after
    /// two billion loans, which a long-lived host reaches; the serial number does not.
    handles: RefCell<SecondaryMap<ResourceKey, (Word, u64)>>,
    serials: Cell<u64>,
    handlers: RefCell<Option<Box<Handlers>>>,
}

impl Roots {
    pub(super) fn new() -> Roots {
        static STORES: AtomicU64 = AtomicU64::new(0);
        let store = StoreId(STORES.fetch_add(1, Ordering::Relaxed));
        Roots {
            store,
            handles: RefCell::default(),
            serials: Cell::new(0),
            handlers: RefCell::default(),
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
        others.chain(self.functions()).collect()
    }

    /// The borrowed values of all handlers.
    pub(super) fn functions(&self) -> Vec<Word> {
        self.handlers.borrow().iter().flat_map(|it| it.functions.values().copied()).collect()
    }

    /// Keeps the function `word`, which is borrowed, until its ticket is dropped.
    pub(crate) fn keep(&self, heap: &Heap, word: Word) -> Arc<Ticket> {
        let mut handlers = self.handlers.borrow_mut();
        let first =
            || Box::new(Handlers { functions: SlotMap::with_key(), dropped: channel(), paid: 0 });
        let handlers = handlers.get_or_insert_with(first);
        let key = handlers.functions.insert(heap.retain(word));
        Arc::new(Ticket { store: self.store, key, dropped: handlers.dropped.0.clone() })
    }

    /// The borrowed value of a handler.
    pub(crate) fn function(&self, ticket: &Ticket) -> Result<Word> {
        self.store.admit(ticket.store, "handler")?;
        let word =
            self.handlers.borrow().as_ref().and_then(|it| it.functions.get(ticket.key).copied());
        word.ok_or_else(|| {
            Error::new(
                Code::Stale,
                "this handler was removed, or its instance was removed or reloaded",
            )
        })
    }

    /// Makes a handler stale.
    pub(super) fn revoke(&mut self, heap: &mut Heap, ticket: &Ticket) -> Result<()> {
        heap.release(self.function(ticket)?);
        self.handlers.get_mut().iter_mut().for_each(|it| _ = it.functions.remove(ticket.key));
        Ok(())
    }

    /// Makes the handlers that pass the test stale, and gives their owned values.
    pub(super) fn revoke_all(&mut self, test: impl Fn(Word) -> bool) -> Vec<Word> {
        let mut revoked = Vec::new();
        if let Some(handlers) = self.handlers.get_mut() {
            handlers.functions.retain(|_, &mut word| {
                revoked.extend(test(word).then_some(word));
                revoked.last() != Some(&word)
            });
        }
        revoked
    }

    /// Charges for the handlers that a script has just handed over. One function value can make any
    /// number of them, so the heap alone would never grow.
    pub(crate) fn charge_for_handlers(&self, heap: &mut Heap) -> Result<()> {
        self.release_dropped(heap);
        if let Some(handlers) = &mut *self.handlers.borrow_mut() {
            heap.charge((handlers.functions.len() - handlers.paid) * HANDLER_BYTES)?;
            handlers.paid = handlers.functions.len();
        }
        Ok(())
    }

    #[inline(always)]
    pub(super) fn has_handlers(&mut self) -> bool {
        self.handlers.get_mut().is_some()
    }

    /// Releases the functions whose handlers the host has dropped, and tells whether there were any.
    pub(super) fn release_dropped(&self, heap: &mut Heap) -> bool {
        let mut any = false;
        if let Some(handlers) = &mut *self.handlers.borrow_mut() {
            // Releasing one may drop a resource that holds another, which this loop then meets.
            while let Ok(key) = handlers.dropped.1.try_recv() {
                heap.release_all(handlers.functions.remove(key).as_slice());
                any = true;
            }
            let owed = handlers.paid.min(handlers.functions.len());
            heap.refund((std::mem::replace(&mut handlers.paid, owed) - owed) * HANDLER_BYTES);
        }
        any
    }
}
