//! The function values that the host keeps between calls, one for each of its `Handler`s.
//!
//! The table owns each function, and the host holds a [`Ticket`] for it. A ticket may be dropped on
//! any thread and at any time, when the heap is not at hand. So it only sends its key down a channel,
//! and the table releases the function later.

use std::cell::RefCell;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Weak};

use slotmap::SlotMap;

use super::{Fault, Heap, Word};
use crate::diagnostic::Code;

slotmap::new_key_type! {
    struct HandlerKey;
}

/// The host's claim to one function of a [`HandlerTable`]. All clones of a `Handler` share it.
pub struct Ticket {
    /// A slotmap's key does not say which map it is from, so the ticket names its table too.
    table: u64,
    key: HandlerKey,
    dropped: Sender<HandlerKey>,
    kept: Weak<()>,
}

impl Ticket {
    /// Whether its function has been revoked, or its table is gone.
    pub fn is_stale(&self) -> bool {
        self.kept.strong_count() == 0
    }
}

struct Kept {
    function: Word,
    /// Dropping it tells the ticket.
    _presence: Arc<()>,
}

impl Drop for Ticket {
    fn drop(&mut self) {
        // Sending fails only if the table is gone, and then there is nothing left to release.
        let _ = self.dropped.send(self.key);
    }
}

/// The handlers of one heap. It allocates nothing until the first one is kept.
#[derive(Default)]
pub struct HandlerTable(RefCell<Option<Box<Handlers>>>);

struct Handlers {
    id: u64,
    functions: SlotMap<HandlerKey, Kept>,
    dropped: (Sender<HandlerKey>, Receiver<HandlerKey>),
    /// How many of the functions the heap has been charged for.
    paid: usize,
}

impl Handlers {
    fn new() -> Box<Handlers> {
        static TABLES: AtomicU64 = AtomicU64::new(0);
        let id = TABLES.fetch_add(1, Ordering::Relaxed);
        Box::new(Handlers { id, functions: SlotMap::with_key(), dropped: channel(), paid: 0 })
    }
}

impl HandlerTable {
    /// About what a handler costs outside the heap: its ticket, its slot, and the host's own copy.
    pub const HANDLER_BYTES: usize = 192;

    /// Keeps `function`, which is borrowed, until its ticket is dropped.
    pub fn keep(&self, heap: &Heap, function: Word) -> Arc<Ticket> {
        let mut table = self.0.borrow_mut();
        let table = table.get_or_insert_with(Handlers::new);
        let presence = Arc::new(());
        let kept = Arc::downgrade(&presence);
        let function = heap.retain(function);
        let key = table.functions.insert(Kept { function, _presence: presence });
        Arc::new(Ticket { table: table.id, key, dropped: table.dropped.0.clone(), kept })
    }

    /// The borrowed function of a ticket.
    pub fn function(&self, ticket: &Ticket) -> Result<Word, Fault> {
        let table = self.0.borrow();
        let Some(table) = table.as_ref().filter(|table| table.id == ticket.table) else {
            return Err(Fault::new(Code::Stale, "this handler belongs to another store"));
        };
        table.functions.get(ticket.key).map(|kept| kept.function).ok_or_else(|| {
            let message = "this handler was removed, or its instance was removed or reloaded";
            Fault::new(Code::Stale, message)
        })
    }

    /// All the functions, borrowed.
    pub fn functions(&self) -> Vec<Word> {
        let table = self.0.borrow();
        table.iter().flat_map(|table| table.functions.values()).map(|it| it.function).collect()
    }

    /// Replaces each function, whose entry has moved.
    pub fn relink(&mut self, relink: &mut dyn FnMut(Word) -> Word) {
        let functions = self.0.get_mut().iter_mut().flat_map(|table| table.functions.values_mut());
        functions.for_each(|kept| kept.function = relink(kept.function));
    }

    /// Releases the function of a ticket, which is stale from then on.
    pub fn revoke(&mut self, heap: &mut Heap, ticket: &Ticket) -> Result<(), Fault> {
        heap.release(self.function(ticket)?);
        self.0.get_mut().iter_mut().for_each(|table| _ = table.functions.remove(ticket.key));
        Ok(())
    }

    /// Removes the functions that pass the test, which makes their tickets stale. The caller owns
    /// the functions that are returned.
    pub fn revoke_all(&mut self, test: impl Fn(Word) -> bool) -> Vec<Word> {
        let mut revoked = Vec::new();
        if let Some(table) = self.0.get_mut() {
            table.functions.retain(|_, &mut Kept { function, .. }| {
                let is_revoked = test(function);
                revoked.extend(is_revoked.then_some(function));
                !is_revoked
            });
        }
        revoked
    }

    /// Charges the heap for the handlers that were kept since the last charge. A script can make any
    /// number of handlers of one function value, so without this it could grow the table for free.
    pub fn charge(&self, heap: &mut Heap) -> Result<(), Fault> {
        self.release_dropped(heap);
        if let Some(table) = &mut *self.0.borrow_mut() {
            heap.charge((table.functions.len() - table.paid) * Self::HANDLER_BYTES)?;
            table.paid = table.functions.len();
        }
        Ok(())
    }

    /// Whether a handler was ever kept.
    #[inline(always)]
    pub fn was_used(&mut self) -> bool {
        self.0.get_mut().is_some()
    }

    /// Releases the functions whose tickets were dropped, and tells whether there were any.
    pub fn release_dropped(&self, heap: &mut Heap) -> bool {
        let mut any = false;
        if let Some(table) = &mut *self.0.borrow_mut() {
            // Releasing a function may drop a resource that holds another ticket. This loop then
            // receives that ticket's key too.
            while let Ok(key) = table.dropped.1.try_recv() {
                heap.release_all(table.functions.remove(key).map(|it| it.function).as_slice());
                any = true;
            }
            let owed = table.paid.min(table.functions.len());
            heap.refund((std::mem::replace(&mut table.paid, owed) - owed) * Self::HANDLER_BYTES);
        }
        any
    }
}
